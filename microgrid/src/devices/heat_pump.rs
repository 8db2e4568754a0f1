//! A heat pump, or with a COP of 1 an electric heater.

use crate::prelude::*;

/// A heat pump, or with `cop = 1` an electric heater.
#[serde_inline_default]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HeatPump {
    /// A name that is unique in the microgrid.
    pub name: String,
    /// The most heat in kW.
    #[schemars(range(min = 0, max = 1e9))]
    pub max_kw: f64,
    /// Heat over power: a number such as 3, or datasheet points [[source temperature in °C, COP], ...].
    pub cop: Level,
    /// The source's temperature in °C: a number or a series column.
    pub temperature: Option<Signal>,
    /// The lagging power factor.
    #[serde_inline_default(1.0)]
    #[schemars(range(min = 0.01, max = 1))]
    pub power_factor: f64,
}

impl HeatLink for HeatPump {
    fn max_heat_kw(&self) -> f64 {
        self.max_kw
    }

    fn power_per_heat(&self, inputs: Inputs) -> Power {
        let p_kw = -1.0 / self.cop.at(self.temperature.as_ref().map_or(0.0, |signal| inputs.get(signal)));
        Power { p_kw, q_kvar: p_kw * kvar_per_kw(self.power_factor) }
    }
}

impl Device for HeatPump {
    fn capabilities(&self) -> Capabilities<'_> {
        let size_kw = self.max_kw / self.cop.at(0.0);
        Capabilities { role: Role::PowerToHeat(self), size_kw, fuel: None, sizable: Sizable::No }
    }

    fn validate(&self) -> Vec<ValidationError> {
        let of_points = self.cop.validation_error("cop", [("temperature in °C", -100.0, 200.0), ("COP", 0.1, 20.0)]);
        let (message, help) = ("points of COP need the source's temperature", "add `temperature`, or give one number");
        let lacks_temperature = matches!(self.cop, Level::Points(_)) && self.temperature.is_none();
        Vec::from_iter(of_points.or(lacks_temperature.then(|| ValidationError::new("cop", message, help))))
    }

    fn signals(&self) -> Vec<(&'static str, &Signal)> {
        self.temperature.iter().map(|signal| ("temperature", signal)).collect()
    }

    fn formulate(&self, builder: &mut Builder, scope: &Scope, _: &State) -> Vec<Terms> {
        let step = |step| {
            let heat_kw = builder.variable(0.0, scope.unless_failed(step, self.max_kw));
            let Power { p_kw, q_kvar } = self.power_per_heat(scope.inputs(step));
            Terms { p_kw: p_kw * heat_kw, q_kvar: q_kvar * heat_kw, heat_kw: heat_kw.into(), ..Terms::default() }
        };
        (0..scope.steps).map(step).collect()
    }

    fn simulate(&self, set_point: &SetPoint, scene: &Scene, _: &State) -> DeviceOutcome {
        let heat_kw = set_point.heat_kw.clamp(0.0, scene.unless_failed(self.max_kw));
        DeviceOutcome { power: self.power_per_heat(scene.inputs) * heat_kw, heat_kw, ..DeviceOutcome::default() }
    }

    /// Covers the heat that CHP leaves.
    fn follow_rule(&self, situation: &Situation, _: &Scene, _: &State) -> SetPoint {
        SetPoint { heat_kw: situation.heat_shortfall_kw, ..SetPoint::default() }
    }
}
