//! Which of the feeder's limits get a row at an operating point.

use mmgsim_network::{Complex64, Sensitivities};

use crate::affine::Affine;
use crate::limit_row::{LimitRow, RowSlopes};
use crate::margin::margins;
use crate::materiality::Movers;
use crate::screening::{Duty, Screen, probe};
use crate::settings::{BREACHES, EXISTING_BREACHES, LINEARISATION, MATERIALITY, TAPS};
use crate::{AcState, Conditions, Horizon, Limit};

/// One step at an operating point.
pub(crate) struct Surroundings<'a> {
    pub horizon: &'a Horizon,
    pub conditions: &'a Conditions,
    pub pcc_kva: &'a [Complex64],
    pub state: &'a AcState,
    pub around: &'a Sensitivities<'a>,
    /// A flow that every limit is widened to let pass.
    pub least_bad: Option<&'a AcState>,
    pub are_taps_free: bool,
    /// Whether each row leaves out the PCCs that have no material effect on it.
    pub leaves_out_immaterial: bool,
    /// Slopes from an earlier operating point that will still do.
    pub known: &'a [RowSlopes],
}

/// The limits that matter at an operating point.
pub(crate) struct Selection {
    pub rows: Vec<LimitRow>,
    /// The limits that are breached, but have no row because no microgrid has a material effect on them.
    pub beyond_reach: Vec<Limit>,
}

impl Surroundings<'_> {
    pub(crate) fn movers(&self) -> Movers<'_> {
        Movers { horizon: self.horizon, conditions: self.conditions, pcc_kva: self.pcc_kva }
    }

    /// Rows for the `watched` limits, and for those that have come near and that no other stands for.
    pub(crate) fn select(&self, watched: Vec<Limit>) -> Selection {
        let Conditions { network, uncertainties, source_errors_pu, guards_deadband, .. } = self.conditions;
        let size_kw = self.horizon.total_size_kw();
        let export = network.forbids_export.then_some(Limit::Export);
        let kept = watched.into_iter().filter(|&limit| limit != Limit::Export && limit.is_live(network));
        let mut rows: Vec<_> = kept.chain(export).filter_map(|limit| self.row(limit)).collect();

        let is_certain = uncertainties.is_empty() && *source_errors_pu == [0.0; 2] && !guards_deadband;
        let watch_pu = if self.are_taps_free { TAPS.watch_pu } else { LINEARISATION.watch_pu };
        let reach_pu = if is_certain { watch_pu } else { self.uncertain_reach_pu() };
        let near = Limit::near(self.conditions, self.state, reach_pu, size_kw);
        let (of_others, near): (Vec<_>, Vec<_>) =
            near.into_iter().partition(|&(limit, _)| self.conditions.is_others_rating(limit));
        let mut beyond_reach: Vec<_> = of_others.into_iter().map(|(limit, _)| limit).collect();
        let mut screen = Screen::default();
        let has_row = |rows: &[LimitRow], limit| rows.iter().any(|row| row.limit == limit);
        for probed in probe(self, near, watch_pu) {
            let limit = probed.limit;
            let is_tolerated = self.conditions.existing(limit, size_kw).is_breach;
            let duty = if is_tolerated { Duty::Tolerated } else { Duty::Kept };
            if screen.covers(&probed, duty) {
                continue;
            }
            if has_row(&rows, limit) {
                screen.cover(probed, duty);
            } else if let Some(new) = self.row(limit) {
                screen.cover(probed, duty);
                if new.excess_pu() > -watch_pu && !rows.iter().any(|row| row.stands_for(&new, size_kw)) {
                    rows.push(new);
                    let flanks: Vec<_> = limit.flanks().into_iter().filter(|&flank| !has_row(&rows, flank)).collect();
                    rows.extend(flanks.into_iter().filter_map(|flank| self.row(flank)));
                }
            } else {
                screen.cover(probed, Duty::BeyondReach);
                beyond_reach.push(limit);
            }
        }
        self.spare_load(&mut rows);
        beyond_reach.retain(|limit| limit.excess(network, self.state) * limit.pu_per_unit(size_kw) > BREACHES.least_pu);
        Selection { rows, beyond_reach }
    }

    /// Rows for the `watched` limits alone.
    pub(crate) fn keep(&self, watched: Vec<Limit>, beyond_reach: Vec<Limit>) -> Selection {
        let mut rows: Vec<_> = watched.into_iter().filter_map(|limit| self.row(limit)).collect();
        self.spare_load(&mut rows);
        Selection { rows, beyond_reach }
    }

    /// Lowers the prices for which no load is to be shed.
    fn spare_load(&self, rows: &mut [LimitRow]) {
        if let Some(margin_price) = self.horizon.margin_price {
            share_margin_price(rows, margin_price);
        }
        self.spare_load_for_existing_breaches(rows);
    }

    /// How far away a limit may be and still lie within its margin. Large errors are judged by the weakest PCC's voltage.
    fn uncertain_reach_pu(&self) -> f64 {
        let network = &self.conditions.network;
        let weakest = network.pccs.iter().zip(&network.strength.pu_per_kw).max_by(|a, b| a.1.total_cmp(b.1));
        let Some((pcc, _)) = weakest.filter(|_| !self.conditions.uncertainties.is_empty()) else {
            return LINEARISATION.watch_uncertain_pu;
        };
        let [down_pu, up_pu] = margins(self.conditions, &self.around.slopes(pcc.voltage));
        LINEARISATION.watch_uncertain_pu.max(LINEARISATION.watch_margin_multiple * down_pu.max(up_pu))
    }

    /// Whether the microgrids, by moving the voltage, can change an overload among some limits that have no row.
    pub(crate) fn can_disturb(&self, beyond_reach: &[Limit]) -> bool {
        beyond_reach.iter().filter(|limit| limit.is_thermal()).any(|limit| {
            let (quantity, ..) = limit.definition(&self.conditions.network);
            let loading = Affine::new(self.conditions, false, 0.0, &self.around.slopes(quantity), 1.0);
            self.movers().total_swing(&loading) > MATERIALITY.disturbing_loading
        })
    }

    /// Prices what the baseline already breaches, or uses of a margin, by the kWh at the best-placed microgrid. That is
    /// worth running any unit, but all such rows together are worth no load at any PCC.
    fn spare_load_for_existing_breaches(&self, rows: &mut [LimitRow]) {
        let source_pu_per_kva = self.conditions.source_pu_per_kva(self.horizon.total_size_kw());
        // What a kVA does to a row at each PCC, and last at a microgrid in another area.
        let effects = |row: &LimitRow| -> Vec<f64> {
            row.excess
                .slopes
                .iter()
                .map(|slope| slope.norm_sqr().sqrt())
                .chain([row.excess.source_slope() * source_pu_per_kva])
                .collect()
        };
        let largest = |effects: &[f64]| effects.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let mut rows_eased = vec![0.0; self.pcc_kva.len() + 1];
        for effects in rows.iter().filter(|row| row.spares_load()).map(effects) {
            let best = largest(&effects);
            rows_eased.iter_mut().zip(effects).for_each(|(eased, effect)| *eased += effect / best);
        }
        let ample = EXISTING_BREACHES.price_multiple * self.horizon.price_scale();
        let per_kwh = self.horizon.sparing_price.map_or(ample, |price| ample.min(price / largest(&rows_eased)));
        for row in rows.iter_mut().filter(|row| row.spares_load()) {
            row.spare_load(per_kwh / largest(&effects(row)));
        }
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
