//! Tables and notes for a terminal of 100 columns.

use std::iter::once;

use comfy_table::{CellAlignment, Row, Table, TableComponent, presets};
use mmgsim_results::{Summary, method_label};

use crate::comparison::Comparison;
use crate::verdict::kept_limits;
use crate::words::{run_name, unrated_note};
use crate::{cautions, figures};

const WIDTH: usize = 100;

/// The figures of one run or several, followed by their worst breaches, unsuccessful plans and warnings, each stated
/// once.
pub fn closing_table(summaries: &[Summary]) -> String {
    let comparison = Comparison::new(summaries);
    let rows = figures::rows(&comparison);
    let heading = |run: &Summary| format!("{}\n{}", method_label(run.name.as_ref(), run.control), run.foresight);
    let block = |runs: std::ops::Range<usize>| {
        let names = summaries[runs.clone()].iter().map(heading);
        let rows = rows.iter().map(|(label, cells)| once(label).chain(&cells[runs.clone()]).map(printable));
        ruled(once(String::new()).chain(names), rows, 1)
    };
    let mut parts = Vec::new();
    let mut first = 0;
    while first < summaries.len() {
        let fits = |&end: &usize| block(first..end).lines().all(|line| line.chars().count() <= WIDTH);
        let end = (first + 2..=summaries.len()).take_while(fits).last().unwrap_or(first + 1);
        parts.push(block(first..end));
        first = end;
    }
    let notes: Vec<_> = notes(&comparison).iter().map(|note| wrap(note, "", "")).collect();
    parts.extend((!notes.is_empty()).then(|| notes.join("\n")));
    for alike in cautions::of_runs(summaries).chunk_by(|one, other| one.runs == other.runs) {
        let names: Vec<_> = alike[0].runs.iter().map(|&run| run_name(&summaries[run])).collect();
        let heading =
            if names.len() > 1 && names.len() == summaries.len() { "Every run".into() } else { names.join(", ") };
        let lines = alike.iter().map(|caution| wrap(&caution.text, "  ", "    "));
        parts.push(once(wrap(&format!("{heading}:"), "", "")).chain(lines).collect::<Vec<_>>().join("\n"));
    }
    parts.join("\n\n")
}

/// A table with no lines. Its first `text_columns` hold words, and the rest are aligned as numbers.
pub fn plain(header: impl Into<Row>, rows: impl IntoIterator<Item: Into<Row>>, text_columns: usize) -> Table {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header).add_rows(rows);
    table.column_iter_mut().skip(text_columns).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}

/// The same with a line under its header.
pub fn ruled(header: impl Into<Row>, rows: impl IntoIterator<Item: Into<Row>>, text_columns: usize) -> String {
    plain(header, rows, text_columns).set_style(TableComponent::HeaderLines, '-').trim_fmt()
}

fn notes(comparison: &Comparison) -> Vec<String> {
    let best = comparison.base.map(|_| match comparison.best() {
        Some(best) if kept_limits(best) => format!("Cheapest within the limits: {}.", run_name(best)),
        Some(best) => format!("Cheapest with no new or worsened breach: {}.", run_name(best)),
        None => "No finished run kept the limits.".into(),
    });
    let loaded = comparison.runs.iter().find(|run| run.figures.max_loading_percent.is_some());
    let unrated = loaded.filter(|run| run.unrated_branches != Some(0)).map(unrated_note);
    best.into_iter().chain(comparison.notes()).chain(unrated).collect()
}

/// Keeps control characters in the user's names from reaching the terminal.
pub fn printable(text: impl AsRef<str>) -> String {
    text.as_ref().replace(char::is_control, " ")
}

pub fn wrap(text: &str, first_indent: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_ascii_whitespace() {
        match lines.last_mut() {
            Some(line) if line.chars().count() + 1 + word.chars().count() <= WIDTH => *line += &format!(" {word}"),
            Some(_) => lines.push(format!("{indent}{word}")),
            None => lines.push(format!("{first_indent}{word}")),
        }
    }
    lines.join("\n")
}
