//! A microgrid's past days, as what its batteries and generators would have had to deal with.

use mmgsim_microgrid::{Inputs, Microgrid, Moment, Policy, Series, Situation};
use mmgsim_opf::Price;
use mmgsim_scenarios::Measurements;

/// One step of a past day, or the mean of several.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sample {
    /// Load less PV and wind: what the controller observes.
    pub net_load_kw: f64,
    /// What was left to supply after the devices that are not learnt had followed their rules.
    pub demand_kw: f64,
    /// The PV and wind that could have been curtailed.
    pub renewable_kw: f64,
}

impl Sample {
    pub(crate) fn mean(samples: &[Self]) -> Self {
        let mean = |read: fn(&Self) -> f64| samples.iter().map(read).sum::<f64>() / samples.len() as f64;
        Self {
            net_load_kw: mean(|sample| sample.net_load_kw),
            demand_kw: mean(|sample| sample.demand_kw),
            renewable_kw: mean(|sample| sample.renewable_kw),
        }
    }
}

/// The measured columns over each of the `most` whole days before the study's step `before`, latest first.
pub(crate) fn past_days(data: &Measurements, before: usize, day_steps: usize, most: usize) -> Vec<Series> {
    let day = |days_ago: usize| -> Option<Series> {
        let columns = data.measured.iter().map(|(name, column)| {
            let first = (column.history.len() + before).checked_sub(days_ago * day_steps)?;
            let measured = column.history.iter().chain(&column.values[..before]);
            let values: Vec<f64> = measured.skip(first).take(day_steps).copied().collect();
            values.iter().all(|value| value.is_finite()).then(|| (name.clone(), values))
        });
        columns.collect()
    };
    (1..=most).filter_map(day).collect()
}

/// Lives a past day again at `prices`, without the batteries and the generators that can be switched.
pub(crate) fn samples(microgrid: &Microgrid, series: &Series, prices: &[Price], step_hours: f64) -> Vec<Sample> {
    let mut rest = Microgrid { import_limit_kw: None, export_limit_kw: None, tariff: None, ..microgrid.clone() };
    rest.battery.clear();
    rest.generator.retain(|unit| unit.commitment.must_run);
    let mut states = rest.initial_states();
    let sample = |(step, price): (usize, &Price)| {
        let (inputs, hours_after) = (Inputs { series, step }, (prices.len() - step - 1) as f64 * step_hours);
        let situation = Situation::new(Policy::SelfConsumption, price.import, &[], hours_after);
        let outcomes = rest.follow_rules(situation, &Moment::new(inputs, step_hours), &states);
        states = outcomes.iter().map(|outcome| outcome.state).collect();
        let renewables = rest.roles().zip(&outcomes).filter(|(role, _)| role.is_renewable());
        Sample {
            net_load_kw: -microgrid.natural_power(inputs).p_kw,
            demand_kw: -outcomes.iter().map(|outcome| outcome.power.p_kw).sum::<f64>(),
            renewable_kw: renewables.map(|(_, outcome)| outcome.power.p_kw).sum(),
        }
    };
    prices.iter().enumerate().map(sample).collect()
}
