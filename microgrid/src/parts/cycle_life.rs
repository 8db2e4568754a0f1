//! Wear by depth of discharge.
//!
//! The store is divided into layers, each more expensive to empty than the one above. Using the top layers first then
//! prices every cycle by its own depth, as rainflow counting would, and needs no binary variables.

use crate::prelude::*;

/// The layers of the usable range. One more holds the energy below it.
const USABLE_LAYERS: usize = 10;

/// A figure for each layer, from the top down.
pub type Layers = [f64; USABLE_LAYERS + 1];

/// The cycles that a battery lasts, by their depth as a share of its capacity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields)]
pub enum CycleLife {
    /// Datasheet points [[depth, cycles], ...].
    Points(Curve),
    /// cycles = a · depth^(−b) · exp(−c · depth).
    #[allow(missing_docs)]
    Formula {
        #[schemars(range(min = 1, max = 1e9))]
        a: f64,
        #[schemars(range(min = 0, max = 10))]
        b: f64,
        #[serde(default)]
        #[schemars(range(min = -10, max = 10))]
        c: f64,
    },
}

impl CycleLife {
    /// The cycle life at one depth. Points are interpolated on log-log axes. Beyond them, the lifetime throughput is
    /// constant.
    pub fn cycles(&self, depth: f64) -> f64 {
        match self {
            Self::Formula { a, b, c } => a * depth.powf(-b) * (-c * depth).exp(),
            Self::Points(curve) => {
                let throughput = curve.0.iter().map(|[depth, cycles]| [depth.ln(), (depth * cycles).ln()]);
                Curve(throughput.collect()).at(depth.ln()).exp() / depth
            }
        }
    }

    pub(crate) fn validation_error(&self) -> Option<ValidationError> {
        let Self::Points(curve) = self else { return None };
        curve.validation_error("cycle_life", [("depth", 1e-3, 1.0), ("number of cycles", 1.0, 1e9)])
    }

    /// The wear of each kWh drawn or delivered in cycles of one depth, for a store that costs `replacement_cost`.
    pub fn price_per_kwh(&self, store: &Store, replacement_cost: f64, depth: f64) -> f64 {
        let moved_kwh = 2.0 * store.kwh * depth * store.charge_efficiency * store.discharge_efficiency;
        if moved_kwh > 0.0 { replacement_cost / (self.cycles(depth) * moved_kwh) } else { 0.0 }
    }
}

/// Each layer's size, and the cost of each kWh that leaves it.
pub(crate) struct LayerPrices {
    sizes_kwh: Layers,
    prices: Layers,
}

impl LayerPrices {
    pub(crate) fn new(life: &CycleLife, store: &Store, replacement_cost: f64) -> Self {
        let height = (store.soc_max - store.soc_min) / USABLE_LAYERS as f64;
        let moved_per_stored = 1.0 / store.charge_efficiency + store.discharge_efficiency;
        let cycle_cost_per_layer_kwh = |layers: usize| {
            life.price_per_kwh(store, replacement_cost, layers as f64 * height) * layers as f64 * moved_per_stored
        };
        let mut prices: Layers = std::array::from_fn(|layer| {
            let layer = layer.min(USABLE_LAYERS - 1);
            (cycle_cost_per_layer_kwh(layer + 1) - cycle_cost_per_layer_kwh(layer)).max(0.0)
        });
        // If deep cycles are cheaper per kWh, the cost is not convex. Sorting the prices makes it convex, and leaves
        // the cost of a full cycle unchanged.
        prices[..USABLE_LAYERS].sort_by(f64::total_cmp);
        prices[USABLE_LAYERS] = prices[USABLE_LAYERS - 1];
        let share = |layer| if layer < USABLE_LAYERS { height } else { store.soc_min };
        Self { sizes_kwh: std::array::from_fn(|layer| share(layer) * store.kwh), prices }
    }

    /// Fills or empties the layers from the top until they hold `energy_kwh`. Returns them, and the wear.
    pub(crate) fn moved(&self, mut layers_kwh: Layers, energy_kwh: f64) -> (Layers, f64) {
        let (mut left_kwh, mut cost) = (energy_kwh - layers_kwh.iter().sum::<f64>(), 0.0);
        for ((held_kwh, size_kwh), price) in layers_kwh.iter_mut().zip(self.sizes_kwh).zip(self.prices) {
            let change_kwh = (*held_kwh + left_kwh).clamp(0.0, size_kwh) - *held_kwh;
            (*held_kwh, left_kwh) = (*held_kwh + change_kwh, left_kwh - change_kwh);
            cost += price * (-change_kwh).max(0.0);
        }
        (layers_kwh, cost)
    }

    /// The layers of a store in some state.
    pub(crate) fn held_in(&self, state: &State) -> Layers {
        state.layers_kwh.unwrap_or_else(|| self.moved(Layers::default(), state.energy_kwh).0)
    }

    /// Lets a plan divide an energy among the layers.
    pub(crate) fn divide(&self, builder: &mut Builder, energy_kwh: Variable) -> [Expression; USABLE_LAYERS + 1] {
        let held_kwh = self.sizes_kwh.map(|size_kwh| Expression::from(builder.variable(0.0, size_kwh)));
        builder.require(constraint!(held_kwh.iter().sum::<Expression>() == energy_kwh));
        held_kwh
    }

    /// Adds the wear cost of a plan that begins with the layers `before_kwh`, and whose energy at the end of each step
    /// is `energies_kwh`.
    pub(crate) fn formulate(
        &self,
        builder: &mut Builder,
        mut before_kwh: [Expression; USABLE_LAYERS + 1],
        energies_kwh: &[Variable],
    ) {
        for &energy_kwh in energies_kwh {
            for ((before_kwh, size_kwh), price) in before_kwh.iter_mut().zip(self.sizes_kwh).zip(self.prices) {
                let (held_kwh, left_kwh) = (builder.variable(0.0, size_kwh), builder.variable(0.0, f64::INFINITY));
                builder.require(constraint!(left_kwh + held_kwh >= before_kwh.clone()));
                builder.add_cost(price * left_kwh);
                *before_kwh = held_kwh.into();
            }
            builder.require(constraint!(before_kwh.iter().sum::<Expression>() == energy_kwh));
        }
    }
}
