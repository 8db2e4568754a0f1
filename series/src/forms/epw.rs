//! EnergyPlus weather files: eight rows of header, then a row of fixed fields for each hour, on standard time.

use mmgsim_input::Problem;

use super::{Block, Form, range_text};
use crate::layout::{Layout, TimeColumns};
use crate::stamp::NO_YEAR;
use crate::stated_zone::{self, Statement};
use crate::table::Table;
use crate::{SeriesFile, stack};

const HEADER_ROWS: usize = 8;
const ZONE_FIELD: usize = 8;
const RECORDS_PER_HOUR_FIELD: usize = 2;
/// Each series by its name in pvlib, its field, and the value from which on it means "missing".
const SERIES: [(&str, usize, f64); 5] =
    [("ghi", 13, 9999.0), ("dni", 14, 9999.0), ("dhi", 15, 9999.0), ("temp_air", 6, 99.9), ("wind_speed", 21, 999.0)];

pub(super) fn is_epw(table: &Table) -> bool {
    last_header_row(table).is_some() && table.text(0, 0).eq_ignore_ascii_case("LOCATION")
}

fn last_header_row(table: &Table) -> Option<usize> {
    (0..table.rows().min(HEADER_ROWS)).find(|row| table.text(*row, 0).eq_ignore_ascii_case("DATA PERIODS"))
}

pub(super) fn read(table: &Table, settings: &SeriesFile) -> Result<Block, Problem> {
    let zone = stated_zone::hours_ahead(table.text(0, ZONE_FIELD)).ok_or_else(|| {
        (table.problem(0, "this LOCATION row has no time zone"))
            .help("its ninth field must be the hours ahead of UTC; put quotes around a name that holds a comma")
    })?;
    let periods_row = last_header_row(table).unwrap_or(0);
    let per_hour = table.text(periods_row, RECORDS_PER_HOUR_FIELD).parse::<usize>().ok();
    let per_hour = per_hour.filter(|count| *count > 0 && 60 % count == 0).ok_or_else(|| {
        table.problem(periods_row, "the records in an hour must divide its 60 minutes").help("mend the third field")
    })?;

    let mut hours = table.rearranged();
    let mut within_hour = 0;
    for row in periods_row + 1..table.rows() {
        let field = |index: usize| table.text(row, index);
        let hour = field(3).parse::<usize>().ok().filter(|hour| (1..=24).contains(hour));
        let hour = hour.ok_or_else(|| {
            table.problem(row, "this row's fourth field is not an hour from 1 to 24").help("mend or delete the row")
        })?;
        // Writers disagree on what the field of minutes means, so the records of an hour are counted.
        within_hour = if field(3) == table.text(row - 1, 3) { (within_hour + 1) % per_hour } else { 0 };
        let year = if settings.typical_year == Some(false) { field(0).to_owned() } else { NO_YEAR.to_string() };
        let range = range_text((hour - 1) * per_hour + within_hour, 60 / per_hour);
        let time = format!("{year}-{}-{} {range}", field(1), field(2));
        let values = SERIES.map(|(_, index, missing)| {
            let is_missing = field(index).replace(',', ".").parse().is_ok_and(|value: f64| value >= missing);
            if is_missing { "" } else { table.raw(row, index) }
        });
        hours.push_row(std::iter::once(time.as_str()).chain(values), table.line(row))?;
    }
    let headings = std::iter::once("").chain(SERIES.map(|(name, ..)| name)).map(str::to_owned).collect();
    let times = TimeColumns::Written { date: 0, time: None, end: None };
    let mut layout = Layout::plain(&hours, headings, (1..=SERIES.len()).collect(), times);
    stack::select(&hours, &mut layout, settings)?;
    Ok(Block::rearranged(hours, layout, Form::Epw, Statement::offset(zone, table.line(0))))
}
