//! What a part of the tree reports upwards, so that its top can judge the whole without seeing it.
//!
//! Neighbours never agree exactly, and their differences add up along the feeder. So a tally carries the flows that
//! the microgrids' present plans would really cause, and the boundary voltages at which those keep every limit below.

use mmgsim_network::Complex64;

use super::boundary::{Boundary, PARTS, VOLTAGE};
use super::local::Local;
use crate::admm::Residuals;
use crate::admm::stages::Standing;
use crate::linear::{COLUMN_UNITS_PER_PU, to_pu};
use crate::{Horizon, Surplus};

const SUMS: usize = 8;

#[derive(Default)]
pub(super) struct Reduction {
    cost: f64,
    at_stake: f64,
    dual_squares: f64,
    quantities: f64,
    fractional_count: f64,
    primal_kw: f64,
    excess_pu: f64,
    is_scarce: bool,
    /// For each step: the kW and kvar sent up, and the lowest and highest boundary voltage that will do; and the room.
    steps: Vec<[f64; 5]>,
}

impl Reduction {
    pub(super) fn count(steps: usize) -> usize {
        SUMS + 5 * steps
    }

    pub(super) fn numbers(self) -> Vec<f64> {
        let Self { cost, at_stake, dual_squares, quantities, fractional_count, primal_kw, excess_pu, is_scarce, steps } =
            self;
        let sums: [f64; SUMS] =
            [cost, at_stake, dual_squares, quantities, fractional_count, primal_kw, excess_pu, f64::from(is_scarce)];
        [&sums, steps.as_flattened()].concat()
    }

    pub(super) fn read(numbers: &[f64]) -> Self {
        let [cost, at_stake, dual_squares, quantities, fractional_count, primal_kw, excess_pu, scarce] =
            std::array::from_fn(|at| numbers[at]);
        let steps = numbers[SUMS..].as_chunks().0.to_vec();
        Self {
            cost,
            at_stake,
            dual_squares,
            quantities,
            fractional_count,
            primal_kw,
            excess_pu,
            is_scarce: scarce > 0.0,
            steps,
        }
    }

    /// This area's tally, given each child's. At the top of the tree, what would be a need of voltage is an excess.
    pub(super) fn new(
        horizon: &Horizon,
        local: &Local,
        surpluses: &[Surplus],
        own_cost: f64,
        children: &[Option<Reduction>],
        is_top: bool,
    ) -> Self {
        let is_scarce = horizon.is_scarce(local.last.steps.iter());
        let mut reduction = Self {
            cost: own_cost,
            at_stake: local.last.missed_cost,
            fractional_count: local.last.fractional_count as f64,
            is_scarce,
            ..Self::default()
        };
        for child in children.iter().flatten() {
            reduction.cost += child.cost;
            reduction.at_stake += child.at_stake;
            reduction.dual_squares += child.dual_squares;
            reduction.quantities += child.quantities;
            reduction.fractional_count += child.fractional_count;
            reduction.primal_kw = reduction.primal_kw.max(child.primal_kw);
            reduction.excess_pu = reduction.excess_pu.max(child.excess_pu);
            reduction.is_scarce |= child.is_scarce;
        }
        for (step, linear) in local.linears.iter().enumerate() {
            let (mut real, mut needs) = (linear.at.clone(), Vec::new());
            let heard = || {
                children
                    .iter()
                    .enumerate()
                    .filter_map(|(child, reduction)| Some((child, reduction.as_ref()?.steps[step])))
            };
            heard().for_each(|(child, [p_kw, q_kvar, ..])| real.pcc_kva[1 + child] = Complex64::new(p_kw, q_kvar));
            // Each need is an excess in pu, and how fast it grows with the source's voltage.
            for row in &linear.rows {
                let excess_pu =
                    row.excess.predict(&linear.at, &real) * row.pu_per_kw() - local.last.unavoidable_pu[step];
                needs.push((excess_pu, row.excess.per_source_pu * row.pu_per_kw()));
            }
            for (child, [_, _, min_pu, max_pu, _]) in heard() {
                let voltage = &linear.voltages[child];
                let (v_pu, slope) =
                    (to_pu(voltage.predict(&linear.at, &real)), voltage.per_source_pu / COLUMN_UNITS_PER_PU);
                needs.extend([(min_pu - v_pu, -slope), (v_pu - max_pu, slope)]);
            }
            let (mut min_pu, mut max_pu) = (0.0f64, 2.0f64);
            for (excess_pu, slope) in needs {
                match real.source_pu.filter(|_| !is_top && slope.abs() > 0.5) {
                    Some(source_pu) if slope < 0.0 => min_pu = min_pu.max(source_pu - excess_pu / slope),
                    Some(source_pu) => max_pu = max_pu.min(source_pu - excess_pu / slope),
                    None => reduction.excess_pu = reduction.excess_pu.max(horizon.urgency(step).powi(2) * excess_pu),
                }
            }
            let import_kw = linear.import_kw.predict(&linear.at, &real);
            let import_kvar = linear.import_kvar.as_ref().map_or(0.0, |import| import.predict(&linear.at, &real));
            if is_top {
                reduction.cost += horizon.steps[step].price.bill(import_kw) * horizon.step_hours;
            }
            let own_headroom = horizon.steps[step].headroom(&real.pcc_kva, real.source_pu, &surpluses[step]);
            let headroom = heard().map(|(_, [.., headroom])| headroom).fold(own_headroom, f64::min);
            reduction.steps.push([-import_kw, -import_kvar, min_pu, max_pu, headroom]);
        }
        reduction
    }

    /// For each step, how many times its surplus of sun and wind this part of the tree can take.
    pub(super) fn headroom(&self) -> Vec<f64> {
        self.steps.iter().map(|[.., headroom]| *headroom).collect()
    }

    /// Adds the residuals of a boundary on which this area answers.
    pub(super) fn add_residuals(&mut self, horizon: &Horizon, boundary: &Boundary) {
        for (index, shared) in boundary.shared.iter().enumerate() {
            let scale = boundary.scales[index % PARTS];
            self.at_stake += horizon.urgency(index / PARTS) * horizon.step_hours * shared.at_stake(scale);
            if index % PARTS != VOLTAGE {
                self.primal_kw = self.primal_kw.max(shared.primal_residual());
                self.dual_squares += shared.dual_residual(scale).powi(2);
                self.quantities += 1.0;
            }
        }
    }

    pub(super) fn judge(&self, horizon: &Horizon, stage: usize) -> (Residuals, Standing) {
        let dual_per_kwh = (self.dual_squares / self.quantities.max(1.0)).sqrt();
        let standing = Standing {
            cost_share: self.at_stake / horizon.cost_scale(self.cost),
            excess_pu: self.excess_pu,
            fractional_count: self.fractional_count as usize,
            is_scarce: self.is_scarce,
            all_heard: true,
        };
        (Residuals { stage, primal_kw: self.primal_kw, dual_per_kwh, cost: self.cost }, standing)
    }
}
