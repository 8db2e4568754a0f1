//! The microgrid as it stands in one run: its devices, outages and tariff.

use mmgsim_forecast::Method;
use mmgsim_microgrid::{Inputs, Microgrid, Outage, Role, Series, Signal};
use mmgsim_proto::RunSettings;
use mmgsim_runtime::Observer;
use mmgsim_scenarios::{AgentPart, Billing, Column, Measurements, Time};
use mmgsim_series::TimeGrid;

use crate::control::ControlProperties;
use crate::error::Answered;
use crate::options::Options;

/// A profile that goes above this is taken to be a column of metered kW, and not a share of a rating.
const METERED_RATINGS: f64 = 2.0;

pub(crate) struct Site<'a> {
    pub settings: RunSettings,
    /// Those of the run's control.
    pub properties: ControlProperties,
    pub microgrid: Microgrid,
    /// The microgrid as the study has it, before the run's control added any limit.
    pub as_written: &'a Microgrid,
    /// See [`rough_size_kw`].
    pub size_kw: f64,
    /// Its own outages, announced or not.
    pub outages: Vec<Outage>,
    /// Its own tariff's terms, or else the substation's.
    pub billing: Billing,
    /// Whether it may tell its bill. One at the substation's tariff is no secret, as the coordinator reads its meter.
    pub shares_bill: bool,
    /// Whether its plans know of events to come. Exact forecasts know those too.
    pub foresees_events: bool,
    pub time: &'a Time,
    pub grid: &'a TimeGrid,
    series: &'a Measurements,
}

/// What the run lets this agent know of some series.
pub(crate) fn observer(series: &Measurements, part: &AgentPart, options: &Options, settings: &RunSettings) -> Observer {
    let cache = options.cache_folder.as_deref();
    match settings.perfect_foresight {
        true => Observer::perfect(series),
        false => Observer::forecasting(
            series,
            &part.settings.forecast,
            &options.forecasters,
            &part.grid,
            settings.seed,
            cache,
        ),
    }
}

/// For each measured column, the least and then the most that a plan at `step` may know it to reach; 0 with no history.
fn known_extremes(series: &Measurements, settings: &RunSettings, step: usize) -> Series {
    let extremes = |column: &Column| {
        let known = || {
            column
                .history
                .iter()
                .chain(&column.values[..if settings.perfect_foresight { column.values.len() } else { step }])
        };
        [f64::min, f64::max].map(|pick| known().copied().reduce(pick).unwrap_or(0.0)).to_vec()
    };
    series.measured.iter().map(|(name, column)| (name.clone(), extremes(column))).collect()
}

/// The microgrid's size as others may know it: rounded to a power of two, so that it gives no rating away. A device
/// with `kw = 1` and a metered column is as large as that column has been, as far as a plan may know it.
fn rough_size_kw(part: &AgentPart, settings: &RunSettings) -> f64 {
    let (microgrid, peaks) = (&part.settings.microgrid, known_extremes(&part.data, settings, 0));
    let natural_kw = |role: Role| role.natural_power(Inputs { series: &peaks, step: 1 }).p_kw.abs();
    let (rated_kw, metered_kw) = (microgrid.size_kw(), microgrid.roles().map(natural_kw).fold(0.0, f64::max));
    let size_kw = if metered_kw > METERED_RATINGS * rated_kw { metered_kw } else { rated_kw };
    size_kw.log2().round().exp2()
}

impl<'a> Site<'a> {
    /// A microgrid that acts alone, and has no tariff of its own, takes the substation's no-export rule on itself.
    pub(crate) fn new(
        part: &'a AgentPart,
        options: &Options,
        settings: RunSettings,
        properties: ControlProperties,
    ) -> Answered<Self> {
        let mut microgrid = part.settings.microgrid.clone();
        let acts_alone = properties.acts_alone || microgrid.control.is_some();
        if settings.substation_terms.no_export && acts_alone && microgrid.tariff.is_none() {
            microgrid.export_limit_kw = Some(Signal::Constant(0.0));
        }
        let terms = microgrid.tariff.as_ref().map_or(&settings.substation_terms, |own| &own.terms);
        let utility = microgrid.tariff.as_ref().map(|own| own.utility.clone()).unwrap_or_default();
        let (outages, billing) = (microgrid.outages(&part.grid)?, Billing::new(terms, utility, &part.grid)?);
        let shares_bill =
            microgrid.tariff.is_none() || microgrid.share_bill.unwrap_or(microgrid.share_detail || options.is_local);
        let size_kw = rough_size_kw(part, &settings);
        Ok(Self {
            foresees_events: settings.perfect_foresight || part.settings.forecast.method == Method::Exact,
            settings,
            properties,
            microgrid,
            as_written: &part.settings.microgrid,
            size_kw,
            outages,
            billing,
            shares_bill,
            time: &part.settings.time,
            grid: &part.grid,
            series: &part.data,
        })
    }

    /// The steps in the study.
    pub(crate) fn steps(&self) -> usize {
        self.settings.steps
    }

    /// How many injections the run's control sees of it.
    pub(crate) fn injections(&self) -> usize {
        if self.properties.shows_injections { self.microgrid.injection_buses().len() } else { 1 }
    }

    /// The least that a kWh not served costs, if no load may be shed for a margin.
    pub(crate) fn spared_shed_cost(&self) -> Option<f64> {
        self.microgrid.min_shed_cost(false).filter(|_| self.settings.spares_load)
    }

    /// The least that a kWh not served costs. The coordinator is told only if it must price something below that.
    pub(crate) fn disclosed_shed_cost(&self) -> Option<f64> {
        self.microgrid
            .min_shed_cost(false)
            .filter(|_| self.settings.spares_load || self.settings.tolerates_existing_breaches)
    }

    /// Whether it is the feeder's slack when the upstream grid is lost, where a request does not say.
    pub(crate) fn forms_grid(&self) -> bool {
        self.settings.forming_microgrid.as_ref() == Some(&self.microgrid.name)
    }

    /// Whether its bill differs from its exchange at the substation's prices.
    pub(crate) fn has_own_bill(&self) -> bool {
        self.microgrid.tariff.is_some() || self.settings.substation_terms.demand_charge > 0.0
    }

    /// See [`known_extremes`].
    pub(crate) fn known_extremes(&self, step: usize) -> Series {
        known_extremes(self.series, &self.settings, step)
    }

    /// The least and the most that its connection may send in a step.
    pub(crate) fn exchange_limits_kw(&self, step: usize) -> [f64; 2] {
        self.microgrid.exchange_limits_kw(Inputs { series: &self.series.known, step })
    }
}
