//! Things that fail and are repaired at random, after exponential times.

use std::ops::Range;

use mmgsim_network::{Former, Topology};
use mmgsim_scenarios::{Rates, Study};
use rand::Rng;

/// What fails. Microgrids are named by their place in the study.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Part {
    Grid,
    Connection(usize),
    Device(usize, String),
}

pub(crate) struct Component {
    pub part: Part,
    pub name: String,
    pub rates: Rates,
}

/// A component, by its place in the list, and steps that begin with it under repair.
pub(crate) type Failure = (usize, Range<usize>);

/// Everything in the study that can fail.
pub(crate) fn components(study: &Study) -> Vec<Component> {
    let table = &study.reliability;
    let grid = table.grid.map(|rates| Component { part: Part::Grid, name: "upstream grid".into(), rates });
    let units = table.unit.iter().filter_map(|unit| {
        let site = study.agents.iter().position(|agent| agent.settings.microgrid.name == unit.microgrid)?;
        let part = unit.device.clone().map_or(Part::Connection(site), |device| Part::Device(site, device));
        let name = format!("{}.{}", unit.microgrid, unit.device.as_deref().unwrap_or("connection"));
        Some(Component { part, name, rates: unit.rates })
    });
    grid.into_iter().chain(units).collect()
}

/// How the feeder is switched while some `components` are down. Of the `formers`, only those in service can hold it.
pub(crate) fn topology(
    study: &Study,
    components: &[Component],
    formers: &[Former],
    is_down: impl Fn(usize) -> bool,
) -> Topology {
    let is_out =
        |part: &Part| (0..components.len()).any(|component| components[component].part == *part && is_down(component));
    let is_in_service = |former: &&Former| !needed_by(study, former).iter().any(is_out);
    Topology {
        is_grid_lost: is_out(&Part::Grid),
        formers: formers.iter().filter(is_in_service).cloned().collect(),
        ..Topology::default()
    }
}

/// What a former needs in order to hold the feeder: its microgrid's connection, and its grid-forming unit.
pub(crate) fn needed_by(study: &Study, former: &Former) -> Vec<Part> {
    let unit = study.agents[former.microgrid].settings.microgrid.grid_forming.clone();
    [Part::Connection(former.microgrid)]
        .into_iter()
        .chain(unit.map(|unit| Part::Device(former.microgrid, unit)))
        .collect()
}

/// A run of steps, taken at a random time in the components' lives.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    pub steps: usize,
    pub step_hours: f64,
}

impl Stretch {
    /// The chance that a component is under repair at some time in it.
    pub(crate) fn failure_probability(self, rates: Rates) -> f64 {
        let hours = self.steps as f64 * self.step_hours;
        rates.unavailability() - (1.0 - rates.unavailability()) * (-hours / rates.mttf_hours).exp_m1()
    }

    /// Draws the failures of the components from `first` on.
    pub(crate) fn draw(self, components: &[Component], first: usize, random: &mut impl Rng) -> Vec<Failure> {
        let mut failures = Vec::new();
        for (index, component) in components.iter().enumerate().skip(first) {
            let quantile = random.random();
            self.add_failures(&mut failures, (index, component.rates), quantile, random);
        }
        failures
    }

    /// Draws failures, given that `first` is the first component in the list to have one.
    pub(crate) fn draw_failing(self, components: &[Component], first: usize, random: &mut impl Rng) -> Vec<Failure> {
        let (mut failures, rates) = (self.draw(components, first + 1, random), components[first].rates);
        let quantile = random.random::<f64>() * self.failure_probability(rates);
        self.add_failures(&mut failures, (first, rates), quantile, random);
        failures
    }

    /// `quantile` fixes the time of the first failure; the lowest ones begin under repair.
    fn add_failures(self, failures: &mut Vec<Failure>, of: (usize, Rates), quantile: f64, random: &mut impl Rng) {
        let (index, rates) = of;
        let wait = |mean_hours: f64, quantile: f64| -mean_hours * (-quantile).ln_1p();
        let step_after = |hours: f64| ((hours / self.step_hours).ceil() as usize).min(self.steps);
        let down = rates.unavailability();
        let mut hours = wait(rates.mttf_hours, (quantile - down).max(0.0) / (1.0 - down));
        while step_after(hours) < self.steps {
            let first = step_after(hours);
            hours += wait(rates.mttr_hours, random.random());
            failures.extend(Some((index, first..step_after(hours))).filter(|(_, steps)| !steps.is_empty()));
            hours += wait(rates.mttf_hours, random.random());
        }
    }
}
