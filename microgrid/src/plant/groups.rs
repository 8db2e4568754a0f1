//! A microgrid's devices grouped by role, from which the real-time control loops build their merit orders.

use crate::Role;

/// Each device is in one list, as its place in [`crate::Microgrid::devices`].
#[derive(Default)]
pub(crate) struct Groups {
    pub demands: Vec<usize>,
    pub renewables: Vec<usize>,
    pub generators: Vec<usize>,
    pub cogenerators: Vec<usize>,
    pub stores: Vec<usize>,
    pub heat_pumps: Vec<usize>,
    pub deferrables: Vec<usize>,
    pub heat_demands: Vec<usize>,
    pub heat_sources: Vec<usize>,
    pub heat_stores: Vec<usize>,
    pub heat_sinks: Vec<usize>,
}

impl Groups {
    pub(super) fn new<'a>(roles: impl Iterator<Item = Role<'a>>) -> Self {
        let mut groups = Self::default();
        for (device, role) in roles.enumerate() {
            let group = match role {
                Role::Demand(_) => &mut groups.demands,
                Role::Renewable(_) => &mut groups.renewables,
                Role::Dispatchable { .. } => &mut groups.generators,
                Role::Cogeneration { .. } => &mut groups.cogenerators,
                Role::Storage(..) => &mut groups.stores,
                Role::PowerToHeat(_) => &mut groups.heat_pumps,
                Role::Deferrable(_) => &mut groups.deferrables,
                Role::HeatDemand(_) => &mut groups.heat_demands,
                Role::HeatSource => &mut groups.heat_sources,
                Role::HeatStorage(_) => &mut groups.heat_stores,
                Role::HeatSink => &mut groups.heat_sinks,
            };
            group.push(device);
        }
        groups
    }
}

/// The devices of several groups, one group after another.
pub(crate) fn in_turn<const GROUPS: usize>(groups: [&Vec<usize>; GROUPS]) -> Vec<usize> {
    groups.into_iter().flatten().copied().collect()
}
