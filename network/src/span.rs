//! The lines and transformers of any feeder, as a diagram or a table shows them.

use std::collections::BTreeMap;

use crate::{BranchIndex, BusIndex, Element, ElementKind, Feeder};

/// A branch, or an element between buses.
#[derive(Clone, Debug, PartialEq)]
pub struct Span<'a> {
    /// Which one.
    pub index: BranchIndex,
    /// Its key in results.
    pub name: &'a str,
    /// Its first bus.
    pub from: BusIndex,
    /// Its other bus; or several, for a transformer of more than two windings.
    pub to: Vec<BusIndex>,
    /// Every end is connected.
    pub is_closed: bool,
    /// It is a transformer.
    pub is_transformer: bool,
    /// It has a thermal limit.
    pub is_rated: bool,
}

impl Span<'_> {
    /// Its first bus, and then its others.
    pub fn buses(&self) -> impl Iterator<Item = BusIndex> {
        std::iter::once(self.from).chain(self.to.iter().copied())
    }
}

impl Feeder {
    /// Its lines and transformers.
    pub fn spans(&self) -> impl Iterator<Item = Span<'_>> {
        let branches = self.branches.iter().enumerate().map(|(index, branch)| Span {
            index: BranchIndex(index),
            name: &branch.name,
            from: branch.from,
            to: vec![branch.to],
            is_closed: branch.is_closed(),
            is_transformer: branch.is_transformer(),
            is_rated: branch.is_rated(),
        });
        branches.chain((0..self.elements.len()).filter_map(|index| self.element_span(index)))
    }

    /// The length of each line whose file gives one, by name.
    pub fn line_lengths_km(&self) -> BTreeMap<String, f64> {
        let of_branches = self.branches.iter().map(|branch| (&branch.name, branch.length_km));
        let of_elements = self.elements.iter().map(|element| (&element.name, element.length_km));
        of_branches.chain(of_elements).filter_map(|(name, km)| Some((name.clone(), km?))).collect()
    }

    /// The name of a branch, or of an element.
    pub fn branch_name(&self, branch: BranchIndex) -> &str {
        if self.is_balanced() { &self.branches[branch.0].name } else { &self.elements[branch.0].name }
    }

    /// The buses that an element touches, each once.
    pub fn buses_of(&self, element: &Element) -> Vec<BusIndex> {
        let mut buses = Vec::new();
        for bus in element.nodes.iter().flatten().map(|node| self.bus_of(*node)) {
            if !buses.contains(&bus) {
                buses.push(bus);
            }
        }
        buses
    }

    fn element_span(&self, index: usize) -> Option<Span<'_>> {
        let element = &self.elements[index];
        let mut to = self.buses_of(element);
        let from = (to.len() > 1 && element.kind != ElementKind::Source).then(|| to.remove(0))?;

        Some(Span {
            index: BranchIndex(index),
            name: &element.name,
            from,
            to,
            // An open end lies beside the bus that its element hangs from.
            is_closed: true,
            is_transformer: element.kind == ElementKind::Transformer,
            is_rated: !element.rating_a.is_empty(),
        })
    }
}
