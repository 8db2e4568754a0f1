//! What a part of the tree reports upwards, so that its top can judge the whole unseen, and what comes back down.
//!
//! Neighbours never agree exactly, and their differences add up along the feeder. So a reduction carries the flows that
//! the microgrids' present plans would really cause, and the boundary voltages at which those keep every limit below.

use mmgsim_network::Complex64;

use super::local::Local;
use crate::admm::stages::Stages;
use crate::admm::standing::Standing;
use crate::affine::{COLUMN_UNITS_PER_PU, to_pu};
use crate::settings::PEER;

/// A band that any voltage is within.
const ANY_VOLTAGE_PU: [f64; 2] = [0.0, 2.0];

pub(super) struct Reduction {
    pub standing: Standing,
    /// For each step: the kW and kvar sent up, the lowest and highest boundary voltage that will do, and the headroom.
    steps: Vec<[f64; 5]>,
}

impl Reduction {
    const SUMS: usize = 8;

    pub(super) fn count(steps: usize) -> usize {
        Self::SUMS + 5 * steps
    }

    pub(super) fn numbers(&self) -> Vec<f64> {
        let Standing { cost, at_stake, dual_squares, powers, fractional_count, primal_kw, excess_pu, .. } =
            self.standing;
        let scarce = f64::from(self.standing.is_scarce);
        let sums = [cost, at_stake, dual_squares, powers, fractional_count, primal_kw, excess_pu, scarce];
        [&sums, self.steps.as_flattened()].concat()
    }

    pub(super) fn read(numbers: &[f64]) -> Self {
        let [cost, at_stake, dual_squares, powers, fractional_count, primal_kw, excess_pu, scarce] =
            std::array::from_fn(|at| numbers[at]);
        let is_scarce = scarce > 0.0;
        let standing =
            Standing { cost, at_stake, dual_squares, powers, fractional_count, primal_kw, excess_pu, is_scarce };
        Self { standing, steps: numbers[Self::SUMS..].as_chunks().0.to_vec() }
    }

    /// This area's reduction, given those of the children at their PCCs.
    pub(super) fn new(local: &Local, children: &[(usize, Self)]) -> Self {
        let (peer, horizon, point) = (local.peer, &local.peer.horizon, &local.point);
        let moves = local.rows.iter().zip(&local.linearisations);
        let mut standing = Standing {
            cost: peer.own.model.cost(&point.values),
            at_stake: moves.map(|(rows, moved)| horizon.urgency(moved.step) * rows.missed_cost(moved, point)).sum(),
            fractional_count: local.proposal.fractional_count as f64,
            is_scarce: horizon.is_scarce(local.plan().iter()),
            ..Standing::default()
        };
        children.iter().for_each(|(_, child)| standing.merge(&child.standing));
        let steps = (0..horizon.steps.len()).map(|step| Self::step(local, children, step, &mut standing)).collect();
        // The answering side holds a boundary's residuals.
        for neighbour in peer.heard().filter(|_| !peer.proposes()) {
            for (step, [p_kw, q_kvar, voltage]) in local.boundaries[neighbour].steps.iter().enumerate() {
                standing.add_power(horizon, step, p_kw);
                standing.add_power(horizon, step, q_kvar);
                standing.add_stake(horizon, step, voltage);
            }
        }
        Self { standing, steps }
    }

    /// One of `steps`. At the top of the tree, what would be a need of voltage is an excess in `standing`.
    fn step(local: &Local, children: &[(usize, Self)], step: usize, standing: &mut Standing) -> [f64; 5] {
        let (horizon, is_top, linearisation) = (&local.peer.horizon, local.peer.is_top(), &local.linearisations[step]);
        let reports = children.iter().map(|(pcc, child)| (*pcc, child.steps[step]));
        let (at, mut real) = (&linearisation.at, linearisation.at.clone());
        reports.clone().for_each(|(pcc, [p_kw, q_kvar, ..])| real.pcc_kva[pcc] = Complex64::new(p_kw, q_kvar));

        // An excess that grows by `slope` with the boundary's voltage narrows the band that will do.
        let ([mut min_pu, mut max_pu], source_pu) = (ANY_VOLTAGE_PU, real.source_pu.filter(|_| !is_top));
        let mut require = |excess_pu: f64, slope: f64| match source_pu {
            Some(v_pu) if slope < -PEER.voltage_min_slope => min_pu = min_pu.max(v_pu - excess_pu / slope),
            Some(v_pu) if slope > PEER.voltage_min_slope => max_pu = max_pu.min(v_pu - excess_pu / slope),
            _ => standing.add_excess(horizon, step, excess_pu),
        };
        let unavoidable_pu = local.rows[step].unavoidable_pu(&local.point);
        for row in &linearisation.limits {
            let excess_pu = row.excess.predict(at, &real) * row.pu_per_kw - unavoidable_pu;
            require(excess_pu, row.excess.per_source_pu * row.pu_per_kw);
        }
        for (pcc, [_, _, child_min_pu, child_max_pu, _]) in reports.clone() {
            let voltage = &linearisation.voltages[pcc - 1];
            let (v_pu, slope) = (to_pu(voltage.predict(at, &real)), voltage.per_source_pu / COLUMN_UNITS_PER_PU);
            require(child_min_pu - v_pu, -slope);
            require(v_pu - child_max_pu, slope);
        }

        let import_kva = linearisation.import_kva(&real);
        if is_top {
            standing.cost += horizon.steps[step].price.bill(import_kva.re) * horizon.step_hours;
        }
        let own_headroom = horizon.steps[step].headroom(&real.pcc_kva, real.source_pu, &local.surpluses[step]);
        let headroom = reports.map(|(_, [.., headroom])| headroom).fold(own_headroom, f64::min);
        [-import_kva.re, -import_kva.im, min_pu, max_pu, headroom]
    }

    /// What follows from `stages` having judged this reduction.
    pub(super) fn broadcast(&self, stages: &Stages, reductions_left: usize) -> Broadcast {
        let headroom = self.steps.iter().map(|[.., headroom]| *headroom).collect();
        let Stages { stage, is_agreed, .. } = *stages;
        Broadcast { stage, is_pressing: stages.is_pressing(reductions_left), is_agreed, is_over: is_agreed, headroom }
    }
}

/// What the top of the tree tells the rest after a reduction.
#[derive(Default)]
pub(super) struct Broadcast {
    pub stage: usize,
    pub is_pressing: bool,
    pub is_agreed: bool,
    pub is_over: bool,
    /// For each step, how many times its surplus of sun and wind the tree can take.
    pub headroom: Vec<f64>,
}

impl Broadcast {
    /// The numbers before the steps' headroom.
    pub(super) const HEAD: usize = 4;

    pub(super) fn numbers(&self) -> Vec<f64> {
        let flags = [self.is_pressing, self.is_agreed, self.is_over].map(f64::from);
        [&[self.stage as f64], &flags[..], &self.headroom].concat()
    }

    pub(super) fn read(numbers: &[f64]) -> Self {
        let [is_pressing, is_agreed, is_over] = [1, 2, 3].map(|at| numbers[at] > 0.0);
        Self { stage: numbers[0] as usize, is_pressing, is_agreed, is_over, headroom: numbers[Self::HEAD..].to_vec() }
    }
}
