//! The heat balance. No network absorbs an error in heat, so thermostats adjust the devices until supply meets demand.

use super::{Groups, Plant, in_turn};

/// An imbalance below this is the solver's rounding error, so no unit is started for it.
const STARTING_KW: f64 = 0.05;
/// No device is adjusted at all for an imbalance below this.
const QUIET_KW: f64 = 1e-10;

impl Plant<'_> {
    fn heat_surplus_kw(&self) -> f64 {
        self.outcomes.iter().map(|outcome| outcome.heat_kw).sum()
    }

    /// The surplus, less the heat that the plan means to vent. No device is adjusted for that.
    fn unplanned_heat_surplus_kw(&self) -> f64 {
        let planned_vent_kw: f64 = self.set_points.iter().map(|set_point| set_point.vented_kw).sum();
        let surplus_kw = self.heat_surplus_kw();
        surplus_kw - surplus_kw.clamp(0.0, planned_vent_kw)
    }

    /// Covers any shortfall of heat, and then removes any surplus. Heat pumps and CHP units take part if
    /// `may_move_power`.
    pub(super) fn follow_heat_demand(&mut self, may_move_power: bool) {
        let Groups { heat_sinks, heat_stores, heat_pumps, heat_sources, cogenerators, .. } = &*self.groups.clone();
        let raising = in_turn([heat_sinks, heat_stores, heat_pumps, heat_sources, cogenerators]);
        let lowering = in_turn([heat_sources, heat_pumps, heat_stores, heat_sinks, cogenerators]);
        for (devices, sign) in [(raising, -1.0), (lowering, 1.0)] {
            for device in devices {
                let (role, surplus_kw) = (self.devices[device].role(), self.unplanned_heat_surplus_kw());
                if sign * surplus_kw <= QUIET_KW
                    || (role.is_electric() && (!may_move_power || surplus_kw.abs() < STARTING_KW))
                {
                    continue;
                }
                if cogenerators.contains(&device) {
                    self.throttle(device);
                    continue;
                }
                self.adjust(device, |set_point| {
                    set_point.heat_kw -= surplus_kw;
                    let (starts, runs_on) = (-surplus_kw > STARTING_KW, set_point.on && set_point.heat_kw > 0.0);
                    set_point.on = if sign < 0.0 { set_point.on || starts } else { runs_on };
                });
            }
        }
    }

    /// Moves a running CHP unit towards the heat that is wanted, but never past the export limit.
    fn throttle(&mut self, device: usize) {
        // Heat is nearly proportional to power, so a few steps reach it.
        for _ in 0..8 {
            let (outcome, surplus_kw) = (&self.outcomes[device], self.unplanned_heat_surplus_kw());
            if outcome.heat_kw <= 0.0 || surplus_kw.abs() <= QUIET_KW {
                return;
            }
            let headroom_kw = self.site.exchange_limits_kw(self.moment.inputs)[1] - self.exchange().p_kw;
            let change_kw = (-surplus_kw * outcome.power.p_kw / outcome.heat_kw).min(headroom_kw.max(0.0));
            self.adjust(device, |set_point| set_point.power.p_kw += change_kw);
        }
    }

    /// Records any remaining shortfall as unserved heat, and any remaining surplus as vented by the units that made it.
    pub(super) fn close_heat_balance(&mut self) {
        let mut loads = self.demands(&self.groups.heat_demands);
        loads.sort_by(|(_, a), (_, b)| a.shed_cost.total_cmp(&b.shed_cost));
        if self.heat_surplus_kw() > 0.0 {
            loads.reverse();
        }
        for (device, _) in loads {
            let surplus_kw = self.heat_surplus_kw();
            self.adjust(device, |set_point| set_point.heat_kw -= surplus_kw);
        }
        let Groups { heat_sources, cogenerators, heat_pumps, heat_stores, .. } = &*self.groups;
        for device in in_turn([heat_sources, cogenerators, heat_pumps, heat_stores]) {
            let vented_kw = self.heat_surplus_kw().min(self.outcomes[device].heat_kw).max(0.0);
            self.outcomes[device].heat_kw -= vented_kw;
            self.outcomes[device].vented_kw = vented_kw;
        }
    }
}
