//! Before negotiating: expected flows and their forecast errors climb the tree, and voltages come down it.

use std::sync::Arc;

use mmgsim_network::{Complex64, FlowError, Quantity};

use super::boundary::PARTS;
use super::{MessageKind, PARENT, Peer, Transport};
use crate::affine::{OperatingPoint, to_column_units};
use crate::margin::{combined, margin};
use crate::{Conditions, ForecastUncertainty, PlanError, Surplus};

/// For each step: kW and kvar, then how far both may be lower, then higher; and the surplus.
const UP: usize = 7;
/// For each step: the voltage in pu, and how far it may be lower and higher; and what the surplus adds.
const DOWN: usize = 4;

pub(super) struct Survey {
    /// For each neighbour and step, the boundary's quantities with all microgrids idle; none for a silent one.
    pub boundaries: Vec<Vec<[f64; PARTS]>>,
    /// For each step, the surplus of this area and the others.
    pub surpluses: Vec<Surplus>,
}

impl Peer<'_> {
    /// Also adds the other areas' forecast errors to the horizon.
    pub(super) fn survey<T: Transport>(&mut self, transport: &mut T) -> Result<Survey, T::Error> {
        let (steps, children): (_, Vec<_>) = (self.horizon.steps.len(), self.heard_children().collect());
        let mut idle: Vec<_> = self.horizon.steps.iter().map(OperatingPoint::idle).collect();
        let mut surpluses = vec![Surplus { pcc_kw: vec![0.0; self.horizon.pcc_sizes_kw.len()], source_pu: 0.0 }; steps];
        surpluses.iter_mut().zip(self.surplus_kw).for_each(|(surplus, &own_kw)| surplus.pcc_kw[0] = own_kw);
        let mut boundaries = vec![Vec::new(); self.neighbours.len()];
        for &child in &children {
            let (pcc, numbers) = (self.pcc_of(child), transport.receive(child, MessageKind::Survey, UP * steps)?);
            for (step, &[p, q, p_down, q_down, p_up, q_up, surplus_kw]) in (0..).zip(numbers.as_chunks::<UP>().0) {
                (idle[step].pcc_kva[pcc], surpluses[step].pcc_kw[pcc]) = (Complex64::new(p, q), surplus_kw);
                let extremes = [-Complex64::new(p_down, q_down), Complex64::new(p_up, q_up)];
                if extremes != [Complex64::ZERO; 2] {
                    let pattern = Arc::from([(self.horizon.steps[step].network.pccs[pcc], Complex64::ONE)]);
                    self.horizon.steps[step].uncertainties.push(ForecastUncertainty { pattern, extremes });
                }
            }
        }
        if !self.is_top() {
            let upward = |step: usize| upward(&self.horizon.steps[step], &idle[step].pcc_kva, &surpluses[step]);
            let sent: Vec<_> = (0..steps).map(upward).collect();
            transport.send(PARENT, MessageKind::Survey, sent.concat())?;
            let numbers = transport.receive(PARENT, MessageKind::Voltages, DOWN * steps)?;
            for (step, &[v_pu, below_pu, above_pu, surplus_pu]) in numbers.as_chunks::<DOWN>().0.iter().enumerate() {
                (idle[step].source_pu, surpluses[step].source_pu) = (Some(v_pu), surplus_pu);
                self.horizon.steps[step].source_errors_pu = [below_pu, above_pu];
                boundaries[PARENT].push([sent[step][0], sent[step][1], to_column_units(v_pu)]);
            }
        }
        for child in children {
            let (pcc, mut numbers) = (self.pcc_of(child), Vec::new());
            for (step, (conditions, at)) in self.horizon.steps.iter().zip(&idle).enumerate() {
                let voltages =
                    downward(conditions, at, &surpluses[step], pcc).map_err(|error| PlanError::Flow { step, error })?;
                boundaries[child].push([at.pcc_kva[pcc].re, at.pcc_kva[pcc].im, to_column_units(voltages[0])]);
                numbers.extend(voltages);
            }
            transport.send(child, MessageKind::Voltages, numbers)?;
        }
        Ok(Survey { boundaries, surpluses })
    }
}

/// Losses are left out: this is only a first guess.
fn upward(conditions: &Conditions, pcc_kva: &[Complex64], surplus: &Surplus) -> [f64; UP] {
    let kva: Complex64 = conditions.own_kva.iter().chain(pcc_kva).sum();
    let error = |sign: f64, part: fn(Complex64) -> f64| {
        let push = |totals_kva: [Complex64; 2]| totals_kva.iter().map(|&kva| sign * part(kva)).fold(0.0, f64::max);
        combined(conditions.uncertainties.iter().map(ForecastUncertainty::totals_kva).map(push))
    };
    let [p_down, p_up] = [-1.0, 1.0].map(|sign| error(sign, |kva| kva.re));
    let [q_down, q_up] = [-1.0, 1.0].map(|sign| error(sign, |kva| kva.im));
    [kva.re, kva.im, p_down, q_down, p_up, q_up, surplus.pcc_kw.iter().sum()]
}

fn downward(step: &Conditions, at: &OperatingPoint, surplus: &Surplus, pcc: usize) -> Result<[f64; DOWN], FlowError> {
    let (network, flow) = (&step.network, at.flow(step, None)?);
    let gradient = network.power_flow.linearise(&flow)?.gradient(Quantity::Voltage(network.pccs[pcc]));
    let of_pccs: f64 = network.pccs.iter().zip(&surplus.pcc_kw).map(|(bus, kw)| gradient.per_kw[bus.0] * kw).sum();
    let [below_pu, above_pu] = [-1.0, 1.0].map(|sign| margin(step, &gradient, sign));
    Ok([flow.v_pu(network.pccs[pcc]), below_pu, above_pu, of_pccs + gradient.per_source_pu * surplus.source_pu])
}
