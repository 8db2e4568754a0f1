//! `mmgsim hosting`, against hand calculations on one line and against bisection in OpenDSS.

use std::path::Path;

use serde_json::Value;

use crate::support::{Scratch, assert_near, cell, number};

/// The line's voltage squared over its resistance: 11 kV and 5 ohms.
const LINE_KW: f64 = 24_200.0;
/// A plan keeps to the band itself. Anything else may pass it by the tolerance on breaches.
const PLANNED_PU: [f64; 2] = [0.95, 1.05];
const TOLERATED_PU: [f64; 2] = [0.9499, 1.0501];
const SITE: &str = "[[microgrid]]\nname = 'site'\nbus = 'end'\n";
const PV: &str = "pv = [{ name = 'pv', kw = 500, profile = 'sun' }]\n";

/// What the far end of that line injects when it is at `v_pu`, if the line has no reactance.
fn injected_kw(v_pu: f64) -> f64 {
    LINE_KW * v_pu * (v_pu - 1.0)
}

/// Two hours on that line. `more` is the rest of its table and of the feeder's file, and `tables` the rest of the study.
fn one_line(more: &str, tables: &str) -> Scratch {
    let scratch = Scratch::new();
    let head = "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\n[[line]]\nname = 'main'\nfrom = 'grid'\nto = 'end'\n";
    scratch.write("feeder.toml", format!("{head}r_ohm = 5\n{more}"));
    scratch.write("series.csv", "time,sun,load\n2024-01-01T00:00:00,0.5,1\n2024-01-01T01:00:00,1,0.5\n");
    let head = "format = 1\ntime = { start = 2024-01-01T00:00:00, step_minutes = 60, steps = 2 }\n\
        series = { file = 'series.csv' }\ntariff = { import = 0.2, export = 0.1 }\n\
        feeder = { file = 'feeder.toml', v_min_pu = 0.95, v_max_pu = 1.05, load_profile = 'load' }\n";
    scratch.write("study.toml", format!("{head}{tables}"));
    scratch
}

fn resistive_line(tables: &str) -> Scratch {
    one_line("x_ohm = 0\n", tables)
}

#[track_caller]
fn hosting(scratch: &Scratch, flags: &str) -> Value {
    serde_json::from_str(&scratch.succeed(&format!("hosting study.toml --json --agents thread {flags}"))).unwrap()
}

/// A capacity is never above the true one, and is short of it by at most the search's resolution.
#[track_caller]
fn assert_capacity(found: &Value, true_kw: f64, resolution: f64, [limit, element]: [&str; 2]) {
    let share = number(found, "kw") / true_kw;
    assert!((1.0 - resolution..=1.0002).contains(&share), "{found} should be just under {true_kw} kW");
    assert_eq!((&found["limit"], &found["element"]), (&limit.into(), &element.into()), "{found}");
}

#[track_caller]
fn assert_bus(found: &Value, true_kw: f64, binding: [&str; 2]) {
    assert_capacity(found, true_kw, 0.001, binding);
}

#[track_caller]
fn assert_device(found: &Value, true_kw: f64, ended_by: &str, binding: [&str; 2]) {
    assert_capacity(found, true_kw, 0.006, binding);
    assert_eq!(found["ended_by"], ended_by, "{found}");
}

#[test]
fn a_bus_takes_its_lightest_load_and_what_raises_it_to_the_top_of_the_band() {
    let found = hosting(&one_line("x_ohm = 0\n[[load]]\nbus = 'end'\nkw = 300\n", ""), "--bus all");
    assert_bus(&found["end"], injected_kw(TOLERATED_PU[1]) + 150.0, ["high-voltage", "end"]);
    assert_eq!(found["end"]["time"], "2024-01-01T01:00:00");
    assert_eq!((number(&found["grid"], "kw"), &found["grid"]["limit"]), (1e6, &Value::Null));
}

#[test]
fn a_bus_is_held_to_ratings_to_the_no_export_rule_and_to_what_the_line_can_carry_at_all() {
    let rated = one_line("x_ohm = 0\nrating_kva = 400\n[[load]]\nbus = 'end'\nkw = 300\n", "");
    assert_bus(&hosting(&rated, "--bus end")["end"], 400.4 + 150.0, ["rating", "main"]);
    let unexported = hosting(&rated, "--bus end --set tariff.no_export=true");
    assert_bus(&unexported["end"], 150.05, ["export", "substation"]);

    // At unity power factor, a line can send E² / 2(|Z| − R) at most.
    let weak = hosting(&one_line("x_ohm = 12\n", ""), "--bus end --set feeder.v_min_pu=0.5 --set feeder.v_max_pu=1.5");
    assert_bus(&weak["end"], 121_000.0 / (2.0 * (13.0 - 5.0)), ["collapse", "end"]);
}

#[test]
fn a_breach_that_is_already_there_may_deepen_only_as_far_as_is_not_worsening() {
    let scratch = resistive_line("");
    let found = hosting(&scratch, "--bus end --set feeder.source_pu=1.06");
    assert_bus(&found["end"], LINE_KW * 1.061 * 0.001, ["high-voltage", "end"]);
}

#[test]
fn microgrids_stay_on_the_feeder_and_use_up_its_room() {
    let found = hosting(&resistive_line(&format!("{SITE}{PV}")), "--bus end");
    assert_bus(&found["end"], injected_kw(TOLERATED_PU[1]) - 500.0, ["high-voltage", "end"]);
}

#[test]
fn every_bus_is_within_one_per_cent_of_bisection_in_opendss() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/hosting");
    let expected: Value = serde_json::from_str(include_str!("../hosting/expected.json")).unwrap();
    let time = |step: usize| format!("2024-01-01T{step:02}:00:00");
    let multipliers = expected["load_multipliers"].as_array().unwrap();
    let rows: String = multipliers.iter().enumerate().map(|(step, load)| format!("{},{load}\n", time(step))).collect();
    for case in expected["cases"].as_array().unwrap() {
        let (scratch, feeder) = (resistive_line(""), case["feeder"].as_str().unwrap());
        scratch.write("series.csv", format!("time,load\n{rows}"));
        scratch.write(feeder, std::fs::read(data.join(feeder)).unwrap());
        let (steps, regulation, band_pu) = (multipliers.len(), &case["regulation"], &case["band_pu"]);
        let flags = format!(
            "--bus all --set feeder.file={feeder} --set time.steps={steps} --set feeder.regulation={regulation} \
             --set feeder.v_min_pu={} --set feeder.v_max_pu={}",
            band_pu[0], band_pu[1]
        );
        let (found, buses) = (hosting(&scratch, &flags), case["buses"].as_object().unwrap());
        assert_eq!(found.as_object().unwrap().len(), buses.len());
        for (bus, peer) in buses {
            let (own, context) = (&found[bus], format!("{feeder}, {regulation}, {bus}: {} and {peer}", found[bus]));
            assert!((number(own, "kw") / number(peer, "kw") - 1.0).abs() < 0.01, "{context}");
            assert_eq!(own["limit"], peer["limit"], "{context}");
            assert_eq!(
                own["time"].as_str(),
                peer["step"].as_u64().map(|step| time(step as usize)).as_deref(),
                "{context}"
            );
            // A bus's phases can tie, and the two tools name them differently.
            let place = |entry: &Value| {
                let element = entry["element"].as_str()?;
                Some(if entry["limit"] == "rating" { element } else { element.split('.').next()? }.to_owned())
            };
            assert_eq!(place(own), place(peer), "{context}");
        }
    }
}

#[test]
fn pv_ends_at_a_breach_when_left_alone_and_at_its_curtailment_under_a_plan() {
    let scratch = resistive_line(&format!("{SITE}{PV}"));
    let found = hosting(&scratch, "--device site.pv --control independent,central --max-curtailment 10");
    assert_device(&found["independent"], injected_kw(TOLERATED_PU[1]), "breach", ["high-voltage", "end"]);
    // A plant of S kW has 1.5 S kWh, and loses S less the line's limit. That is a tenth where 0.85 S is the limit.
    assert_device(&found["central"], injected_kw(PLANNED_PU[1]) / 0.85, "curtailment", ["high-voltage", "end"]);
    assert_near(number(&found["central"], "curtailment_percent"), 9.8, 0.2);
    for control in ["independent", "central"] {
        assert_eq!(found[control]["time"], "2024-01-01T01:00:00");
        assert!(number(&found[control], "runs") <= 9.0, "{found}");
    }
}

#[test]
fn the_inverter_grows_with_the_plant() {
    let wind = "wind = [{ name = 'mill', kw = 100, kva = 104, profile = 'sun' }]\n";
    let found = hosting(&one_line("x_ohm = 5\n", &format!("{SITE}{wind}")), "--device site.mill --control central");
    // At full output it absorbs Q = kP. With R = X, and p = P / LINE_KW, (V² − (1 − k)p)² + ((1 + k)p)² = V².
    let (k, v2) = ((1.04_f64.powi(2) - 1.0).sqrt(), PLANNED_PU[1].powi(2));
    let (a, b) = (2.0 * (1.0 + k * k), v2 * (1.0 - k));
    let uncurtailed_kw = LINE_KW * (b - (b * b - a * (v2 * v2 - v2)).sqrt()) / a;
    // An inverter that stayed at 104 kVA would end the search at once, and one that gave no kvar at 1,300 kW.
    assert!(number(&found["central"], "kw") > uncurtailed_kw, "{found} should be over {uncurtailed_kw} kW");
    assert_eq!(found["central"]["limit"], "high-voltage");
}

#[test]
fn curtailing_a_neighbour_counts_as_curtailment() {
    let neighbour = "[[microgrid]]\nname = 'next'\nbus = 'end'\npv = [{ name = 'roof', kw = 600, profile = 'sun' }]\n";
    let scratch = resistive_line(&format!("{SITE}{PV}{neighbour}"));
    let found = hosting(&scratch, "--device site.pv --control central --max-curtailment 10");
    let room_kw = injected_kw(PLANNED_PU[1]) - 600.0;
    assert_device(&found["central"], room_kw / 0.85, "curtailment", ["high-voltage", "end"]);
}

#[test]
fn shedding_other_load_is_not_hosting() {
    let loads = "load = [{ name = 'new', kw = 2000 }, { name = 'old', kw = 400, shed_cost = 1 }]\n";
    let found = hosting(&resistive_line(&format!("{SITE}{loads}")), "--device site.new --control central");
    assert_device(&found["central"], -injected_kw(PLANNED_PU[0]) - 400.0, "shedding", ["low-voltage", "end"]);
}

#[test]
fn smart_charging_over_two_hours_fits_twice_the_chargers() {
    let cars = "ev = [{ name = 'cars', charge_kw = 10, daily = [{ arrival = '00:00', departure = '02:00', kwh = 10, vehicles = 50 }] }]\n";
    let scratch = resistive_line(&format!("{SITE}{cars}"));
    let smart = hosting(&scratch, "--device site.cars --control central");
    assert_device(&smart["central"], -2.0 * injected_kw(PLANNED_PU[0]), "curtailment", ["low-voltage", "end"]);
    let at_once = "--device site.cars --control independent --set microgrid.site.ev.0.charging=uncontrolled";
    assert_device(
        &hosting(&scratch, at_once)["independent"],
        -injected_kw(TOLERATED_PU[0]),
        "breach",
        ["low-voltage", "end"],
    );
}

#[test]
fn it_says_when_a_connection_limit_a_price_or_nothing_ends_the_search() {
    let scratch = resistive_line(&format!("{SITE}{PV}"));
    let flags = "--device site.pv --control independent --max-curtailment 0";
    let limited = hosting(&scratch, &format!("{flags} --set microgrid.site.export_limit_kw=300"));
    assert_device(&limited["independent"], 300.0, "curtailment", ["connection", "site"]);

    let unpaid = scratch.succeed(&format!("hosting study.toml {flags} --set tariff.export=-0.1"));
    assert!(unpaid.contains("No size fits") && unpaid.contains("No limit"), "{unpaid}");

    let free = &hosting(&scratch, &format!("{flags} --max-kw 800"))["independent"];
    assert_eq!((number(free, "kw"), &free["limit"], &free["ended_by"]), (800.0, &Value::Null, &"nothing-binds".into()));
}

#[test]
fn zero_may_not_fit_although_a_size_that_mends_the_breach_does() {
    let scratch = resistive_line(&format!("{SITE}{PV}load = [{{ name = 'works', kw = 1500 }}]\n"));
    let flags = "--device site.pv --control independent";
    // It takes 700 kW of PV to keep the band in the first hour, which is more than the study has.
    let found = hosting(&scratch, flags);
    assert_device(&found["independent"], injected_kw(TOLERATED_PU[1]) + 1500.0, "breach", ["high-voltage", "end"]);

    scratch.write("series.csv", scratch.read("series.csv").replace(",0.5,1", ",0,1"));
    let dark = &hosting(&scratch, flags)["independent"];
    assert_eq!((number(dark, "kw"), &dark["ended_by"]), (0.0, &"zero-does-not-fit".into()));
    assert_eq!(dark["limit"], "low-voltage");
}

#[test]
fn the_folder_gets_a_table_and_a_page_and_keeps_a_users_file() {
    let scratch = resistive_line(&format!("{SITE}{PV}"));
    let text = scratch.succeed("hosting study.toml --bus all --out found");
    assert!(text.contains("high voltage") && text.contains("at least 1,000,000"), "{text}");
    let rows = scratch.table("found/hosting.csv");
    assert_eq!([&rows[1]["bus"], &rows[1]["limit"], &rows[0]["limit"]], ["end", "high-voltage", ""]);
    assert_near(cell(&rows[1], "kw"), injected_kw(TOLERATED_PU[1]) - 500.0, 1.0);
    assert!(scratch.read("found/report.html").contains("\"capacities\""));

    scratch.succeed("hosting study.toml --device site.pv --control rule --out found");
    assert_eq!(scratch.table("found/hosting.csv")[0]["ended_by"], "breach");
    scratch.write("found/hosting.csv", "my,own\n");
    assert!(scratch.fail("hosting study.toml --bus end --out found", 2).contains("would be lost"));
}

#[test]
fn bad_requests_are_refused_with_advice() {
    let battery = "battery = [{ name = 'store', kwh = 10, charge_kw = 5, discharge_kw = 5 }]\n";
    let scratch = resistive_line(&format!("{SITE}{PV}{battery}"));
    for (flags, advice) in [
        ("", "--device"),
        ("--device site.pvv", "site.pv"),
        ("--device site.store", "mmgsim size"),
        ("--device site.pv --set microgrid.site.pv.0.kw=0 --set microgrid.site.pv.0.kva=5", "above 0"),
        ("--device site.pv --max-curtailment 100", "under 100"),
        ("--bus end,nowhere", "nowhere"),
        ("--bus all --control central", "cannot be used with"),
    ] {
        let message = scratch.fail(&format!("hosting study.toml {flags}"), 2);
        assert!(message.contains(advice), "{flags}: {message}");
    }
}
