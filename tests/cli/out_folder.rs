//! No command replaces a file that it did not write, and no two write to one folder.

use crate::rig::process::{Running, wait_until};
use crate::rig::*;
use crate::support::Scratch;

const RUN: &str = "run study.toml --out out --control rule --set time.steps=2";
const COMPARE: &str = "compare study.toml --out out --control rule --no-baseline --set time.steps=2";
const SWEEP: &str = "sweep study.toml --out out --control rule --set time.steps=2";
const RELIABILITY: &str = "reliability study.toml --out out --samples 2";
const SIZE: &str = "size study.toml --out out --method peak-shaving --points 2";
const OWN: &str = "{\"branches\": \"the user's own\"}";

fn put_own_file(scratch: &Scratch, name: &str) {
    std::fs::create_dir_all(scratch.path(name).parent().unwrap()).unwrap();
    scratch.write(name, OWN);
}

#[track_caller]
fn assert_spares(scratch: &Scratch, command: &str, names: &[&str]) {
    for name in names.iter().map(|name| format!("out/{name}")) {
        put_own_file(scratch, &name);
        assert_says(&scratch.fail(command, 2), &[&name, "would be lost"]);
        assert_eq!(scratch.read(&name), OWN);
        std::fs::remove_file(scratch.path(&name)).unwrap();
    }
}

#[test]
fn each_command_spares_a_users_files_and_replaces_its_own() {
    let of_run = [
        "report.html",
        "feeder.json",
        "forecasts.csv",
        "before-this-run/buses.csv",
        ".checkpoint.json",
        "summary.json",
    ];
    for (command, names) in [
        (RUN, &of_run[..]),
        (COMPARE, &["report.html", "comparison.csv", "rule-perfect/report.html"]),
        (SWEEP, &["report.html", "sweep.csv"]),
        (RELIABILITY, &["report.html", "reliability.json"]),
    ] {
        let scratch = small_study();
        assert_spares(&scratch, command, names);
        scratch.succeed(command);
        scratch.succeed(command);
        // Nor is a file taken for mmgsim's because it lies among results.
        assert_spares(&scratch, command, names);
    }
}

#[test]
fn size_spares_a_users_files_and_replaces_its_own() {
    let scratch = Scratch::with_example("size-peak-shaving");
    let copy = "inputs/feeder-one-site.toml";
    assert_spares(&scratch, SIZE, &["report.html", "sizing.json", "sized.toml", copy]);
    scratch.succeed(SIZE);
    scratch.write("feeders/one-site.toml", scratch.read("feeders/one-site.toml") + "# Changed.\n");
    scratch.succeed(SIZE);
    assert_says(&scratch.read(&format!("out/{copy}")), &["# Changed."]);
}

#[test]
fn no_command_replaces_the_report_of_another_and_report_spares_a_users() {
    let scratch = small_study();
    scratch.succeed(COMPARE);
    for command in [RUN, SWEEP, RELIABILITY] {
        assert_says(&scratch.fail(command, 2), &["the report of `mmgsim compare`"]);
    }
    assert_spares(&scratch, "report out", &["report.html", "comparison.csv", "rule-perfect/report.html"]);
    assert_spares(&scratch, "report out/rule-perfect", &["rule-perfect/report.html"]);
}

#[test]
fn a_users_own_agents_folder_is_left_as_it_was() {
    let scratch = small_study();
    let names = ["out/.agents/notes.md", "out/.agents/farm/journal", "out/.agents/skills/0123456789abcdef/notes.md"];
    names.iter().for_each(|name| put_own_file(&scratch, name));
    for agents in ["process", "thread"] {
        scratch.succeed(&format!("{RUN} --agents {agents}"));
        assert!(names.iter().all(|name| scratch.read(name) == OWN));
        assert_eq!(std::fs::read_dir(scratch.path("out/.agents")).unwrap().count(), 3);
    }
}

#[test]
fn one_command_at_a_time_writes_to_a_folder_but_shards_share_it() {
    const LONG: &str = "study.toml --out out --control admm --foresight rolling --set time.steps=600";
    for (first, its_folder) in [
        (format!("sweep {LONG}"), "out/points"),
        (format!("compare {LONG} --no-baseline"), "out/admm-rolling"),
        (format!("sweep {LONG} --shard 0/1"), "out/points"),
    ] {
        let scratch = small_study();
        let _first = Running::start(scratch.command(&first));
        wait_until("the first command to begin", || scratch.path(its_folder).exists().then_some(()));
        for second in [RUN, COMPARE, SWEEP, RELIABILITY] {
            assert_says(&scratch.fail(second, 1), &["another run is writing to out"]);
        }
        let shard = scratch.command(&format!("{SWEEP} --shard 0/1")).output().unwrap();
        assert_eq!(shard.status.success(), first.contains("--shard"));
    }
}

#[test]
fn a_coordinator_started_again_keeps_the_finished_result() {
    let scratch = split_study();
    let (coordinator, address) = start_coordinator(&scratch, "--control rule");
    all_succeed([coordinator].into_iter().chain(start_others(&scratch, "", &address, "")));
    let result = || ["summary.json", "devices.csv", "report.html"].map(|name| scratch.read(&format!("out/{name}")));
    let finished = result();
    let again = "coordinator bundles/coordinator --listen 127.0.0.1:0 --out out --set deployment.wait_seconds=0";
    assert_says(&scratch.fail(&format!("{again} --control rule"), 0), &["already finished", "--restart"]);
    assert!(result() == finished);
    // Nobody joins these, so they have nothing to put in its place.
    for flags in ["--control rule --restart", "--control admm"] {
        assert_says(&scratch.fail(&format!("{again} {flags}"), 1), &["still holds the earlier result"]);
        assert!(result() == finished && !scratch.path("out/before-this-run").exists());
    }
}
