//! Loss of the upstream grid: the study's table, and what the coordinator keeps of it.

use std::ops::Range;

use mmgsim_microgrid::outage_steps;
use mmgsim_network::{BusIndex, Feeder, FlowError, Former, Phasing, PowerFlow, SectionKind, Sections, Topology};
use mmgsim_series::TimeGrid;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_inline_default::serde_inline_default;

use crate::currency::feeder_shed_cost;
use crate::feeder_table::StudyFeeder;
use crate::file::StudyFile;
use crate::resolve::Checker;
use crate::{CoordinatorData, OwnUnits};

/// Times without the upstream grid, in which the microgrids supply each other and the feeder.
#[serde_inline_default]
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct GridOutage {
    /// The microgrid whose `grid_forming` unit is then the slack.
    formed_by: String,
    /// The voltage that it holds.
    #[serde_inline_default(1.0)]
    #[schemars(range(min = 0.5, max = 1.5))]
    v_pu: f64,
    /// The cost of each kWh of the feeder's own load that is not served. By default, `shed_cost` in [feeder].
    #[schemars(range(min = 0, max = 1e9))]
    feeder_shed_cost: Option<f64>,
    /// Each loss of the grid, as { start, hours, planned }.
    #[schemars(length(max = 10_000))]
    spans: Vec<OutageSpan>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OutageSpan {
    /// When it begins, such as 2024-01-15T10:00:00.
    start: String,
    /// How long it lasts.
    #[schemars(range(min = 0, max = 1e7))]
    hours: f64,
    /// Whether plans know of it beforehand. Otherwise they learn of it after its first step.
    planned: bool,
}

/// The study's losses of the upstream grid, and the island that they leave.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Islanding {
    /// The member whose grid-forming unit is the slack.
    pub former: usize,
    /// The feeder with that unit as its only source. Its own generators have tripped.
    pub feeder: Feeder,
    /// The feeder's own loads.
    pub loads: OwnUnits,
    /// The cost of each kWh of theirs that is not served.
    pub shed_cost: f64,
    /// The steps of each outage, and whether it is planned.
    pub outages: Vec<(Range<usize>, bool)>,
}

impl Islanding {
    /// The voltage that the former holds.
    pub fn v_pu(&self) -> f64 {
        self.feeder.sources[0].v_pu
    }

    pub(crate) fn fits(&self, data: &CoordinatorData) -> bool {
        let buses = data.feeder.buses.len();
        self.former < data.members.len()
            && self.feeder.buses.len() == buses
            && self.feeder.sources.len() == 1
            && self.loads.fits(&self.feeder)
            && self.loads.columns().all(|name| data.columns.measured.contains_key(name))
    }
}

impl GridOutage {
    pub(crate) fn resolve(
        &self,
        checker: &mut Checker,
        file: &StudyFile,
        StudyFeeder { feeder, phasing, .. }: &StudyFeeder,
        grid: &TimeGrid,
        import_prices: &[f64],
    ) -> Option<Islanding> {
        const AT: &str = "grid_outage.formed_by";
        let mut outages = Vec::new();
        for (index, span) in self.spans.iter().enumerate() {
            let at = format!("grid_outage.spans.{index}.start");
            match outage_steps(grid, &span.start, span.hours) {
                Ok(steps) => outages.push((steps, span.planned)),
                Err(why) => checker.report(&at, why, "write it like the study's start"),
            }
        }
        let names: Vec<&str> = file.microgrid.iter().map(|microgrid| microgrid.name.as_str()).collect();
        let former = checker.find_microgrid(AT, &self.formed_by, &names)?;
        if file.microgrid[former].grid_forming.is_none() {
            let help = "add grid_forming = \"NAME\" to that microgrid, naming a generator, CHP unit or battery";
            checker.report(AT, format!("\"{}\" names no unit to form the grid", self.formed_by), help);
        } else if !file.microgrid[former].gives_kvar() {
            let message = format!("\"{}\" cannot give the reactive power that the feeder needs", self.formed_by);
            checker.report(AT, message, "give its grid-forming unit `kva` or `max_kvar`");
        }
        let bus = feeder.find_bus(&file.microgrid[former].bus).ok()?;
        let connection = phasing.connection(bus, file.microgrid[former].phases.as_deref()).ok()?;
        let is_three_phase = connection.legs.len() >= 3;
        let formers = vec![Former { microgrid: former, bus, connection, v_pu: self.v_pu }];
        let topology = Topology { is_grid_lost: true, formers, ..Topology::default() };
        // Taken as one section, a feeder in several pieces has no flow, and the error names a bus that is left out.
        let whole = Sections::whole(feeder, SectionKind::Island { former: Some(former) });
        let islanded =
            feeder.switched(&topology, &whole).and_then(|island| Ok((dead_phase(&island, phasing)?, island)));
        let help = "an island needs a feeder that is all one piece";
        let (dead_phase, island) =
            islanded.map_err(|error| checker.report(AT, format!("without the upstream grid, {error}"), help)).ok()?;
        if let Some(phase) = dead_phase {
            let message = format!("\"{}\" cannot energise {phase}", self.formed_by);
            let help = if is_three_phase {
                "name a microgrid on the other side of the transformer or line that does not pass that phase on"
            } else {
                "name a microgrid that is on all three phases"
            };
            checker.report(AT, message, help);
        }
        let (loads, _) = OwnUnits::new(&island, &file.feeder);
        let feeder = island.without_shapes();
        let shed_cost =
            self.feeder_shed_cost.or(file.feeder.shed_cost).unwrap_or_else(|| feeder_shed_cost(import_prices));
        Some(Islanding { former, feeder, loads, shed_cost, outages })
    }
}

/// A phase that an island's source leaves without voltage.
fn dead_phase(island: &Feeder, phasing: &Phasing) -> Result<Option<String>, FlowError> {
    let power_flow = PowerFlow::new(island)?;
    if island.is_balanced() {
        return Ok(None);
    }
    let (unloaded_pu, source_pu) = (power_flow.no_load_voltages()?, island.sources[0].v_pu);
    let mut gauges = (0..island.buses.len()).flat_map(|bus| phasing.gauges(BusIndex(bus)));
    Ok(gauges.find(|(_, gauge)| !gauge.is_energised(&unloaded_pu, source_pu)).map(|(name, _)| name))
}
