//! The part of a study that planning may see. It holds no true series, true prices or outages.

use mmgsim_network::Feeder;
use mmgsim_opf::{PeakTariff, Remit};
use mmgsim_proto::RunSettings;
use mmgsim_scenarios::{ControlSettings, Member};
use mmgsim_series::TimeGrid;

use crate::context::RunContext;
use crate::events::Event;
use crate::links::Links;

pub(crate) struct PlannerView<'a> {
    pub settings: &'a RunSettings,
    pub control: &'a ControlSettings,
    pub grid: &'a TimeGrid,
    pub members: &'a [Member],
    pub feeder: &'a Feeder,
    pub remit: Remit,
    pub has_switching: bool,
    /// What a plan pays for each move of a switch.
    pub switch_move_cost: f64,
    /// The usual cost of each kWh of the feeder's own load that is not served.
    pub feeder_shed_cost: f64,
    pub peak_tariff: &'a PeakTariff,
    pub links: &'a Links,
    /// How long a microgrid goes on following a plan after the next one was due.
    pub follow_plan_hours: f64,
    pub on_event: &'a dyn Fn(Event),
}

impl<'a> PlannerView<'a> {
    pub(crate) fn new(context: &'a RunContext) -> Self {
        let part = context.part;
        Self {
            settings: &context.settings,
            control: &part.settings.control,
            grid: &part.grid,
            members: &part.data.members,
            feeder: &part.data.feeder,
            remit: part.data.rules.remit,
            has_switching: part.data.switching.is_some(),
            switch_move_cost: part.switch_move_cost(),
            feeder_shed_cost: part.feeder_shed_cost(),
            peak_tariff: &context.peak_tariff,
            links: &context.links,
            follow_plan_hours: part.settings.communication.follow_plan_hours,
            on_event: &*context.run.on_event,
        }
    }
}
