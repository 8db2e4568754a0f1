//! The substation's prices as the microgrids may know them.

use std::ops::Range;

use mmgsim_forecast::ForecastError;
use mmgsim_proto::{DayPrices, PlanWindow};
use mmgsim_results::tables::ForecastRow;
use mmgsim_results::{Fixed, Rows};
use mmgsim_runtime::PriceObserver;
use mmgsim_scenarios::Stepwise;

use crate::setting::Setting;
use crate::state::State;

/// The import prices of some steps, and the export prices.
pub(crate) type PricePair = [Vec<f64>; 2];

pub(crate) struct Prices<'a> {
    setting: &'a Setting<'a>,
    observer: PriceObserver<'a>,
}

/// What is expected as a step begins. A pair that nobody goes by is empty.
#[derive(Default)]
pub(crate) struct StepPrices {
    /// For rules: through its day, as expected when that began.
    pub of_day: DayPrices,
    /// For users' own controllers: from it to the horizon.
    pub ahead: PricePair,
}

impl<'a> Prices<'a> {
    pub(crate) fn new(setting: &'a Setting<'a>) -> Self {
        let (data, grid) = (&setting.part.data, &setting.part.grid);
        let (truth, uncertain) =
            ([Some(&data.import_prices[..]), Some(&data.export_prices[..])], data.columns.uncertain_prices.as_deref());
        Self { setting, observer: PriceObserver::new(truth, uncertain, grid, |series| setting.observer(series)) }
    }

    /// Those of `steps`, as expected just before the first.
    pub(crate) fn look_ahead(&mut self, steps: Range<usize>, state: &mut State) -> Result<PricePair, ForecastError> {
        let prices = self.observer.look_ahead(steps)?;
        self.observer.take_warnings().into_iter().for_each(|warning| state.warn(format!("forecast: {warning}")));
        Ok(prices.map(|prices| prices.expect("the substation has both prices")))
    }

    /// For the state's next step.
    pub(crate) fn before_step(&mut self, state: &mut State) -> Result<StepPrices, ForecastError> {
        let (settings, step, mut prices) = (&self.setting.part.settings, state.next_step, StepPrices::default());
        if !self.setting.run.control.makes_plans() {
            [prices.of_day.import, prices.of_day.export] = self.look_ahead(settings.time.day_of(step), state)?;
            if let Stepwise::Varying(emission_prices) = &self.setting.part.data.emission_price {
                prices.of_day.emission = emission_prices[settings.time.day_of(step)].to_vec();
            }
        }
        if state.members.iter().any(|member| member.summary.controller.is_some()) {
            let end = settings.time.steps.min(step + settings.time.steps_in(settings.control.horizon_hours));
            prices.ahead = self.look_ahead(step..end, state)?;
        }
        Ok(prices)
    }

    /// Sets the uncertain prices that `step` was planned on beside the true ones.
    pub(crate) fn record(&self, window: &PlanWindow, step: usize, rows: &mut Rows) {
        let (part, expected) = (self.setting.part, window.tariff(step - window.steps.start));
        let sides = [expected, part.tariff(step)].map(|price| [price.import, price.export]);
        for (side, name) in self.observer.uncertain_sides() {
            let (time, series) = (part.grid.label(step as i64), format!("{name} price").into());
            let [forecast, actual] = sides.map(|prices| Fixed(prices[side]));
            rows.push(ForecastRow { time, microgrid: "".into(), series, forecast, actual });
        }
    }
}
