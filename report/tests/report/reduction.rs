//! Long and wide runs are reduced, and keep their extremes.

use mmgsim_results::Control;
use mmgsim_results::tables::ForecastRow;
use serde_json::json;

use crate::support::{Fake, Report, numbers, time};

#[test]
fn a_short_run_is_shown_whole_with_devices_summed_by_kind() {
    let data = Report::of([Fake::new(Control::Central, 24, 4, 1)]).data;
    assert_eq!(data["periods"].as_array().unwrap().len(), 1);
    let period = &data["periods"][0];
    assert_eq!((&period["stride"], numbers(&period["snapshots"]).len()), (&json!(1), 24));
    let load = &period["runs"][0]["microgrids"][0]["kinds"][1];
    assert_eq!((&load["name"], &load["gives_kw"]), (&json!("load"), &json!(null)));
    assert_eq!(numbers(&load["takes_kw"]["mean"]), [-100.0; 24]);
}

#[test]
fn one_bad_hour_in_a_year_shows_in_the_envelope_the_diagram_and_the_close_up() {
    let mut run = Fake::new(Control::Central, 8784, 3, 0);
    run.dip = Some((5003, 1, 0.8765));
    let data = Report::of([run]).data;
    let (year, days) = (&data["periods"][0], &data["periods"][1]);
    assert_eq!((&year["stride"], &year["tightest"]), (&json!(6), &json!(5003)));
    assert_eq!(year["runs"][0]["substation"]["v_min_pu"]["min"][5003 / 6], 0.8765);
    let snapshot = numbers(&year["snapshots"]).iter().position(|&step| step == 5003.0).unwrap();
    assert_eq!(year["runs"][0]["snapshots"]["v_pu"][snapshot][1], 0.8765);
    assert_eq!(year["runs"][0]["snapshots"]["lowest_pu"][1], 0.8765);
    assert_eq!((&days["first"], &days["steps"], &days["stride"]), (&json!(207 * 24), &json!(72), &json!(1)));
    assert_eq!(days["runs"][0]["substation"]["v_min_pu"]["mean"][5003 - 207 * 24], 0.8765);
}

#[test]
fn the_map_of_a_long_run_holds_the_step_that_a_breach_leads_to() {
    let mut run = Fake::new(Control::Central, 2400, 3, 0);
    // The daily wave is at rest at noon, so nothing else would choose this step.
    run.overload(1212, "1-2", 5.0, 0.0);
    let report = Report::of([run]);
    assert!(report.html.contains(r#"data-element="1-2" data-step="1212""#));
    assert!(numbers(&report.data["periods"][0]["snapshots"]).contains(&1212.0));
}

#[test]
fn forecasts_that_arrive_after_the_run_reach_the_close_up() {
    let mut run = Fake::new(Control::Admm, 720, 2, 1);
    for (owner, step) in ["", "site 0"].into_iter().flat_map(|owner| (0..720).map(move |step| (owner, step))) {
        let (forecast, actual) = ((step as f64).into(), 0.0.into());
        run.rows.push(ForecastRow {
            time: time(step),
            microgrid: owner.into(),
            series: "sun".into(),
            forecast,
            actual,
        });
    }
    let data = Report::of([run]).data;
    let forecasts = &data["periods"][1]["runs"][0]["microgrids"][0]["forecasts"];
    assert_eq!(numbers(&forecasts[0]["forecast"]["mean"]), (0..72).map(f64::from).collect::<Vec<_>>());
}

/// Leaves its folders in `target/tmp/large`, to be looked at.
#[test]
#[ignore = "writes and reads several million rows"]
fn the_largest_comparisons_stay_under_15_mb() {
    for (name, steps, buses, microgrids) in [("year", 8784, 33, 12), ("wide", 168, 1200, 128)] {
        let parent = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("large").join(name);
        let controls = [Control::Central, Control::Admm, Control::Independent, Control::Rule];
        let runs = controls.map(|control| Fake::new(control, steps, buses, microgrids).write(&parent));
        mmgsim_report::write_comparison(&parent, &runs).unwrap();
        assert!(Report::read(&parent).html.len() < 15_000_000);
    }
}
