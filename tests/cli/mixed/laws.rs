//! What the results of any mixed study must obey.

use std::collections::BTreeMap;

use super::study::{BATTERY_EFFICIENCY, BATTERY_KWH, LINES, Mix, STEPS};
use crate::support::{Row, Scratch, assert_near, cell, number};

/// Tables round each figure, so a sum of some dozen can be off by this much, in kW, kWh or money.
const ROUNDING: f64 = 0.06;

pub fn check_run(mix: &Mix, scratch: &Scratch, folder: &str) {
    let table = |name: &str| scratch.table(&format!("{folder}/{name}.csv"));
    let [devices, microgrids, substation, sections, topology, buses] =
        ["devices", "microgrids", "substation", "sections", "topology", "buses"].map(table);
    assert_eq!(substation.len(), STEPS);
    for (step, head) in substation.iter().enumerate() {
        println!("# step {step}");
        let [devices, microgrids, sections, topology, buses] =
            [&devices, &microgrids, &sections, &topology, &buses].map(|rows| having(rows, "time", &head["time"]));
        power_balances(mix, head, &devices, &microgrids, &sections);
        sections_are_trees_with_one_source(mix, step, &topology, &sections);
        dead_buses_have_no_voltage(&sections, &buses);
    }
    batteries_keep_their_energy(&devices);

    let summary = scratch.summary(folder);
    let others = number(&summary, "demand_cost") + number(&summary, "feeder_shed_cost");
    assert_near(sum(&devices, "cost") + sum(&substation, "cost") + others, number(&summary, "total_cost"), ROUNDING);
    assert_eq!(summary["collapses"], 0);
    let statuses = summary["plan_statuses"].as_object().unwrap();
    assert!(!(mix.is_foreseen && statuses.contains_key("failed")), "{}", summary["warnings"]);
    let is_coordinated = ["central", "admm", "peer"].iter().any(|control| summary["control"] == *control);
    let is_sound = statuses.keys().all(|status| ["optimal", "within-gap", "agreed"].contains(&status.as_str()));
    if is_coordinated && is_sound && mix.is_foreseen && summary["foresight"] == "perfect" {
        assert_eq!(summary["new_breaches"], 0, "{}", summary["worst_caused_breaches"]);
    }
}

/// Payments only move money, and the parties' costs are the run's.
pub fn check_settlement(scratch: &Scratch, run: &str) {
    let parties = having(&scratch.table("out/settlement.csv"), "run", run);
    assert_near(sum(&parties, "payment"), 0.0, ROUNDING);
    assert_near(sum(&parties, "cost"), number(&scratch.summary(&format!("out/{run}")), "total_cost"), ROUNDING);
}

/// A rolling plan has the latest issue of the table, unless it never reached its microgrid.
pub fn check_forecasts(mix: &Mix, scratch: &Scratch, folder: &str) {
    if mix.forecasts.is_empty() || mix.foresight != "rolling" || scratch.summary(folder)["plans"] == 0 {
        return;
    }
    let [forecasts, meters] = ["forecasts", "microgrids"].map(|name| scratch.table(&format!("{folder}/{name}.csv")));
    let forecasts = having(&having(&forecasts, "microgrid", "mill"), "series", "demand");
    for (meter, latest) in having(&meters, "microgrid", "mill").iter().zip(&mix.latest_forecasts) {
        if meter["guidance"] == "normal" {
            assert_near(cell(&having(&forecasts, "time", &meter["time"])[0], "forecast"), *latest, 1e-6);
        }
    }
}

/// A name changes a run's label, and none of its numbers.
pub fn check_name(scratch: &Scratch, unnamed: &str, named: &str) {
    let rows = scratch.table("both/comparison.csv");
    assert_eq!((&*rows[0]["run"], &*rows[1]["run"]), (unnamed, named));
    assert_eq!(scratch.read(&format!("both/{named}/devices.csv")), scratch.read(&format!("out/{unnamed}/devices.csv")));
}

fn power_balances(mix: &Mix, head: &Row, devices: &[Row], microgrids: &[Row], sections: &[Row]) {
    for meter in microgrids {
        let own = having(devices, "microgrid", &meter["microgrid"]);
        for column in ["p_kw", "q_kvar"] {
            assert_near(sum(&own, column), cell(meter, column), ROUNDING);
        }
    }
    let served = |(bus, kw): &(&str, f64)| kw * cell(&having(sections, "bus", bus)[0], "served_share");
    let drawn_kw = mix.feeder_loads.iter().map(served).sum::<f64>() + cell(head, "losses_kw");
    assert_near(cell(head, "import_kw") + sum(microgrids, "p_kw"), drawn_kw, ROUNDING);
}

fn sections_are_trees_with_one_source(mix: &Mix, step: usize, topology: &[Row], sections: &[Row]) {
    let source: BTreeMap<&str, &str> = sections.iter().map(|row| (&*row["bus"], &*row["source"])).collect();
    // Each bus's section, named after one of its buses.
    let mut section: BTreeMap<&str, &str> = source.keys().map(|bus| (*bus, *bus)).collect();
    for (name, from, to) in LINES {
        // A line that has no row never moves, and is closed. On an unbalanced feeder its name begins with its kind.
        let is_closed =
            !topology.iter().any(|row| row["branch"].trim_start_matches("line.") == name && row["closed"] == "0");
        let is_out = mix.branch_outages.iter().any(|(branch, steps)| *branch == name && steps.contains(&step));
        assert!(!(is_out && is_closed), "{name} is closed while it is out");
        if is_closed {
            assert_eq!(source[from], source[to], "{name} joins two sources");
            let (kept, joined) = (section[from], section[to]);
            assert_ne!(kept, joined, "{name} closes a loop");
            section.values_mut().filter(|own| **own == joined).for_each(|own| *own = kept);
        }
    }
    for (bus, own) in &source {
        assert_eq!(*own == "(grid)", section[bus] == section["sub"], "bus {bus} has the source {own:?}");
    }
}

fn dead_buses_have_no_voltage(sections: &[Row], buses: &[Row]) {
    for row in buses {
        let bus = row["bus"].split('.').next().unwrap();
        let is_dead = having(sections, "bus", bus)[0]["source"].is_empty();
        assert_eq!(cell(row, "v_pu") == 0.0, is_dead, "bus {bus}");
    }
}

fn batteries_keep_their_energy(devices: &[Row]) {
    let mut stored_kwh = BTreeMap::new();
    for row in having(devices, "device", "store") {
        let (kw, after_kwh) = (cell(&row, "p_kw"), cell(&row, "energy_kwh"));
        let before_kwh = stored_kwh.insert(row["microgrid"].clone(), after_kwh).unwrap_or(BATTERY_KWH / 2.0);
        let taken_kwh = if kw > 0.0 { kw / BATTERY_EFFICIENCY } else { kw * BATTERY_EFFICIENCY };
        assert_near(after_kwh, before_kwh - taken_kwh, ROUNDING);
        assert!((-ROUNDING..BATTERY_KWH + ROUNDING).contains(&after_kwh), "{row:?}");
    }
}

fn having(rows: &[Row], column: &str, value: &str) -> Vec<Row> {
    rows.iter().filter(|row| row[column] == value).cloned().collect()
}

fn sum(rows: &[Row], column: &str) -> f64 {
    rows.iter().map(|row| cell(row, column)).sum()
}
