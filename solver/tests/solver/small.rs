use std::time::Instant;

use mmgsim_solver::{Bounds, Builder, Limits, Model, ModelError, SolveError, Status, constraint, relax, solve};

use crate::exact;

#[test]
fn a_quadratic_has_its_textbook_optimum_and_dual() {
    // min x² + 2y² with x + y = 3 gives (2, 1); the cost 2b²/3 rises by 4 per unit of b.
    let mut builder = Builder::default();
    let (x, y) = (builder.variable(-10.0, 10.0), builder.variable(-10.0, 10.0));
    builder.require(constraint!(x + y == 3));
    builder.add_square_cost(1.0, x, None);
    builder.add_square_cost(2.0, y, None);
    let (model, columns) = builder.finish();
    let point = relax(&model, &Bounds::default()).unwrap();
    assert!((columns.value(x, &point.values) - 2.0).abs() < 1e-6);
    assert!((point.cost - 6.0).abs() < 1e-6);
    assert!((point.duals[0] + 4.0).abs() < 1e-5);
}

#[test]
fn a_cone_is_met_along_the_cost() {
    let mut builder = Builder::default();
    let (x, y, radius) = (builder.variable(-9.0, 9.0), builder.variable(-9.0, 9.0), builder.variable(10.0, 10.0));
    builder.require_cone(x, y, radius);
    builder.add_cost(3.0 * x + 4.0 * y);
    assert!((solve(&builder.finish().0, exact()).unwrap().point.cost + 50.0).abs() < 1e-5);
}

/// One unit that costs 10 + x² while on, and must give 1 of its 10.
fn part_loaded_unit() -> Model {
    let mut builder = Builder::default();
    let (x, on) = (builder.variable(1.0, 10.0), builder.binary(true));
    builder.require(constraint!(x <= 10.0 * on));
    builder.add_cost(10.0 * on);
    builder.add_square_cost(1.0, x, Some(on));
    builder.finish().0
}

#[test]
fn the_relaxation_is_the_perspective_one() {
    // min 10u + 1/u is 2√10.
    let point = relax(&part_loaded_unit(), &Bounds::default()).unwrap();
    assert!((point.cost - 2.0 * 10f64.sqrt()).abs() < 1e-5);
}

#[test]
fn each_limit_gives_an_answer_with_an_honest_status() {
    let model = part_loaded_unit();
    let late = solve(&model, Limits { deadline: Instant::now(), ..exact() }).unwrap();
    let lazy = solve(&model, Limits { nodes: 0, ..exact() }).unwrap();
    let loose = solve(&model, Limits { gap: 0.9, ..exact() }).unwrap();
    let proved = solve(&model, exact()).unwrap();
    let expected = [Status::OutOfTime, Status::OutOfEffort, Status::WithinGap, Status::Optimal];
    for (solution, status) in [&late, &lazy, &loose, &proved].into_iter().zip(expected) {
        assert_eq!(solution.status, status);
        assert!((solution.point.cost - 11.0).abs() < 1e-6);
    }
    assert!((late.gap - (11.0 / 40f64.sqrt() - 1.0)).abs() < 1e-4);
}

#[test]
fn impossible_problems_say_which_way() {
    let mut builder = Builder::default();
    let (a, b) = (builder.binary(true), builder.binary(true));
    builder.require(constraint!(a + b == 1.5));
    assert_eq!(solve(&builder.finish().0, exact()).unwrap_err(), SolveError::Infeasible);

    let mut model = Model::default();
    model.add_column(0.0, f64::INFINITY, -1.0);
    assert_eq!(solve(&model, exact()).unwrap_err(), SolveError::Unbounded);
}

#[test]
fn a_malformed_model_is_caught() {
    let mut model = part_loaded_unit();
    assert!(model.check().is_ok());
    model.rows[0].terms[0].0 = 99;
    assert_eq!(model.check(), Err(ModelError::Row));
    let mut model = part_loaded_unit();
    model.columns[0].cost = f64::NAN;
    assert_eq!(model.check(), Err(ModelError::Column));
}

#[test]
fn a_bound_is_the_dual_objective_and_not_the_answers_cost() {
    // x + 2y with x + y ≥ 1 is least at 1. An interior point costs a little more than that, and proves a little less.
    let mut model = mmgsim_solver::Model::default();
    let (x, y) = (model.add_column(0.0, 5.0, 1.0), model.add_column(0.0, 5.0, 2.0));
    model.add_row(1.0, vec![(x, 1.0), (y, 1.0)], f64::INFINITY);
    let point = mmgsim_solver::relax(&model, &Default::default()).unwrap();
    assert!(point.bound < point.cost && (1.0 - 1e-6..=1.0 + 1e-9).contains(&point.bound), "{point:?}");
}

#[test]
fn a_model_is_given_up_at_its_last_moment() {
    let mut model = mmgsim_solver::Model { give_up_at: Some(std::time::Instant::now()), ..Default::default() };
    model.add_column(0.0, 1.0, -1.0);
    assert_eq!(mmgsim_solver::solve(&model, crate::exact()).unwrap_err(), mmgsim_solver::SolveError::OutOfTime);
}

/// A regulator has no slope at all on the limits of another source's feeder.
#[test]
fn a_coefficient_of_zero_implies_nothing_of_its_column() {
    let mut model = mmgsim_solver::Model::default();
    let (on, number) = (model.add_column(0.0, 1.0, 0.0), model.add_column(0.0, 1.0, -1.0));
    let breach = model.add_column(0.0, f64::INFINITY, 2.0);
    model.columns[on].binary = true;
    model.add_row(0.0, vec![(on, 1.0), (number, -1.0)], 0.0);
    model.add_row(f64::NEG_INFINITY, vec![(on, 0.0), (number, 0.0), (breach, -1.0)], -3.0);
    let cost = mmgsim_solver::solve(&model, crate::exact()).unwrap().point.cost;
    assert!((cost - (2.0 * 3.0 - 1.0)).abs() < 1e-6, "{cost}");
}
