//! One area's own problem: its microgrid and its stretch of feeder, under the terms of its boundaries.

use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Rounding};

use super::boundary::{Boundary, VOLTAGE};
use super::messages::PARTS;
use super::survey::Survey;
use super::{Memory, Peer};
use crate::admm::participant::{Participant, Subproblem};
use crate::admm::search::Standing;
use crate::admm::shared::Shared;
use crate::admm::surrogate::Move;
use crate::affine::{to_column_units, to_pu};
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::marginals::Marginals;
use crate::settings::{LINEARISATION, PEER};
use crate::{Horizon, PlanError, PlannedStep, Price};

/// Everything that an iteration changes, so that a copy can be gone back to.
#[derive(Clone)]
pub(super) struct Local<'a> {
    pub peer: &'a Peer<'a>,
    /// One for each neighbour and phase.
    pub boundaries: Vec<Boundary>,
    /// The angles of its source's phases, as the parent last told them.
    pub angles_rad: Vec<f64>,
    pub participant: Participant,
    /// For each neighbour that is heard, whether its last offer arrived.
    pub was_offered: Vec<bool>,
    /// The last solution: its values, each of its steps, and its cost without the boundaries' terms.
    pub values: Vec<f64>,
    pub solved: Vec<Marginals<'a>>,
    pub objective: f64,
    /// Around that solution.
    pub linearisations: Vec<Arc<Linearisation<'a>>>,
    /// For each step, the import whose direction sets the price where export pays more; empty to follow the solution.
    pub held_import_kw: Vec<f64>,
    /// For each step, whether the last broadcast had all areas restrain their reactive power.
    restraints: Vec<bool>,
    /// For each step, how many solutions were far from what their model foresaw.
    overshoots: Vec<usize>,
    frame: Arc<Frame>,
}

/// What every iteration's model starts from.
struct Frame {
    /// The microgrid's model, and a column for every quantity of every boundary.
    base: Model,
    columns: Vec<StepColumns>,
    /// The boundaries' columns, one boundary after another.
    shared: Vec<usize>,
}

impl<'a> Local<'a> {
    /// Linearises around the plan in `start` for its own microgrid, and around the consensus values at its boundaries.
    pub(super) fn new(peer: &'a Peer, survey: &Survey, start: &Memory) -> Result<Self, PlanError> {
        let Peer { horizon, own, .. } = peer;
        let mut boundaries = Vec::new();
        for neighbour in 0..peer.neighbours.len() {
            let phases = peer.boundaries_of(neighbour);
            boundaries
                .extend(phases.map(|place| Boundary::new(peer, neighbour, place, start, &survey.boundaries[place])));
        }
        let (mut base, mut shared) = (own.model.clone(), Vec::new());
        let mut columns: Vec<_> =
            own.exchange.iter().map(|&own| StepColumns { pccs: vec![own], ..StepColumns::default() }).collect();
        let first = Linearisation::start(horizon, &start.steps)?;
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
                    at.source_pu[columns.source.len()] = to_pu(values[VOLTAGE]);
                    columns.source.push(added);
                } else {
                    at.pcc_kva[columns.pccs.len()] = Complex64::new(values[0], values[1]);
                    columns.pccs.push([added[0], added[1]]);
                    columns.voltages.push(added[VOLTAGE]);
                }
            }
        }
        for (step, (columns, conditions)) in columns.iter_mut().zip(&horizon.steps).enumerate() {
            operating_points[step].source_rad = peer.source_rad(&survey.angles_rad, step);
            if conditions.network.voltage_pccs.last() == Some(&0) {
                columns.voltages.push(add_pcc_voltage(&mut base, horizon, own.voltage.get(step).copied()));
            }
            if !conditions.has_grid() && conditions.network.is_inner_area() {
                add_island(&mut base, horizon, columns, peer.forming_pu);
            }
        }
        let moved = first.iter().zip(operating_points).map(|(step, at)| step.moved(at, Vec::new()));
        let linearisations = moved.collect::<Result<_, _>>()?;
        Ok(Self {
            peer,
            boundaries,
            angles_rad: survey.angles_rad.clone(),
            participant: Participant::default(),
            was_offered: Vec::new(),
            values: Vec::new(),
            solved: Vec::new(),
            objective: 0.0,
            linearisations,
            held_import_kw: Vec::new(),
            restraints: Vec::new(),
            overshoots: vec![0; horizon.steps.len()],
            frame: Arc::new(Frame { base, columns, shared }),
        })
    }

    /// Solves under the boundaries' present terms, and linearises at the solution. Where a solver fails, the last
    /// solution stands, as a proposal that is lost would.
    pub(super) fn solve(&mut self, rounding: Option<Rounding>) -> Result<(), PlanError> {
        let (peer, mut model, mut rows) = (self.peer, self.frame.base.clone(), Vec::new());
        for (step, (linearisation, columns)) in self.linearisations.iter().zip(&self.frame.columns).enumerate() {
            let price = match self.held_import_kw.get(step) {
                Some(&import_kw) => linearisation.conditions().price.at(import_kw),
                None if self.solved.is_empty() => linearisation.first_price(),
                None => linearisation.price(),
            };
            // No ρ holds its own microgrid back, so that could otherwise swing to and fro on a weak line for ever.
            let treatment = Treatment::damped(Some(price), self.overshoots[step].min(PEER.max_overshoots));
            rows.push(StepRows::add(&mut model, linearisation, columns.clone(), treatment));
        }
        StepRows::couple(&mut model, &peer.horizon, &rows);
        let quantities = self.boundaries.iter().flat_map(|boundary| boundary.steps.as_flattened());
        let terms: Vec<_> =
            quantities.map(|shared| if peer.proposes() { shared.terms } else { shared.answering_terms() }).collect();
        let subproblem =
            Subproblem { own: &model, shared: &self.frame.shared, terms: &terms, step_hours: peer.horizon.step_hours };
        let point = match self.participant.respond(&subproblem, rounding, peer.limits) {
            Err(error) if !self.solved.is_empty() => {
                tracing::warn!("an area's problem failed, and its last solution stands: {error}");
                return Ok(());
            }
            answer => answer?,
        };
        self.solved = rows.iter().map(|rows| rows.read(&point)).collect();
        for (step, solved) in self.solved.iter_mut().enumerate() {
            solved.at.source_rad = peer.source_rad(&self.angles_rad, step);
        }
        self.linearisations = self.solved.iter().map(Marginals::relinearise).collect::<Result<_, _>>()?;
        for ((count, solved), moved) in self.overshoots.iter_mut().zip(&self.solved).zip(&self.linearisations) {
            *count += usize::from(has_overshot(solved, moved));
        }
        (self.objective, self.values) = (model.cost(&point.values), point.values);
        Ok(())
    }

    /// Restrains its reactive power in the steps that a broadcast names.
    pub(super) fn restrain(&mut self, restraints: &[bool]) -> Result<(), PlanError> {
        for (own, &is_restrained) in self.linearisations.iter_mut().zip(restraints) {
            if is_restrained && !own.precautions.restrains_reactive_power {
                *own =
                    own.moved_under(own.at.clone(), own.stretch_prices.clone(), own.precautions.restrained_late())?;
            }
        }
        self.restraints = restraints.to_vec();
        Ok(())
    }

    /// Whether the other areas restrain their reactive power in a step too, as far as they can be told to.
    pub(super) fn is_restraint_known(&self, step: usize) -> bool {
        !self.peer.knows_baseline || self.restraints.get(step) == Some(&true)
    }

    /// The last solution's quantities that are shared with a neighbour, one phase after another.
    pub(super) fn quantities(&self, neighbour: usize) -> Vec<f64> {
        let count = PARTS * self.solved.len();
        let places = self.peer.boundaries_of(neighbour);
        self.frame.shared[places.start * count..places.end * count].iter().map(|&column| self.values[column]).collect()
    }

    /// Where the last solution leaves its microgrid.
    pub(super) fn standing(&self) -> Standing<'_> {
        let worths = self.solved.iter().map(|solved| solved.locational_price(0) * self.peer.horizon.step_hours);
        Standing { values: &self.values, worths: worths.flat_map(|worth| [worth.re, worth.im]).collect() }
    }

    pub(super) fn fractional_count(&self) -> usize {
        self.peer.own.model.fractional_count(&self.values)
    }

    pub(super) fn plan(&self) -> Vec<PlannedStep> {
        self.solved.iter().map(Marginals::planned).collect()
    }

    /// Its plan and its terms, for a later negotiation to start from.
    pub(super) fn memory(&self) -> Memory {
        Memory { steps: self.plan(), terms: self.boundaries.iter().map(Boundary::terms).collect() }
    }

    /// Expects a candidate's moves to cross the boundary with a neighbour.
    pub(super) fn expect(&mut self, neighbour: usize, moves: &[Move]) {
        let phases = &mut self.boundaries[self.peer.boundaries_of(neighbour)];
        let share = (phases.len() as f64).recip();
        phases.iter_mut().for_each(|boundary| boundary.expect(moves, share));
    }

    /// See [`Shared::hold_for_commitment`].
    pub(super) fn hold_for_commitment(&mut self) {
        let plan = self.plan();
        self.boundaries.iter_mut().for_each(|boundary| boundary.hold_for_commitment(&plan));
    }

    /// See [`Shared::loosen`].
    pub(super) fn loosen(&mut self) {
        self.boundaries.iter_mut().flat_map(|boundary| boundary.steps.as_flattened_mut()).for_each(Shared::loosen);
    }

    /// Widens the area's limits to let its last solution pass.
    pub(super) fn widen(&mut self) -> Result<(), PlanError> {
        self.participant.keep_within_reach();
        for linearisation in &mut self.linearisations {
            *linearisation = linearisation.widened(linearisation.at.clone())?;
        }
        self.boundaries.iter_mut().for_each(|boundary| boundary.drop_penalties(&self.peer.horizon));
        Ok(())
    }
}

/// Whether the linearisation `moved` to a solution shows that it missed a limit, or the area's losses, by much.
fn has_overshot(solved: &Marginals, moved: &Linearisation) -> bool {
    let missed_kw = (moved.import_kw().value - solved.import_kw()).abs();
    solved.surprise_pu(moved, &moved.at).max(moved.horizon.power_as_pu(missed_kw)) > LINEARISATION.watch_pu
}

/// Nothing may cross the substation, and the grid-forming unit holds its voltage. Both can give, at a penalty.
fn add_island(model: &mut Model, horizon: &Horizon, columns: &mut StepColumns, forming_pu: Option<f64>) {
    let penalty = Price::penalty(horizon.limit_penalty);
    if columns.source.is_empty() {
        let source = columns.source.push_mut([(); PARTS].map(|()| model.add_free_column()));
        for &flow in &source[..VOLTAGE] {
            penalty.charge(model, &[(flow, 1.0)], 0.0, horizon.step_hours);
        }
    }
    if let Some((v_pu, &voltage)) = forming_pu.zip(columns.voltages.last()) {
        let kw_per_unit = horizon.total_size_kw();
        penalty.charge(model, &[(voltage, kw_per_unit)], -kw_per_unit * to_column_units(v_pu), horizon.step_hours);
    }
}
