use mmgsim_microgrid::{DeviceOutcome, Microgrid, Outage, Series, Subject};

use crate::generator::ENGINE;
use crate::{IDEAL_BATTERY, assert_each, assert_near, assert_powers, microgrid, trade_through};

const SHOP: &str = "[[load]]\nname = 'shop'\nkw = 80\ncritical_share = 0.75\n";

fn through(site: &Microgrid, prices: &[f64], subjects: &[Subject], planned: bool) -> (Vec<Vec<DeviceOutcome>>, f64) {
    let outages: Vec<Outage> = subjects.iter().map(|&subject| Outage { subject, steps: 1..2, planned }).collect();
    let (steps, cost, planned_cost) = trade_through(site, &Series::new(), prices, site.initial_states(), &outages);
    if planned {
        assert_near(cost, planned_cost, 0.01);
    }
    (steps, cost)
}

#[test]
fn a_failure_cuts_across_ramps_and_minimum_times() {
    let rules = "cost_per_kw2h = 0\ninitial_kw = 100\nramp_kw_per_hour = 10\nmin_up_hours = 9\nmin_down_hours = 9";
    let (steps, _) = through(&microgrid(&format!("{ENGINE}{rules}")), &[1.0; 4], &[Subject::Device(0)], true);
    assert_powers(&steps, 0, &[100.0, 0.0, 40.0, 50.0]);
}

#[test]
fn a_battery_fills_for_an_announced_island_and_falls_short_of_a_sudden_one() {
    let site = microgrid(&format!("grid_forming = 'store'\n{SHOP}{IDEAL_BATTERY}wear_cost = 0.01"));
    let (steps, _) = through(&site, &[0.11, 0.1, 0.1], &[Subject::Connection], true);
    assert_powers(&steps, 1, &[-30.0, 80.0, -50.0]);
    let (steps, _) = through(&site, &[0.1; 3], &[Subject::Connection], false);
    assert_powers(&steps, 0, &[-80.0, -50.0, -80.0]);
    assert_each(&steps, 0, |outcome| outcome.critical_shed_kw, &[0.0, 10.0, 0.0]);
    assert_near(steps[1][0].cost, 20.0 * 10.0 + 10.0 * 100.0, 0.5);
}

#[test]
fn a_sudden_island_starts_its_former_and_sheds_the_cheapest_load_for_reactive_power() {
    // 30 kvar carry 40 kW of motors, whatever the kW to spare.
    let motors = "[[load]]\nname = 'motors'\nkw = 60\npower_factor = 0.8\nshed_cost = 1\n";
    let lights = "[[load]]\nname = 'lights'\nkw = 20\n";
    let engine = format!("{ENGINE}cost_per_kw2h = 0\nmax_kvar = 30\nramp_kw_per_hour = 1");
    let site = microgrid(&format!("grid_forming = 'engine'\n{lights}{motors}{engine}"));
    let (steps, _) = through(&site, &[0.1; 2], &[Subject::Connection], false);
    assert_powers(&steps, 1, &[-60.0, -40.0]);
    assert_powers(&steps, 2, &[0.0, 60.0]);
}

#[test]
fn an_island_without_its_former_is_dark() {
    let site = microgrid(&format!("grid_forming = 'store'\n{SHOP}[[pv]]\nname = 'roof'\nkw = 200\n{IDEAL_BATTERY}"));
    for planned in [true, false] {
        let (steps, _) = through(&site, &[0.1; 2], &[Subject::Connection, Subject::Device(2)], planned);
        assert_each(&steps, 0, |outcome| outcome.shed_kw, &[0.0, 80.0]);
        assert_powers(&steps, 1, &[200.0, 0.0]);
    }
}
