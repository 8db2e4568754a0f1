use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Policy, Power, Series, SetPoint, Situation};

use crate::{BATTERY, assert_powers, microgrid, trade};

const SITE: &str = "[[load]]\nname = 'shop'\nkw = 30\npower_factor = 0.6\n[[pv]]\nname = 'roof'\nkw = 100\n";

fn asking(p_kw: f64) -> SetPoint {
    SetPoint { power: Power { p_kw, q_kvar: 0.0 }, on: true, capped: true, ..SetPoint::default() }
}

fn moment(series: &Series) -> Moment<'_> {
    Moment::new(Inputs { series, step: 0 }, 1.0)
}

fn step(site: &Microgrid, set_points: &[SetPoint]) -> Vec<DeviceOutcome> {
    site.simulate(set_points, &moment(&Series::new()), &site.initial_states())
}

#[track_caller]
fn assert_step(outcomes: &[DeviceOutcome], expected_kw: &[f64]) {
    expected_kw.iter().enumerate().for_each(|(device, kw)| assert_powers(&[outcomes.to_vec()], device, &[*kw]));
}

#[test]
fn set_points_cannot_beat_physics() {
    let outcomes = step(&microgrid(&format!("{SITE}{BATTERY}")), &[asking(-15.0), asking(500.0), asking(50.0)]);
    // Only 40 kWh lie above the floor, and half of that is delivered.
    assert_step(&outcomes, &[-15.0, 100.0, 20.0]);
    assert!((outcomes[0].power.q_kvar + 20.0).abs() < 1e-9);
    assert!((outcomes[0].cost - 150.0).abs() < 1e-9);
}

#[test]
fn the_local_loop_stops_export_with_the_battery_and_then_curtails() {
    let free = vec![SetPoint::default(); 3];
    assert_step(&step(&microgrid(&format!("export_limit_kw = 0\n{SITE}{BATTERY}")), &free), &[-30.0, 100.0, 0.0]);
    let looped = microgrid(&format!("export_limit_kw = 0\nlocal_loop = true\n{SITE}{BATTERY}"));
    assert_step(&step(&looped, &free), &[-30.0, 80.0, -50.0]);
}

#[test]
fn a_plan_sheds_what_the_connection_cannot_carry() {
    let site = microgrid("import_limit_kw = 20\n[[load]]\nname = 'shop'\nkw = 30\nshed_cost = 3");
    let (steps, cost) = trade(&site, &Series::new(), &[0.5], site.initial_states());
    assert_powers(&steps, 0, &[-20.0]);
    assert!((cost - 40.0).abs() < 1e-3);
}

#[test]
fn rules_fill_when_cheap_wait_in_between_and_deliver_when_dear() {
    let site = microgrid(&format!("[[load]]\nname = 'shop'\nkw = 15\n{BATTERY}"));
    let under = |policy, price| {
        let situation = Situation::new(policy, price, &[0.1, 1.0], 10.0);
        site.follow_rules(situation, &moment(&Series::new()), &site.initial_states())
    };
    assert_step(&under(Policy::Tariff, 0.1), &[-15.0, -50.0]);
    assert_step(&under(Policy::Tariff, 0.5), &[-15.0, 0.0]);
    assert_step(&under(Policy::Tariff, 1.0), &[-15.0, 15.0]);
    assert_step(&under(Policy::SelfConsumption, 0.1), &[-15.0, 15.0]);
}
