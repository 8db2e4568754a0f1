//! Tells every area of each source of forecast error in the tree, so that its margins are those of the whole feeder.
//!
//! Sums would not do: errors combine by less than their sum, but one series errs alike in all the areas that follow it.

use std::ops::Range;

use mmgsim_network::Complex64;

use super::messages::{FlowError, VoltageError};
use crate::margin::effects;
use crate::{AcState, ForecastUncertainty, Horizon, PlanError};

/// For each step, the places of a child's sources among the area's own, in the child's order.
pub(super) type Places = Vec<Vec<usize>>;

impl Horizon {
    /// Takes in the `errors` of a child whose phases hang at `pccs`.
    pub(super) fn hear_of_flow_errors(&mut self, pccs: Range<usize>, errors: Vec<FlowError>) -> Places {
        let mut places = vec![Vec::new(); self.steps.len()];
        for FlowError { step, series, kva: [first, second] } in errors {
            let known = &mut self.steps[step].uncertainties;
            let same = series.as_ref().and_then(|_| known.iter().position(|own| own.series == series));
            let place = same.unwrap_or_else(|| {
                known.push(ForecastUncertainty { series, ..ForecastUncertainty::default() });
                known.len() - 1
            });
            known[place].from_below_kva.extend(pccs.clone().zip(first.into_iter().zip(second).map(<[_; 2]>::from)));
            places[step].push(place);
        }
        places
    }

    /// Takes from an earlier survey what the area's sources of error do to its source's voltage. That changes the area's
    /// losses, which are a part of the error that it sends up.
    pub(super) fn recall_voltage_errors(&mut self, surveyed: Vec<Vec<ForecastUncertainty>>) {
        for (conditions, known) in self.steps.iter_mut().zip(surveyed) {
            conditions.uncertainties.iter_mut().zip(known).for_each(|(own, known)| own.source_pu = known.source_pu);
        }
    }

    /// What the area's sources of error do to the flow up through its source, around each step's flow.
    pub(super) fn flow_errors(&self, flows: &[AcState]) -> Result<Vec<FlowError>, PlanError> {
        let mut errors = Vec::new();
        for (step, (conditions, flow)) in self.steps.iter().zip(flows).enumerate() {
            let around = flow.linearise().map_err(|error| PlanError::Flow { step, error })?;
            let intakes = (0..conditions.network.source_phases).map(|phase| conditions.network.intake(phase));
            let slopes: Vec<_> = intakes.map(|intake| intake.map(|quantity| around.slopes(quantity))).collect();
            for uncertainty in &conditions.uncertainties {
                let taken: Vec<_> = slopes
                    .iter()
                    .map(|parts| parts.each_ref().map(|own| effects(conditions, uncertainty, own)))
                    .collect();
                let kva = [0, 1].map(|extreme| {
                    taken.iter().map(|[kw, kvar]| -Complex64::new(kw[extreme], kvar[extreme])).collect()
                });
                errors.push(FlowError { step, series: uncertainty.series.clone(), kva });
            }
        }
        Ok(errors)
    }

    /// Takes in the parent's answer to [`Self::flow_errors`].
    pub(super) fn hear_of_voltage_errors(&mut self, errors: Vec<VoltageError>) {
        let mut heard = vec![0; self.steps.len()];
        for VoltageError { step, v_pu } in errors {
            let known = &mut self.steps[step].uncertainties;
            match known.get_mut(heard[step]) {
                Some(own) => own.source_pu = v_pu,
                None => known.push(ForecastUncertainty { source_pu: v_pu, ..ForecastUncertainty::default() }),
            }
            heard[step] += 1;
        }
    }

    /// What every source of error does to the voltages of a child, whose phases hang at `pccs` and whose own sources
    /// have those `places`.
    pub(super) fn voltage_errors(
        &self,
        flows: &[AcState],
        pccs: Range<usize>,
        places: &Places,
    ) -> Result<Vec<VoltageError>, PlanError> {
        let mut errors = Vec::new();
        for (step, ((conditions, flow), own)) in self.steps.iter().zip(flows).zip(places).enumerate() {
            let around = flow.linearise().map_err(|error| PlanError::Flow { step, error })?;
            let slopes: Vec<_> =
                conditions.network.pccs[pccs.clone()].iter().map(|pcc| around.slopes(pcc.voltage)).collect();
            let others = (0..conditions.uncertainties.len()).filter(|place| !own.contains(place));
            for uncertainty in own.iter().copied().chain(others).map(|place| &conditions.uncertainties[place]) {
                let moved_pu: Vec<_> =
                    slopes.iter().map(|of_phase| effects(conditions, uncertainty, of_phase)).collect();
                let v_pu = [0, 1].map(|extreme| moved_pu.iter().map(|of_phase| of_phase[extreme]).collect());
                errors.push(VoltageError { step, v_pu });
            }
        }
        Ok(errors)
    }
}
