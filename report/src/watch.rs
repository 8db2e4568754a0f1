//! The page that follows a run while it is under way.

use minijinja::context;
use mmgsim_results::Layout;
use mmgsim_results::tables::GRID;
use mmgsim_scenarios::CoordinatorPart;
use serde_json::json;

use crate::charts::lay_out;
use crate::html;
use crate::words::{unit_of_money, unrated_among};

/// The whole page. It holds the feeder, and gets all else from the server that it came from.
pub fn page(part: &CoordinatorPart, layout: &Layout) -> anyhow::Result<String> {
    let (settings, feeder) = (&part.settings, &part.data.feeder);
    let unrated = feeder.spans().filter(|span| !span.is_rated).count();
    let data = json!({
        "currency": unit_of_money(&settings.currency),
        "band_pu": settings.band_pu,
        "step_minutes": part.grid.step_minutes(),
        "start": part.grid.label(0),
        "grid": GRID,
        "unrated_note": unrated_among(unrated, feeder.spans().count()),
        "layout": layout,
        "diagram": lay_out(layout),
        "microgrids": Vec::from_iter(part.data.members.iter().map(|member| (&member.name, member.bus.0))),
    });
    html::render(html::WATCH, &context! { title => settings.name, is_live => true }, &data.to_string())
}
