//! Solves one step of the microgrid's own optimisation problem, guided by the learnt action. That problem's constraints
//! keep the devices' limits, and refill the stores by the study's end.

use std::time::{Duration, Instant};

use mmgsim_microgrid::{LocalProblem, Microgrid, SetPoint, State, Window};
use mmgsim_opf::{PccModel, Price, Shaping};
use mmgsim_solver::{DEFAULT_NODES, Limits, SolveError, solve};

/// A coarse action, and the costs that the Q-table implies for deviating from it.
#[derive(Default)]
pub(crate) struct Advice {
    /// The energy to have in the batteries after the step.
    pub target_kwh: f64,
    /// How far from the target the values in `worths` apply.
    pub band_kwh: f64,
    /// The future cost of each kWh below the target, and the future saving of each kWh above it. The first is at least
    /// the second.
    pub worths: [f64; 2],
    /// The extra penalty on each kWh outside that band.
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
        // A one-step problem cannot see that discharging now would leave the battery no switch with which to recharge.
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
    // So small a problem reaches its node limit long before this deadline, so the result does not depend on the clock.
    let deadline = Instant::now() + Duration::from_secs(3600);
    let solution = solve(&model, Limits { gap: 1e-4, gap_base: None, nodes: DEFAULT_NODES, deadline })?;
    Ok(problem.set_points(&solution.point.values).swap_remove(0))
}
