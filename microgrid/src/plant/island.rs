//! With no grid to take up an error, the devices must meet a given exchange themselves.

use super::{Groups, Plant, in_turn};
use crate::{Hold, Power};

/// A smaller imbalance is a solver's last digits, and starts, stops or sheds nothing.
const SLACK_KW: f64 = 1e-3;
/// A smaller one moves nothing at all.
const QUIET_KW: f64 = 1e-9;
const HALVINGS: usize = 36;

impl Plant<'_> {
    /// Brings the exchange to zero. An island that cannot be balanced goes dark.
    pub(super) fn balance_island(&mut self) {
        self.hold(Hold { power: Power::default(), may_start: true, may_shed: true });
        let left = self.exchange();
        if left.p_kw.abs().max(left.q_kvar.abs()) > 10.0 * SLACK_KW {
            for device in 0..self.devices.len() {
                if self.devices[device].role().is_electric() {
                    self.trip(device);
                }
            }
        }
    }

    fn trip(&mut self, device: usize) {
        self.is_tripped[device] = true;
        self.adjust(device, |_| {});
    }

    /// Comes as near to an exchange as it can, shedding no more than it must.
    pub(super) fn hold(&mut self, hold: Hold) {
        let before = self.clone();
        self.dispatch(hold);
        if !hold.may_shed || !self.is_short(hold.power) {
            return;
        }
        let tranches = before.tranches();
        let after_shedding = |shed_kw: f64| {
            let (mut plant, mut left_kw) = (before.clone(), shed_kw);
            for &(device, max_kw) in &tranches {
                let (cut_kw, Power { p_kw, .. }) = (left_kw.min(max_kw), plant.outcomes[device].power);
                left_kw -= cut_kw;
                if cut_kw > 0.0 {
                    plant.adjust(device, |set_point| {
                        set_point.power.p_kw += cut_kw;
                        set_point.heat_kw *= 1.0 + cut_kw / p_kw.min(-cut_kw);
                    });
                }
            }
            plant.dispatch(hold);
            plant
        };
        let (mut too_little_kw, mut enough_kw) = (0.0, tranches.iter().map(|tranche| tranche.1).sum());
        for _ in 0..HALVINGS {
            let middle_kw = f64::midpoint(too_little_kw, enough_kw);
            *(if after_shedding(middle_kw).is_short(hold.power) { &mut too_little_kw } else { &mut enough_kw }) =
                middle_kw;
        }
        *self = after_shedding(enough_kw + 2.0 * SLACK_KW);
    }

    fn is_short(&self, wanted: Power) -> bool {
        let now = self.exchange();
        (wanted.p_kw - now.p_kw).max(wanted.q_kvar - now.q_kvar) > SLACK_KW
    }

    /// The demand that can be cut, cheapest first: heat pumps, ordinary load, and then critical load.
    fn tranches(&self) -> Vec<(usize, f64)> {
        let drawn_kw = |device: usize| (-self.outcomes[device].power.p_kw).max(0.0);
        let mut priced: Vec<_> =
            self.groups.heat_pumps.iter().map(|&pump| ((false, 0.0), pump, drawn_kw(pump))).collect();
        for (device, load) in self.demands(&self.groups.demands) {
            let critical_kw = load.critical_kw(self.moment.inputs).min(drawn_kw(device));
            priced.push(((false, load.shed_cost), device, drawn_kw(device) - critical_kw));
            priced.push(((true, load.critical_shed_cost), device, critical_kw));
        }
        priced.sort_by(|(a, ..), (b, ..)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        priced.into_iter().map(|(_, device, kw)| (device, kw)).collect()
    }

    /// Moves the sources, the grid-forming unit first. Starts units while short, and trips them while over.
    fn dispatch(&mut self, Hold { power: wanted, may_start, .. }: Hold) {
        let units = in_turn([&self.groups.generators, &self.groups.cogenerators]);
        self.move_running(wanted);
        for &unit in &units {
            if may_start && self.outcomes[unit].on == Some(false) && self.is_short(wanted) {
                self.adjust(unit, |set_point| set_point.on = true);
                self.move_running(wanted);
            }
        }
        for &unit in units.iter().rev() {
            let is_over = self.exchange().p_kw - wanted.p_kw > SLACK_KW;
            if may_start && is_over && self.outcomes[unit].on == Some(true) && !self.scene(unit).service.forms_grid {
                self.trip(unit);
                self.move_running(wanted);
            }
        }
    }

    fn move_running(&mut self, wanted: Power) {
        let Groups { stores, generators, cogenerators, renewables, .. } = &*self.groups;
        let former = &Vec::from_iter(self.site.forming_unit());
        let reactive = in_turn([former, generators, cogenerators, stores, renewables]);
        let lowering = in_turn([former, stores, generators, cogenerators, renewables]);
        let raising = in_turn([renewables, &lowering]);
        for device in reactive {
            let missing_kvar = wanted.q_kvar - self.exchange().q_kvar;
            if missing_kvar.abs() > QUIET_KW {
                self.adjust(device, |set_point| set_point.power.q_kvar += missing_kvar);
            }
        }
        for device in if wanted.p_kw > self.exchange().p_kw { raising } else { lowering } {
            let missing_kw = wanted.p_kw - self.exchange().p_kw;
            if missing_kw.abs() > QUIET_KW {
                self.adjust(device, |set_point| set_point.power.p_kw += missing_kw);
            }
        }
    }
}
