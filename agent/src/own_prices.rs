//! The prices at the microgrid's own meter: its own tariff's as far as it may know them, and else the substation's.

use mmgsim_opf::Price;
use mmgsim_proto::{Invalid, PlanWindow, RunSettings, SetPointSource, StepRequest};
use mmgsim_runtime::PriceObserver;
use mmgsim_scenarios::AgentPart;

use crate::error::Answered;
use crate::options::Options;
use crate::site::observer;

pub(crate) struct OwnPrices<'a> {
    part: &'a AgentPart,
    observer: PriceObserver<'a>,
}

impl<'a> OwnPrices<'a> {
    pub(crate) fn new(part: &'a AgentPart, options: &Options, settings: &RunSettings) -> Self {
        let (truth, uncertain) =
            (part.data.own_prices.each_ref().map(Option::as_deref), part.data.uncertain_prices.as_deref());
        let observer =
            PriceObserver::new(truth, uncertain, &part.grid, |series| observer(series, part, options, settings));
        Self { part, observer }
    }

    /// The prices to expect over a plan, and warnings of any fallbacks that their forecasts used.
    pub(crate) fn for_plan(&mut self, window: &PlanWindow) -> Answered<(Vec<Price>, Vec<String>)> {
        let (mut imports, mut exports) = (window.import_prices.clone(), window.export_prices.clone());
        self.replace(window.steps.start, [&mut imports, &mut exports])?;
        let prices = imports.into_iter().zip(exports).map(|(import, export)| Price { import, export });
        Ok((prices.collect(), Vec::from_iter(self.observer.take_warnings())))
    }

    /// Puts the microgrid's own prices in place of the substation's.
    pub(crate) fn for_step(&mut self, mut request: StepRequest) -> Answered<StepRequest> {
        let step = request.step;
        for (price, own) in
            [&mut request.price.import, &mut request.price.export].into_iter().zip(&self.part.data.own_prices)
        {
            *price = own.as_ref().map_or(*price, |own| own[step]);
        }
        if let SetPointSource::TariffRule(day) = &mut request.source {
            self.replace(self.part.settings.time.day_of(step).start, [&mut day.import, &mut day.export])?;
        }
        if let Some(briefing) = &mut request.briefing {
            self.replace(step, [&mut briefing.import_prices, &mut briefing.export_prices])?;
        }
        Ok(request)
    }

    /// Replaces the substation's import and export `prices`, which begin at `first_step`, where it has its own.
    fn replace(&mut self, first_step: usize, prices: [&mut Vec<f64>; 2]) -> Answered<()> {
        let steps = first_step..first_step + prices[0].len();
        if steps.end > self.part.grid.steps() {
            return Err(Invalid::from("its prices run past the study's end").into());
        }
        if !steps.is_empty() {
            let own = self.observer.look_ahead(steps)?;
            prices.into_iter().zip(own).for_each(|(prices, own)| own.into_iter().for_each(|own| *prices = own));
        }
        Ok(())
    }
}
