//! What PV and wind have in common: some power is available, and curtailing it is free.

use crate::prelude::*;

/// A view of a PV plant, a wind turbine or the like.
#[derive(Clone, Copy)]
pub struct Renewable<'a> {
    pub(crate) kw: f64,
    pub(crate) inverter: &'a Inverter,
    pub(crate) weather: &'a dyn Profile,
}

impl Renewable<'_> {
    /// The power available. Measured series often dip below zero at night, which counts as zero.
    fn available_kw(&self, inputs: Inputs) -> f64 {
        self.weather.natural_kw(inputs).max(0.0)
    }

    fn ratings_kw(&self) -> [f64; 2] {
        [self.inverter.kva.unwrap_or(self.kw), 0.0]
    }

    pub(crate) fn natural_power(&self, inputs: Inputs) -> Power {
        Power { p_kw: self.available_kw(inputs).min(self.inverter.max_kw()), q_kvar: 0.0 }
    }

    pub(crate) fn formulate(&self, builder: &mut Builder, scope: &Scope) -> Vec<Terms> {
        let step = |step| {
            let max_kw = scope.unless_failed(step, self.natural_power(scope.inputs(step)).p_kw);
            let p_kw = builder.variable(0.0, max_kw);
            let q_kvar = self.inverter.formulate(builder, scope, step, p_kw, self.ratings_kw());
            Terms { p_kw: p_kw.into(), q_kvar, natural_kw: Some(max_kw.into()), ..Terms::default() }
        };
        (0..scope.steps).map(step).collect()
    }

    pub(crate) fn simulate(&self, set_point: &SetPoint, scene: &Scene) -> DeviceOutcome {
        let available_kw = self.available_kw(scene.inputs);
        let p_kw = if set_point.capped { set_point.power.p_kw.clamp(0.0, available_kw) } else { available_kw };
        let power = self.inverter.limit(Power { p_kw, ..set_point.power }, self.ratings_kw(), scene);
        DeviceOutcome { power, curtailed_kw: available_kw - power.p_kw, ..DeviceOutcome::default() }
    }
}
