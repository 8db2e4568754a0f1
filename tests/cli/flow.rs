//! `mmgsim flow` on unbalanced feeders, and what a study says to one.

use serde_json::Value;

use crate::support::{Scratch, assert_near, number};

const SCRIPT: &str = include_str!("../../network/tests/opendss/suburb/master.dss");
const FROM_OPENDSS: &str = include_str!("../../network/tests/opendss/suburb/expected.json");
const IEEE_13: &str = include_str!("../../scenarios/examples/feeders/ieee-13.toml");

fn flow(scratch: &Scratch, words: &str) -> Value {
    serde_json::from_str(&scratch.succeed(&format!("flow {words} --json"))).unwrap()
}

#[test]
fn an_opendss_script_is_regulated_locally_unless_told_otherwise() {
    let (scratch, expected) = (Scratch::new(), serde_json::from_str::<Value>(FROM_OPENDSS).unwrap());
    scratch.write("Master.txt", SCRIPT);
    for (flag, regulation) in [("", "local"), ("--regulation local", "local"), ("--regulation fixed", "fixed")] {
        let (found, expected) = (flow(&scratch, &format!("Master.txt {flag}")), &expected[regulation]);
        let nodes = expected["v_pu"].as_object().unwrap();
        assert_eq!(found["v_pu"].as_object().unwrap().len(), nodes.len());
        nodes.keys().for_each(|node| assert_near(number(&found["v_pu"], node), number(&expected["v_pu"], node), 1e-7));
        assert_near(number(&found, "losses_kw"), number(expected, "losses_kw"), 1e-3);
        assert_near(number(&found["taps"], "c"), number(&expected["positions"], "transformer.c"), 1e-9);
        assert_eq!(found["capacitors"]["park"], expected["positions"]["capacitor.park"]);
    }
}

#[test]
fn a_native_feeder_keeps_its_taps_unless_told_otherwise() {
    let scratch = Scratch::new();
    scratch.write("feeder.toml", IEEE_13.replace("step = 10", "step = 0"));
    assert_near(number(&flow(&scratch, "feeder.toml")["taps"], "reg1"), 1.0, 1e-12);
    // OpenDSS stops there too, one step short of the published tap and within the same band.
    assert_near(number(&flow(&scratch, "feeder.toml --regulation local")["taps"], "reg1"), 1.05625, 1e-12);
    let table = scratch.succeed("flow feeder.toml");
    assert!(["611.3", "transformer.reg3", "voltage unbalance"].iter().all(|words| table.contains(words)), "{table}");
}

#[test]
fn what_local_regulation_cannot_do_is_refused_with_the_way_round() {
    let scratch = Scratch::new();
    for (statement, name) in [("new expcontrol.e", "expcontrol.e"), ("new fuse.f line.out 1", "fuse.f")] {
        scratch.write("master.dss", format!("{SCRIPT}{statement}"));
        let message = scratch.fail("flow master.dss", 2);
        assert!(
            message.contains(&format!("{name} (master.dss, line")) && message.contains("--regulation fixed"),
            "{message}"
        );
        scratch.succeed("flow master.dss --regulation fixed");
    }
}
