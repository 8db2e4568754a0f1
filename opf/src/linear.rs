//! One step of the feeder, linearised around an AC solution.

use mmgsim_network::{BusIndex, Complex64, Flow, FlowError, Gradient, Quantity, Sensitivities};
use rayon::prelude::*;

use crate::limit::PU_PER_SIZE;
use crate::{Conditions, ForecastUncertainty, Horizon, Limit, PlanError, PlannedStep, Price};

/// Limits this near are watched before they are breached.
const WATCH_PU: f64 = 0.003;
/// With forecast error, a limit this far away may still be within its margin.
const MARGIN_REACH_PU: f64 = 0.04;
/// Two limits whose slopes make a larger cosine are mended by the same moves, so the worse stands for both.
const ALIKE: f64 = 0.995;
/// Weather moves neighbouring forecasts together, so errors are neither independent (0) nor in step (1).
const ERROR_CORRELATION: f64 = 0.5;

/// A plan keeps this share of the ports' size between itself and export, which covers what a negotiation leaves open.
const EXPORT_CLEARANCE: f64 = 1e-4;

/// Voltage columns hold thousandths of a pu above nominal, which keeps their numbers like the others'.
pub(crate) fn to_column_units(v_pu: f64) -> f64 {
    (v_pu - 1.0) * COLUMN_UNITS_PER_PU
}

pub(crate) fn to_pu(column_units: f64) -> f64 {
    1.0 + column_units / COLUMN_UNITS_PER_PU
}

pub(crate) const COLUMN_UNITS_PER_PU: f64 = 1e3;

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
    pub(crate) fn of_pccs(pcc_kva: Vec<Complex64>) -> Self {
        Self { pcc_kva, source_pu: None, shed_kw: 0.0 }
    }

    fn flow(&self, conditions: &Conditions, warm: Option<&Flow>) -> Result<Flow, FlowError> {
        let served = 1.0 - conditions.shed_share(self.shed_kw);
        let served_kva: Option<Vec<_>> =
            (served < 1.0).then(|| conditions.own_kva.iter().map(|kva| kva * served).collect());
        conditions.network.flow_from(
            self.source_pu,
            served_kva.as_ref().unwrap_or(&conditions.own_kva),
            &self.pcc_kva,
            warm,
        )
    }
}

/// A quantity's value at the linearisation point, and its slopes.
pub(crate) struct Affine {
    pub value: f64,
    /// For each port: per kW in the real part, per kvar in the imaginary.
    pub slopes: Vec<Complex64>,
    pub per_source_pu: f64,
    pub per_shed_kw: f64,
    /// Per kW injected on each stretch of the loss graph.
    pub stretch_slopes: Vec<f64>,
}

/// A limit as `excess ≤ 0`, in kW at the best-placed port. The excess includes the margin for forecast error.
pub(crate) struct LimitRow {
    pub limit: Limit,
    pub excess: Affine,
    /// The limit's own unit (pu, or share of the rating) for each such kW.
    pub unit_per_kw: f64,
    pub margin: f64,
    pu_per_unit: f64,
}

/// The feeder near one position.
pub(crate) struct Linearisation {
    pub at: OperatingPoint,
    pub flow: Flow,
    pub import_kw: Affine,
    /// In an inner area or an island only.
    pub import_kvar: Option<Affine>,
    /// Puts an island's imbalance on the scale of voltages. Zero elsewhere.
    imbalance_pu_per_kva: f64,
    /// The voltage of each of the grid's `voltage_pccs`, in column units.
    pub voltages: Vec<Affine>,
    pub rows: Vec<LimitRow>,
}

pub(crate) fn dot(a: Complex64, b: Complex64) -> f64 {
    a.re * b.re + a.im * b.im
}

fn slope_at(gradient: &Gradient, bus: BusIndex) -> Complex64 {
    Complex64::new(gradient.per_kw[bus.0], gradient.per_kvar[bus.0])
}

impl Affine {
    fn new(conditions: &Conditions, value: f64, gradient: &Gradient, factor: f64) -> Self {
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

    fn is_like(&self, other: &Self) -> bool {
        let product = |a: &Self, b: &Self| a.slopes.iter().zip(&b.slopes).map(|(a, b)| dot(*a, *b)).sum::<f64>();
        product(self, other) > ALIKE * (product(self, self) * product(other, other)).sqrt()
    }
}

impl LimitRow {
    /// Nothing if the ports have no hold on the limit.
    fn new(limit: Limit, conditions: &Conditions, flow: &Flow, around: &Sensitivities, size_kw: f64) -> Option<Self> {
        let network = &conditions.network;
        let (quantity, sign, bound) = limit.definition(network);
        let (gradient, pu_per_unit) = (around.gradient(quantity), limit.pu_per_unit(size_kw));
        let steepest = network.pccs.iter().map(|&bus| slope_at(&gradient, bus).norm()).fold(0.0, f64::max);
        let moves_with_source =
            network.is_inner_area && !matches!(limit, Limit::Rating { .. }) && gradient.per_source_pu > 0.1;
        if steepest * size_kw * pu_per_unit < 1e-6 && !moves_with_source {
            return None;
        }
        // The floor keeps a limit that the ports can barely move from outweighing every other.
        let unit_per_kw = steepest.max(0.01 / pu_per_unit / size_kw);
        let clearance = if limit == Limit::Export { EXPORT_CLEARANCE * size_kw } else { 0.0 };
        let margin = margin(conditions, &gradient, sign) + clearance;
        let value = network.power_flow.value(flow, quantity) - bound + sign * margin;
        Some(Self {
            limit,
            excess: Affine::new(conditions, value, &gradient, sign / unit_per_kw),
            unit_per_kw,
            margin,
            pu_per_unit,
        })
    }

    pub(crate) fn pu_per_kw(&self) -> f64 {
        self.unit_per_kw * self.pu_per_unit
    }
}

/// How far the forecast errors together may push `sign · quantity` up.
pub(crate) fn margin(conditions: &Conditions, gradient: &Gradient, sign: f64) -> f64 {
    let push = |uncertainty: &ForecastUncertainty| {
        let effect = |extreme: Complex64| -> f64 {
            uncertainty.pattern.iter().map(|&(bus, share)| sign * dot(slope_at(gradient, bus), share * extreme)).sum()
        };
        uncertainty.extremes.map(effect).into_iter().fold(0.0, f64::max)
    };
    let per_source_pu = sign * gradient.per_source_pu;
    let of_source = per_source_pu.abs() * conditions.source_errors_pu[usize::from(per_source_pu > 0.0)];
    of_source + combined(conditions.uncertainties.iter().map(push))
}

/// What several errors come to together.
pub(crate) fn combined(errors: impl Iterator<Item = f64>) -> f64 {
    let (sum, squares) = errors.fold((0.0, 0.0), |(sum, squares), error| (sum + error, squares + error * error));
    (ERROR_CORRELATION * sum * sum + (1.0 - ERROR_CORRELATION) * squares).sqrt()
}

impl Linearisation {
    /// Linearises at `at`, keeping the `watched` limits and adding those that are now near.
    fn new(
        conditions: &Conditions,
        at: OperatingPoint,
        flow: Flow,
        watched: &[Limit],
        size_kw: f64,
    ) -> Result<Self, FlowError> {
        let network = &conditions.network;
        let around = network.power_flow.linearise(&flow)?;
        let import_kw = Affine::new(conditions, flow.import_kva().re, &around.gradient(Quantity::ImportKw), 1.0);
        let import_kvar = (network.is_inner_area || conditions.island.is_some())
            .then(|| Affine::new(conditions, flow.import_kva().im, &around.gradient(Quantity::ImportKvar), 1.0));
        let voltage = |bus: BusIndex| {
            Affine::new(conditions, flow.v_pu(bus) - 1.0, &around.gradient(Quantity::Voltage(bus)), COLUMN_UNITS_PER_PU)
        };
        let voltages = network.voltage_pccs.iter().map(|&pcc| voltage(network.pccs[pcc])).collect();
        let row = |limit| LimitRow::new(limit, conditions, &flow, &around, size_kw);
        let kept = watched.iter().copied().filter(|&limit| limit != Limit::Export);
        let mut rows: Vec<LimitRow> =
            kept.chain(network.forbids_export.then_some(Limit::Export)).filter_map(row).collect();
        let reach_pu = if conditions.uncertainties.is_empty() && conditions.source_errors_pu == [0.0; 2] {
            WATCH_PU
        } else {
            MARGIN_REACH_PU
        };
        let is_new = |rows: &[LimitRow], limit| rows.iter().all(|row| row.limit != limit);
        for (limit, _) in Limit::near(network, &flow, reach_pu, size_kw) {
            let Some(new) = is_new(&rows, limit).then(|| row(limit)).flatten() else { continue };
            let excess_pu = |row: &LimitRow| row.excess.value * row.pu_per_kw();
            let stands_for_it =
                |row: &LimitRow| excess_pu(row).max(0.0) >= excess_pu(&new) - 1e-7 && row.excess.is_like(&new.excess);
            if excess_pu(&new) > -WATCH_PU && !rows.iter().any(stands_for_it) {
                rows.push(new);
                let flanks: Vec<Limit> = limit.flanks().into_iter().filter(|&flank| is_new(&rows, flank)).collect();
                rows.extend(flanks.into_iter().filter_map(row));
            }
        }
        let is_slack = conditions.island.is_some() && !network.is_inner_area;
        let imbalance_pu_per_kva = if is_slack { PU_PER_SIZE / size_kw } else { 0.0 };
        Ok(Self { at, flow, import_kw, import_kvar, imbalance_pu_per_kva, voltages, rows })
    }

    /// Linearises every step of a horizon around an earlier plan, or around no exchange where there is none.
    pub(crate) fn start(horizon: &Horizon, earlier: &[PlannedStep]) -> Result<Vec<Self>, PlanError> {
        let step = |(step, conditions): (usize, &Conditions)| {
            let source_pu = conditions.network.is_inner_area.then_some(1.0);
            let idle = vec![Complex64::ZERO; conditions.network.pccs.len()];
            let solve = |pcc_kva: Vec<Complex64>, shed_share: f64| {
                let at = OperatingPoint { pcc_kva, source_pu, shed_kw: shed_share * conditions.sheddable_kw() };
                Ok((at.flow(conditions, None)?, at))
            };
            let planned = earlier.get(step).and_then(|planned| solve(planned.pcc_kva(), planned.shed_share).ok());
            let watched: Vec<Limit> =
                earlier.get(step).iter().flat_map(|step| &step.limits).map(|used| used.limit).collect();
            planned
                .map_or_else(|| solve(idle, 1.0), Ok)
                .and_then(|(flow, at)| Self::new(conditions, at, flow, &watched, horizon.total_size_kw()))
                .map_err(|error| PlanError::Flow { step, error })
        };
        horizon.steps.par_iter().enumerate().map(step).collect::<Vec<_>>().into_iter().collect()
    }

    /// Linearises again at `to`, or as far towards it as the feeder has an AC solution.
    pub(crate) fn moved(
        &self,
        conditions: &Conditions,
        mut to: OperatingPoint,
        size_kw: f64,
    ) -> Result<Self, FlowError> {
        let watched: Vec<Limit> = self.rows.iter().map(|row| row.limit).collect();
        for _ in 0..12 {
            if let Ok(flow) = to.flow(conditions, Some(&self.flow)) {
                return Self::new(conditions, to, flow, &watched, size_kw);
            }
            to.pcc_kva.iter_mut().zip(&self.at.pcc_kva).for_each(|(to, from)| *to = (*to + from) / 2.0);
            to.source_pu = to.source_pu.zip(self.at.source_pu).map(|(to, from)| (to + from) / 2.0);
            to.shed_kw = (to.shed_kw + self.at.shed_kw) / 2.0;
        }
        Self::new(conditions, self.at.clone(), self.flow.clone(), &watched, size_kw)
    }

    /// The substation's price to start from. Where export pays more, either price could turn out to apply.
    pub(crate) fn first_price(&self, tariff: Price) -> f64 {
        if tariff.is_inverted() { (tariff.export + tariff.import) / 2.0 } else { tariff.at(self.import_kw.value) }
    }

    /// What a kWh and a kvarh at each port save at the substation, at its `price`.
    pub(crate) fn pcc_prices(&self, price: f64) -> Vec<[f64; 2]> {
        self.import_kw.slopes.iter().map(|slope| [-price * slope.re, -price * slope.im]).collect()
    }

    /// The worst excess over any watched limit, or an island's imbalance, at the linearisation point; zero if all are kept.
    pub(crate) fn excess_pu(&self) -> f64 {
        self.predicted_excess_pu(&self.at)
    }

    /// The worst excess that this linearisation predicts at `to`.
    pub(crate) fn predicted_excess_pu(&self, to: &OperatingPoint) -> f64 {
        let imbalance_kva = self
            .import_kvar
            .as_ref()
            .map_or(0.0, |kvar| kvar.predict(&self.at, to).hypot(self.import_kw.predict(&self.at, to)));
        let excesses = self.rows.iter().map(|row| row.excess.predict(&self.at, to) * row.pu_per_kw());
        excesses.fold(imbalance_kva * self.imbalance_pu_per_kva, f64::max)
    }

    /// How far this linearisation missed the ports' voltages at the point of `moved`.
    pub(crate) fn missed_voltage_pu(&self, moved: &Self) -> f64 {
        let misses = self
            .voltages
            .iter()
            .zip(&moved.voltages)
            .map(|(own, real)| (real.value - own.predict(&self.at, &moved.at)).abs());
        misses.fold(0.0, f64::max) / COLUMN_UNITS_PER_PU
    }
}
