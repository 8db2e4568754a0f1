//! Which PCCs load which rated branches.
//!
//! A distribution factor is the share of a PCC's power that flows through a branch. It is taken on the unloaded feeder,
//! so it leaves out the current that other customers draw more of, or less of, when the PCC moves their voltage. On a
//! radial feeder it is then 1 for the branches between the PCC and the source, and 0 for all others.

use std::collections::BTreeMap;

use mmgsim_network::{BranchIndex, Complex64, Flow, FlowError};

use crate::settings::MATERIALITY;
use crate::{Limit, NetworkModel};

/// One rated conductor of a branch.
type Path = (BranchIndex, usize);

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
        let Limit::Rating { branch, conductor, .. } = limit else { return None };
        Some(self.0.get(&(branch, conductor)).map_or(&[], Vec::as_slice))
    }
}

/// What each rated path carries.
fn carried_kva(NetworkModel { feeder, power_flow, .. }: &NetworkModel, flow: &Flow) -> Vec<(Path, Complex64)> {
    let mut carried = Vec::new();
    for (branch, conductors) in feeder.rated_branches() {
        let of_conductors = power_flow.carried_kva(flow, branch);
        carried.extend(conductors.rated().map(|conductor| ((branch, conductor), of_conductors[conductor])));
    }
    carried
}
