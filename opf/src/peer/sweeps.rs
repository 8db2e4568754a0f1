//! What goes up the tree and down it during a negotiation: reductions and candidates, broadcasts and prices.

use mmgsim_network::Complex64;

use super::broadcast::Broadcast;
use super::negotiation::{Finding, Party, Schedule};
use super::pricing::{Priced, Upstream};
use super::reduction::Reduction;
use super::{MessageKind, PARENT, Transport};
use crate::PlanError;
use crate::admm::course::{Action, Instruction};
use crate::admm::surrogate::{Move, Surrogate};
use crate::settings::TRIALS;

impl<T: Transport> Party<'_, T> {
    fn steps(&self) -> usize {
        self.peer.horizon.steps.len()
    }

    /// How many numbers end a reduction or a broadcast, to say in which steps reactive power is restrained.
    fn restraint_count(&self) -> usize {
        if self.peer.knows_baseline { self.steps() } else { 0 }
    }

    /// Adds the children's reductions to its own, and sends that up. The top judges it.
    pub(super) fn reduce(&mut self) -> Result<Option<Broadcast>, T::Error> {
        let (peer, steps) = (self.peer, self.steps());
        self.reported.children.clear();
        for child in peer.heard_children() {
            let pccs = peer.pccs_of(child);
            let count = Reduction::count(steps * pccs.len(), peer.proves);
            let mut numbers = self.transport.receive(child, MessageKind::Reduction, count + self.restraint_count())?;
            let restraints = split_off_flags(&mut numbers, count);
            self.reported
                .children
                .push((pccs.start, Reduction { restraints, ..Reduction::read(numbers, steps, pccs.len()) }));
        }
        let Schedule { local, children, .. } = &self.reported;
        let reduction = Reduction::new(local, children, &self.surpluses, self.bound.take());
        let Some(judge) = &mut self.judge else {
            let mut numbers = reduction.numbers(peer.proves);
            numbers.extend(reduction.restraints.iter().take(self.restraint_count()).copied().map(f64::from));
            self.transport.send(PARENT, MessageKind::Reduction, numbers)?;
            return Ok(None);
        };
        if judge.course.stages.iterations() >= TRIALS.min_iterations {
            self.present.held_import_kw.clear();
        }
        Ok(Some(judge.judge(&reduction, self.sweeps)))
    }

    /// Searches its own commitments, and reports the best candidate of its part of the tree.
    pub(super) fn search(&mut self, surrogate: &Surrogate, last: &Broadcast) -> Result<Broadcast, T::Error> {
        let (peer, steps) = (self.peer, self.steps());
        let found = self.search.run(peer.own, &self.present.values, &surrogate.model, last.min_gain, peer.limits);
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
            let judged = judge.judge_search(self.finding.is_some(), last);
            return self.relay(Some(judged));
        }
        let mut numbers = Vec::new();
        if let Some(Finding { gain, moves, .. }) = &self.finding {
            numbers.push(*gain);
            numbers.extend(moves.iter().flat_map(|own| [own.change_kva.re, own.change_kva.im, own.import_kw]));
        }
        numbers.resize(1 + 3 * steps, 0.0);
        self.transport.send(PARENT, MessageKind::Candidate, numbers)?;
        self.relay(None)
    }

    /// Passes on the broadcast that was `judged` here, or else the parent's, and then any prices that it calls for.
    pub(super) fn relay(&mut self, judged: Option<Broadcast>) -> Result<Broadcast, T::Error> {
        let broadcast = judged.map_or_else(|| self.receive_broadcast(), Ok)?;
        self.pass_on(&broadcast)?;
        self.reported.headroom.clone_from(&broadcast.headroom);
        let Instruction { keeps, action, wants_bound } = broadcast.instruction;
        if keeps {
            self.best = Some(self.reported.clone());
            self.search.hear_of_best(self.is_own_trial);
        }
        if let Some(effort) = wants_bound {
            self.bound = price(&self.reported, self.transport)?.bound(effort).map_err(PlanError::from)?;
        }
        if let Action::Search { level } = action {
            let priced = price(self.best.as_ref().unwrap_or(&self.reported), self.transport)?;
            self.surrogate = Some(priced.surrogate(broadcast.size_kw, level));
        }
        Ok(broadcast)
    }

    fn receive_broadcast(&mut self) -> Result<Broadcast, T::Error> {
        let count = Broadcast::count(self.steps(), self.peer.proves);
        let with_angles = count + self.peer.angle_count(PARENT);
        let mut numbers =
            self.transport.receive(PARENT, MessageKind::Broadcast, with_angles + self.restraint_count())?;
        let restraints = split_off_flags(&mut numbers, with_angles);
        self.present.angles_rad = numbers.split_off(count);
        self.reported.local.angles_rad.clone_from(&self.present.angles_rad);
        Ok(Broadcast { restraints, ..Broadcast::read(numbers, self.steps()) })
    }

    fn pass_on(&mut self, broadcast: &Broadcast) -> Result<(), T::Error> {
        for child in self.peer.heard_children() {
            let is_finder = self.finding.as_ref().is_some_and(|finding| finding.child == Some(child));
            let own = Broadcast { is_candidate_below: broadcast.is_candidate_below && is_finder, ..broadcast.clone() };
            let angles_rad = self.peer.angles_rad(child, self.present.linearisations.iter().map(|step| &step.state));
            let restraints = own.restraints.iter().copied().map(f64::from).collect();
            self.transport.send(
                child,
                MessageKind::Broadcast,
                [own.numbers(self.peer.proves), angles_rad, restraints].concat(),
            )?;
        }
        Ok(())
    }
}

fn split_off_flags(numbers: &mut Vec<f64>, from: usize) -> Vec<bool> {
    numbers.drain(from..).map(|flag| flag > 0.0).collect()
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
