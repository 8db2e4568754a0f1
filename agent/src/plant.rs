//! The simulated microgrid: applies a plan or a rule to the true series, and keeps count.

use anyhow::{Context, bail, ensure};
use mmgsim_microgrid::{
    DeviceOutcome, Hold, Inputs, Microgrid, Moment, Outage, Policy, Power, Rainflow, Reference, Series, SetPoint,
    Situation, State, Subject,
};
use mmgsim_opf::{PeakMeter, Price};
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::{Ledger, Totals};
use serde::{Deserialize, Serialize};

use crate::site::Site;
use crate::{detail, learned};

/// A plan that was adopted.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub first_step: usize,
    pub set_points: Vec<Vec<SetPoint>>,
    /// The forecasts behind it; empty under perfect foresight.
    pub forecasts: Series,
}

/// Everything that crosses from one step to the next.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub next_step: usize,
    pub states: Vec<State>,
    pub plan: Plan,
    /// Under peer control: the first step of the last negotiation, and what is kept of it.
    pub negotiation: (usize, mmgsim_opf::peer::Memory),
    /// For two-level control: the first step of the plan to track, and that plan.
    pub reference: (usize, Vec<Reference>),
    pub totals: Totals,
    pub peaks: PeakMeter,
    forecast_steps: usize,
    /// One count for each battery.
    cycles: Vec<Rainflow>,
}

impl Progress {
    pub(crate) fn new(microgrid: &Microgrid) -> Self {
        let cycles = microgrid.battery.iter().map(Rainflow::new).collect();
        Self { states: microgrid.initial_states(), cycles, ..Self::default() }
    }

    /// Simulates the next step. A trial changes nothing, and has no detail.
    pub(crate) fn simulate(
        &mut self,
        site: &Site,
        truth: &Series,
        request: &v1::Simulate,
    ) -> anyhow::Result<(v1::Measurement, Option<v1::StepDetail>)> {
        let (step, microgrid) = (request.step as usize, &site.microgrid);
        ensure!(
            step == self.next_step && step < site.steps,
            "asked for step {step}, but the next is {}",
            self.next_step
        );
        let prices = [request.import_price, request.export_price, request.emission_price];
        Invalid::unless_numbers("prices", request.days_import_prices.iter().copied().chain(prices))?;
        let held = request.hold.iter().flat_map(|hold| [hold.p_kw, hold.q_kvar]);
        Invalid::unless_numbers("the voltage or the exchange to hold", held.chain(request.voltage_pu))?;
        let outages = outages_now(site, request);
        let moment = Moment {
            inputs: Inputs { series: truth, step },
            step_hours: site.step_hours,
            is_last: step + 1 == site.steps,
            outages: &outages,
            voltage_pu: request.voltage_pu,
            hold: request.hold.map(|v1::Hold { p_kw, q_kvar, may_shed, may_start }| Hold {
                power: Power { p_kw, q_kvar },
                may_start,
                may_shed,
            }),
        };
        let price = site.price(step, Price { import: request.import_price, export: request.export_price });
        let learnt = learned::decide(site, &moment, &self.states, request)?;
        let outcomes = match &learnt {
            Some(Ok(set_points)) => microgrid.simulate(set_points, &moment, &self.states),
            _ => self.act(site, &moment, price, request)?,
        };
        let Power { p_kw, q_kvar } = outcomes.iter().map(|outcome| outcome.power).sum();
        let is_out = |subject| outages.iter().any(|outage| outage.subject == subject);
        // An open connection carries nothing, not even a solver's last digits.
        let [p_kw, q_kvar] = if is_out(Subject::Connection) { [0.0; 2] } else { [p_kw, q_kvar] };
        let measurement = v1::Measurement {
            p_kw,
            q_kvar,
            excess_kw: microgrid.excess_kw(p_kw).abs(),
            fallback: learnt.and_then(Result::err).unwrap_or_default().into(),
            wants_plan: outages.iter().any(|outage| !outage.is_known_at(step)),
            cannot_form_grid: is_out(Subject::UpstreamGrid { forms_grid: true })
                && (is_out(Subject::Connection)
                    || microgrid.forming_unit().is_none_or(|unit| is_out(Subject::Device(unit)))),
        };
        if request.trial {
            return Ok((measurement, None));
        }
        let forecasts = match request.guidance() {
            v1::Guidance::Plan => self.judge_forecasts(microgrid, moment.inputs),
            _ => Vec::new(),
        };
        self.count(site, &moment, &outcomes, price, -p_kw);
        let batteries = if moment.is_last { detail::batteries(site, &self.cycles) } else { Vec::new() };
        let (devices, events) = (detail::devices(site, &outcomes), detail::events(site, step));
        Ok((measurement, Some(v1::StepDetail { devices, forecasts, events, batteries })))
    }

    fn act(
        &self,
        site: &Site,
        moment: &Moment,
        price: Price,
        request: &v1::Simulate,
    ) -> anyhow::Result<Vec<DeviceOutcome>> {
        let step = moment.inputs.step;
        let under_rules = |policy| {
            let hours_after = (site.steps - step - 1) as f64 * site.step_hours;
            let days_prices = site.days_prices(step, &request.days_import_prices);
            let days_prices: Vec<f64> = days_prices.iter().map(|price| price + request.emission_price).collect();
            let situation = Situation::new(policy, price.import + request.emission_price, &days_prices, hours_after);
            site.microgrid.follow_rules(situation, moment, &self.states)
        };
        Ok(match request.guidance() {
            v1::Guidance::TariffRule => under_rules(Policy::Tariff),
            v1::Guidance::SafeRule => under_rules(Policy::SelfConsumption),
            v1::Guidance::Plan => {
                let set_points = self.plan.set_points.get(step - self.plan.first_step);
                site.microgrid.simulate(set_points.context("no plan covers this step")?, moment, &self.states)
            }
            v1::Guidance::Unspecified => bail!("this agent does not know that guidance"),
        })
    }

    fn judge_forecasts(&mut self, microgrid: &Microgrid, actual: Inputs) -> Vec<v1::ForecastDetail> {
        let expected = Inputs { series: &self.plan.forecasts, step: actual.step - self.plan.first_step };
        if !expected.series.is_empty() {
            let error_kw = (microgrid.natural_power(expected).p_kw - microgrid.natural_power(actual).p_kw).abs();
            self.forecast_steps += 1;
            let mean_kw = self.totals.forecast_mae_kw.get_or_insert(0.0);
            *mean_kw += (error_kw - *mean_kw) / self.forecast_steps as f64;
        }
        let detail = |(name, values): (&String, &Vec<f64>)| v1::ForecastDetail {
            series: name.clone(),
            forecast: values[expected.step],
            actual: actual.series[name][actual.step],
        };
        expected.series.iter().map(detail).collect()
    }

    fn count(&mut self, site: &Site, moment: &Moment, outcomes: &[DeviceOutcome], price: Price, import_kw: f64) {
        let (microgrid, hours, totals) = (&site.microgrid, site.step_hours, &mut self.totals);
        let mut ledger = totals.ledger.unwrap_or_default();
        for (battery, cycles) in microgrid.battery.iter().zip(&mut self.cycles) {
            microgrid
                .find_device(&battery.name)
                .into_iter()
                .for_each(|place| cycles.add(battery, outcomes[place].state.energy_kwh));
        }
        for ((role, outcome), state) in microgrid.roles().zip(outcomes).zip(&mut self.states) {
            totals.operating_cost += outcome.cost;
            totals.shed_kwh += outcome.shed_kw * hours;
            totals.curtailed_kwh += outcome.curtailed_kw * hours;
            let stored_kwh =
                if role.is_electric() { &mut totals.stored_change_kwh } else { &mut ledger.stored_heat_change_kwh };
            *stored_kwh += outcome.state.energy_kwh - state.energy_kwh;
            ledger.emit(
                outcome.emitted_kg.into(),
                outcome.emitted_kg.cost(microgrid.emission_price_per_kg.unwrap_or_default()),
            );
            ledger.fuel_kwh += outcome.fuel_kw * hours;
            ledger.critical_shed_kwh += outcome.critical_shed_kw * hours;
            ledger.unserved_heat_kwh += outcome.unserved_heat_kw * hours;

            *state = outcome.state;
        }
        let has_grid = moment.outages.iter().all(|outage| matches!(outage.subject, Subject::Device(_)));
        let demand_cost = site.peak_tariff.record(&mut self.peaks, self.next_step, has_grid.then_some(import_kw));
        if has_grid {
            ledger.missing_reserve_kwh += microgrid.missing_reserve_kw(outcomes, moment.inputs) * hours;
        }
        if site.has_own_bill {
            *ledger.own_bill.get_or_insert(0.0) += price.at(import_kw) * import_kw * hours + demand_cost;
        }
        totals.ledger = Some(ledger).filter(|ledger| *ledger != Ledger::default());
        self.next_step += 1;
    }
}

/// Every outage that holds in the step asked for.
fn outages_now(site: &Site, request: &v1::Simulate) -> Vec<Outage> {
    let step = request.step as usize;
    let of_feeder = match request.supply() {
        v1::Supply::Unspecified => None,
        v1::Supply::IslandedFeeder => Some(site.grid_outage(step..step + 1)),
        v1::Supply::DeadFeeder => Some(Outage { subject: Subject::Connection, steps: step..step + 1, planned: true }),
    };
    site.outages.iter().filter(|outage| outage.steps.contains(&step)).cloned().chain(of_feeder).collect()
}
