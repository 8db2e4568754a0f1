//! When a negotiation moves from fractional commitments, through stages of rounding, to its end.

use mmgsim_solver::Rounding;

use super::standing::Standing;
use crate::Horizon;
use crate::settings::STAGES;

/// The first stage in which every choice is integral.
const INTEGRAL_STAGE: usize = 2;

/// How the rounds that are judged stand to iterations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tempo {
    pub iterations_per_round: usize,
    /// The iterations that are allowed for each round that the settings name.
    pub patience: usize,
}

impl Tempo {
    /// That of a negotiation with a coordinator, which the settings are written for.
    pub(crate) const COORDINATED: Self = Self { iterations_per_round: 1, patience: 1 };

    /// So many rounds of the settings, in those that are judged.
    pub(crate) fn rounds(self, rounds: usize) -> usize {
        (rounds * self.patience).div_ceil(self.iterations_per_round)
    }
}

/// The stage of commitment.
#[derive(Default)]
pub(crate) struct Stages {
    /// 0 is the relaxation; the others count the roundings from 1.
    pub stage: usize,
    rounds_in_stage: usize,
    pub tempo: Tempo,
    has_rounded: bool,
    /// The choices that were fractional when the stage began.
    fractional_before: f64,
    /// The lowest merit that kept the limits in this stage, and the iteration that last lowered it much.
    record: Option<(f64, usize)>,
    has_been_strained: bool,
    pub is_widened: bool,
    pub is_agreed: bool,
}

impl Stages {
    /// With only one of its `rounds`, a negotiation has no time for fractional choices.
    pub(crate) fn new(tempo: Tempo, rounds: usize) -> Self {
        Self { stage: if rounds <= tempo.rounds(1) { INTEGRAL_STAGE } else { 0 }, tempo, ..Self::default() }
    }

    pub(crate) fn rounding_of(stage: usize) -> Option<Rounding> {
        stage.checked_sub(1).map(|index| STAGES.roundings[index.min(STAGES.roundings.len() - 1)])
    }

    /// Whether going from one stage to another has the participants make their last choices.
    pub(crate) fn commits(from: usize, to: usize) -> bool {
        from < INTEGRAL_STAGE && to >= INTEGRAL_STAGE
    }

    /// Starts again with the commitments made, as a trial does.
    pub(crate) fn restart(&mut self) {
        (self.stage, self.rounds_in_stage, self.is_agreed) = (self.stage.max(INTEGRAL_STAGE), 0, false);
        (self.has_rounded, self.record) = (false, None);
    }

    /// The iterations since the stage began, or started again.
    pub(crate) fn iterations(&self) -> usize {
        self.rounds_in_stage * self.tempo.iterations_per_round
    }

    /// Whether those amount to so many `rounds` of the settings.
    pub(crate) fn has_lasted(&self, rounds: usize) -> bool {
        self.rounds_in_stage >= self.tempo.rounds(rounds)
    }

    /// Whether the last round completed another so many `iterations`.
    pub(crate) fn is_every(&self, iterations: usize) -> bool {
        self.rounds_in_stage.is_multiple_of(iterations.div_ceil(self.tempo.iterations_per_round))
    }

    /// Whether no more rounds are left than the last stage needs.
    pub(crate) fn is_short(&self, rounds_left: usize) -> bool {
        rounds_left <= self.tempo.rounds(STAGES.reserved_rounds)
    }

    /// Whether to give up on the last fraction of cost, and press for a schedule that keeps the limits.
    pub(crate) fn is_pressing(&self, rounds_left: usize) -> bool {
        let is_long = match (self.is_widened, self.has_been_strained) {
            (true, _) => self.iterations() >= STAGES.pressing_after_iterations_widened,
            (false, true) => self.iterations() >= STAGES.max_iterations_strained[INTEGRAL_STAGE],
            (false, false) => self.has_lasted(STAGES.pressing_after_rounds),
        };
        self.stage >= INTEGRAL_STAGE && (is_long || rounds_left < self.tempo.rounds(STAGES.pressing_rounds_left))
    }

    /// Judges a round. `all_heard` says whether every party has answered since the stage began.
    pub(crate) fn advance(&mut self, horizon: &Horizon, standing: &Standing, all_heard: bool, rounds_left: usize) {
        self.rounds_in_stage += 1;
        let (cost_share, excess_pu) = (standing.at_stake / horizon.cost_scale(standing.cost), standing.excess_pu);
        let residuals = standing.residuals(self.stage);
        tracing::debug!(
            ?residuals,
            cost_share,
            excess_pu,
            standing.fractional_count,
            standing.objective.penalty,
            standing.lagrangian,
            "round"
        );
        let is_integral = standing.is_integral() && all_heard;
        let is_strained = standing.objective.is_strained(horizon);
        let max_share = match () {
            _ if is_strained => STAGES.strained_cost_share,
            _ if self.is_pressing(rounds_left) => STAGES.pressing_cost_share,
            _ => STAGES.agreed_cost_share,
        };
        let is_feasible = is_integral && excess_pu <= STAGES.agreed_excess_pu;
        let is_stalled = is_feasible
            && self.is_stalled(horizon, standing)
            && self.has_been_strained
            && self.is_pressing(rounds_left);
        let is_settled = is_stalled || (is_feasible && cost_share <= max_share);

        let is_near =
            all_heard && cost_share <= STAGES.near_cost_share.max(max_share) && excess_pu <= STAGES.near_excess_pu;
        let is_undisturbed = self.stage == 0 || standing.fractional_count == self.fractional_before;
        let has_calmed = is_undisturbed || self.iterations() >= STAGES.min_iterations_after_rounding;
        let max_rounds = if self.stage == 0 { STAGES.max_rounds_relaxed } else { STAGES.max_rounds_rounded };
        let max_iterations = STAGES.max_iterations_strained[self.stage.min(INTEGRAL_STAGE)];
        let is_long = self.has_lasted(max_rounds) || (is_strained && self.iterations() >= max_iterations);
        let is_stage_over = (is_near && has_calmed) || is_long;
        self.has_been_strained |= is_strained;

        let is_short = self.is_short(rounds_left);
        let wants_review = self.has_rounded && standing.is_scarce && !self.has_been_strained && !is_short;
        let is_review_due = is_settled || self.has_lasted(STAGES.review_after_rounds);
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
            self.fractional_before = standing.fractional_count;
            (self.stage, self.rounds_in_stage, self.record) = (next, 0, None);
        }
    }

    /// Notes a round that keeps the limits, and says whether such rounds have stopped getting better. Under strain
    /// the residuals can take far longer to show that.
    fn is_stalled(&mut self, horizon: &Horizon, standing: &Standing) -> bool {
        let (merit, noise) = (standing.merit(horizon), STAGES.near_cost_share * standing.objective.scale(horizon));
        let record = self.record.filter(|(record, _)| merit > record - noise).unwrap_or((merit, self.iterations()));
        self.record = Some(record);
        self.iterations() - record.1 >= STAGES.stalled_iterations
    }
}
