//! One step of the feeder, linearised around an AC solution.

use std::sync::Arc;

use mmgsim_network::{Complex64, Flow, Quantity, Sensitivities};
use rayon::prelude::*;

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint, dot, slope_at};
use crate::margin::margin;
use crate::settings::{LINEARISATION, SCALES};
use crate::{Conditions, Horizon, Limit, PlanError, PlannedStep};

/// An operating point and its AC solution.
type Solved = (OperatingPoint, Flow);

/// One step of a horizon, near one operating point.
pub(crate) struct Linearisation<'a> {
    pub horizon: &'a Horizon,
    pub step: usize,
    pub at: OperatingPoint,
    pub flow: Flow,
    pub import_kw: Affine,
    /// In an inner area or an island only.
    pub import_kvar: Option<Affine>,
    /// The voltage of each of the network's `voltage_pccs`, in column units.
    pub voltages: Vec<Affine>,
    pub limits: Vec<LimitRow>,
    /// What a kWh was worth on each stretch of the loss graph, in the solution that led here; empty for the tariff.
    pub stretch_prices: Vec<f64>,
}

impl<'a> Linearisation<'a> {
    /// Linearises every step of a horizon around an earlier plan, or around no exchange where there is none.
    pub(crate) fn start(horizon: &'a Horizon, earlier: &[PlannedStep]) -> Result<Vec<Arc<Self>>, PlanError> {
        let start = |step: usize| Self::first(horizon, step, earlier.get(step)).map(Arc::new);
        (0..horizon.steps.len()).into_par_iter().map(start).collect::<Vec<_>>().into_iter().collect()
    }

    fn first(horizon: &'a Horizon, step: usize, earlier: Option<&PlannedStep>) -> Result<Self, PlanError> {
        let (conditions, idle) = (&horizon.steps[step], OperatingPoint::idle(&horizon.steps[step]));
        let solve = |pcc_kva: Vec<Complex64>, shed_share: f64| {
            let at = OperatingPoint { pcc_kva, shed_kw: shed_share * conditions.sheddable_kw(), ..idle };
            at.flow(conditions, None).map(|flow| (at, flow))
        };
        let solved = match earlier.map(|planned| solve(planned.pcc_kva(), planned.shed_share)) {
            Some(Ok(solved)) => solved,
            _ => solve(idle.pcc_kva.clone(), 1.0).map_err(|error| PlanError::Flow { step, error })?,
        };
        let watched = earlier.iter().flat_map(|planned| &planned.limits).map(|used| used.limit).collect();
        Self::new(horizon, step, solved, watched)
    }

    /// Linearises again at `to`, or as far towards it as the feeder has an AC solution.
    pub(crate) fn moved(&self, to: OperatingPoint, stretch_prices: Vec<f64>) -> Result<Arc<Self>, PlanError> {
        let watched = self.limits.iter().map(|row| row.limit).collect();
        Ok(Arc::new(Self { stretch_prices, ..Self::new(self.horizon, self.step, self.solve_towards(to), watched)? }))
    }

    fn solve_towards(&self, mut to: OperatingPoint) -> Solved {
        for _ in 0..LINEARISATION.max_halvings {
            if let Ok(flow) = to.flow(self.conditions(), Some(&self.flow)) {
                return (to, flow);
            }
            to.move_halfway_to(&self.at);
        }
        (self.at.clone(), self.flow.clone())
    }

    fn new(horizon: &'a Horizon, step: usize, (at, flow): Solved, watched: Vec<Limit>) -> Result<Self, PlanError> {
        let (conditions, network) = (&horizon.steps[step], &horizon.steps[step].network);
        let around = network.power_flow.linearise(&flow).map_err(|error| PlanError::Flow { step, error })?;
        let affine = |quantity, value, factor| Affine::new(conditions, value, &around.gradient(quantity), factor);
        let import_kw = affine(Quantity::ImportKw, flow.import_kva.re, 1.0);
        let needs_kvar = network.is_inner_area || conditions.island.is_some();
        let import_kvar = needs_kvar.then(|| affine(Quantity::ImportKvar, flow.import_kva.im, 1.0));
        let voltage = |bus| affine(Quantity::Voltage(bus), flow.v_pu(bus) - 1.0, COLUMN_UNITS_PER_PU);
        let voltages = network.voltage_pccs.iter().map(|&pcc| voltage(network.pccs[pcc])).collect();
        let limits = limit_rows(watched, conditions, &flow, &around, horizon.total_size_kw());
        Ok(Self { horizon, step, at, flow, import_kw, import_kvar, voltages, limits, stretch_prices: Vec::new() })
    }

    pub(crate) fn conditions(&self) -> &'a Conditions {
        &self.horizon.steps[self.step]
    }

    /// The substation's price for the direction of the flow at the operating point.
    pub(crate) fn price(&self) -> f64 {
        self.conditions().price.at(self.import_kw.value)
    }

    /// The substation's price to start from. Where export pays more, either price could turn out to apply.
    pub(crate) fn first_price(&self) -> f64 {
        let tariff = self.conditions().price;
        if tariff.is_inverted() { (tariff.export + tariff.import) / 2.0 } else { self.price() }
    }

    /// What a kWh and a kvarh at each PCC save at the substation, at its `price`.
    pub(crate) fn pcc_prices(&self, price: f64) -> Vec<[f64; 2]> {
        self.import_kw.slopes.iter().map(|slope| [-price * slope.re, -price * slope.im]).collect()
    }

    /// The import predicted at `to`. Its kvar are zero where they are not linearised.
    pub(crate) fn import_kva(&self, to: &OperatingPoint) -> Complex64 {
        let kvar = self.import_kvar.as_ref().map_or(0.0, |kvar| kvar.predict(&self.at, to));
        Complex64::new(self.import_kw.predict(&self.at, to), kvar)
    }

    /// The worst excess over a watched limit, or an island's imbalance, predicted at `to`; zero if there is none.
    pub(crate) fn excess_pu(&self, to: &OperatingPoint) -> f64 {
        let mut imbalance_pu = 0.0;
        if self.conditions().island.is_some() && !self.conditions().network.is_inner_area {
            let kva = self.import_kva(to);
            imbalance_pu = kva.im.hypot(kva.re) * (SCALES.pu_per_size / self.horizon.total_size_kw());
        }
        self.limits.iter().map(|row| row.excess.predict(&self.at, to) * row.pu_per_kw).fold(imbalance_pu, f64::max)
    }

    /// How far this linearisation missed the PCCs' voltages at the operating point of `moved`.
    pub(crate) fn missed_voltage_pu(&self, moved: &Self) -> f64 {
        let miss = |(own, real): (&Affine, &Affine)| (real.value - own.predict(&self.at, &moved.at)).abs();
        self.voltages.iter().zip(&moved.voltages).map(miss).fold(0.0, f64::max) / COLUMN_UNITS_PER_PU
    }
}

/// Rows for the `watched` limits, and for those that have come near and that no other stands for.
fn limit_rows(
    watched: Vec<Limit>,
    conditions: &Conditions,
    flow: &Flow,
    around: &Sensitivities,
    size_kw: f64,
) -> Vec<LimitRow> {
    let row_for = |limit| LimitRow::new(limit, conditions, flow, around, size_kw);
    let export = conditions.network.forbids_export.then_some(Limit::Export);
    let kept = watched.into_iter().filter(|&limit| limit != Limit::Export);
    let mut rows: Vec<_> = kept.chain(export).filter_map(row_for).collect();

    let is_certain = conditions.uncertainties.is_empty() && conditions.source_errors_pu == [0.0; 2];
    let reach_pu = if is_certain { LINEARISATION.watch_pu } else { LINEARISATION.watch_uncertain_pu };
    let new_row = |rows: &[LimitRow], limit| rows.iter().all(|row| row.limit != limit).then(|| row_for(limit))?;
    for (limit, _) in Limit::near(&conditions.network, flow, reach_pu, size_kw) {
        let Some(new) = new_row(&rows, limit) else { continue };
        if new.excess_pu() > -LINEARISATION.watch_pu && !rows.iter().any(|row| row.stands_for(&new)) {
            rows.push(new);
            for flank in limit.flanks() {
                rows.extend(new_row(&rows, flank));
            }
        }
    }
    rows
}

/// A limit as `excess ≤ 0`, in kW at the best-placed PCC. The excess includes the margin for forecast error.
pub(crate) struct LimitRow {
    pub limit: Limit,
    pub excess: Affine,
    /// The limit's own unit (pu, or share of the rating) for each such kW.
    pub unit_per_kw: f64,
    /// Likewise on the scale of voltages.
    pub pu_per_kw: f64,
    pub margin: f64,
}

impl LimitRow {
    /// Nothing if the PCCs have no hold on the limit.
    fn new(limit: Limit, conditions: &Conditions, flow: &Flow, around: &Sensitivities, size_kw: f64) -> Option<Self> {
        let network = &conditions.network;
        let (quantity, sign, bound) = limit.definition(network);
        let (gradient, pu_per_unit) = (around.gradient(quantity), limit.pu_per_unit(size_kw));
        let steepest = network.pccs.iter().map(|&bus| slope_at(&gradient, bus).norm()).fold(0.0, f64::max);
        let moves_with_source = network.is_inner_area
            && !matches!(limit, Limit::Rating { .. })
            && gradient.per_source_pu > LINEARISATION.limit_min_source_slope;
        if steepest * size_kw * pu_per_unit < LINEARISATION.limit_min_effect_pu && !moves_with_source {
            return None;
        }
        let unit_per_kw = steepest.max(LINEARISATION.limit_priced_effect_pu / pu_per_unit / size_kw);
        let clearance = if limit == Limit::Export { LINEARISATION.export_clearance_share * size_kw } else { 0.0 };
        let margin = margin(conditions, &gradient, sign) + clearance;
        let value = network.power_flow.value(flow, quantity) - bound + sign * margin;
        let excess = Affine::new(conditions, value, &gradient, sign / unit_per_kw);
        Some(Self { limit, excess, unit_per_kw, pu_per_kw: unit_per_kw * pu_per_unit, margin })
    }

    fn excess_pu(&self) -> f64 {
        self.excess.value * self.pu_per_kw
    }

    /// Whether keeping this limit keeps `other` too: it is no better off, and the same moves mend both.
    fn stands_for(&self, other: &Self) -> bool {
        let (own, others) = (&self.excess, &other.excess);
        let product = |a: &Affine, b: &Affine| a.slopes.iter().zip(&b.slopes).map(|(a, b)| dot(*a, *b)).sum::<f64>();
        self.excess_pu().max(0.0) >= other.excess_pu() - LINEARISATION.alike_excess_pu
            && product(own, others) > LINEARISATION.alike_cosine * (product(own, own) * product(others, others)).sqrt()
    }
}
