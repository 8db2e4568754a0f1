//! Thins out the limits that are near, where there are too many to take the slopes of each.
//!
//! Every customer of a large feeder is a local minimum of voltage, and those of one street move together. One
//! solve for each PCC and regulator shows which limits do.

use mmgsim_network::{Complex64, Flow, Regulation, Sensitivities};

use crate::settings::{LINEARISATION, TAPS};
use crate::{AcState, Limit, NetworkModel};

/// Those of the `near` limits, which are sorted worst first, that no worse one moves along with.
pub(crate) fn distinct(
    near: Vec<Limit>,
    network: &NetworkModel,
    state: &AcState,
    around: &Sensitivities,
    size_kw: f64,
) -> Vec<Limit> {
    let regulators = if network.feeder.regulation == Regulation::Fixed { 0 } else { network.feeder.regulators.len() };
    if network.is_summed_by_bus || near.len() <= 2 * (2 * network.pccs.len() + regulators) {
        return near;
    }
    let mut probes: Vec<Flow> = Vec::new();
    for pcc in &network.pccs {
        let powers = [Complex64::ONE, Complex64::I].map(|unit| unit * (LINEARISATION.probe_share * size_kw));
        probes.extend(powers.map(|kva| around.after_injection(&pcc.connection, kva)));
    }
    probes.extend(
        (0..regulators).map(|regulator| around.after_steps(regulator, LINEARISATION.probe_share * TAPS.max_move_steps)),
    );

    let direction = |limit: Limit| -> Vec<f64> {
        let (quantity, sign, _) = limit.definition(network);
        let present = state.value(quantity);
        let changes: Vec<f64> = probes.iter().map(|probe| state.power_flow.value(probe, quantity) - present).collect();
        let length = changes.iter().map(|change| change * change).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        changes.iter().map(|change| sign * change / length).collect()
    };
    let mut directions: Vec<Vec<f64>> = Vec::new();
    let mut is_new = |limit: &Limit| {
        let own = direction(*limit);
        let cosine = |other: &Vec<f64>| own.iter().zip(other).map(|(own, other)| own * other).sum::<f64>();
        let is_new = directions.iter().all(|other| cosine(other) <= LINEARISATION.alike_cosine);
        directions.extend(is_new.then_some(own));
        is_new
    };
    near.into_iter().filter(&mut is_new).collect()
}
