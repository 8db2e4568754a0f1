//! Writes one linearised step into a model, and reads it from a solution: the bill at the substation, and the limits.

use std::collections::BTreeMap;
use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint, UNITS_PER_PERCENT, to_column_units, to_pu};
use crate::linearisation::Linearisation;
use crate::margin::MarginGroup;
use crate::marginals::Marginals;
use crate::planned_taps::charge_moves;
use crate::settings::{CENTRAL, LINEARISATION, SCALES};
use crate::{Horizon, Limit, Price};

/// How to write a step.
#[derive(Clone, Copy)]
pub(crate) struct Treatment {
    /// Where export pays more than import: the one price to apply, or nothing to let the solver choose the direction.
    /// Either direction's price, applied throughout, never understates the bill.
    pub direction_price: Option<f64>,
    /// Multiplies the curvature, to make moves shorter.
    pub damping: f64,
    /// Whether the curvature is only sketched. A large problem is then several times quicker, and has the same
    /// solution once the sequence has converged.
    pub is_sketch: bool,
}

impl Treatment {
    pub(crate) fn plain(direction_price: Option<f64>) -> Self {
        Self { direction_price, damping: 1.0, is_sketch: false }
    }

    /// After so many models have missed the AC flow.
    pub(crate) fn damped(direction_price: Option<f64>, misses: usize) -> Self {
        let damping = CENTRAL.damping_growth.powi(misses.saturating_sub(CENTRAL.undamped_polishes) as i32);
        Self { damping, ..Self::plain(direction_price) }
    }
}

/// The columns that a step ties together. Voltages are in the units of [`to_column_units`].
#[derive(Clone, Default)]
pub(crate) struct StepColumns {
    /// Each PCC's kW and kvar.
    pub pccs: Vec<[usize; 2]>,
    /// The voltage of each of the network's `voltage_pccs`.
    pub voltages: Vec<usize>,
    /// In an inner area, for each phase of its source: the kW and kvar that it sends up, and the voltage.
    pub source: Vec<[usize; 3]>,
}

/// The sections of a model, by which a solve starts from the last although other limits have come near.
#[derive(Hash)]
pub(crate) enum Label {
    Voltages,
    Flow,
    Totals,
    Margins(MarginGroup),
    Limit(Limit),
    /// Its columns and prices are zero at each new operating point, so it goes by the import there.
    Curvature(u64),
    Coupling,
}

/// Where a step's parts are in a model.
pub(crate) struct StepRows<'a> {
    linearisation: Arc<Linearisation<'a>>,
    columns: StepColumns,
    /// For each section, what its source's power costs.
    tariffs: Vec<Price>,
    added: Added,
}

/// The columns and rows that a step adds.
#[derive(Default)]
struct Added {
    /// For each section that is an island, the feeder's own load that is shed; empty while the feeder is intact.
    shed_kw: Vec<Option<usize>>,
    /// The step of each regulator, while they are free.
    taps: Vec<usize>,
    /// The kW and the kvar of all PCCs together, if some limit has lumped them.
    totals: Option<[usize; 2]>,
    /// For each section that is an island, the row that gives its imbalance in kvar.
    kvar_rows: Vec<Option<usize>>,
    /// In an inner area: the rows that give the kW, and those that give the kvar, of each phase of its source.
    intake_rows: [Vec<usize>; 2],
    voltage_rows: Vec<usize>,
    /// Where the steps are coupled: the column of the import, and the row that defines it.
    import: Option<(usize, usize)>,
    /// For each section, the row whose dual is the marginal cost of its source's kW, if it needs one.
    bill_rows: Vec<Option<usize>>,
    limit_rows: Vec<usize>,
}

impl<'a> StepRows<'a> {
    /// Adds a linearised step, in terms of `columns`.
    pub(crate) fn add(
        model: &mut Model,
        linearisation: &Arc<Linearisation<'a>>,
        columns: StepColumns,
        treatment: Treatment,
    ) -> Self {
        let tariff = |section: usize| {
            let tariff = linearisation.horizon.tariff_in(linearisation.step, section);
            match treatment.direction_price {
                Some(price) if tariff.is_inverted() => Price { import: price, export: price },
                _ => tariff,
            }
        };
        let tariffs = (0..linearisation.sources.len()).map(tariff).collect();
        let mut rows = Self { linearisation: Arc::clone(linearisation), columns, tariffs, added: Added::default() };
        model.begin_section((linearisation.step, Label::Flow));
        rows.added.taps = linearisation.add_tap_columns(model);
        rows.add_shedding(model, treatment.damping);
        rows.add_reactive_import(model);
        rows.add_voltages(model);
        rows.add_bill(model);
        model.constant -= linearisation.unsought_cost();
        rows.add_limits(model);
        model.begin_section((linearisation.step, Label::Curvature(linearisation.import_kw().value.to_bits())));
        linearisation.draw_back_reactive_power(model, &rows.columns.pccs);
        if treatment.is_sketch {
            linearisation.add_sketched_curvature(model, &rows.columns.pccs);
        } else {
            linearisation.add_loss_curvature(model, &rows.columns.pccs, treatment.damping);
        }
        rows
    }

    fn add_shedding(&mut self, model: &mut Model, damping: f64) {
        let (horizon, conditions) = (self.linearisation.horizon, self.linearisation.conditions());
        model.constant += conditions.unserved_cost_per_hour(&[]) * horizon.step_hours;
        let add = |(section, sheddable_kw): (usize, f64)| {
            conditions.network.sections.kinds[section].is_island().then(|| {
                let shed_kw = model.add_column(0.0, sheddable_kw, conditions.shed_costs[section] * horizon.step_hours);
                // Stands in for the curvature of this load's losses, so that the sequence of models settles.
                let least_per_kva2 = LINEARISATION.min_shed_loss_share / sheddable_kw.max(SCALES.min_size_kw);
                let per_kva2 = conditions.network.own_loss_per_kva2.iter().copied().fold(least_per_kva2, f64::max);
                let weight = damping * horizon.price_scale() * horizon.step_hours * per_kva2;
                model.add_square(shed_kw, weight, self.linearisation.at.shed_kw[section]);
                shed_kw
            })
        };
        self.added.shed_kw = conditions.sheddable_kw().into_iter().enumerate().map(add).collect();
    }

    /// An inner area negotiates its kvar, and an island pays for them as for any imbalance.
    fn add_reactive_import(&mut self, model: &mut Model) {
        if !self.columns.source.is_empty() {
            return self.add_intakes(model, 1);
        }
        let Horizon { limit_penalty, step_hours, .. } = *self.linearisation.horizon;
        let mut add = |kvar: &Affine| {
            let unbalanced = model.add_free_column();
            Price::penalty(limit_penalty).charge(model, &[(unbalanced, 1.0)], 0.0, step_hours);
            self.equate(model, kvar, -1.0, unbalanced)
        };
        let rows = self.linearisation.sources.iter().map(|source| source.kvar.as_ref().map(&mut add)).collect();
        self.added.kvar_rows = rows;
    }

    /// The kW or the kvar that an inner area takes in is what it does not send up.
    fn add_intakes(&mut self, model: &mut Model, part: usize) {
        let phases = self.linearisation.intakes.iter().zip(&self.columns.source);
        self.added.intake_rows[part] =
            phases.map(|(intake, sent)| self.equate(model, &intake[part], -1.0, sent[part])).collect();
    }

    fn add_voltages(&mut self, model: &mut Model) {
        let voltages = self.linearisation.voltages.iter().zip(&self.columns.voltages);
        self.added.voltage_rows = voltages.map(|(voltage, &column)| self.equate(model, voltage, 1.0, column)).collect();
    }

    /// An inner area negotiates its kW. Otherwise they are billed, and get a column if the steps are coupled.
    fn add_bill(&mut self, model: &mut Model) {
        if !self.columns.source.is_empty() {
            return self.add_intakes(model, 0);
        }
        let horizon = self.linearisation.horizon;
        if horizon.shaping.couples_steps() && self.linearisation.conditions().has_grid() {
            let column = model.add_free_column();
            self.added.import = Some((column, self.equate(model, self.linearisation.import_kw(), 1.0, column)));
        }
        for (source, tariff) in self.linearisation.sources.iter().zip(&self.tariffs) {
            let (terms, constant) = self.expand(&source.kw);
            self.added.bill_rows.push(tariff.charge(model, &terms, constant, horizon.step_hours));
        }
    }

    fn add_totals(&mut self, model: &mut Model) {
        model.begin_section((self.linearisation.step, Label::Totals));
        self.added.totals = Some([0, 1].map(|part| {
            let total = model.add_free_column();
            let terms = self.columns.pccs.iter().map(|columns| (columns[part], 1.0)).chain([(total, -1.0)]);
            model.add_row(0.0, terms.collect(), 0.0);
            total
        }));
    }

    fn add_limits(&mut self, model: &mut Model) {
        if self.linearisation.limits.iter().any(|limit| limit.excess.common_slope.is_some()) {
            self.add_totals(model);
        }
        let (shared, hours) = (self.add_margin_groups(model), self.linearisation.horizon.step_hours);
        for limit in &self.linearisation.limits {
            model.begin_section((self.linearisation.step, Label::Limit(limit.limit)));
            let (terms, constant) = self.expand(&limit.excess);
            let shared = limit.paying_group().and_then(|group| shared.get(&group).copied());
            self.added.limit_rows.push(limit.penalty.charge_with(model, terms, constant, hours, shared));
        }
    }

    /// For each group of several margins that have a price, the column that pays for the one which gives way most.
    fn add_margin_groups(&self, model: &mut Model) -> BTreeMap<MarginGroup, usize> {
        let mut columns = BTreeMap::new();
        for (group, rows) in self.linearisation.margin_groups() {
            let per_kwh = rows.iter().map(|row| row.penalty.margin_per_kwh).fold(0.0, f64::max);
            if rows.len() > 1 && per_kwh > 0.0 {
                model.begin_section((self.linearisation.step, Label::Margins(group)));
                let cost = per_kwh * self.linearisation.horizon.step_hours;
                columns.insert(group, model.add_column(0.0, f64::INFINITY, cost));
            }
        }
        columns
    }

    /// Adds the row `affine = sign · column`.
    fn equate(&self, model: &mut Model, affine: &Affine, sign: f64, column: usize) -> usize {
        let (mut terms, constant) = self.expand(affine);
        terms.push((column, -sign));
        model.add_row(-constant, terms, -constant)
    }

    /// A linearised quantity as terms and a constant.
    fn expand(&self, affine: &Affine) -> (Vec<(usize, f64)>, f64) {
        let (at, mut terms, mut constant) = (&self.linearisation.at, Vec::new(), affine.value);
        let mut add_term = |column: usize, slope: f64, at: f64| {
            terms.push((column, slope));
            constant -= slope * at;
        };
        let lumped = affine.common_slope.zip(self.added.totals);
        let common = lumped.map_or(Complex64::ZERO, |(slope, _)| slope);
        let of_all = lumped.iter().map(|(slope, columns)| ((*slope, at.pcc_kva.iter().sum()), columns));
        let of_each =
            affine.slopes.iter().map(|slope| slope - common).zip(at.pcc_kva.iter().copied()).zip(&self.columns.pccs);
        for ((slope, at), &[p_kw, q_kvar]) in of_each.chain(of_all) {
            for (column, slope, at) in [(p_kw, slope.re, at.re), (q_kvar, slope.im, at.im)] {
                if slope.abs() > LINEARISATION.min_slope {
                    add_term(column, slope, at);
                }
            }
        }
        for ((&[.., voltage], per_pu), &at_pu) in
            self.columns.source.iter().zip(&affine.per_source_pu).zip(&at.source_pu)
        {
            add_term(voltage, per_pu / COLUMN_UNITS_PER_PU, to_column_units(at_pu));
        }
        for ((&column, &per_step), &at) in self.added.taps.iter().zip(&affine.per_step).zip(&at.steps) {
            add_term(column, per_step, at);
        }
        for ((column, &per_kw), &at_kw) in self.added.shed_kw.iter().zip(&affine.per_shed_kw).zip(&at.shed_kw) {
            if let Some(column) = column.filter(|_| per_kw != 0.0) {
                add_term(column, per_kw, at_kw);
            }
        }
        (terms, constant)
    }

    /// Adds the horizon's demand charge, valley and smoothing terms, and the cost of moving the regulators,
    /// given the rows of all its steps in one model.
    pub(crate) fn couple(model: &mut Model, horizon: &Horizon, steps: &[Self]) {
        model.begin_section(Label::Coupling);
        let imports: Vec<_> = steps.iter().map(|rows| rows.added.import.map(|(column, _)| column)).collect();
        if imports.iter().any(Option::is_some) {
            horizon.shaping.add(model, &imports, 1.0, horizon.step_hours);
        }
        if let Some(free) = steps.iter().find(|rows| rows.linearisation.are_taps_free()) {
            let columns: Vec<&[usize]> = steps.iter().map(|rows| &rows.added.taps[..]).collect();
            charge_moves(model, free.linearisation.conditions().network.move_cost, &horizon.present_steps(), &columns);
        }
    }

    /// What a solution of the model says of this step.
    pub(crate) fn read(&self, point: &Point) -> Marginals<'a> {
        let (linearisation, added) = (&self.linearisation, &self.added);
        let price_of = |row: usize| point.duals[row] / linearisation.horizon.step_hours;
        let kva = |&[p_kw, q_kvar]: &[usize; 2]| Complex64::new(point.values[p_kw], point.values[q_kvar]);
        let shed_kw = |(column, sheddable_kw): (&Option<usize>, f64)| {
            column.map_or(0.0, |column| point.values[column].clamp(0.0, sheddable_kw))
        };
        let mut at = OperatingPoint {
            pcc_kva: self.columns.pccs.iter().map(kva).collect(),
            source_pu: self.columns.source.iter().map(|&[.., voltage]| to_pu(point.values[voltage])).collect(),
            shed_kw: added.shed_kw.iter().zip(linearisation.conditions().sheddable_kw()).map(shed_kw).collect(),
            source_rad: linearisation.at.source_rad.clone(),
            steps: linearisation.at.steps.clone(),
        };
        let regulators = &linearisation.conditions().network.feeder.regulators;
        for ((step, &column), regulator) in at.steps.iter_mut().zip(&added.taps).zip(regulators) {
            *step = regulator.within_range(point.values[column]);
        }
        let [kw_rows, kvar_rows] = &added.intake_rows;
        let intake_price = |(&kw, &kvar): (&usize, &usize)| Complex64::new(price_of(kw), price_of(kvar));
        let source_price = |(section, tariff): (usize, &Price)| {
            let [kw_row, kvar_row] =
                [&added.bill_rows, &added.kvar_rows].map(|rows| rows.get(section).copied().flatten());
            let at_tariff = || tariff.at(linearisation.sources[section].kw.predict(&linearisation.at, &at));
            let per_kwh = kw_row.or(kw_rows.first().copied()).map_or_else(at_tariff, price_of);
            Complex64::new(per_kwh, kvar_row.map_or(0.0, price_of))
        };
        Marginals {
            intake_prices: kw_rows.iter().zip(kvar_rows).map(intake_price).collect(),
            source_prices: self.tariffs.iter().enumerate().map(source_price).collect(),
            peak_price: added.import.map_or(0.0, |(_, row)| price_of(row)),
            limit_prices: added.limit_rows.iter().copied().map(price_of).collect(),
            voltage_prices: added.voltage_rows.iter().copied().map(price_of).collect(),
            linearisation: Arc::clone(linearisation),
            at,
        }
    }
}

/// Adds the column of a PCC's voltage, and ties it to the microgrid's own, which is in per cent. The tie can give at
/// a penalty, since the microgrid's problem holds only near the voltage that it expected.
pub(crate) fn add_pcc_voltage(model: &mut Model, horizon: &Horizon, own_percent: Option<usize>) -> usize {
    let voltage = model.add_free_column();
    if let Some(percent) = own_percent {
        let penalty = horizon.limit_penalty * horizon.step_hours * horizon.total_size_kw() / COLUMN_UNITS_PER_PU;
        Price::penalty(penalty).charge(model, &[(voltage, 1.0), (percent, -UNITS_PER_PERCENT)], 0.0, 1.0);
    }
    voltage
}
