//! A long job says how far it is, stops when it is told to, and does not need anyone to read its log.

use std::process::Stdio;

use crate::rig::process::{Running, signal};
use crate::rig::*;
use crate::support::Scratch;

#[test]
fn with_no_terminal_a_run_says_how_far_it_is_and_a_signal_ends_it_in_good_order() {
    let scratch = flat_study(2, 500_000);
    let mut run = Running::start(scratch.command("run study.toml --out out --foresight rolling"));
    assert_says(&run.wait_for_log(" of 500000 steps done; "), &["central-rolling"]);
    signal("TERM", &run.id().to_string());
    assert_says(&run.finish(1), &["it was interrupted"]);
}

#[test]
fn ctrl_c_in_the_middle_of_a_long_solve_ends_the_run_without_a_crash() {
    let scratch = flat_study(4, 8760);
    for flags in ["--control central", "--control independent --agents thread"] {
        let mut run = Running::start(
            scratch
                .command(&format!("run study.toml --out out {flags} --set control.gap=0 --set control.nodes=1000000")),
        );
        run.wait_for_log("0 of 8760 steps done; making one plan of 8760 steps");
        run.press_ctrl_c();
        assert_says(&run.finish(1), &["it was interrupted"]);
    }
}

/// The coordinator trains its forecaster on its own thread, and looks at nothing else meanwhile.
#[test]
fn a_run_too_busy_to_notice_a_signal_is_ended_all_the_same() {
    let scratch = Scratch::with_example("winter");
    let training = "--set forecast.method=lstm --set forecast.lstm_epochs=1000 --set forecast.lstm_units=128";
    let mut run = Running::start(scratch.command(&format!("run study.toml --out out --foresight rolling {training}")));
    run.wait_for_log("making one plan");
    signal("TERM", &run.id().to_string());
    assert_says(&run.finish(1), &["saved, but not written up", "--resume"]);
    assert_eq!(scratch.run("out", "--control rule")["finished"], true);
    assert!(!scratch.path("out/.agents").exists());
}

#[test]
fn a_reader_that_leaves_costs_no_result() {
    let scratch = small_study();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = scratch.command("compare study.toml --out out --control rule --set time.steps=2 --verbose");
    let status = command.stdout(Stdio::from(writer.try_clone().unwrap())).stderr(writer).status().unwrap();
    assert!(status.success() && scratch.path("out/report.html").is_file());
}
