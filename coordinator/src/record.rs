//! A simulated step as rows of the result tables, and as the run's figures.

use std::collections::BTreeMap;

use mmgsim_microgrid::Inputs;
use mmgsim_network::{BranchIndex, Complex64, SectionKind, Topology};
use mmgsim_opf::{Conditions, Limit, NetworkModel};
use mmgsim_results::tables::{
    BranchRow, BreachRow, BusRow, EnvelopeRow, EventRow, ForecastRow, FrequencyRow, Guidance, LimitKind, LimitRow,
    MicrogridRow, OutageRow, SUBSTATION, SubstationRow, TapRow, UnbalanceRow,
};
use mmgsim_results::{Breach, Fixed, Rows};
use mmgsim_simulator::{Baseline, SimulatedStep, Supply};

use crate::audit::Audit;
use crate::context::{Fleet, RunContext};
use crate::state::State;

/// Warnings name only so many; `outages.csv` has all.
const MAX_NAMED_COLLAPSES: usize = 3;

/// A limit's kind, its bus or branch, and how many of the kind's units make one of the optimiser's.
pub(crate) fn name_limit(network: &NetworkModel, limit: Limit) -> (LimitKind, &str, f64) {
    let feeder = &network.feeder;
    // A peer can name any node, whether it is a phase or not.
    let phase = |node| network.gauges.of(node).map_or(&feeder.buses[feeder.bus_of(node).0].id, |gauge| &gauge.name);
    match limit {
        Limit::LowVoltage(node) => (LimitKind::LowVoltage, phase(node), 1.0),
        Limit::HighVoltage(node) => (LimitKind::HighVoltage, phase(node), 1.0),
        Limit::Rating { branch, .. } => (LimitKind::Rating, feeder.branch_name(branch), 100.0),
        Limit::Unbalance { bus, .. } => (LimitKind::Unbalance, &feeder.buses[bus.0].id, 100.0),
        Limit::Export => (LimitKind::Export, SUBSTATION, 1.0),
    }
}

/// Writes down the state's next step.
pub(crate) struct Recorder<'a> {
    pub context: &'a RunContext<'a>,
    pub fleet: &'a Fleet,
    pub feeder: &'a Conditions,
    pub topology: &'a Topology,
    pub step: &'a SimulatedStep,
    pub baseline: &'a Baseline,
    pub time: String,
    pub state: &'a mut State,
    pub rows: &'a mut Rows,
    /// Nothing if the plan could not have foreseen this step.
    pub audit: Option<&'a mut Audit>,
}

impl Recorder<'_> {
    /// Moves the state past the step, in which the members acted on `guidance`.
    pub(crate) fn record(mut self, guidance: &[Guidance], truth: Inputs) {
        if !self.step.is_steady {
            self.state
                .warn("in some steps the inverters' curves found no steady voltage, and the last trial stands".into());
        }
        self.step.add_to(&mut self.state.figures, self.feeder, self.context.settings.step_hours);
        self.network();
        self.regulators();
        self.baseline();
        self.breaches();
        self.substation();
        self.supply();
        self.frequencies();
        self.switching(truth);
        guidance.iter().enumerate().for_each(|(member, &guidance)| self.microgrid(member, guidance));
        self.plan(truth);
        self.state.next_step += 1;
    }

    fn network(&mut self) {
        let NetworkModel { feeder, gauges, .. } = &*self.feeder.network;
        for (gauge, &v_pu) in gauges.all.iter().zip(&self.step.voltages_pu) {
            self.rows.push(BusRow { time: self.time.clone(), bus: (&gauge.name).into(), v_pu: Fixed(v_pu) });
        }
        for ((bus, _), &percent) in gauges.three_phase.iter().zip(&self.step.unbalances_percent) {
            let (time, bus) = (self.time.clone(), (&feeder.buses[bus.0].id).into());
            self.rows.push(UnbalanceRow { time, bus, unbalance_percent: Fixed(percent) });
        }
        for (branch, through) in &self.step.branches {
            self.rows.push(BranchRow {
                time: self.time.clone(),
                branch: feeder.branch_name(*branch).into(),
                p_kw: Fixed(through.from_kva.re),
                q_kvar: Fixed(through.from_kva.im),
                loss_kw: Fixed((through.from_kva + through.to_kva).re),
                loading_percent: through.loading.map(|loading| Fixed(100.0 * loading)),
            });
        }
    }

    fn regulators(&mut self) {
        for (regulator, position) in self.feeder.network.feeder.regulators.iter().zip(&self.step.positions) {
            // Sums of steps leave noise in the last digits of a ratio.
            let reading = (regulator.reading(position.step) * 1e9).round() / 1e9;
            self.rows.push(TapRow {
                time: self.time.clone(),
                element: regulator.id().into(),
                position: reading,
                step: position.step,
            });
        }
        self.state.positions.clone_from(&self.step.positions);
        if self.step.is_hunting {
            self.state.warn(
                "in some steps the feeder's own controls did not come to rest, and one of their states stands".into(),
            );
        }
        for device in &self.step.tripping {
            self.state.warn(format!("{device} carried enough current to open, but protection is not operated"));
        }
    }

    /// A run that an earlier release began has no figures against the baseline, and gets none.
    fn baseline(&mut self) {
        if let Some(figures) = &mut self.state.figures.baseline {
            self.baseline.compare(self.step, self.feeder, self.context.settings.step_hours, figures);
        }
        self.state.baseline_positions = self.baseline.positions().to_vec();
        if self.baseline.collapse().is_some() {
            self.state.warn(
                "in some steps the feeder cannot carry its own load without the microgrids, so every breach of its \
                 limits in those steps counts as existing"
                    .into(),
            );
        }
    }

    fn breaches(&mut self) {
        let (data, figures) = (&self.context.part.data, &mut self.state.figures);
        for metered in &self.step.breaches {
            let mmgsim_simulator::Breach { limit, element, excess } = *metered;
            let element: &str = match limit {
                LimitKind::LowVoltage | LimitKind::HighVoltage => &self.feeder.network.gauges.all[element].name,
                LimitKind::Unbalance => &data.feeder.buses[element].id,
                LimitKind::Rating => data.feeder.branch_name(BranchIndex(element)),
                LimitKind::Connection => &data.members[element].name,
                LimitKind::Export => SUBSTATION,
            };
            let (cause, baseline_excess) = self.baseline.attribute(metered);
            let breach = Breach { time: self.time.clone(), limit, element: element.into(), excess };
            breach.rank_among(&mut figures.worst_breaches);
            figures.baseline.iter_mut().for_each(|against| against.count(&breach, cause));
            self.audit.iter_mut().for_each(|audit| audit.note_breach(&breach, cause));
            self.rows.push(BreachRow {
                time: breach.time,
                limit,
                element: breach.element.into(),
                excess: Fixed(excess),
                cause: Some(cause),
                baseline_excess: baseline_excess.map(Fixed),
            });
        }
    }

    fn substation(&mut self) {
        let (import_kva, price, data) = (self.step.import_kva, self.feeder.price, &self.context.part.data);
        let (import_kwh, [v_min_pu, v_max_pu]) =
            (import_kva.re * self.context.settings.step_hours, self.step.voltage_range_pu());
        self.rows.push(SubstationRow {
            time: self.time.clone(),
            import_kw: Fixed(import_kva.re),
            import_kvar: Fixed(import_kva.im),
            losses_kw: Fixed(self.step.losses_kw),
            import_price: Fixed(price.import),
            export_price: Fixed(price.export),
            cost: Fixed(price.bill(import_kwh)),
            v_min_pu: Fixed(v_min_pu),
            v_max_pu: Fixed(v_max_pu),
            max_loading_percent: self.step.max_loading_percent().map(Fixed),
        });
        let State { figures, peaks, next_step, .. } = &mut *self.state;
        let metered_kw = (self.step.supply() == Supply::Upstream).then_some(import_kva.re);
        figures.demand_cost += self.context.peak_tariff.record(peaks, *next_step, metered_kw);
        figures.grid_emission_cost += data.emission_price.at(*next_step) * import_kwh.max(0.0);
        let emitted_kg = <[f64; 3]>::from(data.grid_kg_per_kwh.at(*next_step) * import_kwh.max(0.0));
        figures.grid_emissions_kg.iter_mut().zip(emitted_kg).for_each(|(sum_kg, kg)| *sum_kg += kg);
    }

    /// What holds the feeder, and in an outage what becomes of its own load.
    fn supply(&mut self) {
        let event = |supply| match supply {
            Supply::Upstream => "the upstream grid is back",
            Supply::Dead if self.step.collapse.is_some() => "the voltage collapsed; the feeder is dead",
            Supply::Island { .. } => "grid lost; microgrids hold the feeder",
            Supply::Dead => "grid lost; the feeder is dead",
        };
        let (supply, before) = (self.step.supply(), std::mem::replace(&mut self.state.supply, self.step.supply()));
        if std::mem::discriminant(&supply) != std::mem::discriminant(&before) {
            self.rows.push(EventRow { time: self.time.clone(), microgrid: "".into(), event: event(supply).into() });
        }
        if let Some(error) = self.step.collapse.as_ref().filter(|_| self.state.figures.collapses <= MAX_NAMED_COLLAPSES)
        {
            self.state.warn(format!("a blackout at {}, as {error}", self.time));
        }
        if let Some([served_kw, unserved_kw]) = self.step.outage_kw.map(|parts| parts.map(Fixed)) {
            let is_live = (!self.step.supplies.contains(&Supply::Dead)).into();
            self.rows.push(OutageRow { time: self.time.clone(), is_live, served_kw, unserved_kw });
        }
    }

    fn frequencies(&mut self) {
        for (kind, deviation) in self.feeder.network.sections.kinds.iter().zip(&self.step.frequency_deviations_percent)
        {
            if let (SectionKind::Island { former: Some(member) }, Some(percent)) = (*kind, *deviation) {
                let source = (&self.context.part.data.members[member].name).into();
                self.rows.push(FrequencyRow { time: self.time.clone(), source, deviation_percent: Fixed(percent) });
            }
        }
    }

    /// The voltage that a microgrid had: an external feeder's, or else that of the flow.
    fn voltage_of(&mut self, index: usize) -> f64 {
        let (member, own_pu) = (&mut self.state.members[index], self.step.pcc_voltages_pu[index]);
        let Some(external) = &mut member.external_voltage else { return own_pu };
        let (v_pu, event) = external.close_step(own_pu, self.feeder.network.band_pu);
        if let Some(event) = event {
            let (time, microgrid) = (self.time.clone(), (&member.summary.name).into());
            self.rows.push(EventRow { time, microgrid, event: event.into() });
        }
        v_pu
    }

    fn microgrid(&mut self, index: usize, guidance: Guidance) {
        let (step, hours, tariff) = (self.state.next_step, self.context.settings.step_hours, self.feeder.price);
        let Complex64 { re: p_kw, im: q_kvar } = self.step.readings[index].exchange_kva;
        let (planned, pcc) = (self.state.plan.rest(step).first(), self.fleet.pccs_of(index).start);
        let prices = planned.and_then(|planned| planned.prices.get(pcc).copied());
        let section = self.feeder.network.sections.of(self.feeder.network.connection_of(index).bus);
        let v_pu = self.voltage_of(index);
        let member = &mut self.state.members[index];
        if let Some(audit) = &mut self.audit {
            audit.note_exchange(member, self.fleet.abilities[index].size_kw, step, &self.time, p_kw);
        }
        let name = &member.summary.name;
        self.rows.push(MicrogridRow {
            time: self.time.clone(),
            microgrid: name.into(),
            p_kw: Fixed(p_kw),
            q_kvar: Fixed(q_kvar),
            v_pu: Fixed(v_pu),
            planned_kw: member.planned(step).map(|planned| Fixed(planned[0])),
            price_per_kwh: prices.map(|prices| Fixed(prices[0])),
            price_per_kvarh: prices.map(|prices| Fixed(prices[1])),
            guidance,
        });
        if let Some(envelope) = member.envelope(step).filter(|_| self.step.supplies[section] == Supply::Upstream) {
            let ([import_limit_kw, export_limit_kw], drawn_kvar) =
                (envelope.limits_kw.map(Fixed), Fixed(envelope.drawn_kvar));
            let (time, microgrid, p_kw) = (self.time.clone(), name.into(), Fixed(p_kw));
            self.rows.push(EnvelopeRow { time, microgrid, import_limit_kw, export_limit_kw, drawn_kvar, p_kw });
        }
        if guidance != member.guidance {
            let event = describe(guidance).into();
            self.rows.push(EventRow { time: self.time.clone(), microgrid: name.into(), event });
        }
        (member.measured, member.measured_pu, member.guidance) = ([p_kw, q_kvar], v_pu, guidance);
        member.peak_import_kw = Some(member.peak_import_kw.unwrap_or(0.0).max(-p_kw));

        let (summary, drawn_kwh) = (&mut member.summary, -p_kw * hours);
        let at_tariff = tariff.bill(drawn_kwh);
        let at_location = prices.map(|[per_kwh, per_kvarh]| per_kwh * drawn_kwh - per_kvarh * q_kvar * hours);
        if at_location.is_some() || summary.bill_at_locational_prices.is_some() {
            // Prices that come on top of the tariff need nothing to stand in for them in a step that has none.
            let [before, unpriced] =
                if self.context.settings.minimises_bills { [0.0; 2] } else { [summary.bill_at_tariff, at_tariff] };
            *summary.bill_at_locational_prices.get_or_insert(before) += at_location.unwrap_or(unpriced);
        }
        summary.bill_at_tariff += at_tariff;
        summary.import_kwh += drawn_kwh.max(0.0);
        summary.export_kwh += (-drawn_kwh).max(0.0);
        summary.degraded_steps += usize::from(guidance != Guidance::Normal);
        self.state.figures.degraded_steps += usize::from(guidance != Guidance::Normal);
    }

    /// The limits that bound in the plan for this step, and the forecasts behind it.
    fn plan(&mut self, truth: Inputs) {
        let (plan, step) = (&self.state.plan, self.state.next_step);
        // A rating is several facets to the optimiser, and one limit to a reader.
        let mut merged: BTreeMap<(LimitKind, &str), [f64; 3]> = BTreeMap::new();
        for used in plan.rest(step).first().iter().flat_map(|planned| &planned.limits) {
            let (kind, element, units) = name_limit(&self.feeder.network, used.limit);
            let [cost, margin, shortfall] = merged.entry((kind, element)).or_default();
            *cost += used.shadow_cost / units;
            *margin = margin.max(used.margin * units);
            *shortfall = shortfall.max(used.shortfall * units);
        }
        for ((limit, element), [cost, margin, shortfall]) in merged {
            let (shadow_cost, margin, shortfall) = (Fixed(cost), Fixed(margin), Fixed(shortfall));
            let (time, element) = (self.time.clone(), element.into());
            self.rows.push(LimitRow { time, limit, element, shadow_cost, margin, shortfall });
        }
        for (name, values) in &plan.forecasts {
            if let Some(&forecast) = values.get(step - plan.first_step) {
                let (time, forecast, actual) = (self.time.clone(), Fixed(forecast), Fixed(truth.series[name][step]));
                self.rows.push(ForecastRow { time, microgrid: "".into(), series: name.into(), forecast, actual });
            }
        }
    }
}

fn describe(guidance: Guidance) -> &'static str {
    match guidance {
        Guidance::Normal => "is back under control",
        Guidance::LastPlan => "got no new plan, and follows its last one",
        Guidance::StaleBoundary => "cannot hear a neighbour, and plans on the last boundary values",
        Guidance::UnconvergedPlan => "follows a plan that did not converge over the slow or lossy links",
        Guidance::LocalRule => "has no plan to follow, and uses the safe local rule",
        Guidance::ControllerFallback => "has no answer from its own controller, and follows the run's control",
        Guidance::Assumed => "is lost; assumed to exchange what it last planned, and then nothing",
    }
}
