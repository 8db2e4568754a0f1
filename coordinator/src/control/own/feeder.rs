//! The feeder's side of a plan by the user's coordinator: AC flows with their sensitivities, and the verdict on a
//! schedule. An *exchanges* list has each member's injection for each step.

use std::collections::BTreeMap;

use mmgsim_network::{Complex64, FlowError, Quantity, Regulation, Sensitivities};
use mmgsim_opf::{
    AcState, CentralPlan, Conditions, Horizon, Injections, LimitUse, PccModel, PlanError, PlannedStep, Taps,
    plan_centrally,
};
use mmgsim_proto::RunSettings;

use super::limits::{Constraint, counted_excess, definition, excess, is_live, limits_named};

/// An exchange that the feeder cannot carry is halved at most this often, and then taken as nothing.
const MAX_HALVINGS: i32 = 6;
/// An island counts as balanced within this share of the microgrids' size, which is what a plan may be departed from.
const BALANCED_SIZE_SHARE: f64 = 0.005;

/// A quantity, and its slope by each member's kW and kvar.
#[derive(Clone)]
pub(super) struct Linearised {
    pub value: f64,
    pub slopes: Vec<Complex64>,
}

impl Linearised {
    fn times(self, factor: f64) -> Self {
        Self { value: factor * self.value, slopes: self.slopes.iter().map(|slope| factor * slope).collect() }
    }
}

pub(super) struct StepFlow {
    pub state: AcState,
    pub has_collapsed: bool,
    pub import_kw: Linearised,
    pub losses_kw: Linearised,
}

/// A constraint in one step, in the optimiser's unit for it.
pub(super) struct Row {
    pub step: usize,
    pub constraint: Constraint,
    pub excess: Linearised,
    pub margin: f64,
}

pub(super) struct Flow {
    pub steps: Vec<StepFlow>,
    pub rows: Vec<Row>,
}

/// What a schedule comes to on the feeder.
pub(super) struct Verdict {
    pub steps: Vec<PlannedStep>,
    /// With any penalties, and without the microgrids' own costs.
    pub cost: f64,
    /// The first firm step that cannot be carried out, and why. A limit that is breached is in `steps` instead.
    pub fault: Option<(usize, String)>,
}

/// One step's AC solution, at as much of the exchange that was asked for as the feeder can carry.
struct Solved<'a> {
    conditions: &'a Conditions,
    state: AcState,
    /// For each member, the rest of that exchange.
    rest_kva: Vec<Complex64>,
    has_collapsed: bool,
}

pub(super) struct FeederSide<'a> {
    pub horizon: &'a Horizon,
    /// The constraints that have been listed, each with its step.
    listed: BTreeMap<(usize, Constraint), Listing>,
}

struct Listing {
    /// In the order of listing.
    place: usize,
    /// Its margin over the length of its slopes. The optimiser tells a margin only while it is used, and it shrinks
    /// with the slopes as the feeder is relieved.
    margin_kva: f64,
}

impl<'a> FeederSide<'a> {
    pub(super) fn new(horizon: &'a Horizon) -> Self {
        let mut side = Self { horizon, listed: BTreeMap::new() };
        for (step, conditions) in horizon.steps.iter().enumerate() {
            Constraint::balances(&conditions.network).for_each(|balance| side.list(step, balance));
        }
        side
    }

    fn list(&mut self, step: usize, constraint: Constraint) {
        let place = self.listed.len();
        self.listed.entry((step, constraint)).or_insert(Listing { place, margin_kva: 0.0 });
    }

    /// Lists the limits of a bus or a branch from now on. Says whether there is one of that name.
    pub(super) fn watch(&mut self, name: &str) -> bool {
        let mut is_known = false;
        for (step, Conditions { network, .. }) in self.horizon.steps.iter().enumerate() {
            for limit in limits_named(network, name) {
                is_known = true;
                if is_live(network, limit) {
                    self.list(step, Constraint::of(limit));
                }
            }
        }
        is_known
    }

    /// The central plan with every exchange fixed. So the limits that count, their margins and the load that islands
    /// shed are those of the built-in controls.
    fn plan_around(&self, exchanges: &[Vec<Complex64>], settings: &RunSettings) -> Result<CentralPlan, PlanError> {
        let fixed = |member: usize| PccModel::fixed(&Vec::from_iter(exchanges.iter().map(|step| step[member])));
        let models: Vec<_> = (0..self.horizon.pcc_sizes_kw.len()).map(fixed).collect();
        let start = |step: &Vec<Complex64>| PlannedStep {
            injections: step.iter().map(|kva| [kva.re, kva.im]).collect(),
            ..PlannedStep::default()
        };
        // It has no choices to search, so the study's time limit is not for it.
        let limits = RunSettings { time_limit_seconds: f64::INFINITY, ..settings.clone() }.limits();
        plan_centrally(self.horizon, &models, &[], &Vec::from_iter(exchanges.iter().map(start)), limits)
    }

    fn solve(&self, step: usize, pcc_kva: &[Complex64], shed_shares: &[f64]) -> Result<Solved<'a>, PlanError> {
        let conditions = &self.horizon.steps[step];
        let (network, own_kva) = (&conditions.network, conditions.served_kva(shed_shares));
        let has_moved = network.is_regulated(Regulation::Local) && !self.horizon.positions.is_empty();
        let positions = if has_moved { &self.horizon.positions } else { network.power_flow.positions() };
        let at_share = |share: f64| {
            let carried_kva: Vec<_> = pcc_kva.iter().map(|kva| share * kva).collect();
            let injections = Injections::new(&own_kva, &carried_kva);
            let state = conditions.solve(&network.power_flow.at(positions)?, Taps::Ideal, injections, None)?;
            let rest_kva = pcc_kva.iter().map(|kva| (1.0 - share) * kva).collect();
            Ok::<_, FlowError>(Solved { conditions, state, rest_kva, has_collapsed: share < 1.0 })
        };
        let carried = (0..=MAX_HALVINGS).find_map(|halvings| at_share(0.5f64.powi(halvings)).ok());
        carried.map_or_else(|| at_share(0.0), Ok).map_err(|error| PlanError::Flow { step, error })
    }

    /// For each step, each member's voltage while the grid supplies it, and otherwise 1 pu.
    pub(super) fn pcc_voltages_pu(&self, exchanges: &[Vec<Complex64>]) -> Result<Vec<Vec<f64>>, PlanError> {
        let of_step = |(step, pcc_kva): (usize, &Vec<Complex64>)| {
            let Solved { conditions: Conditions { network, .. }, state, .. } = self.solve_grid(step, pcc_kva)?;
            let pccs = network.pccs.iter();
            Ok(pccs
                .map(|pcc| if network.sections.has_grid_at(pcc.bus) { state.value(pcc.voltage) } else { 1.0 })
                .collect())
        };
        exchanges.iter().enumerate().map(of_step).collect()
    }

    pub(super) fn substation_bill(&self, exchanges: &[Vec<Complex64>]) -> Result<f64, PlanError> {
        let of_step = |(step, pcc_kva): (usize, &Vec<Complex64>)| {
            let solved = self.solve_grid(step, pcc_kva)?;
            Ok(solved.conditions.price.bill(solved.import_kw() * self.horizon.step_hours))
        };
        exchanges.iter().enumerate().map(of_step).sum()
    }

    /// A flow of which only the grid's section is wanted. The islands shed all their load, so cannot spoil it.
    fn solve_grid(&self, step: usize, pcc_kva: &[Complex64]) -> Result<Solved<'a>, PlanError> {
        let shed_shares = self.horizon.steps[step].sheddable_kw().into_iter().map(|kw| f64::from(kw > 0.0));
        self.solve(step, pcc_kva, &Vec::from_iter(shed_shares))
    }

    /// The flow of each step, with every constraint that has counted in this plan so far.
    pub(super) fn flow(&mut self, exchanges: &[Vec<Complex64>], settings: &RunSettings) -> Result<Flow, PlanError> {
        let (mut steps, mut rows) = (Vec::new(), BTreeMap::new());
        for (step, planned) in self.plan_around(exchanges, settings)?.steps.iter().enumerate() {
            // A breach with no price is one that no microgrid has a material effect on.
            let priced = || planned.limits.iter().filter(|used| used.shadow_cost > 0.0);
            priced().for_each(|used| self.list(step, Constraint::of(used.limit)));
            let solved = self.solve(step, &exchanges[step], &planned.shed_shares)?;
            let around = solved.state.linearise().map_err(|error| PlanError::Flow { step, error })?;
            for (&(_, constraint), listing) in self.listed.iter_mut().filter(|((own, _), _)| *own == step) {
                let mut excess = solved.excess(&around, constraint, &planned.shed_shares);
                let length = excess.slopes.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
                if let Some(used) = priced().find(|used| Constraint::of(used.limit) == constraint && length > 0.0) {
                    listing.margin_kva = used.margin / length;
                }
                let margin = listing.margin_kva * length;
                excess.value += margin;
                rows.insert(listing.place, Row { step, constraint, excess, margin });
            }
            let import_kw = solved.linearised(&around, Quantity::ImportKw, solved.import_kw(), Some(0));
            let import_kw = import_kw.times(f64::from(solved.conditions.has_grid()));
            let losses_kw = solved.losses_kw(&around);
            steps.push(StepFlow {
                state: solved.state.clone(),
                has_collapsed: solved.has_collapsed,
                import_kw,
                losses_kw,
            });
        }
        Ok(Flow { steps, rows: rows.into_values().collect() })
    }

    /// Judges the schedule that is to be adopted.
    pub(super) fn judge(&self, exchanges: &[Vec<Complex64>], settings: &RunSettings) -> Result<Verdict, PlanError> {
        let (CentralPlan { mut steps, cost, .. }, mut fault) = (self.plan_around(exchanges, settings)?, None);
        let max_imbalance_kva = BALANCED_SIZE_SHARE * self.horizon.pcc_sizes_kw.iter().sum::<f64>();
        for (step, planned) in steps.iter_mut().enumerate() {
            let Solved { conditions: Conditions { network, .. }, state, has_collapsed, .. } =
                self.solve(step, &exchanges[step], &planned.shed_shares)?;
            // The prices here are only penalties, and the optimiser's polygons lie a little inside the limits.
            for LimitUse { limit, shadow_cost, shortfall, .. } in &mut planned.limits {
                *shadow_cost = 0.0;
                if !has_collapsed {
                    *shortfall = shortfall.min(excess(network, &state, *limit).max(0.0));
                }
            }
            let imbalances_kva = network.sections.islands().map(|island| state.totals_of(&network.sections, island).0);
            let found = match imbalances_kva.map(Complex64::norm).fold(0.0, f64::max) {
                _ if has_collapsed => Some("the feeder cannot carry the microgrids' exchange".into()),
                kva if kva > max_imbalance_kva => Some(format!("an island is out of balance by {kva:.1} kVA")),
                _ => None,
            };
            fault = fault.or(found.filter(|_| step < self.horizon.firm_steps).map(|found| (step, found)));
        }
        Ok(Verdict { steps, cost, fault })
    }
}

impl Solved<'_> {
    fn import_kw(&self) -> f64 {
        let sections = &self.conditions.network.sections;
        if sections.has_grid() { self.state.totals_of(sections, 0).0.re } else { 0.0 }
    }

    /// A quantity that has some `value` in this flow. One that is a sum over the sections counts only in `section`.
    fn linearised(&self, around: &Sensitivities, quantity: Quantity, value: f64, section: Option<usize>) -> Linearised {
        let (network, slopes) = (&self.conditions.network, around.slopes(quantity));
        let slope = |pcc: usize| match section.is_none_or(|section| section == network.section_of_pcc(pcc)) {
            true => slopes.per_injection(&network.pccs[pcc].connection),
            false => Complex64::ZERO,
        };
        let slopes: Vec<_> = (0..network.pccs.len()).map(slope).collect();
        self.with_rest(value, slopes)
    }

    /// Extrapolates a `value` in the flow by the injections that the flow lacks.
    fn with_rest(&self, value: f64, slopes: Vec<Complex64>) -> Linearised {
        let of_rest: f64 = slopes.iter().zip(&self.rest_kva).map(|(slope, kva)| (slope.conj() * kva).re).sum();
        Linearised { value: value + of_rest, slopes }
    }

    /// A kW more from a microgrid is lost, unless the sources give less for it or the feeder's own loads take more.
    fn losses_kw(&self, around: &Sensitivities) -> Linearised {
        let [of_sources, of_loads] =
            [Quantity::ImportKw, Quantity::LoadResponseKw].map(|quantity| around.slopes(quantity));
        let slope = |connection: &mmgsim_network::Connection| {
            f64::from(!connection.legs.is_empty()) + of_sources.per_injection(connection)
                - of_loads.per_injection(connection)
        };
        let slopes: Vec<_> = self.conditions.network.pccs.iter().map(|pcc| slope(&pcc.connection)).collect();
        self.with_rest(self.state.flow.losses_kw, slopes)
    }

    fn excess(&self, around: &Sensitivities, constraint: Constraint, shed_shares: &[f64]) -> Linearised {
        let Self { conditions, state, .. } = self;
        match constraint {
            Constraint::Feeder(limit) => {
                let (quantity, sign, _) = definition(&conditions.network, state, limit);
                let section = matches!(quantity, Quantity::ImportKw).then_some(0);
                let value = sign * counted_excess(conditions, state, limit);
                self.linearised(around, quantity, value, section).times(sign)
            }
            Constraint::Balance { section, is_reactive, is_shortage } => {
                let (lacking_kva, _) = state.totals_of(&conditions.network.sections, section);
                let shed_kw = shed_shares[section] * conditions.sheddable_kw()[section];
                let (quantity, lacking) = match is_reactive {
                    true => (Quantity::ImportKvar, lacking_kva.im),
                    false => (Quantity::ImportKw, lacking_kva.re + shed_kw),
                };
                self.linearised(around, quantity, lacking, Some(section)).times(if is_shortage { 1.0 } else { -1.0 })
            }
        }
    }
}
