//! A plan between `Prepare` and `Adopt`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mmgsim_microgrid::{LocalProblem, Outage, Series, Subject, Tracking, Window};
use mmgsim_opf::admm::{Offer, Participant};
use mmgsim_opf::{PccModel, Price};
use mmgsim_proto::{Invalid, v1};
use mmgsim_scenarios::Observer;
use mmgsim_solver::{Limits, Rounding, solve};

use crate::forecast_errors::Errors;
use crate::peer::{Brief, Neighbourhood};
use crate::plant::{Plan, Progress};
use crate::site::Site;

/// Proposals kept, in case the newest ones are lost on their way.
const ROUNDS_KEPT: usize = 16;

pub(crate) struct OpenPlan {
    request: v1::Prepare,
    problem: LocalProblem,
    forecasts: Series,
    /// For each step, whether the upstream grid is expected to be within reach.
    has_grid: Vec<bool>,
    errors: Errors,
    /// Under peer control: the solution that was agreed, and the room for a surplus.
    agreed: Option<(Vec<f64>, Vec<f64>)>,
    participant: Participant,
    /// Recent rounds, each with its offer and this agent's whole solution.
    rounds: VecDeque<(u32, Offer, Vec<f64>)>,
}

fn limits(run: &v1::Begin) -> Limits {
    let deadline = Instant::now() + Duration::from_secs_f64(run.time_limit_seconds.clamp(0.0, 1e7));
    Limits { gap: run.gap, gap_base: None, nodes: run.nodes, deadline }
}

impl OpenPlan {
    /// Forecasts, states the problem, and tells the coordinator what its control needs to know.
    pub(crate) fn prepare(
        site: &Site,
        run: &v1::Begin,
        observer: &mut Observer,
        progress: &Progress,
        request: v1::Prepare,
    ) -> anyhow::Result<(Self, v1::Outlook)> {
        let (first, steps, microgrid) = (request.first_step as usize, request.steps as usize, &site.microgrid);
        ensure!(
            first == progress.next_step && steps > 0 && first + steps <= run.steps as usize,
            "the plan's steps are not the next ones"
        );
        Invalid::unless_series("import_prices", &request.import_prices, steps)?;
        Invalid::unless_series("export_prices", &request.export_prices, steps)?;
        for (what, values) in
            [("emission_prices", &request.emission_prices), ("expected_voltage_pu", &request.expected_voltage_pu)]
        {
            Invalid::unless_series(what, values, if values.is_empty() { 0 } else { steps })?;
        }
        Invalid::unless_numbers("hours_to_refill", [request.hours_to_refill])?;
        let outlook =
            observer.look_ahead(first..first + steps, (request.replan_steps as usize).max(1), run.confidence)?;
        let errors = Errors::new(microgrid, &outlook, steps);
        let [import_margin_kw, export_margin_kw] = &errors.margins_kw();
        let (reference_step, references) = &progress.reference;
        let tracking =
            Tracking { exchange_penalty: run.exchange_tracking_penalty, battery_penalty: run.battery_tracking_penalty };
        let of_grid =
            request.grid_outages.iter().map(|lost| site.grid_outage(lost.first_step as usize..lost.end_step as usize));
        let known = site.outages.iter().filter(|outage| outage.is_known_at(first)).cloned().chain(of_grid);
        let outages: Vec<Outage> =
            known.filter(|outage| outage.steps.end > first && outage.steps.start < first + steps).collect();
        let window = Window {
            first_step: first,
            outages: &outages,
            expected_voltage_pu: &request.expected_voltage_pu,
            steps,
            firm_steps: request.firm_steps as usize,
            step_hours: run.step_hours,
            hours_to_refill: request.hours_to_refill,
            series: &outlook.values,
            import_margin_kw,
            export_margin_kw,
            limit_penalty: run.limit_penalty,
            tracking: references
                .get(first - reference_step..)
                .filter(|_| request.reference_steps == 0)
                .map(|rest| (rest, tracking)),
        };
        let problem = LocalProblem::new(microgrid, &progress.states, &window);
        let forecasts = observer.forecasts(outlook.values);
        let exact_pu =
            request.expected_voltage_pu.iter().map(|&expected_pu| microgrid.exact_voltages_pu(expected_pu).into());
        let (least_voltage_pu, most_voltage_pu) =
            exact_pu.take(problem.voltage.len()).collect::<Vec<(f64, f64)>>().into_iter().unzip();
        let cuts = || outages.iter().filter(|outage| !matches!(outage.subject, Subject::Device(_)));
        let has_grid = (first..first + steps).map(|step| cuts().all(|cut| !cut.steps.contains(&step))).collect();
        let plan = Self {
            request,
            problem,
            forecasts,
            has_grid,
            errors: errors.clone(),
            agreed: None,
            participant: Participant::default(),
            rounds: VecDeque::new(),
        };

        let shared =
            if matches!(run.control(), v1::Control::Central | v1::Control::Admm) { errors } else { Errors::default() };
        let surplus_kw = shared.surplus_kw();
        let [error_down, error_up] =
            [shared.down, shared.up].map(|errors| (!errors.is_empty()).then(|| errors.into_iter().collect()));
        let model = (run.control() == v1::Control::Central).then(|| (&plan.pcc()).into());
        let warnings = outlook.warnings.into_iter().collect();
        Ok((plan, v1::Outlook { error_down, error_up, model, warnings, least_voltage_pu, most_voltage_pu, surplus_kw }))
    }

    fn pcc(&self) -> PccModel {
        PccModel {
            model: self.problem.model.clone(),
            exchange: self.problem.exchange.clone(),
            voltage: self.problem.voltage.clone(),
        }
    }

    /// The columns that are negotiated, in the order of an offer's terms.
    fn shared(&self) -> Vec<usize> {
        [self.problem.exchange.as_flattened(), &self.problem.voltage].concat()
    }

    pub(crate) fn negotiate(&mut self, run: &v1::Begin, request: &v1::Offer) -> anyhow::Result<v1::Proposal> {
        let offer = request.read(self.request.steps as usize)?;
        let shared = &self.shared();
        Invalid::unless_length("the offer", offer.terms.len(), shared.len())?;
        let (proposal, point) =
            self.participant.respond(&self.problem.model, shared, &offer, run.step_hours, limits(run))?;
        self.rounds.truncate(ROUNDS_KEPT);
        self.rounds.push_front((request.round, offer, point.values));
        Ok(v1::Proposal::new(&proposal, self.request.steps as usize))
    }

    /// Negotiates the whole plan with the neighbouring areas.
    pub(crate) fn negotiate_with(
        &mut self,
        neighbourhood: &mut Neighbourhood,
        run: &v1::Begin,
        request: &v1::Negotiate,
        progress: &mut Progress,
    ) -> anyhow::Result<v1::Negotiated> {
        let (first, (last_first, memory)) = (self.request.first_step as usize, &progress.negotiation);
        let brief = Brief { window: &self.request, own: self.pcc(), errors: &self.errors, limits: limits(run) };
        let (agreement, report) = neighbourhood.negotiate(run, request, brief, &memory.later(first - last_first))?;
        (self.agreed, progress.negotiation) = (Some((agreement.values, agreement.headroom)), (first, agreement.memory));
        Ok(report)
    }

    /// The solution behind a round's proposal, made whole if the negotiation ended too early for that.
    fn negotiated(&mut self, run: &v1::Begin, round: u32) -> anyhow::Result<Vec<f64>> {
        let position = self.rounds.iter().position(|kept| kept.0 == round).unwrap_or(0);
        let (_, offer, values) = self.rounds.remove(position).context("no offer has come")?;
        if self.problem.model.fractional_count(&values) == 0 {
            return Ok(values);
        }
        let offer = Offer { rounding: Some(Rounding::INTEGRAL), ..offer };
        let shared = &self.shared();
        Ok(self.participant.respond(&self.problem.model, shared, &offer, run.step_hours, limits(run))?.1.values)
    }

    /// What its exchange is worth at each step when it acts alone.
    fn own_prices(&self, site: &Site) -> Vec<Price> {
        let request = &self.request;
        let price = |(index, step): (usize, u32)| {
            let at_substation = Price { import: request.import_prices[index], export: request.export_prices[index] };
            let Price { import, export } = site.price(step as usize, at_substation);
            if request.loses_grid_in(index) {
                // It supplies itself as far as it can, and hopes for the rest from its neighbours.
                return Price {
                    import: site.microgrid.min_shed_cost(false).map_or(import, |cost| 0.8 * cost),
                    export: 0.0,
                };
            }
            Price { import: import + request.emission_prices.get(index).unwrap_or(&0.0), export }
        };
        (request.first_step..request.first_step + request.steps).enumerate().map(price).collect()
    }

    /// Makes this the plan that the microgrid follows.
    pub(crate) fn adopt(
        mut self,
        site: &Site,
        run: &v1::Begin,
        request: v1::Adopt,
        progress: &mut Progress,
    ) -> anyhow::Result<v1::Adopted> {
        let (mut adopted, mut room) = (v1::Adopted::default(), request.room);
        Invalid::unless_numbers("room", room.iter().copied())?;
        let values = match run.control() {
            v1::Control::Central => {
                Invalid::unless_series("values", &request.values, self.problem.model.columns.len())?;
                request.values
            }
            v1::Control::Admm => self.negotiated(run, request.round)?,
            v1::Control::Peer => {
                let (values, agreed_room) = self.agreed.take().context("nothing was negotiated")?;
                room = agreed_room;
                values
            }
            _ => {
                let first = self.request.first_step as usize;
                let shaping = site.peak_tariff.ahead(progress.peaks, first..first + self.request.steps as usize);
                let bill = self.pcc().billed(&self.own_prices(site), &shaping, &self.has_grid, run.step_hours);
                let solution = solve(&bill, limits(run))?;
                adopted = v1::Adopted { status: v1::SolveStatus::from(solution.status).into(), gap: solution.gap };
                solution.point.values
            }
        };
        let first_step = self.request.first_step as usize;
        if self.request.reference_steps > 0 {
            let references = self
                .problem
                .references(&site.microgrid, &values)
                .into_iter()
                .take(self.request.reference_steps as usize);
            progress.reference = (first_step, references.collect());
        }
        let mut set_points = self.problem.set_points(&values);
        self.errors.cap(&site.microgrid, &mut set_points, &room);
        progress.plan = Plan { first_step, set_points, forecasts: self.forecasts };
        Ok(adopted)
    }
}
