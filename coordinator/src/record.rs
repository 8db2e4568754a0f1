//! The AC simulation of one step, and the rows and figures that come from it.

use std::collections::BTreeMap;

use anyhow::anyhow;
use mmgsim_microgrid::Inputs;
use mmgsim_network::{BranchFlow, BranchIndex, BusIndex, Complex64, End, Feeder, Flow};
use mmgsim_opf::{Limit, NetworkModel, Price};
use mmgsim_proto::v1;
use mmgsim_results::tables::{
    BranchRow, BreachRow, BusRow, EventRow, ForecastRow, Guidance, LimitKind, LimitRow, MicrogridRow, OutageRow,
    SubstationRow,
};
use mmgsim_results::{Breach, CONNECTION_TOLERANCE_KW, Fixed, RATING_TOLERANCE_PERCENT, Rows, VOLTAGE_TOLERANCE_PU};

use crate::meter::{Metered, Supply};
use crate::setting::Setting;
use crate::state::State;

const SUBSTATION: &str = "substation";

/// A limit's kind, its bus or branch, and how many of the kind's units make one of the optimiser's.
pub(crate) fn name_limit(feeder: &Feeder, limit: Limit) -> (LimitKind, &str, f64) {
    match limit {
        Limit::LowVoltage(bus) => (LimitKind::LowVoltage, &feeder.buses[bus.0].id, 1.0),
        Limit::HighVoltage(bus) => (LimitKind::HighVoltage, &feeder.buses[bus.0].id, 1.0),
        Limit::Rating { branch, .. } => (LimitKind::Rating, &feeder.branches[branch.0].name, 100.0),
        Limit::Export => (LimitKind::Export, SUBSTATION, 1.0),
    }
}

/// Simulates the feeder at the state's next step, and moves the state past it.
pub(crate) fn record_step(
    setting: &Setting,
    truth: Inputs,
    metered: &Metered,
    state: &mut State,
    rows: &mut Rows,
) -> anyhow::Result<()> {
    let (part, step, pcc_kva) = (setting.part, state.next_step, metered.pcc_kva());
    let (time, island) = (part.grid.label(step as i64), setting.island_at(step));
    let grid = island.map_or(&setting.grid, |island| &island.grid);
    let own_kva = island.map_or_else(
        || part.data.own_units.injections_kva(grid.feeder.buses.len(), truth),
        |island| island.loads_kva(truth),
    );
    let flow = match (island, metered.supply) {
        (_, Supply::Dead) => None,
        (Some(island), Supply::Island { shed_share }) => Some(island.flow(&own_kva, shed_share, &pcc_kva)),
        _ => Some(grid.flow(&own_kva, &pcc_kva, None)),
    };
    let flow = flow.transpose().map_err(|error| anyhow!("at {time}, {error}"))?;
    let price = Price { import: part.data.import_prices[step], export: part.data.export_prices[step] };
    let mut recorder = Recorder { setting, grid, flow, time, step_hours: part.grid.step_hours(), price, state, rows };
    let voltages_pu = recorder.buses();
    let loading_percent = recorder.branches();
    recorder.substation(voltages_pu, loading_percent, metered.supply == Supply::Upstream);
    recorder.supply(metered.supply, -own_kva.iter().map(|kva| kva.re).sum::<f64>());
    for (member, (meter, guidance)) in metered.readings.iter().zip(&metered.guidance).enumerate() {
        recorder.microgrid(member, meter, *guidance);
    }
    recorder.plan(truth);
    state.next_step += 1;
    Ok(())
}

struct Recorder<'a> {
    setting: &'a Setting<'a>,
    grid: &'a NetworkModel,
    /// Nothing while the feeder is dead.
    flow: Option<Flow>,
    time: String,
    step_hours: f64,
    price: Price,
    state: &'a mut State,
    rows: &'a mut Rows,
}

impl Recorder<'_> {
    fn v_pu(&self, bus: BusIndex) -> f64 {
        self.flow.as_ref().map_or(0.0, |flow| flow.v_pu(bus))
    }

    fn breach(&mut self, limit: LimitKind, element: &str, excess: f64) {
        self.rows.push(BreachRow { time: self.time.clone(), limit, element: element.into(), excess: Fixed(excess) });
        let worst = &mut self.state.figures.worst_breaches;
        if worst.iter().all(|breach| breach.limit != limit || breach.excess < excess) {
            worst.retain(|breach| breach.limit != limit);
            worst.push(Breach { time: self.time.clone(), limit, element: element.into(), excess });
            worst.sort_by_key(|breach| breach.limit);
        }
    }

    /// Returns the lowest and the highest voltage.
    fn buses(&mut self) -> [f64; 2] {
        let ([low_pu, high_pu], mut extremes_pu) = (self.grid.band_pu, [f64::INFINITY, 0.0]);
        let violations_before = self.state.figures.voltage_violations;
        for (index, bus) in self.grid.feeder.buses.iter().enumerate() {
            let v_pu = self.v_pu(BusIndex(index));
            self.rows.push(BusRow { time: self.time.clone(), bus: (&bus.id).into(), v_pu: Fixed(v_pu) });
            extremes_pu = [extremes_pu[0].min(v_pu), extremes_pu[1].max(v_pu)];
            let (limit, excess_pu) = if v_pu < low_pu {
                (LimitKind::LowVoltage, low_pu - v_pu)
            } else {
                (LimitKind::HighVoltage, v_pu - high_pu)
            };
            if excess_pu > VOLTAGE_TOLERANCE_PU && self.flow.is_some() {
                self.breach(limit, &bus.id, excess_pu);
                let figures = &mut self.state.figures;
                figures.voltage_violations += 1;
                figures.voltage_violation_depth_pu = figures.voltage_violation_depth_pu.max(excess_pu);
            }
        }
        if self.state.figures.voltage_violations > violations_before {
            self.state.figures.voltage_violation_hours += self.step_hours;
        }
        extremes_pu
    }

    /// Returns the highest loading.
    fn branches(&mut self) -> Option<f64> {
        let mut highest_percent: Option<f64> = None;
        for (index, branch) in self.grid.feeder.branches.iter().enumerate() {
            let (none, loading) = (Complex64::ZERO, branch.is_rated().then_some(0.0));
            let dead = BranchFlow { from_kva: none, to_kva: none, loading, worse_end: End::From };
            let through =
                self.flow.as_ref().map_or(dead, |flow| self.grid.power_flow.branch_flow(flow, BranchIndex(index)));
            let loading_percent = through.loading.map(|loading| 100.0 * loading);
            self.rows.push(BranchRow {
                time: self.time.clone(),
                branch: (&branch.name).into(),
                p_kw: Fixed(through.from_kva.re),
                q_kvar: Fixed(through.from_kva.im),
                loss_kw: Fixed((through.from_kva + through.to_kva).re),
                loading_percent: loading_percent.map(Fixed),
            });
            highest_percent = highest_percent.into_iter().chain(loading_percent).reduce(f64::max);
            if let Some(percent) = loading_percent.filter(|percent| *percent > 100.0 + RATING_TOLERANCE_PERCENT) {
                self.breach(LimitKind::Rating, &branch.name, percent - 100.0);
                self.state.figures.overloads += 1;
            }
        }
        highest_percent
    }

    fn substation(&mut self, [v_min_pu, v_max_pu]: [f64; 2], loading_percent: Option<f64>, has_grid: bool) {
        let import_kva = self.flow.as_ref().filter(|_| has_grid).map_or(Complex64::ZERO, Flow::import_kva);
        let (losses_kw, data) = (self.flow.as_ref().map_or(0.0, Flow::losses_kw), &self.setting.part.data);
        let import_kwh = import_kva.re * self.step_hours;
        let cost = self.price.at(import_kwh) * import_kwh;
        self.rows.push(SubstationRow {
            time: self.time.clone(),
            import_kw: Fixed(import_kva.re),
            import_kvar: Fixed(import_kva.im),
            losses_kw: Fixed(losses_kw),
            import_price: Fixed(self.price.import),
            export_price: Fixed(self.price.export),
            cost: Fixed(cost),
            v_min_pu: Fixed(v_min_pu),
            v_max_pu: Fixed(v_max_pu),
            max_loading_percent: loading_percent.map(Fixed),
        });
        if data.peak_terms.no_export && -import_kva.re > CONNECTION_TOLERANCE_KW {
            self.breach(LimitKind::Export, SUBSTATION, -import_kva.re);
            self.state.figures.connection_breaches += 1;
        }
        let State { figures, peaks, next_step, .. } = &mut *self.state;
        figures.substation_cost += cost;
        figures.demand_cost += self.setting.peak_tariff.record(peaks, *next_step, has_grid.then_some(import_kva.re));
        figures.grid_emission_cost += data.emission_price * import_kwh.max(0.0);
        let emitted_kg = <[f64; 3]>::from(data.grid_kg_per_kwh * import_kwh.max(0.0));
        figures.grid_emissions_kg.iter_mut().zip(emitted_kg).for_each(|(sum_kg, kg)| *sum_kg += kg);
        figures.import_kwh += import_kwh.max(0.0);
        figures.export_kwh += (-import_kwh).max(0.0);
        figures.peak_import_kw = figures.peak_import_kw.max(import_kva.re);
        figures.losses_kwh += losses_kw * self.step_hours;
        // Zero stands for no voltage yet, and for a dead feeder.
        figures.v_min_pu =
            [figures.v_min_pu, v_min_pu].into_iter().filter(|v_pu| *v_pu > 0.0).reduce(f64::min).unwrap_or(0.0);
        figures.v_max_pu = figures.v_max_pu.max(v_max_pu);
        figures.max_loading_percent = figures.max_loading_percent.into_iter().chain(loading_percent).reduce(f64::max);
    }

    /// What holds the feeder, and in an outage what becomes of its own `load_kw`.
    fn supply(&mut self, supply: Supply, load_kw: f64) {
        let (event, shed_share) = match supply {
            Supply::Upstream => ("the upstream grid is back", 0.0),
            Supply::Island { shed_share } => ("grid lost; microgrids hold the feeder", shed_share),
            Supply::Dead => ("grid lost; the feeder is dead", 1.0),
        };
        if std::mem::discriminant(&std::mem::replace(&mut self.state.supply, supply)) != std::mem::discriminant(&supply)
        {
            self.rows.push(EventRow { time: self.time.clone(), microgrid: "".into(), event: event.into() });
        }
        let Some(island) = self.setting.island_at(self.state.next_step) else { return };
        let (is_live, unserved_kw) = (supply != Supply::Dead, shed_share * load_kw.max(0.0));
        self.rows.push(OutageRow {
            time: self.time.clone(),
            is_live: is_live.into(),
            served_kw: Fixed(load_kw.max(0.0) - unserved_kw),
            unserved_kw: Fixed(unserved_kw),
        });
        let figures = &mut self.state.figures;
        figures.outage_hours += self.step_hours;
        figures.blackout_hours += if is_live { 0.0 } else { self.step_hours };
        figures.feeder_unserved_kwh += unserved_kw * self.step_hours;
        figures.feeder_shed_cost += island.data.shed_cost * unserved_kw * self.step_hours;
    }

    fn microgrid(&mut self, index: usize, meter: &v1::Measurement, guidance: Guidance) {
        let step = self.state.next_step;
        let prices = self.state.plan.rest(step).first().map(|planned| planned.prices[index]);
        let v_pu = self.v_pu(self.grid.pccs[index]);
        let member = &mut self.state.members[index];
        let name = member.summary.name.clone();
        self.rows.push(MicrogridRow {
            time: self.time.clone(),
            microgrid: (&name).into(),
            p_kw: Fixed(meter.p_kw),
            q_kvar: Fixed(meter.q_kvar),
            v_pu: Fixed(v_pu),
            planned_kw: member.planned(step).map(|planned| Fixed(planned[0])),
            price_per_kwh: prices.map(|prices| Fixed(prices[0])),
            price_per_kvarh: prices.map(|prices| Fixed(prices[1])),
            guidance,
        });
        if guidance != member.guidance {
            self.rows.push(EventRow {
                time: self.time.clone(),
                microgrid: (&name).into(),
                event: describe(guidance).into(),
            });
        }
        (member.measured, member.guidance) = ([meter.p_kw, meter.q_kvar], guidance);

        let (summary, drawn_kwh) = (&mut member.summary, -meter.p_kw * self.step_hours);
        let at_tariff = self.price.at(drawn_kwh) * drawn_kwh;
        let at_location =
            prices.map(|[per_kwh, per_kvarh]| per_kwh * drawn_kwh - per_kvarh * meter.q_kvar * self.step_hours);
        if at_location.is_some() || summary.bill_at_locational_prices.is_some() {
            *summary.bill_at_locational_prices.get_or_insert(summary.bill_at_tariff) +=
                at_location.unwrap_or(at_tariff);
        }
        summary.bill_at_tariff += at_tariff;
        summary.import_kwh += drawn_kwh.max(0.0);
        summary.export_kwh += (-drawn_kwh).max(0.0);
        summary.degraded_steps += usize::from(guidance != Guidance::Normal);
        self.state.figures.degraded_steps += usize::from(guidance != Guidance::Normal);
        if meter.excess_kw > CONNECTION_TOLERANCE_KW {
            self.breach(LimitKind::Connection, &name, meter.excess_kw);
            self.state.figures.connection_breaches += 1;
        }
    }

    /// The limits that bound in the plan for this step, and the forecasts behind it.
    fn plan(&mut self, truth: Inputs) {
        let (plan, step) = (&self.state.plan, self.state.next_step);
        // A rating is several facets to the optimiser, and one limit to a reader.
        let mut merged: BTreeMap<(LimitKind, &str), [f64; 3]> = BTreeMap::new();
        for used in plan.rest(step).first().iter().flat_map(|planned| &planned.limits) {
            let (kind, element, units) = name_limit(&self.grid.feeder, used.limit);
            let [cost, margin, shortfall] = merged.entry((kind, element)).or_default();
            (*cost, *margin, *shortfall) = (
                *cost + used.shadow_cost / units,
                margin.max(used.margin * units),
                shortfall.max(used.shortfall * units),
            );
        }
        for ((limit, element), [cost, margin, shortfall]) in merged {
            let (shadow_cost, margin, shortfall) = (Fixed(cost), Fixed(margin), Fixed(shortfall));
            self.rows.push(LimitRow {
                time: self.time.clone(),
                limit,
                element: element.into(),
                shadow_cost,
                margin,
                shortfall,
            });
        }
        for (name, values) in &plan.forecasts {
            if let Some(&forecast) = values.get(step - plan.first_step) {
                let (forecast, actual) = (Fixed(forecast), Fixed(truth.series[name][step]));
                self.rows.push(ForecastRow {
                    time: self.time.clone(),
                    microgrid: "".into(),
                    series: name.into(),
                    forecast,
                    actual,
                });
            }
        }
    }
}

fn describe(guidance: Guidance) -> &'static str {
    match guidance {
        Guidance::Normal => "is back under control",
        Guidance::LastPlan => "got no new plan, and follows its last one",
        Guidance::StaleBoundary => "cannot hear a neighbour, and plans on the last boundary values",
        Guidance::LocalRule => "has no plan to follow, and uses the safe local rule",
        Guidance::Assumed => "is lost; assumed to exchange what it last planned, and then nothing",
    }
}
