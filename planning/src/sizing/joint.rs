//! Several periods as one central plan, end to end, in which the candidates' sizes are variables too.
//!
//! A period's weight multiplies its prices and its devices' costs. Penalties are not weighted, so limits are as firm
//! on a rare day as on a common one.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use mmgsim_microgrid::{LocalProblem, Microgrid, OpenSize, Outage, SetPoint, Size, State, Store, Window};
use mmgsim_opf::{CentralPlan, Horizon, PccModel, PlanError, PlannedStep, plan_centrally};
use mmgsim_runtime::SwitchedFeeder;
use mmgsim_simulator::loss_of;
use mmgsim_solver::{Limits, Row};
use rayon::prelude::*;

use super::SizingError;
use super::choice::Choice;
use super::horizon::horizon;
use super::linking::{Course, Midnight, link};
use super::size_columns::{SizeColumns, add_size, capital_terms};
use super::year::{Period, Year};

/// Devices times steps, past which the problem would not fit in memory.
pub(super) const MAX_DEVICE_STEPS: usize = 250_000;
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

impl<'a> Joint<'a> {
    /// `microgrids` hold each of `choices` at its largest. With no choices, this only operates them.
    pub(super) fn new(
        year: &'a Year,
        microgrids: &'a [Microgrid],
        periods: &'a [Period],
        choices: &[Choice],
    ) -> Result<Self, SizingError> {
        Self::within(year, microgrids, periods, choices, &vec![1.0; choices.len()])
    }

    /// As [`Self::new`], with each choice's power built to at most a share of its largest.
    fn within(
        year: &'a Year,
        microgrids: &'a [Microgrid],
        periods: &'a [Period],
        choices: &[Choice],
        max_shares: &[f64],
    ) -> Result<Self, SizingError> {
        let scale = periods.len() as f64 / periods.iter().map(|period| period.weight).sum::<f64>();
        let horizon = horizon(year, microgrids, periods, scale)?;
        let mut pccs = vec![PccModel::default(); microgrids.len()];
        let add = |choice: &Choice| add_size(&mut pccs[choice.site].model, choice, scale);
        let sizes: Vec<SizeColumns> = choices.iter().map(add).collect();
        let range_rows = pccs.iter().map(|pcc| pcc.model.rows.len()).collect();
        let mut locals: Vec<Vec<_>> = microgrids.iter().map(|_| Vec::new()).collect();
        for period in periods {
            let (series, weight, feeders) = (year.series(period), period.weight * scale, year.switched(period)?);
            for (site, (microgrid, pcc)) in period.excerpts(microgrids).iter().zip(&mut pccs).enumerate() {
                let own = || choices.iter().zip(&sizes).filter(|(choice, _)| choice.site == site);
                let open = |(choice, &max_power_share): (&Choice, &f64)| {
                    let device = microgrid.find_device(&choice.table.device).filter(|_| choice.site == site)?;
                    Some(OpenSize { device, is_fractional: choice.is_fractional(), max_power_share })
                };
                let open: Vec<_> = choices.iter().zip(max_shares).filter_map(open).collect();
                let window = Window::new(&series, period.steps.len(), year.step_hours, horizon.limit_penalty / weight);
                let outages = [year.outages(period, site, microgrid), losses_of_supply(&feeders, site)].concat();
                let window = Window { outages: &outages, ..window };
                let mut local = LocalProblem::representative(microgrid, &window, period.midnight.ends(), &open);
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
        let mut joint =
            Self { year, microgrids, periods, horizon, pccs, locals, range_rows, ties: Vec::new(), sizes, scale };
        (0..microgrids.len()).for_each(|site| joint.tie_stores(site));
        Ok(joint)
    }

    /// A microgrid's stores, each with its place among the devices.
    fn stores(&self, site: usize) -> impl Iterator<Item = (usize, &'a Store)> + use<'a> {
        self.microgrids[site].roles().enumerate().filter_map(|(device, role)| Some((device, role.store()?)))
    }

    /// A store in one period, unless that is pinned. Its columns are those of its PCC's model.
    fn course(&self, site: usize, device: usize, period: usize) -> Option<Course<'a>> {
        let (local, columns) = &self.locals[site][period];
        let mut own = local.store_columns(device)?;
        own.energies_kwh.iter_mut().chain(&mut own.share).for_each(|column| *column += columns.start);
        Some(Course { columns: own, turns: self.periods[period].midnight.turns() })
    }

    fn tie_stores(&mut self, site: usize) {
        let (penalty, day_hours) = (self.horizon.limit_penalty, self.year.day_steps as f64 * self.year.step_hours);
        for (place, (device, store)) in self.stores(site).enumerate() {
            let courses: Vec<_> = (0..self.periods.len()).map(|period| self.course(site, device, period)).collect();
            let model = &mut self.pccs[site].model;
            for (course, period) in courses.iter().zip(self.periods) {
                if let (Some(course), Midnight::Held(ends_kwh)) = (course, &period.midnight) {
                    course.hold(model, ends_kwh[site][place], penalty);
                }
            }
            link(model, store, &Vec::from_iter(courses.into_iter().flatten()), store.kept(day_hours), penalty);
        }
    }

    /// Its periods, with the stores' ends held where `plan` has them.
    pub(super) fn held_periods(&self, plan: &CentralPlan) -> Vec<Period> {
        let held = |(index, period): (usize, &Period)| {
            let of_site = |(site, values): (usize, &Vec<f64>)| {
                let courses = self.stores(site).filter_map(|(device, _)| self.course(site, device, index));
                courses.map(|course| course.ends().map(|column| values[column])).collect()
            };
            match period.midnight {
                Midnight::Linked(_) => Period {
                    midnight: Midnight::Held(plan.values.iter().enumerate().map(of_site).collect()),
                    ..period.clone()
                },
                Midnight::Pinned | Midnight::Held(_) => period.clone(),
            }
        };
        self.periods.iter().enumerate().map(held).collect()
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

    /// Other `periods`, at the sizes that `plan` gives its `choices`.
    pub(super) fn at_sizes<'b>(
        &self,
        plan: &CentralPlan,
        choices: &[Choice],
        periods: &'b [Period],
    ) -> Result<Joint<'b>, SizingError>
    where
        'a: 'b,
    {
        let share =
            |pcc: usize, column: usize| Some(plan.values[pcc][column]).filter(|share| *share >= NOTHING).unwrap_or(0.0);
        let max_shares: Vec<f64> = self.sizes.iter().map(|size| share(size.pcc, size.power)).collect();
        let mut held = Joint::within(self.year, self.microgrids, periods, choices, &max_shares)?;
        for size in &self.sizes {
            for place in size.all() {
                let column = &mut held.pccs[size.pcc].model.columns[place];
                (column.lower, column.upper) = (share(size.pcc, place), share(size.pcc, place));
            }
        }
        // Their ranges hold only to the solver's last digits.
        held.pccs.iter_mut().zip(&self.range_rows).for_each(|(pcc, &rows)| drop(pcc.model.rows.drain(..rows)));
        held.range_rows.fill(0);
        Ok(held)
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

/// The steps in which a microgrid's section of `feeders` is an island or dead, as outages that its plan knows of.
fn losses_of_supply(feeders: &[Arc<SwitchedFeeder>], site: usize) -> Vec<Outage> {
    let of_step = |(step, feeder): (usize, &Arc<SwitchedFeeder>)| {
        let subject = loss_of(feeder.network.sections.kind_at(feeder.network.connection_of(site).bus), site)?;
        Some(Outage { subject, steps: step..step + 1, planned: true })
    };
    feeders.iter().enumerate().filter_map(of_step).collect()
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
