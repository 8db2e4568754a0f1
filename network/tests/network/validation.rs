//! Every folder under `tests/validation/TOOL/` holds a feeder, and that tool's power flow of it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use mmgsim_network::{BranchIndex, read_feeder};
use serde::Deserialize;

use crate::support::{assert_near, folders, in_crate, solve};

#[derive(Deserialize)]
struct Expected {
    tolerance_pu: f64,
    tolerance_kw: f64,
    losses_kw: f64,
    import_kw: f64,
    import_kvar: f64,
    v_pu: BTreeMap<String, f64>,
    loading: BTreeMap<String, f64>,
    /// Once its controllers have run.
    #[serde(default)]
    regulated_v_pu: BTreeMap<String, f64>,
}

#[test]
fn every_case_matches_its_tool() {
    let cases: Vec<PathBuf> = folders(&in_crate("tests/validation")).iter().flat_map(|tool| folders(tool)).collect();
    assert!(!cases.is_empty());
    for case in cases {
        println!("{}", case.display());
        let expected: Expected = serde_json::from_slice(&std::fs::read(case.join("expected.json")).unwrap()).unwrap();
        let feeder = read_feeder(&case.join("feeder.json")).unwrap();
        let (power_flow, flow) = solve(&feeder);
        assert_eq!(feeder.buses.iter().filter(|bus| !bus.id.ends_with("star")).count(), expected.v_pu.len());
        assert!(feeder.buses.iter().all(|bus| bus.position.is_some()));
        for (bus, v_pu) in &expected.v_pu {
            assert_near(flow.v_pu(feeder.find_bus(bus).unwrap()), *v_pu, expected.tolerance_pu);
        }
        for (name, loading) in &expected.loading {
            let branch = BranchIndex(feeder.branches.iter().position(|branch| branch.name == *name).unwrap());
            assert_near(power_flow.branch_flow(&flow, branch).loading.unwrap(), *loading, expected.tolerance_pu);
        }
        assert_near(flow.losses_kw, expected.losses_kw, expected.tolerance_kw);
        assert_near(flow.import_kva.re, expected.import_kw, expected.tolerance_kw);
        assert_near(flow.import_kva.im, expected.import_kvar, expected.tolerance_kw);
        let settled = power_flow.settle(&feeder.snapshot(), None).unwrap();
        for (bus, v_pu) in &expected.regulated_v_pu {
            assert_near(settled.flow.v_pu(feeder.find_bus(bus).unwrap()), *v_pu, expected.tolerance_pu);
        }
    }
}
