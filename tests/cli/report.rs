//! `report`, `schema` and `completions`, and the report's money on a real run.

use std::collections::BTreeMap;

use crate::rig::assert_says;
use crate::support::{Scratch, assert_near, cell, number};

/// The numbers in the first table of "Who gains", by party.
fn first_gains_table(html: &str) -> BTreeMap<String, Vec<f64>> {
    let table = html.split_once("<section id=\"gains\">").unwrap().1.split_once("</table>").unwrap().0;
    let row = |row: &str| {
        let mut cells = row.split("<td").skip(1).map(|cell| cell.split(['>', '<']).nth(1).unwrap());
        Some((cells.next()?.replace("&#x27;", "'"), cells.map(|cell| cell.replace(',', "").parse().unwrap()).collect()))
    };
    table.split("<tr").filter_map(row).collect()
}

/// Each microgrid's operating cost, bill at the tariff and bill at locational prices, from a run's tables alone.
fn accounts(scratch: &Scratch, run: &str, step_hours: f64) -> BTreeMap<String, [f64; 3]> {
    let tariff = scratch.table(&format!("{run}/substation.csv"));
    let mut accounts = BTreeMap::<_, [f64; 3]>::new();
    for row in scratch.table(&format!("{run}/devices.csv")) {
        accounts.entry(row["microgrid"].clone()).or_default()[0] += cell(&row, "cost");
    }
    for row in scratch.table(&format!("{run}/microgrids.csv")) {
        let (sent_kwh, sent_kvarh) = (cell(&row, "p_kw") * step_hours, cell(&row, "q_kvar") * step_hours);
        let prices = tariff.iter().find(|step| step["time"] == row["time"]).unwrap();
        let account = accounts.get_mut(&row["microgrid"]).unwrap();
        account[1] -= sent_kwh * cell(prices, if sent_kwh > 0.0 { "export_price" } else { "import_price" });
        if !row["price_per_kwh"].is_empty() {
            account[2] -= sent_kwh * cell(&row, "price_per_kwh") + sent_kvarh * cell(&row, "price_per_kvarh");
        }
    }
    accounts
}

#[test]
fn the_payments_follow_from_the_tables_and_add_up_to_the_total_cost() {
    let scratch = Scratch::with_example("winter");
    let afternoon = "--set time.start=2016-12-06T13:00:00 --set time.step_minutes=30 --set time.steps=10";
    scratch.succeed(&format!("compare study.toml --out out --control admm,independent --no-baseline {afternoon}"));
    let shown = first_gains_table(&scratch.read("out/report.html"));
    let (here, alone) =
        (accounts(&scratch, "out/admm-perfect", 0.5), accounts(&scratch, "out/independent-perfect", 0.5));
    assert_eq!(here.len(), 4);
    for (name, &[operating, at_tariff, at_prices]) in &here {
        assert!((at_tariff - at_prices).abs() > 1.0, "the two bills of {name} must differ to be told apart");
        let before = alone[name][0] + alone[name][1];
        let billed = |bill: f64| [bill, operating + bill, before - operating - bill];
        let expected = [&[operating, before][..], &billed(at_tariff), &billed(at_prices)].concat();
        assert_eq!(shown[name].len(), expected.len());
        shown[name].iter().zip(expected).for_each(|(shown, expected)| assert_near(*shown, expected, 0.01));
    }

    let substation = scratch.table("out/admm-perfect/substation.csv");
    let price = |step| cell(step, if cell(step, "import_kw") > 0.0 { "import_price" } else { "export_price" });
    let substation_bill: f64 = substation.iter().map(|step| 0.5 * cell(step, "import_kw") * price(step)).sum();
    let total_cost = number(&scratch.summary("out/admm-perfect"), "total_cost");
    for (bill, net_cost_column) in [(1, 3), (2, 6)] {
        let operator = shown["Feeder's operator"][net_cost_column];
        assert_near(operator, substation_bill - here.values().map(|account| account[bill]).sum::<f64>(), 0.02);
        assert_near(operator + here.keys().map(|name| shown[name][net_cost_column]).sum::<f64>(), total_cost, 0.03);
        assert_near(shown["Total"][net_cost_column], total_cost, 0.006);
    }
}

#[test]
fn reports_are_rebuilt_from_the_result_files_alone() {
    let scratch = Scratch::with_example("winter");
    scratch.succeed("compare study.toml --out out --control rule,independent --no-baseline --set time.steps=3");
    let reports = ["out/report.html", "out/rule-perfect/report.html"];
    let before = reports.map(|report| scratch.read(report));
    for file in reports.into_iter().chain(["study.toml"]) {
        std::fs::remove_file(scratch.path(file)).unwrap();
    }
    std::fs::rename(scratch.path("out"), scratch.path("moved")).unwrap();
    assert!(scratch.succeed("report moved").contains("report.html"));
    assert!(reports.map(|report| scratch.read(&report.replace("out", "moved"))) == before);

    assert!(scratch.fail("report series", 2).contains("no summary.json is here"));
    assert!(scratch.fail("report nowhere", 2).contains("nowhere"));
    scratch.write("moved/rule-perfect/feeder.json", "{");
    assert!(scratch.fail("report moved", 2).contains("feeder.json"));
}

/// A section of a report, with bars between its cells and plain spaces.
fn section(scratch: &Scratch, report: &str, id: &str) -> String {
    let html = scratch.read(report).replace("</td><td>", "|").replace('\u{a0}', " ");
    html.split_once(&format!("<section id=\"{id}\">")).unwrap().1.split_once("</section>").unwrap().0.into()
}

#[test]
fn the_inputs_are_listed_but_for_those_of_a_private_microgrid() {
    let scratch = Scratch::with_example("outage");
    let sets = "--set time.steps=8 --set microgrid.mg2.share_detail=false --set microgrid.mg3.tariff.import=0.31";
    for control in ["central", "rule"] {
        scratch.run("out", &format!("--control {control} {sets}"));
        let inputs = section(&scratch, "out/report.html", "inputs");
        assert_says(
            &inputs,
            &[
                "mg1|battery|battery|100 kWh, charge 20 kW, discharge 20 kW, 20 kVA|",
                "mg1|diesel|generator|",
                "critical_share = 0.3",
                "Substation|0.058 for 7 h, 0.1068 for 1 h|0.053|",
                "mg3|0.31|",
                "0.90 km in all",
                "It keeps its inputs private",
            ],
        );
        assert!(!inputs.contains("mg2|demand") && !scratch.read("out/study_inputs.csv").contains("mg2"));
    }
}

#[test]
fn a_microgrids_own_outage_is_recorded_in_each_of_its_steps() {
    let scratch = Scratch::with_example("outage");
    let outage = "[[microgrid.outage]]\nstart = 2016-06-23T01:00:00\nhours = 2\nplanned = false\n";
    scratch.write("study.toml", scratch.read("study.toml") + outage);
    scratch.run("out", "--control rule --set time.steps=4");
    let rows = scratch.table("out/microgrid_outages.csv");
    let found: Vec<_> = rows.iter().map(|row| [&row["time"][11..16], &row["microgrid"], &row["device"]]).collect();
    assert_eq!(found, [["01:00", "mg4", ""], ["02:00", "mg4", ""]]);
    assert_says(&section(&scratch, "out/report.html", "overview"), &["mg4 was an island for 2 h"]);
}

#[test]
fn a_sweeps_table_in_the_terminal_shows_curtailment() {
    let scratch = Scratch::with_example("island");
    let table = scratch.succeed("sweep study.toml --out out --control rule --vary microgrid.island.pv.0.kw=9000");
    let curtailed_kwh = cell(&scratch.table("out/sweep.csv")[0], "curtailed_kwh");
    assert!(curtailed_kwh > 1.0 && table.lines().all(|line| line.chars().count() <= 100), "{table}");
    assert_says(&table.replace(',', ""), &["Curtailed", &format!(" {curtailed_kwh:.1} ")]);
}

/// tests/browser/schema.test.js puts it to a validator.
#[test]
fn the_schema_describes_a_study() {
    let schema: serde_json::Value = serde_json::from_str(&Scratch::new().succeed("schema")).unwrap();
    assert_eq!(schema["required"], serde_json::json!(["format", "time", "feeder", "tariff"]));
}

#[test]
fn bash_completes_commands_and_their_values() {
    let scratch = Scratch::new();
    scratch.write("completions.bash", scratch.succeed("completions bash"));
    for (typed, expected) in [("mmgsim sw", "sweep"), ("mmgsim run --foresight ro", "rolling")] {
        let script = "source completions.bash; COMP_WORDS=($1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _mmgsim mmgsim ${COMP_WORDS[COMP_CWORD]} ${COMP_WORDS[COMP_CWORD - 1]}; echo ${COMPREPLY[@]}";
        let output = std::process::Command::new("bash")
            .args(["-c", script, "bash", typed])
            .current_dir(scratch.path(""))
            .output();
        assert_eq!(String::from_utf8(output.unwrap().stdout).unwrap().trim(), expected);
    }
    assert!(scratch.fail("completions dos", 2).contains("zsh"));
}
