//! The AC power flow. Inside this module everything is per unit, and indexed by node.

mod block;
mod continuation;
mod elimination;
mod fixed_point;
mod loss_graph;
mod newton;
mod nodal_model;
mod section;
mod sensitivity;
mod topology;

use num_complex::Complex64;

use self::fixed_point::FixedPoint;
pub use self::loss_graph::{LossGraph, Stretch};
use self::nodal_model::NodalModel;
pub use self::sensitivity::{Gradient, Sensitivities};
pub(crate) use self::topology::{fed_buses, validate};
use crate::{BASE_KVA, BranchIndex, BusIndex, End, Feeder, FlowError};

/// Iteration stops when no voltage moves further than this.
const TOLERANCE_PU: f64 = 1e-10;

/// One phasor for each node.
type Voltages = Vec<Complex64>;

/// A feeder prepared for many power flows.
pub struct PowerFlow {
    model: NodalModel,
    /// None where a generator holds voltage, which takes Newton's method.
    fixed_point: Option<FixedPoint>,
}

/// A solved power flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    /// By bus.
    voltages: Vec<Complex64>,
    /// The power from the upstream grid, over all sources, with what their own buses take.
    pub import_kva: Complex64,
    /// The losses in lines and transformers, iron losses included.
    pub losses_kw: f64,
}

/// The flow through one branch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BranchFlow {
    /// The power into the branch at its `from` end.
    pub from_kva: Complex64,
    /// The power into the branch at its `to` end.
    pub to_kva: Complex64,
    /// The worse end's share of its rating: 1 is full load.
    pub loading: Option<f64>,
    /// The end that is more loaded, or without a rating the one with more apparent power.
    pub worse_end: End,
}

/// A figure of a flow that can be read, and differentiated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// A bus's voltage magnitude, per unit.
    Voltage(BusIndex),
    /// Active power from the upstream grid.
    ImportKw,
    /// Reactive power from the upstream grid.
    ImportKvar,
    /// `P cos a + Q sin a` into one end of a branch, over that end's rating, where `a` is `angle_rad`: its loading
    /// when `a = arg S`. It is 0 for a branch with no rating.
    #[allow(missing_docs)]
    Loading { branch: BranchIndex, end: End, angle_rad: f64 },
}

impl Flow {
    /// A bus's voltage magnitude.
    pub fn v_pu(&self, bus: BusIndex) -> f64 {
        magnitude(self.voltages[bus.0])
    }

    /// A bus's voltage phasor.
    pub fn phasor_pu(&self, bus: BusIndex) -> Complex64 {
        self.voltages[bus.0]
    }
}

impl PowerFlow {
    /// Checks the feeder, and factorises its admittance matrix.
    pub fn new(feeder: &Feeder) -> Result<Self, FlowError> {
        let model = NodalModel::new(feeder)?;
        Ok(Self { fixed_point: FixedPoint::new(&model), model })
    }

    /// Solves for `net_kva`, each bus's total injection with the feeder's own units included.
    ///
    /// `source_pu` replaces every source's magnitude. A `warm` flow near the answer saves iterations.
    pub fn solve(&self, net_kva: &[Complex64], source_pu: Option<f64>, warm: Option<&Flow>) -> Result<Flow, FlowError> {
        let model = &self.model;
        let powers = model.node_powers(net_kva)?;
        let sources = model.source_voltages(source_pu)?;
        let warm = warm.filter(|flow| flow.voltages.len() == model.node_of_bus.len());
        let start = warm.map(|flow| model.start_from(&flow.voltages, &sources));
        let quick = match (&self.fixed_point, start) {
            (Some(method), start) => method.solve(model, &powers, start.unwrap_or_else(|| self.cold_start(&sources))),
            (None, start) => {
                let saved =
                    || (!model.saved_voltages.is_empty()).then(|| model.start_from(&model.saved_voltages, &sources));
                start.or_else(saved).and_then(|start| newton::solve(model, &powers, start))
            }
        };
        let voltages = match quick {
            Some(voltages) => voltages,
            None => continuation::solve(model, &powers, self.cold_start(&sources))?,
        };
        Ok(model.flow(&powers, &voltages))
    }

    fn cold_start(&self, sources: &[Complex64]) -> Voltages {
        match &self.fixed_point {
            Some(method) => method.no_load_voltages(&self.model, sources),
            None => self.model.flat_start(sources),
        }
    }

    /// A quantity's value in `flow`.
    pub fn value(&self, flow: &Flow, quantity: Quantity) -> f64 {
        match quantity {
            Quantity::Voltage(bus) => flow.v_pu(bus),
            Quantity::ImportKw => flow.import_kva.re,
            Quantity::ImportKvar => flow.import_kva.im,
            Quantity::Loading { branch, end, angle_rad } => {
                let (power_kva, rating_kva) = self.end_flow(flow, branch, end);
                rating_kva.map_or(0.0, |rating_kva| dot(Complex64::cis(angle_rad), power_kva) / rating_kva)
            }
        }
    }

    /// The power and the loading of one branch.
    pub fn branch_flow(&self, flow: &Flow, branch: BranchIndex) -> BranchFlow {
        let [from, to] = [End::From, End::To].map(|end| self.end_flow(flow, branch, end));
        let [from_share, to_share] = [from, to].map(|(power, rating)| magnitude(power) / rating.unwrap_or(1.0));
        let worse_end = if to_share > from_share { End::To } else { End::From };
        BranchFlow { from_kva: from.0, to_kva: to.0, loading: from.1.map(|_| from_share.max(to_share)), worse_end }
    }

    /// The power into one end, and the rating at that end's voltage.
    fn end_flow(&self, flow: &Flow, branch: BranchIndex, end: End) -> (Complex64, Option<f64>) {
        let section = &self.model.sections[branch.0];
        let voltages = section.nodes.map(|node| flow.voltages[self.model.bus_of_node[node].0]);
        let (voltage, current) = (voltages[end as usize], section.currents(voltages)[end as usize]);
        let rating_kva = self.model.branches[branch.0].rating.map(|rating| rating.kva(end, magnitude(voltage)));
        (voltage * current.conj() * BASE_KVA, rating_kva)
    }
}

/// Quicker than `norm`, which guards against an overflow that per-unit figures cannot reach.
fn magnitude(phasor: Complex64) -> f64 {
    phasor.norm_sqr().sqrt()
}

/// The scalar product of two phasors as plane vectors.
fn dot(one: Complex64, other: Complex64) -> f64 {
    one.re * other.re + one.im * other.im
}
