//! Keeps a large plan small. Most commitments are plain from prices alone, so they are held, and the joint problem
//! decides only those on which a microgrid's own optimum has changed its mind as the prices moved.

use std::sync::Arc;

use mmgsim_solver::{Bounds, INTEGRALITY_TOLERANCE, Model, SolveError, relax};
use rayon::prelude::*;

use crate::PlannedStep;
use crate::linearisation::Linearisation;
use crate::problem::Joint;

pub(crate) struct Sifting<'a> {
    joint: &'a Joint<'a>,
    /// For each column of the joint devices, the value at which it is held.
    held: Vec<Option<f64>>,
}

impl<'a> Sifting<'a> {
    /// Holds every binary that is integral at the tariff, with losses but no limits.
    pub(crate) fn new(joint: &'a Joint, linearisations: &[Arc<Linearisation>]) -> Result<Self, SolveError> {
        let prices = linearisations.iter().map(|step| step.pcc_prices(step.first_price()));
        let steps: Vec<_> = prices.map(|prices| PlannedStep { prices, ..PlannedStep::default() }).collect();
        let mut held = Vec::new();
        for (member, values) in joint.members.iter().zip(own_optima(joint, &steps, |_, _, values| values)?) {
            for (column, value) in member.model.columns.iter().zip(values) {
                let is_integral = column.binary && (value - value.round()).abs() < INTEGRALITY_TOLERANCE;
                held.push(is_integral.then(|| value.round()));
            }
        }
        Ok(Self { joint, held })
    }

    pub(crate) fn bounds(&self, model: &Model) -> Bounds {
        let mut bounds = Bounds::of(model);
        for (column, held) in self.held.iter().enumerate() {
            held.iter().for_each(|&value| bounds.fix(column, value));
        }
        bounds
    }

    /// Frees what the microgrids would change at the prices of the joint `solution`. Returns how much they would gain,
    /// which by duality is the most that holding anything can have cost.
    pub(crate) fn reprice(&mut self, steps: &[PlannedStep], solution: &[f64]) -> Result<f64, SolveError> {
        let with_gain = |member: usize, model: &Model, values: Vec<f64>| {
            ((model.cost(self.joint.own(member, solution)) - model.cost(&values)).max(0.0), values)
        };
        let mut gain = 0.0;
        for (member, (own_gain, values)) in own_optima(self.joint, steps, with_gain)?.into_iter().enumerate() {
            gain += own_gain;
            for (held, value) in self.held[self.joint.columns[member].clone()].iter_mut().zip(&values) {
                held.take_if(|held| (*held - value).abs() >= INTEGRALITY_TOLERANCE);
            }
        }
        tracing::debug!(gain, held = self.held.iter().flatten().count(), "sifted");
        Ok(gain)
    }
}

/// What `read` makes of each microgrid's relaxed problem at the prices in `steps`, and of its solution. The problems
/// are not kept, as together they are as large as the plan.
fn own_optima<T: Send>(
    joint: &Joint,
    steps: &[PlannedStep],
    read: impl Fn(usize, &Model, Vec<f64>) -> T + Sync,
) -> Result<Vec<T>, SolveError> {
    let optimum = |member: usize| {
        let pccs = joint.horizon.members()[member].clone();
        let voltage_pccs = joint.horizon.steps.first().map_or(&[][..], |step| &step.network.voltage_pccs);
        let place = voltage_pccs.iter().position(|&other| other == pccs.start);
        let power_prices = pccs.flat_map(|pcc| steps.iter().flat_map(move |step| step.prices[pcc]));
        let voltage_prices = steps
            .iter()
            .map(|step| place.and_then(|place| step.voltages.get(place)).map_or(0.0, |voltage| voltage.price));
        let model = joint.members[member].priced(power_prices.chain(voltage_prices), joint.horizon.step_hours);
        relax(&model, &Bounds::default()).map(|point| read(member, &model, point.values))
    };
    (0..joint.members.len()).into_par_iter().map(optimum).collect()
}

#[cfg(test)]
mod tests {
    use mmgsim_network::{Bus, BusIndex, Complex64, Feeder, Source};

    use super::*;
    use crate::{Conditions, Horizon, NetworkModel, PccModel, PlannedVoltage, Price};

    #[test]
    fn a_microgrid_that_is_cut_off_does_not_shift_the_others_voltage_prices() {
        let feeder = Feeder {
            buses: vec![Bus { id: "0".into(), name: None, base_kv: 1.0, position: None }],
            sources: vec![Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 }],
            ..Feeder::default()
        };
        let mut network = NetworkModel::new(feeder, vec![BusIndex(0); 2], [0.9, 1.1]).unwrap();
        network.voltage_pccs = vec![0, 1];
        let conditions = Conditions::unloaded(Arc::new(network), Price { import: 1.0, export: 1.0 });
        let horizon = Horizon {
            steps: vec![conditions],
            firm_steps: 1,
            step_hours: 1.0,
            pcc_sizes_kw: vec![1.0; 2],
            limit_penalty: 1.0,
            margin_price: None,
            sparing_price: None,
            shaping: Default::default(),
            positions: Vec::new(),
            usual_price: Default::default(),
        };
        let (cut_off, mut responsive) = (PccModel::fixed(&[Complex64::ZERO]), PccModel::fixed(&[Complex64::ZERO]));
        responsive.voltage = vec![responsive.model.add_column(-1.0, 1.0, 0.0)];
        let voltages = [3.0, 7.0].map(|price| PlannedVoltage { price, ..Default::default() }).to_vec();
        let step = PlannedStep { prices: vec![[0.0; 2]; 2], voltages, ..Default::default() };
        let pccs = [cut_off, responsive];
        let columns =
            own_optima(&Joint::new(&horizon, &pccs, &[]), &[step], |_, model, _| model.columns.clone()).unwrap();
        assert_eq!(columns[1][2].cost, -7.0);
    }
}
