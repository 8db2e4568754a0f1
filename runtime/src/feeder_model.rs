//! The feeder, or one peer's area of it, as steps are simulated on it and plans are made for it.

use std::sync::{Arc, Mutex};

use mmgsim_microgrid::Inputs;
use mmgsim_network::{Complex64, Feeder, FlowError, Former, Position, Regulation, Topology};
use mmgsim_opf::{Conditions, ForecastUncertainty, Horizon, Inlet, NetworkModel, Pcc, Price, Shaping};
use mmgsim_scenarios::{CoordinatorPart, Member, OwnUnits};

use crate::{AreaPart, ExchangeErrors, Outlook, SwitchedFeeder};

/// A feeder under every topology that it is given.
pub struct FeederModel {
    /// As its file has it, with the upstream grid.
    pub intact: Arc<SwitchedFeeder>,
    /// As the study's `[grid_outage]` leaves it.
    without_grid: Option<Arc<SwitchedFeeder>>,
    /// The units that the study lets hold the feeder.
    pub formers: Vec<Former>,
    /// What stays on in an island, and the feeder that its places refer to.
    island_loads: Option<(OwnUnits, Feeder)>,
    /// Each topology takes a factorisation, so is prepared only once.
    prepared: Mutex<Vec<(Topology, Arc<SwitchedFeeder>)>>,
}

/// What a planner expects over a plan, and how it is to plan. The fields without comment are [`Horizon`]'s.
#[allow(missing_docs)]
pub struct PlanningInputs<'a> {
    /// For the feeder's own series.
    pub outlook: &'a Outlook,
    /// For each step: the substation's tariff, and the feeder as it is expected to be switched.
    pub steps: Vec<(Price, Arc<SwitchedFeeder>)>,
    /// For each member from the first, how far its exchange may be off.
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
        let formers = data.islanding.iter().map(|islanding| {
            let Pcc { bus, connection, .. } = network.connection_of(islanding.former).clone();
            Former { microgrid: islanding.former, bus, connection, v_pu: islanding.v_pu() }
        });
        let mut model = Self {
            formers: formers.collect(),
            intact: Arc::new(SwitchedFeeder::whole(network, data.own_units.clone(), part.feeder_shed_cost())),
            without_grid: None,
            island_loads: data.islanding.as_ref().map(|islanding| (islanding.loads.clone(), islanding.feeder.clone())),
            prepared: Mutex::default(),
        };
        if data.islanding.is_some() {
            let grid_outage = Topology { is_grid_lost: true, formers: model.formers.clone(), ..Topology::default() };
            model.without_grid = Some(model.switched(&grid_outage)?);
        }
        Ok(model)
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
        let without_grid = part.island.as_ref().map(|island| {
            let network = part.area.island_network(part.band_pu, responds_to_voltage || island.forming_pu.is_some())?;
            Ok(Arc::new(SwitchedFeeder::whole(within_whole(network), island.loads.clone(), island.shed_cost)))
        });
        Ok(Self {
            intact: Arc::new(SwitchedFeeder::whole(network, part.own_units.clone(), 0.0)),
            without_grid: without_grid.transpose()?,
            formers: Vec::new(),
            island_loads: None,
            prepared: Mutex::default(),
        })
    }

    /// The network as its file has it.
    pub fn network(&self) -> &Arc<NetworkModel> {
        &self.intact.network
    }

    /// The feeder under a topology, whose formers are among its own.
    pub fn switched(&self, topology: &Topology) -> Result<Arc<SwitchedFeeder>, FlowError> {
        if !topology.is_grid_lost && topology.open_branches.is_empty() {
            return Ok(self.intact.clone());
        }
        let mut prepared = self.prepared.lock().expect("preparing a network does not panic");
        if let Some((_, known)) = prepared.iter().find(|(known, _)| known == topology) {
            return Ok(known.clone());
        }
        let island_loads = self.island_loads.as_ref().map(|(loads, feeder)| (loads, feeder));
        let switched = Arc::new(self.intact.switched(self.network().switched(topology)?, island_loads));
        prepared.push((topology.clone(), switched.clone()));
        Ok(switched)
    }

    /// The feeder in a step of a run, which has the upstream grid unless it lies in a span of `[grid_outage]`.
    pub fn in_step(&self, has_grid: bool) -> &Arc<SwitchedFeeder> {
        self.without_grid.as_ref().filter(|_| !has_grid).unwrap_or(&self.intact)
    }

    /// [`PlanningInputs::steps`], from each step's tariff and whether it is expected to have the upstream grid.
    pub fn planned_steps(&self, supply: &[(Price, bool)]) -> Vec<(Price, Arc<SwitchedFeeder>)> {
        supply.iter().map(|&(price, has_grid)| (price, self.in_step(has_grid).clone())).collect()
    }
}

impl PlanningInputs<'_> {
    /// The feeder's side of a plan.
    pub fn horizon(self) -> Horizon {
        let mut steps = Vec::new();
        for stretch in self.steps.chunk_by(|(_, one), (_, other)| Arc::ptr_eq(one, other)) {
            let (places, feeder) = (steps.len()..steps.len() + stretch.len(), &stretch[0].1);
            for (step, uncertainties) in places.clone().zip(feeder.uncertainties(self.outlook, places)) {
                steps.push(self.conditions(step, uncertainties));
            }
        }
        Horizon {
            steps,
            positions: self.positions,
            firm_steps: self.firm_steps,
            step_hours: self.step_hours,
            pcc_sizes_kw: self.pcc_sizes_kw,
            limit_penalty: self.limit_penalty,
            margin_price: self.margin_price,
            sparing_price: self.sparing_price,
            shaping: self.shaping,
            usual_price: Default::default(),
        }
    }

    /// A step in which the feeder's own units have those `uncertainties`.
    fn conditions(&self, step: usize, mut uncertainties: Vec<ForecastUncertainty>) -> Conditions {
        let (price, feeder) = &self.steps[step];
        for (pccs, errors) in feeder.network.members.iter().zip(&self.exchange_errors) {
            let pattern = || Arc::from([(Inlet::Pcc(pccs.start), Complex64::ONE)]);
            let extremes = errors.extremes_kva(step);
            uncertainties.extend(extremes.map(|extremes| ForecastUncertainty { pattern: pattern(), extremes }));
        }
        let guards_deadband = self.guarded[step] && feeder.network.is_regulated(Regulation::Local);
        Conditions {
            uncertainties,
            guards_deadband,
            ..feeder.conditions(Inputs { series: &self.outlook.values, step }, *price)
        }
    }
}
