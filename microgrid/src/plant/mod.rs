//! What really happens when set-points meet the true series. The feeder takes whatever power is left.

mod heat;
mod island;

use crate::scope::Scene;
use crate::{Device, DeviceOutcome, Kind, Microgrid, Moment, Power, SetPoint, State};

impl Microgrid {
    /// Each device's outcome for one step.
    pub fn simulate(&self, set_points: &[SetPoint], moment: &Moment, states: &[State]) -> Vec<DeviceOutcome> {
        let mut plant = Plant::new(self, moment, states);
        for set_point in set_points {
            plant.add(*set_point);
        }
        plant.settle(if self.local_loop { &[Kind::Battery, Kind::Pv, Kind::Wind] } else { &[] })
    }
}

/// One step in the making: local loops move the devices until everything balances.
#[derive(Clone)]
pub(crate) struct Plant<'a> {
    site: &'a Microgrid,
    moment: &'a Moment<'a>,
    states: &'a [State],
    devices: Vec<(Kind, &'a dyn Device)>,
    /// Devices that protection has switched off.
    is_tripped: Vec<bool>,
    set_points: Vec<SetPoint>,
    outcomes: Vec<DeviceOutcome>,
}

impl<'a> Plant<'a> {
    pub(crate) fn new(site: &'a Microgrid, moment: &'a Moment<'a>, states: &'a [State]) -> Self {
        let (devices, is_tripped) = (site.devices().collect(), vec![false; states.len()]);
        Self { site, moment, states, devices, is_tripped, set_points: Vec::new(), outcomes: Vec::new() }
    }

    pub(crate) fn scene(&self, device: usize) -> Scene<'a> {
        let mut service = self.site.service(self.moment.outages, device, self.moment.inputs.step);
        service.is_failed |= self.is_tripped[device];
        Scene { moment: self.moment, site: self.site, service }
    }

    /// Gives the next device its set-point.
    pub(crate) fn add(&mut self, set_point: SetPoint) -> DeviceOutcome {
        let outcome = self.try_out(self.outcomes.len(), &set_point);
        self.set_points.push(set_point);
        self.outcomes.push(outcome);
        outcome
    }

    fn try_out(&self, device: usize, set_point: &SetPoint) -> DeviceOutcome {
        self.devices[device].1.simulate(set_point, &self.scene(device), &self.states[device])
    }

    /// Asks a device for what it now does, with a change.
    fn adjust(&mut self, device: usize, change: impl FnOnce(&mut SetPoint)) {
        let DeviceOutcome { power, heat_kw, on, .. } = self.outcomes[device];
        let mut set_point =
            SetPoint { power, heat_kw, on: on.unwrap_or_default(), capped: true, ..self.set_points[device] };
        change(&mut set_point);
        (self.set_points[device], self.outcomes[device]) = (set_point, self.try_out(device, &set_point));
    }

    /// The devices of the given kinds, in that order.
    fn of_kinds(&self, kinds: &[Kind]) -> Vec<usize> {
        let of_kind = |kind| (0..self.devices.len()).filter(move |&device| self.devices[device].0 == kind);
        kinds.iter().copied().flat_map(of_kind).collect()
    }

    fn exchange(&self) -> Power {
        self.outcomes.iter().map(|outcome| outcome.power).sum()
    }

    /// Runs the local loops. Devices of `limit_kinds` move, in that order, to keep the connection's limits.
    pub(crate) fn settle(mut self, limit_kinds: &[Kind]) -> Vec<DeviceOutcome> {
        let has_heat = self.site.has_heat();
        if has_heat {
            self.follow_heat_demand(true);
        }
        if !self.devices.is_empty() && self.scene(0).service.is_island {
            self.balance_island();
        } else if let Some(hold) = self.moment.hold {
            self.hold(hold);
        } else {
            self.hold_connection_limits(limit_kinds);
        }
        if has_heat {
            self.follow_heat_demand(false);
            self.close_heat_balance();
        }
        self.outcomes
    }

    fn hold_connection_limits(&mut self, kinds: &[Kind]) {
        for device in self.of_kinds(kinds) {
            let excess_kw = self.site.excess_kw(self.exchange().p_kw);
            if excess_kw == 0.0 {
                return;
            }
            self.adjust(device, |set_point| set_point.power.p_kw -= excess_kw);
        }
    }
}
