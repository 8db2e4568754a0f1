//! The coordinator's requests, as an agent checks and reads them.

use std::ops::Range;
use std::time::{Duration, Instant};

use mmgsim_microgrid::PeakTerms;
use mmgsim_opf::Price;
use mmgsim_opf::peer::Pace;
use mmgsim_results::Control;
use mmgsim_runtime::AreaPart;
use mmgsim_scenarios::Time;
use mmgsim_solver::Limits;

use crate::{Invalid, v1};

/// No clock overflows by this, and no run lasts so long.
const MAX_SECONDS: f64 = 1e7;
/// A connection's margin and the feeder's can both be eased by one kWh, and must together be worth less than shedding it.
const MARGIN_SHARE_OF_SHEDDING: f64 = 0.4;

impl From<Control> for v1::Control {
    /// Each control has the value of its own name. One that lacks it is refused at both ends.
    fn from(control: Control) -> Self {
        Self::from_str_name(&format!("CONTROL_{control}").to_uppercase()).unwrap_or(Self::Unspecified)
    }
}

impl From<PeakTerms> for v1::PeakTerms {
    fn from(terms: PeakTerms) -> Self {
        let PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays } =
            terms;
        let (demand_hours, demand_weekdays) = (demand_hours.unwrap_or_default(), demand_weekdays.unwrap_or_default());
        Self { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays }
    }
}

impl v1::Begin {
    /// Checks it against the `time` of the agent's own bundle.
    pub fn check(&self, time: &Time) -> Result<(), Invalid> {
        // The name becomes a folder's.
        let is_plain =
            (1..=64).contains(&self.run_id.len()) && self.run_id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        Invalid::unless(is_plain, "the run's name must be letters and digits")?;
        let is_same_time = self.steps as usize == time.steps && self.step_hours == time.step_hours();
        Invalid::unless(is_same_time, "the coordinator's steps are not those of this bundle; split the study again")?;
        let terms = self.substation_terms();
        Invalid::unless_numbers("peak_terms", [terms.demand_charge, terms.valley_reward, terms.smoothing_penalty])?;
        let penalties = [self.limit_penalty, self.exchange_tracking_penalty, self.battery_tracking_penalty];
        let settings = [self.confidence, self.gap, self.time_limit_seconds];
        Invalid::unless_numbers("Begin", penalties.into_iter().chain(settings))
    }

    /// The substation's terms beside energy.
    pub fn substation_terms(&self) -> PeakTerms {
        let v1::PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays } =
            self.peak_terms.clone().unwrap_or_default();
        let demand_hours = Some(demand_hours).filter(|hours| !hours.is_empty());
        let demand_weekdays = Some(demand_weekdays).filter(|days| !days.is_empty());
        PeakTerms { demand_charge, valley_reward, smoothing_penalty, no_export, demand_hours, demand_weekdays }
    }

    /// The time that one plan may take.
    pub fn time_limit(&self) -> Duration {
        Duration::from_secs_f64(self.time_limit_seconds.clamp(0.0, MAX_SECONDS))
    }

    /// The limits of a search that begins now.
    pub fn limits(&self) -> Limits {
        Limits { gap: self.gap, gap_base: None, nodes: self.nodes, deadline: Instant::now() + self.time_limit() }
    }

    /// The agent's area, under peer control.
    pub fn read_area(&self) -> Result<AreaPart, Invalid> {
        serde_json::from_slice(&self.area)
            .map_err(|error| Invalid(format!("cannot read its area; use the coordinator's version of mmgsim: {error}")))
    }
}

impl v1::Prepare {
    /// Checks that it opens a plan within the steps that are `left` of the study, from the first of them.
    pub fn check(&self, left: Range<usize>) -> Result<(), Invalid> {
        let steps = self.step_range();
        let is_next = steps.start == left.start && !steps.is_empty() && steps.end <= left.end;
        Invalid::unless(is_next, "the plan's steps are not the next ones")?;
        Invalid::unless_series("import_prices", &self.import_prices, steps.len())?;
        Invalid::unless_series("export_prices", &self.export_prices, steps.len())?;
        Invalid::unless_optional_series("emission_prices", &self.emission_prices, steps.len())?;
        Invalid::unless_optional_series("expected_voltage_pu", &self.expected_voltage_pu, steps.len())?;
        Invalid::unless_numbers("hours_to_refill", [self.hours_to_refill])
    }

    /// The plan's steps, counted from the study's start.
    pub fn step_range(&self) -> Range<usize> {
        self.first_step as usize..self.first_step as usize + self.steps as usize
    }

    /// Whether the upstream grid is expected to be lost in a step, counted from the plan's first.
    pub fn loses_grid_in(&self, step: usize) -> bool {
        self.grid_outages.iter().any(|lost| (lost.first_step..lost.end_step).contains(&(self.first_step + step as u32)))
    }

    /// The substation's tariff in a step, counted from the plan's first.
    pub fn tariff(&self, step: usize) -> Price {
        Price { import: self.import_prices[step], export: self.export_prices[step] }
    }

    /// `price` with that of the grid's emissions in a step.
    pub fn with_emissions(&self, price: Price, step: usize) -> Price {
        Price { import: price.import + self.emission_prices.get(step).unwrap_or(&0.0), ..price }
    }

    /// The most that a kWh may be worth for keeping margins, so that no load that costs `shed_cost` is shed for them.
    pub fn margin_price(&self, shed_cost: f64) -> f64 {
        let dearest = self.supply().into_iter().map(|(price, _)| price.import).fold(0.0, f64::max);
        MARGIN_SHARE_OF_SHEDDING * (shed_cost - dearest).max(0.0)
    }

    /// For each step: what a kWh costs the feeder, and whether the upstream grid is expected to be there.
    pub fn supply(&self) -> Vec<(Price, bool)> {
        let supply = |step| (self.with_emissions(self.tariff(step), step), !self.loses_grid_in(step));
        (0..self.steps as usize).map(supply).collect()
    }
}

impl v1::Negotiate {
    /// The pace of the area's part of the tree. Peers that prove can also overlap.
    pub fn pace(&self) -> Pace {
        Pace::new(self.height as usize, self.proves)
    }

    /// Checks it for an area with so many `neighbours`.
    pub fn check(&self, neighbours: usize) -> Result<(), Invalid> {
        Invalid::unless_length("neighbours", self.neighbours.len(), neighbours)?;
        let is_share = self.neighbours.iter().all(|link| (0.0..=1.0).contains(&link.loss));
        Invalid::unless(is_share, "a link's loss is not from 0 to 1")?;
        Invalid::unless(self.level <= self.height, "the area is below the lowest of its tree")?;
        Invalid::unless_numbers("margin_price", self.margin_price)?;
        Invalid::unless_numbers("sparing_price", self.sparing_price)?;
        Invalid::unless_numbers("the month's extremes", self.valley_kw.into_iter().chain([self.peak_kw]))
    }
}

impl v1::Adopt {
    /// The headroom at each step; empty for any amount.
    pub fn read_headroom(&self) -> Result<Vec<f64>, Invalid> {
        Invalid::unless_numbers("room", self.room.iter().copied()).map(|()| self.room.clone())
    }

    /// What the feeder's margins hold back at each of `steps` steps; empty for nothing.
    pub fn read_margins_kw(&self, steps: usize) -> Result<&[f64], Invalid> {
        Invalid::unless_optional_series("margin_kw", &self.margin_kw, steps).map(|()| &self.margin_kw[..])
    }

    /// The solution of a model with so many `columns`.
    pub fn read_values(&self, columns: usize) -> Result<Vec<f64>, Invalid> {
        Invalid::unless_series("values", &self.values, columns).map(|()| self.values.clone())
    }
}

impl v1::Save {
    /// Checks it against the agent's own next step.
    pub fn check(&self, next_step: usize) -> Result<(), Invalid> {
        Invalid::unless(self.next_step as usize == next_step, "asked to save a step that is not the next")
    }
}

impl v1::Collect {
    /// The steps asked for, which must be among the first `saved_steps`.
    pub fn read(&self, saved_steps: usize) -> Result<Range<usize>, Invalid> {
        let steps = self.first_step as usize..self.first_step as usize + self.steps as usize;
        let unsaved = format!("step {} is not saved yet", steps.end.saturating_sub(1));
        Invalid::unless(steps.end <= saved_steps, &unsaved).map(|()| steps)
    }
}
