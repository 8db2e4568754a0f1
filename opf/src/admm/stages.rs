//! When a negotiation moves from fractional commitments, through stages of rounding, to its end.

use mmgsim_solver::Rounding;

/// Rounds kept for the last stage when the budget runs short.
const RESERVED_ROUNDS: usize = 25;
/// Rounds in the last stage before keeping the limits comes first.
const PATIENT_ROUNDS: usize = 25;
/// After the relaxation: the sure choices are rounded; then the rest are made; and where prices tell of scarcity,
/// one more change of stage has participants reconsider.
const ROUNDINGS: [Rounding; 3] = [Rounding { down: 0.1, up: 0.8 }, Rounding::INTEGRAL, Rounding { down: 0.1, up: 0.1 }];
/// The first stage in which every choice is whole.
const INTEGRAL_STAGE: usize = 2;

/// How near a round came to agreement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    /// An estimate of how much the cost could still change, as a share of it.
    pub cost_share: f64,
    /// By how much the proposals pass a limit that the feeder's side would keep.
    pub excess_pu: f64,
    /// The discrete choices still fractional.
    pub fractional_count: usize,
    /// Whether some price is many times the tariff.
    pub is_scarce: bool,
    /// Whether every party has answered since the stage began.
    pub all_heard: bool,
}

/// The stage of commitment.
#[derive(Clone, Default)]
pub(crate) struct Stages {
    /// 0 is the relaxation; the others index `ROUNDINGS` from 1.
    pub stage: usize,
    rounds_in_stage: usize,
    /// The iterations in each round that is judged, beyond the first.
    unjudged: usize,
    has_rounded: bool,
    pub is_agreed: bool,
}

impl Stages {
    pub(crate) fn judged_every(iterations: usize) -> Self {
        Self { unjudged: iterations - 1, ..Self::default() }
    }

    pub(crate) fn rounding(&self) -> Option<Rounding> {
        Self::rounding_of(self.stage)
    }

    pub(crate) fn rounding_of(stage: usize) -> Option<Rounding> {
        stage.checked_sub(1).map(|index| ROUNDINGS[index.min(ROUNDINGS.len() - 1)])
    }

    /// Whether going from one stage to another has the participants make their last choices.
    pub(crate) fn commits(from: usize, to: usize) -> bool {
        from < INTEGRAL_STAGE && to >= INTEGRAL_STAGE
    }

    /// Whether to give up on the last fraction of cost, and press for a schedule that keeps the limits.
    pub(crate) fn is_pressing(&self, rounds_left: usize) -> bool {
        self.stage >= INTEGRAL_STAGE && (self.rounds_in_stage >= PATIENT_ROUNDS || rounds_left < RESERVED_ROUNDS / 2)
    }

    pub(crate) fn advance(&mut self, standing: Standing, rounds_left: usize) {
        self.rounds_in_stage += 1;
        let is_integral = standing.fractional_count == 0 && standing.all_heard;
        let is_cheap = standing.cost_share <= if self.is_pressing(rounds_left) { 3e-3 } else { 2e-4 };
        let is_settled = is_integral && is_cheap && standing.excess_pu <= 3e-5;
        // Right after rounding, prices overshoot, and would lead the next stage astray.
        let has_calmed = self.stage == 0 || self.rounds_in_stage * (1 + self.unjudged) >= 5;
        let is_near = standing.cost_share <= 1e-3 && standing.excess_pu <= 5e-4 && standing.all_heard;
        let max_rounds = if self.stage == 0 { 40 } else { 10 };
        let is_stage_over = (is_near && has_calmed) || self.rounds_in_stage >= max_rounds;
        let wants_review = self.has_rounded && standing.is_scarce && rounds_left > RESERVED_ROUNDS;
        let next = match self.stage {
            _ if is_settled && !wants_review => self.stage,
            ..INTEGRAL_STAGE if rounds_left <= RESERVED_ROUNDS || (is_stage_over && is_integral) => INTEGRAL_STAGE,
            ..INTEGRAL_STAGE if is_stage_over => self.stage + 1,
            INTEGRAL_STAGE if wants_review && (is_settled || self.rounds_in_stage >= 2 * max_rounds) => self.stage + 1,
            stage => stage,
        };
        self.is_agreed = is_settled && (!wants_review || self.stage > INTEGRAL_STAGE);
        if next != self.stage {
            self.has_rounded |= standing.fractional_count > 0;
            (self.stage, self.rounds_in_stage) = (next, 0);
        }
    }
}
