//! One peer's part in a negotiation, from the survey to the last broadcast.

use mmgsim_network::Complex64;
use mmgsim_solver::Rounding;

use super::boundary::Boundary;
use super::broadcast::Broadcast;
use super::judge::Judge;
use super::local::Local;
use super::pricing::{Priced, Upstream};
use super::reduction::Reduction;
use super::{Memory, MessageKind, PARENT, Peer, Transport, check};
use crate::admm::course::{Action, Instruction};
use crate::admm::participant::Participant;
use crate::admm::search::CommitmentSearch;
use crate::admm::stages::Stages;
use crate::admm::surrogate::Move;
use crate::admm::{Ending, Residuals};
use crate::settings::{PEER, TRIALS};
use crate::{PlanError, Surplus};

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
    /// What each reduction showed, if this area was the top of its part of the tree.
    pub residuals: Vec<Residuals>,
    /// The further times that messages went up the tree and down it, for searches and for the AC check.
    pub sweeps: usize,
}

/// A schedule as one area knows it.
#[derive(Clone)]
struct Schedule<'a> {
    local: Local<'a>,
    /// The children's reductions of it, each with its first PCC.
    children: Vec<(usize, Reduction)>,
    headroom: Vec<f64>,
}

/// The best candidate of an area and those below it.
struct Finding {
    /// The neighbour that reported it; nothing for the area's own.
    child: Option<usize>,
    gain: f64,
    moves: Vec<Move>,
}

struct Party<'a, T> {
    peer: &'a Peer<'a>,
    transport: &'a mut T,
    surpluses: Vec<Surplus>,
    /// At the top, from the first reduction on.
    judge: Option<Judge<'a>>,
    present: Schedule<'a>,
    best: Option<Schedule<'a>>,
    /// Its share of a bound, to go with the next reduction.
    bound: Option<f64>,
    search: CommitmentSearch,
    finding: Option<Finding>,
    is_own_trial: bool,
    sweeps: usize,
}

impl Peer<'_> {
    /// Negotiates with the neighbours until the top of the tree says that it is over.
    pub fn negotiate<T: Transport>(mut self, transport: &mut T) -> Result<Agreement, T::Error> {
        let survey = self.survey(transport)?;
        let present = Schedule { local: Local::new(&self, &survey)?, children: Vec::new(), headroom: Vec::new() };
        let mut party = Party {
            peer: &self,
            transport,
            surpluses: survey.surpluses,
            judge: None,
            present,
            best: None,
            bound: None,
            search: CommitmentSearch::default(),
            finding: None,
            is_own_trial: false,
            sweeps: 0,
        };
        let mut last = Broadcast { stage: Stages::first(self.max_reductions), ..Broadcast::default() };
        loop {
            let next = match last.instruction.action {
                Action::End => return party.finish(last.is_agreed),
                Action::Search { level } => party.search(level, &last)?,
                Action::Iterate | Action::TryCandidate | Action::TryLastPlan | Action::Widen => party.reduce(&last)?,
            };
            party.pass_on(&next)?;
            party.follow(last.stage, &next)?;
            last = next;
        }
    }
}

impl<T: Transport> Party<'_, T> {
    fn steps(&self) -> usize {
        self.peer.horizon.steps.len()
    }

    /// A few iterations and their reduction. Returns what the top makes of it.
    fn reduce(&mut self, last: &Broadcast) -> Result<Broadcast, T::Error> {
        let (peer, steps) = (self.peer, self.steps());
        let iterations = if peer.heard().next().is_some() { PEER.iterations_per_reduction } else { 1 };
        for _ in 0..iterations {
            self.present.local.iterate(last, self.transport)?;
        }
        self.present.children.clear();
        for child in peer.heard_children() {
            let pccs = peer.pccs_of(child);
            let count = Reduction::count(steps * pccs.len(), peer.proves);
            let numbers = self.transport.receive(child, MessageKind::Reduction, count)?;
            self.present.children.push((pccs.start, Reduction::read(numbers, steps, pccs.len())));
        }
        let reduction = Reduction::new(&self.present.local, &self.present.children, &self.surpluses, self.bound.take());
        let next = if peer.is_top() {
            let judge = self.judge.get_or_insert_with(|| Judge::new(peer, reduction.height));
            if judge.course.stages.rounds() >= TRIALS.min_iterations {
                self.present.local.held_import_kw.clear();
            }
            judge.judge(&reduction)
        } else {
            self.report(MessageKind::Reduction, reduction.numbers(peer.proves))?
        };
        self.present.headroom.clone_from(&next.headroom);
        Ok(next)
    }

    /// Searches its own commitments, and reports the best candidate of its part of the tree.
    fn search(&mut self, level: usize, last: &Broadcast) -> Result<Broadcast, T::Error> {
        let (peer, steps, schedule) = (self.peer, self.steps(), &self.present);
        let surrogate = price(schedule, self.transport)?.surrogate(last.size_kw, level);
        let found = self.search.run(peer.own, &schedule.local.values, &surrogate.model, last.min_gain, peer.limits);
        let found = found.inspect_err(|error| tracing::warn!("the search for other commitments failed: {error}"));
        let own = found.ok().flatten();
        self.finding =
            own.map(|candidate| Finding { child: None, gain: candidate.gain, moves: surrogate.moves(&candidate) });
        for child in peer.heard_children() {
            let numbers = self.transport.receive(child, MessageKind::Candidate, 1 + 3 * steps)?;
            if numbers[0] > self.finding.as_ref().map_or(0.0, |finding| finding.gain) {
                let read = |&[p_kw, q_kvar, import_kw]: &[f64; 3]| Move {
                    change_kva: Complex64::new(p_kw, q_kvar),
                    import_kw,
                };
                let moves = numbers[1..].as_chunks().0.iter().map(read).collect();
                self.finding = Some(Finding { child: Some(child), gain: numbers[0], moves });
            }
        }
        self.sweeps += 1;
        if let Some(judge) = &mut self.judge {
            return Ok(judge.judge_search(self.finding.is_some(), last));
        }
        let mut numbers = Vec::new();
        if let Some(Finding { gain, moves, .. }) = &self.finding {
            numbers.push(*gain);
            numbers.extend(moves.iter().flat_map(|own| [own.change_kva.re, own.change_kva.im, own.import_kw]));
        }
        numbers.resize(1 + 3 * steps, 0.0);
        self.report(MessageKind::Candidate, numbers)
    }

    /// Sends a report up, and waits for the broadcast.
    fn report(&mut self, kind: MessageKind, numbers: Vec<f64>) -> Result<Broadcast, T::Error> {
        self.transport.send(PARENT, kind, numbers)?;
        let count = Broadcast::count(self.steps(), self.peer.proves);
        let mut numbers =
            self.transport.receive(PARENT, MessageKind::Broadcast, count + self.peer.angle_count(PARENT))?;
        self.present.local.angles_rad = numbers.split_off(count);
        Ok(Broadcast::read(numbers, self.steps()))
    }

    fn pass_on(&mut self, broadcast: &Broadcast) -> Result<(), T::Error> {
        for child in self.peer.heard_children() {
            let is_finder = self.finding.as_ref().is_some_and(|finding| finding.child == Some(child));
            let own = Broadcast { is_candidate_below: broadcast.is_candidate_below && is_finder, ..broadcast.clone() };
            let angles_rad =
                self.peer.angles_rad(child, self.present.local.linearisations.iter().map(|step| &step.state));
            self.transport.send(child, MessageKind::Broadcast, [own.numbers(self.peer.proves), angles_rad].concat())?;
        }
        Ok(())
    }

    /// Does what a broadcast says, after a round at `stage`.
    fn follow(&mut self, stage: usize, broadcast: &Broadcast) -> Result<(), T::Error> {
        let Instruction { keeps, action, wants_bound } = broadcast.instruction;
        if keeps {
            self.best = Some(self.present.clone());
            self.search.hear_of_best(self.is_own_trial);
        }
        if let Some(effort) = wants_bound {
            self.bound = price(&self.present, self.transport)?.bound(effort).map_err(PlanError::from)?;
        }
        if let Some(best) = self.best.as_ref().filter(|_| action != Action::Iterate) {
            self.present = best.clone();
        }
        let local = &mut self.present.local;
        match action {
            Action::Iterate if Stages::commits(stage, broadcast.stage) => {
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
        let local = &mut self.present.local;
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
        let Self { peer, transport, judge, present: Schedule { mut local, headroom, .. }, mut sweeps, .. } = self;
        if local.fractional_count() > 0 {
            local.solve(Some(Rounding::INTEGRAL))?;
        }
        let (mut steps, mut is_unrunnable) = (local.plan(), false);
        if !is_agreed && peer.proves {
            let flows = check::sweep(&local, transport)?;
            (is_unrunnable, sweeps) = (flows.is_none(), sweeps + PEER.check_sweeps);
            for ((planned, conditions), flow) in steps.iter_mut().zip(&peer.horizon.steps).zip(flows.iter().flatten()) {
                planned.take_shortfalls(&conditions.network, flow);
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

/// Takes the tree's prices from the parent, and passes them on to the children.
fn price<'a, 'b, T: Transport>(schedule: &'b Schedule<'a>, transport: &mut T) -> Result<Priced<'a, 'b>, T::Error> {
    let (peer, mut upstream) = (schedule.local.peer, Vec::new());
    if !peer.is_top() {
        let count = Upstream::COUNT * peer.horizon.steps.len() * peer.source_phases();
        let numbers = transport.receive(PARENT, MessageKind::Prices, count)?;
        upstream = numbers.as_chunks().0.iter().map(Upstream::read).collect();
    }
    let priced = Priced::new(&schedule.local, &schedule.children, upstream);
    for child in peer.heard_children() {
        let numbers =
            peer.pccs_of(child).flat_map(|pcc| priced.seen_from(pcc)).flat_map(|step| step.numbers()).collect();
        transport.send(child, MessageKind::Prices, numbers)?;
    }
    Ok(priced)
}
