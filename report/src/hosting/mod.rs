//! Hosting capacities as JSON, as a CSV table, and as a page whose first table and notes are also the terminal's.

mod buses;
mod device;

use std::path::Path;

use mmgsim_planning::hosting::{Binding, Obstacle};
use mmgsim_results::tables::LimitKind;
use mmgsim_results::{Layout, Text};
use serde_json::{Value, json};

pub use buses::BusFindings;
pub use device::DeviceFindings;

use crate::page::Page;
use crate::words::{self, NONE};

/// The table's file name.
pub const TABLE_FILE: &str = "hosting.csv";
/// The columns that follow the first, which names the control or the bus, in either kind of table.
pub const SHARED_COLUMNS: [&str; 4] = ["kw", "limit", "element", "time"];
const BINDING_HEADINGS: [&str; 3] = ["Limit", "Where", "When"];

/// The answer to one of the two questions.
#[allow(missing_docs)]
pub enum Findings {
    Device(DeviceFindings),
    Buses(BusFindings),
}

impl Findings {
    /// An object with an entry for each control, or for each bus.
    pub fn json(&self) -> Value {
        match self {
            Self::Device(findings) => findings.json(),
            Self::Buses(findings) => findings.json(),
        }
    }

    /// The contents of [`TABLE_FILE`].
    pub fn csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
        match self {
            Self::Device(findings) => findings.write_csv(&mut table)?,
            Self::Buses(findings) => findings.write_csv(&mut table)?,
        }
        Ok(table.into_inner()?)
    }

    /// The table of capacities, and what they mean.
    pub fn page(&self) -> Page {
        match self {
            Self::Device(findings) => findings.page(),
            Self::Buses(findings) => findings.page(),
        }
    }

    /// Writes that page in `folder`. Buses are also drawn on the feeder's `layout`.
    pub fn write_page(&self, folder: &Path, layout: &Layout) -> anyhow::Result<()> {
        match self {
            Self::Device(findings) => findings.page().write(folder),
            Self::Buses(findings) => findings.write_page(folder, layout),
        }
    }
}

/// The keys of [`SHARED_COLUMNS`].
fn shared_json(kw: f64, binding: Option<&Binding>) -> Value {
    let (limit, element, time) = binding_fields(binding);
    json!({ "kw": kw, "limit": limit, "element": element.map(|element| element.0), "time": time })
}

fn binding_fields(binding: Option<&Binding>) -> (Option<Obstacle>, Option<Text>, Option<&str>) {
    match binding {
        Some(Binding { obstacle, element, time }) => (Some(*obstacle), Some(element.into()), Some(time)),
        None => (None, None, None),
    }
}

/// The cells under [`BINDING_HEADINGS`].
fn binding_cells(binding: Option<&Binding>) -> [String; 3] {
    let Some(Binding { obstacle, element, time }) = binding else { return ["none", NONE, NONE].map(String::from) };
    let place = match obstacle {
        Obstacle::Limit(limit) => words::place(*limit, element),
        Obstacle::Collapse => format!("bus {element}"),
    };
    [words::word(obstacle), place, words::time(time)]
}

/// "high voltage at bus 18, at 2024-06-01 12:00".
fn describe(binding: &Binding) -> String {
    let [limit, place, time] = binding_cells(Some(binding));
    match binding.obstacle {
        Obstacle::Limit(LimitKind::Rating | LimitKind::Connection) => {
            format!("the {limit} limit of {place}, at {time}")
        }
        _ => format!("{limit} at {place}, at {time}"),
    }
}

/// Sizes are good to about four digits.
fn kw(value: f64) -> String {
    words::number(value, words::decimals_for(value, 4).min(3))
}
