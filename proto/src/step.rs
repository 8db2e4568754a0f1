//! One step of a plant on the wire: what the feeder imposes on it, and what its meter shows.

use std::ops::Range;

use mmgsim_microgrid::{Hold, Power, Subject};
use mmgsim_network::Complex64;
use mmgsim_opf::Price;
use mmgsim_simulator::{Coupling, Reading};

use crate::{Invalid, v1};

/// What an agent says of a step, beside its meter's reading.
#[derive(Clone, Copy, Debug, Default)]
pub struct Remarks {
    /// Why it did not act as its control or its own controller would have, if it did not.
    pub fallback: v1::Fallback,
    /// A device could not follow its own controller's set-point.
    pub is_clipped: bool,
}

impl v1::Simulate {
    /// This request under a coupling.
    pub fn coupled(&self, coupling: Coupling, trial: bool) -> Self {
        let supply = match coupling.lost {
            None | Some(Subject::Device(_)) => v1::Supply::Unspecified,
            Some(Subject::UpstreamGrid { .. }) => v1::Supply::IslandedFeeder,
            Some(Subject::Connection) => v1::Supply::DeadFeeder,
        };
        let hold = coupling.hold.map(|hold| {
            let Hold { power: Power { p_kw, q_kvar }, may_start, may_shed } = hold;
            v1::Hold { p_kw, q_kvar, may_shed, may_start }
        });
        Self { trial, voltage_pu: coupling.voltage_pu, supply: supply.into(), hold, ..self.clone() }
    }

    /// Checks that it asks for the first of the steps that are `left`, and reads its coupling.
    pub fn read(&self, left: Range<usize>, forms_grid: bool) -> Result<Coupling, Invalid> {
        if self.step as usize != left.start || left.is_empty() {
            return Err(Invalid(format!("asked for step {}, but the next is {}", self.step, left.start)));
        }
        let prices = [self.import_price, self.export_price, self.emission_price];
        let days_prices = self.days_import_prices.iter().chain(&self.days_export_prices).copied();
        Invalid::unless_numbers("prices", days_prices.chain(prices))?;
        let held = self.hold.iter().flat_map(|hold| [hold.p_kw, hold.q_kvar]);
        Invalid::unless_numbers("the voltage or the exchange to hold", held.chain(self.voltage_pu))?;
        self.briefing.iter().try_for_each(|briefing| briefing.check(left.len()))?;
        let lost = match self.supply() {
            v1::Supply::Unspecified => None,
            v1::Supply::IslandedFeeder => Some(Subject::UpstreamGrid { forms_grid }),
            v1::Supply::DeadFeeder => Some(Subject::Connection),
        };
        let hold = self.hold.map(|v1::Hold { p_kw, q_kvar, may_shed, may_start }| Hold {
            power: Power { p_kw, q_kvar },
            may_start,
            may_shed,
        });
        Ok(Coupling { lost, voltage_pu: self.voltage_pu, hold })
    }

    /// The tariff through a day of so many `steps`, with the price of the grid's emissions.
    pub fn read_days_prices(&self, steps: usize) -> Result<impl Iterator<Item = Price>, Invalid> {
        Invalid::unless_length("days_import_prices", self.days_import_prices.len(), steps)?;
        Invalid::unless_length("days_export_prices", self.days_export_prices.len(), steps)?;
        Invalid::unless_optional_series("days_emission_prices", &self.days_emission_prices, steps)?;
        let emission_price = |step: usize| self.days_emission_prices.get(step).unwrap_or(&self.emission_price);
        let import = move |step: usize| self.days_import_prices[step] + emission_price(step);
        Ok((0..steps).map(move |step| Price { import: import(step), export: self.days_export_prices[step] }))
    }
}

impl v1::Briefing {
    fn check(&self, steps_left: usize) -> Result<(), Invalid> {
        let steps = self.import_prices.len();
        Invalid::unless((1..=steps_left).contains(&steps), "the briefing's horizon must lie within the study")?;
        Invalid::unless_series("the briefing's export_prices", &self.export_prices, steps)?;
        let prices = self.import_prices.iter().chain(&self.planned_prices).copied();
        Invalid::unless_numbers("the briefing", prices.chain([self.last_voltage_pu]))
    }
}

impl v1::Measurement {
    /// A reading, with the agent's remarks.
    pub fn new(reading: Reading, Remarks { fallback, is_clipped }: Remarks) -> Self {
        let Reading { exchange_kva: Complex64 { re: p_kw, im: q_kvar }, excess_kw, wants_plan, cannot_form_grid } =
            reading;
        Self { p_kw, q_kvar, excess_kw, wants_plan, cannot_form_grid, is_clipped, fallback: fallback.into() }
    }

    pub(crate) fn read(self) -> Result<(Reading, Remarks), Invalid> {
        let Self { p_kw, q_kvar, excess_kw, wants_plan, cannot_form_grid, .. } = self;
        Invalid::unless_numbers("the measurement", [p_kw, q_kvar, excess_kw])?;
        let exchange_kva = Complex64::new(p_kw, q_kvar);
        let remarks = Remarks { fallback: self.fallback(), is_clipped: self.is_clipped };
        Ok((Reading { exchange_kva, excess_kw, wants_plan, cannot_form_grid }, remarks))
    }
}
