//! The limits of a microgrid's connection to the feeder.

use crate::{Inputs, Microgrid, Moment, Signal};

impl Microgrid {
    /// The least and the most that it may send to the feeder, under its connection and its tariff.
    pub fn exchange_limits_kw(&self, inputs: Inputs) -> [f64; 2] {
        let limit_kw = |limit: &Option<Signal>| limit.as_ref().map_or(f64::INFINITY, |signal| inputs.get(signal));
        let forbids_export = self.tariff.as_ref().is_some_and(|tariff| tariff.terms.no_export);
        [-limit_kw(&self.import_limit_kw), if forbids_export { 0.0 } else { limit_kw(&self.export_limit_kw) }]
    }

    /// How far an exchange is past those limits: positive for export, negative for import.
    pub fn excess_kw(&self, p_kw: f64, moment: &Moment) -> f64 {
        let [min_kw, max_kw] = self.exchange_limits_kw(moment.inputs);
        p_kw - p_kw.clamp(min_kw, max_kw)
    }

    /// The limits that the study states, each with its key.
    pub(crate) fn limit_signals(&self) -> impl Iterator<Item = (&'static str, &Signal)> {
        let limits = [("import_limit_kw", &self.import_limit_kw), ("export_limit_kw", &self.export_limit_kw)];
        limits.into_iter().filter_map(|(key, limit)| Some((key, limit.as_ref()?)))
    }
}
