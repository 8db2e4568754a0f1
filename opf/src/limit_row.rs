//! Which of the feeder's limits get a row at an operating point, and what each row holds.

use mmgsim_network::Sensitivities;

use crate::affine::{Affine, OperatingPoint, dot};
use crate::margin::margin;
use crate::penalty::Penalty;
use crate::screening;
use crate::settings::{BREACHES, LINEARISATION, TAPS};
use crate::{AcState, Conditions, Horizon, Limit};

/// A limit as `excess ≤ 0`, in kW at the best-placed PCC. The excess includes the margin for forecast error.
pub(crate) struct LimitRow {
    pub limit: Limit,
    pub excess: Affine,
    shape: Shape,
    pub penalty: Penalty,
    /// The limit's own unit (pu, kW, or share of the rating) for each such kW.
    pub unit_per_kw: f64,
    /// Likewise on the scale of voltages.
    pub pu_per_kw: f64,
    pub margin: f64,
    /// How far it was widened, its margin first, because no schedule keeps it.
    widening: f64,
    /// Whether that took it past the limit itself. Its penalty's margin is then the leeway.
    is_unreachable: bool,
}

/// The costly part of a row, which takes a solve over the whole feeder.
#[derive(Clone)]
pub(crate) struct RowSlopes {
    limit: Limit,
    /// With any value.
    excess: Affine,
    shape: Shape,
    unit_per_kw: f64,
    margin: f64,
}

impl LimitRow {
    /// Its slopes, if they will still do after a move. A lumped row's are inexact anyway, and there are many such rows.
    pub(crate) fn slopes_after(&self, from: &OperatingPoint, to: &OperatingPoint) -> Option<RowSlopes> {
        let Self { limit, ref excess, shape, unit_per_kw, margin, .. } = *self;
        excess.common_slope?;
        let drift_pu = shape.drift_pu + excess.push(from, to) * self.pu_per_kw;
        let only_pccs_move = (&from.source_pu, &from.steps, from.shed_kw) == (&to.source_pu, &to.steps, to.shed_kw);
        (only_pccs_move && drift_pu <= LINEARISATION.lumping_max_drift_pu).then(|| RowSlopes {
            limit,
            excess: excess.clone(),
            shape: Shape { drift_pu, ..shape },
            unit_per_kw,
            margin,
        })
    }

    /// How far the limit itself is passed where the row's excess is `excess_kw`, in the limit's own unit.
    pub(crate) fn shortfall(&self, excess_kw: f64) -> f64 {
        (excess_kw * self.unit_per_kw + self.widening - self.margin).max(0.0)
    }

    /// What an excess of `excess_kw` costs in an hour that only steers. A leeway's price stands for money saved.
    pub(crate) fn steering_per_hour(&self, excess_kw: f64) -> f64 {
        let leeway_kw = if self.is_unreachable { excess_kw.min(self.penalty.margin_kw) } else { 0.0 };
        self.penalty.per_hour(excess_kw) - self.penalty.per_hour(leeway_kw)
    }

    pub(crate) fn excess_pu(&self) -> f64 {
        self.excess.value * self.pu_per_kw
    }

    /// Whether keeping this limit keeps `other` too: it is no better off, and the same moves mend both.
    fn stands_for(&self, other: &Self, size_kw: f64) -> bool {
        self.excess_pu().max(0.0) >= other.excess_pu() - LINEARISATION.alike_excess_pu
            && self.is_parallel(other, size_kw)
    }

    fn is_parallel(&self, other: &Self, size_kw: f64) -> bool {
        let Shape { length, steepest_pcc, .. } = other.shape;
        // Most pairs differ at that one PCC by more than the cosine allows for all together.
        let apart = |pcc: usize| self.excess.slopes[pcc] / self.shape.length - other.excess.slopes[pcc] / length;
        steepest_pcc.is_none_or(|pcc| apart(pcc).norm_sqr() < 2.0 * (1.0 - LINEARISATION.alike_cosine))
            && product(&self.excess, &other.excess, size_kw) > LINEARISATION.alike_cosine * self.shape.length * length
    }
}

/// A summary of a row's slopes.
#[derive(Clone, Copy)]
struct Shape {
    length: f64,
    steepest_pcc: Option<usize>,
    /// The steepest, in the limit's own unit for each kW.
    steepest: f64,
    /// How far the PCCs have pushed the row since they were taken.
    drift_pu: f64,
}

impl Shape {
    fn of(excess: &Affine, steepest: f64, size_kw: f64) -> Self {
        let steepness = |pcc: &usize| excess.slopes[*pcc].norm_sqr();
        let steepest_pcc = (0..excess.slopes.len()).max_by(|a, b| steepness(a).total_cmp(&steepness(b)));
        Self { length: product(excess, excess, size_kw).sqrt(), steepest_pcc, steepest, drift_pu: 0.0 }
    }
}

/// The scalar product of two rows' slopes, with a regulator's longest move counting like the whole size.
fn product(a: &Affine, b: &Affine, size_kw: f64) -> f64 {
    let of_taps: f64 = a.per_step.iter().zip(&b.per_step).map(|(a, b)| a * b).sum();
    let of_pccs: f64 = a.slopes.iter().zip(&*b.slopes).map(|(a, b)| dot(*a, *b)).sum();
    of_pccs + of_taps * (TAPS.max_move_steps / size_kw).powi(2)
}

/// One step at an operating point.
pub(crate) struct Surroundings<'a> {
    pub horizon: &'a Horizon,
    pub conditions: &'a Conditions,
    pub state: &'a AcState,
    pub around: &'a Sensitivities<'a>,
    /// A flow that every limit is widened to let pass.
    pub least_bad: Option<&'a AcState>,
    pub are_taps_free: bool,
    /// Slopes from an earlier operating point that will still do.
    pub known: &'a [RowSlopes],
}

impl Surroundings<'_> {
    /// Rows for the `watched` limits, and for those that have come near and that no other stands for.
    pub(crate) fn rows(&self, watched: Vec<Limit>) -> Vec<LimitRow> {
        let Conditions { network, uncertainties, source_errors_pu, guards_deadband, .. } = self.conditions;
        let size_kw = self.horizon.total_size_kw();
        let export = network.forbids_export.then_some(Limit::Export);
        let kept = watched.into_iter().filter(|&limit| limit != Limit::Export);
        let mut rows: Vec<_> = kept.chain(export).filter_map(|limit| self.row(limit)).collect();

        let is_certain = uncertainties.is_empty() && *source_errors_pu == [0.0; 2] && !guards_deadband;
        let watch_pu = if self.are_taps_free { TAPS.watch_pu } else { LINEARISATION.watch_pu };
        let reach_pu = if is_certain { watch_pu } else { LINEARISATION.watch_uncertain_pu };
        let near = Limit::near(network, self.state, reach_pu, size_kw).into_iter().map(|(limit, _)| limit).collect();
        let new_row = |rows: &[LimitRow], limit| rows.iter().all(|row| row.limit != limit).then(|| self.row(limit))?;
        for limit in screening::distinct(near, network, self.state, self.around, size_kw) {
            let Some(new) = new_row(&rows, limit) else { continue };
            if new.excess_pu() > -watch_pu && !rows.iter().any(|row| row.stands_for(&new, size_kw)) {
                rows.push(new);
                for flank in limit.flanks() {
                    rows.extend(new_row(&rows, flank));
                }
            }
        }
        if let Some(margin_price) = self.horizon.margin_price {
            share_margin_price(&mut rows, margin_price);
        }
        rows
    }

    /// Nothing if the plan has no hold on the limit.
    fn row(&self, limit: Limit) -> Option<LimitRow> {
        let known = self.known.iter().find(|known| known.limit == limit).cloned();
        known.or_else(|| self.slopes(limit)).map(|slopes| self.priced(slopes))
    }

    fn slopes(&self, limit: Limit) -> Option<RowSlopes> {
        let (conditions, network, size_kw) = (self.conditions, &self.conditions.network, self.horizon.total_size_kw());
        let (quantity, sign, bound) = limit.definition(network);
        let (slopes, pu_per_unit) = (self.around.slopes(quantity), limit.pu_per_unit(size_kw));
        let steepest =
            network.pccs.iter().map(|pcc| slopes.per_injection(&pcc.connection).norm_sqr()).fold(0.0, f64::max).sqrt();
        let moves_with_source = network.is_inner_area()
            && !limit.is_thermal()
            && slopes.per_source_pu() > LINEARISATION.limit_min_source_slope;
        if steepest * size_kw * pu_per_unit < LINEARISATION.limit_min_effect_pu
            && !moves_with_source
            && !self.are_taps_free
        {
            return None;
        }
        let unit_per_kw = steepest.max(LINEARISATION.limit_priced_effect_pu / pu_per_unit / size_kw);
        let is_on_jump = |jump_pu: &f64| (jump_pu - bound).abs() < LINEARISATION.jump_clearance_pu;
        let clearance = match limit {
            Limit::Export => LINEARISATION.export_clearance_share * size_kw,
            Limit::LowVoltage(_) | Limit::HighVoltage(_) if network.power_flow.jumps_pu().iter().any(is_on_jump) => {
                LINEARISATION.jump_clearance_pu
            }
            _ => 0.0,
        };
        let margin = margin(conditions, &slopes, sign) + clearance;
        let mut excess = Affine::new(conditions, self.are_taps_free, 0.0, &slopes, sign / unit_per_kw);
        excess.lump(&self.horizon.pcc_sizes_kw);
        Some(RowSlopes { limit, shape: Shape::of(&excess, steepest, size_kw), excess, unit_per_kw, margin })
    }

    /// The row at this operating point, with its widening and its penalty.
    fn priced(&self, RowSlopes { limit, mut excess, shape, unit_per_kw, margin }: RowSlopes) -> LimitRow {
        let (network, size_kw) = (&self.conditions.network, self.horizon.total_size_kw());
        let ((quantity, sign, bound), pu_per_unit) = (limit.definition(network), limit.pu_per_unit(size_kw));
        let pu_per_kw = unit_per_kw * pu_per_unit;
        let needed = self.least_bad.map_or(0.0, |state| limit.excess(network, state) + margin);
        let least_leeway =
            (BREACHES.leeway_size_share * size_kw * shape.steepest).min(BREACHES.leeway_range_pu[0] / pu_per_unit);
        let leeway =
            (BREACHES.leeway_breach_share * needed).clamp(least_leeway, BREACHES.leeway_range_pu[1] / pu_per_unit);
        // Past the limit itself the leeway has a price, so that cheap remedies are used to the full.
        let is_unreachable = (needed - margin) * pu_per_unit > BREACHES.least_pu;
        let free_leeway = if needed > 0.0 && !is_unreachable { leeway } else { 0.0 };
        let widening = needed.max(0.0) + free_leeway;
        let value = self.state.value(quantity) - bound + sign * (margin - widening);
        excess.value = value * (sign / unit_per_kw);

        let per_kwh = match limit {
            Limit::LowVoltage(_) | Limit::HighVoltage(_) | Limit::Unbalance { .. } => {
                self.horizon.penalty_per_pu(network) * pu_per_kw
            }
            Limit::Rating { .. } | Limit::Current { .. } | Limit::Export => self.horizon.limit_penalty,
        };
        let (margin_kw, margin_per_kwh) = match is_unreachable {
            true => (leeway / unit_per_kw, (BREACHES.leeway_price_multiple * self.horizon.price_scale()).min(per_kwh)),
            false => ((margin - widening).max(0.0) / unit_per_kw, LINEARISATION.margin_penalty_share * per_kwh),
        };
        // Only a limit that is breached gets the square, since each one slows the search for commitments.
        let is_breached = (excess.value - margin_kw) * pu_per_kw > BREACHES.least_pu;
        let doubling_kw = is_breached.then(|| BREACHES.doubling_pu / pu_per_kw);
        let penalty = Penalty { per_kwh, margin_kw, margin_per_kwh, doubling_kw };
        LimitRow { limit, excess, shape, penalty, unit_per_kw, pu_per_kw, margin, widening, is_unreachable }
    }
}

/// One kW can ease every margin that is in use, so together they may be worth no more than `margin_price`.
fn share_margin_price(rows: &mut [LimitRow], margin_price: f64) {
    let in_use = rows.iter().filter(|row| row.excess_pu() > -BREACHES.least_pu).count().max(1);
    // The clearance of a no-export rule is a margin too, but shedding never helps with that.
    for LimitRow { penalty, .. } in rows.iter_mut().filter(|row| row.limit != Limit::Export) {
        penalty.margin_per_kwh = penalty.margin_per_kwh.min(margin_price / in_use as f64);
    }
}
