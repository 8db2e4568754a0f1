//! Duals become users' prices. They must meet the KKT conditions on real models, and match hand calculation.

use mmgsim_solver::{Accuracy, Bounds, Model, Point, SecondOrderCone, SolveError, relax, relax_near, solve_counts};
use rand::{Rng, SeedableRng};

use crate::kkt::violations;
use crate::stored;

const CAPTURED: [&str; 9] = [
    "central",
    "central-strained",
    "agent",
    "agent-strained",
    "feeder",
    "feeder-strained",
    "peer-strained",
    "agent-stalling",
    "agent-fallback",
];

fn solved(model: &Model) -> Point {
    relax(model, &Bounds::default()).unwrap()
}

fn worst_violation(model: &Model, point: &Point) -> f64 {
    let found = violations(model, point);
    found.primal.max(found.dual).max(found.stationarity).max(found.complementarity)
}

#[track_caller]
fn assert_kkt(name: &str, model: &Model, point: &Point) {
    let tolerance = match point.accuracy {
        Accuracy::Solved => 1e-6,
        Accuracy::AlmostSolved => 1e-5,
    };
    assert!(worst_violation(model, point) <= tolerance, "{name}, {:?}: {:?}", point.accuracy, violations(model, point));
}

#[test]
fn captured_models_meet_the_kkt_conditions_from_a_cold_start() {
    for name in CAPTURED {
        let model = stored::read(name);
        assert_kkt(name, &model, &solved(&model));
    }
}

#[test]
fn captured_models_meet_the_kkt_conditions_from_a_warm_start() {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for name in CAPTURED {
        let model = stored::read(name);
        for change in [1e-4, 1e-2, 0.3] {
            let mut earlier = model.clone();
            earlier.columns.iter_mut().for_each(|column| column.cost *= 1.0 + random.random_range(-change..change));
            assert_kkt(name, &model, &relax_near(&model, &Bounds::default(), Some(&solved(&earlier))).unwrap());
        }
    }
}

#[test]
fn the_check_notices_a_dual_that_is_one_per_cent_out() {
    for name in CAPTURED {
        let model = stored::read(name);
        let mut point = solved(&model);
        point.duals.iter_mut().for_each(|dual| *dual *= 1.01);
        assert!(worst_violation(&model, &point) > 1e-5, "{name}: {:?}", violations(&model, &point));
    }
}

/// A breach is a priced column with no upper bound, which its limit's row subtracts.
#[test]
fn the_dual_of_a_limit_that_cannot_be_kept_is_the_marginal_penalty() {
    for name in ["central-strained", "feeder-strained"] {
        let model = stored::read(name);
        let point = solved(&model);
        let mut breaches = 0;
        for (row, dual) in model.rows.iter().zip(&point.duals).filter(|(row, _)| row.lower.is_infinite()) {
            let is_breach = |&&(column, coefficient): &&(usize, f64)| {
                let own = model.columns[column];
                coefficient == -1.0 && own.cost > 0.0 && own.upper.is_infinite() && point.values[column] > 0.1
            };
            let Some(&(breach, _)) = row.terms.iter().find(is_breach) else { continue };
            let weight: f64 = model.squares.iter().filter(|own| own.column == breach).map(|own| own.weight).sum();
            let penalty = model.columns[breach].cost + 2.0 * weight * point.values[breach];
            assert!((dual / penalty - 1.0).abs() < 1e-5, "{name}: {dual} is not {penalty}");
            breaches += 1;
        }
        assert!(breaches > 0, "{name}");
    }
}

#[track_caller]
fn assert_duals(model: &Model, expected: &[f64]) {
    let duals = solved(model).duals;
    assert!(duals.iter().zip(expected).all(|(dual, expected)| (dual - expected).abs() < 1e-6), "{duals:?}");
}

#[test]
fn rows_that_presolve_turns_into_bounds_keep_their_duals() {
    // A fixed 30 kW passes a limit of 20, at 7 for each kW. A second limit, of 25, is then slack.
    let mut model = Model::default();
    let (output, breach) = (model.add_column(30.0, 30.0, 0.0), model.add_column(0.0, f64::INFINITY, 7.0));
    for limit in [25.0, 20.0] {
        model.add_row(f64::NEG_INFINITY, vec![(output, 1.0), (breach, -1.0)], limit);
    }
    assert_duals(&model, &[0.0, 7.0]);

    // 2x = 6 fixes x, and then x + y = 5 fixes y. With right-hand sides a and b, the cost x² + 4y is
    // a²/4 + 4 (b − a/2), whose slopes are 1 and 4.
    let mut model = Model::default();
    let (x, y) = (model.add_column(0.0, 10.0, 0.0), model.add_column(0.0, 10.0, 4.0));
    model.add_square(x, 1.0, 0.0);
    model.add_row(6.0, vec![(x, 2.0)], 6.0);
    model.add_row(5.0, vec![(x, 1.0), (y, 1.0)], 5.0);
    assert_duals(&model, &[-1.0, -4.0]);
}

#[test]
fn a_row_that_forces_its_columns_to_their_bounds_is_priced_by_the_best_use_of_one_more_unit() {
    // With no room, one more unit would earn 3 through x, or 8 / 2 through y.
    let mut model = Model::default();
    let (x, y) = (model.add_column(0.0, 10.0, -3.0), model.add_column(0.0, 10.0, -8.0));
    model.add_row(f64::NEG_INFINITY, vec![(x, 1.0), (y, 2.0)], 0.0);
    assert_duals(&model, &[4.0]);

    // Both run flat out to make 30. One unit less would save 3 through x, or 8 / 2 through y.
    let mut model = Model::default();
    let (x, y) = (model.add_column(0.0, 10.0, 3.0), model.add_column(0.0, 10.0, 8.0));
    model.add_row(30.0, vec![(x, 1.0), (y, 2.0)], f64::INFINITY);
    assert_duals(&model, &[-4.0]);
}

/// Other tests add to the same counts meanwhile, so only a rise can be asserted.
#[test]
fn an_answer_short_of_the_tolerances_says_so_and_every_fallback_is_counted() {
    assert_eq!(solved(&stored::read("central")).accuracy, Accuracy::Solved);

    let before = solve_counts();
    assert_eq!(solved(&stored::read("agent-stalling")).accuracy, Accuracy::AlmostSolved);
    assert!(solve_counts().almost_solved > before.almost_solved);

    let before = solve_counts();
    assert_eq!(solved(&stored::read("agent-fallback")).accuracy, Accuracy::Solved);
    assert!(solve_counts().fallbacks > before.fallbacks);

    // On the unit disc x + y is at most √2, which presolve cannot see.
    let mut model = Model::default();
    let [x, y, radius] = [(-1.0, 1.0), (-1.0, 1.0), (1.0, 1.0)].map(|(min, max)| model.add_column(min, max, 0.0));
    model.cones.push(SecondOrderCone { x, y, radius });
    model.add_row(1.8, vec![(x, 1.0), (y, 1.0)], f64::INFINITY);
    let before = solve_counts();
    assert_eq!(relax(&model, &Bounds::default()).unwrap_err(), SolveError::Infeasible);
    assert!(solve_counts().infeasible_fallbacks > before.infeasible_fallbacks);
}
