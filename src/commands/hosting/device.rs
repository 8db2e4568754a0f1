//! `mmgsim hosting --device`.

use anyhow::Context;
use mmgsim_input::{Problem, Problems};
use mmgsim_planning::hosting::{DeviceError, HostedDevice, RunTables, Trial, device_capacity};
use mmgsim_report::hosting::{DeviceFindings, Findings};

use super::{Args, ScratchRun};
use crate::commands::flags::{modes, warn_of_idle_outages};
use crate::commands::signals::stopper;
use crate::progress::Job;
use crate::{RunOptions, Study};

/// Flexible connections commonly allow about this much. Load is expected to be served in full.
const USUAL_CURTAILMENT_PERCENT: f64 = 5.0;

pub(super) fn find(study: &Study, name: &str, args: &Args) -> anyhow::Result<Findings> {
    let refusal = |error: DeviceError| Problems::from(Problem::new(&study.file, error.message).help(error.help));
    let hosted = HostedDevice::find(&study.parts, name).map_err(refusal)?;
    let usual_percent = if hosted.is_generation() { USUAL_CURTAILMENT_PERCENT } else { 0.0 };
    let max_curtailment_percent = args.max_curtailment.unwrap_or(usual_percent);
    let modes = modes(None, &args.control, &[args.foresight]);
    modes.iter().try_for_each(|&(control, foresight)| study.check_plans(control, foresight))?;
    warn_of_idle_outages(&study.parts.coordinator, &[args.foresight]);

    let shared =
        RunOptions { stopper: stopper("a search cannot be resumed; start it again")?, ..args.agents.options()? };
    let mut capacities = Vec::new();
    for (control, foresight) in modes {
        let options = RunOptions { control, foresight, ..shared.clone() };
        let job = Job::uncounted(&format!("hosting, {control}"));
        let mut run = |kw: f64| {
            tracing::debug!("{control}: running with {name} at {kw} kW");
            job.set_activity(format_args!("running with {kw} kW"));
            let resized = Study { parts: hosted.study_at(kw).map_err(refusal)?, file: study.file.clone() };
            let tables = tables(&resized, &options).with_context(|| format!("{control}, with {name} at {kw} kW"))?;
            anyhow::Ok(Trial::new(&hosted, kw, &resized.parts, tables)?)
        };
        capacities.push((control, device_capacity(&hosted, max_curtailment_percent, args.max_kw, &mut run)?));
    }
    Ok(Findings::Device(DeviceFindings {
        study: study.parts.coordinator.settings.name.clone(),
        device: hosted.name(),
        is_generation: hosted.is_generation(),
        written_kw: hosted.written_kw(),
        foresight: args.foresight,
        max_curtailment_percent,
        capacities,
    }))
}

fn tables(study: &Study, options: &RunOptions) -> anyhow::Result<RunTables> {
    let run = ScratchRun::new(study, options)?;
    Ok(RunTables {
        devices: run.table()?,
        microgrids: run.table()?,
        breaches: run.table()?,
        limits: run.table()?,
        outages: run.table()?,
        summary: run.summary,
    })
}
