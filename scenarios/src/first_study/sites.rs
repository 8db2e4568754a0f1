//! Places and sizes a first study's microgrids: one at each weak end of the feeder that has room for it.

use mmgsim_network::{BranchIndex, BusIndex, Connection, Feeder, FlowError, Quantity, Slopes};

use super::day::{Day, Step};
use super::headroom::{Burden, Headroom};

/// A microgrid's size moves its own voltage by at most this: enough to matter, and little enough to be mended.
const VOLTAGE_SWING_PU: f64 = 0.02;
/// Nor is it more than this share of the feeder's own peak load.
const MAX_LOAD_SHARE: f64 = 0.05;
/// The most, where a feeder with no load gives no scale.
const MAX_KW: f64 = 5000.0;
/// A bus that takes less than this share of that most, such as one house's, would show nothing about the feeder.
const MIN_SIZE_SHARE: f64 = 0.1;
/// What a microgrid can draw for each kW of its size: its load at a power factor of 0.95, and its battery's charging.
const PEAK_KVA_PER_KW: f64 = 1.55;
/// Where no bus has room, a microgrid may still add this share of its rating to a full branch.
const LAST_RESORT_SPARE: f64 = 0.02;
/// The injection that finds the branches before a bus, as a share of the size. It is small, so that they respond linearly.
const PROBE_SHARE: f64 = 0.1;
/// A bus is behind the same bottleneck as another if it loads that by this share as much, or more.
const SAME_BOTTLENECK: f64 = 0.9;
/// A bus is at the same end as another if they share more than this of its resistance to the source.
const MAX_SHARED_PATH: f64 = 0.7;
/// A bus lies on the way to another if a kW there moves the other's voltage by this share as much as its own.
const ON_THE_WAY: f64 = 0.95;
/// A bus that a GW would move by less than 1 % is the source, or as good as.
const STIFF_PU_PER_KW: f64 = 1e-8;

/// Where one microgrid goes.
pub(super) struct Site {
    pub bus: BusIndex,
    /// Its lowest phase's voltage at the feeder's peak.
    pub v_pu: f64,
    /// The microgrid's size: the rating of its load, of its PV and of its generator.
    pub kw: f64,
    /// A branch that has no room for it, on a feeder where no bus has any.
    pub behind_full_branch: Option<BranchIndex>,
    connection: Connection,
    /// How far a kW there moves its own voltage.
    pu_per_kw: f64,
    burdens: Vec<Burden>,
}

/// A bus that a microgrid can connect to.
struct Candidate {
    bus: BusIndex,
    connection: Connection,
    /// Its lowest phase's voltage, and the value of that at the feeder's peak.
    voltage: Quantity,
    v_pu: f64,
}

/// What a search asks of a site.
#[derive(Clone, Copy)]
struct Terms {
    min_kw: f64,
    max_kw: f64,
    /// Every branch is taken to have this share of its rating free, at least.
    min_spare: f64,
    /// A source's own bus will do.
    allows_sources: bool,
}

/// At most `count` sites, the weakest first. There are none only if every bus is as stiff as the source.
pub(super) fn choose_sites(feeder: &Feeder, day: &Day, count: usize) -> Result<Vec<Site>, FlowError> {
    let max_kw = if day.peak.load_kw > 0.0 { MAX_LOAD_SHARE * day.peak.load_kw } else { MAX_KW };
    let strict = Terms { min_kw: MIN_SIZE_SHARE * max_kw, max_kw, min_spare: 0.0, allows_sources: false };
    // A size of any use then fits behind a full trunk, but still not behind one customer's full transformer.
    let past_full_trunk = Terms { min_spare: LAST_RESORT_SPARE, ..strict };
    let anywhere = Terms { min_kw: 0.0, allows_sources: true, ..past_full_trunk };
    let candidates = candidates(feeder, day);
    for terms in [strict, past_full_trunk, anywhere] {
        let sites = search(feeder, day, &candidates, terms, count)?;
        if !sites.is_empty() {
            return Ok(sites);
        }
    }
    Ok(Vec::new())
}

/// Those with the most phases come first, and among them the lowest voltage.
fn candidates(feeder: &Feeder, day: &Day) -> Vec<Candidate> {
    let Step { power_flow, flow, .. } = &day.peak;
    let candidate = |bus: BusIndex| {
        let voltages = day.phasing.gauges(bus).into_iter().map(|(_, gauge)| Quantity::Gauge(gauge));
        let readings = voltages.map(|voltage| (power_flow.value(flow, voltage), voltage));
        // Nothing can connect to a bus that has no energised phase.
        let (v_pu, voltage) = readings.min_by(|one, other| one.0.total_cmp(&other.0))?;
        Some(Candidate { bus, connection: day.phasing.connection(bus, None).ok()?, voltage, v_pu })
    };
    // Without load all voltages are alike, and files mostly list the far buses last.
    let mut candidates: Vec<Candidate> = (0..feeder.buses.len()).rev().map(BusIndex).filter_map(candidate).collect();
    candidates.sort_by(|one, other| {
        other.connection.legs.len().cmp(&one.connection.legs.len()).then(one.v_pu.total_cmp(&other.v_pu))
    });
    candidates
}

fn search(
    feeder: &Feeder,
    day: &Day,
    candidates: &[Candidate],
    terms: Terms,
    count: usize,
) -> Result<Vec<Site>, FlowError> {
    let around = day.peak.power_flow.linearise(&day.peak.flow)?;
    let mut headroom = Headroom::new(feeder, day);
    // The branches that were found too small, so that the many buses behind one need no flow each.
    let mut bottlenecks: Vec<(Slopes, f64)> = Vec::new();
    let mut sites: Vec<Site> = Vec::new();
    for Candidate { bus, connection, voltage, v_pu } in candidates {
        let is_behind =
            |(slopes, per_kva): &(Slopes, f64)| slopes.per_injection(connection).norm() >= SAME_BOTTLENECK * per_kva;
        let is_source = feeder.sources.iter().any(|source| source.bus == *bus);
        if (is_source && !terms.allows_sources) || bottlenecks.iter().any(is_behind) {
            continue;
        }
        let slopes = around.slopes(*voltage);
        let pu_per_kw = slopes.per_injection(connection).re;
        let wanted_kw = (VOLTAGE_SWING_PU / pu_per_kw).min(terms.max_kw);
        let is_apart = |other: &Site| slopes.per_injection(&other.connection).re < MAX_SHARED_PATH * pu_per_kw;
        if pu_per_kw <= STIFF_PU_PER_KW || wanted_kw < terms.min_kw || !sites.iter().all(is_apart) {
            continue;
        }

        let burdens = headroom.burdens(connection, PROBE_SHARE * wanted_kw)?;
        let spare = |burden: &Burden| headroom.spare(burden.branch);
        let room_kw = |burden: &Burden| spare(burden).max(terms.min_spare) / (burden.loading_per_kva * PEAK_KVA_PER_KW);
        let tightest = burdens.iter().min_by(|one, other| room_kw(one).total_cmp(&room_kw(other)));
        if let Some(burden) = tightest.filter(|burden| room_kw(burden) < terms.min_kw) {
            bottlenecks.push((around.slopes(burden.quantity), burden.loading_per_kva));
            continue;
        }
        let kw = two_digits(tightest.map_or(wanted_kw, |burden| room_kw(burden).min(wanted_kw)));
        let is_full = |burden: &&Burden| spare(burden) < burden.loading_per_kva * PEAK_KVA_PER_KW * kw;
        let behind_full_branch = burdens.iter().find(is_full).map(|burden| burden.branch);
        // The bus before a regulator has a low voltage, but it is no end if the same line goes on from there.
        let is_passed = |other: &mut Site| {
            let is_alike = other.connection.legs.len() == connection.legs.len()
                && feeder.buses[other.bus.0].base_kv == feeder.buses[bus.0].base_kv;
            is_alike && slopes.per_injection(&other.connection).re >= ON_THE_WAY * other.pu_per_kw
        };
        for passed in sites.extract_if(.., is_passed) {
            headroom.reserve(&passed.burdens, -PEAK_KVA_PER_KW * passed.kw);
        }
        headroom.reserve(&burdens, PEAK_KVA_PER_KW * kw);
        let connection = connection.clone();
        sites.push(Site { bus: *bus, v_pu: *v_pu, kw, behind_full_branch, connection, pu_per_kw, burdens });
        if sites.len() == count {
            break;
        }
    }
    Ok(sites)
}

/// Rounds down, so that a size still fits.
fn two_digits(kw: f64) -> f64 {
    let exponent = kw.log10().floor() - 1.0;
    let digits = (kw / 10_f64.powf(exponent)).floor();
    format!("{digits}e{exponent}").parse().expect("a number that was just written can be read")
}
