//! The three answers at the top of the report.

use mmgsim_results::{Control, FELT_KWH, Summary};
use serde::Serialize;

use crate::comparison::{Comparison, Extra, kept_limits, proved_gap_percent, sacrifices};
use crate::words::{self, counted, number, run_name};

/// More would push the table off the first screen, and it holds them all.
const MAX_LINES: usize = 3;

#[derive(Serialize)]
pub struct Answer {
    question: &'static str,
    headline: String,
    lines: Vec<String>,
    is_bad: bool,
}

pub fn answers(comparison: &Comparison) -> [Answer; 3] {
    let mut answers = [cost(comparison), limits(comparison.runs), decentralisation(comparison)];
    for answer in answers.iter_mut().filter(|answer| answer.lines.len() > MAX_LINES) {
        let more = answer.lines.drain(MAX_LINES - 1..).count();
        answer.lines.push(format!("{more} more: see the table."));
    }
    answers
}

fn money(value: f64, run: &Summary) -> String {
    format!("{} {}", number(value, 2), run.currency)
}

fn cost(comparison: &Comparison) -> Answer {
    let question = "What did it cost?";
    if let [run] = comparison.runs {
        let (bill, own) = (run.figures.feeder_cost(), run.total_cost - run.figures.feeder_cost());
        let mut lines =
            vec![format!("{} at the substation and {} in the microgrids.", money(bill, run), money(own, run))];
        let parts = [
            (run.figures.demand_cost, "the demand charge"),
            (run.ledger.emission_cost, "emissions"),
            (run.figures.feeder_shed_cost, "the feeder's unserved load"),
        ];
        let parts = parts.into_iter().filter(|(cost, _)| *cost >= 0.005);
        lines.extend(parts.map(|(cost, what)| format!("{} of it is for {what}.", money(cost, run))));
        if run.stored_value.abs() >= 0.005 {
            let (change, worth) = (words::signed(run.stored_change_kwh, 1), money(run.stored_value, run));
            lines.push(format!("Stored energy changed by {change} kWh, worth {worth}."));
        }
        lines.extend((!run.finished).then(|| format!("This covers {} of {} steps.", run.steps_done, run.steps)));
        return Answer { question, headline: money(run.total_cost, run), lines, is_bad: !run.finished };
    }
    let Some(best) = comparison.best() else {
        let lines = vec!["No finished run kept the limits, so none is named the cheapest.".into()];
        return Answer { question, headline: "No like-for-like cost".into(), lines, is_bad: true };
    };
    let mut lines = vec![format!("{} is the cheapest run that kept the limits.", run_name(best))];
    lines.extend(comparison.runs.iter().filter(|run| comparison.is_false_saving(run)).map(|run| {
        let less = money(best.comparable_cost() - run.comparable_cost(), run);
        format!("{} is {less} lower, but breached them.", run_name(run))
    }));
    Answer { question, headline: money(best.comparable_cost(), best), lines, is_bad: false }
}

fn limits(runs: &[Summary]) -> Answer {
    let breaching: Vec<_> = runs.iter().filter(|run| !kept_limits(run)).collect();
    let mut given_up: Vec<&str> = runs.iter().flat_map(sacrifices).collect();
    given_up.sort_unstable();
    given_up.dedup();
    let headline = match (breaching.len(), runs.len()) {
        (0, _) if !given_up.is_empty() => format!("Yes, but with {}", given_up.join(" and ")),
        (0, _) if runs.iter().any(|run| !run.finished) => "Yes, in the steps simulated".into(),
        (0, 1) => "Yes".into(),
        (0, _) => "Yes, in every run".into(),
        (_, 1) => "No".into(),
        (some, all) => format!("{some} of {all} runs breached them"),
    };
    let name = |run| if runs.len() > 1 { format!("{}: ", run_name(run)) } else { String::new() };
    let mut lines: Vec<_> = breaching.iter().map(|run| format!("{}{}.", name(run), breaches(run))).collect();
    if breaching.is_empty() && runs.iter().any(|run| run.steps_done > 0) {
        let simulated = || runs.iter().filter(|run| run.steps_done > 0);
        let low = simulated().map(|run| run.figures.v_min_pu).fold(f64::INFINITY, f64::min);
        let high = simulated().map(|run| run.figures.v_max_pu).fold(0.0, f64::max);
        lines.push(format!("Voltages stayed between {low:.4} and {high:.4} pu."));
        lines.push(match runs.iter().filter_map(|run| run.figures.max_loading_percent).reduce(f64::max) {
            Some(loading) => format!("The highest branch loading was {loading:.1} %."),
            None => "No branch has a rating, so loading was not checked.".into(),
        });
    }
    let shedding = runs.iter().filter(|run| run.shed_kwh >= FELT_KWH);
    lines.extend(shedding.map(|run| format!("{}{} kWh of load was shed.", name(run), number(run.shed_kwh, 1))));
    // These come first after the breaches, since a dead feeder breaches no limit.
    let worst = |read: fn(&Summary) -> f64| runs.iter().map(read).fold(0.0, f64::max);
    let losses = [
        (worst(|run| run.figures.blackout_hours), "h with the feeder dead"),
        (worst(|run| run.figures.feeder_unserved_kwh), "kWh of the feeder's own load unserved"),
        (worst(|run| run.ledger.unserved_heat_kwh), "kWh of heat unserved"),
        (worst(|run| run.ledger.missing_reserve_kwh), "kW·h of reserve missing"),
    ];
    let felt = losses.iter().filter(|loss| loss.0 >= FELT_KWH);
    let losses: Vec<_> = felt.map(|(amount, what)| format!("{} {what}", number(*amount, 1))).collect();
    if !losses.is_empty() {
        let line = format!("{} {}.", if runs.len() > 1 { "At worst:" } else { "There were" }, losses.join(", "));
        lines.insert(breaching.len().min(lines.len()), line);
    }
    Answer { question: "Were the limits kept?", headline, lines, is_bad: !breaching.is_empty() }
}

/// A run's breaches, in a phrase.
fn breaches(run: &Summary) -> String {
    let figures = &run.figures;
    let mut parts = Vec::new();
    if figures.voltage_violations > 0 {
        let (hours, depth) = (words::hours(figures.voltage_violation_hours), figures.voltage_violation_depth_pu);
        parts.push(format!("{hours} h outside the band, by up to {depth:.4}\u{a0}pu"));
    }
    if figures.collapses > 0 {
        parts.push(format!("a collapse in {}", counted(figures.collapses, "step")));
    }
    if figures.overloads > 0 {
        parts.push(format!("a branch loaded to {} %", words::optional(figures.max_loading_percent, 1)));
    }
    if figures.connection_breaches > 0 {
        parts.push(format!("{} past a connection limit", counted(figures.connection_breaches, "step")));
    }
    parts.join("; ")
}

fn decentralisation(comparison: &Comparison) -> Answer {
    let question = "What did decentralisation cost?";
    let negotiated: Vec<_> = comparison.runs.iter().filter(|run| run.figures.rounds.is_some()).collect();
    let against_central = |run: &Summary| {
        let central = comparison.counterpart(run, Control::Central)?;
        Some((Extra::of(run, central)?, central))
    };
    let rounds = |run: &Summary| counted(run.figures.rounds.unwrap_or(0), "round");
    let Some(first) = negotiated.first() else {
        let lines = vec!["To find out, compare central with admm control.".into()];
        return Answer { question, headline: "Not measured here".into(), lines, is_bad: false };
    };
    let headline = match against_central(first) {
        Some((extra, _)) => {
            let share = extra.percent.map_or(String::new(), |percent| format!(" ({} %)", words::signed(percent, 2)));
            format!("{} {}{share}", words::signed(extra.cost, 2), first.currency)
        }
        None => rounds(first),
    };
    let line = |run: &&Summary| {
        let effort = format!("{} took {} and {}", run_name(run), rounds(run), words::bytes(run.figures.bytes));
        let proof = proved_gap_percent(run)
            .map_or("No gap was proved.".into(), |gap| format!("Its proved gap is {}\u{a0}%.", number(gap, 2)));
        let Some((extra, central)) = against_central(run) else {
            return format!("{effort}. {proof} Its cost in money needs a comparison with central control.");
        };
        let caveat = match (kept_limits(run), kept_limits(central)) {
            (true, true) => "",
            (false, true) => ", but breached limits",
            (true, false) => ", though central breached limits",
            (false, false) => "; both breached limits",
        };
        let (side, sent) = (if extra.cost < 0.0 { "less" } else { "more" }, words::bytes(central.figures.bytes));
        format!("{effort}, to central's {sent}. It cost {} {side}{caveat}. {proof}", money(extra.cost.abs(), run))
    };
    Answer { question, headline, lines: negotiated.iter().map(line).collect(), is_bad: !kept_limits(first) }
}
