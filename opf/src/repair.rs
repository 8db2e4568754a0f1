//! Mends a central plan whose rounding was ruinous, where the joint problem is too large to search.
//!
//! Each microgrid that rounding served badly searches its own problem exactly, at the relaxation's prices.

use mmgsim_solver::{Bounds, Limits, Point, solve, solve_within};
use rayon::prelude::*;

use crate::admm::{Subproblem, Terms};
use crate::problem::Problem;
use crate::settings::{ADMM, CENTRAL};

/// A cheaper answer than `rounded`, with its choices, if one is found.
pub(crate) fn repair(problem: &Problem, relaxed: &Point, rounded: &Point, limits: Limits) -> Option<(Point, Bounds)> {
    let (joint, model, steps) = (problem.joint, &problem.model, problem.read(relaxed));
    let (horizon, limits) = (joint.horizon, Limits { nodes: CENTRAL.repair_nodes, gap_base: None, ..limits });
    let search_if_ruined = |member: usize| {
        let mut terms = Vec::new();
        for pcc in horizon.members()[member].clone() {
            let rho = ADMM.rho_cold * horizon.price_scale() / horizon.pcc_sizes_kw[pcc];
            let quantities = steps.iter().flat_map(|step| step.injections[pcc].into_iter().zip(step.prices[pcc]));
            terms.extend(quantities.map(|(consensus, dual)| Terms { consensus, dual, rho }));
        }
        let (own, shared) = (&joint.members[member].model, joint.members[member].exchange.as_flattened());
        let subproblem = Subproblem { own, shared, terms: &terms, step_hours: horizon.step_hours };
        subproblem.is_ruinous(joint.own(member, &relaxed.values), joint.own(member, &rounded.values)).then_some(())?;
        Some((member, solve(&subproblem.augmented(), limits).ok()?.point.values))
    };
    let searched: Vec<_> = (0..joint.members.len()).into_par_iter().filter_map(search_if_ruined).collect();
    let mut values = (!searched.is_empty()).then(|| rounded.values.clone())?;
    searched.iter().for_each(|(member, own)| values[joint.columns[*member].clone()].copy_from_slice(own));
    let mut choices = Bounds::holding_binaries(model, &values);
    let point = solve_within(model, &mut choices, Some(rounded)).ok()?;
    (point.cost < rounded.cost).then_some((point, choices))
}
