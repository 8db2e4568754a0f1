//! Logs and progress, both on standard error. A terminal gets bars; a file or a pipe gets a line now and then.
//! A program that sets `MMGSIM_EVENTS` gets a line of JSON for each of them instead, as the Python package does.

use std::io::{IsTerminal, Write};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use serde_json::json;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

/// A job that finishes sooner than this logs no progress.
const FIRST_LINE: Duration = Duration::from_secs(5);
/// The pauses between lines double up to this, so that a night's log stays short.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const SPINNER_TICK: Duration = Duration::from_millis(120);
const EVENT_PAUSE: Duration = Duration::from_millis(200);

static WANTS_EVENTS: LazyLock<bool> = LazyLock::new(|| std::env::var_os("MMGSIM_EVENTS").is_some());

/// Draws nothing unless standard error is a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Writes to standard error. Errors are ignored, as a closed pipe or a full disk for the log must not stop a run.
fn write_above_bars(text: &[u8]) {
    let _ = BARS.suspend(|| std::io::stderr().write_all(text));
}

/// Ends the process if the program that drives it has gone, as a notebook's kernel may. Saved steps are kept.
pub(crate) fn write_event(event: impl Serialize) {
    let line = serde_json::to_string(&event).expect("an event is plain data") + "\n";
    let written = BARS.suspend(|| std::io::stderr().write_all(line.as_bytes()));
    if written.is_err_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        crate::exit::exit(1);
    }
}

/// Says where the live page is. It was asked for, so it is said however quiet the log is.
pub(crate) fn write_watch_url(url: &str) {
    if *WANTS_EVENTS {
        write_event(json!({ "watch": url }));
    } else {
        write_above_bars(format!("Watch at {url}\n").as_bytes());
    }
}

/// Says why the command fails.
pub(crate) fn write_error(message: &str) {
    if *WANTS_EVENTS {
        write_event(json!({ "error": message }));
    } else {
        write_above_bars(format!("error: {message}\n").as_bytes());
    }
}

/// Writes log lines of one level. It never fails, since the logger would report that on standard error too, and panic.
struct AboveBars(tracing::Level);

impl MakeWriter<'_> for AboveBars {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        Self(self.0)
    }

    fn make_writer_for(&self, line: &tracing::Metadata) -> Self {
        Self(*line.level())
    }
}

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        if *WANTS_EVENTS {
            write_event(json!({ "log": String::from_utf8_lossy(line).trim(), "level": self.0.as_str() }));
        } else {
            write_above_bars(line);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Logs at `level`, unless `MMGSIM_LOG` says otherwise.
pub(crate) fn start_logs(level: LevelFilter) {
    let asked = std::env::var("MMGSIM_LOG").ok().map(|targets| targets.parse::<Targets>()).transpose();
    let complaint = asked.as_ref().err().map(ToString::to_string);
    let filter = asked.ok().flatten().unwrap_or_else(|| Targets::new().with_target("mmgsim", level));
    let filtered = tracing_subscriber::registry().with(filter);
    let logs = tracing_subscriber::fmt::layer().with_target(false).with_writer(AboveBars(tracing::Level::INFO));
    if *WANTS_EVENTS {
        filtered.with(logs.with_ansi(false).with_level(false).without_time()).init();
    } else {
        let uptime = tracing_subscriber::fmt::time::uptime();
        filtered.with(logs.with_ansi(std::io::stderr().is_terminal()).with_timer(uptime)).init();
    }
    if let Some(complaint) = complaint {
        tracing::warn!("MMGSIM_LOG is ignored: {complaint}");
    }
}

/// Shows what a long job is doing and how far it is, until the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Job(Option<Arc<JobDisplay>>);

struct JobDisplay {
    /// The bar holds the job's state, even if it is not drawn.
    bar: ProgressBar,
    /// Dropping it ends the thread that logs progress.
    _is_running: Sender<()>,
}

impl Job {
    /// A job of `total` things called `unit`.
    pub(crate) fn counting(label: &str, total: usize, unit: &'static str) -> Self {
        let template =
            format!("{{spinner}} {{prefix:22}} {{bar:30}} {{pos}}/{{len}} {unit}  {{elapsed}}  {{wide_msg}}");
        Self::show(ProgressBar::new(total as u64), &template, label, unit)
    }

    /// A job whose length is not known beforehand.
    pub(crate) fn uncounted(label: &str) -> Self {
        Self::show(ProgressBar::no_length(), "{spinner} {prefix:22} {elapsed}  {wide_msg}", label, "")
    }

    /// A job that shows nothing.
    pub(crate) fn hidden() -> Self {
        Self(None)
    }

    fn show(bar: ProgressBar, template: &str, label: &str, unit: &'static str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = BARS.add(bar.with_finish(ProgressFinish::AndClear));
        bar.set_style(style);
        bar.set_prefix(label.to_owned());
        let (is_running, has_ended) = channel();
        if *WANTS_EVENTS {
            let bar = bar.clone();
            std::thread::spawn(move || write_events(&bar, unit, &has_ended));
        } else if BARS.is_hidden() {
            let bar = bar.clone();
            std::thread::spawn(move || log_lines(&bar, unit, &has_ended));
        } else {
            bar.enable_steady_tick(SPINNER_TICK);
        }
        Self(Some(Arc::new(JobDisplay { bar, _is_running: is_running })))
    }

    pub(crate) fn set_done(&self, count: usize) {
        self.0.iter().for_each(|shown| shown.bar.set_position(count as u64));
    }

    pub(crate) fn add_done(&self, count: usize) {
        self.0.iter().for_each(|shown| shown.bar.inc(count as u64));
    }

    pub(crate) fn set_activity(&self, activity: impl std::fmt::Display) {
        self.0.iter().for_each(|shown| shown.bar.set_message(activity.to_string()));
    }
}

fn write_events(bar: &ProgressBar, unit: &str, has_ended: &Receiver<()>) {
    while has_ended.recv_timeout(EVENT_PAUSE) == Err(RecvTimeoutError::Timeout) {
        let (job, done, total, activity) = (bar.prefix(), bar.position(), bar.length(), bar.message());
        write_event(json!({ "job": job, "done": done, "total": total, "unit": unit, "activity": activity }));
    }
}

fn log_lines(bar: &ProgressBar, unit: &str, has_ended: &Receiver<()>) {
    let mut pause = FIRST_LINE;
    while has_ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let count = bar.length().map(|total| format!("{} of {total} {unit} done", bar.position()));
        let activity = Some(bar.message()).filter(|activity| !activity.is_empty());
        tracing::info!("{}: {}", bar.prefix(), count.into_iter().chain(activity).collect::<Vec<_>>().join("; "));
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}
