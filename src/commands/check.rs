//! `mmgsim check`.

use mmgsim_network::Feeder;
use mmgsim_report::flow::{busiest_unrated, unrated_count};
use mmgsim_scenarios::{CoordinatorData, CoordinatorPart};

use super::flags::{ModeFlags, StudyFlags, warn_of_idle_outages};
use crate::{Foresight, Study};

/// List every problem in a study, without solving it
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  mmgsim check study.toml\n  mmgsim check study.toml --set time.steps=8760 --foresight rolling"
)]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    mode: ModeFlags,
    /// Print the steps, the span of the series, each microgrid's devices, and any notes and warnings, as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = Study::read(&args.study.study, &args.study.overrides.values)?;
    study.check_plans(args.mode.control, args.mode.foresight)?;
    let study = study.parts;
    warn_of_idle_outages(&study.coordinator, &[Foresight::Rolling]);
    let (data, grid) = (&study.coordinator.data, &study.coordinator.grid);
    if args.json {
        return super::print(outline(&study)?);
    }
    let devices: usize = study.agents.iter().map(|agent| agent.settings.microgrid.devices().count()).sum();
    let (path, buses, microgrids) = (args.study.study.display(), data.feeder.buses.len(), study.agents.len());
    let time = format!("{} steps of {} minutes from {}", grid.steps(), grid.step_minutes(), grid.label(0));
    super::print(format_args!(
        "{path} has no problems: {buses} buses, {microgrids} microgrids with {devices} devices, {time}"
    ))?;
    unrated(&data.feeder).into_iter().try_for_each(super::print)?;
    data.series.files.iter().map(mmgsim_report::series::line).try_for_each(super::print)?;
    notes(data).iter().try_for_each(|note| super::print(format_args!("note: {note}")))?;
    data.warnings().try_for_each(|warning| super::print(format_args!("warning: {warning}")))
}

fn notes(data: &CoordinatorData) -> Vec<String> {
    let filled =
        (data.interpolated_values > 0).then(|| format!("{} series values were interpolated", data.interpolated_values));
    data.feeder.notes.iter().cloned().chain(filled).collect()
}

/// How many branches have no rating, and which of them carries the most. That takes one flow of the feeder alone.
fn unrated(feeder: &Feeder) -> Option<String> {
    let count = unrated_count(feeder)?;
    let busiest = match super::flow::settle(feeder, feeder.regulation) {
        Ok(settled) => busiest_unrated(feeder, &settled.power_flow, &settled.flow)?,
        Err(error) => format!("their currents are unknown, as {error}"),
    };
    Some(format!("{count}; at the loads in the feeder's file, {busiest}"))
}

fn outline(study: &mmgsim_scenarios::Study) -> anyhow::Result<serde_json::Value> {
    let mut microgrids = serde_json::Map::new();
    for microgrid in study.agents.iter().map(|agent| &agent.settings.microgrid) {
        microgrids.insert(microgrid.name.clone(), microgrid.devices().map(|device| device.name()).collect());
    }
    let grid = &study.coordinator.grid;
    let data = &study.coordinator.data;
    Ok(serde_json::json!({
        "start": grid.label(0),
        "zone": study.coordinator.settings.time.zone,
        "steps": grid.steps(),
        "step_minutes": grid.step_minutes(),
        "series_hours": series_hours(&study.coordinator)?,
        "microgrids": microgrids,
        "notes": notes(data),
        "warnings": Vec::from_iter(data.warnings().map(|warning| warning.to_string())),
    }))
}

/// From when to when all the series in use have rows, in hours from the study's start. Nothing if it uses none.
fn series_hours(part: &CoordinatorPart) -> anyhow::Result<Option<[f64; 2]>> {
    let blocks = part.data.series.files.iter().flat_map(|file| &file.blocks);
    let mut shared: Option<[f64; 2]> = None;
    for block in blocks.filter(|block| !block.columns.is_empty()) {
        let [from, to] = [part.grid.hours_until(&block.span[0])?, part.grid.hours_until(&block.span[1])?];
        shared = Some(shared.map_or([from, to], |[latest, earliest]| [latest.max(from), earliest.min(to)]));
    }
    Ok(shared)
}
