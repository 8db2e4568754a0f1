//! Logs and progress, both on standard error. A terminal gets bars; a file or a pipe gets a line now and then.

use std::io::{IsTerminal, Write};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use tracing_subscriber::EnvFilter;

/// A job that is over sooner needs no line.
const FIRST_LINE: Duration = Duration::from_secs(5);
/// The pauses between lines double up to this, so that a night's log stays short.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const SPINNER_TICK: Duration = Duration::from_millis(120);

/// Draws nothing unless standard error is a terminal.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Writes to standard error. A reader that has left, or a full disk under the log, must not cost the results.
pub(crate) fn write_above_bars(text: &[u8]) {
    let _ = BARS.suspend(|| std::io::stderr().write_all(text));
}

/// Never fails, since the logger would report that on standard error too, and panic.
struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        write_above_bars(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Logs at `level`, unless `MMGSIM_LOG` says otherwise.
pub(crate) fn start_logs(level: &str) {
    let asked = std::env::var("MMGSIM_LOG").ok().map(EnvFilter::try_new).transpose();
    let complaint = asked.as_ref().err().map(ToString::to_string);
    let filter = asked.ok().flatten().unwrap_or_else(|| EnvFilter::new(format!("mmgsim={level}")));
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(|| AboveBars);
    logs.with_ansi(std::io::stderr().is_terminal()).with_timer(tracing_subscriber::fmt::time::uptime()).init();
    if let Some(complaint) = complaint {
        tracing::warn!("MMGSIM_LOG is ignored: {complaint}");
    }
}

/// Shows what a long job is doing and how far it is, until the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Job(Option<Arc<Shown>>);

struct Shown {
    /// It holds the job's state even where it is not drawn.
    bar: ProgressBar,
    /// Dropping it ends the lines.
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
        if BARS.is_hidden() {
            let bar = bar.clone();
            std::thread::spawn(move || log_lines(&bar, unit, &has_ended));
        } else {
            bar.enable_steady_tick(SPINNER_TICK);
        }
        Self(Some(Arc::new(Shown { bar, _is_running: is_running })))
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

fn log_lines(bar: &ProgressBar, unit: &str, has_ended: &Receiver<()>) {
    let mut pause = FIRST_LINE;
    while has_ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let count = bar.length().map(|total| format!("{} of {total} {unit} done", bar.position()));
        let activity = Some(bar.message()).filter(|activity| !activity.is_empty());
        tracing::info!("{}: {}", bar.prefix(), count.into_iter().chain(activity).collect::<Vec<_>>().join("; "));
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}
