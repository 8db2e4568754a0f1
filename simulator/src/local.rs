//! Plants in this process, for those who simulate on their own: sizing and learning.

use std::convert::Infallible;
use std::sync::Arc;

use mmgsim_microgrid::{DeviceOutcome, Microgrid, Moment, Outage, State};
use mmgsim_network::{Bus, BusIndex, Feeder, FlowError, Source};
use mmgsim_opf::{Conditions, NetworkModel, Price};
use mmgsim_results::Totals;

use crate::plant::{Coupling, PlantStep, Reading};
use crate::trials::{Abilities, Plants};

/// Microgrids from their initial states on. `Control` gives one's outcomes, from its place, the moment and its states.
pub struct LocalPlants<'a, Control> {
    /// The step to simulate next. Its outages are ignored.
    pub moment: Moment<'a>,
    /// For each microgrid, its own outages.
    pub outages: Vec<Vec<Outage>>,
    /// Whether inverters follow their curves.
    pub sees_voltage: bool,
    /// For each microgrid and device, what it did in the last step.
    pub outcomes: Vec<Vec<DeviceOutcome>>,
    /// For each microgrid, its sums so far.
    pub totals: Vec<Totals>,
    /// For each microgrid and device, its state before that step.
    pub states: Vec<Vec<State>>,
    microgrids: &'a [Microgrid],
    control: Control,
}

impl<'a, Control: Fn(usize, &Moment, &[State]) -> Vec<DeviceOutcome>> LocalPlants<'a, Control> {
    /// Plants with no outages.
    pub fn new(microgrids: &'a [Microgrid], moment: Moment<'a>, control: Control) -> Self {
        let (count, states) = (microgrids.len(), microgrids.iter().map(Microgrid::initial_states).collect());
        let (outages, outcomes) = (vec![Vec::new(); count], vec![Vec::new(); count]);
        let totals = vec![Totals::default(); count];
        Self { moment, outages, sees_voltage: true, outcomes, totals, microgrids, states, control }
    }
}

impl<Control: Fn(usize, &Moment, &[State]) -> Vec<DeviceOutcome>> Plants for LocalPlants<'_, Control> {
    type Error = Infallible;

    fn abilities(&self, plant: usize) -> Abilities {
        let responds_to_voltage = self.sees_voltage && self.microgrids[plant].responds_to_voltage();
        Abilities { takes_trials: true, responds_to_voltage }
    }

    fn act(&mut self, plants: &[(usize, Coupling)], is_trial: bool) -> Result<Vec<Reading>, Infallible> {
        let mut readings = Vec::new();
        for &(plant, coupling) in plants {
            let (microgrid, own) = (&self.microgrids[plant], Moment { outages: &self.outages[plant], ..self.moment });
            let control = |moment: &Moment| Ok::<_, Infallible>((self.control)(plant, moment, &self.states[plant]));
            let step = PlantStep::new(microgrid, &own, coupling, control)?;
            readings.push(step.reading.clone());
            if !is_trial {
                step.commit(microgrid, &own, &mut self.states[plant], &mut self.totals[plant]);
                self.outcomes[plant] = step.outcomes;
            }
        }
        Ok(readings)
    }
}

/// An infinite bus with one PCC: the feeder as a microgrid that knows nothing of it must imagine it.
pub fn stiff_bus(price: Price) -> Result<Conditions, FlowError> {
    let feeder = Feeder {
        buses: vec![Bus { id: "pcc".into(), name: None, base_kv: 1.0, position: None }],
        sources: vec![Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 }],
        ..Feeder::default()
    };
    let network = Arc::new(NetworkModel::new(feeder, vec![BusIndex(0)], [1.0; 2])?);
    Ok(Conditions::unloaded(network, price))
}
