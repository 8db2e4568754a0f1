//! One plan: gathers the agents' outlooks, decides under the run's control, and sends the decision out.

use std::time::{Duration, Instant};

use anyhow::anyhow;
use mmgsim_network::Complex64;
use mmgsim_opf::{PccModel, PlanError, PlannedStep};
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::tables::{EventRow, PlanRow};
use mmgsim_results::{Control, Fixed, PlanStatus, Rows, VOLTAGE_TOLERANCE_PU};
use mmgsim_scenarios::Outlook;

use crate::hub::{Halt, Hub, Reply, printable, size_bytes, unexpected};
use crate::links::{Fate, Traffic};
use crate::record::name_limit;
use crate::setting::{Fleet, Setting};
use crate::state::{Adopted, Plan, State};

/// The most times that one plan is made for the sake of inverters' curves.
const MAX_PASSES: usize = 5;
/// A voltage this far past the end of a piece of a curve still counts as on it.
const STRAY_PU: f64 = 2e-4;

pub(crate) struct Planner<'a> {
    pub setting: &'a Setting<'a>,
    pub hub: &'a mut Hub,
    pub state: &'a mut State,
    pub rows: &'a mut Rows,
    pub traffic: Traffic<'a>,
    pub window: &'a v1::Prepare,
    pub fleet: &'a Fleet,
    /// The plan to start from.
    pub earlier: Vec<PlannedStep>,
    /// The rounds of this plan's earlier passes.
    pub rounds_before: usize,
}

/// What a control decided.
pub(crate) struct Decision {
    pub status: PlanStatus,
    pub gap: Option<f64>,
    /// The feeder's side; empty if the control ignores the feeder.
    pub steps: Vec<PlannedStep>,
    /// What to send each member that is to get the plan.
    pub adoptions: Vec<Option<v1::Adopt>>,
    /// Under peer control: for each member, whether a neighbour was silent.
    pub is_isolated: Vec<bool>,
}

/// What an agent said in answer to `Prepare`.
pub(crate) struct Prepared {
    /// How far its exchange may be off, down and up, at each step.
    pub errors: [Option<Vec<[f64; 2]>>; 2],
    /// How much more its PV and wind may have to give at each step; empty for none.
    pub surplus_kw: Vec<f64>,
    pub model: Option<PccModel>,
    /// At each step, the voltages between which its problem is right. Empty if it does not respond to voltage.
    exact_voltages_pu: Vec<[f64; 2]>,
    warnings: Vec<String>,
}

impl Planner<'_> {
    pub(crate) fn steps(&self) -> std::ops::Range<usize> {
        self.window.first_step as usize..(self.window.first_step + self.window.steps) as usize
    }

    pub(crate) fn time(&self) -> String {
        self.setting.part.grid.label(self.window.first_step.into())
    }

    /// Makes the plan, given the outlook for the feeder's own series.
    pub(crate) fn plan(mut self, own: Outlook, is_forecast: bool) -> Result<(), Halt> {
        own.warnings.iter().for_each(|warning| self.state.warn(format!("forecast: {warning}")));
        let decision = self.decide(&own)?;
        let mut decision = match decision {
            Ok(decision) => decision,
            Err(PlanError::Flow { step, error }) => {
                let time = self.setting.part.grid.label((self.steps().start + step) as i64);
                return Err(anyhow!("at {time}, even with the microgrids exchanging nothing, {error}").into());
            }
            Err(error) => {
                self.note(None, &format!("no plan could be made, so the microgrids fall back: {error}"));
                self.no_decision()
            }
        };
        self.adopt(&mut decision)?;
        self.name_shortfall(&mut decision);
        self.count(&decision);
        if !decision.steps.is_empty() {
            let forecasts = if is_forecast { own.values } else { Default::default() };
            self.state.plan = Plan { first_step: self.steps().start, steps: decision.steps, forecasts };
        }
        Ok(())
    }

    /// An inverter's curve is stated only near the voltage that it expects. Where a plan leaves that piece of the curve,
    /// it is made again from its own voltages.
    fn decide(&mut self, own: &Outlook) -> Result<Result<Decision, PlanError>, Halt> {
        let mut pass = 0;
        loop {
            pass += 1;
            let mut prepared = self.prepare()?;
            let present: Vec<bool> = prepared.iter().map(Option::is_some).collect();
            let mut decision = match self.setting.run.control {
                _ if !present.contains(&true) => Ok(self.no_decision()),
                Control::Central => self.decide_centrally(self.horizon(own, &prepared), &mut prepared)?,
                Control::Peer => Ok(self.call_peers(&present)?),
                Control::Admm => self.negotiate(&self.horizon(own, &prepared), &present)?,
                _ => {
                    let adoptions = present.iter().map(|is_present| is_present.then(v1::Adopt::default)).collect();
                    Ok(Decision { status: PlanStatus::Optimal, adoptions, ..self.no_decision() })
                }
            };
            let Ok(Decision { steps, adoptions, .. }) = &mut decision else { return Ok(decision) };
            let room = self.room(own, &prepared, steps);
            adoptions.iter_mut().flatten().for_each(|adoption| adoption.room.clone_from(&room));
            let stray_pu = self.stray_voltage_pu(steps, &prepared);
            if stray_pu <= STRAY_PU || pass == MAX_PASSES {
                if stray_pu > 10.0 * STRAY_PU {
                    self.state.warn(
                        "a plan sat on a bend of an inverter's curve, so the plant departed from it a little".into(),
                    );
                }
                return Ok(decision);
            }
            self.earlier = steps.clone();
        }
    }

    /// How far the firm steps of a plan leave the voltages for which the agents' problems are right.
    fn stray_voltage_pu(&self, steps: &[PlannedStep], prepared: &[Option<Prepared>]) -> f64 {
        let mut stray_pu = 0.0f64;
        for (step, planned) in steps.iter().enumerate().take(self.window.firm_steps as usize) {
            let has_curves = self.setting.island_at(self.steps().start + step).is_none();
            for (voltage, &member) in planned.voltages.iter().zip(&self.fleet.grid.voltage_pccs).filter(|_| has_curves)
            {
                let Some(prepared) = &prepared[member] else { continue };
                let [min_pu, max_pu] = prepared.exact_voltages_pu[step];
                stray_pu = stray_pu.max(min_pu - voltage.v_pu).max(voltage.v_pu - max_pu);
            }
        }
        stray_pu
    }

    /// The voltage that a member should expect at each step; empty if its voltage is no part of the plan.
    fn expected_voltages_pu(&self, member: usize) -> Vec<f64> {
        let Some(place) = self.fleet.grid.voltage_pccs.iter().position(|&pcc| pcc == member) else {
            return Vec::new();
        };
        let planned = |step: usize| self.earlier.get(step).or(self.earlier.last())?.voltages.get(place);
        (0..self.steps().len()).map(|step| planned(step).map_or(1.0, |voltage| voltage.v_pu)).collect()
    }

    fn no_decision(&self) -> Decision {
        Decision {
            status: PlanStatus::Failed,
            gap: None,
            steps: Vec::new(),
            adoptions: vec![None; self.fleet.abilities.len()],
            is_isolated: Vec::new(),
        }
    }

    /// Records a failure as an event and as a warning.
    pub(crate) fn note(&mut self, member: Option<usize>, event: &str) {
        let name = member.map_or("", |member| &self.setting.part.data.members[member].name);
        self.rows.push(EventRow { time: self.time(), microgrid: name.into(), event: event.into() });
        self.state.warn(format!("{name} {event}").trim_start().into());
    }

    /// Sends requests over the simulated links, each until it is answered. Returns the answers of those that it
    /// reached, each with whether the answer came back.
    fn insist<T>(
        &mut self,
        mut requests: Vec<Option<Request>>,
        read: impl Fn(Answer) -> Result<T, Invalid>,
    ) -> Result<Vec<Option<(T, bool)>>, Halt> {
        if self.setting.run.control == Control::Peer {
            // Peers need nothing from the coordinator but the clock, which is no traffic and cannot be lost.
            let replies =
                self.hub.ask(requests, read)?.into_iter().map(|reply| reply.map(|reply| Reply { bytes: 0, ..reply }));
            return Ok(replies.enumerate().map(|(member, reply)| Some((self.accept(member, reply)?, true))).collect());
        }
        let fates = self.traffic.insist(&requests.iter().map(Option::is_some).collect::<Vec<_>>());
        for (request, &(fate, tries)) in requests.iter_mut().zip(&fates) {
            self.traffic.bytes += tries * request.as_ref().map_or(0, size_bytes);
            request.take_if(|_| fate == Fate::Lost);
        }
        let replies = self.hub.ask(requests, read)?;
        let answer = |(member, reply)| Some((self.accept(member, reply)?, fates[member].0 == Fate::Answered));
        Ok(replies.into_iter().enumerate().map(answer).collect())
    }

    /// Counts a reply's bytes. An agent that failed is noted, and treated as one that was not heard.
    pub(crate) fn accept<T>(&mut self, member: usize, reply: Option<Reply<T>>) -> Option<T> {
        let reply = reply?;
        self.traffic.bytes += reply.bytes;
        reply.answer.map_err(|why| self.note(Some(member), &format!("could not plan: {why}"))).ok()
    }

    fn prepare(&mut self) -> Result<Vec<Option<Prepared>>, Halt> {
        let (steps, needs_model) = (self.steps().len(), self.setting.run.control == Control::Central);
        let read = |answer| {
            let Answer::Outlook(outlook) = answer else { return unexpected() };
            let errors = |errors: Option<v1::Powers>| {
                errors.filter(|errors| *errors != v1::Powers::default()).map(|errors| errors.read(steps))
            };
            let model = needs_model
                .then(|| outlook.model.ok_or(Invalid("central control needs the model".into()))?.read(steps));
            let exact =
                [("least_voltage_pu", &outlook.least_voltage_pu), ("most_voltage_pu", &outlook.most_voltage_pu)];
            let voltages = if exact[0].1.is_empty() { 0 } else { steps };
            exact.into_iter().try_for_each(|(what, values)| Invalid::unless_series(what, values, voltages))?;
            Invalid::unless_series(
                "surplus_kw",
                &outlook.surplus_kw,
                if outlook.surplus_kw.is_empty() { 0 } else { steps },
            )?;
            Ok(Prepared {
                surplus_kw: outlook.surplus_kw,
                exact_voltages_pu: exact[0].1.iter().zip(exact[1].1).map(|(&least, &most)| [least, most]).collect(),
                errors: [errors(outlook.error_down).transpose()?, errors(outlook.error_up).transpose()?],
                model: model.transpose()?,
                warnings: outlook.warnings.iter().take(5).map(|warning| printable(warning)).collect(),
            })
        };
        let request = |member| {
            Request::Prepare(v1::Prepare {
                expected_voltage_pu: self.expected_voltages_pu(member),
                ..self.window.clone()
            })
        };
        let requests =
            self.state.active().into_iter().enumerate().map(|(member, is_active)| is_active.then(|| request(member)));
        let answers = self.insist(requests.collect(), read)?;
        let prepared: Vec<_> =
            answers.into_iter().map(|answer| answer.filter(|answer| answer.1).map(|answer| answer.0)).collect();
        for (member, prepared) in
            prepared.iter().enumerate().filter_map(|(member, prepared)| Some((member, prepared.as_ref()?)))
        {
            let of_model = prepared.model.iter().map(|model| model.voltage.is_empty());
            let is_expected = self.fleet.grid.voltage_pccs.contains(&member);
            if of_model.chain([prepared.exact_voltages_pu.is_empty()]).any(|is_missing| is_missing == is_expected) {
                return Err(self
                    .hub
                    .reject(member, "its outlook must hold voltages exactly if it was told to expect some".into()));
            }
        }
        for warning in prepared.iter().flatten().flat_map(|prepared| &prepared.warnings) {
            self.state.warn(format!("forecast: {warning}"));
        }
        Ok(prepared)
    }

    /// What to expect of a member that takes no part in this plan.
    pub(crate) fn expected_kva(&self, member: usize) -> Vec<Complex64> {
        self.steps().map(|step| complex(self.state.members[member].expected(step))).collect()
    }

    pub(crate) fn deadline(&self) -> Instant {
        Instant::now() + Duration::from_secs_f64(self.setting.begin.time_limit_seconds)
    }

    fn adopt(&mut self, decision: &mut Decision) -> Result<(), Halt> {
        let read = |answer| match answer {
            Answer::Adopted(adopted) => Invalid::unless_numbers("gap", [adopted.gap]).map(|()| adopted),
            _ => unexpected(),
        };
        let requests = std::mem::take(&mut decision.adoptions).into_iter().map(|adoption| adoption.map(Request::Adopt));
        let answers = self.insist(requests.collect(), read)?;
        let (steps, settings) = (self.steps(), &self.setting.part.settings);
        let due_step = steps.start + self.window.replan_steps as usize;
        let followed_steps = (settings.communication.follow_plan_hours / settings.time.step_hours() + 1e-9) as usize;
        for (member, (adopted, _)) in
            answers.into_iter().enumerate().filter_map(|(member, answer)| Some((member, answer?)))
        {
            self.state.members[member].adopted = Some(Adopted {
                first_step: steps.start,
                due_step,
                is_isolated: decision.is_isolated.get(member) == Some(&true),
                end_step: steps.end.min(due_step + followed_steps),
                injections: decision.steps.iter().map(|planned| planned.injections[member]).collect(),
            });
            if self.setting.run.control == Control::Independent {
                decision.status = decision.status.max(adopted.status().into());
                decision.gap = Some(decision.gap.unwrap_or_default().max(adopted.gap));
            }
        }
        Ok(())
    }

    /// Names the worst limit that the plan could not keep in the steps that will be carried out.
    fn name_shortfall(&mut self, decision: &mut Decision) {
        const MAX_NAMED: usize = 3;
        let steps = decision.steps.iter().take(self.window.replan_steps as usize).zip(self.steps());
        let used = steps.flat_map(|(planned, step)| planned.limits.iter().map(move |used| (step, used)));
        let worst = used
            .filter(|(_, used)| used.shortfall > VOLTAGE_TOLERANCE_PU)
            .max_by(|a, b| a.1.shortfall.total_cmp(&b.1.shortfall));
        let Some((step, used)) = worst else { return };
        decision.status = PlanStatus::LimitsBreached;
        if self.state.figures.plan_statuses.get(&decision.status).is_none_or(|&count| count < MAX_NAMED) {
            let (kind, element, units) = name_limit(&self.setting.grid.feeder, used.limit);
            let (time, breach) =
                (self.setting.part.grid.label(step as i64), kind.describe(element, used.shortfall * units));
            self.state.warn(format!(
                "no schedule keeps every limit: in the least bad, at {time}, {breach} (limits.csv has all)"
            ));
        }
    }

    fn count(&mut self, decision: &Decision) {
        let rounds = matches!(self.setting.run.control, Control::Admm | Control::Peer).then_some(self.traffic.rounds);
        let (time, steps, bytes) = (self.time(), self.steps().len(), self.traffic.bytes);
        tracing::debug!(time, ?decision.status, decision.gap, rounds, "planned");
        self.rows.push(PlanRow { time, steps, status: decision.status, gap: decision.gap.map(Fixed), rounds, bytes });
        let figures = &mut self.state.figures;
        figures.plans += 1;
        *figures.plan_statuses.entry(decision.status).or_default() += 1;
        figures.gap = figures.gap.into_iter().chain(decision.gap).reduce(f64::max);
        figures.rounds = rounds.map(|rounds| rounds + figures.rounds.unwrap_or_default());
        figures.bytes += bytes;
    }
}

pub(crate) fn complex([p_kw, q_kvar]: [f64; 2]) -> Complex64 {
    Complex64::new(p_kw, q_kvar)
}
