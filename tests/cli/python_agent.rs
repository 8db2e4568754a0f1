//! The example agent in Python stands in for a built-in one.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::rig::process::Running;
use crate::rig::relay::Relay;
use crate::rig::*;
use crate::support::{Scratch, assert_near, cell, number};

fn python() -> Option<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let in_venv = || Some(root.join(".venv/bin/python")).filter(|python| python.exists());
    let Some(python) = std::env::var_os("MMGSIM_PYTHON").map(PathBuf::from).or_else(in_venv) else {
        skip("python_agent", "it needs MMGSIM_PYTHON or .venv, with examples/python-agent/requirements.txt");
        return None;
    };
    // A relative path would be looked for in the scratch folder.
    Some(if python.components().count() > 1 { root.join(python) } else { python })
}

/// Starts a copy of the example, far from the repository.
fn start_copy(python: &Path, scratch: &Scratch, name: &str, address: &str) -> Running {
    scratch.write("agent.py", include_str!("../../examples/python-agent/agent.py"));
    let mut command = Command::new(python);
    command.current_dir(scratch.path("")).args(["agent.py", &format!("bundles/{name}"), "--connect", address]);
    Running::start(command)
}

#[test]
fn the_python_agent_can_start_first_and_stand_for_a_microgrid_with_no_devices() {
    let Some(python) = python() else { return };
    let (scratch, relay) = (flat_study(1, 2), Relay::new());
    scratch.write("study.toml", scratch.read("study.toml") + "[[microgrid]]\nname = 'bare'\nbus = 'end'\n");
    scratch.succeed("split study.toml --out bundles");
    let mut bare = start_copy(&python, &scratch, "bare", &relay.address);
    bare.wait_for_log("the coordinator at");
    let (coordinator, address) = start_coordinator(&scratch, "--control admm");
    relay.heal(&address);
    all_succeed([bare, coordinator, start_agent(&scratch, "m0", &address, "")]);
    assert_eq!(column(&rows_of(&scratch, "out/microgrids.csv", "bare"), "p_kw"), [0.0, 0.0]);
}

#[test]
fn the_python_agent_joins_an_admm_run_over_mutual_tls_and_decides_as_the_built_in_one() {
    let Some(python) = python() else { return };
    for (flags, is_cut) in [("--control admm", false), (ROLLING_ADMM, true)] {
        let scratch = split_study();
        // The example sends no forecast errors, so the built-in agent must not either.
        let flags = format!("{flags} --set control.confidence=0.5");
        let (coordinator, address) = start_coordinator(&scratch, &flags);
        let relay = Relay::to(&address);
        if is_cut {
            relay.stall_after(scratch.path("out"), 3);
        }
        let school = start_copy(&python, &scratch, "school", &relay.address);
        let others = start_others(&scratch, "school", &address, "");
        if is_cut {
            relay.wait_for_stall();
            relay.heal(&address);
        }
        all_succeed([school, coordinator].into_iter().chain(others));

        let built_in = scratch.run("built-in", &flags);
        assert_near(number(&scratch.summary("out"), "total_cost") / number(&built_in, "total_cost"), 1.0, 0.002);
        let [found, expected] =
            ["out", "built-in"].map(|out| rows_of(&scratch, &format!("{out}/devices.csv"), "school"));
        assert_eq!(found.len(), expected.len());
        // Two negotiations stop at slightly different prices, so the engine is judged by the price of its own run.
        let (engine, others): (Vec<_>, Vec<_>) =
            found.iter().zip(&expected).partition(|(row, _)| row["device"] == "school_engine");
        others.iter().for_each(|(found, expected)| assert_near(cell(found, "p_kw"), cell(expected, "p_kw"), 0.01));
        let prices = column(&rows_of(&scratch, "out/microgrids.csv", "school"), "price_per_kwh");
        assert_eq!(engine.len(), prices.len());
        for ((row, _), price) in engine.into_iter().zip(prices) {
            // Its marginal cost is 0.15 + 2 × 0.0006 × kW.
            assert_near(cell(row, "p_kw"), ((price - 0.15) / 0.0012).clamp(0.0, 150.0), 0.5);
        }
    }
}
