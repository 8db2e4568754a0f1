//! The AC power flow of the whole feeder, by backward and forward sweeps over the areas. It checks a schedule that was
//! not agreed, and finds the baseline.

use mmgsim_network::{Complex64, FlowError};

use super::{MessageKind, PARENT, Peer, Transport};
use crate::AcState;
use crate::affine::OperatingPoint;
use crate::settings::PEER;

/// The area's flow at each step, with its own microgrid as `points` have it; nothing if some area cannot carry that.
/// `flow_at` solves the area alone in one step.
pub(super) fn sweep<T: Transport>(
    peer: &Peer,
    mut points: Vec<OperatingPoint>,
    flow_at: impl Fn(usize, &OperatingPoint) -> Result<AcState, FlowError>,
    transport: &mut T,
) -> Result<Option<Vec<AcState>>, T::Error> {
    let steps = points.len();
    let solve = |points: &[OperatingPoint]| -> Option<Vec<AcState>> {
        points.iter().enumerate().map(|(step, at)| flow_at(step, at).ok()).collect()
    };
    // Each message begins with whether all is well, and is only padding if not.
    let message = |numbers: Option<Vec<f64>>, count: usize| match numbers {
        Some(numbers) => [vec![1.0], numbers].concat(),
        None => vec![0.0; 1 + count],
    };
    let (mut is_carried, mut flows) = (true, None);
    for _ in 0..PEER.check_sweeps {
        for child in peer.heard_children() {
            let numbers = transport.receive(child, MessageKind::Check, 1 + 2 * steps * peer.pccs_of(child).len())?;
            is_carried &= numbers[0] > 0.0;
            for (pcc, sent) in peer.pccs_of(child).zip(numbers[1..].as_chunks().0.chunks(steps)) {
                points
                    .iter_mut()
                    .zip(sent)
                    .for_each(|(at, &[p_kw, q_kvar])| at.pcc_kva[pcc] = Complex64::new(p_kw, q_kvar));
            }
        }
        flows = solve(&points).filter(|_| is_carried);
        if !peer.is_top() {
            let count = steps * peer.source_phases();
            let sent = flows.as_ref().map(|flows| sent_up(peer, flows));
            transport.send(PARENT, MessageKind::Check, message(sent, 2 * count))?;
            let numbers = transport.receive(PARENT, MessageKind::Check, 1 + count + peer.angle_count(PARENT))?;
            let (voltages_pu, angles_rad) = numbers[1..].split_at(count);
            for (step, at) in points.iter_mut().enumerate() {
                at.source_pu = voltages_pu[step..].iter().step_by(steps).copied().collect();
                at.source_rad = peer.source_rad(angles_rad, step);
            }
            flows = (numbers[0] > 0.0).then(|| solve(&points)).flatten();
        }
        is_carried = flows.is_some();
        for child in peer.heard_children() {
            let voltages = flows.as_ref().map(|flows| sent_down(peer, flows, child));
            let count = steps * peer.pccs_of(child).len() + peer.angle_count(child);
            transport.send(child, MessageKind::Check, message(voltages, count))?;
        }
    }
    Ok(flows)
}

/// For each phase and step, the kW and the kvar.
fn sent_up(peer: &Peer, flows: &[AcState]) -> Vec<f64> {
    let mut numbers = Vec::new();
    for phase in 0..peer.source_phases() {
        for (flow, conditions) in flows.iter().zip(&peer.horizon.steps) {
            numbers.extend(conditions.network.intake(phase).map(|quantity| -flow.value(quantity)));
        }
    }
    numbers
}

/// For each phase and step, the voltage; and then their angles.
fn sent_down(peer: &Peer, flows: &[AcState], child: usize) -> Vec<f64> {
    let pccs = &peer.horizon.steps[0].network.pccs[peer.pccs_of(child)];
    let voltages_pu = pccs.iter().flat_map(|pcc| flows.iter().map(|flow| flow.value(pcc.voltage)));
    voltages_pu.chain(peer.angles_rad(child, flows.iter())).collect()
}
