//! Exact first derivatives of a flow, by the adjoint method.

use num_complex::Complex64;

use super::block::Block;
use super::elimination::Factors;
use super::newton::factorise_jacobian;
use super::nodal_model::NodalModel;
use super::{Flow, PowerFlow, Quantity, dot, magnitude};
use crate::{BASE_KVA, End, FlowError, Rating};

/// A flow's factorised Jacobian.
pub struct Sensitivities<'a> {
    model: &'a NodalModel,
    voltages: Vec<Complex64>,
    jacobian: Factors<Block>,
}

/// How one quantity changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Gradient {
    /// For each bus, with each kW injected there.
    pub per_kw: Vec<f64>,
    /// For each bus, with each kvar injected there.
    pub per_kvar: Vec<f64>,
    /// With the magnitude of all sources together.
    pub per_source_pu: f64,
}

impl PowerFlow {
    /// Factorises the Jacobian at `flow`, after which each gradient takes one pass over the feeder.
    pub fn linearise(&self, flow: &Flow) -> Result<Sensitivities<'_>, FlowError> {
        let model = &self.model;
        let voltages = model.node_voltages(&flow.voltages);
        let jacobian = factorise_jacobian(model, &voltages, &model.currents(&voltages));
        match jacobian.inverse_pivots.iter().position(|inverse| !inverse.is_finite()) {
            None => Ok(Sensitivities { model, voltages, jacobian }),
            Some(node) => {
                let (bus, label) = model.place(node);
                Err(FlowError::Collapse { bus, label, v_pu: magnitude(voltages[node]), carried: 1.0 })
            }
        }
    }
}

impl Sensitivities<'_> {
    /// The derivatives of `quantity`, in its own unit.
    pub fn gradient(&self, quantity: Quantity) -> Gradient {
        let (model, voltages) = (self.model, &self.voltages);
        let direction = |node: usize| voltages[node] / magnitude(voltages[node]);
        // The quantity changes by the scalar product of `slopes` and the change of the voltages.
        let mut slopes = vec![Complex64::ZERO; voltages.len()];
        // An injection at a source moves no voltage, and only displaces import.
        let mut at_sources = Complex64::ZERO;
        match quantity {
            Quantity::Voltage(bus) => slopes[model.node_of_bus[bus.0]] = direction(model.node_of_bus[bus.0]),
            Quantity::ImportKw | Quantity::ImportKvar => {
                let part = if quantity == Quantity::ImportKw { Complex64::ONE } else { Complex64::I };
                at_sources = -part;
                for &(section, end) in &model.source_ends {
                    self.add_power_slopes(&mut slopes, section, end, part * BASE_KVA);
                }
            }
            Quantity::Loading { branch, end, angle_rad } => {
                if let Some(rating) = model.branches[branch.0].rating {
                    let node = model.sections[branch.0].nodes[end as usize];
                    let v_pu = magnitude(voltages[node]);
                    let weight = Complex64::from_polar(BASE_KVA / rating.kva(end, v_pu), angle_rad);
                    let loading = self.add_power_slopes(&mut slopes, branch.0, end, weight);
                    if let Rating::Current { .. } = rating {
                        slopes[node] -= direction(node) * loading / v_pu;
                    }
                }
            }
        }
        let (adjoints, source_slopes) = slopes.split_at_mut(model.free);
        self.jacobian.solve_transposed(&model.pattern, adjoints);
        for &(node, source, mutual) in &model.source_links {
            source_slopes[source] -= mutual.conj() * adjoints[node];
        }
        let per_source_pu = (model.free..).zip(&*source_slopes).map(|(node, slope)| dot(*slope, direction(node))).sum();
        source_slopes.fill(at_sources);
        for (adjoint, voltage) in adjoints.iter_mut().zip(voltages) {
            *adjoint = adjoint.conj() * voltage * (BASE_KVA * voltage.norm_sqr()).recip();
        }
        let by_bus = || model.node_of_bus.iter().map(|node| slopes[*node]);
        let (per_kw, per_kvar) = by_bus().map(|slope| (slope.re, slope.im)).unzip();
        Gradient { per_kw, per_kvar, per_source_pu }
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
}
