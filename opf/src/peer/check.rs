//! The AC power flow of the whole feeder, by backward and forward sweeps over the areas. It checks a schedule that was
//! not agreed, and finds the baseline.

use mmgsim_network::{Complex64, FlowError};

use super::messages::{SweptFlows, SweptVoltages, Transport};
use super::{PARENT, Peer};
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
    let (mut is_carried, mut flows) = (true, None);
    for _ in 0..PEER.check_sweeps {
        for child in peer.heard_children() {
            let SweptFlows { sent_kva } = transport.receive(child)?;
            is_carried &= !sent_kva.is_empty();
            for (pcc, of_phase) in peer.pccs_of(child).zip(sent_kva.chunks(steps)) {
                points.iter_mut().zip(of_phase).for_each(|(at, &kva)| at.pcc_kva[pcc] = kva);
            }
        }
        flows = solve(&points).filter(|_| is_carried);
        if !peer.is_top() {
            let sent_kva = flows.as_ref().map_or(Vec::new(), |flows| sent_up(peer, flows));
            transport.send(PARENT, SweptFlows { sent_kva })?;
            let SweptVoltages { v_pu, angles_rad } = transport.receive(PARENT)?;
            for (step, at) in points.iter_mut().enumerate().filter(|_| !v_pu.is_empty()) {
                at.source_pu = v_pu[step..].iter().step_by(steps).copied().collect();
                at.source_rad = peer.source_rad(&angles_rad, step);
            }
            flows = if v_pu.is_empty() { None } else { solve(&points) };
        }
        is_carried = flows.is_some();
        for child in peer.heard_children() {
            transport
                .send(child, flows.as_ref().map_or(SweptVoltages::default(), |flows| sent_down(peer, flows, child)))?;
        }
    }
    Ok(flows)
}

fn sent_up(peer: &Peer, flows: &[AcState]) -> Vec<Complex64> {
    let mut sent_kva = Vec::new();
    for phase in 0..peer.source_phases() {
        for (flow, conditions) in flows.iter().zip(&peer.horizon.steps) {
            let [taken_kw, taken_kvar] = conditions.network.intake(phase).map(|quantity| flow.value(quantity));
            sent_kva.push(-Complex64::new(taken_kw, taken_kvar));
        }
    }
    sent_kva
}

fn sent_down(peer: &Peer, flows: &[AcState], child: usize) -> SweptVoltages {
    let pccs = &peer.horizon.steps[0].network.pccs[peer.pccs_of(child)];
    let v_pu = pccs.iter().flat_map(|pcc| flows.iter().map(|flow| flow.value(pcc.voltage))).collect();
    SweptVoltages { v_pu, angles_rad: peer.angles_rad(child, flows.iter()) }
}
