//! One of the feeder's limits as a row of a plan: its slopes, its margin and its penalty.

use crate::Limit;
use crate::affine::{Affine, OperatingPoint, dot};
use crate::baseline::Existing;
use crate::limit_selection::Surroundings;
use crate::margin::{MarginGroup, margins, may_stand_for};
use crate::materiality::Immaterial;
use crate::penalty::Penalty;
use crate::settings::{BREACHES, EXISTING_BREACHES, LINEARISATION, TAPS};

/// A limit as `excess ≤ 0`, in kW at the best-placed PCC. The excess includes the margin for forecast error.
pub(crate) struct LimitRow {
    pub limit: Limit,
    pub excess: Affine,
    shape: Shape,
    pub immaterial: Immaterial,
    pub penalty: Penalty,
    /// The limit's own unit (pu, kW, or share of the rating) for each such kW.
    pub unit_per_kw: f64,
    /// The pu, on the scale of voltages, for each such kW.
    pub pu_per_kw: f64,
    pub margin: f64,
    group: Option<MarginGroup>,
    /// How far it was widened, its margin first, because no schedule keeps it.
    widening: f64,
    /// Whether that took it past the limit itself. Its penalty's margin is then the leeway.
    is_unreachable: bool,
    existing: Existing,
}

/// The costly part of a row, which takes a solve over the whole feeder.
#[derive(Clone)]
pub(crate) struct RowSlopes {
    limit: Limit,
    /// With any value.
    excess: Affine,
    shape: Shape,
    immaterial: Immaterial,
    unit_per_kw: f64,
    margin: f64,
}

impl LimitRow {
    /// Its slopes, if they will still do after a move. A lumped row's are inexact anyway, and there are many such rows.
    pub(crate) fn slopes_after(&self, from: &OperatingPoint, to: &OperatingPoint) -> Option<RowSlopes> {
        self.excess.common_slope?;
        let drift_pu = self.shape.drift_pu + self.excess.push(from, to) * self.pu_per_kw;
        let only_pccs_move = (&from.source_pu, &from.steps, &from.shed_kw) == (&to.source_pu, &to.steps, &to.shed_kw);
        (only_pccs_move && drift_pu <= LINEARISATION.lumping_max_drift_pu)
            .then(|| RowSlopes { shape: Shape { drift_pu, ..self.shape }, ..self.slopes() })
    }

    pub(crate) fn slopes(&self) -> RowSlopes {
        let Self { limit, shape, unit_per_kw, margin, .. } = *self;
        RowSlopes {
            limit,
            excess: self.excess.clone(),
            shape,
            immaterial: self.immaterial.clone(),
            unit_per_kw,
            margin,
        }
    }

    /// How far the limit itself is passed where the row's excess is `excess_kw`, in the limit's own unit.
    pub(crate) fn true_excess(&self, excess_kw: f64) -> f64 {
        excess_kw * self.unit_per_kw + self.widening - self.margin + self.existing.allowance
    }

    /// Whether it is an existing breach, which is only to be left no worse.
    pub(crate) fn is_tolerated(&self) -> bool {
        self.existing.is_breach
    }

    /// How far it may be passed before a model needs a row for it.
    pub(crate) fn unnoticed_pu(&self) -> f64 {
        if self.existing.is_breach { EXISTING_BREACHES.unnoticed_pu } else { 0.0 }
    }

    /// Whether the baseline already breaches it or uses its margin, for which no load is to be shed.
    pub(crate) fn spares_load(&self) -> bool {
        self.existing.is_breach || self.existing.room < self.margin
    }

    /// Lowers the price of that to `max_price`.
    pub(crate) fn spare_load(&mut self, max_price: f64) {
        self.penalty.margin_per_kwh = self.penalty.margin_per_kwh.min(max_price);
        if self.existing.is_breach {
            self.penalty = Penalty { per_kwh: self.penalty.per_kwh.min(max_price), doubling_kw: None, ..self.penalty };
        }
    }

    /// What an excess of `excess_kw` costs in an hour that only steers. A leeway's price stands for money saved.
    pub(crate) fn steering_per_hour(&self, excess_kw: f64) -> f64 {
        let leeway_kw = if self.is_unreachable { excess_kw.min(self.penalty.margin_kw) } else { 0.0 };
        self.penalty.per_hour(excess_kw) - self.penalty.per_hour(leeway_kw)
    }

    /// The group that pays for the use of its margin, if it has one left to use.
    pub(crate) fn paying_group(&self) -> Option<MarginGroup> {
        self.group.filter(|_| !self.is_unreachable && self.penalty.margin_kw > 0.0)
    }

    pub(crate) fn excess_pu(&self) -> f64 {
        self.excess.value * self.pu_per_kw
    }

    /// Whether keeping this limit keeps `other` too: it is no better off, and the same moves mend both.
    pub(crate) fn stands_for(&self, other: &Self, size_kw: f64) -> bool {
        (other.existing.is_breach || !self.existing.is_breach)
            && may_stand_for(self.group, other.group)
            && self.excess_pu().max(0.0) >= other.excess_pu() - other.unnoticed_pu() - LINEARISATION.alike_excess_pu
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

impl Surroundings<'_> {
    /// Nothing if no microgrid has a material effect on the limit, and the plan has no other hold on it.
    pub(crate) fn row(&self, limit: Limit) -> Option<LimitRow> {
        let known = self.known.iter().find(|known| known.limit == limit).cloned();
        known.or_else(|| self.slopes(limit)).map(|slopes| self.priced(slopes))
    }

    fn slopes(&self, limit: Limit) -> Option<RowSlopes> {
        let (conditions, network, size_kw) = (self.conditions, &self.conditions.network, self.horizon.total_size_kw());
        if conditions.is_others_rating(limit) {
            return None;
        }
        let (quantity, sign, bound) = limit.definition(network);
        let (slopes, pu_per_unit) = (self.around.slopes(quantity), limit.pu_per_unit(size_kw));
        let steepest =
            network.pccs.iter().map(|pcc| slopes.per_injection(&pcc.connection).norm_sqr()).fold(0.0, f64::max).sqrt();
        let unit_per_kw = steepest.max(LINEARISATION.limit_priced_effect_pu / pu_per_unit / size_kw);
        let is_on_jump = |jump_pu: &f64| (jump_pu - bound).abs() < LINEARISATION.jump_clearance_pu;
        let clearance = match limit {
            Limit::Export => LINEARISATION.export_clearance_share * size_kw,
            Limit::LowVoltage(_) | Limit::HighVoltage(_) if network.power_flow.jumps_pu().iter().any(is_on_jump) => {
                LINEARISATION.jump_clearance_pu
            }
            _ => 0.0,
        };
        let mut excess = Affine::new(conditions, self.are_taps_free, 0.0, &slopes, sign / unit_per_kw);
        let immaterial = self.movers().immaterial_to(limit, &excess, unit_per_kw * pu_per_unit);
        if immaterial.is_everybody(&excess) && !self.are_taps_free {
            return None;
        }
        if self.leaves_out_immaterial {
            immaterial.leave_out_of(&mut excess);
        }
        // Forecast errors and deadbands move the baseline's breach just as they move the plan's.
        let is_tolerated = conditions.existing(limit, size_kw).is_breach;
        let margin =
            if is_tolerated { 0.0 } else { limit.margin(conditions, margins(conditions, &slopes)) + clearance };
        excess.lump(&self.horizon.pcc_sizes_kw);
        Some(RowSlopes { limit, shape: Shape::of(&excess, steepest, size_kw), excess, immaterial, unit_per_kw, margin })
    }

    /// The row at this operating point, with its widening and its penalty.
    fn priced(&self, RowSlopes { limit, mut excess, shape, immaterial, unit_per_kw, margin }: RowSlopes) -> LimitRow {
        let (network, size_kw) = (&self.conditions.network, self.horizon.total_size_kw());
        let ((quantity, sign, bound), pu_per_unit) = (limit.definition(network), limit.pu_per_unit(size_kw));
        let pu_per_kw = unit_per_kw * pu_per_unit;
        let existing = self.conditions.existing(limit, size_kw);
        let needed = self.least_bad.map_or(0.0, |state| limit.excess(network, state) - existing.allowance + margin);
        let least_leeway =
            (BREACHES.leeway_size_share * size_kw * shape.steepest).min(BREACHES.leeway_range_pu[0] / pu_per_unit);
        let is_counted_voltage = matches!(limit, Limit::LowVoltage(_) | Limit::HighVoltage(_))
            && needed - margin > EXISTING_BREACHES.least_pu;
        let share = if is_counted_voltage { BREACHES.leeway_voltage_share } else { BREACHES.leeway_breach_share };
        let leeway = (share * needed).clamp(least_leeway, BREACHES.leeway_range_pu[1] / pu_per_unit);
        // Past the limit itself the leeway has a price, so that cheap remedies are used to the full.
        let is_unreachable = (needed - margin) * pu_per_unit > BREACHES.least_pu;
        let free_leeway = if needed > 0.0 && !is_unreachable { leeway } else { 0.0 };
        let widening = needed.max(0.0) + free_leeway;
        let value = self.state.value(quantity) - bound + sign * (margin - widening - existing.allowance);
        excess.value = value * (sign / unit_per_kw);

        let per_kwh = match limit {
            Limit::LowVoltage(_) | Limit::HighVoltage(_) | Limit::Unbalance { .. } => {
                self.horizon.penalty_per_pu(network) * pu_per_kw
            }
            Limit::Rating { .. } | Limit::Export => self.horizon.limit_penalty,
        };
        let (margin_kw, margin_per_kwh) = match is_unreachable {
            true => (leeway / unit_per_kw, (BREACHES.leeway_price_multiple * self.horizon.price_scale()).min(per_kwh)),
            false => ((margin - widening).max(0.0) / unit_per_kw, LINEARISATION.margin_penalty_share * per_kwh),
        };
        // Only a limit that is breached gets the square, since each one slows the search for commitments.
        let is_breached = (excess.value - margin_kw) * pu_per_kw > BREACHES.least_pu;
        let doubling_kw = is_breached.then(|| BREACHES.doubling_pu / pu_per_kw);
        let penalty = Penalty { per_kwh, margin_kw, margin_per_kwh, doubling_kw };
        LimitRow {
            limit,
            excess,
            shape,
            immaterial,
            penalty,
            unit_per_kw,
            pu_per_kw,
            margin,
            group: limit.margin_group(self.conditions),
            widening,
            is_unreachable,
            existing,
        }
    }
}
