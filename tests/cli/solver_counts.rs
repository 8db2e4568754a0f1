//! Every process says how its convex solves ended.

use crate::rig::*;
use crate::support::Scratch;

const RUN: &str = "run study.toml --out out --control admm --set time.steps=2";

/// The number of solves in each line of counts that is about `whose`.
fn solves(log: &str, whose: &str) -> Vec<u64> {
    let counts = log.lines().filter_map(|line| line.split_once(&format!("convex solves{whose}: ")));
    counts.map(|(_, counts)| counts.split_once(" in all").unwrap().0.parse().unwrap()).collect()
}

#[test]
fn each_process_logs_its_solves_once_and_they_add_up_to_those_of_threads() {
    let scratch = small_study();
    let log = scratch.fail(&format!("{RUN} --verbose"), 0);
    let processes = NAMES.iter().map(|name| format!(" of {name}")).chain([String::new()]);
    let each: Vec<Vec<u64>> = processes.map(|whose| solves(&log, &whose)).collect();
    assert!(each.iter().all(|lines| lines.len() == 1 && lines[0] > 0), "{log}");

    let of_threads = solves(&scratch.fail(&format!("{RUN} --verbose --agents thread"), 0), "");
    assert_eq!(of_threads, [each.concat().iter().sum::<u64>()]);
}

#[test]
fn the_counts_are_shown_unasked_only_where_a_solve_was_inexact() {
    let scratch = Scratch::with_example("winter");
    let run = "run study.toml --out out --control admm --set time.steps=2 --set time.start=2016-12-06T17:00:00";
    let shows_counts = |flags: &str| scratch.fail(&format!("{run} {flags}"), 0).contains("convex solves");
    assert!(!shows_counts(""));
    // No schedule keeps this band, and the penalty for that makes some of the agents' solves stall.
    assert!(shows_counts("--set feeder.v_min_pu=0.998"));
    assert!(!shows_counts("--set feeder.v_min_pu=0.998 --quiet"));
}
