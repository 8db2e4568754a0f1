//! Refuses, before any work is done, a run whose plans could not be sent or held in memory.

use std::path::Path;

use mmgsim_agent::StepSize;
use mmgsim_input::{Problem, Problems};
use mmgsim_results::{Control, Foresight};
use mmgsim_scenarios::{CoordinatorPart, Study};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

/// A plan with at most this many steps, summed over its microgrids, always fits, so no time is spent measuring it.
const ALWAYS_FITS_STEPS: usize = 2000;
/// The memory for each entry of a plan's problems. The least that any control needs is 600 bytes, at 1,500 steps of the
/// winter example. This is a little lower, so that no run that could finish is refused.
const BYTES_PER_ENTRY: f64 = 550.0;
/// A plan that sees the feeder keeps two flows for each step, each with a phasor for every node.
const BYTES_PER_NODE: f64 = 32.0;
const GB: f64 = 1e9;

/// `file` is the study's, to name in the refusal.
pub(crate) fn check(study: &Study, file: &Path, control: Control, foresight: Foresight) -> Result<(), Problems> {
    let steps = longest_plan(&study.coordinator, foresight);
    if !control.makes_plans() || steps * study.agents.len() <= ALWAYS_FITS_STEPS {
        return Ok(());
    }
    let mend = match foresight {
        Foresight::Perfect => "use --foresight rolling or day-ahead, whose plans are short, or lower time.steps",
        _ => "lower control.horizon_hours or control.replan_steps",
    };
    let refuse = |message: String| Problems::from(Problem::new(file, message).help(mend));
    let sizes: Vec<_> =
        study.agents.iter().map(|agent| (StepSize::of(agent), &agent.settings.microgrid.name)).collect();
    let largest = sizes.iter().min_by_key(|(size, _)| size.max_central_steps());
    if let Some((size, name)) = largest.filter(|_| control == Control::Central) {
        size.check_message(steps).map_err(|error| refuse(format!("for {name}, {error}")))?;
    }
    let entries = steps as f64 * sizes.iter().map(|(size, _)| size.entries).sum::<f64>();
    let nodes = if control == Control::Independent { 0 } else { steps * study.coordinator.data.feeder.node_count() };
    let needed_gb = (entries * BYTES_PER_ENTRY + nodes as f64 * BYTES_PER_NODE) / GB;
    match memory_bytes().map(|bytes| bytes as f64 / GB) {
        // sysinfo gives zero where the system does not say.
        Ok(held_gb) if held_gb > 0.0 && needed_gb > held_gb => Err(refuse(format!(
            "one plan of {steps} steps needs at least {needed_gb:.1} GB of memory, and there are {held_gb:.1} GB here"
        ))),
        Ok(_) => Ok(()),
        Err(error) => {
            tracing::warn!("cannot check that a plan of {needed_gb:.1} GB fits in memory: {error}");
            Ok(())
        }
    }
}

fn longest_plan(part: &CoordinatorPart, foresight: Foresight) -> usize {
    let (time, control) = (&part.settings.time, &part.settings.control);
    let followed = match foresight {
        Foresight::Rolling => control.replan_steps,
        Foresight::DayAhead => time.steps_in(24.0),
        _ => time.steps,
    };
    time.steps_in(control.horizon_hours).max(followed).min(time.steps)
}

/// The machine's memory, or its container's limit if that is lower, plus the swap.
fn memory_bytes() -> Result<u64, sysinfo::Error> {
    let system = System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::everything()))?;
    Ok(system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory) + system.total_swap())
}
