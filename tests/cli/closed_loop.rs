//! What a controller may know, and what that costs. Cases with known answers are in `tests/validation/`.

use crate::rig::*;
use crate::support::{Row, Scratch, assert_near, cell, number};

#[test]
fn no_decision_depends_on_what_has_not_been_measured_yet() {
    const CHANGE_STEP: usize = 4;
    let (calm, stormy) = (small_study(), small_study());
    stormy.write("series.csv", series(|row| if row < HISTORY_ROWS + CHANGE_STEP { 1.0 } else { 1.4 }));
    for control in ["central", "admm", "peer", "envelope", "independent"] {
        // The step in which the series change is still planned in ignorance, and so is a whole day planned ahead.
        for (foresight, blind_steps) in [("rolling", CHANGE_STEP + 1), ("day-ahead", 8), ("perfect", 0)] {
            // A plant keeps to its envelope by what it measures in the step itself, so it reacts at once.
            let reacts_at_once = control == "envelope";
            let blind_steps = if reacts_at_once { blind_steps.min(CHANGE_STEP) } else { blind_steps };
            let [calm, stormy] = [&calm, &stormy].map(|scratch| {
                // The school's engine then follows its net load, even under a control that ignores the feeder.
                let settings = "--set forecast.method=auto --set microgrid.school.load.0.kw=350";
                scratch.run("out", &format!("--control {control} --foresight {foresight} {settings}"));
                let mut rows = scratch.table("out/devices.csv");
                rows.retain(|row| ["battery", "generator"].contains(&row["kind"].as_str()));
                (rows, scratch.table("out/buses.csv"))
            });
            let decisions = |rows: &[Row], steps: usize| rows[..4 * steps].to_vec();
            assert_eq!(decisions(&calm.0, blind_steps), decisions(&stormy.0, blind_steps), "{control} {foresight}");
            // It does react once it can know, so the test can tell.
            assert_eq!(calm.0 == stormy.0, foresight == "day-ahead" && !reacts_at_once, "{control} {foresight}");
            assert_ne!(calm.1, stormy.1);
        }
    }
}

#[test]
fn rolling_with_exact_forecasts_and_a_full_horizon_costs_what_perfect_foresight_does() {
    let scratch = small_study();
    let settings =
        "--set time.steps=12 --set forecast.method=exact --set control.horizon_hours=24 --set control.nodes=200";
    let perfect = scratch.run("perfect", settings);
    assert!(!scratch.table("perfect/limits.csv").is_empty(), "no limit binds");
    for control in ["central", "admm"] {
        let rolling = scratch.run("out", &format!("{settings} --control {control} --foresight rolling"));
        assert_near(number(&rolling, "total_cost") / number(&perfect, "total_cost"), 1.0, 0.002);
        assert_eq!((number(&rolling, "plans"), number(&rolling, "voltage_violations")), (12.0, 0.0));
        assert!(number(&rolling, "stored_change_kwh") > -0.01);
    }
}

#[test]
fn margins_from_forecast_errors_keep_the_band_that_a_bare_plan_breaches() {
    let scratch = small_study();
    let [bare, careful] = [0.5, 0.99].map(|confidence| {
        scratch.run("out", &format!("--foresight rolling --set time.steps=24 --set control.confidence={confidence}"))
    });
    assert!(number(&bare, "voltage_violations") > 0.0);
    assert!(number(&careful, "voltage_violations") < number(&bare, "voltage_violations") / 2.0);
    assert!(column(&scratch.table("out/limits.csv"), "margin").iter().all(|margin| *margin > 0.0));
}

#[test]
fn more_sun_than_forecast_is_curtailed_only_as_far_as_the_band_needs() {
    let scratch = Scratch::with_example("summer");
    // In June the heat column is next to nothing, so as a forecast of PV it foresees no sun.
    let noon = "--foresight day-ahead --set time.start=2016-06-23T10:00:00 --set time.steps=4 \
                --set forecast_columns.pv_a=heat --set forecast_columns.pv_b=heat";
    let unguarded = scratch.run("unguarded", &format!("{noon} --set control.confidence=0.5"));
    assert!(number(&unguarded, "v_max_pu") > 1.055);
    for control in ["central", "admm", "peer"] {
        let guarded = scratch.run(control, &format!("{noon} --control {control}"));
        assert!(number(&guarded, "v_max_pu") < 1.0501, "{control}: {}", guarded["v_max_pu"]);
        let exchanges = scratch.table(&format!("{control}/microgrids.csv"));
        assert!(
            exchanges.iter().any(|row| cell(row, "p_kw") > cell(row, "planned_kw") + 50.0),
            "{control} let no surplus pass"
        );
    }
}
