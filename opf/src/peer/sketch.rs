//! A few iterations between two surveys.
//!
//! What a forecast error does depends on the flow that it meets, and the first survey can only guess at that. A *sketch*
//! of the plan gives the second one nearly the flows at which central control would find its margins.

use super::iteration::MOVES_PER_ITERATION;
use super::local::Local;
use super::messages::{Broadcast, Transport};
use super::survey::Survey;
use super::{Memory, Peer};
use crate::settings::PEER;

/// What the iterations of a negotiation start from.
pub(super) struct Opening {
    pub survey: Survey,
    /// The sketch, or else the last plan.
    pub start: Memory,
    /// The time that the baseline took, in sweeps up the tree and down it.
    pub baseline_sweeps: usize,
    /// That of the sketch and the second survey.
    pub sketch_sweeps: usize,
}

impl Peer<'_> {
    /// Surveys the tree, and does so again after a sketch if the top says so.
    pub(super) fn open<T: Transport>(&mut self, transport: &mut T) -> Result<Opening, T::Error> {
        let own_errors: Vec<_> = self.horizon.steps.iter().map(|conditions| conditions.uncertainties.clone()).collect();
        let survey = self.survey(self.memory, None, transport)?;
        let baseline_sweeps = self.find_baselines(&survey, transport)?;
        if survey.sketch_iterations == 0 {
            return Ok(Opening { survey, start: self.memory.clone(), baseline_sweeps, sketch_sweeps: 0 });
        }
        let mut sketch = Local::new(self, &survey, self.memory)?;
        sketch.make_moves(0..survey.sketch_iterations * MOVES_PER_ITERATION, &Broadcast::default(), transport)?;
        let (start, sketch_sweeps) = (sketch.memory(), self.pace.reductions_of(survey.sketch_iterations) + 1);

        let mut surveyed = Vec::new();
        for (conditions, own) in self.horizon.steps.iter_mut().zip(own_errors) {
            surveyed.push(std::mem::replace(&mut conditions.uncertainties, own));
            conditions.source_errors_pu = [0.0; 2];
        }
        Ok(Opening { survey: self.survey(&start, Some(surveyed), transport)?, start, baseline_sweeps, sketch_sweeps })
    }

    /// Whether a limit of its area bound in a step that will now be carried out, or no plan has yet covered that step.
    pub(super) fn may_need_margins(&self) -> bool {
        let last_plan = self.memory.steps.get(..self.horizon.firm_steps);
        last_plan.is_none_or(|steps| steps.iter().any(|planned| !planned.limits.is_empty()))
    }

    /// At the top of the tree: how long a sketch is to be. It is 0 if there is no time for one, or no neighbour.
    pub(super) fn sketch_iterations(&self) -> usize {
        let sweeps = self.pace.reductions_of(PEER.sketch_iterations);
        let has_time = (sweeps + 1) as f64 <= PEER.sketch_max_share * self.max_reductions as f64;
        if self.pace.overlaps && has_time { sweeps * self.pace.iterations() } else { 0 }
    }
}
