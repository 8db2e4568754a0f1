//! Sequential Monte Carlo: the study's steps in order, again and again, with seeded failures.
//!
//! Batteries serve reliability alone: they fill from any spare supply, and give only what would otherwise be lost.

use std::ops::Range;

use mmgsim_microgrid::State;
use mmgsim_network::SectionKind;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;

use super::site::{Battery, Site};
use super::supply::Group;
use super::{LOST_KW, System};
use crate::failures::Failure;

/// The standard errors on each side of a 95 % interval.
const STANDARD_ERRORS: f64 = 1.96;

/// A mean over the samples.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of its 95 % confidence interval.
    pub margin: f64,
}

impl Estimate {
    /// Whether its whole interval is above `limit`.
    pub fn is_above(self, limit: f64) -> bool {
        self.mean - self.margin > limit
    }
}

/// Yearly losses of load, as sampled.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Sampled {
    /// The time in which some load is not served.
    pub lole_hours: Estimate,
    /// The energy not served.
    pub eens_kwh: Estimate,
    /// How often a loss begins.
    pub events: Estimate,
    /// The samples that had a loss. With few, the intervals are not to be trusted.
    pub samples_with_loss: usize,
}

/// The losses of one sample.
#[derive(Clone, Copy, Default)]
struct Losses {
    hours: f64,
    kwh: f64,
    events: f64,
    is_losing: bool,
}

impl Losses {
    fn add(&mut self, lost_kw: f64, step_hours: f64) {
        let was_losing = std::mem::replace(&mut self.is_losing, lost_kw > LOST_KW);
        if self.is_losing {
            self.hours += step_hours;
            self.kwh += lost_kw * step_hours;
            self.events += f64::from(!was_losing);
        }
    }
}

/// The losses without storage, and with it. Every system sees the same failures for the same seed.
pub(super) fn sample(system: &System, samples: usize, seed: u64, on_sample: &(dyn Fn() + Sync)) -> [Sampled; 2] {
    let draw = |sample: usize| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(sample as u64);
        let failures = system.stretch.draw(system.components, 0, &mut random);
        // A loss that is under way at the start did not begin in this sample.
        let before = step_before(system, &failures, &mut random);
        let start = before.map(|losses| Losses { is_losing: losses.is_losing, ..Losses::default() });
        go_through(system, 0..system.stretch.steps, &failures, start)
    };
    let sampled: Vec<[Losses; 2]> = (0..samples).into_par_iter().map(draw).inspect(|_| on_sample()).collect();
    [0, 1].map(|case| {
        let estimate = |read: fn(&Losses) -> f64| {
            let values = || sampled.iter().map(|sampled| read(&sampled[case]) * system.spans_a_year());
            let mean = values().sum::<f64>() / samples as f64;
            let variance = values().map(|value| (value - mean).powi(2)).sum::<f64>() / (samples.max(2) - 1) as f64;
            Estimate { mean, margin: STANDARD_ERRORS * (variance / samples as f64).sqrt() }
        };
        Sampled {
            lole_hours: estimate(|losses| losses.hours),
            eens_kwh: estimate(|losses| losses.kwh),
            events: estimate(|losses| losses.events),
            samples_with_loss: sampled.iter().filter(|sampled| sampled[case].hours > 0.0).count(),
        }
    })
}

/// The losses in the step before a sample's first. The series repeat, so it has the values of their last step.
///
/// A component's failures look the same run backwards, so its state then is drawn from its state at the start.
fn step_before(system: &System, failures: &[Failure], random: &mut impl Rng) -> [Losses; 2] {
    let last_step = system.stretch.steps - 1..system.stretch.steps;
    let mut down_before = Vec::new();
    for (index, component) in system.components.iter().enumerate() {
        let rates = component.rates;
        let starts_down = failures.iter().any(|(failed, steps)| *failed == index && steps.start == 0);
        let memory = (-system.stretch.step_hours * (1.0 / rates.mttf_hours + 1.0 / rates.mttr_hours)).exp();
        let chance = memory * f64::from(starts_down) + (1.0 - memory) * rates.unavailability();
        if random.random::<f64>() < chance {
            down_before.push((index, last_step.clone()));
        }
    }
    go_through(system, last_step, &down_before, Default::default())
}

/// One microgrid's state within a step.
struct Balance {
    stores: Vec<State>,
    /// Its surplus while its batteries charge all they can, stand idle, and give all they can.
    surplus_kw: [f64; 3],
    /// As much of each as its connection carries.
    sent_kw: [f64; 3],
}

/// Adds the losses of `steps` to `sampled`. The batteries begin as the study has them.
fn go_through(system: &System, steps: Range<usize>, failures: &[Failure], mut sampled: [Losses; 2]) -> [Losses; 2] {
    // Each is a step, whether the component is down from then, and the component. The next is the last.
    let changes = failures.iter().flat_map(|(index, steps)| [(steps.start, true, *index), (steps.end, false, *index)]);
    let mut changes: Vec<_> = changes.collect();
    changes.sort_unstable_by(|a, b| b.cmp(a));
    let stores = |site: &Site| site.batteries.iter().map(|(battery, _)| battery.store.initial_state()).collect();
    let balance = |site| Balance { stores: stores(site), surplus_kw: [0.0; 3], sent_kw: [0.0; 3] };
    let mut balances: Vec<Balance> = system.sites.iter().map(balance).collect();
    let mut down = vec![false; system.components.len()];
    for step in steps {
        while let Some((_, is_down, component)) = changes.pop_if(|change| change.0 == step) {
            down[component] = is_down;
        }
        let mut lost_kw = [0.0; 2];
        for group in system.supply.groups_while(|component| down[component]) {
            let of_group = balance_group(system, group, step, &down, &mut balances);
            lost_kw = [lost_kw[0] + of_group[0], lost_kw[1] + of_group[1]];
        }
        sampled.iter_mut().zip(lost_kw).for_each(|(losses, kw)| losses.add(kw, system.stretch.step_hours));
    }
    sampled
}

/// Takes the microgrids of one section through a step. Returns the load that they lose without storage, and with it.
fn balance_group(system: &System, group: &Group, step: usize, down: &[bool], balances: &mut [Balance]) -> [f64; 2] {
    let (is_down, hours) = (|component: usize| down[component], system.stretch.step_hours);
    let (mut pool_kw, mut lost_kw) = ([0.0; 3], [0.0; 3]);
    for &place in &group.sites {
        let (site, balance) = (&system.sites[place], &mut balances[place]);
        let [min_kw, max_kw] = if group.kind == SectionKind::Dead { [0.0; 2] } else { site.reach_kw(step, is_down) };
        balance.surplus_kw = [site.supply_kw(step, is_down) - site.load_kw[step]; 3];
        for ((battery, component), state) in site.batteries.iter().zip(&balance.stores) {
            if !component.is_some_and(is_down) {
                balance.surplus_kw[0] += output_kw(battery, f64::NEG_INFINITY, state, hours);
                balance.surplus_kw[2] += output_kw(battery, f64::INFINITY, state, hours);
            }
        }
        for (level, surplus_kw) in balance.surplus_kw.into_iter().enumerate() {
            balance.sent_kw[level] = surplus_kw.clamp(min_kw, max_kw);
            pool_kw[level] += balance.sent_kw[level];
            lost_kw[level] += (min_kw - surplus_kw).max(0.0);
        }
    }
    if group.kind == SectionKind::Grid {
        pool_kw = [0.0; 3];
    }
    // All batteries go the same share of the way to the next level, as far as the pool needs.
    let level = usize::from(pool_kw[1] < 0.0);
    let share = if pool_kw[level] < 0.0 { (pool_kw[level] / (pool_kw[level] - pool_kw[level + 1])).abs() } else { 0.0 };
    for &place in &group.sites {
        let Balance { stores, surplus_kw, sent_kw } = &mut balances[place];
        let mut wanted_kw = sent_kw[level] + share.min(1.0) * (sent_kw[level + 1] - sent_kw[level]) - surplus_kw[1];
        for ((battery, component), state) in system.sites[place].batteries.iter().zip(stores) {
            let given_kw =
                if component.is_some_and(is_down) { 0.0 } else { output_kw(battery, wanted_kw, state, hours) };
            state.energy_kwh = battery.store.energy_after_kwh(given_kw, state, hours);
            wanted_kw -= given_kw;
        }
    }
    [1, 2].map(|level| lost_kw[level] + (-pool_kw[level]).max(0.0))
}

fn output_kw(battery: &Battery, wanted_kw: f64, state: &State, step_hours: f64) -> f64 {
    battery.store.reachable_kw(wanted_kw.clamp(-battery.max_kw, battery.max_kw), state, step_hours)
}
