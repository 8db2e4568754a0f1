//! The AC simulation of one period: the plant follows a controller, and the feeder carries what comes of it.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Outage, Power, State, Subject};
use mmgsim_network::{BranchIndex, BusIndex, Complex64, Flow};
use mmgsim_results::{CONNECTION_TOLERANCE_KW, RATING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU};

use super::SizingError;
use super::operation::Operation;
use super::year::{Period, Year};

const STEADY_PU: f64 = 1e-6;
const MAX_TRIALS: usize = 300;
/// Less shedding than this is a solver's last digits.
const SHED_KW: f64 = 0.05;

/// What happened in a period.
#[derive(Default)]
pub(super) struct Lived {
    /// Its figures, times its weight.
    pub sums: Operation,
    /// For each step, the import at the substation.
    pub imports_kw: Vec<f64>,
    /// For each step, microgrid and device.
    pub outcomes: Vec<Vec<Vec<DeviceOutcome>>>,
}

fn exchange_kva(outcomes: &[DeviceOutcome]) -> Complex64 {
    let Power { p_kw, q_kvar } = outcomes.iter().map(|outcome| outcome.power).sum();
    Complex64::new(p_kw, q_kvar)
}

/// `act` gives a microgrid's outcomes at a moment, from its devices' states.
pub(super) fn live(
    year: &Year,
    microgrids: &[Microgrid],
    period: &Period,
    act: impl Fn(usize, &Moment, &[State]) -> Vec<DeviceOutcome>,
) -> Result<Lived, SizingError> {
    let (series, hours) = (year.series(period), period.weight * year.step_hours);
    let outages: Vec<_> = microgrids.iter().enumerate().map(|(site, own)| year.outages(period, site, own)).collect();
    let mut states: Vec<Vec<State>> = microgrids.iter().map(Microgrid::initial_states).collect();
    let responds = microgrids.iter().any(Microgrid::responds_to_voltage);
    let mut lived = Lived { sums: Operation { v_min_pu: f64::INFINITY, ..Operation::default() }, ..Lived::default() };
    for (offset, step) in period.steps.clone().enumerate() {
        let inputs = Inputs { series: &series, step: offset };
        let own_kva = year.own_kva(inputs);
        let now = Moment { is_last: step + 1 == period.steps.end, ..Moment::new(inputs, year.step_hours) };
        // Inverters oppose the voltage and can overshoot, so the trials move less whenever the error grows.
        let (mut voltages_pu, mut pace, mut last_error_pu) = (vec![1.0; microgrids.len()], 1.0, f64::INFINITY);
        let mut trials = 0;
        let (outcomes, flow) = loop {
            let moment = |site: usize| Moment {
                outages: &outages[site],
                voltage_pu: responds.then_some(voltages_pu[site]),
                ..now
            };
            let outcomes: Vec<_> = (0..microgrids.len()).map(|site| act(site, &moment(site), &states[site])).collect();
            let pcc_kva: Vec<_> = outcomes.iter().map(|outcomes| exchange_kva(outcomes)).collect();
            let flow = year.grid.flow(&own_kva, &pcc_kva, None).map_err(|error| year.flow_error(step, error))?;
            let errors: Vec<f64> =
                year.grid.pccs.iter().zip(&voltages_pu).map(|(&bus, v)| flow.v_pu(bus) - v).collect();
            let error_pu = errors.iter().fold(0.0, |most, error| error.abs().max(most));
            trials += 1;
            if !responds || error_pu < STEADY_PU || trials == MAX_TRIALS {
                break (outcomes, flow);
            }
            pace *= if error_pu > 0.99 * last_error_pu { 0.5 } else { 1.0 };
            last_error_pu = error_pu;
            voltages_pu.iter_mut().zip(errors).for_each(|(v_pu, error)| *v_pu += pace * error);
        };

        let (sums, import_kw) = (&mut lived.sums, flow.import_kva().re);
        let (mut is_breached, mut shed_kw) = (count_feeder(sums, year, &flow, hours), 0.0);
        sums.energy_cost += year.price(step).at(import_kw) * import_kw * hours;
        sums.served_kwh += own_kva.iter().map(|kva| (-kva.re).max(0.0)).sum::<f64>() * hours;
        for (site, (microgrid, outcomes)) in microgrids.iter().zip(&outcomes).enumerate() {
            count_devices(sums, (site, microgrid), outcomes, inputs, hours);
            sums.running_cost += period.weight * outcomes.iter().map(|outcome| outcome.cost).sum::<f64>();
            let opens = |outage: &Outage| outage.subject == Subject::Connection && outage.steps.contains(&offset);
            if !outages[site].iter().any(opens) {
                sums.missing_reserve_kwh += microgrid.missing_reserve_kw(outcomes, inputs) * hours;
            }
            is_breached |= microgrid.excess_kw(exchange_kva(outcomes).re).abs() > CONNECTION_TOLERANCE_KW;
            shed_kw += outcomes.iter().map(|outcome| outcome.shed_kw).sum::<f64>();
            states[site] = outcomes.iter().map(|outcome| outcome.state).collect();
        }
        sums.unserved_kwh += shed_kw * hours;
        sums.unserved_hours += f64::from(shed_kw > SHED_KW) * hours;
        sums.breach_hours += f64::from(is_breached) * hours;
        sums.unsettled_hours += f64::from(trials == MAX_TRIALS) * hours;
        lived.imports_kw.push(import_kw);
        lived.outcomes.push(outcomes);
    }
    Ok(lived)
}

/// Says whether one of the feeder's limits is breached.
fn count_feeder(sums: &mut Operation, year: &Year, flow: &Flow, hours: f64) -> bool {
    let (grid, import_kw) = (&year.grid, flow.import_kva().re);
    let voltages_pu = (0..grid.feeder.buses.len()).map(|bus| flow.v_pu(BusIndex(bus)));
    let (min_pu, max_pu) = voltages_pu.fold((f64::INFINITY, 0.0), |(least, most), v| (v.min(least), v.max(most)));
    (sums.v_min_pu, sums.v_max_pu) = (sums.v_min_pu.min(min_pu), sums.v_max_pu.max(max_pu));
    sums.peak_import_kw = sums.peak_import_kw.max(import_kw);
    sums.losses_kwh += flow.losses_kw() * hours;
    let rated = grid.feeder.branches.iter().enumerate().filter(|(_, branch)| branch.is_rated());
    let mut loadings = rated.filter_map(|(index, _)| grid.power_flow.branch_flow(flow, BranchIndex(index)).loading);
    (grid.band_pu[0] - min_pu).max(max_pu - grid.band_pu[1]) > VOLTAGE_TOLERANCE_PU
        || loadings.any(|loading| 100.0 * (loading - 1.0) > RATING_TOLERANCE_PERCENT)
        || (grid.forbids_export && -import_kw > CONNECTION_TOLERANCE_KW)
}

fn count_devices(
    sums: &mut Operation,
    of: (usize, &Microgrid),
    outcomes: &[DeviceOutcome],
    inputs: Inputs,
    hours: f64,
) {
    let (site, microgrid) = of;
    for (role, outcome) in microgrid.roles().zip(outcomes) {
        sums.unserved_heat_kwh += outcome.unserved_heat_kw * hours;
        if role.demand().is_some() {
            sums.served_kwh -= (outcome.power.p_kw + outcome.heat_kw).min(0.0) * hours;
        }
    }
    for (pv, outcome) in microgrid.pv.iter().filter_map(|pv| Some((pv, outcomes[microgrid.find_device(&pv.name)?]))) {
        let [given, curtailed] = sums.pv_kwh.entry((site, pv.name.clone())).or_default();
        (*given, *curtailed) = (*given + outcome.power.p_kw * hours, *curtailed + outcome.curtailed_kw * hours);
    }
    for (pv, irradiance) in microgrid.pv.iter().filter_map(|pv| Some((pv, pv.irradiance.as_ref()?))) {
        *sums.insolation.entry((site, pv.name.clone())).or_default() += inputs.get(irradiance).max(0.0) / 1e3 * hours;
    }
}
