//! What stays the same throughout a run.

use std::sync::Arc;

use mmgsim_microgrid::{Inputs, PeakTerms};
use mmgsim_network::{Complex64, Flow, FlowError};
use mmgsim_opf::{NetworkModel, PeakTariff};
use mmgsim_proto::v1;
use mmgsim_results::{Control, Foresight};
use mmgsim_scenarios::{AreaPart, CoordinatorPart, Islanding, billing_months, fingerprint};

use crate::links::Links;
use crate::{Run, summary};

pub(crate) struct Setting<'a> {
    pub part: &'a CoordinatorPart,
    pub run: &'a Run,
    pub grid: Arc<NetworkModel>,
    pub begin: v1::Begin,
    pub links: Links,
    /// Each microgrid's area, under peer control.
    pub areas: Vec<AreaPart>,
    pub peak_tariff: PeakTariff,
    island: Option<Island<'a>>,
}

impl<'a> Setting<'a> {
    pub(crate) fn new(part: &'a CoordinatorPart, run: &'a Run) -> anyhow::Result<Self> {
        let control = &part.settings.control;
        let PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export } = part.data.peak_terms;
        let former = part.data.islanding.as_ref().map(|islanding| &part.data.members[islanding.former]);
        let begin = v1::Begin {
            run_id: fingerprint(&(
                summary::settings(part),
                run.control,
                run.foresight,
                run.seed,
                env!("CARGO_PKG_VERSION"),
            )),
            step: 0,
            control: v1::Control::from_str_name(&format!("CONTROL_{}", run.control).to_uppercase())
                .unwrap_or_default()
                .into(),
            perfect_foresight: run.foresight == Foresight::Perfect,
            seed: run.seed,
            step_hours: part.grid.step_hours(),
            steps: part.grid.steps() as u32,
            confidence: if run.foresight == Foresight::Perfect { 0.0 } else { control.confidence },
            limit_penalty: part.limit_penalty(),
            gap: control.gap,
            nodes: control.nodes.unwrap_or(200),
            time_limit_seconds: control.time_limit_seconds,
            exchange_tracking_penalty: control.tracking.map_or(0.0, |tracking| tracking.exchange_penalty),
            battery_tracking_penalty: control.tracking.map_or(0.0, |tracking| tracking.battery_penalty),
            peak_terms: Some(v1::PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export }),
            area: Vec::new(),
            forming_microgrid: former.map(|member| member.name.clone()).unwrap_or_default(),
        };
        let island = |data: &'a Islanding| Ok::<_, FlowError>(Island { data, grid: prepare(part, true, &[])? });
        let months = if demand_charge + valley_reward > 0.0 { billing_months(&part.grid) } else { Vec::new() };
        Ok(Self {
            part,
            run,
            grid: prepare(part, false, &[])?,
            begin,
            links: Links::new(part, run.seed)?,
            areas: if run.control == Control::Peer { part.areas().map_err(anyhow::Error::msg)? } else { Vec::new() },
            peak_tariff: PeakTariff { demand_charge, valley_reward, smoothing_penalty, months },
            island: part.data.islanding.as_ref().map(island).transpose()?,
        })
    }

    /// The feeder as an island, if the upstream grid is lost in `step`.
    pub(crate) fn island_at(&self, step: usize) -> Option<&Island<'a>> {
        self.island.as_ref().filter(|island| island.data.outages.iter().any(|(lost, _)| lost.contains(&step)))
    }

    pub(crate) fn loses_grid_unannounced(&self, step: usize) -> bool {
        let mut outages = self.island.iter().flat_map(|island| &island.data.outages);
        outages.any(|(lost, is_planned)| !is_planned && lost.start == step && !lost.is_empty())
    }
}

/// The feeder, with or without its upstream grid, ready for power flows and plans.
fn prepare(part: &CoordinatorPart, is_island: bool, voltage_pccs: &[usize]) -> Result<Arc<NetworkModel>, FlowError> {
    let feeder = part.data.islanding.as_ref().filter(|_| is_island).map_or(&part.data.feeder, |island| &island.feeder);
    let pccs = part.data.members.iter().map(|member| member.bus).collect();
    let mut grid = NetworkModel::new(feeder.clone(), pccs, part.settings.band_pu)?;
    (grid.voltage_pccs, grid.forbids_export) = (voltage_pccs.to_vec(), part.data.peak_terms.no_export && !is_island);
    Ok(Arc::new(grid))
}

/// The feeder without its upstream grid.
pub(crate) struct Island<'a> {
    pub data: &'a Islanding,
    pub grid: Arc<NetworkModel>,
}

impl Island<'_> {
    /// The injection of the feeder's own loads at each bus.
    pub(crate) fn loads_kva(&self, inputs: Inputs) -> Vec<Complex64> {
        self.data.loads.injections_kva(self.grid.feeder.buses.len(), inputs)
    }

    /// The AC solution with a share of those loads shed.
    pub(crate) fn flow(
        &self,
        loads_kva: &[Complex64],
        shed_share: f64,
        pcc_kva: &[Complex64],
    ) -> Result<Flow, FlowError> {
        let served_kva: Vec<Complex64> = loads_kva.iter().map(|kva| kva * (1.0 - shed_share)).collect();
        self.grid.flow(&served_kva, pcc_kva, None)
    }
}

/// What the agents said of themselves on beginning, and the feeder as plans for them see it.
pub(crate) struct Fleet {
    pub abilities: Vec<v1::Ready>,
    pub grid: Arc<NetworkModel>,
    pub island_grid: Option<Arc<NetworkModel>>,
}

impl Fleet {
    pub(crate) fn new(setting: &Setting, abilities: Vec<v1::Ready>) -> anyhow::Result<Self> {
        let sees_feeder = setting.run.control.makes_plans() && setting.run.control != Control::Independent;
        let responds = |&member: &usize| sees_feeder && abilities[member].responds_to_voltage;
        let voltage_pccs: Vec<usize> = (0..abilities.len()).filter(responds).collect();
        let for_plans = |grid: &Arc<NetworkModel>, is_island| match voltage_pccs.is_empty() {
            true => Ok(grid.clone()),
            false => prepare(setting.part, is_island, &voltage_pccs),
        };
        let island_grid = setting.island.as_ref().map(|island| for_plans(&island.grid, true)).transpose()?;
        Ok(Self { grid: for_plans(&setting.grid, false)?, island_grid, abilities })
    }
}
