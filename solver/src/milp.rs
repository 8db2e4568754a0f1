//! A linear outer approximation of a model, solved by HiGHS. Its optimum is a lower bound.

use std::f64::consts::TAU;
use std::time::Duration;

use highs::{Col, HighsModelStatus, HighsSolutionStatus, RowProblem, Sense, SolvedModel};

use crate::settings::SEARCH;
use crate::{Bounds, Model, SecondOrderCone, SolveError, Square};

/// The tangent cuts so far, and the SOS1 pairs that have been violated and so have been given a binary.
pub(crate) struct Approximation<'a> {
    model: &'a Model,
    /// For each square, where its tangents touch.
    tangents: Vec<Vec<f64>>,
    /// For each cone, the angles of its tangents.
    facets: Vec<Vec<f64>>,
    /// The pairs that the MILP decides.
    pub sos1: Vec<[usize; 2]>,
    /// How far one square may be underestimated near a point that was cut.
    square_tolerance: f64,
}

pub(crate) struct MilpAnswer {
    pub values: Option<Vec<f64>>,
    pub bound: f64,
    pub nodes: u64,
}

impl<'a> Approximation<'a> {
    pub(crate) fn new(model: &'a Model, tolerance: f64) -> Self {
        let ends = |square: &Square| {
            let column = &model.columns[square.column];
            [column.lower, column.upper].into_iter().filter(|end| end.is_finite()).collect()
        };
        let first_facet = |index: u32| f64::from(index) * TAU / f64::from(SEARCH.cone_first_cuts);
        Self {
            model,
            tangents: model.squares.iter().map(ends).collect(),
            facets: vec![(0..SEARCH.cone_first_cuts).map(first_facet).collect(); model.cones.len()],
            sos1: Vec::new(),
            square_tolerance: tolerance / model.squares.len().max(1) as f64,
        }
    }

    /// Makes the approximation exact at `values`; with `around`, also close on either side.
    pub(crate) fn refine(&mut self, values: &[f64], around: bool) {
        let offsets: &[f64] = if around { SEARCH.cut_offsets } else { &[0.0] };
        for (square, tangents) in self.model.squares.iter().zip(&mut self.tangents) {
            let share = square.switch.map_or(1.0, |switch| values[switch]);
            if share < SEARCH.cut_min_switch || square.weight == 0.0 {
                continue;
            }
            let column = &self.model.columns[square.column];
            let spacing = 2.0 * (self.square_tolerance / square.weight).sqrt();
            for offset in offsets {
                let point = (values[square.column] / share + offset * spacing).clamp(column.lower, column.upper);
                add_if_new(tangents, point, SEARCH.cut_min_spacings * spacing);
            }
        }
        for (cone, facets) in self.model.cones.iter().zip(&mut self.facets) {
            let (x, y) = (values[cone.x], values[cone.y]);
            if x.hypot(y) > SEARCH.cone_min_radius_share * values[cone.radius] {
                let angle = |offset: f64| (y.atan2(x) + SEARCH.cone_spacing_rad * offset).rem_euclid(TAU);
                offsets.iter().for_each(|&offset| add_if_new(facets, angle(offset), SEARCH.cone_min_spacing_rad));
            }
        }
        self.sos1.extend(self.model.broken_sos1(values));
        self.sos1.sort_unstable();
        self.sos1.dedup();
    }

    pub(crate) fn solve(
        &self,
        bounds: &Bounds,
        start: Option<&[f64]>,
        gap: f64,
        nodes: u64,
        time: Duration,
    ) -> Result<MilpAnswer, SolveError> {
        let failed = |status| SolveError::Numerical(format!("HiGHS stopped with {status:?}"));
        let mut highs = self.problem(bounds).try_optimise(Sense::Minimise).map_err(failed)?;
        highs.make_quiet();
        highs.set_option("threads", 1);
        // The dive supplies a good answer, so HiGHS's own heuristics and restarts cost several times what they gain.
        for option in ["rins", "rens", "root_reduced_cost", "feasibility_jump"] {
            highs.set_option(format!("mip_heuristic_run_{option}"), start.is_none());
        }
        for option in ["mip_allow_restart", "mip_detect_symmetry", "mip_allow_cut_separation_at_nodes"] {
            highs.set_option(option, false);
        }
        highs.set_option("mip_pscost_minreliable", 1);
        highs.set_option("mip_rel_gap", 0.0);
        highs.set_option("mip_abs_gap", gap);
        highs.set_option("mip_max_nodes", i32::try_from(nodes).unwrap_or(i32::MAX));
        highs.set_option("time_limit", time.as_secs_f64());
        if let Some(start) = start {
            highs.try_set_solution(Some(&self.extended(start)), None, None, None).map_err(failed)?;
        }
        let solved = highs.try_solve().map_err(failed)?;
        let finished = match solved.status() {
            HighsModelStatus::Optimal => true,
            HighsModelStatus::ReachedTimeLimit | HighsModelStatus::ReachedSolutionLimit => false,
            HighsModelStatus::Infeasible | HighsModelStatus::UnboundedOrInfeasible => {
                return Err(SolveError::Infeasible);
            }
            status => return Err(SolveError::Numerical(format!("HiGHS stopped with {status:?}"))),
        };
        let is_linear = self.sos1.is_empty() && !self.model.columns.iter().any(|column| column.binary);
        let bound = match (is_linear, finished) {
            (true, true) => solved.objective_value(),
            (true, false) => f64::NEG_INFINITY,
            (false, _) => solved.double_info_value(c"mip_dual_bound").map_err(failed)?,
        };
        let has_answer = solved.primal_solution_status() == HighsSolutionStatus::Feasible;
        Ok(MilpAnswer {
            values: has_answer.then(|| solved.get_solution().columns()[..self.model.columns.len()].to_vec()),
            bound: bound + self.model.constant,
            nodes: if is_linear { 0 } else { node_count(&solved)? },
        })
    }

    /// Columns: the model's, then each square's cost, then each SOS1 pair's binary.
    fn problem(&self, bounds: &Bounds) -> RowProblem {
        let mut problem = RowProblem::new();
        let mut columns: Vec<Col> = Vec::new();
        for (column, &(lower, upper)) in self.model.columns.iter().zip(&bounds.0) {
            columns.push(problem.add_column_with_integrality(column.cost, lower..=upper, column.binary));
        }
        for row in &self.model.rows {
            problem.add_row(row.lower..=row.upper, row.terms.iter().map(|&(column, factor)| (columns[column], factor)));
        }
        for (square, tangents) in self.model.squares.iter().zip(&self.tangents) {
            let cost = problem.add_column(1.0, 0.0..);
            for point in tangents {
                let (slope, drop) = (2.0 * square.weight * point, square.weight * point * point);
                let x = (columns[square.column], -slope);
                match square.switch {
                    Some(switch) => problem.add_row(0.0.., [(cost, 1.0), x, (columns[switch], drop)]),
                    None => problem.add_row(-drop.., [(cost, 1.0), x]),
                }
            }
        }
        for (&SecondOrderCone { x, y, radius }, facets) in self.model.cones.iter().zip(&self.facets) {
            for angle in facets {
                let terms = [(columns[x], angle.cos()), (columns[y], angle.sin()), (columns[radius], -1.0)];
                problem.add_row(..=0.0, terms.into_iter().filter(|term| term.1.abs() > SEARCH.cone_min_coefficient));
            }
        }
        for &[a, b] in &self.sos1 {
            let takes_a = problem.add_integer_column(0.0, 0.0..=1.0);
            let (max_a, max_b) = (self.model.columns[a].upper, self.model.columns[b].upper);
            problem.add_row(..=0.0, [(columns[a], 1.0), (takes_a, -max_a)]);
            problem.add_row(..=max_b, [(columns[b], 1.0), (takes_a, max_b)]);
        }
        problem
    }

    fn extended(&self, values: &[f64]) -> Vec<f64> {
        let costs = self.model.squares.iter().map(|square| square.weight * values[square.column].powi(2));
        let choices = self.sos1.iter().map(|&[a, b]| f64::from(values[a] > values[b]));
        values.iter().copied().chain(costs).chain(choices).collect()
    }
}

/// HiGHS keeps this count in 64 bits, and refuses it to the `highs` crate's getter of 32.
#[allow(unsafe_code)]
fn node_count(solved: &SolvedModel) -> Result<u64, SolveError> {
    let mut count = 0;
    // SAFETY: the instance is alive, the name ends in a nul, and HiGHS writes one i64 through the pointer.
    let status = unsafe { highs_sys::Highs_getInt64InfoValue(solved.as_ptr(), c"mip_node_count".as_ptr(), &mut count) };
    let count = u64::try_from(count).ok().filter(|_| status == highs_sys::STATUS_OK);
    count.ok_or_else(|| SolveError::Numerical("HiGHS gave no count of its nodes".into()))
}

fn add_if_new(points: &mut Vec<f64>, point: f64, apart: f64) {
    if points.iter().all(|other| (other - point).abs() > apart) {
        points.push(point);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No subset of even weights makes an odd sum, which a search can only find out by branching.
    #[test]
    fn the_nodes_that_a_search_used_are_counted() {
        let mut model = Model::default();
        let mut terms = vec![(model.add_column(0.0, 1e6, 1.0), 1.0)];
        for item in 1..=24 {
            let column = model.add_column(0.0, 1.0, 0.0);
            model.columns[column].binary = true;
            terms.push((column, f64::from(2 * (10_000 + item * item * item * 37 % 9973))));
        }
        model.add_row(360_001.0, terms, 360_001.0);
        let answer = Approximation::new(&model, 0.0).solve(&Bounds::of(&model), None, 0.0, 20, Duration::MAX);
        assert_eq!(answer.unwrap().nodes, 20);
    }
}
