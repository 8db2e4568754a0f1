//! Removes what is out of service, and what no source reaches.

use crate::flow::fed_buses;
use crate::read::notes::{Notes, UNREACHED, UNSUPPLIED};
use crate::{BranchIndex, BusIndex, Device, Feeder, TapChanger, Terminal, Unit};

/// Removes the dead buses, and notes those that were in service, with their units. If the feeder has no source they
/// stay, to be reported as an error.
pub fn remove(feeder: &mut Feeder, in_service: &[bool], notes: &mut Notes) {
    let fed = fed_buses(feeder);
    let mut places = Vec::new();
    for (index, bus) in std::mem::take(&mut feeder.buses).into_iter().enumerate() {
        let stays = in_service[index] && (fed[index] || feeder.sources.is_empty());
        places.push(stays.then_some(BusIndex(feeder.buses.len())));
        if stays {
            feeder.buses.push(bus);
        } else if in_service[index] {
            notes.add(UNREACHED, format!("bus {}", bus.label()));
        }
    }
    let renumber = |bus: &mut BusIndex| places[bus.0].map(|place| *bus = place).is_some();
    let mut branch_places = Vec::new();
    for mut branch in std::mem::take(&mut feeder.branches) {
        // A branch that lost one bus may still be charged from the other. It then has both ends at that bus.
        let has_buses = [renumber(&mut branch.from), renumber(&mut branch.to)];
        match has_buses {
            [true, false] => (branch.to, branch.to_closed) = (branch.from, false),
            [false, true] => (branch.from, branch.from_closed) = (branch.to, false),
            _ => {}
        }
        let stays = has_buses == [true; 2] || (has_buses != [false; 2] && (branch.from_closed || branch.to_closed));
        branch_places.push(stays.then_some(BranchIndex(feeder.branches.len())));
        feeder.branches.extend(stays.then_some(branch));
    }
    feeder.switches.retain_mut(|switch| renumber(&mut switch.from) && renumber(&mut switch.to));
    feeder.sources.retain_mut(|source| renumber(&mut source.bus));
    feeder.shunts.retain_mut(|shunt| renumber(&mut shunt.bus));
    let mut is_supplied = |unit: &mut Unit| {
        let stays = renumber(&mut unit.bus);
        if !stays {
            notes.add(UNSUPPLIED, &unit.name);
        }
        stays
    };
    feeder.loads.retain_mut(&mut is_supplied);
    feeder.generators.retain_mut(&mut is_supplied);
    feeder.regulators.retain_mut(|regulator| match &mut regulator.device {
        Device::Tap(changer) => renumber_changer(changer, &places, &branch_places).is_some(),
        Device::Capacitor { .. } => true,
    });
}

/// None if its transformer, or the bus that it measures, is gone.
fn renumber_changer(
    changer: &mut TapChanger,
    buses: &[Option<BusIndex>],
    branches: &[Option<BranchIndex>],
) -> Option<()> {
    let control = changer.control.as_mut()?;
    for terminal in [&mut changer.winding, &mut control.terminal] {
        if let Terminal::Branch { branch, .. } = terminal {
            *branch = branches[branch.0]?;
        }
    }
    for node in control.sensor.legs.iter_mut().flat_map(|leg| &mut leg.0).flatten() {
        node.0 = buses[node.0]?.0;
    }
    Some(())
}
