//! Which PCCs load which rated branches.
//!
//! A distribution factor is the share of a PCC's power that flows through a branch. It is taken on the unloaded feeder,
//! so it leaves out the current that other customers draw more of, or less of, when the PCC moves their voltage. On a
//! radial feeder it is then 1 for the branches between the PCC and the source, and 0 for all others.

use std::collections::BTreeMap;

use mmgsim_network::{BranchIndex, Complex64, ElementIndex, Flow, FlowError};

use crate::settings::MATERIALITY;
use crate::{Limit, NetworkModel};

/// A rated branch, or one rated conductor of an element.
type Path = (usize, usize);

/// For each rated path, the PCCs whose distribution factor on it is material, in order.
#[derive(Clone, Default)]
pub(crate) struct DistributionFactors(BTreeMap<Path, Vec<usize>>);

impl DistributionFactors {
    pub(crate) fn new(network: &NetworkModel) -> Result<Self, FlowError> {
        let unloaded = network.unloaded_flow()?;
        let (around, before) = (network.power_flow.linearise(&unloaded)?, carried_kva(network, &unloaded));
        let mut factors = Self::default();
        for (place, pcc) in network.pccs.iter().enumerate() {
            let after = carried_kva(network, &around.after_injection(&pcc.connection, Complex64::ONE));
            for ((path, before_kva), (_, after_kva)) in before.iter().zip(after) {
                if (after_kva - before_kva).norm() >= MATERIALITY.distribution_factor {
                    factors.0.entry(*path).or_default().push(place);
                }
            }
        }
        Ok(factors)
    }

    /// The PCCs that have a material effect on a rating; nothing for any other kind of limit.
    pub(crate) fn material_pccs(&self, limit: Limit) -> Option<&[usize]> {
        let path = match limit {
            Limit::Rating { branch, .. } => (branch.0, 0),
            Limit::Current { element, conductor, .. } => (element.0, conductor),
            _ => return None,
        };
        Some(self.0.get(&path).map_or(&[], Vec::as_slice))
    }
}

/// What each rated path carries. A conductor's current counts at the nominal voltage, as a neutral has none of its own.
fn carried_kva(network: &NetworkModel, flow: &Flow) -> Vec<(Path, Complex64)> {
    let NetworkModel { feeder, power_flow, .. } = network;
    let mut carried = Vec::new();
    for (index, _) in feeder.branches.iter().enumerate().filter(|(_, branch)| branch.is_rated()) {
        carried.push(((index, 0), power_flow.branch_flow(flow, BranchIndex(index)).from_kva.re.into()));
    }
    for (index, element) in feeder.elements.iter().enumerate().filter(|(_, element)| !element.rating_a.is_empty()) {
        let loadings = power_flow.conductor_loadings(flow, ElementIndex(index));
        for conductor in element.rated_conductors() {
            let terminal = conductor / element.width;
            let node = element.nodes[terminal * element.width..][..element.width].iter().flatten().next();
            let phase_kv = node.map_or(0.0, |node| feeder.buses[feeder.bus_of(*node).0].base_kv / 3f64.sqrt());
            carried.push(((index, conductor), loadings[conductor] * element.rating_a[terminal] * phase_kv));
        }
    }
    carried
}
