//! Before negotiating: expected flows and their forecast errors climb the tree, and voltages come down it.

use std::sync::Arc;

use mmgsim_network::{Complex64, Quantity};

use super::boundary::PARTS;
use super::{MessageKind, Neighbour, Transport};
use crate::linear::{combined, margin, to_column_units};
use crate::{Conditions, ForecastUncertainty, Horizon, PlanError, Surplus};

/// For each step: kW and kvar, then how far both may be lower, then higher; and the surplus.
type Survey = [f64; 7];
/// For each step: the voltage in pu, and how far it may be lower and higher; and what the surplus adds.
type Voltages = [f64; 4];

/// A boundary's quantities at each step.
type Surveyed = Vec<[f64; PARTS]>;

/// Adds the other areas' forecast errors to `horizon`, and their part to `surpluses`. Returns each boundary's quantities with all microgrids idle;
/// nothing for a silent neighbour.
pub(super) fn survey<P: Transport>(
    horizon: &mut Horizon,
    surpluses: &mut [Surplus],
    neighbours: &[Neighbour],
    has_parent: bool,
    transport: &mut P,
) -> Result<Vec<Option<Surveyed>>, P::Error> {
    let (steps, first_child) = (horizon.steps.len(), usize::from(has_parent));
    let heard = |neighbour: &usize| !neighbours[*neighbour].is_silent;
    let mut values: Vec<_> =
        neighbours.iter().map(|neighbour| (!neighbour.is_silent).then(|| vec![[0.0; PARTS]; steps])).collect();
    let mut pcc_kva = vec![vec![Complex64::ZERO; 1 + neighbours.len() - first_child]; steps];
    for child in (first_child..neighbours.len()).filter(heard) {
        let pcc = 1 + child - first_child;
        let numbers = transport.receive(child, MessageKind::Survey, size_of::<Survey>() / 8 * steps)?;
        for (step, &[p, q, p_down, q_down, p_up, q_up, surplus_kw]) in numbers.as_chunks().0.iter().enumerate() {
            let conditions = &mut horizon.steps[step];
            (pcc_kva[step][pcc], surpluses[step].pcc_kw[pcc]) = (Complex64::new(p, q), surplus_kw);
            if [p_down, q_down, p_up, q_up] != [0.0; 4] {
                let pattern = Arc::from([(conditions.network.pccs[pcc], Complex64::ONE)]);
                conditions.uncertainties.push(ForecastUncertainty {
                    pattern,
                    extremes: [-Complex64::new(p_down, q_down), Complex64::new(p_up, q_up)],
                });
            }
        }
    }
    let mut sources_pu = horizon.steps.iter().map(|step| step.network.is_inner_area.then_some(1.0)).collect::<Vec<_>>();
    if has_parent && heard(&0) {
        let surveys: Vec<Survey> =
            (0..steps).map(|step| upward(&horizon.steps[step], &pcc_kva[step], &surpluses[step])).collect();
        transport.send(0, MessageKind::Survey, surveys.as_flattened().to_vec())?;
        let numbers = transport.receive(0, MessageKind::Voltages, size_of::<Voltages>() / 8 * steps)?;
        for (step, &[v_pu, below_pu, above_pu, surplus_pu]) in numbers.as_chunks().0.iter().enumerate() {
            (sources_pu[step], horizon.steps[step].source_errors_pu) = (Some(v_pu), [below_pu, above_pu]);
            surpluses[step].source_pu = surplus_pu;
            values[0]
                .iter_mut()
                .for_each(|values| values[step] = [surveys[step][0], surveys[step][1], to_column_units(v_pu)]);
        }
    }
    for child in (first_child..neighbours.len()).filter(heard) {
        let (pcc, mut numbers) = (1 + child - first_child, Vec::new());
        for (step, (conditions, pcc_kva)) in horizon.steps.iter().zip(&pcc_kva).enumerate() {
            let voltages = downward(conditions, pcc_kva, sources_pu[step], &surpluses[step], pcc)
                .map_err(|error| PlanError::Flow { step, error })?;
            values[child]
                .iter_mut()
                .for_each(|values| values[step] = [pcc_kva[pcc].re, pcc_kva[pcc].im, to_column_units(voltages[0])]);
            numbers.extend(voltages);
        }
        transport.send(child, MessageKind::Voltages, numbers)?;
    }
    Ok(values)
}

/// Losses are left out: this is only a first guess.
fn upward(conditions: &Conditions, pcc_kva: &[Complex64], surplus: &Surplus) -> Survey {
    let kva: Complex64 = conditions.own_kva.iter().chain(pcc_kva).sum();
    let [down, up] = [-1.0, 1.0].map(|sign: f64| {
        let push = |uncertainty: &ForecastUncertainty, part: fn(Complex64) -> f64| {
            let total: Complex64 = uncertainty.pattern.iter().map(|share| share.1).sum();
            uncertainty.extremes.iter().map(|extreme| sign * part(total * extreme)).fold(0.0, f64::max)
        };
        [|kva: Complex64| kva.re, |kva: Complex64| kva.im]
            .map(|part| combined(conditions.uncertainties.iter().map(|uncertainty| push(uncertainty, part))))
    });
    [kva.re, kva.im, down[0], down[1], up[0], up[1], surplus.pcc_kw.iter().sum()]
}

fn downward(
    conditions: &Conditions,
    pcc_kva: &[Complex64],
    source_pu: Option<f64>,
    surplus: &Surplus,
    pcc: usize,
) -> Result<Voltages, mmgsim_network::FlowError> {
    let network = &conditions.network;
    let flow = network.flow_from(source_pu, &conditions.own_kva, pcc_kva, None)?;
    let gradient = network.power_flow.linearise(&flow)?.gradient(Quantity::Voltage(network.pccs[pcc]));
    let of_pccs: f64 = network.pccs.iter().zip(&surplus.pcc_kw).map(|(bus, kw)| gradient.per_kw[bus.0] * kw).sum();
    Ok([
        flow.v_pu(network.pccs[pcc]),
        margin(conditions, &gradient, -1.0),
        margin(conditions, &gradient, 1.0),
        of_pccs + gradient.per_source_pu * surplus.source_pu,
    ])
}
