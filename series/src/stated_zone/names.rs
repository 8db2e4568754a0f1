//! Finds a time zone's name, abbreviation or offset in a piece of text.

use jiff::tz::TimeZone;

use crate::stamp;
use crate::text::{has_word, is_among, words};
use crate::zone::{self, HOUR};
use crate::zone_abbreviations::{ABBREVIATIONS, Abbreviation};

/// What a zone's name says, which is not always whether the clocks change.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Stated {
    /// A zone that the name identifies exactly.
    Zone(TimeZone),
    /// An offset such as UTC+1. An export may give the offset on the day it was made, for a zone with daylight saving.
    Offset(i32),
    /// A name such as CET or EST. Some files mean standard time all year, and others local time with daylight saving.
    Standard(&'static Abbreviation),
    /// The standard time of wherever the study is.
    LocalStandard,
}

/// Abbreviations that are also words, as in "Date et heure". They count only in capitals, and at the end.
const ALSO_WORDS: &str = "et ct mt pt ut ist";
/// The words of a zone's full name that come before "time". Their initials give its abbreviation.
const NAME_WORDS: &str = "australian eastern central mountain pacific western european british japan greenwich mean \
    universal local standard daylight summer prevailing";

/// The zone in a heading, where abbreviations are in any letter case.
pub(super) fn in_heading(text: &str) -> Option<Stated> {
    find(text, |_| true)
}

/// The zone in a note, where "west" and "wet" are words.
pub(super) fn in_note(text: &str) -> Option<Stated> {
    find(text, |word| is_among(word, "utc gmt") || text.contains(&word.to_uppercase()))
}

/// The zone in the value of a key such as "Time zone", which may be a bare offset.
pub(super) fn in_value(text: &str) -> Option<Stated> {
    let text = text.trim_matches(|letter: char| letter.is_whitespace() || "\"'{}".contains(letter));
    let offset = || hours_ahead(text).or_else(|| stamp::parse_offset(text));
    in_heading(text).or_else(|| offset().map(Stated::Offset))
}

/// Reads a number of hours ahead of UTC, such as -5 or 5.5, as seconds.
pub(crate) fn hours_ahead(text: &str) -> Option<i32> {
    let hours: f64 = text.replace(',', ".").parse().ok()?;
    ((-12.0..=14.0).contains(&hours) && (hours * 4.0).fract() == 0.0).then_some((hours * HOUR as f64) as i32)
}

fn find(text: &str, is_spelt_as_one: impl Fn(&str) -> bool) -> Option<Stated> {
    let mut tokens = text.split(|letter: char| !letter.is_alphanumeric() && !"/_+-".contains(letter));
    if let Some(zone) = tokens.find_map(|token| zone::lookup(Some(token).filter(|token| token.contains('/'))?)) {
        return Some(Stated::Zone(zone));
    }
    let words = words(text);
    let is_sure = |word: &&String| match is_among(word, ALSO_WORDS) {
        true => words.last() == Some(word) && text.contains(&word.to_uppercase()),
        false => is_spelt_as_one(word),
    };
    let candidates: Vec<String> = words.iter().filter(is_sure).cloned().chain(initials(&words)).collect();
    let has = |vocabulary: &str| candidates.iter().any(|word| is_among(word, vocabulary));
    if let Some(found) = ABBREVIATIONS.iter().find(|known| has(known.summer) || has(known.prevailing)) {
        return zone::lookup(found.zones[0]).map(Stated::Zone);
    }
    let after_utc = after_utc(text);
    if let Some(offset) = after_utc.as_ref().filter(|after| begins_with_offset(after)) {
        return with_offset(offset);
    }
    if let Some(found) = ABBREVIATIONS.iter().find(|known| has(known.standard)) {
        return Some(Stated::Standard(found));
    }
    if after_utc.is_some() || has("ut gmt") {
        return Some(Stated::Zone(TimeZone::UTC));
    }
    has("lst").then_some(Stated::LocalStandard)
}

/// EST for "Eastern Standard Time".
fn initials(words: &[String]) -> Option<String> {
    let ends = (0..words.len()).filter(|index| words[*index] == "time");
    let mut names = ends.map(|end| words[..end].iter().rev().take_while(|word| is_among(word, NAME_WORDS)));
    let name: Vec<&String> = names.find(|name| name.clone().count() > 0)?.collect();
    Some(name.iter().rev().filter_map(|word| word.chars().next()).chain(['t']).collect())
}

/// What follows "UTC" or "GMT", in lower case.
fn after_utc(text: &str) -> Option<String> {
    let lower = text.to_lowercase();
    let is_named = has_word(text, "utc gmt")
        || words(text).iter().any(|word| ["utc", "gmt"].iter().any(|utc| word.starts_with(utc) || word.ends_with(utc)));
    let place = lower.find("utc").or_else(|| lower.find("gmt")).filter(|_| is_named)?;
    Some(lower[place + "utc".len()..].trim_start().to_owned())
}

fn begins_with_offset(text: &str) -> bool {
    let unsigned = text.strip_prefix(['+', '-', '−']).map(str::trim_start);
    unsigned.is_some_and(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))
}

fn with_offset(text: &str) -> Option<Stated> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && !"+-−:. ".contains(letter)).unwrap_or(text.len());
    let (written, rest) = (text[..end].replace(' ', ""), &text[end..]);
    let written = written.trim_end_matches(['.', ':']);
    // UTC+1/+2 is some zone that changes its clocks.
    let offset = stamp::parse_offset(written).or_else(|| hours_ahead(written)).filter(|_| !rest.starts_with('/'))?;
    // Windows names a zone by its standard offset and its cities: (UTC+01:00) Amsterdam, Berlin.
    let city =
        rest.strip_prefix(") ").and_then(|cities| zone::lookup(&zone::of_city(cities.split(',').next()?.trim())?));
    Some(city.map_or(Stated::Offset(offset), Stated::Zone))
}
