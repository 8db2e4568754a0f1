//! The feeder, or one peer's area of it, as steps are simulated on it and plans are made for it.

use std::sync::Arc;

use mmgsim_microgrid::Inputs;
use mmgsim_network::{Complex64, Feeder, FlowError};
use mmgsim_opf::{Conditions, ForecastUncertainty, Horizon, Island, NetworkModel, Price, Shaping};

use crate::{AreaPart, CoordinatorPart, ExchangeErrors, Outlook, OwnUnits};

/// A network with its own loads and generators, with the upstream grid and without it.
pub struct FeederModel {
    /// With the upstream grid.
    pub network: Arc<NetworkModel>,
    own_units: OwnUnits,
    islanded: Option<(Arc<NetworkModel>, OwnUnits, Island)>,
}

/// What a planner expects over a plan, and how it is to plan. The fields without comment are [`Horizon`]'s.
#[allow(missing_docs)]
pub struct Prospect<'a> {
    /// For the feeder's own series.
    pub outlook: &'a Outlook,
    /// For each step: the substation's tariff, and whether the upstream grid is there.
    pub supply: Vec<(Price, bool)>,
    /// For each PCC from the first, how far its exchange may be off.
    pub exchange_errors: Vec<&'a ExchangeErrors>,
    pub firm_steps: usize,
    pub step_hours: f64,
    pub pcc_sizes_kw: Vec<f64>,
    pub limit_penalty: f64,
    pub margin_price: Option<f64>,
    pub shaping: Shaping,
}

impl FeederModel {
    /// The whole feeder. Plans for it hold the voltage at each of `voltage_pccs` as a variable.
    pub fn new(part: &CoordinatorPart, voltage_pccs: &[usize]) -> Result<Self, FlowError> {
        let data = &part.data;
        let network = |feeder: &Feeder, forbids_export| {
            let pccs = data.members.iter().map(|member| member.bus).collect();
            let mut network = NetworkModel::new(feeder.clone(), pccs, part.settings.band_pu)?;
            (network.voltage_pccs, network.forbids_export) = (voltage_pccs.to_vec(), forbids_export);
            Ok::<_, FlowError>(Arc::new(network))
        };
        let islanded = data.islanding.as_ref().map(|island| {
            Ok((network(&island.feeder, false)?, island.loads.clone(), Island { shed_cost: island.shed_cost }))
        });
        let network = network(&data.feeder, data.peak_terms.no_export)?;
        Ok(Self { network, own_units: data.own_units.clone(), islanded: islanded.transpose()? })
    }

    /// One area, whose first PCC is its own microgrid's.
    pub fn of_area(part: &AreaPart, responds_to_voltage: bool, forbids_export: bool) -> Result<Self, FlowError> {
        let within_whole = |mut network: NetworkModel| {
            network.strength = part.strength.clone().unwrap_or(network.strength);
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
        let own_kva = own_units.injections_kva(network.feeder.buses.len(), inputs);
        let (network, uncertainties) = (network.clone(), Vec::new());
        Conditions { network, own_kva, price, uncertainties, source_errors_pu: [0.0; 2], island }
    }

    /// The feeder's side of a plan.
    pub fn horizon(&self, prospect: Prospect) -> Horizon {
        let Prospect {
            outlook,
            supply,
            firm_steps,
            step_hours,
            pcc_sizes_kw,
            limit_penalty,
            margin_price,
            shaping,
            ..
        } = prospect;
        let mut steps = Vec::new();
        let of_own_units = self.own_units.uncertainties(outlook, supply.len());
        for (step, ((price, has_grid), mut uncertainties)) in supply.into_iter().zip(of_own_units).enumerate() {
            for (errors, &bus) in prospect.exchange_errors.iter().zip(&self.network.pccs) {
                let pattern = || Arc::from([(bus, Complex64::ONE)]);
                let extremes = errors.extremes_kva(step);
                uncertainties.extend(extremes.map(|extremes| ForecastUncertainty { pattern: pattern(), extremes }));
            }
            let conditions = self.conditions(Inputs { series: &outlook.values, step }, price, has_grid);
            steps.push(Conditions { uncertainties, ..conditions });
        }
        Horizon { steps, firm_steps, step_hours, pcc_sizes_kw, limit_penalty, margin_price, shaping }
    }
}
