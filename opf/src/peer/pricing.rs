//! Prices that hold across the whole tree, for a bound and for a search.
//!
//! The two sides of a boundary never price it quite alike, and a bound from their own duals would be minus infinity.
//! So only the duals of the limits and of the substation are kept. The worth of each boundary's voltage climbs the tree
//! with the reductions, and that of its power comes down from the top.

use mmgsim_network::Complex64;
use mmgsim_solver::SolveError;

use super::boundary::Boundary;
use super::local::Local;
use super::messages::{NearLimit, Upstream};
use super::near_limits::Vantage;
use super::reduction::{Children, own_summary, really, reports};
use crate::admm::Effort;
use crate::admm::surrogate::{Exchange, Flexibility, Kink, Surrogate, View};
use crate::affine::{Affine, COLUMN_UNITS_PER_PU};
use crate::marginals::Marginals;
use crate::penalty::Penalty;
use crate::settings::SEARCH;
use crate::{Limit, PccModel};

/// An area's solution with the voltage of each child priced as that child says.
fn with_childrens_prices<'a>(local: &Local<'a>, children: &Children, step: usize) -> Marginals<'a> {
    let mut solved = local.solved[step].clone();
    reports(children, step).for_each(|(pcc, report)| solved.voltage_prices[pcc - 1] = report.voltage_price);
    solved
}

/// What each thousandth of a pu more on one phase of its source would cost an area and those below it, per hour.
pub(super) fn source_voltage_price(local: &Local, children: &Children, step: usize, phase: usize) -> f64 {
    let slope = |affine: &Affine| affine.per_source_pu.get(phase).copied().unwrap_or(0.0);
    with_childrens_prices(local, children, step).marginal_cost(slope) / COLUMN_UNITS_PER_PU
}

/// How far an area's import could fall and rise. It tells of its microgrids' sizes, so is zero unless a bound needs it.
pub(super) fn import_changes_kw(local: &Local, children: &Children, step: usize) -> [f64; 2] {
    let (solved, mut changes_kw) = (&local.solved[step], vec![[0.0; 2]; local.peer.horizon.pcc_sizes_kw.len()]);
    if local.peer.horizon.tariff(step).is_inverted() {
        changes_kw[0] = local.peer.own.range_kw(step).map(|kw| kw - solved.at.pcc_kva[0].re);
        reports(children, step).for_each(|(pcc, report)| changes_kw[pcc] = report.changes_kw);
    }
    solved.import_changes_kw(changes_kw.into_iter())
}

/// An area's solution at the tree's prices.
pub(super) struct Priced<'a, 'b> {
    local: &'b Local<'a>,
    children: &'b Children,
    steps: Vec<Marginals<'a>>,
    /// For each phase of its source and each step; empty at the top.
    upstream: Vec<Upstream>,
}

impl<'a, 'b> Priced<'a, 'b> {
    pub(super) fn new(local: &'b Local<'a>, children: &'b Children, upstream: Vec<Upstream>) -> Self {
        let mut steps: Vec<_> =
            (0..local.solved.len()).map(|step| with_childrens_prices(local, children, step)).collect();
        for (phase, of_phase) in upstream.chunks(steps.len()).enumerate() {
            steps.iter_mut().zip(of_phase).for_each(|(solved, above)| solved.intake_prices[phase] = above.price);
        }
        Self { local, children, steps, upstream }
    }

    /// The rest of the tree as seen from one of the area's PCCs.
    pub(super) fn seen_from(&self, pcc: usize) -> impl Iterator<Item = Upstream> {
        self.steps.iter().enumerate().map(move |(step, solved)| {
            let (price, linearisation) = (solved.locational_price(pcc), &solved.linearisation);
            let slopes = linearisation.import_kw().slopes[pcc];
            let above = self.upstream.iter().skip(step).step_by(self.steps.len()).collect();
            let vantage = Vantage { solved, children: self.children, above, pcc };
            let nearest_limits = vantage.nearest_limits();
            let voltage_slopes = if pcc == 0 { Complex64::ZERO } else { vantage.voltage_slopes(pcc) };
            let Some(above) = self.upstream.get(step) else {
                let import_kw = linearisation.import_kva(&really(&solved.at, self.children, step)).re;
                let export = solved.limits().find(|(row, _)| row.limit == Limit::Export);
                let in_kw = export
                    .map(|(row, price)| [solved.predicted(&row.excess) * row.unit_per_kw, price / row.unit_per_kw]);
                let import_price = solved.import_price();
                return Upstream {
                    price,
                    import_kw,
                    import_slopes: slopes,
                    import_price,
                    export_limit: in_kw,
                    voltage_slopes,
                    nearest_limits,
                };
            };
            let of_phases = vantage.above.iter().enumerate();
            let import_slopes = of_phases.map(|(phase, above)| vantage.through(phase, above.import_slopes)).sum();
            Upstream { price, import_slopes, voltage_slopes, nearest_limits, ..*above }
        })
    }

    /// The area's share of a lower bound: that of the Lagrangian, less what its microgrid could gain at its prices.
    /// Nothing where a boundary is silent or out of date, or where the feeder is an island, whose voltage has no price.
    pub(super) fn bound(&self, effort: Effort) -> Result<Option<f64>, SolveError> {
        let (local, peer, horizon) = (self.local, self.local.peer, &self.local.peer.horizon);
        let is_current = |boundary: &Boundary| {
            !boundary.is_silent && (peer.proposes() || boundary.steps.iter().all(|step| step[0].is_fresh()))
        };
        if !local.boundaries.iter().all(is_current) || horizon.steps.iter().any(|step| !step.is_intact()) {
            return Ok(None);
        }
        let planned: Vec<_> = self.steps.iter().map(Marginals::planned).collect();
        let voltage_prices = planned.iter().filter_map(|step| Some(step.voltages.last()?.price));
        let model =
            peer.own.priced(planned.iter().flat_map(|step| step.prices[0]).chain(voltage_prices), horizon.step_hours);
        let regret = model.cost(&local.values) - PccModel::bound(&model, &local.values, effort, peer.limits)?;
        let overstated =
            |step: usize| local.solved[step].overstated_bill(import_changes_kw(local, self.children, step));
        let overstated: f64 = (0..horizon.steps.len()).filter(|_| peer.is_top()).map(overstated).sum();
        Ok(Some(own_summary(local).lagrangian - regret - overstated))
    }

    /// What its microgrid's exchange costs everyone else, whose sizes with its own come to `size_kw`. Of the limits in
    /// other areas it sees the prices, and the nearest in each direction.
    pub(super) fn surrogate(&self, size_kw: f64, flexibility: Flexibility) -> Surrogate {
        let (peer, horizon) = (self.local.peer, &self.local.peer.horizon);
        let mut sizes_kw = vec![0.0; horizon.pcc_sizes_kw.len()];
        for pcc in peer.heard_children().flat_map(|child| peer.pccs_of(child)) {
            sizes_kw[pcc] = horizon.pcc_sizes_kw[pcc];
        }
        let view = |(step, seen): (usize, Upstream)| {
            let solved = &self.steps[step];
            let others_kw = (size_kw - horizon.pcc_sizes_kw[0]).max(0.0);
            let import = Kink {
                present_kw: seen.import_kw,
                slopes: vec![seen.import_slopes],
                price: seen.import_price,
                others_kw,
            };
            let mut limits = Kink::of_limits(solved, &really(&solved.at, self.children, step), 0..1, &sizes_kw);
            if let Some([present_kw, price]) = seen.export_limit.filter(|_| !peer.is_top()) {
                limits.push((
                    Kink { present_kw, price, slopes: vec![-seen.import_slopes], others_kw },
                    Penalty::flat(horizon.limit_penalty),
                ));
            }
            for NearLimit { room_pu, slopes } in seen.nearest_limits.into_iter().flatten() {
                let room_kw = room_pu / slopes.norm();
                if room_kw < SEARCH.reach_sizes * horizon.pcc_sizes_kw[0] {
                    // Its price is in the microgrid's already, and goes on applying to any relief.
                    let kink =
                        Kink { present_kw: -room_kw, price: 0.0, slopes: vec![slopes / slopes.norm()], others_kw };
                    limits.push((kink, Penalty::flat(horizon.limit_penalty)));
                }
            }
            let own =
                Exchange { kva: solved.at.pcc_kva[0], price: seen.price, range_kw: Some(peer.own.range_kw(step)) };
            View { exchanges: vec![own], import, imbalances: Vec::new(), limits }
        };
        let views: Vec<View> = self.seen_from(0).enumerate().map(view).collect();
        Surrogate::new(horizon, &peer.substation_shaping, 0, &views, flexibility)
    }
}
