//! Rainflow counting (ASTM E1049) of a battery's state of charge, one step at a time.

use serde::{Deserialize, Serialize};

use crate::Battery;

/// Reversals of the state of charge that are smaller than this are a solver's noise, not cycles.
const MIN_DEPTH: f64 = 1e-4;
/// With more unmatched reversals than this, the oldest is counted as a half cycle, so that memory is bounded.
const MAX_OPEN_TURNS: usize = 256;
const HOURS_A_YEAR: f64 = 8760.0;

/// The cycles counted so far, and the reversals that have not yet closed a cycle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rainflow {
    turns: Vec<f64>,
    counted: Ageing,
}

/// What cycling did to a battery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ageing {
    /// Cycles of any depth; an open range counts as a half.
    pub cycles: f64,
    /// The cycles weighted by their depth.
    pub full_cycles: f64,
    /// The deepest, as a share of the capacity.
    pub deepest: f64,
    /// The share of its life that they used, by Miner's rule. Zero without a cycle-life curve.
    pub life_used: f64,
}

impl Ageing {
    fn count(&mut self, battery: &Battery, depth: f64, cycles: f64) {
        self.cycles += cycles;
        self.full_cycles += cycles * depth;
        self.deepest = self.deepest.max(depth);
        self.life_used += battery.cycle_life.as_ref().map_or(0.0, |life| cycles / life.cycles(depth));
    }

    /// How long the battery would last if these `hours` were repeated, and no longer than its calendar life.
    pub fn expected_life_years(&self, battery: &Battery, hours: f64) -> Option<f64> {
        let cycled = (self.life_used > 0.0).then(|| hours / HOURS_A_YEAR / self.life_used);
        cycled.into_iter().chain(battery.calendar_life_years).reduce(f64::min)
    }
}

impl Rainflow {
    /// Starts at the battery's first state of charge.
    pub fn new(battery: &Battery) -> Self {
        Self { turns: vec![battery.store.soc_initial], counted: Ageing::default() }
    }

    /// Takes the energy at the end of a step.
    pub fn add(&mut self, battery: &Battery, energy_kwh: f64) {
        let soc = energy_kwh / battery.store.kwh.max(f64::MIN_POSITIVE);
        match &mut self.turns[..] {
            [.., before, last] if (soc - *last) * (*last - *before) > 0.0 => *last = soc,
            [.., last] if (soc - *last).abs() < MIN_DEPTH => return,
            _ => self.turns.push(soc),
        }
        while let [.., a, b, c] = self.turns[..]
            && (c - b).abs() >= (b - a).abs()
        {
            let open = self.turns.len();
            self.counted.count(battery, (b - a).abs(), if open == 3 { 0.5 } else { 1.0 });
            self.turns.drain(if open == 3 { 0..1 } else { open - 3..open - 1 });
        }
        if self.turns.len() > MAX_OPEN_TURNS {
            let oldest = self.turns.remove(0);
            self.counted.count(battery, (self.turns[0] - oldest).abs(), 0.5);
        }
    }

    /// Everything so far, with the open ranges as half cycles.
    pub fn ageing(&self, battery: &Battery) -> Ageing {
        let mut ageing = self.counted;
        self.turns.windows(2).for_each(|pair| ageing.count(battery, (pair[1] - pair[0]).abs(), 0.5));
        ageing
    }
}
