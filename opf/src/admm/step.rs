//! One step of a negotiation, as the feeder's side keeps it.

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use super::shared::{Scale, Shared};
use super::{Proposal, Terms};
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linear::{Linearisation, OperatingPoint};
use crate::{Horizon, PlanError, PlannedStep, Price};

/// Grid codes take an inverter through its whole range in about this many per cent of voltage.
const RESPONSE_PERCENT: f64 = 8.0;

/// The scale of a port's voltage, from that of its power.
pub(super) fn voltage_scale(power: Scale) -> Scale {
    Scale { size: RESPONSE_PERCENT, price: power.price * power.size / RESPONSE_PERCENT }
}

/// What all steps share in one round.
pub(super) struct Round<'a> {
    pub horizon: &'a Horizon,
    pub parties: &'a [Party],
    pub scales: &'a [Scale],
    pub proposals: &'a [Option<Proposal>],
    pub is_pressing: bool,
}

#[derive(Clone, Default)]
pub(super) struct Party {
    /// It takes no part, and its injection is taken as given.
    pub is_held: bool,
    pub cost: f64,
    pub fractional_count: usize,
    /// The stage in which it last answered.
    pub heard_in_stage: Option<usize>,
}

pub(super) struct Step {
    index: usize,
    pub linear: Linearisation,
    pub shared: Vec<[Shared; 2]>,
    /// Each port that responds to its voltage, and that voltage in per cent above nominal.
    pub voltages: Vec<(usize, Shared)>,
    /// Their columns in this round's model, unless the port is held.
    voltage_columns: Vec<Option<usize>>,
    stretch_prices: Vec<f64>,
    pub planned: PlannedStep,
    /// The worst excess that the feeder's side could not avoid.
    pub unavoidable_pu: f64,
    /// The price of the direction taken, where export pays more than import.
    substation_price: f64,
}

impl Step {
    pub(super) fn new(
        horizon: &Horizon,
        index: usize,
        linear: Linearisation,
        scales: &[Scale],
        earlier: Option<&PlannedStep>,
    ) -> Self {
        let (tariff, network) = (horizon.steps[index].price, &horizon.steps[index].network);
        let substation_price =
            if earlier.is_some() { tariff.at(linear.import_kw.value) } else { linear.first_price(tariff) };
        let (prices, earlier) =
            (linear.pcc_prices(substation_price), earlier.filter(|planned| !planned.rho.is_empty()));
        let shared = |pcc: usize, part: usize| match earlier {
            Some(planned) => {
                let [target, price, rho] =
                    [&planned.injections, &planned.prices, &planned.rho].map(|each| each[pcc][part]);
                Shared::warm(Terms { target, price, rho }, scales[pcc])
            }
            None => Shared::cold(0.0, prices[pcc][part], scales[pcc]),
        };
        let voltage = |(place, &pcc): (usize, &usize)| {
            let (target, scale) = (100.0 * (linear.flow.v_pu(network.pccs[pcc]) - 1.0), voltage_scale(scales[pcc]));
            match earlier.and_then(|planned| planned.voltages.get(place)) {
                Some(planned) => (pcc, Shared::warm(Terms { target, price: planned.price, rho: planned.rho }, scale)),
                None => (pcc, Shared::cold(target, 0.0, scale)),
            }
        };
        Self {
            index,
            shared: (0..scales.len()).map(|pcc| [0, 1].map(|part| shared(pcc, part))).collect(),
            voltages: network.voltage_pccs.iter().enumerate().map(voltage).collect(),
            voltage_columns: Vec::new(),
            linear,
            stretch_prices: Vec::new(),
            planned: PlannedStep::default(),
            unavoidable_pu: 0.0,
            substation_price,
        }
    }

    pub(super) fn proposed(&self) -> OperatingPoint {
        let pcc_kva = self.shared.iter().map(|[p_kw, q_kvar]| Complex64::new(p_kw.proposed, q_kvar.proposed));
        OperatingPoint { shed_kw: self.linear.at.shed_kw, ..OperatingPoint::of_pccs(pcc_kva.collect()) }
    }

    /// Takes the price of the direction that the proposals give. The ports' prices move with it at once: left to the
    /// dual update, the jump would throw the targets far the other way.
    fn follow_direction(&mut self, tariff: Price) {
        let price = tariff.at(self.linear.import_kw.predict(&self.linear.at, &self.proposed()));
        let changes = self.linear.pcc_prices(price - std::mem::replace(&mut self.substation_price, price));
        self.shared
            .iter_mut()
            .flatten()
            .zip(changes.as_flattened())
            .for_each(|(shared, change)| shared.terms.price += change);
    }

    /// Hears the round's proposals, and adds the feeder's answer to them to a model.
    pub(super) fn state(&mut self, round: &Round, model: &mut Model) -> StepRows {
        let (horizon, index, conditions) = (round.horizon, self.index, &round.horizon.steps[self.index]);
        let proposed =
            |pcc: usize, place: usize| round.proposals[pcc].as_ref().map(|proposal| proposal.quantities[place]);
        for (pcc, pair) in self.shared.iter_mut().enumerate() {
            (0..2).for_each(|part| pair[part].hear(proposed(pcc, 2 * index + part)));
        }
        self.voltages.iter_mut().for_each(|(pcc, shared)| shared.hear(proposed(*pcc, 2 * horizon.steps.len() + index)));
        if conditions.price.is_inverted() && conditions.island.is_none() && !round.is_pressing {
            self.follow_direction(conditions.price);
        }
        let column = |model: &mut Model, shared: &Shared, party: &Party| {
            let terms = shared.answering_terms();
            if party.is_held {
                return model.add_column(terms.target, terms.target, 0.0);
            }
            let column = model.add_column(f64::NEG_INFINITY, f64::INFINITY, 0.0);
            terms.add_to(model, column, horizon.step_hours);
            column
        };
        let pccs = self.shared.iter().zip(round.parties);
        let pccs = pccs.map(|(pair, party)| pair.each_ref().map(|shared| column(model, shared, party))).collect();
        self.voltage_columns.clear();
        let mut voltages = Vec::new();
        for (pcc, shared) in &self.voltages {
            let party = &round.parties[*pcc];
            let percent = (!party.is_held).then(|| column(model, shared, party));
            self.voltage_columns.push(percent);
            voltages.push(add_pcc_voltage(model, horizon, percent));
        }
        let treatment = Treatment {
            direction_price: Some(self.substation_price),
            stretch_prices: &self.stretch_prices,
            damping: 1.0,
            is_sketch: false,
        };
        let columns = StepColumns { pccs, voltages, ..StepColumns::default() };
        StepRows::add(model, horizon, index, &self.linear, columns, &treatment)
    }

    /// Takes the model's solution as the next targets, and linearises there.
    pub(super) fn settle(&mut self, round: &Round, rows: &StepRows, point: &Point) -> Result<(), PlanError> {
        let horizon = round.horizon;
        self.planned = rows.read(horizon, &self.linear, point);
        self.stretch_prices = rows.stretch_prices(&self.linear, point);
        let wanted = rows.position(point);
        self.unavoidable_pu = self.linear.predicted_excess_pu(&wanted);
        for (pcc, pair) in self.shared.iter_mut().enumerate().filter(|(pcc, _)| !round.parties[*pcc].is_held) {
            for (shared, target) in pair.iter_mut().zip(self.planned.injections[pcc]) {
                shared.settle(target, round.scales[pcc], round.is_pressing);
            }
        }
        for ((pcc, shared), column) in self.voltages.iter_mut().zip(&self.voltage_columns) {
            column.iter().for_each(|&column| {
                shared.settle(point.values[column], voltage_scale(round.scales[*pcc]), round.is_pressing)
            });
        }
        let moved = self.linear.moved(&horizon.steps[self.index], wanted, horizon.total_size_kw());
        self.linear = moved.map_err(|error| PlanError::Flow { step: self.index, error })?;
        Ok(())
    }
}
