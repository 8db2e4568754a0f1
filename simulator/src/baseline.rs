//! The baseline of a step: the same feeder with every microgrid taken away.

use std::collections::BTreeMap;

use mmgsim_network::{Complex64, FlowError, Position, SectionKind};
use mmgsim_opf::{Conditions, Injections};
use mmgsim_results::AgainstBaseline;
use mmgsim_results::tables::{Cause, LimitKind};

use crate::metering::{Breach, SimulatedStep, Supply};
use crate::regulators::Regulators;

/// One step without the microgrids.
pub struct Baseline {
    step: SimulatedStep,
    /// The excess of each breach, by its limit and its element.
    excesses: BTreeMap<(LimitKind, usize), f64>,
}

impl Baseline {
    /// Simulates a step with the regulators under their own controls, starting from `positions`, where the baseline's
    /// last step left them. A section without the upstream grid is dead, as only a microgrid could hold it.
    pub fn simulate(feeder: &Conditions, positions: &[Position]) -> Self {
        let kinds = &feeder.network.sections.kinds;
        let supply = |kind: &SectionKind| if *kind == SectionKind::Grid { Supply::Upstream } else { Supply::Dead };
        let mut supplies: Vec<Supply> = kinds.iter().map(supply).collect();
        let solve = || {
            let (power_flow, taps) = Regulators { positions, orders: &[] }.start(feeder)?;
            let served_kva = feeder.served_kva(&Vec::from_iter(supplies.iter().map(|supply| supply.shed_share())));
            let no_exchange = vec![Complex64::ZERO; feeder.network.pccs.len()];
            feeder.solve(&power_flow, taps, Injections::new(&served_kva, &no_exchange), None)
        };
        let (flow, collapse) = match feeder.has_grid().then(solve).transpose() {
            Ok(flow) => (flow, None),
            Err(error) => (None, Some(error)),
        };
        if collapse.is_some() {
            supplies.fill(Supply::Dead);
        }
        let mut step = SimulatedStep { collapse, ..SimulatedStep::meter(feeder, supplies, flow.as_ref(), Vec::new()) };
        step.note_moves(flow.as_ref(), positions, feeder);
        let excesses = step.breaches.iter().map(|breach| ((breach.limit, breach.element), breach.excess)).collect();
        Self { step, excesses }
    }

    /// Where it leaves the regulators.
    pub fn positions(&self) -> &[Position] {
        &self.step.positions
    }

    /// Why the feeder cannot carry its own load, if it cannot.
    pub fn collapse(&self) -> Option<&FlowError> {
        self.step.collapse.as_ref()
    }

    /// Whose doing a breach of the same step is, and how far the baseline passes that limit. A feeder that collapses
    /// by itself keeps none of its limits, and has no excess to tell.
    pub fn attribute(&self, breach: &Breach) -> (Cause, Option<f64>) {
        if self.collapse().is_some() && breach.limit != LimitKind::Connection {
            return (Cause::Existing, None);
        }
        let excess = self.excesses.get(&(breach.limit, breach.element)).copied().unwrap_or(0.0);
        (Cause::of(breach.limit, breach.excess, excess), Some(excess))
    }

    /// Adds the energy and the money by which `step`, which lasted `hours` on `feeder`, differs from it.
    pub fn compare(&self, step: &SimulatedStep, feeder: &Conditions, hours: f64, figures: &mut AgainstBaseline) {
        let bill = |import_kw: f64| feeder.price.bill(import_kw * hours);
        figures.feeder_load_kwh += step.feeder_load_kw * hours;
        figures.baseline_feeder_load_kwh += self.step.feeder_load_kw * hours;
        figures.baseline_cost += bill(self.step.import_kva.re);
        if step.supplies == [Supply::Upstream] && self.step.supplies == [Supply::Upstream] {
            let (import_kw, reduction_kw) = (step.import_kva.re, self.step.feeder_load_kw - step.feeder_load_kw);
            figures.voltage_reduction_saving += bill(import_kw + reduction_kw) - bill(import_kw);
        }
    }
}
