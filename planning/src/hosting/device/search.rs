//! Finds the largest size that fits, in few runs: it brackets the answer, and closes in by the secant method.

use std::collections::BTreeMap;

use mmgsim_results::{FELT_KWH, Summary};
use serde::Serialize;

use super::HostedDevice;
use super::trial::{Trial, TrialStep};
use crate::hosting::{Binding, Obstacle};

/// The search ends when a size that fits and one that does not are within this share of each other, or these kW.
const RESOLUTION: f64 = 5e-3;
const RESOLUTION_KW: f64 = 0.05;
/// Sizes are rounded to so many significant digits, which is finer than the resolution.
const SIZE_DIGITS: usize = 4;
/// A size that fits is multiplied by this until one does not. A larger factor would often collapse the feeder, and such
/// a run says little about the capacity.
const GROWTH: f64 = 2.5;
/// The multiples of the first size that are tried when the run at 0 kW has a breach that the device reduces.
const OTHER_STARTS: [f64; 4] = [2.0, 0.5, 4.0, 0.25];
/// The share of energy lost counts as falling if it is below this fraction of its value at the previous size.
const FALLING_SHARE: f64 = 0.9;
/// If this many runs have not halved the bracket, it is bisected.
const PATIENCE: usize = 3;
/// The tolerances of solvers and negotiations alone can leave up to this share of an energy unused.
const SOLVER_NOISE: f64 = 1e-4;

/// Why no larger size fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// It causes a new or worsened breach, or a collapse.
    Breach,
    /// Other load is shed to make room for it.
    Shedding,
    /// More of its energy is curtailed, or not served, than was allowed.
    Curtailment,
    /// The study has a new or worsened breach even without the device, and no size was found that mends it.
    ZeroDoesNotFit,
    /// The largest size that was to be tried fits.
    NothingBinds,
}

/// One device's hosting capacity under one control.
#[derive(Clone, Debug)]
pub struct DeviceCapacity {
    /// A size that a run found to fit; or 0 if none does.
    pub kw: f64,
    /// Why no more does.
    pub ending: Ending,
    /// The limit that is breached, or that causes the curtailment or shedding. Prices can cause those with no limit.
    pub binding: Option<Binding>,
    /// At `kw`.
    pub curtailment_percent: f64,
    /// The run at `kw`.
    pub summary: Summary,
    /// Every run, in order of size.
    pub trials: Vec<TrialOutcome>,
}

/// The outcome of one run.
#[derive(Clone, Copy, Debug, Serialize)]
#[allow(missing_docs)]
pub struct TrialOutcome {
    pub kw: f64,
    pub curtailment_percent: f64,
    pub fits: bool,
}

/// A condition that a size has to meet. The first that it fails is the one that is reported.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Condition {
    NoBreach(Binding),
    NoShedding,
    Curtailment,
}

/// One run, compared with the run without the device.
struct Judged {
    outcome: TrialOutcome,
    /// How far each condition is from being met, where the run shows that. It is positive if the condition fails.
    overshoots: BTreeMap<Condition, f64>,
    failure: Option<(Ending, Option<Binding>)>,
    summary: Summary,
}

struct Search<'a, Error> {
    run: &'a mut dyn FnMut(f64) -> Result<Trial, Error>,
    zero: Trial,
    is_generation: bool,
    max_curtailment_percent: f64,
    /// The runs so far, in order of size.
    judged: Vec<Judged>,
}

/// Finds the capacity of `hosted`, up to `max_kw`. `run` simulates the study with the device at some kW.
pub fn device_capacity<Error>(
    hosted: &HostedDevice,
    max_curtailment_percent: f64,
    max_kw: f64,
    run: &mut dyn FnMut(f64) -> Result<Trial, Error>,
) -> Result<DeviceCapacity, Error> {
    let (zero, is_generation) = (run(0.0)?, hosted.is_generation());
    let mut search = Search { run, zero, is_generation, max_curtailment_percent, judged: Vec::new() };
    search.judged.push(search.judge(&search.zero));
    search.start(hosted.first_kw(), max_kw)?;
    let mut widths_kw = Vec::new();
    while let Some((fitting, failing)) = search.bracket() {
        if let Some(kw) = search.outgrowing_kw().filter(|kw| *kw <= max_kw) {
            search.try_size(kw)?;
            continue;
        }
        let fitting_kw = fitting.outcome.kw;
        let Some(failing) = failing else {
            if fitting_kw >= max_kw {
                return Ok(search.capacity(fitting, Ending::NothingBinds, None));
            }
            search.try_size(rounded(GROWTH * fitting_kw).min(max_kw))?;
            continue;
        };
        let width_kw = failing.outcome.kw - fitting_kw;
        if let Some((ending, binding)) = failing.failure.clone().filter(|_| width_kw <= resolution_kw(fitting_kw)) {
            return Ok(search.capacity(fitting, ending, binding));
        }
        let is_slow = widths_kw.iter().rev().nth(PATIENCE - 1).is_some_and(|earlier_kw| width_kw > earlier_kw / 2.0);
        let crossing_kw = if is_slow { None } else { search.crossing_kw(failing) };
        widths_kw.push(width_kw);
        search.try_size(size_within([fitting_kw, failing.outcome.kw], crossing_kw))?;
    }
    let zero = &search.judged[0];
    Ok(search.capacity(zero, Ending::ZeroDoesNotFit, zero.failure.clone().and_then(|(_, binding)| binding)))
}

fn resolution_kw(kw: f64) -> f64 {
    (RESOLUTION * kw).max(RESOLUTION_KW)
}

fn rounded(kw: f64) -> f64 {
    format!("{kw:.*e}", SIZE_DIGITS - 1).parse().expect("a number that was just written can be read")
}

/// The next size to try between one that fits and one that does not, given where the answer is expected.
fn size_within([fitting_kw, failing_kw]: [f64; 2], expected_kw: Option<f64>) -> f64 {
    let Some(expected_kw) = expected_kw.filter(|kw| *kw < failing_kw) else {
        return rounded(f64::midpoint(fitting_kw, failing_kw));
    };
    // An estimate below a size that fits is wrong by at least that difference, so the answer may be as far above that
    // size.
    let mirrored_kw = (2.0 * fitting_kw - expected_kw).min(f64::midpoint(fitting_kw, failing_kw));
    let expected_kw = expected_kw.max(mirrored_kw);
    // A size a little short of the answer should fit. One that is nearly a resolution beyond it then ends the search.
    let short_kw = expected_kw - resolution_kw(expected_kw) / 3.0;
    rounded(short_kw.max(fitting_kw + 0.75 * resolution_kw(fitting_kw)))
}

impl<Error> Search<'_, Error> {
    /// Tries the study's own size. A device can mend a breach that is there without it, so if neither that size nor
    /// zero fits, one near them still may.
    fn start(&mut self, first_kw: f64, max_kw: f64) -> Result<(), Error> {
        self.try_size(first_kw.min(max_kw))?;
        let (zero, first) = (&self.judged[0], &self.judged[1]);
        let is_eased = |(condition, at_zero)| first.overshoots.get(condition).is_none_or(|own| own < at_zero);
        if zero.overshoots.iter().all(is_eased) {
            for kw in OTHER_STARTS.map(|multiple| rounded(multiple * first_kw)) {
                if self.bracket().is_none() && kw < max_kw {
                    self.try_size(kw)?;
                }
            }
        }
        Ok(())
    }

    fn try_size(&mut self, kw: f64) -> Result<(), Error> {
        let trial = (self.run)(kw)?;
        let place = self.judged.partition_point(|judged| judged.outcome.kw < kw);
        self.judged.insert(place, self.judge(&trial));
        Ok(())
    }

    /// A loss that does not grow with the device, such as forecast errors cause, is a smaller share of a larger device.
    /// So while the share still falls at the largest size tried, an even larger size may fit although that one does
    /// not.
    fn outgrowing_kw(&self) -> Option<f64> {
        let [smaller, largest] = self.judged.last_chunk()?;
        let is_falling = largest.outcome.curtailment_percent < FALLING_SHARE * smaller.outcome.curtailment_percent;
        let fails_on_that = matches!(largest.failure, Some((Ending::Curtailment, _)));
        (is_falling && fails_on_that).then(|| rounded(GROWTH * largest.outcome.kw))
    }

    /// The largest size that fits, and the next larger that was tried.
    fn bracket(&self) -> Option<(&Judged, Option<&Judged>)> {
        let place = self.judged.iter().rposition(|judged| judged.outcome.fits)?;
        Some((&self.judged[place], self.judged.get(place + 1)))
    }

    /// The size at which the first condition that `failing` fails is just met, by a straight line through the two
    /// nearest runs.
    fn crossing_kw(&self, failing: &Judged) -> Option<f64> {
        let crossing_kw = |condition: &Condition| {
            let point = |judged: &Judged| Some((judged.outcome.kw, *judged.overshoots.get(condition)?));
            let mut points: Vec<(f64, f64)> = self.judged.iter().filter_map(point).collect();
            points.sort_by(|one, other| one.1.abs().total_cmp(&other.1.abs()));
            let [(kw, overshoot), (other_kw, other_overshoot)] = *points.first_chunk()?;
            let slope = (other_overshoot - overshoot) / (other_kw - kw);
            (slope > 0.0).then(|| kw - overshoot / slope)
        };
        let failed = failing.overshoots.iter().filter(|(_, overshoot)| **overshoot > 0.0);
        failed.filter_map(|(condition, _)| crossing_kw(condition)).reduce(f64::min)
    }

    fn judge(&self, trial: &Trial) -> Judged {
        let added_kwh = |part: fn(&TrialStep) -> f64| (trial.sum(part) - self.zero.sum(part)).max(0.0);
        // Curtailing a neighbour to make room loses as much energy as curtailing the device.
        let displaced_kwh = if self.is_generation { added_kwh(|step| step.others_curtailed_kwh) } else { 0.0 };
        let displaced_kwh = if displaced_kwh > FELT_KWH { displaced_kwh } else { 0.0 };
        let (lost_kwh, possible_kwh) =
            (trial.sum(|step| step.lost_kwh) + displaced_kwh, trial.sum(|step| step.possible_kwh));
        let allowed_kwh = (self.max_curtailment_percent / 100.0).max(SOLVER_NOISE) * possible_kwh;
        let shed_kwh = added_kwh(|step| step.others_shed_kwh)
            - (FELT_KWH + SOLVER_NOISE * self.zero.sum(|step| step.others_shed_kwh));

        let breach = |(binding, overshoot): &(Binding, f64)| (Condition::NoBreach(binding.clone()), *overshoot);
        let mut overshoots: BTreeMap<_, _> = trial.breaches.iter().map(breach).collect();
        // A run that loses no energy does not show how near it is to losing some.
        let has_lost = possible_kwh > 0.0 && lost_kwh > SOLVER_NOISE * possible_kwh;
        overshoots.extend(has_lost.then_some((Condition::Curtailment, lost_kwh - allowed_kwh)));
        overshoots.extend((shed_kwh > 0.0).then_some((Condition::NoShedding, shed_kwh)));

        let failure = if let Some(binding) = trial.collapse.as_ref().or_else(|| worst_breach(trial)) {
            Some((Ending::Breach, Some(binding.clone())))
        } else if shed_kwh > 0.0 {
            Some((Ending::Shedding, self.binding(trial, |step| step.others_shed_kwh)))
        } else if has_lost && lost_kwh > allowed_kwh {
            let lost_kwh = |step: &TrialStep| step.lost_kwh + step.others_curtailed_kwh;
            Some((Ending::Curtailment, self.binding(trial, lost_kwh)))
        } else {
            None
        };
        let curtailment_percent = if has_lost { 100.0 * lost_kwh / possible_kwh } else { 0.0 };
        let outcome = TrialOutcome { kw: trial.kw, curtailment_percent, fits: failure.is_none() };
        Judged { outcome, overshoots, failure, summary: trial.summary.clone() }
    }

    /// Of the steps in which a limit binds, the one in which the device adds most to `lost_kwh`.
    fn binding(&self, trial: &Trial, lost_kwh: fn(&TrialStep) -> f64) -> Option<Binding> {
        let added = |(step, zero): (&TrialStep, _)| Some((step.binding.clone()?, lost_kwh(step) - lost_kwh(zero)));
        let bound = trial.steps.iter().zip(&self.zero.steps).filter_map(added);
        // A demand that can wait is counted as not served when it is due, which may be long after the limit bound.
        let causes = bound.filter(|(_, added_kwh)| !self.is_generation || *added_kwh > 0.0);
        causes.rev().max_by(|one, other| one.1.total_cmp(&other.1)).map(|(binding, _)| binding)
    }

    fn capacity(&self, at: &Judged, ending: Ending, binding: Option<Binding>) -> DeviceCapacity {
        DeviceCapacity {
            kw: at.outcome.kw,
            ending,
            binding,
            curtailment_percent: at.outcome.curtailment_percent,
            summary: at.summary.clone(),
            trials: self.judged.iter().map(|judged| judged.outcome).collect(),
        }
    }
}

/// The breach that exceeds its limit most, in multiples of that limit's tolerance.
fn worst_breach(trial: &Trial) -> Option<&Binding> {
    let depth = |(binding, overshoot): &&(Binding, f64)| match binding.obstacle {
        Obstacle::Limit(limit) => overshoot / limit.tolerance(),
        Obstacle::Collapse => f64::INFINITY,
    };
    trial.breaches.iter().rev().max_by(|one, other| depth(one).total_cmp(&depth(other))).map(|(binding, _)| binding)
}
