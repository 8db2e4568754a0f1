//! Newton's method on the power balance, with steps taken in magnitude and angle.
//!
//! Dividing `conj(S) = conj(V) I` by `conj(V)` after differentiating gives `Y dV + I conj(dV / V) = conj(dS / V)`,
//! so the Jacobian is the admittance matrix with one more term on its diagonal.

use num_complex::Complex64;

use super::block::Block;
use super::elimination::Factors;
use super::nodal_model::NodalModel;
use super::{TOLERANCE_PU, Voltages, dot, magnitude};

const MAX_ITERATIONS: usize = 25;
/// Longer steps, in radians or as a share of the magnitude, are cut short: they tend to land on a low-voltage solution.
const LONGEST_TURN_RAD: f64 = 1.5;
const LONGEST_STRETCH: f64 = 0.3;

pub(super) fn factorise_jacobian(model: &NodalModel, voltages: &[Complex64], currents: &[Complex64]) -> Factors<Block> {
    let mut jacobian = model.admittance.map(Block::times);
    for ((sum, current), voltage) in jacobian.row_sums.iter_mut().zip(currents).zip(voltages) {
        *sum = *sum + Block::times_conjugate(current / voltage.conj());
    }
    jacobian.factorise(&model.pattern, |node, pivot| {
        if model.held_pu[node].is_none() {
            return (pivot.inverse(), None);
        }
        // A held voltage can only turn, and only the active power at its node has to balance.
        let (along, across) = (voltages[node], voltages[node] * Complex64::I);
        let inverse = Block::outer(across / dot(along, pivot * across), along);
        (inverse, Some(Block::times(Complex64::ONE) - inverse * pivot))
    })
}

/// Iterates from `voltages`, whose sources are already right. None if that does not converge.
pub(super) fn solve(model: &NodalModel, powers: &[Complex64], mut voltages: Voltages) -> Option<Voltages> {
    for (voltage, held) in voltages.iter_mut().zip(&model.held_pu) {
        *voltage *= held.map_or(1.0, |v_pu| v_pu / magnitude(*voltage));
    }
    for _ in 0..MAX_ITERATIONS {
        let currents = model.currents(&voltages);
        let mut steps: Vec<Complex64> =
            (0..model.free).map(|node| (powers[node] / voltages[node]).conj() - currents[node]).collect();
        factorise_jacobian(model, &voltages, &currents).solve(&model.pattern, &mut steps);
        steps.iter_mut().zip(&voltages).for_each(|(step, voltage)| *step /= voltage);
        if !steps.iter().all(|step| step.is_finite()) {
            return None;
        }
        let longest = |part: fn(&Complex64) -> f64| steps.iter().map(|step| part(step).abs()).fold(0.0, f64::max);
        let (stretch, turn) = (longest(|step| step.re), longest(|step| step.im));
        let share = (LONGEST_STRETCH / stretch).min(LONGEST_TURN_RAD / turn).min(1.0);
        for (voltage, step) in voltages.iter_mut().zip(&steps) {
            *voltage *= Complex64::from_polar(1.0 + share * step.re, share * step.im);
        }
        // Convergence is quadratic, so the error left is far below this step.
        if stretch.max(turn) < 100.0 * TOLERANCE_PU {
            return Some(voltages);
        }
    }
    None
}
