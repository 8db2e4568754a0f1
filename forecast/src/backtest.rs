//! Scores a forecaster on a series whose outcome is known.

use serde::Serialize;

use crate::{ForecastError, ForecastSettings, Forecaster, Method, Setup};

/// How one method did on one series.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Backtest {
    /// Over all leads.
    pub overall: Score,
    /// The score at each lead time, beginning with one step ahead.
    pub by_lead: Vec<Score>,
    /// The fallbacks that were used, each once.
    pub fallbacks: Vec<String>,
}

/// Errors in the series' own unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Score {
    /// The number of values forecast.
    pub samples: usize,
    /// Mean absolute error.
    pub mae: f64,
    /// Root mean square error.
    pub rmse: f64,
    /// 1 − MAE / the MAE of the same-time-yesterday forecast, so 0 is no better and 1 is perfect. `None` if that MAE is
    /// zero.
    pub skill: Option<f64>,
    /// The share of outcomes that were not under the lower margin.
    pub coverage_below: f64,
    /// The share of outcomes that were not over the upper margin.
    pub coverage_above: f64,
    /// The mean distance from the lower margin to the upper.
    pub band_width: f64,
}

#[derive(Clone, Default)]
struct Sums {
    samples: usize,
    absolute: f64,
    squared: f64,
    yesterday: f64,
    inside: [usize; 2],
    width: f64,
}

/// Forecasts up to `horizon` steps from every step of `series` from `setup.study_start` on, each time from the
/// earlier values alone. Leads beyond the series' end are left out.
pub fn backtest(mut setup: Setup, series: &[f64], horizon: usize, confidence: f64) -> Result<Backtest, ForecastError> {
    let start = setup.study_start;
    let horizon = horizon.min(series.len().saturating_sub(start));
    if horizon == 0 {
        return Err(ForecastError::Invalid("there are no steps to test on".to_owned()));
    }
    let settings = ForecastSettings { method: Method::Yesterday, ..ForecastSettings::default() };
    let mut yesterday = Forecaster::new(Setup { settings, supplied: None, ..setup.clone() });
    setup.truth = setup.settings.method.needs_truth().then(|| series.to_vec());
    let mut forecaster = Forecaster::new(setup);

    let (mut overall, mut by_lead) = (Sums::default(), vec![Sums::default(); horizon]);
    let mut fallbacks = Vec::new();
    for origin in start..series.len() {
        let (history, future) = series.split_at(origin);
        let steps = horizon.min(future.len());
        let forecast = forecaster.forecast(history, steps, horizon, confidence)?;
        let baseline = yesterday.forecast(history, steps, 1, confidence)?;
        for (step, truth) in future[..steps].iter().enumerate() {
            let error = truth - forecast.values[step];
            let (below, above) = (forecast.error_below[step], forecast.error_above[step]);
            for sums in [&mut overall, &mut by_lead[step]] {
                sums.samples += 1;
                sums.absolute += error.abs();
                sums.squared += error * error;
                sums.yesterday += (truth - baseline.values[step]).abs();
                sums.inside[0] += usize::from(-error <= below);
                sums.inside[1] += usize::from(error <= above);
                sums.width += below + above;
            }
        }
        fallbacks.extend(forecast.fallback.filter(|fallback| !fallbacks.contains(fallback)));
    }
    Ok(Backtest { overall: overall.score(), by_lead: by_lead.iter().map(Sums::score).collect(), fallbacks })
}

impl Sums {
    fn score(&self) -> Score {
        let count = self.samples as f64;
        Score {
            samples: self.samples,
            mae: self.absolute / count,
            rmse: (self.squared / count).sqrt(),
            skill: (self.yesterday > 0.0).then(|| 1.0 - self.absolute / self.yesterday),
            coverage_below: self.inside[0] as f64 / count,
            coverage_above: self.inside[1] as f64 / count,
            band_width: self.width / count,
        }
    }
}
