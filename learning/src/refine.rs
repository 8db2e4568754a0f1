//! One step of the microgrid's own optimisation problem, steered by what was learnt. The devices' limits, and the
//! refill by the study's end, are that problem's own.

use std::time::{Duration, Instant};

use mmgsim_microgrid::{LocalProblem, Microgrid, SetPoint, State, Window};
use mmgsim_opf::{PccModel, Price, Shaping};
use mmgsim_solver::{DEFAULT_NODES, Limits, SolveError, solve};

/// A coarse action, and what the table says of straying from it.
#[derive(Default)]
pub(crate) struct Advice {
    /// The energy to have in the batteries after the step.
    pub target_kwh: f64,
    /// How far from that the learnt worths hold.
    pub band_kwh: f64,
    /// What a kWh below the target will cost later, and what one above it will save. The first is no less.
    pub worths: [f64; 2],
    /// What each kWh outside the band costs on top.
    pub firmness: f64,
    /// Generators, each with what running it now will cost later; negative where it saves a start.
    pub running_costs: Vec<(usize, f64)>,
}

pub(crate) fn refine(
    microgrid: &Microgrid,
    states: &[State],
    window: &Window,
    price: Price,
    advice: &Advice,
) -> Result<Vec<SetPoint>, SolveError> {
    let mut problem = LocalProblem::new(microgrid, states, window);
    let pcc = PccModel {
        model: std::mem::take(&mut problem.model),
        exchange: problem.exchange.clone(),
        ..PccModel::default()
    };
    let mut model = pcc.billed(&[price], &Shaping::default(), &[false], window.step_hours);

    let mut terms = Vec::new();
    for battery in &microgrid.battery {
        let Some(place) = microgrid.find_device(&battery.name) else { continue };
        let (state, Some(column)) = (&states[place], problem.energy_column(place, 0)) else { continue };
        terms.push((column, 1.0));
        // One step cannot see that a discharge now would leave it no switch to recharge with.
        let needed = if state.discharging == Some(false) { 2 } else { 1 };
        if battery.max_switches_per_day.is_some_and(|most| state.switches_today + needed > most) {
            let idle_kwh = battery.store.energy_after_kwh(0.0, state, window.step_hours);
            let energy = &mut model.columns[column];
            energy.lower = energy.lower.max(idle_kwh.min(battery.store.soc_target() * battery.store.kwh));
        }
    }

    if !terms.is_empty() {
        for (sign, worth) in [1.0, -1.0].into_iter().zip(advice.worths) {
            terms.push((model.add_column(0.0, advice.band_kwh, sign * worth), sign));
            terms.push((model.add_column(0.0, f64::INFINITY, sign * worth + advice.firmness), sign));
        }
        model.add_row(advice.target_kwh, terms, advice.target_kwh);
    }
    let on = |unit: usize| problem.commitment_column(microgrid.find_device(&microgrid.generator[unit].name)?, 0);
    for (column, cost) in advice.running_costs.iter().filter_map(|&(unit, cost)| Some((on(unit)?, cost))) {
        model.columns[column].cost += cost;
    }
    // So small a problem ends at its node limit long before this, which keeps the clock out of the numbers.
    let deadline = Instant::now() + Duration::from_secs(3600);
    let solution = solve(&model, Limits { gap: 1e-4, gap_base: None, nodes: DEFAULT_NODES, deadline })?;
    Ok(problem.set_points(&solution.point.values).swap_remove(0))
}
