//! Several periods as one central plan, end to end, in which the candidates' sizes are variables too.
//!
//! A period's weight multiplies its prices and its devices' costs. Penalties are not weighted, so limits are as firm
//! on a rare day as on a common one.

use std::ops::Range;
use std::time::Instant;

use mmgsim_microgrid::{LocalProblem, Microgrid, SetPoint, Size, State, Window};
use mmgsim_opf::{CentralPlan, Horizon, PccModel, PlanError, PlannedStep, Price, Shaping, plan_centrally};
use mmgsim_scenarios::{Candidate, Outlook, Prospect};
use mmgsim_solver::{Limits, Model, Row};
use rayon::prelude::*;

use super::SizingError;
use super::choice::Choice;
use super::year::{Period, Year};

/// A smaller share of a rating is a solver's last digits.
const NOTHING: f64 = 1e-6;

/// What a plan does about the hourly discrete choices.
#[derive(Clone, Copy)]
pub(super) enum Commitments<'a> {
    Relaxed,
    Free,
    /// As in these solutions, by period and microgrid.
    Held(&'a [Vec<Vec<f64>>]),
}

pub(super) struct Joint<'a> {
    year: &'a Year<'a>,
    microgrids: &'a [Microgrid],
    periods: &'a [Period],
    horizon: Horizon,
    pccs: Vec<PccModel>,
    /// For each PCC and period, its problem and its columns in the PCC's model.
    locals: Vec<Vec<(LocalProblem, Range<usize>)>>,
    /// For each PCC, how many of its first rows are its candidates' ranges.
    range_rows: Vec<usize>,
    /// Rows across the PCCs, whose columns are counted through all of them.
    ties: Vec<Row>,
    sizes: Vec<SizeColumns>,
    /// The plan's cost for each unit of yearly cost.
    pub scale: f64,
}

/// A candidate's columns in its PCC's model. Each is a share of the most.
#[derive(Clone, Copy)]
struct SizeColumns {
    pcc: usize,
    installed: usize,
    power: usize,
    energy: usize,
}

impl SizeColumns {
    fn all(&self) -> [usize; 3] {
        [self.installed, self.power, self.energy]
    }
}

impl<'a> Joint<'a> {
    /// `microgrids` hold each of `choices` at its largest. With no choices, this only operates them.
    pub(super) fn new(year: &'a Year, microgrids: &'a [Microgrid], periods: &'a [Period], choices: &[Choice]) -> Self {
        let scale = periods.len() as f64 / periods.iter().map(|period| period.weight).sum::<f64>();
        let horizon = horizon(year, microgrids, periods, scale);
        let mut pccs = vec![PccModel::default(); microgrids.len()];
        let add = |choice: &Choice| add_size(&mut pccs[choice.site].model, choice, scale);
        let sizes: Vec<SizeColumns> = choices.iter().map(add).collect();
        let range_rows = pccs.iter().map(|pcc| pcc.model.rows.len()).collect();
        let mut locals: Vec<Vec<_>> = microgrids.iter().map(|_| Vec::new()).collect();
        for period in periods {
            let (series, weight) = (year.series(period), period.weight * scale);
            for (site, (microgrid, pcc)) in period.excerpts(microgrids).iter().zip(&mut pccs).enumerate() {
                let own = || choices.iter().zip(&sizes).filter(|(choice, _)| choice.site == site);
                let open: Vec<_> =
                    own().filter_map(|(choice, _)| microgrid.find_device(&choice.table.device)).collect();
                let window = Window::new(&series, period.steps.len(), year.step_hours, horizon.limit_penalty / weight);
                let outages = year.outages(period, site, microgrid);
                let mut local = LocalProblem::cyclic(microgrid, &Window { outages: &outages, ..window }, &open);
                local.model.weigh(weight);
                let offset = pcc.model.append(&std::mem::take(&mut local.model));
                pcc.exchange.extend(local.exchange.iter().map(|pair| pair.map(|column| column + offset)));
                for ((_, size), [power, energy]) in own().zip(&local.shares) {
                    pcc.model.add_row(0.0, vec![(size.power, 1.0), (power + offset, -1.0)], 0.0);
                    pcc.model.add_row(0.0, vec![(size.energy, 1.0), (energy + offset, -1.0)], 0.0);
                }
                locals[site].push((local, offset..pcc.model.columns.len()));
            }
        }
        Self { year, microgrids, periods, horizon, pccs, locals, range_rows, ties: Vec::new(), sizes, scale }
    }

    /// Where each PCC's columns begin, counted through all PCCs.
    fn offsets(&self) -> Vec<usize> {
        let lengths = self.pccs.iter().map(|pcc| pcc.model.columns.len());
        lengths.scan(0, |next, length| Some(std::mem::replace(next, *next + length))).collect()
    }

    pub(super) fn require_budget(&mut self, choices: &[Choice], budget: f64) {
        let offsets = self.offsets();
        let terms = choices.iter().zip(&self.sizes).flat_map(|(choice, size)| {
            capital_terms(choice, size).map(|(column, capital)| (column + offsets[size.pcc], capital))
        });
        let terms = terms.filter(|term| term.1 > 0.0).collect();
        self.ties.push(Row { terms, lower: f64::NEG_INFINITY, upper: budget });
    }

    /// A target that cannot be met is penalised instead, so that there is always an answer.
    pub(super) fn require_unserved(&mut self, max_kwh: f64) {
        let (offsets, last) = (self.offsets(), self.pccs.len() - 1);
        let excess = self.pccs[last].model.add_column(0.0, f64::INFINITY, self.horizon.limit_penalty * self.scale);
        let mut row = Row { terms: vec![(excess + offsets[last], -1.0)], lower: f64::NEG_INFINITY, upper: max_kwh };
        for ((locals, pcc_offset), microgrid) in self.locals.iter().zip(offsets).zip(self.microgrids) {
            for ((local, columns), period) in locals.iter().zip(self.periods) {
                let (first, hours) = (pcc_offset + columns.start, period.weight * self.year.step_hours);
                for (terms, constant) in (0..period.steps.len()).map(|step| local.shed_kw(microgrid, step)) {
                    row.terms.extend(terms.into_iter().map(|(column, kw)| (column + first, kw * hours)));
                    row.upper -= constant * hours;
                }
            }
        }
        self.ties.push(row);
    }

    /// Holds the sizes that `plan`, a plan of `other`, chose.
    pub(super) fn hold_sizes(&mut self, other: &Self, plan: &CentralPlan) {
        for (size, theirs) in self.sizes.iter().zip(&other.sizes) {
            for (own, theirs) in size.all().into_iter().zip(theirs.all()) {
                let (column, share) = (&mut self.pccs[size.pcc].model.columns[own], plan.values[size.pcc][theirs]);
                let share = if share < NOTHING { 0.0 } else { share };
                (column.lower, column.upper) = (share, share);
            }
        }
        // Their ranges hold only to the solver's last digits.
        self.pccs.iter_mut().zip(&self.range_rows).for_each(|(pcc, &rows)| drop(pcc.model.rows.drain(..rows)));
        self.range_rows.fill(0);
    }

    /// Plans with some candidates held as installed or not.
    pub(super) fn solve(
        &self,
        installed: &[Option<bool>],
        commitments: Commitments,
        earlier: &[PlannedStep],
        deadline: Instant,
    ) -> Result<CentralPlan, SizingError> {
        let mut pccs = self.pccs.clone();
        let mut hold = |pcc: usize, column: usize, value: f64| {
            let column = &mut pccs[pcc].model.columns[column];
            (column.lower, column.upper) = (value, value);
        };
        for (size, held) in self.sizes.iter().zip(installed).filter_map(|(size, held)| Some((size, (*held)?))) {
            hold(size.pcc, size.installed, f64::from(held));
        }
        let nodes = match commitments {
            Commitments::Relaxed => {
                for pcc in &mut pccs {
                    pcc.model.columns.iter_mut().for_each(|column| column.binary = false);
                    pcc.model.sos1.clear();
                }
                0
            }
            Commitments::Held(of_periods) => {
                for (pcc, locals) in self.locals.iter().enumerate() {
                    let values = locals.iter().zip(of_periods).flat_map(|(local, all)| local.1.clone().zip(&all[pcc]));
                    let binaries = values.filter(|(column, _)| self.pccs[pcc].model.columns[*column].binary);
                    binaries.for_each(|(column, value)| hold(pcc, column, value.round()));
                }
                0
            }
            // Branch and bound makes little headway through many days at once.
            Commitments::Free => {
                let usual = if self.periods.len() == 1 { PccModel::usual_nodes(&pccs) } else { 0 };
                self.year.study.coordinator.settings.control.nodes.unwrap_or(usual)
            }
        };
        let limits = Limits { gap: self.year.sizing.gap, gap_base: None, nodes, deadline };
        plan_centrally(&self.horizon, &pccs, &self.ties, earlier, limits).map_err(|error| match error {
            PlanError::Solve(error) => error.into(),
            PlanError::Flow { step, error }
            | PlanError::Unrunnable { step, error }
            | PlanError::NoEnvelope { step, error } => {
                let step = self.periods.iter().flat_map(|period| period.steps.clone()).nth(step);
                self.year.flow_error(step.unwrap_or_default(), error)
            }
        })
    }

    /// How far a plan installs a candidate, from 0 to 1.
    pub(super) fn installed(&self, plan: &CentralPlan, choice: usize) -> f64 {
        plan.values[self.sizes[choice].pcc][self.sizes[choice].installed]
    }

    /// The shares of the most that a plan builds of each candidate.
    pub(super) fn shares(&self, plan: &CentralPlan) -> Vec<Size> {
        let share = |size: &SizeColumns, values: &[f64]| Size { kw: values[size.power], kwh: values[size.energy] };
        self.sizes.iter().map(|size| share(size, &plan.values[size.pcc])).collect()
    }

    /// For each microgrid, the solution of its problem in a period.
    pub(super) fn values(&self, plan: &CentralPlan, period: usize) -> Vec<Vec<f64>> {
        self.locals.iter().zip(&plan.values).map(|(locals, values)| values[locals[period].1.clone()].to_vec()).collect()
    }

    /// For each microgrid and device, its state as a period begins.
    pub(super) fn opening_states(&self, plan: &CentralPlan, period: usize) -> Vec<Vec<State>> {
        let each = self.locals.iter().zip(self.microgrids).zip(self.values(plan, period));
        each.map(|((locals, microgrid), values)| locals[period].0.opening_states(microgrid, &values)).collect()
    }

    /// For each microgrid, each step of a period and each device, its set-point.
    pub(super) fn set_points(&self, plan: &CentralPlan, period: usize) -> Vec<Vec<Vec<SetPoint>>> {
        let values = self.values(plan, period);
        self.locals.iter().zip(values).map(|(locals, values)| locals[period].0.set_points(&values)).collect()
    }
}

/// Does `work` on the periods in groups that can be planned apart, which is singly unless they share a month's peak or
/// valley. `work` gives a result for each period of a group, and they come back in the order of `periods`.
pub(super) fn apart<T: Send>(
    year: &Year,
    periods: &[Period],
    work: impl Fn(&[Period]) -> Result<Vec<T>, SizingError> + Sync,
) -> Result<Vec<T>, SizingError> {
    let terms = &year.study.coordinator.data.peak_terms;
    let (is_monthly, spans_months) =
        (terms.demand_charge + terms.valley_reward > 0.0, periods.iter().any(|period| period.months.len() > 1));
    let are_tied = |&a: &usize, &b: &usize| {
        let (a, b) = (&periods[a].months, &periods[b].months);
        is_monthly && !a.is_empty() && !b.is_empty() && (spans_months || a == b)
    };
    let mut order: Vec<usize> = (0..periods.len()).collect();
    order.sort_by_key(|&period| periods[period].months.first());
    let of_group = |group: &[usize]| work(&group.iter().map(|&period| periods[period].clone()).collect::<Vec<_>>());
    let groups: Vec<_> = order.par_chunk_by(are_tied).map(of_group).collect();
    let groups = groups.into_iter().collect::<Result<Vec<_>, _>>()?;
    let mut results: Vec<_> = order.iter().zip(groups.into_iter().flatten()).collect();
    results.sort_by_key(|result| *result.0);
    Ok(results.into_iter().map(|result| result.1).collect())
}

fn capital_terms(choice: &Choice, size: &SizeColumns) -> [(usize, f64); 3] {
    let (Candidate { cost, cost_per_kw, cost_per_kwh, .. }, Size { kw, kwh }) = (choice.table, choice.most);
    [(size.installed, *cost), (size.power, cost_per_kw * kw), (size.energy, cost_per_kwh * kwh)]
}

/// Adds a candidate's size, with its ranges and its yearly cost.
fn add_size(model: &mut Model, choice: &Choice, scale: f64) -> SizeColumns {
    let Choice { least, most, .. } = *choice;
    let installed = model.add_column(f64::from(!choice.is_optional), 1.0, 0.0);
    let mut add_share = |least: f64, most: f64, upkeep: f64| {
        let share = model.add_column(0.0, 1.0, scale * upkeep * most);
        if least == most {
            model.add_row(0.0, vec![(installed, -1.0), (share, 1.0)], 0.0);
        } else {
            model.add_row(f64::NEG_INFINITY, vec![(installed, -1.0), (share, 1.0)], 0.0);
            model.add_row(f64::NEG_INFINITY, vec![(installed, least / most), (share, -1.0)], 0.0);
        }
        share
    };
    let power = add_share(least.kw, most.kw, choice.table.upkeep_per_kw);
    let energy = add_share(least.kwh, most.kwh, choice.table.upkeep_per_kwh);
    let mut ratio_row = |lower: f64, hours: f64, upper: f64| {
        model.add_row(lower, vec![(power, -hours * most.kw / most.kwh), (energy, 1.0)], upper);
    };
    match choice.hours {
        Some([shortest, longest]) if shortest == longest => ratio_row(0.0, shortest, 0.0),
        Some([shortest, longest]) => {
            ratio_row(0.0, shortest, f64::INFINITY);
            ratio_row(f64::NEG_INFINITY, longest, 0.0);
        }
        None => {}
    }
    let size = SizeColumns { pcc: choice.site, installed, power, energy };
    for (column, capital) in capital_terms(choice, &size) {
        model.columns[column].cost += scale * choice.recovery * capital;
    }
    size
}

/// The periods end to end, each with its prices weighted.
fn horizon(year: &Year, microgrids: &[Microgrid], periods: &[Period], scale: f64) -> Horizon {
    let (part, terms) = (&year.study.coordinator, &year.study.coordinator.data.peak_terms);
    let (mut outlook, mut supply) = (Outlook::default(), Vec::new());
    let (mut spans, mut months) = (Vec::new(), vec![Vec::new(); year.months.len()]);
    for period in periods {
        let (weight, first) = (period.weight * scale, supply.len());
        for (name, values) in year.series(period) {
            outlook.values.entry(name).or_default().extend(values);
        }
        for Price { import, export } in period.steps.clone().map(|step| year.price(step)) {
            supply.push((Price { import: weight * import, export: weight * export }, true));
        }
        period.months.iter().for_each(|&month| months[month].extend(first..supply.len()));
        spans.push((first..supply.len(), weight * terms.smoothing_penalty));
    }
    let months = months.into_iter().zip(&year.months).map(|(steps, (_, times))| {
        (steps, [terms.demand_charge, terms.valley_reward].map(|price| price * times * scale))
    });
    let steps = periods.iter().flat_map(|period| period.steps.clone());
    let is_charged: Vec<bool> = steps.map(|step| year.peak_tariff.charges(step)).collect();
    year.feeder.horizon(Prospect {
        outlook: &outlook,
        // The days are not in their order, so no replay could tell where taps would stop.
        guarded: vec![true; supply.len()],
        positions: Vec::new(),
        firm_steps: supply.len(),
        supply,
        exchange_errors: Vec::new(),
        step_hours: year.step_hours,
        pcc_sizes_kw: microgrids.iter().map(Microgrid::size_kw).collect(),
        limit_penalty: part.limit_penalty(),
        margin_price: None,
        shaping: Shaping::of_days(months, spans.into_iter(), &is_charged),
    })
}
