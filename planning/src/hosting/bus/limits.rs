//! The feeder's limits in one step, and how far added generation may push each of them.

use mmgsim_network::{Ammeters, BranchIndex, BusIndex, Complex64, Flow, PowerFlow, Quantity};
use mmgsim_opf::NetworkModel;
use mmgsim_results::tables::{Cause, LimitKind, SUBSTATION};

const PERCENT: f64 = 100.0;

/// One limit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Limit {
    /// The lower voltage limit, at an index into the network's gauges (the voltages to which the band applies).
    LowVoltage(usize),
    HighVoltage(usize),
    Rating(BranchIndex),
    Unbalance(BusIndex),
    Export,
}

impl Limit {
    pub fn kind(self) -> LimitKind {
        match self {
            Self::LowVoltage(_) => LimitKind::LowVoltage,
            Self::HighVoltage(_) => LimitKind::HighVoltage,
            Self::Rating(_) => LimitKind::Rating,
            Self::Unbalance(_) => LimitKind::Unbalance,
            Self::Export => LimitKind::Export,
        }
    }

    pub fn element(self, network: &NetworkModel) -> &str {
        match self {
            Self::LowVoltage(gauge) | Self::HighVoltage(gauge) => &network.gauges.all[gauge].name,
            Self::Rating(branch) => network.feeder.branch_name(branch),
            Self::Unbalance(bus) => &network.feeder.buses[bus.0].id,
            Self::Export => SUBSTATION,
        }
    }
}

/// Every quantity that a limit applies to, in one power flow. The same type holds their slopes per kW of generation.
pub(super) struct Readings {
    voltages_pu: Vec<f64>,
    /// Loadings and then unbalances, as fractions. They are kept as phasors because a current that reverses is nearly
    /// linear as a phasor, while its magnitude falls and rises again.
    phasors: Vec<Complex64>,
    export_kw: f64,
}

impl Readings {
    /// The slopes of the straight line that leads from these to `other` in `kw`.
    pub fn slopes_to(&self, other: &Self, kw: f64) -> Self {
        Self {
            voltages_pu: self.voltages_pu.iter().zip(&other.voltages_pu).map(|(from, to)| (to - from) / kw).collect(),
            phasors: self.phasors.iter().zip(&other.phasors).map(|(from, to)| (to - from) / kw).collect(),
            export_kw: (other.export_kw - self.export_kw) / kw,
        }
    }

    /// These readings, extrapolated by `kw` along `slopes`.
    pub fn along(&self, slopes: &Self, kw: f64) -> Self {
        Self {
            voltages_pu: self
                .voltages_pu
                .iter()
                .zip(&slopes.voltages_pu)
                .map(|(own, slope)| own + slope * kw)
                .collect(),
            phasors: self.phasors.iter().zip(&slopes.phasors).map(|(own, slope)| own + slope * kw).collect(),
            export_kw: self.export_kw + slopes.export_kw * kw,
        }
    }

    /// The same slopes, but with all of the generation reaching the substation, because a predicted flow has no
    /// estimate of its losses.
    pub fn without_losses(self) -> Self {
        Self { export_kw: 1.0, ..self }
    }
}

/// Takes the readings of any flow on one network.
pub(super) struct Meters<'a> {
    pub network: &'a NetworkModel,
    ammeters: Ammeters,
    /// The limit on each of the readings' phasors.
    phasor_limits: Vec<Limit>,
}

impl<'a> Meters<'a> {
    pub fn new(network: &'a NetworkModel) -> Self {
        let ammeters = Ammeters::new(&network.feeder, &network.power_flow);
        let limited = network.gauges.three_phase.iter().filter(|_| network.max_unbalance.is_some());
        let unbalances = limited.map(|(bus, _)| Limit::Unbalance(*bus));
        let phasor_limits = ammeters.branches().map(Limit::Rating).chain(unbalances).collect();
        Self { network, ammeters, phasor_limits }
    }

    pub fn read(&self, power_flow: &PowerFlow, flow: &Flow) -> Readings {
        let gauges = &self.network.gauges;
        let mut phasors = Vec::with_capacity(self.phasor_limits.len());
        phasors.extend(self.ammeters.read(power_flow, flow));
        if self.network.max_unbalance.is_some() {
            phasors.extend(gauges.three_phase.iter().map(|(_, phases)| flow.unbalance(*phases)));
        }
        let voltages_pu = gauges.all.iter().map(|own| power_flow.value(flow, Quantity::Gauge(own.gauge))).collect();
        Readings { voltages_pu, phasors, export_kw: -flow.import_kva.re }
    }
}

/// The readings up to which no breach is new or worsened.
pub(super) struct Bounds<'a> {
    phasor_limits: &'a [Limit],
    /// The lowest and the highest.
    voltages_pu: Vec<[f64; 2]>,
    magnitudes: Vec<f64>,
    export_kw: f64,
}

impl<'a> Bounds<'a> {
    /// `before` is the step without the added generation.
    pub fn new(meters: &'a Meters, before: &Readings) -> Self {
        Self::allowing(meters, before, Cause::allowed_excess)
    }

    /// `allowed` gives the excess that each limit may have, as a function of its excess in `before`.
    fn allowing(meters: &'a Meters, before: &Readings, allowed: fn(LimitKind, f64) -> f64) -> Self {
        let Meters { network, phasor_limits, .. } = meters;
        let [low_pu, high_pu] = network.band_pu;
        let band = |v_pu: &f64| {
            [
                low_pu - allowed(LimitKind::LowVoltage, low_pu - v_pu),
                high_pu + allowed(LimitKind::HighVoltage, v_pu - high_pu),
            ]
        };
        // A branch has one loading, that of its most loaded conductor, and so one bound for all of them.
        let mut magnitudes = Vec::with_capacity(phasor_limits.len());
        for shared in phasor_limits.chunk_by(|one, next| one == next) {
            let phasors = &before.phasors[magnitudes.len()..][..shared.len()];
            let largest = phasors.iter().map(|phasor| phasor.norm()).fold(0.0, f64::max);
            let is_unbalance = matches!(shared[0], Limit::Unbalance(_));
            let most = network.max_unbalance.filter(|_| is_unbalance).unwrap_or(1.0);
            let bound = most + allowed(shared[0].kind(), PERCENT * (largest - most)) / PERCENT;
            magnitudes.extend(std::iter::repeat_n(bound, shared.len()));
        }
        let export_kw =
            if network.forbids_export { allowed(LimitKind::Export, before.export_kw) } else { f64::INFINITY };
        Self { phasor_limits, voltages_pu: before.voltages_pu.iter().map(band).collect(), magnitudes, export_kw }
    }

    /// Whether the step breaches some limit before any generation is added.
    pub fn is_breached(meters: &Meters, before: &Readings) -> bool {
        Bounds::allowing(meters, before, |limit, _| limit.tolerance()).worst_passed(before).is_some()
    }

    /// The limit whose bound is passed furthest, in multiples of that limit's tolerance.
    pub fn worst_passed(&self, readings: &Readings) -> Option<Limit> {
        let mut passed = Vec::new();
        for (gauge, (v_pu, [low_pu, high_pu])) in readings.voltages_pu.iter().zip(&self.voltages_pu).enumerate() {
            if v_pu < low_pu {
                passed.push((Limit::LowVoltage(gauge), low_pu - v_pu));
            } else if v_pu > high_pu {
                passed.push((Limit::HighVoltage(gauge), v_pu - high_pu));
            }
        }
        for (place, (phasor, bound)) in readings.phasors.iter().zip(&self.magnitudes).enumerate() {
            if phasor.norm_sqr() > bound * bound {
                passed.push((self.phasor_limits[place], PERCENT * (phasor.norm() - bound)));
            }
        }
        if readings.export_kw > self.export_kw {
            passed.push((Limit::Export, readings.export_kw - self.export_kw));
        }
        let depth = |(limit, excess): &(Limit, f64)| excess / limit.kind().tolerance();
        passed.into_iter().max_by(|one, other| depth(one).total_cmp(&depth(other))).map(|(limit, _)| limit)
    }

    /// The first bound that is reached along `slopes`, and the added kW at which that happens. The kW are negative if
    /// the bound is already exceeded.
    pub fn first_reached(&self, readings: &Readings, slopes: &Readings) -> Option<(Limit, f64)> {
        let mut first = None;
        let mut reach = |limit: Limit, kw: f64| {
            if kw < first.map_or(f64::INFINITY, |(_, first_kw)| first_kw) {
                first = Some((limit, kw));
            }
        };
        for (gauge, (v_pu, &slope)) in readings.voltages_pu.iter().zip(&slopes.voltages_pu).enumerate() {
            let [low_pu, high_pu] = self.voltages_pu[gauge];
            if slope > 0.0 {
                reach(Limit::HighVoltage(gauge), (high_pu - v_pu) / slope);
            } else if slope < 0.0 {
                reach(Limit::LowVoltage(gauge), (low_pu - v_pu) / slope);
            }
        }
        for (place, (phasor, slope)) in readings.phasors.iter().zip(&slopes.phasors).enumerate() {
            if let Some(kw) = leaves_circle(*phasor, *slope, self.magnitudes[place]) {
                reach(self.phasor_limits[place], kw);
            }
        }
        if slopes.export_kw > 0.0 {
            reach(Limit::Export, (self.export_kw - readings.export_kw) / slopes.export_kw);
        }
        first
    }
}

/// The `x` at which the line `start + x × slope` leaves a circle about zero, if it crosses the circle at all.
fn leaves_circle(start: Complex64, slope: Complex64, radius: f64) -> Option<f64> {
    let (steepness, outwards) = (slope.norm_sqr(), (start * slope.conj()).re);
    let discriminant = outwards * outwards - steepness * (start.norm_sqr() - radius * radius);
    (discriminant > 0.0).then(|| (discriminant.sqrt() - outwards) / steepness)
}
