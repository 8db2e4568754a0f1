//! Reads the loading of every rated branch at once, for searches that do so after each of very many flows.

use std::collections::BTreeMap;

use num_complex::Complex64;

use super::{Flow, PowerFlow};
use crate::{BranchIndex, ElementIndex, End, Feeder, NodeIndex};

/// One ammeter at each end of every rated branch, and on an unbalanced feeder on each phase there.
pub struct Ammeters {
    all: Vec<(BranchIndex, Ammeter)>,
    /// The terms of the [`Ammeter::Linear`] ones.
    terms: Vec<(NodeIndex, Complex64)>,
}

enum Ammeter {
    /// At one end of a balanced branch.
    End(End),
    /// On this conductor of an element whose admittances change with a regulator.
    Regulated(usize),
    /// On any other conductor. Its reading is the sum of these terms, each a node's voltage times a weight.
    Linear(std::ops::Range<usize>),
}

impl Ammeters {
    /// They can read any flow of `feeder`, wherever its regulators stand.
    pub fn new(feeder: &Feeder, power_flow: &PowerFlow) -> Self {
        let mut ammeters = Self { all: Vec::new(), terms: Vec::new() };
        for branch in feeder.spans().filter(|span| span.is_rated).map(|span| span.index) {
            if feeder.is_balanced() {
                ammeters.all.extend([End::From, End::To].map(|end| (branch, Ammeter::End(end))));
            } else {
                ammeters.add_element(power_flow, branch);
            }
        }
        ammeters
    }

    fn add_element(&mut self, power_flow: &PowerFlow, branch: BranchIndex) {
        let (model, element) = (&power_flow.model, ElementIndex(branch.0));
        let primitive = &model.primitives[element.0];
        let mut admittances = vec![BTreeMap::<NodeIndex, Complex64>::new(); primitive.nodes.len()];
        primitive.each_admittance(|conductor, node, admittance| {
            // Ground is no member, and has no voltage.
            if let Some(member) = model.members.get(node) {
                *admittances[conductor].entry(*member).or_default() += admittance;
            }
        });
        for (conductor, admittances) in admittances.into_iter().enumerate() {
            let loading_per_pu = model.loading_per_pu(element, conductor);
            if loading_per_pu == 0.0 {
                continue;
            }
            if model.regulated.contains(&element.0) {
                self.all.push((branch, Ammeter::Regulated(conductor)));
                continue;
            }
            let first = self.terms.len();
            self.terms.extend(admittances.into_iter().map(|(node, admittance)| (node, admittance * loading_per_pu)));
            self.all.push((branch, Ammeter::Linear(first..self.terms.len())));
        }
    }

    /// The branch of each ammeter. Those of one branch are together.
    pub fn branches(&self) -> impl Iterator<Item = BranchIndex> {
        self.all.iter().map(|(branch, _)| *branch)
    }

    /// Each one's current or power over its rating. A branch's loading is the largest magnitude among its own.
    pub fn read(&self, power_flow: &PowerFlow, flow: &Flow) -> impl Iterator<Item = Complex64> {
        self.all.iter().map(move |(branch, ammeter)| match ammeter {
            Ammeter::End(end) => power_flow.end_loading(flow, *branch, *end),
            Ammeter::Regulated(conductor) => power_flow.conductor_loadings(flow, ElementIndex(branch.0))[*conductor],
            Ammeter::Linear(terms) => {
                self.terms[terms.clone()].iter().map(|(node, weight)| weight * flow.node_pu(*node)).sum()
            }
        })
    }
}
