//! One step of a negotiation, as the feeder's side keeps it.

use std::ops::Range;
use std::sync::Arc;

use mmgsim_network::Complex64;
use mmgsim_solver::{Model, Point};

use super::shared::{Scale, Shared};
use super::summary::{Convergence, RoundSummary};
use super::surrogate::{Exchange, Kink, Move, View};
use super::{Proposal, Terms};
use crate::affine::OperatingPoint;
use crate::constraints::{StepColumns, StepRows, Treatment, add_pcc_voltage};
use crate::linearisation::Linearisation;
use crate::marginals::Marginals;
use crate::settings::{ADMM, BREACHES, LINEARISATION};
use crate::{Limit, PlanError, PlannedStep};

/// What all steps share in one round.
pub(super) struct Round<'a> {
    /// For each PCC, whether it takes no part, so that its injection is taken as given.
    pub is_held: &'a [bool],
    /// For each member.
    pub proposals: &'a [Option<Proposal>],
    pub forces_feasibility: bool,
    /// Whether the direction at the substation stays as it is, whatever the proposals give.
    pub holds_direction: bool,
}

/// The voltage of a PCC that responds to it, in per cent above nominal.
#[derive(Clone)]
pub(super) struct Voltage {
    pub pcc: usize,
    pub shared: Shared,
    /// Its column in this round's model, unless the PCC is held.
    column: Option<usize>,
}

#[derive(Clone)]
pub(super) struct Step<'a> {
    /// Around the consensus values.
    pub linearisation: Arc<Linearisation<'a>>,
    /// Each PCC's kW and kvar.
    pub powers: Vec<[Shared; 2]>,
    pub voltages: Vec<Voltage>,
    /// The solution that gave those values.
    pub solved: Marginals<'a>,
    /// The point from which the solver starts next time, if this is the first step of its problem.
    pub point: Option<Arc<Point>>,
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
            let consensus = 100.0 * (linearisation.state.value(network.pccs[pcc].voltage) - 1.0);
            let scale = scales[pcc].resized(ADMM.voltage_size_percent);
            let shared = match negotiated.and_then(|planned| planned.voltages.get(place)) {
                Some(planned) => Shared::warm(Terms { consensus, dual: planned.price, rho: planned.rho }, scale),
                None => Shared::cold(consensus, 0.0, scale),
            };
            Voltage { pcc, shared, column: None }
        };
        let powers = (0..scales.len()).map(|pcc| [0, 1].map(|part| power(pcc, part))).collect();
        let voltages = network.voltage_pccs.iter().enumerate().map(voltage).collect();
        let solved = Marginals::first_guess(&linearisation, substation_price);
        Self { linearisation, powers, voltages, solved, point: None, substation_price }
    }

    /// See [`Shared::loosen`].
    pub(super) fn loosen(&mut self) {
        let voltages = self.voltages.iter_mut().map(|voltage| &mut voltage.shared);
        self.powers.iter_mut().flatten().chain(voltages).for_each(Shared::loosen);
    }

    /// Goes on with the regulators where `held` has them.
    pub(super) fn hold_taps(&mut self, held: Arc<Linearisation<'a>>) {
        self.solved.at.steps.clone_from(&held.at.steps);
        self.linearisation = held;
    }

    /// Expects a candidate's move at a PCC.
    pub(super) fn expect(&mut self, pcc: usize, Move { change_kva, import_kw }: Move) {
        self.powers[pcc][0].terms.consensus += change_kva.re;
        self.powers[pcc][1].terms.consensus += change_kva.im;
        self.take_direction(import_kw);
    }

    /// Widens the limits to let the proposals pass. Duals that were penalties start again from the tariff.
    pub(super) fn widen(&mut self) -> Result<(), PlanError> {
        self.linearisation = self.linearisation.widened(self.proposed())?;
        if self.powers.iter().flatten().any(Shared::is_penalised) {
            let prices = self.linearisation.pcc_prices(self.linearisation.price());
            for (shared, &dual) in self.powers.iter_mut().flatten().zip(prices.as_flattened()) {
                *shared = Shared::cold(shared.proposed, dual, shared.scale);
            }
            for Voltage { shared, .. } in &mut self.voltages {
                *shared = Shared::cold(shared.proposed, 0.0, shared.scale);
            }
        }
        Ok(())
    }

    /// The step as the member with some `pccs` sees it, given how much can move at each PCC. `ranges_kw` are those of
    /// its own, as far as they are known.
    pub(super) fn view(&self, pccs: Range<usize>, sizes_kw: &[f64], ranges_kw: &[[f64; 2]]) -> View {
        let (solved, real) = (&self.solved, &self.proposed());
        let exchange = |(offset, pcc): (usize, usize)| Exchange {
            kva: real.pcc_kva[pcc],
            price: solved.locational_price(pcc),
            range_kw: ranges_kw.get(offset).copied(),
        };
        let source = |section: usize| {
            let flow = (&solved.linearisation.sources[section].kw, solved.source_price(section));
            Kink::of(solved, real, flow, pccs.clone(), sizes_kw)
        };
        let network = &solved.linearisation.conditions().network;
        let islands =
            network.sections.islands().filter(|&island| island > 0 && island == network.section_of_pcc(pccs.start));
        View {
            exchanges: pccs.clone().enumerate().map(exchange).collect(),
            import: source(0),
            imbalances: islands.map(source).collect(),
            limits: Kink::of_limits(solved, real, pccs.clone(), sizes_kw),
        }
    }

    /// The quantities that are negotiated.
    pub(super) fn negotiated(&self, is_held: &[bool]) -> impl Iterator<Item = &Shared> {
        let powers = self.powers.iter().zip(is_held).filter(|(_, is_held)| !**is_held).flat_map(|(pair, _)| pair);
        powers.chain(self.voltages.iter().filter(|voltage| !is_held[voltage.pcc]).map(|voltage| &voltage.shared))
    }

    fn proposed(&self) -> OperatingPoint {
        let pcc_kva = self.powers.iter().map(|[p_kw, q_kvar]| Complex64::new(p_kw.proposed, q_kvar.proposed));
        OperatingPoint { pcc_kva: pcc_kva.collect(), ..self.linearisation.at.clone() }
    }

    /// Takes the round's proposals.
    pub(super) fn receive(&mut self, round: &Round) {
        let Linearisation { horizon, step, .. } = *self.linearisation;
        let (network, steps) = (&self.linearisation.conditions().network, horizon.steps.len());
        for (pccs, proposal) in network.members.iter().zip(round.proposals) {
            let proposed = |place: usize| Some(proposal.as_ref()?.quantities[place]);
            for (offset, [p_kw, q_kvar]) in self.powers[pccs.clone()].iter_mut().enumerate() {
                p_kw.receive(proposed(2 * (offset * steps + step)));
                q_kvar.receive(proposed(2 * (offset * steps + step) + 1));
            }
            for voltage in self.voltages.iter_mut().filter(|voltage| voltage.pcc == pccs.start) {
                voltage.shared.receive(proposed(2 * pccs.len() * steps + step));
            }
        }
        if !round.holds_direction {
            self.take_direction(self.linearisation.import_kva(&self.proposed()).re);
        }
    }

    /// Where export pays more than import, takes the price of the direction of `import_kw`. The duals move with it at
    /// once: left to their update, the jump would throw the consensus values far the other way.
    fn take_direction(&mut self, import_kw: f64) {
        let tariff = self.linearisation.horizon.tariff(self.linearisation.step);
        if !tariff.is_inverted() {
            return;
        }
        let price = tariff.at(import_kw);
        let changes = self.linearisation.pcc_prices(price - std::mem::replace(&mut self.substation_price, price));
        let network = &self.linearisation.conditions().network;
        for (pcc, pair) in self.powers.iter_mut().enumerate().filter(|(pcc, _)| network.section_of_pcc(*pcc) == 0) {
            pair.iter_mut().zip(changes[pcc]).for_each(|(shared, change)| shared.terms.dual += change);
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

    /// Takes that problem's solution as the next consensus values, and linearises there. Returns what the terms of
    /// the negotiation added to its cost.
    pub(super) fn update(&mut self, round: &Round, rows: &StepRows<'a>, point: &Point) -> Result<f64, PlanError> {
        self.solved = rows.read(point);
        let mut per_hour = 0.0;
        let mut update = |shared: &mut Shared, consensus: f64| {
            per_hour += shared.answering_terms().per_hour(consensus);
            shared.update(consensus, round.forces_feasibility);
        };
        for (pcc, [p_kw, q_kvar]) in self.powers.iter_mut().enumerate().filter(|(pcc, _)| !round.is_held[*pcc]) {
            update(p_kw, self.solved.at.pcc_kva[pcc].re);
            update(q_kvar, self.solved.at.pcc_kva[pcc].im);
        }
        for Voltage { shared, column, .. } in &mut self.voltages {
            column.iter().for_each(|&column| update(shared, point.values[column]));
        }
        self.linearisation = self.solved.relinearise()?;
        Ok(per_hour * self.linearisation.horizon.step_hours)
    }

    /// Adds the step's residuals. Returns its import if the proposals stood.
    pub(super) fn measure(&self, is_held: &[bool], summary: &mut RoundSummary) -> f64 {
        let (Linearisation { horizon, step, .. }, proposed) = (&*self.linearisation, self.proposed());
        summary.add_shedding(&self.solved);
        summary.add_excess(horizon, *step, self.solved.surprise_pu(&self.linearisation, &proposed));
        for (pair, _) in self.powers.iter().zip(is_held).filter(|(_, is_held)| !**is_held) {
            pair.iter().for_each(|shared| summary.add_power(horizon, *step, shared));
        }
        for voltage in self.voltages.iter().filter(|voltage| !is_held[voltage.pcc]) {
            summary.add_residuals(horizon, *step, &voltage.shared);
            summary.assumes_voltage = true;
        }
        self.linearisation.import_kva(&proposed).re
    }

    /// By how much an AC flow of the proposals passes any limit further than that of the consensus values does. The
    /// summary cannot foresee this where a limit has no row, or where the two are far apart.
    pub(super) fn unforeseen_excess_pu(&self) -> f64 {
        let Linearisation { horizon, step, state, .. } = &*self.linearisation;
        let Ok(flow) = self.linearisation.flow_at(&self.proposed()) else { return LINEARISATION.max_move_pu };
        let (conditions, size_kw) = (self.linearisation.conditions(), horizon.total_size_kw());
        let further_pu = |(limit, shortfall): (Limit, f64)| {
            (shortfall - limit.excess(&conditions.network, state).max(0.0)) * limit.pu_per_unit(size_kw)
        };
        let worst_pu = Limit::breached(conditions, &flow, size_kw).into_iter().map(further_pu).fold(0.0, f64::max);
        horizon.urgency(*step).powi(2) * (worst_pu - BREACHES.least_pu)
    }

    /// The step as each PCC last proposed it. Unless it was agreed, its shortfalls are those of an AC flow there.
    pub(super) fn finish(self, convergence: Convergence) -> Result<PlannedStep, PlanError> {
        let mut planned = self.solved.planned();
        if convergence < Convergence::Agreed {
            let Linearisation { horizon, step, .. } = *self.linearisation;
            let flow = self
                .linearisation
                .cold_flow_at(&self.proposed())
                .map_err(|error| PlanError::Unrunnable { step, error })?;
            planned.take_shortfalls(horizon, step, &flow);
        }
        for (planned, Voltage { shared, .. }) in planned.voltages.iter_mut().zip(&self.voltages) {
            (planned.price, planned.rho) = (shared.terms.dual, shared.terms.rho);
        }
        let each = |read: fn(Shared) -> f64| self.powers.iter().map(|pair| pair.map(read)).collect();
        Ok(PlannedStep {
            injections: each(|shared| shared.proposed),
            prices: each(|shared| shared.terms.dual),
            rho: each(|shared| shared.terms.rho),
            ..planned
        })
    }
}
