//! The voltages after one small change. That gives the slopes of every voltage and current at once, where an adjoint
//! gives those of one quantity by every change.

use num_complex::Complex64;

use super::loading::Loading;
use super::{Flow, Sensitivities, Voltages};
use crate::{BASE_KVA, Connection, Leg};

impl Sensitivities<'_> {
    /// The flow once `connection` injects `kva` more, to first order. Only its voltages and currents may be read, and
    /// no regulator responds.
    pub fn after_injection(&self, connection: &Connection, kva: Complex64) -> Flow {
        self.after_injections(connection.legs.iter().map(|&(leg, share)| (leg, kva * share)))
    }

    /// As [`Self::after_injection`], with so many kVA more across each of some legs.
    pub fn after_injections(&self, injections: impl Iterator<Item = (Leg, Complex64)>) -> Flow {
        self.after_currents(injections.flat_map(|(leg, kva)| {
            let [from, to] = leg.0.map(|node| self.model.node_or_ground(node));
            let current = (kva / BASE_KVA / (self.voltages[from] - self.voltages[to])).conj();
            [(from, current), (to, -current)]
        }))
    }

    /// The flow once every source's voltage has risen by a `share` of itself, to first order.
    pub fn after_source_rise(&self, share: f64) -> Flow {
        let (model, links) = (self.model, self.model.admittances.source_links.iter());
        let mut voltages =
            self.voltages_after(links.map(|&(node, source, mutual)| (node, -mutual * self.voltages[source] * share)));
        voltages[model.free..].iter_mut().for_each(|voltage| *voltage *= 1.0 + share);
        model.flow_without_totals(Loading::default(), &voltages)
    }

    /// The flow once a regulator has gone up by `steps`, to first order. Its own currents may not be read.
    pub fn after_steps(&self, regulator: usize, steps: f64) -> Flow {
        let drawn = self.currents_per_step(regulator).into_iter();
        self.after_currents(drawn.map(|(node, current)| (node, -current * steps)))
    }

    fn after_currents(&self, injected: impl Iterator<Item = (usize, Complex64)>) -> Flow {
        self.model.flow_without_totals(Loading::default(), &self.voltages_after(injected))
    }

    fn voltages_after(&self, injected: impl Iterator<Item = (usize, Complex64)>) -> Voltages {
        let model = self.model;
        let mut changes = vec![Complex64::ZERO; self.voltages.len()];
        injected.filter(|(node, _)| *node < model.free).for_each(|(node, current)| changes[node] += current);
        self.jacobian.solve_sparse(&model.pattern, &mut changes);
        changes.iter_mut().zip(&self.voltages).for_each(|(change, voltage)| *change += voltage);
        changes
    }
}
