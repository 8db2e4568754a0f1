//! The user's own controller. Under any control, its orders replace the set-points of the devices that it names.

mod observation;

use mmgsim_microgrid::{DeviceOutcome, Microgrid, Order, Subject};
use mmgsim_proto::controller::Link;
use mmgsim_proto::{Invalid, ServiceOptions, SetPointDetail, SetPointSource, StepRequest};
use mmgsim_runtime::Observer;
use mmgsim_simulator::Coupling;
use serde::{Deserialize, Serialize};

use crate::error::{AnswerError, Answered};
use crate::site::Site;
use crate::state::RunState;
use observation::{ObservationBuilder, Parameters, parameters};

pub(crate) struct OwnController {
    link: Link,
    options: ServiceOptions,
    /// For each device. They never change, and finding them takes longer than all the rest of an observation.
    parameters: Vec<Parameters>,
    /// It is asked once for a step, however many trials the step takes.
    decision: Option<StepOrders>,
}

/// The controller's orders for one step, or the reason that it gave none.
#[derive(Clone, Default)]
pub(crate) struct StepOrders {
    step: usize,
    /// One for each device, or none at all.
    pub orders: Vec<Order>,
    /// The voltage at the connection, if another program simulates the feeder; 0 if that feeder is dead.
    external_voltage_pu: Option<f64>,
    memory: String,
    /// Some forecast that it was given is not by the method that was asked for.
    pub has_forecast_fallback: bool,
    /// Why it gave no orders, if it failed.
    pub failure: Option<String>,
}

/// What the controller is told of the step before. It is saved with the run.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct LastStep {
    devices: Vec<LastOutput>,
    exchange_kw: f64,
    exchange_kvar: f64,
    cost: f64,
    memory: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct LastOutput {
    kw: f64,
    kvar: f64,
    is_clipped: bool,
}

impl OwnController {
    pub(crate) fn new(options: &ServiceOptions, microgrid: &Microgrid) -> Answered<Self> {
        let link = Link::new(options)?;
        Ok(Self { link, options: options.clone(), parameters: parameters(microgrid), decision: None })
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.options.seconds
    }

    /// Asks for the orders of the next step, unless they are already known.
    pub(crate) fn decide(
        &mut self,
        site: &Site,
        observer: &mut Observer,
        state: &RunState,
        request: &StepRequest,
    ) -> Answered<StepOrders> {
        let step = state.next_step;
        if let Some(decision) = self.decision.as_ref().filter(|decision| decision.step == step) {
            return Ok(decision.clone());
        }
        const TOO_OLD: &str = "the coordinator knows nothing of own controllers; use the agent's version of mmgsim";
        let briefing = request.briefing.as_ref().ok_or(Invalid::from(TOO_OLD))?;
        let outlook = observer.look_ahead(step..step + briefing.import_prices.len(), 1, 0.0)?;
        let has_forecast_fallback = !outlook.warnings.is_empty();
        let follows_plan = request.source == SetPointSource::Plan;
        let observation = ObservationBuilder { site, state, parameters: &self.parameters }.before_step(
            briefing,
            &outlook.values,
            follows_plan,
        );
        let answer = self.link.act(&observation, |action| {
            let orders = action.read(&site.microgrid)?;
            let external_voltage_pu = action.read_voltage_pu()?;
            Ok(StepOrders {
                step,
                orders,
                external_voltage_pu,
                memory: action.memory,
                has_forecast_fallback,
                failure: None,
            })
        });
        let decision = match answer {
            Ok(decision) => decision,
            Err(error) if self.options.falls_back_from(&error) => {
                if self.decision.as_ref().is_none_or(|before| before.failure.is_none()) {
                    let (name, time) = (&observation.microgrid, &observation.time);
                    tracing::warn!("{name} falls back on the run's control at {time}: its controller {error}");
                }
                let failure = Some(format!("its controller {error}"));
                StepOrders { step, memory: observation.memory, failure, ..StepOrders::default() }
            }
            Err(error) => {
                return Err(AnswerError::Controller {
                    address: self.options.address.clone(),
                    time: observation.time,
                    error,
                });
            }
        };
        Ok(self.decision.insert(decision).clone())
    }

    /// Tells it of the study's last step. The results do not depend on that, so a failure is only logged.
    pub(crate) fn finish(&mut self, site: &Site, state: &RunState, last_voltage_pu: f64) {
        let observation = ObservationBuilder { site, state, parameters: &self.parameters }.so_far(last_voltage_pu);
        if let Err(error) = self.link.finish(&observation) {
            tracing::warn!("the controller of {} was not told of the run's end: it {error}", site.microgrid.name);
        }
    }
}

impl StepOrders {
    /// Puts any external voltage in place of that of the study's feeder, and returns it. An outage in the study stands,
    /// since the external feeder knows nothing of it.
    pub(crate) fn impose_voltage(&self, coupling: &mut Coupling) -> Option<f64> {
        let v_pu = self.external_voltage_pu.filter(|_| coupling.lost.is_none())?;
        if v_pu == 0.0 {
            *coupling = Coupling { lost: Some(Subject::Connection), ..Coupling::default() };
        } else {
            coupling.voltage_pu = Some(v_pu);
        }
        Some(v_pu)
    }

    /// Each order, beside what the device did.
    pub(crate) fn details(&self, microgrid: &Microgrid, outcomes: &[DeviceOutcome]) -> Vec<SetPointDetail> {
        let devices = microgrid.devices().zip(outcomes).zip(&self.orders);
        let ordered = devices.filter(|(_, order)| **order != Order::default());
        let details = ordered.map(|((device, outcome), order)| SetPointDetail {
            device: device.name().into(),
            asked_kw: order.p_kw,
            asked_kvar: order.q_kvar,
            p_kw: device.role().main_kw(outcome.power, outcome.heat_kw),
            q_kvar: outcome.power.q_kvar,
            is_clipped: order.is_clipped(device.role(), outcome),
        });
        details.collect()
    }

    /// What to keep of the step, in which the microgrid's exchange was billed `bill`.
    pub(crate) fn into_last_step(
        self,
        microgrid: &Microgrid,
        simulated: &mmgsim_simulator::PlantStep,
        bill: f64,
    ) -> LastStep {
        let outputs =
            microgrid.roles().zip(&simulated.outcomes).enumerate().map(|(index, (role, outcome))| LastOutput {
                kw: role.main_kw(outcome.power, outcome.heat_kw),
                kvar: outcome.power.q_kvar,
                is_clipped: self.orders.get(index).is_some_and(|order| order.is_clipped(role, outcome)),
            });
        LastStep {
            devices: outputs.collect(),
            exchange_kw: simulated.reading.exchange_kva.re,
            exchange_kvar: simulated.reading.exchange_kva.im,
            cost: bill + simulated.outcomes.iter().map(|outcome| outcome.cost).sum::<f64>(),
            memory: self.memory,
        }
    }
}
