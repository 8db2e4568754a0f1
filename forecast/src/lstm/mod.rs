//! The LSTM forecaster: when it is trained, on what, and how a series becomes its inputs.

mod network;
mod training;

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Setup;
use crate::features::{Features, PROFILE_DAYS, Past, mean};
use crate::memo::Memo;
use crate::weight_cache::WeightFile;
use network::{Matrix, Network, SEQUENCE};
use training::Batch;

/// Raise this when the network, its inputs or its training change, so that cached weights are not reused.
const RECIPE_VERSION: u32 = 2;
const TRAINING_DAYS: usize = 84;
const FEWEST_DAYS: usize = 7;
/// The first training ends this long before the study, so that the study starts with errors on unseen days.
const HELD_BACK_DAYS: usize = 7;
/// Longer leads are answered as this one is.
const LONGEST_LEAD_DAYS: usize = 2;
const ORIGINS_PER_BATCH: usize = 64;
const LEADS_PER_ORIGIN: usize = 8;
const BATCHES_PER_EPOCH: usize = 8;

#[derive(Default)]
pub(crate) struct Lstm {
    /// The trained networks, keyed by the position at which each is replaced.
    trained: Memo<(), Arc<Trained>>,
    encoded: Memo<(), Matrix>,
}

struct Trained {
    network: Network,
    scaling: Scaling,
}

#[derive(Clone, Copy)]
struct Scaling {
    centre: f64,
    spread: f64,
}

impl Lstm {
    pub fn reach_days(setup: &Setup) -> usize {
        setup.settings.lstm_retrain_days + TRAINING_DAYS
    }

    pub fn predict(&self, setup: &Setup, past: Past, origin: usize, lead: usize) -> Option<f64> {
        let calendar = past.calendar;
        let first = setup.study_start.saturating_sub(calendar.days(HELD_BACK_DAYS)).max(calendar.days(FEWEST_DAYS));
        let period = calendar.days(setup.settings.lstm_retrain_days);
        let trained_at = origin - origin.checked_sub(first)? % period;
        let features = past.features(origin, lead)?;
        if features.is_always_zero {
            return Some(0.0);
        }
        let earlier = Past { values: &past.values[..trained_at], ..past };
        let trained = self.trained.get(trained_at + period, (), || Arc::new(train(setup, earlier)));
        let Trained { network, scaling } = &*trained;
        let encoded = self.encoded.get(origin, (), || network.encode(&network.read(&scaling.sequence(past, origin))));
        let excess = network.answer(&encoded, &scaling.query(past, origin, lead, &features)).values[0];
        Some(features.base + f64::from(excess) * scaling.spread)
    }

    pub fn forget_before(&mut self, position: usize) {
        self.trained.forget_before(position);
        self.encoded.forget_before(position);
    }
}

/// Trains on the end of `past`, or reads the weights that the same training gave before.
fn train(setup: &Setup, past: Past) -> Trained {
    let (calendar, settings, end) = (past.calendar, &setup.settings, past.values.len());
    let first = end.saturating_sub(calendar.days(TRAINING_DAYS)).max(2 * calendar.day + 1);
    let centre = mean(&past.values[first..]);
    let deviations: Vec<f64> = past.values[first..].iter().map(|value| (value - centre).powi(2)).collect();
    let spread = mean(&deviations).sqrt();
    let scaling = Scaling { centre, spread: if spread > 1e-9 * centre.abs() { spread } else { centre.abs().max(1.0) } };

    let (units, updates) = (settings.lstm_units, settings.lstm_epochs * BATCHES_PER_EPOCH);
    let file = setup.cache_folder.as_ref().map(|folder| {
        let clock = (setup.step_minutes, calendar.weekday(end), calendar.minute_of_day(end));
        let recipe = format!("{RECIPE_VERSION} {units} {updates} {} {clock:?}", setup.seed);
        WeightFile::new(folder, &recipe, &past.values[first.saturating_sub(calendar.days(PROFILE_DAYS + 2))..])
    });
    let weights = match file.as_ref().and_then(|file| file.load(network::weight_count(units))) {
        Some(weights) => weights,
        None => {
            tracing::debug!(steps = end - first, updates, "training an LSTM");
            let mut random = ChaCha8Rng::seed_from_u64(setup.seed);
            let weights =
                training::train(units, updates, &mut random, |random| scaling.draw_batch(past, first, random));
            file.inspect(|file| file.save(&weights));
            weights
        }
    };
    Trained { network: Network::from_weights(units, &weights), scaling }
}

fn time_of_day(past: Past, index: usize) -> [f64; 2] {
    (TAU * past.calendar.minute_of_day(index) as f64 / 1440.0).sin_cos().into()
}

impl Scaling {
    /// The day before `origin`, as the means of equal parts.
    fn sequence(self, past: Past, origin: usize) -> Vec<f32> {
        let part = (past.calendar.day / SEQUENCE).max(1);
        let mean_until = |end: usize| mean(&past.values[end.saturating_sub(part)..end.max(1)]);
        let point = |back: usize| {
            let end = origin.saturating_sub(back * part);
            let (value, day_before) = (mean_until(end), mean_until(end.saturating_sub(past.calendar.day)));
            let [sine, cosine] = time_of_day(past, end);
            [(value - self.centre) / self.spread, (value - day_before) / self.spread, sine, cosine]
        };
        (0..SEQUENCE).rev().flat_map(point).map(|input| input as f32).collect()
    }

    fn query(self, past: Past, origin: usize, lead: usize, features: &Features) -> Vec<f32> {
        let steps = lead.min(past.calendar.days(LONGEST_LEAD_DAYS));
        let hours = past.calendar.hours_in(steps);
        let [sine, cosine] = time_of_day(past, origin + lead - 1);
        let base = (features.base - self.centre) / self.spread;
        let rest = [base, 3.0 / steps as f64, 3.0 * (-hours / 4.0).exp(), hours / 24.0, sine, cosine];
        features.terms.iter().map(|term| term / self.spread).chain(rest).map(|input| input as f32).collect()
    }

    fn draw_batch(self, past: Past, first: usize, random: &mut ChaCha8Rng) -> Batch {
        let mut batch = Batch::default();
        let end = past.values.len();
        for _ in 0..ORIGINS_PER_BATCH {
            let origin = first + random.random_range(0..end - first);
            let longest = past.calendar.days(LONGEST_LEAD_DAYS).min(end - origin);
            batch.sequences.extend(self.sequence(past, origin));
            for _ in 0..LEADS_PER_ORIGIN {
                // Short leads are sampled most often, because those are the forecasts that are acted on.
                let lead = 1 + (random.random::<f64>().powi(2) * longest as f64) as usize;
                let features = past.features(origin, lead).expect("training starts after two days of history");
                batch.queries.extend(self.query(past, origin, lead, &features));
                batch.truths.push(((past.values[origin + lead - 1] - features.base) / self.spread) as f32);
            }
        }
        batch
    }
}
