//! What a new user does first.

use crate::support::{Scratch, assert_near, number};

#[test]
fn in_both_examples_only_coordination_keeps_the_voltage_band() {
    for (example, breached) in [("winter", "low-voltage"), ("summer", "high-voltage")] {
        let scratch = Scratch::with_example(example);
        let table = scratch.succeed("compare study.toml --out results");
        assert!(table.contains("BREACHED"), "{table}");
        let [central, admm, alone] =
            ["central", "admm", "independent"].map(|control| scratch.summary(&format!("results/{control}-perfect")));
        assert_eq!((number(&central, "voltage_violations"), number(&admm, "voltage_violations")), (0.0, 0.0));
        assert_eq!(alone["worst_breaches"][0]["limit"], breached);
        assert_near(number(&admm, "total_cost") / number(&central, "total_cost"), 1.0, 0.003);
        assert_eq!(scratch.table("results/comparison.csv").len(), 3);
        assert!(scratch.path("results/report.html").is_file());
    }
}

#[test]
fn the_33_bus_feeder_has_its_published_losses_and_lowest_voltage() {
    let flow = Scratch::with_example("winter").succeed("flow feeders/baran-wu-33.toml --json");
    let flow: serde_json::Value = serde_json::from_str(&flow).unwrap();
    assert_near(number(&flow, "losses_kw"), 202.68, 0.01);
    assert_near(number(&flow["v_pu"], "18"), 0.9131, 1e-4);
}

#[test]
fn init_does_not_replace_a_users_study() {
    let scratch = Scratch::new();
    scratch.write("study.toml", "mine");
    assert!(scratch.fail("init", 2).contains("study.toml"));
    assert_eq!(scratch.read("study.toml"), "mine");
}

#[test]
fn init_puts_a_microgrid_at_each_end_of_a_users_feeder_and_the_study_runs() {
    let scratch = Scratch::new();
    scratch.write("it's mine.toml", include_str!("../../scenarios/examples/feeders/baran-wu-33.toml"));
    assert!(scratch.command("init first --feeder").arg("it's mine.toml").output().unwrap().status.success());
    scratch.succeed("run first/study.toml --out results");
    let summary = scratch.summary("results");
    let buses: Vec<_> = summary["microgrids"].as_array().unwrap().iter().map(|microgrid| &microgrid["bus"]).collect();
    // The ends of Baran and Wu's main line and of its three laterals, by their published voltages.
    assert_eq!(buses, ["18", "33", "25", "22"]);
    assert_eq!(number(&summary, "voltage_violations"), 0.0);
    assert!(scratch.read("first/study.toml").contains("\"../it's mine.toml\""));
}

#[test]
fn init_takes_an_unbalanced_feeder_and_writes_nothing_for_one_that_it_cannot_read() {
    let scratch = Scratch::new();
    assert!(scratch.fail("init first --feeder missing.m", 2).contains("missing.m"));
    assert!(!scratch.path("first").exists());
    scratch.write("13.toml", include_str!("../../scenarios/examples/feeders/ieee-13.toml"));
    scratch.succeed("init --feeder 13.toml");
    assert_eq!(number(&scratch.run("results", "--control rule"), "steps_done"), 24.0);
}

#[test]
fn a_battery_and_a_generator_need_only_their_ratings_and_a_price() {
    let series = "time,price\n2024-01-01T00:00:00,0.1\n2024-01-01T01:00:00,1\n";
    let tables = "tariff = { import = 'price', export = 0 }\n[[microgrid]]\nname = 'site'\nbus = 'end'\n\
        load = [{ name = 'demand', kw = 100 }]\n\
        battery = [{ name = 'store', kwh = 38, charge_kw = 50, discharge_kw = 50 }]\n\
        generator = [{ name = 'engine', max_kw = 200, cost_per_kwh = 0.5 }]\n";
    // From half full, 20 kWh fill it and 20 · 0.95² come back. The engine gives the rest of the dear hour.
    let cost = 0.1 * 120.0 + 0.5 * (100.0 - 18.05);
    assert_near(number(&Scratch::with_site(60, series, tables).run("out", ""), "total_cost"), cost, 0.01);
}
