//! Finds the columns of a session's times, energy and power, by the headings that exports give them.

use mmgsim_input::Problem;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::times::read_stamp;
use crate::stated_zone::is_zone_key;
use crate::text::{folded, has_word, is_among, listed, words};
use crate::{Quantity, Records, Unit, stamp};

const ARRIVAL_WORDS: &str = "arrival arrive arrived plugin connect connected connection start started begin created \
    startdate starttime startdatetime ankunft beginn startzeit startdatum début debut démarrage demarrage inicio";
const DEPARTURE_WORDS: &str = "departure depart departed plugout unplug unplugged disconnect disconnected \
    disconnection end ended stop stopped finish finished enddate endtime enddatetime stoptime abfahrt ende endzeit \
    enddatum fin";
/// A time that is named by one of these is the plug's, and is preferred to the start or end of charging.
const PLUG_WORDS: &str = "arrival departure plug plugged plugin plugout unplug unplugged connect connected connection \
    disconnect disconnected disconnection session ankunft abfahrt";
const DURATION_WORDS: &str = "duration total charging idle dauer durée duree";
const ENERGY_WORDS: &str = "energy energie énergie energia kwh wh mwh";
/// The other words that the heading of a session's energy may have. Any further word, as in "requested energy" or "cost
/// per kWh", makes it another quantity.
const ENERGY_QUALIFIERS: &str = "total delivered supplied provided dispensed charged charge charging consumed \
    consumption used usage session in el l totale consommation consumo geladene verbrauch";
const POWER_WORDS: &str = "power kw w mw";
const HIGHEST_POWER_QUALIFIERS: &str = "max maximum pmax peak charge charging";
/// What a column holds is judged by this many of its cells that are not empty.
const SAMPLE_CELLS: usize = 200;

/// The headings of a file's columns, where they are not the usual ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Headings {
    /// The column of arrivals, or a column of dates and one of times.
    arrival: Option<TimeHeadings>,
    /// The column of departures, or a column of dates and one of times.
    departure: Option<TimeHeadings>,
    /// The column of energies.
    kwh: Option<String>,
    /// The column of the most that each vehicle draws.
    kw: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
enum TimeHeadings {
    Together(String),
    Apart([String; 2]),
}

/// One end of a session.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Event {
    Arrival,
    Departure,
}

/// The columns that tell when an event was.
#[derive(Clone, Copy)]
pub(crate) struct EventColumns {
    pub date: usize,
    /// The time of day, if that is not written with the date.
    pub time: Option<usize>,
    pub zone: Option<usize>,
}

/// A column of numbers, and the factor that converts its stated unit to kWh or kW.
#[derive(Clone, Copy)]
pub(super) struct Amounts {
    pub column: usize,
    pub factor: f64,
}

impl Event {
    fn key(self) -> &'static str {
        match self {
            Self::Arrival => "arrival",
            Self::Departure => "departure",
        }
    }

    fn named_in(heading: &str) -> Option<Self> {
        let is_plug = |direction: &str| has_word(heading, "plug plugged") && has_word(heading, direction);
        if has_word(heading, DEPARTURE_WORDS) || is_plug("out") {
            return Some(Self::Departure);
        }
        (has_word(heading, ARRIVAL_WORDS) || is_plug("in")).then_some(Self::Arrival)
    }
}

impl Headings {
    /// Whether a cell is a heading that is set here, or a usual one.
    pub fn include(&self, cell: &str) -> bool {
        let of_times = [&self.arrival, &self.departure].into_iter().flatten().flat_map(|headings| match headings {
            TimeHeadings::Together(heading) => std::slice::from_ref(heading),
            TimeHeadings::Apart(headings) => &headings[..],
        });
        of_times.chain(&self.kwh).chain(&self.kw).any(|heading| folded(heading) == folded(cell))
            || Event::named_in(cell).is_some()
            || is_made_of(cell, ENERGY_WORDS, ENERGY_QUALIFIERS)
    }
}

/// A heading's words, with the units whole that `words` splits at their capitals.
fn words_with_units(heading: &str) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for word in words(heading) {
        match joined.last_mut().filter(|prefix| is_among(prefix, "k m") && is_among(&word, "w wh")) {
            Some(prefix) => prefix.push_str(&word),
            None => joined.push(word),
        }
    }
    joined
}

/// Whether a heading has one of the words of `names`, and no others but `qualifiers`.
fn is_made_of(heading: &str, names: &str, qualifiers: &str) -> bool {
    let words = words_with_units(heading);
    words.iter().any(|word| is_among(word, names))
        && words.iter().all(|word| is_among(word, names) || is_among(word, qualifiers))
}

pub(super) struct Search<'a> {
    pub records: &'a Records,
    pub set: &'a Headings,
}

impl Search<'_> {
    /// `arrival` is the column of the arrivals' dates, once it is known.
    pub fn event(&self, event: Event, arrival: Option<usize>) -> Result<EventColumns, Problem> {
        let is_own = |column: &usize| Event::named_in(self.heading(*column)) == Some(event);
        let own = || self.columns().filter(is_own).filter(|column| !is_zone_key(self.heading(*column)));
        let own_times = || own().filter(|column| self.holds_times(*column));
        let (date, time) = match if event == Event::Arrival { &self.set.arrival } else { &self.set.departure } {
            Some(TimeHeadings::Apart([date, time])) => (self.records.column(date)?, Some(self.records.column(time)?)),
            Some(TimeHeadings::Together(date)) => {
                let date = self.records.column(date)?;
                (date, self.times_beside(date))
            }
            None => match self.best(event.key(), own().filter_map(|column| Some((self.date_rank(column)?, column))))? {
                Some(date) => {
                    let time = own_times().find(|_| self.lacks_times(date));
                    (date, time.or_else(|| self.times_beside(date)))
                }
                // One column may have the date of both events.
                None => {
                    let date = arrival.or_else(|| self.columns().find(|column| self.holds_written_dates(*column)));
                    let both = date.filter(|date| self.lacks_times(*date)).zip(own_times().next());
                    both.map(|(date, time)| (date, Some(time))).ok_or_else(|| self.missing(event.key()))?
                }
            },
        };
        let zones = || self.columns().filter(|column| is_zone_key(self.heading(*column)));
        Ok(EventColumns { date, time, zone: zones().find(is_own).or_else(|| zones().next()) })
    }

    pub fn energy(&self) -> Result<Amounts, Problem> {
        let found = self.amounts("kwh", self.set.kwh.as_deref(), Quantity::Energy, ENERGY_WORDS, ENERGY_QUALIFIERS)?;
        found.ok_or_else(|| self.missing("kwh"))
    }

    /// The highest power that a session reached may be far below what it could draw, so that is used only if `is_needed`.
    pub fn power(&self, is_needed: bool) -> Result<Option<Amounts>, Problem> {
        let qualifiers = if is_needed { HIGHEST_POWER_QUALIFIERS } else { "" };
        self.amounts("kw", self.set.kw.as_deref(), Quantity::Power, POWER_WORDS, qualifiers)
    }

    fn amounts(
        &self,
        key: &str,
        set: Option<&str>,
        quantity: Quantity,
        names: &str,
        qualifiers: &str,
    ) -> Result<Option<Amounts>, Problem> {
        let unit_in = |name: &str| Unit::named_in(&words_with_units(name).join(" "));
        let rank = |column: usize| {
            let is_named = |name: &str| is_made_of(name, names, qualifiers);
            let heading = self.heading(column);
            let rank = [is_made_of(heading, names, ""), unit_in(heading).is_none_or(|unit| unit.factor == 1.0)];
            (is_named(heading) || is_named(&self.records.layout.full_name(column))).then_some(rank)
        };
        let found = match set {
            Some(heading) => Some(self.records.column(heading)?),
            None => self.best(key, self.columns().filter_map(|column| Some((rank(column)?, column))))?,
        };
        let Some(column) = found else { return Ok(None) };
        let units = [self.heading(column), self.records.layout.subheading(column)].map(unit_in);
        match units {
            [Some(one), Some(other)] if one != other => {
                let message = format!("the column for `{key}` is headed both {} and {}", one.symbol, other.symbol);
                Err(self.records.header_problem(message).help("keep the unit that its numbers are in"))
            }
            [Some(unit), _] | [_, Some(unit)] if unit.quantity != quantity => {
                let message = format!("the column for `{key}` is in {}, which is another quantity", unit.symbol);
                Err(self.records.header_problem(message).help("name the right one in `columns`"))
            }
            [Some(unit), _] | [_, Some(unit)] => Ok(Some(Amounts { column, factor: unit.factor })),
            [None, None] => Ok(Some(Amounts { column, factor: 1.0 })),
        }
    }

    /// The column of the highest rank. Two of that rank are a problem.
    fn best<Rank: Ord + Copy>(
        &self,
        key: &str,
        ranked: impl Iterator<Item = (Rank, usize)>,
    ) -> Result<Option<usize>, Problem> {
        let ranked: Vec<(Rank, usize)> = ranked.collect();
        let highest = ranked.iter().map(|(rank, _)| *rank).max();
        let best = Vec::from_iter(ranked.iter().filter(|(rank, _)| Some(*rank) == highest).map(|(_, column)| *column));
        if best.len() > 1 {
            let message =
                format!("`{key}` could be any of {}", listed(best.iter().map(|column| self.heading(*column))));
            return Err(self
                .records
                .header_problem(message)
                .help(format!("set `columns = {{ {key} = \"...\" }}` to one")));
        }
        Ok(best.first().copied())
    }

    fn missing(&self, key: &str) -> Problem {
        let headings = listed(self.records.headings().iter().map(String::as_str).filter(|name| !name.is_empty()));
        (self.records.header_problem(format!("there is no column `{key}`, nor one with a usual heading for it")))
            .help(format!("set `columns = {{ {key} = \"...\" }}` to one of {headings}"))
    }

    fn columns(&self) -> std::ops::Range<usize> {
        0..self.records.headings().len()
    }

    fn heading(&self, column: usize) -> &str {
        self.records.layout.heading(column)
    }

    fn sample(&self, column: usize) -> impl Iterator<Item = &str> {
        let cells = self.records.rows().map(move |row| self.records.table.text(row, column));
        cells.filter(|cell| !cell.is_empty()).take(SAMPLE_CELLS)
    }

    /// Returns `None` unless the column can hold an event's dates. Numbers, which may be meter readings, rank below
    /// written dates, and a column that is still empty ranks last.
    fn date_rank(&self, column: usize) -> Option<[bool; 4]> {
        let is_empty = self.sample(column).next().is_none();
        let holds_dates = self.sample(column).any(|cell| read_stamp(&self.records.table, cell).is_some());
        let heading = self.heading(column);
        let is_plain = is_among(&words(heading).concat(), "arrival departure");
        (is_empty || holds_dates)
            .then(|| [self.holds_written_dates(column), holds_dates, is_plain, has_word(heading, PLUG_WORDS)])
    }

    fn holds_written_dates(&self, column: usize) -> bool {
        self.sample(column).any(|cell| stamp::parse(cell, false).is_some())
    }

    fn holds_times(&self, column: usize) -> bool {
        self.sample(column).any(stamp::is_time_of_day)
    }

    /// Dates that are kept apart from their times often carry a midnight.
    fn lacks_times(&self, column: usize) -> bool {
        let mut stamps = self.sample(column).filter_map(|cell| read_stamp(&self.records.table, cell));
        stamps.all(|stamp| stamp.time.unwrap_or(0) == 0)
    }

    fn times_beside(&self, date: usize) -> Option<usize> {
        let is_time = |next: &usize| self.holds_times(*next) && !has_word(self.heading(*next), DURATION_WORDS);
        Some(date + 1).filter(|_| self.lacks_times(date)).filter(is_time)
    }
}
