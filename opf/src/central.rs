//! Central OPF: a short sequence of convex models of the feeder, one of which is solved as an MIQP.

use std::time::Instant;

use mmgsim_solver::{Bounds, Limits, Model, Point, Row, SolveError, Start, Status, dive, improve, relax};
use rayon::prelude::*;

use crate::admm::RUINOUS;
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linear::Linearisation;
use crate::repair::Repair;
use crate::sifting::Sifting;
use crate::{Conditions, Horizon, PccModel, PlanError, PlannedStep};

/// How well the model must match the AC flow before commitments are chosen.
const ROUGH: Agreement = Agreement { cost_share: 2e-4, limit_pu: 1e-3 };
/// How well it must match in the end.
const FINE: Agreement = Agreement { cost_share: 2e-5, limit_pu: 2e-6 };
/// Past this size most commitments are held by [`Sifting`].
const LARGE_COLUMNS: usize = 10_000;
const MAX_RELAXATIONS: usize = 8;
const MAX_POLISHES: usize = 30;
/// After this many linearisations the steps are made shorter and shorter, so that they must end.
const UNDAMPED_POLISHES: usize = 6;

/// The central controller's plan.
pub struct CentralPlan {
    /// For each port, the solution of its model.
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

#[derive(Clone, Copy, Debug)]
struct Agreement {
    cost_share: f64,
    limit_pu: f64,
}

impl Agreement {
    fn is_within(self, tolerance: Self) -> bool {
        self.cost_share <= tolerance.cost_share && self.limit_pu <= tolerance.limit_pu
    }
}

/// Minimises the cost of all ports and the substation. `earlier` is the rest of the last plan, to start from.
pub fn plan_centrally(
    horizon: &Horizon,
    pccs: &[PccModel],
    earlier: &[PlannedStep],
    limits: Limits,
) -> Result<CentralPlan, PlanError> {
    plan_jointly(horizon, pccs, &[], earlier, limits)
}

/// Likewise, with `ties`: rows across the ports, whose columns are counted through all ports in order.
pub fn plan_jointly(
    horizon: &Horizon,
    pccs: &[PccModel],
    ties: &[Row],
    earlier: &[PlannedStep],
    limits: Limits,
) -> Result<CentralPlan, PlanError> {
    let is_late = || Instant::now() >= limits.deadline;
    let mut sequence = Sequence::new(horizon, pccs, earlier)?;
    sequence.devices.rows.extend_from_slice(ties);

    // Sifting solves each port alone, which would ignore the ties.
    let sifts = ties.is_empty() && sequence.devices.columns.len() > LARGE_COLUMNS;
    let mut sifting = sifts.then(|| sequence.first_sifting()).transpose()?;
    let mut relaxations = 0;
    let (problem, start) = loop {
        // The first step is the long one, and the quickest to solve, as nearly every commitment is held.
        let problem = sequence.problem(true, 1.0, sifting.is_some() && relaxations > 0);
        let bounds = sifting.as_ref().map_or_else(Bounds::default, |sifting| sifting.bounds(&sequence.devices));
        let point = relax(&problem.model, &bounds)?;
        relaxations += 1;
        let unseen_gain = match &mut sifting {
            Some(sifting) => sifting.reprice(&sequence.read(&problem, &point), &point.values)?,
            None => 0.0,
        };
        let (moved, mut agreement) = sequence.test(&problem, &point)?;
        agreement.cost_share = agreement.cost_share.max(unseen_gain / sequence.cost_scale(&problem, &point));
        if agreement.is_within(ROUGH) || relaxations == MAX_RELAXATIONS || is_late() {
            break (problem, Start { bound: point.cost - unseen_gain, point, bounds });
        }
        sequence.advance(&problem, &point, moved);
    };

    let gap_base = sequence.cost_scale(&problem, &start.point);
    let relaxed = start.point.clone();
    let mut solution = improve(&problem.model, start, Limits { gap_base: Some(gap_base), ..limits })?;
    if solution.gap > RUINOUS && !is_late() {
        let repair = Repair { horizon, model: &problem.model, pccs, offsets: &sequence.offsets };
        let steps = sequence.read(&problem, &relaxed);
        if let Some((point, choices)) = repair.attempt(&relaxed.values, &steps, &solution.point, limits) {
            (solution.gap, solution.point, solution.choices) =
                ((point.cost - solution.bound).max(0.0) / gap_base, point, choices);
        }
    }
    let (mut problem, mut point) = (problem, solution.point);
    let mut choices = solution.choices.truncated(sequence.devices.columns.len());

    let mut polishes = 0;
    let agrees_with_ac = loop {
        let (moved, agreement) = sequence.test(&problem, &point)?;
        // Even past the time limit, a schedule is worth little until the real feeder can carry it.
        let is_safe = agreement.limit_pu < 5e-5;
        if agreement.is_within(FINE) || polishes == MAX_POLISHES || (is_late() && (is_safe || polishes > 2)) {
            break is_safe;
        }
        sequence.advance(&problem, &point, moved);
        polishes += 1;
        problem = sequence.problem(false, 2f64.powi(polishes.saturating_sub(UNDAMPED_POLISHES) as i32), false);
        point = dive(&problem.model, relax(&problem.model, &choices)?, &mut choices, &[])?;
        choices = choices.truncated(sequence.devices.columns.len());
    };

    // What the AC flow added to the cost after the search counts towards the gap.
    let gap = solution.gap.max((point.cost - solution.bound) / gap_base);
    let values = |(pcc, offset): (&PccModel, &usize)| point.values[*offset..][..pcc.model.columns.len()].to_vec();
    Ok(CentralPlan {
        values: pccs.iter().zip(&sequence.offsets).map(values).collect(),
        steps: sequence.read(&problem, &point),
        status: solution.status.judged_again(gap, limits.gap),
        gap,
        cost: point.cost,
        gap_base,
        agrees_with_ac,
    })
}

/// The ports' models side by side, and the present linearisation of the feeder.
struct Sequence<'a> {
    horizon: &'a Horizon,
    pccs: &'a [PccModel],
    devices: Model,
    offsets: Vec<usize>,
    linears: Vec<Linearisation>,
    stretch_prices: Vec<Vec<f64>>,
}

struct Problem {
    model: Model,
    steps: Vec<StepRows>,
}

impl<'a> Sequence<'a> {
    fn new(horizon: &'a Horizon, pccs: &'a [PccModel], earlier: &[PlannedStep]) -> Result<Self, PlanError> {
        let mut devices = Model::default();
        let offsets = pccs.iter().map(|pcc| devices.append(&pcc.model)).collect();
        let stretch_prices = vec![Vec::new(); horizon.steps.len()];
        Ok(Self { horizon, pccs, devices, offsets, linears: Linearisation::start(horizon, earlier)?, stretch_prices })
    }

    fn problem(&self, chooses_direction: bool, damping: f64, is_sketch: bool) -> Problem {
        let mut model = self.devices.clone();
        let add_step = |(step, linear): (usize, &Linearisation)| {
            let columns = self.pccs.iter().zip(&self.offsets);
            let columns = columns.map(|(pcc, offset)| pcc.exchange[step].map(|column| column + offset)).collect();
            let direction_price =
                (!chooses_direction).then(|| self.horizon.steps[step].price.at(linear.import_kw.value));
            let treatment =
                Treatment { direction_price, stretch_prices: &self.stretch_prices[step], damping, is_sketch };
            let own_voltage = |pcc: usize| self.pccs[pcc].voltage.get(step).map(|column| column + self.offsets[pcc]);
            let voltage_pccs = self.horizon.steps[step].network.voltage_pccs.iter();
            let voltages =
                voltage_pccs.map(|&pcc| add_pcc_voltage(&mut model, self.horizon, own_voltage(pcc))).collect();
            let columns = StepColumns { pccs: columns, voltages, ..StepColumns::default() };
            StepRows::add(&mut model, self.horizon, step, linear, columns, &treatment)
        };
        let steps: Vec<StepRows> = self.linears.iter().enumerate().map(add_step).collect();
        StepRows::couple(&mut model, self.horizon, &steps);
        Problem { steps, model }
    }

    fn read(&self, problem: &Problem, point: &Point) -> Vec<PlannedStep> {
        problem.steps.iter().zip(&self.linears).map(|(rows, linear)| rows.read(self.horizon, linear, point)).collect()
    }

    /// Sifts at the tariff, with losses but no limits.
    fn first_sifting(&self) -> Result<Sifting<'a>, SolveError> {
        let priced = |(linear, conditions): (&Linearisation, &Conditions)| PlannedStep {
            prices: linear.pcc_prices(linear.first_price(conditions.price)),
            ..PlannedStep::default()
        };
        let steps: Vec<PlannedStep> = self.linears.iter().zip(&self.horizon.steps).map(priced).collect();
        Sifting::new(self.pccs, self.horizon.step_hours, &steps)
    }

    fn cost_scale(&self, problem: &Problem, point: &Point) -> f64 {
        let penalties: f64 = problem.steps.iter().map(|rows| rows.penalty(&problem.model, point)).sum();
        // Penalties would otherwise swamp the real costs that the gap is about.
        self.horizon.cost_scale(point.cost - 0.999 * penalties)
    }

    /// Runs the AC flow at a solution. Returns the linearisation there, and how well the last one foresaw it.
    fn test(&self, problem: &Problem, point: &Point) -> Result<(Vec<Linearisation>, Agreement), PlanError> {
        let horizon = self.horizon;
        let test_step = |(step, (rows, linear)): (usize, (&StepRows, &Linearisation))| {
            let (conditions, to) = (&horizon.steps[step], rows.position(point));
            let moved = linear.moved(conditions, to.clone(), horizon.total_size_kw());
            let moved = moved.map_err(|error| PlanError::Flow { step, error })?;
            let missed_cost = rows.missed_cost(conditions, linear, &moved, point);
            let surprise_pu =
                (moved.excess_pu() - linear.predicted_excess_pu(&to)).max(linear.missed_voltage_pu(&moved));
            let surprise_pu = if moved.at == to { surprise_pu } else { 1.0 };
            // Later steps will be planned again, and need only be near.
            let weight = if step < horizon.firm_steps { 1.0 } else { FINE.limit_pu / ROUGH.limit_pu };
            Ok((moved, (missed_cost, surprise_pu * weight)))
        };
        let tested: Vec<Result<_, PlanError>> =
            problem.steps.par_iter().zip(&self.linears).enumerate().map(test_step).collect();
        let (moved, misses): (Vec<Linearisation>, Vec<(f64, f64)>) = tested.into_iter().collect::<Result<_, _>>()?;
        let agreement = Agreement {
            cost_share: misses.iter().map(|miss| miss.0).sum::<f64>() / self.cost_scale(problem, point),
            limit_pu: misses.iter().map(|miss| miss.1).fold(0.0, f64::max),
        };
        let limits: usize = moved.iter().map(|linear| linear.rows.len()).sum();
        tracing::debug!(point.cost, agreement.cost_share, agreement.limit_pu, limits, "model against AC flow");
        Ok((moved, agreement))
    }

    fn advance(&mut self, problem: &Problem, point: &Point, moved: Vec<Linearisation>) {
        let steps = problem.steps.iter().zip(&self.linears);
        self.stretch_prices = steps.map(|(rows, linear)| rows.stretch_prices(linear, point)).collect();
        self.linears = moved;
    }
}
