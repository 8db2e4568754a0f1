//! An operating point of the feeder, and a quantity that is linear around one.

use mmgsim_network::{BusIndex, Complex64, Flow, FlowError, Gradient};

use crate::Conditions;

/// Voltage columns hold thousandths of a pu above nominal, which keeps their numbers like the others'.
pub(crate) const COLUMN_UNITS_PER_PU: f64 = 1e3;
pub(crate) const UNITS_PER_PERCENT: f64 = COLUMN_UNITS_PER_PU / 100.0;

pub(crate) fn to_column_units(v_pu: f64) -> f64 {
    (v_pu - 1.0) * COLUMN_UNITS_PER_PU
}

pub(crate) fn to_pu(column_units: f64) -> f64 {
    1.0 + column_units / COLUMN_UNITS_PER_PU
}

/// What the optimiser can move.
#[derive(Clone, PartialEq)]
pub(crate) struct OperatingPoint {
    pub pcc_kva: Vec<Complex64>,
    /// The source's voltage, in an inner area.
    pub source_pu: Option<f64>,
    /// The feeder's own load that is shed, in an island.
    pub shed_kw: f64,
}

impl OperatingPoint {
    /// No exchange and no shedding, with an inner area's source at nominal voltage.
    pub(crate) fn idle(Conditions { network, .. }: &Conditions) -> Self {
        let source_pu = network.is_inner_area.then_some(1.0);
        Self { pcc_kva: vec![Complex64::ZERO; network.pccs.len()], source_pu, shed_kw: 0.0 }
    }

    pub(crate) fn flow(&self, conditions: &Conditions, warm: Option<&Flow>) -> Result<Flow, FlowError> {
        let served = 1.0 - conditions.shed_share(self.shed_kw);
        let served_kva = (served < 1.0).then(|| conditions.own_kva.iter().map(|kva| kva * served).collect());
        let own_kva = served_kva.as_ref().unwrap_or(&conditions.own_kva);
        conditions.network.flow_from(self.source_pu, own_kva, &self.pcc_kva, warm)
    }

    pub(crate) fn move_halfway_to(&mut self, other: &Self) {
        self.pcc_kva.iter_mut().zip(&other.pcc_kva).for_each(|(own, other)| *own = (*own + other) / 2.0);
        self.source_pu = self.source_pu.zip(other.source_pu).map(|(own, other)| (own + other) / 2.0);
        self.shed_kw = (self.shed_kw + other.shed_kw) / 2.0;
    }
}

/// A quantity's value at an operating point, and its slopes there.
pub(crate) struct Affine {
    pub value: f64,
    /// For each PCC: per kW in the real part, per kvar in the imaginary.
    pub slopes: Vec<Complex64>,
    pub per_source_pu: f64,
    pub per_shed_kw: f64,
    /// Per kW injected on each stretch of the loss graph.
    pub stretch_slopes: Vec<f64>,
}

pub(crate) fn dot(a: Complex64, b: Complex64) -> f64 {
    a.re * b.re + a.im * b.im
}

pub(crate) fn slope_at(gradient: &Gradient, bus: BusIndex) -> Complex64 {
    Complex64::new(gradient.per_kw[bus.0], gradient.per_kvar[bus.0])
}

impl Affine {
    /// `factor` times the quantity that has `value` and `gradient`.
    pub(crate) fn new(conditions: &Conditions, value: f64, gradient: &Gradient, factor: f64) -> Self {
        let (network, sheddable_kw) = (&conditions.network, conditions.sheddable_kw());
        let of_own_load =
            || conditions.own_kva.iter().enumerate().map(|(bus, kva)| dot(slope_at(gradient, BusIndex(bus)), *kva));
        let stretches = &network.loss_graph.stretches;
        Self {
            value: value * factor,
            slopes: network.pccs.iter().map(|&bus| slope_at(gradient, bus) * factor).collect(),
            per_source_pu: gradient.per_source_pu * factor,
            per_shed_kw: if sheddable_kw > 0.0 { -factor * of_own_load().sum::<f64>() / sheddable_kw } else { 0.0 },
            stretch_slopes: stretches.iter().map(|stretch| gradient.per_kw[stretch.bus.0] * factor).collect(),
        }
    }

    /// The value that the linearisation around `from` predicts at `to`.
    pub(crate) fn predict(&self, from: &OperatingPoint, to: &OperatingPoint) -> f64 {
        let moves = self.slopes.iter().zip(&from.pcc_kva).zip(&to.pcc_kva);
        let of_source = from.source_pu.zip(to.source_pu).map_or(0.0, |(from, to)| self.per_source_pu * (to - from));
        let of_shedding = self.per_shed_kw * (to.shed_kw - from.shed_kw);
        self.value + of_source + of_shedding + moves.map(|((slope, from), to)| dot(*slope, to - from)).sum::<f64>()
    }
}
