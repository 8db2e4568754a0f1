//! A sweep's results as rows: for `sweep.csv`, the terminal and the page.

use comfy_table::{CellAlignment, TableComponent, presets};
use mmgsim_report::page::Table;
use mmgsim_report::{Figure, cautions, csv_number, figures_of, kept_limits};
use mmgsim_results::Text;

use super::grid::Grid;
use super::point::{Outcome, PointResult};
use super::values::as_number;
use crate::Summary;

const MAX_TERMINAL_ROWS: usize = 60;

pub(super) struct Sheet<'a> {
    pub grid: &'a Grid,
    pub rows: Vec<Row<'a>>,
    /// Each has a value for every finished point.
    pub figures: Vec<Figure>,
}

pub(super) struct Row<'a> {
    pub result: &'a PointResult,
    /// Its summary, and its place among the figures' values.
    pub finished: Option<(&'a Summary, usize)>,
}

impl Row<'_> {
    pub(super) fn value(&self, figure: &Figure) -> Option<f64> {
        figure.values[self.finished?.1]
    }

    pub(super) fn kept_limits(&self) -> Option<bool> {
        self.finished.map(|(summary, _)| kept_limits(summary))
    }

    fn status(&self) -> &'static str {
        match self.result.outcome {
            Outcome::Finished { .. } => "finished",
            Outcome::Invalid(_) | Outcome::Failed(_) => "failed",
            Outcome::NotRun => "not run",
        }
    }

    fn seed(&self) -> Option<u64> {
        self.result.point.seed.or(self.finished.map(|(summary, _)| summary.provenance.seed))
    }

    /// Why it failed, or what to know of its result, on one line.
    pub(super) fn remarks(&self) -> String {
        let text = self.finished.map(|(summary, _)| cautions(summary).join(" ")).or(self.result.outcome.failure());
        text.unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }
}

impl<'a> Sheet<'a> {
    pub(super) fn new(grid: &'a Grid, results: &'a [PointResult]) -> Self {
        let (mut rows, mut summaries) = (Vec::new(), Vec::new());
        for result in results {
            let row = rows.push_mut(Row { result, finished: None });
            if let Outcome::Finished { summary, .. } = &result.outcome {
                row.finished = Some((summary, summaries.len()));
                summaries.push(Summary::clone(summary));
            }
        }
        Self { grid, rows, figures: figures_of(&summaries) }
    }

    /// The figures with these columns that some point has.
    pub(super) fn figures_in(&self, columns: &[&str]) -> Vec<&Figure> {
        let named = columns.iter().filter_map(|column| self.figures.iter().find(|figure| figure.column == *column));
        named.filter(|figure| figure.values.iter().any(Option::is_some)).collect()
    }

    pub(super) fn csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut out = csv::Writer::from_writer(Vec::new());
        let keys: Vec<_> = self.grid.axes.iter().map(|axis| Text::from(&axis.key)).collect();
        let columns: Vec<_> = self.figures.iter().map(|figure| figure.column).collect();
        out.serialize((keys, ["control", "foresight", "seed", "status", "limits_kept"], columns, "folder", "remarks"))?;
        for row in &self.rows {
            let point = &row.result.point;
            let values: Vec<_> = point.values.iter().map(|(_, value)| Cell::of(value)).collect();
            let figures: Vec<_> = self.figures.iter().map(|figure| row.value(figure).map(csv_number)).collect();
            let run = (point.control, point.foresight, row.seed(), row.status(), row.kept_limits());
            out.serialize((values, run, figures, &row.result.folder, Text(row.remarks())))?;
        }
        Ok(out.into_inner()?)
    }

    /// The first rows, worded for people.
    pub(super) fn worded(&self, columns: &[&str], max_rows: usize) -> Table {
        let (figures, has_seeds) = (self.figures_in(columns), self.grid.seeds.len() > 1);
        let mut headings: Vec<&str> = self.grid.axes.iter().map(|axis| &*axis.key).collect();
        headings.extend(["Run"].into_iter().chain(has_seeds.then_some("Seed")).chain(["Limits"]));
        let mut table =
            Table::new("", headings.len(), headings.into_iter().chain(figures.iter().map(|figure| &*figure.label)));
        for row in self.rows.iter().take(max_rows) {
            let mut cells: Vec<_> = row.result.point.values.iter().map(|(_, value)| value.clone()).collect();
            cells.push(row.result.point.mode());
            cells.extend(row.seed().filter(|_| has_seeds).map(|seed| seed.to_string()));
            cells.push(
                row.kept_limits()
                    .map_or(row.status().to_uppercase(), |kept| if kept { "kept" } else { "BREACHED" }.into()),
            );
            let text = |figure: &&Figure| {
                row.finished.map_or("-".into(), |(summary, _)| figure.text(row.value(figure), summary))
            };
            cells.extend(figures.iter().map(text));
            table.push(cells).flagged = row.kept_limits() != Some(true);
        }
        if self.rows.len() > max_rows {
            table
                .notes
                .push(format!("These are the first {max_rows} of {} points; sweep.csv has them all.", self.rows.len()));
        }
        table
    }

    pub(super) fn for_terminal(&self) -> String {
        let worded = self.worded(&["comparable_cost", "v_min_pu", "v_max_pu", "shed_kwh"], MAX_TERMINAL_ROWS);
        let mut table = comfy_table::Table::new();
        table.load_preset(presets::NOTHING).set_style(TableComponent::HeaderLines, '-');
        table.set_header(worded.columns.iter().map(|heading| heading.replace('.', ".\n").replacen(' ', "\n", 1)));
        table.add_rows(worded.rows.into_iter().map(|row| row.cells));
        table
            .column_iter_mut()
            .skip(worded.text_columns)
            .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        let finished = self.rows.iter().filter(|row| row.finished.is_some());
        let remarked = finished.filter(|row| !row.remarks().is_empty()).count();
        let remarks = (remarked > 0)
            .then(|| format!("Points with a breach, an unsound plan or a warning: {remarked}; see the report."));
        std::iter::once(table.trim_fmt()).chain(worded.notes).chain(remarks).collect::<Vec<_>>().join("\n")
    }
}

/// A negative number stays a number; any other value is the user's text.
#[derive(serde::Serialize)]
#[serde(untagged)]
enum Cell<'a> {
    Number(&'a str),
    Text(Text),
}

impl<'a> Cell<'a> {
    fn of(value: &'a str) -> Self {
        if as_number(value).is_some() { Self::Number(value) } else { Self::Text(value.into()) }
    }
}
