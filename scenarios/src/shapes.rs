//! A feeder file's own load shapes, as series columns on the study's steps.

use mmgsim_network::{LoadShape, ShapeList};
use mmgsim_series::{Column, TimeGrid};

/// A shape repeats, so it has any history that is wanted. Forecasters look back half as far by default.
const HISTORY_DAYS: f64 = 56.0;

/// One list of a shape, and the series column that scales it, if one does.
#[derive(Clone, Copy)]
pub(crate) struct ShapeColumn<'a> {
    pub shape: &'a LoadShape,
    pub list: ShapeList,
    pub scale: Option<&'a str>,
}

impl ShapeColumn<'_> {
    /// What forecasts and results call it.
    pub(crate) fn name(self) -> String {
        let part = if self.list == ShapeList::Reactive { " kvar" } else { "" };
        let scale = self.scale.map_or(String::new(), |column| format!(" × {column}"));
        format!("loadshape.{}{part}{scale}", self.shape.name)
    }

    /// The shape's mean over one step. A shape begins on 1 January at 00:00 on the clock.
    fn mean(self, grid: &TimeGrid, step: i64) -> f64 {
        let mean = self.shape.mean(self.shape.points(self.list), grid.clock(step).hour_of_year(), grid.step_hours());
        // As in OpenDSS, a shape with no points changes nothing.
        mean.unwrap_or(1.0)
    }

    /// The shape's mean over each step, with no scale and no history.
    pub(crate) fn values(self, grid: &TimeGrid) -> Vec<f64> {
        (0..grid.steps() as i64).map(|step| self.mean(grid, step)).collect()
    }

    /// The shape's mean over each step and over its history, times the column `scale`.
    pub(crate) fn resample(self, grid: &TimeGrid, scale: Option<&Column>) -> Column {
        let history = (HISTORY_DAYS * 24.0 / grid.step_hours()) as usize;
        let history = scale.map_or(history, |scale| scale.history.len().min(history));
        let mut values: Vec<f64> = (-(history as i64)..grid.steps() as i64).map(|step| self.mean(grid, step)).collect();
        if let Some(scale) = scale {
            let factors = scale.history[scale.history.len() - history..].iter().chain(&scale.values);
            values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
        Column { values: values.split_off(history), history: values, interpolated: 0 }
    }
}
