//! The current iteration `V ← Y⁻¹ conj(S / V)`, on an admittance matrix that is factorised once.

use num_complex::Complex64;

use super::elimination::Factors;
use super::nodal_model::NodalModel;
use super::{TOLERANCE_PU, Voltages};

pub(super) struct FixedPoint(Factors<Complex64>);

impl FixedPoint {
    pub fn new(model: &NodalModel) -> Option<Self> {
        if model.holds_voltage() {
            return None;
        }
        let factors = model.admittance.clone().factorise(&model.pattern, |_, pivot| (pivot.inv(), None));
        factors.inverse_pivots.iter().all(|inverse| inverse.is_finite()).then_some(Self(factors))
    }

    pub fn no_load_voltages(&self, model: &NodalModel, sources: &[Complex64]) -> Voltages {
        let mut voltages = vec![Complex64::ZERO; model.free];
        voltages.extend(sources);
        self.voltages_from_currents(model, &mut voltages);
        voltages
    }

    /// Overwrites the free nodes' currents with their voltages. The sources' voltages follow them in `values`.
    fn voltages_from_currents(&self, model: &NodalModel, values: &mut [Complex64]) {
        for &(node, source, mutual) in &model.source_links {
            values[node] -= mutual * values[model.free + source];
        }
        self.0.solve(&model.pattern, values);
    }

    /// Iterates from `voltages`, whose sources are already right. None where that is slow, as it is near collapse.
    pub fn solve(&self, model: &NodalModel, powers: &[Complex64], mut voltages: Voltages) -> Option<Voltages> {
        // One instruction, unlike `f64::max`. It passes over NaN, which is caught in the end.
        let larger = |one: f64, other: f64| if other > one { other } else { one };
        let mut next = voltages.clone();
        let mut last_squared_move = f64::INFINITY;
        loop {
            for ((current, power), voltage) in next[..model.free].iter_mut().zip(powers).zip(&voltages) {
                *current = power.conj() * voltage * voltage.norm_sqr().recip();
            }
            self.voltages_from_currents(model, &mut next);
            let squared_move = next.iter().zip(&voltages).map(|(new, old)| (new - old).norm_sqr()).fold(0.0, larger);
            std::mem::swap(&mut voltages, &mut next);
            if squared_move < TOLERANCE_PU * TOLERANCE_PU {
                return voltages.iter().all(|voltage| voltage.is_finite()).then_some(voltages);
            }
            // Only while moves at least halve is the error at most the last move.
            if squared_move >= 0.25 * last_squared_move {
                return None;
            }
            last_squared_move = squared_move;
        }
    }
}
