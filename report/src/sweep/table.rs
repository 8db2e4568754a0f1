//! A sweep's results as rows: for `sweep.csv`, the terminal and the page.

use mmgsim_results::{Summary, Text};
use serde_json::{Value, json};

use super::points::{Axis, PointResult, as_number};
use crate::figures::{self, Figure};
use crate::page::Table;
use crate::terminal::{ruled, wrap};
use crate::verdict::{causes_note, verdict};
use crate::words::NONE;

const MAX_TERMINAL_ROWS: usize = 60;

/// A whole sweep.
pub struct Sheet<'a> {
    /// What was varied.
    pub axes: &'a [Axis],
    /// How many seeds each variant has.
    pub seeds: usize,
    /// The first axis changes slowest, and the seed fastest.
    pub rows: &'a [PointResult],
}

impl Sheet<'_> {
    pub(super) fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.rows.iter().filter_map(PointResult::summary)
    }

    /// The figures with these columns that some point has, in that order.
    pub(super) fn figures_in(&self, columns: &[&str]) -> Vec<Figure<'static>> {
        let mut figures = figures::without_base(self.summaries().next());
        figures.retain(|figure| {
            columns.contains(&figure.column) && self.summaries().any(|run| (figure.read)(run).is_some())
        });
        figures.sort_by_key(|figure| columns.iter().position(|column| *column == figure.column));
        figures
    }

    /// `sweep.csv`: a row for each point.
    pub fn csv(&self) -> anyhow::Result<Vec<u8>> {
        let figures = figures::without_base(self.summaries().next());
        let mut out = csv::Writer::from_writer(Vec::new());
        let keys: Vec<_> = self.axes.iter().map(|axis| Text::from(&axis.key)).collect();
        let columns: Vec<_> = figures.iter().map(|figure| figure.column).collect();
        out.serialize((
            keys,
            ["control", "foresight", "seed", "status", "limits_kept"],
            columns,
            ["folder", "remarks", "run"],
        ))?;
        for row in self.rows {
            let values: Vec<_> = row.point.values.iter().map(|(_, value)| csv_cell(value)).collect();
            let figures: Vec<_> = figures.iter().map(|figure| figure.csv_cell(row.summary()?)).collect();
            // Only its result tells the control of a run that another command made.
            let control = row.summary().map_or(row.point.run.control, |summary| summary.control);
            let run = (control, row.point.run.foresight, row.seed(), row.status_word(), row.kept_limits());
            out.serialize((values, run, figures, &row.folder, Text(row.remarks()), row.point.run.label()))?;
        }
        Ok(out.into_inner()?)
    }

    /// The first rows, formatted for reading.
    pub(super) fn worded(&self, columns: &[&str], max_rows: usize) -> Table {
        let (figures, has_seeds, count) = (self.figures_in(columns), self.seeds > 1, self.rows.len());
        let mut headings: Vec<&str> = self.axes.iter().map(|axis| &*axis.key).collect();
        headings.extend(["Run"].into_iter().chain(has_seeds.then_some("Seed")).chain(["Limits"]));
        let labels = figures.iter().map(|figure| &*figure.label);
        let mut table = Table::new("Points", headings.len(), headings.into_iter().chain(labels));
        for row in self.rows.iter().take(max_rows) {
            let mut cells: Vec<_> = row.point.values.iter().map(|(_, value)| value.clone()).collect();
            cells.push(row.point.run.label());
            cells.extend(row.seed().filter(|_| has_seeds).map(|seed| seed.to_string()));
            cells.push(row.summary().map_or(row.status_word().to_uppercase(), verdict));
            cells.extend(figures.iter().map(|figure| row.summary().map_or(NONE.into(), |run| figure.text(run))));
            table.push(cells).flagged = row.is_flagged();
        }
        table.notes.extend(causes_note(self.summaries()).map(String::from));
        if count > max_rows {
            table.note(format!("These are the first {max_rows} of {count} points; sweep.csv has them all."));
        }
        table
    }

    /// The main figures, for a terminal.
    pub fn text(&self) -> String {
        let worded =
            self.worded(&["comparable_cost", "v_min_pu", "v_max_pu", "curtailed_kwh", "shed_kwh"], MAX_TERMINAL_ROWS);
        let tables = std::iter::once(worded).chain(self.worded_statistics(MAX_TERMINAL_ROWS));
        let remarked = self.rows.iter().filter(|row| row.summary().is_some() && !row.remarks().is_empty()).count();
        let remarks = (remarked > 0)
            .then(|| format!("Points with a breach, an unsuccessful plan or a warning: {remarked}; see the report."));
        let tables = tables.map(narrow_text).collect::<Vec<_>>().join("\n\n");
        std::iter::once(tables).chain(remarks).collect::<Vec<_>>().join("\n")
    }
}

/// Keys and labels are long beside their cells, so each of their parts gets a line.
fn narrow_text(table: Table) -> String {
    let header = table.columns.iter().map(|heading| heading.replace('.', ".\n").replace(' ', "\n"));
    let body = ruled(header, table.rows.into_iter().map(|row| row.cells), table.text_columns);
    std::iter::once(body).chain(table.notes.iter().map(|note| wrap(note, "", ""))).collect::<Vec<_>>().join("\n")
}

/// A negative number stays a number; any other value is the user's text.
pub(super) fn csv_cell(value: &str) -> Value {
    if as_number(value).is_some() { json!(value) } else { json!(Text::from(value)) }
}
