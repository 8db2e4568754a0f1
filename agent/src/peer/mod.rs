//! Peer control: the agent holds an area of the feeder, and negotiates with its neighbours' agents.

mod post;
mod server;

use std::sync::Arc;

use anyhow::{Context, ensure};
use mmgsim_microgrid::Inputs;
use mmgsim_network::Complex64;
use mmgsim_opf::peer::{Agreement, Memory, Neighbour, Peer};
use mmgsim_opf::{
    Conditions, ForecastUncertainty, Horizon, Island, NetworkModel, PccModel, PeakMeter, PeakTariff, Price,
};
use mmgsim_proto::{Invalid, v1};
use mmgsim_scenarios::{AgentPart, AreaPart, Observer, billing_months};
use mmgsim_solver::Limits;

use crate::Options;
use crate::forecast_errors::Errors;
use post::Mailbox;

/// What a microgrid brings to a negotiation.
pub(crate) struct Brief<'a> {
    pub window: &'a v1::Prepare,
    pub own: PccModel,
    pub errors: &'a Errors,
    pub limits: Limits,
}

/// An agent's area, and its connections to its neighbours.
pub(crate) struct Neighbourhood {
    part: AreaPart,
    grid: Arc<NetworkModel>,
    island_grid: Option<Arc<NetworkModel>>,
    observer: Observer,
    size_kw: f64,
    /// The substation's; empty in any other area.
    peak_tariff: PeakTariff,
    mailbox: Mailbox,
}

impl Neighbourhood {
    pub(crate) fn open(
        agent: &AgentPart,
        options: &Options,
        run: &v1::Begin,
        ready: &v1::Ready,
    ) -> anyhow::Result<Self> {
        let part: AreaPart = serde_json::from_slice(&run.area)
            .context("cannot read its area; use the coordinator's version of mmgsim")?;
        let terms = run.peak_terms.filter(|_| part.area.parent.is_none()).unwrap_or_default();
        let mut grid = part.area.network(part.band_pu, ready.responds_to_voltage)?;
        grid.forbids_export = terms.no_export;
        let island_grid = part.island.as_ref().map(|island| {
            part.area.island_network(part.band_pu, ready.responds_to_voltage || island.forming_pu.is_some())
        });
        let v1::PeakTerms { demand_charge, valley_reward, smoothing_penalty, .. } = terms;
        Ok(Self {
            grid: Arc::new(grid),
            island_grid: island_grid.transpose()?.map(Arc::new),
            observer: crate::run::observer(&part.columns, agent, options, run),
            size_kw: ready.size_kw,
            peak_tariff: PeakTariff {
                demand_charge,
                valley_reward,
                smoothing_penalty,
                months: billing_months(&agent.grid),
            },
            mailbox: Mailbox::open(&agent.settings.microgrid.name, &part, options, run)?,
            part,
        })
    }

    /// Where its children can dial it; empty if it has none.
    pub(crate) fn address(&self) -> &str {
        self.mailbox.address()
    }

    /// Negotiates one plan. `memory` is the last negotiation's, moved on to this plan's first step.
    pub(crate) fn negotiate(
        &mut self,
        run: &v1::Begin,
        request: &v1::Negotiate,
        brief: Brief,
        memory: &Memory,
    ) -> anyhow::Result<(Agreement, v1::Negotiated)> {
        Invalid::unless_length("neighbours", request.neighbours.len(), self.part.neighbours.len())?;
        ensure!(
            request.neighbours.iter().all(|link| (0.0..=1.0).contains(&link.loss)),
            "a link's loss is not from 0 to 1"
        );
        let (horizon, warnings) = self.horizon(run, request, &brief)?;
        let sheddable_kw: Vec<f64> = horizon.steps.iter().map(Conditions::sheddable_kw).collect();
        let neighbours: Vec<_> =
            request.neighbours.iter().map(|link| Neighbour { is_silent: link.is_silent }).collect();
        let peer = Peer {
            horizon,
            own: &brief.own,
            surplus_kw: &brief.errors.surplus_kw(),
            depth: self.part.area.depth,
            forming_pu: self.part.island.as_ref().and_then(|island| island.forming_pu),
            neighbours: &neighbours,
            memory,
            max_reductions: request.most_tallies as usize,
            limits: brief.limits,
        };
        let (agreement, bytes) =
            self.mailbox.carry(request, run.seed, brief.window.first_step, |post| peer.negotiate(post))?;

        let (area, steps) = (&self.part.area, &agreement.memory.steps);
        let limits = steps.iter().enumerate().flat_map(|(step, planned)| {
            planned.limits.iter().map(move |used| v1::LimitUse::new(step, used, &area.buses, &area.branches))
        });
        let own_voltages =
            steps.iter().filter(|_| !brief.own.voltage.is_empty()).filter_map(|planned| planned.voltages.last());
        let report = v1::Negotiated {
            exchange: Some(steps.iter().map(|planned| planned.injections[0]).collect()),
            prices: Some(steps.iter().map(|planned| planned.prices[0]).collect()),
            voltage_pu: own_voltages.map(|voltage| voltage.v_pu).collect(),
            shed_kw: steps.iter().zip(&sheddable_kw).map(|(planned, kw)| planned.shed_share * kw).collect(),
            sheddable_kw,
            limits: limits.collect(),
            is_agreed: agreement.is_agreed,
            residuals: agreement.residuals.iter().map(Into::into).collect(),
            bytes,
            warnings,
        };
        Ok((agreement, report))
    }

    /// What the area faces, by its own forecasts; and the fallbacks that those used.
    fn horizon(
        &mut self,
        run: &v1::Begin,
        request: &v1::Negotiate,
        brief: &Brief,
    ) -> anyhow::Result<(Horizon, Vec<String>)> {
        let (window, part) = (brief.window, &self.part);
        let steps = window.first_step as usize..(window.first_step + window.steps) as usize;
        let outlook = self.observer.look_ahead(steps.clone(), (window.replan_steps as usize).max(1), run.confidence)?;
        let (uncertainties, pcc) =
            (part.own_units.uncertainties(&outlook, steps.len()), Arc::from([(part.area.pcc, Complex64::ONE)]));
        let conditions = |(step, mut uncertainties): (usize, Vec<ForecastUncertainty>)| {
            if let [Some(down), Some(up)] = [&brief.errors.down, &brief.errors.up].map(|errors| errors.get(step)) {
                uncertainties.push(ForecastUncertainty {
                    pattern: Arc::clone(&pcc),
                    extremes: [-Complex64::new(down[0], down[1]), Complex64::new(up[0], up[1])],
                });
            }
            let island = part.island.as_ref().zip(self.island_grid.as_ref()).filter(|_| window.loses_grid_in(step));
            let own_units = island.map_or(&part.own_units, |(island, _)| &island.loads);
            Conditions {
                network: island.map_or(&self.grid, |(_, grid)| grid).clone(),
                own_kva: own_units.injections_kva(part.area.buses.len(), Inputs { series: &outlook.values, step }),
                price: Price {
                    import: window.import_prices[step] + part.emission_price,
                    export: window.export_prices[step],
                },
                uncertainties,
                source_errors_pu: [0.0; 2],
                island: island.map(|(island, _)| Island { shed_cost: island.shed_cost }),
            }
        };
        let horizon = Horizon {
            steps: uncertainties.into_iter().enumerate().map(conditions).collect(),
            firm_steps: window.firm_steps as usize,
            step_hours: run.step_hours,
            pcc_sizes_kw: vec![self.size_kw; self.grid.pccs.len()],
            limit_penalty: run.limit_penalty,
            shaping: self
                .peak_tariff
                .ahead(PeakMeter { peak_kw: request.peak_kw, valley_kw: request.valley_kw }, steps),
        };
        Ok((horizon, outlook.warnings.into_iter().collect()))
    }
}
