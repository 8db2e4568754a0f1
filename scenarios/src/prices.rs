//! Prices that are not known in advance, and what a party expects of them.

use std::collections::BTreeSet;
use std::ops::Range;

use mmgsim_forecast::ForecastError;
use mmgsim_microgrid::{PriceKnowledge, Rate};
use mmgsim_series::{TimeGrid, TimeOfDay};
use serde::{Deserialize, Serialize};

use crate::columns::Columns;
use crate::resolve::Checker;
use crate::{Measurements, Observer};

/// The keys of a tariff's two prices, in the order of every pair of them.
pub(crate) const SIDES: [&str; 2] = ["import", "export"];

/// The prices of one tariff that must be forecast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UncertainPrices {
    /// The columns of the import and the export price, where they are columns.
    columns: [Option<String>; 2],
    /// Those columns, with their history.
    series: Measurements,
    /// When the next day's prices become known, if they ever do.
    published_at: Option<String>,
}

fn column(rate: Option<&Rate>) -> Option<&str> {
    if let Rate::Signal(signal) = rate? { signal.column() } else { None }
}

fn is_uncertain(knowledge: &PriceKnowledge) -> bool {
    knowledge.forecast == Some(true) || knowledge.published_at.is_some()
}

impl Checker<'_> {
    /// Checks what the tariff at the key `at` says of how far its `rates` are known.
    pub(crate) fn check_price_knowledge(&mut self, at: &str, knowledge: &PriceKnowledge, rates: [Option<&Rate>; 2]) {
        let at = format!("{at}.{}", if knowledge.published_at.is_some() { "published_at" } else { "forecast" });
        if let Some(Err(error)) = knowledge.published_at.as_deref().map(str::parse::<TimeOfDay>) {
            self.report(&at, error, "give the time on the study's clock");
        } else if is_uncertain(knowledge) && rates.into_iter().all(|rate| column(rate).is_none()) {
            let help = "make `import` or `export` a series column, or leave this key out";
            self.report(&at, "no price here can be uncertain: a number or a time-of-use table is always known", help);
        }
    }
}

impl UncertainPrices {
    /// Those among the import and export `rates` of the tariff at the key `at`, if there are any.
    pub(crate) fn gather(
        checker: &mut Checker,
        columns: &mut Columns,
        at: &str,
        knowledge: &PriceKnowledge,
        rates: [Option<&Rate>; 2],
    ) -> Option<Box<Self>> {
        let names = rates.map(|rate| column(rate).filter(|_| is_uncertain(knowledge)));
        let wanted = SIDES.iter().zip(names).filter_map(|(side, name)| Some((format!("{at}.{side}"), name?)));
        let series = columns.gather(checker, wanted);
        let (columns, published_at) = (names.map(|name| name.map(str::to_owned)), knowledge.published_at.clone());
        (!series.measured.is_empty()).then(|| Box::new(Self { columns, series, published_at }))
    }

    /// Whether a bundle's are whole.
    pub(crate) fn fit(&self, grid: &TimeGrid) -> bool {
        self.series.covers(self.columns.iter().flatten().map(String::as_str), grid)
            && self.published_at.as_deref().is_none_or(|time| time.parse::<TimeOfDay>().is_ok())
    }
}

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
