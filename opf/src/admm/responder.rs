//! A microgrid's side of a negotiation with the coordinator.

use std::collections::VecDeque;

use mmgsim_solver::{Limits, Rounding, SolveError};

use super::participant::{Participant, Subproblem};
use super::search::{CommitmentSearch, Standing};
use super::{Candidate, Commitments, Offer, Proposal, Search, Trial};
use crate::PccModel;

/// Rounds kept beside the best, in case the newest proposals are lost on their way.
const RECENT_ROUNDS: usize = 17;

/// A round that was answered.
#[derive(Clone)]
struct Round {
    number: usize,
    offer: Offer,
    values: Vec<f64>,
    /// As it was afterwards.
    participant: Participant,
}

/// Answers the requests of one negotiation from its own model, which it keeps to itself.
pub struct Responder {
    own: PccModel,
    step_hours: f64,
    participant: Participant,
    trial: Trial,
    /// Newest first.
    recent: VecDeque<Round>,
    /// Its part in the best schedule so far.
    kept: Option<Round>,
    search: CommitmentSearch,
}

impl Responder {
    /// One that has not yet had an offer.
    pub fn new(own: PccModel, step_hours: f64) -> Self {
        Self {
            own,
            step_hours,
            participant: Participant::default(),
            trial: Trial::default(),
            recent: VecDeque::new(),
            kept: None,
            search: CommitmentSearch::default(),
        }
    }

    /// Answers the offer of a round.
    pub fn propose(&mut self, round: usize, offer: Offer, limits: Limits) -> Result<Proposal, SolveError> {
        self.keep(offer.kept_round);
        if std::mem::replace(&mut self.trial, offer.trial) != offer.trial {
            self.begin_trial();
        }
        let values = self.respond(&offer, offer.rounding, limits)?;
        let duals = offer.terms.iter().map(|terms| terms.dual);
        let bound = offer
            .wants_bound
            .map(|effort| PccModel::bound(&self.own.priced(duals, self.step_hours), &values, effort, limits));
        let proposal = Proposal {
            quantities: self.own.shared().into_iter().map(|column| values[column]).collect(),
            cost: self.own.model.cost(&values),
            fractional_count: self.own.model.fractional_count(&values),
            bound: bound.transpose()?,
            range_kw: (0..self.own.exchange.len())
                .filter(|_| offer.wants_range)
                .map(|step| self.own.range_kw(step))
                .collect(),
        };
        // An older round is the best only where messages are lost, and a thousand agents have no room for all its numbers.
        if let Some(older) = self.recent.front_mut() {
            older.participant.forget_warm_start();
        }
        self.recent.push_front(Round { number: round, offer, values, participant: self.participant.clone() });
        self.recent.truncate(RECENT_ROUNDS);
        Ok(proposal)
    }

    /// Looks for commitments that would do better than those of the best schedule.
    pub fn search(&mut self, search: &Search, limits: Limits) -> Result<Option<Candidate>, SolveError> {
        self.keep(search.kept_round);
        let Some((kept, last)) = self.kept.as_ref().zip(self.recent.front()) else { return Ok(None) };
        let standings = [kept, last].map(|round| Standing {
            values: &round.values,
            worths: round.offer.terms.iter().map(|terms| terms.dual * self.step_hours).collect(),
        });
        self.search.run(&self.own, standings, &search.surrogate, search.min_gain, limits)
    }

    /// The solution behind a round's proposal, made integral if it is not; nothing if that round is unknown.
    pub fn solution(mut self, round: usize, limits: Limits) -> Result<Option<Vec<f64>>, SolveError> {
        self.keep(round);
        let Some(kept) = self.kept.take().filter(|kept| kept.number == round) else { return Ok(None) };
        if self.own.model.fractional_count(&kept.values) == 0 {
            return Ok(Some(kept.values));
        }
        self.participant = kept.participant;
        self.respond(&kept.offer, Some(Rounding::INTEGRAL), limits).map(Some)
    }

    fn respond(&mut self, offer: &Offer, rounding: Option<Rounding>, limits: Limits) -> Result<Vec<f64>, SolveError> {
        let subproblem = Subproblem {
            own: &self.own.model,
            shared: &self.own.shared(),
            terms: &offer.terms,
            step_hours: self.step_hours,
        };
        Ok(self.participant.respond(&subproblem, rounding, limits)?.values)
    }

    fn keep(&mut self, round: usize) {
        let is_new = self.kept.as_ref().is_none_or(|kept| kept.number != round);
        if is_new && let Some(best) = self.recent.iter().find(|recent| recent.number == round) {
            self.search.hear_of_best(best.offer.trial.commitments == Commitments::Candidate);
            self.kept = Some(best.clone());
        }
    }

    fn begin_trial(&mut self) {
        let choices = match self.trial.commitments {
            Commitments::Kept | Commitments::LeastBad => None,
            Commitments::Candidate => self.search.take_up(),
            Commitments::LastPlan => self.own.last_choices(),
        };
        let kept = || self.kept.as_ref().map(|kept| kept.participant.clone());
        if let Some(participant) = choices.map(Participant::committed).or_else(kept) {
            self.participant = participant;
        }
        if self.trial.commitments == Commitments::LeastBad {
            self.participant.keep_within_reach();
        }
    }
}
