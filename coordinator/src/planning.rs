//! One plan in the making: what every control's side of it may know and do.

use std::ops::Range;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, OnceLock};

use mmgsim_microgrid::Outage;
use mmgsim_network::{Complex64, Topology};
use mmgsim_opf::admm::Residuals;
use mmgsim_opf::{AcState, Horizon, PlanError, PlannedStep, Surplus};
use mmgsim_proto::{AgentAbilities, Invalid, PlanWindow, Prepared, Request, UncheckedAnswer};
use mmgsim_results::tables::{EventRow, RoundRow};
use mmgsim_results::{Fixed, Rows};
use mmgsim_runtime::{ExchangeErrors, Orders, Outlook, PlanningInputs, SwitchedFeeder};
use mmgsim_scenarios::Outages;
use mmgsim_simulator::loss_of;

use crate::context::Fleet;
use crate::error::{Halt, RunError};
use crate::events::{Event, LinkState, RoundEvent};
use crate::hub::{Hub, POLL, Reply};
use crate::links::{Delivery, Purpose, Traffic};
use crate::planner_view::PlannerView;
use crate::state::State;

pub(crate) struct Planning<'a> {
    pub view: PlannerView<'a>,
    pub fleet: &'a Fleet,
    pub hub: &'a mut Hub,
    pub state: &'a mut State,
    pub rows: &'a mut Rows,
    pub traffic: Traffic<'a>,
    pub window: &'a PlanWindow,
    /// For each step, what is known to be out.
    pub outages: &'a [Outages],
    /// For each step, the topology that is being planned for, and the feeder under it. See [`Self::switch`].
    pub topologies: Vec<Topology>,
    pub feeders: Vec<Arc<SwitchedFeeder>>,
    /// The forecasts of the feeder's own series; empty unless the control or the choice of a topology needs them.
    pub outlook: Outlook,
    /// Each member's answer to `Prepare`; nothing for one that was not heard.
    pub prepared: Vec<Option<Prepared>>,
    /// The plan to start from.
    pub earlier: Vec<PlannedStep>,
    /// The rounds of this plan's earlier passes.
    pub rounds_before: usize,
    /// For each step, whether its limits are tightened for the deadbands of locally controlled taps.
    pub guarded: Vec<bool>,
    /// Each step's flow with no microgrids. It is solved once, as no pass changes it.
    pub baselines: OnceLock<Vec<Option<Arc<AcState>>>>,
}

impl Planning<'_> {
    pub(crate) fn steps(&self) -> Range<usize> {
        self.window.steps.clone()
    }

    pub(crate) fn time(&self) -> String {
        self.view.grid.label(self.window.steps.start as i64)
    }

    /// For each member, whether it takes part.
    pub(crate) fn present(&self) -> Vec<bool> {
        self.prepared.iter().map(Option::is_some).collect()
    }

    /// Whether every member that takes part has some ability.
    pub(crate) fn can_all(&self, is_able: fn(&AgentAbilities) -> bool) -> bool {
        self.fleet.abilities.iter().zip(&self.prepared).all(|(agent, prepared)| is_able(agent) || prepared.is_none())
    }

    /// Warns if an agent is too old to follow the study's rules on existing breaches. That matters only where the
    /// agents apply those rules themselves.
    pub(crate) fn warn_of_older_agents(&mut self) {
        if !self.view.remit.is_default() && !self.can_all(|agent| agent.knows_baseline) {
            let keys = "feeder.existing_breaches or feeder.seek_voltage_reduction";
            self.state.warn(format!("an agent is too old to follow {keys}, so plans did so only in part; update it"));
        }
    }

    /// What to expect of a member that does not take part. A region's is all at its first PCC.
    pub(crate) fn expected_kva(&self, member: usize) -> Vec<Complex64> {
        let mut expected_kva: Vec<_> = self.steps().map(|step| self.state.members[member].expected_kva(step)).collect();
        expected_kva.resize(self.fleet.pccs_of(member).len() * self.steps().len(), Complex64::ZERO);
        expected_kva
    }

    /// Plans from now on for what comes of some `orders`, one for each step.
    pub(crate) fn switch(&mut self, orders: &[Orders]) -> Result<(), PlanError> {
        let (board, mut topologies) = (&self.fleet.planned, Vec::<Topology>::new());
        for (step, inputs) in orders.iter().zip(self.outages).enumerate() {
            let is_as_before = step > 0 && inputs == (&orders[step - 1], &self.outages[step - 1]);
            let topology =
                if is_as_before { Ok(topologies[step - 1].clone()) } else { board.topology(inputs.0, inputs.1) };
            topologies.push(topology.map_err(|error| PlanError::Flow { step, error })?);
        }
        (self.feeders, self.topologies) = (self.feeders_under(topologies.iter().cloned())?, topologies);
        Ok(())
    }

    fn feeders_under(&self, topologies: impl Iterator<Item = Topology>) -> Result<Vec<Arc<SwitchedFeeder>>, PlanError> {
        let switched = |(step, topology)| {
            self.fleet.planned.model.switched(&topology).map_err(|error| PlanError::Flow { step, error })
        };
        topologies.enumerate().map(switched).collect()
    }

    /// When a member's section is to be an island, or dead.
    pub(crate) fn outages_of(&self, member: usize) -> Vec<Outage> {
        let (bus, mut outages) = (self.fleet.network().connection_of(member).bus, Vec::<Outage>::new());
        for (step, feeder) in self.steps().zip(&self.feeders) {
            let Some(subject) = loss_of(feeder.network.sections.kind_at(bus), member) else { continue };
            match outages.last_mut() {
                Some(last) if last.subject == subject && last.steps.end == step => last.steps.end += 1,
                _ => outages.push(Outage { subject, steps: step..step + 1, planned: true }),
            }
        }
        outages
    }

    /// The feeder's side of the plan.
    pub(crate) fn horizon(&self) -> Horizon {
        self.with_baselines(self.horizon_on(self.feeders.iter().cloned()))
    }

    /// The same with every island left dead, for a control that answers only for the grid's section.
    pub(crate) fn horizon_without_islands(&self) -> Result<Horizon, PlanError> {
        let unheld = self.topologies.iter().map(|topology| Topology { formers: Vec::new(), ..topology.clone() });
        Ok(self.with_baselines(self.horizon_on(self.feeders_under(unheld)?.into_iter())))
    }

    /// The same with nothing out, and the switches as the file has them.
    pub(crate) fn intact_horizon(&self) -> Horizon {
        self.horizon_on(std::iter::repeat(self.fleet.planned.model.intact.clone()))
    }

    /// A breach counts as existing only if the intact feeder has it, and not if switching causes it.
    fn with_baselines(&self, mut horizon: Horizon) -> Horizon {
        if self.view.remit.tolerates_existing_breaches {
            horizon.take_baselines(self.baselines.get_or_init(|| self.intact_horizon().solve_baselines()).clone());
        }
        horizon
    }

    fn horizon_on(&self, feeders: impl Iterator<Item = Arc<SwitchedFeeder>>) -> Horizon {
        let none = ExchangeErrors::default();
        let inputs = PlanningInputs {
            outlook: &self.outlook,
            steps: self.window.feeder_prices().zip(feeders).collect(),
            exchange_errors: self.prepared.iter().map(|own| own.as_ref().map_or(&none, |own| &own.errors)).collect(),
            guarded: self.guarded.clone(),
            positions: self.state.positions.clone(),
            firm_steps: self.window.firm_steps,
            step_hours: self.view.settings.step_hours,
            pcc_sizes_kw: self.fleet.pcc_sizes_kw(),
            limit_penalty: self.view.settings.limit_penalty,
            margin_price: self.margin_price(),
            sparing_price: self.sparing_price(),
            shaping: self.view.peak_tariff.ahead(self.state.peaks, self.steps()),
        };
        let mut horizon = inputs.horizon();
        if self.view.settings.minimises_bills {
            horizon.leave_out_bill();
        }
        horizon
    }

    /// See [`Horizon::margin_price`].
    pub(crate) fn margin_price(&self) -> Option<f64> {
        self.sparing_price().filter(|_| self.view.settings.spares_load)
    }

    /// See [`Horizon::sparing_price`].
    pub(crate) fn sparing_price(&self) -> Option<f64> {
        let min_shed_cost = self.fleet.abilities.iter().filter_map(|agent| agent.min_shed_cost).reduce(f64::min);
        min_shed_cost.map(|cost| self.window.margin_price(cost))
    }

    /// For each member and each step of a plan, how many times its surplus of sun and wind the feeder can take.
    pub(crate) fn headrooms(&self, horizon: &Horizon, plan: &[PlannedStep]) -> Vec<Vec<f64>> {
        let mut headrooms = vec![Vec::new(); self.prepared.len()];
        if self.prepared.iter().flatten().all(|prepared| prepared.errors.surplus_kw.is_empty()) {
            return headrooms;
        }
        for (step, planned) in plan.iter().enumerate() {
            let (members, mut pcc_kw) = (&self.fleet.network().members, vec![0.0; horizon.pcc_sizes_kw.len()]);
            for (pccs, prepared) in members.iter().zip(&self.prepared) {
                let surplus_kw = prepared.as_ref().and_then(|own| own.errors.surplus_kw.get(step));
                pcc_kw[pccs.start] = surplus_kw.copied().unwrap_or(0.0);
            }
            let of_step = horizon.headroom(step, planned, &Surplus { pcc_kw, source_pu: 0.0 });
            headrooms.iter_mut().zip(members).for_each(|(own, pccs)| own.push(of_step[pccs.start]));
        }
        headrooms
    }

    /// Solves on a thread of its own, so that the run can be stopped in the middle of a long solve.
    pub(crate) fn solve_interruptibly<T: Send + 'static>(
        &self,
        solve: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Halt> {
        let (sender, receiver) = std::sync::mpsc::channel();
        std::thread::spawn(move || sender.send(solve()).ok());
        loop {
            match receiver.recv_timeout(POLL) {
                Ok(solved) => return Ok(solved),
                Err(RecvTimeoutError::Timeout) => self.hub.check_stop()?,
                Err(RecvTimeoutError::Disconnected) => return Err(RunError::OptimiserCrashed.into()),
            }
        }
    }

    /// Records a failure as an event and as a warning.
    pub(crate) fn note(&mut self, member: Option<usize>, event: &str) {
        let name = member.map_or("", |member| &self.view.members[member].name);
        self.rows.push(EventRow { time: self.time(), microgrid: name.into(), event: event.into() });
        self.state.warn(format!("{name} {event}").trim_start().into());
    }

    /// Counts a reply's bytes. An agent that failed is noted, and treated as one that was not heard.
    pub(crate) fn accept<T>(&mut self, member: usize, reply: Option<Reply<T>>) -> Option<T> {
        let reply = reply?;
        self.traffic.bytes += reply.bytes;
        reply.answer.map_err(|failure| self.note(Some(member), &format!("could not plan: {}", failure.reason))).ok()
    }

    /// Sends one round of requests over the simulated links, each for as long as its member's `purpose` allows.
    /// Returns the answers of those that it reached, each with whether the answer came back.
    pub(crate) fn send_round<T>(
        &mut self,
        mut requests: Vec<Option<Request>>,
        purpose: impl Fn(usize) -> Purpose,
        read: impl Fn(usize, UncheckedAnswer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<(T, bool)>>, Halt> {
        let purposes = requests.iter().enumerate().map(|(member, request)| request.as_ref().map(|_| purpose(member)));
        let deliveries = self.traffic.round(&purposes.collect::<Vec<_>>());
        for (request, &(delivery, tries)) in requests.iter_mut().zip(&deliveries) {
            self.traffic.bytes += u64::from(tries) * request.as_ref().map_or(0, Request::size_bytes);
            request.take_if(|_| delivery == Delivery::Lost);
        }
        let link = |(member, &(delivery, tries)): (usize, &(Delivery, u32))| match (delivery, tries) {
            _ if self.traffic.is_given_up(member) => LinkState::GivenUp,
            (_, 0) => LinkState::Idle,
            (Delivery::Answered, 1) => LinkState::Answered,
            (Delivery::Answered, _) => LinkState::Repeated,
            (Delivery::Lost | Delivery::Unanswered, _) => LinkState::Missed,
        };
        (self.view.on_event)(Event::Messages { links: deliveries.iter().enumerate().map(link).collect() });
        let replies = self.hub.ask(requests, read)?;
        let answer = |(member, reply)| Some((self.accept(member, reply)?, deliveries[member].0 == Delivery::Answered));
        Ok(replies.into_iter().enumerate().map(answer).collect())
    }

    /// As [`Self::send_round`], with one `purpose` for all. With no request there is no round.
    pub(crate) fn send_with_retries<T>(
        &mut self,
        requests: Vec<Option<Request>>,
        purpose: Purpose,
        read: impl Fn(usize, UncheckedAnswer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<(T, bool)>>, Halt> {
        if requests.iter().all(Option::is_none) {
            return Ok(requests.iter().map(|_| None).collect());
        }
        self.send_round(requests, |_| purpose, read)
    }

    pub(crate) fn warn_of_forecast(&mut self, warning: &str) {
        self.state.warn(format!("forecast: {warning}"));
    }

    pub(crate) fn record_round(&mut self, round: usize, residuals: Residuals, stale: usize, bytes: u64) {
        (self.view.on_event)(Event::Round(RoundEvent {
            round,
            stage: residuals.stage,
            primal_residual_kw: residuals.primal_kw,
            dual_residual_per_kwh: residuals.dual_per_kwh,
        }));
        self.rows.push(RoundRow {
            time: self.time(),
            round,
            stage: residuals.stage,
            primal_residual_kw: Fixed(residuals.primal_kw),
            dual_residual_per_kwh: Fixed(residuals.dual_per_kwh),
            cost: Fixed(residuals.cost),
            stale,
            bytes,
        });
    }
}
