//! The vehicles that a plan may know of: those that have arrived, those of a daily pattern, and an estimate of the rest
//! from past arrivals.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Ev;
use super::stays::{INSTANT_HOURS, Stay, Vehicle, arriving};
use crate::prelude::*;

const DAY_HOURS: f64 = 24.0;
const WEEK_DAYS: f64 = 7.0;
/// The weeks of history to average: enough to smooth out single vehicles, and few enough to follow a growing depot.
const MAX_WEEKS: f64 = 4.0;

impl Ev {
    /// The vehicles that a plan is made for.
    pub(super) fn expected_vehicles(&self, scope: &Scope, state: &State) -> Vec<Vehicle> {
        let steps = scope.first_step..scope.first_step + scope.steps;
        let mut vehicles = self.timeline.vehicles(steps.clone(), state);
        if !scope.foresees_events {
            let span = self.timeline.span(steps);
            vehicles.retain(|Vehicle { stay, .. }| stay.is_scheduled || stay.arrival <= span.start + INSTANT_HOURS);
            vehicles.extend(self.mean_of(&self.precedents(&span)).into_iter().map(unknown));
        }
        vehicles
    }

    /// Scenarios for the arrivals within a span. Each repeats one of the last weeks or, with less than a week of
    /// history, one of the last days.
    fn precedents(&self, span: &Range<f64>) -> Vec<Vec<Stay>> {
        // Those that arrive just as the span begins are known.
        let now = span.start + 2.0 * INSTANT_HOURS;
        let days = self.timeline.first_session.map_or(0.0, |first| ((now - first) / DAY_HOURS).ceil().max(0.0));
        let (period_hours, count) = if days >= WEEK_DAYS {
            (WEEK_DAYS * DAY_HOURS, (days / WEEK_DAYS).min(MAX_WEEKS))
        } else {
            (DAY_HOURS, days)
        };
        let precedent = |periods_ago: usize| {
            let first = now - periods_ago as f64 * period_hours;
            let past = self.timeline.all[arriving(&self.timeline.all, first..first + period_hours)].iter();
            let again = |stay: &Stay| {
                let (stay, end) = (*stay, span.end);
                let repeats = (periods_ago..).map(move |periods| stay.delayed(periods as f64 * period_hours));
                repeats.take_while(move |stay| stay.arrival < end - INSTANT_HOURS)
            };
            past.filter(|stay| !stay.is_scheduled).flat_map(again).collect()
        };
        (1..=count as usize).map(precedent).collect()
    }

    /// The mean of the scenarios, with each stay weighted by its scenario's share. Stays that cover the same steps are
    /// merged, which keeps the plan small.
    fn mean_of(&self, precedents: &[Vec<Stay>]) -> Vec<Stay> {
        let (step_hours, mut alike) = (self.timeline.step_hours, BTreeMap::<_, Vec<Stay>>::new());
        for stay in precedents.iter().flatten().filter(|stay| stay.charge_kw > 0.0) {
            let steps =
                [(stay.arrival / step_hours).floor(), (stay.departure / step_hours).ceil()].map(|step| step as i64);
            alike.entry(steps).or_default().push(stay.times(1.0 / precedents.len() as f64));
        }
        let merged = |stays: Vec<Stay>| {
            let sum = |read: fn(&Stay) -> f64| stays.iter().map(read).sum::<f64>();
            let (charge_kw, full_kwh) = (sum(|stay| stay.charge_kw), sum(|stay| stay.full_kwh));
            Stay {
                arrival: sum(|stay| stay.arrival * stay.charge_kw) / charge_kw,
                departure: sum(|stay| stay.departure * stay.charge_kw) / charge_kw,
                charge_kw,
                discharge_kw: sum(|stay| stay.discharge_kw),
                spare_kwh: sum(|stay| stay.spare_kwh),
                due_kwh: full_kwh,
                full_kwh,
                ..Stay::default()
            }
        };
        alike.into_values().map(merged).collect()
    }

    /// See [`Deferrable::surprise_kw`]. Only uncontrolled vehicles can draw more than a plan allows. For them, it is
    /// the highest demand in any past scenario less the scenarios' mean.
    pub(super) fn draws_above_estimate_kw(&self, steps: Range<usize>) -> Option<Vec<f64>> {
        let precedents = self.precedents(&self.timeline.span(steps.clone()));
        if precedents.is_empty() || !self.is_uncontrolled() {
            return (!precedents.is_empty() || self.timeline.first_session.is_none()).then(Vec::new);
        }
        let draws = |stays: Vec<Stay>| {
            self.charge_at_once(&mut Vec::from_iter(stays.into_iter().map(unknown)), steps.clone(), |_| true)
        };
        let draws_kw: Vec<Vec<f64>> = precedents.into_iter().map(draws).collect();
        let above_kw = |step: usize| {
            let each_kw = || draws_kw.iter().map(|draws_kw| draws_kw[step]);
            each_kw().fold(0.0, f64::max) - each_kw().sum::<f64>() / draws_kw.len() as f64
        };
        Some((0..steps.len()).map(above_kw).collect())
    }
}

fn unknown(stay: Stay) -> Vehicle {
    Vehicle { part: None, stay, kwh: 0.0 }
}
