//! Seeded scenarios: a day's demand and prices, the sun and wind of a day near it, and failures.
//!
//! Failures are rare, so days with one are drawn apart, equally often for each component, and weighted by their
//! true probability.

use mmgsim_microgrid::{Microgrid, Size};
use mmgsim_scenarios::Uncertainty;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::choice::{Choice, build, largest};
use super::days::reduce;
use super::linking::{Midnight, Turn};
use super::year::{Period, Year};
use crate::failures::{Part, Stretch};
use crate::reliability::site::Site;

pub(super) struct Draws<'a> {
    year: &'a Year<'a>,
    settings: Uncertainty,
    stretch: Stretch,
    random: ChaCha8Rng,
}

impl<'a> Draws<'a> {
    pub(super) fn new(year: &'a Year<'a>, settings: Uncertainty, seed: u64) -> Self {
        let stretch = Stretch { steps: year.day_steps, step_hours: year.step_hours };
        Self { year, settings, stretch, random: ChaCha8Rng::seed_from_u64(seed) }
    }

    fn with_other_weather(&mut self, day: usize, role: &'static str) -> Period {
        let (year, reach) = (self.year, self.settings.weather_days);
        let weather_day = self.random.random_range(day.saturating_sub(reach)..=(day + reach).min(year.days - 1));
        Period { weather_step: weather_day * year.day_steps, ..year.day(day, role) }
    }

    /// The chance that nothing fails in a day.
    pub(super) fn sound_probability(&self) -> f64 {
        self.year.components.iter().map(|part| 1.0 - self.stretch.failure_probability(part.rates)).product()
    }

    /// Draws spread evenly over `days`, which together weigh as much as those.
    pub(super) fn sound_days(&mut self, days: &[usize]) -> Vec<Period> {
        let draws = self.settings.draws;
        let weight = self.year.day_weight * days.len() as f64 / draws as f64;
        let draw = |draw: usize| {
            let day = days[draw * days.len() / draws];
            let midnight = Midnight::Linked(vec![Turn { day, days: days.len() as f64 / draws as f64 }]);
            Period { weight, midnight, ..self.with_other_weather(day, "typical") }
        };
        (0..draws).map(draw).collect()
    }

    /// The days with failures that are kept.
    pub(super) fn failure_days(&mut self, choices: &[Choice]) -> Vec<Period> {
        let (year, mut pool) = (self.year, Vec::new());
        let draws = (self.settings.draws / year.components.len().max(1)).max(1);
        let mut sound_so_far = year.day_weight * year.days as f64;
        for (first, component) in year.components.iter().enumerate() {
            let weight = sound_so_far * self.stretch.failure_probability(component.rates);
            sound_so_far -= weight;
            for _ in 0..draws {
                let failures = self.stretch.draw_failing(&year.components, first, &mut self.random);
                let day = self.random.random_range(0..year.days);
                // A short failure can fall between the starts of two steps.
                let day = self.with_other_weather(day, if failures.is_empty() { "typical" } else { "failure" });
                // A rare day sets no month's usual peak.
                pool.push(Period {
                    weight: weight / draws as f64,
                    months: Vec::new(),
                    failures,
                    midnight: Midnight::Pinned,
                    ..day
                });
            }
        }
        let designs = [build(year, choices, &vec![Size::default(); choices.len()]), largest(year, choices)];
        let sites = designs.each_ref().map(|microgrids| Site::all(year.study, microgrids, &year.components));
        let each_site = || sites.iter().flatten().zip(designs.iter().flatten());
        let features = |period| {
            let of_sites = each_site().flat_map(|(site, microgrid)| money_at_stake(year, period, site, microgrid));
            of_sites.chain([own_bill(year, period)]).collect()
        };
        reduce(&pool, &pool.iter().map(features).collect::<Vec<_>>(), self.settings.failure_days)
    }
}

/// The running total over a period of what a microgrid buys, what its failed sources would have given, and what it
/// lacks. Measured in money, a rare blackout is far from a common, harmless failure.
fn money_at_stake(year: &Year, period: &Period, site: &Site, microgrid: &Microgrid) -> Vec<f64> {
    let (shed_cost, mut total) = (microgrid.min_shed_cost(false).unwrap_or_default(), 0.0);
    let step = |(offset, step): (usize, usize)| {
        let down = || period.failures.iter().filter(|failure| failure.1.contains(&offset)).map(|failure| failure.0);
        let is_down = |component: usize| down().any(|other| other == component);
        let has_grid = down().all(|component| year.components[component].part != Part::Grid);
        let import_kw = if has_grid { -site.reach_kw(step, is_down)[0] } else { 0.0 };
        let short_kw = site.load_kw[step] - site.supply_kw(period.weather_step + offset, is_down);
        total += year.price(step).import * (short_kw + site.firm_kw()) + shed_cost * (short_kw - import_kw).max(0.0);
        total
    };
    period.steps.clone().enumerate().map(step).collect()
}

/// What the feeder's own load costs over a period.
fn own_bill(year: &Year, period: &Period) -> f64 {
    let own_kw = |step| year.conditions(step).own_kva.iter().map(|kva| kva.re).sum::<f64>();
    period.steps.clone().map(|step| -own_kw(step) * year.price(step).import).sum()
}
