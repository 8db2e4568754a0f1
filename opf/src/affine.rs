//! An operating point of the feeder, and a quantity that is linear around one.

use std::sync::Arc;

use mmgsim_network::{Complex64, Flow, FlowError, PowerFlow, Regulation, Slopes, Stretch};

use crate::settings::LINEARISATION;
use crate::{AcState, Conditions, Injections, Inlet, NetworkModel, PlannedStep, Taps};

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
    /// In an inner area, the voltage of each phase of its source.
    pub source_pu: Vec<f64>,
    /// Their angles, where there are several. They follow the parent's flow, and are not negotiated.
    pub source_rad: Vec<f64>,
    /// For each section, the feeder's own load that is shed; empty while the feeder is intact.
    pub shed_kw: Vec<f64>,
    /// Where the plan sets the regulators, the step of each. It may not be whole yet.
    pub steps: Vec<f64>,
}

impl OperatingPoint {
    /// No exchange and no shedding, with an inner area's source at nominal voltage and the regulators as declared.
    pub(crate) fn idle(conditions: &Conditions) -> Self {
        let network = &conditions.network;
        Self {
            pcc_kva: vec![Complex64::ZERO; network.pccs.len()],
            source_pu: vec![1.0; network.source_phases],
            source_rad: Vec::new(),
            shed_kw: vec![0.0; conditions.sheddable_kw().len()],
            steps: if network.is_regulated(Regulation::Planned) {
                network.power_flow.steps().to_vec()
            } else {
                Vec::new()
            },
        }
    }

    /// Where a plan puts a step.
    pub(crate) fn of_plan(conditions: &Conditions, planned: &PlannedStep) -> Self {
        let mut at = Self::idle(conditions);
        at.pcc_kva = planned.pcc_kva();
        for ((shed_kw, share), all_kw) in at.shed_kw.iter_mut().zip(&planned.shed_shares).zip(conditions.sheddable_kw())
        {
            *shed_kw = share * all_kw;
        }
        at.steps.iter_mut().zip(&planned.positions).for_each(|(step, position)| *step = f64::from(*position));
        at
    }

    /// The flow as a plan sees it, on `from`: the network with its regulators where they begin.
    pub(crate) fn flow(
        &self,
        conditions: &Conditions,
        from: &PowerFlow,
        warm: Option<&Flow>,
    ) -> Result<AcState, FlowError> {
        self.flow_with(conditions, &conditions.served_kva(&conditions.shed_shares(&self.shed_kw)), from, warm)
    }

    /// The AC solution at this point, with the feeder's own units injecting `own_kva`.
    pub(crate) fn flow_with(
        &self,
        conditions: &Conditions,
        own_kva: &[Complex64],
        from: &PowerFlow,
        warm: Option<&Flow>,
    ) -> Result<AcState, FlowError> {
        if self.steps.is_empty() {
            conditions.solve(from, Taps::Ideal, self.injections(own_kva), warm)
        } else {
            conditions.solve(&from.at_steps(&self.steps)?, Taps::Still, self.injections(own_kva), warm)
        }
    }

    pub(crate) fn injections<'a>(&'a self, own_kva: &'a [Complex64]) -> Injections<'a> {
        Injections {
            source_pu: &self.source_pu,
            source_rad: &self.source_rad,
            ..Injections::new(own_kva, &self.pcc_kva)
        }
    }

    pub(crate) fn move_halfway_to(&mut self, other: &Self) {
        self.pcc_kva.iter_mut().zip(&other.pcc_kva).for_each(|(own, other)| *own = (*own + other) / 2.0);
        let pairs = self.source_pu.iter_mut().zip(&other.source_pu).chain(self.steps.iter_mut().zip(&other.steps));
        pairs.chain(self.shed_kw.iter_mut().zip(&other.shed_kw)).for_each(|(own, other)| *own = (*own + other) / 2.0);
    }
}

/// A quantity's value at an operating point, and its slopes there.
#[derive(Clone)]
pub(crate) struct Affine {
    pub value: f64,
    /// For each PCC: per kW in the real part, per kvar in the imaginary.
    pub slopes: Arc<[Complex64]>,
    /// The slope that most PCCs share, if it has been [lumped](Self::lump).
    pub common_slope: Option<Complex64>,
    /// For each phase of an inner area's source.
    pub per_source_pu: Vec<f64>,
    /// For each section; empty while the feeder is intact.
    pub per_shed_kw: Vec<f64>,
    /// For each regulator, while the plan may move them.
    pub per_step: Vec<f64>,
    /// Per kW injected on each stretch of the loss graph.
    pub stretch_slopes: Arc<[f64]>,
}

pub(crate) fn dot(a: Complex64, b: Complex64) -> f64 {
    a.re * b.re + a.im * b.im
}

impl Affine {
    /// `factor` times the quantity that has `value` and `slopes`.
    pub(crate) fn new(conditions: &Conditions, are_taps_free: bool, value: f64, slopes: &Slopes, factor: f64) -> Self {
        let network = &conditions.network;
        let of_own_load = |(place, kva): (usize, &Complex64)| dot(network.slope(slopes, Inlet::Own(place)), *kva);
        let of_own_loads = |section: usize| {
            let own = conditions.own_kva.iter().enumerate().zip(network.own_sections());
            own.filter(|(_, own)| *own == section).map(|(load, _)| of_own_load(load)).sum::<f64>()
        };
        let per_shed_kw = |(section, sheddable_kw): (usize, f64)| {
            if sheddable_kw > 0.0 { -factor * of_own_loads(section) / sheddable_kw } else { 0.0 }
        };
        let of_stretch =
            |stretch: &Stretch| network.gauges.of(stretch.node).map_or(0.0, |own| slopes.per_leg(own.gauge.leg).re);
        let free_regulators = 0..if are_taps_free { network.feeder.regulators.len() } else { 0 };
        Self {
            value: value * factor,
            slopes: network.pccs.iter().map(|pcc| slopes.per_injection(&pcc.connection) * factor).collect(),
            common_slope: None,
            per_source_pu: match network.source_phases {
                1 => vec![slopes.per_source_pu() * factor],
                phases => (0..phases).map(|phase| slopes.per_pu_of(phase) * factor).collect(),
            },
            per_shed_kw: conditions.sheddable_kw().into_iter().enumerate().map(per_shed_kw).collect(),
            per_step: free_regulators.map(|regulator| slopes.per_step(regulator) * factor).collect(),
            stretch_slopes: network.loss_graph.stretches.iter().map(|stretch| of_stretch(stretch) * factor).collect(),
        }
    }

    /// The part of a sum over all sections that lies in one of them, where it has `value`. Sections do not act on each
    /// other, so that part has the sum's slopes within the section, and none elsewhere.
    pub(crate) fn within(&self, network: &NetworkModel, section: usize, value: f64) -> Self {
        if network.sections.kinds.len() == 1 {
            return self.clone();
        }
        let if_within = |own: usize| f64::from(own == section);
        let of_stretch = |stretch: &Stretch| if_within(network.sections.of(network.feeder.bus_of(stretch.node)));
        let stretches = self.stretch_slopes.iter().zip(&network.loss_graph.stretches);
        Self {
            value,
            slopes: (0..)
                .zip(&*self.slopes)
                .map(|(pcc, slope)| slope * if_within(network.section_of_pcc(pcc)))
                .collect(),
            per_shed_kw: (0..).zip(&self.per_shed_kw).map(|(own, slope)| slope * if_within(own)).collect(),
            // Only the grid's section has regulators that move.
            per_step: self.per_step.iter().map(|slope| slope * if_within(0)).collect(),
            stretch_slopes: stretches.map(|(slope, stretch)| slope * of_stretch(stretch)).collect(),
            ..self.clone()
        }
    }

    /// PCCs in other branches act on a limit only through the bus where the branches part, and so all alike. Where they
    /// are most of many, this gives them one slope. The limit's row then needs only their sum, and stays short.
    pub(crate) fn lump(&mut self, sizes_kw: &[f64]) {
        let count = self.slopes.len();
        if count < LINEARISATION.lumping_min_pccs {
            return;
        }
        let median = |part: fn(&Complex64) -> f64| {
            let mut parts: Vec<f64> = self.slopes.iter().map(part).collect();
            *parts.select_nth_unstable_by(count / 2, f64::total_cmp).1
        };
        let common = Complex64::new(median(|slope| slope.re), median(|slope| slope.im));
        let effect: f64 = self.slopes.iter().zip(sizes_kw).map(|(slope, size_kw)| slope.l1_norm() * size_kw).sum();
        let max_error = LINEARISATION.lumping_error_share * effect / count as f64;
        let is_alike = |slope: Complex64, size_kw: f64| (slope - common).l1_norm() * size_kw <= max_error;
        if 2 * self.slopes.iter().zip(sizes_kw).filter(|(slope, size_kw)| is_alike(**slope, **size_kw)).count() > count
        {
            let slopes = Arc::make_mut(&mut self.slopes);
            let alike = slopes.iter_mut().zip(sizes_kw).filter(|(slope, size_kw)| is_alike(**slope, **size_kw));
            alike.for_each(|(slope, _)| *slope = common);
            self.common_slope = Some(common);
        }
    }

    /// Takes `share` of another quantity's slopes from its own.
    pub(crate) fn subtract_slopes(&mut self, other: &Self, share: f64) {
        let subtract =
            |own: &mut [f64], other: &[f64]| own.iter_mut().zip(other).for_each(|(own, other)| *own -= share * other);
        self.slopes = self.slopes.iter().zip(&*other.slopes).map(|(own, other)| own - other * share).collect();
        subtract(&mut self.per_source_pu, &other.per_source_pu);
        subtract(&mut self.per_step, &other.per_step);
        subtract(Arc::make_mut(&mut self.stretch_slopes), &other.stretch_slopes);
    }

    /// The most that it changes for each pu by which the phases of an inner area's source do.
    pub(crate) fn source_slope(&self) -> f64 {
        self.per_source_pu.iter().map(|slope| slope.abs()).sum()
    }

    /// What the PCCs' moves would change it by, if all pushed the same way.
    pub(crate) fn push(&self, from: &OperatingPoint, to: &OperatingPoint) -> f64 {
        let moves =
            self.slopes.iter().zip(&from.pcc_kva).zip(&to.pcc_kva).map(|((slope, from), to)| (slope, to - from));
        moves.map(|(slope, kva)| (slope.re * kva.re).abs() + (slope.im * kva.im).abs()).sum()
    }

    /// The value that the linearisation around `from` predicts at `to`.
    pub(crate) fn predict(&self, from: &OperatingPoint, to: &OperatingPoint) -> f64 {
        let moves = self.slopes.iter().zip(&from.pcc_kva).zip(&to.pcc_kva);
        let change = |slopes: &[f64], from: &[f64], to: &[f64]| -> f64 {
            slopes.iter().zip(from).zip(to).map(|((slope, from), to)| slope * (to - from)).sum()
        };
        let of_source = change(&self.per_source_pu, &from.source_pu, &to.source_pu);
        let of_taps = change(&self.per_step, &from.steps, &to.steps);
        let of_shedding = change(&self.per_shed_kw, &from.shed_kw, &to.shed_kw);
        self.value
            + of_source
            + of_taps
            + of_shedding
            + moves.map(|((slope, from), to)| dot(*slope, to - from)).sum::<f64>()
    }
}
