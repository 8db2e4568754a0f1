//! Feeders of resistors and microgrids of one unit, with no reactive power.
//!
//! The source holds 1 pu, and 1 pu of power is 1000 kW. So a current `I` towards the source exports `1000 I` kW, and
//! raises the voltage behind a resistance `r` by `r I`; a bus at voltage `V` that injects `I` injects `1000 V I` kW.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mmgsim_network::{Branch, Bus, BusIndex, Feeder, Source};
use mmgsim_opf::{Conditions, Horizon, NetworkModel, PccModel, Price, Shaping};
use mmgsim_solver::{Limits, Model};

pub const BAND_PU: [f64; 2] = [0.95, 1.05];
pub const TARIFF: f64 = 0.1;

/// The source at bus 0, and then one bus behind each resistance.
pub fn chain(resistances_pu: &[f64]) -> Feeder {
    let bus = |index: usize| Bus { id: index.to_string(), name: None, base_kv: 10.0, position: None };
    let line =
        |(from, &r_pu): (usize, &f64)| Branch::line(from.to_string(), BusIndex(from), BusIndex(from + 1), r_pu, 0.0);
    Feeder {
        buses: (0..=resistances_pu.len()).map(bus).collect(),
        branches: resistances_pu.iter().enumerate().map(line).collect(),
        sources: vec![Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 }],
        ..Feeder::default()
    }
}

/// One PCC at each bus but the source's.
pub fn network(feeder: Feeder) -> NetworkModel {
    let pccs = (1..feeder.buses.len()).map(BusIndex).collect();
    NetworkModel::new(feeder, pccs, BAND_PU).unwrap()
}

/// Steps of an hour, with one tariff both ways.
pub fn horizon(network: NetworkModel, steps: usize) -> Horizon {
    let pcc_sizes_kw = vec![1000.0; network.pccs.len()];
    let conditions = Conditions::unloaded(Arc::new(network), Price { import: TARIFF, export: TARIFF });
    let (steps, firm_steps) = (vec![conditions; steps], steps);
    Horizon {
        steps,
        firm_steps,
        step_hours: 1.0,
        pcc_sizes_kw,
        limit_penalty: 100.0,
        margin_price: None,
        sparing_price: None,
        shaping: Shaping::default(),
        positions: Vec::new(),
        usual_price: Default::default(),
    }
}

/// One step in which injecting `P` kW costs `linear P + quadratic P²`.
pub fn unit([min_kw, max_kw]: [f64; 2], linear: f64, quadratic: f64) -> PccModel {
    let mut model = Model::default();
    let exchange = [model.add_column(min_kw, max_kw, linear), model.add_column(0.0, 0.0, 0.0)];
    model.add_square(exchange[0], quadratic, 0.0);
    PccModel { model, exchange: vec![exchange], ..PccModel::default() }
}

/// Two generators with quadratic costs, at the middle and the end of two lines of 0.025 pu, held back by `V₂ ≤ 1.05`.
///
/// With line currents `I₁` and `I₂`, the limit is `I₁ + I₂ = 2`. Take `I₁ = 1.2`: then `V₁ = 1.03`, and the generators
/// give `1.03 · 400 = 412` and `1.05 · 800 = 840` kW. Along the limit, each further kW exported takes
/// `2 · 1.03 + 0.025 · 0.4 = 2.07` kW more from the first and 1.05 kW less from the second. So this is the optimum
/// if their marginal costs meet `2.07 λ₁ − 1.05 λ₂ = 0.1`, and the costs are chosen so.
pub mod two_generators {
    use super::{Feeder, PccModel, TARIFF, chain, unit};

    pub const OUTPUTS_KW: [f64; 2] = [412.0, 840.0];
    pub const PRICES: [f64; 2] = [(TARIFF + 1.05 * 0.02) / 2.07, 0.02];
    /// A quadratic cost is half of marginal cost times output. The export is 1200 kW.
    pub const COST: f64 = (PRICES[0] * OUTPUTS_KW[0] + PRICES[1] * OUTPUTS_KW[1]) / 2.0 - TARIFF * 1200.0;

    pub fn feeder() -> Feeder {
        chain(&[0.025, 0.025])
    }

    pub fn units() -> [PccModel; 2] {
        [0, 1].map(|pcc| unit([0.0, 2000.0], 0.0, PRICES[pcc] / OUTPUTS_KW[pcc] / 2.0))
    }
}

pub fn limits() -> Limits {
    Limits { gap: 1e-6, gap_base: None, nodes: 1000, deadline: Instant::now() + Duration::from_secs(3600) }
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}
