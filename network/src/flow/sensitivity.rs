//! Exact first derivatives of a flow, by the adjoint method.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::block::Block;
use super::elimination::Factors;
use super::loading::{Holder, Loading};
use super::newton::factorise_jacobian;
use super::nodal_model::NodalModel;
use super::quantity::sequences;
use super::slopes::{Adjoint, Gradient, Slopes, Tapping};
use super::{Flow, PowerFlow, Quantity, Voltages, dot, magnitude};
use crate::{BASE_KVA, BranchIndex, ElementKind, End, FlowError, NodeIndex, Rating};

/// Added to the diagonal of the holders' matrix, as a share of it, so that two on one bus share their work.
const HOLDER_RIDGE: f64 = 1e-9;

/// A flow's factorised Jacobian.
pub struct Sensitivities<'a> {
    pub(super) model: &'a NodalModel,
    pub(super) loading: Loading,
    pub(super) voltages: Voltages,
    jacobian: Factors<Block>,
    /// For each generator that holds the mean of several voltages, the adjoint of that mean.
    held_adjoints: Vec<Adjoint>,
    /// The changes of those generators' reactive powers that raise each mean by 1, a column for each.
    pub(super) held_response: DMatrix<f64>,
}

impl PowerFlow {
    /// Factorises the Jacobian at `flow`, after which each gradient takes one pass over the feeder.
    pub fn linearise(&self, flow: &Flow) -> Result<Sensitivities<'_>, FlowError> {
        Sensitivities::new(&self.model, flow.loading.clone(), self.model.node_voltages(&flow.voltages))
    }
}

impl<'a> Sensitivities<'a> {
    pub(super) fn new(model: &'a NodalModel, loading: Loading, voltages: Voltages) -> Result<Self, FlowError> {
        let jacobian = factorise_jacobian(model, &loading, &voltages, &model.currents(&loading, &voltages));
        let collapse = |node: usize, voltages: &[Complex64]| {
            let (bus, label) = model.place(node);
            FlowError::Collapse { bus, label, v_pu: magnitude(voltages[node]), carried: 1.0 }
        };
        if let Some(node) = jacobian.inverse_pivots.iter().position(|inverse| !inverse.is_finite()) {
            return Err(collapse(node, &voltages));
        }
        let held_response = DMatrix::zeros(0, 0);
        let mut new = Self { model, loading, voltages, jacobian, held_adjoints: Vec::new(), held_response };
        let holders: Vec<&Holder> = new.holders().collect();
        let Some(first) = holders.first() else { return Ok(new) };
        new.held_adjoints = holders.iter().map(|holder| new.solve_adjoint(new.held_slopes(holder))).collect();
        let effects = DMatrix::from_fn(holders.len(), holders.len(), |held, moved| {
            let ridge = if held == moved { HOLDER_RIDGE } else { 0.0 };
            new.per_held_power(&new.held_adjoints[held], holders[moved]) * (1.0 + ridge)
        });
        let [from, to] = new.loading.legs[first.legs.start].nodes;
        new.held_response = effects.try_inverse().ok_or_else(|| collapse(from.min(to), &new.voltages))?;
        Ok(new)
    }

    fn holders(&self) -> impl Iterator<Item = &'a Holder> {
        let model = self.model;
        self.loading.holding.iter().map(move |holder| &model.wiring.holders[*holder])
    }

    /// The derivatives of `quantity` by the power at each bus of a balanced feeder, in the quantity's own unit.
    pub fn gradient(&self, quantity: Quantity) -> Gradient {
        self.slopes(quantity).by_node()
    }

    /// The derivatives of `quantity` on any feeder, in its own unit.
    pub fn slopes(&self, quantity: Quantity) -> Slopes<'_> {
        // The quantity changes by the scalar product of these and the change of the voltages.
        let mut by_voltage = vec![Complex64::ZERO; self.voltages.len()];
        let (mut import_weight, mut tapping) = (Complex64::ZERO, None);
        match quantity {
            Quantity::Voltage(bus) => {
                self.add_magnitude_slopes(&mut by_voltage, [self.model.node_of[bus.0], self.model.ground()], 1.0);
            }
            Quantity::Gauge(gauge) => {
                let nodes = gauge.leg.0.map(|node| self.model.node_or_ground(node));
                self.add_magnitude_slopes(&mut by_voltage, nodes, gauge.base_pu.recip());
            }
            Quantity::Unbalance(phases) => self.add_unbalance_slopes(&mut by_voltage, phases),
            Quantity::ImportKw | Quantity::ImportKvar => {
                import_weight = BASE_KVA * if quantity == Quantity::ImportKw { Complex64::ONE } else { Complex64::I };
                self.add_import_slopes(&mut by_voltage, import_weight);
            }
            Quantity::Loading { branch, end, angle_rad } => {
                tapping = self.add_loading_slopes(&mut by_voltage, branch, end, angle_rad);
            }
            Quantity::Current { element, conductor, angle_rad } => {
                let weight = Complex64::from_polar(self.model.loading_per_pu(element, conductor), angle_rad);
                self.add_current_slopes(&mut by_voltage, element.0, conductor, weight);
                tapping = Some(Tapping { place: element.0, conductor, weight });
            }
        }
        let mut adjoint = self.solve_adjoint(by_voltage);
        // A current injected at a source moves no voltage, and only displaces import.
        for node in self.model.free..self.model.ground() {
            adjoint.per_current[node] = -import_weight.conj() * self.voltages[node];
        }
        self.hold_voltages(&mut adjoint);
        Slopes { sensitivities: self, adjoint, tapping }
    }

    fn solve_adjoint(&self, mut by_voltage: Vec<Complex64>) -> Adjoint {
        let model = self.model;
        self.jacobian.solve_transposed(&model.pattern, &mut by_voltage[..model.free]);
        for &(node, source, mutual) in &model.admittances.source_links {
            by_voltage[source] = by_voltage[source] - mutual.conj() * by_voltage[node];
        }
        let at_sources = &mut by_voltage[model.free..];
        let per_source_pu = at_sources.iter().zip(&model.sources).map(|(slope, source)| dot(*slope, source.0)).sum();
        at_sources.fill(Complex64::ZERO);
        Adjoint { per_current: by_voltage, per_source_pu }
    }

    /// Adds what follows from the reactive power with which generators keep their mean voltages as they are.
    fn hold_voltages(&self, adjoint: &mut Adjoint) {
        if self.held_adjoints.is_empty() {
            return;
        }
        let per_power: Vec<f64> = self.holders().map(|holder| self.per_held_power(adjoint, holder)).collect();
        let per_held_pu = self.held_response.tr_mul(&DVector::from_vec(per_power));
        for (held, weight) in self.held_adjoints.iter().zip(&per_held_pu) {
            adjoint.per_current.iter_mut().zip(&held.per_current).for_each(|(own, held)| *own -= held * weight);
            adjoint.per_source_pu -= held.per_source_pu * weight;
        }
    }

    fn per_held_power(&self, adjoint: &Adjoint, holder: &Holder) -> f64 {
        let legs = &self.loading.legs[holder.legs.clone()];
        legs.iter().map(|leg| adjoint.per_power(leg.nodes, &self.voltages).im).sum::<f64>() / legs.len() as f64
    }

    fn held_slopes(&self, holder: &Holder) -> Vec<Complex64> {
        let mut slopes = vec![Complex64::ZERO; self.voltages.len()];
        for leg in &self.loading.legs[holder.legs.clone()] {
            self.add_magnitude_slopes(&mut slopes, leg.nodes, leg.to_rated / holder.legs.len() as f64);
        }
        slopes
    }

    /// Adds the slopes of `weight` times the magnitude of the voltage between two nodes.
    fn add_magnitude_slopes(&self, slopes: &mut [Complex64], [from, to]: [usize; 2], weight: f64) {
        let slope = direction(self.voltages[from] - self.voltages[to]) * weight;
        slopes[from] += slope;
        slopes[to] -= slope;
    }

    fn add_unbalance_slopes(&self, slopes: &mut [Complex64], phases: [NodeIndex; 3]) {
        let nodes = phases.map(|node| self.model.node_of[node.0]);
        let [negative, positive] = sequences(nodes.map(|node| self.voltages[node]));
        let positive_pu = magnitude(positive.voltage);
        let unbalance = magnitude(negative.voltage) / positive_pu;
        for (sequence, factor) in [(negative, 1.0 / positive_pu), (positive, -unbalance / positive_pu)] {
            for (node, weight) in nodes.into_iter().zip(sequence.weights) {
                slopes[node] += weight.conj() * direction(sequence.voltage) * factor;
            }
        }
    }

    /// Adds the slopes of `weight · S` for the import `S`.
    fn add_import_slopes(&self, slopes: &mut [Complex64], weight: Complex64) {
        let (model, voltages) = (self.model, &self.voltages);
        for &(section, end) in &model.source_ends {
            self.add_power_slopes(slopes, section, end, weight);
        }
        for leg in self.loading.legs.iter().filter(|leg| model.is_balanced && leg.nodes[0] >= model.free) {
            let per_pu = leg.power_slope(&model.wiring.responses, magnitude(leg.voltage(voltages)));
            self.add_magnitude_slopes(slopes, leg.nodes, dot(weight, per_pu));
        }
        for (place, primitive) in model.primitives.iter().enumerate() {
            if primitive.kind != ElementKind::Source {
                continue;
            }
            let currents = primitive.currents(|node| voltages[node]);
            for (conductor, node) in primitive.nodes.iter().enumerate().take(primitive.width) {
                self.add_current_slopes(slopes, place, conductor, -weight.conj() * voltages[*node]);
                slopes[*node] -= weight * currents[conductor];
            }
        }
    }

    fn add_loading_slopes(
        &self,
        slopes: &mut [Complex64],
        branch: BranchIndex,
        end: End,
        angle_rad: f64,
    ) -> Option<Tapping> {
        let rating = self.model.branches[branch.0].rating?;
        let node = self.model.sections[branch.0].nodes[end as usize];
        let (voltage, v_pu) = (self.voltages[node], magnitude(self.voltages[node]));
        let weight = Complex64::from_polar(BASE_KVA / rating.kva(end, v_pu), angle_rad);
        let loading = self.add_power_slopes(slopes, branch.0, end, weight);
        if let Rating::Current { .. } = rating {
            slopes[node] -= direction(voltage) * loading / v_pu;
        }
        Some(Tapping { place: branch.0, conductor: end as usize, weight: weight.conj() * voltage })
    }

    /// Adds the slopes of `weight · S` into one end of a section, and returns its value.
    fn add_power_slopes(&self, slopes: &mut [Complex64], section: usize, end: End, weight: Complex64) -> f64 {
        let section = &self.model.sections[section];
        let voltages = section.nodes.map(|node| self.voltages[node]);
        let (voltage, current) = (voltages[end as usize], section.currents(voltages)[end as usize]);
        for (node, admittance) in section.nodes.into_iter().zip(section.admittances(end)) {
            slopes[node] += voltage * (weight * admittance).conj();
        }
        slopes[section.nodes[end as usize]] += weight * current;
        dot(weight, voltage * current.conj())
    }

    /// Adds the slopes of `weight · I` into one conductor of a primitive.
    fn add_current_slopes(&self, slopes: &mut [Complex64], primitive: usize, conductor: usize, weight: Complex64) {
        self.model.primitives[primitive].each_admittance(|into, node, admittance| {
            if into == conductor {
                slopes[node] += admittance.conj() * weight;
            }
        });
    }
}

/// The phasor's direction. A magnitude of 0 has no derivative, and is given 0.
fn direction(phasor: Complex64) -> Complex64 {
    if phasor == Complex64::ZERO { phasor } else { phasor / magnitude(phasor) }
}
