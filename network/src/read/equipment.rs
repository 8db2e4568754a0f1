//! From datasheet figures to per-unit branches.

use num_complex::Complex64;

use crate::{
    BASE_KVA, Branch, BranchIndex, BranchKind, BusIndex, End, Feeder, Leg, NodeIndex, Pick, Rating, SQRT_3, Sensor,
    TapControl, TapSetting, Terminal,
};

/// A line's totals over its whole length.
pub(super) struct Line {
    pub impedance_ohm: Complex64,
    pub shunt_siemens: Complex64,
    pub rating_a: Option<f64>,
}

impl Line {
    /// `bus_kv` is the base voltage at each end; the impedance is referred to the first.
    pub fn branch(&self, name: String, [from, to]: [BusIndex; 2], bus_kv: [f64; 2]) -> Branch {
        let base_ohm = bus_kv[0].powi(2) * 1000.0 / BASE_KVA;
        let (impedance, half) = (self.impedance_ohm / base_ohm, self.shunt_siemens * base_ohm / 2.0);
        let rating = self.rating_a.map(|amperes| {
            let [from_kva, to_kva] = bus_kv.map(|kv| 3f64.sqrt() * kv * amperes);
            Rating::Current { from_kva, to_kva }
        });
        Branch {
            shunt_from_pu: [half.re, half.im],
            shunt_to_pu: [half.re, half.im],
            rating,
            ..Branch::line(name, from, to, impedance.re, impedance.im)
        }
    }
}

/// A two-winding transformer's nameplate. Pairs are the high-voltage side, then the low.
pub(super) struct Transformer {
    pub kva: f64,
    pub rated_kv: [f64; 2],
    /// The windings' voltages at the present tap.
    pub tapped_kv: [f64; 2],
    pub shift_deg: f64,
    pub impedance_percent: f64,
    pub resistance_percent: f64,
    pub no_load_loss_kw: f64,
    /// Negative for a capacitive one, which only network equivalents have.
    pub no_load_current_percent: f64,
    /// The shares of the resistance and the reactance that lie on the high-voltage side of the magnetising branch.
    /// None for a π circuit in place of the T.
    pub high_side_shares: Option<[f64; 2]>,
    /// The power at rated voltage that gives the highest current allowed.
    pub rating_kva: f64,
}

impl Transformer {
    /// The equivalent π circuit, between buses whose base voltages are `bus_kv`.
    pub fn branch(&self, name: String, [high, low]: [BusIndex; 2], bus_kv: [f64; 2]) -> Branch {
        let own_base = (self.tapped_kv[1] / bus_kv[1]).powi(2) * BASE_KVA / self.kva;
        let other_leg = |whole: f64, leg: f64| (whole.powi(2) - leg.powi(2)).max(0.0).sqrt().copysign(whole);
        let reactance_percent = other_leg(self.impedance_percent, self.resistance_percent);
        let leakage = Complex64::new(self.resistance_percent, reactance_percent) / 100.0 * own_base;
        let iron = self.no_load_loss_kw / self.kva;
        let magnetising = Complex64::new(iron, -other_leg(self.no_load_current_percent / 100.0, iron)) / own_base;
        let (series, shunts) = match self.high_side_shares {
            Some([resistance, reactance]) if leakage != Complex64::ZERO => {
                let high_leg = Complex64::new(leakage.re * resistance, leakage.im * reactance);
                let low_leg = leakage - high_leg;
                let series = leakage + high_leg * low_leg * magnetising;
                (series, [low_leg, high_leg].map(|far_leg| magnetising * far_leg / series))
            }
            _ => (leakage, [magnetising / 2.0; 2]),
        };
        let [shunt_from_pu, shunt_to_pu] = shunts.map(|shunt| [shunt.re, shunt.im]);
        let [from_kva, to_kva] = [0, 1].map(|side| self.rating_kva * bus_kv[side] / self.rated_kv[side]);
        Branch {
            kind: BranchKind::Transformer,
            shunt_from_pu,
            shunt_to_pu,
            ratio: (self.tapped_kv[0] / bus_kv[0]) / (self.tapped_kv[1] / bus_kv[1]),
            rated_pu: Some([0, 1].map(|side| self.rated_kv[side] / bus_kv[side])),
            shift_deg: self.shift_deg,
            rating: Some(Rating::Current { from_kva, to_kva }),
            ..Branch::line(name, high, low, series.re, series.im)
        }
    }
}

/// The voltage band of a tap control, in per unit of the bus that it measures.
#[derive(Default)]
pub(super) struct Band {
    pub target_pu: f64,
    pub width_pu: f64,
    pub line_drop_ohm: [f64; 2],
    pub delay_s: f64,
}

/// A control that keeps the voltage at one end of a branch, which each step up raises by `step_pu`.
pub(super) fn balanced_tap_control(
    feeder: &Feeder,
    (branch, end): (BranchIndex, End),
    band: &Band,
    step_pu: f64,
) -> TapControl {
    let bus = [feeder.branches[branch.0].from, feeder.branches[branch.0].to][end as usize];
    let sensor = Sensor { legs: vec![Leg::grounded(NodeIndex(bus.0))], pick: Pick::Phase(0) };
    band.control(sensor, Terminal::Branch { branch, end }, feeder.buses[bus.0].base_kv / SQRT_3, step_pu)
}

impl Band {
    /// `base_kv` is what `sensor` reads at 1 pu.
    pub fn control(&self, sensor: Sensor, terminal: Terminal, base_kv: f64, step_pu: f64) -> TapControl {
        let volts = |v_pu: f64| 1000.0 * base_kv * v_pu;
        let forward = TapSetting {
            target_v: volts(self.target_pu),
            band_v: volts(self.width_pu),
            line_drop_ohm: self.line_drop_ohm,
            magnitude_drop_ohm: 0.0,
        };
        TapControl {
            sensor,
            terminal,
            forward,
            volts_per_step: volts(step_pu),
            max_steps: i32::MAX,
            delay_s: self.delay_s,
            is_inverse_time: false,
            first_house: None,
            reverse: None,
        }
    }
}
