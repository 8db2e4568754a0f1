//! A step's switches and sections as rows of the result tables, and as the run's figures.

use mmgsim_microgrid::Inputs;
use mmgsim_network::{BranchIndex, BusIndex, SectionKind, Sections};
use mmgsim_results::tables::{EventRow, GRID, SectionRow, TopologyRow};
use mmgsim_results::{Fixed, ServedLoad};
use mmgsim_scenarios::{CoordinatorData, Outages, Switching};
use mmgsim_simulator::Supply;

use crate::record::Recorder;

/// What supplies each section, as `sections.csv` words it.
pub(crate) fn source_names<'a>(data: &'a CoordinatorData, sections: &Sections, supplies: &[Supply]) -> Vec<&'a str> {
    let source = |(kind, supply): (&SectionKind, &Supply)| match (kind, supply) {
        (_, Supply::Dead) => "",
        (SectionKind::Island { former: Some(member) }, _) => data.members[*member].name.as_str(),
        _ => GRID,
    };
    sections.kinds.iter().zip(supplies).map(source).collect()
}

impl Recorder<'_> {
    /// Writes nothing in a study whose feeder always has the grid.
    pub(crate) fn switching(&mut self, truth: Inputs) {
        let data = &self.context.part.data;
        if data.switching.is_none() && data.islanding.is_none() {
            return;
        }
        let sections = &self.feeder.network.sections;
        let sources = source_names(data, sections, &self.step.supplies);
        for (bus, own) in data.feeder.buses.iter().enumerate() {
            let section = sections.of(BusIndex(bus));
            let served_share = Fixed(1.0 - self.step.supplies[section].shed_share());
            self.rows.push(SectionRow {
                time: self.time.clone(),
                bus: (&own.id).into(),
                source: sources[section].into(),
                served_share,
            });
        }
        if let Some(switching) = &data.switching {
            self.switches(switching);
            self.served_load(switching, &sources, truth);
        }
    }

    fn switches(&mut self, switching: &Switching) {
        let (part, step) = (self.context.part, self.state.next_step);
        let (outages, before) =
            (part.outages(step), step.checked_sub(1).map_or_else(Outages::default, |last| part.outages(last)));
        self.state.figures.switch_operations.get_or_insert(0);
        for span in switching.listed_branches().into_iter().filter_map(|branch| part.data.feeder.span(branch)) {
            let is_closed = self.topology.closes(&span);
            self.rows.push(TopologyRow { time: self.time.clone(), branch: span.name.into(), closed: is_closed.into() });
            let [is_out, was_out] = [&outages, &before].map(|outages| outages.branches.contains(&span.index));
            if is_out != was_out {
                self.event(format!("{} is {}", span.name, if is_out { "out" } else { "back in service" }));
            }
            if self.note_position(span.index, is_closed != span.is_closed && !is_out) && !is_out {
                self.event(format!("{} {}", span.name, if is_closed { "closes" } else { "opens" }));
                *self.state.figures.switch_operations.get_or_insert(0) += 1;
                *self.state.figures.operations.entry(span.name.into()).or_default() += 1;
            }
        }
    }

    /// Says whether that is a change.
    fn note_position(&mut self, branch: BranchIndex, is_moved: bool) -> bool {
        let moved = &mut self.state.switches.moved;
        if is_moved { moved.insert(branch) } else { moved.remove(&branch) }
    }

    fn event(&mut self, event: String) {
        self.rows.push(EventRow { time: self.time.clone(), microgrid: "".into(), event: event.into() });
    }

    /// `sources` has one name for each section.
    fn served_load(&mut self, switching: &Switching, sources: &[&str], truth: Inputs) {
        let hours = self.context.settings.step_hours;
        for load in &switching.loads {
            let section = self.feeder.network.sections.of(load.bus);
            let source = if sources[section].is_empty() { ServedLoad::NO_SOURCE } else { sources[section] };
            let sums = self.state.figures.load_by_source.entry(source.into()).or_default();
            let (load_kwh, shed_share) = (load.kw(truth).max(0.0) * hours, self.step.supplies[section].shed_share());
            let (served_kwh, unserved_kwh) = match load.is_critical {
                true => (&mut sums.critical_served_kwh, &mut sums.critical_unserved_kwh),
                false => (&mut sums.other_served_kwh, &mut sums.other_unserved_kwh),
            };
            *served_kwh += (1.0 - shed_share) * load_kwh;
            *unserved_kwh += shed_share * load_kwh;
            sums.customer_hours_lost += load.customers * shed_share * hours;
        }
    }
}
