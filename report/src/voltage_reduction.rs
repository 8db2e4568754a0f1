//! The part of a saving that is conservation voltage reduction: other customers draw less when their voltage is lower.

use mmgsim_results::Summary;

use crate::comparison::Comparison;
use crate::words::FELT_COST;

pub const NAME: &str = "conservation voltage reduction";
pub const MEANING: &str = "Conservation voltage reduction (CVR) is energy that the feeder's other customers stop drawing \
    when their voltage is lower. It counts in the cost, but it is not the microgrids' own saving.";
/// Below this share of a difference in cost, it would not change what a reader makes of that difference.
const MATERIAL_SHARE: f64 = 0.1;

/// How much voltage reduction lowered a run's cost, against the baseline. Results of earlier releases lack this.
pub fn saving(run: &Summary) -> Option<f64> {
    run.figures.baseline.as_ref().map(|baseline| baseline.voltage_reduction_saving)
}

/// Whether voltage reduction changed a run's cost at all.
pub fn is_felt(run: &Summary) -> bool {
    saving(run).is_some_and(|saving| saving.abs() >= FELT_COST)
}

/// Whether `part` of the difference `whole` is enough to be pointed out.
pub fn is_material(part: f64, whole: f64) -> bool {
    part.abs() >= FELT_COST.max(MATERIAL_SHARE * whole.abs())
}

/// A note that defines voltage reduction, if any run has some. If a plan seems to have sought it, the note names the
/// key that turns it off.
pub fn note(comparison: &Comparison) -> Option<String> {
    let runs = comparison.runs;
    if !runs.iter().any(is_felt) {
        return None;
    }
    let can_seek = |run: &Summary| run.control.makes_plans() && !run.control.plans_own_bills();
    let matters = match runs {
        [run] => saving(run).is_some_and(|saving| saving >= FELT_COST),
        _ => runs
            .iter()
            .filter_map(|run| comparison.extra(run))
            .any(|extra| extra.material_voltage_reduction().is_some()),
    };
    let key = " With seek_voltage_reduction = false in the study's [feeder] table, plans do not seek it.";
    Some(format!("{MEANING}{}", if matters && runs.iter().any(can_seek) { key } else { "" }))
}
