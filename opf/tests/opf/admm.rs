use mmgsim_network::Complex64;
use mmgsim_opf::PccModel;
use mmgsim_opf::admm::{Negotiation, Offer, Participant, Proposal, Terms};

use crate::cases::{TARIFF, assert_near, chain, horizon, limits, network, two_generators, unit};

fn respond(participant: &mut Participant, pcc: &PccModel, offer: &Offer, step_hours: f64) -> Proposal {
    participant.respond(&pcc.model, pcc.exchange.as_flattened(), offer, step_hours, limits()).unwrap().0
}

#[test]
fn a_response_minimises_the_augmented_lagrangian() {
    // a x² + Δ (−λx + ρ/2 (x − z)²) is least at x = Δ (λ + ρz) / (2a + Δρ) = 0.5 · 0.3 / 0.0012 = 125.
    let offer = Offer { terms: vec![Terms { consensus: 100.0, dual: 0.1, rho: 0.002 }; 2], rounding: None };
    for (max_kw, best_kw) in [(2000.0, 125.0), (110.0, 110.0)] {
        let proposal = respond(&mut Participant::default(), &unit([0.0, max_kw], 0.0, 1e-4), &offer, 0.5);
        assert_near(proposal.quantities[0], best_kw, 1e-3);
        assert_near(proposal.cost, 1e-4 * best_kw * best_kw, 1e-4);
    }
}

#[test]
fn the_feeder_answers_with_the_over_relaxed_proposal() {
    // With next to no losses, g(z) = −0.1 z and λ = 0.1 cancel. So z = x̂ = 0 + 1.5 · 200, and λ stays.
    let horizon = horizon(network(chain(&[1e-6])), 1);
    let mut negotiation = Negotiation::new(&horizon, &[]).unwrap();
    let proposal = Proposal { quantities: vec![200.0, 0.0], cost: 7.0, fractional_count: 0 };
    let residuals = negotiation.advance(&[Some(proposal)], 100).unwrap();
    let terms = negotiation.offer(0).terms[0];
    assert_near(terms.consensus, 300.0, 0.01);
    assert_near(terms.dual, TARIFF, 1e-6);
    assert_near(residuals.primal_kw, 100.0, 0.01);
    assert_near(residuals.cost, 7.0 - 20.0, 1e-3);
}

/// Negotiates between the two generators until they agree. Returns each one's kW and price.
fn negotiate(held_kva: [Option<Vec<Complex64>>; 2]) -> [[f64; 2]; 2] {
    let (horizon, units) = (horizon(network(two_generators::feeder()), 1), two_generators::units());
    let mut negotiation = Negotiation::new(&horizon, &[]).unwrap();
    for (pcc, held_kva) in held_kva.iter().enumerate() {
        held_kva.iter().for_each(|held_kva| negotiation.hold(pcc, held_kva));
    }
    let mut participants = [Participant::default(), Participant::default()];
    for rounds_left in (0..500).rev() {
        let answer = |pcc: usize| {
            held_kva[pcc].is_none().then(|| respond(&mut participants[pcc], &units[pcc], &negotiation.offer(pcc), 1.0))
        };
        let proposals = [0, 1].map(answer);
        negotiation.advance(&proposals, rounds_left).unwrap();
        if negotiation.is_agreed() {
            let step = &negotiation.finish()[0];
            return [0, 1].map(|pcc| [step.injections[pcc][0], step.prices[pcc][0]]);
        }
    }
    panic!("no agreement");
}

#[test]
fn two_generators_agree_on_the_optimum() {
    for (pcc, [p_kw, price]) in negotiate([None, None]).into_iter().enumerate() {
        assert_near(p_kw, two_generators::OUTPUTS_KW[pcc], 2.0);
        assert_near(price, two_generators::PRICES[pcc], 3e-4);
    }
}

#[test]
fn a_held_generator_leaves_the_other_the_rest_of_the_limit() {
    // With the first at zero, both lines carry a current of 1 at the limit.
    let [[held_kw, _], [free_kw, _]] = negotiate([Some(vec![Complex64::ZERO]), None]);
    assert_eq!(held_kw, 0.0);
    assert_near(free_kw, 1050.0, 1.0);
}
