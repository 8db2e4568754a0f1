//! The forecaster of one series. It checks its inputs, chooses fallbacks, and discards caches that are out of date.

use crate::calendar::Calendar;
use crate::margins::{Ask, ERROR_DAYS, Margins};
use crate::noise::Noise;
use crate::predictor::{Caches, Predictor};
use crate::setup::Model;
use crate::{ForecastError, ForecastSettings, Method, Setup, SupplyFailure};

const NO_HISTORY: &str = "there is no history, so the forecast is zero, with no margin";
const UNDER_A_DAY: &str = "there is less than a day of history, so the forecast repeats the last measurement";
const TOO_SHORT: &str = "the history is too short for the chosen method, so simpler ones are used";
const NOT_SUPPLIED: &str = "the supplied forecast has no value for some steps, so the default method fills them";
const BORROWED_ERRORS: &str = "there are too few past errors, so margins are those of same-time-yesterday";
const NO_ERRORS: &str = "there are too few past errors, so margins span the measured range, or half the forecast";

/// Larger measurements would overflow when squared.
const LARGEST_VALUE: f64 = 1e100;

/// Forecasts, with one-sided margins.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Forecast {
    /// One for each step.
    pub values: Vec<f64>,
    /// The truth is above `values - error_below` with the confidence asked for. Never negative.
    pub error_below: Vec<f64>,
    /// The truth is below `values + error_above` with the confidence asked for. Never negative.
    pub error_above: Vec<f64>,
    /// The fallback that was used for lack of history, as one of a few fixed messages, or because a supplier failed.
    pub fallback: Option<String>,
}

/// Forecasts one series from its own past.
pub struct Forecaster {
    setup: Setup,
    calendar: Calendar,
    noise: Option<Noise>,
    caches: Caches,
    margins: Margins,
    /// The measurements from which the caches were computed, and the index that follows them.
    seen: Vec<f64>,
    seen_end: usize,
}

impl Forecaster {
    /// Nothing is fitted until the first forecast.
    pub fn new(setup: Setup) -> Self {
        let calendar = Calendar::new(setup.step_minutes, setup.first_hour_of_week, setup.study_start);
        let noise = (setup.settings.method == Method::Noisy).then(|| Noise::new(&setup));
        let (caches, margins) = Default::default();
        Self { setup, calendar, noise, caches, margins, seen: Vec::new(), seen_end: 0 }
    }

    /// Forecasts the `steps` that follow `history`, which is every measurement so far.
    ///
    /// Step `k` has the margins of lead `k % replan_steps + 1`, the lead at which it will be acted on. `confidence` is
    /// one-sided. The result does not depend on earlier calls.
    pub fn forecast(
        &mut self,
        history: &[f64],
        steps: usize,
        replan_steps: usize,
        confidence: f64,
    ) -> Result<Forecast, ForecastError> {
        self.check(replan_steps, confidence)?;
        if self.setup.settings.method.needs_truth() && self.setup.supplied.is_none() {
            return self.reveal(history.len(), steps, replan_steps, confidence);
        }
        self.follow(history)?;
        // One answer at each origin serves the forecast, and every lead whose errors its margins need.
        let knots = self.calendar.knots_around(replan_steps.min(steps).max(1));
        self.caches.supplied.steps.set(knots.map(|(knot, _)| knot).fold(steps, usize::max));
        let mut forecast = self.predict(&self.setup, history, steps, replan_steps, confidence);
        if let Some(failure) = self.caches.supplied.failure.take() {
            // They may rest on only some of the supplier's errors.
            self.margins = Margins::default();
            let reason = match failure {
                SupplyFailure::Fatal(reason) => return Err(ForecastError::Supplier(reason)),
                SupplyFailure::Tolerated(reason) => reason,
            };
            let settings = ForecastSettings { method: Method::Auto, ..self.setup.settings.clone() };
            let default = Setup { settings, supplied: None, ..self.setup.clone() };
            forecast = self.predict(&default, history, steps, replan_steps, confidence);
            forecast.fallback = Some(format!("the default method stood in, as {reason}"));
        }
        Ok(forecast)
    }

    fn predict(&self, setup: &Setup, history: &[f64], steps: usize, replan_steps: usize, confidence: f64) -> Forecast {
        let predictor = Predictor::new(setup, &self.calendar, &self.caches, history);
        let origin = history.len();
        let range = predictor.range(origin);
        let mut forecast = Forecast::default();
        let mut fallbacks = [None; 2];
        for step in 0..steps {
            let (model, value, model_fallback) = best_available(&predictor, step + 1);
            // A supplier's errors take hundreds of calls to find, so they are sought only where margins are wanted.
            if setup.supplied.is_some() && confidence <= 0.5 {
                forecast.push(value, [0.0; 2]);
                fallbacks[0] = fallbacks[0].or(model_fallback);
                continue;
            }
            let ask = Ask { target: origin + step, lead: step % replan_steps + 1, value, confidence };
            let margins = |model| self.margins.around(&predictor, model, &ask);
            let ([below, above], margin_fallback) = (margins(model).map(|own| (own, None)))
                .or_else(|| margins(Model::Yesterday).map(|borrowed| (borrowed, Some(BORROWED_ERRORS))))
                .unwrap_or_else(|| {
                    let (low, high) = range.unwrap_or((value, value));
                    ([value - low, high - value].map(|margin| margin.max(value.abs() / 2.0)), Some(NO_ERRORS))
                });
            let never_negative = range.is_none_or(|(low, _)| low >= 0.0) && value >= 0.0;
            forecast.push(value, [if never_negative { below.min(value) } else { below }, above]);
            fallbacks = [fallbacks[0].or(model_fallback), fallbacks[1].or(margin_fallback)];
        }
        forecast.fallback = fallbacks[0].or(fallbacks[1]).map(str::to_owned);
        forecast
    }

    fn check(&self, replan_steps: usize, confidence: f64) -> Result<(), ForecastError> {
        let message = if let Some((_, message)) = self.setup.settings.problems().pop() {
            message
        } else if !(1..=1440).contains(&self.setup.step_minutes) {
            format!("a step of {} minutes is not from 1 to 1440", self.setup.step_minutes)
        } else if replan_steps == 0 {
            "the re-planning interval must be at least one step".to_owned()
        } else if !(confidence > 0.0 && confidence < 1.0) {
            format!("the confidence is {confidence}, but must lie between 0 and 1")
        } else {
            return Ok(());
        };
        Err(ForecastError::Invalid(message))
    }

    fn reveal(
        &self,
        origin: usize,
        steps: usize,
        replan_steps: usize,
        confidence: f64,
    ) -> Result<Forecast, ForecastError> {
        let truth = self.setup.truth.as_ref().and_then(|truth| truth.get(origin..)?.get(..steps)).ok_or_else(|| {
            ForecastError::Invalid(format!("\"{}\" needs the true value of every step", self.setup.settings.method))
        })?;
        let mut forecast = Forecast::default();
        match &self.noise {
            None => truth.iter().for_each(|value| forecast.push(*value, [0.0; 2])),
            Some(noise) => {
                for (step, (value, factor)) in truth.iter().zip(noise.factors(origin, steps)).enumerate() {
                    forecast.push(value * factor, noise.margins(value * factor, step % replan_steps + 1, confidence));
                }
            }
        }
        Ok(forecast)
    }

    /// Keeps the caches only if `history` carries on from the measurements that filled them.
    fn follow(&mut self, history: &[f64]) -> Result<(), ForecastError> {
        let end = history.len();
        let window = &history[end.saturating_sub(self.calendar.days(ERROR_DAYS + Caches::reach_days(&self.setup)))..];
        if let Some(bad) = window.iter().find(|value| value.is_nan() || value.abs() > LARGEST_VALUE) {
            return Err(ForecastError::Invalid(format!("the history holds {bad:e}")));
        }
        let overlap = end.checked_sub(self.seen_end).map(|new| &window[..window.len().saturating_sub(new)]);
        let same = |old: &[f64]| old.iter().rev().zip(self.seen.iter().rev()).all(|(a, b)| a.to_bits() == b.to_bits());
        if !overlap.is_some_and(same) {
            (self.caches, self.margins) = Default::default();
        } else if self.calendar.refit_before(end) > self.seen_end {
            self.caches.forget_old(end, &self.calendar);
            self.margins.forget_before(end, &self.calendar);
        }
        window.clone_into(&mut self.seen);
        self.seen_end = end;
        Ok(())
    }
}

impl Forecast {
    fn push(&mut self, value: f64, [below, above]: [f64; 2]) {
        self.values.push(value);
        self.error_below.push(below);
        self.error_above.push(above);
    }
}

/// The chosen model's forecast. If the history is too short for it, a simpler model's forecast and the reason.
fn best_available(predictor: &Predictor, lead: usize) -> (Model, f64, Option<&'static str>) {
    let origin = predictor.past.values.len();
    let (chosen, excuse) = match predictor.setup.settings.method {
        _ if predictor.setup.supplied.is_some() => (Model::Supplied, NOT_SUPPLIED),
        Method::Yesterday => (Model::Yesterday, TOO_SHORT),
        Method::LastWeek => (Model::LastWeek, TOO_SHORT),
        Method::Regression => (Model::Regression, TOO_SHORT),
        Method::Lstm => (Model::Lstm, TOO_SHORT),
        Method::Auto | Method::Noisy | Method::Exact => (Model::Blend, TOO_SHORT),
    };
    let chain = [(chosen, None), (Model::Blend, Some(excuse)), (Model::LastValue, Some(UNDER_A_DAY))];
    (chain.into_iter())
        .find_map(|(model, fallback)| Some((model, predictor.predict(model, origin, lead)?, fallback)))
        .unwrap_or((Model::LastValue, 0.0, Some(NO_HISTORY)))
}
