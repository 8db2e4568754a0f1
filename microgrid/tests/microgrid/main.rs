//! Devices against optima worked out by hand.

mod balance;
mod battery;
mod ev;
mod generator;
mod heat;
mod inverter;
mod load;
mod outage;
mod plant;
mod wear;
mod weather;

use std::time::{Duration, Instant};

use mmgsim_microgrid::{DeviceOutcome, Inputs, LocalProblem, Microgrid, Moment, Outage, Series, State, Window};
use mmgsim_solver::{Limits, solve};

fn microgrid(devices: &str) -> Microgrid {
    toml::from_str(&format!("name = 'site'\nbus = 1\n{devices}")).unwrap()
}

/// The simulated outcomes, by step and device, of the best plan when exchange is worth `prices`; and their cost.
fn trade(site: &Microgrid, series: &Series, prices: &[f64], states: Vec<State>) -> (Vec<Vec<DeviceOutcome>>, f64) {
    let (steps, cost, planned_cost) = trade_through(site, series, prices, states, &[]);
    assert!((cost - planned_cost).abs() < 0.01, "the plant cost {cost}, the plan {planned_cost}");
    (steps, cost)
}

/// Trades from the first state, with no series.
fn trade_at(site: &Microgrid, prices: &[f64]) -> (Vec<Vec<DeviceOutcome>>, f64) {
    assert_eq!(site.validate(), []);
    trade(site, &Series::new(), prices, site.initial_states())
}

/// Trades through outages, of which the plan knows the announced ones. Also returns the cost that it expected.
fn trade_through(
    site: &Microgrid,
    series: &Series,
    prices: &[f64],
    mut states: Vec<State>,
    outages: &[Outage],
) -> (Vec<Vec<DeviceOutcome>>, f64, f64) {
    let known: Vec<Outage> = outages.iter().filter(|outage| outage.planned).cloned().collect();
    let mut problem =
        LocalProblem::new(site, &states, &Window { outages: &known, ..Window::new(series, prices.len(), 1.0, 1e3) });
    for ([p_kw, _], price) in problem.exchange.clone().into_iter().zip(prices) {
        problem.model.columns[p_kw].cost -= price;
    }
    let limits =
        Limits { gap: 1e-7, gap_base: None, nodes: 100_000, deadline: Instant::now() + Duration::from_secs(60) };
    let planned = solve(&problem.model, limits).unwrap().point;
    let (mut steps, mut cost) = (Vec::new(), 0.0);
    for (step, set_points) in problem.set_points(&planned.values).iter().enumerate() {
        let outcomes = site.simulate(
            set_points,
            &Moment { outages, is_last: step + 1 == prices.len(), ..Moment::new(Inputs { series, step }, 1.0) },
            &states,
        );
        states = outcomes.iter().map(|outcome| outcome.state.clone()).collect();
        cost += outcomes.iter().map(|outcome| outcome.cost - prices[step] * outcome.power.p_kw).sum::<f64>();
        steps.push(outcomes);
    }
    (steps, cost, planned.cost)
}

fn series(name: &str, values: &[f64]) -> Series {
    Series::from([(name.to_owned(), values.to_vec())])
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

#[track_caller]
fn assert_each(steps: &[Vec<DeviceOutcome>], device: usize, read: fn(&DeviceOutcome) -> f64, expected: &[f64]) {
    let found: Vec<f64> = steps.iter().map(|outcomes| read(&outcomes[device])).collect();
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02), "{found:?} against {expected:?}");
}

#[track_caller]
fn assert_powers(steps: &[Vec<DeviceOutcome>], device: usize, expected_kw: &[f64]) {
    assert_each(steps, device, |outcome| outcome.power.p_kw, expected_kw);
}

/// 100 kWh and 100 kW with no losses, half full.
const IDEAL_BATTERY: &str = "[[battery]]\nname = 'store'\nkwh = 100\ncharge_kw = 100\ndischarge_kw = 100\n\
    charge_efficiency = 1\ndischarge_efficiency = 1\nsoc_min = 0\nsoc_max = 1\nsoc_initial = 0.5\n";

const BATTERY: &str = "[[battery]]\nname = 'store'\nkwh = 100\ncharge_kw = 50\ndischarge_kw = 50\n\
    charge_efficiency = 0.8\ndischarge_efficiency = 0.5\nsoc_min = 0.1\nsoc_max = 0.9\nsoc_initial = 0.5\n";
