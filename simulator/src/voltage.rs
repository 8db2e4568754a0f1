//! Finds the voltages at which the inverters' responses and the AC flow agree.
//!
//! A response opposes the voltage that caused it, and on a weak feeder overshoots, so plain iteration would swing.
//! Newton's method takes the responses' slopes from a second trial, and halves any step that crosses a bend too far.

use mmgsim_network::Complex64;
use mmgsim_opf::{AcState, Taps};
use nalgebra::{DMatrix, DVector};

use crate::trials::{Plants, Trials};

/// Below the last digit of a reported voltage.
const TOLERANCE_PU: f64 = 1e-8;
/// The difference over which a response's slope is taken; small, so that it seldom spans a bend.
const NUDGE_PU: f64 = 1e-7;
/// These two end the search on curves that have no steady state.
const MAX_STEPS: usize = 60;
const MAX_HALVINGS: usize = 20;
/// A step that leaves less than this share of the error is taken as it is.
const ENOUGH_DECREASE: f64 = 0.7;

/// Inverters and regulators that have not come to rest after so many turns are working against each other.
const MAX_TAP_TURNS: usize = 8;

/// One trial of the step.
struct Trial {
    voltages_pu: DVector<f64>,
    /// What the flow gives, less that.
    errors_pu: DVector<f64>,
    exchanges_kva: Vec<Complex64>,
    flow: AcState,
}

struct Settling<'a, 'b, P> {
    trials: &'a mut Trials<'b, P>,
    members: &'a [usize],
}

/// Leaves the steady voltages in the couplings of `members`. Says whether it found them.
pub(crate) fn settle_voltages<P: Plants>(trials: &mut Trials<P>, members: &[usize]) -> Result<bool, P::Error> {
    // Inverters are far quicker than regulators, so they settle between any two moves.
    for _ in 0..MAX_TAP_TURNS {
        let is_steady = settle_inverters(trials, members)?;
        match (!trials.power_flow.positions().is_empty()).then(|| trials.grid_flow()) {
            Some(Ok(state)) if state.power_flow.positions() != trials.power_flow.positions() => {
                trials.power_flow = state.power_flow
            }
            _ => return Ok(is_steady),
        }
    }
    trials.taps = Taps::Still;
    settle_inverters(trials, members).map(|_| false)
}

fn settle_inverters<P: Plants>(trials: &mut Trials<P>, members: &[usize]) -> Result<bool, P::Error> {
    let mut settling = Settling { trials, members };
    // If the feeder has no solution, the step's own flow will name the place.
    let mut next = settling.try_voltages(DVector::from_element(members.len(), 1.0))?;
    for _ in 0..MAX_STEPS {
        let Some(trial) = next else { break };
        if trial.errors_pu.amax() <= TOLERANCE_PU {
            return Ok(true);
        }
        let step_pu = settling.newton_step(&trial)?;
        next = settling.line_search(&trial, &step_pu)?;
    }
    Ok(false)
}

impl<P: Plants> Settling<'_, '_, P> {
    fn respond(&mut self, voltages_pu: &DVector<f64>) -> Result<Vec<Complex64>, P::Error> {
        for (&member, &v_pu) in self.members.iter().zip(voltages_pu) {
            self.trials.couplings[member].voltage_pu = Some(v_pu);
        }
        self.trials.ask(self.members, true)?;
        Ok(self.trials.readings.iter().map(|reading| reading.exchange_kva).collect())
    }

    fn try_voltages(&mut self, voltages_pu: DVector<f64>) -> Result<Option<Trial>, P::Error> {
        let (exchanges_kva, feeder, members) = (self.respond(&voltages_pu)?, self.trials.feeder, self.members);
        let Ok(flow) = self.trials.flow(|section| section == 0, Taps::Still) else { return Ok(None) };
        let error_pu = |at: usize, _| flow.value(feeder.network.connection_of(members[at]).voltage) - voltages_pu[at];
        Ok(Some(Trial { errors_pu: DVector::from_fn(members.len(), error_pu), voltages_pu, exchanges_kva, flow }))
    }

    fn newton_step(&mut self, trial: &Trial) -> Result<DVector<f64>, P::Error> {
        let nudged_kva = self.respond(&trial.voltages_pu.add_scalar(NUDGE_PU))?;
        let (network, members) = (&self.trials.feeder.network, self.members);
        let Ok(around) = trial.flow.linearise() else { return Ok(trial.errors_pu.clone()) };
        let slopes: Vec<_> =
            members.iter().map(|&member| around.slopes(network.connection_of(member).voltage)).collect();
        let jacobian = DMatrix::from_fn(members.len(), members.len(), |row, column| {
            let member = members[column];
            let per_pu = (nudged_kva[member] - trial.exchanges_kva[member]) / NUDGE_PU;
            let per_kva = slopes[row].per_injection(&network.connection_of(member).connection);
            f64::from(row == column) - per_kva.re * per_pu.re - per_kva.im * per_pu.im
        });
        Ok(jacobian.lu().solve(&trial.errors_pu).unwrap_or_else(|| trial.errors_pu.clone()))
    }

    /// Bisects along `step_pu` until the error is well below that of `from`.
    fn line_search(&mut self, from: &Trial, step_pu: &DVector<f64>) -> Result<Option<Trial>, P::Error> {
        let (mut too_short, mut too_long, mut share, mut next) = (0.0, 1.0, 1.0, None);
        let enough_pu = ENOUGH_DECREASE * from.errors_pu.norm();
        for _ in 0..MAX_HALVINGS {
            next = self.try_voltages(&from.voltages_pu + step_pu * share)?;
            let is_short = next.as_ref().is_some_and(|next| next.errors_pu.dot(step_pu) > 0.0);
            if next.as_ref().is_some_and(|next| next.errors_pu.norm() < enough_pu) || (is_short && share == 1.0) {
                break;
            }
            *(if is_short { &mut too_short } else { &mut too_long }) = share;
            share = f64::midpoint(too_short, too_long);
        }
        Ok(next)
    }
}
