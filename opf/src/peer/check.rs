//! The AC power flow of a schedule that was not agreed, by backward and forward sweeps over the areas.

use mmgsim_network::{Complex64, Flow};

use super::local::Local;
use super::{MessageKind, PARENT, Transport};
use crate::affine::OperatingPoint;
use crate::settings::PEER;

/// The area's flow at each step; nothing if some area cannot carry the schedule.
pub(super) fn sweep<T: Transport>(local: &Local, transport: &mut T) -> Result<Option<Vec<Flow>>, T::Error> {
    let (peer, steps) = (local.peer, local.solved.len());
    let mut points: Vec<OperatingPoint> = local.solved.iter().map(|solved| solved.at.clone()).collect();
    let solve = |points: &[OperatingPoint]| -> Option<Vec<Flow>> {
        points.iter().zip(&peer.horizon.steps).map(|(at, conditions)| at.flow(conditions, None).ok()).collect()
    };
    // Each message begins with whether all is well, and is only padding if not.
    let message = |numbers: Option<Vec<f64>>, count: usize| match numbers {
        Some(numbers) => [vec![1.0], numbers].concat(),
        None => vec![0.0; 1 + count],
    };
    let (mut is_carried, mut flows) = (true, None);
    for _ in 0..PEER.check_sweeps {
        for child in peer.heard_children() {
            let numbers = transport.receive(child, MessageKind::Check, 1 + 2 * steps)?;
            is_carried &= numbers[0] > 0.0;
            for (at, &[p_kw, q_kvar]) in points.iter_mut().zip(numbers[1..].as_chunks().0) {
                at.pcc_kva[peer.pcc_of(child)] = Complex64::new(p_kw, q_kvar);
            }
        }
        flows = solve(&points).filter(|_| is_carried);
        if !peer.is_top() {
            let sent =
                flows.as_ref().map(|flows| flows.iter().flat_map(|flow| [-flow.import_kva.re, -flow.import_kva.im]));
            transport.send(PARENT, MessageKind::Check, message(sent.map(Vec::from_iter), 2 * steps))?;
            let numbers = transport.receive(PARENT, MessageKind::Check, 1 + steps)?;
            points.iter_mut().zip(&numbers[1..]).for_each(|(at, &v_pu)| at.source_pu = Some(v_pu));
            flows = (numbers[0] > 0.0).then(|| solve(&points)).flatten();
        }
        is_carried = flows.is_some();
        for child in peer.heard_children() {
            let bus = peer.horizon.steps[0].network.pccs[peer.pcc_of(child)];
            let voltages_pu = flows.as_ref().map(|flows| flows.iter().map(|flow| flow.v_pu(bus)).collect());
            transport.send(child, MessageKind::Check, message(voltages_pu, steps))?;
        }
    }
    Ok(flows)
}
