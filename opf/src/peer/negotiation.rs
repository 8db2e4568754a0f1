//! One peer's part in a negotiation, from the survey to the last broadcast.

use mmgsim_solver::Rounding;

use super::boundary::Boundary;
use super::broadcast::Broadcast;
use super::judge::Judge;
use super::local::Local;
use super::reduction::Reduction;
use super::{Memory, PARENT, Peer, Transport, check};
use crate::Surplus;
use crate::admm::course::Action;
use crate::admm::participant::Participant;
use crate::admm::search::CommitmentSearch;
use crate::admm::stages::Stages;
use crate::admm::surrogate::{Move, Surrogate};
use crate::admm::{Ending, Residuals};
use crate::settings::PEER;

/// How a negotiation ended, for one area.
pub struct Agreement {
    /// The solution of its microgrid's problem.
    pub values: Vec<f64>,
    /// The plan for its area, and what the next negotiation starts from.
    pub memory: Memory,
    /// For each step, how many times that surplus may pass.
    pub headroom: Vec<f64>,
    /// Only the top of the tree knows the gap.
    pub ending: Ending,
    /// Whether it was not agreed, and the feeder could not carry it.
    pub is_unrunnable: bool,
    /// At the top of a part of the tree: the round by which each reduction was answered, and what it showed.
    pub residuals: Vec<(usize, Residuals)>,
    /// The further times that messages could go up the tree and down it: for the baseline, in searches, after new
    /// starts and in the AC check.
    pub sweeps: usize,
}

/// A schedule as one area knows it.
#[derive(Clone)]
pub(super) struct Schedule<'a> {
    pub local: Local<'a>,
    /// The children's reductions of it, each with its first PCC.
    pub children: Vec<(usize, Reduction)>,
    pub headroom: Vec<f64>,
}

/// The best candidate of an area and those below it.
pub(super) struct Finding {
    /// The neighbour that reported it; nothing for the area's own.
    pub child: Option<usize>,
    pub gain: f64,
    pub moves: Vec<Move>,
}

/// One area in a negotiation.
pub(super) struct Party<'a, T> {
    pub peer: &'a Peer<'a>,
    pub transport: &'a mut T,
    pub surpluses: Vec<Surplus>,
    /// At the top.
    pub judge: Option<Judge<'a>>,
    pub present: Local<'a>,
    /// What the last reduction was of.
    pub reported: Schedule<'a>,
    pub best: Option<Schedule<'a>>,
    /// Its share of a bound, to go with the next reduction.
    pub bound: Option<f64>,
    pub search: CommitmentSearch,
    /// What the search that was called for is against.
    pub surrogate: Option<Surrogate>,
    pub finding: Option<Finding>,
    pub is_own_trial: bool,
    pub sweeps: usize,
}

impl Peer<'_> {
    /// Negotiates with the neighbours until the top of the tree says that it is over.
    pub fn negotiate<T: Transport>(mut self, transport: &mut T) -> Result<Agreement, T::Error> {
        let survey = self.survey(transport)?;
        let sweeps = self.find_baselines(&survey, transport)?;
        let present = Local::new(&self, &survey)?;
        let reported = Schedule { local: present.clone(), children: Vec::new(), headroom: Vec::new() };
        let mut party = Party {
            peer: &self,
            transport,
            surpluses: survey.surpluses,
            judge: self.is_top().then(|| Judge::new(&self)),
            present,
            reported,
            surrogate: None,
            best: None,
            bound: None,
            search: CommitmentSearch::default(),
            finding: None,
            is_own_trial: false,
            sweeps,
        };
        let mut last = Broadcast { stage: Judge::first_stage(&self), ..Broadcast::default() };
        let mut is_new_start = true;
        while last.instruction.action != Action::End {
            let next = match party.surrogate.take() {
                Some(surrogate) => party.search(&surrogate, &last)?,
                None if self.pace.overlaps => party.reduce_while_iterating(&last, is_new_start)?,
                None => party.iterate_and_reduce(&last)?,
            };
            is_new_start = next.instruction.action != Action::Iterate || next.stage != last.stage;
            party.follow(last.stage, &next)?;
            last = next;
        }
        party.finish(last.is_agreed)
    }
}

impl<T: Transport> Party<'_, T> {
    /// A few iterations, and then their reduction. Returns what the top makes of it.
    fn iterate_and_reduce(&mut self, last: &Broadcast) -> Result<Broadcast, T::Error> {
        let iterations = if self.peer.heard().next().is_some() { self.peer.pace.iterations() } else { 1 };
        self.present.iterate(iterations, last, self.transport)?;
        self.reported.local = self.present.clone();
        let judged = self.reduce()?;
        self.relay(judged)
    }

    /// Iterates for just as long as the reduction of the present schedule and its broadcast are on their way. After a
    /// new start, there is nothing to report until as many iterations have been made.
    fn reduce_while_iterating(&mut self, last: &Broadcast, is_new_start: bool) -> Result<Broadcast, T::Error> {
        let (height, level) = (self.peer.pace.height, self.peer.level);
        if is_new_start {
            self.present.iterate(height, last, self.transport)?;
            self.sweeps += 1;
        }
        self.reported.local = self.present.clone();
        let (mut judged, mut next) = (None, None);
        for round in 0..2 * height {
            self.present.speak(round, self.transport)?;
            if round + level == height {
                judged = self.reduce()?;
            }
            if round == height + level {
                next = Some(self.relay(judged.take())?);
            }
            self.present.listen(round, last, self.transport)?;
        }
        // The lowest areas hear it at the very end.
        next.map_or_else(|| self.relay(None), Ok)
    }

    /// Does what a broadcast says, after a round at `stage`.
    fn follow(&mut self, stage: usize, broadcast: &Broadcast) -> Result<(), T::Error> {
        let action = broadcast.instruction.action;
        if !matches!(action, Action::Iterate | Action::End) {
            self.present = self.best.as_ref().unwrap_or(&self.reported).local.clone();
        }
        let local = &mut self.present;
        match action {
            Action::Iterate if Stages::commits(stage, broadcast.stage) && !broadcast.is_integral => {
                let plan = local.plan();
                local.boundaries.iter_mut().for_each(|boundary| boundary.set_commitment_rho(&plan));
                return Ok(());
            }
            Action::Iterate | Action::Search { .. } | Action::End => return Ok(()),
            Action::TryCandidate => {}
            Action::TryLastPlan => {
                if let Some(choices) = self.peer.own.last_choices() {
                    local.participant = Participant::committed(choices);
                }
            }
            Action::Widen => local.widen()?,
        }
        local.loosen();
        self.is_own_trial = false;
        if let Some(finding) =
            self.finding.take().filter(|_| action == Action::TryCandidate && broadcast.is_candidate_below)
        {
            self.expect(&finding);
        }
        Ok(())
    }

    /// Makes way for a candidate of this area or one below: its change flows through each boundary up to the top.
    fn expect(&mut self, Finding { child, moves, .. }: &Finding) {
        let local = &mut self.present;
        match *child {
            Some(child) => local.expect(child, moves),
            None => {
                self.is_own_trial = true;
                if let Some(choices) = self.search.take_up() {
                    local.participant = Participant::committed(choices);
                }
            }
        }
        match self.peer.is_top() {
            true => local.held_import_kw = moves.iter().map(|own| own.import_kw).collect(),
            false => local.expect(PARENT, moves),
        }
    }

    /// A schedule that was not agreed is checked by AC flow.
    fn finish(self, is_agreed: bool) -> Result<Agreement, T::Error> {
        let Self { peer, transport, judge, best, reported, mut sweeps, .. } = self;
        let Schedule { mut local, headroom, .. } = best.unwrap_or(reported);
        if local.fractional_count() > 0 {
            local.solve(Some(Rounding::INTEGRAL))?;
        }
        let (mut steps, mut is_unrunnable) = (local.plan(), false);
        if !is_agreed && peer.proves {
            let points = local.solved.iter().map(|solved| solved.at.clone()).collect();
            let flows = check::sweep(peer, points, |step, at| local.linearisations[step].cold_flow_at(at), transport)?;
            (is_unrunnable, sweeps) = (flows.is_none(), sweeps + PEER.check_sweeps);
            for (step, (planned, flow)) in steps.iter_mut().zip(flows.iter().flatten()).enumerate() {
                planned.take_shortfalls(&peer.horizon, step, flow);
            }
        }
        let gap = judge.as_ref().and_then(|judge| judge.course.ending().gap);
        Ok(Agreement {
            values: local.values[..peer.own.model.columns.len()].to_vec(),
            memory: Memory { steps, terms: local.boundaries.iter().map(Boundary::terms).collect() },
            headroom,
            ending: Ending { is_agreed, gap },
            is_unrunnable,
            residuals: judge.map(|judge| judge.residuals).unwrap_or_default(),
            sweeps,
        })
    }
}
