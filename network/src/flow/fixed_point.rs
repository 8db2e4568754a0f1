//! The current iteration `V ← Y⁻¹ I(V)`, on an admittance matrix that is factorised once.

use num_complex::Complex64;

use super::elimination::Factors;
use super::loading::{LegLoad, Loading};
use super::nodal_model::NodalModel;
use super::{ROUNDING_FLOOR_PU, Voltages};

/// How many iterations may fail to halve the move, where loads change their law from one voltage to the next.
const PATIENCE: usize = 8;
/// How many may fail with the loads in the matrix. That is slow, but settles a neutral that only loads hold in place.
const ANCHORED_PATIENCE: usize = 300;

pub(super) struct FixedPoint {
    factors: Factors<Complex64>,
    /// The loads whose rated admittance is in the matrix. Each iteration takes that part of their current out again.
    anchors: Vec<LegLoad>,
}

impl FixedPoint {
    /// None where a balanced generator holds voltage, or the matrix is singular.
    pub fn new(model: &NodalModel, anchors: &[LegLoad]) -> Option<Self> {
        if !model.wiring.held_pu.is_empty() {
            return None;
        }
        let mut matrix = model.admittances.matrix.clone();
        anchors.iter().for_each(|leg| leg.stamp(&mut matrix, &model.pattern, leg.rated_admittance()));
        let factors = matrix.factorise(&model.pattern, |_, pivot| (pivot.inv(), None));
        let is_regular = factors.inverse_pivots.iter().all(|inverse| inverse.is_finite());
        is_regular.then(|| Self { factors, anchors: anchors.to_vec() })
    }

    /// The voltages with no load but the anchors.
    pub fn linear_voltages(&self, model: &NodalModel, sources: &[Complex64]) -> Voltages {
        self.start(model, 0, sources)
    }

    fn start(&self, model: &NodalModel, first: usize, sources: &[Complex64]) -> Voltages {
        let mut voltages = Vec::with_capacity(model.free + sources.len());
        voltages.resize(model.free, Complex64::ZERO);
        voltages.extend(sources);
        self.voltages_from_currents(model, first, &mut voltages);
        voltages
    }

    /// Overwrites the currents of the free nodes from `first` with their voltages. The sources' voltages follow them.
    fn voltages_from_currents(&self, model: &NodalModel, first: usize, values: &mut [Complex64]) {
        for &(node, source, mutual) in &model.admittances.source_links {
            values[node] -= mutual * values[source];
        }
        self.factors.solve_from(&model.pattern, first, values);
    }

    /// No current enters a node before this one, so iterations leave those out.
    fn first_node(&self, model: &NodalModel, loading: &Loading) -> usize {
        if model.is_balanced {
            return 0;
        }
        let fed = model.admittances.source_links.iter().map(|link| link.0);
        loading.legs.iter().flat_map(|leg| leg.nodes).chain(fed).fold(model.free, usize::min)
    }

    /// Iterates from `start`, or else from no load. None where that is slow, as it is near collapse.
    pub fn solve(
        &self,
        model: &NodalModel,
        loading: &Loading,
        sources: &[Complex64],
        start: Option<Voltages>,
        tolerance_pu: f64,
    ) -> Option<Voltages> {
        // One instruction, unlike `f64::max`. It passes over NaN, which is caught in the end.
        let larger = |one: f64, other: f64| if other > one { other } else { one };
        let first = self.first_node(model, loading);
        let mut voltages = start.unwrap_or_else(|| self.start(model, first, sources));
        let mut next = voltages.clone();
        let mut last_squared_move = f64::INFINITY;
        let mut patience = match (loading.legs.is_empty(), self.anchors.is_empty()) {
            (true, _) => 0,
            (false, true) => PATIENCE,
            (false, false) => ANCHORED_PATIENCE,
        };
        loop {
            self.write_currents(model, loading, first, &voltages, &mut next[..model.free]);
            self.voltages_from_currents(model, first, &mut next);
            let moves = next[first..].iter().zip(&voltages[first..]);
            let squared_move = moves.map(|(new, old)| (new - old).norm_sqr()).fold(0.0, larger);
            std::mem::swap(&mut voltages, &mut next);
            let is_rounding = squared_move >= last_squared_move && squared_move < ROUNDING_FLOOR_PU.powi(2);
            if squared_move < tolerance_pu * tolerance_pu || is_rounding {
                self.factors.complete_before(&model.pattern, first, &mut voltages);
                return voltages.iter().all(|voltage| voltage.is_finite()).then_some(voltages);
            }
            // Only while moves at least halve is the error at most the last move.
            if squared_move >= 0.25 * last_squared_move {
                patience = patience.checked_sub(1)?;
            }
            last_squared_move = squared_move;
        }
    }

    /// The current that is injected at each free node from `first`.
    fn write_currents(
        &self,
        model: &NodalModel,
        loading: &Loading,
        first: usize,
        voltages: &[Complex64],
        currents: &mut [Complex64],
    ) {
        if model.is_balanced {
            for ((current, power), voltage) in currents.iter_mut().zip(&loading.powers).zip(voltages) {
                *current = power.conj() * voltage * voltage.norm_sqr().recip();
            }
        } else {
            currents[first..].fill(Complex64::ZERO);
        }
        let mut draw = |[from, to]: [usize; 2], current: Complex64| {
            if let Some(total) = currents.get_mut(from) {
                *total -= current;
            }
            if let Some(total) = currents.get_mut(to) {
                *total += current;
            }
        };
        for leg in &loading.legs {
            draw(leg.nodes, leg.current(&model.wiring.responses, voltages));
        }
        for leg in &self.anchors {
            draw(leg.nodes, -leg.rated_admittance() * leg.voltage(voltages));
        }
    }
}
