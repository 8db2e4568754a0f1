//! Peer control: the agent holds an area of the feeder, and negotiates with its neighbours' agents.

mod server;
mod transport;

use std::time::Instant;

use mmgsim_opf::admm::Convergence;
use mmgsim_opf::peer::{Neighbour, Peer};
use mmgsim_opf::{Conditions, Horizon, PeakMeter, PeakTariff, Shaping};
use mmgsim_proto::{Invalid, Silence, v1};
use mmgsim_runtime::{AreaPart, FeederModel, Observer, Outlook, PlanningInputs, derived_seed};
use mmgsim_scenarios::{AgentPart, peak_tariff};
use transport::Connections;

use super::controller::{Choice, Controller, Traits};
use crate::error::Answered;
use crate::options::Options;
use crate::plan::OpenPlan;
use crate::progress::Progress;
use crate::site::{Site, observer};

/// An agent's area, and its connections to its neighbours.
pub(super) struct Neighbourhood {
    part: AreaPart,
    feeder: FeederModel,
    /// For the feeder's own series in the area.
    observer: Observer,
    /// The substation's.
    peak_tariff: PeakTariff,
    connections: Connections,
    /// For the open plan.
    agreed: Option<Choice>,
}

impl Neighbourhood {
    pub(super) fn open(agent: &AgentPart, options: &Options, run: &v1::Begin) -> Answered<Self> {
        let (part, microgrid) = (run.read_area()?, &agent.settings.microgrid);
        let terms = run.substation_terms();
        let forbids_export = terms.no_export && part.area.parent.is_none();
        Ok(Self {
            feeder: FeederModel::of_area(&part, microgrid.responds_to_voltage(), forbids_export)?,
            observer: observer(&part.columns, agent, options, run),
            peak_tariff: peak_tariff(&terms, &agent.grid)?,
            connections: Connections::open(
                &microgrid.name,
                &part,
                options,
                run,
                Silence::new(agent.settings.silence_seconds),
            )?,
            agreed: None,
            part,
        })
    }

    /// What the area faces, by its own forecasts.
    fn horizon(
        &self,
        site: &Site,
        plan: &OpenPlan,
        outlook: &Outlook,
        substation_shaping: &Shaping,
        request: &v1::Negotiate,
    ) -> Horizon {
        self.feeder.horizon(PlanningInputs {
            outlook,
            supply: plan.window.supply(),
            exchange_errors: vec![&plan.errors.exchange],
            firm_steps: plan.window.firm_steps as usize,
            step_hours: site.run.step_hours,
            pcc_sizes_kw: vec![site.size_kw; self.feeder.network.pccs.len()],
            limit_penalty: site.run.limit_penalty,
            margin_price: request.margin_price,
            sparing_price: request.sparing_price,
            // No peer sees enough to replay the plan, and learn where the taps would stop.
            guarded: vec![true; plan.window.steps as usize],
            positions: request.positions.iter().map(Into::into).collect(),
            shaping: if self.part.area.parent.is_none() { substation_shaping.clone() } else { Shaping::default() },
        })
    }
}

impl Controller for Neighbourhood {
    fn traits(&self) -> Traits {
        Traits { acts_alone: false, shares_errors: false, shares_model: false, withholds_ledger: true }
    }

    fn peer_address(&self) -> &str {
        &self.connections.address
    }

    fn forget_plan(&mut self) {
        self.agreed = None;
    }

    fn negotiate(
        &mut self,
        site: &Site,
        plan: &OpenPlan,
        request: &v1::Negotiate,
        progress: &mut Progress,
    ) -> Answered<v1::Negotiated> {
        request.check(self.part.neighbours.len())?;
        let (window, run, limits) = (&plan.window, &site.run, site.run.limits());
        let outlook =
            self.observer.look_ahead(window.step_range(), (window.replan_steps as usize).max(1), run.confidence)?;
        let month_so_far = PeakMeter { peak_kw: request.peak_kw, valley_kw: request.valley_kw };
        let substation_shaping = self.peak_tariff.ahead(month_so_far, window.step_range());
        let horizon = self.horizon(site, plan, &outlook, &substation_shaping, request);
        let sheddable_kw: Vec<f64> = horizon.steps.iter().map(Conditions::sheddable_kw).collect();
        let neighbours: Vec<_> = request
            .neighbours
            .iter()
            .zip(self.part.area.neighbours_phases())
            .map(|(link, phases)| Neighbour { is_silent: link.is_silent, phases })
            .collect();
        let (first, (last_first, memory), area) = (window.first_step as usize, &progress.negotiation, &self.part.area);
        let peer = Peer {
            horizon,
            substation_shaping,
            own: &plan.timed_model(site),
            surplus_kw: &plan.errors.exchange.surplus_kw,
            depth: area.depth,
            pace: request.pace(),
            level: request.level as usize,
            forming_pu: self.part.island.as_ref().and_then(|island| island.forming_pu),
            neighbours: &neighbours,
            memory: &memory.later(first - last_first),
            max_reductions: request.most_tallies as usize,
            proves: request.proves,
            knows_baseline: request.knows_baseline,
            limits,
        };
        let seed = derived_seed(&(run.seed, window.first_step, &site.microgrid.name));
        let (agreement, bytes) = self.connections.negotiate(peer, request, seed)?;

        let steps = &agreement.memory.steps;
        let limits_in_use = steps
            .iter()
            .enumerate()
            .flat_map(|(step, planned)| planned.limits.iter().map(move |used| v1::LimitUse::new(step, used, area)));
        let own_voltages =
            steps.iter().filter(|_| !plan.problem.voltage.is_empty()).filter_map(|planned| planned.voltages.last());
        let report = v1::Negotiated {
            exchange: Some(steps.iter().map(|planned| planned.injections[0]).collect()),
            prices: Some(steps.iter().map(|planned| planned.prices[0]).collect()),
            voltage_pu: own_voltages.map(|voltage| voltage.v_pu).collect(),
            shed_kw: steps.iter().zip(&sheddable_kw).map(|(planned, kw)| planned.shed_share * kw).collect(),
            sheddable_kw,
            limits: limits_in_use.collect(),
            is_agreed: agreement.ending.convergence == Convergence::Agreed,
            is_roughly_settled: agreement.ending.convergence == Convergence::Rough,
            gap: agreement.ending.gap,
            sweeps: agreement.sweeps as u32,
            is_unrunnable: agreement.is_unrunnable,
            is_late: Instant::now() >= limits.deadline,
            residuals: agreement.residuals.iter().map(|(_, residuals)| residuals.into()).collect(),
            residual_rounds: agreement.residuals.iter().map(|&(round, _)| round as u32).collect(),
            bytes,
            warnings: outlook.warnings.into_iter().collect(),
        };
        self.agreed = Some(Choice { values: agreement.values, headroom: agreement.headroom, ..Choice::default() });
        if !agreement.is_unrunnable {
            progress.negotiation = (first, agreement.memory);
        }
        Ok(report)
    }

    fn choose(&mut self, _: &Site, _: &OpenPlan, _: &v1::Adopt, _: &Progress) -> Answered<Choice> {
        self.agreed.take().ok_or_else(|| Invalid::from("nothing was negotiated").into())
    }
}
