//! `mmgsim sweep`.

use crate::support::{Row, Scratch, assert_near, cell, number};

/// Runs that take no time.
const QUICK: &str = "sweep study.toml --control rule --set time.steps=2";
const LOAD: &str = "microgrid.village.load.0.kw";

fn column(scratch: &Scratch, table: &str, name: &str) -> Vec<String> {
    scratch.table(table).iter().map(|row| row[name].clone()).collect()
}

#[track_caller]
fn assert_tally(printed: String, tally: &str) {
    assert!(printed.contains(tally), "{printed}");
}

#[test]
fn each_point_is_the_run_that_its_values_and_seed_describe() {
    let scratch = Scratch::with_example("winter");
    let shared = "--foresight rolling --set time.steps=3 --set forecast.method=noisy";
    scratch.succeed(&format!(
        "sweep study.toml --out out --control independent,rule {shared} --vary {LOAD}=100,300 --seed 4..5"
    ));
    let rows = scratch.table("out/sweep.csv");
    assert_eq!(rows.len(), 8);
    for (row, load, seed) in [(&rows[0], 100, 4), (&rows[5], 300, 5)] {
        assert_eq!((&*row["control"], cell(row, LOAD), cell(row, "seed")), ("independent", load as f64, seed as f64));
        let alone = scratch.run("alone", &format!("--control independent {shared} --set {LOAD}={load} --seed {seed}"));
        assert_near(cell(row, "total_cost"), number(&alone, "total_cost"), 1e-6);
        assert_near(cell(row, "forecast_mae_kw"), number(&alone, "forecast_mae_kw"), 1e-6);
        assert_eq!(scratch.read(&format!("out/{}/devices.csv", row["folder"])), scratch.read("alone/devices.csv"));
    }
    assert_ne!(rows[0]["forecast_mae_kw"], rows[1]["forecast_mae_kw"]);
}

/// Student's t for 95 % with two degrees of freedom, from the tables.
const T_OF_THREE: f64 = 4.302_653;

#[track_caller]
fn assert_estimate(row: &Row, [mean, low, high]: [&str; 3], values: &[f64]) {
    let expected = values.iter().sum::<f64>() / 3.0;
    let half_width = T_OF_THREE * (values.iter().map(|value| (value - expected).powi(2)).sum::<f64>() / 6.0).sqrt();
    assert!(half_width > 1e-3);
    for (column, value) in [(mean, expected), (low, expected - half_width), (high, expected + half_width)] {
        assert_near(cell(row, column), value, 1e-3);
    }
}

#[test]
fn seeds_give_means_with_intervals_and_differences_that_are_paired() {
    let scratch = Scratch::with_example("winter");
    let sweep = "sweep study.toml --out out --foresight rolling --set time.steps=3 --set forecast.method=noisy \
                 --vary forecast.noise=0.2,0.4 --seed 1..3 --control";
    // The rows of sweep.csv where a sample and its base begin, and the sample's place in statistics.csv.
    for (controls, base, [own, other, place]) in
        [("independent,central", "independent-rolling", [9, 6, 3]), ("central", "forecast.noise=0.2", [3, 0, 1])]
    {
        assert_tally(scratch.succeed(&format!("{sweep} {controls}")), " ± ");
        let costs: Vec<f64> = scratch.table("out/sweep.csv").iter().map(|row| cell(row, "total_cost")).collect();
        let mut rows = scratch.table("out/statistics.csv");
        rows.retain(|row| row["figure"] == "total_cost");
        let (row, first) = (&rows[place], &rows[0]);
        assert_eq!([&row["run"], &row["n"], &row["base"], &row["pairs"]], ["central-rolling", "3", base, "3"]);
        assert_eq!([&first["base"], &first["difference"]], ["", ""]);
        assert_estimate(row, ["mean", "ci_low", "ci_high"], &costs[own..own + 3]);
        let differences = [0, 1, 2].map(|seed| costs[own + seed] - costs[other + seed]);
        assert_estimate(row, ["difference", "difference_ci_low", "difference_ci_high"], &differences);
        assert!(scratch.read("out/report.html").contains(&format!("less that of {base} with the same seed")));
    }
}

#[test]
fn a_point_that_leaves_existing_breaches_is_flagged_where_another_mends_them() {
    // The winter feeder is below its band at 10:00, which a plan that tolerates it need not mend.
    let scratch = Scratch::with_example("winter");
    let morning = "sweep study.toml --out out --set time.start=2016-12-06T10:00:00 --set time.steps=1";
    for (values, flagged) in [("mend,tolerate", &["0", "1"][..]), ("tolerate", &["0"])] {
        scratch.succeed(&format!("{morning} --vary feeder.existing_breaches={values}"));
        let rows = scratch.table("out/statistics.csv");
        let costs = rows.iter().filter(|row| row["figure"] == "total_cost");
        assert_eq!(Vec::from_iter(costs.map(|row| &row["flagged"])), flagged);
    }
}

#[test]
fn finished_points_are_skipped_until_an_input_changes() {
    let scratch = Scratch::with_example("winter");
    let sweep = |values| scratch.succeed(&format!("{QUICK} --out out --vary {LOAD}={values}"));
    assert_tally(sweep("100,200"), "2 run, 0 already done");
    scratch.write("study.toml", scratch.read("study.toml") + "\n# Only a comment.\n");
    assert_tally(sweep("100,200,300"), "1 run, 2 already done");

    let costs = column(&scratch, "out/sweep.csv", "total_cost");
    let feeder = "feeders/baran-wu-33.toml";
    scratch.write(feeder, scratch.read(feeder).replace("r_ohm = 0.0922", "r_ohm = 0.2"));
    assert_tally(sweep("100,200,300"), "3 run, 0 already done");
    assert_ne!(column(&scratch, "out/sweep.csv", "total_cost"), costs);

    let series = scratch.read("series/winter.csv");
    let row = series.lines().find(|row| row.starts_with("2016-12-06")).unwrap();
    let (time, values) = row.split_once(',').unwrap();
    scratch.write(
        "series/winter.csv",
        series.replace(row, &format!("{time}{}", ",0.5".repeat(values.split(',').count()))),
    );
    assert_tally(sweep("100"), "1 run, 0 already done");
    scratch.write("study.toml", scratch.read("study.toml").replace("v_max_pu = 1.05", "v_max_pu = 1.04"));
    assert_tally(sweep("100"), "were not used: 7.");
}

#[test]
fn shards_from_other_machines_merge_into_the_whole_sweep() {
    let grid = format!("{QUICK} --vary {LOAD}=100..500:100 --vary tariff.export=-0.1..0.1:0.2");
    let home = Scratch::with_example("winter");
    home.succeed(&format!("{grid} --out whole --jobs 1"));
    assert_eq!(column(&home, "whole/sweep.csv", "tariff.export")[..3], ["-0.1", "0.1", "-0.1"]);
    std::fs::create_dir_all(home.path("merged/points")).unwrap();
    for (shard, missing) in [(0, 10), (1, 6), (2, 3)] {
        assert!(
            home.fail(&format!("{grid} --out merged --merge"), 1)
                .contains(&format!("{missing} of 10 points have no result"))
        );
        let away = Scratch::with_example("winter");
        away.succeed(&format!("{grid} --out out --shard {shard}/3"));
        assert!(!away.path("out/sweep.csv").exists());
        for point in std::fs::read_dir(away.path("out/points")).unwrap().map(Result::unwrap) {
            std::fs::rename(point.path(), home.path("merged/points").join(point.file_name())).unwrap();
        }
    }
    assert_tally(home.succeed(&format!("{grid} --out merged --merge")), "0 run, 10 already done");
    assert_eq!(home.read("merged/sweep.csv"), home.read("whole/sweep.csv"));
}

#[test]
fn failed_points_keep_their_rows_and_say_why() {
    let scratch = Scratch::with_example("winter");
    // The second is no valid study. The third collapses the feeder, which is a result.
    let sweep = format!("{QUICK} --out out --vary feeder.load_profile=0.5,=cmd(),50");
    for flags in ["", "--merge"] {
        assert!(scratch.fail(&format!("{sweep} {flags}"), 1).contains("1 of 3 points"));
        let rows = scratch.table("out/sweep.csv");
        assert_eq!(column(&scratch, "out/sweep.csv", "status"), ["finished", "failed", "finished"]);
        assert_eq!((&*rows[1]["feeder.load_profile"], &*rows[1]["total_cost"]), ("'=cmd()", ""));
        assert!(rows[1]["remarks"].contains("=cmd()") && rows[2]["remarks"].contains("2016-12-06"), "{rows:?}");
        assert!(scratch.read("out/report.html").contains("2 of 3 points finished"));
    }
}

#[test]
fn commas_in_lists_and_quotes_belong_to_the_value() {
    let scratch = Scratch::with_example("winter");
    scratch.succeed(&format!(
        "{QUICK} --out out --vary name=\"a,b\",../c --vary communication.link=[{{loss=0,delay_ms=1}}]"
    ));
    assert_eq!(column(&scratch, "out/sweep.csv", "name"), ["\"a,b\"", "../c"]);
}

#[test]
fn slips_are_refused_before_anything_is_written() {
    let scratch = Scratch::with_example("winter");
    for (flags, message) in [
        ("--vary time.step_minuts=30,60", "step_minutes"),
        ("--vary time.steps", "write KEY=VALUES"),
        ("--vary time.steps=1,,2", "a value is empty"),
        ("--vary time.steps=1..3,2", "2 is given twice"),
        ("--vary time.steps=1 --vary time.steps=2", "is given twice"),
        ("--vary time.steps=5..1", "does not step up"),
        ("--vary feeder.v_min_pu=0.9..0.95", "does not step up"),
        ("--vary time.steps=1..9:0", "a step above 0"),
        ("--vary time.steps=1..999999999999", "more than 100000 values"),
        ("--vary time.steps=1..1000 --seed 1..1000", "more than 100000 points"),
        ("--vary seed=1,2", "--seed"),
        ("--seed 1.5", "whole number"),
        ("--shard 4/4", "I from 0 to N - 1"),
        ("--shard 0/2 --merge", "cannot be used with"),
    ] {
        let error = scratch.fail(&format!("{QUICK} --out out {flags}"), 2);
        assert!(error.contains(message) && !scratch.path("out").exists(), "{flags}: {error}");
    }
}
