//! One step of the feeder, linearised around an AC solution.

use std::collections::BTreeMap;
use std::sync::Arc;

use mmgsim_network::{Complex64, FlowError, Position, Quantity};
use rayon::prelude::*;

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint};
use crate::limit_row::{LimitRow, RowSlopes};
use crate::limit_selection::{Selection, Surroundings};
use crate::margin::MarginGroup;
use crate::materiality::Immaterial;
use crate::planned_taps::TrustRegion;
use crate::settings::LINEARISATION;
use crate::unsought::Unsought;
use crate::{AcState, Conditions, Horizon, Limit, PlanError, PlannedStep};

/// An operating point and its AC solution.
type Solved = (OperatingPoint, AcState);

/// What a step gives up for the sake of limits that some microgrids do not answer for. Each is taken up when it is
/// first needed, and then kept, so that the sequence of models settles.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Precautions {
    /// Each limit leaves out the PCCs that have no material effect on it, as its price would shed or curtail them.
    pub leaves_out_immaterial: bool,
    /// Reactive power is used only to keep limits, as other customers' branches are overloaded.
    pub restrains_reactive_power: bool,
    /// That was found out only after some had been planned, so it must be drawn back.
    pub draws_back_reactive_power: bool,
}

impl Precautions {
    /// With reactive power restrained, in a step that has been planned without that.
    pub(crate) fn restrained_late(self) -> Self {
        Self { restrains_reactive_power: true, draws_back_reactive_power: true, ..self }
    }
}

/// What a linearisation hands on to the next of its step.
#[derive(Clone, Default)]
struct Carried {
    watched: Vec<Limit>,
    slopes: Vec<RowSlopes>,
    /// If no other limits are to be looked for: where the watched ones were chosen, and those beyond reach there.
    chosen: Option<(OperatingPoint, Vec<Limit>)>,
    least_bad: Option<Arc<AcState>>,
    free_taps: Vec<TrustRegion>,
    precautions: Precautions,
}

/// What the source of one section gives: the grid's import, an inner area's intake, or an island's imbalance.
pub(crate) struct SourceFlow {
    pub kw: Affine,
    /// In an inner area or an island only.
    pub kvar: Option<Affine>,
}

/// One step of a horizon, near one operating point.
pub(crate) struct Linearisation<'a> {
    pub horizon: &'a Horizon,
    pub step: usize,
    pub at: OperatingPoint,
    pub state: AcState,
    /// For each section.
    pub sources: Vec<SourceFlow>,
    /// The slopes of the substation's import leave out the savings that the plan is not to seek. This is what those add
    /// to its value.
    pub unsought_kw: f64,
    /// The kW and the kvar that an inner area takes in through each phase of its source.
    pub intakes: Vec<[Affine; 2]>,
    /// The voltage of each of the network's `voltage_pccs`, in column units.
    pub voltages: Vec<Affine>,
    /// For each of those voltages, who has no material effect on it, if it is that of a child's boundary.
    pub immaterial_to_voltages: Vec<Immaterial>,
    pub limits: Vec<LimitRow>,
    /// The operating point at which those were chosen.
    chosen_at: OperatingPoint,
    /// See [`Selection::beyond_reach`].
    pub beyond_reach: Vec<Limit>,
    pub precautions: Precautions,
    /// What a kWh was worth on each stretch of the loss graph, in the solution that led here; empty for the tariff.
    pub stretch_prices: Vec<f64>,
    /// The flow of the least bad schedule, once the limits have been widened to let it pass.
    least_bad: Option<Arc<AcState>>,
    /// One for each regulator, until the plan has chosen whole positions for them.
    pub free_taps: Vec<TrustRegion>,
}

impl<'a> Linearisation<'a> {
    /// Linearises every step of a horizon around an earlier plan, or around no exchange where there is none.
    pub(crate) fn start(horizon: &'a Horizon, earlier: &[PlannedStep]) -> Result<Vec<Arc<Self>>, PlanError> {
        let point = |step: usize| match earlier.get(step) {
            Some(planned) => OperatingPoint::of_plan(&horizon.steps[step], planned),
            None => horizon.resting_point(step),
        };
        let positions = horizon.anticipated_positions(point);
        let start = |step: usize| {
            let watched = earlier.get(step).iter().flat_map(|planned| &planned.limits).map(|used| used.limit).collect();
            let wanted = (step < earlier.len()).then(|| point(step));
            Self::first(horizon, step, wanted, positions.get(step), watched).map(Arc::new)
        };
        (0..horizon.steps.len()).into_par_iter().map(start).collect::<Vec<_>>().into_iter().collect()
    }

    fn first(
        horizon: &'a Horizon,
        step: usize,
        wanted: Option<OperatingPoint>,
        positions: Option<&Vec<Position>>,
        watched: Vec<Limit>,
    ) -> Result<Self, PlanError> {
        let (conditions, network) = (&horizon.steps[step], &horizon.steps[step].network);
        let solve = |at: OperatingPoint| {
            let from = network.power_flow_at(positions)?;
            at.flow(conditions, &from, None).map(|state| (at, state))
        };
        let solved = match wanted.map(solve) {
            Some(Ok(solved)) => solved,
            _ => solve(horizon.resting_point(step)).map_err(|error| PlanError::Flow { step, error })?,
        };
        let free_taps = vec![TrustRegion::WIDEST; solved.0.steps.len()];
        Self::new(horizon, step, solved, Carried { watched, free_taps, ..Carried::default() })
    }

    /// Linearises again at `to`, or as far towards it as the feeder has an AC solution near this one.
    pub(crate) fn moved(&self, to: OperatingPoint, stretch_prices: Vec<f64>) -> Result<Arc<Self>, PlanError> {
        self.moved_under(to, stretch_prices, self.precautions)
    }

    /// As [`Self::moved`], with `precautions` from then on.
    pub(crate) fn moved_under(
        &self,
        to: OperatingPoint,
        stretch_prices: Vec<f64>,
        precautions: Precautions,
    ) -> Result<Arc<Self>, PlanError> {
        let (solved, mut carried) = (self.solve_towards(to), Carried { precautions, ..self.carried() });
        for (region, (to, from)) in carried.free_taps.iter_mut().zip(solved.0.steps.iter().zip(&self.at.steps)) {
            *region = region.after(to - from);
        }
        if precautions == self.precautions && self.keeps_limits_at(&solved.0) {
            carried.slopes = self.limits.iter().map(LimitRow::slopes).collect();
            carried.chosen = Some((self.chosen_at.clone(), self.beyond_reach.clone()));
        } else if precautions == self.precautions {
            carried.slopes = self.limits.iter().filter_map(|row| row.slopes_after(&self.at, &solved.0)).collect();
        }
        let moved = Self::new(self.horizon, self.step, solved, carried)?;
        Ok(Arc::new(Self { stretch_prices, ..moved }))
    }

    /// Whether its limits and their slopes will do at `to`. Margins bring many limits near and make each costly, so a step
    /// that will be planned again keeps them over a short move.
    fn keeps_limits_at(&self, to: &OperatingPoint) -> bool {
        let (from, horizon) = (&self.chosen_at, self.horizon);
        let moved_kva: f64 = from.pcc_kva.iter().zip(&to.pcc_kva).map(|(from, to)| (to - from).norm()).sum();
        let moved_pu: f64 = from.source_pu.iter().zip(&to.source_pu).map(|(from, to)| (to - from).abs()).sum();
        self.step >= horizon.firm_steps
            && !self.conditions().uncertainties.is_empty()
            && (&from.steps, &from.shed_kw) == (&to.steps, &to.shed_kw)
            && horizon.power_as_pu(moved_kva) + moved_pu < LINEARISATION.kept_limits_move_pu
    }

    /// Linearises again at `least_bad`. From then on, every limit and margin is as wide as that schedule needs.
    pub(crate) fn widened(&self, least_bad: OperatingPoint) -> Result<Arc<Self>, PlanError> {
        let (at, state) = self.solve_towards(least_bad);
        // Under penalties every limit seemed to burden the PCCs that hardly affect it. That is judged afresh.
        let precautions = Precautions { leaves_out_immaterial: false, ..self.precautions };
        let carried = Carried { least_bad: Some(Arc::new(state.clone())), precautions, ..self.carried() };
        Self::new(self.horizon, self.step, (at, state), carried).map(Arc::new)
    }

    /// With the regulators at `steps` from now on. Limits that only they could reach are no longer watched.
    pub(crate) fn with_taps_held(&self, steps: Vec<f64>) -> Result<Arc<Self>, PlanError> {
        let (step, at) = (self.step, OperatingPoint { steps, ..self.at.clone() });
        let state = self.flow_at(&at).map_err(|error| PlanError::Unrunnable { step, error })?;
        let near = self.limits.iter().filter(|row| row.excess_pu() > -LINEARISATION.watch_pu);
        let carried = Carried { watched: near.map(|row| row.limit).collect(), free_taps: Vec::new(), ..self.carried() };
        let held = Self::new(self.horizon, step, (at, state), carried)?;
        Ok(Arc::new(Self { stretch_prices: self.stretch_prices.clone(), ..held }))
    }

    fn carried(&self) -> Carried {
        let watched = self.limits.iter().map(|row| row.limit).collect();
        let (least_bad, free_taps) = (self.least_bad.clone(), self.free_taps.clone());
        Carried { watched, slopes: Vec::new(), chosen: None, least_bad, free_taps, precautions: self.precautions }
    }

    /// The AC solution at another operating point. Where there can be two, it is the one that a simulation would find.
    pub(crate) fn flow_at(&self, at: &OperatingPoint) -> Result<AcState, FlowError> {
        let AcState { power_flow, flow, .. } = &self.state;
        at.flow(self.conditions(), power_flow, power_flow.jumps_pu().is_empty().then_some(flow))
    }

    /// The AC solution at another operating point, found from no load so that it cannot be the low-voltage solution.
    pub(crate) fn cold_flow_at(&self, at: &OperatingPoint) -> Result<AcState, FlowError> {
        at.flow(self.conditions(), &self.state.power_flow, None)
    }

    fn is_near(&self, state: &AcState) -> bool {
        let mut pccs = self.conditions().network.pccs.iter();
        pccs.all(|pcc| (state.value(pcc.voltage) - self.state.value(pcc.voltage)).abs() <= LINEARISATION.max_move_pu)
    }

    fn solve_towards(&self, mut to: OperatingPoint) -> Solved {
        for _ in 0..LINEARISATION.max_halvings {
            if let Ok(state) = self.flow_at(&to)
                && self.is_near(&state)
            {
                return (to, state);
            }
            to.move_halfway_to(&self.at);
        }
        (self.at.clone(), self.state.clone())
    }

    fn new(horizon: &'a Horizon, step: usize, (at, state): Solved, carried: Carried) -> Result<Self, PlanError> {
        let (conditions, network) = (&horizon.steps[step], &horizon.steps[step].network);
        let Carried { watched, slopes, chosen, least_bad, free_taps, mut precautions } = carried;
        let are_taps_free = !free_taps.is_empty();
        let around = state.linearise().map_err(|error| PlanError::Flow { step, error })?;
        let surroundings = Surroundings {
            horizon,
            conditions,
            pcc_kva: &at.pcc_kva,
            state: &state,
            around: &around,
            least_bad: least_bad.as_deref(),
            are_taps_free,
            leaves_out_immaterial: precautions.leaves_out_immaterial,
            known: &slopes,
        };
        let (chosen_at, Selection { rows: limits, beyond_reach }) = match chosen {
            Some((chosen_at, beyond_reach)) => (chosen_at, surroundings.keep(watched, beyond_reach)),
            None => (at.clone(), surroundings.select(watched)),
        };
        if !precautions.restrains_reactive_power && surroundings.can_disturb(&beyond_reach) {
            let has_planned_kvar = at.pcc_kva.iter().take(network.microgrid_count).any(|kva| kva.im != 0.0);
            precautions = Precautions {
                restrains_reactive_power: true,
                draws_back_reactive_power: has_planned_kvar,
                ..precautions
            };
        }

        let affine = |quantity, origin: f64, factor| {
            Affine::new(conditions, are_taps_free, state.value(quantity) - origin, &around.slopes(quantity), factor)
        };
        let power = |quantity| affine(quantity, 0.0, 1.0);
        let needs_kvar = |section: usize| network.is_inner_area() || network.sections.kinds[section].is_island();
        let sections = 0..network.sections.kinds.len();
        let (all_kw, all_kvar) =
            (power(Quantity::ImportKw), sections.clone().any(needs_kvar).then(|| power(Quantity::ImportKvar)));
        let source_flow = |section: usize| {
            let (kva, _) = state.totals_of(&network.sections, section);
            let kvar =
                all_kvar.as_ref().filter(|_| needs_kvar(section)).map(|all| all.within(network, section, kva.im));
            SourceFlow { kw: all_kw.within(network, section, kva.re), kvar }
        };
        let mut sources: Vec<SourceFlow> = sections.map(source_flow).collect();
        let is_reactive_power = precautions.restrains_reactive_power;
        // In an island, what the loads draw is no saving but the balance itself.
        let ignores_load_response =
            (network.remit.ignores_voltage_reduction || is_reactive_power) && conditions.has_grid();
        let unsought = Unsought {
            load_response_kw: ignores_load_response
                .then(|| power(Quantity::LoadResponseKw))
                .map(|all| all.within(network, 0, all.value)),
            is_reactive_power,
        };
        let unsought_kw = unsought.leave_out_of(&mut sources[0].kw, 1.0, conditions, &at);
        let intake = |phase: usize| {
            let [mut kw, kvar] = network.intake(phase).map(power);
            unsought.leave_out_of(&mut kw, (network.source_phases as f64).recip(), conditions, &at);
            [kw, kvar]
        };
        let intakes = match (network.source_phases, &sources[0]) {
            (1, SourceFlow { kw, kvar: Some(kvar) }) => vec![[kw.clone(), kvar.clone()]],
            (phases, _) => (0..phases).map(intake).collect(),
        };
        let voltage = |&pcc: &usize| {
            let mut voltage = affine(network.pccs[pcc].voltage, 1.0, COLUMN_UNITS_PER_PU);
            // The price of a child's voltage is that of the limits below it.
            let immaterial = match pcc >= network.microgrid_count {
                true => surroundings.movers().immaterial_to_voltage(&voltage, COLUMN_UNITS_PER_PU.recip()),
                false => Immaterial::default(),
            };
            if precautions.leaves_out_immaterial {
                immaterial.leave_out_of(&mut voltage);
            }
            (voltage, immaterial)
        };
        let (voltages, immaterial_to_voltages) = network.voltage_pccs.iter().map(voltage).unzip();
        let stretch_prices = Vec::new();
        Ok(Self {
            horizon,
            step,
            at,
            state,
            sources,
            unsought_kw,
            intakes,
            voltages,
            immaterial_to_voltages,
            limits,
            chosen_at,
            beyond_reach,
            precautions,
            stretch_prices,
            least_bad,
            free_taps,
        })
    }

    pub(crate) fn conditions(&self) -> &'a Conditions {
        &self.horizon.steps[self.step]
    }

    /// What the source of the substation's section gives.
    pub(crate) fn import_kw(&self) -> &Affine {
        &self.sources[0].kw
    }

    /// The substation's price for the direction of the flow at the operating point.
    pub(crate) fn price(&self) -> f64 {
        self.conditions().price.at(self.import_kw().value)
    }

    /// The substation's price to start from. Where export pays more, either price could turn out to apply.
    pub(crate) fn first_price(&self) -> f64 {
        let tariff = self.conditions().price;
        if tariff.is_inverted() { (tariff.export + tariff.import) / 2.0 } else { self.price() }
    }

    /// What the savings that are not sought add to the bill. A model leaves that out of its cost, or schedules would be
    /// ranked by it. The price is the same at every operating point, for the same reason.
    pub(crate) fn unsought_cost(&self) -> f64 {
        if self.unsought_kw == 0.0 {
            return 0.0;
        }
        let own_import_kw = -self.conditions().own_kva.iter().map(|kva| kva.re).sum::<f64>();
        self.conditions().price.at(own_import_kw) * self.unsought_kw * self.horizon.step_hours
    }

    /// The kvar around which a PCC's reactive power is charged for its square. A restrained microgrid is drawn towards
    /// none at all, as nothing else would settle it.
    pub(crate) fn anchor_kvar(&self, pcc: usize) -> f64 {
        let is_restrained =
            self.precautions.restrains_reactive_power && pcc < self.conditions().network.microgrid_count;
        if is_restrained { 0.0 } else { self.at.pcc_kva[pcc].im }
    }

    /// What a kWh and a kvarh at each PCC save at the source of its section, at a `price` there.
    pub(crate) fn pcc_prices(&self, price: f64) -> Vec<[f64; 2]> {
        let network = &self.conditions().network;
        let slopes = (0..network.pccs.len()).map(|pcc| self.sources[network.section_of_pcc(pcc)].kw.slopes[pcc]);
        slopes.map(|slope| [-price * slope.re, -price * slope.im]).collect()
    }

    /// What a section's source is predicted to give at `to`. Its kvar are zero where they are not linearised.
    pub(crate) fn source_kva(&self, section: usize, to: &OperatingPoint) -> Complex64 {
        let SourceFlow { kw, kvar } = &self.sources[section];
        Complex64::new(kw.predict(&self.at, to), kvar.as_ref().map_or(0.0, |kvar| kvar.predict(&self.at, to)))
    }

    /// That of the substation's section.
    pub(crate) fn import_kva(&self, to: &OperatingPoint) -> Complex64 {
        self.source_kva(0, to)
    }

    /// The islands' imbalance predicted at `to`, on the scale of voltages. An inner area passes its own on.
    pub(crate) fn imbalance_pu(&self, to: &OperatingPoint) -> f64 {
        let network = &self.conditions().network;
        let islands = network.sections.islands().filter(|_| !network.is_inner_area());
        self.horizon.power_as_pu(islands.map(|island| self.source_kva(island, to).norm()).sum())
    }

    /// What the breaches and the margins used up at `to` are penalised by.
    pub(crate) fn penalty(&self, to: &OperatingPoint) -> f64 {
        let excess_kw = |row: &LimitRow| row.excess.predict(&self.at, to);
        let mut per_hour: f64 = self.limits.iter().map(|row| row.steering_per_hour(excess_kw(row))).sum();
        for rows in self.margin_groups().into_values() {
            let of_margins = rows.iter().map(|row| row.penalty.margin_per_hour(excess_kw(row)));
            per_hour -= of_margins.clone().sum::<f64>() - of_margins.fold(0.0, f64::max);
        }
        per_hour * self.horizon.step_hours
    }

    /// The rows of each group of margins.
    pub(crate) fn margin_groups(&self) -> BTreeMap<MarginGroup, Vec<&LimitRow>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (group, row) in self.limits.iter().filter_map(|row| Some((row.paying_group()?, row))) {
            groups.entry(group).or_default().push(row);
        }
        groups
    }

    /// How far this linearisation missed the PCCs' voltages at the operating point of `moved`.
    pub(crate) fn missed_voltage_pu(&self, moved: &Self) -> f64 {
        let miss = |(own, real): (&Affine, &Affine)| (real.value - own.predict(&self.at, &moved.at)).abs();
        self.voltages.iter().zip(&moved.voltages).map(miss).fold(0.0, f64::max) / COLUMN_UNITS_PER_PU
    }
}
