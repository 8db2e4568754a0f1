//! Peer control: the coordinator says when to negotiate and how the links stand, and records the outcome.

use mmgsim_opf::peer::Peer;
use mmgsim_opf::{PeakMeter, PlannedStep, PlannedVoltage};
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{AreaReport, v1};
use mmgsim_results::PlanStatus;
use mmgsim_scenarios::AreaPart;

use super::controller::{Controller, Decision, NoDecision, Traits};
use crate::error::{Halt, RunError};
use crate::planning::Planning;

/// Many times what a negotiation needs, so that only one that cannot agree ends here.
const DEFAULT_MAX_REDUCTIONS: usize = 150;

pub(super) struct Peers {
    pub areas: Vec<AreaPart>,
}

impl Controller for Peers {
    fn traits(&self) -> Traits {
        Traits { sees_feeder: true, forecasts_feeder: false, needs_models: false, uses_links: false, negotiates: true }
    }

    fn area(&self, member: usize) -> Result<Vec<u8>, RunError> {
        Ok(serde_json::to_vec(&self.areas[member])?)
    }

    fn decide(&self, plan: &mut Planning) -> Result<Decision, NoDecision> {
        let (calls, heights) = self.calls(plan);
        let (steps, feeder) = (plan.steps().len(), &plan.setting.part.data.feeder);
        let is_isolated =
            calls.iter().map(|call| call.iter().flat_map(|call| &call.neighbours).any(|link| link.is_silent)).collect();
        let requests = calls.into_iter().map(|call| call.map(Request::Negotiate)).collect();
        let replies = plan.hub.ask(requests, |_, answer| answer.area_report(steps, feeder))?;
        // One failure spreads to every neighbour, so the first is one that no neighbour caused.
        let answers = replies.iter().enumerate().filter_map(|(member, reply)| Some((member, &reply.as_ref()?.answer)));
        let failures = answers.filter_map(|(member, answer)| Some((member, answer.as_ref().err()?)));
        if let Some((member, failure)) = failures.min_by_key(|(_, failure)| failure.cause()) {
            return Err(Halt::Disturbed { member, reason: failure.reason.clone() }.into());
        }
        let reports: Vec<Option<AreaReport>> = replies.into_iter().map(|reply| reply?.answer.ok()).collect();
        let warnings = reports.iter().flatten().flat_map(|report| &report.rest.warnings);
        warnings.for_each(|warning| plan.warn_of_forecast(warning));
        record_traffic(plan, &reports, &heights);
        let is_agreed = reports.iter().flatten().all(|report| report.rest.is_agreed);
        let status = if is_agreed { PlanStatus::Agreed } else { PlanStatus::NotConverged };
        let adoptions = reports.iter().map(|report| report.as_ref().map(|_| v1::Adopt::default())).collect();
        Ok(Decision { is_isolated, ..Decision::new(status, gather_plan(plan, &reports), adoptions) })
    }
}

impl Peers {
    /// Each present member's request, and how many boundaries that it can hear lie below it.
    fn calls(&self, plan: &Planning) -> (Vec<Option<v1::Negotiate>>, Vec<usize>) {
        let (areas, links, present) = (&self.areas, &plan.setting.links, plan.present());
        let link = |a: usize, b: usize| links.between(a, b, plan.steps().start).filter(|_| present[a] && present[b]);
        let (mut heights, mut round_ms) = (vec![0; areas.len()], 0.0f64);
        for mut member in 0..areas.len() {
            while let Some(parent) = areas[member].area.parent
                && let Some(link) = link(member, parent)
            {
                (heights[parent], round_ms) = (heights[parent].max(heights[member] + 1), round_ms.max(link.one_way_ms));
                member = parent;
            }
        }
        let height = heights.iter().copied().max().unwrap_or_default();
        let asked =
            plan.setting.part.settings.control.max_rounds.unwrap_or(Peer::rounds(DEFAULT_MAX_REDUCTIONS, height));
        let (max_rounds, survey_rounds) = (asked.min(links.rounds_before_deadline(round_ms)), Peer::rounds(0, height));
        let max_reductions =
            max_rounds.saturating_sub(survey_rounds).checked_div(Peer::rounds(1, height) - survey_rounds);
        let most_tallies = max_reductions.unwrap_or(DEFAULT_MAX_REDUCTIONS) as u32;
        let call = |member: usize| {
            let area = &areas[member].area;
            let parent_address = area.parent.map_or("", |parent| &plan.fleet.abilities[parent].peer_address);
            let neighbour = |other: usize| v1::NeighbourLink {
                is_silent: link(member, other).is_none(),
                loss: link(member, other).map_or(0.0, |link| link.loss),
                address: if area.parent == Some(other) { parent_address.into() } else { String::new() },
            };
            let PeakMeter { peak_kw, valley_kw } =
                if area.parent.is_none() { plan.state.peaks } else { PeakMeter::default() };
            v1::Negotiate { neighbours: area.neighbours().map(neighbour).collect(), most_tallies, peak_kw, valley_kw }
        };
        ((0..areas.len()).map(|member| present[member].then(|| call(member))).collect(), heights)
    }
}

/// Parts of the tree that cannot hear each other negotiate at the same time. The longest gives the rounds.
fn record_traffic(plan: &mut Planning, reports: &[Option<AreaReport>], heights: &[usize]) {
    let bytes: u64 = reports.iter().flatten().map(|report| report.rest.bytes).sum();
    plan.traffic.bytes += bytes;
    let tops = reports.iter().zip(heights).filter_map(|(report, &height)| Some((&report.as_ref()?.residuals, height)));
    let longest =
        tops.filter(|top| !top.0.is_empty()).max_by_key(|(residuals, height)| Peer::rounds(residuals.len(), *height));
    let Some((residuals, height)) = longest else { return };
    for (reductions, &measured) in (1..).zip(residuals) {
        let round = plan.traffic.rounds + Peer::rounds(reductions, height);
        plan.record_round(round, measured, 0, bytes / residuals.len() as u64);
    }
    plan.traffic.rounds += Peer::rounds(residuals.len(), height);
}

/// The areas' plans, side by side.
fn gather_plan(plan: &Planning, reports: &[Option<AreaReport>]) -> Vec<PlannedStep> {
    let planned = |(step, at): (usize, usize)| {
        let sum = |read: fn(&v1::Negotiated) -> &[f64]| {
            reports.iter().flatten().map(|report| read(&report.rest)[step]).sum::<f64>()
        };
        let exchange_and_prices = |(member, report): (usize, &Option<AreaReport>)| {
            let (expected_kva, tariff) = (plan.state.members[member].expected_kva(at), plan.window.tariff(step));
            let absent = ([expected_kva.re, expected_kva.im], [tariff.import, 0.0]);
            report.as_ref().map_or(absent, |report| (report.exchange[step], report.prices[step]))
        };
        let voltage = |&member: &usize| {
            let v_pu = reports[member].as_ref().and_then(|report| report.rest.voltage_pu.get(step).copied());
            PlannedVoltage { v_pu: v_pu.unwrap_or(1.0), ..PlannedVoltage::default() }
        };
        let (injections, prices) = reports.iter().enumerate().map(exchange_and_prices).unzip();
        let voltages = plan.fleet.voltage_pccs().iter().map(voltage).collect();
        let shed_share = sum(|report| &report.shed_kw) / sum(|report| &report.sheddable_kw).max(1e-9);
        PlannedStep { injections, prices, voltages, shed_share: shed_share.clamp(0.0, 1.0), ..PlannedStep::default() }
    };
    let mut steps: Vec<PlannedStep> = plan.steps().enumerate().map(planned).collect();
    reports.iter().flatten().flat_map(|report| &report.limits).for_each(|&(step, used)| steps[step].limits.push(used));
    steps
}
