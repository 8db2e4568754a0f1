//! Default costs, which must follow the study's currency: 10 a kWh is far above a tariff in euros, and below one in yen.

use mmgsim_input::{Document, Problem};
use mmgsim_microgrid::{Inputs, Microgrid};

use crate::Measurements;

/// For each kWh of the feeder's own load that is not served, where no kWh costs more than 1. It is below a
/// microgrid's default, so an island sheds the feeder's load first.
const FEEDER_SHED_COST: f64 = 5.0;

fn highest<'a>(prices: impl IntoIterator<Item = &'a f64>) -> f64 {
    prices.into_iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// What default costs are multiplied by: the dearest of some `prices` for a kWh, and at least 1.
fn scale(prices: impl IntoIterator<Item = f64>) -> f64 {
    prices.into_iter().fold(1.0, f64::max)
}

/// The default for the feeder's own load.
pub(crate) fn feeder_shed_cost(import_prices: &[f64]) -> f64 {
    FEEDER_SHED_COST * scale([highest(import_prices)])
}

/// The microgrids, each with its `data`, with their default costs filled in. All take one scale, so that none sheds its
/// load to save another's fuel.
pub(crate) fn with_default_costs(
    microgrids: &[Microgrid],
    data: &[Measurements],
    tariff: [&[f64]; 2],
) -> Vec<Microgrid> {
    let mut prices = tariff.map(highest).to_vec();
    for (microgrid, data) in microgrids.iter().zip(data) {
        prices.extend(data.own_prices.iter().flatten().map(highest));
        let dearest_fuels = data.known.iter().map(|(name, prices)| (name.clone(), vec![highest(prices)])).collect();
        let inputs = Inputs { series: &dearest_fuels, step: 0 };
        prices.extend(microgrid.devices().filter_map(|device| device.cost_per_kwh(microgrid, inputs)));
    }
    let (mut microgrids, price_scale) = (microgrids.to_vec(), scale(prices));
    for microgrid in &mut microgrids {
        microgrid.change_devices(|device| device.scale_defaults(price_scale));
    }
    microgrids
}

/// What is probably not meant in the microgrids' tables, given each one's `data` and the substation's prices.
pub(crate) fn doubts(
    document: &Document,
    microgrids: &[Microgrid],
    data: &[Measurements],
    import_prices: &[f64],
) -> Vec<Problem> {
    let mut doubts = Vec::new();
    for (index, (microgrid, data)) in microgrids.iter().zip(data).enumerate() {
        let dearest_import = highest(import_prices.iter().chain(data.own_prices[0].iter().flatten()));
        for doubt in microgrid.doubts(dearest_import) {
            doubts.push(document.problem(&format!("microgrid.{index}.{}", doubt.key), doubt.message).help(doubt.help));
        }
    }
    doubts
}
