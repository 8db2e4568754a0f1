//! Every folder under `tests/opendss/` holds a script, and what OpenDSS makes of it.

use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_network::{ElementIndex, Feeder, Flow, PowerFlow, Terminal, read_feeder};
use serde::Deserialize;

use crate::support::{assert_near, folders, in_crate, node, opendss, solve};

/// An ungrounded section's voltage to ground is no more exact than this, in OpenDSS or here.
const TOLERANCE_PU: f64 = 1e-7;
const TOLERANCE_KW: f64 = 1e-3;
const TOLERANCE_A: f64 = 1e-3;

#[derive(Deserialize)]
struct Expected {
    fixed: Solution,
    local: Solution,
    day: Vec<Solution>,
}

#[derive(Deserialize)]
struct Solution {
    losses_kw: f64,
    import_kva: [f64; 2],
    positions: BTreeMap<String, f64>,
    #[serde(default)]
    v_pu: BTreeMap<String, f64>,
    #[serde(default)]
    amperes: BTreeMap<String, Vec<f64>>,
}

fn expected(folder: &Path) -> Expected {
    serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap()
}

#[track_caller]
fn assert_matches(feeder: &Feeder, power_flow: &PowerFlow, flow: &Flow, solution: &Solution) {
    assert_eq!(feeder.regulators.len(), solution.positions.len());
    for (regulator, position) in feeder.regulators.iter().zip(power_flow.positions()) {
        println!("{}", regulator.id());
        assert_near(regulator.reading(position.step), solution.positions[&regulator.id()], 1e-9);
    }
    for (id, v_pu) in &solution.v_pu {
        assert_near(flow.node_pu(node(feeder, id)).norm(), *v_pu, TOLERANCE_PU);
    }
    assert_near(flow.losses_kw, solution.losses_kw, TOLERANCE_KW);
    for (place, element) in feeder.elements.iter().enumerate() {
        let currents =
            power_flow.terminal_amperes(flow, Terminal::Element { element: ElementIndex(place), terminal: 0 });
        for (current, amperes) in currents.iter().zip(solution.amperes.get(&element.name).into_iter().flatten()) {
            assert_near(current.norm(), *amperes, TOLERANCE_A);
        }
    }
    assert_near(flow.import_kva.re, solution.import_kva[0], TOLERANCE_KW);
    assert_near(flow.import_kva.im, solution.import_kva[1], TOLERANCE_KW);
}

#[test]
fn every_script_matches_opendss_with_its_controls_off_and_on() {
    let cases = folders(&in_crate("tests/opendss"));
    assert!(!cases.is_empty());
    for case in cases {
        println!("{}", case.display());
        let (feeder, expected) = (read_feeder(&case.join("master.dss")).unwrap(), expected(&case));
        let (power_flow, flow) = solve(&feeder);
        assert_matches(&feeder, &power_flow, &flow, &expected.fixed);
        let settled = power_flow.settle(&feeder.snapshot(), None).unwrap();
        assert!(!settled.is_hunting);
        assert_matches(&feeder, &settled.power_flow, &settled.flow, &expected.local);
    }
}

/// The feeder and the positions go through JSON, as they do in a bundle and in a saved run.
#[test]
fn a_day_of_load_shapes_gives_the_taps_of_opendss() {
    let (read, day) = (opendss("suburb"), expected(&in_crate("tests/opendss/suburb")).day);
    let feeder: Feeder = serde_json::from_str(&serde_json::to_string(&read).unwrap()).unwrap();
    assert_eq!((&feeder, day.len()), (&read, 24));
    let declared = PowerFlow::new(&feeder).unwrap();
    let mut saved = serde_json::to_string(&feeder.declared_positions()).unwrap();
    let mut has_reversed = false;
    for (solution, hour) in day.iter().zip(1..) {
        println!("hour {hour}");
        let start = declared.at(&serde_json::from_str::<Vec<_>>(&saved).unwrap()).unwrap();
        let settled = start.settle(&feeder.snapshot_at(f64::from(hour)), None).unwrap();
        assert_matches(&feeder, &settled.power_flow, &settled.flow, solution);
        has_reversed |= settled.power_flow.positions().iter().any(|position| position.is_reversed);
        saved = serde_json::to_string(settled.power_flow.positions()).unwrap();
    }
    assert!(has_reversed);
}

#[test]
fn a_native_feeder_matches_its_twin_in_opendss() {
    let folder = in_crate("tests/opendss/native-twin");
    let feeder = read_feeder(&folder.join("feeder.toml")).unwrap();
    let (power_flow, flow) = solve(&feeder);
    // The two have other names for their lines.
    assert_matches(&feeder, &power_flow, &flow, &Solution { amperes: BTreeMap::new(), ..expected(&folder).fixed });
}
