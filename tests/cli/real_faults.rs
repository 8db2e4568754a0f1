//! Processes that die and links that fail, in the middle of a step.

use crate::rig::process::Running;
use crate::rig::relay::Relay;
use crate::rig::*;
use crate::support::{Scratch, number};

const ROLLING_CENTRAL: &str = "--control central --foresight rolling";

/// A run that stands still after a few steps, because the farm's link has stalled.
struct Stalled {
    coordinator: Running,
    farm: Running,
    others: Vec<Running>,
    /// The coordinator's.
    address: String,
    farms_relay: Relay,
    others_relay: Relay,
    scratch: Scratch,
}

fn stalled(flags: &str) -> Stalled {
    let scratch = split_study();
    let (coordinator, address) = start_coordinator(&scratch, flags);
    let (farms_relay, others_relay) = (Relay::to(&address), Relay::to(&address));
    farms_relay.stall_after(scratch.path("out"), 3);
    let farm = start_agent(&scratch, "farm", &farms_relay.address, "");
    let others = start_others(&scratch, "farm", &others_relay.address, "");
    farms_relay.wait_for_stall();
    Stalled { coordinator, farm, others, address, farms_relay, others_relay, scratch }
}

#[test]
fn a_killed_agent_rejoins_with_its_state() {
    for flags in [ROLLING_ADMM, ROLLING_CENTRAL] {
        let run = stalled(flags);
        run.farm.kill();
        run.farms_relay.heal(&run.address);
        let farm = start_agent(&run.scratch, "farm", &run.address, "");
        assert_says(&run.coordinator.finish(0), &["farm: its connection", "will be done again"]);
        all_succeed(run.others.into_iter().chain([farm]));
        assert_as_unbroken(&run.scratch, flags);
    }
}

#[test]
fn a_killed_coordinator_resumes_and_its_agents_find_it_again() {
    for flags in [ROLLING_ADMM, ROLLING_CENTRAL] {
        let run = stalled(flags);
        let relays = [run.farms_relay, run.others_relay];
        // No agent may dial the dead coordinator's port, which another program could take.
        let nobody = Relay::new();
        relays[1].redirect(&nobody.address);
        run.coordinator.kill();
        let other_run = "coordinator bundles/coordinator --listen 127.0.0.1:0 --out out --control rule";
        assert_says(&run.scratch.fail(other_run, 2), &["and is now \"rule\"", "--restart"]);
        let (coordinator, address) = start_coordinator(&run.scratch, flags);
        relays.iter().for_each(|relay| relay.heal(&address));
        assert_says(&coordinator.finish(0), &["resuming after"]);
        all_succeed(run.others.into_iter().chain([run.farm]));
        assert_as_unbroken(&run.scratch, flags);
    }
}

#[test]
fn a_link_that_goes_dead_without_a_word_is_noticed_at_both_ends_and_healed() {
    let mut run = stalled(ROLLING_ADMM);
    run.coordinator.wait_for_log("farm: its connection broke (nothing came for 20 s");
    run.farm.wait_for_log("for the coordinator at");
    run.farms_relay.heal(&run.address);
    all_succeed([run.coordinator, run.farm].into_iter().chain(run.others));
    assert_as_unbroken(&run.scratch, ROLLING_ADMM);
}

/// Kills the farm's agent for good. The coordinator waits only briefly, so it starts once all are dialling.
fn without_farm(settings: &str) -> (Running, Vec<Running>, Scratch) {
    let scratch = split_study();
    let flags = format!("{ROLLING_ADMM} --set deployment.wait_seconds=5 {settings}");
    let (farms_relay, others_relay) = (Relay::new(), Relay::new());
    farms_relay.stall_after(scratch.path("out"), 3);
    let mut agents = start_others(&scratch, "farm", &others_relay.address, "");
    agents.push(start_agent(&scratch, "farm", &farms_relay.address, ""));
    agents.iter_mut().for_each(|agent| drop(agent.wait_for_log("for the coordinator at")));
    let (coordinator, address) = start_coordinator(&scratch, &flags);
    [&farms_relay, &others_relay].iter().for_each(|relay| relay.heal(&address));
    farms_relay.wait_for_stall();
    agents.pop().unwrap().kill();
    farms_relay.heal(&address);
    (coordinator, agents, scratch)
}

#[test]
fn by_default_the_run_waits_then_stops_with_its_finished_steps_and_can_go_on_later() {
    let (coordinator, others, scratch) = without_farm("");
    let log = coordinator.finish(1);
    assert_says(&log, &["steps finished and kept", "the agent of farm is lost", "within 5 s", "help: "]);
    others.into_iter().for_each(|agent| assert_says(&agent.finish(1), &["stopped the run", "farm"]));
    let summary = scratch.summary("out");
    let steps_done = number(&summary, "steps_done") as usize;
    assert!(summary["finished"] == false && (3..8).contains(&steps_done), "{summary}");
    scratch.run("unbroken", ROLLING_ADMM);
    assert_eq!(scratch.table("out/buses.csv"), scratch.table("unbroken/buses.csv")[..5 * steps_done]);
    assert_eq!(rows_of(&scratch, "out/devices.csv", "mill").len(), steps_done);
    assert!(scratch.path("out/report.html").is_file());

    let (coordinator, address) = start_coordinator(&scratch, ROLLING_ADMM);
    all_succeed([coordinator].into_iter().chain(start_others(&scratch, "", &address, "")));
    assert_same_results(&scratch, "out", "unbroken");
}

#[test]
fn an_option_goes_on_without_the_agent_and_says_what_it_assumed() {
    let (coordinator, others, scratch) = without_farm("--set deployment.on_lost_agent=continue");
    all_succeed([coordinator].into_iter().chain(others));
    let summary = scratch.summary("out");
    assert_says(&summary["warnings"].to_string(), &["the agent of farm was lost", "what it last planned"]);
    let farm = rows_of(&scratch, "out/microgrids.csv", "farm");
    let assumed: Vec<_> = farm.iter().skip_while(|row| row["guidance"] == "normal").collect();
    assert!(assumed.iter().all(|row| row["guidance"] == "assumed"));
    assert_eq!((farm.len(), assumed.len() as f64), (8, number(&summary, "degraded_steps")));
    assert_eq!(assumed[0]["p_kw"], assumed[0]["planned_kw"]);
    // Its last plan looked four hours ahead.
    assert_eq!(assumed[3]["p_kw"], "0.0000");
    assert_eq!(rows_of(&scratch, "out/devices.csv", "mill").len(), 8);
}

#[test]
fn a_coordinator_that_nobody_joins_names_them_all() {
    let scratch = split_study();
    let (coordinator, _) = start_coordinator(&scratch, "--set deployment.wait_seconds=0");
    assert_says(&coordinator.finish(1), &["school", "nor did dairy, mill, farm"]);
}

#[test]
fn two_runs_from_one_set_of_bundles_keep_their_states_apart() {
    let run = stalled(ROLLING_ADMM);
    let words = format!("coordinator bundles/coordinator --listen 127.0.0.1:0 --out second {ROLLING_ADMM}");
    let (second, address) = start_listener(&run.scratch, &words);
    all_succeed([second].into_iter().chain(start_others(&run.scratch, "", &address, "")));
    run.farms_relay.heal(&run.address);
    all_succeed([run.coordinator, run.farm].into_iter().chain(run.others));
    assert_same_results(&run.scratch, "out", "second");
}

#[test]
fn an_agent_restarted_with_other_devices_says_what_changed_and_the_run_waits_for_the_right_one() {
    let run = stalled(ROLLING_ADMM);
    run.farm.kill();
    run.farms_relay.heal(&run.address);
    let changed = start_agent(&run.scratch, "farm", &run.address, "--set microgrid.load.0.shed_cost=7");
    assert_says(&changed.finish(2), &["microgrid.load.farm_", "shed_cost was 10.0 and is now 7.0", "as it was"]);
    let farm = start_agent(&run.scratch, "farm", &run.address, "--set wait_seconds=99");
    all_succeed([run.coordinator, farm].into_iter().chain(run.others));
    assert_as_unbroken(&run.scratch, ROLLING_ADMM);
}

#[test]
fn an_agent_that_has_lost_its_state_says_so_instead_of_starting_over() {
    let run = stalled(ROLLING_ADMM);
    run.farm.kill();
    run.farms_relay.heal(&run.address);
    let _farm = start_agent(&run.scratch, "farm", &run.address, "--state elsewhere");
    assert_says(&run.coordinator.finish(1), &["farm", "its old --state folder"]);
}
