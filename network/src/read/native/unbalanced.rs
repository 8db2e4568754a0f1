//! A native file with `unbalanced = true`, whose elements lie on numbered conductors.

use super::Reader;
use super::format::{self, Connection, File};
use super::wiring::{NEUTRAL, Wiring};
use crate::read::equipment::Band;
use crate::read::multiphase::transformer::winding_legs;
use crate::read::notes::Notes;
use crate::{Bank, ElementIndex, End, Leg, NodeIndex, Pick, SQRT_3, Sensor, Terminal};

pub(super) type Places = [Option<ElementIndex>];

impl Reader<'_> {
    /// The buses, switches, loads and generators are in the draft already.
    pub(super) fn add_unbalanced(&mut self, file: &File) {
        let mut wiring = Wiring::new(self);
        let transformers = wiring.add_branches(file);
        wiring.complete_buses();
        let banks = wiring.add_capacitors(file);
        wiring.add_units(file);
        let assembly = wiring.assembly;
        if self.problems.is_empty() && self.is_whole {
            // Every node has been found to be fed, so nothing is left out, and the elements keep their places.
            self.draft.feeder = assembly.finish(&mut Notes::default());
            self.add_unbalanced_regulators(file, &transformers, &banks);
        }
    }

    /// The lists have each transformer's and each capacitor's element.
    fn add_unbalanced_regulators(&mut self, file: &File, transformers: &Places, banks: &Places) {
        for (index, (item, element)) in file.transformer.iter().zip(transformers).enumerate() {
            let Some(element) = *element else { continue };
            let winding = |end: End| Terminal::Element { element, terminal: end as usize };
            let (sensor, base_kv) = self.sensor(winding_legs(&self.draft.feeder.elements[element.0], 1), &item.to);
            let is_tapped = item.tap_changer.as_ref().is_some_and(|changer| changer.side() == End::To);
            if is_tapped && item.connection(End::To) == Connection::CentreTapped {
                self.refuse(&format!("transformer.{index}"), "a centre-tapped winding cannot have taps", "tap `from`");
            }
            let control =
                |_: &Self, band: &Band, step_pu| band.control(sensor.clone(), winding(End::To), base_kv, step_pu);
            self.add_tap_changer(item, &format!("transformer.{index}"), winding, control);
        }
        for (index, (item, element)) in file.capacitor.iter().zip(banks).enumerate() {
            let Some(element) = *element else { continue };
            let bank = &self.draft.feeder.elements[element.0];
            let legs = bank.couplings.iter().map(|coupling| Leg(bank.ends(coupling.coils[0]))).collect();
            let (sensor, base_kv) = self.sensor(legs, &item.bus);
            self.add_switching(item, &format!("capacitor.{index}"), Bank::Element(element), sensor, base_kv);
        }
    }

    /// A sensor that measures the mean voltage of `legs`, and the kV that it reads at 1 pu.
    fn sensor(&self, legs: Vec<Leg>, bus: &format::BusName) -> (Sensor, f64) {
        let is_phase =
            |node: Option<NodeIndex>| node.is_some_and(|node| self.draft.feeder.conductor(node) != Some(NEUTRAL));
        let is_across = legs.first().is_some_and(|leg| leg.0.into_iter().all(is_phase));
        let base_kv = self.draft.feeder.buses[self.buses[&bus.id()].0].base_kv;
        (Sensor { legs, pick: Pick::Mean }, if is_across { base_kv } else { base_kv / SQRT_3 })
    }
}

impl File {
    /// The places of the entries that have a key for unbalanced feeders.
    pub(super) fn unbalanced_entries(&self) -> Vec<String> {
        fn places<T>(table: &str, items: &[T], has_key: impl Fn(&T) -> bool) -> Vec<String> {
            (0..items.len()).filter(|index| has_key(&items[*index])).map(|index| format!("{table}.{index}")).collect()
        }
        let is_wired = |item: &format::Unit| item.phases.is_some() || item.connection.is_some();
        let is_wound = |item: &format::Transformer| {
            item.phases.is_some() || item.connections.is_some() || item.neutral_ohm.is_some()
        };
        [
            places("source", &self.source, |item| item.impedance_ohm.or(item.zero_sequence_ohm).is_some()),
            places("line_code", &self.line_code, |_| true),
            places("line", &self.line, |item| item.phases.is_some() || item.code.is_some()),
            places("transformer", &self.transformer, is_wound),
            places("load", &self.load, is_wired),
            places("generator", &self.generator, is_wired),
            places("capacitor", &self.capacitor, |item| item.phases.is_some() || item.connection.is_some()),
        ]
        .concat()
    }
}

impl format::Transformer {
    pub(super) fn connection(&self, end: End) -> Connection {
        self.connections.map_or(Connection::Wye, |connections| connections[end as usize])
    }

    /// The line-to-line voltages of the buses that its nameplate is made for.
    pub(super) fn bus_kv(&self) -> [f64; 2] {
        let is_single = self.phases.as_ref().is_some_and(|phases| phases.len() < 3);
        [(End::From, self.from_kv), (End::To, self.to_kv)].map(|(end, kv)| match self.connection(end) {
            Connection::CentreTapped => kv / 2.0 * SQRT_3,
            Connection::Wye if is_single => kv * SQRT_3,
            Connection::Wye | Connection::Delta => kv,
        })
    }
}
