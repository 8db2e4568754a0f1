//! The truth with seeded noise.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::margins::quantiles;

/// Draws from which the noise's quantiles are taken.
const DRAWS: usize = 20_000;

/// Log-normal factors with a mean of 1, so that signs and zeros are kept.
pub(crate) struct Noise {
    seed: u64,
    log_deviation: f64,
    /// Sorted samples of the true value divided by the noisy forecast.
    inverses: Vec<f64>,
}

impl Noise {
    pub fn new(seed: u64, deviation: f64) -> Self {
        let mut noise = Self { seed, log_deviation: (deviation * deviation).ln_1p().sqrt(), inverses: Vec::new() };
        noise.inverses = noise.factors(usize::MAX).take(DRAWS).map(f64::recip).collect();
        noise.inverses.sort_unstable_by(f64::total_cmp);
        noise
    }

    /// The factors for the steps of the forecast made at `origin`.
    pub fn factors(&self, origin: usize) -> impl Iterator<Item = f64> + use<> {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(origin as u64);
        let deviation = self.log_deviation;
        random.sample_iter(StandardNormal).map(move |draw: f64| (deviation * (draw - deviation / 2.0)).exp())
    }

    /// How far below and above a noisy value the truth may lie.
    pub fn margins(&self, value: f64, confidence: f64) -> [f64; 2] {
        let [low, high] = quantiles(&self.inverses, confidence);
        let (towards_zero, away) = (value.abs() * (1.0 - low).max(0.0), value.abs() * (high - 1.0).max(0.0));
        if value >= 0.0 { [towards_zero, away] } else { [away, towards_zero] }
    }
}
