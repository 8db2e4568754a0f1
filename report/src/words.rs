//! Numbers, times and names as people read them.

use mmgsim_results::tables::LimitKind;
use mmgsim_results::{PlanStatus, Summary};
use serde::Serialize;

/// What stands in a cell that does not apply.
pub const NONE: &str = "-";
/// Less money than this rounds to nothing, and is not remarked on.
pub const FELT_COST: f64 = 0.005;

/// A number with its thousands grouped, and never a negative zero.
pub fn number(value: f64, decimals: usize) -> String {
    let text = format!("{:.decimals$}", value.abs());
    let whole = text.find('.').unwrap_or(text.len());
    let is_zero = !text.contains(|digit| ('1'..='9').contains(&digit));
    let mut out = String::from(if value < 0.0 && !is_zero { "-" } else { "" });
    for (place, digit) in text.char_indices() {
        if place > 0 && place < whole && (whole - place).is_multiple_of(3) {
            out.push(',');
        }
        out.push(digit);
    }
    out
}

/// The decimals that show `digits` significant digits of a positive value.
pub fn decimals_for(value: f64, digits: u8) -> usize {
    if value > 0.0 { (f64::from(digits - 1) - value.log10().floor()).clamp(0.0, 9.0) as usize } else { 0 }
}

/// A difference, with its sign.
pub fn signed(value: f64, decimals: usize) -> String {
    let text = number(value, decimals);
    if value > 0.0 && text != number(0.0, decimals) { format!("+{text}") } else { text }
}

pub fn count(value: usize) -> String {
    number(value as f64, 0)
}

/// "1 plan", "2 plans".
pub fn counted(value: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A number, or a dash.
pub fn optional(value: Option<f64>, decimals: usize) -> String {
    value.map_or(NONE.into(), |value| number(value, decimals))
}

/// Hours, without needless decimals.
pub fn hours(value: f64) -> String {
    trimmed(value, 2)
}

/// A number of up to `decimals` decimals, which must be at least one.
pub fn trimmed(value: f64, decimals: usize) -> String {
    number(value, decimals).trim_end_matches('0').trim_end_matches('.').into()
}

pub fn bytes(value: u64) -> String {
    match value {
        0..1_000 => format!("{value} B"),
        1_000..1_000_000 => format!("{:.1} kB", value as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1} MB", value as f64 / 1e6),
        _ => format!("{:.1} GB", value as f64 / 1e9),
    }
}

/// An ISO 8601 time, to the minute, with its offset if it has one.
pub fn time(iso: &str) -> String {
    format!("{}{}", iso.get(..16).unwrap_or(iso).replacen('T', " ", 1), iso.get(19..).unwrap_or_default())
}

/// The unit of costs, which a study need not name.
pub fn currency(run: &Summary) -> &str {
    unit_of_money(&run.currency)
}

/// What to call a study's `currency`, which may be blank.
pub fn unit_of_money(currency: &str) -> &str {
    if currency.trim().is_empty() { "cost units" } else { currency }
}

/// The steps that an unfinished run's figures are of.
pub fn coverage(run: &Summary) -> Option<String> {
    let saved = run.steps_saved.filter(|&saved| saved < run.steps_done);
    let lag = saved.map(|saved| format!(", and the microgrids' own costs and energies {saved} of them"));
    (!run.finished).then(|| format!("{} of {} steps{}", run.steps_done, run.steps, lag.unwrap_or_default()))
}

/// An amount of money, with its unit.
pub fn money(value: f64, run: &Summary) -> String {
    format!("{}\u{a0}{}", number(value, 2), currency(run))
}

/// An amount of energy, with its unit.
pub fn energy(kwh: f64) -> String {
    format!("{}\u{a0}kWh", number(kwh, 1))
}

/// The note that the highest loading leaves out unrated branches.
pub fn unrated_note(run: &Summary) -> String {
    match run.rated_branches.zip(run.unrated_branches) {
        Some((rated, unrated)) => unrated_among(unrated, rated + unrated),
        None => "A loading is of rated branches only, and these results do not say how many are unrated.".into(),
    }
}

pub fn unrated_among(unrated: usize, branches: usize) -> String {
    match unrated {
        0 => "No branch is unrated.".into(),
        _ if unrated == branches => "Every branch is unrated, so loading was not checked.".into(),
        1 => format!("1 of {} branches is unrated, so its loading was not checked.", count(branches)),
        _ => {
            format!("{} of {} branches are unrated, so their loading was not checked.", count(unrated), count(branches))
        }
    }
}

/// `CONTROL-FORESIGHT` or `NAME-FORESIGHT`, as the run's folder is named.
pub fn run_name(run: &Summary) -> String {
    run.label()
}

/// An enum's word in the result files, with spaces for hyphens.
pub fn word(value: &impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|word| Some(word.as_str()?.replace('-', " "))).unwrap_or_default()
}

/// The party that an event affected. An event with no microgrid concerns the feeder.
pub fn party(microgrid: &str) -> &str {
    if microgrid.is_empty() { "feeder" } else { microgrid }
}

/// "bus 18".
pub fn place(limit: LimitKind, element: &str) -> String {
    match limit {
        LimitKind::LowVoltage | LimitKind::HighVoltage | LimitKind::Unbalance => format!("bus {element}"),
        LimitKind::Rating => format!("branch {element}"),
        LimitKind::Connection => format!("microgrid {element}"),
        LimitKind::Export => format!("the {element}"),
    }
}

/// An excess, margin or shortfall, with its unit.
pub fn amount(limit: LimitKind, value: f64) -> String {
    let decimals = match limit {
        LimitKind::LowVoltage | LimitKind::HighVoltage => 4,
        LimitKind::Unbalance => 2,
        LimitKind::Rating | LimitKind::Connection | LimitKind::Export => 1,
    };
    format!("{} {}", number(value, decimals), limit.unit())
}

/// Whether a plan ended successfully.
pub fn is_sound(status: PlanStatus) -> bool {
    matches!(status, PlanStatus::Optimal | PlanStatus::WithinGap | PlanStatus::Agreed | PlanStatus::Feasible)
}

/// What an unsuccessful status means for the results.
pub fn explain(status: PlanStatus) -> &'static str {
    match status {
        PlanStatus::OutOfEffort => "the limit on nodes or rounds ended the search, so a cheaper schedule may exist",
        PlanStatus::OutOfTime => "the time limit ended the search, so a better schedule may exist",
        PlanStatus::NotConverged => "the best schedule found was used",
        PlanStatus::NotRealised => {
            "the simulation breached a limit or departed from the plan, though nothing was unforeseen"
        }
        PlanStatus::Infeasible => "your coordinator's schedule breached a limit, or could not be carried out",
        PlanStatus::LimitsBreached => "no schedule keeps every limit, so the least bad was used",
        PlanStatus::NoSafeEnvelope => "no envelope can keep every limit, so some use of the narrowest would breach one",
        PlanStatus::Failed => "no plan was made, and the microgrids fell back",
        _ => "see plans.csv",
    }
}
