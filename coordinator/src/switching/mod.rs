//! The coordinator's part in switching: it has a topology chosen for each plan, and keeps the orders until the next.

mod choice;
mod record;
mod schedule;

use std::collections::BTreeSet;
use std::sync::Arc;

use mmgsim_network::{BranchIndex, Topology};
use mmgsim_runtime::{Orders, Switchboard, SwitchedFeeder};
use mmgsim_scenarios::CoordinatorPart;
use serde::{Deserialize, Serialize};

pub(crate) use self::choice::{decide_with_topology, operate_alone};
pub(crate) use self::record::source_names;
pub(crate) use self::schedule::Situation;
use crate::context::Fleet;
use crate::control::ControlProperties;
use crate::error::RunError;
use crate::state::State;

/// What the switches have been told, and how they stand.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SwitchState {
    /// The step of the plan that gave the orders.
    first_step: usize,
    /// One for each of its steps. The last stands until a new plan comes.
    orders: Vec<Orders>,
    /// The switches and boundaries that the last step left otherwise than in the file, other than by an outage.
    moved: BTreeSet<BranchIndex>,
}

impl SwitchState {
    fn orders_at(&self, step: usize) -> Orders {
        self.orders.get(step - self.first_step).or(self.orders.last()).cloned().unwrap_or_default()
    }

    fn withdraw(&mut self) {
        self.orders.clear();
    }

    fn give(&mut self, first_step: usize, mut orders: Vec<Orders>) {
        // The last stands anyway.
        while orders.len() > 1 && orders[orders.len() - 2] == orders[orders.len() - 1] {
            orders.pop();
        }
        (self.first_step, self.orders) = (first_step, orders);
    }
}

/// The feeder in one step of the simulation.
pub(crate) struct SwitchedStep {
    pub topology: Topology,
    pub feeder: Arc<SwitchedFeeder>,
    /// As it would be but for the outages that begin unannounced.
    pub expected: Arc<SwitchedFeeder>,
    /// Whether the newest plan of the dispatch was made for this topology.
    pub is_as_planned: bool,
}

/// The feeder in the state's next step.
pub(crate) fn in_step(part: &CoordinatorPart, board: &Switchboard, state: &State) -> Result<SwitchedStep, RunError> {
    let (step, plan_step) = (state.next_step, state.plan.first_step);
    let (orders, outages) = (state.switches.orders_at(step), part.outages(step));
    let topology = board.topology(&orders, &outages)?;
    Ok(SwitchedStep {
        feeder: board.model.switched(&topology)?,
        expected: board.model.switched(&board.topology(&orders, &part.known_outages(step, step))?)?,
        is_as_planned: state.switches.first_step <= plan_step && part.known_outages(plan_step, step) == outages,
        topology,
    })
}

/// Warns of what the run's control and its agents cannot do in a study with switching.
pub(crate) fn warn_of_limits(
    part: &CoordinatorPart,
    fleet: &Fleet,
    properties: Option<ControlProperties>,
    state: &mut State,
) {
    let Some(properties) = properties.filter(|_| part.data.switching.is_some()) else { return };
    if fleet.abilities.iter().zip(state.active()).any(|(agent, is_active)| is_active && !agent.knows_switching) {
        state.warn(
            "an agent is too old to plan for dead sections and chosen islands, so it did so only in part; update it"
                .into(),
        );
    }
    if properties.answers_for_feeder && !Arc::ptr_eq(&fleet.planned, &fleet.simulated) {
        state.warn(
            "only `central` and `admm` see the lines within a region; here plans had all its devices at its `bus`, and the \
             simulation had them at their own"
                .into(),
        );
    }
}
