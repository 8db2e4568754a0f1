//! Vehicles' stays on a study's steps.

use std::ops::Range;
use std::sync::Arc;

use mmgsim_series::TimeGrid;

use super::Ev;
use crate::State;

/// Times that differ by less than this are treated as equal.
pub(super) const INSTANT_HOURS: f64 = 1e-9;

/// A stay is followed no further than this past the end of a repeating period, and keeps its energy. Each lap adds to the
/// plan, and a session that was still open may give a departure that is decades away.
const MAX_WRAPPED_HOURS: f64 = 7.0 * 24.0;

/// One vehicle's time at the plug, or that of several alike. Times are in hours from the first step's start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stay {
    pub arrival: f64,
    pub departure: f64,
    pub charge_kw: f64,
    pub discharge_kw: f64,
    /// How far it may be discharged below the energy that it arrived with.
    pub spare_kwh: f64,
    /// Its energy at `arrival` and that due at `departure`. They are 0 and `full_kwh`, unless it was cut short.
    pub first_kwh: f64,
    pub due_kwh: f64,
    pub full_kwh: f64,
    /// It follows a pattern, and so is known in advance.
    pub is_scheduled: bool,
    /// In a repeating period, the index of the stay that continues this one from the period's start.
    pub sequel: Option<usize>,
}

impl Stay {
    pub(super) fn hours(&self) -> f64 {
        self.departure - self.arrival
    }

    pub(super) fn hours_within(&self, span: &Range<f64>) -> f64 {
        let hours = self.departure.min(span.end) - self.arrival.max(span.start);
        if hours > INSTANT_HOURS { hours } else { 0.0 }
    }

    /// One stay that stands for `count` vehicles like this one.
    pub(super) fn times(self, count: f64) -> Self {
        Self {
            charge_kw: count * self.charge_kw,
            discharge_kw: count * self.discharge_kw,
            spare_kwh: count * self.spare_kwh,
            first_kwh: count * self.first_kwh,
            due_kwh: count * self.due_kwh,
            full_kwh: count * self.full_kwh,
            ..self
        }
    }

    pub(super) fn delayed(self, hours: f64) -> Self {
        Self { arrival: self.arrival + hours, departure: self.departure + hours, ..self }
    }

    /// The part of a whole stay that lies within a span. The energy is prorated by time, so the vehicle starts with the
    /// share for the time before the span. If it `charges_at_once`, it starts with all that it could have taken by
    /// then.
    fn cut_to(self, span: &Range<f64>, charges_at_once: bool) -> Self {
        let (arrival, departure) = (self.arrival.max(span.start), self.departure.min(span.end));
        let due_kwh = |time: f64| self.full_kwh * (time - self.arrival) / self.hours();
        let at_once_kwh = self.full_kwh.min(self.charge_kw * (arrival - self.arrival));
        let first_kwh = if charges_at_once { at_once_kwh.max(due_kwh(arrival)) } else { due_kwh(arrival) };
        Self { arrival, departure, first_kwh, due_kwh: due_kwh(departure), ..self }
    }
}

/// A stay with the energy that it has reached.
#[derive(Clone, Copy)]
pub(super) struct Vehicle {
    /// Its index in [`Timeline::within`]. `None` for a vehicle that is only an estimate.
    pub part: Option<usize>,
    pub stay: Stay,
    pub kwh: f64,
}

impl Vehicle {
    /// The energy that it would lack if it left now. A stay that wraps round is judged in its `sequel` instead.
    pub(super) fn missing_kwh(&self) -> f64 {
        if self.stay.sequel.is_some() { 0.0 } else { (self.stay.due_kwh - self.kwh).max(0.0) }
    }
}

/// All of a device's stays, in order of arrival.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Timeline {
    /// Every stay, uncut, including those before the study.
    pub all: Arc<[Stay]>,
    /// The parts of the stays that lie within the steps.
    pub within: Arc<[Stay]>,
    /// The first arrival that is not part of a daily pattern, if there is one.
    pub first_session: Option<f64>,
    /// The most that they could draw at one time, and the most that they could give.
    pub peaks_kw: [f64; 2],
    pub step_hours: f64,
    longest_hours: f64,
}

impl Timeline {
    pub(super) fn new(mut all: Vec<Stay>, grid: &TimeGrid, charges_at_once: bool) -> Self {
        all.sort_by(|a, b| a.arrival.total_cmp(&b.arrival));
        let study = 0.0..grid.steps() as f64 * grid.step_hours();
        let within =
            all.iter().filter(|stay| stay.hours_within(&study) > 0.0).map(|stay| stay.cut_to(&study, charges_at_once));
        Self {
            within: within.collect(),
            first_session: all.iter().find(|stay| !stay.is_scheduled).map(|stay| stay.arrival),
            peaks_kw: [peak_kw(&all, |stay| stay.charge_kw), peak_kw(&all, |stay| stay.discharge_kw)],
            step_hours: grid.step_hours(),
            longest_hours: all.iter().map(Stay::hours).fold(0.0, f64::max),
            all: all.into(),
        }
    }

    /// The time that some steps cover.
    pub(super) fn span(&self, steps: Range<usize>) -> Range<f64> {
        steps.start as f64 * self.step_hours..steps.end as f64 * self.step_hours
    }

    /// The vehicles that are plugged in during `steps`, with the energies that `state` gives them before the first
    /// step.
    pub(super) fn vehicles(&self, steps: Range<usize>, state: &State) -> Vec<Vehicle> {
        let span = self.span(steps);
        let vehicle = |part: usize| {
            let (stay, held) = (self.within[part], state.parts_kwh.iter().find(|(own, _)| *own == part));
            Vehicle { part: Some(part), stay, kwh: held.map_or(stay.first_kwh, |(_, kwh)| *kwh) }
        };
        let arrived = arriving(&self.within, span.start - self.longest_hours..span.end);
        arrived.filter(|&part| self.within[part].hours_within(&span) > 0.0).map(vehicle).collect()
    }

    /// How many stays within the steps could not get their energy even at full power.
    pub(super) fn impossible_stays(&self) -> usize {
        // Allows for rounding in the recorded energies and times.
        const ROUNDING_SHARE: f64 = 1.001;
        self.within
            .iter()
            .filter(|stay| stay.due_kwh - stay.first_kwh > ROUNDING_SHARE * stay.charge_kw * stay.hours())
            .count()
    }
}

/// The indices of the `stays` that arrive within a span. The stays must be in order of arrival.
pub(super) fn arriving(stays: &[Stay], span: Range<f64>) -> Range<usize> {
    let before = |time: f64| stays.partition_point(|stay| stay.arrival < time - INSTANT_HOURS);
    before(span.start)..before(span.end)
}

fn peak_kw(stays: &[Stay], kw: fn(&Stay) -> f64) -> f64 {
    let mut changes: Vec<(f64, f64)> =
        stays.iter().flat_map(|stay| [(stay.arrival, kw(stay)), (stay.departure, -kw(stay))]).collect();
    changes.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    changes.iter().fold((0.0, 0.0), |(now_kw, peak_kw): (f64, f64), (_, kw)| (now_kw + kw, peak_kw.max(now_kw + kw))).1
}

impl Ev {
    /// Keeps the stays that arrive within `steps`. A stay that runs past the last step continues from the first.
    pub(super) fn wrap_around(&mut self, steps: Range<i64>) {
        let (all, step_hours) = (&self.timeline.all, self.timeline.step_hours);
        let (start, count) = (steps.start as f64 * step_hours, (steps.end - steps.start) as usize);
        let stretch = self.timeline.span(0..count);
        let (mut sequels, mut arrivals) = (Vec::new(), Vec::new());
        for mut whole in all[arriving(all, start..start + stretch.end)].iter().map(|stay| stay.delayed(-start)) {
            whole.departure = whole.departure.min(stretch.end + MAX_WRAPPED_HOURS);
            let mut pieces = Vec::new();
            while whole.hours_within(&stretch) > 0.0 {
                let sequel = (whole.departure > stretch.end + INSTANT_HOURS).then_some(sequels.len() + pieces.len());
                pieces.push(Stay { sequel, ..whole.cut_to(&stretch, self.is_uncontrolled()) });
                whole = whole.delayed(-stretch.end);
            }
            arrivals.extend(pieces.first());
            sequels.extend(pieces.into_iter().skip(1));
        }
        let mut within: Vec<Stay> = [sequels, arrivals].concat();
        self.timeline.within = within.clone().into();
        if self.is_uncontrolled() {
            // The limit on total power may have slowed some vehicles, so simulate them to find the energy that carries
            // over.
            let mut vehicles = self.timeline.vehicles(0..count, &State::default());
            self.charge_at_once(&mut vehicles, 0..count, |_| true);
            for (sequel, kwh) in vehicles.iter().filter_map(|vehicle| Some((vehicle.stay.sequel?, vehicle.kwh))) {
                within[sequel].first_kwh = kwh;
            }
            self.timeline.within = within.into();
        }
    }
}
