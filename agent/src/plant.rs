//! The agent's plant: applies a plan or a rule to the true series, and keeps count.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Order, Policy, Series, SetPoint, Situation, State};
use mmgsim_opf::Price;
use mmgsim_proto::{Invalid, Remarks, v1};
use mmgsim_simulator::{Coupling, PlantStep};

use crate::control::{Controller, Reaction};
use crate::detail;
use crate::error::{AnswerError, Answered};
use crate::own_controller::Decision;
use crate::progress::Progress;
use crate::site::Site;

/// What is asked of the plant in a step.
pub(crate) struct Asked<'a> {
    /// Checked, with its `coupling` read, and with the microgrid's own prices.
    pub request: &'a v1::Simulate,
    pub coupling: Coupling,
    /// That of the user's own controller, if there is one.
    pub decision: Option<Decision>,
}

/// Simulates the next step. A trial changes nothing, and has no detail.
pub(crate) fn simulate(
    site: &Site,
    controller: &mut dyn Controller,
    progress: &mut Progress,
    truth: &Series,
    Asked { request, coupling, decision }: Asked,
) -> Answered<(v1::Measurement, Option<v1::StepDetail>)> {
    let (step, microgrid, mut fallback) = (progress.next_step, &site.microgrid, v1::Fallback::Unspecified);
    let orders = decision.as_ref().map_or(&[][..], |decision| &decision.orders);
    let ordinary = Moment::new(Inputs { series: truth, step }, site.run.step_hours);
    let follows_plan = request.guidance() == v1::Guidance::Plan;
    let envelope_kw = follows_plan.then(|| progress.plan.envelope_kw(step)).flatten();
    let own = Moment { is_last: step + 1 == site.steps(), outages: &site.outages, envelope_kw, ..ordinary };
    let price = Price { import: request.import_price, export: request.export_price };
    let lived = PlantStep::new(microgrid, &own, coupling, |moment| {
        match controller.react(site, &progress.states, moment.outages, request)? {
            Reaction::SetPoints(set_points) => {
                return Ok(follow(microgrid, set_points, orders, moment, &progress.states));
            }
            Reaction::Fallback(why) => fallback = why,
            Reaction::AsGuided => {}
        }
        Ok::<_, AnswerError>(follow_guidance(site, progress, moment, price, request, orders)?)
    })?;
    let failure = decision.as_ref().and_then(|decision| decision.failure.clone());
    let set_points = decision.as_ref().map_or(Vec::new(), |decision| decision.details(microgrid, &lived.outcomes));
    let remarks = Remarks {
        fallback: if failure.is_some() { v1::Fallback::Controller } else { fallback },
        is_clipped: set_points.iter().any(|set_point| set_point.is_clipped),
    };
    let measurement = v1::Measurement::new(lived.reading, remarks);
    if request.trial {
        return Ok((measurement, None));
    }

    let forecasts = if follows_plan { judge_forecasts(progress, microgrid, own.inputs) } else { Vec::new() };
    if follows_plan && lived.has_grid {
        let shed_kw: f64 = lived.outcomes.iter().map(|outcome| outcome.shed_kw).sum();
        progress.totals.margin_shed_kwh += progress.plan.margin_shed_share * shed_kw * own.step_hours;
    }
    let bill = commit(site, progress, &own, &lived, price);
    progress.last_step = decision.map(|decision| decision.lived(microgrid, &lived, bill));
    let batteries = if own.is_last { detail::batteries(site, &progress.cycles) } else { Vec::new() };
    let devices = detail::devices(site, &lived.outcomes);
    let events = detail::events(site, step).into_iter().chain(failure).collect();
    let inputs = if step == 0 { detail::inputs(site.as_written) } else { Vec::new() };
    let outages = detail::outages(site, step);
    Ok((measurement, Some(v1::StepDetail { devices, forecasts, events, batteries, set_points, inputs, outages })))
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
    price: Price,
    request: &v1::Simulate,
    orders: &[Order],
) -> Result<Vec<DeviceOutcome>, Invalid> {
    let (step, Progress { plan, states, .. }) = (moment.inputs.step, progress);
    let policy = match request.guidance() {
        v1::Guidance::TariffRule => Policy::Tariff,
        v1::Guidance::SafeRule => Policy::SelfConsumption,
        v1::Guidance::Plan => {
            let set_points = plan.set_points.get(step - plan.first_step).ok_or("no plan covers this step")?;
            return Ok(follow(&site.microgrid, set_points.clone(), orders, moment, states));
        }
        v1::Guidance::Unspecified => return Err("this agent does not know that guidance".into()),
    };
    let hours_after = (site.steps() - step - 1) as f64 * moment.step_hours;
    let day_steps = if policy == Policy::Tariff { site.time.day_of(step).len() } else { 0 };
    let days_prices: Vec<f64> = request.read_days_prices(day_steps)?.map(|price| price.import).collect();
    let situation = Situation::new(policy, price.import + request.emission_price, &days_prices, hours_after);
    Ok(site.microgrid.follow_rules_except(orders, situation, moment, states))
}

fn judge_forecasts(progress: &mut Progress, microgrid: &Microgrid, actual: Inputs) -> Vec<v1::ForecastDetail> {
    let expected = Inputs { series: &progress.plan.forecasts, step: actual.step - progress.plan.first_step };
    if !expected.series.is_empty() {
        let error_kw = (microgrid.natural_power(expected).p_kw - microgrid.natural_power(actual).p_kw).abs();
        progress.forecast_steps += 1;
        let mean_kw = progress.totals.forecast_mae_kw.get_or_insert(0.0);
        *mean_kw += (error_kw - *mean_kw) / progress.forecast_steps as f64;
    }
    let detail = |series: &String| {
        let [forecast, actual] = [expected, actual].map(|inputs| inputs.series[series][inputs.step]);
        v1::ForecastDetail { series: series.clone(), forecast, actual }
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
