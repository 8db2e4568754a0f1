//! Keeps a large plan small. Most commitments are plain from prices alone, so they are held, and the joint problem
//! decides only those on which a microgrid's own optimum has changed its mind as the prices moved.

use mmgsim_solver::{Bounds, INTEGRALITY_TOLERANCE, Model, SolveError, relax};
use rayon::prelude::*;

use crate::{PccModel, PlannedStep};

pub(crate) struct Sifting<'a> {
    pccs: &'a [PccModel],
    step_hours: f64,
    /// For each column of all ports, the value at which it is held.
    held: Vec<Option<f64>>,
}

impl<'a> Sifting<'a> {
    /// Holds every binary that is whole at the prices in `steps`.
    pub(crate) fn new(pccs: &'a [PccModel], step_hours: f64, steps: &[PlannedStep]) -> Result<Self, SolveError> {
        let mut sifting = Self { pccs, step_hours, held: Vec::new() };
        for (model, values) in sifting.own_optima(steps)? {
            let is_integral = |value: f64| (value - value.round()).abs() < INTEGRALITY_TOLERANCE;
            let held = model
                .columns
                .iter()
                .zip(values)
                .map(|(column, value)| (column.binary && is_integral(value)).then(|| value.round()));
            sifting.held.extend(held);
        }
        Ok(sifting)
    }

    /// Each port's relaxed problem at the prices in `steps`, and its solution.
    fn own_optima(&self, steps: &[PlannedStep]) -> Result<Vec<(Model, Vec<f64>)>, SolveError> {
        let optimum = |(index, pcc): (usize, &PccModel)| {
            let mut model = pcc.model.clone();
            for (columns, step) in pcc.exchange.iter().zip(steps) {
                columns
                    .iter()
                    .zip(step.prices[index])
                    .for_each(|(&column, price)| model.columns[column].cost -= price * self.step_hours);
            }
            let place = self.pccs[..index].iter().filter(|pcc| !pcc.voltage.is_empty()).count();
            for (&column, step) in pcc.voltage.iter().zip(steps) {
                model.columns[column].cost -=
                    step.voltages.get(place).map_or(0.0, |voltage| voltage.price) * self.step_hours;
            }
            relax(&model, &Bounds::default()).map(|point| (model, point.values))
        };
        self.pccs.par_iter().enumerate().map(optimum).collect()
    }

    /// Bounds for `devices`, the ports' models side by side.
    pub(crate) fn bounds(&self, devices: &Model) -> Bounds {
        let mut bounds = Bounds::of(devices);
        self.held
            .iter()
            .enumerate()
            .filter_map(|(column, value)| Some((column, (*value)?)))
            .for_each(|(column, value)| bounds.fix(column, value));
        bounds
    }

    /// Frees what the ports would change at the joint solution's prices. Returns how much they would gain, which by
    /// duality is the most that holding anything can have cost.
    pub(crate) fn reprice(&mut self, steps: &[PlannedStep], joint: &[f64]) -> Result<f64, SolveError> {
        let (mut offset, mut gain) = (0, 0.0);
        for (model, values) in self.own_optima(steps)? {
            gain += (model.cost(&joint[offset..][..values.len()]) - model.cost(&values)).max(0.0);
            for (held, value) in self.held[offset..].iter_mut().zip(&values) {
                held.take_if(|held| (*held - value).abs() >= INTEGRALITY_TOLERANCE);
            }
            offset += values.len();
        }
        tracing::debug!(gain, held = self.held.iter().flatten().count(), "sifted");
        Ok(gain)
    }
}
