use mmgsim_microgrid::{DeviceOutcome, Inputs, Moment, Series, SetPoint};

use crate::{IDEAL_BATTERY, assert_each, assert_near, assert_powers, microgrid, series, trade, trade_at};

const SITE: &str = "[[fuel]]\nname = 'gas'\nprice = 0.04\n[[heat_load]]\nname = 'rooms'\nkw = 100\n";
/// Its heat costs 0.05.
const BOILER: &str = "[[boiler]]\nname = 'boiler'\nmax_kw = 300\nfuel = 'gas'\nefficiency = 0.8\n";
/// Each kWh of power costs 0.1, and brings 1.25 kWh of heat.
const CHP: &str =
    "[[chp]]\nname = 'engine'\nmin_kw = 50\nmax_kw = 200\nfuel = 'gas'\nefficiency = 0.4\nheat_efficiency = 0.5\n";
const DUMP: &str = "[[heat_dump]]\nname = 'cooler'\nkw = 1000\n";

fn heat_kw(outcome: &DeviceOutcome) -> f64 {
    outcome.heat_kw
}

#[test]
fn chp_runs_for_heat_above_its_net_cost_and_for_power_only_with_a_dump() {
    // Its power costs 0.1 − 1.25 · 0.05 = 0.0375 while the heat is used.
    let prices = [0.03, 0.05, 0.2];
    let (steps, cost) = trade_at(&microgrid(&format!("{SITE}{CHP}{BOILER}")), &prices);
    assert_powers(&steps, 1, &[0.0, 80.0, 80.0]);
    assert_each(&steps, 2, heat_kw, &[100.0, 0.0, 0.0]);
    assert_near(cost, 5.0 + (8.0 - 4.0) + (8.0 - 16.0), 1e-3);
    let (steps, _) = trade_at(&microgrid(&format!("{SITE}{CHP}{BOILER}{DUMP}")), &prices);
    assert_powers(&steps, 1, &[0.0, 80.0, 200.0]);
    assert_each(&steps, 3, heat_kw, &[0.0, 0.0, -150.0]);
}

#[test]
fn a_heat_pump_beats_the_boiler_while_its_cop_covers_the_price() {
    // Power at 0.16 needs a COP above 3.2.
    let pump = "[[heat_pump]]\nname = 'pump'\nmax_kw = 70\ncop = [[-10, 2], [10, 4]]\ntemperature = 'air'\n";
    let site = microgrid(&format!("{SITE}{pump}{BOILER}"));
    let (steps, cost) = trade(&site, &series("air", &[0.0, 5.0]), &[0.16; 2], site.initial_states());
    assert_powers(&steps, 1, &[0.0, -20.0]);
    assert_near(cost, 5.0 + 3.2 + 1.5, 1e-3);
}

#[test]
fn a_store_carries_cheap_heat_forward_less_its_standing_loss() {
    let tank = IDEAL_BATTERY.replace("battery", "heat_store").replace("soc_initial = 0.5", "soc_initial = 0");
    let site = microgrid(&format!("{}{tank}loss_per_hour = 0.2\n{BOILER}", SITE.replace("0.04", "'gas'")));
    let (steps, cost) = trade(&site, &series("gas", &[0.04, 0.08]), &[0.0; 2], site.initial_states());
    assert_each(&steps, 1, heat_kw, &[-100.0, 80.0]);
    assert_near(cost, 200.0 * 0.05 + 20.0 * 0.1, 1e-3);
}

#[test]
fn a_boiler_burns_by_its_datasheet_and_what_it_cannot_give_is_unserved() {
    let boiler = BOILER.replace("300", "80\nmin_kw = 20").replace("0.8", "[[20, 0.5], [80, 0.8]]");
    let site = microgrid(&format!("{SITE}profile = 'heat'\nshed_cost = 2\n{boiler}"));
    let (steps, _) = trade(&site, &series("heat", &[0.5, 1.0, 0.1]), &[0.0; 3], site.initial_states());
    assert_each(&steps, 1, |outcome| outcome.fuel_kw, &[70.0, 100.0, 0.0]);
    assert_each(&steps, 0, |outcome| outcome.unserved_heat_kw, &[0.0, 20.0, 10.0]);
}

#[test]
fn thermostats_take_up_a_forecast_error() {
    let site = microgrid(&format!("{SITE}profile = 'heat'\n{CHP}{BOILER}"));
    let mut planned = vec![SetPoint::default(); 3];
    (planned[1].power.p_kw, planned[1].on) = (80.0, true);
    let at = |share: f64| {
        let series = series("heat", &[share]);
        site.simulate(&planned, &Moment::new(Inputs { series: &series, step: 0 }, 1.0), &site.initial_states())
    };
    let steps = [at(1.3), at(0.75), at(0.4)];
    assert_each(&steps, 2, heat_kw, &[30.0, 0.0, 0.0]);
    assert_powers(&steps, 1, &[80.0, 60.0, 50.0]);
    assert_each(&steps, 1, |outcome| outcome.vented_kw, &[0.0, 0.0, 22.5]);
}

/// Sigalo (2022): 361, 522 and 710 kW of gas at 0.0198 for half, three-quarter and full load.
#[test]
fn the_factory_engine_has_its_published_costs_and_heat() {
    let engine = format!(
        "[[fuel]]\nname = 'gas'\nprice = 0.0198\n{DUMP}[[chp]]\nname = 'engine'\nmin_kw = 125\nmax_kw = 250\nfuel = 'gas'\n\
         heat_to_power = 1.332\nefficiency = [[125, {}], [187.5, {}], [250, {}]]\nmust_run = true",
        125.0 / 361.0,
        187.5 / 522.0,
        250.0 / 710.0
    );
    let site = microgrid(&engine);
    let (steps, _) = trade(&site, &Series::new(), &[0.0, 0.055, 1.0], site.initial_states());
    assert_each(&steps, 0, heat_kw, &[166.5, 249.75, 333.0]);
    steps.iter().zip([7.15, 10.34, 14.06]).for_each(|(step, cost)| assert_near(step[0].cost, cost, 0.005));
}

#[test]
fn missing_fuels_and_efficiencies_in_per_cent_are_named() {
    let keys = |devices: String| {
        microgrid(&devices).validate().into_iter().map(|validation_error| validation_error.key).collect::<Vec<_>>()
    };
    assert_eq!(keys(format!("{SITE}{}", BOILER.replace("'gas'", "'oil'"))), ["boiler.0.fuel"]);
    assert_eq!(keys(format!("{SITE}{}", CHP.replace("0.4", "[[50, 35], [200, 40]]"))), ["chp.0.efficiency"]);
    assert_eq!(keys(format!("{SITE}{}", CHP.replace("0.5", "[[200, 0.4], [50, 0.5]]"))), ["chp.0.heat_efficiency"]);
}
