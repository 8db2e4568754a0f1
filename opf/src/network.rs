//! The feeder with its PCCs and limits.

use mmgsim_network::{BusIndex, Complex64, Feeder, Flow, FlowError, LossGraph, PowerFlow, Quantity};
use serde::{Deserialize, Serialize};

use crate::affine::slope_at;
use crate::settings::BREACHES;

/// Where low voltage ends, by IEC 60038.
const LOW_VOLTAGE_KV: f64 = 1.0;

/// A feeder, its voltage band, and the buses where injections can be chosen.
pub struct NetworkModel {
    /// The feeder.
    pub feeder: Feeder,
    /// Its AC power flow.
    pub power_flow: PowerFlow,
    /// The bus of each PCC.
    pub pccs: Vec<BusIndex>,
    /// The lowest and the highest voltage allowed.
    pub band_pu: [f64; 2],
    /// The PCCs whose voltage is a column of the problem.
    pub voltage_pccs: Vec<usize>,
    /// Whether the source is a boundary with another area: its voltage and its flow are then columns too, and it
    /// has no tariff.
    pub is_inner_area: bool,
    /// Whether nothing may flow back into the upstream grid.
    pub forbids_export: bool,
    /// How far the PCCs move their voltages. An area is told this of the whole feeder.
    pub strength: Strength,
    pub(crate) loss_graph: LossGraph,
    /// For each PCC, a loss curvature that stands in for the true one when it moves along with the others.
    pub(crate) own_loss_per_kva2: Vec<f64>,
    pub(crate) neighbours: Vec<Vec<BusIndex>>,
}

/// How far each PCC moves its own voltage on the unloaded feeder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Strength {
    /// For each PCC. It is also the resistance to the source, so a kW there causes this many kW of losses.
    pub pu_per_kw: Vec<f64>,
    /// The most that a kVA does at any PCC; less for one on a low-voltage spur of a medium-voltage feeder.
    pub weakest_pu_per_kva: f64,
}

impl Strength {
    fn new(power_flow: &PowerFlow, feeder: &Feeder, pccs: &[BusIndex]) -> Result<Self, FlowError> {
        let unloaded = power_flow.solve(&vec![Complex64::ZERO; feeder.buses.len()], None, None)?;
        let around = power_flow.linearise(&unloaded)?;
        let slopes: Vec<_> = pccs.iter().map(|&bus| slope_at(&around.gradient(Quantity::Voltage(bus)), bus)).collect();
        let is_low = |bus: BusIndex| feeder.buses[bus.0].base_kv < LOW_VOLTAGE_KV;
        let has_medium_source = feeder.sources.iter().any(|source| !is_low(source.bus));
        let counted = |(slope, &bus): (&Complex64, &BusIndex)| {
            slope.norm() * if has_medium_source && is_low(bus) { BREACHES.spur_slope_share } else { 1.0 }
        };
        Ok(Self {
            pu_per_kw: slopes.iter().map(|slope| slope.re.max(0.0)).collect(),
            weakest_pu_per_kva: slopes.iter().zip(pccs).map(counted).fold(0.0, f64::max),
        })
    }
}

impl NetworkModel {
    /// Prepares the power flow and reduces the losses to the PCCs.
    pub fn new(feeder: Feeder, pccs: Vec<BusIndex>, band_pu: [f64; 2]) -> Result<Self, FlowError> {
        let power_flow = PowerFlow::new(&feeder)?;
        let mut neighbours = vec![Vec::new(); feeder.buses.len()];
        for branch in feeder.branches.iter().filter(|branch| branch.is_closed()) {
            neighbours[branch.from.0].push(branch.to);
            neighbours[branch.to.0].push(branch.from);
        }
        let loss_graph = power_flow.loss_graph(&pccs);
        Ok(Self {
            strength: Strength::new(&power_flow, &feeder, &pccs)?,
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

/// The resistance of a path from each PCC to the source, each stretch times the PCCs that share it. That is exact
/// when all PCCs move alike, and never too little, so a sequence of models that uses it cannot overshoot.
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
