//! The curvature of the feeder's losses, which keeps each step of a sequence of linear models short enough.

use mmgsim_solver::Model;

use crate::Horizon;
use crate::constraints::Treatment;
use crate::linear::Linearisation;

/// Where prices are low or negative, losses still get this share of a typical price, which keeps the model convex.
const MIN_LOSS_PRICE: f64 = 0.05;

/// Each stretch of line gets a change of flow, balanced at the junctions, and pays for its square. On a mesh,
/// the least such cost is the one at which flows divide as they do in a network of resistors.
pub(crate) fn add_loss_curvature(
    model: &mut Model,
    horizon: &Horizon,
    step: usize,
    linear: &Linearisation,
    pccs: &[[usize; 2]],
    treatment: &Treatment,
) {
    let graph = &horizon.steps[step].network.loss_graph;
    let min_price = MIN_LOSS_PRICE * horizon.price_scale();
    let tariff = horizon.steps[step].price.at(linear.import_kw.value);
    if treatment.is_sketch {
        for ((per_kva2, columns), at) in
            horizon.steps[step].network.own_loss_per_kva2.iter().zip(pccs).zip(&linear.at.pcc_kva)
        {
            let weight = tariff.max(min_price) * horizon.step_hours * per_kva2;
            columns.iter().zip([at.re, at.im]).for_each(|(&column, at)| model.add_square(column, weight, at));
        }
        return;
    }
    let mut degrees = vec![0; graph.nodes];
    graph.stretches.iter().flat_map(|stretch| [stretch.from, stretch.to]).for_each(|node| degrees[node] += 1);
    for part in 0..2 {
        // What each node takes in, as columns with their signs and their values at the linearisation point.
        let mut inflows: Vec<Vec<(usize, f64, f64)>> = vec![Vec::new(); graph.nodes];
        for ((&node, columns), at) in graph.pcc_nodes.iter().zip(pccs).zip(&linear.at.pcc_kva) {
            inflows[node].push((columns[part], 1.0, [at.re, at.im][part]));
        }
        let is_lone_pcc: Vec<bool> =
            (0..graph.nodes).map(|node| node > 0 && degrees[node] == 1 && inflows[node].len() == 1).collect();
        for (index, stretch) in graph.stretches.iter().enumerate() {
            let price = treatment.stretch_prices.get(index).unwrap_or(&tariff).max(min_price);
            let per_kva2 = stretch.loss_per_kva2 / linear.flow.v_pu(stretch.bus).powi(2);
            let weight = treatment.damping * price * horizon.step_hours * per_kva2;
            // The flow to a port at the end of a spur is that port's own column.
            let spur =
                [(stretch.from, stretch.to), (stretch.to, stretch.from)].into_iter().find(|ends| is_lone_pcc[ends.0]);
            if let Some((pcc, _, at, other)) =
                spur.and_then(|(end, other)| inflows[end].pop().map(|(a, b, c)| (a, b, c, other)))
            {
                model.add_square(pcc, weight, at);
                inflows[other].push((pcc, 1.0, at));
            } else {
                let change = model.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0);
                model.add_square(change, weight, 0.0);
                inflows[stretch.from].push((change, -1.0, 0.0));
                inflows[stretch.to].push((change, 1.0, 0.0));
            }
        }
        for inflow in inflows.into_iter().skip(1).filter(|inflow| !inflow.is_empty()) {
            let at: f64 = inflow.iter().map(|term| term.2).sum();
            model.add_row(at, inflow.into_iter().map(|(column, sign, _)| (column, sign)).collect(), at);
        }
    }
}
