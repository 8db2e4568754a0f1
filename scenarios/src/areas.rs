//! Peer control: what each agent is told of the feeder.

use std::collections::BTreeMap;

use mmgsim_network::{BusIndex, Feeder, FlowError};
use mmgsim_opf::peer::{Area, DivisionError, divide};
use mmgsim_opf::{Remit, Strength};
use mmgsim_series::Column;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::resolve::Checker;
use crate::{CoordinatorPart, Measurements, Member, OwnUnits};

/// Peer-to-peer control.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PeerTable {
    /// Buses that a microgrid's area must take in, by its name. Every other bus goes to the nearest area.
    areas: BTreeMap<String, Vec<String>>,
}

impl PeerTable {
    /// For each member, the buses that its area must take in.
    pub(crate) fn resolve(&self, checker: &mut Checker, feeder: &Feeder, members: &[Member]) -> Vec<Vec<BusIndex>> {
        let mut wishes = vec![Vec::new(); members.len()];
        let names: Vec<&str> = members.iter().map(|member| member.name.as_str()).collect();
        for (name, buses) in &self.areas {
            let at = format!("peer.areas.{name}");
            let Some(member) = checker.find_microgrid(&at, name, &names) else { continue };
            wishes[member] = buses.iter().filter_map(|bus| checker.find_bus(&at, bus, feeder)).collect();
        }
        if !self.areas.is_empty()
            && let Err(clash) = areas_of(feeder, members, &wishes)
        {
            checker.report("peer.areas", clash.to_string(), "an area is connected, and a mesh lies whole in one area");
        }
        wishes
    }
}

/// Why the feeder cannot be divided among the peers.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum AreaError {
    /// Two microgrids' areas were both told to take in the same part of the feeder.
    #[error("the areas of {} and {} both need bus {bus}", microgrids[0], microgrids[1])]
    Clash { microgrids: [String; 2], bus: String },
    #[error(transparent)]
    Flow(FlowError),
}

fn areas_of(feeder: &Feeder, members: &[Member], wishes: &[Vec<BusIndex>]) -> Result<Vec<Area>, AreaError> {
    divide(feeder, &Vec::from_iter(members.iter().map(Member::site)), wishes).map_err(|error| match error {
        DivisionError::Clash(rivals, bus) => AreaError::Clash {
            microgrids: rivals.map(|member| members[member].name.clone()),
            bus: feeder.buses[bus.0].label(),
        },
        DivisionError::Flow(error) => AreaError::Flow(error),
    })
}

/// One agent's area, and what happens in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AreaPart {
    /// Its buses and branches.
    pub area: Area,
    /// The names of its neighbours, the parent first.
    pub neighbours: Vec<String>,
    /// The lowest and the highest voltage allowed.
    pub band_pu: [f64; 2],
    /// The most voltage unbalance allowed, as a share.
    #[serde(default)]
    pub max_unbalance: Option<f64>,
    /// What plans answer for.
    #[serde(default)]
    pub remit: Remit,
    /// The feeder's own loads and generators in the area.
    pub own_units: OwnUnits,
    /// The columns that those follow.
    pub columns: Measurements,
    /// Unused, as `Prepare` has the price of emissions. Agents of the first release refuse an area without it.
    #[serde(default)]
    emission_price: f64,
    /// If the upstream grid can be lost.
    pub island: Option<AreaIsland>,
    /// How far its microgrid, and the weakest of all, move their voltages through the whole feeder.
    #[serde(default)]
    pub strength: Option<Strength>,
}

/// An area without the upstream grid.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AreaIsland {
    /// The feeder's own loads in the area.
    pub loads: OwnUnits,
    /// The cost of each kWh of theirs that is not served.
    pub shed_cost: f64,
    /// The voltage that its microgrid holds, if that forms the grid.
    pub forming_pu: Option<f64>,
}

impl CoordinatorPart {
    /// Each microgrid's area, on a feeder of that `strength`.
    pub fn areas(&self, strength: &Strength) -> Result<Vec<AreaPart>, AreaError> {
        let data = &self.data;
        let part = |(member, area): (usize, Area)| {
            let own_units = data.own_units.within(&data.feeder, &area.feeder);
            let followed = |columns: &BTreeMap<String, Column>| {
                own_units.columns().filter_map(|name| Some((name.to_owned(), columns.get(name)?.clone()))).collect()
            };
            let (measured, supplied) = (followed(&data.columns.measured), followed(&data.columns.supplied));
            let island = data.islanding.as_ref().map(|island| AreaIsland {
                loads: island.loads.within(&island.feeder, &area.feeder.tripped()),
                shed_cost: island.shed_cost,
                forming_pu: island.feeder.sources.first().filter(|_| island.former == member).map(|source| source.v_pu),
            });
            AreaPart {
                neighbours: area.neighbours().map(|neighbour| data.members[neighbour].name.clone()).collect(),
                band_pu: self.settings.band_pu,
                max_unbalance: data.rules.max_unbalance,
                remit: data.rules.remit,
                columns: Measurements {
                    measured,
                    supplied,
                    known: data.columns.known.clone(),
                    ..Measurements::default()
                },
                emission_price: data.emission_price.at(0),
                strength: Some(Strength { pu_per_kw: vec![strength.pu_per_kw[member]], ..*strength }),
                own_units,
                island,
                area,
            }
        };
        Ok(areas_of(&data.feeder, &data.members, &data.area_buses)?.into_iter().enumerate().map(part).collect())
    }
}
