//! `mmgsim reliability` against the published outage table and cases worked out by hand.

use serde_json::Value;

use crate::rig::assert_says;
use crate::support::{Scratch, assert_near, number};

fn study(tables: &str) -> Scratch {
    let rows = (0..31 * 24).map(|hour| format!("2024-01-{:02}T{:02}:00,1\n", hour / 24 + 1, hour % 24));
    let series = format!("time,flat\n{}", rows.collect::<String>());
    Scratch::with_site(60, &series, &format!("tariff = {{ import = 0.1, export = 0 }}\n{tables}"))
}

/// A microgrid with a flat load, and engines that each have a rating and hours of repair in every 200.
fn microgrid(name: &str, keys: &str, load_kw: f64, engines: &[(f64, f64)]) -> String {
    let mut text = format!(
        "[[microgrid]]\nname = '{name}'\nbus = 'end'\n{keys}\nload = [{{ name = 'demand', kw = {load_kw} }}]\n"
    );
    for (unit, (kw, repair_hours)) in engines.iter().enumerate() {
        text += &format!(
            "[[microgrid.generator]]\nname = '{unit}'\nmin_kw = 0\nmax_kw = {kw}\ncost_per_hour = 0\ncost_per_kwh = 0\n\
             cost_per_kw2h = 0\n[[reliability.unit]]\nmicrogrid = '{name}'\ndevice = '{unit}'\nmttf_hours = {}\n\
             mttr_hours = {repair_hours}\n",
            200.0 - repair_hours
        );
    }
    text
}

fn assess(scratch: &Scratch, flags: &str) -> Value {
    scratch.succeed(&format!("reliability study.toml --out out --samples 2000 {flags}"));
    scratch.json("out/reliability.json")["systems"].take()
}

/// `width` 1 is the 95 % interval. The interval must be narrow enough to mean something.
#[track_caller]
fn assert_sampled(sampled: &Value, [lolp, mean_kw]: [f64; 2], width: f64) {
    for (key, expected) in [("lole_hours", 8760.0 * lolp), ("eens_kwh", 8760.0 * mean_kw)] {
        assert_near(number(&sampled[key], "mean"), expected, width * number(&sampled[key], "margin"));
        assert!(number(&sampled[key], "margin") < 0.1 * expected);
    }
}

#[track_caller]
fn assert_case(case: &Value, [lolp, mean_kw]: [f64; 2], width: f64) {
    assert_near(number(&case["table"], "lolp"), lolp, 1e-12);
    assert_near(number(&case["table"], "lole_hours"), 8760.0 * lolp, 1e-8);
    assert_near(number(&case["table"], "eens_kwh"), 8760.0 * mean_kw, 1e-6);
    assert_sampled(&case["without_storage"], [lolp, mean_kw], width);
}

/// The three units of Garmabdari (2020), under 100 kW.
#[test]
fn the_published_units_give_their_indices_and_monte_carlo_agrees_within_its_interval() {
    let scratch = study(&microgrid("site", "", 100.0, &[(90.0, 2.0), (20.0, 6.0), (70.0, 4.0)]));
    let systems = assess(&scratch, "");
    assert_case(&systems[0]["cases"][1], [0.010594, 0.12594], 1.0);
    assert_eq!(number(&systems[0]["cases"][0]["table"], "lolp"), 0.0);
    assert_says(&scratch.read("out/report.html"), &["0.941094000", "0.058906000", "0.000006000"]);
    assert_eq!(systems, assess(&scratch, ""));
    assert_ne!(systems, assess(&scratch, "--seed 1"));
}

/// Each has 50 kW of load, and 100 kW that is out a tenth of the time.
#[test]
fn microgrids_cover_each_other_as_far_as_their_connections_allow() {
    let scratch = study(&["a", "b"].map(|name| microgrid(name, "", 50.0, &[(100.0, 20.0)])).concat());
    let free = assess(&scratch, "");
    assert_case(&free[0]["cases"][1], [0.1, 5.0], 2.0);
    assert_case(&free[2]["cases"][1], [0.01, 1.0], 2.0);
    // When one is out, the other can send only 30 of the 50 kW.
    let limited = assess(&scratch, "--set microgrid.*.export_limit_kw=30");
    assert_case(&limited[2]["cases"][1], [0.19, 0.18 * 20.0 + 1.0], 2.0);
    // With a grid that never fails, only the import limit loses load.
    let with_grid = assess(&scratch, "--set microgrid.*.import_limit_kw=40");
    assert_case(&with_grid[2]["cases"][0], [0.19, 2.0], 2.0);
}

/// As above, but only the unit of `a` can hold the feeder. While that is out, `b` cannot help.
#[test]
fn microgrids_cover_each_other_only_while_the_named_former_holds_the_feeder() {
    let sites =
        [("a", "grid_forming = '0'"), ("b", "")].map(|(name, keys)| microgrid(name, keys, 50.0, &[(100.0, 20.0)]));
    let scratch = study(&format!("grid_outage = {{ formed_by = 'a', spans = [] }}\n{}", sites.concat()));
    let systems = assess(&scratch, "--set microgrid.*.generator.*.max_kvar=10");
    assert_case(&systems[2]["cases"][1], [0.1, 0.09 * 50.0 + 0.01 * 100.0], 2.0);
}

/// The battery refills in one step and lasts for three, so load is lost where the grid is down four steps running.
#[test]
fn a_battery_rides_through_the_short_outages() {
    let battery = "battery = [{ name = 'store', kwh = 300, charge_kw = 300, discharge_kw = 100, charge_efficiency = 1, \
        discharge_efficiency = 1, soc_min = 0, soc_max = 1, soc_initial = 1 }]";
    let grid = "[reliability]\ngrid = { mttf_hours = 95, mttr_hours = 5 }\n";
    let case = assess(&study(&(microgrid("site", battery, 100.0, &[]) + grid)), "")[0]["cases"][0].take();
    assert_case(&case, [0.05, 5.0], 2.0);
    let stays_down: f64 = 0.05 + 0.95 * (-1.0 / 95.0 - 1.0 / 5.0f64).exp();
    let lolp = 0.05 * stays_down.powi(3) * 741.0 / 744.0;
    assert_sampled(&case["with_storage"], [lolp, 100.0 * lolp], 2.0);
}

/// A unit that fails every 330 hours does so 26.5 times a year. Looked at once an hour, it is found newly down
/// 8760 · (10/11) · (1/11) · (1 − exp(−1/300 − 1/30)) = 26.07 times.
#[test]
fn losses_of_load_a_year_do_not_depend_on_the_length_of_the_series() {
    let scratch = study(&microgrid("site", "", 50.0, &[(100.0, 30.0)]));
    for (steps, samples) in [(1, 200_000), (24, 50_000), (744, 2000)] {
        let flags = format!("--set reliability.unit.0.mttf_hours=300 --set time.steps={steps} --samples {samples}");
        scratch.succeed(&format!("reliability study.toml --out out {flags}"));
        let events = &scratch.json("out/reliability.json")["systems"][0]["cases"][1]["without_storage"]["events"];
        assert_near(number(events, "mean"), 26.07, 2.0 * number(events, "margin"));
        assert!(number(events, "margin") < 2.5);
    }
}

#[test]
fn a_unit_that_does_not_exist_is_refused() {
    let scratch = study(&microgrid("site", "", 100.0, &[(90.0, 2.0)]));
    let error = scratch.fail("reliability study.toml --set reliability.unit.0.microgrid=sit", 2);
    assert_says(&error, &["no microgrid \"sit\"", "did you mean \"site\""]);
}
