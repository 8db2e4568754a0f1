//! Peer control: the coordinator says when to negotiate and how the links stand, and records the outcome.

use mmgsim_network::Feeder;
use mmgsim_opf::admm::Residuals;
use mmgsim_opf::peer::Peer;
use mmgsim_opf::{LimitUse, PlannedStep, PlannedVoltage};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::PlanStatus;

use crate::hub::{Halt, printable, unexpected};
use crate::planner::{Decision, Planner};

const DEFAULT_MAX_TALLIES: usize = 150;

/// What a peer said of its negotiation.
struct Report {
    exchange: Vec<[f64; 2]>,
    prices: Vec<[f64; 2]>,
    limits: Vec<(usize, LimitUse)>,
    residuals: Vec<Residuals>,
    rest: v1::Negotiated,
}

fn read(answer: Answer, steps: usize, feeder: &Feeder) -> Result<Report, Invalid> {
    let Answer::Negotiated(mut rest) = answer else { return unexpected() };
    Invalid::unless_series("shed_kw", &rest.shed_kw, steps)?;
    Invalid::unless_series("sheddable_kw", &rest.sheddable_kw, steps)?;
    Invalid::unless_series("voltage_pu", &rest.voltage_pu, if rest.voltage_pu.is_empty() { 0 } else { steps })?;
    Invalid::unless_numbers("bytes", [rest.bytes as f64])?;
    Ok(Report {
        exchange: rest.exchange.take().unwrap_or_default().read(steps)?,
        prices: rest.prices.take().unwrap_or_default().read(steps)?,
        limits: rest.limits.iter().map(|used| used.read(steps, feeder)).collect::<Result<_, _>>()?,
        residuals: rest.residuals.iter().map(v1::Residuals::read).collect::<Result<_, _>>()?,
        rest,
    })
}

impl Planner<'_> {
    /// Has the members that are `present` negotiate among themselves.
    pub(crate) fn call_peers(&mut self, present: &[bool]) -> Result<Decision, Halt> {
        let (requests, heights) = self.calls(present);
        let (steps, feeder) = (self.steps().len(), &self.setting.grid.feeder);
        let is_isolated = requests
            .iter()
            .map(|call| call.iter().flat_map(|call| &call.neighbours).any(|link| link.is_silent))
            .collect();
        let requests = requests.into_iter().map(|call| call.map(Request::Negotiate)).collect();
        let replies = self.hub.ask(requests, |answer| read(answer, steps, feeder))?;
        // One failure spreads to every neighbour as a hang-up, so the first cause is any other reason.
        let failures = replies
            .iter()
            .enumerate()
            .filter_map(|(member, reply)| Some((member, reply.as_ref()?.answer.as_ref().err()?)));
        if let Some((member, reason)) =
            failures.min_by_key(|(_, reason)| (reason.ends_with("hung up"), reason.contains("did not dial")))
        {
            return Err(Halt::Disturbed { member, reason: reason.clone() });
        }
        let reports: Vec<Option<Report>> = replies.into_iter().map(|reply| reply?.answer.ok()).collect();
        for warning in reports.iter().flatten().flat_map(|report| report.rest.warnings.iter().take(5)) {
            self.state.warn(format!("forecast: {}", printable(warning)));
        }
        self.record_traffic(&reports, &heights);
        let is_agreed = reports.iter().flatten().all(|report| report.rest.is_agreed);
        Ok(Decision {
            status: if is_agreed { PlanStatus::Agreed } else { PlanStatus::NotConverged },
            gap: None,
            steps: self.gather_plan(&reports),
            adoptions: present.iter().map(|is_present| is_present.then(v1::Adopt::default)).collect(),
            is_isolated,
        })
    }

    /// Each present member's request, and how many boundaries that it can hear lie below it.
    fn calls(&self, present: &[bool]) -> (Vec<Option<v1::Negotiate>>, Vec<usize>) {
        let (areas, links, step) = (&self.setting.areas, &self.setting.links, self.steps().start);
        let link = |a: usize, b: usize| links.between(a, b, step).filter(|_| present[a] && present[b]);
        let (mut heights, mut round_ms) = (vec![0; areas.len()], 0.0f64);
        for mut member in 0..areas.len() {
            while let Some((parent, link)) =
                areas[member].area.parent.and_then(|parent| Some((parent, link(member, parent)?)))
            {
                (heights[parent], round_ms) = (heights[parent].max(heights[member] + 1), round_ms.max(link.one_way_ms));
                member = parent;
            }
        }
        let height = heights.iter().copied().max().unwrap_or_default();
        let asked = self.setting.part.settings.control.max_rounds.unwrap_or(Peer::rounds(DEFAULT_MAX_TALLIES, height));
        let max_rounds = asked.min(links.rounds_before_deadline(round_ms));
        let per_tally = Peer::rounds(1, height) - Peer::rounds(0, height);
        let most_tallies =
            max_rounds.saturating_sub(Peer::rounds(0, height)).checked_div(per_tally).unwrap_or(DEFAULT_MAX_TALLIES);
        let call = |member: usize| {
            let area = &areas[member].area;
            let neighbour = |other: usize| v1::NeighbourLink {
                is_silent: link(member, other).is_none(),
                loss: link(member, other).map_or(0.0, |link| link.loss),
                address: if area.parent == Some(other) {
                    self.fleet.abilities[other].peer_address.clone()
                } else {
                    String::new()
                },
            };
            let peaks = if area.parent.is_none() { self.state.peaks } else { Default::default() };
            let neighbours = area.neighbours().map(neighbour).collect();
            v1::Negotiate {
                neighbours,
                most_tallies: most_tallies as u32,
                peak_kw: peaks.peak_kw,
                valley_kw: peaks.valley_kw,
            }
        };
        ((0..areas.len()).map(|member| present[member].then(|| call(member))).collect(), heights)
    }

    /// Parts of the tree that cannot hear each other negotiate at the same time. The longest gives the rounds.
    fn record_traffic(&mut self, reports: &[Option<Report>], heights: &[usize]) {
        let bytes: u64 = reports.iter().flatten().map(|report| report.rest.bytes).sum();
        self.traffic.bytes += bytes;
        let tops =
            reports.iter().zip(heights).filter_map(|(report, &height)| Some((&report.as_ref()?.residuals, height)));
        let longest = tops
            .filter(|top| !top.0.is_empty())
            .max_by_key(|(residuals, height)| Peer::rounds(residuals.len(), *height));
        let Some((residuals, height)) = longest else { return };
        for (tally, &measured) in residuals.iter().enumerate() {
            let round = self.traffic.rounds + Peer::rounds(tally + 1, height);
            self.record_round(round, measured, 0, bytes / residuals.len() as u64);
        }
        self.traffic.rounds += Peer::rounds(residuals.len(), height);
    }

    /// The areas' plans, side by side.
    fn gather_plan(&self, reports: &[Option<Report>]) -> Vec<PlannedStep> {
        let planned = |(step, at): (usize, usize)| {
            let sum = |read: fn(&v1::Negotiated) -> &[f64]| {
                reports.iter().flatten().map(|report| read(&report.rest)[step]).sum::<f64>()
            };
            let injection = |(report, member): (&Option<Report>, &crate::state::MemberState)| {
                report.as_ref().map_or(member.expected(at), |report| report.exchange[step])
            };
            let voltage = |&member: &usize| {
                let v_pu = reports[member].as_ref().and_then(|report| report.rest.voltage_pu.get(step).copied());
                PlannedVoltage { v_pu: v_pu.unwrap_or(1.0), ..PlannedVoltage::default() }
            };
            let tariff = [self.window.import_prices[step], 0.0];
            PlannedStep {
                injections: reports.iter().zip(&self.state.members).map(injection).collect(),
                prices: reports
                    .iter()
                    .map(|report| report.as_ref().map_or(tariff, |report| report.prices[step]))
                    .collect(),
                voltages: self.fleet.grid.voltage_pccs.iter().map(voltage).collect(),
                shed_share: (sum(|report| &report.shed_kw) / sum(|report| &report.sheddable_kw).max(1e-9))
                    .clamp(0.0, 1.0),
                ..PlannedStep::default()
            }
        };
        let mut steps: Vec<PlannedStep> = self.steps().enumerate().map(planned).collect();
        reports
            .iter()
            .flatten()
            .flat_map(|report| &report.limits)
            .for_each(|&(step, used)| steps[step].limits.push(used));
        steps
    }
}
