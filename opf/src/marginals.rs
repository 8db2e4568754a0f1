//! One step of a solution: where it puts the feeder, and the marginal cost of each linearised quantity there.

use std::sync::Arc;

use mmgsim_network::Complex64;

use crate::affine::{Affine, OperatingPoint, UNITS_PER_PERCENT, to_pu};
use crate::limit_row::LimitRow;
use crate::linearisation::{Linearisation, Precautions};
use crate::settings::{BREACHES, LINEARISATION, MATERIALITY};
use crate::{Limit, LimitUse, PlanError, PlannedStep, PlannedVoltage};

/// Prices are per hour, and per unit of the linearisation's quantity.
#[derive(Clone)]
pub(crate) struct Marginals<'a> {
    /// The model that was solved.
    pub linearisation: Arc<Linearisation<'a>>,
    pub at: OperatingPoint,
    /// For each section, those of the kW and the kvar that its source gives.
    pub source_prices: Vec<Complex64>,
    /// What the coupling of the steps adds to that of the substation's kW.
    pub peak_price: f64,
    /// In an inner area, those of each phase of its source, in place of the two above.
    pub intake_prices: Vec<Complex64>,
    /// For each of the linearisation's limits.
    pub limit_prices: Vec<f64>,
    /// For each of its voltages.
    pub voltage_prices: Vec<f64>,
}

impl<'a> Marginals<'a> {
    /// Before anything is solved: the operating point, with only the import priced.
    pub(crate) fn first_guess(linearisation: &Arc<Linearisation<'a>>, bill_price: f64) -> Self {
        Self {
            at: linearisation.at.clone(),
            source_prices: vec![bill_price.into(); linearisation.sources.len()],
            peak_price: 0.0,
            intake_prices: Vec::new(),
            limit_prices: vec![0.0; linearisation.limits.len()],
            voltage_prices: vec![0.0; linearisation.voltages.len()],
            linearisation: Arc::clone(linearisation),
        }
    }

    /// What the model gives for a quantity.
    pub(crate) fn predicted(&self, affine: &Affine) -> f64 {
        affine.predict(&self.linearisation.at, &self.at)
    }

    pub(crate) fn import_kw(&self) -> f64 {
        self.predicted(self.linearisation.import_kw())
    }

    /// The slope of the substation's bill, which is between the tariff's two prices while nothing is imported.
    pub(crate) fn bill_price(&self) -> f64 {
        self.source_prices[0].re
    }

    /// The whole marginal cost of a kW from a section's source.
    pub(crate) fn source_price(&self, section: usize) -> f64 {
        self.source_prices[section].re + if section == 0 { self.peak_price } else { 0.0 }
    }

    pub(crate) fn import_price(&self) -> f64 {
        self.source_price(0)
    }

    pub(crate) fn limits(&self) -> impl Iterator<Item = (&LimitRow, f64)> {
        self.linearisation.limits.iter().zip(self.limit_prices.iter().copied())
    }

    /// The marginal cost of something that moves each linearised quantity by its `slope`.
    pub(crate) fn marginal_cost<T>(&self, slope: impl Fn(&Affine) -> T) -> T
    where
        T: std::ops::Mul<f64, Output = T> + std::iter::Sum,
    {
        let Linearisation { sources, intakes, voltages, .. } = &*self.linearisation;
        let (is_billed, by_phase) = (self.intake_prices.is_empty(), || intakes.iter().zip(&self.intake_prices));
        let by_section = || sources.iter().enumerate().filter(move |_| is_billed);
        let billed = by_section().map(|(section, source)| (&source.kw, self.source_price(section)));
        let of_import = billed.chain(by_phase().map(|([kw, _], price)| (kw, price.re)));
        let of_limits = self.limits().map(|(row, price)| (&row.excess, price));
        let unbalanced =
            by_section().filter_map(|(section, source)| Some((source.kvar.as_ref()?, self.source_prices[section].im)));
        let of_kvar = unbalanced.chain(by_phase().map(|([_, kvar], price)| (kvar, price.im)));
        let of_voltages = voltages.iter().zip(self.voltage_prices.iter().copied());
        of_import.chain(of_limits).chain(of_kvar).chain(of_voltages).map(|(affine, price)| slope(affine) * price).sum()
    }

    /// What a kWh and a kvarh injected at a PCC are worth.
    pub(crate) fn locational_price(&self, pcc: usize) -> Complex64 {
        -self.marginal_cost(|affine| affine.slopes[pcc])
    }

    /// The furthest that it moves a regulator.
    pub(crate) fn moved_steps(&self) -> f64 {
        self.at.steps.iter().zip(&self.linearisation.at.steps).map(|(to, from)| (to - from).abs()).fold(0.0, f64::max)
    }

    /// Runs the AC flow at the solution, and linearises there.
    pub(crate) fn relinearise(&self) -> Result<Arc<Linearisation<'a>>, PlanError> {
        let stretches = 0..self.linearisation.import_kw().stretch_slopes.len();
        let usual = LINEARISATION.curved_price_multiple * self.linearisation.horizon.price_scale();
        let stretch_price = |stretch: usize| {
            // Limits that pull both ways cancel in the price, but their curvatures do not.
            let pulls: f64 = self.limits().map(|(row, price)| (price * row.excess.stretch_slopes[stretch]).abs()).sum();
            (pulls - usual).max(-self.marginal_cost(|affine| affine.stretch_slopes[stretch]))
        };
        let before = self.linearisation.precautions;
        let leaves_out_immaterial = before.leaves_out_immaterial || self.burdens_immaterial();
        let precautions = Precautions { leaves_out_immaterial, ..before };
        self.linearisation.moved_under(self.at.clone(), stretches.map(stretch_price).collect(), precautions)
    }

    /// Whether limits put so high a price on a microgrid that has no material effect on them that it could be curtailed.
    fn burdens_immaterial(&self) -> bool {
        let Linearisation { horizon, voltages, immaterial_to_voltages, .. } = &*self.linearisation;
        let of_limits = self.limits().map(|(row, price)| (&row.excess, &row.immaterial, price));
        let of_voltages = voltages.iter().zip(immaterial_to_voltages).zip(&self.voltage_prices);
        let source_pu_per_kva = self.linearisation.conditions().source_pu_per_kva(horizon.total_size_kw());
        let (mut at_pccs, mut upstream) = (vec![Complex64::ZERO; self.at.pcc_kva.len()], 0.0);
        for (affine, immaterial, price) in
            of_limits.chain(of_voltages.map(|((affine, who), price)| (affine, who, *price)))
        {
            immaterial.pccs.iter().for_each(|&pcc| at_pccs[pcc] += affine.slopes[pcc] * price);
            if immaterial.is_source_included {
                upstream += price.abs() * affine.source_slope() * source_pu_per_kva;
            }
        }
        let noise = LINEARISATION.limit_binding_price_share * horizon.price_scale();
        let max_price = MATERIALITY.price_share * self.linearisation.price().abs() + noise;
        at_pccs.iter().map(|price| price.norm()).fold(upstream, f64::max) > max_price
    }

    /// The part of the solution's cost that is penalty for passing limits and margins.
    pub(crate) fn penalty(&self) -> f64 {
        self.linearisation.penalty(&self.at)
    }

    /// Where export pays more than import, the model holds one of the two prices. This is the most by which that can
    /// overstate the bill, if the import can change by `changes_kw`.
    pub(crate) fn overstated_bill(&self, changes_kw: [f64; 2]) -> f64 {
        let Linearisation { horizon, step, .. } = *self.linearisation;
        let overstated = |import_kw: f64| self.bill_price() * import_kw - horizon.tariff(step).bill(import_kw);
        let at_ends = changes_kw.map(|change_kw| overstated(self.import_kw() + change_kw));
        if horizon.tariff(step).is_inverted() { at_ends[0].max(at_ends[1]) * horizon.step_hours } else { 0.0 }
    }

    /// How far the import can fall and rise, if each PCC's kW can do so by its `changes_kw`.
    pub(crate) fn import_changes_kw(&self, changes_kw: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
        let mut sums_kw = [0.0; 2];
        for (slope, changes_kw) in self.linearisation.import_kw().slopes.iter().zip(changes_kw) {
            let [first_kw, second_kw] = changes_kw.map(|change_kw| slope.re * change_kw);
            sums_kw = [sums_kw[0] + first_kw.min(second_kw), sums_kw[1] + first_kw.max(second_kw)];
        }
        sums_kw
    }

    /// The most by which a limit or an island's balance is worse at `real` than in the solution, by the linearisation
    /// `moved` to the solution.
    pub(crate) fn surprise_pu(&self, moved: &Linearisation, real: &OperatingPoint) -> f64 {
        let of_limit = |row: &LimitRow| self.unforeseen_pu(row, row.excess.predict(&moved.at, real));
        let of_imbalance = moved.imbalance_pu(real) - self.linearisation.imbalance_pu(&self.at);
        moved.limits.iter().map(of_limit).fold(of_imbalance.max(self.outdated_pu(moved)), f64::max)
    }

    /// By how much a row's `excess_kw` is more than the solution could not avoid, on the scale of voltages.
    pub(crate) fn unforeseen_pu(&self, row: &LimitRow, excess_kw: f64) -> f64 {
        let solved = self.linearisation.limits.iter().find(|solved| solved.limit == row.limit);
        let unavoidable_pu = solved.map(|solved| (self.predicted(&solved.excess) * solved.pu_per_kw).max(0.0));
        excess_kw * row.pu_per_kw - unavoidable_pu.unwrap_or(row.unnoticed_pu())
    }

    /// A solution that has called for a new precaution was that of another problem. It counts as a clear miss.
    pub(crate) fn outdated_pu(&self, moved: &Linearisation) -> f64 {
        if moved.precautions == self.linearisation.precautions { 0.0 } else { LINEARISATION.watch_pu }
    }

    /// What the errors in the import and in the binding limits are worth, given the linearisation `moved` to the solution.
    pub(crate) fn missed_cost(&self, moved: &Linearisation) -> f64 {
        let own = &self.linearisation;
        let of_limit = |(row, price): (&LimitRow, f64)| {
            let real = moved.limits.iter().find(|other| other.limit == row.limit)?;
            let real_kw = real.excess.value * real.unit_per_kw / row.unit_per_kw;
            Some(price * (real_kw - row.excess.predict(&own.at, &moved.at)).abs())
        };
        let missed_kw = |section: usize| {
            let unsought_kw = if section == 0 { moved.unsought_kw - own.unsought_kw } else { 0.0 };
            (moved.sources[section].kw.value - own.sources[section].kw.predict(&own.at, &moved.at) - unsought_kw).abs()
        };
        let of_import = (0..own.sources.len()).map(missed_kw).sum::<f64>() * (moved.price() + self.peak_price).abs();
        (of_import + self.limits().filter_map(of_limit).sum::<f64>()) * own.horizon.step_hours
    }

    /// The limits that bind, and those that are breached: where no PCC can move, such a one has no price.
    fn limits_in_use(&self) -> Vec<LimitUse> {
        let Linearisation { horizon, state, beyond_reach, .. } = &*self.linearisation;
        let (conditions, size_kw) = (self.linearisation.conditions(), horizon.total_size_kw());
        let min_price = LINEARISATION.limit_binding_price_share * horizon.price_scale();
        let if_in_use = |(row, price): (&LimitRow, f64)| {
            let shortfall = conditions.shortfall(row.limit, row.true_excess(self.predicted(&row.excess)), size_kw);
            let is_breached = shortfall / row.unit_per_kw * row.pu_per_kw > BREACHES.least_pu;
            let shadow_cost = price * horizon.step_hours / row.unit_per_kw;
            (price > min_price || is_breached).then_some(LimitUse {
                limit: row.limit,
                shadow_cost,
                margin: row.margin,
                shortfall,
            })
        };
        let if_breached = |&limit: &Limit| {
            let shortfall = conditions.shortfall(limit, limit.excess(&conditions.network, state), size_kw);
            (shortfall > 0.0).then_some(LimitUse { limit, shadow_cost: 0.0, margin: 0.0, shortfall })
        };
        self.limits().filter_map(if_in_use).chain(beyond_reach.iter().filter_map(if_breached)).collect()
    }

    /// The step as a plan holds it.
    pub(crate) fn planned(&self) -> PlannedStep {
        let voltage = |(voltage, price): (&Affine, &f64)| PlannedVoltage {
            v_pu: to_pu(self.predicted(voltage)),
            price: price * UNITS_PER_PERCENT,
            rho: 0.0,
        };
        let prices = (0..self.at.pcc_kva.len()).map(|pcc| self.locational_price(pcc));
        PlannedStep {
            envelopes: Vec::new(),
            injections: self.at.pcc_kva.iter().map(|kva| [kva.re, kva.im]).collect(),
            prices: prices.map(|price| [price.re, price.im]).collect(),
            limits: self.limits_in_use(),
            rho: Vec::new(),
            voltages: self.linearisation.voltages.iter().zip(&self.voltage_prices).map(voltage).collect(),
            shed_shares: self.linearisation.conditions().shed_shares(&self.at.shed_kw),
            positions: self.at.steps.iter().map(|step| step.round() as i32).collect(),
        }
    }
}
