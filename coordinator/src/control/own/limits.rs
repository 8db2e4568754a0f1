//! The limits that the user's coordinator is shown.

use mmgsim_network::Quantity;
use mmgsim_opf::{AcState, Conditions, Limit, NetworkModel};

/// Something that must stay at or below zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Constraint {
    /// One that is on a magnitude stands for all its facets.
    Feeder(Limit),
    /// What an island lacks, or has too much of, if all the feeder's own load in it is to be served.
    Balance { section: usize, is_reactive: bool, is_shortage: bool },
}

impl Constraint {
    pub(super) fn of(mut limit: Limit) -> Self {
        if let Limit::Rating { facet, .. } | Limit::Unbalance { facet, .. } = &mut limit {
            *facet = 0;
        }
        Self::Feeder(limit)
    }

    /// Those of every island in a step.
    pub(super) fn balances(network: &NetworkModel) -> impl Iterator<Item = Self> {
        network.sections.islands().flat_map(|section| {
            [(false, true), (false, false), (true, true), (true, false)]
                .map(|(is_reactive, is_shortage)| Self::Balance { section, is_reactive, is_shortage })
        })
    }
}

/// The limits of the bus or the branch of a `name`, whether it is live or not.
pub(super) fn limits_named(network: &NetworkModel, name: &str) -> Vec<Limit> {
    let gauges = network.gauges.all.iter().filter(|gauge| gauge.name == name);
    let branches = network.feeder.rated_branches().filter(|(branch, _)| network.feeder.branch_name(*branch) == name);
    let ratings = branches.flat_map(|(branch, conductors)| {
        conductors.rated().map(move |conductor| Limit::Rating { branch, conductor, facet: 0 })
    });
    gauges.flat_map(|gauge| [Limit::LowVoltage(gauge.node), Limit::HighVoltage(gauge.node)]).chain(ratings).collect()
}

/// Whether a limit lies where the feeder has a voltage.
pub(super) fn is_live(network: &NetworkModel, limit: Limit) -> bool {
    let bus = match limit {
        Limit::LowVoltage(node) | Limit::HighVoltage(node) => Some(network.feeder.bus_of(node)),
        Limit::Unbalance { bus, .. } => Some(bus),
        Limit::Rating { branch, .. } => network.feeder.span(branch).map(|span| span.from),
        Limit::Export => None,
    };
    bus.is_none_or(|bus| network.sections.kind_at(bus) != mmgsim_network::SectionKind::Dead)
}

/// A limit's quantity in a flow, and the `sign` and the `bound` with which it is `sign · (quantity − bound) ≤ 0`.
/// A loading or an unbalance is a whole magnitude here, where the optimiser has a polygon.
pub(super) fn definition(network: &NetworkModel, state: &AcState, limit: Limit) -> (Quantity, f64, f64) {
    match limit {
        Limit::LowVoltage(_) | Limit::HighVoltage(_) | Limit::Export => limit.definition(network),
        Limit::Rating { branch, conductor, .. } => {
            let angle_rad = state.power_flow.loadings(&state.flow, branch)[conductor].arg();
            (Quantity::Loading { branch, conductor, angle_rad }, 1.0, 1.0)
        }
        Limit::Unbalance { bus, .. } => {
            let phases = network.gauges.phases_of(bus);
            let (phases, bound) = phases.zip(network.max_unbalance).expect("only three phases have such a limit");
            (Quantity::Unbalance(phases), 1.0, bound)
        }
    }
}

/// How far a flow passes a limit, in the optimiser's unit for it.
pub(super) fn excess(network: &NetworkModel, state: &AcState, limit: Limit) -> f64 {
    let (quantity, sign, bound) = definition(network, state, limit);
    let value = match limit {
        Limit::Export => state.totals_of(&network.sections, 0).0.re,
        _ => state.value(quantity),
    };
    sign * (value - bound)
}

/// The same, where a breach that the study tolerates counts only by how much it has deepened.
pub(super) fn counted_excess(conditions: &Conditions, state: &AcState, limit: Limit) -> f64 {
    let of = |state: &AcState| excess(&conditions.network, state, limit);
    of(state) - conditions.baseline.as_deref().map_or(0.0, |baseline| of(baseline).max(0.0))
}
