//! Whether critical load was served, and what else was not.

use mmgsim_results::{FELT_KWH, Summary};

use super::{Answer, Statement};
use crate::sections::inputs::Inputs;
use crate::supply;
use crate::words::{energy, number};

pub fn answer(runs: &[Summary], inputs: &Inputs) -> Answer {
    let simulated = runs.iter().enumerate().filter(|(_, run)| run.steps_done > 0);
    let statements = simulated.map(|(place, run)| (place, statement(run, inputs.has_critical_load(run))));
    Answer::new("Was critical load served?", statements)
}

fn statement(run: &Summary, has_critical_load: Option<bool>) -> Statement {
    let (critical_shed_kwh, feeders_critical_kwh) = (run.ledger.critical_shed_kwh, supply::critical_unserved_kwh(run));
    let critical_kwh = critical_shed_kwh + feeders_critical_kwh;
    let feeder_has_critical_load =
        supply::total(run, |load| load.critical_served_kwh + load.critical_unserved_kwh).is_some_and(|kwh| kwh > 0.0);
    // An agent that negotiates reports its critical load only at the run's end, so a run that stopped early lacks it.
    let is_untold = !run.finished
        && run.microgrids.iter().any(|one| one.totals.ledger.is_none() && one.totals.shed_kwh >= FELT_KWH);
    let other = if has_critical_load == Some(false) || is_untold {
        "the microgrids' load"
    } else {
        "the microgrids' other load"
    };
    let feeders_other = if feeder_has_critical_load { "the feeder's other load" } else { "the feeder's own load" };
    let amounts_kwh = [
        (critical_kwh, "critical load"),
        (run.shed_kwh - critical_shed_kwh, other),
        (run.figures.feeder_unserved_kwh - feeders_critical_kwh, feeders_other),
        (run.ledger.unserved_heat_kwh, "heat"),
    ];
    let felt = amounts_kwh.into_iter().filter(|(kwh, _)| *kwh >= FELT_KWH);
    let unserved: Vec<_> = felt.map(|(kwh, what)| format!("{} of {what}", energy(kwh))).collect();
    let mut details =
        Vec::from_iter((!unserved.is_empty()).then(|| format!("{} went unserved.", unserved.join(" and "))));
    if run.ledger.missing_reserve_kwh >= FELT_KWH {
        details.push(format!("{} kW·h of reserve was missing.", number(run.ledger.missing_reserve_kwh, 1)));
    }
    let detail = details.join(" ");
    match feeder_has_critical_load.then_some(true).or(has_critical_load) {
        _ if critical_kwh >= FELT_KWH => Statement::bad("No", detail),
        _ if run.steps_saved.is_some_and(|saved| saved < run.steps_done) => {
            Statement::plain("Not known until the microgrids report", detail)
        }
        _ if unserved.is_empty() => Statement::plain("Yes, all load was served", detail),
        Some(false) => Statement::plain("None is marked critical, but load went unserved", detail),
        _ if is_untold => Statement::bad("Not known, as the run has not finished", detail),
        Some(true) => Statement::plain("Yes, but not all other load", detail),
        None => Statement::plain("No critical load went unserved", detail),
    }
}
