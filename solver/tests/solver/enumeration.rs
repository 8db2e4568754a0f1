//! Random unit commitment, with the optimum found by trying every choice and equalising marginal costs.

use mmgsim_solver::{Builder, Expression, Model, SolveError, constraint, solve, solve_without_proof};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::exact;

#[derive(Clone, Copy)]
struct Unit {
    least: f64,
    most: f64,
    fixed: f64,
    linear: f64,
    square: f64,
}

struct Case {
    units: Vec<Unit>,
    demand: f64,
    /// A market that may pay more than it charges, so that buying and selling must exclude each other.
    buy: f64,
    sell: f64,
    market: f64,
}

fn random_case(random: &mut impl Rng) -> Case {
    let mut unit = || {
        let least = random.random_range(10.0..100.0);
        Unit {
            least,
            most: least + random.random_range(5.0..200.0),
            fixed: random.random_range(0.0..30.0),
            linear: random.random_range(-0.05..0.3),
            square: random.random_range(1e-5..2e-3),
        }
    };
    Case {
        units: (0..6).map(|_| unit()).collect(),
        demand: random.random_range(0.0..1000.0),
        buy: random.random_range(0.1..0.6),
        sell: random.random_range(0.1..0.6),
        market: random.random_range(1.0..80.0),
    }
}

fn model(case: &Case) -> Model {
    let mut builder = Builder::default();
    let (bought, sold) = (builder.variable(0.0, case.market), builder.variable(0.0, case.market));
    builder.require_sos1(bought, sold, true);
    builder.add_cost(case.buy * bought - case.sell * sold);
    let mut supply: Expression = bought - sold;
    for unit in &case.units {
        let (output, on) = (builder.variable(0.0, unit.most), builder.binary(true));
        builder.require(constraint!(output <= unit.most * on));
        builder.require(constraint!(output >= unit.least * on));
        builder.add_cost(unit.fixed * on + unit.linear * output);
        builder.add_square_cost(unit.square, output, Some(on));
        supply += output;
    }
    builder.require(constraint!(supply == case.demand));
    builder.finish().0
}

/// The least cost of running units, as the top of the concave dual function.
fn dispatch(units: &[Unit], demand: f64) -> Option<f64> {
    let output = |unit: &Unit, price: f64| ((price - unit.linear) / (2.0 * unit.square)).clamp(unit.least, unit.most);
    let supply = |price: f64| units.iter().map(|unit| output(unit, price)).sum::<f64>();
    let (mut low, mut high) = (-10.0, 10.0);
    if supply(low) > demand || supply(high) < demand {
        return None;
    }
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        if supply(middle) < demand { low = middle } else { high = middle }
    }
    let net_cost = |unit: &Unit| unit.fixed + (unit.linear - low + unit.square * output(unit, low)) * output(unit, low);
    Some(units.iter().map(net_cost).sum::<f64>() + low * demand)
}

fn enumerate(case: &Case) -> Option<f64> {
    let market = |least, most, linear| Unit { least, most, fixed: 0.0, linear, square: 1e-14 };
    let sides = [market(0.0, case.market, case.buy), market(-case.market, 0.0, case.sell)];
    let choices = (0..1usize << case.units.len()).flat_map(|mask| sides.map(|side| (mask, side)));
    let costs = choices.filter_map(|(mask, side)| {
        let running = case.units.iter().enumerate().filter(|(index, _)| mask >> index & 1 == 1).map(|(_, unit)| *unit);
        dispatch(&running.chain([side]).collect::<Vec<_>>(), case.demand)
    });
    costs.min_by(f64::total_cmp)
}

#[test]
fn random_problems_match_enumeration() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut infeasible = 0;
    for number in 0..80 {
        let case = random_case(&mut random);
        match (solve(&model(&case), exact()), enumerate(&case)) {
            (Ok(found), Some(best)) => {
                let slack = 1e-5 * (1.0 + best.abs());
                assert!((found.point.cost - best).abs() < slack, "case {number}: {} against {best}", found.point.cost);
                assert!(found.bound < best + slack, "case {number}: the bound {} is above {best}", found.bound);
            }
            (Err(SolveError::Infeasible), None) => infeasible += 1,
            (found, best) => panic!("case {number}: {found:?} against {best:?}"),
        }
    }
    assert!((1..40).contains(&infeasible));
}

#[test]
fn without_a_proof_the_answer_is_still_whole_and_the_bound_still_true() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for number in 0..40 {
        let case = random_case(&mut random);
        let (model, Some(best)) = (model(&case), enumerate(&case)) else { continue };
        let (found, slack) = (solve_without_proof(&model, exact()).unwrap(), 1e-5 * (1.0 + best.abs()));
        assert_eq!(model.fractional_count(&found.point.values), 0, "case {number}");
        assert!(found.bound - slack < best && best < found.point.cost + slack, "case {number}: {found:?}, {best}");
    }
}
