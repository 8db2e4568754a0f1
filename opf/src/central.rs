//! Central OPF: a short sequence of convex models of the feeder, one of which is solved as an MIQP.

use std::sync::Arc;
use std::time::Instant;

use mmgsim_solver::{
    Bounds, Limits, Row, Solution, SolveError, Start, Status, improve, relax, relax_near, solve_within,
};

use crate::constraints::Treatment;
use crate::linearisation::Linearisation;
use crate::planned_taps::round_taps;
use crate::problem::{Joint, Problem};
use crate::repair::repair;
use crate::settings::{BREACHES, CENTRAL, SCALES, TAPS};
use crate::sifting::Sifting;
use crate::{Horizon, PccModel, PlanError, PlannedStep};

/// The central controller's plan.
pub struct CentralPlan {
    /// For each member, the solution of its model.
    pub values: Vec<Vec<f64>>,
    /// The feeder's side of the plan.
    pub steps: Vec<PlannedStep>,
    /// Why the search for commitments ended.
    pub status: Status,
    /// The gap proved for the linearised model. The AC problem is not convex, so it is no global proof.
    pub gap: f64,
    /// The model's cost, penalties included.
    pub cost: f64,
    /// The cost that `gap` is a share of.
    pub gap_base: f64,
    /// Whether the last model agreed with the AC power flow.
    pub agrees_with_ac: bool,
}

/// Minimises the cost of all microgrids and the substation, and the penalties for limits that cannot be kept.
/// `earlier` is the rest of the last plan, to start from.
/// `ties` are rows across the members, whose columns are counted through all their models in order.
pub fn plan_centrally(
    horizon: &Horizon,
    members: &[PccModel],
    ties: &[Row],
    earlier: &[PlannedStep],
    limits: Limits,
) -> Result<CentralPlan, PlanError> {
    let joint = Joint::new(horizon, members, ties);
    Ok(Solved::new(&joint, Linearisation::start(horizon, earlier)?, None, limits)?.plan())
}

/// As [`plan_centrally`]; but limits that cannot be kept are then widened by as little as was found possible, and the
/// plan is made again. So the gap is a share of real cost, with no penalty in it.
pub fn plan_least_bad(
    horizon: &Horizon,
    members: &[PccModel],
    earlier: &[PlannedStep],
    limits: Limits,
) -> Result<CentralPlan, PlanError> {
    let mut joint = Joint::new(horizon, members, &[]);
    joint.give_up_at = Some(limits.last_moment());

    let first = Solved::new(&joint, Linearisation::start(horizon, earlier)?, joint.last_choices(), limits)?;
    let Solved { problem, solution, .. } = &first;
    let least_bad = problem.objective(&solution.point);
    if !least_bad.is_strained(horizon) || Instant::now() >= limits.deadline {
        return Ok(first.plan());
    }
    let widened = match Solved::new(&joint, problem.widened(&solution.point)?, Some(first.commitments()), limits) {
        Err(PlanError::Solve(SolveError::OutOfTime)) => {
            return Ok(CentralPlan { status: Status::OutOfTime, ..first.plan() });
        }
        widened => widened?,
    };
    // Its search can lean on the model's errors, and end on commitments that cannot keep even the widened limits.
    let within = widened.problem.objective(&widened.solution.point);
    if within.is_strained(horizon) && within.penalty > BREACHES.kept_widening_penalty_share * least_bad.penalty {
        return Ok(first.plan());
    }
    Ok(CentralPlan { agrees_with_ac: first.agrees_with_ac && widened.agrees_with_ac, ..widened.plan() })
}

/// The end of one sequence of models.
struct Solved<'a> {
    problem: Problem<'a>,
    solution: Solution,
    gap_base: f64,
    agrees_with_ac: bool,
    /// Whether the AC flow added more than the gap wanted to the cost that the search had found.
    was_misled: bool,
}

impl<'a> Solved<'a> {
    fn new(
        joint: &'a Joint,
        mut linearisations: Vec<Arc<Linearisation<'a>>>,
        incumbent: Option<Bounds>,
        limits: Limits,
    ) -> Result<Self, PlanError> {
        if linearisations.iter().any(|step| step.are_taps_free()) {
            let (problem, start) = converge_relaxation(joint, linearisations, limits.deadline)?;
            linearisations = round_taps(&problem.check_against_ac(&start.point)?.moved, limits)?;
        }
        let (problem, start) = converge_relaxation(joint, linearisations, limits.deadline)?;
        let mut best = Self::search(problem, Start { incumbent, ..start }, limits)?;
        let may_repeat = limits.nodes > 0 && joint.column_count() <= SCALES.large_columns;
        for _ in 0..CENTRAL.max_repeated_searches {
            if !may_repeat || !best.was_misled || Instant::now() >= limits.deadline {
                break;
            }
            match best.search_again(limits) {
                Ok(again) if again.agrees_with_ac && again.solution.point.cost < best.solution.point.cost => {
                    best = again
                }
                Ok(_) | Err(PlanError::Solve(SolveError::OutOfTime)) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(best)
    }

    /// Commitments far from the relaxation can lean on the model's errors there. Around this solution it has none.
    fn search_again(&self, limits: Limits) -> Result<Self, PlanError> {
        let linearisations = self.problem.check_against_ac(&self.solution.point)?.moved;
        let problem = Problem::new(self.problem.joint, &linearisations, |_| Treatment::plain(None));
        let point = relax(&problem.model, &Bounds::default())?;
        let start = Start { bound: point.bound, point, bounds: Bounds::default(), incumbent: Some(self.commitments()) };
        Self::search(problem, start, limits)
    }

    /// Chooses commitments from a relaxed optimum, and polishes the schedule.
    fn search(mut problem: Problem<'a>, start: Start, limits: Limits) -> Result<Self, PlanError> {
        let (gap_base, relaxed) = (problem.cost_scale(&start.point), start.point.clone());
        let mut solution = improve(&problem.model, start, Limits { gap_base: Some(gap_base), ..limits })?;
        let is_ruinous = solution.gap > SCALES.ruinous_share && Instant::now() < limits.deadline;
        if is_ruinous && let Some((point, choices)) = repair(&problem, &relaxed, &solution.point, limits) {
            solution = Solution { gap: (point.cost - solution.bound).max(0.0) / gap_base, point, choices, ..solution };
        }
        // A long plan has no room for it beside the next model.
        drop(relaxed);
        let searched_cost = solution.point.cost;
        let agrees_with_ac = polish(&mut problem, &mut solution, limits.deadline)?;
        let was_misled = solution.point.cost - searched_cost > limits.gap.max(CENTRAL.rough_cost_share) * gap_base;

        // What the AC flow added to the cost after the search counts towards the gap.
        solution.gap = solution.gap.max((solution.point.cost - solution.bound) / gap_base);
        solution.status = match Instant::now() >= limits.deadline {
            true => Status::OutOfTime,
            false => solution.status.judged_again(solution.gap, limits.gap),
        };
        Ok(Self { problem, solution, gap_base, agrees_with_ac, was_misled })
    }

    /// The microgrids' own discrete choices.
    fn commitments(&self) -> Bounds {
        let mut choices = self.solution.choices.clone();
        choices.truncate(self.problem.joint.column_count());
        choices
    }

    fn plan(&self) -> CentralPlan {
        let (joint, Solution { point, status, gap, .. }) = (self.problem.joint, &self.solution);
        CentralPlan {
            values: (0..joint.members.len()).map(|member| joint.own(member, &point.values).to_vec()).collect(),
            steps: self.problem.read(point),
            status: *status,
            gap: *gap,
            cost: point.cost,
            gap_base: self.gap_base,
            agrees_with_ac: self.agrees_with_ac,
        }
    }
}

/// With commitments fractional: solves and linearises again, until the model roughly agrees with the AC flow.
fn converge_relaxation<'a>(
    joint: &'a Joint,
    mut linearisations: Vec<Arc<Linearisation<'a>>>,
    deadline: Instant,
) -> Result<(Problem<'a>, Start), PlanError> {
    // Sifting solves each microgrid alone, which would ignore the ties.
    let sifts = joint.ties.is_empty() && joint.column_count() > SCALES.large_columns;
    let mut sifting = sifts.then(|| Sifting::new(joint, &linearisations)).transpose()?;
    let are_taps_free = linearisations.iter().any(|step| step.are_taps_free());
    let max_relaxations = CENTRAL.max_relaxations + if are_taps_free { TAPS.further_relaxations } else { 0 };
    let (mut relaxations, mut last) = (0, None);
    loop {
        // The first move is the long one, and the quickest to solve, as nearly every commitment is held.
        let treatment = Treatment { is_sketch: sifting.is_some() && relaxations > 0, ..Treatment::plain(None) };
        let problem = Problem::new(joint, &linearisations, |_| treatment);
        let bounds = sifting.as_ref().map_or_else(Bounds::default, |sifting| sifting.bounds(&problem.model));
        let point = relax_near(&problem.model, &bounds, last.as_ref())?;
        relaxations += 1;
        let repriced = sifting.as_mut().map(|sifting| sifting.reprice(&problem.read(&point), &point.values));
        let unseen_gain = repriced.transpose()?.unwrap_or(0.0);
        let check = problem.check_against_ac(&point)?;
        let cost_share = check.cost_share.max(unseen_gain / problem.cost_scale(&point));
        let agrees = cost_share <= CENTRAL.rough_cost_share && check.limit_pu <= CENTRAL.rough_limit_pu;
        if (agrees && check.moved_steps <= TAPS.settled_steps)
            || relaxations == max_relaxations
            || Instant::now() >= deadline
        {
            return Ok((problem, Start { bound: point.bound - unseen_gain, point, bounds, incumbent: None }));
        }
        (linearisations, last) = (check.moved, Some(point));
    }
}

/// With commitments held: goes on until the model agrees finely. Says whether the last agrees well enough to be safe.
fn polish(problem: &mut Problem, solution: &mut Solution, deadline: Instant) -> Result<bool, PlanError> {
    let mut polishes = 0;
    loop {
        let check = problem.check_against_ac(&solution.point)?;
        let agrees = check.cost_share <= CENTRAL.fine_cost_share && check.limit_pu <= CENTRAL.fine_limit_pu;
        let is_safe = check.limit_pu < CENTRAL.safe_limit_pu;
        let is_cut_short = Instant::now() >= deadline && (is_safe || polishes >= CENTRAL.max_late_polishes);
        if agrees || polishes == CENTRAL.max_polishes || is_cut_short {
            return Ok(is_safe);
        }
        polishes += 1;
        let keeping_direction = |step: &Linearisation| Treatment::damped(Some(step.price()), polishes);
        // Its steps can still be read, and a long plan has no room for two models.
        drop(std::mem::take(&mut problem.model));
        let (next, mut choices) =
            (Problem::new(problem.joint, &check.moved, keeping_direction), solution.choices.clone());
        choices.truncate(problem.joint.column_count());
        solution.point = match solve_within(&next.model, &mut choices, Some(&solution.point)) {
            Err(SolveError::OutOfTime) => return Ok(is_safe),
            point => point?,
        };
        (*problem, solution.choices) = (next, choices);
    }
}
