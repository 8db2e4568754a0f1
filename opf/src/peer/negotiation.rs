//! One peer's part in a negotiation, from the survey to the last broadcast.

use mmgsim_solver::Rounding;

use super::iteration::MOVES_PER_ITERATION;
use super::local::Local;
use super::messages::{Action, BestCandidate, Broadcast, Reduction, Transport};
use super::reduction::Child;
use super::sketch::Opening;
use super::top::Verdict;
use super::{Memory, PARENT, Peer, check, top};
use crate::Surplus;
use crate::admm::participant::Participant;
use crate::admm::search::CommitmentSearch;
use crate::admm::surrogate::Surrogate;
use crate::admm::{Commitments, Convergence, Ending, Iteration, Residuals};
use crate::settings::PEER;

/// How a negotiation ended, for one area.
pub struct Agreement {
    /// The solution of its microgrid's problem.
    pub values: Vec<f64>,
    /// The plan for its area, and what the next negotiation starts from.
    pub memory: Memory,
    /// For each step, how many times that surplus may pass.
    pub headroom: Vec<f64>,
    /// Only the top of the tree knows the gap, and whether a schedule that was not agreed settled roughly.
    pub ending: Ending,
    /// At the top of a part of the tree: that part's cost with any penalties.
    pub merit: Option<f64>,
    /// Whether it was not agreed, and the feeder could not carry it.
    pub is_unrunnable: bool,
    /// At the top of a part of the tree: the round by which each reduction was answered, and what it showed.
    pub residuals: Vec<(usize, Residuals)>,
    /// The further times that messages could go up the tree and down it: for the baseline and a sketch, in searches, after new
    /// starts and in the AC check.
    pub sweeps: usize,
}

/// A schedule as one area knows it.
#[derive(Clone)]
pub(super) struct Schedule<'a> {
    pub local: Local<'a>,
    /// The children's reductions of it.
    pub children: Vec<Child>,
    pub headroom: Vec<f64>,
}

/// One area in a negotiation.
pub(super) struct Party<'a, T> {
    pub peer: &'a Peer<'a>,
    pub transport: &'a mut T,
    pub surpluses: Vec<Surplus>,
    /// The broadcast that is in force.
    last: Broadcast,
    /// Whether that began a stage or a trial, so that no iteration has been made in it yet.
    pub is_new_start: bool,
    pub present: Local<'a>,
    /// What the last reduction was of.
    pub reported: Schedule<'a>,
    pub incumbent: Option<Schedule<'a>>,
    /// Its share of a bound, to go with the next reduction.
    pub bound: Option<f64>,
    pub search: CommitmentSearch,
    /// What the search that was called for is against.
    pub surrogate: Option<Surrogate>,
    /// The best candidate of this area and those below it, and the child that reported it, unless it is the area's own.
    pub candidate: BestCandidate,
    pub finder: Option<usize>,
    pub is_own_trial: bool,
    pub sweeps: usize,
}

impl Peer<'_> {
    /// Negotiates with the neighbours until the top of the tree says that it is over.
    pub fn negotiate<T: Transport>(mut self, transport: &mut T) -> Result<Agreement, T::Error> {
        let Opening { survey, start, baseline_sweeps, sketch_sweeps } = self.open(transport)?;
        let present = Local::new(&self, &survey, &start)?;
        let reported = Schedule { local: present.clone(), children: Vec::new(), headroom: Vec::new() };
        let iteration = Iteration { stage: self.first_stage(), ..Iteration::default() };
        let mut party = Party {
            peer: &self,
            transport,
            surpluses: survey.surpluses,
            last: Broadcast { iteration, ..Broadcast::default() },
            is_new_start: true,
            present,
            reported,
            incumbent: None,
            bound: None,
            search: CommitmentSearch::default(),
            surrogate: None,
            candidate: BestCandidate { gain: 0.0, moves: Vec::new() },
            finder: None,
            is_own_trial: false,
            sweeps: baseline_sweeps + sketch_sweeps,
        };
        let verdict = match self.is_top() {
            true => top::lead(&mut party, self.max_reductions - sketch_sweeps)?,
            false => Verdict { ending: party.follow()?, ..Verdict::default() },
        };
        party.finish(verdict)
    }
}

impl<T: Transport> Party<'_, T> {
    /// Does what the broadcasts say, until one says that it is over.
    fn follow(&mut self) -> Result<Ending, T::Error> {
        loop {
            match self.last.action {
                Action::Iterate | Action::Try(_) => drop(self.iterate_and_reduce()?),
                Action::Search { min_gain, .. } => drop(self.search(min_gain)?),
                Action::End { is_agreed: true } => return Ok(Ending { convergence: Convergence::Agreed, gap: None }),
                Action::End { is_agreed: false } => return Ok(Ending::default()),
            }
            self.conclude(None)?;
        }
    }

    /// While a reduction climbs the tree and its broadcast comes down, the areas go on iterating. These are the moves
    /// of that time after which this area reports, after which it hears the broadcast, and after which all have heard.
    fn overlapping_moves(&self) -> [usize; 3] {
        let (pace, level) = (self.peer.pace, self.peer.level);
        if !pace.overlaps || matches!(self.last.action, Action::Search { .. }) {
            return [0; 3];
        }
        // A message round is two moves, and a report or a broadcast goes out just after the first of them.
        let end = pace.height * MOVES_PER_ITERATION;
        [2 * (pace.height - level) + 1, (2 * (pace.height + level) + 1).min(end), end]
    }

    /// Iterates until it is the area's turn to report, and then does so.
    pub(super) fn iterate_and_reduce(&mut self) -> Result<Reduction, T::Error> {
        let pace = self.peer.pace;
        if self.is_new_start || !pace.overlaps {
            let iterations = if self.peer.heard().next().is_some() { pace.iterations() } else { 1 };
            self.present.make_moves(0..iterations * MOVES_PER_ITERATION, &self.last, self.transport)?;
            self.sweeps += usize::from(pace.overlaps);
        }
        self.reported.local = self.present.clone();
        let [report, ..] = self.overlapping_moves();
        self.present.make_moves(0..report, &self.last, self.transport)?;
        self.reduce()
    }

    /// Iterates until all areas have heard the broadcast that answers the last report, and then acts on it. At the top
    /// of the tree, that broadcast has been `decided` here.
    pub(super) fn conclude(&mut self, decided: Option<Broadcast>) -> Result<(), T::Error> {
        let [report, hear, end] = self.overlapping_moves();
        self.present.make_moves(report..hear, &self.last, self.transport)?;
        let next = self.relay(decided)?;
        self.present.make_moves(hear..end, &self.last, self.transport)?;

        let (stage, next_stage) = (self.last.iteration.stage, next.iteration.stage);
        self.is_new_start = next.action != Action::Iterate || next_stage != stage;
        match next.action {
            Action::Iterate if stage.commits_at(next_stage) && !next.is_integral => self.present.hold_for_commitment(),
            Action::Iterate | Action::End { .. } => {}
            Action::Search { .. } => self.go_back(),
            Action::Try(commitments) => self.begin_trial(commitments, next.is_candidate_below)?,
        }
        self.last = next;
        Ok(())
    }

    fn go_back(&mut self) {
        self.present = self.incumbent.as_ref().unwrap_or(&self.reported).local.clone();
    }

    fn begin_trial(&mut self, commitments: Commitments, is_candidate_below: bool) -> Result<(), T::Error> {
        self.go_back();
        let has_candidate = commitments == Commitments::Candidate && is_candidate_below;
        self.is_own_trial = has_candidate && self.finder.is_none();
        let choices = match commitments {
            Commitments::Candidate if self.is_own_trial => self.search.take_up(),
            Commitments::LastPlan => self.peer.own.last_choices(),
            _ => None,
        };
        if let Some(choices) = choices {
            self.present.participant = Participant::committed(choices);
        }
        if commitments == Commitments::LeastBad {
            self.present.widen()?;
        }
        self.present.loosen();
        if has_candidate {
            self.expect_candidate();
        }
        Ok(())
    }

    /// Makes way for a candidate of this area or one below: its change flows through each boundary up to the top.
    fn expect_candidate(&mut self) {
        let (local, moves) = (&mut self.present, &self.candidate.moves);
        if let Some(child) = self.finder {
            local.expect(child, moves);
        }
        match self.peer.is_top() {
            true => local.held_import_kw = moves.iter().map(|own| own.import_kw).collect(),
            false => local.expect(PARENT, moves),
        }
    }

    /// A schedule that was not agreed is checked by AC flow.
    fn finish(self, Verdict { ending, merit, residuals }: Verdict) -> Result<Agreement, T::Error> {
        let Self { peer, transport, incumbent, reported, mut sweeps, .. } = self;
        let Schedule { mut local, headroom, .. } = incumbent.unwrap_or(reported);
        if local.fractional_count() > 0 {
            local.solve(Some(Rounding::INTEGRAL))?;
        }
        let (mut memory, mut is_unrunnable) = (local.memory(), false);
        if ending.convergence < Convergence::Agreed && peer.proves {
            let points = local.solved.iter().map(|solved| solved.at.clone()).collect();
            let flows = check::sweep(peer, points, |step, at| local.linearisations[step].cold_flow_at(at), transport)?;
            (is_unrunnable, sweeps) = (flows.is_none(), sweeps + PEER.check_sweeps);
            for (step, (planned, flow)) in memory.steps.iter_mut().zip(flows.iter().flatten()).enumerate() {
                planned.take_shortfalls(&peer.horizon, step, flow);
            }
        }
        Ok(Agreement {
            values: local.values[..peer.own.model.columns.len()].to_vec(),
            memory,
            headroom,
            ending,
            merit,
            is_unrunnable,
            residuals,
            sweeps,
        })
    }
}
