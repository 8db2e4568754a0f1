//! A user's own controller on the built-in plant.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mmgsim_proto::controller::v1::{Action, Observation};
use tonic::Status;

use crate::rig::controller::{Served, giving};
use crate::rig::*;
use crate::support::{Scratch, assert_near, number};

const SERIES: &str = "time,use\n2024-01-01T00:00:00,1\n2024-01-01T01:00:00,0.5\n2024-01-01T02:00:00,1\n";
const SITE: &str = "tariff = { import = 0.2, export = 0 }\n[[microgrid]]\nname = 'site'\nbus = 'end'\n\
    import_limit_kw = 500\nload = [{ name = 'demand', kw = 100, profile = 'use' }]\n\
    battery = [{ name = 'store', kwh = 100, charge_kw = 40, discharge_kw = 40, charge_efficiency = 0.8 }]\n";

fn charging(_: &Observation) -> Result<Action, Status> {
    Ok(giving(&[("farm_battery", -20.0)]))
}

#[test]
fn under_every_control_the_plant_clips_to_physics_and_says_so() {
    let (scratch, served) = (Scratch::with_site(60, SERIES, SITE), Served::new(|_| Ok(giving(&[("store", -40.0)]))));
    for control in mmgsim::Control::WORDS {
        let summary = scratch.run("out", &format!("--control {control} --controller site={}", served.address));
        // From 50 kWh, 40 kW store 32. The last 18 take 22.5 kW.
        let rows = scratch.table("out/set_points.csv");
        assert_eq!(column(&rows, "p_kw"), [-40.0, -22.5, 0.0], "{control}");
        assert_eq!((column(&rows, "asked_kw"), column(&rows, "clipped")), (vec![-40.0; 3], vec![0.0, 1.0, 1.0]));
        assert_near(number(&summary, "total_cost"), 0.2 * (250.0 + 62.5), 0.01);
        assert_eq!(summary["microgrids"][0]["controller"]["clipped_steps"], 2);
        assert_says(
            &scratch.read("out/report.html"),
            &["1 under your own controller", "site had its own controller; the plant clipped"],
        );

        let seen = served.take_seen();
        let [first, second, _] = &seen[..] else { panic!("it was asked {} times", seen.len()) };
        assert_eq!((first.last, first.import_limit_kw), (None, Some(500.0)));
        assert_eq!(first.export_limit_kw.is_some(), *control == "envelope");
        assert_eq!((&*second.time, &second.import_prices[..]), ("2024-01-01T01:00:00", &[0.2, 0.2][..]));
        assert_eq!(second.devices[0].forecast_kw, [-50.0, -100.0]);
        assert_eq!(second.planned_kw.is_empty(), ["rule", "learned"].contains(control));
        let (store, last) = (&second.devices[1], second.last.unwrap());
        assert_eq!((store.energy_kwh, store.min_kw, store.max_kw), (Some(82.0), -22.5, 40.0));
        assert_near(last.cost, 0.2 * 140.0, 1e-3);
        assert_near(last.v_pu, column(&scratch.table("out/microgrids.csv"), "v_pu")[0], 1e-7);
    }
}

#[test]
fn an_external_voltage_drives_the_plant_and_the_results_say_so() {
    let sun = "pv = [{ name = 'sun', kw = 200, kva = 250, volt_var = [[1.0, 0], [1.2, -0.4]], \
        volt_watt = { export = [[1.1, 1], [1.2, 0]] } }]\n";
    let series = format!("{SERIES}2024-01-01T03:00:00,1\n");
    let scratch = Scratch::with_site(60, &series, &format!("{SITE}{sun}"));
    let has_failed = AtomicBool::new(false);
    let served = Served::new(move |told| {
        if told.step == 3 && !has_failed.swap(true, Ordering::Relaxed) {
            return Err(Status::aborted("enough"));
        }
        let external_voltage_pu = [Some(1.15), Some(1e-6), Some(1.05), None][told.step as usize];
        Ok(Action { external_voltage_pu, ..giving(&[("store", 0.0), ("sun", 200.0), ("demand", -100.0)]) })
    });
    let flags = format!("--control independent --foresight rolling --controller site={}", served.address);
    scratch.fail(&format!("run study.toml --out out {flags}"), 1);
    scratch.run("out", &format!("{flags} --resume"));

    // At 1.15 pu the sun gives half of its 250 kVA, and absorbs 0.3. On a dead feeder nothing is exchanged.
    let rows = scratch.table("out/microgrids.csv");
    for (name, expected) in
        [("v_pu", [1.15, 0.0, 1.05, 1.0]), ("p_kw", [25.0, 0.0, 100.0, 100.0]), ("q_kvar", [-75.0, 0.0, -25.0, 0.0])]
    {
        column(&rows, name).into_iter().zip(expected).for_each(|(found, expected)| assert_near(found, expected, 1e-3));
    }
    assert_eq!(served.take_seen()[1].last.unwrap().v_pu, 1.15);
    assert_says(
        &scratch.read("out/events.csv"),
        &["00:00:00,site,takes its voltage from an external", "03:00:00,site,takes"],
    );
    assert_says(
        &scratch.read("out/summary.json"),
        &["in 3 of the steps", "from 1.0500 to 1.1500 pu, outside the band in 1 of", "up to 0.1500 pu", "dead in 1 of"],
    );
}

#[test]
fn an_external_voltage_is_ignored_in_an_outage_of_the_study() {
    let outage = "feeder.outage=[{branch=['grid','end'],start=2024-01-01T01:00:00,hours=1,planned=true}]";
    let scratch = Scratch::with_site(60, SERIES, SITE);
    let served = Served::new(|_| Ok(Action { external_voltage_pu: Some(1.04), ..Action::default() }));
    scratch.run("out", &format!("--control rule --controller site={} --set {outage}", served.address));
    assert_eq!(column(&scratch.table("out/microgrids.csv"), "v_pu"), [1.04, 0.0, 1.04]);
}

#[test]
fn a_set_point_means_what_the_devices_role_makes_of_it() {
    let devices = "pv = [{ name = 'sun', kw = 80, profile = 'use', kva = 100 }]\n\
        generator = [{ name = 'engine', min_kw = 30, max_kw = 90, cost_per_kwh = 1 }]\n\
        heat_load = [{ name = 'rooms', kw = 90 }]\nheat_pump = [{ name = 'pump', max_kw = 90, cop = 3 }]\n\
        heat_store = [{ name = 'tank', kwh = 1000, charge_kw = 90, discharge_kw = 90 }]\n";
    let scratch = Scratch::with_site(60, SERIES, &format!("{SITE}{devices}"));
    let served = Served::new(|_| {
        let action = giving(&[("demand", -70.0), ("sun", 60.0), ("engine", 10.0), ("pump", -20.0), ("tank", 30.0)]);
        Ok(Action { q_kvar: [("sun".into(), 25.0)].into(), ..action })
    });
    scratch.run("out", &format!("--control rule --controller site={}", served.address));
    for (device, kw, clipped) in [
        ("demand", [-70.0, -50.0, -70.0], 0.0),
        ("sun", [60.0, 40.0, 60.0], 0.0),
        ("engine", [30.0; 3], 1.0),
        ("pump", [-20.0; 3], 0.0),
        ("tank", [30.0; 3], 0.0),
    ] {
        let mut rows = scratch.table("out/set_points.csv");
        rows.retain(|row| row["device"] == device);
        assert_eq!((column(&rows, "p_kw"), column(&rows, "clipped")), (kw.into(), vec![clipped; 3]), "{device}");
        assert_eq!(column(&rows, "q_kvar")[0], if device == "sun" { 25.0 } else { 0.0 });
    }
}

#[test]
fn devices_and_microgrids_that_it_leaves_alone_stay_under_the_runs_control() {
    let (scratch, served) = (small_study(), Served::new(|_| Ok(Action::default())));
    scratch.run("plain", ROLLING_ADMM);
    scratch.run("out", &format!("{ROLLING_ADMM} --controller farm={0} --controller mill={0}", served.address));
    for table in ["devices.csv", "microgrids.csv", "forecasts.csv"] {
        assert_eq!(scratch.read(&format!("out/{table}")), scratch.read(&format!("plain/{table}")));
    }
    let seen = served.take_seen();
    let at_farm: Vec<f64> =
        seen.iter().filter(|one| one.microgrid == "farm").map(|one| one.planned_prices[0]).collect();
    let in_results = column(&rows_of(&scratch, "plain/microgrids.csv", "farm"), "price_per_kwh");
    assert_eq!(at_farm.len(), in_results.len());
    at_farm.iter().zip(in_results).for_each(|(&told, written)| assert_near(told, written, 1e-6));
}

#[test]
fn under_rolling_foresight_it_learns_nothing_of_the_future() {
    const CHANGED_STEP: usize = 4;
    let (scratch, served) = (small_study(), Served::new(charging));
    let flags = format!("--foresight rolling --controller farm={}", served.address);
    scratch.run("out", &flags);
    let usual = served.take_seen();
    scratch.write("series.csv", series(|row| if row >= HISTORY_ROWS + CHANGED_STEP { 0.5 } else { 1.0 }));
    let failure = "microgrid.farm.outage=[{device='farm_battery',start=2024-03-04T10:00:00,hours=2,planned=false}]";
    scratch.run("out", &format!("{flags} --set {failure}"));
    let changed = served.take_seen();
    assert_eq!(usual[..=CHANGED_STEP], changed[..=CHANGED_STEP]);
    let battery = changed[CHANGED_STEP + 1].devices.iter().find(|device| device.name == "farm_battery").unwrap();
    assert_eq!((battery.was_clipped, battery.min_kw, battery.max_kw), (true, 0.0, 0.0));
}

#[test]
fn a_bad_answer_stops_the_run_with_its_reason_or_is_a_recorded_fallback() {
    type Fault = fn() -> Result<Action, Status>;
    let faults: [(Fault, &str); 4] = [
        (|| Ok(giving(&[("store", f64::NAN)])), "the set-point of store holds NaN"),
        (|| Ok(giving(&[("stor", 1.0)])), "there is no device \"stor\"; did you mean \"store\"?"),
        (|| Err(Status::unknown("division by zero")), "failed: division by zero"),
        (
            || {
                std::thread::sleep(Duration::from_secs(4));
                Ok(Action::default())
            },
            "did not answer within 2 s",
        ),
    ];
    let scratch = Scratch::with_site(60, SERIES, SITE);
    for (fault, reason) in faults {
        let served = Served::new(move |told| if told.step == 1 { fault() } else { Ok(giving(&[("store", -1.0)])) });
        let flags = format!("--control rule --controller site={} --controller-seconds 2", served.address);
        let error = scratch.fail(&format!("run study.toml --out out {flags}"), 1);
        assert_says(&error, &["site: at 2024-01-01T01:00:00, its controller", reason]);

        let summary = scratch.run("out", &format!("{flags} --controller-fallback"));
        assert_eq!(summary["microgrids"][0]["controller"]["fallback_steps"], 1);
        let guidance: Vec<_> = scratch.table("out/microgrids.csv").iter().map(|row| row["guidance"].clone()).collect();
        assert_eq!(guidance, ["normal", "controller-fallback", "normal"]);
        assert!(scratch.table("out/events.csv").iter().any(|row| row["event"].contains(reason)), "{reason}");
    }
}

#[test]
fn an_absent_controller_and_wrong_flags_are_named() {
    let (scratch, gone) = (small_study(), Served::new(charging).address);
    let run = "run study.toml --out out --control rule --controller-seconds 0.5 --controller";
    assert_says(&scratch.fail(&format!("{run} farm={gone}"), 1), &[&gone, "cannot be reached"]);
    scratch.succeed(&format!("{run} farm={gone} --controller-fallback"));
    assert_eq!(scratch.summary("out")["microgrids"][3]["controller"]["fallback_steps"], 8);
    assert_says(&scratch.fail(&format!("{run} frm={gone}"), 2), &["did you mean \"farm\"?"]);
    assert_says(&scratch.fail(&format!("{run} farm=7500"), 2), &["not a host and port"]);
    // Refused for its name alone, before anything is dialled.
    assert_says(&scratch.fail(&format!("{run} farm=controller.invalid:7500"), 2), &["--controller-keys"]);
}

#[test]
fn a_resumed_run_hands_back_the_memory_and_holds_to_the_controller() {
    let (scratch, has_failed) = (small_study(), AtomicBool::new(false));
    let served = Served::new(move |told| {
        if told.step == 5 && !has_failed.swap(true, Ordering::Relaxed) {
            return Err(Status::aborted("enough"));
        }
        let memory = format!("{}x", told.memory);
        Ok(Action { memory: memory.clone(), ..giving(&[("farm_battery", -(memory.len() as f64))]) })
    });
    let plain = "--control independent --foresight rolling";
    let flags = format!("{plain} --controller farm={} --controller-fallback", served.address);
    assert_says(&scratch.fail(&format!("run study.toml --out out {flags}"), 1), &["5 of 8 steps", "enough"]);
    let without = scratch.fail(&format!("run study.toml --out out {plain} --resume"), 1);
    assert_says(&without, &["farm began with a controller of its own"]);
    scratch.run("out", &format!("{flags} --resume"));
    assert_eq!(column(&scratch.table("out/set_points.csv"), "p_kw"), [-1.0, -2.0, -3.0, -4.0, -5.0, -6.0, -7.0, -8.0]);
    assert_as_unbroken(&scratch, &flags);
    assert!(scratch.run("out", &format!("{plain} --resume"))["microgrids"][3]["controller"].is_null());
}

#[test]
fn an_agent_reaches_its_controller_over_mutual_tls_and_no_other_agent_does() {
    let scratch = small_study();
    scratch.succeed("split study.toml --out bundles --controller farm --controller mill");
    let served = Served::with_keys(Some(&credentials(&scratch, "controllers/farm")), charging);
    let (coordinator, address) = start_coordinator(&scratch, ROLLING_ADMM);
    let farm = start_agent(&scratch, "farm", &address, &format!("--controller {}", served.address));
    all_succeed(start_others(&scratch, "farm", &address, "").into_iter().chain([farm, coordinator]));
    assert_eq!(served.take_seen().len(), 8);
    assert_as_unbroken(
        &scratch,
        &format!("{ROLLING_ADMM} --controller farm={} --controller-keys bundles", served.address),
    );

    served.take_seen();
    let run = "run study.toml --out other --control rule --controller-seconds 1 --controller";
    assert_says(&scratch.fail(&format!("{run} mill={} --controller-keys bundles", served.address), 1), &["other keys"]);
    assert_says(&scratch.fail(&format!("{run} farm={}", served.address), 1), &["both ends use keys"]);
    assert!(served.take_seen().is_empty());
}
