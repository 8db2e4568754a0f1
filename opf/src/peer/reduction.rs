//! What a part of the tree reports upwards, so that its top can judge the whole unseen.
//!
//! Neighbours never agree exactly, and their differences add up along the feeder. So a reduction carries the flows that
//! the microgrids' present plans would really cause, and the boundary voltages at which those keep every limit below.

use std::ops::Range;
use std::sync::Arc;

use mmgsim_network::Complex64;

use super::local::Local;
use super::messages::{Reduction, StepReport};
use super::pricing;
use crate::admm::shared::Shared;
use crate::admm::summary::RoundSummary;
use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint, to_pu};
use crate::linearisation::Linearisation;
use crate::marginals::Marginals;
use crate::settings::{ADMM, LINEARISATION, PEER};
use crate::{AMPLE_HEADROOM, Surplus};

/// A band that any voltage is within.
const ANY_VOLTAGE_PU: [f64; 2] = [0.0, 2.0];

/// A child's reduction, and the PCCs where its phases hang.
pub(super) type Child = (Range<usize>, Reduction);
pub(super) type Children = [Child];

/// What the children report of a step, by PCC.
pub(super) fn reports(children: &Children, step: usize) -> impl Iterator<Item = (usize, StepReport)> + Clone {
    children.iter().flat_map(move |(pccs, child)| {
        pccs.clone().zip(child.steps[step..].iter().step_by(child.steps.len() / pccs.len()).copied())
    })
}

impl Reduction {
    /// This area's reduction. `bound` is its share of one, if that was asked for.
    pub(super) fn new(local: &Local, children: &Children, surpluses: &[Surplus], bound: Option<f64>) -> Self {
        let (peer, horizon) = (local.peer, &local.peer.horizon);
        let mut summary = RoundSummary { bound, ..own_summary(local) };
        children.iter().for_each(|(_, child)| summary.merge(&child.summary));
        let report = |(step, surplus)| report_step(local, children, step, surplus, &mut summary);
        let by_step: Vec<Vec<StepReport>> = surpluses.iter().enumerate().map(report).collect();
        if peer.is_top() {
            let real_kw: Vec<f64> =
                by_step.iter().map(|phases| phases.iter().map(|own| -own.sent_kva.re).sum()).collect();
            summary.add_substation(horizon, &Vec::from_iter(&local.solved), &real_kw);
        }
        if peer.is_top() && peer.depth > 0 {
            // With its parent silent, its own objective lacks any bill.
            let bills =
                local.solved.iter().zip(&horizon.steps).map(|(solved, step)| step.price.bill(solved.import_kw()));
            summary.add_objective(bills.sum::<f64>() * horizon.step_hours, 0.0);
        }
        let phases = peer.source_phases();
        let steps = (0..phases).flat_map(|phase| by_step.iter().map(move |step| step[phase])).collect();
        let needs_restraint = |(step, own): (usize, &Arc<Linearisation>)| {
            own.precautions.restrains_reactive_power
                || children.iter().any(|(_, child)| child.restraints.get(step) == Some(&true))
        };
        Self { summary, steps, restraints: local.linearisations.iter().enumerate().map(needs_restraint).collect() }
    }
}

/// The area's own part of the summary, but for its limits and the substation.
pub(super) fn own_summary(local: &Local) -> RoundSummary {
    let (peer, horizon) = (local.peer, &local.peer.horizon);
    let missed_cost = |(solved, moved): (&Marginals, &Arc<Linearisation>)| {
        // A price that is a penalty moves no money.
        let penalty_multiple =
            solved.locational_price(0).norm() / (ADMM.stake_max_price_multiple * horizon.price_scale());
        horizon.urgency(moved.step) * solved.missed_cost(moved) / penalty_multiple.max(1.0)
    };
    let mut summary = RoundSummary {
        cost: peer.own.model.cost(&local.values),
        residual_value: local.solved.iter().zip(&local.linearisations).map(missed_cost).sum(),
        fractional_count: local.fractional_count(),
        is_scarce: horizon.is_scarce(local.plan().iter()),
        assumes_voltage: !peer.own.voltage.is_empty(),
        ..RoundSummary::default()
    };
    summary.add_objective(local.objective, local.solved.iter().map(|solved| solved.penalty()).sum());
    local.solved.iter().for_each(|solved| summary.add_shedding(solved));
    // The answering side holds a boundary's residuals.
    for boundary in local.boundaries.iter().filter(|boundary| !boundary.is_silent && !peer.proposes()) {
        for (step, [p_kw, q_kvar, voltage]) in boundary.steps.iter().enumerate() {
            summary.add_power(horizon, step, p_kw);
            summary.add_power(horizon, step, q_kvar);
            summary.add_residuals(horizon, step, voltage);
            summary.is_apart |= step < horizon.firm_steps && [p_kw, q_kvar, voltage].into_iter().any(Shared::is_apart);
        }
    }
    summary
}

/// An area's operating point in a step, with what its children would really send.
pub(super) fn really(at: &OperatingPoint, children: &Children, step: usize) -> OperatingPoint {
    let mut real = at.clone();
    reports(children, step).for_each(|(pcc, report)| real.pcc_kva[pcc] = report.sent_kva);
    real
}

/// One report for each phase of the area's source.
fn report_step(
    local: &Local,
    children: &Children,
    step: usize,
    surplus: &Surplus,
    summary: &mut RoundSummary,
) -> Vec<StepReport> {
    let (peer, horizon) = (local.peer, &local.peer.horizon);
    let (solved, linearisation) = (&local.solved[step], &local.linearisations[step]);
    let (at, real) = (&linearisation.at, really(&linearisation.at, children, step));
    let bands_pu = needed_voltages(local, children, step, summary);
    summary.add_excess(horizon, step, solved.outdated_pu(linearisation));
    if linearisation.precautions.restrains_reactive_power && !local.is_restraint_known(step) {
        summary.add_excess(horizon, step, LINEARISATION.watch_pu);
    }
    let import_kva = linearisation.import_kva(&real);
    for island in horizon.steps[step].network.sections.islands().filter(|_| peer.depth == 0) {
        let unavoidable_kva = solved.linearisation.source_kva(island, &solved.at).norm();
        let imbalance_kva = linearisation.source_kva(island, &real).norm();
        summary.add_excess(horizon, step, horizon.power_as_pu(imbalance_kva - unavoidable_kva));
    }
    // Headroom takes dozens of flows. A later step is carried out only if the next plan fails, and then lets no surplus pass.
    let own_headrooms = match step < horizon.firm_steps {
        true => horizon.headroom_at(step, &real, &linearisation.state.power_flow, surplus),
        false => vec![0.0],
    };
    let headroom =
        reports(children, step).map(|(_, report)| report.headroom).chain(own_headrooms).fold(AMPLE_HEADROOM, f64::min);
    let [fall_kw, rise_kw] = pricing::import_changes_kw(local, children, step).map(|kw| kw / bands_pu.len() as f64);
    let report = |(phase, band_pu): (usize, [f64; 2])| {
        let intake_kva = |[kw, kvar]: &[Affine; 2]| Complex64::new(kw.predict(at, &real), kvar.predict(at, &real));
        StepReport {
            sent_kva: -linearisation.intakes.get(phase).map_or(import_kva, intake_kva),
            band_pu,
            headroom,
            voltage_price: pricing::source_voltage_price(local, children, step, phase),
            changes_kw: [-rise_kw, -fall_kw],
        }
    };
    bands_pu.into_iter().enumerate().map(report).collect()
}

/// For each phase of the area's source, the voltages at which its limits and those below it are kept. At the top of
/// the tree, what would be a need of voltage is an excess in `summary`.
fn needed_voltages(local: &Local, children: &Children, step: usize, summary: &mut RoundSummary) -> Vec<[f64; 2]> {
    let (peer, solved, linearisation) = (local.peer, &local.solved[step], &local.linearisations[step]);
    let (at, real) = (&linearisation.at, really(&linearisation.at, children, step));
    let mut bands_pu = vec![ANY_VOLTAGE_PU; peer.source_phases()];
    // An excess that grows with the boundary's voltage narrows the band that will do, on the phases that it follows.
    let mut require = |excess_pu: f64, quantity: &Affine, pu_per_unit: f64| {
        let slope = quantity.per_source_pu.iter().sum::<f64>() * pu_per_unit;
        if peer.is_top() || slope.abs() <= PEER.voltage_min_slope {
            return summary.add_excess(&peer.horizon, step, excess_pu);
        }
        let phases = bands_pu.iter_mut().zip(&real.source_pu).zip(&quantity.per_source_pu);
        for (([min_pu, max_pu], v_pu), _) in phases.filter(|(_, own)| *own * pu_per_unit / slope > PEER.phase_min_share)
        {
            if slope < 0.0 {
                *min_pu = min_pu.max(v_pu - excess_pu / slope);
            } else {
                *max_pu = max_pu.min(v_pu - excess_pu / slope);
            }
        }
    };
    for row in &linearisation.limits {
        require(solved.unforeseen_pu(row, row.excess.predict(at, &real)), &row.excess, row.pu_per_kw);
    }
    for (pcc, StepReport { band_pu: [child_min_pu, child_max_pu], .. }) in reports(children, step) {
        let voltage = &linearisation.voltages[pcc - 1];
        let v_pu = to_pu(voltage.predict(at, &real));
        require(child_min_pu - v_pu, voltage, -COLUMN_UNITS_PER_PU.recip());
        require(v_pu - child_max_pu, voltage, COLUMN_UNITS_PER_PU.recip());
    }
    bands_pu
}
