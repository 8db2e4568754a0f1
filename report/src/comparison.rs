//! Compares runs with one base run, and explains what their differences in cost are made of.

use mmgsim_results::{Control, Foresight, Summary};

use crate::verdict::{caused_breach, causes_note, existing_breaches, kept_limits};
use crate::voltage_reduction;
use crate::words::run_name;

pub const COMPARABLE_COST: &str =
    "Comparable cost is total cost plus a charge for stores that end below their final state of charge.";
/// The study's lists of simulated faults, under `[communication]`.
const LINK_FAULT_KEYS: [&str; 2] = ["link", "coordinator_outages"];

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
    /// The difference as a percentage of the other run's absolute cost. `None` if that cost is zero.
    pub percent: Option<f64>,
    /// The part of `cost` that is conservation voltage reduction, if both runs have a baseline.
    pub voltage_reduction: Option<f64>,
}

impl Extra {
    /// None unless both runs cover the whole study.
    pub fn of(run: &Summary, base: &Summary) -> Option<Self> {
        let (cost, size) = (run.comparable_cost() - base.comparable_cost(), base.comparable_cost().abs());
        let savings = voltage_reduction::saving(base).zip(voltage_reduction::saving(run));
        (run.finished && base.finished).then(|| Self {
            cost,
            percent: (size > 1e-9).then(|| 100.0 * cost / size),
            voltage_reduction: savings.map(|(of_base, of_run)| of_base - of_run),
        })
    }

    /// The part that is conservation voltage reduction, if it is large enough to point out.
    pub fn material_voltage_reduction(self) -> Option<f64> {
        self.voltage_reduction.filter(|part| voltage_reduction::is_material(*part, self.cost))
    }
}

impl<'a> Comparison<'a> {
    pub fn new(runs: &'a [Summary]) -> Self {
        let finished = || runs.iter().filter(|run| run.finished && runs.len() > 1);
        let ideal = finished().find(|run| is_ideal(run));
        let base = ideal.or_else(|| cheapest_without_caused_breach(finished())).or_else(|| finished().next());
        Self { runs, base }
    }

    pub fn extra(&self, run: &Summary) -> Option<Extra> {
        Extra::of(run, self.base?)
    }

    pub fn is_base(&self, run: &Summary) -> bool {
        self.base.is_some_and(|base| std::ptr::eq(run, base))
    }

    /// The cheapest finished run that caused no breach.
    pub fn best(&self) -> Option<&'a Summary> {
        cheapest_without_caused_breach(self.runs.iter().filter(|run| run.finished))
    }

    /// The finished run under `control` with the same foresight as `run`. A named run is the user's own method.
    pub fn counterpart(&self, run: &Summary, control: Control) -> Option<&'a Summary> {
        let mut unnamed = self.runs.iter().filter(|other| other.name.is_none());
        unnamed.find(|other| other.control == control && other.foresight == run.foresight && other.finished)
    }

    /// Whether a run's difference from the base holds both the cost of link faults and that of forecast error.
    pub fn mixes_faults_with_forecast_error(&self, run: &Summary) -> bool {
        has_link_faults(run) && self.base.is_some_and(|base| base.foresight != run.foresight)
    }

    /// The notes that a reader needs to interpret the costs and the breaches. The report and the terminal both give
    /// them.
    pub fn notes(&self) -> Vec<String> {
        let notes = [
            self.base_note(),
            self.bracket_note(),
            self.existing_note(),
            voltage_reduction::note(self),
            self.fault_note(),
        ];
        notes.into_iter().flatten().collect()
    }

    /// Says what the base is, and why.
    fn base_note(&self) -> Option<String> {
        let base = self.base?;
        let why = match (is_ideal(base), caused_breach(base)) {
            (true, _) => String::new(),
            (false, false) => format!(", {} (there is no finished central-perfect run)", cheapest_phrase(base)),
            (false, true) => ", the first finished run (there is no finished central-perfect run)".into(),
        };
        Some(format!("The base is {}{why}. {COMPARABLE_COST}", run_name(base)))
    }

    fn bracket_note(&self) -> Option<String> {
        let run = self.runs.iter().find(|run| caused_breach(run) && self.extra(run).is_some())?;
        let fault = if run.figures.baseline.is_some() { "made or worsened a breach" } else { "breached limits" };
        Some(format!(
            "Figures in brackets are of runs that {fault}. A breach is not priced, so they are not like for like."
        ))
    }

    fn existing_note(&self) -> Option<String> {
        let causes = causes_note(self.runs.iter())?;
        let unmarked = || self.runs.iter().filter(|run| run.finished && !caused_breach(run)).map(existing_breaches);
        let unequal = " The runs leave different numbers of existing breaches, and one that mends more may cost more.";
        Some(format!("{causes}{}", if unmarked().min() == unmarked().max() { "" } else { unequal }))
    }

    fn fault_note(&self) -> Option<String> {
        let run = self.runs.iter().find(|run| self.mixes_faults_with_forecast_error(run))?;
        let flags: Vec<_> = link_fault_keys(run).map(|key| format!("--set 'communication.{key}=[]'")).collect();
        Some(format!(
            "Where links fail, the difference from {} mixes the cost of the faults with that of forecast error. \
             For the faults alone, compare again with {}, and take each run's difference.",
            run_name(self.base?),
            flags.join(" ")
        ))
    }
}

fn is_ideal(run: &Summary) -> bool {
    run.control == Control::Central && run.foresight == Foresight::Perfect && run.name.is_none()
}

fn cheapest_without_caused_breach<'a>(runs: impl Iterator<Item = &'a Summary>) -> Option<&'a Summary> {
    runs.filter(|run| !caused_breach(run)).min_by(|a, b| a.comparable_cost().total_cmp(&b.comparable_cost()))
}

/// An accurate description of the cheapest run that caused no breach.
pub fn cheapest_phrase(best: &Summary) -> &'static str {
    if kept_limits(best) {
        "the cheapest run that kept the limits"
    } else {
        "the cheapest run with no new or worsened breach"
    }
}

/// The keys of the study's lists of link faults that are not empty.
fn link_fault_keys(run: &Summary) -> impl Iterator<Item = &'static str> {
    let communication = &run.provenance.settings["communication"];
    LINK_FAULT_KEYS.into_iter().filter(|key| communication[key].as_array().is_some_and(|faults| !faults.is_empty()))
}

/// Whether the study has link faults, and the run's control depends on its links.
pub fn has_link_faults(run: &Summary) -> bool {
    run.control.makes_plans() && run.control != Control::Independent && link_fault_keys(run).next().is_some()
}

/// How far above the best schedule for the whole feeder a run's plans can be, at most, in per cent. Under independent
/// control a gap is only that of a microgrid's own bill.
pub fn proved_gap_percent(run: &Summary) -> Option<f64> {
    run.figures.gap.filter(|_| !run.control.plans_own_bills()).map(|gap| 100.0 * gap)
}
