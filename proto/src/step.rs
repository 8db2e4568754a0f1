//! One step of a plant: what `Simulate` asks of it, and what its `Measurement` shows.

use std::ops::Range;

use mmgsim_microgrid::{Hold, Power, Subject};
use mmgsim_network::Complex64;
use mmgsim_opf::Price;
use mmgsim_simulator::{Coupling, Reading};

use crate::{Invalid, v1};

/// What a plant is asked to do in one step.
#[derive(Clone, Debug)]
pub struct StepRequest {
    /// The step, counted from the study's start.
    pub step: usize,
    /// Where the devices' set-points come from.
    pub source: SetPointSource,
    /// This step's tariff.
    pub price: Price,
    /// The price of the grid's emissions for each kWh imported.
    pub emission_price: f64,
    /// What the feeder imposes on the plant.
    pub coupling: Coupling,
    /// The agent keeps nothing of a trial, and is asked for the same step again.
    pub is_trial: bool,
    /// Sent only to an agent that has a user's own controller.
    pub briefing: Option<Briefing>,
}

/// Where a microgrid's set-points come from in a step. On the wire this is `guidance`.
#[derive(Clone, Debug, PartialEq)]
pub enum SetPointSource {
    /// The last plan that it adopted.
    Plan,
    /// The self-consumption and tariff-period rules or, under learned control, the learnt policy.
    TariffRule(DayPrices),
    /// A safe local rule, because it is cut off and has no plan left to follow.
    SafeRule,
}

/// The prices per kWh at each step of a day, as they were expected when the day began.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DayPrices {
    /// The price of import.
    pub import: Vec<f64>,
    /// The price of export.
    pub export: Vec<f64>,
    /// The price of the grid's emissions; empty if it is the same all day.
    pub emission: Vec<f64>,
}

/// What the coordinator can tell a user's own controller before a step.
#[derive(Clone, Debug)]
pub struct Briefing {
    /// The import price at each step of the horizon, from this one on.
    pub import_prices: Vec<f64>,
    /// The export price at the same steps.
    pub export_prices: Vec<f64>,
    /// The locational prices of the newest plan, if it has any and has reached the microgrid.
    pub planned_prices: Vec<f64>,
    /// The voltage at the connection in the step before; 0 before the first.
    pub last_voltage_pu: f64,
    /// The upstream grid is known to be lost in this step.
    pub is_grid_lost: bool,
}

/// What an agent says of a step, beside its meter's reading.
#[derive(Clone, Copy, Debug, Default)]
pub struct Remarks {
    /// Why it did not act as its control or its own controller would have, if it did not.
    pub fallback: Option<FallbackReason>,
    /// A device could not follow its own controller's set-point.
    pub is_clipped: bool,
    /// The voltage that its own controller gave it from an external feeder; 0 if that is dead.
    pub external_voltage_pu: Option<f64>,
    /// Some forecast that its own controller was given is not by the method that was asked for.
    pub has_forecast_fallback: bool,
}

/// Why a microgrid fell back on other set-points in a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FallbackReason {
    /// The learner has too few days of history.
    ShortHistory,
    /// The learner's one-step problem failed.
    Unsolved,
    /// The user's own controller gave no usable answer.
    OwnController,
}

impl StepRequest {
    /// The tariff through the day, with the price of the grid's emissions added. Only the tariff rule is sent one.
    pub fn days_tariff(&self) -> Option<Vec<Price>> {
        let SetPointSource::TariffRule(day) = &self.source else { return None };
        let emission_price = |step: usize| day.emission.get(step).unwrap_or(&self.emission_price);
        let price = |step: usize| Price { import: day.import[step] + emission_price(step), export: day.export[step] };
        Some((0..day.import.len()).map(price).collect())
    }
}

impl From<StepRequest> for v1::Simulate {
    fn from(StepRequest { step, source, price, emission_price, coupling, is_trial, briefing }: StepRequest) -> Self {
        let (guidance, day) = match source {
            SetPointSource::Plan => (v1::Guidance::Plan, DayPrices::default()),
            SetPointSource::TariffRule(day) => (v1::Guidance::TariffRule, day),
            SetPointSource::SafeRule => (v1::Guidance::SafeRule, DayPrices::default()),
        };
        let supply = match coupling.lost {
            None | Some(Subject::Device(_)) => v1::Supply::Unspecified,
            Some(Subject::UpstreamGrid { .. }) => v1::Supply::IslandedFeeder,
            Some(Subject::Connection) => v1::Supply::DeadFeeder,
        };
        let hold = coupling.hold.map(|hold| {
            let Hold { power: Power { p_kw, q_kvar }, may_start, may_shed } = hold;
            v1::Hold { p_kw, q_kvar, may_shed, may_start }
        });
        Self {
            step: step as u32,
            guidance: guidance.into(),
            import_price: price.import,
            export_price: price.export,
            emission_price,
            days_import_prices: day.import,
            days_export_prices: day.export,
            days_emission_prices: day.emission,
            trial: is_trial,
            voltage_pu: coupling.voltage_pu,
            frequency_deviation_percent: coupling.frequency_deviation_percent,
            supply: supply.into(),
            forms_grid: coupling.lost.map(|lost| lost == Subject::UpstreamGrid { forms_grid: true }),
            hold,
            briefing: briefing.map(Into::into),
        }
    }
}

impl v1::Simulate {
    /// It must ask for the first of the steps that are `left`, whose day has `day_steps` steps.
    pub fn read(self, left: Range<usize>, day_steps: usize, forms_grid: bool) -> Result<StepRequest, Invalid> {
        if self.step as usize != left.start || left.is_empty() {
            return Err(Invalid(format!("asked for step {}, but the next is {}", self.step, left.start)));
        }
        let prices = [self.import_price, self.export_price, self.emission_price];
        let days_prices = self.days_import_prices.iter().chain(&self.days_export_prices).copied();
        Invalid::unless_numbers("prices", days_prices.chain(prices))?;
        Ok(StepRequest {
            step: left.start,
            coupling: self.read_coupling(forms_grid)?,
            source: self.read_source(day_steps)?,
            price: Price { import: self.import_price, export: self.export_price },
            emission_price: self.emission_price,
            is_trial: self.trial,
            briefing: self.briefing.map(|briefing| briefing.read(left.len())).transpose()?,
        })
    }

    fn read_coupling(&self, forms_grid: bool) -> Result<Coupling, Invalid> {
        let held = self.hold.iter().flat_map(|hold| [hold.p_kw, hold.q_kvar]);
        Invalid::unless_numbers("the voltage or the exchange to hold", held.chain(self.voltage_pu))?;
        Invalid::unless_numbers("the frequency", self.frequency_deviation_percent)?;
        let lost = match self.supply() {
            v1::Supply::Unspecified => None,
            v1::Supply::IslandedFeeder => {
                Some(Subject::UpstreamGrid { forms_grid: self.forms_grid.unwrap_or(forms_grid) })
            }
            v1::Supply::DeadFeeder => Some(Subject::Connection),
        };
        let hold = self.hold.map(|v1::Hold { p_kw, q_kvar, may_shed, may_start }| Hold {
            power: Power { p_kw, q_kvar },
            may_start,
            may_shed,
        });
        Ok(Coupling {
            lost,
            voltage_pu: self.voltage_pu,
            frequency_deviation_percent: self.frequency_deviation_percent,
            hold,
        })
    }

    fn read_source(&self, day_steps: usize) -> Result<SetPointSource, Invalid> {
        match self.guidance() {
            v1::Guidance::Plan => Ok(SetPointSource::Plan),
            v1::Guidance::TariffRule => self.read_day_prices(day_steps).map(SetPointSource::TariffRule),
            v1::Guidance::SafeRule => self.read_day_prices(0).map(|_| SetPointSource::SafeRule),
            v1::Guidance::Unspecified => Err("this agent does not know that guidance".into()),
        }
    }

    fn read_day_prices(&self, steps: usize) -> Result<DayPrices, Invalid> {
        Invalid::unless_length("days_import_prices", self.days_import_prices.len(), steps)?;
        Invalid::unless_length("days_export_prices", self.days_export_prices.len(), steps)?;
        Invalid::unless_optional_series("days_emission_prices", &self.days_emission_prices, steps)?;
        Ok(DayPrices {
            import: self.days_import_prices.clone(),
            export: self.days_export_prices.clone(),
            emission: self.days_emission_prices.clone(),
        })
    }
}

impl From<Briefing> for v1::Briefing {
    fn from(
        Briefing { import_prices, export_prices, planned_prices, last_voltage_pu, is_grid_lost }: Briefing,
    ) -> Self {
        Self { import_prices, export_prices, planned_prices, last_voltage_pu, is_grid_lost }
    }
}

impl v1::Briefing {
    fn read(self, steps_left: usize) -> Result<Briefing, Invalid> {
        let Self { import_prices, export_prices, planned_prices, last_voltage_pu, is_grid_lost } = self;
        let steps = import_prices.len();
        Invalid::unless((1..=steps_left).contains(&steps), "the briefing's horizon must lie within the study")?;
        Invalid::unless_series("the briefing's export_prices", &export_prices, steps)?;
        let prices = import_prices.iter().chain(&planned_prices).copied();
        Invalid::unless_numbers("the briefing", prices.chain([last_voltage_pu]))?;
        Ok(Briefing { import_prices, export_prices, planned_prices, last_voltage_pu, is_grid_lost })
    }
}

impl v1::Measurement {
    /// A reading, with the agent's remarks.
    pub fn new(
        reading: &Reading,
        Remarks { fallback, is_clipped, external_voltage_pu, has_forecast_fallback }: Remarks,
    ) -> Self {
        let Reading { exchange_kva, excess_kw, wants_plan, cannot_form_grid, droop_kw_per_percent, .. } = *reading;
        let Complex64 { re: p_kw, im: q_kvar } = exchange_kva;
        let fallback = match fallback {
            None => v1::Fallback::Unspecified,
            Some(FallbackReason::ShortHistory) => v1::Fallback::ShortHistory,
            Some(FallbackReason::Unsolved) => v1::Fallback::Unsolved,
            Some(FallbackReason::OwnController) => v1::Fallback::Controller,
        };
        let further =
            (!reading.further_kva.is_empty()).then(|| reading.further_kva.iter().map(|kva| [kva.re, kva.im]).collect());
        Self {
            p_kw,
            q_kvar,
            further,
            excess_kw,
            wants_plan,
            cannot_form_grid,
            droop_kw_per_percent,
            is_clipped,
            external_voltage_pu,
            has_forecast_fallback,
            fallback: fallback.into(),
        }
    }

    pub(crate) fn read(self) -> Result<(Reading, Remarks), Invalid> {
        let Self { p_kw, q_kvar, excess_kw, wants_plan, cannot_form_grid, droop_kw_per_percent, .. } = self;
        Invalid::unless_numbers("the measurement", [p_kw, q_kvar, excess_kw, droop_kw_per_percent])?;
        let exchange_kva = Complex64::new(p_kw, q_kvar);
        let fallback = match self.fallback() {
            v1::Fallback::Unspecified => None,
            v1::Fallback::ShortHistory => Some(FallbackReason::ShortHistory),
            v1::Fallback::Unsolved => Some(FallbackReason::Unsolved),
            v1::Fallback::Controller => Some(FallbackReason::OwnController),
        };
        Invalid::unless_numbers("the external voltage", self.external_voltage_pu)?;
        let remarks = Remarks {
            fallback,
            is_clipped: self.is_clipped,
            external_voltage_pu: self.external_voltage_pu,
            has_forecast_fallback: self.has_forecast_fallback,
        };
        let further = self.further.map_or(Ok(Vec::new()), |further| further.read(further.p_kw.len()))?;
        let further_kva = further.into_iter().map(|[p_kw, q_kvar]| Complex64::new(p_kw, q_kvar)).collect();
        Ok((
            Reading { exchange_kva, further_kva, excess_kw, wants_plan, cannot_form_grid, droop_kw_per_percent },
            remarks,
        ))
    }
}
