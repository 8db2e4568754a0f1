//! Every limit and every forecast signal has a margin, and one that sheds load says so.

use crate::rig::assert_says;
use crate::support::{Scratch, assert_near, cell, number};

const STEPS: usize = 6;
const NOISY: &str = "forecast = { method = 'noisy', noise = 0.03 }\ncontrol = { confidence = 0.999 }\n";

/// A site whose `flat` column is 1 throughout, behind the substation's `tariff`, under forecasts that err by 3 %.
fn site(tariff: &str, devices: &str) -> Scratch {
    let rows: String = (0..STEPS).map(|hour| format!("2024-01-01T{hour:02}:00:00,1\n")).collect();
    let tables = format!(
        "{NOISY}tariff = {{ import = 0.1, export = 0.05{tariff} }}\n[[microgrid]]\nname = 'site'\nbus = 'end'\n"
    );
    Scratch::with_site(60, &format!("time,flat\n{rows}"), &(tables + devices))
}

/// The load fits under the limit, so whatever is shed is shed for the margin.
fn assert_margin_sheds(scratch: &Scratch, control: &str) {
    let flags = format!("--control {control} --foresight rolling");
    let summary = scratch.run("out", &flags);
    assert!(number(&summary, "shed_kwh") > 1.0, "{control}");
    assert_near(number(&summary, "margin_shed_kwh"), number(&summary, "shed_kwh"), 0.2 * number(&summary, "shed_kwh"));
    assert_says(&summary["warnings"].to_string(), &["only to keep margins", "control.spare_load"]);

    let spared = scratch.run("out", &format!("{flags} --set control.spare_load=true"));
    assert_near(number(&spared, "shed_kwh"), 0.0, 0.01);
    assert_eq!(number(&spared, "connection_breaches") + number(&spared, "voltage_violations"), 0.0);
}

#[test]
fn load_shed_for_a_connections_margin_is_reported_and_can_be_forbidden() {
    let scratch = site("", "import_limit_kw = 85\nload = [{ name = 'load', kw = 80, profile = 'flat' }]");
    for control in ["central", "admm", "independent"] {
        assert_margin_sheds(&scratch, control);
    }
}

#[test]
fn load_shed_for_the_feeders_margin_is_reported_and_can_be_forbidden() {
    // With V (1 − V) = P on 1 MVA, 0.9 pu is reached at 90 kW.
    let scratch = site("", "load = [{ name = 'load', kw = 85, profile = 'flat' }]");
    let line = "line = [{ from = 'grid', to = 'end', r_ohm = 121, x_ohm = 0 }]";
    scratch.write("feeder.toml", format!("format = 1\nsource = [{{ bus = 'grid', kv = 11 }}]\n{line}"));
    for control in ["central", "admm", "peer"] {
        assert_margin_sheds(&scratch, control);
    }
}

#[test]
fn sun_that_was_not_forecast_does_not_pass_a_no_export_rule() {
    // A forecast below 98 % has the sun run free, and it would then export 2 kW.
    let devices = "load = [{ name = 'load', kw = 98 }]\npv = [{ name = 'pv', kw = 100, profile = 'flat' }]";
    let scratch = site(", no_export = true", devices);
    for control in ["central", "admm", "peer"] {
        let summary = scratch.run("out", &format!("--control {control} --foresight rolling --set forecast.noise=0.1"));
        assert_near(number(&summary, "export_kwh"), 0.0, 0.05);
    }
}

#[test]
fn a_heat_pump_that_follows_its_demand_keeps_the_import_limit() {
    // The pump is the cheaper, so without a margin it is planned up to the limit, and any more demand passes that.
    let devices = "import_limit_kw = 50
        heat_load = [{ name = 'heat', kw = 300, profile = 'flat' }]
        heat_pump = [{ name = 'pump', max_kw = 300, cop = 3 }]
        fuel = [{ name = 'gas', price = 0.09 }]
        boiler = [{ name = 'boiler', max_kw = 300, fuel = 'gas', efficiency = 0.9 }]";
    let scratch = site("", devices);
    let breaches =
        |flags: &str| number(&scratch.run("out", &format!("--foresight rolling {flags}")), "connection_breaches");
    assert!(breaches("--set control.confidence=0.5") > 0.0);
    assert_eq!(breaches(""), 0.0);
}

/// The margin of the limit that has the greatest shadow cost in `out`.
fn binding_margin(scratch: &Scratch) -> f64 {
    let rows = scratch.table("out/limits.csv");
    cell(rows.iter().max_by(|a, b| cell(a, "shadow_cost").total_cmp(&cell(b, "shadow_cost"))).unwrap(), "margin")
}

/// The feeder's own load follows one series in all four areas.
#[test]
fn with_the_same_forecasts_every_control_keeps_the_same_margins() {
    let scratch = Scratch::with_example("summer");
    let outcome = |control: &str| {
        let hours = "--set time.start=2016-06-23T11:00:00 --set time.steps=2";
        let noisy = "--foresight rolling --set forecast.method=noisy --set forecast.noise=0.3";
        scratch.run("out", &format!("--control {control} {hours} {noisy}"));
        let mut forecasts = scratch.table("out/forecasts.csv");
        forecasts.retain(|row| row["series"] == "feeder");
        let limits = scratch.table("out/limits.csv");
        let widest_pu = |time: &str| {
            limits.iter().filter(|row| row["time"].contains(time)).map(|row| cell(row, "margin")).fold(0.0, f64::max)
        };
        (["T11", "T12"].map(widest_pu), forecasts)
    };
    let ([first_pu, second_pu], forecasts) = outcome("central");
    assert!(second_pu > 0.005 && forecasts.len() == 2);
    for control in ["admm", "peer"] {
        let (margins_pu, own_forecasts) = outcome(control);
        assert_near(margins_pu[0] / first_pu, 1.0, 0.01);
        assert_near(margins_pu[1] / second_pu, 1.0, 0.01);
        assert_eq!(own_forecasts, forecasts, "{control}");
    }
}

/// With V (1 − V) = P on 1 MVA, 30 kW leave 0.969 pu, far from 0.9. But at a deviation of 60 % and a confidence of 99.9 %,
/// the load may be 6.5 times its forecast.
#[test]
fn a_limit_that_is_far_away_keeps_a_margin_that_reaches_it() {
    let scratch = site("", "load = [{ name = 'load', kw = 30, profile = 'flat' }]");
    let line = "line = [{ from = 'grid', to = 'end', r_ohm = 121, x_ohm = 0 }]";
    scratch.write("feeder.toml", format!("format = 1\nsource = [{{ bus = 'grid', kv = 11 }}]\n{line}"));
    for control in ["central", "admm", "peer"] {
        scratch.run("out", &format!("--control {control} --foresight rolling --set forecast.noise=0.6"));
        assert!(binding_margin(&scratch) > 0.069, "{control}");
    }
}

/// A stiff source, a line of 1 pu on 1 MVA to the bus `end`, and then the given `lines` and `loads` of the feeder's own.
fn write_weak_feeder(scratch: &Scratch, lines: &str, loads: &str) {
    let trunk = "{ from = 'grid', to = 'end', r_ohm = 121, x_ohm = 0 }";
    let source = "source = [{ bus = 'grid', kv = 11 }]";
    scratch.write("feeder.toml", format!("format = 1\n{source}\nline = [{trunk}, {lines}]\nload = [{loads}]"));
}

/// Forty customers are too many to take the slopes of each. On lines of next to no length, they are one customer.
#[test]
fn many_customers_have_the_margin_of_one_as_large() {
    let margin_pu = |customers: usize, control: &str| {
        let far = "[[microgrid]]\nname = 'far'\nbus = 'street'\nload = [{ name = 'load', kw = 20, profile = 'flat' }]";
        let scratch = site("", &format!("load = [{{ name = 'load', kw = 20, profile = 'flat' }}]\n{far}"));
        let line = |to: usize| format!("{{ from = 'street', to = 'house{to}', r_ohm = 0.01, x_ohm = 0 }}, ");
        let load = |at: usize| format!("{{ bus = 'house{at}', kw = {} }}, ", 40 / customers);
        let lines =
            String::from_iter((0..customers).map(line)) + "{ from = 'end', to = 'street', r_ohm = 12, x_ohm = 0 }";
        write_weak_feeder(&scratch, &lines, &String::from_iter((0..customers).map(load)));
        scratch.run("out", &format!("--control {control} --foresight day-ahead --set feeder.load_profile=flat"));
        binding_margin(&scratch)
    };
    let of_one_pu = margin_pu(1, "central");
    assert!(of_one_pu > 0.005);
    for control in ["central", "peer"] {
        assert_near(margin_pu(40, control) / of_one_pu, 1.0, 0.01);
    }
}

/// At a deviation of 60 %, the site's load alone may move its voltage by more than the band's 0.04 pu either way.
#[test]
fn the_two_margins_of_a_voltage_leave_room_in_the_band() {
    let devices = "load = [{ name = 'load', kw = 30, profile = 'flat' }]
        generator = [{ name = 'engine', min_kw = 0, max_kw = 300, cost_per_kwh = 0.2 }]";
    let scratch = site("", devices);
    write_weak_feeder(&scratch, "", "");
    let noisy = "--foresight rolling --set forecast.noise=0.6 --set feeder.v_min_pu=0.98 --set feeder.v_max_pu=1.02";
    for control in ["central", "admm", "peer"] {
        let margins_pu = |flags: &str| {
            scratch.run("out", &format!("--control {control} {noisy} --set time.steps=1 {flags}"));
            binding_margin(&scratch)
        };
        // Where power is cheap the plan rests on the lower margin, and where it is dear on the upper.
        let sum_pu = margins_pu("") + margins_pu("--set tariff.import=0.5 --set tariff.export=0.4");
        assert_near(sum_pu, 0.85 * 0.04, 1e-4);
    }
}
