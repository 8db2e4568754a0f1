//! Writes the study with the chosen sizes, and copies of the files that it reads.

use std::path::{Path, PathBuf};

use anyhow::Context;
use mmgsim_input::{Document, Problems, named_file};
use mmgsim_microgrid::Microgrid;
use mmgsim_planning::sizing::{Item, SizingResult};
use mmgsim_results::write_atomically;
use serde_json::Value;

use crate::out_folder::{SIZED_HEADING, would_be_lost};

const INPUTS: &str = "inputs";

/// Writes `path`. Returns warnings, such as of what the study had to lose beside the devices that are not built.
pub(super) fn write(
    document: &Document,
    copies_feeder: bool,
    result: &SizingResult,
    path: &Path,
) -> anyhow::Result<Vec<String>> {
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
    let mut warnings = drop_impossible_islands(&mut study, result);

    let inputs = path.with_file_name(INPUTS);
    std::fs::create_dir_all(&inputs).with_context(|| format!("cannot make the folder {}", inputs.display()))?;
    for copy in copies(document, copies_feeder) {
        write_atomically(&path.with_file_name(&copy.name), &copy.read_source()?)?;
        study.pointer_mut(&copy.pointer).into_iter().for_each(|file| *file = copy.name.as_str().into());
    }
    forget_unused_forecasts(&mut study, result);
    // A script finds its other files by their places, so it stays where it is.
    if let Some(file) = study.pointer_mut("/feeder/file").filter(|_| !copies_feeder) {
        let master = named_file(document.path().parent().unwrap_or(Path::new("")), file.as_str().unwrap_or_default());
        *file = std::path::absolute(&master)
            .with_context(|| format!("cannot find {}", master.display()))?
            .to_string_lossy()
            .into();
    }
    write_atomically(path, format!("{SIZED_HEADING}\n{}", toml::to_string(&study)?).as_bytes())?;
    // The sizes are still worth having, so this does not fail the command.
    if let Err(problems) = mmgsim_scenarios::Study::load(path, &[]) {
        warnings.push(format!("the sized study needs mending before it can run: {problems}"));
    }
    Ok(warnings)
}

/// Drops the outages that need an island which the devices that are built could not hold. Returns a warning for each.
fn drop_impossible_islands(study: &mut Value, result: &SizingResult) -> Vec<String> {
    let mut warnings = Vec::new();
    for (place, microgrid) in result.microgrids.iter().enumerate() {
        let name = &microgrid.name;
        let can_hold_feeder = microgrid.grid_forming.is_some() && microgrid.gives_kvar();
        if study["grid_outage"]["formed_by"] == *name && !can_hold_feeder {
            remove(study, "grid_outage");
            warnings.push(format!(
                "the sized study has no [grid_outage], since nothing in {name} could form the grid and give reactive power"
            ));
        }
        if microgrid.lacks_kvar_as_island() {
            remove(&mut study["microgrid"][place], "grid_forming");
            drop_items(study["microgrid"][place].get_mut("outage"), |outage| outage["device"].is_null());
            warnings.push(format!(
                "in the sized study {name} never becomes an island, since nothing in it could give its loads reactive power"
            ));
        }
    }
    warnings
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
            if !has_same_numbers(&built[key], written) {
                *written = built[key].clone();
            }
        }
    }
    Ok(())
}

/// Only numbers and lists of them change with a size. A number may be written as a whole one.
fn has_same_numbers(built: &Value, written: &Value) -> bool {
    match (built, written) {
        (Value::Number(built), Value::Number(written)) => built.as_f64() == written.as_f64(),
        (Value::Array(built), Value::Array(written)) => built.iter().zip(written).all(|(a, b)| has_same_numbers(a, b)),
        _ => true,
    }
}

/// A forecast of a column that only an unbuilt PV plant followed would be refused.
fn forget_unused_forecasts(study: &mut Value, result: &SizingResult) {
    let follows =
        |microgrid: &Microgrid, name: &str| microgrid.signals().iter().any(|(_, own)| own.column() == Some(name));
    let feeder = study["feeder"].to_string();
    let is_of_feeder =
        |name: &str| study["feeder"]["file_profiles"] == true || feeder.contains(&Value::from(name).to_string());
    let billed = || study["microgrid"].as_array().into_iter().flatten().chain([&*study]);
    let is_price = |name: &str| billed().any(|own| own["tariff"]["import"] == name || own["tariff"]["export"] == name);
    let is_used = |name: &str| {
        is_of_feeder(name) || is_price(name) || result.microgrids.iter().any(|microgrid| follows(microgrid, name))
    };
    let tables = study["forecast_table"].as_array().into_iter().flatten().map(|table| &table["columns"]);
    let names = tables.chain([&study["forecast_columns"]]).filter_map(Value::as_object).flat_map(|own| own.keys());
    let unused: Vec<String> = names.filter(|name| !is_used(name)).cloned().collect();
    if let Some(columns) = study.get_mut("forecast_columns") {
        unused.iter().for_each(|name| remove(columns, name));
    }
    if let Some(Value::Array(tables)) = study.get_mut("forecast_table") {
        for table in tables.iter_mut() {
            unused.iter().for_each(|name| remove(&mut table["columns"], name));
        }
        tables.retain(|table| table["columns"].as_object().is_some_and(|columns| !columns.is_empty()));
    }
}

/// A copy of a file that the study reads.
struct InputCopy {
    /// The key that names the file.
    pointer: String,
    source: PathBuf,
    /// Its path from the sized study.
    name: String,
}

impl InputCopy {
    fn read_source(&self) -> anyhow::Result<Vec<u8>> {
        std::fs::read(&self.source).with_context(|| format!("cannot read {}", self.source.display()))
    }
}

fn copies(document: &Document, copies_feeder: bool) -> Vec<InputCopy> {
    let study = document.to_json();
    let copy = |table: &str, label: &str| {
        let pointer = format!("{table}/file");
        let source = named_file(document.path().parent()?, study.pointer(&pointer)?.as_str()?);
        let name = format!("{INPUTS}/{label}-{}", source.file_name()?.to_string_lossy());
        Some(InputCopy { pointer, source, name })
    };
    let listed = 0..study["series"].as_array().map_or(0, Vec::len);
    let listed = listed.map(|index| copy(&format!("/series/{index}"), &format!("series-{}", index + 1)));
    let forecasts = 0..study["forecast_table"].as_array().map_or(0, Vec::len);
    let forecasts =
        forecasts.map(|index| copy(&format!("/forecast_table/{index}"), &format!("forecasts-{}", index + 1)));
    let mut of_devices = Vec::new();
    for (place, microgrid) in study["microgrid"].as_array().into_iter().flatten().enumerate() {
        of_devices.push(copy(&format!("/microgrid/{place}/tariff"), &format!("tariff-{}", place + 1)));
        for (kind, tables) in microgrid.as_object().into_iter().flatten() {
            let indices = 0..tables.as_array().map_or(0, Vec::len);
            of_devices.extend(indices.map(|index| {
                copy(&format!("/microgrid/{place}/{kind}/{index}"), &format!("{kind}-{}-{}", place + 1, index + 1))
            }));
        }
    }
    [copy("/feeder", "feeder").filter(|_| copies_feeder), copy("/series", "series")]
        .into_iter()
        .chain(listed)
        .chain(forecasts)
        .chain(of_devices)
        .flatten()
        .collect()
}

/// Refuses to copy over a file, unless it is the same, or is a copy made for the sized study at `path`.
pub(super) fn check_copies(document: &Document, copies_feeder: bool, path: &Path) -> anyhow::Result<()> {
    let earlier = if path.exists() { copied_files(&mmgsim_scenarios::open(path, &[])?) } else { Vec::new() };
    for copy in copies(document, copies_feeder) {
        let target = path.with_file_name(&copy.name);
        if target.exists() && !earlier.contains(&target) && std::fs::read(&target).ok() != Some(copy.read_source()?) {
            return Err(Problems::from(would_be_lost(&target)).into());
        }
    }
    Ok(())
}

fn copied_files(sized_study: &Document) -> Vec<PathBuf> {
    copies(sized_study, true).into_iter().map(|copy| copy.source).collect()
}
