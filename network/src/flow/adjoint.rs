//! The solution of the transposed Jacobian for one quantity, which gives its slope by the current at every node.

use std::sync::OnceLock;

use num_complex::Complex64;

use super::sensitivity::direction;
use super::{Sensitivities, dot, magnitude};

pub(super) struct Adjoint {
    /// The quantity changes by the scalar product of these and the currents that are injected at the nodes. Those of
    /// the passive nodes are only half solved, as they are many and seldom read.
    per_active_current: Vec<Complex64>,
    /// The same with every node solved, once a passive one has been read.
    per_any_current: OnceLock<Vec<Complex64>>,
    /// For each source node, with the magnitude of its source.
    pub per_source_pu: Vec<f64>,
}

impl Adjoint {
    /// Takes away `weight` times another.
    pub fn subtract(&mut self, other: &Self, weight: f64) {
        let pairs = self.per_active_current.iter_mut().zip(&other.per_active_current);
        pairs.for_each(|(own, other)| *own -= other * weight);
        self.per_any_current.take();
        self.per_source_pu.iter_mut().zip(&other.per_source_pu).for_each(|(own, other)| *own -= other * weight);
    }
}

impl Sensitivities<'_> {
    /// Of a quantity that changes `by_voltage`, and holds `import_weight` times the import.
    pub(super) fn solve_adjoint(&self, mut by_voltage: Vec<Complex64>, import_weight: Complex64) -> Adjoint {
        let model = self.model;
        self.jacobian.solve_transposed_from(&model.pattern, self.first_solved, &mut by_voltage[..model.free]);
        for &(node, source, mutual) in &model.admittances.source_links {
            by_voltage[source] = by_voltage[source] - mutual.conj() * by_voltage[node];
        }
        let (at_sources, voltages) = (&mut by_voltage[model.free..], &self.voltages[model.free..]);
        let nodes = model.sources.iter().zip(voltages);
        let per_pu = nodes.map(|(node, voltage)| direction(*voltage) * magnitude(node.per_pu));
        let per_source_pu = at_sources.iter().zip(per_pu).map(|(slope, per_pu)| dot(*slope, per_pu)).collect();
        // A current injected at a source moves no voltage, and only displaces import. Ground has no voltage.
        at_sources.iter_mut().zip(voltages).for_each(|(slope, voltage)| *slope = -import_weight.conj() * voltage);
        Adjoint { per_active_current: by_voltage, per_any_current: OnceLock::new(), per_source_pu }
    }

    /// The slope by the current that is injected at a node.
    #[inline]
    pub(super) fn per_current(&self, adjoint: &Adjoint, node: usize) -> Complex64 {
        if node >= self.first_solved {
            return adjoint.per_active_current[node];
        }
        adjoint.per_any_current.get_or_init(|| {
            let mut per_current = adjoint.per_active_current.clone();
            self.jacobian.complete_transposed_before(&self.model.pattern, self.first_solved, &mut per_current);
            per_current
        })[node]
    }

    /// The slope by the current that is injected across two nodes.
    #[inline]
    pub(super) fn per_current_across(&self, adjoint: &Adjoint, [from, to]: [usize; 2]) -> Complex64 {
        self.per_current(adjoint, from) - self.per_current(adjoint, to)
    }

    /// The slopes for active and for reactive power that is injected across two nodes, in units of `base`.
    #[inline]
    pub(super) fn per_power_across(&self, adjoint: &Adjoint, [from, to]: [usize; 2], base: f64) -> Complex64 {
        per_power(self.per_current_across(adjoint, [from, to]), self.voltages[from] - self.voltages[to], base)
    }
}

/// No power can enter where there is no voltage, so the slope there is 0.
pub(super) fn per_power(per_current: Complex64, voltage: Complex64, base: f64) -> Complex64 {
    per_current.conj() * voltage * (base * voltage.norm_sqr() + f64::MIN_POSITIVE).recip()
}
