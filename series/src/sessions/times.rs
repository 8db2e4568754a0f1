//! Puts the arrivals and departures of a table on a study's clock; or any two times of which the second follows the
//! first, such as a forecast's issue and the time that it is for.

use std::collections::HashMap;

use jiff::tz::TimeZone;
use mmgsim_input::Problem;

use super::columns::EventColumns;
use crate::layout::{Layout, TimeColumns};
use crate::placement::{StatedZone, StudyClock, zone_setting};
use crate::row_times::{settle_date_order, time_text};
use crate::stamp::{self, Moment, Stamp};
use crate::table::{Storage, Table, UNCALCULATED};
use crate::text::quoted;
use crate::zone::{self, DAY, LocalOffset};
use crate::{DateOrder, Records, TimeError, TimeGrid, cells, stated_zone};

/// A date with its year, written as text, as a spreadsheet's day number or as Unix time.
pub(super) fn read_stamp(table: &Table, cell: &str) -> Option<Stamp> {
    let from_1904 = matches!(table.storage, Storage::Workbook { from_1904: true, .. });
    stamp::parse(cell, false).filter(|stamp| stamp.date.has_year()).or_else(|| stamp::counted(cell, from_1904))
}

/// What a row says of an arrival or a departure.
pub(crate) struct EventTime {
    /// As the study's grid counts them. Where the time is faulty, it is as near as the row shows.
    pub seconds: Option<i64>,
    /// In ISO 8601, as a study would write it. `None` if the row has no time.
    pub text: Result<Option<String>, Problem>,
    /// A warning about the zone that it was read in.
    pub warning: Option<Problem>,
}

/// The column or columns of one event.
struct EventReader<'a> {
    columns: EventColumns,
    /// Its body has only the rows with dates, so that those below them are notes.
    layout: Layout,
    /// The zone that its heading or a note states.
    stated: Option<StatedZone>,
    /// The zone that each different cell of its column of zones states.
    by_cell: HashMap<&'a str, StatedZone>,
}

pub(crate) struct Times<'a> {
    table: &'a Table,
    grid: &'a TimeGrid,
    /// `None` for a study with no zone and no offset.
    study_zone: Option<TimeZone>,
    set_zone: Option<TimeZone>,
    order: DateOrder,
    /// For a time that cannot be read.
    help: &'static str,
    /// The arrivals, then the departures.
    events: [EventReader<'a>; 2],
}

impl<'a> Times<'a> {
    pub fn new(
        records: &'a Records,
        columns: [EventColumns; 2],
        (zone, set_order): (Option<&str>, Option<DateOrder>),
        help: &'static str,
        grid: &'a TimeGrid,
    ) -> Result<Self, Problem> {
        let (table, study) = (&records.table, StudyClock::new(Some(grid)));
        let mut events = columns.map(|columns| {
            let mut layout = records.layout.clone();
            layout.times = TimeColumns::Written { date: columns.date, time: columns.time, end: None };
            layout.body.retain(|row| read_stamp(table, table.text(*row as usize, columns.date)).is_some());
            EventReader { columns, layout, stated: None, by_cell: HashMap::new() }
        });
        let set_zone = zone.map(|name| zone_setting(&table.path, name)).transpose()?;
        if set_zone.is_none() {
            events.iter_mut().try_for_each(|event| event.find_zones(table, &study))?;
            // A zone that is stated for only one of the events holds for both.
            let either = events.iter().find_map(|event| event.stated.clone());
            events.iter_mut().filter(|event| event.stated.is_none()).for_each(|event| event.stated = either.clone());
        }
        let order = date_order(table, &events, set_order)?;
        Ok(Self { table, grid, study_zone: study.has_offset.then(|| grid.rules()), set_zone, order, help, events })
    }

    /// A row's arrival and departure.
    pub fn of_row(&self, row: usize) -> [EventTime; 2] {
        let arrival = self.time(&self.events[0], row, None);
        let departure = self.time(&self.events[1], row, arrival.seconds);
        [arrival, departure]
    }

    fn time(&self, event: &EventReader, row: usize, arrival: Option<i64>) -> EventTime {
        let faulty = |seconds, problem| EventTime { seconds, text: Err(problem), warning: None };
        let written = time_text(self.table, &event.layout.times, row, row);
        if written.contains(UNCALCULATED) {
            return faulty(None, cells::uncalculated(self.table, row, "the time"));
        }
        let date = self.table.text(row, event.columns.date);
        let stamp = read_stamp(self.table, &written).filter(|stamp| stamp.time.is_some() && stamp.end.is_none());
        let Some(mut moment) = stamp.and_then(|stamp| stamp.moment(self.order)) else {
            let day = read_stamp(self.table, date).and_then(|stamp| stamp.moment(self.order));
            let seconds = day.map(|day| self.roughly(day.clock));
            // Exports leave the cell empty, or write words such as "still charging".
            let is_blank = |cell: &str| !cell.contains(|letter: char| letter.is_ascii_digit());
            if event.layout.times.columns().into_iter().any(|column| is_blank(self.table.text(row, column))) {
                return EventTime { seconds, text: Ok(None), warning: None };
            }
            let message = format!("{} is not a date with a time", quoted(&written));
            return faulty(seconds, self.table.problem(row, message).help(self.help));
        };
        let stated = event.zone_of(self.table, row);
        let shares_date = self.events[0].columns.date == self.events[1].columns.date;
        let time = self.place(moment, stated, row, arrival);
        if shares_date && arrival.is_some() && time.seconds < arrival {
            moment.clock += DAY;
            return self.place(moment, stated, row, arrival);
        }
        time
    }

    /// Of a time that comes twice, the first is taken, unless that is no later than the `arrival`.
    fn place(&self, moment: Moment, stated: Option<&StatedZone>, row: usize, arrival: Option<i64>) -> EventTime {
        let (clock, table) = (moment.clock, self.table);
        let label = |offset: Option<i32>| {
            format!("{}{}", zone::civil(clock), offset.map(zone::offset_text).unwrap_or_default())
        };
        let faulty = |problem| EventTime { seconds: Some(self.roughly(clock)), text: Err(problem), warning: None };
        let stated_zone = stated.map(|stated| stated.chosen(stated.is_changing_by_custom));
        let file_zone = self.set_zone.as_ref().or(stated_zone);
        let Some(study_zone) = &self.study_zone else {
            if moment.offset.is_some() {
                return faulty(
                    table.problem(row, TimeError::StrayOffset(label(moment.offset))).help("give [time] its `zone`"),
                );
            }
            let warning = file_zone.filter(|zone| **zone == TimeZone::UTC).map(|_| {
                Problem::new(
                    &table.path,
                    "this file's times are in UTC and the study has no zone, so its times are UTC too",
                )
                .help("give [time] its `zone`")
            });
            return EventTime { seconds: Some(clock), text: Ok(Some(label(None))), warning };
        };
        let zone = file_zone.unwrap_or(study_zone);
        let offset = match moment.offset.map_or_else(|| zone::local_offset(zone, clock), LocalOffset::Once) {
            LocalOffset::Once(offset) => offset,
            LocalOffset::Twice(first, second) if Some(clock - i64::from(first)) <= arrival => second,
            LocalOffset::Twice(first, _) => first,
            LocalOffset::Skipped(_) => {
                let message =
                    format!("{} does not exist in {}: the clocks go forward then", label(None), zone::name(zone));
                let help = "if the file keeps UTC or standard time, set its `zone`, such as \"UTC\" or \"+01:00\"";
                return faulty(table.problem(row, message).help(help));
            }
        };
        let seconds = clock - i64::from(offset);
        let is_on_study_clock =
            matches!(zone::local_offset(study_zone, clock), LocalOffset::Once(own) if own == offset);
        let ambiguous = stated.filter(|stated| moment.offset.is_none() && stated.is_ambiguous_at(seconds));
        EventTime {
            seconds: Some(seconds),
            text: Ok(Some(label(moment.offset.or((!is_on_study_clock).then_some(offset))))),
            warning: ambiguous.map(|stated| stated.ambiguity(&table.path, stated.is_changing_by_custom)),
        }
    }

    /// Takes a clock time as the study's.
    fn roughly(&self, clock: i64) -> i64 {
        clock - i64::from(self.grid.offset_at(clock))
    }
}

impl<'a> EventReader<'a> {
    fn find_zones(&mut self, table: &'a Table, study: &StudyClock) -> Result<(), Problem> {
        self.stated = study.interpret(&table.path, &stated_zone::find(table, &self.layout))?;
        let is_in_heading = stated_zone::is_named_in(&self.layout.time_name());
        let Some(column) = self.columns.zone.filter(|_| !is_in_heading) else { return Ok(()) };
        for row in self.layout.body.iter().map(|row| *row as usize) {
            let cell = table.text(row, column);
            if !self.by_cell.contains_key(cell) {
                let stated = study.interpret(&table.path, stated_zone::in_cell(table, row, column).as_slice())?;
                self.by_cell.extend(stated.map(|stated| (cell, stated)));
            }
        }
        Ok(())
    }

    fn zone_of(&self, table: &'a Table, row: usize) -> Option<&StatedZone> {
        let own = self.columns.zone.and_then(|column| self.by_cell.get(table.text(row, column)));
        own.or(self.stated.as_ref())
    }
}

/// The order that suits the dates of both events.
fn date_order(
    table: &Table,
    [arrivals, departures]: &[EventReader; 2],
    set: Option<DateOrder>,
) -> Result<DateOrder, Problem> {
    let rows = || arrivals.layout.body.iter().map(|row| *row as usize);
    let stamp = |row: usize| {
        let arrival = read_stamp(table, &time_text(table, &arrivals.layout.times, row, row));
        let departure = read_stamp(table, table.text(row, departures.columns.date));
        let arrival = arrival.or_else(|| read_stamp(table, table.text(row, arrivals.columns.date)))?;
        Some(Stamp { end: departure.map(|departure| (Some(departure.date), 0)), ..arrival })
    };
    let stamps: Vec<Stamp> = rows().filter_map(stamp).collect();
    // Sessions may be too sparse to show the order, and dates that are written with dots have the day first by custom.
    let is_dotted = rows().next().is_some_and(|row| table.text(row, arrivals.columns.date).matches('.').count() >= 2)
        && stamps.iter().all(|stamp| stamp.moment(DateOrder::DayFirst).is_some());
    settle_date_order(table, &arrivals.layout, &stamps, set.or(is_dotted.then_some(DateOrder::DayFirst)))
}
