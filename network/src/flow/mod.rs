//! The AC power flow. Inside this module everything is per unit, and indexed by the solver's own nodes.

mod adjoint;
mod ammeters;
mod block;
mod circuit;
mod consistency;
mod continuation;
mod control;
mod elimination;
mod fixed_point;
mod following;
mod holding;
mod loading;
mod loss_graph;
mod newton;
mod nodal_model;
mod numbering;
mod pi_section;
mod prediction;
mod primitive;
mod quantity;
mod sensitivity;
mod slopes;
mod validation;

use std::sync::{Arc, OnceLock};

use num_complex::Complex64;

pub use self::ammeters::Ammeters;
use self::circuit::Circuit;
pub use self::control::Settled;
use self::fixed_point::FixedPoint;
use self::loading::Loading;
pub use self::loss_graph::{LossGraph, Stretch};
use self::nodal_model::NodalModel;
pub use self::quantity::{BranchFlow, Quantity};
pub use self::sensitivity::Sensitivities;
pub use self::slopes::Slopes;
pub(crate) use self::validation::{MIN_IMPEDANCE_PU, fed_buses, fused_buses, validate};
use crate::{BusIndex, Feeder, FlowError, Leg, NodeIndex, Position, SQRT_3, Snapshot};

/// Iteration stops when no voltage moves further than this.
const TOLERANCE_PU: f64 = 1e-10;
/// It also stops where moves below this no longer shrink. Only stray admittance holds an ungrounded section's
/// voltage to ground, so rounding shows there a million times larger.
const ROUNDING_FLOOR_PU: f64 = 1e-7;

/// Turns a phasor by 120°.
const THIRD_TURN: Complex64 = Complex64::new(-0.5, SQRT_3 / 2.0);

/// One phasor for each node, ground included.
type Voltages = Vec<Complex64>;

/// A feeder prepared for many power flows, with its regulators at one set of positions. A clone is cheap.
#[derive(Clone)]
pub struct PowerFlow {
    model: Arc<NodalModel>,
    methods: Arc<Methods>,
    effort: Effort,
}

/// How much work goes into each flow.
#[derive(Clone, Copy)]
struct Effort {
    /// Where the current iteration stops.
    tolerance_pu: f64,
    /// Whether the import and the losses are added up.
    has_totals: bool,
}

impl Effort {
    const FULL: Self = Self { tolerance_pu: TOLERANCE_PU, has_totals: true };
}

struct Methods {
    /// None where a balanced generator holds voltage, which takes Newton's method.
    plain: Option<FixedPoint>,
    /// With the loads' rated admittances in the matrix. It is made when an unbalanced feeder first needs it.
    anchored: OnceLock<Option<FixedPoint>>,
}

/// A solved power flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    /// By the feeder's node.
    voltages: Vec<Complex64>,
    loading: Loading,
    /// The power from the upstream grid, over all sources, with what their own buses take.
    pub import_kva: Complex64,
    /// The losses in lines and transformers, iron losses included.
    pub losses_kw: f64,
}

impl Flow {
    /// A bus's voltage magnitude; on an unbalanced feeder, that of its first conductor alone.
    pub fn v_pu(&self, bus: BusIndex) -> f64 {
        magnitude(self.voltages[bus.0])
    }

    /// A bus's voltage phasor; on an unbalanced feeder, that of its first conductor alone.
    pub fn phasor_pu(&self, bus: BusIndex) -> Complex64 {
        self.voltages[bus.0]
    }

    /// A node's voltage to ground.
    #[inline]
    pub fn node_pu(&self, node: NodeIndex) -> Complex64 {
        self.voltages[node.0]
    }

    /// The voltage across a leg.
    #[inline]
    pub fn leg_pu(&self, leg: Leg) -> Complex64 {
        let [from, to] = leg.0.map(|node| node.map_or(Complex64::ZERO, |node| self.node_pu(node)));
        from - to
    }
}

impl PowerFlow {
    /// Checks the feeder, and factorises its admittance matrix with the regulators as the file declares them.
    pub fn new(feeder: &Feeder) -> Result<Self, FlowError> {
        Self::with_pccs(feeder, &[])
    }

    /// As [`Self::new`], prepared for further injections at `pccs`, and for slopes by them. Both may be elsewhere
    /// too, but are then slower.
    pub fn with_pccs(feeder: &Feeder, pccs: &[BusIndex]) -> Result<Self, FlowError> {
        let steps: Vec<f64> = feeder.regulators.iter().map(|regulator| regulator.declared.into()).collect();
        Self::of(Arc::new(Circuit::new(feeder, pccs)?), feeder.declared_positions(), &steps)
    }

    /// The same feeder with its regulators at `positions`. It takes one factorisation, unless they are there already.
    pub fn at(&self, positions: &[Position]) -> Result<Self, FlowError> {
        let steps: Vec<f64> = positions.iter().map(|position| position.step.into()).collect();
        self.moved(positions.to_vec(), &steps)
    }

    /// The same feeder with its regulators at `steps` that need not be whole. Controls that were reversed stay so.
    pub fn at_steps(&self, steps: &[f64]) -> Result<Self, FlowError> {
        let nearest = |(position, step): (&Position, &f64)| Position { step: step.round() as i32, ..*position };
        self.moved(self.positions().iter().zip(steps).map(nearest).collect(), steps)
    }

    fn moved(&self, positions: Vec<Position>, steps: &[f64]) -> Result<Self, FlowError> {
        let is_there = positions == self.positions() && steps == self.steps();
        if is_there {
            return Ok(self.clone());
        }
        Ok(Self { effort: self.effort, ..Self::of(self.model.circuit.clone(), positions, steps)? })
    }

    fn of(circuit: Arc<Circuit>, positions: Vec<Position>, steps: &[f64]) -> Result<Self, FlowError> {
        let model = NodalModel::new(circuit, positions, steps)?;
        let methods = Methods { plain: FixedPoint::new(&model, &[]), anchored: OnceLock::new() };
        Ok(Self { model: Arc::new(model), methods: Arc::new(methods), effort: Effort::FULL })
    }

    /// The same feeder, whose flows may stop once no voltage moves further than `tolerance_pu`. Where generators or
    /// inverters settle by iterating on flows, those need their full accuracy, and keep it. Without `has_totals`, a
    /// flow's import and losses are NaN; on a large feeder, adding them up takes as long as two iterations.
    pub fn with_effort(&self, tolerance_pu: f64, has_totals: bool) -> Self {
        let is_iterated_on = !self.model.wiring.holders.is_empty() || !self.model.inverter_controls.is_empty();
        let tolerance_pu = if is_iterated_on { TOLERANCE_PU } else { tolerance_pu };
        Self { effort: Effort { tolerance_pu, has_totals }, ..self.clone() }
    }

    /// Where each of [`Feeder::regulators`] stands.
    pub fn positions(&self) -> &[Position] {
        &self.model.positions
    }

    /// The voltages at which some unit's power jumps. A flow near one has two solutions, and finds one by its start.
    pub fn jumps_pu(&self) -> &[f64] {
        &self.model.wiring.jumps_pu
    }

    /// The steps of [`Self::positions`], before any rounding.
    pub fn steps(&self) -> &[f64] {
        &self.model.steps
    }

    /// Solves for `net_kva`, each bus's total injection with the feeder's own units included. The feeder must
    /// [have constant bus powers](Feeder::has_constant_bus_powers).
    ///
    /// `source_pu` replaces every source's magnitude. A `warm` flow near the answer saves iterations.
    pub fn solve(&self, net_kva: &[Complex64], source_pu: Option<f64>, warm: Option<&Flow>) -> Result<Flow, FlowError> {
        self.solve_loading(Loading::of_buses(&self.model, net_kva)?, &self.model.source_voltages(source_pu)?, warm)
    }

    /// Solves any feeder, with its regulators where they stand. A `warm` flow near the answer saves iterations.
    pub fn solve_snapshot(&self, snapshot: &Snapshot, warm: Option<&Flow>) -> Result<Flow, FlowError> {
        let sources = match &snapshot.source_phasors_pu[..] {
            [] => self.model.source_voltages(snapshot.source_pu)?,
            phasors_pu => self.model.source_voltages_at(phasors_pu)?,
        };
        self.solve_loading(Loading::of_snapshot(&self.model, snapshot)?, &sources, warm)
    }

    fn solve_loading(
        &self,
        mut loading: Loading,
        sources: &[Complex64],
        warm: Option<&Flow>,
    ) -> Result<Flow, FlowError> {
        let model = &self.model;
        let warm = warm.filter(|flow| flow.voltages.len() == model.node_of.len());
        let start = warm.map(|flow| model.start_from(&flow.voltages, sources));
        let voltages = self.voltages(&loading, sources, start)?;
        let voltages = self.hold_within_limits(&mut loading, voltages)?;
        Ok(if self.effort.has_totals {
            model.flow(loading, &voltages)
        } else {
            model.flow_without_totals(loading, &voltages)
        })
    }

    /// Tries the quickest method first.
    fn voltages(
        &self,
        loading: &Loading,
        sources: &[Complex64],
        start: Option<Voltages>,
    ) -> Result<Voltages, FlowError> {
        let model = &self.model;
        // Where a load's power jumps there may be two solutions. The anchored iteration is OpenDSS's, and finds its.
        let preferred = if self.jumps_pu().is_empty() { None } else { self.anchored() };
        let quick = match preferred.or(self.methods.plain.as_ref()) {
            Some(method) => method.solve(model, loading, sources, start, self.effort.tolerance_pu),
            None => {
                let saved =
                    || (!model.saved_voltages.is_empty()).then(|| model.start_from(&model.saved_voltages, sources));
                start.or_else(saved).and_then(|start| newton::solve(model, loading, start))
            }
        };
        match quick.or_else(|| self.anchored()?.solve(model, loading, sources, None, self.effort.tolerance_pu)) {
            Some(voltages) => Ok(voltages),
            None => continuation::solve(model, loading, self.cold_start(sources)),
        }
    }

    fn anchored(&self) -> Option<&FixedPoint> {
        let make = || FixedPoint::new(&self.model, &self.model.wiring.anchors());
        if self.model.is_balanced { None } else { self.methods.anchored.get_or_init(make).as_ref() }
    }

    fn cold_start(&self, sources: &[Complex64]) -> Voltages {
        match self.anchored().or(self.methods.plain.as_ref()) {
            Some(method) => method.linear_voltages(&self.model, sources),
            None => self.model.flat_start(sources),
        }
    }

    /// Each of an unbalanced feeder's nodes, with its loads and generators off.
    pub fn no_load_voltages(&self) -> Result<Vec<Complex64>, FlowError> {
        let (model, sources) = (&self.model, self.model.source_voltages(None)?);
        let voltages = match &self.methods.plain {
            Some(method) => method.linear_voltages(model, &sources),
            None => continuation::solve(model, &Loading::default(), model.flat_start(&sources))?,
        };
        Ok(model.feeder_voltages(&voltages))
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
