//! The series of a first study: the shipped ones, and the profiles that a SimBench feeder file holds.

use std::path::Path;

use mmgsim_input::Problem;
use mmgsim_microgrid::Series;
use mmgsim_network::{Feeder, read_simbench_profiles};
use mmgsim_series::TimeGrid;

use super::day::{START, STEP_MINUTES, STEPS};
use crate::own_units::units;

pub(super) const SHIPPED_FILE: &str = "series/winter.csv";
const SHIPPED: &str = include_str!("../../examples/series/winter.csv");
const SHIPPED_ROW_MINUTES: u32 = 30;

pub(super) const SIMBENCH_FILE: &str = "series/feeder-profiles.csv";
const SIMBENCH_ROW_MINUTES: u32 = 15;

/// Columns over the span of the shipped file, which leaves forecasters some weeks of history.
pub(super) struct SeriesTable {
    times: Vec<String>,
    row_minutes: u32,
    columns: Series,
}

impl SeriesTable {
    /// The file is not on disk yet, where the series reader would look for it.
    pub fn shipped() -> Self {
        let rows: Vec<Vec<&str>> = SHIPPED.lines().map(|row| row.split(',').collect()).collect();
        let (header, rows) = (&rows[0], &rows[1..]);
        let column = |place: usize| {
            let values = rows.iter().map(|row| row[place].parse().expect("the shipped series are plain numbers"));
            (header[place].to_owned(), values.collect())
        };
        Self {
            times: rows.iter().map(|row| row[0].to_owned()).collect(),
            row_minutes: SHIPPED_ROW_MINUTES,
            columns: (1..header.len()).map(column).collect(),
        }
    }

    /// The profiles in the file of `feeder`, if that is a pandapower network whose units name any. A study cannot tell
    /// one from a `shipped` column of the same name, so it is left out.
    pub fn of_simbench(path: &Path, feeder: &Feeder, shipped: &Self) -> Result<Option<Self>, Problem> {
        let is_pandapower = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
        if !is_pandapower || !feeder.is_balanced() || units(feeder).all(|(unit, _)| unit.profile.is_none()) {
            return Ok(None);
        }
        let rows = shipped.times.len() * (SHIPPED_ROW_MINUTES / SIMBENCH_ROW_MINUTES) as usize;
        let grid = TimeGrid::new(&shipped.times[0], SIMBENCH_ROW_MINUTES, rows, None).expect("the span is valid");
        let times: Vec<String> = (0..rows as i64).map(|row| grid.label(row)).collect();
        let mut columns = read_simbench_profiles(path, &times)?;
        columns.retain(|name, _| !shipped.columns.contains_key(name));
        Ok((!columns.is_empty()).then_some(Self { times, row_minutes: SIMBENCH_ROW_MINUTES, columns }))
    }

    /// Each column's mean over each step of the study's day.
    pub fn of_day(&self) -> Series {
        let first_row = self.times.partition_point(|time| time.as_str() < START);
        let rows_per_step = (STEP_MINUTES / self.row_minutes) as usize;
        let means = |values: &[f64]| {
            let steps = values[first_row..].chunks(rows_per_step).take(STEPS);
            steps.map(|rows| rows.iter().sum::<f64>() / rows_per_step as f64).collect()
        };
        self.columns.iter().map(|(name, values)| (name.clone(), means(values))).collect()
    }

    pub fn to_csv(&self) -> Vec<u8> {
        let header = std::iter::once("time".to_owned()).chain(self.columns.keys().cloned()).collect();
        let row = |(row, time): (usize, &String)| -> Vec<String> {
            std::iter::once(time.clone()).chain(self.columns.values().map(|values| values[row].to_string())).collect()
        };
        let mut writer = csv::Writer::from_writer(Vec::new());
        for record in std::iter::once(header).chain(self.times.iter().enumerate().map(row)) {
            writer.write_record(record).expect("every row has a cell for each column");
        }
        writer.into_inner().expect("memory can be written to")
    }
}
