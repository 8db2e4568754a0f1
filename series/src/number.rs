//! Numbers as people and spreadsheets write them.

use crate::DecimalMark::{self, Comma, Point};
use crate::table::{STORED_NUMBER, UNCALCULATED};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    /// An empty cell, or a word for one.
    Missing,
    /// A value, with the decimal mark that it must be using, if its spelling shows that.
    Sure(f64, Option<DecimalMark>),
    /// A number such as 1,234, which has one value if `mark` is the decimal mark and another if it separates thousands.
    Either { mark: DecimalMark, if_decimal: f64, if_thousands: f64 },
    /// A workbook's formula with no result.
    Uncalculated,
    /// Any other text.
    Unreadable,
}

const WORDS_FOR_MISSING: &str =
    "|-|--|---|–|—|?|na|n/a|n.a.|n/e|nan|null|none|#n/a|<na>|unavailable|unknown|undefined|missing|no data";
const THOUSANDS_SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub(crate) fn is_number(cell: &str) -> bool {
    !matches!(parse(cell), Number::Missing | Number::Unreadable)
}

pub(crate) fn is_zero(cell: &str) -> bool {
    matches!(parse(cell), Number::Sure(0.0, _))
}

pub(crate) fn parse(cell: &str) -> Number {
    if let Some(stored) = cell.strip_prefix(STORED_NUMBER) {
        return stored.parse().map_or(Number::Unreadable, |value| Number::Sure(value, None));
    }
    if let Ok(value) = cell.parse::<f64>() {
        let is_plain =
            value.is_finite() && (value.abs() < 1.0 || cell.len() < 5 || cell.as_bytes()[cell.len() - 4] != b'.');
        if is_plain {
            return Number::Sure(value, cell.contains('.').then_some(Point));
        }
    }
    if cell == UNCALCULATED {
        return Number::Uncalculated;
    }
    if WORDS_FOR_MISSING.split('|').any(|word| word.eq_ignore_ascii_case(cell)) {
        return Number::Missing;
    }
    parse_decorated(cell).unwrap_or(Number::Unreadable)
}

/// Takes off signs, currency symbols and a per cent sign.
fn parse_decorated(cell: &str) -> Option<Number> {
    const MINUS: [char; 3] = ['-', '−', '–'];
    fn bare(text: &str) -> &str {
        text.trim_matches(|letter: char| letter.is_whitespace() || "€$£¥".contains(letter))
    }
    let text = bare(cell.strip_prefix('\'').unwrap_or(cell));
    let (text, divisor) = text.strip_suffix('%').map_or((text, 1.0), |rest| (bare(rest), 100.0));
    let negative = (text.strip_prefix(MINUS))
        .or_else(|| text.strip_suffix(MINUS))
        .or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    let divisor = if negative.is_some() { -divisor } else { divisor };
    Some(match parse_unsigned(bare(negative.or(text.strip_prefix('+')).unwrap_or(text)))? {
        Number::Sure(value, mark) => Number::Sure(value / divisor, mark),
        Number::Either { mark, if_decimal, if_thousands } => {
            Number::Either { mark, if_decimal: if_decimal / divisor, if_thousands: if_thousands / divisor }
        }
        other => other,
    })
}

fn parse_unsigned(text: &str) -> Option<Number> {
    Some(match (read_with(text, '.', ','), read_with(text, ',', '.')) {
        (Some(point), Some(comma)) if text.contains('.') => {
            Number::Either { mark: Point, if_decimal: point, if_thousands: comma }
        }
        (Some(point), Some(comma)) if text.contains(',') => {
            Number::Either { mark: Comma, if_decimal: comma, if_thousands: point }
        }
        (Some(value), Some(_)) => Number::Sure(value, None),
        (Some(value), None) => Number::Sure(value, Some(Point)),
        (None, Some(value)) => Number::Sure(value, Some(Comma)),
        (None, None) => return None,
    })
}

/// The value, if the text is well formed with these two marks.
fn read_with(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let whole_end = text.find([decimal, 'e', 'E']).unwrap_or(text.len());
    let (whole, rest) = text.split_at(whole_end);
    let groups: Vec<&str> = whole.split(|letter| letter == thousands || THOUSANDS_SPACERS.contains(&letter)).collect();
    let well_grouped = match groups[..] {
        [first, ref middle @ .., last] => {
            // Indian grouping has pairs in the middle: 12,34,567.
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| group.len() == 3 || (group.len() == 2 && thousands == ','))
                && last.len() == 3
                && !rest.starts_with(['e', 'E'])
        }
        _ => true,
    };
    let digits = groups.concat();
    if !well_grouped || !digits.bytes().all(|byte| byte.is_ascii_digit()) || rest.contains(thousands) {
        return None;
    }
    format!("{digits}{}", rest.replace(decimal, ".")).parse().ok()
}
