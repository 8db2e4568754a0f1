//! What the feeder's meters show after a step, the limits that it breached, and what it adds to a run's figures.

use mmgsim_network::{BranchFlow, BranchIndex, BusIndex, Complex64, End, Flow, FlowError};
use mmgsim_opf::Conditions;
use mmgsim_results::Figures;
use mmgsim_results::tables::LimitKind;
use serde::{Deserialize, Serialize};

use crate::plant::Reading;

/// What holds the feeder in a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Supply {
    /// The upstream grid.
    #[default]
    Upstream,
    /// A grid-forming unit, with a share of the feeder's own load shed.
    #[allow(missing_docs)]
    Island { shed_share: f64 },
    /// Nothing.
    Dead,
}

/// A limit that was passed by more than its tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Breach {
    /// Which kind of limit.
    pub limit: LimitKind,
    /// The index of its bus, branch or plant.
    pub element: usize,
    /// By how much, in the limit's unit.
    pub excess: f64,
}

/// One step as it really happened. On a dead feeder every voltage and flow is zero.
#[allow(missing_docs)]
pub struct SimulatedStep {
    /// For each plant.
    pub readings: Vec<Reading>,
    pub supply: Supply,
    /// Why the feeder is dead although the upstream grid is there.
    pub collapse: Option<FlowError>,
    /// False if the inverters' curves found no steady voltage, so that the last trial stands.
    pub is_steady: bool,
    /// For each bus.
    pub voltages_pu: Vec<f64>,
    pub branches: Vec<BranchFlow>,
    /// From the upstream grid.
    pub import_kva: Complex64,
    pub losses_kw: f64,
    /// In an outage or a collapse: the feeder's own load that was served, and that was not.
    pub outage_kw: Option<[f64; 2]>,
    pub breaches: Vec<Breach>,
}

impl SimulatedStep {
    pub(crate) fn meter(
        feeder: &Conditions,
        supply: Supply,
        is_steady: bool,
        flow: Option<&Flow>,
        readings: Vec<Reading>,
    ) -> Self {
        let network = &feeder.network;
        let voltage = |bus| flow.map_or(0.0, |flow| flow.v_pu(BusIndex(bus)));
        let branch = |index: usize| {
            let (none, loading) = (Complex64::ZERO, network.feeder.branches[index].is_rated().then_some(0.0));
            let dead = BranchFlow { from_kva: none, to_kva: none, loading, worse_end: End::From };
            flow.map_or(dead, |flow| network.power_flow.branch_flow(flow, BranchIndex(index)))
        };
        let shed_share = match supply {
            Supply::Upstream => None,
            Supply::Island { shed_share } => Some(shed_share),
            Supply::Dead => Some(1.0),
        };
        let load_kw = || feeder.own_kva.iter().map(|kva| (-kva.re).max(0.0)).sum::<f64>();
        let mut step = Self {
            readings,
            supply,
            collapse: None,
            is_steady,
            voltages_pu: (0..network.feeder.buses.len()).map(voltage).collect(),
            branches: (0..network.feeder.branches.len()).map(branch).collect(),
            import_kva: flow.filter(|_| supply == Supply::Upstream).map_or(Complex64::ZERO, |flow| flow.import_kva),
            losses_kw: flow.map_or(0.0, |flow| flow.losses_kw),
            outage_kw: shed_share.map(|share| [(1.0 - share) * load_kw(), share * load_kw()]),
            breaches: Vec::new(),
        };
        step.breaches = step.find_breaches(feeder);
        step
    }

    fn find_breaches(&self, feeder: &Conditions) -> Vec<Breach> {
        let ([low_pu, high_pu], mut breaches) = (feeder.network.band_pu, Vec::new());
        let mut check = |limit: LimitKind, element, excess: f64| {
            breaches.extend((excess > limit.tolerance()).then_some(Breach { limit, element, excess }));
        };
        for (bus, v_pu) in self.voltages_pu.iter().enumerate().filter(|_| self.supply != Supply::Dead) {
            check(LimitKind::LowVoltage, bus, low_pu - v_pu);
            check(LimitKind::HighVoltage, bus, v_pu - high_pu);
        }
        for (branch, loading) in self.branches.iter().enumerate().filter_map(|(at, flow)| Some((at, flow.loading?))) {
            check(LimitKind::Rating, branch, 100.0 * loading - 100.0);
        }
        if feeder.network.forbids_export {
            check(LimitKind::Export, 0, -self.import_kva.re);
        }
        for (plant, reading) in self.readings.iter().enumerate() {
            check(LimitKind::Connection, plant, reading.excess_kw);
        }
        breaches
    }

    /// The lowest and the highest voltage.
    pub fn voltage_range_pu(&self) -> [f64; 2] {
        self.voltages_pu.iter().fold([f64::INFINITY, 0.0], |[low, high], &v_pu| [low.min(v_pu), v_pu.max(high)])
    }

    /// The highest loading of a rated branch.
    pub fn max_loading_percent(&self) -> Option<f64> {
        self.branches.iter().filter_map(|branch| Some(100.0 * branch.loading?)).reduce(f64::max)
    }

    /// Adds the step, which lasted `hours` on `feeder`, to a run's figures.
    pub fn add_to(&self, figures: &mut Figures, feeder: &Conditions, hours: f64) {
        let import_kwh = self.import_kva.re * hours;
        figures.substation_cost += feeder.price.bill(import_kwh);
        figures.import_kwh += import_kwh.max(0.0);
        figures.export_kwh += (-import_kwh).max(0.0);
        figures.peak_import_kw = figures.peak_import_kw.max(self.import_kva.re);
        figures.losses_kwh += self.losses_kw * hours;
        // Zero stands for no voltage yet, and for a dead feeder.
        let [v_min_pu, v_max_pu] = self.voltage_range_pu();
        figures.v_min_pu =
            [figures.v_min_pu, v_min_pu].into_iter().filter(|v_pu| *v_pu > 0.0).reduce(f64::min).unwrap_or(0.0);
        figures.v_max_pu = figures.v_max_pu.max(v_max_pu);
        figures.max_loading_percent =
            figures.max_loading_percent.into_iter().chain(self.max_loading_percent()).reduce(f64::max);

        let violations_before = figures.voltage_violations;
        for breach in &self.breaches {
            match breach.limit {
                LimitKind::LowVoltage | LimitKind::HighVoltage => {
                    figures.voltage_violations += 1;
                    figures.voltage_violation_depth_pu = figures.voltage_violation_depth_pu.max(breach.excess);
                }
                LimitKind::Rating => figures.overloads += 1,
                LimitKind::Export | LimitKind::Connection => figures.connection_breaches += 1,
            }
        }
        figures.voltage_violation_hours += if figures.voltage_violations > violations_before { hours } else { 0.0 };
        figures.collapses += usize::from(self.collapse.is_some());
        if let Some([_, unserved_kw]) = self.outage_kw {
            figures.outage_hours += if feeder.island.is_some() { hours } else { 0.0 };
            figures.blackout_hours += if self.supply == Supply::Dead { hours } else { 0.0 };
            figures.feeder_unserved_kwh += unserved_kw * hours;
            figures.feeder_shed_cost += feeder.island.map_or(0.0, |island| island.shed_cost * unserved_kw * hours);
        }
    }
}
