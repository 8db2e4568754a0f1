//! Tap changers and switched capacitors in a study: fixed, under their own controls, and planned.

use crate::rig::relay::Relay;
use crate::rig::*;
use crate::support::{Scratch, assert_near, number};

/// A regulator of 1 % a step that loses nothing, then 5 Ω of line at 10 kV, and 1 MW times the profile.
/// A load of P MW at V pu needs V + 0.05 P / V at the regulator.
fn study(control: &str, loads: &[f64]) -> Scratch {
    let rows = loads.iter().enumerate().map(|(hour, load)| format!("2024-01-01T{hour:02}:00:00,{load}\n"));
    let microgrid = "[[microgrid]]\nname = 'site'\nbus = 'end'\ngenerator = [{ name = 'engine', min_kw = 0, max_kw = 500, \
        cost_per_hour = 0, cost_per_kwh = 1, cost_per_kw2h = 0 }]";
    let scratch = Scratch::with_site(
        60,
        &format!("time,load\n{}", rows.collect::<String>()),
        "tariff = { import = 0.1, export = 0.1 }\n",
    );
    let band = "v_min_pu = 0.95, v_max_pu = 1.05, load_profile = 'load', regulation = 'planned', move_cost = 1";
    scratch.write("study.toml", scratch.read("study.toml").replace("v_min_pu = 0.9, v_max_pu = 1.1", band) + microgrid);
    let feeder = format!(
        "format = 1\nsource = [{{ bus = 'grid', kv = 10 }}]\nline = [{{ from = 'bar', to = 'end', r_ohm = 5, x_ohm = 0 }}]\n\
         load = [{{ bus = 'end', kw = 1000 }}]\n[[transformer]]\nname = 'tap'\nfrom = 'grid'\nto = 'bar'\nkva = 1e5\n\
         from_kv = 10\nto_kv = 10\nimpedance_percent = 0.01\nload_loss_kw = 0\n\
         tap_changer = {{ side = 'to', steps = 8, step_percent = 1 {control} }}"
    );
    scratch.write("feeder.toml", feeder);
    scratch
}

fn steps(scratch: &Scratch, out: &str) -> Vec<f64> {
    column(&scratch.table(&format!("{out}/taps.csv")), "step")
}

fn engine_kw(scratch: &Scratch, out: &str) -> Vec<f64> {
    column(&rows_of(scratch, &format!("{out}/microgrids.csv"), "site"), "p_kw")
}

#[test]
fn a_plan_moves_the_taps_before_it_runs_an_engine_and_no_further_than_it_must() {
    // 1.8 MW need 1.0447 pu, so step 5. Exporting 0.7 MW reaches 1.05 pu from 1.0167, so allows step 1 at most.
    let scratch = study("", &[1.8, 1.8, -0.7, -0.7, 1.8]);
    for control in ["central", "admm"] {
        let summary = scratch.run(control, &format!("--control {control}"));
        assert_eq!(steps(&scratch, control), [5.0, 5.0, 1.0, 1.0, 5.0]);
        assert_eq!(["tap_operations", "voltage_violations"].map(|key| number(&summary, key)), [8.0, 0.0]);
        engine_kw(&scratch, control).iter().for_each(|kw| assert_near(*kw, 0.0, 1.0));
    }
    assert_eq!(column(&scratch.table("central/taps.csv"), "position"), [1.05, 1.05, 1.01, 1.01, 1.05]);
}

#[test]
fn fixed_taps_leave_the_band_to_the_microgrids() {
    // From 1 pu, the line carries 950 kW to 0.95 pu.
    let scratch = study("", &[1.2, 0.5]);
    let summary = scratch.run("out", "--set feeder.regulation=fixed");
    assert_eq!((steps(&scratch, "out"), number(&summary, "tap_operations")), (vec![0.0; 2], 0.0));
    assert_near(engine_kw(&scratch, "out")[0], 250.0, 0.5);
}

#[test]
fn an_engine_runs_in_place_of_a_dear_move() {
    // Each step carries 190 kW more, which from the engine cost 171 more than from the grid. Step 3 carries all 1,500.
    let scratch = study("", &[-0.7, -0.7, 1.5]);
    scratch.run("cheap", "--set feeder.move_cost=10");
    assert_eq!(steps(&scratch, "cheap"), [1.0, 1.0, 3.0]);
    scratch.run("dear", "--set feeder.move_cost=500");
    let last = steps(&scratch, "dear")[2];
    assert!(last < 3.0);
    assert_near(engine_kw(&scratch, "dear")[2], 1500.0 - 950.0 - 190.0 * last, 0.5);
}

/// It keeps its own bar between 1.014 and 1.046 pu.
const WIDE_BAND: &str = ", target_pu = 1.03, band_pu = 0.032";

#[test]
fn a_plan_allows_for_where_a_local_tap_really_stops() {
    // From step 0 it moves 70 % of three steps, and is content at step 2. That carries 1,330 kW, and step 3 would 1,520.
    let scratch = study(WIDE_BAND, &[1.5, 0.5]);
    let alone = scratch.run("alone", "--control independent");
    assert_eq!((steps(&scratch, "alone"), number(&alone, "voltage_violations")), (vec![2.0; 2], 1.0));
    assert_says(&alone["warnings"].to_string(), &["followed their own controls"]);
    for control in ["central", "admm", "peer"] {
        let summary = scratch.run(control, &format!("--control {control} --set feeder.regulation=local"));
        assert_eq!(number(&summary, "voltage_violations"), 0.0, "{control}");
        // The bottom of the regulator's band carries 1,216 kW.
        assert_near(engine_kw(&scratch, control)[0], 284.0, 1.0);
    }
}

/// The band runs from 1.025 to 1.065 pu, so the tap stays where it begins. Its middle would keep the limit of 1.05 pu.
#[test]
fn a_breach_that_only_a_real_tap_causes_gets_a_warning() {
    for (step, is_breached) in [(4, false), (6, true)] {
        let scratch = study(&format!(", step = {step}, target_pu = 1.045, band_pu = 0.04"), &[0.5]);
        let summary = scratch.run("out", "--set feeder.regulation=local");
        assert_near(number(&summary, "v_max_pu"), 1.0 + 0.01 * f64::from(step), 1e-4);
        assert_eq!(summary["warnings"].to_string().contains("real taps"), is_breached, "{}", summary["warnings"]);
    }
}

#[test]
fn positions_cross_plans_and_a_resume() {
    for regulation in ["local", "planned"] {
        let scratch = Scratch::with_example("unbalanced");
        let changes = "--set time.steps=14 --set control.horizon_hours=3 --set forecast.method=yesterday";
        scratch.succeed(&format!("split study.toml --out bundles {changes} --set feeder.regulation={regulation}"));
        let flags = "--control central --foresight rolling";
        let (coordinator, address) = start_coordinator(&scratch, flags);
        let relay = Relay::to(&address);
        relay.stall_after(scratch.path("out"), 10);
        let agents = ["works", "farm", "village"].map(|name| start_agent(&scratch, name, &relay.address, ""));
        relay.wait_for_stall();
        coordinator.kill();
        let (coordinator, address) = start_coordinator(&scratch, flags);
        relay.heal(&address);
        all_succeed(agents.into_iter().chain([coordinator]));

        let unbroken = scratch.run("unbroken", &format!("{flags} {changes} --set feeder.regulation={regulation}"));
        assert_eq!(scratch.read("out/taps.csv"), scratch.read("unbroken/taps.csv"));
        let by_step = steps(&scratch, "out");
        let moves: f64 = by_step.iter().zip(&by_step[3..]).map(|(before, after)| (after - before).abs()).sum();
        assert!(moves > 0.0);
        assert_eq!([&unbroken, &scratch.summary("out")].map(|run| number(run, "tap_operations")), [moves; 2]);
    }
}
