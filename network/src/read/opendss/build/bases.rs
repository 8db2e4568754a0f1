//! Gives each bus its base voltage, as `CalcVoltageBases` does.

use num_complex::Complex64;

use super::nameplate_bases::nameplate_bases_kv;
use crate::read::notes::Notes;
use crate::read::opendss::options::DEFAULT_BASES_KV;
use crate::read::opendss::script::Script;
use crate::{BusIndex, Coupling, Element, ElementKind, Feeder, FlowError, NodeIndex, PowerFlow, SQRT_3};

/// What OpenDSS puts at each end of a line's conductors in place of their capacitance, in siemens.
const LINE_END_SIEMENS: Complex64 = Complex64::new(0.0, 4.2e-8);
/// Gives a voltage to the nodes that only shunts and loads connect.
const LEAK_SIEMENS: Complex64 = Complex64::new(1e-14, 0.0);
/// A base is the wrong one if it is further than this from the voltage with no load, or from the nameplates.
const MAX_MISMATCH: f64 = 0.12;
/// Bases that differ by less than this are one, as 7.2 kV to ground and 12.47 kV between phases are.
const SAME_BASE: f64 = 0.002;

/// Where a bus gets its base if the script states none that suits it.
#[derive(Clone, Copy, PartialEq)]
pub enum MissingBases {
    /// From the script's list even so, or from OpenDSS's default list, so that per-unit voltages match OpenDSS's.
    AsOpenDss,
    /// From the rated voltages of sources and transformers, so that 1 pu is its nominal voltage.
    FromNameplates,
}

/// Each bus gets the listed base that is nearest to its first conductor's voltage with no load. The list is the one
/// at the script's last `CalcVoltageBases` if `has_all_bases`, and otherwise the one at its end.
pub fn assign(
    feeder: &mut Feeder,
    script: &Script,
    has_all_bases: bool,
    missing_bases: MissingBases,
    notes: &mut Notes,
) -> Result<(), FlowError> {
    let calculated = script.geography.calculated.as_ref().filter(|_| has_all_bases);
    let listed_kv = calculated.map_or(&script.options.voltage_bases_kv, |(listed_kv, _)| listed_kv);
    let has_own_list = *listed_kv != DEFAULT_BASES_KV;
    // Every base is still 1 kV, so these are line-to-line kV.
    let unloaded_kv = PowerFlow::new(&series_part(feeder))?.no_load_voltages()?;
    let by_bus = feeder.nodes_by_bus();
    let suits = |bus: BusIndex, base_kv: f64| {
        // In an ungrounded section only the voltage between phases means anything.
        let nodes = &by_bus[bus.0];
        let to_ground = nodes.iter().map(|node| unloaded_kv[node.0].norm());
        let between = nodes.windows(2).map(|pair| (unloaded_kv[pair[0].0] - unloaded_kv[pair[1].0]).norm() / SQRT_3);
        to_ground.chain(between).any(|kv| (kv / base_kv - 1.0).abs() <= MAX_MISMATCH)
    };
    let highest_kv = |bus: BusIndex| by_bus[bus.0].iter().map(|node| unloaded_kv[node.0].norm()).fold(0.0, f64::max);
    let nameplates_kv = nameplate_bases_kv(feeder, highest_kv, suits);
    for ((bus, index), nameplate_kv) in feeder.buses.iter_mut().zip((0..).map(BusIndex)).zip(nameplates_kv) {
        let mismatch = |base_kv: &f64| (1.0 - unloaded_kv[index.0].norm() / base_kv).abs();
        let nearest = listed_kv.iter().min_by(|one, other| mismatch(one).total_cmp(&mismatch(other)));
        let given = script.geography.bases_kv.get(&bus.id);
        bus.base_kv = *given.or(nearest).unwrap_or(&bus.base_kv);

        let differs = |kv: f64, share: f64| (bus.base_kv / kv - 1.0).abs() > share;
        let is_better = |kv: &f64| {
            if has_own_list { differs(*kv, MAX_MISMATCH) && suits(index, *kv) } else { differs(*kv, SAME_BASE) }
        };
        let subject = || format!("bus {}", bus.id);
        match (nameplate_kv.filter(|_| given.is_none()).filter(is_better), missing_bases) {
            (Some(kv), MissingBases::FromNameplates) => {
                notes.add("base voltage taken from the nameplates, as `Set VoltageBases` lists none for it", subject());
                bus.base_kv = kv;
            }
            (Some(_), MissingBases::AsOpenDss) if !has_own_list => {
                let remark = "on one of OpenDSS's default bases, as there is no `Set VoltageBases`; a study takes the nameplates'";
                notes.add(remark, subject());
            }
            _ => {}
        }
        if !suits(index, bus.base_kv) {
            notes.add("far from 1 pu with no load; check `Set VoltageBases`", format!("bus {}", bus.id));
        }
    }
    Ok(())
}

/// The feeder without its units, line capacitance and shunts, but for single-phase reactors, which may ground it.
fn series_part(feeder: &Feeder) -> Feeder {
    let mut elements: Vec<Element> =
        feeder.elements.iter().filter(|element| element.kind != ElementKind::Shunt).cloned().collect();
    for line in elements.iter_mut().filter(|element| element.kind == ElementKind::Line) {
        line.couplings.truncate(1);
        line.couplings
            .extend((0..line.nodes.len()).map(|conductor| Coupling::single(conductor, None, LINE_END_SIEMENS)));
    }
    let mut to_ground = vec![LEAK_SIEMENS; feeder.nodes.len()];
    let is_single_reactor = |element: &&Element| element.phases == 1 && element.name.starts_with("reactor.");
    for reactor in feeder.elements.iter().filter(|element| element.kind == ElementKind::Shunt).filter(is_single_reactor)
    {
        let [g, b] = reactor.couplings[0].siemens[0];
        reactor.nodes.iter().flatten().for_each(|node| to_ground[node.0] += Complex64::new(g, b));
    }
    for (node, siemens) in to_ground.into_iter().enumerate() {
        let couplings = vec![Coupling::single(0, None, siemens)];
        elements.push(Element::new(String::new(), ElementKind::Shunt, vec![Some(NodeIndex(node))], 1, couplings));
    }
    Feeder {
        buses: feeder.buses.clone(),
        nodes: feeder.nodes.clone(),
        sources: feeder.sources.clone(),
        elements,
        ..Feeder::default()
    }
}
