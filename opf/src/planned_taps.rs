//! Regulators that the plan sets. They move freely in its relaxation, and are then given whole positions for good.

use std::sync::Arc;

use mmgsim_solver::{Column, Limits, Model, solve};

use crate::PlanError;
use crate::affine::{Affine, OperatingPoint};
use crate::linearisation::Linearisation;
use crate::penalty::Penalty;
use crate::settings::{BREACHES, TAPS};

/// How far one model may move a free regulator. Its losses and limits bend in ways that no model here holds, so one
/// that turns back has overshot, and may then move only half as far.
#[derive(Clone, Copy)]
pub(crate) struct TrustRegion {
    reach_steps: f64,
    last_move_steps: f64,
}

impl TrustRegion {
    pub(crate) const WIDEST: Self = Self { reach_steps: TAPS.max_move_steps, last_move_steps: 0.0 };

    pub(crate) fn after(self, move_steps: f64) -> Self {
        let reach_steps = match move_steps * self.last_move_steps < 0.0 {
            true => move_steps.abs() / 2.0,
            false => self.reach_steps.max(TAPS.reach_growth * move_steps.abs()),
        };
        Self { reach_steps: reach_steps.clamp(TAPS.min_reach_steps, TAPS.max_move_steps), last_move_steps: move_steps }
    }
}

impl Linearisation<'_> {
    /// Whether the plan has yet to choose whole positions for the regulators.
    pub(crate) fn are_taps_free(&self) -> bool {
        !self.free_taps.is_empty()
    }

    /// Adds a column for the step of each regulator that is free, near where it is.
    pub(crate) fn add_tap_columns(&self, model: &mut Model) -> Vec<usize> {
        let (horizon, regulators) = (self.horizon, &self.conditions().network.feeder.regulators);
        let weight = TAPS.curvature_share * horizon.price_scale() * horizon.total_size_kw() * horizon.step_hours;
        let mut columns = Vec::new();
        for ((regulator, &step), region) in regulators.iter().zip(&self.at.steps).zip(&self.free_taps) {
            let [lower, upper] = [-1.0, 1.0].map(|side| regulator.within_range(step + side * region.reach_steps));
            let column = model.add_column(lower, upper, 0.0);
            model.add_square(column, weight, step);
            columns.push(column);
        }
        columns
    }
}

/// Charges for each move. `columns` are those of one step after another, and `before` is where the regulators stood,
/// or empty. A step in which they are blocked has no columns.
pub(crate) fn charge_moves(model: &mut Model, move_cost: f64, before: &[f64], columns: &[&[usize]]) {
    let mut charge = |mut terms: Vec<(usize, f64)>, from: f64| {
        terms.extend([-1.0, 1.0].map(|sign| (model.add_column(0.0, f64::INFINITY, move_cost), sign)));
        model.add_row(from, terms, from);
    };
    for (&column, &from) in columns.first().copied().unwrap_or_default().iter().zip(before) {
        charge(vec![(column, 1.0)], from);
    }
    for pair in columns.windows(2) {
        pair[0].iter().zip(pair[1]).for_each(|(&earlier, &later)| charge(vec![(later, 1.0), (earlier, -1.0)], 0.0));
    }
}

/// Gives the regulators the whole positions that best suit the operating points of `free`, and holds them there. It
/// goes step by step, and takes the next step's relaxed positions for what is to come.
pub(crate) fn round_taps<'a>(
    free: &[Arc<Linearisation<'a>>],
    limits: Limits,
) -> Result<Vec<Arc<Linearisation<'a>>>, PlanError> {
    let mut held: Vec<Arc<Linearisation>> = Vec::new();
    for (place, step) in free.iter().enumerate() {
        let before = held.last().map_or_else(|| step.horizon.present_steps(), |last| last.at.steps.clone());
        let after = free.get(place + 1).map_or(&[][..], |next| &next.at.steps);
        held.push(if step.are_taps_free() { round_step(step, [&before, after], limits)? } else { step.clone() });
    }
    Ok(held)
}

fn round_step<'a>(
    free: &Arc<Linearisation<'a>>,
    beside: [&[f64]; 2],
    limits: Limits,
) -> Result<Arc<Linearisation<'a>>, PlanError> {
    let mut around = free.clone();
    let mut steps = choose(&around, beside, limits)?;
    for _ in 0..TAPS.max_checks {
        let moved =
            around.moved(OperatingPoint { steps: steps.clone(), ..free.at.clone() }, free.stretch_prices.clone())?;
        let is_as_foreseen = surprise_pu(&around, &moved) <= BREACHES.least_pu;
        around = moved;
        if is_as_foreseen {
            break;
        }
        steps = choose(&around, beside, limits)?;
    }
    around.with_taps_held(steps)
}

/// The most by which a limit is more breached in `moved` than `step` foresaw.
fn surprise_pu(step: &Linearisation, moved: &Linearisation) -> f64 {
    let foreseen_pu = step.limits.iter().map(|row| row.excess.predict(&step.at, &moved.at) * row.pu_per_kw);
    moved.limits.iter().map(|row| row.excess_pu()).fold(0.0, f64::max) - foreseen_pu.fold(0.0, f64::max)
}

/// One MILP over the regulators alone, with every injection as it is. `beside` are their positions in the steps on
/// either side, where there are any.
fn choose(step: &Linearisation, beside: [&[f64]; 2], limits: Limits) -> Result<Vec<f64>, PlanError> {
    let (horizon, mut model) = (step.horizon, Model::default());
    let columns = add_step(&mut model, step);
    for positions in beside {
        charge_moves(&mut model, step.conditions().network.move_cost, positions, &[&columns]);
    }
    let turnover = horizon.price_scale() * horizon.total_size_kw() * horizon.step_hours;
    let limits = Limits { gap: TAPS.gap_turnover_share, gap_base: Some(turnover), nodes: TAPS.nodes, ..limits };
    let values = solve(&model, limits)?.point.values;
    Ok(columns.iter().map(|&column| values[column].round()).collect())
}

/// Returns the column of each regulator's position.
fn add_step(model: &mut Model, step: &Linearisation) -> Vec<usize> {
    let (regulators, hours) = (&step.conditions().network.feeder.regulators, step.horizon.step_hours);
    let mut columns = Vec::new();
    for (regulator, &at) in regulators.iter().zip(&step.at.steps) {
        let lowest = regulator.within_range((at - TAPS.rounding_reach_steps).ceil());
        let highest = regulator.within_range((at + TAPS.rounding_reach_steps).floor());
        columns.push(add_whole_number(model, lowest, highest));
    }
    let expand = |affine: &Affine| {
        let at: f64 = affine.per_step.iter().zip(&step.at.steps).map(|(slope, at)| slope * at).sum();
        (columns.iter().copied().zip(affine.per_step.iter().copied()).collect::<Vec<_>>(), affine.value - at)
    };
    for (column, slope) in expand(step.import_kw()).0 {
        model.columns[column].cost += step.price() * hours * slope;
    }
    for row in &step.limits {
        let (terms, constant) = expand(&row.excess);
        if model.range(&terms, constant).1 > 0.0 {
            // No load can be shed here, so a lower price does as well, and suits the solver's tolerances.
            Penalty { doubling_kw: None, ..row.penalty }.charge(model, terms, constant, TAPS.penalty_share * hours);
        }
    }
    columns
}

/// A column that is `lowest` plus a run of binaries, each of which needs the one before.
fn add_whole_number(model: &mut Model, lowest: f64, highest: f64) -> usize {
    let number = model.add_column(lowest, highest, 0.0);
    let binaries = model.columns.len()..model.columns.len() + (highest - lowest) as usize;
    model.columns.extend(binaries.clone().map(|_| Column { lower: 0.0, upper: 1.0, cost: 0.0, binary: true }));
    for binary in binaries.clone().skip(1) {
        model.add_row(0.0, vec![(binary - 1, 1.0), (binary, -1.0)], f64::INFINITY);
    }
    model.add_row(lowest, binaries.map(|binary| (binary, -1.0)).chain([(number, 1.0)]).collect(), lowest);
    number
}
