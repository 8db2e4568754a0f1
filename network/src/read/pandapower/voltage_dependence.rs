//! Loads that depend on voltage.
//!
//! pandapower keeps one set of shares for each bus: the plain mean over its loads, whatever their sizes. It applies
//! that to everything at the bus that does not hold a voltage, static generators too.

use std::collections::BTreeMap;

use super::table::{Refusal, Row};
use crate::flow::fused_buses;
use crate::read::notes::Notes;
use crate::{BusIndex, Curve, Feeder, Response};

/// The shares of constant impedance and constant current, for P and then for Q.
pub type Shares = [[f64; 2]; 2];

pub fn shares(row: Row) -> Result<Shares, Refusal> {
    // Version 2 has one figure for both P and Q.
    let share = |kind: &str, part: &str| -> Result<f64, Refusal> {
        let percent = row.optional(&format!("const_{kind}_{part}_percent"))?;
        Ok(percent.or(row.optional(&format!("const_{kind}_percent"))?).unwrap_or(0.0) / 100.0)
    };
    Ok([[share("z", "p")?, share("i", "p")?], [share("z", "q")?, share("i", "q")?]])
}

/// `by_bus` has the shares of each load of the table `load`.
pub fn apply(feeder: &mut Feeder, by_bus: &BTreeMap<BusIndex, Vec<Shares>>, notes: &mut Notes) {
    let mut fused = fused_buses(feeder);
    let mut unit_counts = vec![0; feeder.buses.len()];
    feeder.units().filter(|unit| unit.v_pu.is_none()).for_each(|unit| unit_counts[fused.leader(unit.bus.0)] += 1);
    let mut responses = vec![None; feeder.buses.len()];
    for (bus, loads) in by_bus {
        let mean =
            |part: usize, kind: usize| loads.iter().map(|load| load[part][kind]).sum::<f64>() / loads.len() as f64;
        let curves = [0, 1].map(|part| Curve::Zip([mean(part, 0), mean(part, 1), 1.0 - mean(part, 0) - mean(part, 1)]));
        let leader = fused.leader(bus.0);
        let is_constant = curves == [Curve::POWER; 2];
        let is_mixed = unit_counts[leader] > loads.len() || loads.iter().any(|load| *load != loads[0]);
        if is_mixed && !is_constant {
            let remark = "everything there depends on voltage as its loads do on average, as in pandapower";
            notes.add(remark, format!("bus {}", feeder.buses[bus.0].label()));
        }
        responses[leader] = (!is_constant).then(|| Response::uniform(curves).place_in(&mut feeder.responses));
    }
    for unit in feeder.loads.iter_mut().chain(&mut feeder.generators).filter(|unit| unit.v_pu.is_none()) {
        unit.response = responses[fused.leader(unit.bus.0)];
    }
}
