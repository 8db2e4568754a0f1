//! Finds where a feeder is weakest, with one bus for each of its weak ends.

use mmgsim_network::{BusIndex, Connection, Feeder, Flow, FlowError, Phasing, PowerFlow, Quantity};

/// A bus is at the same end as another if they share more than this of its resistance to the source.
const MAX_SHARED_PATH: f64 = 0.7;
/// A bus that a GW would move by less than 1 % is the source, or as good as.
const STIFF_PU_PER_KW: f64 = 1e-8;

pub(super) struct WeakBus {
    pub bus: BusIndex,
    /// Its lowest phase's voltage.
    pub v_pu: f64,
    /// How far a kW there moves that voltage.
    pub pu_per_kw: f64,
    connection: Connection,
}

/// At most `count` buses, the lowest voltage first. Those with the most phases are preferred.
pub(super) fn weak_buses(
    feeder: &Feeder,
    power_flow: &PowerFlow,
    flow: &Flow,
    count: usize,
) -> Result<Vec<WeakBus>, FlowError> {
    let (phasing, around) = (Phasing::new(feeder, power_flow)?, power_flow.linearise(flow)?);
    let mut candidates = Vec::new();
    for bus in (0..feeder.buses.len()).map(BusIndex) {
        let voltages = phasing.gauges(bus).into_iter().map(|(_, gauge)| Quantity::Gauge(gauge));
        let readings = voltages.map(|voltage| (power_flow.value(flow, voltage), voltage));
        // Nothing can connect to a bus that has no energised phase.
        if let (Some((v_pu, voltage)), Ok(connection)) =
            (readings.min_by(|a, b| a.0.total_cmp(&b.0)), phasing.connection(bus, None))
        {
            candidates.push((WeakBus { bus, v_pu, pu_per_kw: 0.0, connection }, voltage));
        }
    }
    // Without load all voltages are alike, and files mostly list the far buses last.
    candidates.reverse();
    candidates.sort_by(|(a, _), (b, _)| {
        b.connection.legs.len().cmp(&a.connection.legs.len()).then(a.v_pu.total_cmp(&b.v_pu))
    });

    let mut chosen: Vec<WeakBus> = Vec::new();
    for (candidate, voltage) in candidates {
        let slopes = around.slopes(voltage);
        let pu_per_kw = slopes.per_injection(&candidate.connection).re;
        let is_apart = |other: &WeakBus| slopes.per_injection(&other.connection).re < MAX_SHARED_PATH * pu_per_kw;
        if pu_per_kw > STIFF_PU_PER_KW && chosen.iter().all(is_apart) {
            chosen.push(WeakBus { pu_per_kw, ..candidate });
        }
        if chosen.len() == count {
            break;
        }
    }
    Ok(chosen)
}

/// The lowest and the highest voltage that a band would apply to.
pub(super) fn voltage_range_pu(feeder: &Feeder, power_flow: &PowerFlow, flow: &Flow) -> Result<[f64; 2], FlowError> {
    let phasing = Phasing::new(feeder, power_flow)?;
    let gauges = (0..feeder.buses.len()).flat_map(|bus| phasing.gauges(BusIndex(bus)));
    let readings = gauges.map(|(_, gauge)| power_flow.value(flow, Quantity::Gauge(gauge)));
    Ok(readings.fold([1.0, 1.0], |[low, high], v_pu| [v_pu.min(low), v_pu.max(high)]))
}
