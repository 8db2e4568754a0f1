//! Following a run: its events, the live page's server, its pace, and its report while it is under way.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Mutex;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::rig::controller::{Served, giving};
use crate::rig::process::{Running, wait_until};
use crate::rig::{self, ROLLING_ADMM, assert_as_unbroken, assert_says, column, small_study, with_links};
use crate::support::{Scratch, assert_near, cell, number};

/// The events of a run into `out/`.
fn events_of(scratch: &Scratch, flags: &str) -> Vec<Value> {
    let log = scratch.fail(&format!("run study.toml --out out --quiet --events {flags}"), 0);
    log.lines().filter(|line| line.starts_with('{')).map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn of_kind<'a>(events: &'a [Value], kind: &str) -> Vec<&'a Value> {
    events.iter().filter(|event| event["event"] == kind).collect()
}

#[test]
fn the_events_say_what_the_tables_do_and_name_no_device() {
    let scratch = Scratch::with_example("storm");
    let events = events_of(&scratch, "--control admm");
    assert_eq!((&events[0]["event"], &events[0]["run"]), (&"began".into(), &"admm-perfect".into()));
    assert_eq!(events.last().unwrap()["finished"], true);

    let rounds: Vec<f64> = of_kind(&events, "round").iter().map(|round| number(round, "primal_residual_kw")).collect();
    let expected = column(&scratch.table("out/rounds.csv"), "primal_residual_kw");
    assert!(!rounds.is_empty() && rounds.len() == expected.len());
    rounds.iter().zip(expected).for_each(|(found, expected)| assert_near(*found, expected, 1e-4));

    let steps = of_kind(&events, "step");
    let each =
        |key| steps.iter().flat_map(move |step| step[key].as_array().unwrap().iter().map(move |own| (*step, own)));
    let (buses, sections) = (scratch.table("out/buses.csv"), scratch.table("out/sections.csv"));
    assert_eq!(each("v_pu").count(), buses.len());
    each("v_pu").zip(&buses).for_each(|((_, v_pu), row)| assert_near(v_pu.as_f64().unwrap(), cell(row, "v_pu"), 1e-7));
    for ((step, section), row) in each("section_of_bus").zip(&sections) {
        assert_eq!(step["sections"][section.as_u64().unwrap() as usize]["source"], row["source"]);
    }
    let layout = scratch.json("out/feeder.json");
    let place = |name: &str| layout["branches"].as_array().unwrap().iter().position(|own| own["name"] == name).unwrap();
    for row in scratch.table("out/topology.csv") {
        let step = steps.iter().find(|step| step["time"] == row["time"]).unwrap();
        assert_eq!(step["branches"][place(&row["branch"])]["closed"], row["closed"] == "1");
    }

    let text = serde_json::to_string(&events).unwrap();
    assert!(!text.contains("cost"));
    scratch.table("out/devices.csv").iter().for_each(|row| assert!(!text.contains(&format!("\"{}\"", row["device"]))));
}

#[test]
fn a_link_that_is_out_is_shown_as_given_up() {
    let scratch = with_links("link = [{ microgrids = ['mill'], loss = 1.0 }]");
    let events = events_of(&scratch, "--control admm --set time.steps=2");
    assert_eq!(of_kind(&events, "messages")[0]["links"], json!(["answered", "answered", "given-up", "answered"]));
}

/// The whole response to a request.
fn respond(address: &str, request: &str, host: &str) -> String {
    let (mut link, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(link, "{request} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n").unwrap();
    link.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn a_coordinators_page_is_read_only_and_follows_the_run_from_before_its_agents_come() {
    let scratch = rig::split_study();
    let (mut coordinator, address) = rig::start_coordinator(&scratch, &format!("{ROLLING_ADMM} --watch"));
    let line = coordinator.wait_for_log("Watch at ");
    let page = line.trim().strip_prefix("Watch at http://").unwrap().trim_end_matches('/').to_owned();
    assert!(page.starts_with("127.0.0.1:"));
    assert_says(&respond(&page, "GET /", "localhost:8000"), &["200 OK", "· mmgsim</title>"]);
    assert_says(&respond(&page, "GET /", "example.invalid"), &["403 Forbidden"]);
    assert_says(&respond(&page, "POST /state", &page), &["405 Method Not Allowed"]);
    assert_says(&respond(&page, "GET /summary.json", &page), &["404 Not Found"]);
    let port = page.rsplit(':').next().unwrap();
    assert_says(&scratch.fail(&format!("run study.toml --out other --watch={port}"), 1), &["picks a free one"]);

    let (mut link, mut states) = (TcpStream::connect(&page).unwrap(), Vec::new());
    write!(link, "GET /state HTTP/1.0\r\nHost: {page}\r\n\r\n").unwrap();
    let lines = BufReader::new(link).lines().map(Result::unwrap);
    let mut agents = Vec::new();
    for state in lines.filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data: ")?).ok()) {
        if agents.is_empty() && state["waiting_for"] == json!(rig::NAMES) {
            agents = rig::start_others(&scratch, "", &address, "");
        }
        states.push(state);
    }
    rig::all_succeed(agents.into_iter().chain([coordinator]));
    let (last, summary) = (states.last().unwrap(), scratch.summary("out"));
    assert_eq!((&last["activity"]["finished"], &last["steps_done"]), (&true.into(), &summary["steps"]));
    let lowest_pu = last["voltages"].as_array().unwrap().iter().map(|point| number(point, "v_min_pu"));
    assert_eq!(lowest_pu.fold(f64::INFINITY, f64::min), number(&summary, "v_min_pu"));
    assert_as_unbroken(&scratch, ROLLING_ADMM);
}

#[test]
fn a_paced_run_asks_for_no_step_before_it_is_due_and_reports_a_late_one() {
    // A step is due every 0.2 s. The third takes three times as long, so it is late on any machine.
    const STEP: Duration = Duration::from_millis(200);
    let scratch = small_study();
    let (sender, asked) = channel();
    let controller = Served::new(move |observation| {
        sender.send(Instant::now()).unwrap();
        if observation.step == 2 {
            std::thread::sleep(3 * STEP);
        }
        Ok(giving(&[]))
    });
    let flags = format!("--control rule --set time.steps=8 --controller farm={}", controller.address);
    let started = Instant::now();
    let events = events_of(&scratch, &format!("{flags} --pace 18000"));
    assert!(started.elapsed() >= 8 * STEP);
    asked.try_iter().zip(0..).for_each(|(time, step)| assert!(time - started >= step * STEP));

    let late: Vec<_> = of_kind(&events, "step").into_iter().filter(|step| !step["late_seconds"].is_null()).collect();
    assert!(late.iter().any(|step| step["step"] == 2 && number(step, "late_seconds") >= 0.4), "{late:?}");
    let (summary, rows) = (scratch.summary("out"), scratch.table("out/events.csv"));
    assert_eq!(summary["pacing"]["late_steps"], late.len());
    assert_eq!(rows.iter().filter(|row| row["event"].contains("late on the wall clock")).count(), late.len());
    assert_says(&summary["warnings"].to_string(), &["did not keep a pace of 18000"]);
    assert_eq!(summary["total_cost"], scratch.run("unpaced", &flags)["total_cost"]);
}

#[test]
fn a_run_that_waits_for_its_next_step_keeps_its_agents_and_heeds_ctrl_c() {
    let scratch = small_study();
    let flags = format!("{ROLLING_ADMM} --set deployment.silence_seconds=1");
    let mut run = Running::start(scratch.command(&format!("run study.toml --out out {flags} --pace 1 --events")));
    run.wait_for_log("\"event\":\"step\"");
    std::thread::sleep(Duration::from_millis(2500));
    run.press_ctrl_c();
    assert!(!run.finish(1).contains("done again"));
    assert_eq!(scratch.summary("out")["steps_done"], 1);
    scratch.run("out", &format!("{flags} --resume"));
    assert_eq!(scratch.summary("out")["total_cost"], scratch.run("unbroken", &flags)["total_cost"]);
}

#[test]
fn a_pace_must_be_a_positive_number() {
    let scratch = small_study();
    for pace in ["0", "-1", "NaN", "inf", "fast"] {
        assert_says(&scratch.fail(&format!("run study.toml --out out --pace={pace}"), 2), &["a number above 0"]);
    }
}

#[test]
fn a_run_that_is_under_way_has_a_report_but_no_summary_json() {
    let scratch = small_study();
    let (release, released) = channel::<()>();
    let released = Mutex::new(released);
    let controller = Served::new(move |observation| {
        match observation.step {
            // Longer than the pause between two interim summaries.
            2 => std::thread::sleep(Duration::from_millis(600)),
            3 => _ = released.lock().unwrap().recv(),
            _ => {}
        }
        Ok(giving(&[]))
    });
    let words = format!("compare study.toml --out out --control admm --controller farm={}", controller.address);
    let run = Running::start(scratch.command(&words));
    wait_until("the fourth step", || controller.take_seen().iter().any(|seen| seen.step == 3).then_some(()));
    scratch.succeed("report out");
    assert!(!scratch.path("out/admm-perfect/summary.json").exists());
    let steps = number(&scratch.summary("out/central-perfect"), "steps");
    let coverage =
        format!("the figures cover 3 of {steps} steps, and the microgrids&#x27; own costs and energies 0 of them");
    for report in ["out/report.html", "out/admm-perfect/report.html"] {
        assert_says(&scratch.read(report), &[&coverage, "Not known until the microgrids report"]);
    }
    drop(release);
    run.finish(0);
    assert!(!scratch.read("out/report.html").contains("Under way"));
    assert!(!scratch.path("out/admm-perfect/.interim-summary.json").exists());
}
