//! A sweep's report: each figure against the first key that was varied.

use std::path::Path;

use mmgsim_results::method_label;

use super::estimate::Estimate;
use super::points::as_number;
use super::statistics::Sample;
use super::table::Sheet;
use crate::figures::Figure;
use crate::page::{Chart, ChartPoint, Line, Page, Table};
use crate::verdict::caused_breach;
use crate::voltage_reduction;
use crate::words::unrated_note;

const SHOWN: &[&str] = &[
    "comparable_cost",
    "voltage_reduction_saving",
    "new_breaches",
    "worsened_breaches",
    "existing_breaches",
    "voltage_violations",
    "v_min_pu",
    "v_max_pu",
    "max_loading_percent",
    "unrated_branches",
    "losses_kwh",
    "curtailed_kwh",
    "shed_kwh",
    "peak_import_kw",
    "rounds",
];
/// These get a column only if some point has any.
const RARE: &[&str] = &["voltage_reduction_saving", "worsened_breaches", "existing_breaches"];
const MAX_ROWS: usize = 2000;
const MAX_LINES: usize = 24;

/// The page of a sweep of the study at `path`, with `overrides` set in every point.
pub fn page(sheet: &Sheet, path: &Path, overrides: &[(String, String)]) -> Page {
    let finished = sheet.summaries().count();
    let breached = sheet.summaries().filter(|run| caused_breach(run)).count();
    let mut notes = vec![format!(
        "{finished} of {} points finished, and {breached} of those have a new or worsened breach. A triangle marks such a \
         point, one that leaves existing breaches which another mends, or one that lacks a result for some seed. A breach is \
         not priced, so such a cost is not like for like.",
        sheet.rows.len()
    )];
    notes.extend(sheet.summaries().any(voltage_reduction::is_felt).then(|| voltage_reduction::MEANING.into()));
    if sheet.seeds > 1 {
        notes.push(format!(
            "Each point is the mean over {} seeds, and its whisker is the 95 % confidence interval of that mean.",
            sheet.seeds
        ));
    }
    let fixed: Vec<_> = overrides.iter().map(|(key, value)| format!("{key}={value}")).collect();
    notes.extend((!fixed.is_empty()).then(|| format!("Set in every point: {}.", fixed.join(", "))));

    let mut remarks = Table::new("Failures, breaches and warnings", 3, ["Point", "Remarks", "Folder"]);
    let mut remarked: Vec<_> = sheet.rows.iter().filter(|row| !row.remarks().is_empty()).collect();
    remarked.sort_by_key(|row| row.summary().is_some());
    for row in remarked.into_iter().take(MAX_ROWS) {
        let cells = [row.point.to_string(), row.remarks(), row.folder.clone().unwrap_or_default()];
        remarks.push(cells).flagged = row.summary().is_none();
    }
    let is_felt = |figure: &Figure| sheet.summaries().filter_map(&figure.read).any(|value| value.abs() > 1e-3);
    let mut figures = sheet.figures_in(SHOWN);
    figures.retain(|figure| is_felt(figure) || !RARE.contains(&figure.column));
    let columns: Vec<_> = figures.iter().map(|figure| figure.column).collect();
    let charted = figures.iter().filter(|figure| is_felt(figure) && figure.column != "unrated_branches");
    let mut charts = Vec::new();
    for figure in charted {
        charts.push(chart(sheet, figure, |sample| sample.mean(figure)));
        if sheet.seeds > 1 && figure.column == "comparable_cost" {
            let title = format!("{}, less that of {} with the same seed", figure.label, sheet.base_name());
            charts.push(Chart { title, ..chart(sheet, figure, |sample| sample.difference(figure)) });
        }
    }
    charts.retain(|chart| !chart.lines.is_empty());
    let tables = sheet.worded_statistics(MAX_ROWS).into_iter().chain([sheet.worded(&columns, MAX_ROWS), remarks]);
    let tables = tables.filter(|table| !table.rows.is_empty()).collect();
    let study = sheet.summaries().next().map_or(path.display().to_string(), |summary| summary.study.clone());
    Page { title: format!("Sweep of {study}"), notes, charts, tables, leading_tables: 0 }
}

fn chart(sheet: &Sheet, figure: &Figure, estimate: impl Fn(&Sample) -> Option<Estimate>) -> Chart {
    let samples = sheet.samples();
    // With no key varied, the horizontal axis lists the runs.
    let modes = || samples.iter().map(|sample| sample.point().run.label()).collect();
    let (x_label, names) =
        sheet.axes.first().map_or_else(|| ("Run".into(), modes()), |axis| (axis.key.clone(), axis.values.clone()));
    let numbers: Option<Vec<f64>> = names.iter().map(|name| as_number(name)).collect();

    let mut lines: Vec<Line> = Vec::new();
    let all_lines = samples.len() / names.len();
    for (across, samples) in samples.chunks(all_lines).enumerate() {
        let x = numbers.as_ref().map_or(across as f64, |numbers| numbers[across]);
        for (place, sample) in samples.iter().take(MAX_LINES).enumerate() {
            if across == 0 {
                let point = sample.point();
                let others =
                    point.values.iter().skip(1).map(|(key, value)| format!(", {key}={value}")).collect::<String>();
                let name = if sheet.axes.is_empty() { figure.label.clone() } else { point.run.label() + &others };
                // With more keys a control has several lines, and each needs its own colour.
                let control = (sheet.axes.len() == 1).then(|| method_label(point.run.name.as_ref(), point.run.control));
                lines.push(Line { name, control, points: Vec::new() });
            }
            let (y, range) = estimate(sample).map_or((None, None), |own| (Some(own.mean), own.interval()));
            lines[place].points.push(ChartPoint { x, y, range, flagged: sample.flagged > 0 });
        }
    }
    lines.retain(|line| line.points.iter().any(|point| point.y.is_some()));
    lines.iter_mut().for_each(|line| line.points.sort_by(|a, b| a.x.total_cmp(&b.x)));
    let first_lines = (all_lines > MAX_LINES).then(|| format!("The first {MAX_LINES} of {all_lines} lines."));
    let most_unrated = sheet.summaries().max_by_key(|run| run.unrated_branches);
    let unrated = most_unrated.filter(|_| figure.column == "max_loading_percent").map(unrated_note);
    let note = first_lines.into_iter().chain(unrated).collect::<Vec<_>>().join(" ");
    let categories = if numbers.is_some() { Vec::new() } else { names };
    Chart { title: figure.label.clone(), x_label, y_label: figure.label.clone(), categories, lines, note }
}
