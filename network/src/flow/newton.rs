//! Newton's method.
//!
//! On a balanced feeder it works on the power balance, with steps taken in magnitude and angle. Dividing
//! `conj(S) = conj(V) I` by `conj(V)` after differentiating gives `Y dV + I conj(dV / V) = conj(dS / V)`, so the
//! Jacobian is the admittance matrix with one more term on its diagonal.
//!
//! A neutral has next to no voltage to divide by. So on an unbalanced feeder it works on the current balance, with
//! straight steps. On both, each leg adds the derivative of its own current.

use num_complex::Complex64;

use super::block::Block;
use super::elimination::Factors;
use super::loading::Loading;
use super::nodal_model::NodalModel;
use super::{ROUNDING_FLOOR_PU, TOLERANCE_PU, Voltages, dot, magnitude};

const MAX_ITERATIONS: usize = 25;
/// Longer steps, in radians or as a share of the magnitude, are cut short: they tend to land on a low-voltage solution.
const LONGEST_TURN_RAD: f64 = 1.5;
const LONGEST_STRETCH: f64 = 0.3;

/// `currents` are those of [`NodalModel::currents`]. Only a balanced feeder needs them.
pub(super) fn factorise_jacobian(
    model: &NodalModel,
    loading: &Loading,
    voltages: &[Complex64],
    currents: &[Complex64],
) -> Factors<Block> {
    let mut jacobian = model.admittances.matrix.map(Block::times);
    if model.is_balanced {
        for ((sum, current), voltage) in jacobian.row_sums.iter_mut().zip(currents).zip(voltages) {
            *sum = *sum + Block::times_conjugate(current / voltage.conj());
        }
    }
    for leg in &loading.legs {
        leg.stamp_slopes(&mut jacobian, &model.pattern, &model.wiring.responses, voltages);
    }
    jacobian.factorise(&model.pattern, |node, pivot| {
        if !loading.is_held(node) {
            return (pivot.inverse(), None);
        }
        // A held voltage can only turn, and only the active power at its node has to balance.
        let (along, across) = (voltages[node], voltages[node] * Complex64::I);
        let inverse = Block::outer(across / dot(along, pivot * across), along);
        (inverse, Some(Block::times(Complex64::ONE) - inverse * pivot))
    })
}

/// Iterates from `voltages`, whose sources are already right. None if that does not converge.
pub(super) fn solve(model: &NodalModel, loading: &Loading, mut voltages: Voltages) -> Option<Voltages> {
    for (voltage, held) in voltages.iter_mut().zip(&loading.held_pu) {
        *voltage *= held.map_or(1.0, |v_pu| v_pu / magnitude(*voltage));
    }
    let mut last_length = f64::INFINITY;
    for _ in 0..MAX_ITERATIONS {
        let currents = model.currents(loading, &voltages);
        let jacobian = factorise_jacobian(model, loading, &voltages, &currents);
        let mut steps = currents;
        steps.truncate(model.free);
        steps.iter_mut().for_each(|step| *step = -*step);
        for ((step, power), voltage) in steps.iter_mut().zip(&loading.powers).zip(&voltages) {
            *step += (power / voltage).conj();
        }
        jacobian.solve_from(&model.pattern, 0, &mut steps);
        let length =
            if model.is_balanced { step_polar(&mut voltages, steps)? } else { step_straight(&mut voltages, &steps)? };
        // Convergence is quadratic, so the error left is far below this step.
        if length < 100.0 * TOLERANCE_PU || (last_length <= length && length < ROUNDING_FLOOR_PU) {
            return Some(voltages);
        }
        last_length = length;
    }
    None
}

/// Gives the whole step's length.
fn step_polar(voltages: &mut [Complex64], mut steps: Vec<Complex64>) -> Option<f64> {
    steps.iter_mut().zip(&*voltages).for_each(|(step, voltage)| *step /= voltage);
    steps.iter().all(|step| step.is_finite()).then_some(())?;
    let longest = |part: fn(&Complex64) -> f64| steps.iter().map(|step| part(step).abs()).fold(0.0, f64::max);
    let (stretch, turn) = (longest(|step| step.re), longest(|step| step.im));
    let share = (LONGEST_STRETCH / stretch).min(LONGEST_TURN_RAD / turn).min(1.0);
    for (voltage, step) in voltages.iter_mut().zip(&steps) {
        *voltage *= Complex64::from_polar(1.0 + share * step.re, share * step.im);
    }
    Some(stretch.max(turn))
}

/// Gives the whole step's length.
fn step_straight(voltages: &mut [Complex64], steps: &[Complex64]) -> Option<f64> {
    steps.iter().all(|step| step.is_finite()).then_some(())?;
    let length = steps.iter().map(|step| magnitude(*step)).fold(0.0, f64::max);
    let share = (LONGEST_STRETCH / length).min(1.0);
    voltages.iter_mut().zip(steps).for_each(|(voltage, step)| *voltage += share * step);
    Some(length)
}
