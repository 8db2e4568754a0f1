//! One step of the feeder, linearised around an AC solution.

use std::sync::Arc;

use mmgsim_network::{Complex64, Flow, Quantity};
use rayon::prelude::*;

use crate::affine::{Affine, COLUMN_UNITS_PER_PU, OperatingPoint};
use crate::limit_row::{LimitRow, Surroundings};
use crate::settings::LINEARISATION;
use crate::{Conditions, Horizon, Limit, PlanError, PlannedStep};

/// An operating point and its AC solution.
type Solved = (OperatingPoint, Flow);

/// One step of a horizon, near one operating point.
pub(crate) struct Linearisation<'a> {
    pub horizon: &'a Horizon,
    pub step: usize,
    pub at: OperatingPoint,
    pub flow: Flow,
    pub import_kw: Affine,
    /// In an inner area or an island only.
    pub import_kvar: Option<Affine>,
    /// The voltage of each of the network's `voltage_pccs`, in column units.
    pub voltages: Vec<Affine>,
    pub limits: Vec<LimitRow>,
    /// What a kWh was worth on each stretch of the loss graph, in the solution that led here; empty for the tariff.
    pub stretch_prices: Vec<f64>,
    /// The flow of the least bad schedule, once the limits have been widened to let it pass.
    least_bad: Option<Arc<Flow>>,
}

impl<'a> Linearisation<'a> {
    /// Linearises every step of a horizon around an earlier plan, or around no exchange where there is none.
    pub(crate) fn start(horizon: &'a Horizon, earlier: &[PlannedStep]) -> Result<Vec<Arc<Self>>, PlanError> {
        let start = |step: usize| Self::first(horizon, step, earlier.get(step)).map(Arc::new);
        (0..horizon.steps.len()).into_par_iter().map(start).collect::<Vec<_>>().into_iter().collect()
    }

    fn first(horizon: &'a Horizon, step: usize, earlier: Option<&PlannedStep>) -> Result<Self, PlanError> {
        let (conditions, idle) = (&horizon.steps[step], OperatingPoint::idle(&horizon.steps[step]));
        let solve = |pcc_kva: Vec<Complex64>, shed_share: f64| {
            let at = OperatingPoint { pcc_kva, shed_kw: shed_share * conditions.sheddable_kw(), ..idle };
            at.flow(conditions, None).map(|flow| (at, flow))
        };
        let solved = match earlier.map(|planned| solve(planned.pcc_kva(), planned.shed_share)) {
            Some(Ok(solved)) => solved,
            _ => solve(idle.pcc_kva.clone(), 1.0).map_err(|error| PlanError::Flow { step, error })?,
        };
        let watched = earlier.iter().flat_map(|planned| &planned.limits).map(|used| used.limit).collect();
        Self::new(horizon, step, solved, watched, None)
    }

    /// Linearises again at `to`, or as far towards it as the feeder has an AC solution near this one.
    pub(crate) fn moved(&self, to: OperatingPoint, stretch_prices: Vec<f64>) -> Result<Arc<Self>, PlanError> {
        let moved = Self::new(self.horizon, self.step, self.solve_towards(to), self.watched(), self.least_bad.clone())?;
        Ok(Arc::new(Self { stretch_prices, ..moved }))
    }

    /// Likewise, and from then on every limit and margin is as wide as `least_bad` needs.
    pub(crate) fn widened(&self, least_bad: OperatingPoint) -> Result<Arc<Self>, PlanError> {
        let (at, flow) = self.solve_towards(least_bad);
        let least_bad = Some(Arc::new(flow.clone()));
        Self::new(self.horizon, self.step, (at, flow), self.watched(), least_bad).map(Arc::new)
    }

    fn watched(&self) -> Vec<Limit> {
        self.limits.iter().map(|row| row.limit).collect()
    }

    fn is_near(&self, flow: &Flow) -> bool {
        let mut pccs = self.conditions().network.pccs.iter();
        pccs.all(|&bus| (flow.v_pu(bus) - self.flow.v_pu(bus)).abs() <= LINEARISATION.max_move_pu)
    }

    fn solve_towards(&self, mut to: OperatingPoint) -> Solved {
        for _ in 0..LINEARISATION.max_halvings {
            if let Ok(flow) = to.flow(self.conditions(), Some(&self.flow))
                && self.is_near(&flow)
            {
                return (to, flow);
            }
            to.move_halfway_to(&self.at);
        }
        (self.at.clone(), self.flow.clone())
    }

    fn new(
        horizon: &'a Horizon,
        step: usize,
        (at, flow): Solved,
        watched: Vec<Limit>,
        least_bad: Option<Arc<Flow>>,
    ) -> Result<Self, PlanError> {
        let (conditions, network) = (&horizon.steps[step], &horizon.steps[step].network);
        let around = network.power_flow.linearise(&flow).map_err(|error| PlanError::Flow { step, error })?;
        let affine = |quantity, value, factor| Affine::new(conditions, value, &around.gradient(quantity), factor);
        let import_kw = affine(Quantity::ImportKw, flow.import_kva.re, 1.0);
        let needs_kvar = network.is_inner_area || conditions.island.is_some();
        let import_kvar = needs_kvar.then(|| affine(Quantity::ImportKvar, flow.import_kva.im, 1.0));
        let voltage = |bus| affine(Quantity::Voltage(bus), flow.v_pu(bus) - 1.0, COLUMN_UNITS_PER_PU);
        let voltages = network.voltage_pccs.iter().map(|&pcc| voltage(network.pccs[pcc])).collect();
        let limits =
            Surroundings { horizon, conditions, flow: &flow, around: &around, least_bad: least_bad.as_deref() }
                .rows(watched);
        Ok(Self {
            horizon,
            step,
            at,
            flow,
            import_kw,
            import_kvar,
            voltages,
            limits,
            stretch_prices: Vec::new(),
            least_bad,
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
        if island.is_none() || network.is_inner_area {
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
