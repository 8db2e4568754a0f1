//! A microgrid as the feeder's optimiser sees it, and the price of exchange.

use mmgsim_network::Complex64;
use mmgsim_solver::{Bounds, DEFAULT_NODES, Limits, Model, SolveError, relax, solve_from};

use crate::Shaping;
use crate::admm::Effort;
use crate::settings::{LINEARISATION, SCALES, SEARCH};

/// Prices per kWh. Either can be negative, and either can be the higher.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Price {
    /// Paid for energy drawn.
    pub import: f64,
    /// Earned for energy sent back.
    pub export: f64,
}

impl Price {
    /// The price that applies when drawing `import_kw`, which is negative for export.
    pub fn at(self, import_kw: f64) -> f64 {
        if import_kw > 0.0 { self.import } else { self.export }
    }

    /// What drawing `import_kwh` costs; both are negative for paid export. Given kW, it is the cost of an hour.
    pub fn bill(self, import_kwh: f64) -> f64 {
        self.at(import_kwh) * import_kwh
    }

    /// A charge for straying from zero either way.
    pub(crate) fn penalty(per_kwh: f64) -> Self {
        Self { import: per_kwh, export: -per_kwh }
    }

    /// Whether export pays more than import costs, which makes the bill concave.
    pub(crate) fn is_inverted(self) -> bool {
        self.export > self.import
    }

    /// Charges for drawing `constant + Σ terms` for `hours`. Returns the row whose dual is the marginal cost of a kW,
    /// or nothing where one price applies throughout. With export dearer than import, the terms must be bounded.
    pub(crate) fn charge(self, model: &mut Model, terms: &[(usize, f64)], constant: f64, hours: f64) -> Option<usize> {
        let (min_kw, max_kw) = model.range(terms, constant);
        if self.import == self.export || min_kw >= 0.0 || max_kw <= 0.0 {
            let cost = self.at(max_kw) * hours;
            terms.iter().for_each(|&(column, slope)| model.columns[column].cost += cost * slope);
            model.constant += cost * constant;
            return None;
        }
        let clearance = LINEARISATION.bill_clearance_share * (max_kw - min_kw);
        let import = model.add_column(0.0, max_kw + clearance, self.import * hours);
        let export = model.add_column(0.0, clearance - min_kw, -self.export * hours);
        if self.is_inverted() {
            model.add_sos1([import, export], true);
        }
        Some(model.add_row(-constant, [terms, &[(import, -1.0), (export, 1.0)]].concat(), -constant))
    }
}

/// A member as the feeder's optimiser sees it: an optimisation problem, and the columns of its injections.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PccModel {
    /// The devices' constraints and costs.
    pub model: Model,
    /// The columns of the kW and the kvar sent to the feeder: all steps at its first PCC, then all at its second, and so
    /// on. They must be bounded.
    pub exchange: Vec<[usize; 2]>,
    /// For each step, the column of its first PCC's voltage in per cent above nominal. Empty if nothing responds to it.
    pub voltage: Vec<usize>,
    /// The binary columns that the rest of the last plan had settled, each with its value there.
    pub last_commitments: Vec<(usize, bool)>,
}

impl PccModel {
    /// One that will inject `schedule_kva`, which is in the order of [`Self::exchange`], whatever it is told.
    pub fn fixed(schedule_kva: &[Complex64]) -> Self {
        let mut model = Model::default();
        let exchange = schedule_kva.iter().map(|kva| [kva.re, kva.im].map(|value| model.add_column(value, value, 0.0)));
        Self { exchange: exchange.collect(), model, ..Self::default() }
    }

    /// Whether it has no discrete choice to make.
    pub(crate) fn is_convex(&self) -> bool {
        self.model.discrete_columns() == 0
    }

    /// The columns that are negotiated: the kW and then the kvar of each exchange in turn, and after those the voltages.
    pub(crate) fn shared(&self) -> Vec<usize> {
        [self.exchange.as_flattened(), &self.voltage].concat()
    }

    /// Its problem when it is paid `prices`, per hour, for the [`Self::shared`] columns.
    pub(crate) fn priced(&self, prices: impl IntoIterator<Item = f64>, step_hours: f64) -> Model {
        let mut model = self.model.clone();
        for (column, price) in self.shared().into_iter().zip(prices) {
            model.columns[column].cost -= price * step_hours;
        }
        model
    }

    /// A lower bound on the cost of that `priced` problem, of which `present` is a solution.
    pub(crate) fn bound(priced: &Model, present: &[f64], effort: Effort, limits: Limits) -> Result<f64, SolveError> {
        let nodes = limits.nodes.min(SEARCH.search_nodes);
        let limits = Limits { gap: SEARCH.bound_gap_share * limits.gap, nodes, ..limits };
        match effort {
            Effort::Relax => Ok(relax(priced, &Bounds::default())?.bound),
            Effort::Search => Ok(solve_from(priced, Some(Bounds::holding_binaries(priced, present)), limits)?.bound),
        }
    }

    /// The least and the most kW that it could send at one `place` in [`Self::exchange`].
    pub(crate) fn range_kw(&self, place: usize) -> [f64; 2] {
        self.model.range(&[(self.exchange[place][0], 1.0)], 0.0).into()
    }

    /// The last plan's commitments, as far as they can be kept; nothing if there are none.
    pub fn last_choices(&self) -> Option<Bounds> {
        let wishes = self.last_commitments.iter().map(|&(column, is_on)| (column, f64::from(is_on)));
        (!self.last_commitments.is_empty()).then(|| Bounds::preferring(&self.model, wishes))
    }

    /// The node limit where the user sets none: branch and bound pays only on small plans.
    pub fn usual_nodes(pccs: &[Self]) -> u64 {
        let columns: usize = pccs.iter().map(|pcc| pcc.model.columns.len()).sum();
        if columns <= SCALES.large_columns { DEFAULT_NODES } else { 0 }
    }

    /// The problem of a microgrid that ignores the feeder, and pays `prices` and `shaping` at its own meter.
    /// Only the steps that are `metered` count towards the shaping.
    pub fn billed(self, prices: &[Price], shaping: &Shaping, metered: &[bool], step_hours: f64) -> Model {
        let mut model = self.model;
        for (&[p_kw, _], price) in self.exchange.iter().zip(prices) {
            price.charge(&mut model, &[(p_kw, -1.0)], 0.0, step_hours);
        }
        let exports = self.exchange.iter().zip(metered).map(|([p_kw, _], is_metered)| is_metered.then_some(*p_kw));
        shaping.add(&mut model, &exports.collect::<Vec<_>>(), -1.0, step_hours);
        model
    }
}
