//! Representative days: a few extreme ones that stand for themselves, and typical ones that stand for the rest.

use std::collections::BTreeSet;

use mmgsim_microgrid::{Inputs, Microgrid, Role};
use mmgsim_network::{Complex64, Quantity};
use mmgsim_opf::{Injections, Taps};
use rayon::prelude::*;
use serde::Serialize;

use super::choice::{Choice, largest};
use super::draws::Draws;
use super::linking::Midnight;
use super::year::{Period, Year};
use crate::YEAR_HOURS;
use crate::selection::fast_forward;

/// At most one day in so many is an extreme one.
const DAYS_PER_EXTREME: usize = 4;
/// A voltage this near its limit makes a day extreme.
const NEAR_PU: f64 = 0.01;
/// What makes a day extreme, most telling first.
const STRAINS: [&str; 4] = ["lowest voltage", "highest voltage", "highest demand", "highest heat demand"];
const DEMAND: usize = 2;

/// A day that the sizes were chosen for.
#[derive(Clone, Debug, Serialize)]
pub struct Day {
    /// When it starts.
    pub start: String,
    /// The start of the day whose sun and wind it has.
    pub weather_start: String,
    /// How many times a year it comes.
    pub weight: f64,
    /// Why it was chosen.
    pub role: &'static str,
    /// What fails, each with the hours from the day's start to its failure and to its repair.
    pub failures: Vec<(String, [f64; 2])>,
}

impl Day {
    pub(super) fn new(year: &Year, period: &Period) -> Self {
        let label = |step: usize| year.study.coordinator.grid.label(step as i64);
        let failures = period.failures.iter().map(|(component, steps)| {
            let hours = [steps.start, steps.end].map(|step| step as f64 * year.step_hours);
            (year.components[*component].name.clone(), hours)
        });
        let (start, weather_start) = (label(period.steps.start), label(period.weather_step));
        Self { start, weather_start, weight: period.weight, role: period.role, failures: failures.collect() }
    }
}

/// A mean over the whole study, beside that over the weighted days.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs)]
pub struct Fit {
    pub quantity: String,
    pub of_study: f64,
    pub of_days: f64,
}

pub(super) fn choose(year: &Year, choices: &[Choice], seed: u64) -> Vec<Period> {
    let strains = strains(year, &largest(year, choices));
    let worst_day = |kind: usize, steps: &mut dyn Iterator<Item = usize>| {
        let strained = steps.filter(|&step| strains.get(step).is_some_and(|strain| strain[kind] > 0.0));
        strained.max_by(|&a, &b| strains[a][kind].total_cmp(&strains[b][kind])).map(|step| step / year.day_steps)
    };
    let mut extremes: Vec<(usize, &str)> = Vec::new();
    let mut add = |day: Option<usize>, role, most: usize| {
        let is_new = |day: &usize| extremes.len() < most.min(year.days - 1) && extremes.iter().all(|old| old.0 != *day);
        extremes.extend(day.filter(is_new).map(|day| (day, role)));
        extremes.len()
    };
    let mut counted = 0;
    for (kind, role) in STRAINS.into_iter().enumerate() {
        counted = add(worst_day(kind, &mut (0..strains.len())), role, year.sizing.days / DAYS_PER_EXTREME);
    }
    // No typical day sets a month's peak, so a demand charge takes a further day for each month.
    for (steps, _) in year.months.iter().filter(|_| year.study.coordinator.data.peak_terms.demand_charge > 0.0) {
        add(
            worst_day(DEMAND, &mut steps.clone().filter(|&step| year.peak_tariff.charges(step))),
            "month's peak",
            usize::MAX,
        );
    }
    let ordinary: Vec<usize> = (0..year.days).filter(|day| extremes.iter().all(|extreme| extreme.0 != *day)).collect();
    let mut draws = year.sizing.uncertainty.map(|settings| Draws::new(year, settings, seed));
    let pool = match &mut draws {
        Some(draws) => draws.sound_days(&ordinary),
        None => ordinary.iter().map(|&day| year.day(day, "typical")).collect(),
    };
    let mut periods = reduce(&pool, &shapes(year, &pool), year.sizing.days - counted);
    periods.extend(extremes.into_iter().map(|(day, role)| year.day(day, role)));
    periods.sort_by_key(|period| period.steps.start);
    if let Some(mut draws) = draws {
        let sound_share = draws.sound_probability();
        periods.iter_mut().for_each(|period| period.weight *= sound_share);
        periods.extend(draws.failure_days(choices));
    }
    periods.retain(|period| period.weight > 0.0);
    periods
}

/// Keeps `count` of a pool. Each takes the weight, the months and the turns of those that it stands for.
pub(super) fn reduce(pool: &[Period], features: &[Vec<f64>], count: usize) -> Vec<Period> {
    let weights: Vec<f64> = pool.iter().map(|period| period.weight).collect();
    let kept = fast_forward(features, &weights, count).into_iter().map(|kept| {
        let months: BTreeSet<usize> = kept.members.iter().flat_map(|&member| &pool[member].months).copied().collect();
        let midnight = Midnight::of_all(kept.members.iter().map(|&member| &pool[member].midnight));
        Period { weight: kept.probability, months: Vec::from_iter(months), midnight, ..pool[kept.index].clone() }
    });
    kept.collect()
}

/// Every column and price over a period, with its name.
fn quantities<'a>(year: &'a Year, period: &Period) -> Vec<(&'a str, &'a [f64])> {
    let data = &year.study.coordinator.data;
    let prices = [("import price", &data.import_prices), ("export price", &data.export_prices)];
    let columns = year.truth.keys().map(|name| (name.as_str(), year.column(name, period)));
    let dated = year.deferrable_kw.iter().map(|(name, draws_kw)| (name.as_str(), draws_kw)).chain(prices);
    columns.chain(dated.map(|(name, values)| (name, &values[period.steps.clone()]))).collect()
}

fn whole_study(year: &Year) -> Period {
    Period { steps: 0..year.days * year.day_steps, ..year.day(0, "") }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Each period's quantities, each in its own standard deviations.
fn shapes(year: &Year, pool: &[Period]) -> Vec<Vec<f64>> {
    let spread = |(_, values): (&str, &[f64])| {
        let middle = mean(values);
        let deviation = mean(&values.iter().map(|value| (value - middle).powi(2)).collect::<Vec<_>>()).sqrt();
        deviation.max(1e-6 * middle.abs()).max(1e-12)
    };
    let spreads: Vec<f64> = quantities(year, &whole_study(year)).into_iter().map(spread).collect();
    let shape = |period| {
        let each = quantities(year, period).into_iter().zip(&spreads);
        each.flat_map(|((_, values), spread)| values.iter().map(move |value| value / spread)).collect()
    };
    pool.iter().map(shape).collect()
}

/// Each of [`STRAINS`] at each step, when nothing is controlled. It is above zero where it matters.
fn strains(year: &Year, microgrids: &[Microgrid]) -> Vec<[f64; 4]> {
    let [low_pu, high_pu] = year.feeder.network().band_pu;
    let deferrable_kw = |microgrid: &Microgrid| -> Vec<Vec<f64>> {
        microgrid
            .roles()
            .filter_map(Role::deferrable)
            .map(|demand| demand.natural_kw(year.days * year.day_steps))
            .collect()
    };
    let deferrable_kw: Vec<_> = microgrids.iter().map(deferrable_kw).collect();
    let strains = |step: usize| {
        let inputs = Inputs { series: &year.truth, step };
        let exchange_kva = |(microgrid, deferrable_kw): (&Microgrid, &Vec<Vec<f64>>)| {
            let power = microgrid.natural_power(inputs);
            Complex64::new(power.p_kw - deferrable_kw.iter().map(|draws_kw| draws_kw[step]).sum::<f64>(), power.q_kvar)
        };
        let pcc_kva: Vec<_> = microgrids.iter().zip(&deferrable_kw).map(exchange_kva).collect();
        let conditions = year.conditions(step);
        let (own_kva, network) = (&conditions.own_kva, &conditions.network);
        let demand_kw = -own_kva.iter().chain(&pcc_kva).map(|kva| kva.re).sum::<f64>();
        let [min_pu, max_pu] =
            match conditions.solve(&network.power_flow, Taps::Settling, Injections::new(own_kva, &pcc_kva), None) {
                Ok(state) => (network.gauges.all.iter())
                    .map(|own| state.value(Quantity::Gauge(own.gauge)))
                    .fold([f64::INFINITY, 0.0], |[least, most], v_pu| [least.min(v_pu), v_pu.max(most)]),
                Err(_) if demand_kw > 0.0 => [0.0, 0.0],
                Err(_) => [2.0, 2.0],
            };
        let heat_loads = microgrids.iter().flat_map(|microgrid| microgrid.demands(true));
        let heat_kw = heat_loads.map(|load| load.kw(inputs)).sum();
        [low_pu + NEAR_PU - min_pu, max_pu + NEAR_PU - high_pu, demand_kw, heat_kw]
    };
    whole_study(year).steps.into_par_iter().map(strains).collect()
}

/// How well `periods` keep the study's means, and the hours a year for which each component is down.
pub(super) fn fits(year: &Year, periods: &[Period]) -> Vec<Fit> {
    if periods.is_empty() {
        return Vec::new();
    }
    let yearly = |of_day: &dyn Fn(&Period) -> f64| periods.iter().map(|day| day.weight * of_day(day)).sum::<f64>();
    let of_series = quantities(year, &whole_study(year)).into_iter().enumerate().map(|(place, (name, values))| Fit {
        quantity: format!("mean of {name}"),
        of_study: mean(values),
        of_days: yearly(&|period| mean(quantities(year, period)[place].1)) / yearly(&|_| 1.0),
    });
    let drawn = year.components.iter().enumerate().filter(|_| year.sizing.uncertainty.is_some());
    let of_failures = drawn.map(|(index, component)| {
        let down_steps = |period: &Period| {
            period.failures.iter().filter(|failure| failure.0 == index).map(|failure| failure.1.len() as f64).sum()
        };
        Fit {
            quantity: format!("hours a year without {}", component.name),
            of_study: component.rates.unavailability() * YEAR_HOURS,
            of_days: yearly(&down_steps) * year.step_hours,
        }
    });
    of_series.chain(of_failures).collect()
}
