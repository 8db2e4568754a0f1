//! The network: an LSTM reads the last day, and a small head turns its state and a step's features into a forecast.

use std::collections::HashMap;

use candle_core::{DType, Device, Result, Tensor, Var};
use candle_nn::{AdamW, LSTM, LSTMConfig, Linear, Module, Optimizer, ParamsAdamW, RNN, VarBuilder};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::features::FEATURES;

/// Points in the sequence that the LSTM reads.
pub(crate) const SEQUENCE: usize = 24;
/// At each point: the value, its change since the day before, and the time of day as a sine and a cosine.
pub(crate) const CHANNELS: usize = 4;
/// The features, their base, three measures of the lead, and the time of day.
pub(crate) const QUERY: usize = FEATURES + 6;
const HEAD_UNITS: usize = 32;
const LEARNING_RATE: f64 = 0.01;
/// The weight decay is strong, because the network easily overfits a few weeks of history.
const WEIGHT_DECAY: f64 = 3.0;

/// Sequences, and for each the same number of queries with their true values.
#[derive(Default)]
pub(crate) struct Batch {
    pub sequences: Vec<f32>,
    pub queries: Vec<f32>,
    pub truths: Vec<f32>,
}

pub(crate) struct Network {
    lstm: LSTM,
    from_state: Linear,
    from_query: Linear,
    /// Gives a coefficient for each feature.
    output: Linear,
}

/// Each parameter's name and shape, and the bound of its initial values.
fn parameters(units: usize) -> [(&'static str, Vec<usize>, f32); 9] {
    let bound = |inputs: usize| (inputs as f32).sqrt().recip();
    [
        ("weight_ih_l0", vec![4 * units, CHANNELS], bound(units)),
        ("weight_hh_l0", vec![4 * units, units], bound(units)),
        ("bias_ih_l0", vec![4 * units], bound(units)),
        ("bias_hh_l0", vec![4 * units], bound(units)),
        ("state.weight", vec![HEAD_UNITS, units], bound(units)),
        ("query.weight", vec![HEAD_UNITS, QUERY], bound(QUERY)),
        ("query.bias", vec![HEAD_UNITS], bound(QUERY)),
        ("output.weight", vec![FEATURES, HEAD_UNITS], 0.01),
        ("output.bias", vec![FEATURES], 0.01),
    ]
}

pub(crate) fn weight_count(units: usize) -> usize {
    parameters(units).iter().map(|(_, shape, _)| shape.iter().product::<usize>()).sum()
}

impl Network {
    /// `weights` are `weight_count(units)` numbers, as `train` gives them.
    pub fn from_weights(units: usize, mut weights: &[f32]) -> Result<Self> {
        let tensors = parameters(units).into_iter().map(|(_, shape, _)| {
            let (own, rest) = weights.split_at(shape.iter().product());
            weights = rest;
            Tensor::from_slice(own, shape, &Device::Cpu)
        });
        Self::from_tensors(units, tensors.collect::<Result<_>>()?)
    }

    fn from_tensors(units: usize, tensors: Vec<Tensor>) -> Result<Self> {
        let named: HashMap<_, _> =
            parameters(units).into_iter().map(|(name, ..)| name.to_owned()).zip(tensors).collect();
        let weights = VarBuilder::from_tensors(named, DType::F32, &Device::Cpu);
        Ok(Self {
            from_state: candle_nn::linear_no_bias(units, HEAD_UNITS, weights.pp("state"))?,
            from_query: candle_nn::linear(QUERY, HEAD_UNITS, weights.pp("query"))?,
            output: candle_nn::linear(HEAD_UNITS, FEATURES, weights.pp("output"))?,
            lstm: candle_nn::lstm(CHANNELS, units, LSTMConfig::default(), weights)?,
        })
    }

    /// Encodes each sequence as the state that the head reads.
    pub fn encode(&self, sequences: &[f32]) -> Result<Tensor> {
        let count = sequences.len() / (SEQUENCE * CHANNELS);
        let input = Tensor::from_slice(sequences, (count, SEQUENCE, CHANNELS), &Device::Cpu)?;
        self.from_state.forward(self.lstm.seq(&input)?[SEQUENCE - 1].h())
    }

    /// One value for each query. The queries are shared equally among the encoded sequences, in order.
    pub fn answer(&self, encoded: &Tensor, queries: &[f32]) -> Result<Tensor> {
        let count = queries.len() / QUERY;
        let queries = Tensor::from_slice(queries, (count, QUERY), &Device::Cpu)?;
        let hidden = self.from_query.forward(&queries)?.reshape((encoded.dim(0)?, (), HEAD_UNITS))?;
        let hidden = hidden.broadcast_add(&encoded.unsqueeze(1)?)?.reshape((count, HEAD_UNITS))?.relu()?;
        (self.output.forward(&hidden)? * queries.narrow(1, 0, FEATURES)?)?.sum(1)
    }
}

/// Minimises the mean absolute error with AdamW, from initial weights and batches that `random` draws.
pub(crate) fn train(
    units: usize,
    updates: usize,
    random: &mut ChaCha8Rng,
    mut draw_batch: impl FnMut(&mut ChaCha8Rng) -> Batch,
) -> Result<Vec<f32>> {
    let variables = parameters(units).into_iter().map(|(_, shape, bound)| {
        let values: Vec<f32> = (0..shape.iter().product()).map(|_| random.random_range(-bound..bound)).collect();
        Var::from_vec(values, shape, &Device::Cpu)
    });
    let variables: Vec<Var> = variables.collect::<Result<_>>()?;
    let network =
        Network::from_tensors(units, variables.iter().map(|variable| variable.as_tensor().clone()).collect())?;
    let mut optimiser =
        AdamW::new(variables.clone(), ParamsAdamW { weight_decay: WEIGHT_DECAY, ..Default::default() })?;
    for update in 0..updates {
        optimiser.set_learning_rate(LEARNING_RATE * (1.0 - update as f64 / updates as f64));
        let batch = draw_batch(random);
        let answers = network.answer(&network.encode(&batch.sequences)?, &batch.queries)?;
        let loss = (answers - Tensor::new(batch.truths, &Device::Cpu)?)?.abs()?.mean_all()?;
        optimiser.backward_step(&loss)?;
    }
    let weights = variables.iter().map(|variable| variable.flatten_all()?.to_vec1());
    Ok(weights.collect::<Result<Vec<Vec<f32>>>>()?.concat())
}
