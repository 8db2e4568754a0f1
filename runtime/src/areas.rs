//! Peer control: what each agent is told of the feeder.

use std::collections::BTreeMap;

use mmgsim_opf::peer::Area;
use mmgsim_opf::{Remit, Strength};
use mmgsim_scenarios::{AreaError, CoordinatorPart, Measurements, OwnUnits};
use mmgsim_series::Column;
use serde::{Deserialize, Serialize};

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

impl AreaPart {
    /// Each microgrid's area, on a feeder of that `strength`.
    pub fn all(whole: &CoordinatorPart, strength: &Strength) -> Result<Vec<Self>, AreaError> {
        let data = &whole.data;
        let part = |(member, area): (usize, Area)| {
            let own_units = data.own_units.within(&data.feeder, &area.feeder, |_| true);
            let followed = |columns: &BTreeMap<String, Column>| {
                own_units.columns().filter_map(|name| Some((name.to_owned(), columns.get(name)?.clone()))).collect()
            };
            let (measured, supplied) = (followed(&data.columns.measured), followed(&data.columns.supplied));
            let island = data.islanding.as_ref().map(|island| AreaIsland {
                loads: island.loads.within(&island.feeder, &area.feeder.tripped(), |_| true),
                shed_cost: island.shed_cost,
                forming_pu: (island.former == member).then(|| island.v_pu()),
            });
            Self {
                neighbours: area.neighbours().map(|neighbour| data.members[neighbour].name.clone()).collect(),
                band_pu: whole.settings.band_pu,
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
        Ok(data.areas()?.into_iter().enumerate().map(part).collect())
    }
}
