//! Training: backpropagation of the mean absolute error, and Loshchilov and Hutter's AdamW.

use rand_chacha::ChaCha8Rng;

use super::network::{Answers, Matrix, Moment, Network, SEQUENCE, like, random_weights, split_gates, weight_count};
use crate::features::FEATURES;

/// The rate of the first update. It falls in a straight line to zero.
const LEARNING_RATE: f32 = 0.01;
/// The weight decay is strong, because the network easily overfits a few weeks of history.
const WEIGHT_DECAY: f32 = 3.0;
/// How much of the running means of the slope and of its square each update keeps. These and the floor are Adam's own.
const SLOPE_MEMORY: f32 = 0.9;
const SQUARE_MEMORY: f32 = 0.999;
const SLOPE_FLOOR: f32 = 1e-8;

/// Sequences, and for each the same number of queries with their true values.
#[derive(Default)]
pub(crate) struct Batch {
    pub sequences: Vec<f32>,
    pub queries: Vec<f32>,
    pub truths: Vec<f32>,
}

/// Minimises the mean absolute error, from initial weights and batches that `random` draws.
pub(crate) fn train(
    units: usize,
    updates: usize,
    random: &mut ChaCha8Rng,
    mut draw_batch: impl FnMut(&mut ChaCha8Rng) -> Batch,
) -> Vec<f32> {
    let mut weights = random_weights(units, random);
    let mut means = vec![[0.0; 2]; weights.len()];
    for update in 0..updates {
        let slopes = error_slopes(&Network::from_weights(units, &weights), &draw_batch(random));
        let rate = LEARNING_RATE * (1.0 - update as f32 / updates as f32);
        // The means start at zero, and so have only this share of their full size.
        let [slope_share, square_share] = [SLOPE_MEMORY, SQUARE_MEMORY].map(|kept| 1.0 - kept.powi(update as i32 + 1));
        for ((weight, [mean, mean_square]), slope) in weights.iter_mut().zip(&mut means).zip(slopes.weights()) {
            *mean += (1.0 - SLOPE_MEMORY) * (slope - *mean);
            *mean_square += (1.0 - SQUARE_MEMORY) * (slope * slope - *mean_square);
            let direction = *mean / slope_share / ((*mean_square / square_share).sqrt() + SLOPE_FLOOR);
            *weight -= rate * (direction + WEIGHT_DECAY * *weight);
        }
    }
    weights
}

/// The slope of the batch's mean absolute error in each weight.
fn error_slopes(network: &Network, batch: &Batch) -> Network {
    let moments = network.read(&batch.sequences);
    let answers = network.answer(&network.encode(&moments), &batch.queries);
    let mut slopes = Network::from_weights(network.units(), &vec![0.0; weight_count(network.units())]);
    let by_state = back_through_head(network, &moments[SEQUENCE].state, &answers, &batch.truths, &mut slopes);
    back_through_time(network, &moments, by_state, &mut slopes);
    slopes
}

/// Sets the head's `slopes`, and returns those in the LSTM's last `state`.
fn back_through_head(
    network: &Network,
    state: &Matrix,
    Answers { queries, hidden, values }: &Answers,
    truths: &[f32],
    slopes: &mut Network,
) -> Matrix {
    let by_value = |query: usize| (values[query] - truths[query]).signum() / truths.len() as f32;
    let by_coefficient =
        Matrix::from_fn(truths.len(), FEATURES, |query, feature| by_value(query) * queries[(query, feature)]);
    slopes.output_from_head = hidden.transpose() * &by_coefficient;
    slopes.output_bias = column_totals(&by_coefficient);

    let by_hidden = (by_coefficient * network.output_from_head.transpose())
        .zip_map(hidden, |slope, hidden| if hidden > 0.0 { slope } else { 0.0 });
    slopes.head_from_query = queries.transpose() * &by_hidden;
    slopes.head_bias = column_totals(&by_hidden);

    let per_sequence = truths.len() / state.nrows();
    let by_encoded = Matrix::from_fn(state.nrows(), hidden.ncols(), |sequence, unit| {
        by_hidden.view((sequence * per_sequence, unit), (per_sequence, 1)).sum()
    });
    slopes.head_from_state = state.transpose() * &by_encoded;
    by_encoded * network.head_from_state.transpose()
}

/// Adds the LSTM's `slopes`, given those in its last state.
fn back_through_time(network: &Network, moments: &[Moment], mut by_state: Matrix, slopes: &mut Network) {
    let state_from_gates = network.gates_from_state.transpose();
    let mut by_cell = like(&by_state, |_| 0.0);
    for [before, now] in moments.array_windows().rev() {
        let [admitted, kept, candidate, shown] = split_gates(&now.gates);
        let mut by_gates = like(&now.gates, |_| 0.0);
        let size = by_cell.len();
        for at in 0..size {
            let squashed = now.squashed_cell[at];
            let of_cell = by_cell[at] + by_state[at] * shown[at] * tanh_slope(squashed);
            by_gates[at] = of_cell * candidate[at] * sigmoid_slope(admitted[at]);
            by_gates[size + at] = of_cell * before.cell[at] * sigmoid_slope(kept[at]);
            by_gates[2 * size + at] = of_cell * admitted[at] * tanh_slope(candidate[at]);
            by_gates[3 * size + at] = by_state[at] * squashed * sigmoid_slope(shown[at]);
            by_cell[at] = of_cell * kept[at];
        }
        slopes.gates_from_input += now.input.transpose() * &by_gates;
        slopes.gates_from_state += before.state.transpose() * &by_gates;
        slopes.input_bias += column_totals(&by_gates);
        by_state = by_gates * &state_from_gates;
    }
    slopes.state_bias = slopes.input_bias.clone();
}

fn column_totals(values: &Matrix) -> Matrix {
    Matrix::from_fn(1, values.ncols(), |_, column| values.column(column).sum())
}

fn sigmoid_slope(output: f32) -> f32 {
    output * (1.0 - output)
}

fn tanh_slope(output: f32) -> f32 {
    1.0 - output * output
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::super::network::{CHANNELS, QUERY};
    use super::*;

    /// Every truth is far below its answer, so the error's slope is that of the mean answer.
    #[test]
    fn backpropagation_gives_the_slopes_of_finite_differences() {
        const UNITS: usize = 3;
        const NUDGE: f32 = 1e-3;
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut draw = |count: usize| -> Vec<f32> { (0..count).map(|_| random.random_range(-1.0..1.0)).collect() };
        let weights = draw(weight_count(UNITS));
        let batch = Batch { sequences: draw(2 * SEQUENCE * CHANNELS), queries: draw(4 * QUERY), truths: vec![-1e3; 4] };
        let mean_answer = |nudged: usize, change: f32| {
            let mut weights = weights.clone();
            weights[nudged] += change;
            let network = Network::from_weights(UNITS, &weights);
            network.answer(&network.encode(&network.read(&batch.sequences)), &batch.queries).values.iter().sum::<f32>()
                / 4.0
        };

        let slopes = error_slopes(&Network::from_weights(UNITS, &weights), &batch);
        for (index, slope) in slopes.weights().enumerate() {
            let expected = (mean_answer(index, NUDGE) - mean_answer(index, -NUDGE)) / (2.0 * NUDGE);
            assert!((slope - expected).abs() < 5e-3, "weight {index}: {slope} is not {expected}");
        }
        assert!(slopes.gates_from_state.amax() > 0.1);
    }
}
