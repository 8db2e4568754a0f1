//! The feeder, or one peer's area of it, as steps are simulated on it and plans are made for it.

use std::sync::Arc;

use mmgsim_microgrid::Inputs;
use mmgsim_network::{Complex64, FlowError, Position, Regulation};
use mmgsim_opf::{Conditions, ForecastUncertainty, Horizon, Inlet, Island, NetworkModel, Price, Shaping};
use mmgsim_scenarios::{CoordinatorPart, Member, OwnUnits};

use crate::{AreaPart, ExchangeErrors, Outlook};

/// A network with its own loads and generators, with the upstream grid and without it.
pub struct FeederModel {
    /// With the upstream grid.
    pub network: Arc<NetworkModel>,
    own_units: OwnUnits,
    islanded: Option<(Arc<NetworkModel>, OwnUnits, Island)>,
}

/// What a planner expects over a plan, and how it is to plan. The fields without comment are [`Horizon`]'s.
#[allow(missing_docs)]
pub struct PlanningInputs<'a> {
    /// For the feeder's own series.
    pub outlook: &'a Outlook,
    /// For each step: the substation's tariff, and whether the upstream grid is there.
    pub supply: Vec<(Price, bool)>,
    /// For each PCC from the first, how far its exchange may be off.
    pub exchange_errors: Vec<&'a ExchangeErrors>,
    /// For each step, whether it [guards](Conditions::guards_deadband) against the taps' deadbands.
    pub guarded: Vec<bool>,
    pub positions: Vec<Position>,
    pub firm_steps: usize,
    pub step_hours: f64,
    pub pcc_sizes_kw: Vec<f64>,
    pub limit_penalty: f64,
    pub margin_price: Option<f64>,
    pub sparing_price: Option<f64>,
    pub shaping: Shaping,
}

impl FeederModel {
    /// The whole feeder. Plans for it hold the voltage at each of `voltage_pccs` as a variable. Unless they
    /// `set_regulators`, those that were to be planned follow their own controls.
    pub fn new(part: &CoordinatorPart, voltage_pccs: &[usize], set_regulators: bool) -> Result<Self, FlowError> {
        let (data, mut feeder) = (&part.data, part.data.feeder.clone());
        if feeder.regulation == Regulation::Planned && !set_regulators {
            feeder.regulation = Regulation::Local;
        }
        let mut network =
            NetworkModel::new(feeder, data.members.iter().map(Member::site).collect(), part.settings.band_pu)?;
        (network.voltage_pccs, network.forbids_export) = (voltage_pccs.to_vec(), data.peak_terms.no_export);
        (network.max_unbalance, network.move_cost) = (data.rules.max_unbalance, part.move_cost());
        network.remit = data.rules.remit;
        let islanded = data.islanding.as_ref().map(|island| {
            let islanded = network.islanded(island.feeder.clone())?;
            Ok((Arc::new(islanded), island.loads.clone(), Island { shed_cost: island.shed_cost }))
        });
        Ok(Self { islanded: islanded.transpose()?, network: Arc::new(network), own_units: data.own_units.clone() })
    }

    /// One area, whose first PCC is its own microgrid's.
    pub fn of_area(part: &AreaPart, responds_to_voltage: bool, forbids_export: bool) -> Result<Self, FlowError> {
        let within_whole = |mut network: NetworkModel| {
            network.strength = part.strength.clone().unwrap_or(network.strength);
            (network.max_unbalance, network.remit) = (part.max_unbalance, part.remit);
            network
        };
        let mut network = within_whole(part.area.network(part.band_pu, responds_to_voltage)?);
        network.forbids_export = forbids_export;
        let islanded = part.island.as_ref().map(|island| {
            let network = part.area.island_network(part.band_pu, responds_to_voltage || island.forming_pu.is_some())?;
            Ok((Arc::new(within_whole(network)), island.loads.clone(), Island { shed_cost: island.shed_cost }))
        });
        Ok(Self { network: Arc::new(network), own_units: part.own_units.clone(), islanded: islanded.transpose()? })
    }

    /// One step, with no uncertainty.
    pub fn conditions(&self, inputs: Inputs, price: Price, has_grid: bool) -> Conditions {
        let (network, own_units, island) = match self.islanded.as_ref().filter(|_| !has_grid) {
            Some((network, loads, island)) => (network, loads, Some(*island)),
            None => (&self.network, &self.own_units, None),
        };
        let control_inputs = own_units.control_inputs(&network.feeder, inputs);
        let own_kva = own_units.injections_kva(&network.feeder, inputs);
        let own_load_kw = own_units.load_kw(&network.feeder, inputs);
        Conditions { own_kva, own_load_kw, control_inputs, island, ..Conditions::unloaded(network.clone(), price) }
    }

    /// The feeder's side of a plan.
    pub fn horizon(&self, inputs: PlanningInputs) -> Horizon {
        let PlanningInputs {
            outlook,
            supply,
            positions,
            firm_steps,
            step_hours,
            pcc_sizes_kw,
            limit_penalty,
            margin_price,
            sparing_price,
            shaping,
            ..
        } = inputs;
        let mut with_grid = self.own_units.uncertainties(&outlook.errors, supply.len());
        let mut without_grid =
            self.islanded.as_ref().map(|(_, loads, _)| loads.uncertainties(&outlook.errors, supply.len()));
        let mut steps = Vec::new();
        for (step, (price, has_grid)) in supply.into_iter().enumerate() {
            let of_own_units = without_grid.as_mut().filter(|_| !has_grid).unwrap_or(&mut with_grid);
            let mut uncertainties = std::mem::take(&mut of_own_units[step]);
            for (pcc, errors) in inputs.exchange_errors.iter().enumerate() {
                let pattern = || Arc::from([(Inlet::Pcc(pcc), Complex64::ONE)]);
                let extremes = errors.extremes_kva(step);
                uncertainties.extend(extremes.map(|extremes| ForecastUncertainty { pattern: pattern(), extremes }));
            }
            let conditions = self.conditions(Inputs { series: &outlook.values, step }, price, has_grid);
            let guards_deadband = inputs.guarded[step] && conditions.network.is_regulated(Regulation::Local);
            steps.push(Conditions { uncertainties, guards_deadband, ..conditions });
        }
        Horizon {
            steps,
            positions,
            firm_steps,
            step_hours,
            pcc_sizes_kw,
            limit_penalty,
            margin_price,
            sparing_price,
            shaping,
            usual_price: Default::default(),
        }
    }
}
