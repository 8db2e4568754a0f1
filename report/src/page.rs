//! A page of notes, tables and charts, in the report's style. All of its text is escaped, and never read as HTML.

use std::path::Path;

use mmgsim_results::tables::LimitKind;
use serde::Serialize;

use crate::html;
use crate::terminal::{printable, ruled, wrap};

/// One self-contained HTML file: notes, then charts two abreast, then tables.
#[derive(Serialize)]
pub struct Page {
    pub(crate) title: String,
    pub(crate) notes: Vec<String>,
    pub(crate) charts: Vec<Chart>,
    pub(crate) tables: Vec<Table>,
    /// How many of the first tables answer the question. The rest give the detail.
    pub(crate) leading_tables: usize,
}

impl Page {
    /// Its leading tables and its notes, for a terminal.
    pub fn text(&self) -> String {
        let notes: Vec<String> = self.notes.iter().map(|note| wrap(note, "", "")).collect();
        let tables = self.tables.iter().take(self.leading_tables).map(Table::text);
        tables.chain([notes.join("\n")]).collect::<Vec<_>>().join("\n\n")
    }

    /// Writes it as `report.html` in `folder`.
    pub fn write(&self, folder: &Path) -> anyhow::Result<()> {
        html::write(folder, html::PAGE, self, &serde_json::to_string(&self.charts)?)
    }
}

/// A table whose cells are already formatted as text.
#[derive(Default, Serialize)]
pub struct Table {
    pub title: String,
    /// The columns' headings, with units.
    pub columns: Vec<String>,
    /// How many columns, from the left, hold words. The rest are aligned as numbers.
    pub text_columns: usize,
    /// Each column after the first belongs to one run, and is hidden when that run is hidden.
    pub has_run_columns: bool,
    pub rows: Vec<Row>,
    /// Sums, which stay in view while a long body scrolls.
    pub totals: Vec<Vec<String>>,
    /// Small print below it.
    pub notes: Vec<String>,
}

impl Table {
    pub fn new(title: &str, text_columns: usize, columns: impl IntoIterator<Item = impl ToString>) -> Self {
        let columns = columns.into_iter().map(|column| column.to_string()).collect();
        Self { title: title.into(), columns, text_columns, ..Self::default() }
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) -> &mut Row {
        self.rows.push_mut(Row { cells: cells.into_iter().collect(), flagged: false, run: None, place: None })
    }

    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    fn text(&self) -> String {
        let rows = self.rows.iter().map(|row| row.cells.iter().map(printable));
        let body = ruled(self.columns.iter().map(printable), rows, self.text_columns);
        let notes = self.notes.iter().map(|note| wrap(note, "", ""));
        [printable(&self.title), body].into_iter().chain(notes).collect::<Vec<_>>().join("\n")
    }
}

#[derive(Serialize)]
pub struct Row {
    pub cells: Vec<String>,
    /// Marks it as a breach or a failure.
    pub flagged: bool,
    /// The index in the comparison of the run that it belongs to. Hiding that run hides it too.
    pub run: Option<usize>,
    /// The place on the feeder's map that it links to.
    pub place: Option<Place>,
}

/// One limit of the feeder, in one step.
#[derive(Serialize)]
pub struct Place {
    pub limit: LimitKind,
    pub element: String,
    pub step: usize,
}

/// Lines on two axes, whose labels give their units.
#[derive(Serialize)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Names for x = 0, 1, 2 and so on, where x is not a quantity. Points are then not joined.
    pub categories: Vec<String>,
    pub lines: Vec<Line>,
    /// Small print below it.
    pub note: String,
}

#[derive(Serialize)]
pub struct Line {
    pub name: String,
    /// Gives it the colour of that control, or of the user's method of that name.
    pub control: Option<String>,
    /// Joined in this order.
    pub points: Vec<ChartPoint>,
}

#[derive(Serialize)]
pub struct ChartPoint {
    pub x: f64,
    /// None leaves a gap.
    pub y: Option<f64>,
    /// The ends of the range or interval that `y` stands for, drawn as a whisker.
    pub range: Option<[f64; 2]>,
    /// Draws it as a hollow triangle, for a breach or a failure.
    pub flagged: bool,
}
