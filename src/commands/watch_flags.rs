//! The flags for following a run, and for holding it to the wall clock.

use std::sync::Arc;

use mmgsim_scenarios::CoordinatorPart;

use super::flags::FlagError;
use crate::RunOptions;
use crate::audience::Audience;
use crate::progress::write_watch_url;
use crate::watch::Watch;

const HEADING: &str = "Following the run";

#[derive(clap::Args)]
pub(super) struct WatchFlags {
    /// Serve a page on 127.0.0.1 that follows the run [default port: any that is free]
    #[arg(long, value_name = "PORT", num_args = 0..=1, require_equals = true, default_missing_value = "0", help_heading = HEADING)]
    watch: Option<u16>,
    /// Run at N times the wall clock, and report the steps that are late. At 3600 an hour takes a second
    #[arg(long, value_name = "N", value_parser = pace, help_heading = HEADING)]
    pace: Option<f64>,
    /// Write each event of the run on standard error, as a line of JSON
    #[arg(long, help_heading = HEADING)]
    events: bool,
}

impl WatchFlags {
    /// Adds what was asked for to `options`. The page is served until they and their clones are dropped.
    pub(super) fn apply(&self, part: &CoordinatorPart, options: RunOptions) -> anyhow::Result<RunOptions> {
        let watch = self.watch.map(|port| Watch::start(part, port)).transpose()?;
        watch.iter().for_each(|watch| write_watch_url(&watch.url));
        let audience = Audience { watch: watch.map(Arc::new), reads_events: self.events };
        Ok(RunOptions { audience, pace: self.pace, ..options })
    }
}

fn pace(text: &str) -> Result<f64, FlagError> {
    let pace = text.parse().ok().filter(|pace: &f64| pace.is_normal() && *pace > 0.0);
    pace.ok_or_else(|| FlagError::new("give a number above 0, such as 60 for a minute in each second"))
}
