//! Tabular Q-learning for episodes that end, with costs in place of rewards.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The share of actions that are random, in the first episode and in the last.
const EXPLORATION: [f64; 2] = [1.0, 0.2];
/// The learning rate is `FORGETTING / (FORGETTING + earlier visits)`. Above 1, it forgets early guesses sooner than a
/// mean would.
const FORGETTING: f64 = 4.0;

/// The decision process to be learnt. States and actions are numbered from 0.
pub trait Environment {
    /// What stays the same through an episode, unseen by the learner.
    type Episode;

    /// How many states there are, and how many actions.
    fn shape(&self) -> (usize, usize);

    /// The actions that a state allows; at least one.
    fn allowed(&self, state: usize) -> &[usize];

    /// Draws an episode and its first state.
    fn start(&self, random: &mut impl Rng) -> (Self::Episode, usize);

    /// An action's cost, and the next state unless the episode ends.
    fn step(&self, episode: &Self::Episode, state: usize, action: usize) -> (f64, Option<usize>);
}

/// For each state and action, the cost to expect from there to the episode's end.
#[derive(Clone, Debug, PartialEq)]
pub struct QTable {
    actions: usize,
    /// Infinite for an action that was never tried.
    costs: Vec<f64>,
}

impl QTable {
    /// Learns from `episodes` of ε-greedy play.
    pub fn train(environment: &impl Environment, episodes: usize, seed: u64) -> Self {
        let ((states, actions), mut random) = (environment.shape(), ChaCha8Rng::seed_from_u64(seed));
        let mut table = Self { actions, costs: vec![f64::INFINITY; states * actions] };
        let (mut visits, mut tried, mut path) = (vec![0u32; states * actions], vec![0; states], Vec::new());
        for number in 0..episodes {
            let exploration = EXPLORATION[0] + (EXPLORATION[1] - EXPLORATION[0]) * number as f64 / episodes as f64;
            let (episode, first) = environment.start(&mut random);
            let mut next = Some(first);
            while let Some(state) = next {
                let allowed = environment.allowed(state);
                // A state's first explorations try each action in turn.
                let action =
                    (!random.random_bool(exploration)).then(|| table.best(state)).flatten().unwrap_or_else(|| {
                        tried[state] += 1;
                        *allowed
                            .get(tried[state] - 1)
                            .unwrap_or_else(|| &allowed[random.random_range(0..allowed.len())])
                    });
                let (cost, after) = environment.step(&episode, state, action);
                path.push((state * actions + action, cost, after));
                next = after;
            }
            // Update from the last step backwards, so that the final cost reaches the first state within one episode.
            while let Some((entry, cost, after)) = path.pop() {
                let target = cost + after.and_then(|state| table.value(state)).unwrap_or_default();
                let (known, rate) = (table.costs[entry], FORGETTING / (FORGETTING + f64::from(visits[entry])));
                table.costs[entry] = if visits[entry] == 0 { target } else { known + rate * (target - known) };
                visits[entry] = visits[entry].saturating_add(1);
            }
        }
        table
    }

    /// The best action known. Nothing for a state that was never met.
    pub fn best(&self, state: usize) -> Option<usize> {
        let value = self.value(state)?;
        self.costs[state * self.actions..].iter().position(|&cost| cost == value)
    }

    /// The cost to expect from a state, taking the best actions known.
    pub fn value(&self, state: usize) -> Option<f64> {
        let costs = &self.costs[state * self.actions..][..self.actions];
        Some(costs.iter().fold(f64::INFINITY, |least, &cost| if cost < least { cost } else { least }))
            .filter(|value| value.is_finite())
    }
}
