//! The network: an LSTM reads the last day, and a small head turns its state and a step's features into a forecast.
//!
//! A matrix of values has a row for each sequence or query, and a matrix of weights has a row for each input.

use nalgebra::DMatrix;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::features::FEATURES;

pub(crate) type Matrix = DMatrix<f32>;

/// Points in the sequence that the LSTM reads.
pub(crate) const SEQUENCE: usize = 24;
/// At each point: the value, its change since the day before, and the time of day as a sine and a cosine.
pub(crate) const CHANNELS: usize = 4;
/// The features, their base, three measures of the lead, and the time of day.
pub(crate) const QUERY: usize = FEATURES + 6;
const HEAD_UNITS: usize = 32;
/// The output's first weights are no larger, so that training starts from forecasts near the features' base.
const FIRST_OUTPUT_BOUND: f32 = 0.01;

/// The weights, or the slopes of a loss in them.
pub(crate) struct Network {
    pub gates_from_input: Matrix,
    pub gates_from_state: Matrix,
    /// The gates have two biases, one for each source, as is usual in an LSTM.
    pub input_bias: Matrix,
    pub state_bias: Matrix,
    pub head_from_state: Matrix,
    pub head_from_query: Matrix,
    pub head_bias: Matrix,
    /// Gives a coefficient for each feature.
    pub output_from_head: Matrix,
    pub output_bias: Matrix,
}

/// The LSTM after one point of the sequences.
pub(crate) struct Moment {
    pub input: Matrix,
    /// The input gate, the forget gate, the candidate for the cell and the output gate, side by side.
    pub gates: Matrix,
    pub cell: Matrix,
    /// The hyperbolic tangent of the cell.
    pub squashed_cell: Matrix,
    pub state: Matrix,
}

/// The head's work on some queries.
pub(crate) struct Answers {
    pub queries: Matrix,
    pub hidden: Matrix,
    /// One for each query.
    pub values: Vec<f32>,
}

/// The inputs and outputs of each matrix of a [`Network`], in its order, and the bound of its initial values.
fn shapes(units: usize) -> [(usize, usize, f32); 9] {
    let bound = |inputs: usize| (inputs as f32).sqrt().recip();
    [
        (CHANNELS, 4 * units, bound(units)),
        (units, 4 * units, bound(units)),
        (1, 4 * units, bound(units)),
        (1, 4 * units, bound(units)),
        (units, HEAD_UNITS, bound(units)),
        (QUERY, HEAD_UNITS, bound(QUERY)),
        (1, HEAD_UNITS, bound(QUERY)),
        (HEAD_UNITS, FEATURES, FIRST_OUTPUT_BOUND),
        (1, FEATURES, FIRST_OUTPUT_BOUND),
    ]
}

pub(crate) fn weight_count(units: usize) -> usize {
    shapes(units).iter().map(|(inputs, outputs, _)| inputs * outputs).sum()
}

pub(crate) fn random_weights(units: usize, random: &mut ChaCha8Rng) -> Vec<f32> {
    let bounds =
        shapes(units).into_iter().flat_map(|(inputs, outputs, bound)| std::iter::repeat_n(bound, inputs * outputs));
    bounds.map(|bound| random.random_range(-bound..bound)).collect()
}

impl Network {
    /// `weights` are `weight_count(units)` numbers.
    pub fn from_weights(units: usize, weights: &[f32]) -> Self {
        let mut weights = weights.iter().copied();
        let mut shapes = shapes(units).into_iter();
        let mut next = || {
            let (inputs, outputs, _) = shapes.next().expect("there is a shape for each matrix");
            Matrix::from_iterator(inputs, outputs, weights.by_ref().take(inputs * outputs))
        };
        Self {
            gates_from_input: next(),
            gates_from_state: next(),
            input_bias: next(),
            state_bias: next(),
            head_from_state: next(),
            head_from_query: next(),
            head_bias: next(),
            output_from_head: next(),
            output_bias: next(),
        }
    }

    /// In the order that [`Self::from_weights`] reads.
    pub fn weights(&self) -> impl Iterator<Item = f32> {
        let of_lstm = [&self.gates_from_input, &self.gates_from_state, &self.input_bias, &self.state_bias];
        let of_head = [&self.head_from_state, &self.head_from_query, &self.head_bias];
        let of_output = [&self.output_from_head, &self.output_bias];
        of_lstm.into_iter().chain(of_head).chain(of_output).flatten().copied()
    }

    pub fn units(&self) -> usize {
        self.gates_from_state.nrows()
    }

    /// The LSTM at rest, and then after each point of the sequences.
    pub fn read(&self, sequences: &[f32]) -> Vec<Moment> {
        let count = sequences.len() / (SEQUENCE * CHANNELS);
        let zeros = |width: usize| Matrix::zeros(count, width);
        let units = self.units();
        let (cell, squashed_cell, state) = (zeros(units), zeros(units), zeros(units));
        let mut moments = vec![Moment { input: zeros(CHANNELS), gates: zeros(4 * units), cell, squashed_cell, state }];
        for point in 0..SEQUENCE {
            let input = |sequence: usize, channel: usize| sequences[(sequence * SEQUENCE + point) * CHANNELS + channel];
            moments.push(self.advance(&moments[point], Matrix::from_fn(count, CHANNELS, input)));
        }
        moments
    }

    fn advance(&self, before: &Moment, input: Matrix) -> Moment {
        let mut gates = &input * &self.gates_from_input + &before.state * &self.gates_from_state;
        add_to_rows(&mut gates, &(&self.input_bias + &self.state_bias));
        let activations: [fn(f32) -> f32; 4] = [sigmoid, sigmoid, f32::tanh, sigmoid];
        for (gate, activation) in gates.as_mut_slice().chunks_exact_mut(before.cell.len()).zip(activations) {
            gate.iter_mut().for_each(|value| *value = activation(*value));
        }
        let [admitted, kept, candidate, shown] = split_gates(&gates);
        let cell = like(&before.cell, |at| kept[at] * before.cell[at] + admitted[at] * candidate[at]);
        let squashed_cell = cell.map(f32::tanh);
        let state = like(&cell, |at| shown[at] * squashed_cell[at]);
        Moment { input, gates, cell, squashed_cell, state }
    }

    /// Encodes each sequence that was read as what it adds to the head.
    pub fn encode(&self, moments: &[Moment]) -> Matrix {
        &moments[SEQUENCE].state * &self.head_from_state
    }

    /// The queries are shared equally among the encoded sequences, in order.
    pub fn answer(&self, encoded: &Matrix, queries: &[f32]) -> Answers {
        let queries = Matrix::from_row_slice(queries.len() / QUERY, QUERY, queries);
        let per_sequence = queries.nrows() / encoded.nrows();
        let hidden = (&queries * &self.head_from_query).map_with_location(|query, unit, value| {
            (value + self.head_bias[unit] + encoded[(query / per_sequence, unit)]).max(0.0)
        });
        let mut coefficients = &hidden * &self.output_from_head;
        add_to_rows(&mut coefficients, &self.output_bias);
        let values = coefficients.component_mul(&queries.columns(0, FEATURES)).column_sum().data.into();
        Answers { queries, hidden, values }
    }
}

/// The four parts of [`Moment::gates`], each laid out as the cell is.
pub(crate) fn split_gates(gates: &Matrix) -> [&[f32]; 4] {
    let size = gates.len() / 4;
    [0, 1, 2, 3].map(|gate| &gates.as_slice()[gate * size..][..size])
}

/// A matrix of the same shape as `other`, from each entry's position in memory.
pub(crate) fn like(other: &Matrix, entry: impl Fn(usize) -> f32) -> Matrix {
    Matrix::from_vec(other.nrows(), other.ncols(), (0..other.len()).map(entry).collect())
}

fn add_to_rows(values: &mut Matrix, bias: &Matrix) {
    values.column_iter_mut().zip(bias).for_each(|(mut column, bias)| column.add_scalar_mut(*bias));
}

fn sigmoid(value: f32) -> f32 {
    (1.0 + (-value).exp()).recip()
}
