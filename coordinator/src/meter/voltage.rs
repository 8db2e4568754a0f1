//! Finds the voltages at which the inverters' responses and the AC flow agree.
//!
//! A response opposes the voltage that caused it, and on a weak feeder overshoots, so plain iteration would swing.
//! Newton's method takes the responses' slopes from a second trial, and halves any step that crosses a bend too far.

use mmgsim_network::{Complex64, Flow, Quantity};
use nalgebra::{DMatrix, DVector};

use super::Meter;
use crate::hub::Halt;

const TOLERANCE_PU: f64 = 1e-8;
const NUDGE_PU: f64 = 1e-7;
const MAX_STEPS: usize = 60;
const MAX_HALVINGS: usize = 20;

/// One trial of the step.
struct Trial {
    voltages_pu: DVector<f64>,
    /// What the flow gives, less that.
    errors_pu: DVector<f64>,
    pcc_kva: Vec<Complex64>,
    flow: Flow,
}

impl Meter<'_> {
    /// Leaves the steady voltages in the requests of `members`. Says whether it found them.
    pub(super) fn settle_voltages(&mut self, members: &[usize]) -> Result<bool, Halt> {
        // If the feeder has no solution, the step's own record will name the place.
        let Some(mut trial) = self.try_voltages(members, DVector::from_element(members.len(), 1.0))? else {
            return Ok(false);
        };
        for _ in 0..MAX_STEPS {
            if trial.errors_pu.amax() <= TOLERANCE_PU {
                return Ok(true);
            }
            let step_pu = self.newton_step(members, &trial)?;
            let (mut too_short, mut too_long, mut share, mut next) = (0.0, 1.0, 1.0, None);
            for _ in 0..MAX_HALVINGS {
                next = self.try_voltages(members, &trial.voltages_pu + &step_pu * share)?;
                let is_short = next.as_ref().is_some_and(|next| next.errors_pu.dot(&step_pu) > 0.0);
                let is_better = next.as_ref().is_some_and(|next| next.errors_pu.norm() < 0.7 * trial.errors_pu.norm());
                if is_better || (is_short && share == 1.0) {
                    break;
                }
                *(if is_short { &mut too_short } else { &mut too_long }) = share;
                share = f64::midpoint(too_short, too_long);
            }
            let Some(next) = next else { return Ok(false) };
            trial = next;
        }
        Ok(false)
    }

    fn respond(&mut self, members: &[usize], voltages_pu: &DVector<f64>) -> Result<Vec<Complex64>, Halt> {
        for (&member, &v_pu) in members.iter().zip(voltages_pu) {
            self.change(member, |request| request.voltage_pu = Some(v_pu));
        }
        self.ask(members, true)?;
        Ok(self.metered.pcc_kva())
    }

    fn try_voltages(&mut self, members: &[usize], voltages_pu: DVector<f64>) -> Result<Option<Trial>, Halt> {
        let (pcc_kva, grid) = (self.respond(members, &voltages_pu)?, &self.setting.grid);
        let own_kva = self.setting.part.data.own_units.injections_kva(grid.feeder.buses.len(), self.truth);
        let Ok(flow) = grid.flow(&own_kva, &pcc_kva, None) else { return Ok(None) };
        let errors_pu = DVector::from_fn(members.len(), |at, _| flow.v_pu(grid.pccs[members[at]]) - voltages_pu[at]);
        Ok(Some(Trial { voltages_pu, errors_pu, pcc_kva, flow }))
    }

    fn newton_step(&mut self, members: &[usize], trial: &Trial) -> Result<DVector<f64>, Halt> {
        let (nudged_kva, grid) = (self.respond(members, &trial.voltages_pu.add_scalar(NUDGE_PU))?, &self.setting.grid);
        let Ok(around) = grid.power_flow.linearise(&trial.flow) else { return Ok(trial.errors_pu.clone()) };
        let gradients: Vec<_> =
            members.iter().map(|&member| around.gradient(Quantity::Voltage(grid.pccs[member]))).collect();
        let jacobian = DMatrix::from_fn(members.len(), members.len(), |row, column| {
            let (member, gradient) = (members[column], &gradients[row]);
            let (per_pu, bus) = ((nudged_kva[member] - trial.pcc_kva[member]) / NUDGE_PU, grid.pccs[member].0);
            f64::from(row == column) - gradient.per_kw[bus] * per_pu.re - gradient.per_kvar[bus] * per_pu.im
        });
        Ok(jacobian.lu().solve(&trial.errors_pu).unwrap_or_else(|| trial.errors_pu.clone()))
    }
}
