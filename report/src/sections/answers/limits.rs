//! Whether the microgrids made or worsened a breach, and which breaches are the feeder's own.

use super::{Answer, Statement};
use crate::run::Run;
use crate::sections::limits::Breaches;
use crate::verdict::{
    caused_breach, caused_breaches, existing_breaches, kept_limits, sacrifices, worst_caused_breaches,
};
use crate::words::counted;

pub fn answer(runs: &[Run], breaches: &[Breaches]) -> Answer {
    let simulated = || runs.iter().zip(breaches).enumerate().filter(|(_, (run, _))| run.summary.steps_done > 0);
    let verdicts = simulated().map(|(place, (run, breaches))| match caused_breach(run.summary) {
        true => (place, breached(run, breaches)),
        false => (place, not_breached(run, runs.len() == 1)),
    });
    let existing =
        simulated().filter(|(_, (run, _))| existing_breaches(run.summary) > 0).map(|(place, (run, breaches))| {
            let detail = format!("{}.", breaches.existing.extent(run));
            (place, Statement::plain("Existing breaches, the feeder's own", detail))
        });
    Answer::new("Were the limits kept?", verdicts.chain(existing))
}

fn breached(run: &Run, breaches: &Breaches) -> Statement {
    let figures = &run.summary.figures;
    let mut parts = Vec::new();
    if caused_breaches(run.summary) > 0 {
        parts.push(breaches.caused.extent(run));
    }
    parts.extend(
        worst_caused_breaches(run.summary)
            .iter()
            .map(|worst| format!("at worst, {}", worst.limit.describe(&worst.element, worst.excess))),
    );
    if figures.collapses > 0 {
        parts.push(format!("the voltage collapsed in {}", counted(figures.collapses, "step")));
    }
    let headline = if figures.baseline.is_some() { "No: new or worsened breaches" } else { "No" };
    Statement::bad(headline, parts.join("; ") + ".")
}

/// A lone run has room for its voltages. Those of several are in the table.
fn not_breached(run: &Run, is_alone: bool) -> Statement {
    let summary = run.summary;
    let mut headline = if kept_limits(summary) { "Yes" } else { "Only existing breaches" }.to_owned();
    if !summary.finished {
        headline += ", in the steps simulated";
    }
    if let given_up @ [_, ..] = &sacrifices(summary)[..] {
        headline += &format!(", with {}", given_up.join(" and "));
    }
    let voltages =
        format!("Voltages stayed between {:.4} and {:.4} pu.", summary.figures.v_min_pu, summary.figures.v_max_pu);
    Statement::plain(headline, if is_alone { voltages } else { String::new() })
}
