//! Which of a bus's conductors are phases, and what their voltages are measured against.

use crate::groups::Groups;
use crate::{BusIndex, Connection, ElementKind, Feeder, FlowError, Gauge, Leg, NodeIndex, NodeRole, PowerFlow, SQRT_3};

/// With no load, a neutral is near 0 and a phase near 1 pu. Their numbers alone do not tell them apart.
const MAX_NEUTRAL_PU: f64 = 0.3;
/// By convention the phases are the conductors up to this one.
const LAST_PHASE: u16 = 3;

/// The energised phases of every bus. On a balanced feeder, a bus's one node stands for them all.
#[derive(Clone, Debug)]
pub struct Phasing(Vec<BusPhases>);

#[derive(Clone, Debug)]
struct BusPhases {
    id: String,
    phases: Vec<Conductor>,
    neutral: Option<Conductor>,
    /// No winding, source or reactor ties its section to ground, and it has no neutral.
    is_floating: bool,
}

#[derive(Clone, Copy, Debug)]
struct Conductor {
    node: NodeIndex,
    number: Option<u16>,
}

/// Why nothing can connect to a bus on the phases asked for.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum NoSuchPhase {
    #[error("bus {bus} has no energised phase {phase}; its phases are {known:?}")]
    Missing { bus: String, phase: u16, known: Vec<u16> },
    #[error("the feeder is balanced, so its buses have no separate phases")]
    Balanced,
    #[error("bus {bus} has no ground or neutral, so a connection there needs two phases at least")]
    NoReturn { bus: String },
    #[error("bus {bus} has no energised phase to connect to")]
    NoPhases { bus: String },
}

impl Phasing {
    /// Finds them from the wiring of `feeder`, and from the voltages of its `power_flow` with no load.
    pub fn new(feeder: &Feeder, power_flow: &PowerFlow) -> Result<Self, FlowError> {
        let unloaded = if feeder.is_balanced() { Vec::new() } else { power_flow.no_load_voltages()? };
        let (is_fed, is_grounded) = (fed_nodes(feeder), grounded_nodes(feeder));
        let mut buses = Vec::new();
        for (bus, nodes) in feeder.buses.iter().zip(feeder.nodes_by_bus()) {
            let (mut phases, mut neutral) = (Vec::new(), None);
            for node in nodes {
                let conductor = Conductor { node, number: feeder.conductor(node) };
                let Some(number) = conductor.number else {
                    phases.push(conductor);
                    continue;
                };
                let is_low = unloaded[node.0].norm() < MAX_NEUTRAL_PU;
                if is_low && (number > LAST_PHASE || (is_fed[node.0] && is_grounded[node.0])) {
                    neutral = neutral.or(Some(conductor));
                } else if is_fed[node.0] {
                    phases.push(conductor);
                }
            }
            let is_floating = !feeder.is_balanced() && !phases.iter().any(|phase| is_grounded[phase.node.0]);
            buses.push(BusPhases {
                id: bus.id.clone(),
                phases,
                neutral,
                is_floating: is_floating && neutral.is_none(),
            });
        }
        Ok(Self(buses))
    }

    /// The voltages of `bus` to which the band applies, each with its key in results: `BUS.1` to ground, `BUS.1-4` to
    /// a neutral, `BUS.1-2` where there is neither, and on a balanced feeder `BUS`.
    pub fn gauges(&self, bus: BusIndex) -> Vec<(String, Gauge)> {
        let bus = &self.0[bus.0];
        let gauge = |(from, to): (Conductor, Option<Conductor>)| {
            let mut name = bus.id.clone();
            name.extend(from.number.map(|number| format!(".{number}")));
            name.extend(to.and_then(|to| to.number).map(|number| format!("-{number}")));
            let base_pu = if bus.is_floating { SQRT_3 } else { 1.0 };
            (name, Gauge { leg: leg((from, to)), base_pu })
        };
        bus.pairs(&bus.phases).into_iter().map(gauge).collect()
    }

    /// An equal split over `phases` of `bus`, or over all of them: to its neutral, else to ground, and where its
    /// section has no ground, between the phases.
    pub fn connection(&self, bus: BusIndex, phases: Option<&[u16]>) -> Result<Connection, NoSuchPhase> {
        let bus = &self.0[bus.0];
        if phases.is_some() && bus.phases.iter().any(|phase| phase.number.is_none()) {
            return Err(NoSuchPhase::Balanced);
        }
        let known: Vec<u16> = bus.phases.iter().filter_map(|phase| phase.number).collect();
        if let Some(&phase) = phases.into_iter().flatten().find(|phase| !known.contains(phase)) {
            return Err(NoSuchPhase::Missing { bus: bus.id.clone(), phase, known });
        }
        let mut chosen = bus.phases.clone();
        chosen.retain(|phase| phases.zip(phase.number).is_none_or(|(wanted, number)| wanted.contains(&number)));
        let legs: Vec<Leg> = bus.pairs(&chosen).into_iter().map(leg).collect();
        match (chosen.len(), legs.len()) {
            (0, _) => Err(NoSuchPhase::NoPhases { bus: bus.id.clone() }),
            (_, 0) => Err(NoSuchPhase::NoReturn { bus: bus.id.clone() }),
            _ => Ok(Connection::equal(&legs)),
        }
    }

    /// Whether `node` is a phase whose power returns through the ground, so that a power and a voltage describe it.
    pub fn is_grounded_phase(&self, bus: BusIndex, node: NodeIndex) -> bool {
        let bus = &self.0[bus.0];
        !bus.is_floating && bus.neutral.is_none() && bus.phases.iter().any(|phase| phase.node == node)
    }

    /// The phases of `bus`, if it has three.
    pub fn three_phases(&self, bus: BusIndex) -> Option<[NodeIndex; 3]> {
        <[Conductor; 3]>::try_from(&self.0[bus.0].phases[..]).ok().map(|phases| phases.map(|phase| phase.node))
    }
}

impl Feeder {
    /// Whether `node` is a conductor with a phase's number. [`Phasing`] goes by the voltages too.
    pub(crate) fn is_phase(&self, node: NodeIndex) -> bool {
        self.conductor(node).is_some_and(|number| number <= LAST_PHASE)
    }
}

impl BusPhases {
    /// Each of `phases`, with what it is measured against.
    fn pairs(&self, phases: &[Conductor]) -> Vec<(Conductor, Option<Conductor>)> {
        if !self.is_floating {
            return phases.iter().map(|phase| (*phase, self.neutral)).collect();
        }
        let count = if phases.len() > 2 { phases.len() } else { phases.len().saturating_sub(1) };
        (0..count).map(|place| (phases[place], Some(phases[(place + 1) % phases.len()]))).collect()
    }
}

fn leg((from, to): (Conductor, Option<Conductor>)) -> Leg {
    Leg([Some(from.node), to.map(|to| to.node)])
}

/// For each node, whether a conducting path leads to it from a source, through transformers too.
pub(crate) fn fed_nodes(feeder: &Feeder) -> Vec<bool> {
    let sources = feeder.nodes.len();
    let mut joined = feeder.fused_nodes(1);
    emfs(feeder).for_each(|node| joined.join(node, sources));
    for element in feeder.elements.iter().filter(|element| element.kind != ElementKind::Shunt) {
        for coupling in element.couplings.iter().filter(|coupling| !coupling.is_stray) {
            let mut core = None;
            for coil in &coupling.coils {
                let mut first_end = None;
                for node in element.ends(*coil).into_iter().flatten() {
                    let anchor = if coil.winding.is_some() { &mut core } else { &mut first_end };
                    joined.join(*anchor.get_or_insert(node.0), node.0);
                }
            }
        }
    }
    joined_to(joined, sources)
}

/// For each node, whether conductors and windings lead from it to ground. A shunt counts only at a neutral.
fn grounded_nodes(feeder: &Feeder) -> Vec<bool> {
    let ground = feeder.nodes.len();
    let mut joined = feeder.fused_nodes(1);
    emfs(feeder).for_each(|node| joined.join(node, ground));
    for element in &feeder.elements {
        let coils = element.couplings.iter().filter(|coupling| !coupling.is_stray).flat_map(|coupling| &coupling.coils);
        for ends in coils.map(|coil| element.ends(*coil)) {
            if element.kind != ElementKind::Shunt || !ends.iter().flatten().any(|node| feeder.is_phase(*node)) {
                let [from, to] = ends.map(|node| node.map_or(ground, |node| node.0));
                joined.join(from, to);
            }
        }
    }
    joined_to(joined, ground)
}

fn emfs(feeder: &Feeder) -> impl Iterator<Item = usize> {
    (0..feeder.nodes.len()).filter(|node| matches!(feeder.nodes[*node].role, NodeRole::Emf { .. }))
}

/// For each item before `last`, whether it is in the group of `last`.
fn joined_to(mut joined: Groups, last: usize) -> Vec<bool> {
    (0..last).map(|node| joined.leader(node) == joined.leader(last)).collect()
}
