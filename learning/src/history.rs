//! A microgrid's past days, as the demand that its batteries and generators would have had to meet.

use mmgsim_microgrid::{Inputs, Microgrid, Moment, Policy, Series, Situation, State};
use mmgsim_opf::Price;
use mmgsim_runtime::Observed;
use mmgsim_simulator::{LocalPlants, Regulators, simulate_step, stiff_bus};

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

/// A whole day that has been measured.
pub(crate) struct PastDay {
    /// Counted from the study's start.
    pub first_step: i64,
    pub series: Series,
}

/// The measured columns over each of the `max_days` whole days before the study's step `before`, latest first.
pub(crate) fn past_days(observed: &Observed, before: usize, day_steps: usize, max_days: usize) -> Vec<PastDay> {
    let day = |days_ago: usize| {
        let columns = observed.measured.iter().map(|(&name, &[history, so_far])| {
            let first = (history.len() + before).checked_sub(days_ago * day_steps)?;
            let measured = history.iter().chain(&so_far[..before]);
            let values: Vec<f64> = measured.skip(first).take(day_steps).copied().collect();
            values.iter().all(|value| value.is_finite()).then(|| (name.to_owned(), values))
        });
        Some(PastDay {
            first_step: before as i64 - (days_ago * day_steps) as i64,
            series: columns.collect::<Option<_>>()?,
        })
    };
    (1..=max_days).filter_map(day).collect()
}

/// Simulates a past day again at `prices`, without the batteries and the generators that can be switched.
pub(crate) fn samples(microgrid: &Microgrid, day: &PastDay, prices: &[Price], step_hours: f64) -> Vec<Sample> {
    const NO_LINES: &str = "a feeder with no lines always has a solution";
    let (series, excerpt) = (&day.series, microgrid.excerpt(day.first_step..day.first_step + prices.len() as i64));
    let mut rest = Microgrid { import_limit_kw: None, export_limit_kw: None, tariff: None, ..excerpt };
    rest.battery.clear();
    rest.generator.retain(|unit| unit.commitment.must_run);
    let by_rule = |_, moment: &Moment, states: &[State]| {
        let step = moment.inputs.step;
        let hours_after = (prices.len() - step - 1) as f64 * step_hours;
        let situation = Situation::new(Policy::SelfConsumption, prices[step].import, &[], hours_after);
        rest.follow_rules(situation, moment, states)
    };
    let first = Moment::new(Inputs { series, step: 0 }, step_hours);
    let mut plants = LocalPlants::new(std::slice::from_ref(&rest), first, by_rule);
    // The learner knows nothing of the feeder, and so nothing of the voltages of past days.
    plants.sees_voltage = false;
    let feeder = stiff_bus(prices[0]).expect(NO_LINES);
    let sample = |step: usize| {
        plants.moment.inputs.step = step;
        let simulated = simulate_step(&feeder, &[], Regulators::default(), &mut plants).expect(NO_LINES);
        let renewables = rest.roles().zip(&plants.outcomes[0]).filter(|(role, _)| role.is_renewable());
        Sample {
            net_load_kw: -microgrid.natural_power(plants.moment.inputs).p_kw,
            demand_kw: -simulated.readings[0].exchange_kva.re,
            renewable_kw: renewables.map(|(_, outcome)| outcome.power.p_kw).sum(),
        }
    };
    (0..prices.len()).map(sample).collect()
}
