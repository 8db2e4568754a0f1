//! Files stored by earlier releases still open, and give the same results.

use std::path::Path;

use crate::rig::process::Running;
use crate::rig::{all_succeed, assert_says, start_listener};
use crate::support::{Scratch, assert_near, number};

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target)
        } else {
            std::fs::copy(entry.path(), target).map(drop).unwrap()
        }
    }
}

/// A scratch folder with a copy of one folder of `tests/released`.
fn released(name: &str) -> Scratch {
    let scratch = Scratch::new();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name), &scratch.path(""));
    scratch
}

#[test]
fn a_format_1_study_its_bundles_and_its_results_still_open() {
    let scratch = released("format-1");
    let stored_cost = number(&scratch.summary("results"), "total_cost");
    assert_near(number(&scratch.run("again", "--control admm"), "total_cost") / stored_cost, 1.0, 1e-3);

    let listen = "coordinator bundles/coordinator --listen 127.0.0.1:0 --out split --control admm --plaintext";
    let (coordinator, address) = start_listener(&scratch, listen);
    all_succeed([
        Running::start(scratch.command(&format!("agent bundles/mill --connect {address} --plaintext"))),
        coordinator,
    ]);
    assert_near(number(&scratch.summary("split"), "total_cost") / stored_cost, 1.0, 1e-3);

    scratch.succeed("report results");
    assert_says(&scratch.read("results/report.html"), &["mill", "admm"]);
}

#[test]
fn an_unbalanced_study_its_bundles_and_a_comparison_without_a_baseline_still_open() {
    let scratch = released("d16e056");
    let stored_cost = number(&scratch.summary("results/independent-perfect"), "total_cost");
    assert_near(number(&scratch.run("again", "--control independent"), "total_cost"), stored_cost, 1e-3);

    let listen = "coordinator bundles/coordinator --listen 127.0.0.1:0 --out split --control independent --plaintext";
    let (coordinator, address) = start_listener(&scratch, listen);
    let agent =
        |name| Running::start(scratch.command(&format!("agent bundles/{name} --connect {address} --plaintext")));
    all_succeed([agent("mill"), agent("farm"), coordinator]);
    assert_near(number(&scratch.summary("split"), "total_cost"), stored_cost, 1e-3);

    scratch.succeed("report results");
    assert_says(&scratch.read("results/report.html"), &["farm", "envelope", "transformer.pole"]);
}

/// Its first steps have no baseline, so the whole run gets no counts against one, and its tables keep their columns.
#[test]
fn a_run_that_was_interrupted_before_there_was_a_baseline_can_be_resumed() {
    let (scratch, flags) = (released("d16e056"), "--control independent --foresight rolling --set time.steps=36");
    let (resumed, fresh) = (scratch.run("unfinished", &format!("{flags} --resume")), scratch.run("fresh", flags));
    assert_near(number(&resumed, "total_cost"), number(&fresh, "total_cost"), 1e-3);
    assert!(resumed["new_breaches"].is_null());
    let breaches = scratch.table("unfinished/breaches.csv");
    assert_eq!((breaches.len(), breaches[0].len()), (scratch.table("fresh/breaches.csv").len(), 4));
}
