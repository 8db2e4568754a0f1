//! Each bus's nominal voltage, as the nameplates of sources and transformers give it.

use std::collections::BTreeMap;

use crate::groups::Groups;
use crate::read::multiphase::transformer::winding_legs;
use crate::{BusIndex, Element, ElementKind, Feeder, NodeRole, SQRT_3};

/// A line joins two voltage levels, by their neutrals, if its buses' voltages differ by more than this factor.
const MAX_RATIO_IN_LEVEL: f64 = 2.0;

/// The buses that lines and regulators join are one voltage level. Its line-to-line voltage is that of its source, or
/// else the one that most of its windings are rated for, since the winding that feeds it is often rated a little higher.
/// With no load, `highest_kv` gives a bus's highest voltage, and `suits` says whether a base fits the bus.
pub(super) fn nameplate_bases_kv(
    feeder: &Feeder,
    highest_kv: impl Fn(BusIndex) -> f64,
    suits: impl Fn(BusIndex, f64) -> bool,
) -> Vec<Option<f64>> {
    let (mut levels, mut windings) = (Groups::new(feeder.buses.len()), Vec::new());
    let is_one_level = |pair: &&[BusIndex]| {
        let (one_kv, other_kv) = (highest_kv(pair[0]), highest_kv(pair[1]));
        one_kv.max(other_kv) <= MAX_RATIO_IN_LEVEL * one_kv.min(other_kv)
    };
    for element in feeder.elements.iter().filter(|element| element.kind != ElementKind::Shunt) {
        let own = rated_windings(feeder, element);
        // A regulator's windings are all alike, and it may be made for a higher voltage than it works at.
        if own.iter().all(|(_, kv)| *kv == own[0].1) {
            feeder.buses_of(element).windows(2).filter(is_one_level).for_each(|pair| levels.join(pair[0].0, pair[1].0));
        } else {
            windings.extend(own);
        }
    }
    let mut by_level: BTreeMap<usize, Vec<(BusIndex, f64)>> = BTreeMap::new();
    windings.into_iter().for_each(|(bus, kv)| by_level.entry(levels.leader(bus.0)).or_default().push((bus, kv)));
    let mut levels_kv: BTreeMap<usize, Option<f64>> =
        by_level.into_iter().map(|(level, windings)| (level, commonest_kv(windings, &suits))).collect();
    for node in &feeder.nodes {
        if let NodeRole::Emf { kv, .. } = node.role {
            levels_kv.insert(levels.leader(node.bus.0), Some(kv * SQRT_3));
        }
    }
    (0..feeder.buses.len()).map(|bus| *levels_kv.get(&levels.leader(bus))?).collect()
}

/// The most common rated voltage, or the lower of two that are equally common. A voltage that does not suit its bus
/// ranks last, because a booster's series winding is rated for the voltage that it adds.
fn commonest_kv(mut windings: Vec<(BusIndex, f64)>, suits: impl Fn(BusIndex, f64) -> bool) -> Option<f64> {
    windings.sort_by(|one, other| other.1.total_cmp(&one.1));
    let alike = windings.chunk_by(|one, other| one.1 == other.1);
    alike.max_by_key(|alike| (suits(alike[0].0, alike[0].1), alike.len())).map(|alike| alike[0].1)
}

/// The bus of each winding of `element`, with the line-to-line voltage that it is made for. A line has none.
fn rated_windings(feeder: &Feeder, element: &Element) -> Vec<(BusIndex, f64)> {
    let rated = |winding: usize| {
        let (leg, phase_kv) = (*winding_legs(element, winding).first()?, element.nameplate[winding].phase_kv);
        let is_between_phases = leg.nodes().filter(|node| feeder.is_phase(*node)).count() == 2;
        Some((feeder.bus_of(leg.nodes().next()?), if is_between_phases { phase_kv } else { phase_kv * SQRT_3 }))
    };
    (0..element.nameplate.len()).filter_map(rated).collect()
}
