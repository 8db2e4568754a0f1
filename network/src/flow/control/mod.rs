//! Local regulation: each regulator follows its own control until none wants to move.
//!
//! It is the static control of OpenDSS. In each round every control reads the flow and may ask for a move, and those
//! with the shortest delay make theirs. A tap stops anywhere in its band, so the end depends on the start.

mod capacitor;
mod ideal;
mod inverters;
mod tap;

use std::collections::HashSet;

use num_complex::Complex64;

use super::{Flow, PowerFlow, magnitude};
use crate::{Device, FlowError, Pick, Position, Protection, Regulation, Sensor, Snapshot};

/// Far more than a feeder needs whose controls come to rest: each round moves a tap most of the way.
const MAX_ROUNDS: usize = 500;
/// How exact the flows are that controls pass through on their way. OpenDSS's controls act on flows of 1e-4 pu.
const PASSING_TOLERANCE_PU: f64 = 1e-6;

/// A flow, with the regulators and the inverters where it left them.
#[derive(Clone)]
pub struct Settled {
    /// The feeder with its regulators there. Its positions are the state to carry to the next step.
    pub power_flow: PowerFlow,
    /// The flow then.
    pub flow: Flow,
    /// What each of the feeder's generators gives then, at its rated voltage, after its own control.
    pub generators_kva: Vec<Complex64>,
    /// The controls go round in a circle, and were stopped on it.
    pub is_hunting: bool,
}

/// What a control asks for.
#[derive(Clone, Copy)]
struct Request {
    delay_s: f64,
    action: Action,
}

#[derive(Clone, Copy)]
enum Action {
    MoveTo(i32),
    TurnRound,
}

/// A flow as the controls see it.
struct Readings<'a> {
    power_flow: &'a PowerFlow,
    flow: &'a Flow,
    hour_of_day: f64,
}

impl PowerFlow {
    /// Solves `snapshot` under local regulation, from the present positions.
    pub fn settle(&self, snapshot: &Snapshot, warm: Option<&Flow>) -> Result<Settled, FlowError> {
        self.check_controls()?;
        let mut power_flow = self.passing(self.effort.tolerance_pu);
        let mut snapshot = snapshot.clone();
        let (mut flow, mut are_inverters_settled) = power_flow.settle_inverters(&mut snapshot, warm)?;
        let mut has_opened = vec![false; self.positions().len()];
        let mut visited = HashSet::new();
        loop {
            let readings = Readings { power_flow: &power_flow, flow: &flow, hour_of_day: snapshot.hour_of_day };
            let positions = readings.next_positions(&mut has_opened, |_| false);
            let is_at_rest = positions == power_flow.positions();
            if is_at_rest || visited.len() == MAX_ROUNDS || !visited.insert((positions.clone(), has_opened.clone())) {
                let is_hunting = !(is_at_rest && are_inverters_settled);
                return self.come_to_rest(power_flow, flow, snapshot, is_hunting);
            }
            power_flow = power_flow.at(&positions)?.passing(PASSING_TOLERANCE_PU);
            (flow, are_inverters_settled) = power_flow.settle_inverters(&mut snapshot, Some(&flow))?;
        }
    }

    /// Solves `snapshot` under any `regulation`. Only under local regulation do the feeder's controls act.
    pub fn settle_under(
        &self,
        regulation: Regulation,
        snapshot: &Snapshot,
        warm: Option<&Flow>,
    ) -> Result<Settled, FlowError> {
        if regulation == Regulation::Local {
            return self.settle(snapshot, warm);
        }
        let (flow, generators_kva) = (self.solve_snapshot(snapshot, warm)?, snapshot.generators_kva.clone());
        Ok(Settled { power_flow: self.clone(), flow, generators_kva, is_hunting: false })
    }

    /// Solves `snapshot` with the regulators where they stand, and only the inverters following their controls.
    pub fn settle_at_fixed_taps(&self, snapshot: &Snapshot, warm: Option<&Flow>) -> Result<Settled, FlowError> {
        self.check_controls()?;
        let (power_flow, mut snapshot) = (self.passing(self.effort.tolerance_pu), snapshot.clone());
        let (flow, is_settled) = power_flow.settle_inverters(&mut snapshot, warm)?;
        self.come_to_rest(power_flow, flow, snapshot, !is_settled)
    }

    /// The same feeder, for flows that only its controls read. They need no totals, and no more than `tolerance_pu`.
    fn passing(&self, tolerance_pu: f64) -> Self {
        self.with_effort(tolerance_pu.max(self.effort.tolerance_pu), false)
    }

    /// Gives the last `flow` of a `passing` feeder the effort that this one asks for.
    fn come_to_rest(
        &self,
        passing: Self,
        flow: Flow,
        snapshot: Snapshot,
        is_hunting: bool,
    ) -> Result<Settled, FlowError> {
        let is_rough = passing.effort.tolerance_pu > self.effort.tolerance_pu;
        let power_flow = Self { effort: self.effort, ..passing };
        let flow = if is_rough {
            let mut exact = power_flow.solve_snapshot(&snapshot, Some(&flow))?;
            exact.loading.following = flow.loading.following;
            exact
        } else if self.effort.has_totals {
            power_flow.model.with_totals(flow)
        } else {
            flow
        };
        Ok(Settled { power_flow, flow, generators_kva: snapshot.generators_kva, is_hunting })
    }

    fn check_controls(&self) -> Result<(), FlowError> {
        let unsupported = self.model.unsupported_control.clone();
        unsupported.map_or(Ok(()), |control| Err(FlowError::UnsupportedControl { control }))
    }

    /// The fuses, reclosers and relays that would open in `flow`, given time.
    pub fn tripping(&self, flow: &Flow) -> Vec<&Protection> {
        let trips = |device: &&Protection| {
            let amperes = self.terminal_amperes(flow, device.terminal);
            let measured = [pick(&amperes, Pick::Highest).1, magnitude(amperes.iter().sum())];
            measured
                .iter()
                .zip(device.pickup_a)
                .any(|(current, pickup)| pickup.is_some_and(|pickup| *current >= pickup))
        };
        self.model.protection.iter().filter(trips).collect()
    }
}

impl Readings<'_> {
    /// The positions after one round. `has_opened` marks the capacitors whose dead time is running. A tap
    /// changer that `is_followed` is moved elsewhere, and can only turn round.
    fn next_positions(&self, has_opened: &mut [bool], is_followed: impl Fn(usize) -> bool) -> Vec<Position> {
        let regulators = &self.power_flow.model.regulators;
        let mut positions = self.power_flow.positions().to_vec();
        let mut requests = Vec::new();
        for (place, regulator) in regulators.iter().enumerate() {
            let position = positions[place];
            let own = match &regulator.device {
                Device::Tap(changer) => self.tap_requests(regulator, changer, position),
                Device::Capacitor { control, .. } => {
                    let request =
                        |control| self.capacitor_request(regulator, control, position.step, has_opened[place]);
                    [control.as_ref().and_then(request), None]
                }
            };
            let counts = |request: &Request| matches!(request.action, Action::TurnRound) || !is_followed(place);
            requests.extend(own.into_iter().flatten().filter(counts).map(|request| (place, request)));
        }
        let soonest_s = requests.iter().map(|(_, request)| request.delay_s).fold(f64::INFINITY, f64::min);
        for (place, request) in requests.into_iter().filter(|(_, request)| request.delay_s <= soonest_s) {
            match request.action {
                Action::MoveTo(step) => {
                    positions[place].step = step;
                    has_opened[place] |= step == 0 && matches!(regulators[place].device, Device::Capacitor { .. });
                }
                Action::TurnRound => positions[place].is_reversed ^= true,
            }
        }
        positions
    }

    /// The voltage of each of a sensor's legs.
    fn volts(&self, sensor: &Sensor) -> Vec<Complex64> {
        sensor.legs.iter().map(|leg| self.power_flow.volts(self.flow, *leg)).collect()
    }

    /// The magnitude that a sensor goes by.
    fn sensed_volts(&self, sensor: &Sensor) -> f64 {
        pick(&self.volts(sensor), sensor.pick).1
    }
}

/// The phase that is picked, and its magnitude; for a mean, the first phase and that mean.
pub(super) fn pick(phasors: &[Complex64], pick: Pick) -> (usize, f64) {
    let magnitudes = phasors.iter().map(|phasor| magnitude(*phasor)).enumerate();
    let first = (0, magnitude(phasors[0]));
    match pick {
        Pick::Phase(phase) => (phase, magnitude(phasors[phase])),
        Pick::Highest => magnitudes.fold(first, |best, next| if next.1 > best.1 { next } else { best }),
        Pick::Lowest => magnitudes.fold(first, |best, next| if next.1 < best.1 { next } else { best }),
        Pick::Mean => (0, phasors.iter().map(|phasor| magnitude(*phasor)).sum::<f64>() / phasors.len() as f64),
    }
}
