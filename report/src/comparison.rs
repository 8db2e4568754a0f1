//! Sets runs against one base, and says which of them kept the limits.

use mmgsim_results::{Control, FELT_KWH, Figures, Foresight, Summary};

use crate::words::{self, counted, run_name};

pub const COMPARABLE_COST: &str = "Comparable cost is total cost less the value of the change in stored energy.";

/// Runs of one study.
pub struct Comparison<'a> {
    pub runs: &'a [Summary],
    /// The run that costs are measured from. A lone run has none.
    pub base: Option<&'a Summary>,
}

/// One run's comparable cost less another's.
#[derive(Clone, Copy)]
pub struct Extra {
    pub cost: f64,
    /// Of the other's cost, whatever its sign; none if that is zero.
    pub percent: Option<f64>,
}

impl Extra {
    /// None unless both runs cover the whole study.
    pub fn of(run: &Summary, base: &Summary) -> Option<Self> {
        let (cost, size) = (run.comparable_cost() - base.comparable_cost(), base.comparable_cost().abs());
        (run.finished && base.finished).then(|| Self { cost, percent: (size > 1e-9).then(|| 100.0 * cost / size) })
    }
}

impl<'a> Comparison<'a> {
    pub fn new(runs: &'a [Summary]) -> Self {
        let finished = || runs.iter().filter(|run| run.finished && runs.len() > 1);
        let ideal = finished().find(|run| is_ideal(run));
        let base = ideal.or_else(|| cheapest_within_limits(finished())).or_else(|| finished().next());
        Self { runs, base }
    }

    pub fn extra(&self, run: &Summary) -> Option<Extra> {
        Extra::of(run, self.base?)
    }

    /// The cheapest finished run that kept every limit.
    pub fn best(&self) -> Option<&'a Summary> {
        cheapest_within_limits(self.runs.iter().filter(|run| run.finished))
    }

    /// The finished run under `control` that knew what `run` knew.
    pub fn counterpart(&self, run: &Summary, control: Control) -> Option<&'a Summary> {
        self.runs.iter().find(|other| other.control == control && other.foresight == run.foresight && other.finished)
    }

    /// Says what the base is, and why.
    pub fn base_note(&self) -> Option<String> {
        let base = self.base?;
        let why = match (is_ideal(base), kept_limits(base)) {
            (true, _) => "",
            (false, true) => ", the cheapest run that kept the limits (there is no finished central-perfect run)",
            (false, false) => ", the first finished run (there is no finished central-perfect run)",
        };
        Some(format!("The base is {}{why}. {COMPARABLE_COST}", run_name(base)))
    }

    /// Whether a run that breached limits looks cheaper than the best that kept them.
    pub fn is_false_saving(&self, run: &Summary) -> bool {
        !kept_limits(run) && self.best().and_then(|best| Extra::of(run, best)).is_some_and(|extra| extra.cost < 0.0)
    }
}

fn is_ideal(run: &Summary) -> bool {
    run.control == Control::Central && run.foresight == Foresight::Perfect
}

fn cheapest_within_limits<'a>(runs: impl Iterator<Item = &'a Summary>) -> Option<&'a Summary> {
    runs.filter(|run| kept_limits(run)).min_by(|a, b| a.comparable_cost().total_cmp(&b.comparable_cost()))
}

/// Whether the AC simulation stayed inside the voltage band, the ratings and the other limits, and never collapsed.
pub fn kept_limits(run: &Summary) -> bool {
    let Figures { voltage_violations, overloads, unbalance_breaches, connection_breaches, collapses, .. } = run.figures;
    voltage_violations + overloads + unbalance_breaches + connection_breaches + collapses == 0
}

/// How far above the best schedule for the whole feeder a run's plans can be, at most, in per cent. Under independent
/// control a gap is only that of a microgrid's own bill.
pub fn proved_gap_percent(run: &Summary) -> Option<f64> {
    run.figures.gap.filter(|_| !run.control.plans_own_bills()).map(|gap| 100.0 * gap)
}

/// What a run gave up, which limits that were kept must not hide.
pub fn sacrifices(run: &Summary) -> Vec<&'static str> {
    let amounts_kwh = [
        (run.shed_kwh + run.figures.feeder_unserved_kwh, "load shed"),
        (run.ledger.unserved_heat_kwh, "heat unserved"),
        (run.ledger.missing_reserve_kwh, "reserve missing"),
    ];
    amounts_kwh.into_iter().filter(|(kwh, _)| *kwh >= FELT_KWH).map(|(_, what)| what).collect()
}

/// What a reader must know of a run besides its figures.
pub fn cautions(run: &Summary) -> Vec<String> {
    let figures = &run.figures;
    let mut lines = Vec::new();
    if !run.finished {
        lines.push(format!("Stopped early: the figures cover {} of {} steps.", run.steps_done, run.steps));
    }
    for breach in &figures.worst_breaches {
        let what = breach.limit.describe(&breach.element, breach.excess);
        lines.push(format!("Worst breach: {what} at {}.", words::time(&breach.time)));
    }
    for (status, plans) in figures.plan_statuses.iter().filter(|(status, _)| !words::is_sound(**status)) {
        let of = counted(figures.plans, "plan");
        lines.push(format!("{plans} of {of} ended \"{}\": {}.", words::word(status), words::explain(*status)));
    }
    if figures.degraded_steps > 0 {
        let steps = counted(figures.degraded_steps, "microgrid-step");
        lines.push(format!("{steps} ran on an old plan, a fallback rule or an assumption."));
    }
    if run.interpolated_values > 0 {
        lines.push(format!("Interpolation filled {} in the series.", counted(run.interpolated_values, "value")));
    }
    lines.extend(figures.warnings.iter().map(|warning| format!("Warning: {warning}")));
    lines
}
