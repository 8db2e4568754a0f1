//! A message in the named fields of a letter's body.

use mmgsim_network::Complex64;
use mmgsim_opf::Objective;
use mmgsim_opf::admm::{Effort, Flexibility, Iteration, Move, RoundSummary, Stage, Terms};
use mmgsim_opf::peer::messages::{
    Action, BestCandidate, BoundaryOffer, BoundaryProposal, Broadcast, ExpectedFlow, ExpectedFlows, ExpectedVoltage,
    ExpectedVoltages, FlowError, Message, NearLimit, Reduction, StepReport, SweptFlows, SweptVoltages, TreePrices,
    Upstream, VoltageError,
};

use super::{LinkFormat, check_sizes};
use crate::negotiation::effort;
use crate::v1::letter::Body;
use crate::{Invalid, v1};

fn column<T>(rows: &[T], field: impl Fn(&T) -> f64) -> Vec<f64> {
    rows.iter().map(field).collect()
}

fn powers<T>(rows: &[T], field: impl Fn(&T) -> Complex64) -> Option<v1::Powers> {
    Some(rows.iter().map(field).map(|kva| [kva.re, kva.im]).collect())
}

pub(super) fn write(message: Message) -> Body {
    match message {
        Message::ExpectedFlows(ExpectedFlows { steps, size_kw, errors, wants_second_survey }) => {
            Body::ExpectedFlows(v1::ExpectedFlows {
                flow: powers(&steps, |step| step.kva),
                error_down: powers(&steps, |step| step.error_down_kva),
                error_up: powers(&steps, |step| step.error_up_kva),
                surplus_kw: column(&steps, |step| step.surplus_kw),
                size_kw,
                errors: errors.into_iter().map(write_flow_error).collect(),
                wants_second_survey,
            })
        }
        Message::ExpectedVoltages(ExpectedVoltages { steps, angles_rad, swing_pu, errors, sketch_iterations }) => {
            Body::ExpectedVoltages(v1::ExpectedVoltages {
                v_pu: column(&steps, |step| step.v_pu),
                error_down_pu: column(&steps, |step| step.error_down_pu),
                error_up_pu: column(&steps, |step| step.error_up_pu),
                surplus_pu: column(&steps, |step| step.surplus_pu),
                angles_rad,
                swing_pu,
                errors: errors.into_iter().map(write_voltage_error).collect(),
                sketch_iterations: sketch_iterations as u32,
            })
        }
        Message::BoundaryOffer(BoundaryOffer { steps }) => {
            let [active, reactive, voltage] =
                [0, 1, 2].map(|part| Some(steps.iter().map(|step| &step[part]).collect()));
            Body::Offer(v1::BoundaryOffer { active, reactive, voltage })
        }
        Message::BoundaryProposal(BoundaryProposal { steps }) => Body::Proposal(v1::BoundaryProposal {
            flow: powers(&steps, |&[p_kw, q_kvar, _]| Complex64::new(p_kw, q_kvar)),
            voltage: column(&steps, |&[.., voltage]| voltage),
        }),
        Message::Reduction(reduction) => Body::Reduction(write_reduction(reduction)),
        Message::Broadcast(broadcast) => Body::Broadcast(write_broadcast(broadcast)),
        Message::TreePrices(TreePrices { steps }) => {
            Body::Prices(v1::TreePrices { steps: steps.into_iter().map(write_prices).collect() })
        }
        Message::BestCandidate(BestCandidate { gain, moves }) => Body::Candidate(v1::BestCandidate {
            gain,
            change: powers(&moves, |step| step.change_kva),
            import_kw: column(&moves, |step| step.import_kw),
        }),
        Message::SweptFlows(SweptFlows { sent_kva }) => {
            Body::SweptFlows(v1::SweptFlows { flow: powers(&sent_kva, |&kva| kva) })
        }
        Message::SweptVoltages(SweptVoltages { v_pu, angles_rad }) => {
            Body::SweptVoltages(v1::SweptVoltages { v_pu, angles_rad })
        }
    }
}

fn write_reduction(Reduction { summary, steps, restraints }: Reduction) -> v1::Reduction {
    v1::Reduction {
        cost: summary.cost,
        objective: summary.objective.cost,
        penalty: summary.objective.penalty,
        lagrangian: summary.lagrangian,
        bound: summary.bound,
        residual_value: summary.residual_value,
        dual_squares: summary.dual_squares,
        power_count: summary.power_count as u32,
        fractional_count: summary.fractional_count as u32,
        primal_kw: summary.primal_kw,
        excess_pu: summary.excess_pu,
        is_scarce: summary.is_scarce,
        assumes_voltage: summary.assumes_voltage,
        is_apart: summary.is_apart,
        flow: powers(&steps, |step| step.sent_kva),
        min_pu: column(&steps, |step| step.band_pu[0]),
        max_pu: column(&steps, |step| step.band_pu[1]),
        headroom: column(&steps, |step| step.headroom),
        voltage_price: column(&steps, |step| step.voltage_price),
        fall_kw: column(&steps, |step| step.changes_kw[0]),
        rise_kw: column(&steps, |step| step.changes_kw[1]),
        restraints,
    }
}

fn write_broadcast(broadcast: Broadcast) -> v1::Broadcast {
    use v1::broadcast::{self as wire, End, Search};
    let Iteration { stage, forces_feasibility, wants_bound } = broadcast.iteration;
    let action = match broadcast.action {
        Action::Iterate => None,
        Action::Search { flexibility, min_gain } => {
            Some(wire::Action::Search(Search { flexibility: flexibility_index(flexibility), min_gain }))
        }
        Action::Try(commitments) => Some(wire::Action::Trial(v1::trial::Commitments::from(commitments).into())),
        Action::End { is_agreed } => Some(wire::Action::End(End { is_agreed })),
    };
    v1::Broadcast {
        keeps: broadcast.keeps,
        is_integral: broadcast.is_integral,
        action,
        stage: stage as u32,
        forces_feasibility,
        wants_bound: wants_bound.is_some(),
        wants_searched_bound: wants_bound == Some(Effort::Search),
        is_candidate_below: broadcast.is_candidate_below,
        size_kw: broadcast.size_kw,
        headroom: broadcast.headroom,
        restraints: broadcast.restraints,
        angles_rad: broadcast.angles_rad,
    }
}

fn write_flow_error(FlowError { step, series, kva }: FlowError) -> v1::FlowError {
    let [first, second] = kva.map(|phases| powers(&phases, |kva| *kva));
    v1::FlowError { step: step as u32, series, first, second }
}

fn write_voltage_error(VoltageError { step, v_pu: [first_pu, second_pu] }: VoltageError) -> v1::VoltageError {
    v1::VoltageError { step: step as u32, first_pu, second_pu }
}

fn write_prices(upstream: Upstream) -> v1::tree_prices::Step {
    let write_limit = |NearLimit { room_pu, slopes }| v1::tree_prices::NearLimit {
        room_pu,
        pu_per_kw: slopes.re,
        pu_per_kvar: slopes.im,
    };
    let [against_less, against_more] = upstream.nearest_limits.map(|limit| limit.map(write_limit));
    v1::tree_prices::Step {
        per_kwh: upstream.price.re,
        per_kvarh: upstream.price.im,
        import_kw: upstream.import_kw,
        import_per_kw: upstream.import_slopes.re,
        import_per_kvar: upstream.import_slopes.im,
        import_price: upstream.import_price,
        export_excess_kw: upstream.export_limit.map(|[excess_kw, _]| excess_kw),
        export_price: upstream.export_limit.map_or(0.0, |[_, price]| price),
        pu_per_kw: upstream.voltage_slopes.re,
        pu_per_kvar: upstream.voltage_slopes.im,
        against_less,
        against_more,
    }
}

/// Turns lists that must each have `count` entries into rows.
fn rows<const N: usize>(columns: [&[f64]; N], count: usize) -> Result<impl Iterator<Item = [f64; N]>, Invalid> {
    columns.iter().try_for_each(|column| Invalid::unless_length("a list of the message", column.len(), count))?;
    Ok((0..count).map(move |row| columns.map(|column| column[row])))
}

fn list(numbers: &[f64], count: usize) -> Result<Vec<f64>, Invalid> {
    Ok(rows([numbers], count)?.flatten().collect())
}

fn read_powers(powers: Option<v1::Powers>, count: usize) -> Result<Vec<Complex64>, Invalid> {
    let v1::Powers { p_kw, q_kvar } = powers.ok_or("the message lacks its powers")?;
    Ok(rows([&p_kw, &q_kvar], count)?.map(|[p_kw, q_kvar]| Complex64::new(p_kw, q_kvar)).collect())
}

fn read_terms(terms: Option<v1::Terms>, count: usize) -> Result<Vec<Terms>, Invalid> {
    let v1::Terms { target, price, stiffness } = terms.ok_or("the offer lacks its terms")?;
    Ok(rows([&target, &price, &stiffness], count)?.map(Terms::from).map(read_rho).collect())
}

fn read_step(format: LinkFormat, step: u32) -> Result<usize, Invalid> {
    Invalid::unless((step as usize) < format.steps, "an error's step is not in the plan").map(|()| step as usize)
}

fn read_flow_error(format: LinkFormat, error: v1::FlowError) -> Result<FlowError, Invalid> {
    let kva = [read_powers(error.first, format.phases)?, read_powers(error.second, format.phases)?];
    Invalid::unless_numbers("an error", kva.iter().flatten().flat_map(|kva| [kva.re, kva.im]))?;
    Ok(FlowError { step: read_step(format, error.step)?, series: error.series, kva })
}

fn read_voltage_error(format: LinkFormat, error: v1::VoltageError) -> Result<VoltageError, Invalid> {
    let v_pu = [error.first_pu, error.second_pu];
    v_pu.iter().try_for_each(|phases| Invalid::unless_series("an error", phases, format.phases))?;
    Ok(VoltageError { step: read_step(format, error.step)?, v_pu })
}

pub(super) fn read(format: LinkFormat, body: Body) -> Result<Message, Invalid> {
    let entries = format.entry_count();
    let message = match body {
        Body::ExpectedFlows(body) => {
            let [flow, down, up] = [body.flow, body.error_down, body.error_up].map(|own| read_powers(own, entries));
            let (flow, down, up, surplus_kw) = (flow?, down?, up?, list(&body.surplus_kw, entries)?);
            let entry = |at: usize| ExpectedFlow {
                kva: flow[at],
                error_down_kva: down[at],
                error_up_kva: up[at],
                surplus_kw: surplus_kw[at],
            };
            let errors = body.errors.into_iter().map(|own| read_flow_error(format, own)).collect::<Result<_, _>>()?;
            Message::from(ExpectedFlows {
                steps: (0..entries).map(entry).collect(),
                size_kw: body.size_kw,
                errors,
                wants_second_survey: body.wants_second_survey,
            })
        }
        Body::ExpectedVoltages(body) => Message::from(ExpectedVoltages {
            steps: rows([&body.v_pu, &body.error_down_pu, &body.error_up_pu, &body.surplus_pu], entries)?
                .map(|[v_pu, error_down_pu, error_up_pu, surplus_pu]| ExpectedVoltage {
                    v_pu,
                    error_down_pu,
                    error_up_pu,
                    surplus_pu,
                })
                .collect(),
            angles_rad: list(&body.angles_rad, format.angle_count())?,
            swing_pu: body.swing_pu,
            errors: body.errors.into_iter().map(|own| read_voltage_error(format, own)).collect::<Result<_, _>>()?,
            sketch_iterations: body.sketch_iterations as usize,
        }),
        Body::Offer(body) => {
            let [active, reactive, voltage] =
                [body.active, body.reactive, body.voltage].map(|own| read_terms(own, entries));
            let parts = [active?, reactive?, voltage?];
            Message::from(BoundaryOffer {
                steps: (0..entries).map(|at| parts.each_ref().map(|part| part[at])).collect(),
            })
        }
        Body::Proposal(body) => {
            let each = read_powers(body.flow, entries)?.into_iter().zip(list(&body.voltage, entries)?);
            Message::from(BoundaryProposal { steps: each.map(|(kva, voltage)| [kva.re, kva.im, voltage]).collect() })
        }
        Body::Reduction(body) => read_reduction(format, body)?.into(),
        Body::Broadcast(body) => read_broadcast(format, body)?.into(),
        Body::Prices(body) => {
            Invalid::unless_length("the prices", body.steps.len(), entries)?;
            Message::from(TreePrices { steps: body.steps.into_iter().map(read_prices).collect::<Result<_, _>>()? })
        }
        Body::Candidate(body) => {
            let count = if body.gain > 0.0 { format.steps } else { 0 };
            let each = read_powers(body.change, count)?.into_iter().zip(list(&body.import_kw, count)?);
            let moves = each.map(|(change_kva, import_kw)| Move { change_kva, import_kw }).collect();
            Message::from(BestCandidate { gain: body.gain, moves })
        }
        Body::SweptFlows(body) => {
            let is_solved = body.flow.as_ref().is_some_and(|flow| !flow.p_kw.is_empty());
            Message::from(SweptFlows { sent_kva: read_powers(body.flow, if is_solved { entries } else { 0 })? })
        }
        Body::SweptVoltages(body) if body.v_pu.is_empty() => SweptVoltages::default().into(),
        Body::SweptVoltages(body) => Message::from(SweptVoltages {
            v_pu: list(&body.v_pu, entries)?,
            angles_rad: list(&body.angles_rad, format.angle_count())?,
        }),
    };
    check_sizes(&super::numbers::write(LinkFormat { proves: true, knows_baseline: true, ..format }, &message))?;
    Ok(message)
}

fn read_reduction(format: LinkFormat, body: v1::Reduction) -> Result<Reduction, Invalid> {
    let summary = RoundSummary {
        cost: body.cost,
        objective: Objective { cost: body.objective, penalty: body.penalty },
        lagrangian: body.lagrangian,
        bound: body.bound,
        residual_value: body.residual_value,
        dual_squares: body.dual_squares,
        power_count: body.power_count as usize,
        fractional_count: body.fractional_count as usize,
        primal_kw: body.primal_kw,
        excess_pu: body.excess_pu,
        is_scarce: body.is_scarce,
        assumes_voltage: body.assumes_voltage,
        is_apart: body.is_apart,
        ..RoundSummary::default()
    };
    let columns = [&body.min_pu[..], &body.max_pu, &body.headroom, &body.voltage_price, &body.fall_kw, &body.rise_kw];
    let report = |(sent_kva, [min_pu, max_pu, headroom, voltage_price, fall_kw, rise_kw]): (Complex64, [f64; 6])| {
        StepReport { sent_kva, band_pu: [min_pu, max_pu], headroom, voltage_price, changes_kw: [fall_kw, rise_kw] }
    };
    let entries = format.entry_count();
    let steps = read_powers(body.flow, entries)?.into_iter().zip(rows(columns, entries)?).map(report).collect();
    Ok(Reduction { summary, steps, restraints: body.restraints })
}

fn read_broadcast(format: LinkFormat, body: v1::Broadcast) -> Result<Broadcast, Invalid> {
    use v1::broadcast::{self as wire, End, Search};
    let action = match body.action {
        None => Action::Iterate,
        Some(wire::Action::Search(Search { flexibility, min_gain })) => {
            Action::Search { flexibility: read_flexibility(flexibility)?, min_gain }
        }
        Some(wire::Action::Trial(commitments)) => {
            Action::Try(v1::trial::Commitments::try_from(commitments).map_err(|_| "no such commitments")?.into())
        }
        Some(wire::Action::End(End { is_agreed })) => Action::End { is_agreed },
    };
    let (stage, wants_bound) = (read_stage(body.stage)?, effort(body.wants_bound, body.wants_searched_bound));
    Ok(Broadcast {
        keeps: body.keeps,
        is_integral: body.is_integral,
        action,
        iteration: Iteration { stage, forces_feasibility: body.forces_feasibility, wants_bound },
        is_candidate_below: body.is_candidate_below,
        size_kw: body.size_kw,
        headroom: list(&body.headroom, format.steps)?,
        restraints: body.restraints,
        angles_rad: list(&body.angles_rad, format.angle_count())?,
    })
}

fn read_prices(step: v1::tree_prices::Step) -> Result<Upstream, Invalid> {
    let limits = [step.against_less, step.against_more];
    let of_limits = limits.iter().flatten().flat_map(|own| [own.room_pu, own.pu_per_kw, own.pu_per_kvar]);
    check_sizes(&Vec::from_iter(of_limits.chain([step.pu_per_kw, step.pu_per_kvar])))?;
    let read_limit = |own: v1::tree_prices::NearLimit| NearLimit {
        room_pu: own.room_pu,
        slopes: Complex64::new(own.pu_per_kw, own.pu_per_kvar),
    };
    Ok(Upstream {
        price: Complex64::new(step.per_kwh, step.per_kvarh),
        import_kw: step.import_kw,
        import_slopes: Complex64::new(step.import_per_kw, step.import_per_kvar),
        import_price: step.import_price,
        export_limit: step.export_excess_kw.map(|excess_kw| [excess_kw, step.export_price]),
        voltage_slopes: Complex64::new(step.pu_per_kw, step.pu_per_kvar),
        nearest_limits: limits.map(|limit| limit.map(read_limit)),
    })
}

pub(super) fn read_stage(number: u32) -> Result<Stage, Invalid> {
    Stage::ALL.get(number as usize).copied().ok_or_else(|| "no such stage".into())
}

pub(super) fn read_flexibility(index: u32) -> Result<Flexibility, Invalid> {
    Flexibility::ALL.get(index as usize).copied().ok_or_else(|| "no such flexibility".into())
}

pub(super) fn flexibility_index(flexibility: Flexibility) -> u32 {
    Flexibility::ALL.iter().position(|&known| known == flexibility).expect("every flexibility is listed") as u32
}

/// A ρ of zero or less would leave an area's problem unbounded.
pub(super) fn read_rho(terms: Terms) -> Terms {
    Terms { rho: terms.rho.max(f64::MIN_POSITIVE), ..terms }
}
