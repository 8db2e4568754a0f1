//! The limits and the size of a microgrid's connection to the feeder.

use crate::{Capabilities, Inputs, Microgrid, Moment, Role, Series, Signal};

impl Microgrid {
    /// The least and the most that it may send to the feeder, under its connection and its tariff.
    pub fn exchange_limits_kw(&self, inputs: Inputs) -> [f64; 2] {
        let limit_kw = |limit: &Option<Signal>| limit.as_ref().map_or(f64::INFINITY, |signal| inputs.get(signal));
        let forbids_export = self.tariff.as_ref().is_some_and(|tariff| tariff.terms.no_export);
        [-limit_kw(&self.import_limit_kw), if forbids_export { 0.0 } else { limit_kw(&self.export_limit_kw) }]
    }

    /// How far an exchange exceeds the connection's limits or the envelope: positive for export, negative for import.
    pub fn excess_kw(&self, p_kw: f64, moment: &Moment) -> f64 {
        let [min_kw, max_kw] = moment.envelope_in_force_kw().unwrap_or_else(|| self.exchange_limits_kw(moment.inputs));
        p_kw - p_kw.clamp(min_kw, max_kw)
    }

    /// The most kW that its devices can draw and can give together, and the most kvar that they must draw.
    /// `extremes` holds each column's least value and then its most.
    pub fn reach(&self, extremes: &Series) -> ([f64; 2], f64) {
        let (mut drawn_kw, mut given_kw, mut drawn_kvar) = (0.0, 0.0, 0.0);
        for Capabilities { role, size_kw, .. } in self.devices().map(|device| device.capabilities()) {
            let at_extremes = [0, 1].map(|step| Inputs { series: extremes, step });
            let most_kw = |sign: f64| {
                at_extremes.iter().fold(0.0, |most, inputs| (sign * role.natural_power(*inputs).p_kw).max(most))
            };
            match role {
                Role::Demand(demand) => {
                    let peak_kw = most_kw(-1.0).max(size_kw);
                    (drawn_kw, given_kw) = (drawn_kw + peak_kw, given_kw + most_kw(1.0));
                    drawn_kvar -= demand.drawing((1.0 + demand.shiftable_share) * peak_kw).q_kvar;
                }
                Role::Renewable(_) => given_kw += most_kw(1.0).max(size_kw),
                Role::Dispatchable { .. } | Role::Cogeneration { .. } => given_kw += size_kw,
                Role::Storage(store, _) => {
                    (drawn_kw, given_kw) = (drawn_kw + store.charge_kw, given_kw + store.discharge_kw)
                }
                Role::PowerToHeat(pump) => {
                    let [one, other] = at_extremes.map(|inputs| pump.power_per_heat(inputs) * pump.max_heat_kw());
                    let peak = if one.p_kw < other.p_kw { one } else { other };
                    (drawn_kw, drawn_kvar) = (drawn_kw - peak.p_kw, drawn_kvar - peak.q_kvar);
                }
                Role::Deferrable(demand) => {
                    let [drawing_kw, giving_kw] = demand.ratings_kw();
                    (drawn_kw, given_kw) = (drawn_kw + drawing_kw, given_kw + giving_kw);
                }
                Role::HeatDemand(_) | Role::HeatSource | Role::HeatStorage(_) | Role::HeatSink => {}
            }
        }
        ([drawn_kw, given_kw], drawn_kvar)
    }

    /// How far its generators' capacity exceeds the most demand that it may have to serve in a step. Storage, PV and
    /// wind do not count, because they can run out.
    pub fn spare_firm_kw(&self, inputs: Inputs) -> f64 {
        let spare_kw = |Capabilities { role, size_kw, .. }| match role {
            Role::Dispatchable { .. } => size_kw,
            Role::Demand(_) => role.natural_power(inputs).p_kw,
            Role::PowerToHeat(_) | Role::Deferrable(_) => -size_kw,
            Role::Renewable(_) | Role::Cogeneration { .. } | Role::Storage(..) => 0.0,
            Role::HeatDemand(_) | Role::HeatSource | Role::HeatStorage(_) | Role::HeatSink => 0.0,
        };
        self.devices().map(|device| spare_kw(device.capabilities())).sum()
    }

    /// The limits that the study states, each with its key.
    pub(crate) fn limit_signals(&self) -> impl Iterator<Item = (&'static str, &Signal)> {
        let limits = [("import_limit_kw", &self.import_limit_kw), ("export_limit_kw", &self.export_limit_kw)];
        limits.into_iter().filter_map(|(key, limit)| Some((key, limit.as_ref()?)))
    }
}
