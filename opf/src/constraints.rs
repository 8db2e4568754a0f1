//! Writes one linearised step into a model, and reads it from a solution: the bill at the substation, and the limits.

use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint, to_column_units, to_pu};
use crate::linearisation::{LimitRow, Linearisation};
use crate::settings::LINEARISATION;
use crate::{Horizon, LimitUse, PlanError, PlannedStep, PlannedVoltage, Price};

const UNITS_PER_PERCENT: f64 = COLUMN_UNITS_PER_PU / 100.0;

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
}

/// The columns that a step ties together. Voltages are in the units of [`to_column_units`].
#[derive(Clone, Default)]
pub(crate) struct StepColumns {
    /// Each PCC's kW and kvar.
    pub pccs: Vec<[usize; 2]>,
    /// The voltage of each of the network's `voltage_pccs`.
    pub voltages: Vec<usize>,
    /// In an inner area: the kW and kvar that it sends up through its source, and the source's voltage.
    pub source: Option<[usize; 3]>,
}

/// Where a step's parts are in a model.
pub(crate) struct StepRows<'a> {
    pub linearisation: Arc<Linearisation<'a>>,
    columns: StepColumns,
    price: Price,
    added: Added,
}

/// The columns and rows that a step adds.
#[derive(Default)]
struct Added {
    /// In an island: the feeder's own load that is shed.
    shed_kw: Option<usize>,
    kvar_row: Option<usize>,
    voltage_rows: Vec<usize>,
    /// Where the steps are coupled: the column of the import, and the row that defines it.
    import: Option<(usize, usize)>,
    bill_row: Option<usize>,
    limit_rows: Vec<usize>,
    /// The column by which each limit is breached.
    slacks: Vec<usize>,
    /// The columns by which margins are used up.
    margin_slacks: Vec<usize>,
}

impl<'a> StepRows<'a> {
    /// Adds a linearised step, in terms of `columns`.
    pub(crate) fn add(
        model: &mut Model,
        linearisation: &Arc<Linearisation<'a>>,
        columns: StepColumns,
        treatment: Treatment,
    ) -> Self {
        let (horizon, conditions) = (linearisation.horizon, linearisation.conditions());
        // An island's source is no grid: whatever it gives or takes is an imbalance.
        let tariff = if conditions.island.is_some() { Price::penalty(horizon.limit_penalty) } else { conditions.price };
        let price = match treatment.direction_price {
            Some(price) if tariff.is_inverted() => Price { import: price, export: price },
            _ => tariff,
        };
        let mut rows = Self { linearisation: Arc::clone(linearisation), columns, price, added: Added::default() };
        rows.add_shedding(model, treatment.damping);
        rows.add_reactive_import(model);
        rows.add_voltages(model);
        rows.add_bill(model);
        rows.add_limits(model);
        if treatment.is_sketch {
            linearisation.add_sketched_curvature(model, &rows.columns.pccs);
        } else {
            linearisation.add_loss_curvature(model, &rows.columns.pccs, treatment.damping);
        }
        rows
    }

    fn add_shedding(&mut self, model: &mut Model, damping: f64) {
        let (horizon, conditions) = (self.linearisation.horizon, self.linearisation.conditions());
        let Some(island) = conditions.island else { return };
        let shed_kw = model.add_column(0.0, conditions.sheddable_kw(), island.shed_cost * horizon.step_hours);
        // Stands in for the curvature of this load's losses, so that the sequence of models settles.
        let per_kva2 = conditions.network.own_loss_per_kva2.iter().copied().fold(0.0, f64::max);
        let weight = damping * horizon.price_scale() * horizon.step_hours * per_kva2;
        model.add_square(shed_kw, weight, self.linearisation.at.shed_kw);
        self.added.shed_kw = Some(shed_kw);
    }

    /// An inner area negotiates its kvar, and an island pays for them as for any imbalance.
    fn add_reactive_import(&mut self, model: &mut Model) {
        let Some(import_kvar) = &self.linearisation.import_kvar else { return };
        let sent_kvar = match self.columns.source {
            Some([_, q_kvar, _]) => q_kvar,
            None => {
                let unbalanced = model.add_free_column();
                let Horizon { limit_penalty, step_hours, .. } = *self.linearisation.horizon;
                Price::penalty(limit_penalty).charge(model, &[(unbalanced, 1.0)], 0.0, step_hours);
                unbalanced
            }
        };
        self.added.kvar_row = Some(self.equate(model, import_kvar, -1.0, sent_kvar));
    }

    fn add_voltages(&mut self, model: &mut Model) {
        let voltages = self.linearisation.voltages.iter().zip(&self.columns.voltages);
        self.added.voltage_rows = voltages.map(|(voltage, &column)| self.equate(model, voltage, 1.0, column)).collect();
    }

    /// An inner area negotiates its kW. Otherwise they are billed, and get a column if the steps are coupled.
    fn add_bill(&mut self, model: &mut Model) {
        let Linearisation { horizon, import_kw, .. } = &*self.linearisation;
        if let Some([sent_kw, ..]) = self.columns.source {
            self.added.bill_row = Some(self.equate(model, import_kw, -1.0, sent_kw));
            return;
        }
        if horizon.shaping.couples_steps() && self.linearisation.conditions().island.is_none() {
            let column = model.add_free_column();
            self.added.import = Some((column, self.equate(model, import_kw, 1.0, column)));
        }
        let (terms, constant) = self.expand(import_kw);
        self.added.bill_row = self.price.charge(model, &terms, constant, horizon.step_hours);
    }

    fn add_limits(&mut self, model: &mut Model) {
        let Horizon { limit_penalty, step_hours, .. } = *self.linearisation.horizon;
        for limit in &self.linearisation.limits {
            let (mut terms, constant) = self.expand(&limit.excess);
            let slack = model.add_column(0.0, f64::INFINITY, limit_penalty * step_hours);
            terms.push((slack, -1.0));
            self.added.slacks.push(slack);
            if limit.margin > 0.0 {
                let penalty = LINEARISATION.margin_penalty_share * limit_penalty * step_hours;
                let within_margin = model.add_column(0.0, limit.margin / limit.unit_per_kw, penalty);
                terms.push((within_margin, -1.0));
                self.added.margin_slacks.push(within_margin);
            }
            self.added.limit_rows.push(model.add_row(f64::NEG_INFINITY, terms, -constant));
        }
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
        for ((slope, at), &[p_kw, q_kvar]) in affine.slopes.iter().zip(&at.pcc_kva).zip(&self.columns.pccs) {
            for (column, slope, at) in [(p_kw, slope.re, at.re), (q_kvar, slope.im, at.im)] {
                if slope.abs() > LINEARISATION.min_slope {
                    add_term(column, slope, at);
                }
            }
        }
        if let Some(([.., voltage], at_pu)) = self.columns.source.zip(at.source_pu) {
            add_term(voltage, affine.per_source_pu / COLUMN_UNITS_PER_PU, to_column_units(at_pu));
        }
        if let Some(shed_kw) = self.added.shed_kw.filter(|_| affine.per_shed_kw != 0.0) {
            add_term(shed_kw, affine.per_shed_kw, at.shed_kw);
        }
        (terms, constant)
    }

    /// Adds the horizon's demand charge, valley and smoothing terms, given the rows of all its steps in one model.
    pub(crate) fn couple(model: &mut Model, horizon: &Horizon, steps: &[Self]) {
        let imports: Vec<_> = steps.iter().map(|rows| rows.added.import.map(|(column, _)| column)).collect();
        if imports.iter().any(Option::is_some) {
            horizon.shaping.add(model, &imports, 1.0, horizon.step_hours);
        }
    }

    /// A row's dual, per hour.
    fn row_price(&self, row: usize, point: &Point) -> f64 {
        point.duals[row] / self.linearisation.horizon.step_hours
    }

    /// What the coupling of the steps adds to the price of a kWh imported in this one.
    fn peak_price(&self, point: &Point) -> f64 {
        self.added.import.map_or(0.0, |(_, row)| self.row_price(row, point))
    }

    pub(crate) fn operating_point(&self, point: &Point) -> OperatingPoint {
        let kva = |&[p_kw, q_kvar]: &[usize; 2]| Complex64::new(point.values[p_kw], point.values[q_kvar]);
        let shed_kw = |column: usize| point.values[column].clamp(0.0, self.linearisation.conditions().sheddable_kw());
        OperatingPoint {
            pcc_kva: self.columns.pccs.iter().map(kva).collect(),
            source_pu: self.columns.source.map(|[.., voltage]| to_pu(point.values[voltage])),
            shed_kw: self.added.shed_kw.map_or(0.0, shed_kw),
        }
    }

    /// Runs the AC flow at a solution, and linearises there.
    pub(crate) fn relinearise(&self, point: &Point) -> Result<Arc<Linearisation<'a>>, PlanError> {
        let priced = self.priced(point);
        let worth = |stretch: usize| priced.iter().map(|(affine, price)| -price * affine.stretch_slopes[stretch]).sum();
        let stretch_prices = (0..self.linearisation.import_kw.stretch_slopes.len()).map(worth).collect();
        self.linearisation.moved(self.operating_point(point), stretch_prices)
    }

    /// The worst excess that a solution could not avoid.
    pub(crate) fn unavoidable_pu(&self, point: &Point) -> f64 {
        self.linearisation.excess_pu(&self.operating_point(point))
    }

    /// The part of a solution's cost that is penalty for breached limits.
    pub(crate) fn penalty(&self, model: &Model, point: &Point) -> f64 {
        let slacks = self.added.slacks.iter().chain(&self.added.margin_slacks);
        slacks.map(|&slack| model.columns[slack].cost * point.values[slack]).sum()
    }

    /// What the errors in the import and in the binding limits are worth, given the linearisation `moved` to `point`.
    pub(crate) fn missed_cost(&self, moved: &Linearisation, point: &Point) -> f64 {
        let own = &self.linearisation;
        let of_limit = |(row, &index): (&LimitRow, &usize)| {
            let real = moved.limits.iter().find(|other| other.limit == row.limit)?;
            let real_kw = real.excess.value * real.unit_per_kw / row.unit_per_kw;
            Some(point.duals[index] * (real_kw - row.excess.predict(&own.at, &moved.at)).abs())
        };
        let missed_kw = moved.import_kw.value - own.import_kw.predict(&own.at, &moved.at);
        let of_import = missed_kw * (moved.price() + self.peak_price(point)) * own.horizon.step_hours;
        of_import.abs() + own.limits.iter().zip(&self.added.limit_rows).filter_map(of_limit).sum::<f64>()
    }

    /// Every linearised quantity, with its marginal cost per hour. A locational price is their slopes at these costs.
    fn priced(&self, point: &Point) -> Vec<(&Affine, f64)> {
        let Linearisation { at, import_kw, import_kvar, voltages, limits, .. } = &*self.linearisation;
        let import_price = match self.added.bill_row {
            Some(row) => self.row_price(row, point),
            None => self.price.at(import_kw.predict(at, &self.operating_point(point))),
        };
        let others = limits.iter().map(|limit| &limit.excess).chain(import_kvar).chain(voltages);
        let rows = self.added.limit_rows.iter().chain(&self.added.kvar_row).chain(&self.added.voltage_rows);
        let others = others.zip(rows.map(|&row| self.row_price(row, point)));
        std::iter::once((import_kw, import_price + self.peak_price(point))).chain(others).collect()
    }

    fn binding_limits(&self, point: &Point) -> Vec<LimitUse> {
        let min_price = LINEARISATION.limit_binding_price_share * self.linearisation.horizon.price_scale();
        let if_binding = |(index, row): (usize, &LimitRow)| {
            let price = self.row_price(self.added.limit_rows[index], point);
            (price > min_price).then(|| LimitUse {
                limit: row.limit,
                shadow_cost: price * self.linearisation.horizon.step_hours / row.unit_per_kw,
                margin: row.margin,
                shortfall: point.values[self.added.slacks[index]] * row.unit_per_kw,
            })
        };
        self.linearisation.limits.iter().enumerate().filter_map(if_binding).collect()
    }

    pub(crate) fn read(&self, point: &Point) -> PlannedStep {
        let (priced, at) = (self.priced(point), self.operating_point(point));
        let worth = |pcc: usize| priced.iter().map(|(affine, price)| -price * affine.slopes[pcc]).sum::<Complex64>();
        let voltage = |(&column, &row): (&usize, &usize)| PlannedVoltage {
            v_pu: to_pu(point.values[column]),
            price: self.row_price(row, point) * UNITS_PER_PERCENT,
            rho: 0.0,
        };
        PlannedStep {
            injections: at.pcc_kva.iter().map(|kva| [kva.re, kva.im]).collect(),
            prices: (0..at.pcc_kva.len()).map(worth).map(|price| [price.re, price.im]).collect(),
            limits: self.binding_limits(point),
            rho: Vec::new(),
            voltages: self.columns.voltages.iter().zip(&self.added.voltage_rows).map(voltage).collect(),
            shed_share: self.linearisation.conditions().shed_share(at.shed_kw),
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
