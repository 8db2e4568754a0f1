//! Mends a central plan whose rounding was ruinous, where the whole is too large to search.
//!
//! Each port that rounding served badly searches its own problem exactly, at the relaxation's prices.

use mmgsim_solver::{Bounds, Limits, Model, Point, dive, relax, solve};
use rayon::prelude::*;

use crate::admm::{Terms, is_ruinous};
use crate::{Horizon, PccModel, PlannedStep};

/// One port's search is small enough for this many nodes.
const NODES: u64 = 50;

/// A joint model, with each port's model and offset in it.
pub(crate) struct Repair<'a> {
    pub horizon: &'a Horizon,
    pub model: &'a Model,
    pub pccs: &'a [PccModel],
    pub offsets: &'a [usize],
}

impl Repair<'_> {
    /// A cheaper answer than `rounded` with its choices, if one is found. `steps` is the plan that `relaxed` makes.
    pub(crate) fn attempt(
        &self,
        relaxed: &[f64],
        steps: &[PlannedStep],
        rounded: &Point,
        limits: Limits,
    ) -> Option<(Point, Bounds)> {
        let step_hours = self.horizon.step_hours;
        let search = |(index, (pcc, &offset)): (usize, (&PccModel, &usize))| {
            // Held loosely, as in a negotiation's first round.
            let rho = 0.3 * self.horizon.price_scale() / self.horizon.pcc_sizes_kw[index];
            let terms = |step: &PlannedStep| {
                [0, 1].map(|part| Terms { target: step.injections[index][part], price: step.prices[index][part], rho })
            };
            let (terms, shared): (Vec<Terms>, _) =
                (steps.iter().flat_map(terms).collect(), pcc.exchange.as_flattened());
            let own = offset..offset + pcc.model.columns.len();
            is_ruinous(&pcc.model, shared, &terms, step_hours, &relaxed[own.clone()], &rounded.values[own])
                .then_some(())?;
            let mut model = pcc.model.clone();
            shared.iter().zip(terms).for_each(|(&column, terms)| terms.add_to(&mut model, column, step_hours));
            Some((offset, solve(&model, Limits { nodes: NODES, gap_base: None, ..limits }).ok()?.point.values))
        };
        let searched: Vec<(usize, Vec<f64>)> =
            self.pccs.par_iter().zip(self.offsets).enumerate().filter_map(search).collect();
        let mut values = (!searched.is_empty()).then(|| rounded.values.clone())?;
        searched.iter().for_each(|(offset, own)| values[*offset..][..own.len()].copy_from_slice(own));
        let mut choices = Bounds::holding_binaries(self.model, &values);
        let point = dive(self.model, relax(self.model, &choices).ok()?, &mut choices, &[]).ok()?;
        (point.cost < rounded.cost).then_some((point, choices))
    }
}
