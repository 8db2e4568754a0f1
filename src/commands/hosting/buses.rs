//! `mmgsim hosting --bus`.

use anyhow::{Context, ensure};
use mmgsim_input::{Problem, Problems};
use mmgsim_network::{BusIndex, Complex64};
use mmgsim_planning::hosting::{BusHosting, exchanges_kva};
use mmgsim_report::hosting::{BusFindings, Findings};

use super::{Args, ScratchRun};
use crate::progress::Job;
use crate::{Control, RunOptions, Study};

const ALL: &str = "all";

pub(super) fn find(study: &Study, args: &Args) -> anyhow::Result<Findings> {
    let (part, is_all) = (&study.parts.coordinator, args.bus == [ALL]);
    let refusal = |message: String| {
        Problems::from(Problem::new(&study.file, message).help("`mmgsim flow FEEDER` lists the buses"))
    };
    let mut wanted: Vec<BusIndex> = Vec::new();
    if is_all {
        wanted.extend((0..part.data.feeder.buses.len()).map(BusIndex));
    }
    for name in args.bus.iter().filter(|_| !is_all) {
        let bus = part.data.feeder.find_bus(name).map_err(|error| refusal(error.to_string()))?;
        if !wanted.contains(&bus) {
            wanted.push(bus);
        }
    }

    let exchanges_kva = uncoordinated_exchanges_kva(study, args)?;
    let hosting = BusHosting::new(part, &exchanges_kva)?;
    let (mut buses, mut unconnectable) = (Vec::new(), 0);
    for bus in wanted {
        match hosting.connection(bus) {
            Ok(connection) => buses.push((bus, connection)),
            Err(_) if is_all => unconnectable += 1,
            Err(error) => return Err(refusal(error.to_string()).into()),
        }
    }
    let job = Job::counting("hosting", buses.len() * hosting.distinct_steps(), "bus-steps");
    let capacities = hosting.capacities(buses, args.max_kw, &|confirmed| job.set_done(confirmed))?;
    Ok(Findings::Buses(BusFindings::new(part, capacities, hosting.breached_steps(), unconnectable)))
}

/// What each microgrid sends to the feeder in each step, when it minds only its own bill.
fn uncoordinated_exchanges_kva(study: &Study, args: &Args) -> anyhow::Result<Vec<Vec<Complex64>>> {
    let (microgrids, steps) = (study.parts.agents.len(), study.parts.coordinator.grid.steps());
    if microgrids == 0 {
        return Ok(vec![Vec::new(); steps]);
    }
    let (control, foresight) = (Control::Independent, args.foresight);
    let options = RunOptions { control, foresight, shows_progress: true, ..args.agents.options()? };
    let run = ScratchRun::new(study, &options).context("cannot run the study's microgrids")?;
    ensure!(
        run.summary.figures.collapses == 0,
        "the feeder collapses under its own microgrids, before any generation is added\n  \
         help: `mmgsim run --control independent` says when"
    );
    Ok(exchanges_kva(&run.table()?, microgrids))
}
