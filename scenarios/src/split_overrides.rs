//! The `--set` overrides of `mmgsim split`, shared out so that no bundle tells of another party's devices.

use std::io;
use std::path::Path;

use mmgsim_input::{Problem, Problems, read_bytes};

use crate::Study;

const FILE: &str = "overrides.json";
const MAX_BYTES: u64 = 16 << 20;
/// The tables whose keys and values can name any microgrid's devices or columns.
const PRIVATE_TABLES: [&str; 7] =
    ["microgrid", "series", "forecast_columns", "forecast_table", "sizing", "reliability", "*"];
/// Stands for an override that may not be shown.
pub const WITHHELD: &str = "(withheld)";

/// Keys and values, as `--set` takes them.
type Overrides = Vec<(String, String)>;

impl Study {
    /// Records in the bundles of the coordinator and of each agent the overrides that are theirs to know.
    pub fn write_overrides(&self, coordinator: &Path, agents: &[impl AsRef<Path>]) -> io::Result<()> {
        let mut of_coordinator = Overrides::new();
        let mut of_agents = vec![Overrides::new(); self.agents.len()];
        for (key, value) in &self.coordinator.data.overrides {
            let segments: Vec<&str> = key.split('.').map(str::trim).collect();
            let owners = self.microgrids_set_by(&segments);
            for &owner in &owners {
                of_agents[owner].push((key.clone(), value.clone()));
            }
            if !PRIVATE_TABLES.contains(&segments[0]) {
                of_coordinator.push((key.clone(), value.clone()));
            } else if owners.is_empty() {
                of_coordinator.push((segments[0].into(), WITHHELD.into()));
            }
        }
        write(coordinator, &of_coordinator)?;
        agents.iter().zip(&of_agents).try_for_each(|(bundle, own)| write(bundle.as_ref(), own))
    }

    /// The places of the microgrids that a key reaches into: by `*`, by name or by index.
    fn microgrids_set_by(&self, segments: &[&str]) -> Vec<usize> {
        let ["microgrid", rest @ ..] = segments else { return Vec::new() };
        if rest.first() == Some(&"*") {
            return (0..self.agents.len()).collect();
        }
        let named = |name: String| self.agents.iter().position(|agent| agent.settings.microgrid.name == name);
        // A name may hold dots.
        let by_name = (1..=rest.len()).find_map(|count| named(rest[..count].join(".")));
        let by_index = || rest.first()?.parse().ok().filter(|&index| index < self.agents.len());
        Vec::from_iter(by_name.or_else(by_index))
    }
}

fn write(bundle: &Path, overrides: &Overrides) -> io::Result<()> {
    if overrides.is_empty() {
        return Ok(());
    }
    std::fs::write(bundle.join(FILE), serde_json::to_vec(overrides)?)
}

/// The overrides that a bundle was split with, and then those of this start.
pub fn all_overrides(bundle: &Path, of_this_start: &[(String, String)]) -> Result<Overrides, Problems> {
    let path = bundle.join(FILE);
    let mut overrides = Overrides::new();
    if path.exists() {
        let damaged =
            |error| Problem::new(&path, format!("this file is damaged: {error}")).help("copy the whole bundle again");
        overrides = serde_json::from_slice(&read_bytes(&path, MAX_BYTES)?).map_err(damaged)?;
    }
    overrides.extend_from_slice(of_this_start);
    Ok(overrides)
}
