//! One step of a plant on the wire: what the feeder imposes on it, and what its meter shows.

use std::ops::Range;

use mmgsim_microgrid::{Hold, Power, Subject};
use mmgsim_network::Complex64;
use mmgsim_opf::Price;
use mmgsim_simulator::{Coupling, Reading};

use crate::{Invalid, v1};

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

    /// The substation's tariff through a day of so many `steps`.
    pub fn read_days_prices(&self, steps: usize) -> Result<impl Iterator<Item = Price>, Invalid> {
        Invalid::unless_length("days_import_prices", self.days_import_prices.len(), steps)?;
        Invalid::unless_length("days_export_prices", self.days_export_prices.len(), steps)?;
        let prices = self.days_import_prices.iter().zip(&self.days_export_prices);
        Ok(prices.map(|(&import, &export)| Price { import, export }))
    }
}

impl v1::Measurement {
    /// A reading, and why learned control followed the rules if it did.
    pub fn new(reading: Reading, fallback: v1::Fallback) -> Self {
        let Reading { exchange_kva: Complex64 { re: p_kw, im: q_kvar }, excess_kw, wants_plan, cannot_form_grid } =
            reading;
        Self { p_kw, q_kvar, excess_kw, wants_plan, cannot_form_grid, fallback: fallback.into() }
    }

    pub(crate) fn read(self) -> Result<(Reading, v1::Fallback), Invalid> {
        let Self { p_kw, q_kvar, excess_kw, wants_plan, cannot_form_grid, .. } = self;
        Invalid::unless_numbers("the measurement", [p_kw, q_kvar, excess_kw])?;
        let exchange_kva = Complex64::new(p_kw, q_kvar);
        Ok((Reading { exchange_kva, excess_kw, wants_plan, cannot_form_grid }, self.fallback()))
    }
}
