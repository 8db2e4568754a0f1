//! The default forecaster: a blend of the fast models, its *members*, weighted by their recent errors.

use crate::features::{Mean, Past};
use crate::memo::Memo;
use crate::setup::Model;

pub(crate) const SCORED_DAYS: usize = 14;
const MEMBERS: [Model; 4] = [Model::Yesterday, Model::LastWeek, Model::LastValue, Model::Regression];
const SAMPLE_MINUTES: usize = 45;
/// A member's weight falls as this power of its error.
const SHARPNESS: i32 = 16;
/// The regression already uses the other members as inputs, so they must beat it by this factor, and not just by
/// chance.
const HANDICAP: f64 = 1.2;

/// A member's forecast from an origin, at a lead.
type Members<'a> = dyn Fn(Model, usize, usize) -> Option<f64> + 'a;
type Weights = [f64; MEMBERS.len()];

#[derive(Default)]
pub(crate) struct Blend {
    /// The members' absolute errors over the day before a refit.
    daily_errors: Memo<usize, [Mean; MEMBERS.len()]>,
    weights: Memo<usize, Weights>,
}

impl Blend {
    pub fn predict(&self, past: Past, members: &Members, origin: usize, lead: usize) -> Option<f64> {
        let yesterday = members(Model::Yesterday, origin, lead)?;
        let refit = past.calendar.refit_before(origin);
        let mut weights = Weights::default();
        for (knot, share) in past.calendar.knots_around(lead) {
            let at_knot = self.weights.get(refit, knot, || self.weigh(past, members, refit, knot));
            weights.iter_mut().zip(at_knot).for_each(|(weight, part)| *weight += share * part);
        }
        let mut blend = Mean::default();
        for (member, weight) in MEMBERS.into_iter().zip(weights).filter(|(_, weight)| *weight > 0.0) {
            if let Some(value) = members(member, origin, lead) {
                blend.add(value, weight);
            }
        }
        Some(if blend.weight > 0.0 { blend.value() } else { yesterday })
    }

    pub fn forget_before(&mut self, position: usize) {
        self.daily_errors.forget_before(position);
        self.weights.forget_before(position);
    }

    fn weigh(&self, past: Past, members: &Members, refit: usize, lead: usize) -> Weights {
        let day = past.calendar.day;
        let mut errors = [Mean::default(); MEMBERS.len()];
        for end in (0..SCORED_DAYS).map_while(|back| refit.checked_sub(back * day)) {
            let daily = self.daily_errors.get(end, lead, || daily_errors(past, members, end, lead));
            errors.iter_mut().zip(daily).for_each(|(all, one)| all.add(one.value(), one.weight));
        }
        // Until the `yesterday` member has a score, the last value would be the only one scored, and would get all the
        // weight.
        if errors[0].weight == 0.0 {
            return Weights::default();
        }
        let scores: [Option<f64>; MEMBERS.len()] = std::array::from_fn(|member| {
            let handicap = if MEMBERS[member] == Model::Regression { 1.0 } else { HANDICAP };
            (errors[member].weight > 0.0).then(|| errors[member].value() * handicap)
        });
        let best = scores.iter().flatten().fold(f64::MAX, |best, score| best.min(*score));
        let weights = scores.map(|score| match score {
            Some(score) if score == best => 1.0,
            // A member that is clearly worse gets no weight, so that it cannot disturb a forecast of exactly zero.
            Some(score) => Some((best / score).powi(SHARPNESS)).filter(|weight| *weight > 0.02).unwrap_or(0.0),
            None => 0.0,
        });
        let total = weights.iter().sum::<f64>().max(1.0);
        weights.map(|weight| weight / total)
    }
}

fn daily_errors(past: Past, members: &Members, end: usize, lead: usize) -> [Mean; MEMBERS.len()] {
    MEMBERS.map(|member| {
        let mut error = Mean::default();
        for target in past.calendar.sample(end.saturating_sub(past.calendar.day).max(lead)..end, SAMPLE_MINUTES) {
            if let Some(value) = members(member, target + 1 - lead, lead) {
                error.add((past.values[target] - value).abs(), 1.0);
            }
        }
        error
    })
}
