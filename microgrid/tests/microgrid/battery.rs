use mmgsim_microgrid::Series;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{BATTERY, IDEAL_BATTERY, assert_near, assert_powers, microgrid, trade, trade_at, trade_through};

#[test]
fn it_trades_through_both_efficiencies_and_ends_as_full_as_it_began() {
    // 50 kWh drawn stores 40, which delivers 20.
    let site = microgrid(&format!("{BATTERY}wear_cost = 0.1"));
    let (steps, cost) = trade(&site, &Series::new(), &[0.1, 1.0], site.initial_states());
    assert_powers(&steps, 0, &[-50.0, 20.0]);
    assert!((cost - (5.0 - 20.0 + 2.0)).abs() < 1e-3);
}

#[test]
fn it_does_not_burn_energy_by_charging_and_discharging_at_once() {
    // Full, and paid to draw: it must first deliver 20 to make room for the 50.
    let site = microgrid(&BATTERY.replace("soc_initial = 0.5", "soc_initial = 0.9"));
    let (steps, _) = trade(&site, &Series::new(), &[-1.0, -1.0], site.initial_states());
    assert_powers(&steps, 0, &[20.0, -50.0]);
}

#[test]
fn contradictory_charge_limits_are_named() {
    let validate = microgrid(&BATTERY.replace("soc_min = 0.1", "soc_min = 0.95")).validate();
    assert_eq!(validate.len(), 1);
    assert_eq!(validate[0].key, "battery.0.soc_min");
}

#[test]
fn self_discharge_takes_its_share_each_hour() {
    // 45 kWh are left to top up to 100, and 90 of those to sell down to 50.
    let site = microgrid(&format!("{IDEAL_BATTERY}loss_per_hour = 0.1"));
    assert_powers(&trade_at(&site, &[0.1, 1.0]).0, 0, &[-55.0, 40.0]);
}

#[test]
fn quadratic_wear_stops_it_where_the_margin_is_used_up() {
    // 0.3 · P − (0.2 + 0.3) · P² / 100 is greatest at 30 kW.
    let site = microgrid(&format!("{IDEAL_BATTERY}quadratic_charge_cost = 0.2\nquadratic_discharge_cost = 0.3"));
    let (steps, cost) = trade_at(&site, &[0.1, 0.4]);
    assert_powers(&steps, 0, &[-30.0, 30.0]);
    assert_near(cost, -4.5, 1e-3);
}

/// The cheapest path of an ideal battery that moves 50 kWh a step, over all paths with few enough switches.
fn enumerate(prices: &[f64], max_switches: usize, switch_cost: f64) -> f64 {
    let path_cost = |code: usize| {
        let moves: Vec<i32> = (0..prices.len() as u32).map(|step| (code / 3usize.pow(step) % 3) as i32 - 1).collect();
        let levels: Vec<i32> = (1..=moves.len()).map(|steps| 1 + moves[..steps].iter().sum::<i32>()).collect();
        let active: Vec<&i32> = moves.iter().filter(|step| **step != 0).collect();
        let switches = active.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let is_allowed = levels.iter().all(|level| (0..=2).contains(level)) && levels[levels.len() - 1] >= 1;
        let bill: f64 = moves.iter().zip(prices).map(|(step, price)| 50.0 * f64::from(*step) * price).sum();
        (is_allowed && switches <= max_switches).then_some(bill + switch_cost * switches as f64)
    };
    (0..3usize.pow(prices.len() as u32)).filter_map(path_cost).fold(f64::INFINITY, f64::min)
}

#[test]
fn switch_costs_and_caps_match_enumeration() {
    let mut random = ChaCha8Rng::seed_from_u64(8);
    for _ in 0..15 {
        let prices: Vec<f64> = (0..7).map(|_| random.random_range(0.0..0.5)).collect();
        let (most, cost) = (random.random_range(0..5), [0.0, 3.0][random.random_range(0..2)]);
        let battery = IDEAL_BATTERY.replace("_kw = 100", "_kw = 50");
        let site = microgrid(&format!("{battery}max_switches_per_day = {most}\nswitch_cost = {cost}"));
        assert_near(trade_at(&site, &prices).1, enumerate(&prices, most, cost), 2e-3);
    }
}

#[test]
fn the_days_switches_carry_into_the_next_plan() {
    let site = microgrid(&format!("{IDEAL_BATTERY}max_switches_per_day = 2"));
    let (first, _) = trade_at(&site, &[0.1, 1.0, 0.1]);
    assert_powers(&first, 0, &[-50.0, 100.0, -50.0]);
    let (second, ..) = trade_through(&site, &Series::new(), &[1.0, 0.1], vec![first[2][0].state.clone()], &[]);
    assert_powers(&second, 0, &[0.0, 0.0]);
}
