//! Ratings that a study gives its branches. The lines are resistive, so each current can be worked by hand.

use crate::support::{Scratch, assert_near, cell, number};

/// 1,000 V from each phase to ground, and 0.5 Ω in each line. Only the first is rated, at 80 A.
const LINES: &str = "source = [{ bus = 'grid', kv = 1.7320508075688772 }]\n\
    line = [{ name = 'Trunk', from = 'grid', to = 6, r_ohm = 0.5, x_ohm = 0, rating_a = 80 },\n\
    { from = 6, to = 7, r_ohm = 0.5, x_ohm = 0 }]\n";
const KINDS: [&str; 2] = ["format = 1\n", "format = 1\nunbalanced = true\n"];
/// An idle microgrid half way, so that peers have a boundary, and more PV at the end than any rating lets out.
const FARM: &str = "[[microgrid]]\nname = 'idle'\nbus = 6\nload = [{ name = 'none', kw = 100, profile = 0 }]\n\
    [[microgrid]]\nname = 'farm'\nbus = 7\npv = [{ name = 'pv', kw = 330 }]\n";

/// `tables` follow the first keys of `[feeder]`.
fn study(feeder_name: &str, feeder: &str, tables: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write(feeder_name, feeder);
    let text = format!(
        "format = 1\ntime = {{ start = 2024-01-01T00:00:00, step_minutes = 60, steps = 1 }}\n\
         tariff = {{ import = 0.2, export = 0.1 }}\n\
         [feeder]\nfile = '{feeder_name}'\nv_min_pu = 0.8\nv_max_pu = 1.2\n{tables}"
    );
    scratch.write("study.toml", text);
    scratch
}

fn farm_study(kind: &str, keys: &str) -> Scratch {
    study("feeder.toml", &format!("{kind}{LINES}"), &format!("{keys}\n{FARM}"))
}

/// What the farm gives to drive `amperes` through the 1 Ω of each phase.
fn farm_kw(amperes: f64) -> f64 {
    3.0 * amperes * (1000.0 + amperes) / 1000.0
}

#[track_caller]
fn assert_exports(scratch: &Scratch, control: &str, amperes: f64) {
    scratch.run("out", &format!("--control {control}"));
    let rows = scratch.table("out/microgrids.csv");
    assert_near(cell(rows.iter().find(|row| row["microgrid"] == "farm").unwrap(), "p_kw"), farm_kw(amperes), 0.5);
}

fn loading_percent(scratch: &Scratch, flags: &str) -> f64 {
    number(&scratch.run("out", &format!("--control rule {flags}")), "max_loading_percent")
}

#[test]
fn every_control_that_sees_the_feeder_keeps_a_rating_from_the_study() {
    for kind in KINDS {
        let scratch = farm_study(kind, "[[feeder.rating]]\nbranch = ['7', 6]\namperes = 50");
        ["central", "admm", "peer"].into_iter().for_each(|control| assert_exports(&scratch, control, 50.0));
    }
}

#[test]
fn a_branchs_own_table_comes_before_the_file_and_the_file_before_the_default() {
    let cases = [
        ("", 80.0),
        ("rating = [{ branch = 'Trunk', amperes = 90 }]", 90.0),
        ("rating = [{ branch = 'Trunk', ignore = true }]", 100.0),
        ("default_rating = { line_amperes = 60 }", 60.0),
        ("default_rating = { line_amperes = 95 }", 80.0),
        ("default_rating = { line_amperes = 60 }\nrating = [{ branch = [6, 7], ignore = true }]", 80.0),
        ("default_rating = { line_amperes = 95 }\nratings = false", 95.0),
        ("ratings = false\nrating = [{ branch = '6-7', amperes = 90 }]", 90.0),
    ];
    for kind in KINDS {
        cases.iter().for_each(|(keys, amperes)| assert_exports(&farm_study(kind, keys), "central", *amperes));
    }
}

#[test]
fn a_transformers_kva_is_its_current_at_rated_voltage() {
    // The load draws 100 A, and 138.6 kVA at the winding's 400 V is 200 A, whatever the bus's base and the tap.
    let native = "source = [{ bus = 'grid', kv = 11 }]\nbus = [{ name = 'shop', kv = 0.38 }]\n\
        transformer = [{ name = 'tx', from = 'grid', to = 'shop', kva = 500, from_kv = 11, to_kv = 0.4, \
        impedance_percent = 4, load_loss_kw = 5, tap_percent = 5 }]\n\
        load = [{ bus = 'shop', kw = 65.818, current_share = 1 }]\n";
    let script = "new circuit.c basekv=11 bus1=grid\n\
        new transformer.tx buses=[grid shop] conns=[delta wye] kvs=[11 0.4] taps=[1.05 1]\n\
        new load.shop bus1=shop kv=0.38 kw=65.818 pf=1 model=5\n";
    let site = "[[microgrid]]\nname = 'idle'\nbus = 'grid'\nload = [{ name = 'none', kw = 1, profile = 0 }]\n";
    let rated = format!("rating = [{{ branch = 'tx', kva = 138.564 }}]\n{site}");
    for kind in KINDS {
        assert_near(loading_percent(&study("feeder.toml", &format!("{kind}{native}"), &rated), ""), 50.0, 0.01);
    }
    // The script states no kVA, so the default applies.
    let by_default = format!("default_rating = {{ transformer_kva = 138.564 }}\n{site}");
    assert_near(loading_percent(&study("master.dss", script, &by_default), ""), 50.0, 0.01);
}

#[test]
fn an_island_and_a_bundle_have_the_studys_ratings() {
    // From 1,000 V, 50 A through 0.5 Ω deliver 146.25 kW.
    let tables = "rating = [{ branch = [6, 7], amperes = 50 }]\n\
        [grid_outage]\nformed_by = 'works'\nspans = [{ start = 2024-01-01T00:00:00, hours = 1, planned = true }]\n\
        [[microgrid]]\nname = 'works'\nbus = 6\ngrid_forming = 'diesel'\n\
        generator = [{ name = 'diesel', max_kw = 500, max_kvar = 100, cost_per_kwh = 0.3 }]\n\
        [[microgrid]]\nname = 'clinic'\nbus = 7\nload = [{ name = 'load', kw = 200 }]\n";
    for kind in KINDS {
        let scratch = study("feeder.toml", &format!("{kind}{LINES}"), tables);
        assert_near(number(&scratch.run("out", ""), "shed_kwh"), 200.0 - 146.25, 0.5);
        scratch.succeed("split study.toml --out bundles");
        let feeder = &scratch.json("bundles/coordinator/data.json")["feeder"];
        let in_bundle = match feeder["elements"].as_array() {
            Some(elements) => elements.iter().find(|line| line["name"] == "line.6-7").unwrap()["rating_a"][0].as_f64(),
            None => feeder["branches"][1]["rating"]["current"]["to_kva"].as_f64().map(|kva| kva / 3.0),
        };
        assert_near(in_bundle.unwrap(), 50.0, 1e-9);
    }
}

#[test]
fn flow_and_check_count_the_unrated_branches_and_name_the_busiest() {
    // 60 A leave 940 V at the load.
    for (kind, name) in KINDS.into_iter().zip(["6-7", "line.6-7"]) {
        let scratch = study("feeder.toml", &format!("{kind}{LINES}load = [{{ bus = 7, kw = 169.2 }}]"), FARM);
        for command in ["flow feeder.toml", "check study.toml"] {
            let text = scratch.succeed(command);
            assert!(text.contains("1 of 2 branches") && text.contains(&format!("{name}, with 60.0 A")), "{text}");
        }
        assert!(!scratch.succeed("check study.toml --set feeder.default_rating.line_amperes=9").contains("Unrated"));
        let unrated = scratch.succeed("check study.toml --set feeder.ratings=false");
        assert!(unrated.contains("2 of 2 branches"), "{unrated}");
    }
}

#[test]
fn a_rating_that_names_no_single_branch_is_refused_with_the_mend() {
    let script = "new circuit.c basekv=11 bus1=grid\nnew line.north bus1=grid bus2=6\nnew line.south bus1=grid bus2=6\n\
        new line.tx bus1=6 bus2=7\nnew transformer.tx buses=[7 shop] kvs=[11 0.4]\n";
    let cases = [
        ("{ branch = 'line.nroth', amperes = 1 }", "did you mean \"line.north\"?"),
        ("{ branch = 'TX', kva = 1 }", "give one's whole name: line.tx, transformer.tx"),
        ("{ branch = ['grid', 6], amperes = 1 }", "give one's name: line.north, line.south"),
        ("{ branch = ['grid', 'shop'], amperes = 1 }", "those at bus grid lead to 6"),
        ("{ branch = [7, 7], amperes = 1 }", "those at bus 7 lead to 6, shop"),
        ("{ branch = [7, 'shpo'], kva = 1 }", "did you mean \"shop\"?"),
        ("{ branch = [7], kva = 1 }", "exactly 2 items"),
        ("{ branch = [7, 'shop'], amperes = 1 }", "give its rating as `kva`"),
        ("{ branch = 'north' }", "just one of"),
        ("{ branch = 'north', amperes = 1, ignore = true }", "just one of"),
        ("{ branch = 'north', amperes = 0 }", "at least 0.001"),
        ("{ branch = 'north', amperes = 1 }, { branch = 'Line.North', ignore = true }", "line.north is rated twice"),
    ];
    for (rating, words) in cases {
        let errors = study("master.dss", script, &format!("rating = [{rating}]\n{FARM}")).fail("check study.toml", 2);
        assert!(errors.contains("study.toml:8") && errors.contains(words), "{errors}");
        assert_eq!(errors.matches("study.toml:").count(), 1, "{errors}");
    }
}

#[test]
fn a_case_with_no_base_voltages_is_rated_by_power_alone() {
    let case = "function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 1;\n\
        mpc.bus = [6 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 7 1 0 0 0 0 1 1 0 0 1 1.1 0.9];\n\
        mpc.gen = [6 0 0 9 -9 1 1 1 9 0];\nmpc.branch = [6 7 0.01 0 0 0 0 0 0 0 1 -360 360];\n";
    let scratch = study("case.m", case, FARM);
    assert!(scratch.succeed("check study.toml").contains(" kVA"));
    assert!(scratch.fail("check study.toml --set feeder.default_rating.line_amperes=9", 2).contains("no base voltage"));
    assert_near(loading_percent(&scratch, "--set feeder.rating=[{branch=[6,7],kva=660}]"), 50.0, 0.01);
}
