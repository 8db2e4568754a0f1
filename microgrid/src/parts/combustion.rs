//! Fuel and heat as piecewise-linear functions of a unit's output.

use crate::curve::Axis;
use crate::prelude::*;

/// The efficiency may exceed 1, as a condensing boiler's does on the lower heating value.
pub(crate) const EFFICIENCY_AXES: [Axis; 2] = [("output in kW", 0.0, 1e9), ("efficiency", 0.01, 1.2)];
/// Segments whose slopes differ by less than this are treated as one straight line.
const STRAIGHT: f64 = 1e-9;

/// What a generator, CHP unit or boiler burns and emits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Combustion {
    /// The name of one of the microgrid's fuels.
    pub fuel: Option<String>,
    /// Output over fuel: a number such as 0.35, or datasheet points [[kW, efficiency], ...].
    pub efficiency: Option<Level>,
    /// What each kWh of output emits, on top of its fuel's emissions.
    pub emissions_kg_per_kwh: Gases,
}

impl Combustion {
    pub(crate) fn validation_error(&self, needs_fuel: bool) -> Option<ValidationError> {
        let (key, message, help) = match (&self.fuel, &self.efficiency) {
            (Some(_), Some(efficiency)) => return efficiency.validation_error("efficiency", EFFICIENCY_AXES),
            (None, None) if !needs_fuel => return None,
            (Some(_), None) => ("fuel", "a unit with a fuel needs an efficiency", "add one, such as efficiency = 0.35"),
            (None, _) => {
                ("name", "this unit needs a fuel and an efficiency", "add fuel = \"NAME\", naming a [[microgrid.fuel]]")
            }
        };
        Some(ValidationError::new(key, message, help))
    }

    pub(crate) fn burnt<'a>(&self, site: &'a Microgrid) -> Option<&'a Fuel> {
        site.fuel.iter().find(|fuel| Some(&fuel.name) == self.fuel.as_ref())
    }
}

/// A running unit's fuel and by-product heat. Both curves have the same breakpoints, from its minimum output to its
/// maximum.
pub(crate) struct OutputCurves {
    pub fuel_kw: Curve,
    pub heat_kw: Curve,
}

impl OutputCurves {
    /// `heat_kw` gives the heat from the output and the fuel, and bends at `heat_knots`.
    pub(crate) fn new(
        combustion: &Combustion,
        [min_kw, max_kw]: [f64; 2],
        heat_knots: &[f64],
        heat_kw: impl Fn(f64, f64) -> f64,
    ) -> Self {
        let efficiency = combustion.efficiency.as_ref();
        let mut knots = [&efficiency.map(Level::knots).unwrap_or_default(), heat_knots].concat();
        knots.retain(|knot| (min_kw..max_kw).contains(knot));
        knots.extend([min_kw, max_kw]);
        knots.sort_by(f64::total_cmp);
        knots.dedup();
        let fuel_kw = |kw: f64| efficiency.map_or(0.0, |efficiency| kw / efficiency.at(kw));
        Self {
            fuel_kw: Curve(knots.iter().map(|&kw| [kw, fuel_kw(kw)]).collect()),
            heat_kw: Curve(knots.iter().map(|&kw| [kw, heat_kw(kw, fuel_kw(kw))]).collect()),
        }
    }

    /// The fuel and the heat in one step of a plan. The output is split into segments between the datasheet's points.
    /// If each segment burns more fuel per kW than the last, and all give the same heat per kW, the optimum fills them
    /// in order. Otherwise binary variables enforce that order.
    pub(crate) fn formulate(
        &self,
        builder: &mut Builder,
        p_kw: Variable,
        on: Variable,
        fuel_price: f64,
        is_integral: bool,
    ) -> [Expression; 2] {
        let knots = &self.fuel_kw.0;
        let above_least = p_kw - knots[0][0] * on;
        let pieces: Vec<Expression> = if knots.len() <= 2 {
            vec![above_least]
        } else {
            let bends = |curve: &Curve| curve.slopes().windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>();
            let is_ordered = bends(&self.fuel_kw).iter().all(|bend| fuel_price * bend >= -STRAIGHT)
                && bends(&self.heat_kw).iter().all(|bend| bend.abs() <= STRAIGHT);
            let (mut pieces, mut gate) = (Vec::new(), on);
            for (index, pair) in knots.windows(2).enumerate() {
                let width = pair[1][0] - pair[0][0];
                let piece = builder.variable(0.0, width);
                builder.require(constraint!(piece <= width * gate));
                if !is_ordered && index + 2 < knots.len() {
                    gate = builder.binary(is_integral);
                    builder.require(constraint!(piece >= width * gate));
                }
                pieces.push(Expression::from(piece));
            }
            builder.require(constraint!(pieces.iter().sum::<Expression>() == above_least));
            pieces
        };
        [&self.fuel_kw, &self.heat_kw].map(|curve| {
            curve.0[0][1] * on
                + pieces.iter().zip(curve.slopes()).map(|(piece, slope)| piece.clone() * slope).sum::<Expression>()
        })
    }
}
