//! One period through the simulator, and its figures as shares of the year's.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, State};
use mmgsim_opf::PlannedStep;
use mmgsim_results::tables::Cause;
use mmgsim_results::{Figures, Ledger, Totals};
use mmgsim_simulator::{Baseline, LocalPlants, Regulators, StepError, simulate_step};

use super::SizingError;
use super::operation::Operation;
use super::year::{Period, Year};

/// Less shedding than this is a solver's last digits.
const SHED_KW: f64 = 0.05;

/// What happened in a period.
#[derive(Default)]
pub(super) struct SimulatedPeriod {
    /// Its figures, times its weight.
    pub sums: Operation,
    /// For each step, the import at the substation.
    pub imports_kw: Vec<f64>,
    /// For each step, microgrid and device.
    pub outcomes: Vec<Vec<Vec<DeviceOutcome>>>,
}

/// `control` gives a microgrid's outcomes at a moment, from its devices' states. `microgrids` are [`Period::excerpts`], and
/// begin in `states`. `planned` is the feeder's side of their plan from the period's first step on, if they have one.
pub(super) fn simulate_period(
    year: &Year,
    microgrids: &[Microgrid],
    period: &Period,
    states: Vec<Vec<State>>,
    planned: &[PlannedStep],
    control: impl Fn(usize, &Moment, &[State]) -> Vec<DeviceOutcome>,
) -> Result<SimulatedPeriod, SizingError> {
    let (series, hours) = (year.series(period), period.weight * year.step_hours);
    let (mut simulated_period, mut figures) = (SimulatedPeriod::default(), Figures::default());
    let mut plants =
        LocalPlants::new(microgrids, Moment::new(Inputs { series: &series, step: 0 }, year.step_hours), control);
    plants.states = states;
    plants.outages = microgrids.iter().enumerate().map(|(site, own)| year.outages(period, site, own)).collect();
    let (mut positions, mut baseline) = (Vec::new(), None::<Baseline>);
    for ((offset, step), switched) in period.steps.clone().enumerate().zip(year.switched(period)?) {
        (plants.moment.inputs.step, plants.moment.is_last) = (offset, step + 1 == period.steps.end);
        let feeder = switched.conditions(plants.moment.inputs, year.price(step));
        let shed_shares = planned.get(offset).map_or(&[][..], |planned| &planned.shed_shares);
        let regulators = Regulators { positions: &positions, orders: &[] };
        let simulated = simulate_step(&feeder, shed_shares, regulators, &mut plants)
            .map_err(|StepError::Flow(error)| year.flow_error(step, error))?;
        if feeder.network.remit.tolerates_existing_breaches {
            baseline = Some(Baseline::simulate(&feeder, baseline.as_ref().map_or(&[], Baseline::positions)));
        }
        simulated.add_to(&mut figures, &feeder, hours);

        let (sums, shed_kw) =
            (&mut simulated_period.sums, plants.outcomes.iter().flatten().map(|outcome| outcome.shed_kw));
        sums.unserved_hours += f64::from(shed_kw.sum::<f64>() > SHED_KW) * hours;
        let is_tolerated =
            |breach| baseline.as_ref().is_some_and(|baseline| baseline.attribute(breach).0 == Cause::Existing);
        sums.breach_hours += f64::from(!simulated.breaches.iter().all(is_tolerated)) * hours;
        sums.unsettled_hours += f64::from(!simulated.is_steady) * hours;
        sums.served_kwh += simulated.feeder_load_kw * hours;
        for (site, outcomes) in microgrids.iter().enumerate().zip(&plants.outcomes) {
            count_devices(sums, site, outcomes, plants.moment.inputs, hours);
        }
        if year.peak_tariff.charges(step) {
            sums.charged_peak_kw = sums.charged_peak_kw.max(simulated.import_kva.re);
        }
        simulated_period.imports_kw.push(simulated.import_kva.re);
        simulated_period.outcomes.push(plants.outcomes.clone());
        positions = simulated.positions;
    }
    let sums = &mut simulated_period.sums;
    (sums.energy_cost, sums.losses_kwh) = (figures.substation_cost, figures.losses_kwh);
    (sums.peak_import_kw, sums.v_min_pu, sums.v_max_pu) = (figures.peak_import_kw, figures.v_min_pu, figures.v_max_pu);
    (sums.feeder_unserved_kwh, sums.feeder_shed_cost) = (figures.feeder_unserved_kwh, figures.feeder_shed_cost);
    for Totals { operating_cost, shed_kwh, ledger, .. } in plants.totals {
        let Ledger { unserved_heat_kwh, missing_reserve_kwh, .. } = ledger.unwrap_or_default();
        sums.running_cost += period.weight * operating_cost;
        sums.unserved_kwh += period.weight * shed_kwh;
        sums.unserved_heat_kwh += period.weight * unserved_heat_kwh;
        sums.missing_reserve_kwh += period.weight * missing_reserve_kwh;
    }
    Ok(simulated_period)
}

/// Adds the demand that was served, and the PV plants' yields.
fn count_devices(sums: &mut Operation, of: (usize, &Microgrid), outcomes: &[DeviceOutcome], at: Inputs, hours: f64) {
    let (site, microgrid) = of;
    for (device, outcome) in microgrid.devices().zip(outcomes) {
        if device.role().deferrable().is_some() {
            sums.served_kwh -= outcome.power.p_kw * hours;
        } else if device.role().demand().is_some() {
            sums.served_kwh -= (outcome.power.p_kw + outcome.heat_kw).min(0.0) * hours;
        } else if let Some(pv) = microgrid.pv.iter().find(|pv| pv.name == device.name()) {
            let [given, curtailed] = sums.pv_kwh.entry((site, pv.name.clone())).or_default();
            (*given, *curtailed) = (*given + outcome.power.p_kw * hours, *curtailed + outcome.curtailed_kw * hours);
            if let Some(irradiance) = &pv.irradiance {
                *sums.insolation.entry((site, pv.name.clone())).or_default() +=
                    at.get(irradiance).max(0.0) / 1e3 * hours;
            }
        }
    }
}
