//! What `init --feeder` makes of feeders that have shapes, generators and faults of their own.

use serde_json::{Value, json};

use crate::support::{Row, Scratch, assert_near, cell, number};

/// A stiff source and one short line, so that the import is the load less the generation.
const HEAD: &str = "new circuit.c basekv=12.47 bus1=grid mvasc3=1e5 mvasc1=1e5\nset voltagebases=[12.47 0.48]\n\
    new line.main bus1=grid bus2=town r1=0.01 x1=0.01 r0=0.01 x0=0.01 c1=0 c0=0\n";
const TOWN: &str = "new load.town bus1=town kw=1000 pf=1\n";
/// Half by night, and full from 06:00 to 18:00.
const WORK: &str = "new loadshape.work npts=4 interval=6 mult=[0.5 1 1 0.5]\n";

fn first_study(name: &str, feeder: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write(name, feeder);
    scratch.succeed(&format!("init --feeder {name}"));
    scratch
}

fn of_script(rest: &str) -> Scratch {
    first_study("master.dss", &format!("{HEAD}{rest}"))
}

fn microgrids(scratch: &Scratch) -> Vec<toml::Value> {
    let study: toml::Table = scratch.read("study.toml").parse().unwrap();
    study["microgrid"].as_array().unwrap().clone()
}

/// The feeder's own load less its own generation, in each hour.
fn own_demand_kw(scratch: &Scratch) -> Vec<f64> {
    scratch.run("out", "--control rule");
    let microgrids = scratch.table("out/microgrids.csv");
    let of_step = |step: &Row| {
        let given_kw: f64 =
            microgrids.iter().filter(|row| row["time"] == step["time"]).map(|row| cell(row, "p_kw")).sum();
        cell(step, "import_kw") - cell(step, "losses_kw") + given_kw
    };
    scratch.table("out/substation.csv").iter().map(of_step).collect()
}

/// A shipped column's mean over one hour of the first study's day.
fn shipped(scratch: &Scratch, column: &str, hour: usize) -> f64 {
    let (rows, stamp) = (scratch.table("series/winter.csv"), format!("2016-12-06T{hour:02}"));
    rows.iter().filter(|row| row["time"].starts_with(&stamp)).map(|row| cell(row, column) / 2.0).sum()
}

#[test]
fn units_follow_their_own_shapes_and_those_with_none_follow_the_load() {
    let scratch = of_script(&format!(
        "{WORK}new load.works bus1=town kw=1000 pf=1 daily=work\nnew load.shop bus1=town kw=100 pf=1\n\
         new load.pump bus1=town kw=10 pf=1 status=fixed\nnew generator.mill bus1=town kw=300 pf=1\n\
         new loadshape.sun npts=4 interval=6 mult=[0 0.8 0.4 0]\n\
         new pvsystem.farm bus1=town kva=500 pmpp=500 irradiance=1 daily=sun\n"
    ));
    let demand_kw = own_demand_kw(&scratch);
    for (hour, work, sun) in [(2, 0.5, 0.0), (8, 1.0, 0.8), (14, 1.0, 0.4)] {
        assert_near(demand_kw[hour], 10.0 + (1000.0 + 100.0 - 300.0) * work - 500.0 * sun, 0.1);
    }
}

#[test]
fn pv_follows_the_sun_unless_its_shape_is_dark_at_night() {
    let plants = [
        "new pvsystem.farm bus1=town kva=500 pmpp=500 irradiance=1",
        "new generator.Roof_PV2 bus1=town kw=500 pf=1",
        "new load.solar bus1=town kw=-500 pf=1",
        "new loadshape.cloud npts=3 sinterval=1 mult=[1 0.4 0.9]\nnew pvsystem.p bus1=town kva=500 pmpp=500 duty=cloud",
        "new loadshape.lost mult=(file=lost.csv)\nnew pvsystem.p bus1=town kva=500 pmpp=500 daily=lost",
    ];
    for plant in plants {
        let store = "new storage.bank bus1=town kwrated=200 kwhrated=400 state=discharging";
        let scratch = of_script(&format!("{TOWN}{store}\n{plant}"));
        let demand_kw = own_demand_kw(&scratch);
        for hour in [2, 12] {
            let expected_kw = 1000.0 * shipped(&scratch, "feeder", hour) - 500.0 * shipped(&scratch, "pv_a", hour);
            assert_near(demand_kw[hour], expected_kw, 0.1);
        }
    }
}

#[test]
fn a_balanced_feeders_generators_rise_and_fall_with_its_load_and_its_pv_with_the_sun() {
    let feeder = "format = 1\nsource = [{ bus = 'grid', kv = 11 }]\n\
        line = [{ from = 'grid', to = 'town', r_ohm = 1, x_ohm = 1 }]\nload = [{ bus = 'town', kw = 1000 }]\n\
        generator = [{ name = 'hydro', bus = 'town', kw = 400 }, { name = 'PV 3', bus = 'town', kw = 200 }]\n";
    let scratch = first_study("feeder.toml", feeder);
    let demand_kw = own_demand_kw(&scratch);
    for hour in [2, 12] {
        let expected_kw = 600.0 * shipped(&scratch, "feeder", hour) - 200.0 * shipped(&scratch, "pv_a", hour);
        assert_near(demand_kw[hour], expected_kw, 0.1);
    }
    assert!(!scratch.read("study.toml").contains("seek_voltage_reduction"));
}

#[test]
fn a_microgrid_goes_only_where_the_ratings_have_room_for_it() {
    // The weakest buses lie behind a transformer of 10 kVA, and behind a line that its own load overloads.
    let scratch = of_script(&format!(
        "{WORK}new load.town bus1=town kw=4000 pf=1 daily=work\n\
         new transformer.tiny buses=[town hut] kvs=[12.47 0.48] kvas=[10 10] xhl=1 %loadloss=0.1\n\
         new load.hut bus1=hut kv=0.48 kw=5 pf=0.5 daily=work\n\
         new line.thin bus1=town bus2=quarry r1=3 x1=1 normamps=20\nnew load.quarry bus1=quarry kw=500 daily=work\n\
         new transformer.fair buses=[town school] kvs=[12.47 0.48] kvas=[300 300] xhl=2 %loadloss=0.2\n\
         new load.school bus1=school kv=0.48 kw=150 pf=1 daily=work\n"
    ));
    let sites = microgrids(&scratch);
    assert_eq!(Vec::from_iter(sites.iter().map(|site| site["bus"].as_str().unwrap())), ["school"]);
    // Half of the 300 kVA is free. The load at a power factor of 0.95 and the battery take 1.55 kVA for each kW.
    assert_near(sites[0]["load"][0]["kw"].as_integer().unwrap() as f64, 150.0 / 1.55, 2.0);
    scratch.run("alone", "--control independent");
    assert!(scratch.table("alone/breaches.csv").iter().all(|row| row["element"] != "transformer.fair"));
    let study = scratch.read("study.toml");
    assert!(study.contains("existing_breaches = \"tolerate\"") && study.contains("seek_voltage_reduction = false"));
}

#[test]
fn a_feeder_with_no_room_anywhere_still_gets_a_study_that_says_so() {
    let scratch = of_script(&format!("edit line.main normamps=10\n{TOWN}"));
    assert!(scratch.read("study.toml").contains("No bus has room to spare"));
    assert_eq!(number(&scratch.run("out", "--control central"), "shed_kwh"), 0.0);
}

#[test]
fn a_study_takes_missing_voltage_bases_from_the_nameplates_and_flow_does_not() {
    // The substation gives 1.02 pu of 11 kV, the regulator is made for 13.2 kV, and the shop has a tap of 2.5 %.
    let script = "new circuit.c basekv=33 pu=1 bus1=intake\n\
        new transformer.main buses=[intake grid] kvs=[33 11.22]\n\
        new transformer.reg buses=[grid town] kvs=[13.2 13.2]\n\
        new transformer.shop buses=[town shop] conns=[delta wye] kvs=[11 0.4] taps=[1 1.025]\n\
        new transformer.pump buses=[town pump] conns=[delta delta] kvs=[11 3.3]\n\
        new transformer.home phases=1 windings=3 buses=[town.1.2 home.1.0 home.0.2] kvs=[11 0.12 0.12]\n\
        new line.neutral phases=1 bus1=town.4 bus2=shop.4\nnew reactor.earth phases=1 bus1=shop.4 r=5 x=0\n";
    // The list lacks two levels, and its 0.24 kV is the voltage across both halves of the home's winding.
    for bases in ["", "set voltagebases=[33 11 0.24]\ncalcvoltagebases"] {
        let scratch = first_study("master.dss", &format!("{script}{bases}"));
        let study = scratch.read("study.toml");
        let idle = "[[microgrid]]\nname = 'idle'\nbus = 'town'\nload = [{ name = 'none', kw = 1, profile = 0 }]\n";
        scratch.write("study.toml", study.split_once("[[microgrid]]").unwrap().0.to_owned() + idle);
        assert!(scratch.succeed("check study.toml").contains("taken from the nameplates"));
        scratch.run("out", "--control rule --set time.steps=1");
        for row in scratch.table("out/buses.csv") {
            let expected_pu = match row["bus"].split_once('.').unwrap().0 {
                "intake" => 1.0,
                "shop" => 1.02 * 1.025,
                _ => 1.02,
            };
            assert_near(cell(&row, "v_pu"), expected_pu, 1e-3);
        }
        // OpenDSS has 12.47 kV among its default bases, and takes the nearest.
        let flow: Value = serde_json::from_str(&scratch.succeed("flow master.dss --json")).unwrap();
        assert_near(number(&flow["v_pu"], "town.1"), if bases.is_empty() { 1.02 * 11.0 / 12.47 } else { 1.02 }, 1e-4);
    }
}

#[test]
fn the_bus_before_a_regulator_is_no_end_of_the_feeder() {
    let scratch = of_script(&format!(
        "new transformer.reg buses=[town boosted] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 taps=[1 1.04]\n\
         new line.on bus1=boosted bus2=far r1=1 x1=1\nnew load.far bus1=far kw=500\n{TOWN}"
    ));
    assert_eq!(Vec::from_iter(microgrids(&scratch).iter().map(|site| site["bus"].as_str().unwrap())), ["far"]);
}

fn data_frame(columns: Value, rows: Vec<Value>) -> Value {
    let frame = json!({ "columns": columns, "index": Vec::from_iter(0..rows.len()), "data": rows });
    json!({ "_class": "DataFrame", "_object": frame.to_string(), "orient": "split" })
}

/// A network with 1 MW of load and 0.5 MW of PV, which have one name.
fn pandapower_farm(profiles: Value) -> Scratch {
    let mut network: Value = serde_json::from_str(include_str!("../validation/pandapower/meshed/feeder.json")).unwrap();
    let columns = json!(["name", "bus", "p_mw", "q_mvar", "in_service", "type", "profile"]);
    network["_object"]["load"] = data_frame(columns.clone(), vec![json!(["Farm", 2, 1.0, 0.0, true, "wye", "L0"])]);
    network["_object"]["sgen"] = data_frame(columns, vec![json!(["Farm", 2, 0.5, 0.0, true, "PV", "roof"])]);
    network["_object"]["profiles"] = profiles;
    first_study("feeder.json", &network.to_string())
}

#[test]
fn a_pandapower_generator_is_known_by_its_type_and_told_from_a_load_of_its_name() {
    let scratch = pandapower_farm(json!({ "load": "no table" }));
    assert!(scratch.read("study.toml").contains("cannot read the profiles `load`"));
    let demand_kw = own_demand_kw(&scratch);
    for hour in [2, 12] {
        let expected_kw = 1000.0 * shipped(&scratch, "feeder", hour) - 500.0 * shipped(&scratch, "pv_a", hour);
        assert_near(demand_kw[hour], expected_kw, 0.1);
    }
}

#[test]
fn a_simbench_network_follows_the_profiles_that_were_saved_with_it() {
    let (mut loads, mut renewables) = (Vec::new(), Vec::new());
    for (month, day) in [11, 12].into_iter().flat_map(|month| (1..=30).map(move |day| (month, day))) {
        for (hour, minute) in (0..96).map(|quarter| (quarter / 4, quarter % 4 * 15)) {
            let time = format!("{day:02}.{month}.2016 {hour:02}:{minute:02}");
            loads.push(json!([time, f64::from(day + hour) / 100.0, 0]));
            renewables.push(json!([time, if (hour, minute) == (12, 30) { 0.8 } else { 0.0 }]));
        }
    }
    let demand_kw = own_demand_kw(&pandapower_farm(json!({
        "load": data_frame(json!(["time", "L0_pload", "L0_qload"]), loads),
        "renewables": data_frame(json!(["time", "roof"]), renewables),
    })));
    // The study's day is the 6th.
    assert_near(demand_kw[2], 80.0, 0.1);
    assert_near(demand_kw[12], 180.0 - 500.0 * 0.8 / 4.0, 0.1);
}
