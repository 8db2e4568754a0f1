//! What is too large for a message, for the memory or for the limit on open files is refused with its mend.

use std::process::{Command, Output};

use crate::rig::*;
use crate::support::Scratch;

#[test]
fn a_plan_too_long_to_send_is_refused_by_every_command_before_it_writes() {
    let scratch = flat_study(1, 400_000);
    for command in ["check study.toml", "run study.toml --out out", "compare study.toml --out out"] {
        assert_says(&scratch.fail(command, 2), &["for m0", "400000 steps is too long", "--foresight rolling"]);
    }
    assert_says(&scratch.fail("compare study.toml --out out --control rule", 2), &["--no-baseline"]);
    assert!(!scratch.path("out").exists());
    for flags in ["--foresight rolling", "--control rule", "--set time.steps=35136"] {
        scratch.succeed(&format!("check study.toml {flags}"));
    }
    let long_intervals = "check study.toml --foresight rolling --set control.replan_steps=400000";
    assert_says(&scratch.fail(long_intervals, 2), &["lower control.horizon_hours or control.replan_steps"]);

    scratch.succeed("split study.toml --out bundles");
    let (coordinator, address) = start_coordinator(&scratch, "");
    let _agent = start_agent(&scratch, "m0", &address, "");
    assert_says(&coordinator.finish(1), &["m0", "400000 steps is too long", "--foresight rolling"]);
}

/// It would take terabytes.
#[test]
fn a_plan_too_large_for_the_memory_is_refused() {
    let error = flat_study(200, 1_000_000).fail("check study.toml --control admm", 2);
    assert_says(&error, &["GB of memory", "--foresight rolling"]);
}

fn under_ulimit(scratch: &Scratch, limit: &str, words: &str) -> Output {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" {words}"), env!("CARGO_BIN_EXE_mmgsim")]);
    shell.current_dir(scratch.path("")).output().unwrap()
}

#[test]
fn many_microgrids_run_within_a_low_limit_on_open_files_or_are_told_what_to_raise_it_to() {
    let scratch = flat_study(64, 2);
    let threads = "run study.toml --out run --control rule --agents thread";
    for (limit, words) in [
        ("-n 256", "sweep study.toml --out sweep --control rule --seed 1,2 --jobs 2"),
        ("-S -n 256", threads),
        // What the refusal below asks for is enough.
        ("-n 640", threads),
        ("-n 192", "run study.toml --out run --control rule"),
    ] {
        let output = under_ulimit(&scratch, limit, words);
        assert!(output.status.success(), "{limit}, {words}: {}", String::from_utf8_lossy(&output.stderr));
    }
    let refused = under_ulimit(&scratch, "-n 256", threads);
    assert_says(&String::from_utf8_lossy(&refused.stderr), &["allows 256", "`ulimit -n 640`", "--agents process"]);
}
