//! Exact first derivatives of a flow, by the adjoint method.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::adjoint::Adjoint;
use super::block::Block;
use super::elimination::Factors;
use super::following::Followers;
use super::loading::{Holder, Loading};
use super::newton::factorise_jacobian;
use super::nodal_model::NodalModel;
use super::quantity::sequences;
use super::slopes::{Slopes, Tapping};
use super::{Flow, PowerFlow, Quantity, Voltages, dot, magnitude};
use crate::{BASE_KVA, BranchIndex, ElementIndex, ElementKind, End, FlowError, Gauge, NodeIndex, Rating};

/// Added to the diagonal of the holders' matrix, as a share of it, so that two on one bus share their work.
const HOLDER_RIDGE: f64 = 1e-9;

/// A flow's factorised Jacobian.
pub struct Sensitivities<'a> {
    pub(super) model: &'a NodalModel,
    pub(super) loading: Loading,
    pub(super) voltages: Voltages,
    pub(super) jacobian: Factors<Block>,
    /// An adjoint is solved from this node on, until it is read at an earlier one.
    pub(super) first_solved: usize,
    /// For each generator that holds the mean of several voltages, the adjoint of that mean.
    held_adjoints: Vec<Adjoint>,
    /// The changes of those generators' reactive powers that raise each mean by 1, a column for each.
    pub(super) held_response: DMatrix<f64>,
    pub(super) followers: Followers,
}

impl PowerFlow {
    /// Factorises the Jacobian at `flow`, after which each gradient takes one pass over the feeder.
    pub fn linearise(&self, flow: &Flow) -> Result<Sensitivities<'_>, FlowError> {
        let mut around =
            Sensitivities::new(&self.model, flow.loading.clone(), self.model.node_voltages(&flow.voltages))?;
        around.followers = Followers::new(&around)?;
        Ok(around)
    }
}

impl<'a> Sensitivities<'a> {
    pub(super) fn new(model: &'a NodalModel, loading: Loading, voltages: Voltages) -> Result<Self, FlowError> {
        let currents = if model.is_balanced { model.currents(&loading, &voltages) } else { Vec::new() };
        let jacobian = factorise_jacobian(model, &loading, &voltages, &currents);
        let collapse = |node: usize, voltages: &[Complex64]| {
            let (bus, label) = model.place(node);
            FlowError::Collapse { bus, label, v_pu: magnitude(voltages[node]), carried: 1.0 }
        };
        if let Some(node) = jacobian.inverse_pivots.iter().position(|inverse| !inverse.is_finite()) {
            return Err(collapse(node, &voltages));
        }
        let held_response = DMatrix::zeros(0, 0);
        let fed = model.admittances.source_links.iter().map(|link| link.0);
        let mut new = Self {
            model,
            loading,
            voltages,
            jacobian,
            first_solved: fed.fold(model.first_active, usize::min),
            held_adjoints: Vec::new(),
            held_response,
            followers: Followers::default(),
        };
        let holders: Vec<&Holder> = new.holders().collect();
        let Some(first) = holders.first() else { return Ok(new) };
        new.held_adjoints =
            holders.iter().map(|holder| new.solve_adjoint(new.held_slopes(holder), Complex64::ZERO)).collect();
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

    /// The derivatives of `quantity`, in its own unit.
    pub fn slopes(&self, quantity: Quantity) -> Slopes<'_> {
        // The quantity changes by the scalar product of these and the change of the voltages.
        let mut by_voltage = vec![Complex64::ZERO; self.voltages.len()];
        let (mut import_weight, mut tapping) = (Complex64::ZERO, None);
        let power_weight = |is_reactive: bool| BASE_KVA * if is_reactive { Complex64::I } else { Complex64::ONE };
        match quantity {
            Quantity::Gauge(gauge) => self.add_gauge_slopes(&mut by_voltage, gauge, 1.0),
            Quantity::Mean(gauges) => {
                let share = (gauges.iter().flatten().count() as f64).recip();
                gauges.into_iter().flatten().for_each(|gauge| self.add_gauge_slopes(&mut by_voltage, gauge, share));
            }
            Quantity::Unbalance(phases) => self.add_unbalance_slopes(&mut by_voltage, phases, None),
            Quantity::UnbalanceAlong { phases, angle_rad } => {
                self.add_unbalance_slopes(&mut by_voltage, phases, Some(angle_rad));
            }
            Quantity::ImportKw | Quantity::ImportKvar => {
                import_weight = power_weight(quantity == Quantity::ImportKvar);
                self.add_import_slopes(&mut by_voltage, import_weight);
            }
            Quantity::LoadResponseKw => {
                for leg in &self.loading.legs[..self.model.wiring.load_leg_count()] {
                    let per_pu = leg.power_slope(&self.model.wiring.responses, magnitude(leg.voltage(&self.voltages)));
                    self.add_magnitude_slopes(&mut by_voltage, leg.nodes, BASE_KVA * per_pu.re);
                }
            }
            Quantity::SourcePower { source, is_reactive } => {
                self.add_source_slopes(&mut by_voltage, power_weight(is_reactive), Some(source));
            }
            Quantity::Loading { branch, conductor, angle_rad } if self.model.is_balanced => {
                tapping = self.add_loading_slopes(&mut by_voltage, branch, End::BOTH[conductor], angle_rad);
            }
            Quantity::Loading { branch, conductor, angle_rad } => {
                let element = ElementIndex(branch.0);
                let weight = Complex64::from_polar(self.model.loading_per_pu(element, conductor), angle_rad);
                self.add_current_slopes(&mut by_voltage, element.0, conductor, weight);
                tapping = Some(Tapping { place: element.0, conductor, weight });
            }
        }
        let mut slopes = self.slopes_at_fixed_taps(by_voltage, import_weight, Vec::from_iter(tapping));
        self.followers.add_response(&mut slopes);
        slopes
    }

    /// Of a quantity that changes `by_voltage`, and holds `import_weight` times the import.
    pub(super) fn slopes_at_fixed_taps(
        &self,
        by_voltage: Vec<Complex64>,
        import_weight: Complex64,
        tappings: Vec<Tapping>,
    ) -> Slopes<'_> {
        let mut adjoint = self.solve_adjoint(by_voltage, import_weight);
        self.hold_voltages(&mut adjoint);
        Slopes { sensitivities: self, adjoint, tappings, deadband: 0.0 }
    }

    /// Adds what follows from the reactive power with which generators keep their mean voltages as they are.
    fn hold_voltages(&self, adjoint: &mut Adjoint) {
        if self.held_adjoints.is_empty() {
            return;
        }
        let per_power: Vec<f64> = self.holders().map(|holder| self.per_held_power(adjoint, holder)).collect();
        let per_held_pu = self.held_response.tr_mul(&DVector::from_vec(per_power));
        for (held, weight) in self.held_adjoints.iter().zip(&per_held_pu) {
            adjoint.subtract(held, *weight);
        }
    }

    fn per_held_power(&self, adjoint: &Adjoint, holder: &Holder) -> f64 {
        let legs = &self.loading.legs[holder.legs.clone()];
        legs.iter().map(|leg| self.per_power_across(adjoint, leg.nodes, 1.0).im).sum::<f64>() / legs.len() as f64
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

    fn add_gauge_slopes(&self, slopes: &mut [Complex64], gauge: Gauge, weight: f64) {
        let nodes = gauge.leg.0.map(|node| self.model.node_or_ground(node));
        self.add_magnitude_slopes(slopes, nodes, weight / gauge.base_pu);
    }

    /// Along `angle_rad`, or else along the unbalance itself.
    fn add_unbalance_slopes(&self, slopes: &mut [Complex64], phases: [NodeIndex; 3], angle_rad: Option<f64>) {
        let nodes = phases.map(|node| self.model.node_of[node.0]);
        let [negative, positive] = sequences(nodes.map(|node| self.voltages[node]));
        let ratio = negative.voltage / positive.voltage;
        let along = angle_rad.map_or(direction(ratio), Complex64::cis);
        for (phase, node) in nodes.into_iter().enumerate() {
            let per_voltage = (negative.weights[phase] - ratio * positive.weights[phase]) / positive.voltage;
            slopes[node] += per_voltage.conj() * along;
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
        self.add_source_slopes(slopes, weight, None);
    }

    /// Adds the slopes of `weight · S` for the power `S` of one of an unbalanced feeder's sources, or of all of them.
    fn add_source_slopes(&self, slopes: &mut [Complex64], weight: Complex64, source: Option<usize>) {
        let (model, voltages) = (self.model, &self.voltages);
        for (place, primitive) in model.primitives.iter().enumerate() {
            if primitive.kind != ElementKind::Source || (source.is_some() && model.source_behind(primitive) != source) {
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
    pub(super) fn add_current_slopes(
        &self,
        slopes: &mut [Complex64],
        primitive: usize,
        conductor: usize,
        weight: Complex64,
    ) {
        self.model.primitives[primitive].each_admittance(|into, node, admittance| {
            if into == conductor {
                slopes[node] += admittance.conj() * weight;
            }
        });
    }
}

/// The phasor's direction. A magnitude of 0 has no derivative, and is given 0.
pub(super) fn direction(phasor: Complex64) -> Complex64 {
    if phasor == Complex64::ZERO { phasor } else { phasor / magnitude(phasor) }
}
