//! One step of a negotiation, as the feeder's side keeps it.

use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use super::shared::{Scale, Shared};
use super::standing::Standing;
use super::{Proposal, Terms};
use crate::affine::OperatingPoint;
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::settings::ADMM;
use crate::{PlanError, PlannedStep};

/// What all steps share in one round.
pub(super) struct Round<'a> {
    /// For each PCC, whether it takes no part, so that its injection is taken as given.
    pub is_held: &'a [bool],
    pub proposals: &'a [Option<Proposal>],
    pub is_pressing: bool,
}

/// The voltage of a PCC that responds to it, in per cent above nominal.
pub(super) struct Voltage {
    pub pcc: usize,
    pub shared: Shared,
    /// Its column in this round's model, unless the PCC is held.
    column: Option<usize>,
}

pub(super) struct Step<'a> {
    pub linearisation: Arc<Linearisation<'a>>,
    /// Each PCC's kW and kvar.
    pub powers: Vec<[Shared; 2]>,
    pub voltages: Vec<Voltage>,
    pub planned: PlannedStep,
    /// The worst excess that the feeder's side could not avoid.
    unavoidable_pu: f64,
    /// The price of the direction taken, where export pays more than import.
    substation_price: f64,
}

impl<'a> Step<'a> {
    pub(super) fn new(linearisation: Arc<Linearisation<'a>>, scales: &[Scale], earlier: Option<&PlannedStep>) -> Self {
        let substation_price = if earlier.is_some() { linearisation.price() } else { linearisation.first_price() };
        let (prices, network) = (linearisation.pcc_prices(substation_price), &linearisation.conditions().network);
        let negotiated = earlier.filter(|planned| !planned.rho.is_empty());
        let power = |pcc: usize, part: usize| match negotiated {
            Some(PlannedStep { injections, prices, rho, .. }) => {
                Shared::warm(Terms::from([injections, prices, rho].map(|each| each[pcc][part])), scales[pcc])
            }
            None => Shared::cold(0.0, prices[pcc][part], scales[pcc]),
        };
        let voltage = |(place, &pcc): (usize, &usize)| {
            let consensus = 100.0 * (linearisation.flow.v_pu(network.pccs[pcc]) - 1.0);
            let scale = scales[pcc].resized(ADMM.voltage_size_percent);
            let shared = match negotiated.and_then(|planned| planned.voltages.get(place)) {
                Some(planned) => Shared::warm(Terms { consensus, dual: planned.price, rho: planned.rho }, scale),
                None => Shared::cold(consensus, 0.0, scale),
            };
            Voltage { pcc, shared, column: None }
        };
        let powers = (0..scales.len()).map(|pcc| [0, 1].map(|part| power(pcc, part))).collect();
        let voltages = network.voltage_pccs.iter().enumerate().map(voltage).collect();
        Self { linearisation, powers, voltages, planned: PlannedStep::default(), unavoidable_pu: 0.0, substation_price }
    }

    fn proposed(&self) -> OperatingPoint {
        let pcc_kva = self.powers.iter().map(|[p_kw, q_kvar]| Complex64::new(p_kw.proposed, q_kvar.proposed));
        OperatingPoint { pcc_kva: pcc_kva.collect(), source_pu: None, shed_kw: self.linearisation.at.shed_kw }
    }

    /// Takes the round's proposals.
    pub(super) fn receive(&mut self, round: &Round) {
        let Linearisation { horizon, step, .. } = *self.linearisation;
        let proposed = |pcc: usize, place: usize| Some(round.proposals[pcc].as_ref()?.quantities[place]);
        for (pcc, [p_kw, q_kvar]) in self.powers.iter_mut().enumerate() {
            p_kw.receive(proposed(pcc, 2 * step));
            q_kvar.receive(proposed(pcc, 2 * step + 1));
        }
        for voltage in &mut self.voltages {
            voltage.shared.receive(proposed(voltage.pcc, 2 * horizon.steps.len() + step));
        }
        if horizon.steps[step].price.is_inverted() && horizon.steps[step].island.is_none() && !round.is_pressing {
            self.follow_direction();
        }
    }

    /// Takes the price of the direction that the proposals give. The duals move with it at once: left to their
    /// update, the jump would throw the consensus values far the other way.
    fn follow_direction(&mut self) {
        let price = self.linearisation.conditions().price.at(self.linearisation.import_kva(&self.proposed()).re);
        let changes = self.linearisation.pcc_prices(price - std::mem::replace(&mut self.substation_price, price));
        for (shared, change) in self.powers.iter_mut().flatten().zip(changes.as_flattened()) {
            shared.terms.dual += change;
        }
    }

    /// Adds the feeder's problem, `g(z) + Δ Σ (λz + ρ/2 · (z − x̂)²)`, to a model.
    pub(super) fn formulate(&mut self, round: &Round, model: &mut Model) -> StepRows<'a> {
        let (horizon, mut columns) = (self.linearisation.horizon, StepColumns::default());
        let add_column = |model: &mut Model, terms: Terms, is_held: bool| {
            if is_held {
                return model.add_column(terms.consensus, terms.consensus, 0.0);
            }
            let column = model.add_free_column();
            terms.add_to(model, column, horizon.step_hours);
            column
        };
        for (pair, &is_held) in self.powers.iter().zip(round.is_held) {
            columns.pccs.push(pair.each_ref().map(|shared| add_column(model, shared.answering_terms(), is_held)));
        }
        for Voltage { pcc, shared, column } in &mut self.voltages {
            *column = (!round.is_held[*pcc]).then(|| add_column(model, shared.answering_terms(), false));
            columns.voltages.push(add_pcc_voltage(model, horizon, *column));
        }
        StepRows::add(model, &self.linearisation, columns, Treatment::plain(Some(self.substation_price)))
    }

    /// Takes that problem's solution as the next consensus values, and linearises there.
    pub(super) fn update(&mut self, round: &Round, rows: &StepRows<'a>, point: &Point) -> Result<(), PlanError> {
        (self.planned, self.unavoidable_pu) = (rows.read(point), rows.unavoidable_pu(point));
        for (pcc, pair) in self.powers.iter_mut().enumerate().filter(|(pcc, _)| !round.is_held[*pcc]) {
            for (shared, consensus) in pair.iter_mut().zip(self.planned.injections[pcc]) {
                shared.update(consensus, round.is_pressing);
            }
        }
        for Voltage { shared, column, .. } in &mut self.voltages {
            column.iter().for_each(|&column| shared.update(point.values[column], round.is_pressing));
        }
        self.linearisation = rows.relinearise(point)?;
        Ok(())
    }

    /// Adds the step's cost and residuals. Returns its import if the proposals stood.
    pub(super) fn measure(&self, is_held: &[bool], standing: &mut Standing) -> f64 {
        let Linearisation { horizon, step, .. } = *self.linearisation;
        let (conditions, proposed) = (&horizon.steps[step], self.proposed());
        let import_kw = self.linearisation.import_kva(&proposed).re;
        standing.cost += conditions.price.bill(import_kw) * horizon.step_hours;
        standing.cost +=
            conditions.island.map_or(0.0, |island| island.shed_cost * proposed.shed_kw * horizon.step_hours);
        standing.add_excess(horizon, step, self.linearisation.excess_pu(&proposed) - self.unavoidable_pu);
        for (pair, _) in self.powers.iter().zip(is_held).filter(|(_, is_held)| !**is_held) {
            pair.iter().for_each(|shared| standing.add_power(horizon, step, shared));
        }
        for voltage in self.voltages.iter().filter(|voltage| !is_held[voltage.pcc]) {
            standing.add_stake(horizon, step, &voltage.shared);
        }
        import_kw
    }

    /// The step as each PCC last proposed it.
    pub(super) fn finish(mut self) -> PlannedStep {
        for (planned, Voltage { shared, .. }) in self.planned.voltages.iter_mut().zip(&self.voltages) {
            (planned.price, planned.rho) = (shared.terms.dual, shared.terms.rho);
        }
        let each = |read: fn(Shared) -> f64| self.powers.iter().map(|pair| pair.map(read)).collect();
        PlannedStep {
            injections: each(|shared| shared.proposed),
            prices: each(|shared| shared.terms.dual),
            rho: each(|shared| shared.terms.rho),
            ..self.planned
        }
    }
}
