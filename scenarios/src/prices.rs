//! Prices that are not known in advance.

use mmgsim_microgrid::{PriceKnowledge, Rate};
use mmgsim_series::{TimeGrid, TimeOfDay};
use serde::{Deserialize, Serialize};

use crate::Measurements;
use crate::columns::Columns;
use crate::resolve::Checker;

/// The keys of a tariff's two prices, in the order of every pair of them.
pub const SIDES: [&str; 2] = ["import", "export"];

/// The prices of one tariff that must be forecast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UncertainPrices {
    /// The columns of the import and the export price, where they are columns.
    pub columns: [Option<String>; 2],
    /// Those columns, with their history.
    pub series: Measurements,
    /// When the next day's prices become known, if they ever do.
    pub published_at: Option<String>,
}

fn column(rate: Option<&Rate>) -> Option<&str> {
    if let Rate::Signal(signal) = rate? { signal.column() } else { None }
}

fn is_uncertain(knowledge: &PriceKnowledge) -> bool {
    knowledge.forecast == Some(true) || knowledge.published_at.is_some()
}

impl Checker<'_> {
    /// Checks what the tariff at the key `at` says of how far its `rates` are known.
    pub(crate) fn check_price_knowledge(&mut self, at: &str, knowledge: &PriceKnowledge, rates: [Option<&Rate>; 2]) {
        let at = format!("{at}.{}", if knowledge.published_at.is_some() { "published_at" } else { "forecast" });
        if let Some(Err(error)) = knowledge.published_at.as_deref().map(str::parse::<TimeOfDay>) {
            self.report(&at, error, "give the time on the study's clock");
        } else if is_uncertain(knowledge) && rates.into_iter().all(|rate| column(rate).is_none()) {
            let help = "make `import` or `export` a series column, or leave this key out";
            self.report(&at, "no price here can be uncertain: a number or a time-of-use table is always known", help);
        }
    }
}

impl UncertainPrices {
    /// Those among the import and export `rates` of the tariff at the key `at`, if there are any.
    pub(crate) fn gather(
        checker: &mut Checker,
        columns: &mut Columns,
        at: &str,
        knowledge: &PriceKnowledge,
        rates: [Option<&Rate>; 2],
    ) -> Option<Box<Self>> {
        let names = rates.map(|rate| column(rate).filter(|_| is_uncertain(knowledge)));
        let wanted = SIDES.iter().zip(names).filter_map(|(side, name)| Some((format!("{at}.{side}"), name?)));
        let series = columns.gather(checker, wanted);
        let (columns, published_at) = (names.map(|name| name.map(str::to_owned)), knowledge.published_at.clone());
        (!series.measured.is_empty()).then(|| Box::new(Self { columns, series, published_at }))
    }

    /// Whether a bundle's are whole.
    pub(crate) fn fit(&self, grid: &TimeGrid) -> bool {
        self.series.covers(self.columns.iter().flatten().map(String::as_str), grid)
            && self.published_at.as_deref().is_none_or(|time| time.parse::<TimeOfDay>().is_ok())
    }
}
