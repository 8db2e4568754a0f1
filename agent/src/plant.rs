//! The agent's plant: applies a plan or a rule to the true series, and keeps count.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Order, Policy, Series, SetPoint, Situation, State};
use mmgsim_opf::Price;
use mmgsim_proto::{FallbackReason, ForecastDetail, Invalid, Remarks, SetPointSource, StepDetail, StepRequest};
use mmgsim_simulator::{PlantStep, Reading};

use crate::control::{ControlMethod, Reaction};
use crate::detail;
use crate::error::{AnswerError, Answered};
use crate::own_controller::StepOrders;
use crate::site::Site;
use crate::state::RunState;

/// Simulates the next step. The `request` holds the microgrid's own prices, and the `decision` is that of the user's own
/// controller, if there is one. A trial changes nothing, and has no detail.
pub(crate) fn simulate(
    site: &Site,
    method: &mut dyn ControlMethod,
    state: &mut RunState,
    truth: &Series,
    request: &StepRequest,
    decision: Option<StepOrders>,
) -> Answered<(Reading, Remarks, Option<StepDetail>)> {
    let (step, microgrid, mut fallback) = (state.next_step, &site.microgrid, None);
    let orders = decision.as_ref().map_or(&[][..], |decision| &decision.orders);
    let ordinary = Moment::new(Inputs { series: truth, step }, site.settings.step_hours);
    let follows_plan = request.source == SetPointSource::Plan;
    let envelope_kw = follows_plan.then(|| state.plan.envelope_kw(step)).flatten();
    let own = Moment { is_last: step + 1 == site.steps(), outages: &site.outages, envelope_kw, ..ordinary };
    let mut coupling = request.coupling;
    let external_voltage_pu = decision.as_ref().and_then(|decision| decision.impose_voltage(&mut coupling));
    let simulated = PlantStep::new(microgrid, &own, coupling, |moment| {
        match method.react(site, &state.device_states, moment.outages, request)? {
            Reaction::SetPoints(set_points) => {
                return Ok(follow(microgrid, set_points, orders, moment, &state.device_states));
            }
            Reaction::Fallback(why) => fallback = Some(why),
            Reaction::AsGuided => {}
        }
        Ok::<_, AnswerError>(follow_guidance(site, state, moment, request, orders)?)
    })?;
    let failure = decision.as_ref().and_then(|decision| decision.failure.clone());
    let set_points = decision.as_ref().map_or(Vec::new(), |decision| decision.details(microgrid, &simulated.outcomes));
    let remarks = Remarks {
        fallback: if failure.is_some() { Some(FallbackReason::OwnController) } else { fallback },
        is_clipped: set_points.iter().any(|set_point| set_point.is_clipped),
        external_voltage_pu,
        has_forecast_fallback: decision.as_ref().is_some_and(|decision| decision.has_forecast_fallback),
    };
    if request.is_trial {
        return Ok((simulated.reading, remarks, None));
    }

    let forecasts = if follows_plan { compare_forecasts(state, microgrid, own.inputs) } else { Vec::new() };
    if follows_plan && simulated.has_grid {
        let shed_kw: f64 = simulated.outcomes.iter().map(|outcome| outcome.shed_kw).sum();
        state.totals.margin_shed_kwh += state.plan.margin_shed_share * shed_kw * own.step_hours;
    }
    let bill = commit(site, state, &own, &simulated, request.price);
    state.last_step = decision.map(|decision| decision.into_last_step(microgrid, &simulated, bill));
    let batteries = if own.is_last { detail::batteries(site, &state.cycles) } else { Vec::new() };
    let devices = detail::devices(site, &simulated.outcomes);
    let events = detail::events(site, step).into_iter().chain(failure).collect();
    let inputs = if step == 0 { detail::inputs(site.as_written) } else { Vec::new() };
    let outages = detail::outages(site, step);
    Ok((
        simulated.reading,
        remarks,
        Some(StepDetail { devices, forecasts, events, batteries, set_points, inputs, outages }),
    ))
}

/// Follows the control's set-points, except where `orders` replace them.
fn follow(
    microgrid: &Microgrid,
    mut set_points: Vec<SetPoint>,
    orders: &[Order],
    moment: &Moment,
    states: &[State],
) -> Vec<DeviceOutcome> {
    for ((set_point, order), role) in set_points.iter_mut().zip(orders).zip(microgrid.roles()) {
        *set_point = order.set_point(std::mem::take(set_point), role, moment.inputs);
    }
    microgrid.simulate(&set_points, moment, states)
}

fn follow_guidance(
    site: &Site,
    state: &RunState,
    moment: &Moment,
    request: &StepRequest,
    orders: &[Order],
) -> Result<Vec<DeviceOutcome>, Invalid> {
    let (step, RunState { plan, device_states: states, .. }) = (moment.inputs.step, state);
    let policy = match request.source {
        SetPointSource::TariffRule(_) => Policy::Tariff,
        SetPointSource::SafeRule => Policy::SelfConsumption,
        SetPointSource::Plan => {
            let set_points = plan.set_points.get(step - plan.first_step).ok_or("no plan covers this step")?;
            return Ok(follow(&site.microgrid, set_points.clone(), orders, moment, states));
        }
    };
    let hours_after = (site.steps() - step - 1) as f64 * moment.step_hours;
    let days_prices: Vec<f64> = request.days_tariff().iter().flatten().map(|price| price.import).collect();
    let situation = Situation::new(policy, request.price.import + request.emission_price, &days_prices, hours_after);
    Ok(site.microgrid.follow_rules_except(orders, situation, moment, states))
}

fn compare_forecasts(state: &mut RunState, microgrid: &Microgrid, actual: Inputs) -> Vec<ForecastDetail> {
    let expected = Inputs { series: &state.plan.forecasts, step: actual.step - state.plan.first_step };
    if !expected.series.is_empty() {
        let error_kw = (microgrid.natural_power(expected).p_kw - microgrid.natural_power(actual).p_kw).abs();
        state.forecast_steps += 1;
        let mean_kw = state.totals.forecast_mae_kw.get_or_insert(0.0);
        *mean_kw += (error_kw - *mean_kw) / state.forecast_steps as f64;
    }
    let detail = |series: &String| {
        let [forecast, actual] = [expected, actual].map(|inputs| inputs.series[series][inputs.step]);
        ForecastDetail { series: series.clone(), forecast, actual }
    };
    expected.series.keys().map(detail).collect()
}

/// Moves `state` past a step that was simulated at `price`, and returns the bill for its exchange.
fn commit(site: &Site, state: &mut RunState, moment: &Moment, simulated: &PlantStep, price: Price) -> f64 {
    let (microgrid, import_kw) = (&site.microgrid, -simulated.reading.exchange_kva.re);
    simulated.commit(microgrid, moment, &mut state.device_states, &mut state.totals);
    for (battery, cycles) in microgrid.battery.iter().zip(&mut state.cycles) {
        if let Some(place) = microgrid.find_device(&battery.name) {
            cycles.add(battery, state.device_states[place].energy_kwh);
        }
    }
    let bill = site.billing.record(&mut state.meter, state.next_step, price, import_kw, simulated.has_grid);
    if site.has_own_bill() {
        let own_bill = state.totals.ledger.get_or_insert_default().own_bill.get_or_insert(0.0);
        *own_bill += bill;
    }
    state.next_step += 1;
    bill
}
