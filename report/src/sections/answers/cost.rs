//! What a run cost, or what each of several cost against their base.

use mmgsim_results::{Control, Foresight, Summary};

use super::{Answer, Statement};
use crate::comparison::{Comparison, Extra, cheapest_phrase};
use crate::verdict::caused_breach;
use crate::voltage_reduction;
use crate::words::{self, FELT_COST, money, run_name};

pub fn answer(comparison: &Comparison) -> Answer {
    if let [run] = comparison.runs {
        let statement = |detail| Statement { headline: money(run.total_cost, run), is_bad: !run.finished, detail };
        return Answer::new("What did it cost?", parts(run).into_iter().map(|part| (0, statement(part))));
    }
    let runs = || comparison.runs.iter().enumerate();
    let mut statements: Vec<_> = match comparison.best() {
        Some(best) => {
            let cheapest =
                || Statement::plain(money(best.comparable_cost(), best), format!("{}.", cheapest_phrase(best)));
            runs().filter(|(_, run)| std::ptr::eq(*run, best)).map(|(place, _)| (place, cheapest())).collect()
        }
        None => {
            let why = "breached limits or stopped early, so none is named the cheapest.";
            runs().map(|(place, _)| (place, Statement::bad("No like-for-like cost", why))).collect()
        }
    };
    if let Some(base) = comparison.base {
        let headline = format!("Against {}", run_name(base));
        let others = runs().filter(|(_, run)| !comparison.is_base(run));
        statements
            .extend(others.map(|(place, run)| (place, Statement::plain(&headline, against(base, run, comparison)))));
    }
    Answer::new("What does each control cost?", statements)
}

/// What a lone run's cost is made of.
fn parts(run: &Summary) -> Vec<String> {
    let (bill, own) = (run.figures.feeder_cost(), run.total_cost - run.figures.feeder_cost());
    let mut lines = vec![format!("{} at the substation and {} in the microgrids.", money(bill, run), money(own, run))];
    let parts = [
        (run.figures.demand_cost, "the demand charge"),
        (run.ledger.emission_cost, "emissions"),
        (run.figures.feeder_shed_cost, "the feeder's unserved load"),
    ];
    let parts = parts.into_iter().filter(|(cost, _)| *cost >= FELT_COST);
    lines.extend(parts.map(|(cost, what)| format!("{} of it is for {what}.", money(cost, run))));
    match voltage_reduction::saving(run).filter(|_| voltage_reduction::is_felt(run)) {
        Some(saving) if saving > 0.0 => {
            lines.push(format!("It is {} lower through {}.", money(saving, run), voltage_reduction::NAME))
        }
        Some(saving) => lines
            .push(format!("It is {} higher, as other customers drew more at a higher voltage.", money(-saving, run))),
        None => {}
    }
    if run.stored_value.abs() >= FELT_COST {
        let (change, worth) = (words::signed(run.stored_change_kwh, 1), money(run.stored_value, run));
        lines.push(format!("Stored energy changed by {change} kWh, and how the stores ended is worth {worth}."));
    }
    lines.extend(words::coverage(run).map(|steps| format!("This covers {steps}.")));
    lines
}

/// A run's difference in cost from the base, and the parts of that difference that are not due to the control.
fn against(base: &Summary, run: &Summary, comparison: &Comparison) -> String {
    let Some(extra) = Extra::of(run, base) else { return "stopped early, so it is not compared.".into() };
    let signed = |cost| format!("{}\u{a0}{}", words::signed(cost, 2), run.currency);
    let mut text = signed(extra.cost);
    if let Some(percent) = extra.percent {
        text += &format!(" ({}\u{a0}%)", words::signed(percent, 2));
    }
    if let Some(part) = extra.material_voltage_reduction() {
        text += &format!(
            ": {} from {} and {} from all else",
            signed(part),
            voltage_reduction::NAME,
            signed(extra.cost - part)
        );
    }
    if comparison.mixes_faults_with_forecast_error(run) {
        text += ", link faults and forecast error mixed";
    } else if base.foresight == Foresight::Perfect && run.forecast_mae_kw.is_some() {
        text += ", forecast error included";
    }
    if caused_breach(run) {
        text += ", but it breached limits";
    }
    // Central control with the same foresight isolates the cost of the control itself.
    let central = comparison.counterpart(run, Control::Central).filter(|_| run.control != Control::Central);
    if let Some(extra) =
        central.filter(|central| !comparison.is_base(central)).and_then(|central| Extra::of(run, central))
    {
        text += &format!("; {} against central with that foresight", signed(extra.cost));
    }
    text + "."
}
