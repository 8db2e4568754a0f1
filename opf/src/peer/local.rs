//! One area's own problem: its microgrid and its stretch of feeder, under the terms of its boundaries.

use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point, Rounding};

use super::Peer;
use super::boundary::{Boundary, PARTS, VOLTAGE};
use super::survey::Survey;
use crate::admm::{Offer, Participant, Proposal};
use crate::affine::{to_column_units, to_pu};
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::{Horizon, PlanError, PlannedStep, Price, Surplus};

pub(super) struct Local<'a> {
    pub peer: &'a Peer<'a>,
    /// One for each neighbour.
    pub boundaries: Vec<Boundary>,
    pub surpluses: Vec<Surplus>,
    /// The microgrid's model, and a column for every quantity of every boundary.
    base: Model,
    columns: Vec<StepColumns>,
    /// The boundaries' columns, one boundary after another.
    shared: Vec<usize>,
    participant: Participant,
    /// The last solution, and the rows by which to read it.
    pub point: Point,
    pub rows: Vec<StepRows<'a>>,
    pub proposal: Proposal,
    /// Around that solution.
    pub linearisations: Vec<Arc<Linearisation<'a>>>,
}

impl<'a> Local<'a> {
    /// Linearises around the last plan for its own microgrid, and around the consensus values at its boundaries.
    pub(super) fn new(peer: &'a Peer, Survey { boundaries, surpluses }: Survey) -> Result<Self, PlanError> {
        let Peer { horizon, own, .. } = peer;
        let boundary = |neighbour: usize| Boundary::new(peer, neighbour, &boundaries[neighbour]);
        let boundaries: Vec<Boundary> = (0..peer.neighbours.len()).map(boundary).collect();
        let (mut base, mut shared) = (own.model.clone(), Vec::new());
        let mut columns: Vec<_> =
            own.exchange.iter().map(|&own| StepColumns { pccs: vec![own], ..StepColumns::default() }).collect();
        let first = Linearisation::start(horizon, &peer.memory.steps)?;
        let mut operating_points: Vec<_> = first.iter().map(|step| step.at.clone()).collect();
        for boundary in &boundaries {
            for ((columns, at), quantities) in columns.iter_mut().zip(&mut operating_points).zip(&boundary.steps) {
                let values = quantities.map(|shared| shared.terms.consensus);
                let added = std::array::from_fn(|part| match boundary.is_held(part) {
                    true => base.add_column(values[part], values[part], 0.0),
                    false => base.add_free_column(),
                });
                shared.extend(added);
                if boundary.is_upward {
                    (columns.source, at.source_pu) = (Some(added), Some(to_pu(values[VOLTAGE])));
                } else {
                    at.pcc_kva[columns.pccs.len()] = Complex64::new(values[0], values[1]);
                    columns.pccs.push([added[0], added[1]]);
                    columns.voltages.push(added[VOLTAGE]);
                }
            }
        }
        for (step, (columns, conditions)) in columns.iter_mut().zip(&horizon.steps).enumerate() {
            if conditions.network.voltage_pccs.last() == Some(&0) {
                columns.voltages.push(add_pcc_voltage(&mut base, horizon, own.voltage.get(step).copied()));
            }
            if conditions.island.is_some() {
                add_island(&mut base, horizon, columns, peer.forming_pu);
            }
        }
        let moved = first.iter().zip(operating_points).map(|(step, at)| step.moved(at, Vec::new()));
        let linearisations = moved.collect::<Result<_, _>>()?;
        let (participant, point, rows, proposal) = Default::default();
        Ok(Self {
            peer,
            boundaries,
            surpluses,
            base,
            columns,
            shared,
            participant,
            point,
            rows,
            proposal,
            linearisations,
        })
    }

    /// Solves under the boundaries' present terms, and linearises at the solution.
    pub(super) fn solve(&mut self, rounding: Option<Rounding>) -> Result<(), PlanError> {
        let (peer, mut model, mut rows) = (self.peer, self.base.clone(), Vec::new());
        for (linearisation, columns) in self.linearisations.iter().zip(&self.columns) {
            let price = if self.rows.is_empty() { linearisation.first_price() } else { linearisation.price() };
            rows.push(StepRows::add(&mut model, linearisation, columns.clone(), Treatment::plain(Some(price))));
        }
        StepRows::couple(&mut model, &peer.horizon, &rows);
        let quantities = self.boundaries.iter().flat_map(|boundary| boundary.steps.as_flattened());
        let terms = quantities.map(|shared| if peer.proposes() { shared.terms } else { shared.answering_terms() });
        let offer = Offer { terms: terms.collect(), rounding };
        (self.proposal, self.point) =
            self.participant.respond(&model, &self.shared, &offer, peer.horizon.step_hours, peer.limits)?;
        self.linearisations = rows.iter().map(|rows| rows.relinearise(&self.point)).collect::<Result<_, _>>()?;
        self.rows = rows;
        Ok(())
    }

    /// The last solution's quantities at one boundary.
    pub(super) fn quantities(&self, neighbour: usize) -> Vec<f64> {
        let count = PARTS * self.rows.len();
        self.proposal.quantities[neighbour * count..][..count].to_vec()
    }

    pub(super) fn plan(&self) -> Vec<PlannedStep> {
        self.rows.iter().map(|rows| rows.read(&self.point)).collect()
    }
}

/// Nothing may cross the substation, and the grid-forming unit holds its voltage. Both can give, at a penalty.
fn add_island(model: &mut Model, horizon: &Horizon, columns: &mut StepColumns, forming_pu: Option<f64>) {
    let penalty = Price::penalty(horizon.limit_penalty);
    if columns.source.is_none() {
        let source = columns.source.insert([(); PARTS].map(|()| model.add_free_column()));
        for &flow in &source[..VOLTAGE] {
            penalty.charge(model, &[(flow, 1.0)], 0.0, horizon.step_hours);
        }
    }
    if let Some((v_pu, &voltage)) = forming_pu.zip(columns.voltages.last()) {
        let kw_per_unit = horizon.total_size_kw();
        penalty.charge(model, &[(voltage, kw_per_unit)], -kw_per_unit * to_column_units(v_pu), horizon.step_hours);
    }
}
