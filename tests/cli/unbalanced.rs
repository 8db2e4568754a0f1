//! Studies on unbalanced feeders. Their lines are resistive and have no coupling, so each phase can be worked by hand.

use crate::rig::{assert_says, column, rows_of};
use crate::support::{Scratch, assert_near, cell, number};

/// 1,000 V from each phase to ground, and 0.5 Ω in each conductor of each line.
const FEEDER: &str = "format = 1\nunbalanced = true\nsource = [{ bus = 'grid', kv = 1.7320508075688772 }]\n\
    line = [{ from = 'grid', to = 'mid', r_ohm = 0.5, x_ohm = 0, rating_a = 80 }, { from = 'mid', to = 'end', r_ohm = 0.5, x_ohm = 0 }]\n";
const CONTROLS: [&str; 3] = ["central", "admm", "peer"];

/// PV on phase 2 at the far end, and an idle microgrid half way, so that peers have a boundary of three phases.
fn study(limits: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("feeder.toml", FEEDER);
    let text = format!(
        "format = 1\ntime = {{ start = 2024-01-01T00:00:00, step_minutes = 60, steps = 2 }}\n\
         tariff = {{ import = 0.2, export = 0.1 }}\n[feeder]\nfile = 'feeder.toml'\nv_min_pu = 0.9\n{limits}\n\
         [[microgrid]]\nname = 'idle'\nbus = 'mid'\nload = [{{ name = 'none', kw = 100, profile = 0 }}]\n\
         [[microgrid]]\nname = 'farm'\nbus = 'end'\nphases = [2]\npv = [{{ name = 'pv', kw = 100 }}]\n"
    );
    scratch.write("study.toml", text);
    scratch
}

/// Runs each control that sees the feeder, and checks the farm's export.
fn assert_exports(scratch: &Scratch, expected_kw: f64) {
    for control in CONTROLS {
        let summary = scratch.run(control, &format!("--control {control}"));
        for p_kw in column(&rows_of(scratch, &format!("{control}/microgrids.csv"), "farm"), "p_kw") {
            assert_near(p_kw, expected_kw, 0.15);
        }
        assert_eq!(summary["worst_breaches"].as_array().unwrap().len(), 0, "{control}");
    }
}

fn voltage(scratch: &Scratch, out: &str, phase: &str) -> f64 {
    cell(scratch.table(&format!("{out}/buses.csv")).iter().find(|row| row["bus"] == phase).unwrap(), "v_pu")
}

#[test]
fn the_band_holds_on_the_one_phase_that_is_raised() {
    // 50 V across 1 Ω is 50 A, at 1,050 V.
    let scratch = study("v_max_pu = 1.05");
    assert_exports(&scratch, 52.5);
    for (phase, v_pu) in [("end.1", 1.0), ("end.2", 1.05), ("mid.2", 1.025), ("end.3", 1.0)] {
        assert_near(voltage(&scratch, "central", phase), v_pu, 1e-5);
    }
    assert_eq!(scratch.table("peer/limits.csv")[0]["element"], "end.2");
    assert_near(number(&scratch.summary("central"), "losses_kwh"), 2.0 * 2.5, 0.01);
}

#[test]
fn a_rating_holds_for_each_conductor_unless_ratings_are_off() {
    // 80 A raise the far end to 1,080 V.
    let scratch = study("v_max_pu = 1.2");
    assert_exports(&scratch, 86.4);
    let alone = scratch.run("alone", "--control independent");
    assert_eq!((number(&alone, "overloads"), alone["worst_breaches"][0]["limit"].as_str()), (2.0, Some("rating")));
    let free = scratch.run("free", "--set feeder.ratings=false");
    assert!(free["max_loading_percent"].is_null());
    assert_near(column(&rows_of(&scratch, "free/microgrids.csv", "farm"), "p_kw")[0], 100.0, 0.01);
}

#[test]
fn a_study_can_limit_the_unbalance() {
    // One phase raised by d gives an unbalance of d / (3 + d). For 1 %, d is 30.303 V, and so many amperes flow.
    let scratch = study("v_max_pu = 1.2\nmax_unbalance_percent = 1");
    assert_exports(&scratch, 31.221);
    assert_near(number(&scratch.summary("central"), "max_unbalance_percent"), 1.0, 0.001);
    // All 100 kW need 91.608 A: 2.963 % at the far end, and 1.504 % half way.
    let alone = scratch.run("alone", "--control independent --set feeder.ratings=false");
    assert_eq!(number(&alone, "unbalance_breaches"), 4.0);
    let unbalances = column(&scratch.table("alone/unbalance.csv"), "unbalance_percent");
    unbalances.iter().zip([0.0, 1.504, 2.963]).for_each(|(found, expected)| assert_near(*found, expected, 0.001));
}

#[test]
fn a_phase_that_is_not_there_is_refused() {
    let scratch = study("v_max_pu = 1.05");
    let refusal = scratch.fail("check study.toml --set microgrid.farm.phases=[4]", 2);
    assert_says(&refusal, &["bus end has no energised phase 4", "[1, 2, 3]"]);
    scratch.write("feeder.toml", FEEDER.replace("unbalanced = true", ""));
    assert_says(&scratch.fail("check study.toml", 2), &["study.toml:", "the feeder is balanced"]);
}

#[test]
fn an_island_needs_a_former_on_all_phases_and_then_serves_each() {
    let scratch = study("v_max_pu = 1.1\nratings = false");
    scratch.write("feeder.toml", format!("{FEEDER}load = [{{ bus = 'end', phases = [1], kw = 49 }}]"));
    let engine = "grid_forming = 'engine'\ngenerator = [{ name = 'engine', min_kw = 0, max_kw = 200, max_kvar = 100, \
        cost_per_hour = 0, cost_per_kwh = 0.3, cost_per_kw2h = 0 }]";
    let outage =
        "[grid_outage]\nformed_by = 'idle'\nspans = [{ start = 2024-01-01T01:00:00, hours = 1, planned = true }]";
    let text = scratch.read("study.toml").replace("bus = 'mid'", &format!("bus = 'mid'\n{engine}"));
    scratch.write("study.toml", text.replace("kw = 100 }", "kw = 100, profile = 0 }") + outage);
    for control in ["central", "admm", "peer", "rule"] {
        let summary = scratch.run(control, &format!("--control {control}"));
        // V (1000 − V) / 0.5 = 49,000 gives 974.868 V and 50.263 A, which lose 1.263 kW.
        assert_near(column(&rows_of(&scratch, &format!("{control}/microgrids.csv"), "idle"), "p_kw")[1], 50.263, 0.05);
        assert_near(number(&summary, "unserved_kwh"), 0.0, 0.05);
    }
    let refusal = scratch.fail("check study.toml --set microgrid.idle.phases=[1]", 2);
    assert_says(&refusal, &["\"idle\" cannot energise", "all three phases"]);
}

/// An open-wye, open-delta bank makes three phases out of two, so nothing behind it can energise the third.
#[test]
fn a_three_phase_former_behind_an_open_bank_is_told_to_move() {
    let scratch = Scratch::new();
    let bank = "new circuit.bank basekv=12.47 bus1=grid
        new transformer.lead phases=1 buses=[grid.1 shop.1.2] kvs=[7.2 0.24] kvas=[100 100] xhl=2
        new transformer.lag phases=1 buses=[grid.2 shop.2.3] kvs=[7.2 0.24] kvas=[100 100] xhl=2
        set voltagebases=[12.47 0.24]\ncalcvoltagebases";
    scratch.write("feeder.dss", bank);
    let study = "format = 1\ntime = { start = 2024-01-01T00:00:00, step_minutes = 60, steps = 1 }
        feeder = { file = 'feeder.dss', v_min_pu = 0.9, v_max_pu = 1.1 }\ntariff = { import = 0.2, export = 0 }
        grid_outage = { formed_by = 'shop', spans = [] }
        [[microgrid]]\nname = 'shop'\nbus = 'shop'\ngrid_forming = 'engine'
        generator = [{ name = 'engine', min_kw = 0, max_kw = 50, max_kvar = 50, cost_per_kwh = 0.3 }]";
    scratch.write("study.toml", study);
    assert_says(&scratch.fail("check study.toml", 2), &["cannot energise grid.3", "the other side of the transformer"]);
}

/// A load of 10 kW on a stiff source, with a shape of half-hours in a file of its own.
fn script_study() -> Scratch {
    let scratch = study("v_max_pu = 1.1\nfile_profiles = true");
    scratch.write("Shapes.dss", "new loadshape.home npts=4 minterval=30 mult=(0.2 0.4 1 2)");
    scratch.write(
        "master.dss",
        "new circuit.c basekv=11 bus1=mid mvasc3=1e6 mvasc1=1e6\nredirect shapes.dss\n\
         new line.l bus1=mid bus2=end r1=1e-3 x1=1e-3 r0=1e-3 x0=1e-3 c1=0 c0=0\n\
         new load.House bus1=end kv=11 kw=10 daily=home\nnew load.pump bus1=end kv=11 kw=1 status=fixed\n\
         set voltagebases=(11)\ncalcvoltagebases",
    );
    let text = scratch.read("study.toml").replace("feeder.toml", "master.dss").replace("steps = 2", "steps = 3");
    scratch.write("study.toml", text.replace("kw = 100 }", "kw = 100, profile = 0 }"));
    scratch
}

#[test]
fn the_feeders_own_loads_follow_its_shapes_and_the_studys_profiles() {
    let scratch = script_study();
    for (flags, expected_kw) in [
        ("", [4.0, 16.0, 4.0]),
        ("--foresight rolling --control peer", [4.0, 16.0, 4.0]),
        ("--set feeder.load_profile=2", [7.0, 31.0, 7.0]),
        ("--set feeder.file_profiles=false --set feeder.load_profile=2", [21.0; 3]),
        ("--set feeder.profiles.HOUSE=0.5", [6.0; 3]),
    ] {
        scratch.run("out", flags);
        let imports_kw = column(&scratch.table("out/substation.csv"), "import_kw");
        imports_kw.iter().zip(expected_kw).for_each(|(found, expected)| assert_near(*found, expected, 0.01));
    }
}

#[test]
fn a_scripts_other_files_are_hashed_and_no_bundle_or_sized_study_loses_them() {
    let scratch = script_study();
    assert_eq!(scratch.run("out", "")["provenance"]["inputs"][2]["file"], "Shapes.dss");

    let candidate =
        "[[sizing.candidate]]\nmicrogrid = 'farm'\ndevice = 'pv'\nkw = [0, 10]\ncost_per_kw = 500\nlife_years = 20";
    scratch.write("size.toml", scratch.read("study.toml") + candidate);
    scratch.succeed("size size.toml --out sized");
    scratch.succeed("check sized/sized.toml");

    scratch.succeed("split study.toml --out bundles");
    ["master.dss", "Shapes.dss"].iter().for_each(|file| std::fs::remove_file(scratch.path(file)).unwrap());
    let (coordinator, address) = crate::rig::start_coordinator(&scratch, "--restart --control admm");
    let agents = ["idle", "farm"].map(|name| crate::rig::start_agent(&scratch, name, &address, ""));
    crate::rig::all_succeed(agents.into_iter().chain([coordinator]));
    assert_near(column(&scratch.table("out/substation.csv"), "import_kw")[1], 16.0, 0.01);
}
