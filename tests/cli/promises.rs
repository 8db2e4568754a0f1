//! Where nothing is unforeseen, the simulation bears out a plan, or the plan's status says that it did not.

use serde_json::{Value, json};

use crate::support::{Scratch, assert_near, cell, number};

const WEAK_LINE: &str =
    "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\nline = [{ from = 'grid', to = 'end', r_ohm = 3, x_ohm = 6 }]";
const FLAT_TARIFF: &str = "{ import = 0.25, export = 0.05 }";

/// One microgrid at the bus `end`, in a band of 5 %.
fn study(feeder: &str, steps: usize, tariff: &str, devices: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("feeder.toml", feeder);
    let head = format!(
        "format = 1\ntime = {{ start = 2024-01-01T00:00:00, step_minutes = 60, steps = {steps} }}\ntariff = {tariff}\n\
         feeder = {{ file = 'feeder.toml', v_min_pu = 0.95, v_max_pu = 1.05 }}\n[[microgrid]]\nname = 'mill'\nbus = 'end'\n"
    );
    scratch.write("study.toml", head + devices);
    scratch
}

fn run(scratch: &Scratch, flags: &str) -> Value {
    scratch.run("out", &format!("--agents thread {flags}"))
}

/// Eight vehicles of 11 kW draw 88 kW through a connection of 50.
#[test]
fn a_plan_that_must_pass_a_connection_limit_says_so() {
    let devices = "import_limit_kw = 50\nev = [{ name = 'cars', charging = 'uncontrolled', charge_kw = 11, \
                   daily = [{ arrival = '00:00', departure = '07:00', kwh = 30, vehicles = 8 }] }]";
    let scratch = study(WEAK_LINE, 2, FLAT_TARIFF, devices);
    for control in ["central", "admm", "peer", "independent"] {
        let summary = run(&scratch, &format!("--control {control}"));
        assert_eq!(summary["plan_statuses"], json!({ "limits-breached": 1 }), "{control}");
        assert_eq!(scratch.table("out/plans.csv")[0]["status"], "limits-breached");
        assert!(summary["warnings"].to_string().contains("38.0"), "{}", summary["warnings"]);
    }
}

/// 1,260 kW through 5 + j6 Ω drop the voltage by over 5 %, and at the capacitor by about 2.4 %, too little to close it.
const LATE_CAPACITOR: &str = "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\n\
    line = [{ from = 'grid', to = 'mid', r_ohm = 2, x_ohm = 4 }, { from = 'mid', to = 'end', r_ohm = 3, x_ohm = 2 }]\n\
    capacitor = [{ bus = 'mid', kvar = 900, closed_steps = 0, on_pu = 0.975, off_pu = 1.03 }]";

#[test]
fn a_plan_is_never_called_sound_beside_a_breach_that_it_should_have_foreseen() {
    let scratch =
        study(LATE_CAPACITOR, 1, FLAT_TARIFF, "import_limit_kw = 2000\nload = [{ name = 'motors', kw = 1260 }]");
    for control in ["central", "admm", "peer", "envelope"] {
        let summary = run(&scratch, &format!("--control {control} --set feeder.regulation=local"));
        let is_admitted = summary["plan_statuses"] == json!({ "not-realised": 1 })
            && summary["warnings"].to_string().contains("did not bear out");
        assert_eq!(number(&summary, "voltage_violations") > 0.0, is_admitted, "{control}: {summary}");
    }
    // Independent control promises nothing of the feeder.
    let summary = run(&scratch, "--control independent --set feeder.regulation=local");
    assert!(number(&summary, "voltage_violations") > 0.0 && summary["plan_statuses"] == json!({ "optimal": 1 }));
}

#[test]
fn a_gap_says_that_it_leaves_out_planned_positions() {
    let scratch = study(LATE_CAPACITOR, 1, FLAT_TARIFF, "load = [{ name = 'motors', kw = 500 }]");
    for control in ["central", "admm"] {
        for (regulation, is_left_out) in [("planned", true), ("fixed", false)] {
            let summary = run(&scratch, &format!("--control {control} --set feeder.regulation={regulation}"));
            assert_eq!(summary["warnings"].to_string().contains("the gap leaves out"), is_left_out, "{summary}");
        }
    }
}

/// Through R + jX from 11 kV, a load of P leaves V pu where 121 V⁴ + (2 P R − 121) V² + P² (R² + X²) / 121 = 0, in MW
/// and Ω. With 5 + j6 Ω and 0.95 pu that is 1,111 kW, before the capacitor closes.
#[test]
fn an_envelope_does_not_count_on_a_capacitor_that_closes_too_late() {
    let scratch =
        study(LATE_CAPACITOR, 1, FLAT_TARIFF, "import_limit_kw = 2000\nload = [{ name = 'motors', kw = 1260 }]");
    let import_limit_kw = || {
        let summary = run(&scratch, "--control envelope --set feeder.regulation=local");
        assert_eq!(number(&summary, "voltage_violations"), 0.0, "{summary}");
        assert!(summary["plan_statuses"]["no-safe-envelope"].is_null(), "{summary}");
        cell(&scratch.table("out/envelopes.csv")[0], "import_limit_kw")
    };
    assert_near(import_limit_kw(), 1111.0, 2.0);
    // One that closes in time is counted on.
    scratch.write("feeder.toml", LATE_CAPACITOR.replace("on_pu = 0.975", "on_pu = 0.99"));
    assert!(import_limit_kw() > 1500.0);
}

/// Used together, the envelopes close the capacitor in time. The mill's alone does not.
#[test]
fn an_envelope_is_safe_when_a_neighbour_keeps_the_capacitor_open() {
    let devices = "import_limit_kw = 2000\nload = [{ name = 'motors', kw = 1260 }]\n\
                   [[microgrid]]\nname = 'shop'\nbus = 'mid'\nimport_limit_kw = 2000\nexport_limit_kw = 0\n\
                   load = [{ name = 'lights', kw = 1 }]";
    let summary =
        run(&study(LATE_CAPACITOR, 1, FLAT_TARIFF, devices), "--control envelope --set feeder.regulation=local");
    assert_eq!(number(&summary, "voltage_violations"), 0.0, "{summary}");
}

/// The first hour's load closes the capacitor, which lifts the voltage by 3 %, and it stays closed. The second hour's
/// 700 kW of export add 2.8 %, which the band would allow only with the capacitor open.
#[test]
fn an_envelope_allows_for_a_capacitor_that_an_earlier_step_closed() {
    let devices = "import_limit_kw = 1000\nload = [{ name = 'motors', kw = 900, profile = 'early' }]\n\
                   pv = [{ name = 'roof', kw = 700, profile = 'late' }]\n[series]\nfile = 'day.csv'";
    let feeder = LATE_CAPACITOR.replace("on_pu = 0.975, off_pu = 1.03", "on_pu = 0.99, off_pu = 1.06");
    let scratch = study(&feeder, 2, FLAT_TARIFF, devices);
    scratch.write("day.csv", "time,early,late\n2024-01-01T00:00,1,0\n2024-01-01T01:00,0,1\n");
    let summary = run(&scratch, "--control envelope --set feeder.regulation=local");
    assert_eq!(number(&summary, "voltage_violations"), 0.0, "{summary}");
    assert_near(number(&summary, "v_max_pu"), 1.05, 2e-4);
}

/// Closing 1,800 kvar behind 4 Ω lifts the voltage by 6 %, from 0.995 pu to above the band. More load would lower it again.
#[test]
fn an_envelope_stops_short_of_a_switching_that_would_breach_the_band() {
    let feeder = LATE_CAPACITOR.replace("kvar = 900", "kvar = 1800");
    let feeder = feeder.replace("on_pu = 0.975, off_pu = 1.03", "on_pu = 0.995, off_pu = 1.08");
    let scratch = study(&feeder, 1, FLAT_TARIFF, "import_limit_kw = 1500\nload = [{ name = 'motors', kw = 400 }]");
    let summary = run(&scratch, "--control envelope --set feeder.regulation=local");
    assert_eq!(number(&summary, "voltage_violations"), 0.0, "{summary}");
    // 0.5 % across 2 Ω at 11 kV are about 300 kW.
    assert_near(cell(&scratch.table("out/envelopes.csv")[0], "import_limit_kw"), 300.0, 15.0);
}

/// Line-drop compensation adds 0.15 V in 120 for each ampere, or 6.27 % for each MW, until the tap ends near 1 MW. By
/// 2.5 MW the voltage has fallen to 1 pu again. Less the deadband's 0.42 %, the band has room for 730 kW.
#[test]
fn an_envelope_allows_for_a_voltage_that_peaks_where_a_tap_reaches_its_end() {
    let scratch = study("", 1, FLAT_TARIFF, "import_limit_kw = 2500\nload = [{ name = 'motors', kw = 1000 }]");
    scratch.write(
        "feeder.dss",
        "new circuit.town basekv=11 pu=1 bus1=grid mvasc3=1e7 mvasc1=1e7\n\
         new line.main bus1=grid bus2=mid r1=4 x1=0 r0=4 x0=0 c1=0 c0=0 length=1\n\
         new transformer.reg phases=3 buses=(mid end) kvs=(11 11) kvas=(5000 5000) xhl=0.01 %loadloss=0.001\n\
         new regcontrol.reg transformer=reg winding=2 vreg=120 band=1 ptratio=52.924 ctprim=100 r=15\n\
         set voltagebases=[11]\ncalcvoltagebases\n",
    );
    let summary = run(&scratch, "--control envelope --set feeder.file=feeder.dss --set feeder.v_min_pu=0.85");
    assert_eq!(number(&summary, "voltage_violations"), 0.0, "{summary}");
    assert_near(cell(&scratch.table("out/envelopes.csv")[0], "import_limit_kw"), 730.0, 15.0);
}

/// The critical load alone would drop the voltage by about 6 %. The CHP unit can lift it only by making more heat than
/// the 50 kW that are wanted.
#[test]
fn the_plant_vents_the_heat_that_its_plan_vents() {
    let devices = "fuel = [{ name = 'gas', price = 0.05 }]\nheat_load = [{ name = 'rooms', kw = 50 }]\n\
                   load = [{ name = 'wards', kw = 900, power_factor = 0.8, critical_share = 1 }]\n\
                   chp = [{ name = 'chp', max_kw = 500, fuel = 'gas', efficiency = 0.55, heat_to_power = 0.4 }]";
    let scratch = study(WEAK_LINE, 2, FLAT_TARIFF, devices);
    run(&scratch, "");
    for row in scratch.table("out/microgrids.csv") {
        assert_near(cell(&row, "p_kw"), cell(&row, "planned_kw"), 0.1);
        assert!(cell(&row, "p_kw") > -900.0 + 50.0 / 0.4 + 1.0, "{row:?}");
    }
}

/// The unit's power costs 0.09 a kWh, but only 50 / 0.4 = 125 kW of it have a use for their heat. Behind a connection of
/// 100 kW, a load of 300 needs 200 of it, which leaves 30 kW of heat over.
#[test]
fn heat_is_vented_to_serve_load_but_not_to_earn_the_tariff() {
    let devices = "fuel = [{ name = 'gas', price = 0.05 }]\nheat_load = [{ name = 'rooms', kw = 50 }]\n\
                   load = [{ name = 'looms', kw = 300 }]\n\
                   chp = [{ name = 'chp', max_kw = 500, fuel = 'gas', efficiency = 0.55, heat_to_power = 0.4 }]";
    let scratch = study(WEAK_LINE, 1, FLAT_TARIFF, devices);
    for (flags, vented_kw) in [("", 0.0), ("--set microgrid.mill.import_limit_kw=100", 30.0)] {
        assert_near(number(&run(&scratch, flags), "shed_kwh"), 0.0, 0.01);
        assert_near(scratch.table("out/heat.csv").iter().map(|row| cell(row, "vented_kw")).sum(), vented_kw, 0.01);
    }
}

/// The line is 0.1 pu, so V·(1 − V) = 0.1·P in MW. The town alone leaves 0.949667 pu. With half as much again of that
/// breach it is 0.9495 pu, at 479.5 kW, so the mill keeps 1.5 kW.
#[test]
fn no_load_is_shed_for_the_last_of_a_small_breach_of_the_band() {
    let feeder = "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\nload = [{ bus = 'end', kw = 478 }]\n\
                  line = [{ from = 'grid', to = 'end', r_ohm = 12.1, x_ohm = 0 }]";
    let scratch = study(feeder, 1, FLAT_TARIFF, "load = [{ name = 'looms', kw = 100 }]");
    for control in ["central", "admm", "peer"] {
        assert_near(number(&run(&scratch, &format!("--control {control}")), "shed_kwh"), 98.5, 0.3);
    }
}

/// The town's load is worth 2 % more than the mill's. Sending it P MW loses 3 / 121 · P², so the last kW pays up to
/// P = 0.4033. The engine's 450 kW then cost 135, the mill sheds 353.3 kW at 4.9, and the town 100.7 kW at 5.
#[test]
fn a_lone_former_settles_on_whose_load_to_shed() {
    let feeder = "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\nload = [{ bus = 'grid', kw = 500 }]\n\
                  line = [{ from = 'grid', to = 'end', r_ohm = 3, x_ohm = 0 }]";
    let devices = "grid_forming = 'engine'\nload = [{ name = 'looms', kw = 400, shed_cost = 4.9 }]\n\
                   generator = [{ name = 'engine', min_kw = 0, max_kw = 450, max_kvar = 100, cost_per_kwh = 0.3 }]\n\
                   [grid_outage]\nformed_by = 'mill'\nfeeder_shed_cost = 5\n\
                   spans = [{ start = 2024-01-01T00:00:00, hours = 1, planned = true }]";
    let scratch = study(feeder, 1, FLAT_TARIFF, devices);
    assert_near(number(&run(&scratch, ""), "total_cost"), 2369.8, 0.5);
    assert_ne!(scratch.table("out/plans.csv")[0]["status"], "not-converged");
}

/// 500 kW at a power factor of 0.8 can rise to 900 kW, which draw 675 kvar.
#[test]
fn an_envelope_allows_for_the_reactive_power_of_shifted_load() {
    let tariff = "{ import = { price = 0.4, periods = [{ price = 0.1, hours = '00:00-02:00' }] }, export = 0 }";
    let scratch = study(
        WEAK_LINE,
        4,
        tariff,
        "load = [{ name = 'motors', kw = 500, power_factor = 0.8, shiftable_share = 0.8 }]",
    );
    assert_eq!(number(&run(&scratch, "--control envelope"), "voltage_violations"), 0.0);
    assert_near(cell(&scratch.table("out/envelopes.csv")[0], "drawn_kvar"), 675.0, 0.01);
}

#[test]
fn no_control_gains_from_how_its_stores_end() {
    let comparable = |scratch: &Scratch, control: &str| {
        let summary = run(scratch, &format!("--control {control}"));
        [number(&summary, "total_cost") - number(&summary, "stored_value"), number(&summary, "stored_value")]
    };
    let battery = |keys: &str| {
        format!("battery = [{{ name = 'battery', kwh = 400, charge_kw = 100, discharge_kw = 100{keys} }}]")
    };
    let sunny = format!("load = [{{ name = 'barn', kw = 50 }}]\npv = [{{ name = 'roof', kw = 150 }}]\n{}", battery(""));
    let scratch = study(WEAK_LINE, 6, FLAT_TARIFF, &sunny);
    let (central, rule) = (comparable(&scratch, "central"), comparable(&scratch, "rule"));
    assert!(rule[0] >= central[0] && rule[1] == 0.0, "{central:?}, {rule:?}");

    // In its one hour the battery can gain 95 kWh at most, so it ends 105 kWh short of a target 200 kWh above its start.
    let short = battery(", soc_min = 0, soc_max = 1, soc_initial = 0.25, soc_final = 0.75, charge_efficiency = 0.95");
    assert_near(comparable(&study(WEAK_LINE, 1, FLAT_TARIFF, &short), "central")[1], -105.0 * 0.25, 0.1);
}
