//! The flags that hand the coordination to the user's own coordinator.

use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_proto::ServiceOptions;
use mmgsim_results::RunName;

use super::controller_flags::{address, link_keys, seconds};
use super::flags::FlagError;
use crate::local::CONTROLLER_KEYS;

const HEADING: &str = "Your own coordinator";

/// One of the user's coordinators.
#[derive(Clone, Debug)]
pub(crate) struct OwnCoordinator {
    pub name: Option<RunName>,
    pub options: ServiceOptions,
}

#[derive(clap::Args)]
pub(super) struct CoordinatorFlags {
    /// Have the gRPC server at this host and port make the offers, as control `own`. `compare` and `sweep` take several, each named
    #[arg(long, value_name = "[NAME=]ADDR", value_parser = name_and_address, help_heading = HEADING)]
    coordinator: Vec<(Option<RunName>, String)>,
    /// How long it may take over each query
    #[arg(long, value_name = "S", default_value = "60", value_parser = seconds, requires = "coordinator", help_heading = HEADING)]
    coordinator_seconds: f64,
    /// Where it is slow, absent or wrong, go on without that plan and record that, instead of stopping
    #[arg(long, requires = "coordinator", help_heading = HEADING)]
    coordinator_fallback: bool,
    /// For one on another machine: the coordinator's bundle that `mmgsim split --coordinator` wrote
    #[arg(long, value_name = "DIR", requires = "coordinator", help_heading = HEADING)]
    coordinator_keys: Option<PathBuf>,
}

impl CoordinatorFlags {
    /// Every coordinator, in the order given. `source` is the study or the bundle, whose own keys are the default.
    pub(super) fn all(&self, source: &Path) -> Result<Vec<OwnCoordinator>, Problems> {
        let has_keys = source.join(CONTROLLER_KEYS).is_dir();
        let bundle = self.coordinator_keys.as_deref().or(has_keys.then_some(source));
        let mut coordinators: Vec<OwnCoordinator> = Vec::new();
        for (name, address) in self.coordinator.iter().cloned() {
            // Some file systems take no notice of case.
            let folded = |name: &Option<RunName>| name.as_ref().map_or("own".into(), RunName::to_string).to_lowercase();
            if coordinators.iter().any(|other| folded(&other.name) == folded(&name)) {
                let problem = Problem::new(source, format!("two coordinators are called \"{}\"", folded(&name)));
                return Err(problem.help("give each a name of its own, as in NAME=ADDR").into());
            }
            let keys = link_keys("coordinator", &address, bundle, source)?;
            let (seconds, falls_back) = (self.coordinator_seconds, self.coordinator_fallback);
            coordinators.push(OwnCoordinator { name, options: ServiceOptions { address, keys, seconds, falls_back } });
        }
        Ok(coordinators)
    }

    /// The coordinator of a single run, if it has one.
    pub(super) fn only(&self, source: &Path) -> Result<Option<OwnCoordinator>, Problems> {
        if self.coordinator.len() > 1 {
            return Err(Problem::new(source, "a run has one coordinator").help("`compare` takes several").into());
        }
        Ok(self.all(source)?.pop())
    }
}

fn name_and_address(text: &str) -> Result<(Option<RunName>, String), FlagError> {
    // A name may contain an equals sign, but an address cannot.
    let Some((name, rest)) = text.rsplit_once('=') else { return Ok((None, address(text)?)) };
    Ok((Some(name.parse().map_err(|error| FlagError(format!("{error}")))?), address(rest)?))
}
