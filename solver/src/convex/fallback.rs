//! The fallback to Clarabel. It is slower but more robust than our interior-point method, and it can prove that a
//! program is infeasible or unbounded.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::interior::{Answer, Program};
use crate::settings::CONVEX;
use crate::{Accuracy, SolveError};

pub(super) fn solve(Program { pattern, a, b, p, q }: &Program, seconds: f64) -> Result<Answer, SolveError> {
    // Clarabel needs at least one column, and an unused one does no harm.
    let width = pattern.width.max(1);
    let curved: Vec<usize> = (0..pattern.width).filter(|&at| p[at] > 0.0).collect();
    let curvatures = curved.iter().map(|&at| p[at]).collect();
    let p = CscMatrix::new_from_triplets(width, width, curved.clone(), curved, curvatures);
    let rows = (0..b.len()).flat_map(|row| pattern.entries(row).map(move |_| row)).collect();
    let columns = pattern.columns.iter().map(|&column| column as usize).collect();
    let a = CscMatrix::new_from_triplets(b.len(), width, rows, columns, a.clone());
    let mut q = q.clone();
    q.resize(width, 0.0);
    let mut cones = vec![
        SupportedConeT::ZeroConeT(pattern.equalities),
        SupportedConeT::NonnegativeConeT(pattern.inequalities().len()),
    ];
    cones.extend((0..pattern.cones()).map(|_| SupportedConeT::SecondOrderConeT(3)));
    let settings = DefaultSettings {
        verbose: false,
        max_threads: 1,
        time_limit: seconds,
        presolve_enable: false,
        max_iter: CONVEX.fallback_max_iter,
        tol_gap_rel: CONVEX.tol_gap(b.len()),
        tol_feas: CONVEX.fallback_tol_feas,
        ..DefaultSettings::default()
    };
    let mut solver = DefaultSolver::new(&p, &q, &a, b, &cones, settings)
        .map_err(|error| SolveError::Numerical(error.to_string()))?;
    solver.solve();
    let (info, solution) = (solver.info, solver.solution);
    tracing::debug!(width, ?info.status, info.iterations, info.solve_time, "fallback to Clarabel");
    // With a dual residual, the dual objective bounds the cost only to within that share of it.
    let (accuracy, residual_gap) = match solution.status {
        SolverStatus::Solved => (Accuracy::Solved, 0.0),
        SolverStatus::AlmostSolved => (Accuracy::AlmostSolved, info.res_dual * info.cost_primal.abs()),
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => return Err(SolveError::Infeasible),
        SolverStatus::DualInfeasible | SolverStatus::AlmostDualInfeasible => return Err(SolveError::Unbounded),
        SolverStatus::MaxTime => return Err(SolveError::OutOfTime),
        status => return Err(SolveError::Numerical(format!("Clarabel stopped with {status:?}"))),
    };
    let duality_gap = (info.cost_primal - info.cost_dual).abs() + residual_gap;
    Ok(Answer { x: solution.x, z: solution.z, duality_gap, accuracy })
}
