//! `mmgsim sweep --slurm`, against a real Slurm.

use crate::rig::process::{Running, wait_until};
use crate::rig::slurm::Slurm;
use crate::rig::{assert_says, skip, small_study};
use crate::support::Scratch;

const NEEDS: &str = "it needs Slurm and munge (`scripts/setup slurm`), and the right to make a UTS namespace";
const SWEEP: &str = "sweep study.toml --control independent,rule --vary microgrid.farm.battery.0.kwh=100..300:100";

/// It is the same as a local sweep's, but for the wall times.
#[track_caller]
fn assert_table_as_local(scratch: &Scratch, out: &str, sweep: &str) {
    scratch.succeed(&format!("{sweep} --out local"));
    let [found, expected] = [out, "local"].map(|folder| {
        let mut rows = scratch.table(&format!("{folder}/sweep.csv"));
        rows.iter_mut().for_each(|row| drop(row.remove("seconds")));
        rows
    });
    assert_eq!(found, expected);
}

fn job(scratch: &Scratch, which: &str) -> u64 {
    scratch.json("out/slurm/jobs.json")[which]["number"].as_u64().unwrap()
}

#[test]
fn the_jobs_alone_make_the_table_of_a_local_sweep() {
    let Some(slurm) = Slurm::start() else { return skip("slurm", NEEDS) };
    let (scratch, out) = (small_study(), "100%j'$HOME");
    let words = format!("{SWEEP} --out {out} --slurm --tasks 2 --sbatch --partition=other --detach");
    Running::start(slurm.client(scratch.command(&words))).finish(0);
    let partitions = slurm.ask("squeue --noheader --states=all --format=%P");
    assert!(partitions.lines().count() >= 2 && partitions.lines().all(|name| name == "other"), "{partitions}");
    wait_until("the jobs", || slurm.ask("squeue --noheader").is_empty().then_some(()));
    assert_table_as_local(&scratch, out, SWEEP);
    assert_eq!(std::fs::read_dir(scratch.path(out).join("slurm")).unwrap().count(), 4);

    let refused = Running::start(slurm.client(scratch.command(&format!("{SWEEP} --out out --slurm --sbatch=-pnone"))));
    assert_says(&refused.finish(1), &["sbatch failed", "partition"]);
}

#[test]
fn a_task_that_is_killed_is_submitted_again_and_goes_on_from_its_saved_steps() {
    let Some(slurm) = Slurm::start() else { return skip("slurm", NEEDS) };
    let scratch = small_study();
    let sweep = "sweep study.toml --control admm --foresight rolling --set time.steps=72 --seed 1";
    let mut command = Running::start(slurm.client(scratch.command(&format!("{sweep} --out out --slurm"))));
    command.wait_for_log("submitted job");
    wait_until("some steps", || {
        let point = std::fs::read_dir(scratch.path("out/points")).ok()?.next()?.unwrap().path();
        (crate::rig::steps_written(&point) >= 3).then_some(())
    });
    slurm.ask(&format!("scancel --signal=KILL --full {}", job(&scratch, "array")));
    assert_says(&command.finish(0), &["ended early, and were submitted again"]);
    assert_says(&scratch.read(&format!("out/slurm/task-{}-0.log", job(&scratch, "array"))), &["resuming after"]);
    assert_table_as_local(&scratch, "out", sweep);
}

#[test]
fn after_a_cancelled_sweep_the_same_command_runs_only_what_is_missing() {
    let Some(slurm) = Slurm::start() else { return skip("slurm", NEEDS) };
    let scratch = small_study();
    let start =
        |flags| Running::start(slurm.client(scratch.command(&format!("{SWEEP} --out out --slurm --tasks 3 {flags}"))));
    let mut first = start("--sbatch=--hold");
    first.wait_for_log("with tasks 0-2,");
    first.press_ctrl_c();
    assert_says(&first.finish(1), &["the jobs go on", "scancel"]);
    assert_says(&start("--seed 9").finish(1), &["another sweep's jobs"]);

    let (mut second, array) = (start(""), job(&scratch, "array"));
    second.wait_for_log("still at work");
    slurm.ask(&format!("scontrol release {array}_1"));
    wait_until("one task", || (slurm.ask("squeue --noheader --array").lines().count() == 3).then_some(()));
    slurm.ask("scancel --me");
    assert_says(&second.finish(1), &["4 of 6 points have no result"]);

    assert_says(&start("").finish(0), &["with tasks 0,2,"]);
    assert_table_as_local(&scratch, "out", SWEEP);
    assert!(!start("").finish(0).contains("submitted"));
}

#[test]
fn bad_input_is_refused_before_anything_is_submitted() {
    let scratch = small_study();
    let fail = |flags: &str, status| {
        let output = scratch.command(&format!("{SWEEP} --out out --slurm {flags}")).env("PATH", "").output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        String::from_utf8(output.stderr).unwrap()
    };
    assert_says(&fail("--set time.stepz=2", 2), &["stepz"]);
    assert_says(&fail("--sbatch=--array=0-3", 2), &["--tasks"]);
    assert_says(&fail("", 1), &["cannot start sbatch"]);
}
