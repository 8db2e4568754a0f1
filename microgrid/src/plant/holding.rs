//! In an island, or at the edge of an envelope, the devices must meet a given exchange themselves.

use super::{Groups, Plant, in_turn};
use crate::order::BOUNDLESS_KW;
use crate::{Hold, Power, SetPoint};

/// An imbalance below this is the solver's rounding error, so no unit starts or stops for it, and no load is shed.
const SLACK_KW: f64 = 1e-3;
/// No device is adjusted at all for an imbalance below this.
const QUIET_KW: f64 = 1e-9;
const HALVINGS: usize = 36;

/// A [`Hold`] that may leave the reactive power free.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub p_kw: f64,
    pub q_kvar: Option<f64>,
    pub may_start: bool,
    pub may_shed: bool,
}

impl From<Hold> for Target {
    fn from(Hold { power, may_start, may_shed }: Hold) -> Self {
        Self { p_kw: power.p_kw, q_kvar: Some(power.q_kvar), may_start, may_shed }
    }
}

impl Plant<'_> {
    /// Brings the exchange to zero. An island that cannot be balanced has a blackout.
    pub(super) fn balance_island(&mut self) {
        self.hold(Hold { power: Power::default(), may_start: true, may_shed: true }.into());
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
    pub(super) fn hold(&mut self, wanted: Target) {
        let before = self.clone();
        self.dispatch(wanted);
        if !wanted.may_shed || !self.is_short(wanted) {
            return;
        }
        // Shedding more load can trip a unit and cause a new shortfall, so the first search assumes that no unit trips.
        let needed_kw = before.least_shedding_kw(0.0, wanted, |plant| plant.start_units(wanted));
        *self = before.after_shedding(needed_kw);
        self.dispatch(wanted);
        if self.is_short(wanted) {
            *self = before.after_shedding(before.least_shedding_kw(needed_kw, wanted, |plant| plant.dispatch(wanted)));
            self.dispatch(wanted);
        }
    }

    /// The least shedding, of at least `min_kw`, with which `dispatch` reaches the wanted exchange. If none does, all
    /// that can be shed.
    fn least_shedding_kw(&self, min_kw: f64, wanted: Target, dispatch: impl Fn(&mut Self)) -> f64 {
        let (mut too_little_kw, mut enough_kw) = (min_kw, self.tranches().iter().map(|tranche| tranche.1).sum());
        for _ in 0..HALVINGS {
            let middle_kw = f64::midpoint(too_little_kw, enough_kw);
            let mut plant = self.after_shedding(middle_kw);
            dispatch(&mut plant);
            if plant.is_short(wanted) {
                too_little_kw = middle_kw;
            } else {
                enough_kw = middle_kw;
            }
        }
        enough_kw + 2.0 * SLACK_KW
    }

    fn after_shedding(&self, shed_kw: f64) -> Self {
        let (mut plant, mut left_kw) = (self.clone(), shed_kw);
        for (device, max_kw) in self.tranches() {
            let (cut_kw, Power { p_kw, .. }) = (left_kw.min(max_kw), plant.outcomes[device].power);
            left_kw -= cut_kw;
            if cut_kw > 0.0 {
                plant.adjust(device, |set_point| {
                    set_point.power.p_kw += cut_kw;
                    set_point.heat_kw *= 1.0 + cut_kw / p_kw.min(-cut_kw);
                });
            }
        }
        plant
    }

    fn is_over(&self, wanted: Target) -> bool {
        self.exchange().p_kw - wanted.p_kw > SLACK_KW
    }

    fn is_short(&self, wanted: Target) -> bool {
        let now = self.exchange();
        wanted.p_kw - now.p_kw > SLACK_KW || wanted.q_kvar.is_some_and(|q_kvar| q_kvar - now.q_kvar > SLACK_KW)
    }

    /// The demand that can be cut, cheapest first: deferrable demand, heat pumps, ordinary load, and then critical
    /// load.
    fn tranches(&self) -> Vec<(usize, f64)> {
        let drawn_kw = |device: usize| (-self.outcomes[device].power.p_kw).max(0.0);
        let giving_all =
            SetPoint { power: Power { p_kw: BOUNDLESS_KW, q_kvar: 0.0 }, capped: true, ..SetPoint::default() };
        let yielded_kw =
            |device: usize| self.try_out(device, &giving_all).power.p_kw - self.outcomes[device].power.p_kw;
        let deferrables = self.groups.deferrables.iter().map(|&device| ((false, 0.0), device, yielded_kw(device)));
        let pumps = self.groups.heat_pumps.iter().map(|&pump| ((false, 0.0), pump, drawn_kw(pump)));
        let mut priced: Vec<_> = deferrables.chain(pumps).collect();
        for (device, load) in self.demands(&self.groups.demands) {
            let critical_kw = load.critical_kw(self.moment.inputs).min(drawn_kw(device));
            priced.push(((false, load.shed_cost), device, drawn_kw(device) - critical_kw));
            priced.push(((true, load.critical_shed_cost), device, critical_kw));
        }
        priced.sort_by(|(a, ..), (b, ..)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        priced.into_iter().map(|(_, device, kw)| (device, kw)).collect()
    }

    fn units(&self) -> Vec<usize> {
        in_turn([&self.groups.generators, &self.groups.cogenerators])
    }

    /// Adjusts the running sources, the grid-forming unit first, and starts more units while there is a shortfall.
    fn start_units(&mut self, wanted: Target) {
        self.move_running(wanted);
        for unit in self.units() {
            if wanted.may_start && self.outcomes[unit].on == Some(false) && self.is_short(wanted) {
                self.adjust(unit, |set_point| set_point.on = true);
                self.move_running(wanted);
            }
        }
    }

    /// Adjusts and starts units, and trips those whose minimum output is too high. Smaller units may then take their
    /// place.
    fn dispatch(&mut self, wanted: Target) {
        self.start_units(wanted);
        let (former, others): (Vec<usize>, Vec<usize>) =
            self.units().into_iter().partition(|&unit| self.scene(unit).service.forms_grid);
        if !wanted.may_start || !self.is_over(wanted) {
            return;
        }
        let is_running = |unit: &usize| self.outcomes[*unit].on == Some(true);
        // To avoid a blackout, even the grid-forming unit may trip if a battery can take over from it.
        let handing_over = former.into_iter().filter(|_| self.has_charged_store());
        let last = others.into_iter().rev().chain(handing_over).find(is_running);
        if let Some(unit) = last {
            self.trip(unit);
            self.dispatch(wanted);
        }
    }

    fn has_charged_store(&self) -> bool {
        self.groups.stores.iter().any(|&store| self.outcomes[store].reserve_kw > SLACK_KW)
    }

    fn move_running(&mut self, wanted: Target) {
        let Groups { stores, generators, cogenerators, deferrables, renewables, .. } = &*self.groups;
        let former = &Vec::from_iter(self.site.forming_unit());
        let reactive = in_turn([former, generators, cogenerators, stores, renewables]);
        let lowering = in_turn([former, stores, generators, cogenerators, deferrables, renewables]);
        // Deferrable demand is left out here, because it is put off only after the units have been started.
        let raising = in_turn([renewables, former, stores, generators, cogenerators]);
        for device in reactive {
            let missing_kvar = wanted.q_kvar.map_or(0.0, |q_kvar| q_kvar - self.exchange().q_kvar);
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
