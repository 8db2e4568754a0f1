//! The sections that a system's microgrids are in, for each state of the components that decide the feeder's topology.

use mmgsim_network::{Former, SectionKind, Topology};
use mmgsim_scenarios::Study;

use crate::failures::{Component, Part, needed_by, topology};

/// The microgrids of one section, by their places in the system.
pub(super) struct Group {
    pub kind: SectionKind,
    pub sites: Vec<usize>,
}

/// Who may hold the feeder when the upstream grid is lost.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holders {
    /// Nobody, so each microgrid is an island of its own.
    Nobody,
    /// The microgrid that `[grid_outage]` names, while it is in service. If the study names none, any microgrid can,
    /// which shows what the microgrids could do for each other.
    Named,
}

pub(super) struct Supply {
    /// The components that decide the topology.
    pub deciding: Vec<usize>,
    /// For each of their states. A state has a bit set for each that is down.
    pub groups: Vec<Vec<Group>>,
}

impl Supply {
    /// For a system of some of the study's `microgrids`, which never has the upstream grid unless it `has_grid`.
    pub(super) fn new(
        study: &Study,
        components: &[Component],
        microgrids: &[usize],
        holders: Holders,
        has_grid: bool,
    ) -> Self {
        let data = &study.coordinator.data;
        // No flow is solved, so a former's phases and voltage play no part.
        let former = |microgrid: usize| {
            let bus = data.members[microgrid].bus;
            Former { microgrid, bus, connection: bus.into(), v_pu: 1.0 }
        };
        let (named, ideal): (Vec<Former>, Vec<Former>) = match &data.islanding {
            _ if holders == Holders::Nobody => Default::default(),
            Some(islanding) => (vec![former(islanding.former)], Vec::new()),
            None => (Vec::new(), microgrids.iter().copied().map(former).collect()),
        };
        let parts: Vec<Part> = named.iter().flat_map(|former| needed_by(study, former)).chain([Part::Grid]).collect();
        let deciding: Vec<usize> = (0..components.len()).filter(|&own| parts.contains(&components[own].part)).collect();
        let groups_in = |state: usize| {
            let is_down =
                |component| deciding.iter().position(|&own| own == component).is_some_and(|bit| state >> bit & 1 == 1);
            let mut failed = topology(study, components, &named, is_down);
            failed.formers.extend_from_slice(&ideal);
            let sections = data.feeder.sections(&Topology { is_grid_lost: failed.is_grid_lost || !has_grid, ..failed });
            let group = |(section, &kind): (usize, _)| {
                let is_within = |&site: &usize| sections.of(data.members[microgrids[site]].bus) == section;
                Group { kind, sites: (0..microgrids.len()).filter(is_within).collect() }
            };
            sections.kinds.iter().enumerate().map(group).collect()
        };
        Self { groups: (0..1 << deciding.len()).map(groups_in).collect(), deciding }
    }

    /// The groups while the components that `is_down` names are out.
    pub(super) fn groups_while(&self, is_down: impl Fn(usize) -> bool) -> &[Group] {
        let bits = self.deciding.iter().enumerate().map(|(bit, &component)| usize::from(is_down(component)) << bit);
        &self.groups[bits.sum::<usize>()]
    }
}
