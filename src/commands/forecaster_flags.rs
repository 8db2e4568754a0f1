//! The flags that hand the forecasts of some series to the user's own forecasters.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::ensure;
use mmgsim_input::{Problem, Problems, closest, did_you_mean};
use mmgsim_proto::ServiceOptions;
use mmgsim_proto::forecaster::Link;
use mmgsim_scenarios::{Measurements, Time};

use super::controller_flags::{address, link_keys, seconds};
use super::flags::FlagError;
use crate::Study;
use crate::local::Forecasters;

const HEADING: &str = "Your own forecaster";

#[derive(clap::Args)]
pub(super) struct ForecasterFlags {
    /// Ask the gRPC server at this host and port for the forecasts of a series column. Repeat it for other columns
    #[arg(long, value_name = "COLUMN=ADDR", value_parser = column_and_address, help_heading = HEADING)]
    forecaster: Vec<(String, String)>,
    /// How long it may take over one forecast
    #[arg(long, value_name = "S", default_value = "60", value_parser = seconds, requires = "forecaster", help_heading = HEADING)]
    forecaster_seconds: f64,
    /// Where it is slow, absent or wrong, use the default method and record that, instead of stopping
    #[arg(long, requires = "forecaster", help_heading = HEADING)]
    forecaster_fallback: bool,
    /// For one on another machine: the folder DIR/forecaster that `mmgsim split --forecaster` wrote
    #[arg(long, value_name = "DIR", requires = "forecaster", help_heading = HEADING)]
    forecaster_keys: Option<PathBuf>,
}

impl ForecasterFlags {
    /// The forecasters of a local run.
    pub(super) fn for_study(&self, study: &Study) -> anyhow::Result<Forecasters> {
        let (part, of_agents) = (&study.parts.coordinator, study.parts.agents.iter().map(|agent| &agent.data));
        self.check_columns(&study.file, of_agents.chain([&part.data.columns]))?;
        self.connect(&study.file, &part.settings.time)
    }

    /// Refuses a column that is forecast in none of some `series`. `source` is the study or the bundle.
    pub(super) fn check_columns<'a>(
        &self,
        source: &Path,
        series: impl IntoIterator<Item = &'a Measurements>,
    ) -> Result<(), Problems> {
        let known: BTreeSet<&str> = series.into_iter().flat_map(Measurements::forecast_columns).collect();
        let Some((unknown, _)) = self.forecaster.iter().find(|(column, _)| !known.contains(column.as_str())) else {
            return Ok(());
        };
        let otherwise = "name a column that a load, a source or an uncertain price follows";
        let problem = Problem::new(source, format!("nothing here needs a forecast of the column \"{unknown}\""));
        Err(problem.help(did_you_mean(closest(unknown, known), otherwise)).into())
    }

    /// The forecasters of a study with that `time`. Columns with one address share a link.
    pub(super) fn connect(&self, source: &Path, time: &Time) -> anyhow::Result<Forecasters> {
        let mut forecasters = Forecasters { flags: self.words(), ..Forecasters::default() };
        let mut links: BTreeMap<&str, Arc<Link>> = BTreeMap::new();
        for (column, address) in &self.forecaster {
            if !links.contains_key(address.as_str()) {
                let keys = link_keys("forecaster", address, self.forecaster_keys.as_deref(), source);
                let (seconds, falls_back) = (self.forecaster_seconds, self.forecaster_fallback);
                let options = ServiceOptions {
                    address: address.clone(),
                    keys: keys.map_err(Problems::from)?,
                    seconds,
                    falls_back,
                };
                links.insert(address, Link::new(&options, time.zone.as_deref())?.into());
            }
            let is_first = forecasters.by_column.insert(column.clone(), links[address.as_str()].clone()).is_none();
            let twice = || Problem::new(source, format!("\"{column}\" is given two forecasters")).help("give it one");
            ensure!(is_first, Problems::from(twice()));
        }
        Ok(forecasters)
    }

    /// These flags, as a child process is to be given them.
    fn words(&self) -> Vec<OsString> {
        let each = self.forecaster.iter().map(|(column, address)| format!("--forecaster={column}={address}").into());
        let mut words: Vec<OsString> = each.collect();
        if !words.is_empty() {
            words.push(format!("--forecaster-seconds={}", self.forecaster_seconds).into());
            words.extend(self.forecaster_fallback.then(|| "--forecaster-fallback".into()));
            words.extend(
                self.forecaster_keys
                    .iter()
                    .map(|keys| OsString::from_iter(["--forecaster-keys=".as_ref(), keys.as_os_str()])),
            );
        }
        words
    }
}

fn column_and_address(text: &str) -> Result<(String, String), FlagError> {
    // A column's name may contain an equals sign, but an address cannot.
    let (column, rest) =
        text.rsplit_once('=').ok_or_else(|| FlagError::new("write COLUMN=ADDR, such as pv=127.0.0.1:7700"))?;
    Ok((column.into(), address(rest)?))
}
