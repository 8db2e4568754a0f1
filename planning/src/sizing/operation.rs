//! A year of operation at given sizes: each period planned centrally, then simulated, and the figures weighted.

use std::collections::BTreeMap;

use mmgsim_microgrid::Microgrid;
use serde::Serialize;

use super::SizingError;
use super::joint::{Commitments, Joint, MAX_DEVICE_STEPS, apart};
use super::simulation::simulate_period;
use super::year::{Period, Year};

/// What the AC simulation showed. Sums are for a year.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Operation {
    /// Import less export at the substation, with the price of the grid's emissions.
    pub energy_cost: f64,
    /// The substation's demand charges.
    pub demand_cost: f64,
    /// Fuel, starts, wear and shedding.
    pub running_cost: f64,
    /// The feeder's own load that went unserved while the upstream grid was lost.
    pub feeder_unserved_kwh: f64,
    /// What that cost.
    pub feeder_shed_cost: f64,
    /// The demand that was served: the microgrids' power and heat, and the feeder's own load.
    pub served_kwh: f64,
    /// The microgrids' electric demand that was not served.
    pub unserved_kwh: f64,
    /// The time with some of that.
    pub unserved_hours: f64,
    /// Heat demand not served.
    pub unserved_heat_kwh: f64,
    /// Spinning reserve that was wanted and not held, in kW times hours.
    pub missing_reserve_kwh: f64,
    /// The feeder's losses.
    pub losses_kwh: f64,
    /// The time in which a voltage, rating, connection limit or no-export rule was breached, but for breaches that the
    /// study tolerates.
    pub breach_hours: f64,
    /// The time in which the inverters' curves found no steady voltage.
    pub unsettled_hours: f64,
    /// The highest import.
    pub peak_import_kw: f64,
    /// The highest that counts towards a demand charge.
    #[serde(skip)]
    pub(super) charged_peak_kw: f64,
    /// The lowest voltage.
    pub v_min_pu: f64,
    /// The highest voltage.
    pub v_max_pu: f64,
    /// The largest gap of the plans that were simulated.
    pub gap: Option<f64>,
    /// For each PV plant, by microgrid and name: the energy that it gave, and that was curtailed.
    #[serde(skip)]
    pub(super) pv_kwh: BTreeMap<(usize, String), [f64; 2]>,
    /// For each PV plant: the insolation on its modules in kWh/m², if the study gives it.
    #[serde(skip)]
    pub(super) insolation: BTreeMap<(usize, String), f64>,
}

impl Operation {
    /// Everything paid to operate.
    pub fn cost(&self) -> f64 {
        self.energy_cost + self.demand_cost + self.running_cost + self.feeder_shed_cost
    }

    /// Adds up periods, each with its weighted figures.
    pub(super) fn of<'a>(year: &Year, periods: impl IntoIterator<Item = (&'a Period, Self)>) -> Self {
        let (mut all, mut peaks_kw) =
            (Self { v_min_pu: f64::INFINITY, ..Self::default() }, vec![0.0f64; year.months.len()]);
        for (period, sums) in periods {
            all.add(&sums);
            period.months.iter().for_each(|&month| peaks_kw[month] = peaks_kw[month].max(sums.charged_peak_kw));
        }
        let billed_kw: f64 = peaks_kw.iter().zip(&year.months).map(|(peak_kw, (_, times))| peak_kw * times).sum();
        Self { demand_cost: year.study.coordinator.data.peak_terms.demand_charge * billed_kw, ..all }
    }

    fn add(&mut self, other: &Self) {
        self.energy_cost += other.energy_cost;
        self.running_cost += other.running_cost;
        self.feeder_unserved_kwh += other.feeder_unserved_kwh;
        self.feeder_shed_cost += other.feeder_shed_cost;
        self.served_kwh += other.served_kwh;
        self.unserved_kwh += other.unserved_kwh;
        self.unserved_hours += other.unserved_hours;
        self.unserved_heat_kwh += other.unserved_heat_kwh;
        self.missing_reserve_kwh += other.missing_reserve_kwh;
        self.losses_kwh += other.losses_kwh;
        self.breach_hours += other.breach_hours;
        self.unsettled_hours += other.unsettled_hours;
        self.peak_import_kw = self.peak_import_kw.max(other.peak_import_kw);
        // A period in which the feeder was dead throughout has no voltage.
        if other.v_max_pu > 0.0 {
            (self.v_min_pu, self.v_max_pu) = (self.v_min_pu.min(other.v_min_pu), self.v_max_pu.max(other.v_max_pu));
        }
        self.gap = self.gap.into_iter().chain(other.gap).reduce(f64::max);
        for (plant, kwh) in &other.pv_kwh {
            let sums = self.pv_kwh.entry(plant.clone()).or_default();
            *sums = [sums[0] + kwh[0], sums[1] + kwh[1]];
        }
        other.insolation.iter().for_each(|(plant, kwh)| *self.insolation.entry(plant.clone()).or_default() += kwh);
    }
}

/// Operates `microgrids` under central control with perfect foresight.
pub(super) fn optimally(year: &Year, microgrids: &[Microgrid], periods: &[Period]) -> Result<Operation, SizingError> {
    let operate = |group: &[Period]| {
        let joint = Joint::new(year, microgrids, group, &[])?;
        let plan = joint.solve(&[], Commitments::Free, &[], year.plan_deadline())?;
        let follow = |(index, period)| {
            let (set_points, microgrids) = (joint.set_points(&plan, index), &Period::excerpts(period, microgrids));
            let first_step: usize = group[..index].iter().map(|earlier| earlier.steps.len()).sum();
            let (states, planned) = (joint.opening_states(&plan, index), &plan.steps[first_step..]);
            let simulated = simulate_period(year, microgrids, period, states, planned, |site, moment, states| {
                microgrids[site].simulate(&set_points[site][moment.inputs.step], moment, states)
            })?;
            Ok(Operation { gap: Some(plan.gap), ..simulated.sums })
        };
        group.iter().enumerate().map(follow).collect()
    };
    Ok(Operation::of(year, periods.iter().zip(apart(year, &with_stores_held(year, microgrids, periods)?, operate)?)))
}

/// The periods with their stores' ends held where a relaxed plan of them all puts them, so that they come apart. More
/// than fit in one plan are taken in stretches, each of which leads back to its own start.
fn with_stores_held(year: &Year, microgrids: &[Microgrid], periods: &[Period]) -> Result<Vec<Period>, SizingError> {
    if periods.len() == 1 || microgrids.iter().flat_map(Microgrid::roles).all(|role| role.store().is_none()) {
        return Ok(periods.to_vec());
    }
    let mut held = Vec::new();
    for stretch in periods.chunks((MAX_DEVICE_STEPS / year.device_steps_a_day(microgrids)).max(1)) {
        let joint = Joint::new(year, microgrids, stretch, &[])?;
        held.extend(joint.held_periods(&joint.solve(&[], Commitments::Relaxed, &[], year.plan_deadline())?));
    }
    Ok(held)
}
