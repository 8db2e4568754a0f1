//! How much generation one connection can take in one step.
//!
//! The search rises from zero, as a plant's output does, so that it stops at the first breach even where a tap would
//! later move and remove it. Linear extrapolation of the readings picks the next size, and an AC flow checks each one.

use mmgsim_network::{Complex64, Connection, FlowError, PowerFlow, Sensitivities};
use mmgsim_opf::{AcState, Conditions, Injections, Taps};

use super::limits::{Bounds, Limit, Meters, Readings};

/// A capacity is within this share of the size at which its limit is reached.
const RESOLUTION: f64 = 1e-3;
/// Every size is a whole number of watts, so that the very size that is reported has been solved.
const WATTS_PER_KW: f64 = 1e3;
/// This is a thousandth of the tolerance on the voltage band, and needs half as many iterations as a run's power flow.
const FLOW_TOLERANCE_PU: f64 = 1e-7;
/// The injection that the first slopes are taken over: well above rounding, and well within the linear range.
const PROBE_KW: f64 = 1.0;
/// A smooth feeder needs about three predictions, and a few more for each move of a tap. After this many, the search
/// uses bisection.
const MAX_PREDICTIONS: usize = 200;

/// What ends the search.
#[derive(Clone)]
pub(super) enum Stop {
    Limit(Limit),
    /// The flow has no solution, and this bus is the weakest.
    Collapse(String),
}

/// One step without the added generation, ready for any to be tried.
pub(super) struct Step<'a> {
    conditions: &'a Conditions,
    pcc_kva: &'a [Complex64],
    meters: &'a Meters<'a>,
    sensitivities: Sensitivities<'a>,
    before: Point,
    bounds: Bounds<'a>,
}

/// A solved size.
struct Point {
    kw: f64,
    /// With the regulators where they came to rest.
    power_flow: PowerFlow,
    readings: Readings,
}

/// A size that was tried. It fits unless it has a `stop`, and has a `point` unless the feeder collapsed.
struct Attempt {
    kw: f64,
    point: Option<Point>,
    stop: Option<Stop>,
}

impl<'a> Step<'a> {
    /// `state` is the solution of `conditions` with the microgrids at `pcc_kva`.
    pub fn new(
        conditions: &'a Conditions,
        pcc_kva: &'a [Complex64],
        state: &'a AcState,
        meters: &'a Meters,
    ) -> Result<Self, FlowError> {
        let readings = meters.read(&state.power_flow, &state.flow);
        let bounds = Bounds::new(meters, &readings);
        let power_flow = state.power_flow.with_effort(FLOW_TOLERANCE_PU, meters.network.forbids_export);
        let before = Point { kw: 0.0, power_flow, readings };
        Ok(Self { conditions, pcc_kva, meters, sensitivities: state.linearise()?, before, bounds })
    }

    /// The kW that fit, and the limit that prevents more. `None` if all of `most_kw` fits. If that outcome `is_likely`,
    /// one flow may be enough to show it.
    pub fn capacity(
        &self,
        connection: &Connection,
        most_kw: f64,
        is_likely: bool,
    ) -> Result<Option<(f64, Stop)>, FlowError> {
        let mut known = is_likely.then(|| self.attempt(connection, most_kw)).transpose()?;
        if let Some(Attempt { point: Some(point), stop: None, .. }) = &known {
            if point.has_positions_of(&self.before) {
                return Ok(None);
            }
            // A smaller size may breach a limit before the regulators move.
            known = None;
        }
        let mut search = Search::new(self, connection, most_kw);
        if let Some(failure) = known {
            search.take(failure);
        }
        loop {
            match search.next() {
                Next::Try(kw) => search.take(self.attempt(connection, kw)?),
                Next::End(stop) => return Ok(stop.map(|stop| (search.fitting_kw, stop))),
            }
        }
    }

    fn attempt(&self, connection: &Connection, kw: f64) -> Result<Attempt, FlowError> {
        let mut injections = Injections::new(&self.conditions.own_kva, self.pcc_kva);
        injections.added_kva = Some((connection, kw.into()));
        let predicted = self.sensitivities.after_injection(connection, kw.into());
        match self.conditions.solve(&self.before.power_flow, Taps::Settling, injections, Some(&predicted)) {
            Ok(AcState { power_flow, flow, .. }) => {
                let readings = self.meters.read(&power_flow, &flow);
                let stop = self.bounds.worst_passed(&readings).map(Stop::Limit);
                Ok(Attempt { kw, point: Some(Point { kw, power_flow, readings }), stop })
            }
            Err(FlowError::Collapse { bus, .. }) => {
                let weakest = self.meters.network.feeder.buses[bus.0].id.clone();
                Ok(Attempt { kw, point: None, stop: Some(Stop::Collapse(weakest)) })
            }
            Err(error) => Err(error),
        }
    }
}

impl Point {
    fn has_positions_of(&self, other: &Self) -> bool {
        self.power_flow.positions() == other.power_flow.positions()
    }
}

/// The secant method on every limit at once, kept within a bracket.
struct Search<'a> {
    step: &'a Step<'a>,
    most_kw: f64,
    /// The largest size that is known to fit, and the smallest that is known not to.
    fitting_kw: f64,
    failing: Option<(f64, Stop)>,
    /// The point that predictions start from. `None` while that is still the step without added generation.
    anchor: Option<Point>,
    /// The readings' slopes per kW, with the regulators held in place.
    slopes: Readings,
    /// The most by which the next size may exceed the largest that fits.
    max_stride_kw: f64,
    attempts: usize,
}

enum Next {
    Try(f64),
    End(Option<Stop>),
}

impl<'a> Search<'a> {
    fn new(step: &'a Step, connection: &Connection, most_kw: f64) -> Self {
        let probed = step.sensitivities.after_injection(connection, PROBE_KW.into());
        let probed = step.meters.read(&step.before.power_flow, &probed);
        let slopes = step.before.readings.slopes_to(&probed, PROBE_KW).without_losses();
        Self {
            step,
            most_kw,
            fitting_kw: 0.0,
            failing: None,
            anchor: None,
            slopes,
            max_stride_kw: f64::INFINITY,
            attempts: 0,
        }
    }

    fn anchor(&self) -> &Point {
        self.anchor.as_ref().unwrap_or(&self.step.before)
    }

    /// The size that is one resolution above the largest that fits.
    fn near_kw(&self) -> f64 {
        self.fitting_kw + (RESOLUTION * self.fitting_kw).max(2.0 / WATTS_PER_KW)
    }

    fn take(&mut self, Attempt { kw, point, stop }: Attempt) {
        self.attempts += 1;
        let has_moved = point.as_ref().is_some_and(|point| !point.has_positions_of(self.anchor()));
        match (stop, &point) {
            (Some(stop), _) => {
                self.failing = Some((kw, stop));
                // A regulator's move makes the readings jump, so they cannot be used to predict smaller sizes.
                if has_moved {
                    return;
                }
            }
            (None, Some(point)) if has_moved && self.may_have_passed_breach(point) => {
                self.max_stride_kw = (kw - self.fitting_kw) / 2.0;
                return;
            }
            (None, _) => (self.fitting_kw, self.max_stride_kw) = (kw, 2.0 * self.max_stride_kw),
        }
        if let Some(point) = point {
            if !has_moved {
                self.slopes = self.anchor().readings.slopes_to(&point.readings, kw - self.anchor().kw);
            }
            self.anchor = Some(point);
        }
    }

    /// A regulator's move can cause a breach that more generation removes, as when a tap steps down and a lateral drops
    /// under the band. The move happened at some size on the way to `point`, so the new position must keep the limits
    /// at every size on that way.
    fn may_have_passed_breach(&self, point: &Point) -> bool {
        let at_start = point.readings.along(&self.slopes, self.fitting_kw - point.kw);
        point.kw > self.near_kw() && self.step.bounds.worst_passed(&at_start).is_some()
    }

    fn next(&self) -> Next {
        let (anchor, near_kw) = (self.anchor(), self.near_kw());
        let least_kw = self.fitting_kw + 0.75 * (near_kw - self.fitting_kw);
        let upper_kw = match &self.failing {
            Some((failing_kw, stop)) if *failing_kw <= near_kw => return Next::End(Some(stop.clone())),
            Some((failing_kw, _)) => *failing_kw,
            None if self.fitting_kw >= self.most_kw => return Next::End(None),
            None => self.most_kw,
        };
        let reached = self.step.bounds.first_reached(&anchor.readings, &self.slopes);
        let reached = reached.map(|(limit, further_kw)| (limit, anchor.kw + further_kw));
        let kw = match reached.filter(|(_, kw)| (self.fitting_kw..upper_kw).contains(kw)) {
            Some((limit, kw)) if kw <= near_kw && anchor.kw == self.fitting_kw => {
                return Next::End(Some(Stop::Limit(limit)));
            }
            // A size just short of the prediction is likely both to fit and to be near enough.
            Some((_, kw)) if self.attempts < MAX_PREDICTIONS => kw * (1.0 - RESOLUTION / 2.0),
            _ if self.failing.is_some() => f64::midpoint(self.fitting_kw, upper_kw),
            _ => self.most_kw,
        };
        let kw = kw.min(self.fitting_kw + self.max_stride_kw).max(least_kw);
        Next::Try(if kw < self.most_kw { (kw * WATTS_PER_KW).floor() / WATTS_PER_KW } else { self.most_kw })
    }
}
