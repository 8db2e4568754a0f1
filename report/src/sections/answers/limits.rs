//! Whether the microgrids made or worsened a breach, and which breaches are the feeder's own.

use mmgsim_results::Breach;

use super::{Answer, Statement};
use crate::run::Run;
use crate::sections::limits::Breaches;
use crate::verdict::{
    caused_breach, caused_breaches, existing_breaches, kept_limits, sacrifices, worst_caused_breaches,
    worst_existing_breaches,
};
use crate::words::counted;

pub fn answer(runs: &[Run], breaches: &[Breaches]) -> Answer {
    // A single run has room for more detail. With several runs, the detail is in the table below.
    let is_alone = runs.len() == 1;
    let (mut verdicts, mut feeders_own) = (Vec::new(), Vec::new());
    for (place, (run, breaches)) in
        runs.iter().zip(breaches).enumerate().filter(|(_, (run, _))| run.summary.steps_done > 0)
    {
        let verdict = if caused_breach(run.summary) { breached(run, breaches) } else { not_breached(run, is_alone) };
        verdicts.push((place, verdict));
        if existing_breaches(run.summary) > 0 {
            feeders_own.push((place, existing(run, breaches, is_alone)));
        }
    }
    Answer::new("Were the limits kept?", verdicts.into_iter().chain(feeders_own))
}

fn at_worst(breach: &Breach) -> String {
    format!("at worst, {}", breach.limit.describe(&breach.element, breach.excess))
}

fn breached(run: &Run, breaches: &Breaches) -> Statement {
    let figures = &run.summary.figures;
    let mut parts = Vec::new();
    if caused_breaches(run.summary) > 0 {
        parts.push(breaches.caused.extent(run));
    }
    parts.extend(worst_caused_breaches(run.summary).iter().map(at_worst));
    if figures.collapses > 0 {
        parts.push(format!("the voltage collapsed in {}", counted(figures.collapses, "step")));
    }
    let is_told_apart = figures.baseline.is_some() && caused_breaches(run.summary) > 0;
    Statement::bad(if is_told_apart { "No: new or worsened breaches" } else { "No" }, parts.join("; ") + ".")
}

fn not_breached(run: &Run, is_alone: bool) -> Statement {
    let (summary, figures) = (run.summary, &run.summary.figures);
    let mut headline = if kept_limits(summary) { "Yes" } else { "Only existing breaches" }.to_owned();
    if !summary.finished {
        headline += ", in the steps simulated";
    }
    if let given_up @ [_, ..] = &sacrifices(summary)[..] {
        headline += &format!(", with {}", given_up.join(" and "));
    }
    let voltages = format!("Voltages ranged from {:.4} to {:.4} pu.", figures.v_min_pu, figures.v_max_pu);
    Statement::plain(headline, if is_alone { voltages } else { String::new() })
}

fn existing(run: &Run, breaches: &Breaches, is_alone: bool) -> Statement {
    let mut parts = vec![breaches.existing.extent(run)];
    if is_alone {
        parts.extend(worst_existing_breaches(run.summary).map(at_worst));
    }
    Statement::plain("Existing breaches, the feeder's own", parts.join("; ") + ".")
}
