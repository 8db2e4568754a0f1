//! Writes one linearised step into a model: the bill at the substation, and the limits.

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use crate::curvature::add_loss_curvature;
use crate::linear::{Affine, COLUMN_UNITS_PER_PU, LimitRow, Linearisation, OperatingPoint, to_column_units};
use crate::{Conditions, Horizon, LimitUse, PlannedStep, PlannedVoltage, Price};

const UNITS_PER_PERCENT: f64 = COLUMN_UNITS_PER_PU / 100.0;

/// A margin gives way long before a limit does, or a plan would break one limit to keep another's margin.
const MARGIN_PENALTY_SHARE: f64 = 0.02;

/// How to write a step.
pub(crate) struct Treatment<'a> {
    /// Where export pays more than import: the one price to apply, or nothing to let the solver choose the direction.
    /// Either direction's price, applied throughout, never understates the bill.
    pub direction_price: Option<f64>,
    /// What a kWh is worth on each stretch of the loss graph; empty for the tariff.
    pub stretch_prices: &'a [f64],
    /// Multiplies the curvature, to make steps shorter.
    pub damping: f64,
    /// Whether each port gets a curvature of its own, in place of the true one that ties the ports together.
    /// A large problem is then several times quicker, and has the same solution once the sequence has converged.
    pub is_sketch: bool,
}

/// The columns that a step ties together. Voltages are in the units of [`to_column_units`].
#[derive(Clone, Default)]
pub(crate) struct StepColumns {
    /// Each port's kW and kvar.
    pub pccs: Vec<[usize; 2]>,
    /// The voltage of each of the grid's `voltage_pccs`.
    pub voltages: Vec<usize>,
    /// In an inner area: the kW and kvar that it sends up through its source, and the source's voltage.
    pub source: Option<[usize; 3]>,
    /// In an island: the feeder's own load that is shed. [`StepRows::add`] makes this column.
    pub shed_kw: Option<usize>,
}

/// Where a step's parts are in a model.
pub(crate) struct StepRows {
    columns: StepColumns,
    price: Price,
    bill_row: Option<usize>,
    /// Where the steps are coupled: the column of the import, and the row that defines it.
    import: Option<(usize, usize)>,
    sheddable_kw: f64,
    /// The rows that define the reactive import, if there is one, and then each voltage.
    tie_rows: Vec<usize>,
    limit_rows: Vec<usize>,
    /// The column by which each limit is breached.
    slacks: Vec<usize>,
    /// The columns by which margins are used up.
    margin_slacks: Vec<usize>,
    step_hours: f64,
}

impl StepRows {
    /// Adds `step` of the horizon, in terms of `columns`.
    pub(crate) fn add(
        model: &mut Model,
        horizon: &Horizon,
        step: usize,
        linear: &Linearisation,
        mut columns: StepColumns,
        treatment: &Treatment,
    ) -> Self {
        let step_hours = horizon.step_hours;
        let (island, sheddable_kw) = (horizon.steps[step].island, horizon.steps[step].sheddable_kw());
        // An island's source is no grid: whatever it gives or takes is an imbalance.
        let imbalance = Price { import: horizon.limit_penalty, export: -horizon.limit_penalty };
        let tariff = if island.is_some() { imbalance } else { horizon.steps[step].price };
        columns.shed_kw = island.map(|island| add_shedding(model, horizon, step, linear, island.shed_cost, treatment));
        let mut free_column = || model.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0);
        let is_top = columns.source.is_none();
        let import_column = (is_top && island.is_none() && horizon.shaping.couples_steps()).then(&mut free_column);
        let unbalanced_kvar = (is_top && island.is_some()).then(free_column);
        unbalanced_kvar.and_then(|column| imbalance.charge(model, vec![(column, 1.0)], 0.0, step_hours));
        let price = treatment
            .direction_price
            .filter(|_| tariff.is_inverted())
            .map_or(tariff, |price| Price { import: price, export: price });
        let mut tie = |affine: &Affine, column: usize, sign: f64| {
            let (mut terms, constant) = expand(affine, linear, &columns);
            terms.push((column, -sign));
            model.add_row(-constant, terms, -constant)
        };
        let kvar_column = columns.source.map(|[_, q_kvar, _]| q_kvar).or(unbalanced_kvar);
        let reactive = linear.import_kvar.iter().zip(kvar_column).map(|(affine, q_kvar)| (affine, q_kvar, -1.0));
        let voltages = linear.voltages.iter().zip(&columns.voltages).map(|(affine, &column)| (affine, column, 1.0));
        let tie_rows = reactive.chain(voltages).map(|(affine, column, sign)| tie(affine, column, sign)).collect();
        let import = import_column.map(|column| (column, tie(&linear.import_kw, column, 1.0)));
        let bill_row = match columns.source {
            Some([p_kw, ..]) => Some(tie(&linear.import_kw, p_kw, -1.0)),
            None => {
                let (terms, constant) = expand(&linear.import_kw, linear, &columns);
                price.charge(model, terms, constant, step_hours)
            }
        };
        let (mut limit_rows, mut slacks, mut margin_slacks) = (Vec::new(), Vec::new(), Vec::new());
        for row in &linear.rows {
            let (mut terms, constant) = expand(&row.excess, linear, &columns);
            let slack = model.add_column(0.0, f64::INFINITY, horizon.limit_penalty * step_hours);
            terms.push((slack, -1.0));
            if row.margin > 0.0 {
                let penalty = MARGIN_PENALTY_SHARE * horizon.limit_penalty * step_hours;
                let within_margin = model.add_column(0.0, row.margin / row.unit_per_kw, penalty);
                terms.push((within_margin, -1.0));
                margin_slacks.push(within_margin);
            }
            slacks.push(slack);
            limit_rows.push(model.add_row(f64::NEG_INFINITY, terms, -constant));
        }
        add_loss_curvature(model, horizon, step, linear, &columns.pccs, treatment);
        Self { columns, price, bill_row, import, sheddable_kw, tie_rows, limit_rows, slacks, margin_slacks, step_hours }
    }

    /// Adds the horizon's demand charge, valley and smoothing terms, given the rows of all its steps in one model.
    pub(crate) fn couple(model: &mut Model, horizon: &Horizon, steps: &[Self]) {
        if steps.iter().any(|rows| rows.import.is_some()) {
            let imports: Vec<Option<usize>> = steps.iter().map(|rows| Some(rows.import?.0)).collect();
            horizon.shaping.add(model, &imports, 1.0, horizon.step_hours);
        }
    }

    /// What the coupling of the steps adds to the price of a kWh imported in this one.
    pub(crate) fn peak_price(&self, point: &Point) -> f64 {
        self.import.map_or(0.0, |(_, row)| point.duals[row] / self.step_hours)
    }

    pub(crate) fn position(&self, point: &Point) -> OperatingPoint {
        let kva = |&[p_kw, q_kvar]: &[usize; 2]| Complex64::new(point.values[p_kw], point.values[q_kvar]);
        let source_pu = self.columns.source.map(|[.., voltage]| 1.0 + point.values[voltage] / COLUMN_UNITS_PER_PU);
        let shed_kw = self.columns.shed_kw.map_or(0.0, |column| point.values[column].clamp(0.0, self.sheddable_kw));
        OperatingPoint { pcc_kva: self.columns.pccs.iter().map(kva).collect(), source_pu, shed_kw }
    }

    /// The part of a point's cost that is penalty for breached limits.
    pub(crate) fn penalty(&self, model: &Model, point: &Point) -> f64 {
        self.slacks
            .iter()
            .chain(&self.margin_slacks)
            .map(|&slack| model.columns[slack].cost * point.values[slack])
            .sum()
    }

    /// What the errors in the import and in the binding limits are worth, given the linearisation `moved` to the point.
    pub(crate) fn missed_cost(
        &self,
        conditions: &Conditions,
        linear: &Linearisation,
        moved: &Linearisation,
        point: &Point,
    ) -> f64 {
        let missed = |(row, &index): (&LimitRow, &usize)| {
            let real = moved.rows.iter().find(|other| other.limit == row.limit)?;
            let real_kw = real.excess.value * real.unit_per_kw / row.unit_per_kw;
            Some(point.duals[index] * (real_kw - row.excess.predict(&linear.at, &moved.at)).abs())
        };
        let import_kw = moved.import_kw.value;
        let missed_kw = import_kw - linear.import_kw.predict(&linear.at, &moved.at);
        let of_import = missed_kw * (conditions.price.at(import_kw) + self.peak_price(point)) * self.step_hours;
        of_import.abs() + linear.rows.iter().zip(&self.limit_rows).filter_map(missed).sum::<f64>()
    }

    /// The import, the limits and the ties, each with its marginal cost per kWh.
    fn priced<'a>(&self, linear: &'a Linearisation, point: &Point) -> Vec<(&'a Affine, f64)> {
        let import_kw = linear.import_kw.predict(&linear.at, &self.position(point));
        let import_price = self.bill_row.map_or(self.price.at(import_kw), |row| point.duals[row] / self.step_hours);
        let limits = linear.rows.iter().zip(&self.limit_rows);
        let limits = limits.map(|(limit, &row)| (&limit.excess, point.duals[row] / self.step_hours));
        let ties = linear.import_kvar.iter().chain(&linear.voltages).zip(&self.tie_rows);
        let ties = ties.map(|(affine, &row)| (affine, point.duals[row] / self.step_hours));
        std::iter::once((&linear.import_kw, import_price + self.peak_price(point))).chain(limits).chain(ties).collect()
    }

    /// What a kWh is worth on each stretch of the loss graph.
    pub(crate) fn stretch_prices(&self, linear: &Linearisation, point: &Point) -> Vec<f64> {
        let priced = self.priced(linear, point);
        let worth = |stretch: usize| priced.iter().map(|(affine, price)| -price * affine.stretch_slopes[stretch]).sum();
        (0..linear.import_kw.stretch_slopes.len()).map(worth).collect()
    }

    pub(crate) fn read(&self, horizon: &Horizon, linear: &Linearisation, point: &Point) -> PlannedStep {
        let priced = self.priced(linear, point);
        let worth = |pcc: usize| priced.iter().map(|(affine, price)| -price * affine.slopes[pcc]).sum::<Complex64>();
        let binding = (linear.rows.iter().zip(&priced[1..]).zip(&self.slacks))
            .filter(|((_, (_, price)), _)| *price > 1e-4 * horizon.price_scale())
            .map(|((row, (_, price)), &slack)| LimitUse {
                limit: row.limit,
                shadow_cost: price * self.step_hours / row.unit_per_kw,
                margin: row.margin,
                shortfall: point.values[slack] * row.unit_per_kw,
            });
        let of_voltages = &priced[priced.len() - linear.voltages.len()..];
        let voltage = |(&column, (_, price)): (&usize, &(&Affine, f64))| PlannedVoltage {
            v_pu: 1.0 + point.values[column] / COLUMN_UNITS_PER_PU,
            price: price * UNITS_PER_PERCENT,
            rho: 0.0,
        };
        let shed_kw = self.position(point).shed_kw;
        PlannedStep {
            voltages: self.columns.voltages.iter().zip(of_voltages).map(voltage).collect(),
            shed_share: if shed_kw > 0.0 { shed_kw / self.sheddable_kw } else { 0.0 },
            injections: self.columns.pccs.iter().map(|columns| columns.map(|column| point.values[column])).collect(),
            prices: (0..self.columns.pccs.len()).map(worth).map(|price| [price.re, price.im]).collect(),
            limits: binding.collect(),
            rho: Vec::new(),
        }
    }
}

/// Adds the column of a port's voltage, and ties it to the port's own, which is in per cent. The tie can give at a
/// penalty, since the port's problem holds only near the voltage that it expected.
pub(crate) fn add_pcc_voltage(model: &mut Model, horizon: &Horizon, own_percent: Option<usize>) -> usize {
    let voltage = model.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0);
    if let Some(percent) = own_percent {
        let penalty = horizon.limit_penalty * horizon.step_hours * horizon.total_size_kw() / COLUMN_UNITS_PER_PU;
        let terms = vec![(voltage, 1.0), (percent, -UNITS_PER_PERCENT)];
        Price { import: penalty, export: -penalty }.charge(model, terms, 0.0, 1.0);
    }
    voltage
}

/// Adds the column of the feeder's own load that an island sheds.
fn add_shedding(
    model: &mut Model,
    horizon: &Horizon,
    step: usize,
    linear: &Linearisation,
    shed_cost: f64,
    treatment: &Treatment,
) -> usize {
    let conditions = &horizon.steps[step];
    let shed_kw = model.add_column(0.0, conditions.sheddable_kw(), shed_cost * horizon.step_hours);
    // Stands in for the curvature of this load's losses, so that the sequence of models settles.
    let per_kva2 = conditions.network.own_loss_per_kva2.iter().copied().fold(0.0, f64::max);
    let weight = treatment.damping * horizon.price_scale() * horizon.step_hours * per_kva2;
    model.add_square(shed_kw, weight, linear.at.shed_kw);
    shed_kw
}

/// A linearised quantity as terms and a constant.
fn expand(affine: &Affine, linear: &Linearisation, columns: &StepColumns) -> (Vec<(usize, f64)>, f64) {
    let (mut terms, mut constant) = (Vec::new(), affine.value);
    for ((slope, at), &[p_kw, q_kvar]) in affine.slopes.iter().zip(&linear.at.pcc_kva).zip(&columns.pccs) {
        for (column, slope, at) in [(p_kw, slope.re, at.re), (q_kvar, slope.im, at.im)] {
            if slope.abs() > 1e-7 {
                terms.push((column, slope));
                constant -= slope * at;
            }
        }
    }
    if let Some(([.., voltage], at_pu)) = columns.source.zip(linear.at.source_pu) {
        let slope = affine.per_source_pu / COLUMN_UNITS_PER_PU;
        terms.push((voltage, slope));
        constant -= slope * to_column_units(at_pu);
    }
    if let Some(column) = columns.shed_kw.filter(|_| affine.per_shed_kw != 0.0) {
        terms.push((column, affine.per_shed_kw));
        constant -= affine.per_shed_kw * linear.at.shed_kw;
    }
    (terms, constant)
}
