//! A message as one list of numbers, in the order that `peer.proto` gives for its kind. That order is released, so new
//! content goes only into the named fields.

use mmgsim_network::Complex64;
use mmgsim_opf::Objective;
use mmgsim_opf::admm::{Commitments, Effort, Iteration, Move, RoundSummary, Terms};
use mmgsim_opf::peer::messages::{
    Action, BestCandidate, BoundaryOffer, BoundaryProposal, Broadcast, ExpectedFlow, ExpectedFlows, ExpectedVoltage,
    ExpectedVoltages, Message, MessageKind, Reduction, StepReport, SweptFlows, SweptVoltages, TreePrices, Upstream,
};

use super::LinkFormat;
use super::fields::{flexibility_index, read_flexibility, read_rho, read_stage};
use crate::Invalid;

/// By their numbers.
const EFFORTS: [Option<Effort>; 3] = [None, Some(Effort::Relax), Some(Effort::Search)];

pub(super) fn write(format: LinkFormat, message: &Message) -> Vec<f64> {
    let mut numbers = Vec::new();
    // A message with nothing to tell is padded to its usual length.
    let mut least_length = 0;
    match message {
        Message::ExpectedFlows(ExpectedFlows { steps, size_kw, .. }) => {
            for &ExpectedFlow { kva, error_down_kva: down, error_up_kva: up, surplus_kw } in steps {
                numbers.extend([kva.re, kva.im, down.re, down.im, up.re, up.im, surplus_kw]);
            }
            numbers.extend(size_kw.filter(|_| format.proves));
        }
        Message::ExpectedVoltages(ExpectedVoltages { steps, angles_rad, swing_pu, .. }) => {
            for &ExpectedVoltage { v_pu, error_down_pu, error_up_pu, surplus_pu } in steps {
                numbers.extend([v_pu, error_down_pu, error_up_pu, surplus_pu]);
            }
            numbers.extend(angles_rad);
            numbers.extend(swing_pu.filter(|_| format.knows_baseline));
        }
        Message::BoundaryOffer(offer) => {
            numbers.extend(offer.steps.as_flattened().iter().flat_map(|&terms| <[f64; 3]>::from(terms)));
        }
        Message::BoundaryProposal(proposal) => numbers.extend(proposal.steps.as_flattened()),
        Message::Reduction(reduction) => write_reduction(format, reduction, &mut numbers),
        Message::Broadcast(broadcast) => write_broadcast(format, broadcast, &mut numbers),
        Message::TreePrices(TreePrices { steps }) => {
            for &Upstream { price, import_kw, import_slopes, import_price, export_limit, .. } in steps {
                numbers.extend([price.re, price.im, import_kw, import_slopes.re, import_slopes.im, import_price]);
                numbers.push(export_limit.is_some().into());
                numbers.extend(export_limit.unwrap_or_default());
            }
        }
        Message::BestCandidate(BestCandidate { gain, moves }) => {
            numbers.push(*gain);
            numbers.extend(moves.iter().flat_map(|own| [own.change_kva.re, own.change_kva.im, own.import_kw]));
            least_length = 1 + 3 * format.steps;
        }
        Message::SweptFlows(SweptFlows { sent_kva }) => {
            numbers.push((!sent_kva.is_empty()).into());
            numbers.extend(sent_kva.iter().flat_map(|kva| [kva.re, kva.im]));
            least_length = 1 + 2 * format.entry_count();
        }
        Message::SweptVoltages(SweptVoltages { v_pu, angles_rad }) => {
            numbers.push((!v_pu.is_empty()).into());
            numbers.extend(v_pu.iter().chain(angles_rad));
            least_length = 1 + format.entry_count() + format.angle_count();
        }
    }
    numbers.resize(numbers.len().max(least_length), 0.0);
    numbers
}

fn write_reduction(format: LinkFormat, Reduction { summary, steps, restraints }: &Reduction, numbers: &mut Vec<f64>) {
    numbers.extend([summary.cost, summary.residual_value, summary.dual_squares]);
    numbers.extend([summary.power_count as f64, summary.fractional_count as f64]);
    numbers.extend([summary.primal_kw, summary.excess_pu, summary.is_scarce.into()]);
    for &StepReport { sent_kva, band_pu: [min_pu, max_pu], headroom, .. } in steps {
        numbers.extend([sent_kva.re, sent_kva.im, min_pu, max_pu, headroom]);
    }
    if format.proves {
        numbers.extend([summary.objective.cost, summary.objective.penalty, summary.lagrangian]);
        numbers.extend([summary.bound.is_some().into(), summary.bound.unwrap_or(0.0)]);
        numbers.extend([summary.assumes_voltage, summary.is_apart].map(f64::from));
        numbers.extend(steps.iter().flat_map(|step| [step.voltage_price, step.changes_kw[0], step.changes_kw[1]]));
    }
    numbers.extend(restraints.iter().filter(|_| format.knows_baseline).copied().map(f64::from));
}

fn write_broadcast(format: LinkFormat, broadcast: &Broadcast, numbers: &mut Vec<f64>) {
    let Broadcast { action, iteration: Iteration { stage, forces_feasibility, wants_bound }, .. } = *broadcast;
    let (is_agreed, is_over) = (action == Action::End { is_agreed: true }, matches!(action, Action::End { .. }));
    numbers.push(stage as usize as f64);
    numbers.extend([forces_feasibility, is_agreed, is_over].map(f64::from));
    numbers.extend(&broadcast.headroom);
    if format.proves {
        let effort = EFFORTS.iter().position(|&effort| effort == wants_bound).expect("every effort has a number");
        numbers.extend([broadcast.keeps.into(), effort as f64, broadcast.is_candidate_below.into()]);
        numbers.extend(match action {
            Action::Iterate | Action::End { .. } => [0.0; 3],
            Action::Search { flexibility, min_gain } => [1.0, flexibility_index(flexibility).into(), min_gain],
            Action::Try(Commitments::Kept | Commitments::Candidate) => [2.0, 0.0, 0.0],
            Action::Try(Commitments::LastPlan) => [3.0, 0.0, 0.0],
            Action::Try(Commitments::LeastBad) => [4.0, 0.0, 0.0],
        });
        numbers.extend([broadcast.size_kw, broadcast.is_integral.into()]);
    }
    numbers.extend(&broadcast.angles_rad);
    numbers.extend(broadcast.restraints.iter().filter(|_| format.knows_baseline).copied().map(f64::from));
}

/// Takes a message's numbers from the front. Past their end it gives zeros, and counts how many were wanted.
struct Cursor<'a> {
    numbers: &'a [f64],
    taken: usize,
}

impl Cursor<'_> {
    fn number(&mut self) -> f64 {
        self.taken += 1;
        self.numbers.get(self.taken - 1).copied().unwrap_or(0.0)
    }

    fn flag(&mut self) -> bool {
        self.number() > 0.0
    }

    fn array<const N: usize>(&mut self) -> [f64; N] {
        std::array::from_fn(|_| self.number())
    }

    fn complex(&mut self) -> Complex64 {
        Complex64::new(self.number(), self.number())
    }

    fn list<T>(&mut self, count: usize, mut entry: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..count).map(|_| entry(self)).collect()
    }
}

pub(super) fn read(format: LinkFormat, kind: MessageKind, numbers: &[f64]) -> Result<Message, Invalid> {
    let (from, entries) = (&mut Cursor { numbers, taken: 0 }, format.entry_count());
    let message = match kind {
        MessageKind::ExpectedFlows => Message::from(ExpectedFlows {
            steps: from.list(entries, |from| ExpectedFlow {
                kva: from.complex(),
                error_down_kva: from.complex(),
                error_up_kva: from.complex(),
                surplus_kw: from.number(),
            }),
            size_kw: format.proves.then(|| from.number()),
            errors: Vec::new(),
            wants_second_survey: None,
        }),
        MessageKind::ExpectedVoltages => Message::from(ExpectedVoltages {
            steps: from.list(entries, |from| {
                let [v_pu, error_down_pu, error_up_pu, surplus_pu] = from.array();
                ExpectedVoltage { v_pu, error_down_pu, error_up_pu, surplus_pu }
            }),
            angles_rad: from.list(format.angle_count(), Cursor::number),
            swing_pu: format.knows_baseline.then(|| from.number()),
            errors: Vec::new(),
            sketch_iterations: 0,
        }),
        MessageKind::BoundaryOffer => Message::from(BoundaryOffer {
            steps: from.list(entries, |from| std::array::from_fn(|_| read_rho(Terms::from(from.array())))),
        }),
        MessageKind::BoundaryProposal => Message::from(BoundaryProposal { steps: from.list(entries, Cursor::array) }),
        MessageKind::Reduction => read_reduction(format, from).into(),
        MessageKind::Broadcast => read_broadcast(format, from)?.into(),
        MessageKind::TreePrices => Message::from(TreePrices {
            steps: from.list(entries, |from| Upstream {
                price: from.complex(),
                import_kw: from.number(),
                import_slopes: from.complex(),
                import_price: from.number(),
                export_limit: from.flag().then_some(from.array()),
                voltage_slopes: Complex64::ZERO,
                nearest_limits: [None; 2],
            }),
        }),
        MessageKind::BestCandidate => {
            let gain = from.number();
            let moves = from.list(format.steps, |from| Move { change_kva: from.complex(), import_kw: from.number() });
            Message::from(BestCandidate { gain, moves: if gain > 0.0 { moves } else { Vec::new() } })
        }
        MessageKind::SweptFlows => {
            let (is_solved, sent_kva) = (from.flag(), from.list(entries, Cursor::complex));
            Message::from(SweptFlows { sent_kva: if is_solved { sent_kva } else { Vec::new() } })
        }
        MessageKind::SweptVoltages => {
            let (is_solved, v_pu) = (from.flag(), from.list(entries, Cursor::number));
            let angles_rad = from.list(format.angle_count(), Cursor::number);
            Message::from(if is_solved { SweptVoltages { v_pu, angles_rad } } else { SweptVoltages::default() })
        }
    };
    Invalid::unless_length("the message", numbers.len(), from.taken)?;
    Ok(message)
}

fn read_reduction(format: LinkFormat, from: &mut Cursor) -> Reduction {
    let mut summary = RoundSummary {
        cost: from.number(),
        residual_value: from.number(),
        dual_squares: from.number(),
        power_count: from.number() as u32 as usize,
        fractional_count: from.number() as u32 as usize,
        primal_kw: from.number(),
        excess_pu: from.number(),
        is_scarce: from.flag(),
        ..RoundSummary::default()
    };
    let mut steps = from.list(format.entry_count(), |from| StepReport {
        sent_kva: from.complex(),
        band_pu: from.array(),
        headroom: from.number(),
        ..StepReport::default()
    });
    if format.proves {
        summary.objective = Objective { cost: from.number(), penalty: from.number() };
        summary.lagrangian = from.number();
        summary.bound = from.flag().then_some(from.number());
        (summary.assumes_voltage, summary.is_apart) = (from.flag(), from.flag());
        for step in &mut steps {
            (step.voltage_price, step.changes_kw) = (from.number(), from.array());
        }
    }
    Reduction { summary, steps, restraints: read_restraints(format, from) }
}

fn read_broadcast(format: LinkFormat, from: &mut Cursor) -> Result<Broadcast, Invalid> {
    let mut broadcast = Broadcast::default();
    broadcast.iteration.stage = read_stage(from.number() as u32)?;
    broadcast.iteration.forces_feasibility = from.flag();
    let (is_agreed, is_over) = (from.flag(), from.flag());
    broadcast.headroom = from.list(format.steps, Cursor::number);
    if format.proves {
        broadcast.keeps = from.flag();
        broadcast.iteration.wants_bound = *EFFORTS.get(from.number() as usize).ok_or("no such effort for a bound")?;
        broadcast.is_candidate_below = from.flag();
        let [action, flexibility, min_gain] = from.array();
        broadcast.action = match action as usize {
            0 => Action::Iterate,
            1 => Action::Search { flexibility: read_flexibility(flexibility as u32)?, min_gain },
            2 => Action::Try(Commitments::Candidate),
            3 => Action::Try(Commitments::LastPlan),
            4 => Action::Try(Commitments::LeastBad),
            _ => return Err("no such action".into()),
        };
        (broadcast.size_kw, broadcast.is_integral) = (from.number(), from.flag());
    }
    if is_over {
        broadcast.action = Action::End { is_agreed };
    }
    broadcast.angles_rad = from.list(format.angle_count(), Cursor::number);
    Ok(Broadcast { restraints: read_restraints(format, from), ..broadcast })
}

fn read_restraints(format: LinkFormat, from: &mut Cursor) -> Vec<bool> {
    from.list(if format.knows_baseline { format.steps } else { 0 }, Cursor::flag)
}
