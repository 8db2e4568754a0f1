//! How much more power the rated lines and transformers before a bus can carry.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;

use mmgsim_network::{BranchIndex, Conductors, Connection, Feeder, Flow, FlowError, Quantity};

use super::day::{Day, Step};

/// A branch supplies a bus if it carries this share of the power that is drawn there. A neighbour's branch carries a
/// little of it too, since the neighbour's loads respond to the voltage.
const MIN_DISTRIBUTION_FACTOR: f64 = 0.1;

/// What power at one bus does to a rated branch that supplies it.
#[derive(Clone, Copy)]
pub(super) struct Burden {
    pub branch: BranchIndex,
    /// The loading of the conductor or end that it moves most.
    pub quantity: Quantity,
    pub loading_per_kva: f64,
}

/// The share of each rating that is free all day.
pub(super) struct Headroom<'a> {
    feeder: &'a Feeder,
    peak: &'a Step,
    spare: BTreeMap<BranchIndex, f64>,
}

impl<'a> Headroom<'a> {
    pub fn new(feeder: &'a Feeder, day: &'a Day) -> Self {
        let spare = day.peak_loadings.iter().map(|(branch, loading)| (*branch, 1.0 - loading)).collect();
        Self { feeder, peak: &day.peak, spare }
    }

    /// It is negative for a branch that is overloaded.
    pub fn spare(&self, branch: BranchIndex) -> f64 {
        self.spare[&branch]
    }

    /// Finds the branches that supply `connection` by a flow with `probe_kw` injected there, so meshes count too.
    pub fn burdens(&self, connection: &Connection, probe_kw: f64) -> Result<Vec<Burden>, FlowError> {
        let Step { snapshot, power_flow, flow, .. } = self.peak;
        let mut snapshot = snapshot.clone();
        snapshot.injections_kva.push((connection.clone(), probe_kw.into()));
        let probed = power_flow.solve_snapshot(&snapshot, Some(flow))?;
        let change = |of_flow: &dyn Fn(&Flow) -> f64| (of_flow(&probed) - of_flow(flow)).abs() / probe_kw;
        let supplies = |branch: &BranchIndex| {
            change(&|flow| power_flow.branch_flow(flow, *branch).from_kva.re) >= MIN_DISTRIBUTION_FACTOR
        };
        let burden = |branch: BranchIndex| {
            let of_each = self.loadings(branch, 0.0).into_iter().zip(self.loadings(branch, FRAC_PI_2));
            let burdens = of_each.map(|(quantity, across)| {
                let [along, across] = [quantity, across].map(|part| change(&|flow| power_flow.value(flow, part)));
                Burden { branch, quantity, loading_per_kva: along.hypot(across) }
            });
            burdens.max_by(|one, other| one.loading_per_kva.total_cmp(&other.loading_per_kva))
        };
        Ok(self.spare.keys().copied().filter(supplies).filter_map(burden).collect())
    }

    /// Sets aside what a microgrid that draws `kva` takes.
    pub fn reserve(&mut self, burdens: &[Burden], kva: f64) {
        for burden in burdens {
            self.spare.entry(burden.branch).and_modify(|spare| *spare -= burden.loading_per_kva * kva);
        }
    }

    /// For each rated end or conductor of `branch`, the part of its loading that lies along `angle_rad`.
    fn loadings(&self, branch: BranchIndex, angle_rad: f64) -> Vec<Quantity> {
        let conductors = self.feeder.rated_conductors(branch).into_iter().flat_map(Conductors::rated);
        conductors.map(|conductor| Quantity::Loading { branch, conductor, angle_rad }).collect()
    }
}
