//! Reads a file of charging sessions, as charge points' operators export them.

pub(crate) mod columns;
mod json;
pub(crate) mod times;

use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_input::{Problem, decode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::layout::is_total;
use crate::zone::DAY;
use crate::{DateOrder, Records, TableSettings, TimeGrid, limits, number};
use columns::{Amounts, Event, Headings, Search};
use times::{EventTime, Times};

/// The largest energy or power, as for a session that is written in a study.
const MAX_AMOUNT: f64 = 1e9;
const TIME_HELP: &str = "write it like 2024-03-01 18:30, or set `date_order`; if the times of day are in a column of \
    their own, name both in `columns`, as in `arrival = [\"Date\", \"Time\"]`";

/// What a study can say about the columns and times of a file of sessions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SessionSettings {
    /// The file's headings, where they are not the usual ones: { arrival = "From", departure = "To", kwh = "Volume" }.
    #[serde(skip_serializing_if = "Option::is_none")]
    columns: Option<Headings>,
    /// The zone of the file's times, if not the study's: "Europe/Berlin", "UTC", or a fixed offset such as "+01:00".
    #[serde(skip_serializing_if = "Option::is_none")]
    zone: Option<String>,
    /// How to read a date such as 01/02/2024 in the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    date_order: Option<DateOrder>,
}

/// One vehicle's stay, with its times as a study would write them.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct RecordedSession {
    pub arrival: String,
    pub departure: String,
    pub kwh: f64,
    pub kw: Option<f64>,
}

/// What was read from a file of sessions.
#[derive(Debug)]
pub struct SessionLog {
    /// In the file's order.
    pub sessions: Vec<RecordedSession>,
    /// The rows that were left out, and doubts about the zone.
    pub warnings: Vec<Problem>,
}

/// Where a row lies in time.
#[derive(Clone, Copy, PartialEq)]
enum Period {
    /// Within the study, or at a time that cannot be told.
    Study,
    History,
    /// After the study, or before its history.
    Outside,
}

/// Why a row gives no session.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Omission {
    Unfinished,
    Void,
    NegativeEnergy,
    FaultyHistory,
}

impl SessionLog {
    /// Reads delimited text, a workbook or JSON. If `needs_power` is set, each session must give its own.
    pub fn read(
        path: &Path,
        bytes: Vec<u8>,
        (table_settings, settings): (&TableSettings, &SessionSettings),
        grid: &TimeGrid,
        needs_power: bool,
    ) -> Result<Self, Problem> {
        let headings = settings.columns.clone().unwrap_or_default();
        let is_heading = |cell: &str| headings.include(cell);
        let records = if json::is_json(&bytes) {
            let table = json::read(path, &decode(path, &bytes, None)?)?;
            Records::of_table(table, table_settings.as_series_file(), &is_heading)?
        } else {
            Records::read(path, bytes, table_settings, &is_heading)?
        };
        let search = Search { records: &records, set: &headings };
        let arrival = search.event(Event::Arrival, None)?;
        let departure = search.event(Event::Departure, Some(arrival.date))?;
        let numbers = |amounts: Amounts| records.numbers(amounts.column, amounts.factor);
        let (energy, power) = (numbers(search.energy()?), search.power(needs_power)?.map(numbers));
        let reader = Reader {
            records: &records,
            times: Times::new(
                &records,
                [arrival, departure],
                (settings.zone.as_deref(), settings.date_order),
                TIME_HELP,
                grid,
            )?,
            energy_kwh: &energy,
            power_kw: &|row| power.as_ref().map_or(Ok(None), |power| power(row)),
            grid,
            needs_power,
        };
        reader.read()
    }
}

struct Reader<'a> {
    records: &'a Records,
    times: Times<'a>,
    energy_kwh: &'a dyn Fn(usize) -> Result<Option<f64>, Problem>,
    power_kw: &'a dyn Fn(usize) -> Result<Option<f64>, Problem>,
    grid: &'a TimeGrid,
    needs_power: bool,
}

impl Reader<'_> {
    fn read(&self) -> Result<SessionLog, Problem> {
        let (mut sessions, mut zone_warning) = (Vec::new(), None);
        let mut omitted: BTreeMap<Omission, Vec<(usize, Period)>> = BTreeMap::new();
        for row in self.records.rows() {
            let mut times = self.times.of_row(row);
            if times.iter().all(|time| time.seconds.is_none()) && self.is_note(row) {
                continue;
            }
            let period = self.period(&times);
            if period != Period::Outside && zone_warning.is_none() {
                zone_warning = times.iter_mut().find_map(|time| time.warning.take());
            }
            match (self.session(row, times), period) {
                (Ok(Ok(session)), _) => sessions.push((period, session)),
                (_, Period::Outside) => {}
                (Ok(Err(omission)), _) => omitted.entry(omission).or_default().push((row, period)),
                (Err(_), Period::History) => omitted.entry(Omission::FaultyHistory).or_default().push((row, period)),
                (Err(problem), Period::Study) => return Err(problem),
            }
        }
        let is_of_study = |(_, period): &&(usize, Period)| *period == Period::Study;
        let negative = omitted.get(&Omission::NegativeEnergy).and_then(|rows| rows.iter().find(is_of_study));
        if let Some((row, _)) = negative.filter(|_| sessions.iter().all(|(_, session)| session.kwh == 0.0)) {
            return Err((self.records.table.problem(*row, "this session's energy is negative, and none is positive"))
                .help("give what a vehicle draws as a positive number, or set the column's `scale` to -1"));
        }
        // Sessions outside the study count towards the device's rating, as long as there is room for them.
        if sessions.len() > limits::SESSIONS {
            sessions.retain(|(period, _)| *period != Period::Outside);
        }
        let warnings = omitted.iter().map(|(omission, rows)| self.count(*omission, rows)).chain(zone_warning).collect();
        Ok(SessionLog { sessions: sessions.into_iter().map(|(_, session)| session).collect(), warnings })
    }

    /// Whether a row with no times is a note or a total.
    fn is_note(&self, row: usize) -> bool {
        let table = &self.records.table;
        !table.filled(row).any(number::is_number) || is_total(table, row)
    }

    fn period(&self, times: &[EventTime; 2]) -> Period {
        let Some(arrival) = times[0].seconds.or(times[1].seconds) else { return Period::Study };
        let (last, start) = (times[1].seconds.unwrap_or(arrival).max(arrival), self.grid.seconds(0));
        if arrival >= self.grid.end_seconds() || last < start - limits::HISTORY_DAYS * DAY {
            Period::Outside
        } else if arrival < start && last <= start {
            Period::History
        } else {
            Period::Study
        }
    }

    fn session(
        &self,
        row: usize,
        [arrival, departure]: [EventTime; 2],
    ) -> Result<Result<RecordedSession, Omission>, Problem> {
        let has_length = departure.seconds > arrival.seconds;
        let (Some(arrival), Some(departure)) = (arrival.text?, departure.text?) else {
            return Ok(Err(Omission::Unfinished));
        };
        if !has_length {
            return Ok(Err(Omission::Void));
        }
        let Some(kwh) = (self.energy_kwh)(row)? else { return Ok(Err(Omission::Unfinished)) };
        if kwh < 0.0 {
            return Ok(Err(Omission::NegativeEnergy));
        }
        let kw = (self.power_kw)(row)?;
        let refuse = |message: &str, help: &str| Err(self.records.table.problem(row, message).help(help));
        if let Some(amount) = kw.into_iter().chain([kwh]).find(|amount| !(0.0..=MAX_AMOUNT).contains(amount)) {
            return refuse(
                &format!("{amount} is not from 0 to 1e9"),
                "give what the vehicle draws as a positive number",
            );
        }
        if kw.is_none() && self.needs_power {
            let help = "give the device `charge_kw`, or name a column for `kw` in `columns`";
            return refuse("this session has no power", help);
        }
        Ok(Ok(RecordedSession { arrival, departure, kwh, kw }))
    }

    /// A run's results repeat only the message, so that names the file too.
    fn count(&self, omission: Omission, rows: &[(usize, Period)]) -> Problem {
        let table = &self.records.table;
        let reason = match omission {
            Omission::Unfinished => "a time or the energy is missing",
            Omission::Void => "the vehicle leaves no later than it arrives",
            Omission::NegativeEnergy => "the energy is negative",
            Omission::FaultyHistory => "a time or a number cannot be used",
        };
        let within = || rows.iter().filter(|(_, period)| *period == Period::Study);
        let (row, _) = within().next().unwrap_or(&rows[0]);
        let message = format!(
            "rows of {} are skipped where {reason}, as on line {}: {} in the study and {} in its history",
            table.path.file_name().unwrap_or_default().display(),
            table.line(*row),
            within().count(),
            rows.len() - within().count(),
        );
        table.problem(*row, message).help("mend any that were real sessions")
    }
}
