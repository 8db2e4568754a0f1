//! What the first screen and the terminal say, against sums done by hand.

use mmgsim_report::closing_table;
use mmgsim_results::tables::{MicrogridOutageRow, OutageRow, StudyInputRow};
use mmgsim_results::{Control, Foresight};
use serde_json::json;

use crate::support::{Fake, Report, time};

fn run(control: Control, total_cost: f64) -> Fake {
    let mut run = Fake::new(control, 4, 3, 1);
    (run.summary.total_cost, run.summary.figures.baseline) = (total_cost, Some(Default::default()));
    run
}

/// The terminal's text, with single spaces between its words.
fn terminal(runs: &[Fake]) -> String {
    let summaries: Vec<_> = runs.iter().map(|run| run.summary.clone()).collect();
    closing_table(&summaries).split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn every_control_is_priced_and_rounds_come_later() {
    let mut admm = run(Control::Admm, 2005.0);
    (admm.summary.figures.rounds, admm.summary.figures.bytes) = (Some(42), 1_250_001);
    let mut alone = run(Control::Independent, 1500.0);
    alone.overload(1, "0-1", 20.0, 0.0);
    let report = Report::of([run(Control::Central, 2000.0), admm, alone, run(Control::Rule, 2900.0)]);
    report.assert_says(
        "overview",
        &[
            "2,000.00 EUR central-perfect the cheapest run that kept the limits.",
            "admm-perfect +5.00 EUR (+0.25 %).",
            "independent-perfect -500.00 EUR (-25.00 %), but it breached limits.",
            "rule-perfect +900.00 EUR (+45.00 %).",
        ],
    );
    assert!(!report.text("overview").contains("MB"));
    assert_eq!(report.rows("negotiation")[1], "admm-perfect|0|42|1.3 MB|-");
}

#[test]
fn the_feeders_own_breaches_are_stated_but_mark_no_run() {
    let runs = || {
        let mut runs = [run(Control::Independent, 90.0), run(Control::Admm, 100.0), run(Control::Rule, 110.0)];
        runs.iter_mut().for_each(|run| (0..2).for_each(|step| run.overload(step, "1-2", 30.0, 30.0)));
        runs[0].overload(2, "1-2", 12.0, 10.0);
        runs[0].overload(3, "0-1", 5.0, 0.0);
        runs
    };
    let table = terminal(&runs());
    for phrase in [
        "Limits BREACHED existing only existing only New breaches 1 0 0 Worsened breaches 1 0 0 Existing breaches 2 2 2",
        "Above the base (%) (-10.00) 0.00 +10.00",
        "Cheapest with no new or worsened breach: admm-perfect.",
        "Every run: Worst existing breach, the feeder's own: branch 1-2 is 30.0 % over its rating",
        "independent-perfect: Worst new or worsened breach: branch 1-2 is 12.0 % over its rating",
    ] {
        assert!(table.contains(phrase), "{phrase}: {table}");
    }

    let parent = tempfile::tempdir().unwrap();
    mmgsim_report::write_comparison(parent.path(), &runs().map(|run| run.write(parent.path()))).unwrap();
    let report = Report::read(parent.path());
    report.assert_says("overview", &[
        "No: new or worsened breaches independent-perfect for 2 h, at 2 places; at worst, branch 1-2 is 12.0 % over",
        "Only existing breaches admm-perfect rule-perfect",
        "Existing breaches, the feeder's own Every run for 2 h, at 1 place",
    ]);
    assert!(report.rows("limits")[0].ends_with("|1|12.0 %|2024-01-01 02:00|worsened|10.0 %"));
    assert!(report.rows("limits")[2].ends_with("|2|30.0 %|2024-01-01 00:00|existing|30.0 %"));
    let csv = std::fs::read_to_string(parent.path().join("comparison.csv")).unwrap();
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let of_admm = |column| rows[2][rows[0].iter().position(|name| *name == column).unwrap()];
    assert_eq!(["limits_kept", "new_breaches", "existing_breaches"].map(of_admm), ["false", "0", "2"]);
}

#[test]
fn a_lone_run_names_the_worst_of_the_feeders_own_breaches() {
    let mut lone = run(Control::Central, 1.0);
    lone.overload(0, "1-2", 10.0, 10.0);
    let worst = "for 1 h, at 1 place; at worst, branch 1-2 is 10.0 % over its rating.";
    Report::of([lone]).assert_says("overview", &["Only existing breaches", worst]);
}

#[test]
fn results_with_no_baseline_count_every_breach_and_say_so() {
    let mut old = Fake::new(Control::Central, 2, 3, 1);
    (old.summary.figures.overloads, old.summary.figures.max_loading_percent) = (2, Some(110.0));
    let report = Report::of([old]);
    report.assert_says("overview", &["BREACHED", "These results have no baseline", "do not say how many are unrated"]);
    assert!(!report.text("overview").contains("orsened"));
}

#[test]
fn conservation_voltage_reduction_is_shown_apart() {
    let mut runs = [run(Control::Central, 1000.0), run(Control::Independent, 1192.0)];
    for (run, saving) in runs.iter_mut().zip([200.0, 11.0]) {
        run.summary.figures.baseline.as_mut().unwrap().voltage_reduction_saving = saving;
    }
    let table = terminal(&runs);
    assert!(
        table.contains("Of it, CVR (EUR) 0.00 +189.00") && table.contains("seek_voltage_reduction = false"),
        "{table}"
    );
    let report = Report::of(runs);
    report.assert_says(
        "overview",
        &[
            "+192.00 EUR (+19.20 %): +189.00 EUR from conservation voltage reduction and +3.00 EUR from all else",
            "seek_voltage_reduction = false",
        ],
    );
    report.assert_says("gains", &["Of the total gain, 189.00 EUR is conservation voltage reduction."]);
}

#[test]
fn a_highest_loading_comes_with_the_count_of_unrated_branches() {
    let mut lone = run(Control::Central, 1.0);
    let summary = &mut lone.summary;
    (summary.figures.max_loading_percent, summary.rated_branches, summary.unrated_branches) =
        (Some(63.0), Some(8), Some(118));
    let (runs, note) = ([lone], "118 of 126 branches are unrated");
    assert!(terminal(&runs).contains("Highest loading (%) 63.0 Unrated branches 118"));
    let report = Report::of(runs);
    ["overview", "figures"].iter().for_each(|section| report.assert_says(section, &[note]));
    assert!(report.data["unrated_note"].as_str().unwrap().starts_with(note));
}

#[test]
fn a_warning_that_every_run_has_is_said_once() {
    let mut runs = [Control::Central, Control::Admm, Control::Rule].map(|control| run(control, 1.0));
    runs.iter_mut().for_each(|run| run.summary.figures.warnings.push("the sun shines at night".into()));
    assert_eq!(terminal(&runs).matches("shines at night").count(), 1);
    assert_eq!(Report::of(runs).html.matches("shines at night").count(), 1);
}

#[test]
fn outages_and_critical_load_are_told() {
    let mut runs = [run(Control::Central, 1.0), run(Control::Rule, 2.0)];
    for (run, is_live) in runs.iter_mut().zip([1, 0]) {
        (run.summary.figures.outage_hours, run.summary.figures.blackout_hours) = (2.0, 2.0 * f64::from(1 - is_live));
        for step in [1, 2] {
            run.rows.push(OutageRow { time: time(step), is_live, served_kw: 0.0.into(), unserved_kw: 0.0.into() });
        }
        let [microgrid, kind, name, key, value] = ["site 0", "load", "ward", "critical_share", "0.5"].map(Into::into);
        run.rows.push(StudyInputRow { time: time(0), microgrid, kind, name, key, value });
    }
    let [central, rule] = &mut runs;
    central.summary.shed_kwh = 7.0;
    central.rows.push(MicrogridOutageRow {
        time: time(3),
        microgrid: "site 0".into(),
        device: "".into(),
        shed_kw: 7.0.into(),
    });
    (rule.summary.shed_kwh, rule.summary.ledger.critical_shed_kwh, rule.summary.figures.feeder_unserved_kwh) =
        (30.0, 12.0, 80.0);
    Report::of(runs).assert_says("overview", &[
        "No rule-perfect 12.0 kWh of critical load and 18.0 kWh of the microgrids' other load and 80.0 kWh of the feeder's",
        "Yes, but not all other load central-perfect 7.0 kWh",
        "Grid lost for 2 h rule-perfect the feeder was dead for 2 h; 80.0 kWh of its own load went unserved",
        "central-perfect the microgrids held the feeder throughout",
        "site 0 was an island for 1 h central-perfect it shed 7.0 kWh meanwhile.",
    ]);
}

#[test]
fn link_faults_are_said_to_be_mixed_with_forecast_error_only_where_they_are() {
    let says_mixed = |foresight, links| {
        let mut runs = [run(Control::Central, 100.0), run(Control::Admm, 120.0)];
        runs[1].summary.foresight = foresight;
        runs[1].summary.provenance.settings = json!({"communication": {"link": links}});
        terminal(&runs).contains("mixes the cost of the faults with that of forecast error")
    };
    assert!(says_mixed(Foresight::Rolling, json!([{"loss": 0.5}])));
    assert!(!says_mixed(Foresight::Rolling, json!([])) && !says_mixed(Foresight::Perfect, json!([{"loss": 0.5}])));
}
