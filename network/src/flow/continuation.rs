//! The last resort: raises the injections from nothing, to reach the flow or to find where the feeder gives way.

use num_complex::Complex64;

use super::loading::Loading;
use super::nodal_model::NodalModel;
use super::{Voltages, magnitude, newton};
use crate::FlowError;

pub(super) fn solve(model: &NodalModel, loading: &Loading, start: Voltages) -> Result<Voltages, FlowError> {
    if let Some(voltages) = newton::solve(model, loading, start.clone()) {
        return Ok(voltages);
    }
    let solve_at = |share: f64, start: &[Complex64]| newton::solve(model, &loading.scaled(share), start.to_vec());
    let Some(unloaded) = solve_at(0.0, &start) else {
        let currents = model.currents(&Loading::default(), &start);
        let (bus, label) = model.place(largest(model, |node| magnitude(currents[node])));
        return Err(FlowError::Singular { bus, label });
    };
    let (mut carried, mut step, mut voltages) = (0.0_f64, 0.5, unloaded.clone());
    while step > 1e-3 * carried.max(1e-3) {
        let share = (carried + step).min(1.0);
        match solve_at(share, &voltages) {
            Some(reached) if share == 1.0 => return Ok(reached),
            Some(reached) => (carried, voltages) = (share, reached),
            None => step /= 2.0,
        }
    }
    // Too much generation ends with the angles pulled apart, and no voltage need be low.
    let is_phase = |node: usize| model.is_balanced || magnitude(unloaded[node]) > 0.7;
    let lowest = largest(model, |node| if is_phase(node) { -magnitude(voltages[node]) } else { f64::MIN });
    let furthest = largest(model, |node| magnitude(voltages[node] - unloaded[node]));
    let weakest = if magnitude(voltages[lowest]) < 0.7 { lowest } else { furthest };
    let (bus, label) = model.place(weakest);
    Err(FlowError::Collapse { bus, label, v_pu: magnitude(voltages[weakest]), carried })
}

fn largest(model: &NodalModel, measure: impl Fn(usize) -> f64) -> usize {
    (0..model.free).max_by(|one, other| measure(*one).total_cmp(&measure(*other))).unwrap_or(0)
}
