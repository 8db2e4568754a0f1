//! The voltages after one small change. That gives the slopes of every voltage and current at once, where an adjoint
//! gives those of one quantity by every change.

use num_complex::Complex64;

use super::loading::Loading;
use super::{Flow, Sensitivities};
use crate::{BASE_KVA, Connection};

impl Sensitivities<'_> {
    /// The flow once `connection` injects `kva` more, to first order. Only its voltages and currents may be read, and
    /// no regulator responds.
    pub fn after_injection(&self, connection: &Connection, kva: Complex64) -> Flow {
        let mut currents = Vec::new();
        for (leg, share) in &connection.legs {
            let [from, to] = leg.0.map(|node| self.model.node_or_ground(node));
            let current = (kva * (share / BASE_KVA) / (self.voltages[from] - self.voltages[to])).conj();
            currents.extend([(from, current), (to, -current)]);
        }
        self.after_currents(currents)
    }

    /// The flow once a regulator has gone up by `steps`, to first order. Its own currents may not be read.
    pub fn after_steps(&self, regulator: usize, steps: f64) -> Flow {
        let drawn = self.currents_per_step(regulator).into_iter();
        self.after_currents(drawn.map(|(node, current)| (node, -current * steps)).collect())
    }

    fn after_currents(&self, injected: Vec<(usize, Complex64)>) -> Flow {
        let model = self.model;
        let mut changes = vec![Complex64::ZERO; model.free];
        injected
            .into_iter()
            .filter(|(node, _)| *node < model.free)
            .for_each(|(node, current)| changes[node] += current);
        self.jacobian.solve_from(&model.pattern, 0, &mut changes);
        let mut voltages = self.voltages.clone();
        voltages.iter_mut().zip(changes).for_each(|(voltage, change)| *voltage += change);
        model.flow_without_totals(Loading::default(), &voltages)
    }
}
