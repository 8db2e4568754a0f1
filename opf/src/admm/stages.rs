//! When a negotiation moves from fractional commitments, through stages of rounding, to its end.

use mmgsim_solver::Rounding;

use super::standing::Standing;
use crate::Horizon;
use crate::settings::STAGES;

/// The first stage in which every choice is integral.
const INTEGRAL_STAGE: usize = 2;

/// The stage of commitment.
#[derive(Default)]
pub(crate) struct Stages {
    /// 0 is the relaxation; the others count the roundings from 1.
    pub stage: usize,
    rounds_in_stage: usize,
    iterations_per_round: usize,
    has_rounded: bool,
    pub is_agreed: bool,
}

impl Stages {
    pub(crate) fn new(iterations_per_round: usize) -> Self {
        Self { iterations_per_round, ..Self::default() }
    }

    pub(crate) fn rounding_of(stage: usize) -> Option<Rounding> {
        stage.checked_sub(1).map(|index| STAGES.roundings[index.min(STAGES.roundings.len() - 1)])
    }

    /// Whether going from one stage to another has the participants make their last choices.
    pub(crate) fn commits(from: usize, to: usize) -> bool {
        from < INTEGRAL_STAGE && to >= INTEGRAL_STAGE
    }

    /// Whether to give up on the last fraction of cost, and press for a schedule that keeps the limits.
    pub(crate) fn is_pressing(&self, rounds_left: usize) -> bool {
        self.stage >= INTEGRAL_STAGE
            && (self.rounds_in_stage >= STAGES.pressing_after_rounds || rounds_left < STAGES.pressing_rounds_left)
    }

    /// Judges a round. `all_heard` says whether every party has answered since the stage began.
    pub(crate) fn advance(&mut self, horizon: &Horizon, standing: &Standing, all_heard: bool, rounds_left: usize) {
        self.rounds_in_stage += 1;
        let (cost_share, excess_pu) = (standing.at_stake / horizon.cost_scale(standing.cost), standing.excess_pu);
        let residuals = standing.residuals(self.stage);
        tracing::debug!(?residuals, cost_share, excess_pu, standing.fractional_count, "round");
        let is_integral = standing.is_integral() && all_heard;
        let max_share =
            if self.is_pressing(rounds_left) { STAGES.pressing_cost_share } else { STAGES.agreed_cost_share };
        let is_settled = is_integral && cost_share <= max_share && excess_pu <= STAGES.agreed_excess_pu;

        let is_near = all_heard && cost_share <= STAGES.near_cost_share && excess_pu <= STAGES.near_excess_pu;
        let iterations = self.rounds_in_stage * self.iterations_per_round;
        let has_calmed = self.stage == 0 || iterations >= STAGES.min_iterations_after_rounding;
        let max_rounds = if self.stage == 0 { STAGES.max_rounds_relaxed } else { STAGES.max_rounds_rounded };
        let is_stage_over = (is_near && has_calmed) || self.rounds_in_stage >= max_rounds;

        let is_short = rounds_left <= STAGES.reserved_rounds;
        let wants_review = self.has_rounded && standing.is_scarce && !is_short;
        let is_review_due = is_settled || self.rounds_in_stage >= STAGES.review_after_rounds;
        let next = match self.stage {
            _ if is_settled && !wants_review => self.stage,
            ..INTEGRAL_STAGE if is_short || (is_stage_over && is_integral) => INTEGRAL_STAGE,
            ..INTEGRAL_STAGE if is_stage_over => self.stage + 1,
            INTEGRAL_STAGE if wants_review && is_review_due => self.stage + 1,
            stage => stage,
        };
        self.is_agreed = is_settled && (!wants_review || self.stage > INTEGRAL_STAGE);
        if next != self.stage {
            self.has_rounded |= !standing.is_integral();
            (self.stage, self.rounds_in_stage) = (next, 0);
        }
    }
}
