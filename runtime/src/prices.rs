//! What a party expects of prices that are not known in advance.

use std::collections::BTreeSet;
use std::ops::Range;

use mmgsim_forecast::ForecastError;
use mmgsim_scenarios::{Measurements, SIDES, UncertainPrices};
use mmgsim_series::{TimeGrid, TimeOfDay};

use crate::Observer;

/// Shows a controller what it may know of one tariff's prices.
pub struct PriceObserver<'a> {
    /// The import and the export prices, where the tariff has them.
    truth: [Option<&'a [f64]>; 2],
    /// Nothing if all are known.
    forecasting: Option<Forecasting<'a>>,
    warnings: BTreeSet<String>,
}

struct Forecasting<'a> {
    columns: &'a [Option<String>; 2],
    observer: Observer,
    published_at: Option<TimeOfDay>,
    grid: &'a TimeGrid,
}

impl<'a> PriceObserver<'a> {
    /// `observe` makes the run's kind of observer of some series.
    pub fn new(
        truth: [Option<&'a [f64]>; 2],
        uncertain: Option<&'a UncertainPrices>,
        grid: &'a TimeGrid,
        observe: impl FnOnce(&Measurements) -> Observer,
    ) -> Self {
        let forecasting = uncertain.map(|uncertain| Forecasting {
            columns: &uncertain.columns,
            observer: observe(&uncertain.series),
            published_at: uncertain
                .published_at
                .as_deref()
                .map(|time| time.parse().expect("it was checked on loading")),
            grid,
        });
        let forecasting = forecasting.filter(|forecasting| forecasting.observer.is_forecasting());
        Self { truth, forecasting, warnings: BTreeSet::new() }
    }

    /// The import and the export prices over `steps`, as they are expected just before the first.
    pub fn look_ahead(&mut self, steps: Range<usize>) -> Result<[Option<Vec<f64>>; 2], ForecastError> {
        let mut prices = self.truth.map(|truth| truth.map(|truth| truth[steps.clone()].to_vec()));
        let Some(forecasting) = &mut self.forecasting else { return Ok(prices) };
        let first_unknown = forecasting.first_unknown(steps.start);
        if first_unknown < steps.end {
            let outlook = forecasting.observer.look_ahead(first_unknown..steps.end, 1, 0.0)?;
            for (prices, column) in prices.iter_mut().zip(forecasting.columns) {
                if let (Some(prices), Some(column)) = (prices, column) {
                    prices[first_unknown - steps.start..].copy_from_slice(&outlook.values[column]);
                }
            }
            self.warnings.extend(outlook.warnings.into_iter().map(|warning| format!("for a price, {warning}")));
        }
        Ok(prices)
    }

    /// The place in [`Self::look_ahead`]'s pair and the name of each price that can be wrong.
    pub fn uncertain_sides(&self) -> impl Iterator<Item = (usize, &'static str)> {
        let is_uncertain = |side: usize| self.forecasting.as_ref().is_some_and(|own| own.columns[side].is_some());
        SIDES.into_iter().enumerate().filter(move |(side, _)| is_uncertain(*side))
    }

    /// The fallbacks that forecasts have used since the last call.
    pub fn take_warnings(&mut self) -> BTreeSet<String> {
        std::mem::take(&mut self.warnings)
    }
}

impl Forecasting<'_> {
    /// The first step whose price is not known as the step `now` begins.
    fn first_unknown(&self, now: usize) -> usize {
        let Some(published_at) = self.published_at else { return now };
        let (today, grid) = (self.grid.day(now as i64), self.grid);
        let steps_until = |day, time| grid.hours_until_time_of(day, time) / grid.step_hours() + 1e-9;
        let is_published = steps_until(today, published_at) <= now as f64 + 2e-9;
        (steps_until(today + 1 + i64::from(is_published), TimeOfDay::MIDNIGHT) as usize).max(now)
    }
}
