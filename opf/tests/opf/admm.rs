use mmgsim_network::Complex64;
use mmgsim_opf::admm::{Effort, Negotiation, Offer, Outcome, Proposal, Responder, Task, Terms};
use mmgsim_opf::{Horizon, PccModel};

use mmgsim_solver::Limits;

use crate::cases::{TARIFF, assert_near, chain, horizon, limits, network, two_generators, unit};

const MAX_ROUNDS: usize = 500;
const GAP: f64 = 3e-3;

#[test]
fn a_response_minimises_the_augmented_lagrangian() {
    // a x² + Δ (−λx + ρ/2 (x − z)²) is least at x = Δ (λ + ρz) / (2a + Δρ) = 0.5 · 0.3 / 0.0012 = 125.
    // Without ρ it is least at x = Δλ / 2a = 250, where it is −6.25; at 110 it is 1.21 − 5.5.
    let terms = vec![Terms { consensus: 100.0, dual: 0.1, rho: 0.002 }; 2];
    let offer = Offer { terms, wants_bound: Some(Effort::Relax), ..Offer::default() };
    for (max_kw, best_kw, bound) in [(2000.0, 125.0, -6.25), (110.0, 110.0, -4.29)] {
        let mut responder = Responder::new(unit([0.0, max_kw], 0.0, 1e-4), 0.5);
        let proposal = responder.propose(1, offer.clone(), limits()).unwrap();
        assert_near(proposal.quantities[0], best_kw, 1e-3);
        assert_near(proposal.cost, 1e-4 * best_kw * best_kw, 1e-4);
        assert_near(proposal.bound.unwrap(), bound, 1e-4);
    }
}

#[test]
fn the_feeder_answers_with_the_over_relaxed_proposal() {
    // With next to no losses, g(z) = −0.1 z and λ = 0.1 cancel. So z = x̂ = 0 + 1.5 · 200, and λ stays.
    let horizon = horizon(network(chain(&[1e-6])), 1);
    let mut negotiation = Negotiation::new(&horizon, &[], MAX_ROUNDS, limits()).unwrap();
    let proposal = Proposal { quantities: vec![200.0, 0.0], cost: 7.0, ..Proposal::default() };
    let residuals = negotiation.take_proposals(1, &[Some(proposal)], 100).unwrap();
    let terms = negotiation.offer(0).terms[0];
    assert_near(terms.consensus, 300.0, 0.01);
    assert_near(terms.dual, TARIFF, 1e-6);
    assert_near(residuals.primal_kw, 100.0, 0.01);
    assert_near(residuals.cost, 7.0 - 20.0, 1e-3);
}

/// Negotiates to the end, without the PCCs that are `held`. Returns the outcome, and the others' solutions.
pub fn negotiate(horizon: &Horizon, pccs: &[PccModel], held: &[usize], max_rounds: usize) -> (Outcome, Vec<Vec<f64>>) {
    let mut negotiation = Negotiation::new(horizon, &[], max_rounds, Limits { gap: GAP, ..limits() }).unwrap();
    held.iter().for_each(|&pcc| negotiation.hold(0, pcc, &vec![Complex64::ZERO; horizon.steps.len()]));
    let responder = |(pcc, own): (usize, &PccModel)| {
        (!held.contains(&pcc)).then(|| Responder::new(own.clone(), horizon.step_hours))
    };
    let mut responders: Vec<_> = pccs.iter().enumerate().map(responder).collect();
    for round in 1..=max_rounds {
        let each = responders.iter_mut().enumerate();
        match negotiation.task() {
            Task::Offer => {
                let proposals: Vec<_> = each
                    .map(|(pcc, own)| Some(own.as_mut()?.propose(round, negotiation.offer(pcc), limits()).unwrap()))
                    .collect();
                negotiation.take_proposals(round, &proposals, max_rounds - round).unwrap();
            }
            Task::Search => {
                let candidates: Vec<_> =
                    each.map(|(pcc, own)| own.as_mut()?.search(&negotiation.search(pcc), limits()).unwrap()).collect();
                negotiation.take_candidates(round, &candidates, max_rounds - round).unwrap();
            }
            Task::Finish => break,
        }
    }
    let outcome = negotiation.finish().unwrap();
    let solution = |(own, &round): (Option<Responder>, &usize)| own?.solution(round, limits()).unwrap();
    let solutions = responders.into_iter().zip(&outcome.rounds).filter_map(solution).collect();
    (outcome, solutions)
}

fn between_two_generators(held: &[usize]) -> Outcome {
    let (outcome, _) =
        negotiate(&horizon(network(two_generators::feeder()), 1), &two_generators::units(), held, MAX_ROUNDS);
    assert!(outcome.ending.is_agreed);
    outcome
}

#[test]
fn two_generators_agree_on_the_optimum() {
    let Outcome { steps, ending, .. } = between_two_generators(&[]);
    for pcc in 0..2 {
        assert_near(steps[0].injections[pcc][0], two_generators::OUTPUTS_KW[pcc], 2.0);
        assert_near(steps[0].prices[pcc][0], two_generators::PRICES[pcc], 3e-4);
    }
    // The problem is convex, so nothing but the residuals is left of the gap.
    assert!(ending.gap.unwrap() < 1e-3);
}

#[test]
fn a_held_generator_leaves_the_other_the_rest_of_the_limit() {
    // With the first at zero, both lines carry a current of 1 at the limit.
    let injections = &between_two_generators(&[0]).steps[0].injections;
    assert_eq!(injections[0][0], 0.0);
    assert_near(injections[1][0], 1050.0, 1.0);
}
