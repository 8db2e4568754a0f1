//! What the user's coordinator is told.

use mmgsim_network::{BranchIndex, Complex64, Quantity, SectionKind};
use mmgsim_opf::admm::Proposal;
use mmgsim_opf::{Conditions, Horizon, Limit, PhaseGauge};
use mmgsim_proto::coordinator::v1;
use mmgsim_results::RunName;

use super::bargaining::Bargaining;
use super::feeder::{Flow, Linearised, Row, StepFlow};
use super::limits::{Constraint, is_live};
use crate::planning::Planning;
use crate::record::name_limit;

fn rounds_left(bargaining: &Bargaining) -> u32 {
    bargaining.rounds_left().try_into().unwrap_or(u32::MAX)
}

fn parts(kva: impl IntoIterator<Item = Complex64>) -> (Vec<f64>, Vec<f64>) {
    kva.into_iter().map(|kva| (kva.re, kva.im)).unzip()
}

fn rated_branches(plan: &Planning) -> Vec<BranchIndex> {
    plan.fleet.network().feeder.rated_branches().map(|(branch, _)| branch).collect()
}

pub(super) fn planning(name: Option<&RunName>, horizon: &Horizon, bargaining: &Bargaining) -> v1::Planning {
    let (plan, steps) = (bargaining.plan(), || horizon.steps.iter());
    let network = plan.fleet.network();
    let microgrid = |member: usize| {
        let (expected_kw, expected_kvar) = parts(plan.expected_kva(member));
        let (last_prices, last_kvar_prices) =
            plan.earlier.iter().map(|planned| <(f64, f64)>::from(planned.prices[member])).unzip();
        let summary = &plan.state.members[member].summary;
        v1::Microgrid {
            name: summary.name.clone(),
            bus: summary.bus.clone(),
            size_kw: plan.fleet.abilities[member].size_kw,
            is_present: plan.prepared[member].is_some(),
            stays_out: summary.control.is_some(),
            expected_kw,
            expected_kvar,
            last_prices,
            last_kvar_prices,
        }
    };
    let (feeder_load_kw, feeder_load_kvar) = parts(steps().map(|step| -step.own_kva.iter().sum::<Complex64>()));
    v1::Planning {
        name: name.map_or_else(String::new, RunName::to_string),
        step: plan.steps().start as u32,
        times: plan.steps().map(|step| plan.view.grid.label(step as i64)).collect(),
        step_hours: horizon.step_hours,
        import_prices: steps().map(|step| step.price.import).collect(),
        export_prices: steps().map(|step| step.price.export).collect(),
        demand_charge: if plan.view.settings.minimises_bills { 0.0 } else { plan.view.peak_tariff.demand_charge },
        peak_kw: plan.state.peaks.peak_kw,
        microgrids: (0..plan.prepared.len()).map(microgrid).collect(),
        feeder_load_kw,
        feeder_load_kvar,
        v_min_pu: network.band_pu[0],
        v_max_pu: network.band_pu[1],
        buses: network.gauges.all.iter().map(|gauge| gauge.name.clone()).collect(),
        branches: rated_branches(plan).into_iter().map(|branch| network.feeder.branch_name(branch).into()).collect(),
        rounds_left: rounds_left(bargaining),
    }
}

pub(super) fn proposals(bargaining: &Bargaining, proposals: Vec<Option<Proposal>>) -> v1::Proposals {
    let plan = bargaining.plan();
    let named = |(member, proposal): (usize, Option<Proposal>)| {
        let Proposal { quantities, cost, fractional_count, .. } = proposal?;
        let powers = quantities.as_chunks::<2>().0.iter().take(plan.steps().len());
        let (p_kw, q_kvar) = powers.map(|&pair| <(f64, f64)>::from(pair)).unzip();
        let proposal = v1::Proposal { p_kw, q_kvar, cost, fractional_choices: fractional_count as u32 };
        Some((plan.view.members[member].name.clone(), proposal))
    };
    let proposals = proposals.into_iter().enumerate().filter_map(named).collect();
    v1::Proposals { proposals, rounds_left: rounds_left(bargaining) }
}

pub(super) fn flow(plan: &Planning, horizon: &Horizon, Flow { steps, rows }: Flow) -> v1::Flow {
    let branches = rated_branches(plan);
    let of_step = |(flow, Conditions { network, .. }): (StepFlow, &Conditions)| {
        let StepFlow { state, has_collapsed, import_kw, losses_kw } = flow;
        let v_pu = |own: &PhaseGauge| match is_live(network, Limit::LowVoltage(own.node)) {
            true => state.value(Quantity::Gauge(own.gauge)),
            false => 0.0,
        };
        let loading_percent = |&branch: &BranchIndex| {
            let carries = is_live(network, Limit::Rating { branch, conductor: 0, facet: 0 });
            let loadings = if carries { state.power_flow.loadings(&state.flow, branch) } else { Vec::new() };
            100.0 * loadings.into_iter().map(Complex64::norm).fold(0.0, f64::max)
        };
        v1::StepFlow {
            has_collapsed,
            import_kw: Some(linearised(import_kw, 1.0)),
            losses_kw: Some(linearised(losses_kw, 1.0)),
            v_pu: network.gauges.all.iter().map(v_pu).collect(),
            loading_percent: branches.iter().map(loading_percent).collect(),
        }
    };
    v1::Flow {
        steps: steps.into_iter().zip(&horizon.steps).map(of_step).collect(),
        limits: rows.into_iter().map(|row| limit(plan, &horizon.steps[row.step], row)).collect(),
    }
}

fn linearised(Linearised { value, slopes }: Linearised, units: f64) -> v1::Linearised {
    let (per_kw, per_kvar) = parts(slopes.into_iter().map(|slope| slope * units));
    v1::Linearised { value: value * units, per_kw, per_kvar }
}

fn limit(plan: &Planning, conditions: &Conditions, Row { step, constraint, excess, margin }: Row) -> v1::Limit {
    let (kind, element, units, shed_cost) = match constraint {
        Constraint::Feeder(limit) => {
            let (_, element, units) = name_limit(&conditions.network, limit);
            let kind = match limit {
                Limit::LowVoltage(_) => "low-voltage",
                Limit::HighVoltage(_) => "high-voltage",
                Limit::Rating { .. } => "rating",
                Limit::Export => "export",
                Limit::Unbalance { .. } => "unbalance",
            };
            (kind, element, units, None)
        }
        Constraint::Balance { section, is_reactive, is_shortage } => {
            let kind = match (is_reactive, is_shortage) {
                (false, true) => "island-shortage",
                (false, false) => "island-surplus",
                (true, true) => "island-kvar-shortage",
                (true, false) => "island-kvar-surplus",
            };
            let former = match conditions.network.sections.kinds[section] {
                SectionKind::Island { former: Some(member) } => &plan.view.members[member].name,
                _ => "",
            };
            let can_shed = is_shortage && !is_reactive && conditions.sheddable_kw()[section] > 0.0;
            (kind, former, 1.0, can_shed.then(|| conditions.shed_costs[section]))
        }
    };
    let (excess, margin) = (Some(linearised(excess, units)), margin * units);
    v1::Limit { step: step as u32, kind: kind.into(), element: element.into(), excess, margin, shed_cost }
}
