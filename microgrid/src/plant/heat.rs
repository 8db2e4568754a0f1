//! Heat has no feeder to take up an error, so thermostats move the devices until it balances.

use super::Plant;
use crate::Kind;

/// A smaller imbalance is a solver's last digits, and starts no unit.
const STARTING_KW: f64 = 0.05;
/// A smaller one moves nothing at all.
const QUIET_KW: f64 = 1e-10;

impl Plant<'_> {
    fn heat_surplus_kw(&self) -> f64 {
        self.outcomes.iter().map(|outcome| outcome.heat_kw).sum()
    }

    /// Covers a shortfall, and then sheds any surplus. Heat pumps and CHP units join in if `may_move_power`.
    pub(super) fn follow_heat_demand(&mut self, may_move_power: bool) {
        let raising = [Kind::HeatDump, Kind::HeatStore, Kind::HeatPump, Kind::Boiler, Kind::Chp];
        let lowering = [Kind::Boiler, Kind::HeatPump, Kind::HeatStore, Kind::HeatDump, Kind::Chp];
        for (kinds, sign) in [(raising, -1.0), (lowering, 1.0)] {
            for device in self.of_kinds(&kinds) {
                let (kind, surplus_kw) = (self.devices[device].0, self.heat_surplus_kw());
                if sign * surplus_kw <= QUIET_KW
                    || (kind.is_electric() && (!may_move_power || surplus_kw.abs() < STARTING_KW))
                {
                    continue;
                }
                if kind == Kind::Chp {
                    self.throttle(device);
                    continue;
                }
                self.adjust(device, |set_point| {
                    set_point.heat_kw -= surplus_kw;
                    set_point.on = if sign < 0.0 {
                        set_point.on || -surplus_kw > STARTING_KW
                    } else {
                        set_point.on && set_point.heat_kw > 0.0
                    };
                });
            }
        }
    }

    /// Moves a running CHP unit towards the heat that is wanted, but never past the export limit.
    fn throttle(&mut self, device: usize) {
        // Heat is nearly proportional to power, so a few steps reach it.
        for _ in 0..8 {
            let (outcome, surplus_kw) = (self.outcomes[device], self.heat_surplus_kw());
            if outcome.heat_kw <= 0.0 || surplus_kw.abs() <= QUIET_KW {
                return;
            }
            let room_kw = self.site.max_export_kw().map_or(f64::INFINITY, |most| most - self.exchange().p_kw);
            let change_kw = (-surplus_kw * outcome.power.p_kw / outcome.heat_kw).min(room_kw.max(0.0));
            self.adjust(device, |set_point| set_point.power.p_kw += change_kw);
        }
    }

    /// What is still missing is not served, and what is still too much is vented by the units that made it.
    pub(super) fn close_heat_balance(&mut self) {
        let mut loads = self.of_kinds(&[Kind::HeatLoad]);
        let first = loads.first().copied().unwrap_or_default();
        loads.sort_by(|a, b| {
            self.site.heat_load[a - first].shed_cost.total_cmp(&self.site.heat_load[b - first].shed_cost)
        });
        if self.heat_surplus_kw() > 0.0 {
            loads.reverse();
        }
        for device in loads {
            let surplus_kw = self.heat_surplus_kw();
            self.adjust(device, |set_point| set_point.heat_kw -= surplus_kw);
        }
        for device in self.of_kinds(&[Kind::Boiler, Kind::Chp, Kind::HeatPump, Kind::HeatStore]) {
            let vented_kw = self.heat_surplus_kw().min(self.outcomes[device].heat_kw).max(0.0);
            self.outcomes[device].heat_kw -= vented_kw;
            self.outcomes[device].vented_kw = vented_kw;
        }
    }
}
