//! LOLP, LOLE and EENS from capacity outage tables, step by step.
//!
//! A microgrid loses load by itself when its connection cannot carry what it lacks. The microgrids of an island also
//! lose load together when what they can send does not cover what they draw.

use mmgsim_network::SectionKind;
use rayon::prelude::*;

use super::site::Site;
use super::supply::Group;
use super::{Distribution, Indices, LOST_KW, System};
use crate::YEAR_HOURS;

/// The capacity outage table of the firm units of `sites`, given each component's chance of being down.
pub(super) fn firm_outage(sites: &[Site], chance_down: impl Fn(usize) -> f64) -> Distribution {
    let units = sites.iter().flat_map(|site| &site.firm);
    Distribution::of_outage(units.map(|&(kw, component)| (kw, component.map_or(0.0, &chance_down))))
}

/// Adds up the losses in each state of the components that decide the topology, weighted by its probability.
pub(super) fn indices(system: &System) -> Indices {
    let mut indices = Indices { lolp: 0.0, lole_hours: 0.0, eens_kwh: 0.0, is_exact: true };
    for (state, groups) in system.supply.groups.iter().enumerate() {
        let mut chances_down: Vec<f64> = system.components.iter().map(|own| own.rates.unavailability()).collect();
        let mut probability = 1.0;
        for (bit, &component) in system.supply.deciding.iter().enumerate() {
            let is_down = state >> bit & 1 == 1;
            probability *= if is_down { chances_down[component] } else { 1.0 - chances_down[component] };
            chances_down[component] = is_down.into();
        }
        let firm = system.sites.chunks(1).map(|site| firm_outage(site, |component| chances_down[component])).collect();
        let given = GivenState { sites: system.sites, chances_down, firm };
        let steps: Vec<Loss> = (0..system.stretch.steps).into_par_iter().map(|step| given.loss(groups, step)).collect();
        let mean = |read: fn(&Loss) -> f64| steps.iter().map(read).sum::<f64>() / steps.len() as f64;
        indices.lolp += probability * mean(|loss| loss.probability);
        indices.eens_kwh += probability * mean(|loss| loss.expected_kw) * YEAR_HOURS;
        indices.is_exact &= steps.iter().all(|loss| loss.is_exact);
    }
    Indices { lole_hours: indices.lolp * YEAR_HOURS, ..indices }
}

struct Loss {
    probability: f64,
    expected_kw: f64,
    is_exact: bool,
}

impl Loss {
    const NONE: Self = Self { probability: 0.0, expected_kw: 0.0, is_exact: true };

    /// Together with one that is independent of it.
    fn and(self, other: Self) -> Self {
        Self {
            probability: self.probability + (1.0 - self.probability) * other.probability,
            expected_kw: self.expected_kw + other.expected_kw,
            is_exact: self.is_exact && other.is_exact,
        }
    }
}

/// A system with the components that decide the topology known to be up or down.
struct GivenState<'a> {
    sites: &'a [Site],
    /// For each component.
    chances_down: Vec<f64>,
    /// For each site.
    firm: Vec<Distribution>,
}

impl GivenState<'_> {
    fn chance_down(&self, component: Option<usize>) -> f64 {
        component.map_or(0.0, |component| self.chances_down[component])
    }

    fn loss(&self, groups: &[Group], step: usize) -> Loss {
        groups.iter().map(|group| self.loss_of_group(group, step)).fold(Loss::NONE, Loss::and)
    }

    fn loss_of_group(&self, group: &Group, step: usize) -> Loss {
        let mut own = Loss::NONE;
        // What the microgrids can send in all: in every state, and in those where none loses load by itself.
        let [mut pool, mut sound_pool] = [Distribution::zero(), Distribution::zero()];
        for (site, firm) in group.sites.iter().map(|&site| (&self.sites[site], &self.firm[site])) {
            let varying = site.varying.iter().map(|(kw, component)| (kw[step], self.chance_down(*component)));
            let outage = firm.plus(&Distribution::of_outage(varying));
            let full_kw = site.supply_kw(step, |_| false) - site.load_kw[step];
            let open = if group.kind == SectionKind::Dead { 1.0 } else { self.chance_down(site.connection) };
            let (mut sent, mut sound_sent) = (Vec::new(), Vec::new());
            let mut alone = Loss { is_exact: outage.is_exact, ..Loss::NONE };
            for ([min_kw, max_kw], of_connection) in [(site.exchange_kw[step], 1.0 - open), ([0.0; 2], open)] {
                for &(outage_kw, of_outage) in &outage.states {
                    let (surplus_kw, probability) = (full_kw - outage_kw, of_outage * of_connection);
                    let state = (surplus_kw.clamp(min_kw, max_kw), probability);
                    sent.push(state);
                    if min_kw - surplus_kw > LOST_KW {
                        alone.probability += probability;
                        alone.expected_kw += probability * (min_kw - surplus_kw);
                    } else {
                        sound_sent.push(state);
                    }
                }
            }
            own = own.and(alone);
            if group.kind.is_island() {
                pool = pool.plus(&Distribution::new(sent, true));
                sound_pool = sound_pool.plus(&Distribution::new(sound_sent, true));
            }
        }
        Loss {
            probability: own.probability + sound_pool.expect(|kw| f64::from(-kw > LOST_KW)),
            expected_kw: own.expected_kw + pool.expect(|kw| (-kw).max(0.0)),
            is_exact: own.is_exact && pool.is_exact && sound_pool.is_exact,
        }
    }
}
