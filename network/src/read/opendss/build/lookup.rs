//! Finds in the feeder what a control names.

use std::collections::HashMap;

use super::{bus_name, node_numbers};
use crate::read::opendss::catalog::{Catalog, Entry};
use crate::read::opendss::refusal::{Result, refuse};
use crate::{ElementIndex, Feeder, NodeIndex, Pick, Regulator, Terminal};

/// The regulator, or `None` if no source energises its device; and whether its control can be run.
pub type Found = (Option<Regulator>, Result<()>);

pub struct Lookup<'a> {
    pub feeder: &'a Feeder,
    pub catalog: &'a Catalog,
    elements: HashMap<&'a str, ElementIndex>,
    nodes: HashMap<(&'a str, u16), NodeIndex>,
}

impl<'a> Lookup<'a> {
    pub fn new(feeder: &'a Feeder, catalog: &'a Catalog) -> Self {
        let elements =
            feeder.elements.iter().zip(0..).map(|(element, place)| (element.name.as_str(), ElementIndex(place)));
        let key =
            |node: NodeIndex| Some(((feeder.buses[feeder.bus_of(node).0].id.as_str(), feeder.conductor(node)?), node));
        Self {
            feeder,
            catalog,
            elements: elements.collect(),
            nodes: (0..feeder.nodes.len()).map(NodeIndex).filter_map(key).collect(),
        }
    }

    /// The object at a place in the catalogue, if it is one of the feeder's elements.
    pub fn element(&self, place: Option<usize>) -> Option<(&'a Entry, ElementIndex)> {
        let entry = &self.catalog.entries[place?];
        Some((entry, *self.elements.get(entry.id().as_str())?))
    }

    pub fn terminal(&self, place: Option<usize>, terminal: usize) -> Option<Terminal> {
        let (_, element) = self.element(place)?;
        (terminal < self.feeder.elements[element.0].terminals()).then_some(Terminal::Element { element, terminal })
    }

    /// The energised nodes among the first `phases` that `bus` names, up to the first that is not.
    pub fn bus_nodes(&self, bus: &str, phases: usize) -> Result<Vec<Option<NodeIndex>>> {
        let numbers = node_numbers(bus, phases, phases)?.into_iter();
        let nodes: Vec<_> =
            numbers.map_while(|number| self.nodes.get(&(bus_name(bus), number)).copied()).map(Some).collect();
        if nodes.is_empty() {
            refuse(format!("no source reaches the bus {bus:.60} that it measures"), "")
        } else {
            Ok(nodes)
        }
    }
}

pub fn within(pick: Pick, phases: usize) -> Result<Pick> {
    match pick {
        Pick::Phase(phase) if phase >= phases => refuse(format!("what it measures has no phase {}", phase + 1), ""),
        pick => Ok(pick),
    }
}
