//! The calendar months of a study, for charges that are billed by the month.

use std::ops::Range;

use mmgsim_microgrid::PeakTerms;
use mmgsim_opf::PeakTariff;
use mmgsim_series::TimeGrid;

/// A tariff's terms on the shape of the import, over a study's months.
pub fn peak_tariff(terms: PeakTerms, grid: &TimeGrid) -> PeakTariff {
    let PeakTerms { demand_charge, valley_reward, smoothing_penalty, .. } = terms;
    let months = if demand_charge + valley_reward > 0.0 { billing_months(grid) } else { Vec::new() };
    PeakTariff { demand_charge, valley_reward, smoothing_penalty, months }
}

/// The steps of each month that the study touches, and the share of that month which they are.
pub fn billing_months(grid: &TimeGrid) -> Vec<(Range<usize>, f64)> {
    // Time on the clock, so that a month with a change of clocks is still whole.
    let reached = |step: usize| {
        let clock = grid.clock(step as i64);
        let days = f64::from(clock.day - 1) + clock.hour / 24.0;
        f64::from(clock.year) * 12.0 + f64::from(clock.month) + days / f64::from(clock.days_in_month)
    };
    let (mut months, mut first) = (Vec::new(), 0);
    for step in 1..=grid.steps() {
        if step == grid.steps() || grid.clock(step as i64).month != grid.clock(first as i64).month {
            months.push((first..step, (reached(step) - reached(first)).max(0.0)));
            first = step;
        }
    }
    months
}
