use mmgsim_network::Complex64;
use mmgsim_opf::admm::{
    self, Agents, Candidate, Convergence, Effort, Offer, Outcome, Proposal, Residuals, Responder, Search, Terms,
};
use mmgsim_opf::{Horizon, PccModel, PlanError};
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

/// Agents in this process, of which those that are `held` take no part.
struct LocalAgents {
    responders: Vec<Option<Responder>>,
    steps: usize,
    rounds_left: usize,
}

impl Agents for LocalAgents {
    type Error = PlanError;

    fn rounds_left(&self) -> usize {
        self.rounds_left
    }

    fn offer(&mut self, round: usize, offers: Vec<Offer>) -> Result<Vec<Option<Proposal>>, PlanError> {
        self.rounds_left -= 1;
        let each = self.responders.iter_mut().zip(offers);
        Ok(each.map(|(own, offer)| Some(own.as_mut()?.propose(round, offer, limits()).unwrap())).collect())
    }

    fn search(&mut self, _: usize, searches: Vec<Search>) -> Result<Vec<Option<Candidate>>, PlanError> {
        self.rounds_left -= 1;
        let each = self.responders.iter_mut().zip(searches);
        Ok(each.map(|(own, search)| own.as_mut()?.search(&search, limits()).unwrap()).collect())
    }

    fn absence(&self, member: usize) -> Option<Vec<Complex64>> {
        self.responders[member].is_none().then(|| vec![Complex64::ZERO; self.steps])
    }

    fn record(&mut self, _: usize, _: Residuals) {}
}

/// One agent that proposes 200 kW for two rounds, whatever it is offered.
#[derive(Default)]
struct Stubborn {
    offers: Vec<Offer>,
    residuals: Vec<Residuals>,
}

impl Agents for Stubborn {
    type Error = PlanError;

    fn rounds_left(&self) -> usize {
        2 - self.offers.len()
    }

    fn offer(&mut self, _: usize, offers: Vec<Offer>) -> Result<Vec<Option<Proposal>>, PlanError> {
        self.offers.extend(offers);
        Ok(vec![Some(Proposal { quantities: vec![200.0, 0.0], cost: 7.0, ..Proposal::default() })])
    }

    fn search(&mut self, _: usize, _: Vec<Search>) -> Result<Vec<Option<Candidate>>, PlanError> {
        panic!("two rounds leave no time for a search")
    }

    fn absence(&self, _: usize) -> Option<Vec<Complex64>> {
        None
    }

    fn record(&mut self, _: usize, residuals: Residuals) {
        self.residuals.push(residuals);
    }
}

#[test]
fn the_feeder_answers_with_the_over_relaxed_proposal() {
    // With next to no losses, g(z) = −0.1 z and λ = 0.1 cancel. So z = x̂ = 0 + 1.5 · 200, and λ stays.
    let mut agent = Stubborn::default();
    admm::negotiate(&horizon(network(chain(&[1e-6])), 1), &[], limits(), &mut agent).unwrap();
    let terms = agent.offers[1].terms[0];
    assert_near(terms.consensus, 300.0, 0.01);
    assert_near(terms.dual, TARIFF, 1e-6);
    assert_near(agent.residuals[0].primal_kw, 100.0, 0.01);
    assert_near(agent.residuals[0].cost, 7.0 - 20.0, 1e-3);
}

/// Negotiates to the end, without the members that are `held`. Returns the outcome, and the others' solutions.
pub fn negotiate(horizon: &Horizon, pccs: &[PccModel], held: &[usize], max_rounds: usize) -> (Outcome, Vec<Vec<f64>>) {
    let responder = |(member, own): (usize, &PccModel)| {
        (!held.contains(&member)).then(|| Responder::new(own.clone(), horizon.step_hours))
    };
    let responders = pccs.iter().enumerate().map(responder).collect();
    let mut agents = LocalAgents { responders, steps: horizon.steps.len(), rounds_left: max_rounds };
    let outcome = admm::negotiate(horizon, &[], Limits { gap: GAP, ..limits() }, &mut agents).unwrap();
    let solution = |(own, &round): (Option<Responder>, &usize)| own?.solution(round, limits()).unwrap();
    let solutions = agents.responders.into_iter().zip(&outcome.rounds).filter_map(solution).collect();
    (outcome, solutions)
}

fn between_two_generators(held: &[usize]) -> Outcome {
    let (outcome, _) =
        negotiate(&horizon(network(two_generators::feeder()), 1), &two_generators::units(), held, MAX_ROUNDS);
    assert_eq!(outcome.ending.convergence, Convergence::Agreed);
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
