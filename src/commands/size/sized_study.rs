//! Writes the study with the chosen sizes, and copies of the files that it reads.

use std::path::Path;

use anyhow::Context;
use mmgsim_input::Document;
use mmgsim_microgrid::Microgrid;
use mmgsim_planning::sizing::{Item, SizingResult};
use mmgsim_results::write_atomically;
use serde_json::Value;

use crate::commands::flags::make_folder;

const INPUTS: &str = "inputs";
const HEADING: &str = "# Written by `mmgsim size`. report.html says how the sizes were chosen.";

/// Writes `path`. Returns what the study had to lose, beside the devices that are not built.
pub(super) fn write(document: &Document, result: &SizingResult, path: &Path) -> anyhow::Result<Option<String>> {
    let mut study = document.to_json();
    remove(&mut study, "sizing");
    for (place, microgrid) in result.microgrids.iter().enumerate() {
        for item in result.chosen.items.iter().filter(|item| item.microgrid == microgrid.name) {
            resize(&mut study["microgrid"][place], item, microgrid)?;
            if !item.size.is_built() {
                let is_of_it = |unit: &Value| unit["microgrid"] == item.microgrid && unit["device"] == item.device;
                drop_items(study.pointer_mut("/reliability/unit"), is_of_it);
            }
        }
    }
    forget_unused_forecasts(&mut study, result);
    let former = result.microgrids.iter().find(|microgrid| study["grid_outage"]["formed_by"] == microgrid.name);
    let left_out = former.filter(|former| former.grid_forming.is_none()).map(|former| {
        remove(&mut study, "grid_outage");
        format!("the sized study has no [grid_outage], since nothing in {} could form the grid", former.name)
    });

    let (from, to) = (document.path().parent().unwrap_or(Path::new("")), path.parent().unwrap_or(Path::new("")));
    make_folder(&to.join(INPUTS))?;
    copy_input(&mut study["feeder"], "feeder", from, to)?;
    match study.get_mut("series") {
        Some(Value::Array(files)) => {
            (1..).zip(files).try_for_each(|(number, file)| copy_input(file, &format!("series-{number}"), from, to))?;
        }
        Some(file) => copy_input(file, "series", from, to)?,
        None => {}
    }
    write_atomically(path, format!("{HEADING}\n{}", toml::to_string(&study)?).as_bytes())?;
    mmgsim_scenarios::Study::load(path, &[]).context("the sized study needs mending before it can run")?;
    Ok(left_out)
}

fn remove(table: &mut Value, key: &str) {
    table.as_object_mut().map(|table| table.shift_remove(key));
}

fn drop_items(list: Option<&mut Value>, is_dropped: impl Fn(&Value) -> bool) {
    list.and_then(Value::as_array_mut).into_iter().for_each(|items| items.retain(|item| !is_dropped(item)));
}

fn resize(table: &mut Value, item: &Item, sized: &Microgrid) -> anyhow::Result<()> {
    let (is_it, sized_json) = (|device: &Value| device["name"] == item.device, serde_json::to_value(sized)?);
    let Some(built) = sized_json[item.kind].as_array().into_iter().flatten().find(|device| is_it(device)) else {
        drop_items(table.get_mut(item.kind), is_it);
        drop_items(table.get_mut("outage"), |outage| outage["device"] == item.device);
        match &sized.grid_forming {
            Some(former) => table["grid_forming"] = former.as_str().into(),
            None => remove(table, "grid_forming"),
        }
        return Ok(());
    };
    for device in table[item.kind].as_array_mut().into_iter().flatten().filter(|device| is_it(device)) {
        for (key, written) in device.as_object_mut().into_iter().flatten() {
            if built[key].is_number() && built[key].as_f64() != written.as_f64() {
                *written = built[key].clone();
            }
        }
    }
    Ok(())
}

/// A forecast of a column that only an unbuilt PV plant followed would be refused.
fn forget_unused_forecasts(study: &mut Value, result: &SizingResult) {
    let follows =
        |microgrid: &Microgrid, name: &str| microgrid.signals().iter().any(|(_, own)| own.column() == Some(name));
    let feeder = study["feeder"].to_string();
    let is_of_feeder =
        |name: &str| study["feeder"]["file_profiles"] == true || feeder.contains(&Value::from(name).to_string());
    let is_used = |name: &str| is_of_feeder(name) || result.microgrids.iter().any(|microgrid| follows(microgrid, name));
    let names = study["forecast_columns"].as_object().into_iter().flat_map(|columns| columns.keys());
    let unused: Vec<String> = names.filter(|name| !is_used(name)).cloned().collect();
    unused.iter().for_each(|name| remove(&mut study["forecast_columns"], name));
}

/// Copies the file that a table names, and names the copy.
fn copy_input(table: &mut Value, label: &str, from: &Path, to: &Path) -> anyhow::Result<()> {
    let source = from.join(table["file"].as_str().unwrap_or_default());
    let copy = format!("{INPUTS}/{label}-{}", source.file_name().unwrap_or_default().to_string_lossy());
    let bytes = std::fs::read(&source).with_context(|| format!("cannot read {}", source.display()))?;
    write_atomically(&to.join(&copy), &bytes)?;
    table["file"] = copy.into();
    Ok(())
}
