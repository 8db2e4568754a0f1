//! The one stream of events by which a run is followed. docs/watching.md describes them for users.
//!
//! They hold only what the feeder's operator knows: nothing of a microgrid's devices, forecasts or costs.

use std::collections::BTreeMap;

use mmgsim_network::{BusIndex, Topology};
use mmgsim_opf::Conditions;
use mmgsim_results::tables::Guidance;
use mmgsim_scenarios::CoordinatorData;
use mmgsim_simulator::SimulatedStep;
use serde::Serialize;

use crate::layout::per_drawn_branch;
use crate::state::{MemberState, State};
use crate::switching::source_names;

/// Something that a run has done, or turns to.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum Event {
    /// The run begins, or returns to its last saved step after a disturbance.
    Began { run: String, steps: usize, steps_done: usize },
    /// The agents that are not connected have changed.
    Waiting { microgrids: Vec<String> },
    /// A plan of so many steps is begun at `time`.
    Planning { time: String, steps: usize },
    /// One round of requests has crossed the simulated links. It has an entry for each microgrid.
    Messages { links: Vec<LinkState> },
    /// A round of the plan's negotiation has ended.
    Round(RoundEvent),
    /// The steps until the next plan are begun.
    Simulating,
    /// A step has been simulated.
    Step(Box<StepEvent>),
    /// The agents are asked what their devices did.
    Collecting,
    /// The run is over, and its tables and summary are written.
    Ended { finished: bool },
}

/// What became of the last request to a microgrid.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum LinkState {
    /// It was sent none in this round.
    Idle,
    /// Its answer came at the first try.
    Answered,
    /// Its answer came after the request had been repeated.
    Repeated,
    /// No answer came, and its last one stands in.
    Missed,
    /// It was silent for so long that the plan goes on without it.
    GivenUp,
}

/// The fields are those of `rounds.csv`.
#[derive(Clone, Copy, Debug, Serialize)]
#[allow(missing_docs)]
pub struct RoundEvent {
    pub round: usize,
    pub stage: usize,
    pub primal_residual_kw: f64,
    pub dual_residual_per_kwh: f64,
}

/// The feeder in one step, by the AC simulation.
#[derive(Clone, Debug, Serialize)]
pub struct StepEvent {
    /// Counted from 0.
    pub step: usize,
    /// The step's start.
    pub time: String,
    /// In a paced run, how long after its end was due the step was finished.
    pub late_seconds: Option<f64>,
    /// From the upstream grid.
    pub import_kw: f64,
    /// The feeder's losses.
    pub losses_kw: f64,
    /// The lowest voltage of the live buses, or 0 if there is none.
    pub v_min_pu: f64,
    /// The highest.
    pub v_max_pu: f64,
    /// How many limits are breached.
    pub breaches: usize,
    /// In the study's order.
    pub microgrids: Vec<MicrogridState>,
    /// In the order of `buses.csv`.
    pub v_pu: Vec<f64>,
    /// In the order of `feeder.json`, with nothing for a switch between buses.
    pub branches: Vec<Option<BranchState>>,
    /// For each bus, its place in `sections`.
    pub section_of_bus: Vec<usize>,
    /// The sets of buses that closed branches join.
    pub sections: Vec<SectionState>,
}

/// The fields are those of `microgrids.csv`.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs)]
pub struct MicrogridState {
    pub microgrid: String,
    pub p_kw: f64,
    pub q_kvar: f64,
    pub v_pu: f64,
    pub guidance: Guidance,
}

/// The fields are those of `branches.csv` and `topology.csv`.
#[derive(Clone, Copy, Debug, Serialize)]
#[allow(missing_docs)]
pub struct BranchState {
    pub closed: bool,
    pub p_kw: Option<f64>,
    pub loading_percent: Option<f64>,
}

/// The fields are those of `sections.csv`.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs)]
pub struct SectionState {
    pub source: String,
    pub served_share: f64,
}

impl StepEvent {
    /// `state` has just recorded `step`.
    pub(crate) fn new(
        data: &CoordinatorData,
        (feeder, topology): (&Conditions, &Topology),
        step: &SimulatedStep,
        state: &State,
        time: String,
    ) -> Self {
        let (sections, [v_min_pu, v_max_pu]) = (&feeder.network.sections, step.voltage_range_pu());
        let microgrid = |member: &MemberState| MicrogridState {
            microgrid: member.summary.name.clone(),
            p_kw: member.measured[0],
            q_kvar: member.measured[1],
            v_pu: member.measured_pu,
            guidance: member.guidance,
        };
        let flows: BTreeMap<_, _> = step.branches.iter().map(|(index, flow)| (*index, flow)).collect();
        let branches = per_drawn_branch(&data.feeder, |span| {
            let flow = flows.get(&span.index);
            BranchState {
                closed: topology.closes(span),
                p_kw: flow.map(|flow| flow.from_kva.re),
                loading_percent: flow.and_then(|flow| Some(100.0 * flow.loading?)),
            }
        });
        let sources = source_names(data, sections, &step.supplies).into_iter().zip(&step.supplies);
        Self {
            step: state.next_step - 1,
            time,
            late_seconds: None,
            import_kw: step.import_kva.re,
            losses_kw: step.losses_kw,
            v_min_pu,
            v_max_pu,
            breaches: step.breaches.len(),
            microgrids: state.members.iter().map(microgrid).collect(),
            v_pu: step.voltages_pu.clone(),
            branches,
            section_of_bus: (0..data.feeder.buses.len()).map(|bus| sections.of(BusIndex(bus))).collect(),
            sections: sources
                .map(|(source, supply)| SectionState { source: source.into(), served_share: 1.0 - supply.shed_share() })
                .collect(),
        }
    }
}
