use mmgsim_network::{BranchIndex, BusIndex, Complex64, NodeIndex, Rating};
use mmgsim_opf::{CentralPlan, ForecastUncertainty, Inlet, Limit, PccModel, plan_centrally};

use crate::cases::{TARIFF, assert_near, chain, horizon, limits, network, two_generators, unit};

const R_PU: f64 = 0.05;

fn plan_behind_one_line(rating: Option<Rating>, pcc: PccModel) -> CentralPlan {
    let mut feeder = chain(&[R_PU]);
    feeder.branches[0].rating = rating;
    let plan = plan_centrally(&horizon(network(feeder), pcc.exchange.len()), &[pcc], &[], &[], limits()).unwrap();
    assert!(plan.agrees_with_ac);
    plan
}

#[test]
fn a_cheap_generator_is_held_to_the_voltage_limit() {
    // At V = 1.05 the current is 0.05 / r = 1, so 1050 kW are made at 0.02 and 1000 kW are sold at 0.1.
    let plan = plan_behind_one_line(None, unit([0.0, 2000.0], 0.02, 0.0));
    let step = &plan.steps[0];
    assert_near(step.injections[0][0], 1050.0, 0.05);
    assert_near(plan.cost, 21.0 - 100.0, 0.005);
    // The generator is marginal, so sets the price at its bus.
    assert_near(step.prices[0][0], 0.02, 1e-5);
    // The profit is 1000 (V − 1) (0.1 − 0.02 V) / r, whose slope is 20,000 (0.1 − 0.02 · 1.1).
    let [used] = step.limits[..] else { panic!("one limit should bind: {:?}", step.limits) };
    assert_eq!(used.limit, Limit::HighVoltage(NodeIndex(1)));
    assert_near(used.shadow_cost, 1560.0, 1.0);
    assert_near(used.shortfall, 0.0, 1e-8);
}

#[test]
fn without_a_binding_limit_the_price_is_the_tariff_less_marginal_losses() {
    // P = V (V − 1) / r and the export is (V − 1) / r, so a further kW exports 1 / (2V − 1). At V = 1.02, P is 408 kW.
    let price = TARIFF / 1.04;
    let plan = plan_behind_one_line(None, unit([0.0, 2000.0], 0.0, price / 408.0 / 2.0));
    assert_near(plan.steps[0].injections[0][0], 408.0, 0.1);
    assert_near(plan.steps[0].prices[0][0], price, 2e-5);
    assert_eq!(plan.steps[0].limits, []);
}

#[test]
fn a_load_is_shed_down_to_the_rating() {
    // The polygon's sides are 2° wide, so the source may send 500 cos 1° kW, of which the share V = 1 − r I arrives.
    let current_pu = 0.5 * 1f64.to_radians().cos();
    let plan = plan_behind_one_line(Some(Rating::Power { kva: 500.0 }), unit([-800.0, 0.0], 1.0, 0.0));
    let step = &plan.steps[0];
    assert_near(step.injections[0][0], -1000.0 * current_pu * (1.0 - R_PU * current_pu), 0.02);
    // Shedding is marginal. The sequence stops on cost and limits, which leaves prices less exact than those.
    assert_near(step.prices[0][0], 1.0, 1e-3);
    let [used] = step.limits[..] else { panic!("one limit should bind: {:?}", step.limits) };
    assert_eq!(used.limit, Limit::Rating { branch: BranchIndex(0), conductor: 0, facet: 0 });
    // A further kW sent costs 0.1, and serves 1 − 2 r I = 0.95 kW at 1. The limit's unit is the 500 kW of the rating.
    assert_near(used.shadow_cost, 500.0 * 0.85, 0.5);
}

/// A load of 900 kW may be 300 kW higher, on a line of 1000 kVA that loses next to nothing. A kWh of margin is worth a
/// fiftieth of the penalty of 100, however many facets of the rating have rows.
#[test]
fn a_ratings_margin_is_paid_for_once() {
    for (shed_cost, served_kw) in [(1.5, 700.0), (3.0, 900.0)] {
        let mut feeder = chain(&[1e-5]);
        feeder.branches[0].rating = Some(Rating::Power { kva: 1000.0 });
        let mut horizon = horizon(network(feeder), 1);
        let (pattern, extremes) = ([(Inlet::Pcc(0), Complex64::ONE)], [(-300.0).into(), Complex64::ZERO]);
        horizon.steps[0].uncertainties.push(ForecastUncertainty::new(None, pattern.into(), extremes));
        let plan = plan_centrally(&horizon, &[unit([-900.0, 0.0], shed_cost, 0.0)], &[], &[], limits()).unwrap();
        assert_near(plan.steps[0].injections[0][0], -served_kw, 0.5);
    }
}

#[test]
fn a_limit_that_cannot_be_kept_reports_its_shortfall() {
    // Even the minimum of 1272 kW = 1.06 · 1200 kW makes V = 1.06.
    let plan = plan_behind_one_line(None, unit([1272.0, 2000.0], 0.0, 0.0));
    assert_near(plan.steps[0].limits[0].shortfall, 0.01, 1e-5);
}

#[test]
fn two_generators_share_a_voltage_limit() {
    let horizon = horizon(network(two_generators::feeder()), 1);
    let plan = plan_centrally(&horizon, &two_generators::units(), &[], &[], limits()).unwrap();
    assert_near(plan.cost, two_generators::COST, 0.005);
    for pcc in 0..2 {
        assert_near(plan.steps[0].injections[pcc][0], two_generators::OUTPUTS_KW[pcc], 0.2);
        assert_near(plan.steps[0].prices[pcc][0], two_generators::PRICES[pcc], 3e-5);
    }
}

/// Loads that can be shed at 2, and a generator of 200 to 800 kW at 0.2, which costs 5 an hour to keep on.
fn loads_with_generator(loads_kw: &[f64]) -> PccModel {
    let mut pcc = PccModel::default();
    for &load_kw in loads_kw {
        let model = &mut pcc.model;
        let [on, output, shed] =
            [(1.0, 5.0), (800.0, 0.2), (load_kw, 2.0)].map(|(max, cost)| model.add_column(0.0, max, cost));
        model.columns[on].binary = true;
        model.add_row(f64::NEG_INFINITY, vec![(output, 1.0), (on, -800.0)], 0.0);
        model.add_row(0.0, vec![(output, 1.0), (on, -200.0)], f64::INFINITY);
        let exchange = [model.add_column(-load_kw, 800.0, 0.0), model.add_column(0.0, 0.0, 0.0)];
        model.add_row(load_kw, vec![(output, 1.0), (shed, 1.0), (exchange[0], -1.0)], load_kw);
        pcc.exchange.push(exchange);
    }
    pcc
}

#[test]
fn sifting_frees_a_commitment_that_only_a_limit_calls_for() {
    let small = loads_with_generator(&[392.0, 1500.0]);
    // Idle columns make the same problem a large one, which is sifted. At the tariff, both steps are held off.
    let mut large = small.clone();
    while PccModel::usual_nodes(std::slice::from_ref(&large)) > 0 {
        (0..1000).for_each(|_| _ = large.model.add_column(0.0, 0.0, 0.0));
    }
    let binaries: Vec<usize> = small.model.binaries().collect();
    for pcc in [small, large] {
        // 392 kW = 0.98 · 400 kW are imported. Then V = 0.95 lets 950 of 1000 kW arrive, and the generator gives 550.
        let plan = plan_behind_one_line(None, pcc);
        assert_eq!(binaries.iter().map(|&on| plan.values[0][on]).collect::<Vec<_>>(), [0.0, 1.0]);
        assert_near(plan.steps[1].injections[0][0], -950.0, 0.05);
        assert_near(plan.cost, 40.0 + 100.0 + 110.0 + 5.0, 0.01);
    }
}

/// The branches are many, so each limit has one slope for all the generators in the others.
#[test]
fn equal_branches_share_the_rise_along_their_trunk() {
    const BRANCHES: usize = 16;
    const TRUNK_PU: f64 = 0.0005;
    let mut feeder = chain(&[&[TRUNK_PU], &[R_PU; BRANCHES][..]].concat());
    feeder.branches[1..].iter_mut().for_each(|branch| branch.from = BusIndex(1));
    let mut pccs = vec![unit([0.0, 2000.0], 0.02, 0.0); 1 + BRANCHES];
    pccs[0] = unit([0.0, 0.0], 0.0, 0.0);
    let plan = plan_centrally(&horizon(network(feeder), 1), &pccs, &[], &[], limits()).unwrap();
    // Each end is at V = 1.05 = 1 + (16 r_trunk + r) I.
    let current = 0.05 / (BRANCHES as f64 * TRUNK_PU + R_PU);
    plan.steps[0].injections[1..].iter().for_each(|[p_kw, _]| assert_near(*p_kw, 1050.0 * current, 0.05));
    assert_near(plan.cost, BRANCHES as f64 * current * (1050.0 * 0.02 - 1000.0 * TARIFF), 0.05);
}
