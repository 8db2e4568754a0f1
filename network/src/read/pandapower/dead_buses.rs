//! Removes buses that have no voltage and need none.

use crate::flow::fed_buses;
use crate::{BusIndex, Feeder};

/// Removes the buses that are out of service, and those that are islanded, such as a spare busbar. Returns the
/// labels of the latter. If a load or a generator is islanded, they stay, to be reported as an error.
pub fn remove(feeder: &mut Feeder, in_service: &[bool]) -> Vec<String> {
    let fed = fed_buses(feeder);
    let is_invalid =
        feeder.sources.is_empty() || feeder.loads.iter().chain(&feeder.generators).any(|unit| !fed[unit.bus.0]);
    let (mut places, mut islanded) = (Vec::new(), Vec::new());
    for (index, bus) in std::mem::take(&mut feeder.buses).into_iter().enumerate() {
        let stays = in_service[index] && (fed[index] || is_invalid);
        places.push(stays.then_some(BusIndex(feeder.buses.len())));
        if stays {
            feeder.buses.push(bus);
        } else if in_service[index] {
            islanded.push(bus.label());
        }
    }
    let renumber = |bus: &mut BusIndex| places[bus.0].map(|place| *bus = place).is_some();
    feeder.branches.retain_mut(|branch| {
        // A branch that lost one bus may still be charged from the other. It then has both ends at that bus.
        match (renumber(&mut branch.from), renumber(&mut branch.to)) {
            (true, true) => return true,
            (true, false) => (branch.to, branch.to_closed) = (branch.from, false),
            (false, true) => (branch.from, branch.from_closed) = (branch.to, false),
            (false, false) => return false,
        }
        branch.from_closed || branch.to_closed
    });
    feeder.switches.retain_mut(|switch| renumber(&mut switch.from) && renumber(&mut switch.to));
    feeder.sources.retain_mut(|source| renumber(&mut source.bus));
    feeder.shunts.retain_mut(|shunt| renumber(&mut shunt.bus));
    feeder.loads.retain_mut(|unit| renumber(&mut unit.bus));
    feeder.generators.retain_mut(|unit| renumber(&mut unit.bus));
    islanded
}
