//! The user's own forecasts, from a table by time of issue and lead.

use std::fmt::Write;

use crate::rig::{all_succeed, assert_says, column, small_study, start_coordinator, start_others};
use crate::support::Scratch;

const SERIES: &str = "time,use\n2024-03-13T00:00,1\n2024-03-13T01:00,1\n2024-03-13T02:00,1\n2024-03-13T03:00,1\n";
/// An issue of the evening before, one that comes within the second step, and a short one after that.
const ISSUES: &str = "issued,lead_hours,guess
2024-03-12 23:00,1,0.5
2024-03-12 23:00,2,0.6
2024-03-12 23:00,3,0.7
2024-03-12 23:00,4,0.8
2024-03-13 01:30,-0.5,1.1
2024-03-13 01:30,0.5,1.2
2024-03-13 01:30,1.5,1.3
2024-03-13 02:00,0,1.4
Total,,7.6
";

fn study(issues: &str, keys: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("feeder.toml", include_str!("../validation/by-hand/stiff.toml"));
    scratch.write("series.csv", SERIES);
    scratch.write("issues.csv", issues);
    let study = "format = 1
time = { start = 2024-03-13T00:00:00, step_minutes = 60, steps = 4, zone = 'Europe/Berlin' }
series = { file = 'series.csv' }
tariff = { import = 0.1, export = 0 }
feeder = { file = 'feeder.toml', v_min_pu = 0.9, v_max_pu = 1.1 }
control = { confidence = 0.5 }
microgrid = [{ name = 'site', bus = 'end', load = [{ name = 'load', kw = 100, profile = 'use' }] }]
[[forecast_table]]
file = 'issues.csv'
columns = { use = 'guess' }
";
    scratch.write("study.toml", format!("{study}{keys}"));
    scratch
}

fn forecasts(scratch: &Scratch, foresight: &str) -> Vec<f64> {
    scratch.run("out", &format!("--control independent --foresight {foresight}"));
    column(&scratch.table("out/forecasts.csv"), "forecast")
}

#[test]
fn each_plan_has_the_latest_issue_before_it_and_earlier_ones_fill_its_gaps() {
    let scratch = study(ISSUES, "");
    assert_eq!(forecasts(&scratch, "day-ahead"), [0.5, 0.6, 0.7, 0.8]);
    assert_eq!(forecasts(&scratch, "rolling"), [0.5, 0.6, 1.4, 1.3]);
    let summary = scratch.summary("out");
    assert_eq!(summary["warnings"], serde_json::json!([]));
    assert_says(&summary["provenance"]["inputs"].to_string(), &["issues.csv"]);
}

#[test]
fn tables_of_other_shapes_give_their_own_values() {
    let cases = [
        // In UTC, which is an hour behind, with each step the mean of two rows.
        (
            "Issue time (UTC);Valid time (UTC);guess\n12.03.2024 23:00;12.03.2024 23:00;0,2\n\
             12.03.2024 23:00;12.03.2024 23:30;0,4\n12.03.2024 23:00;13.03.2024 00:00;0,5\n\
             12.03.2024 23:00;13.03.2024 00:30;0,7\n",
            "",
            &[0.3, 0.6][..],
        ),
        ("init,lead (min),guess\n2024-03-13 00:00,0,0.2\n2024-03-13 00:00,120,0.4\n", "", &[0.2, 0.2, 0.4, 0.4]),
        (
            "made,h,site,guess\n2024-03-13 00:00,0,a,20\n2024-03-13 00:00,0,b,90\n2024-03-13 00:00,1,a,40\n",
            "issued = 'made'\nlead_hours = 'h'\nwhere = { site = 'a' }\nscale = { guess = 0.01 }\nrow_minutes = 180",
            &[0.2, 0.4, 0.4, 0.4],
        ),
    ];
    for (issues, keys, expected) in cases {
        assert_eq!(&forecasts(&study(issues, keys), "day-ahead")[..expected.len()], expected, "{issues}");
    }
}

#[test]
fn a_step_that_no_issue_has_is_forecast_by_the_default_method_and_that_is_said() {
    let scratch =
        study("issued,lead_hours,guess\n2024-03-13 00:00,0,0.5\n2024-03-13 00:00,1,\n2024-03-13 00:00,2,0.7\n", "");
    assert_eq!(forecasts(&scratch, "rolling"), [0.5, 1.0, 0.7, 1.0]);
    assert_says(&scratch.summary("out")["warnings"].to_string(), &["forecast: "]);
}

#[test]
fn a_faulty_table_is_refused_with_its_place_and_its_mend() {
    let row = "2024-03-13 00:00,0,0.5\n";
    for (issues, keys, words) in [
        (format!("issued,lead_hours,guess\n{row}{row}"), "", &["issues.csv:3", "same issue and lead as line 2"][..]),
        (format!("issued,lead,guess\n{row}"), "", &["\"lead\" has no unit", "lead_hours"]),
        (format!("when,lead_hours,guess\n{row}"), "", &["no column has the times of issue", "`issued`"]),
        (format!("issued,lead_hours,guess\n{row},1,0.5\n"), "", &["issues.csv:3", "no \"issued\""]),
        (format!("issued,lead_hours,guess\n{row}2024-03-13 00:00,1,high\n"), "", &["issues.csv:3", "high"]),
        ("issued,lead_hours,guess\n2024-03-13 00:00,1e12,0.5\n".into(), "", &["issues.csv:2", "400 days"]),
        ("issued,lead_hours,guess\n2023-03-13 00:00,0,0.5\n".into(), "", &["no issue", "2024-03-13T00:00"]),
        ("issued,lead_hours,guess\n2024-03-13 00:00,0,\n".into(), "", &["\"guess\" has no values"]),
        (ISSUES.into(), "[forecast_columns]\nuse = 'use'", &["also in [forecast_columns]"]),
    ] {
        assert_says(&study(&issues, keys).fail("check study.toml", 2), words);
    }
    let misnamed = study(ISSUES, "").fail("check study.toml --set forecast_table.0.columns={uses='guess'}", 2);
    assert_says(&misnamed, &["nothing follows the column \"uses\"", "\"use\""]);
}

#[test]
fn a_doubtful_unit_and_a_forecast_column_are_warned_of() {
    assert_says(&study(ISSUES, "scale = { guess = 100 }").succeed("check study.toml"), &["times as large", "`scale`"]);
    let checked = small_study().succeed("check study.toml --set forecast_columns.mill_use=farm_use");
    assert_says(&checked, &["sees the future", "[[forecast_table]]"]);
}

#[test]
fn bundles_carry_the_issues_to_their_own_parties_and_peers_get_the_feeders() {
    let (scratch, mut issues) =
        (small_study(), "issued,lead_hours,guess,short\n2024-03-04 06:00,0,0.4375,0.5\n".to_owned());
    (1..8).for_each(|lead| writeln!(issues, "2024-03-04 06:00,{lead},0.4375,").unwrap());
    scratch.write("issues.csv", issues);
    let table = "[[forecast_table]]\nfile = 'issues.csv'\ncolumns = { mill_use = 'guess', village_use = 'short' }\n";
    scratch.write("study.toml", scratch.read("study.toml") + table);
    scratch.succeed("split study.toml --out bundles");
    std::fs::remove_file(scratch.path("issues.csv")).unwrap();
    assert!(!scratch.read("bundles/farm/data.json").contains("0.4375"));

    let (coordinator, address) = start_coordinator(&scratch, "--control peer --foresight day-ahead");
    all_succeed(start_others(&scratch, "", &address, "").into_iter().chain([coordinator]));
    let mut rows = scratch.table("out/forecasts.csv");
    rows.retain(|row| row["series"] == "mill_use");
    assert_eq!(column(&rows, "forecast"), [0.4375; 8]);
    // Only the peers forecast the feeder's load, so only they can have found that its issue is short.
    assert_says(&scratch.summary("out")["warnings"].to_string(), &["has no value for some steps"]);
}
