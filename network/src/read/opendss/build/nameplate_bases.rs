//! Each bus's nominal voltage, as the nameplates of sources and transformers give it.

use std::collections::VecDeque;

use crate::read::multiphase::transformer::winding_legs;
use crate::{BusIndex, Element, ElementKind, Feeder, NodeRole, SQRT_3};

/// Walks out from the sources. A bus has the line-to-line voltage of the winding that feeds it, or else that of the
/// bus before it. `suits` says whether a base fits a bus's voltage with no load.
pub(super) fn nameplate_bases_kv(feeder: &Feeder, suits: impl Fn(BusIndex, f64) -> bool) -> Vec<Option<f64>> {
    let mut elements_at = vec![Vec::new(); feeder.buses.len()];
    for element in feeder.elements.iter().filter(|element| element.kind != ElementKind::Shunt) {
        feeder.buses_of(element).into_iter().for_each(|bus| elements_at[bus.0].push(element));
    }
    let at_sources = feeder.nodes.iter().filter_map(|node| match node.role {
        NodeRole::Emf { kv, .. } => Some((node.bus, kv * SQRT_3)),
        NodeRole::Conductor(_) | NodeRole::OpenEnd => None,
    });
    let mut reached: VecDeque<(BusIndex, f64)> = at_sources.collect();
    let mut bases_kv = vec![None; feeder.buses.len()];
    while let Some((bus, kv)) = reached.pop_front() {
        if bases_kv[bus.0].is_some() {
            continue;
        }
        bases_kv[bus.0] = Some(kv);
        for element in &elements_at[bus.0] {
            for next in feeder.buses_of(element) {
                // A booster's series winding is rated for the voltage that it adds, and not for its bus's.
                let is_plausible = |winding_kv: &f64| suits(next, *winding_kv) || !suits(next, kv);
                reached.push_back((next, system_kv(feeder, element, next).filter(is_plausible).unwrap_or(kv)));
            }
        }
    }
    bases_kv
}

/// The line-to-line voltage for which the winding of `element` at `bus` is made. A line has none. Nor has a regulator,
/// whose windings are all alike, and which may be made for a higher voltage than it works at.
fn system_kv(feeder: &Feeder, element: &Element, bus: BusIndex) -> Option<f64> {
    let mut windings = Vec::new();
    for (winding, nameplate) in element.nameplate.iter().enumerate() {
        let leg = *winding_legs(element, winding).first()?;
        let is_between_phases = leg.nodes().filter(|node| feeder.is_phase(*node)).count() == 2;
        let kv = if is_between_phases { nameplate.phase_kv } else { nameplate.phase_kv * SQRT_3 };
        windings.push((leg.nodes().any(|node| feeder.bus_of(node) == bus), kv));
    }
    let (_, own_kv) = *windings.iter().find(|(is_at_bus, _)| *is_at_bus)?;
    windings.iter().any(|(_, kv)| *kv != own_kv).then_some(own_kv)
}
