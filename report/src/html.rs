//! Fills the templates, and packs styles, scripts and data into the one file.

use std::path::Path;

use minijinja::{Environment, Value, context};
use serde::Serialize;

macro_rules! web {
    ($($file:literal),*) => { concat!($(include_str!(concat!("../web/", $file)), "\n"),*) };
}

/// The report's file name.
pub const REPORT_FILE: &str = "report.html";
/// The templates. Their `.html` endings turn escaping on.
const TEMPLATES: &[(&str, &str)] = &[
    ("base.html", web!("templates/base.html")),
    ("parts.html", web!("templates/parts.html")),
    ("page.html", web!("templates/page.html")),
    ("report.html", web!("templates/report.html")),
    ("watch.html", web!("templates/watch.html")),
];
const STYLES: &str = web!("styles/page.css", "styles/report.css", "styles/print.css");
const LIBRARY: &str = web!("vendor/echarts.common.min.js");
const REPORT_SCRIPTS: &str = web!(
    "scripts/common.js",
    "scripts/chart.js",
    "scripts/axes.js",
    "scripts/state.js",
    "scripts/time-chart.js",
    "scripts/overview.js",
    "scripts/phases.js",
    "scripts/diagram.js",
    "scripts/map-labels.js",
    "scripts/supply.js",
    "scripts/map-key.js",
    "scripts/feeder.js",
    "scripts/places.js",
    "scripts/regulators.js",
    "scripts/microgrids.js",
    "scripts/timelines.js",
    "scripts/negotiation.js",
    "scripts/reading-place.js",
    "scripts/main.js"
);
const WATCH_SCRIPTS: &str = web!(
    "scripts/common.js",
    "scripts/chart.js",
    "scripts/axes.js",
    "scripts/phases.js",
    "scripts/diagram.js",
    "scripts/map-labels.js",
    "scripts/supply.js",
    "scripts/map-key.js",
    "scripts/watch.js"
);

/// A template's name, and the scripts that go with it.
type Design = (&'static str, &'static str);
pub const PAGE: Design = ("page.html", web!("scripts/common.js", "scripts/chart.js", "scripts/page.js"));
pub const HOSTING_MAP: Design =
    ("page.html", web!("scripts/common.js", "scripts/phases.js", "scripts/diagram.js", "scripts/hosting.js"));
pub const REPORT: Design = ("report.html", REPORT_SCRIPTS);
pub const WATCH: Design = ("watch.html", WATCH_SCRIPTS);

/// Writes `report.html` in `folder` from `content`, for the template, and `json`, for the scripts.
pub fn write(folder: &Path, design: Design, content: &impl Serialize, json: &str) -> anyhow::Result<()> {
    Ok(mmgsim_results::write_atomically(&folder.join(REPORT_FILE), render(design, content, json)?.as_bytes())?)
}

/// The text of such a page.
pub fn render((template, scripts): Design, content: &impl Serialize, json: &str) -> anyhow::Result<String> {
    let mut templates = Environment::new();
    templates.set_trim_blocks(true);
    templates.set_lstrip_blocks(true);
    TEMPLATES.iter().try_for_each(|(name, source)| templates.add_template(name, source))?;
    let verbatim = |text: &str| Value::from_safe_string(text.into());
    Ok(templates.get_template(template)?.render(context! {
        styles => verbatim(STYLES),
        library => verbatim(LIBRARY),
        scripts => verbatim(scripts),
        // Escaping "<" keeps any name in the study from closing the HTML element that holds the data.
        json => verbatim(&json.replace('<', "\\u003c")),
        ..Value::from_serialize(content)
    })?)
}
