//! Before negotiating: expected flows and their forecast errors climb the tree, and voltages come down it.

use std::sync::Arc;

use mmgsim_network::{Complex64, FlowError, Slopes};

use super::boundary::VOLTAGE;
use super::messages::{ExpectedFlow, ExpectedFlows, ExpectedVoltage, ExpectedVoltages, PARTS, Transport};
use super::{Memory, PARENT, Peer, check};
use crate::affine::{Affine, OperatingPoint, to_column_units, to_pu};
use crate::margin::{margins, together, unlisted_margins};
use crate::materiality::Movers;
use crate::settings::{PEER, SCALES};
use crate::{AcState, Conditions, ForecastUncertainty, Inlet, PlanError, Surplus};

pub(super) struct Survey {
    /// For each boundary and step, its quantities with all microgrids idle; none for a silent one.
    pub boundaries: Vec<Vec<[f64; PARTS]>>,
    /// The angles of the source's phases then.
    pub angles_rad: Vec<f64>,
    /// For each step, the surplus of this area and the others.
    pub surpluses: Vec<Surplus>,
    /// The iterations after which it is to be made again; 0 if it is not.
    pub sketch_iterations: usize,
    /// Each step with all microgrids idle.
    idle: Vec<OperatingPoint>,
}

impl Peer<'_> {
    /// Also adds the other areas' forecast errors to the horizon, and the sizes of all that hangs from each PCC.
    /// The errors are weighed around a `likely` plan. `surveyed` are each step's sources of error after the first survey,
    /// if this is the second.
    pub(super) fn survey<T: Transport>(
        &mut self,
        likely: &Memory,
        surveyed: Option<Vec<Vec<ForecastUncertainty>>>,
        transport: &mut T,
    ) -> Result<Survey, T::Error> {
        let mut wants_second_survey = surveyed.is_none().then(|| self.may_need_margins());
        let (steps, children): (_, Vec<_>) = (self.horizon.steps.len(), self.heard_children().collect());
        let mut survey = Survey {
            boundaries: vec![Vec::new(); self.neighbours.iter().map(|neighbour| neighbour.phases).sum()],
            angles_rad: Vec::new(),
            surpluses: vec![Surplus { pcc_kw: vec![0.0; self.horizon.pcc_sizes_kw.len()], source_pu: 0.0 }; steps],
            sketch_iterations: 0,
            idle: self.horizon.steps.iter().map(OperatingPoint::idle).collect(),
        };
        survey.surpluses.iter_mut().zip(self.surplus_kw).for_each(|(surplus, &own_kw)| surplus.pcc_kw[0] = own_kw);
        // For each child that lists its sources of error, their places among the area's.
        let mut listed = Vec::new();
        for &child in &children {
            let ExpectedFlows { steps: flows, size_kw, errors, wants_second_survey: below } =
                transport.receive(child)?;
            wants_second_survey = wants_second_survey.zip(below).map(|(own, below)| own || below);
            let pccs = self.pccs_of(child);
            if let Some(size_kw) = size_kw {
                self.horizon.pcc_sizes_kw[pccs.clone()].fill(size_kw.max(SCALES.min_size_kw) / pccs.len() as f64);
            }
            for (pcc, of_phase) in pccs.clone().zip(flows.chunks(steps)) {
                self.hear_of_flows(&mut survey, pcc, of_phase, !errors.is_empty());
            }
            listed.push((!errors.is_empty()).then(|| self.horizon.hear_of_flow_errors(pccs, errors)));
        }
        self.horizon.recall_voltage_errors(surveyed.unwrap_or_default());
        let is_certain = self.horizon.steps.iter().all(|conditions| conditions.uncertainties.is_empty());
        if self.is_top() {
            survey.sketch_iterations =
                if wants_second_survey == Some(true) && !is_certain { self.sketch_iterations() } else { 0 };
        } else {
            let sent = self.flows_up(&survey)?;
            let errors =
                if is_certain { Vec::new() } else { self.horizon.flow_errors(&self.likely_flows(&survey, likely)?)? };
            let size_kw = Some(self.horizon.total_size_kw());
            transport.send(PARENT, ExpectedFlows { steps: sent.clone(), size_kw, errors, wants_second_survey })?;
            let ExpectedVoltages { steps: voltages, angles_rad, swing_pu, errors, sketch_iterations } =
                transport.receive(PARENT)?;
            survey.sketch_iterations = sketch_iterations;
            self.horizon.hear_of_voltage_errors(errors);
            if let Some(swing_pu) = swing_pu {
                self.horizon.steps.iter_mut().for_each(|conditions| conditions.source_swing_pu = swing_pu);
            }
            survey.angles_rad = angles_rad;
            self.hear_of_voltages(&mut survey, &sent, &voltages);
        }
        let flows = if children.is_empty() { Vec::new() } else { self.idle_flows(&survey)? };
        let likely_flows =
            if listed.iter().any(Option::is_some) { self.likely_flows(&survey, likely)? } else { Vec::new() };
        for (child, places) in children.into_iter().zip(listed) {
            let (mut voltages, mut max_swing_pu) = (Vec::new(), 0.0f64);
            for (pcc, boundary) in self.pccs_of(child).zip(self.boundaries_of(child)) {
                for (step, flow) in flows.iter().enumerate() {
                    let (voltage, swing_pu) = self
                        .downward(&survey, step, flow, pcc, places.is_some())
                        .map_err(|error| PlanError::Flow { step, error })?;
                    max_swing_pu = max_swing_pu.max(swing_pu);
                    let kva = survey.idle[step].pcc_kva[pcc];
                    survey.boundaries[boundary].push([kva.re, kva.im, to_column_units(voltage.v_pu)]);
                    voltages.push(voltage);
                }
            }
            let angles_rad = self.angles_rad(child, flows.iter());
            let errors = places.map(|places| self.horizon.voltage_errors(&likely_flows, self.pccs_of(child), &places));
            let (errors, swing_pu) = (errors.transpose()?.unwrap_or_default(), Some(max_swing_pu));
            let sketch_iterations = survey.sketch_iterations;
            transport
                .send(child, ExpectedVoltages { steps: voltages, angles_rad, swing_pu, errors, sketch_iterations })?;
        }
        Ok(survey)
    }

    /// Gives the horizon its baselines, if existing breaches are tolerated. Returns the sweeps that this took.
    pub(super) fn find_baselines<T: Transport>(
        &mut self,
        survey: &Survey,
        transport: &mut T,
    ) -> Result<usize, T::Error> {
        if !self.knows_baseline || !self.horizon.tolerates_existing_breaches() {
            return Ok(0);
        }
        let horizon = &self.horizon;
        let resting =
            |step: usize| OperatingPoint { shed_kw: horizon.steps[step].sheddable_kw(), ..survey.idle[step].clone() };
        let positions = horizon.anticipated_positions(resting);
        let flow_at = |step: usize, at: &OperatingPoint| {
            at.flow(&horizon.steps[step], &horizon.steps[step].network.power_flow_at(positions.get(step))?, None)
        };
        let flows = check::sweep(self, (0..horizon.steps.len()).map(resting).collect(), flow_at, transport)?;
        self.horizon.take_baselines(flows.into_iter().flatten().map(|flow| Some(Arc::new(flow))));
        Ok(PEER.check_sweeps)
    }

    /// What a child is told of its voltage at `pcc` in a step, and how far all microgrids together can move that.
    fn downward(
        &self,
        survey: &Survey,
        step: usize,
        flow: &AcState,
        pcc: usize,
        are_errors_listed: bool,
    ) -> Result<(ExpectedVoltage, f64), FlowError> {
        let (horizon, conditions) = (&self.horizon, &self.horizon.steps[step]);
        let (around, voltage) = (flow.linearise()?, conditions.network.pccs[pcc].voltage);
        let slopes = around.slopes(voltage);
        let error = if are_errors_listed { unlisted_margins } else { margins };
        let [error_down_pu, error_up_pu] = error(conditions, &slopes);
        let movers = Movers { horizon, conditions, pcc_kva: &vec![Complex64::ZERO; horizon.pcc_sizes_kw.len()] };
        let swing_pu = movers.total_swing(&Affine::new(conditions, false, 0.0, &slopes, 1.0));
        let surplus_pu = of_surplus(conditions, &slopes, &survey.surpluses[step]);
        Ok((ExpectedVoltage { v_pu: flow.value(voltage), error_down_pu, error_up_pu, surplus_pu }, swing_pu))
    }

    fn hear_of_flows(&mut self, survey: &mut Survey, pcc: usize, steps: &[ExpectedFlow], are_errors_listed: bool) {
        for (step, &ExpectedFlow { kva, error_down_kva, error_up_kva, surplus_kw }) in steps.iter().enumerate() {
            (survey.idle[step].pcc_kva[pcc], survey.surpluses[step].pcc_kw[pcc]) = (kva, surplus_kw);
            let extremes = [-error_down_kva, error_up_kva];
            if !are_errors_listed && extremes != [Complex64::ZERO; 2] {
                let pattern = Arc::from([(Inlet::Pcc(pcc), Complex64::ONE)]);
                self.horizon.steps[step].uncertainties.push(ForecastUncertainty::new(None, pattern, extremes));
            }
        }
    }

    /// The errors and the surplus of the worst phase stand for those of all.
    fn hear_of_voltages(&mut self, survey: &mut Survey, sent: &[ExpectedFlow], voltages: &[ExpectedVoltage]) {
        let steps = self.horizon.steps.len();
        for (place, (sent, voltage)) in sent.iter().zip(voltages).enumerate() {
            let ExpectedVoltage { v_pu, error_down_pu, error_up_pu, surplus_pu } = *voltage;
            let (phase, step) = (place / steps, place % steps);
            survey.idle[step].source_pu[phase] = v_pu;
            survey.idle[step].source_rad = self.source_rad(&survey.angles_rad, step);
            survey.surpluses[step].source_pu = survey.surpluses[step].source_pu.max(surplus_pu);
            let errors_pu = &mut self.horizon.steps[step].source_errors_pu;
            *errors_pu = [errors_pu[0].max(error_down_pu), errors_pu[1].max(error_up_pu)];
            survey.boundaries[phase].push([sent.kva.re, sent.kva.im, to_column_units(v_pu)]);
        }
    }

    fn idle_flows(&self, survey: &Survey) -> Result<Vec<AcState>, PlanError> {
        let flow = |(step, conditions): (usize, &Conditions)| {
            survey.idle[step]
                .flow(conditions, &conditions.network.power_flow, None)
                .map_err(|error| PlanError::Flow { step, error })
        };
        self.horizon.steps.iter().enumerate().map(flow).collect()
    }

    /// The flows around which errors are weighed: those of a `likely` plan where it reaches, and otherwise the idle ones.
    fn likely_flows(&self, survey: &Survey, likely: &Memory) -> Result<Vec<AcState>, PlanError> {
        let flow = |(step, conditions): (usize, &Conditions)| {
            let solve = |at: &OperatingPoint| at.flow(conditions, &conditions.network.power_flow, None);
            let planned = likely.steps.get(step).and_then(|planned| {
                let mut at = OperatingPoint { pcc_kva: planned.pcc_kva(), ..survey.idle[step].clone() };
                for (v_pu, terms) in at.source_pu.iter_mut().zip(&likely.terms) {
                    *v_pu = to_pu(terms.get(step)?[VOLTAGE].consensus);
                }
                // Under new forecasts, the last plan may have no flow.
                solve(&at).ok()
            });
            planned.map_or_else(|| solve(&survey.idle[step]), Ok).map_err(|error| PlanError::Flow { step, error })
        };
        self.horizon.steps.iter().enumerate().map(flow).collect()
    }

    fn flows_up(&self, survey: &Survey) -> Result<Vec<ExpectedFlow>, PlanError> {
        let (steps, phases) = (self.horizon.steps.iter().enumerate(), self.source_phases());
        if phases == 1 {
            let sent = |(step, conditions): (usize, _)| {
                summed(conditions, &survey.idle[step].pcc_kva, &survey.surpluses[step])
            };
            return Ok(steps.map(sent).collect());
        }
        let (flows, mut sent) = (self.idle_flows(survey)?, Vec::new());
        for phase in 0..phases {
            for (step, conditions) in steps.clone() {
                let own = on_phase(conditions, &flows[step], &survey.surpluses[step], phase);
                sent.push(own.map_err(|error| PlanError::Flow { step, error })?);
            }
        }
        Ok(sent)
    }
}

/// What crosses a boundary of one phase. Losses are left out: this is only a first guess.
fn summed(conditions: &Conditions, pcc_kva: &[Complex64], surplus: &Surplus) -> ExpectedFlow {
    let kva: Complex64 = conditions.own_kva.iter().chain(pcc_kva).sum();
    let errors =
        |part: fn(Complex64) -> f64| together(conditions.uncertainties.iter().map(|own| own.totals_kva().map(part)));
    let (kw, kvar) = (errors(|kva| kva.re), errors(|kva| kva.im));
    let [error_down_kva, error_up_kva] = [0, 1].map(|side| Complex64::new(kw[side], kvar[side]));
    ExpectedFlow { kva, error_down_kva, error_up_kva, surplus_kw: surplus.pcc_kw.iter().sum() }
}

/// What crosses one of several phases, which only a flow can tell.
fn on_phase(
    conditions: &Conditions,
    flow: &AcState,
    surplus: &Surplus,
    phase: usize,
) -> Result<ExpectedFlow, FlowError> {
    let (around, intake) = (flow.linearise()?, conditions.network.intake(phase));
    let [p_kw, q_kvar] = intake.map(|quantity| -flow.value(quantity));
    let slopes = intake.map(|quantity| around.slopes(quantity));
    let [[less_kw, more_kw], [less_kvar, more_kvar]] = slopes.each_ref().map(|own| margins(conditions, own));
    Ok(ExpectedFlow {
        kva: Complex64::new(p_kw, q_kvar),
        error_down_kva: Complex64::new(more_kw, more_kvar),
        error_up_kva: Complex64::new(less_kw, less_kvar),
        surplus_kw: (-of_surplus(conditions, &slopes[0], surplus)).max(0.0),
    })
}

fn of_surplus(conditions: &Conditions, slopes: &Slopes, surplus: &Surplus) -> f64 {
    let pccs = conditions.network.pccs.iter().zip(&surplus.pcc_kw);
    pccs.map(|(pcc, kw)| slopes.per_injection(&pcc.connection).re * kw).sum::<f64>()
        + slopes.per_source_pu() * surplus.source_pu
}
