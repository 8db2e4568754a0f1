//! The wall between the true series and a controller: past it go only forecasts made from earlier measurements.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use mmgsim_forecast::{ForecastError, ForecastSettings, Forecaster, Setup, Supplier};
use mmgsim_microgrid::Series;
use mmgsim_network::Complex64;
use mmgsim_scenarios::Measurements;
use mmgsim_series::{Column, TimeGrid};

use crate::derived_seed;
use crate::suppliers::{FromFunction, FromTable, OwnForecasters};

/// What one party expects of its series over a plan.
#[derive(Clone, Debug, Default)]
pub struct Outlook {
    /// The expected values.
    pub values: Series,
    /// For each column, how far the truth may be below and above them. Empty if no margins are wanted.
    pub errors: BTreeMap<String, [Vec<f64>; 2]>,
    /// Fallbacks that were used.
    pub warnings: BTreeSet<String>,
}

impl Outlook {
    /// For each column, the least and the most that it reaches with its margins.
    pub fn extremes(&self) -> Vec<(String, [f64; 2])> {
        let of_column = |(name, values): (&String, &Vec<f64>)| {
            let margin = |side: usize, step: usize| self.errors.get(name).map_or(0.0, |margins| margins[side][step]);
            let steps = || values.iter().enumerate();
            let min = steps().map(|(step, value)| value - margin(0, step)).fold(f64::INFINITY, f64::min);
            let max = steps().map(|(step, value)| value + margin(1, step)).fold(f64::NEG_INFINITY, f64::max);
            (name.clone(), [min, max])
        };
        self.values.iter().map(of_column).collect()
    }
}

/// How far a microgrid's exchange may be off at each step of a plan. A list is empty where there is no such error.
#[derive(Clone, Debug, Default)]
pub struct ExchangeErrors {
    /// How far the kW and kvar may be lower.
    pub down: Vec<[f64; 2]>,
    /// How far they may be higher, for reasons that cannot be curtailed.
    pub up: Vec<[f64; 2]>,
    /// How much more its renewable sources may have to give.
    pub surplus_kw: Vec<f64>,
}

impl ExchangeErrors {
    pub(crate) fn extremes_kva(&self, step: usize) -> Option<[Complex64; 2]> {
        let [down, up] = [&self.down, &self.up].map(|errors| errors.get(step).map(|&[p, q]| Complex64::new(p, q)));
        down.or(up).map(|_| [-down.unwrap_or_default(), up.unwrap_or_default()])
    }
}

/// What has been measured up to and including one step. Nothing later can be reached through it.
pub struct Observed<'a> {
    /// For each measured column: its history before the study, and the study's steps so far.
    pub measured: BTreeMap<&'a str, [&'a [f64]; 2]>,
    /// Columns that are known in advance, such as fuel prices.
    pub known: &'a Series,
    /// The present step.
    pub step: usize,
}

impl<'a> Observed<'a> {
    /// What a controller that acts on present measurements may know at `step`.
    pub fn at(data: &'a Measurements, step: usize) -> Self {
        let so_far = data.measured.iter().map(|(name, own)| (name.as_str(), [&own.history[..], &own.values[..=step]]));
        Self { measured: so_far.collect(), known: &data.known, step }
    }
}

/// Shows a controller what it may know of one party's series. It gives the true ones only under perfect foresight.
pub struct Observer {
    truth: Series,
    /// For each column: its forecaster, and its values from the start of its history. Empty under perfect foresight.
    forecasters: BTreeMap<String, (Forecaster, Vec<f64>)>,
}

impl Observer {
    /// Shows the truth.
    pub fn perfect(data: &Measurements) -> Self {
        Self { truth: data.true_series(), forecasters: BTreeMap::new() }
    }

    /// Shows forecasts. A forecaster is given the future only if its method is defined by it. The user's `own`
    /// forecasters come before any forecasts in the study.
    pub fn forecasting(
        data: &Measurements,
        settings: &ForecastSettings,
        own: &OwnForecasters,
        grid: &TimeGrid,
        seed: u64,
        cache: Option<&Path>,
    ) -> Self {
        let forecaster = |(name, column): (&String, &Column)| {
            let study_start = column.history.len();
            let aligned = |own: &Column| {
                let known = &own.history[own.history.len().saturating_sub(study_start)..];
                [&vec![f64::NAN; study_start - known.len()], known, &own.values].concat()
            };
            // Counted back from the study's start, so that a change of clocks in the history cannot shift the study.
            let first_hour = grid.clock(0).hour_of_week() - study_start as f64 * grid.step_hours();
            let supplied: Option<Arc<dyn Supplier>> = match (own.get(name).cloned(), data.supplied.get(name)) {
                (Some(function), _) => {
                    Some(Arc::new(FromFunction { function, column: name.clone(), grid: grid.clone(), study_start }))
                }
                (None, Some(column)) => Some(Arc::new(aligned(column))),
                (None, None) if column.issues.is_empty() => None,
                (None, None) => Some(Arc::new(FromTable { issues: column.issues.clone(), study_start })),
            };
            let setup = Setup {
                settings: settings.clone(),
                step_minutes: grid.step_minutes(),
                first_hour_of_week: first_hour.rem_euclid(168.0),
                seed: derived_seed(&(seed, name)),
                cache_folder: cache.map(Path::to_owned),
                study_start,
                truth: settings.method.needs_truth().then(|| aligned(column)),
                supplied,
            };
            (name.clone(), (Forecaster::new(setup), aligned(column)))
        };
        Self { forecasters: data.measured.iter().map(forecaster).collect(), ..Self::perfect(data) }
    }

    /// Whether an outlook can differ from the truth.
    pub fn is_forecasting(&self) -> bool {
        !self.forecasters.is_empty()
    }

    /// Those of an outlook's values that are forecasts.
    pub fn forecasts(&self, mut values: Series) -> Series {
        values.retain(|name, _| self.forecasters.contains_key(name));
        values
    }

    /// The outlook over `steps`, to be renewed after `replan_steps`. Errors are given only above a `confidence` of 0.5.
    pub fn look_ahead(
        &mut self,
        steps: std::ops::Range<usize>,
        replan_steps: usize,
        confidence: f64,
    ) -> Result<Outlook, ForecastError> {
        let mut outlook = Outlook::default();
        for (name, truth) in &self.truth {
            let Some((forecaster, whole)) = self.forecasters.get_mut(name) else {
                outlook.values.insert(name.clone(), truth[steps.clone()].to_vec());
                continue;
            };
            let measured = &whole[..whole.len() - truth.len() + steps.start];
            let forecast = forecaster.forecast(measured, steps.len(), replan_steps, confidence.max(0.5))?;
            outlook.values.insert(name.clone(), forecast.values);
            outlook.warnings.extend(forecast.fallback);
            if confidence > 0.5 {
                outlook.errors.insert(name.clone(), [forecast.error_below, forecast.error_above]);
            }
        }
        Ok(outlook)
    }
}
