//! The feeder's side of a plan of several periods.

use mmgsim_microgrid::Microgrid;
use mmgsim_opf::{Horizon, Price, Shaping};
use mmgsim_runtime::{Outlook, PlanningInputs};

use super::year::{Period, Year};

/// The periods end to end, each with its prices weighted.
pub(super) fn horizon(year: &Year, microgrids: &[Microgrid], periods: &[Period], scale: f64) -> Horizon {
    let (part, terms) = (&year.study.coordinator, &year.study.coordinator.data.peak_terms);
    let (mut outlook, mut supply) = (Outlook::default(), Vec::new());
    let (mut spans, mut months) = (Vec::new(), vec![Vec::new(); year.months.len()]);
    for period in periods {
        let (weight, first) = (period.weight * scale, supply.len());
        for (name, values) in year.series(period) {
            outlook.values.entry(name).or_default().extend(values);
        }
        for Price { import, export } in period.steps.clone().map(|step| year.price(step)) {
            supply.push((Price { import: weight * import, export: weight * export }, true));
        }
        period.months.iter().for_each(|&month| months[month].extend(first..supply.len()));
        spans.push((first..supply.len(), weight * terms.smoothing_penalty));
    }
    let months = months.into_iter().zip(&year.months).map(|(steps, (_, times))| {
        (steps, [terms.demand_charge, terms.valley_reward].map(|price| price * times * scale))
    });
    let steps = periods.iter().flat_map(|period| period.steps.clone());
    let is_charged: Vec<bool> = steps.map(|step| year.peak_tariff.charges(step)).collect();
    let mut horizon = year.feeder.horizon(PlanningInputs {
        outlook: &outlook,
        // The days are not in their order, so no replay could tell where taps would stop.
        guarded: vec![true; supply.len()],
        positions: Vec::new(),
        firm_steps: supply.len(),
        supply,
        exchange_errors: Vec::new(),
        step_hours: year.step_hours,
        pcc_sizes_kw: microgrids.iter().map(Microgrid::size_kw).collect(),
        limit_penalty: part.limit_penalty(),
        margin_price: None,
        sparing_price: None,
        shaping: Shaping::of_days(months, spans.into_iter(), &is_charged),
    });
    horizon.take_baselines(horizon.solve_baselines());
    horizon
}
