//! The curvature of the feeder's losses, which keeps each move in a sequence of linear models short enough.

use mmgsim_network::{Quantity, Stretch};
use mmgsim_solver::Model;

use crate::linearisation::Linearisation;
use crate::settings::{LINEARISATION, MATERIALITY, SCALES};

/// A column that flows into a node of the loss graph, and its value at the operating point.
#[derive(Clone, Copy)]
struct Inflow {
    column: usize,
    /// What a unit of it counts for there.
    weight: f64,
    at: f64,
}

impl Linearisation<'_> {
    fn min_loss_price(&self) -> f64 {
        LINEARISATION.min_loss_price_share * self.horizon.price_scale()
    }

    fn stretch_pu(&self, stretch: &Stretch) -> f64 {
        self.conditions()
            .network
            .gauges
            .of(stretch.node)
            .map_or(1.0, |own| self.state.value(Quantity::Gauge(own.gauge)))
    }

    /// Charges each microgrid for the square of its reactive power, if that is to be drawn back.
    pub(crate) fn draw_back_reactive_power(&self, model: &mut Model, pccs: &[[usize; 2]]) {
        let count =
            if self.precautions.draws_back_reactive_power { self.conditions().network.microgrid_count } else { 0 };
        let cost_per_kvar = MATERIALITY.draw_back_price_share * self.horizon.price_scale() * self.horizon.step_hours;
        for (&[_, q_kvar], size_kw) in pccs.iter().zip(&self.horizon.pcc_sizes_kw).take(count) {
            model.add_square(q_kvar, cost_per_kvar / (2.0 * size_kw.max(SCALES.min_size_kw)), 0.0);
        }
    }

    /// Gives each PCC a curvature of its own, in place of the true one that ties them together.
    pub(crate) fn add_sketched_curvature(&self, model: &mut Model, pccs: &[[usize; 2]]) {
        let cost_per_kw = self.price().max(self.min_loss_price()) * self.horizon.step_hours;
        for (pcc, (&[p_kw, q_kvar], at)) in pccs.iter().zip(&self.at.pcc_kva).enumerate() {
            let weight = cost_per_kw * self.conditions().network.own_loss_per_kva2[pcc];
            model.add_square(p_kw, weight, at.re);
            model.add_square(q_kvar, weight, self.anchor_kvar(pcc));
        }
    }

    /// Each stretch of line gets a change of flow, balanced at the junctions, and pays for its square. On a mesh,
    /// the least such cost is the one at which flows divide as they do in a network of resistors.
    pub(crate) fn add_loss_curvature(&self, model: &mut Model, pccs: &[[usize; 2]], damping: f64) {
        let (graph, min_price) = (&self.conditions().network.loss_graph, self.min_loss_price());
        let mut degrees = vec![0; graph.nodes];
        graph.stretches.iter().flat_map(|stretch| [stretch.from, stretch.to]).for_each(|node| degrees[node] += 1);
        for part in 0..2 {
            let mut inflows: Vec<Vec<Inflow>> = vec![Vec::new(); graph.nodes];
            for (pcc, (nodes, columns)) in graph.pcc_nodes.iter().zip(pccs).enumerate() {
                let at = [self.at.pcc_kva[pcc].re, self.anchor_kvar(pcc)][part];
                for &(node, weight) in nodes {
                    inflows[node].push(Inflow { column: columns[part], weight, at });
                }
            }
            let is_lone_pcc: Vec<bool> =
                (0..graph.nodes).map(|node| node > 0 && degrees[node] == 1 && inflows[node].len() == 1).collect();
            for (index, stretch) in graph.stretches.iter().enumerate() {
                let price = self.stretch_prices.get(index).unwrap_or(&self.price()).max(min_price);
                let per_kva2 = stretch.loss_per_kva2 / self.stretch_pu(stretch).powi(2);
                let weight = damping * price * self.horizon.step_hours * per_kva2;
                // The flow from a PCC at the end of a spur is that PCC's own column.
                let spur_end = [stretch.from, stretch.to].into_iter().find(|&node| is_lone_pcc[node]);
                if let Some((end, pcc)) = spur_end.and_then(|end| Some((end, inflows[end].pop()?))) {
                    model.add_square(pcc.column, weight * pcc.weight.powi(2), pcc.at);
                    inflows[stretch.from + stretch.to - end].push(pcc);
                } else {
                    let change = model.add_free_column();
                    model.add_square(change, weight, 0.0);
                    inflows[stretch.from].push(Inflow { column: change, weight: -1.0, at: 0.0 });
                    inflows[stretch.to].push(Inflow { column: change, weight: 1.0, at: 0.0 });
                }
            }
            for junction in inflows.iter().skip(1).filter(|junction| !junction.is_empty()) {
                let at: f64 = junction.iter().map(|inflow| inflow.weight * inflow.at).sum();
                // Two phases of one PCC meet where their paths do.
                let mut terms: Vec<(usize, f64)> = Vec::new();
                for inflow in junction {
                    match terms.iter_mut().find(|(column, _)| *column == inflow.column) {
                        Some((_, weight)) => *weight += inflow.weight,
                        None => terms.push((inflow.column, inflow.weight)),
                    }
                }
                model.add_row(at, terms, at);
            }
        }
    }
}
