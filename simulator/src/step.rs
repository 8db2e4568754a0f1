//! One step: the plants act, the feeder carries what comes of it, and the meters are read.

use mmgsim_microgrid::Subject;
use mmgsim_network::{Complex64, FlowError};
use mmgsim_opf::Conditions;

use crate::island::{self, IslandPlan};
use crate::metering::{SimulatedStep, Supply};
use crate::plant::{Coupling, Reading};
use crate::regulators::Regulators;
use crate::trials::{Abilities, Plants, Trials};
use crate::voltage::settle_voltages;

/// Why a step has no result.
#[derive(Debug, derive_more::From)]
pub enum StepError<Error> {
    /// A plant could not be heard.
    #[from]
    Plants(Error),
    /// The feeder has no AC solution, and the plants have lived the step as if it had.
    Flow(FlowError),
}

/// Simulates one step on `feeder`, which is an `island` if the upstream grid is lost. Where what a plant does depends
/// on the feeder, trials come first. Every plant then lives the step exactly once.
pub fn simulate_step<P: Plants>(
    feeder: &Conditions,
    island: Option<IslandPlan>,
    regulators: Regulators,
    plants: &mut P,
) -> Result<SimulatedStep, StepError<P::Error>> {
    let (all, may_collapse) = (0..feeder.network.pccs.len(), plants.may_collapse());
    let (coupled, others): (Vec<usize>, Vec<usize>) = all.clone().partition(|&plant| {
        let Abilities { takes_trials, responds_to_voltage } = plants.abilities(plant);
        takes_trials && (island.is_some() || responds_to_voltage || may_collapse)
    });
    let coupling = |plant: usize| Coupling {
        lost: island.map(|island| Subject::UpstreamGrid { forms_grid: island.former == plant }),
        ..Coupling::default()
    };
    let readings = vec![Reading::default(); all.len()];
    let (power_flow, taps) = regulators.start(feeder).map_err(StepError::Flow)?;
    let mut trials = Trials { feeder, power_flow, taps, plants, couplings: all.map(coupling).collect(), readings };

    trials.ask(&others, false)?;
    let mut collapse = None;
    let (supply, is_steady) = match island {
        Some(plan) => (island::hold(&mut trials, &coupled, plan)?, true),
        None => {
            let responds = |&plant: &usize| trials.plants.abilities(plant).responds_to_voltage;
            let (responsive, unresponsive): (Vec<usize>, Vec<usize>) = coupled.iter().copied().partition(responds);
            trials.ask(&unresponsive, true)?;
            let is_steady = responsive.is_empty() || settle_voltages(&mut trials, &responsive)?;
            collapse = may_collapse.then(|| trials.flow().err()).flatten();
            if collapse.is_some() { (trials.go_dead(&coupled), true) } else { (Supply::Upstream, is_steady) }
        }
    };
    trials.ask(&coupled, false)?;

    let flow = match supply {
        Supply::Upstream => Some(trials.flow()),
        Supply::Island { shed_share } => Some(island::flow(&trials, shed_share)),
        Supply::Dead => {
            trials.readings.iter_mut().for_each(|reading| reading.exchange_kva = Complex64::ZERO);
            None
        }
    };
    let flow = flow.transpose().map_err(StepError::Flow)?;
    let mut step = SimulatedStep::meter(feeder, supply, flow.as_ref(), trials.readings);
    step.note_moves(flow.as_ref(), regulators.positions, feeder);
    Ok(SimulatedStep { collapse, is_steady, ..step })
}
