//! The agent's plant: applies a plan or a rule to the true series, and keeps count.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Order, Policy, Series, SetPoint, Situation, State};
use mmgsim_opf::Price;
use mmgsim_proto::{FallbackReason, ForecastDetail, Invalid, Remarks, SetPointSource, StepDetail, StepRequest};
use mmgsim_simulator::{PlantStep, Reading};

use crate::control::{Controller, Reaction};
use crate::detail;
use crate::error::{AnswerError, Answered};
use crate::own_controller::Decision;
use crate::progress::Progress;
use crate::site::Site;

/// Simulates the next step. The `request` holds the microgrid's own prices, and the `decision` is that of the user's own
/// controller, if there is one. A trial changes nothing, and has no detail.
pub(crate) fn simulate(
    site: &Site,
    controller: &mut dyn Controller,
    progress: &mut Progress,
    truth: &Series,
    request: &StepRequest,
    decision: Option<Decision>,
) -> Answered<(Reading, Remarks, Option<StepDetail>)> {
    let (step, microgrid, mut fallback) = (progress.next_step, &site.microgrid, None);
    let orders = decision.as_ref().map_or(&[][..], |decision| &decision.orders);
    let ordinary = Moment::new(Inputs { series: truth, step }, site.run.step_hours);
    let follows_plan = request.source == SetPointSource::Plan;
    let envelope_kw = follows_plan.then(|| progress.plan.envelope_kw(step)).flatten();
    let own = Moment { is_last: step + 1 == site.steps(), outages: &site.outages, envelope_kw, ..ordinary };
    let lived = PlantStep::new(microgrid, &own, request.coupling, |moment| {
        match controller.react(site, &progress.states, moment.outages, request)? {
            Reaction::SetPoints(set_points) => {
                return Ok(follow(microgrid, set_points, orders, moment, &progress.states));
            }
            Reaction::Fallback(why) => fallback = Some(why),
            Reaction::AsGuided => {}
        }
        Ok::<_, AnswerError>(follow_guidance(site, progress, moment, request, orders)?)
    })?;
    let failure = decision.as_ref().and_then(|decision| decision.failure.clone());
    let set_points = decision.as_ref().map_or(Vec::new(), |decision| decision.details(microgrid, &lived.outcomes));
    let remarks = Remarks {
        fallback: if failure.is_some() { Some(FallbackReason::OwnController) } else { fallback },
        is_clipped: set_points.iter().any(|set_point| set_point.is_clipped),
    };
    if request.is_trial {
        return Ok((lived.reading, remarks, None));
    }

    let forecasts = if follows_plan { judge_forecasts(progress, microgrid, own.inputs) } else { Vec::new() };
    if follows_plan && lived.has_grid {
        let shed_kw: f64 = lived.outcomes.iter().map(|outcome| outcome.shed_kw).sum();
        progress.totals.margin_shed_kwh += progress.plan.margin_shed_share * shed_kw * own.step_hours;
    }
    let bill = commit(site, progress, &own, &lived, request.price);
    progress.last_step = decision.map(|decision| decision.lived(microgrid, &lived, bill));
    let batteries = if own.is_last { detail::batteries(site, &progress.cycles) } else { Vec::new() };
    let devices = detail::devices(site, &lived.outcomes);
    let events = detail::events(site, step).into_iter().chain(failure).collect();
    let inputs = if step == 0 { detail::inputs(site.as_written) } else { Vec::new() };
    let outages = detail::outages(site, step);
    Ok((
        lived.reading,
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
    progress: &Progress,
    moment: &Moment,
    request: &StepRequest,
    orders: &[Order],
) -> Result<Vec<DeviceOutcome>, Invalid> {
    let (step, Progress { plan, states, .. }) = (moment.inputs.step, progress);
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

fn judge_forecasts(progress: &mut Progress, microgrid: &Microgrid, actual: Inputs) -> Vec<ForecastDetail> {
    let expected = Inputs { series: &progress.plan.forecasts, step: actual.step - progress.plan.first_step };
    if !expected.series.is_empty() {
        let error_kw = (microgrid.natural_power(expected).p_kw - microgrid.natural_power(actual).p_kw).abs();
        progress.forecast_steps += 1;
        let mean_kw = progress.totals.forecast_mae_kw.get_or_insert(0.0);
        *mean_kw += (error_kw - *mean_kw) / progress.forecast_steps as f64;
    }
    let detail = |series: &String| {
        let [forecast, actual] = [expected, actual].map(|inputs| inputs.series[series][inputs.step]);
        ForecastDetail { series: series.clone(), forecast, actual }
    };
    expected.series.keys().map(detail).collect()
}

/// Moves `progress` past a step that was lived at `price`, and returns the bill for its exchange.
fn commit(site: &Site, progress: &mut Progress, moment: &Moment, lived: &PlantStep, price: Price) -> f64 {
    let (microgrid, import_kw) = (&site.microgrid, -lived.reading.exchange_kva.re);
    lived.commit(microgrid, moment, &mut progress.states, &mut progress.totals);
    for (battery, cycles) in microgrid.battery.iter().zip(&mut progress.cycles) {
        if let Some(place) = microgrid.find_device(&battery.name) {
            cycles.add(battery, progress.states[place].energy_kwh);
        }
    }
    let demand_cost =
        site.peak_tariff.record(&mut progress.peaks, progress.next_step, lived.has_grid.then_some(import_kw));
    let bill = price.bill(import_kw) * moment.step_hours + demand_cost;
    if site.has_own_bill() {
        let own_bill = progress.totals.ledger.get_or_insert_default().own_bill.get_or_insert(0.0);
        *own_bill += bill;
    }
    progress.next_step += 1;
    bill
}
