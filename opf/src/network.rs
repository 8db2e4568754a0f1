//! The feeder with its ports and limits, and what it faces at each step.

use std::sync::Arc;

use mmgsim_network::{BusIndex, Complex64, Feeder, Flow, FlowError, LossGraph, PowerFlow};

use crate::{PlannedStep, Price, Shaping};

/// A feeder, its voltage band, and the buses where injections can be chosen.
pub struct NetworkModel {
    /// The feeder.
    pub feeder: Feeder,
    /// Its AC power flow.
    pub power_flow: PowerFlow,
    /// The bus of each port.
    pub pccs: Vec<BusIndex>,
    /// The lowest and the highest voltage allowed.
    pub band_pu: [f64; 2],
    /// The ports whose voltage is a column of the problem.
    pub voltage_pccs: Vec<usize>,
    /// Whether the source is a boundary with another area: its voltage and its flow are then columns too, and it
    /// has no tariff.
    pub is_inner_area: bool,
    /// Whether nothing may flow back into the upstream grid.
    pub forbids_export: bool,
    pub(crate) loss_graph: LossGraph,
    /// For each port, a loss curvature that stands in for the true one when it moves along with the others.
    pub(crate) own_loss_per_kva2: Vec<f64>,
    pub(crate) neighbours: Vec<Vec<BusIndex>>,
}

impl NetworkModel {
    /// Prepares the power flow and reduces the losses to the ports.
    pub fn new(feeder: Feeder, pccs: Vec<BusIndex>, band_pu: [f64; 2]) -> Result<Self, FlowError> {
        let power_flow = PowerFlow::new(&feeder)?;
        let mut neighbours = vec![Vec::new(); feeder.buses.len()];
        for branch in feeder.branches.iter().filter(|branch| branch.is_closed()) {
            neighbours[branch.from.0].push(branch.to);
            neighbours[branch.to.0].push(branch.from);
        }
        let loss_graph = power_flow.loss_graph(&pccs);
        Ok(Self {
            own_loss_per_kva2: own_losses(&loss_graph),
            loss_graph,
            feeder,
            power_flow,
            pccs,
            band_pu,
            voltage_pccs: Vec::new(),
            is_inner_area: false,
            forbids_export: false,
            neighbours,
        })
    }

    /// The AC solution with `pcc_kva` on top of the feeder's own injections.
    pub fn flow(&self, own_kva: &[Complex64], pcc_kva: &[Complex64], warm: Option<&Flow>) -> Result<Flow, FlowError> {
        self.flow_from(None, own_kva, pcc_kva, warm)
    }

    pub(crate) fn flow_from(
        &self,
        source_pu: Option<f64>,
        own_kva: &[Complex64],
        pcc_kva: &[Complex64],
        warm: Option<&Flow>,
    ) -> Result<Flow, FlowError> {
        let mut injections_kva = own_kva.to_vec();
        self.pccs.iter().zip(pcc_kva).for_each(|(bus, kva)| injections_kva[bus.0] += kva);
        self.power_flow.solve(&injections_kva, source_pu, warm)
    }
}

/// The resistance of a path from each port to the source, each stretch times the ports that share it. That is exact
/// when all ports move alike, and never too little, so a sequence of models that uses it cannot overshoot.
fn own_losses(graph: &LossGraph) -> Vec<f64> {
    let mut towards_source: Vec<Option<(usize, f64)>> = vec![None; graph.nodes];
    let mut reached = std::collections::VecDeque::from([0]);
    while let Some(node) = reached.pop_front() {
        for stretch in graph.stretches.iter().filter(|stretch| stretch.from == node || stretch.to == node) {
            let other = stretch.from + stretch.to - node;
            if other != 0 && towards_source[other].is_none() {
                towards_source[other] = Some((node, stretch.loss_per_kva2));
                reached.push_back(other);
            }
        }
    }
    let path = |node: usize| std::iter::successors(Some(node), |&node| Some(towards_source[node]?.0));
    let mut sharing = vec![0.0f64; graph.nodes];
    graph.pcc_nodes.iter().flat_map(|&node| path(node)).for_each(|node| sharing[node] += 1.0);
    let weighted = |node: usize| Some(towards_source[node]?.1 * sharing[node]);
    graph.pcc_nodes.iter().map(|&node| path(node).filter_map(weighted).sum()).collect()
}

/// One source of forecast error: injections that may be off by `pattern` times either of `extremes`.
#[derive(Clone)]
pub struct ForecastUncertainty {
    /// The buses affected, and their shares.
    pub pattern: Arc<[(BusIndex, Complex64)]>,
    /// The error in each direction, at the confidence wanted.
    pub extremes: [Complex64; 2],
}

/// What is expected at one step.
#[derive(Clone)]
pub struct Conditions {
    /// The feeder as it is switched.
    pub network: Arc<NetworkModel>,
    /// The net injection of the feeder's own loads and generators, at each bus.
    pub own_kva: Vec<Complex64>,
    /// The tariff at the substation.
    pub price: Price,
    /// Forecast errors, which tighten the limits.
    pub uncertainties: Vec<ForecastUncertainty>,
    /// In an inner area: how far errors elsewhere may lower, and raise, the source's voltage.
    pub source_errors_pu: [f64; 2],
    /// Set while the upstream grid is lost.
    pub island: Option<Island>,
}

/// A step without the upstream grid. The grid's source is then the bus of the grid-forming unit, and must give nothing
/// beyond what that unit's port does. `own_kva` holds loads only, and they can be shed, all by the same share.
#[derive(Clone, Copy, Debug)]
pub struct Island {
    /// The cost of each kWh of them that is not served.
    pub shed_cost: f64,
}

impl Conditions {
    /// The feeder's own load that a plan may shed.
    pub fn sheddable_kw(&self) -> f64 {
        self.island.map_or(0.0, |_| (-self.own_kva.iter().map(|kva| kva.re).sum::<f64>()).max(0.0))
    }

    /// The share of that which `shed_kw` is.
    pub(crate) fn shed_share(&self, shed_kw: f64) -> f64 {
        if shed_kw > 0.0 { (shed_kw / self.sheddable_kw()).min(1.0) } else { 0.0 }
    }
}

/// The feeder's side of a plan.
pub struct Horizon {
    /// What is expected at each step.
    pub steps: Vec<Conditions>,
    /// The first steps, which will be carried out before the next plan.
    pub firm_steps: usize,
    /// A step's length.
    pub step_hours: f64,
    /// The size of each port's microgrid, which scales tolerances.
    pub pcc_sizes_kw: Vec<f64>,
    /// The penalty for breaching a limit for an hour by as much as one kW at the best-placed port could mend.
    pub limit_penalty: f64,
    /// The substation's terms on the shape of its import.
    pub shaping: Shaping,
}

impl Horizon {
    /// A typical price, never zero.
    pub(crate) fn price_scale(&self) -> f64 {
        let sum: f64 = self.steps.iter().map(|step| step.price.import.abs().max(step.price.export.abs())).sum();
        if sum > 0.0 { sum / self.steps.len() as f64 } else { 1e-4 * self.limit_penalty }
    }

    /// How exactly a step must be planned. One that is not firm will be planned again, and need only be near.
    pub(crate) fn urgency(&self, step: usize) -> f64 {
        if step < self.firm_steps { 1.0 } else { 0.1 }
    }

    /// Whether some price in the firm steps of a plan is so many times the tariff that load is probably being shed.
    pub(crate) fn is_scarce<'a>(&self, plan: impl Iterator<Item = &'a PlannedStep>) -> bool {
        let usual = self.price_scale();
        let mut steps = plan.zip(&self.steps).take(self.firm_steps);
        steps.any(|(planned, step)| {
            planned.prices.iter().any(|prices| prices[0] > 8.0 * step.price.import.abs().max(usual))
        })
    }

    pub(crate) fn total_size_kw(&self) -> f64 {
        self.pcc_sizes_kw.iter().sum::<f64>().max(1e-3)
    }

    /// The sum that tolerances on cost are shares of. A cost near zero says nothing of what is at stake.
    pub(crate) fn cost_scale(&self, cost: f64) -> f64 {
        let turnover = self.price_scale() * self.total_size_kw() * self.step_hours * self.steps.len() as f64;
        cost.abs().max(0.02 * turnover)
    }
}
