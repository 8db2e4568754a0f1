//! A feeder file's own load shapes, as series columns on the study's steps.

use mmgsim_microgrid::{Inputs, Signal};
use mmgsim_network::{Feeder, LoadShape, Operation, Period, ShapeList, Unit};
use mmgsim_series::{Column, TimeGrid};

use crate::feeder_table::FeederTable;

/// A shape repeats, so it has any history that is wanted. Forecasters look back half as far by default.
const HISTORY_DAYS: f64 = 56.0;

/// A column that is made of what the feeder's file holds.
#[derive(Clone, Copy)]
pub(crate) enum ShapeColumn<'a> {
    /// One list of a shape, and the series column that scales it, if one does.
    List { shape: &'a LoadShape, list: ShapeList, scale: Option<&'a str> },
    /// The active or the reactive part of what [`Feeder::operate`] gives.
    Operation { feeder: &'a Feeder, unit: &'a Unit, follows_shapes: bool, is_reactive: bool, scale: Option<&'a Signal> },
}

impl<'a> ShapeColumn<'a> {
    /// One list of a shape, with no scale.
    pub(crate) fn of(shape: &'a LoadShape, list: ShapeList) -> Self {
        Self::List { shape, list, scale: None }
    }

    /// What forecasts and results call it.
    pub(crate) fn name(self) -> String {
        match self {
            Self::List { shape, list, scale } => {
                let part = if list == ShapeList::Reactive { " kvar" } else { "" };
                let scale = scale.map_or(String::new(), |column| format!(" × {column}"));
                format!("loadshape.{}{part}{scale}", shape.name)
            }
            Self::Operation { unit, is_reactive, .. } => match unit.over_time.operation.as_deref() {
                Some(Operation::Array(_)) => format!("{} array", unit.name),
                _ => format!("{} {}", unit.name, if is_reactive { "kvar" } else { "kW" }),
            },
        }
    }

    /// The study's key that scales it by a series column, and that column.
    pub(crate) fn scale(self) -> Option<(&'static str, &'a str)> {
        match self {
            Self::List { scale, .. } => Some(("feeder.load_profile", scale?)),
            Self::Operation { scale, .. } => Some(("feeder.generator_profile", scale?.column()?)),
        }
    }

    /// Its mean over each step from the `first`, one for each of the `scales`. A shape begins on 1 January at 00:00 on
    /// the clock, and a unit is in its stated condition at the first step.
    fn means(self, grid: &TimeGrid, first: i64, scales: &[f64]) -> Vec<f64> {
        let periods = (first..).zip(scales).map(|(step, &scale)| Period {
            start_hour: grid.clock(step).hour_of_year(),
            hours: grid.step_hours(),
            scale,
        });
        match self {
            Self::List { shape, list, .. } => periods.map(|at| at.mean(Some(shape), list) * at.scale).collect(),
            Self::Operation { feeder, unit, follows_shapes, is_reactive, scale } => {
                let constant = if let Some(Signal::Constant(constant)) = scale { *constant } else { 1.0 };
                let periods = periods.map(|period| Period { scale: period.scale * constant, ..period });
                let outputs = feeder.operate(unit, follows_shapes, periods);
                outputs.iter().map(|kva| if is_reactive { kva.im } else { kva.re }).collect()
            }
        }
    }

    /// Its mean over each step, with no column to scale it and no history.
    pub(crate) fn values(self, grid: &TimeGrid) -> Vec<f64> {
        self.means(grid, 0, &vec![1.0; grid.steps()])
    }

    /// Its mean over each step and over its history, under the column `scale`.
    pub(crate) fn resample(self, grid: &TimeGrid, scale: Option<&Column>) -> Column {
        let ones = vec![1.0; (HISTORY_DAYS * 24.0 / grid.step_hours()) as usize];
        let past = scale.map_or(&ones[..], |scale| &scale.history[scale.history.len().saturating_sub(ones.len())..]);
        Column {
            values: scale.map_or_else(|| self.values(grid), |scale| self.means(grid, 0, &scale.values)),
            history: self.means(grid, -(past.len() as i64), past),
            interpolated: 0,
            issues: Default::default(),
        }
    }
}

/// The column of a source's voltage is this, and then the name of its element.
const SOURCE_VOLTAGE: &str = "voltage of ";

/// Those columns, for the sources that follow a shape. They are known in advance, like the clock.
pub(crate) fn source_columns(feeder: &Feeder, table: &FeederTable, grid: &TimeGrid) -> Vec<(String, Vec<f64>)> {
    let column = |shape: &LoadShape| {
        (format!("{SOURCE_VOLTAGE}{}", shape.name), ShapeColumn::of(shape, ShapeList::Active).values(grid))
    };
    feeder.source_shapes().filter(|_| table.file_profiles && table.source_pu.is_none()).map(column).collect()
}

/// The voltage of each source in a step; empty if none has a column.
pub(crate) fn sources_pu(feeder: &Feeder, inputs: Inputs) -> Vec<f64> {
    if !inputs.series.keys().any(|name| name.starts_with(SOURCE_VOLTAGE)) {
        return Vec::new();
    }
    let mut sources_pu: Vec<f64> = feeder.sources.iter().map(|source| source.v_pu).collect();
    for (name, source) in feeder.named_sources() {
        if let Some(column) = inputs.series.get(&format!("{SOURCE_VOLTAGE}{name}")) {
            sources_pu[source] = column[inputs.step];
        }
    }
    sources_pu
}
