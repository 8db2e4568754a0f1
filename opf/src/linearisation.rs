//! One step of the feeder, linearised around an AC solution.

use std::sync::Arc;

use mmgsim_network::{Complex64, FlowError, Position, Quantity};
use rayon::prelude::*;

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint};
use crate::limit_row::{LimitRow, RowSlopes, Surroundings};
use crate::planned_taps::TrustRegion;
use crate::settings::LINEARISATION;
use crate::{AcState, Conditions, Horizon, Limit, PlanError, PlannedStep};

/// An operating point and its AC solution.
type Solved = (OperatingPoint, AcState);

/// What a linearisation hands on to the next of its step.
#[derive(Clone, Default)]
struct Carried {
    watched: Vec<Limit>,
    slopes: Vec<RowSlopes>,
    least_bad: Option<Arc<AcState>>,
    free_taps: Vec<TrustRegion>,
}

/// One step of a horizon, near one operating point.
pub(crate) struct Linearisation<'a> {
    pub horizon: &'a Horizon,
    pub step: usize,
    pub at: OperatingPoint,
    pub state: AcState,
    pub import_kw: Affine,
    /// In an inner area or an island only.
    pub import_kvar: Option<Affine>,
    /// The kW and the kvar that an inner area takes in through each phase of its source.
    pub intakes: Vec<[Affine; 2]>,
    /// The voltage of each of the network's `voltage_pccs`, in column units.
    pub voltages: Vec<Affine>,
    pub limits: Vec<LimitRow>,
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
            let from = network.power_flow.at(positions.map_or(network.power_flow.positions(), Vec::as_slice))?;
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
        let (solved, mut carried) = (self.solve_towards(to), self.carried());
        for (region, (to, from)) in carried.free_taps.iter_mut().zip(solved.0.steps.iter().zip(&self.at.steps)) {
            *region = region.after(to - from);
        }
        carried.slopes = self.limits.iter().filter_map(|row| row.slopes_after(&self.at, &solved.0)).collect();
        let moved = Self::new(self.horizon, self.step, solved, carried)?;
        Ok(Arc::new(Self { stretch_prices, ..moved }))
    }

    /// Likewise, and from then on every limit and margin is as wide as `least_bad` needs.
    pub(crate) fn widened(&self, least_bad: OperatingPoint) -> Result<Arc<Self>, PlanError> {
        let (at, state) = self.solve_towards(least_bad);
        let carried = Carried { least_bad: Some(Arc::new(state.clone())), ..self.carried() };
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
        Carried { watched, slopes: Vec::new(), least_bad: self.least_bad.clone(), free_taps: self.free_taps.clone() }
    }

    /// The AC solution at another operating point. Where there can be two, it is the one that a simulation would find.
    pub(crate) fn flow_at(&self, at: &OperatingPoint) -> Result<AcState, FlowError> {
        let AcState { power_flow, flow, .. } = &self.state;
        at.flow(self.conditions(), power_flow, power_flow.jumps_pu().is_empty().then_some(flow))
    }

    /// Likewise from no load, so that it cannot be the flow's low-voltage solution.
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
        let Carried { watched, slopes, least_bad, free_taps } = carried;
        let are_taps_free = !free_taps.is_empty();
        let around = state.linearise().map_err(|error| PlanError::Flow { step, error })?;
        let affine = |quantity, origin: f64, factor| {
            Affine::new(conditions, are_taps_free, state.value(quantity) - origin, &around.slopes(quantity), factor)
        };
        let power = |quantity| affine(quantity, 0.0, 1.0);
        let import_kw = power(Quantity::ImportKw);
        let needs_kvar = network.is_inner_area() || conditions.island.is_some();
        let import_kvar = needs_kvar.then(|| power(Quantity::ImportKvar));
        let intakes = match (network.source_phases, &import_kvar) {
            (1, Some(import_kvar)) => vec![[import_kw.clone(), import_kvar.clone()]],
            (phases, _) => (0..phases).map(|phase| network.intake(phase).map(power)).collect(),
        };
        let voltage = |&pcc: &usize| affine(network.pccs[pcc].voltage, 1.0, COLUMN_UNITS_PER_PU);
        let voltages = network.voltage_pccs.iter().map(voltage).collect();
        let surroundings = Surroundings {
            horizon,
            conditions,
            state: &state,
            around: &around,
            least_bad: least_bad.as_deref(),
            are_taps_free,
            known: &slopes,
        };
        let limits = surroundings.rows(watched);
        let stretch_prices = Vec::new();
        Ok(Self {
            horizon,
            step,
            at,
            state,
            import_kw,
            import_kvar,
            intakes,
            voltages,
            limits,
            stretch_prices,
            least_bad,
            free_taps,
        })
    }

    pub(crate) fn conditions(&self) -> &'a Conditions {
        &self.horizon.steps[self.step]
    }

    /// The substation's price for the direction of the flow at the operating point.
    pub(crate) fn price(&self) -> f64 {
        self.conditions().price.at(self.import_kw.value)
    }

    /// The substation's price to start from. Where export pays more, either price could turn out to apply.
    pub(crate) fn first_price(&self) -> f64 {
        let tariff = self.conditions().price;
        if tariff.is_inverted() { (tariff.export + tariff.import) / 2.0 } else { self.price() }
    }

    /// What a kWh and a kvarh at each PCC save at the substation, at its `price`.
    pub(crate) fn pcc_prices(&self, price: f64) -> Vec<[f64; 2]> {
        self.import_kw.slopes.iter().map(|slope| [-price * slope.re, -price * slope.im]).collect()
    }

    /// The import predicted at `to`. Its kvar are zero where they are not linearised.
    pub(crate) fn import_kva(&self, to: &OperatingPoint) -> Complex64 {
        let kvar = self.import_kvar.as_ref().map_or(0.0, |kvar| kvar.predict(&self.at, to));
        Complex64::new(self.import_kw.predict(&self.at, to), kvar)
    }

    /// An island's imbalance predicted at `to`, on the scale of voltages. An inner area passes its own on.
    pub(crate) fn imbalance_pu(&self, to: &OperatingPoint) -> f64 {
        let Conditions { island, network, .. } = self.conditions();
        if island.is_none() || network.is_inner_area() {
            return 0.0;
        }
        self.horizon.power_as_pu(self.import_kva(to).norm())
    }

    /// What the breaches and the margins used up at `to` are penalised by.
    pub(crate) fn penalty(&self, to: &OperatingPoint) -> f64 {
        let per_hour: f64 = self.limits.iter().map(|row| row.steering_per_hour(row.excess.predict(&self.at, to))).sum();
        per_hour * self.horizon.step_hours
    }

    /// How far this linearisation missed the PCCs' voltages at the operating point of `moved`.
    pub(crate) fn missed_voltage_pu(&self, moved: &Self) -> f64 {
        let miss = |(own, real): (&Affine, &Affine)| (real.value - own.predict(&self.at, &moved.at)).abs();
        self.voltages.iter().zip(&moved.voltages).map(miss).fold(0.0, f64::max) / COLUMN_UNITS_PER_PU
    }
}
