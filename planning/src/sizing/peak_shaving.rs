//! Operation with no optimiser: one battery shaves each day's peak at the substation, and all else follows its rules.

use mmgsim_microgrid::{DeviceOutcome, Microgrid, Policy, Power, Role, SetPoint, Situation, Size, State};

use super::SizingError;
use super::choice::{Choice, build};
use super::operation::Operation;
use super::simulation::{SimulatedPeriod, simulate_period};
use super::year::{Period, Year};

pub(super) struct PeakShaving<'a> {
    choice: &'a Choice<'a>,
    /// Each month, and how it goes without the battery.
    months: Vec<(Period, SimulatedPeriod)>,
}

impl<'a> PeakShaving<'a> {
    pub(super) fn new(year: &Year, choices: &'a [Choice<'a>]) -> Result<Self, SizingError> {
        let is_battery = |choice: &&Choice| choices.len() == 1 && choice.device.role().is_storage();
        let Some(choice) = choices.first().filter(is_battery) else {
            let message = "the peak-shaving rule sizes one battery, and nothing else";
            return Err(SizingError::input("sizing", message, "keep one [[sizing.candidate]], or leave out --method"));
        };
        let microgrids = build(year, choices, &[Size::default()]);
        let days: Vec<Period> = (0..year.days).map(|day| year.day(day, "")).collect();
        let month = |days: &[Period]| {
            let period = Period { steps: days[0].steps.start..days[days.len() - 1].steps.end, ..days[0].clone() };
            let (prices, microgrids) = (import_prices(year, &period), period.excerpts(&microgrids));
            let simulated = simulate_period(
                year,
                &microgrids,
                &period,
                initial_states(&microgrids),
                &[],
                |site, moment, states| {
                    let step = moment.inputs.step;
                    let days_prices = &prices[step - step % year.day_steps..][..year.day_steps];
                    let hours_after = (prices.len() - step - 1) as f64 * year.step_hours;
                    let situation = Situation::new(Policy::Tariff, prices[step], days_prices, hours_after);
                    microgrids[site].follow_rules(situation, moment, states)
                },
            );
            simulated.map(|simulated| (period, simulated))
        };
        Ok(Self { choice, months: days.chunk_by(|a, b| a.months == b.months).map(month).collect::<Result<_, _>>()? })
    }

    /// `microgrids` hold the battery at one size, or not at all.
    pub(super) fn operate(&self, year: &Year, microgrids: &[Microgrid]) -> Result<Operation, SizingError> {
        let (own, name) = (&microgrids[self.choice.site], &self.choice.table.device);
        let place = own.find_device(name);
        let month = |(period, without): &(Period, SimulatedPeriod)| {
            let mut outputs_kw = Vec::new();
            if let Some(Role::Storage(store, inverter)) = own.device(name).map(|device| device.role()) {
                let (prices, mut energy_kwh) = (import_prices(year, period), store.initial_state().energy_kwh);
                // Outside the hours of the demand charge, there is no peak to shave.
                let charged = period.steps.clone().zip(&without.imports_kw);
                let imports_kw: Vec<f64> =
                    charged.map(|(step, &kw)| if year.peak_tariff.charges(step) { kw } else { kw.min(0.0) }).collect();
                for day in imports_kw.chunks(year.day_steps).zip(prices.chunks(year.day_steps)) {
                    outputs_kw.extend(store.shave_peaks(inverter.max_kw(), day, &mut energy_kwh, year.step_hours));
                }
            }
            let microgrids = &period.excerpts(microgrids);
            let simulated =
                simulate_period(year, microgrids, period, initial_states(microgrids), &[], |site, moment, states| {
                    let step = moment.inputs.step;
                    let mut set_points: Vec<SetPoint> = without.outcomes[step][site].iter().map(repeat).collect();
                    if let Some(place) = place.filter(|_| site == self.choice.site) {
                        let power = Power { p_kw: outputs_kw[step], q_kvar: 0.0 };
                        set_points.insert(place, SetPoint { power, ..SetPoint::default() });
                    }
                    microgrids[site].simulate(&set_points, moment, states)
                });
            simulated.map(|simulated| simulated.sums)
        };
        let simulated = self.months.iter().map(month).collect::<Result<Vec<_>, _>>()?;
        Ok(Operation::of(year, self.months.iter().map(|month| &month.0).zip(simulated)))
    }
}

fn initial_states(microgrids: &[Microgrid]) -> Vec<Vec<State>> {
    microgrids.iter().map(Microgrid::initial_states).collect()
}

fn import_prices(year: &Year, period: &Period) -> Vec<f64> {
    period.steps.clone().map(|step| year.price(step).import).collect()
}

/// Asks a device for what it did.
fn repeat(outcome: &DeviceOutcome) -> SetPoint {
    let DeviceOutcome { power, heat_kw, on, .. } = *outcome;
    SetPoint { power, heat_kw, on: on.unwrap_or(true), capped: true, ..SetPoint::default() }
}
