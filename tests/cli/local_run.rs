//! The children of a local run, its interruption, and its result folder.

use mmgsim_proto::v1;
use mmgsim_proto::v1::agent_message::Answer;

use crate::rig::peer::Peer;
use crate::rig::process::{Running, signal, wait_until};
use crate::rig::*;
use crate::support::Scratch;

/// Long enough to be interrupted, and with every kind of state that must cross an interruption.
const TWO_DAYS: &str = "--control admm --foresight rolling --set time.steps=48 --set forecast.method=auto \
                        --set control.tracking.exchange_penalty=0.01 --set communication.link=[{loss=0.1}]";

fn start(scratch: &Scratch, flags: &str) -> Running {
    let run = Running::start(scratch.command(&format!("run study.toml --out out {flags}")));
    wait_for_steps(scratch, 3);
    run
}

/// The id and the arguments of each live agent that was started in `scratch`.
fn agents(scratch: &Scratch) -> Vec<(String, Vec<String>)> {
    let folder = scratch.path("").canonicalize().unwrap();
    let agent = |entry: std::fs::DirEntry| {
        (entry.path().join("cwd").read_link().ok()? == folder).then_some(())?;
        let words = std::fs::read_to_string(entry.path().join("cmdline")).ok()?;
        let words: Vec<String> = words.split_terminator('\0').map(Into::into).collect();
        (words.get(1)? == "agent").then(|| (entry.file_name().to_string_lossy().into(), words))
    };
    std::fs::read_dir("/proc").unwrap().flatten().filter_map(agent).collect()
}

#[test]
fn threads_give_the_numbers_of_processes() {
    let scratch = small_study();
    for flags in [ROLLING_ADMM, "--foresight day-ahead", "--control independent", "--control rule"] {
        scratch.run("out", &format!("{flags} --agents thread"));
        assert_as_unbroken(&scratch, flags);
    }
}

#[test]
fn a_local_run_admits_only_its_own_children() {
    let scratch = split_study();
    let _run = start(&scratch, "--control admm --foresight rolling --set time.steps=600");
    let (_, words) = agents(&scratch).pop().unwrap();
    let address = &words[words.iter().position(|word| word == "--connect").unwrap() + 1];
    assert!(address.starts_with("127.0.0.1:"));
    assert!(Peer::open(address, None, Answer::Hello(v1::Hello::default())).is_err());
    assert_says(&scratch.fail(&format!("agent bundles/farm --connect {address} --plaintext"), 2), &["it speaks TLS"]);
    assert_says(&scratch.fail(&format!("agent bundles/farm --connect {address}"), 2), &["certificates differ"]);
    assert_says(&scratch.fail("run study.toml --out out", 1), &["another run is writing"]);
    assert_eq!(agents(&scratch).len(), 4);
}

#[test]
fn after_ctrl_c_or_kill_no_child_is_left_and_resume_gives_the_unbroken_runs_numbers() {
    let scratch = small_study();
    let run = start(&scratch, TWO_DAYS);
    assert_eq!(agents(&scratch).len(), 4);
    run.press_ctrl_c();
    assert_says(&run.finish(1), &["steps finished and kept", "interrupted", "help: add --resume"]);
    assert_eq!(agents(&scratch), []);
    let steps_done = scratch.summary("out")["steps_done"].as_u64().unwrap() as usize;
    assert_eq!(rows_of(&scratch, "out/devices.csv", "mill").len(), steps_done);
    let other_seed = scratch.fail(&format!("run study.toml --out out {TWO_DAYS} --resume --seed 9"), 2);
    assert_says(&other_seed, &["another study, control, foresight or seed", "seed was 0 and is now 9"]);

    let run = start(&scratch, &format!("{TWO_DAYS} --resume"));
    wait_for_steps(&scratch, steps_done + 3);
    run.kill();
    wait_until("the children to leave", || agents(&scratch).is_empty().then_some(()));

    // A child that dies is started again.
    let run = start(&scratch, &format!("{TWO_DAYS} --resume"));
    wait_for_steps(&scratch, steps_written(&scratch.path("out")) + 2);
    signal("KILL", &agents(&scratch)[0].0);
    assert_says(&run.finish(0), &["resuming after", "was started again"]);
    assert_as_unbroken(&scratch, TWO_DAYS);
    let names = std::fs::read_dir(scratch.path("out")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().starts_with('.')).collect::<Vec<_>>(), [""; 0]);

    let finished = scratch.read("out/summary.json");
    scratch.run("out", &format!("{TWO_DAYS} --resume"));
    assert_eq!(scratch.read("out/summary.json"), finished);
}

#[test]
fn a_feeder_that_collapses_is_named_and_the_run_goes_on() {
    let scratch = small_study();
    scratch.write("series.csv", series(|row| if row == HISTORY_ROWS + 2 { 40.0 } else { 1.0 }));
    for control in ["central", "admm", "peer", "independent", "rule"] {
        let summary = scratch.run("out", &format!("--control {control} --foresight rolling"));
        assert_says(&summary["warnings"].to_string(), &["a blackout at 2024-03-04T08:00:00", "the weakest bus is d"]);
        assert_eq!([&summary["collapses"], &summary["steps_done"]], [1, 8], "{control}");
        assert_eq!(agents(&scratch), []);
    }
}

#[test]
fn a_run_that_stops_early_leaves_the_earlier_result() {
    let scratch = small_study();
    scratch.run("out", "--control rule --set time.steps=2");
    let earlier = scratch.read("out/buses.csv");
    let run = start(&scratch, TWO_DAYS);
    run.press_ctrl_c();
    run.finish(1);
    assert_eq!(scratch.read("out/before-this-run/buses.csv"), earlier);
}

#[test]
fn a_run_that_goes_on_without_an_agent_says_why_that_ended() {
    let scratch = small_study();
    std::fs::create_dir_all(scratch.path("out/.agents")).unwrap();
    scratch.write("out/.agents/farm", "a file in the way");
    let words = "run study.toml --out out --agents thread --set deployment.on_lost_agent=continue";
    let mut run = Running::start(scratch.command(words));
    assert_says(&run.wait_for_log("the agent of farm ended"), &["cannot keep state"]);
}

#[test]
fn a_damaged_checkpoint_is_named_with_the_way_out() {
    let scratch = small_study();
    std::fs::create_dir(scratch.path("out")).unwrap();
    scratch.write("out/.checkpoint.json", "{");
    assert_says(&scratch.fail("run study.toml --out out --resume", 2), &[".checkpoint.json", "without --resume"]);
    assert_eq!(scratch.run("out", "--control rule")["finished"], true);
}
