//! Operating envelopes: any use of them is safe, and they hold against controllers and through link faults.

use std::collections::BTreeMap;

use mmgsim_proto::controller::v1::Action;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use toml::{Table, Value};

use crate::rig::assert_says;
use crate::rig::controller::{Served, giving};
use crate::support::{Row, Scratch, assert_near, cell, number};

const USES: usize = 10;

/// The study with each microgrid's devices replaced by two loads that follow `use.csv`: one of kW, and one of as many kvar.
fn write_study_of_uses(scratch: &Scratch) -> Vec<String> {
    let (mut study, mut names): (Table, _) = (scratch.read("study.toml").parse().unwrap(), Vec::new());
    for microgrid in study["microgrid"].as_array_mut().unwrap().iter_mut().map(|one| one.as_table_mut().unwrap()) {
        microgrid.retain(|key, _| ["name", "bus", "phases"].contains(&key));
        let name = microgrid["name"].as_str().unwrap().to_owned();
        let loads = format!(
            "load = [{{ name = 'p', kw = 1, profile = '{name} p' }}, {{ name = 'q', kw = 1, profile = '{name} q', power_factor = {} }}]",
            0.5f64.sqrt()
        );
        microgrid.extend(loads.parse::<Table>().unwrap());
        names.push(name);
    }
    let uses = Value::Table("file = 'use.csv'".parse().unwrap());
    study["series"] = Value::Array(vec![study["series"].clone(), uses]);
    scratch.write("uses.toml", study.to_string());
    names
}

/// Draws an exchange within each envelope, most often at an end. The first two uses are all import and all export.
fn write_use(scratch: &Scratch, names: &[String], envelopes: &[Row], number: usize, random: &mut ChaCha8Rng) {
    let mut share = || match number {
        0 | 1 => number as f64,
        _ if random.random_bool(0.15) => random.random(),
        _ => f64::from(random.random::<bool>()),
    };
    let mut rows = BTreeMap::<&str, String>::new();
    for row in envelopes {
        let [import_kw, export_kw] = ["import_limit_kw", "export_limit_kw"].map(|column| cell(row, column));
        let (drawn_kw, drawn_kvar) =
            (import_kw - share() * (import_kw + export_kw), (1.0 - share()) * cell(row, "drawn_kvar"));
        *rows.entry(&row["time"]).or_default() += &format!(",{:.6},{drawn_kvar:.6}", drawn_kw - drawn_kvar);
    }
    let header: String = names.iter().map(|name| format!(",{name} p,{name} q")).collect();
    let rows: String = rows.iter().map(|(time, cells)| format!("{time}{cells}\n")).collect();
    scratch.write("use.csv", format!("time{header}\n{rows}"));
}

/// Under each share, no use breaches a limit in the simulation; and some use takes the summary's `key` to its limit.
fn assert_safe_and_tight(scratch: &Scratch, flags: &str, tight: Option<(&str, f64, f64)>) {
    let (names, mut random) = (write_study_of_uses(scratch), ChaCha8Rng::seed_from_u64(20));
    for share in ["equal", "proportional", "greatest-total"] {
        let summary = scratch.run("given", &format!("--control envelope --set control.envelope.share={share} {flags}"));
        assert!(summary["plan_statuses"]["no-safe-envelope"].is_null(), "{share}: {}", summary["warnings"]);
        assert_eq!(scratch.table("given/breaches.csv"), [], "{share}");
        let (envelopes, mut furthest) = (scratch.table("given/envelopes.csv"), 0.0f64);
        assert!(envelopes.iter().any(|row| cell(row, "export_limit_kw") + cell(row, "import_limit_kw") > 1.0));
        for sample in 0..USES {
            write_use(scratch, &names, &envelopes, sample, &mut random);
            scratch.succeed(&format!("run uses.toml --out used --control rule --agents thread {flags}"));
            assert_eq!(scratch.table("used/breaches.csv"), [], "{share}, use {sample}");
            furthest = tight.map_or(0.0, |(key, ..)| furthest.max(number(&scratch.summary("used"), key)));
        }
        tight.into_iter().for_each(|(_, limit, within)| assert_near(furthest, limit, within));
    }
}

#[test]
fn random_use_keeps_the_band_of_a_balanced_feeder() {
    assert_safe_and_tight(&Scratch::with_example("summer"), "", Some(("v_max_pu", 1.05, 1e-4)));
}

#[test]
fn random_use_keeps_every_phase_and_the_unbalance_behind_regulators() {
    assert_safe_and_tight(&Scratch::with_example("unbalanced"), "--set feeder.max_unbalance_percent=1.5", None);
}

#[test]
fn random_use_keeps_every_phase_of_a_four_wire_street() {
    assert_safe_and_tight(&Scratch::with_example("ev-street"), "--set time.steps=24", None);
}

/// The tie carries nothing while both ends do alike, and is full when they pull against each other.
#[test]
fn random_use_keeps_the_rating_of_a_tie_in_a_mesh() {
    let microgrid = |name: &str| {
        format!(
            "[[microgrid]]\nname = '{name}'\nbus = '{name}'\nimport_limit_kw = 2000\nexport_limit_kw = 2000\n\
             load = [{{ name = 'load', kw = 10, profile = 'flat' }}]\n"
        )
    };
    let series: String = (0..12).map(|hour| format!("2024-01-01T{hour:02}:00,1\n")).collect();
    let tables = format!("tariff = {{ import = 0.1, export = 0 }}\n{}{}", microgrid("left"), microgrid("right"));
    let scratch = Scratch::with_site(60, &format!("time,flat\n{series}"), &tables);
    let line = |from, to, rating| {
        format!("{{ from = '{from}', to = '{to}', r_ohm = 0.1, x_ohm = 0.1, rating_kva = {rating} }}")
    };
    let lines = [line("grid", "left", 5000), line("grid", "right", 5000), line("left", "right", 200)].join(", ");
    scratch.write("feeder.toml", format!("format = 1\nsource = [{{ bus = 'grid', kv = 11 }}]\nline = [{lines}]"));
    assert_safe_and_tight(&scratch, "", Some(("max_loading_percent", 100.0, 0.1)));

    // A third of the difference between the two crosses the tie.
    scratch.run("equal", "--control envelope");
    assert_near(cell(&scratch.table("equal/envelopes.csv")[0], "export_limit_kw"), 300.0, 0.5);
}

#[test]
fn a_microgrid_that_is_cut_off_keeps_its_last_envelopes_and_the_others_leave_room_for_them() {
    let scratch = Scratch::with_example("summer");
    let flags = "--control envelope --foresight rolling --set forecast.method=exact --set time.steps=16";
    let outage = "--set communication.link=[{microgrids=['farm'],outages=[{start='2016-06-23T10:00:00',hours=5}]}]";
    let summary = scratch.run("out", &format!("{flags} {outage}"));
    assert_eq!([number(&summary, "degraded_steps"), number(&summary, "voltage_violations")], [5.0, 0.0]);
    let envelopes = scratch.table("out/envelopes.csv");
    assert_eq!(envelopes.iter().filter(|row| row["microgrid"] == "farm").count(), 16);
    assert!(envelopes.iter().all(|row| cell(row, "p_kw") <= cell(row, "export_limit_kw") + 0.05));
}

#[test]
fn a_fixed_envelope_needs_its_limit() {
    let refusal = Scratch::with_example("summer").fail("check study.toml --set control.envelope.share=fixed", 2);
    assert_says(&refusal, &["fixed envelopes need a limit", "firm_export_kw"]);
}

/// The weak line takes 525 kW. Reactive power would raise the voltage further, so it is not given.
#[test]
fn a_users_controller_is_told_the_envelope_and_held_to_it() {
    let devices = "tariff = { import = 0.1, export = 0.05 }\n[[microgrid]]\nname = 'site'\nbus = 'end'\n\
        generator = [{ name = 'engine', max_kw = 900, max_kvar = 300, cost_per_kwh = 1 }]";
    let scratch = Scratch::with_site(60, "time,flat\n2024-01-01T00:00,1\n", devices);
    scratch.write("feeder.toml", include_str!("../validation/by-hand/weak.toml"));
    let served =
        Served::new(|_| Ok(Action { q_kvar: [("engine".into(), 300.0)].into(), ..giving(&[("engine", 900.0)]) }));
    let flags = "--control envelope --set feeder.load_profile=0 --set feeder.v_max_pu=1.05";
    let summary = scratch.run("out", &format!("{flags} --controller site={}", served.address));
    assert_near(served.take_seen()[0].export_limit_kw.unwrap(), 525.0, 0.2);
    let row = &scratch.table("out/set_points.csv")[0];
    assert_near(cell(row, "p_kw"), 525.0, 0.2);
    assert_eq!([cell(row, "q_kvar"), cell(row, "clipped"), number(&summary, "voltage_violations")], [0.0, 1.0, 0.0]);
}

/// One phase of a line, with a microgrid that can send 500 kW or draw as much. The source is near the top of the band.
fn near_the_top_of_the_band(load: &str) -> Scratch {
    let devices = format!(
        "tariff = {{ import = 0.1, export = 0.05 }}\n[[microgrid]]\nname = 'hospital'\nbus = 'end'\nphases = [1]\n\
         import_limit_kw = 500\nexport_limit_kw = 500\nload = [{{ name = 'wards', {load} }}]"
    );
    let scratch = Scratch::with_site(60, "time,flat\n2024-01-01T00:00,1\n", &devices);
    scratch.write(
        "feeder.dss",
        "new circuit.town basekv=11 pu=1.049 bus1=grid mvasc3=1e7 mvasc1=1e7\n\
         new line.main bus1=grid bus2=end r1=1 x1=0 r0=1.3 x0=0 c1=0 c0=0 length=1\n\
         set voltagebases=[11]\ncalcvoltagebases\n",
    );
    scratch
}

/// The line has 1.1 Ω in each phase and 0.1 Ω between them, and 0.001 pu of room, which is 6.35 V. A kW on phase 1 is
/// 0.150 A. Sent, it raises that phase by 0.165 V. Drawn, it raises the others by half of 0.015 V, so 500 kW fit.
#[test]
fn the_room_that_export_uses_up_does_not_starve_import() {
    let scratch = near_the_top_of_the_band("kw = 300");
    let summary = scratch.run("out", "--control envelope --set feeder.file=feeder.dss --set feeder.v_max_pu=1.05");
    let envelope = &scratch.table("out/envelopes.csv")[0];
    assert_near(cell(envelope, "export_limit_kw"), 6.35 / 0.165, 1.0);
    assert_near(cell(envelope, "import_limit_kw"), 500.0, 0.01);
    assert_eq!([number(&summary, "shed_kwh"), number(&summary, "voltage_violations")], [0.0; 2]);
}

/// The weak line carries 475 kW at 0.95 pu.
#[test]
fn an_envelope_below_the_critical_load_is_warned_of_although_an_engine_makes_up_for_it() {
    let warnings = |critical_share: f64| {
        let devices = format!(
            "tariff = {{ import = 0.1, export = 0 }}\n[[microgrid]]\nname = 'hospital'\nbus = 'end'\n\
             load = [{{ name = 'wards', kw = 600, critical_share = {critical_share} }}]\n\
             generator = [{{ name = 'engine', max_kw = 200, cost_per_kwh = 0.4 }}]"
        );
        let scratch = Scratch::with_site(60, "time,flat\n2024-01-01T00:00,1\n", &devices);
        scratch.write("feeder.toml", include_str!("../validation/by-hand/weak.toml"));
        let summary = scratch.run("out", "--control envelope --set feeder.load_profile=0 --set feeder.v_min_pu=0.95");
        assert_near(number(&summary, "shed_kwh"), 0.0, 1e-3);
        summary["warnings"].to_string()
    };
    assert_says(&warnings(0.8), &["hospital", "less import than its critical load"]);
    assert!(!warnings(0.78).contains("critical"));
}

/// The regulator's deadband is 2 V either side of 123 V, so a real tap can hold 1.042 pu. A load raises that, since the
/// control compensates for the line's drop. The margin for the deadband leaves no room at 1.04 pu, but the band does.
#[test]
fn a_margin_at_the_top_of_the_band_does_not_starve_import() {
    let scratch = near_the_top_of_the_band("kw = 100");
    scratch.write(
        "feeder.dss",
        "new circuit.town basekv=11 pu=1 bus1=grid mvasc3=1e7 mvasc1=1e7\n\
         new transformer.reg phases=3 buses=(grid out) kvs=(11 11) kvas=(5000 5000) xhl=0.01 %loadloss=0.001\n\
         new regcontrol.reg transformer=reg winding=2 vreg=123 band=4 ptratio=52.924 ctprim=100 r=1\n\
         new line.main bus1=out bus2=end r1=1 x1=0 r0=1 x0=0 c1=0 c0=0 length=1\n\
         set voltagebases=[11]\ncalcvoltagebases\n",
    );
    let summary = scratch.run("out", "--control envelope --set feeder.file=feeder.dss --set feeder.v_max_pu=1.04");
    // 500 kW are 77 A, or 0.77 V on the control's 120 V. That is 0.0064 pu, and half of the room is 0.0075 pu.
    assert_near(cell(&scratch.table("out/envelopes.csv")[0], "import_limit_kw"), 500.0, 0.01);
    assert_near(number(&summary, "shed_kwh"), 0.0, 1e-3);
}
