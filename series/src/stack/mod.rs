//! Files that stack several series in one column: how to tell, and how to select one.

mod interleaving;

use std::collections::BTreeSet;

use mmgsim_input::{Problem, closest};

use crate::layout::Layout;
use crate::placement::Placed;
use crate::row_times::RowTime;
use crate::table::Table;
use crate::text::{folded, has_word, is_among, listed, quoted, words};
use crate::{SeriesFile, number};
use interleaving::Interleaving;

/// Words in a heading which show that the column names the sensor, meter or site of each row.
const IDENTIFYING_WORDS: &str = "id entity sensor meter device channel circuit node pnode name series variable \
    parameter quantity metric signal item topic key measurement field tag register station site location customer \
    nmi mpan mprn esiid ean cups serial zähler obis";
/// Words in a heading which show that the column's numbers are identifiers.
const NUMBER_WORDS: &str = "id no nr number nmi mpan mprn esiid ean serial";
/// Words in a heading which show that the column holds a status, as in "meter status".
const STATE_WORDS: &str = "status state quality flag mode";

/// Keeps only the rows that `where` selects.
pub(crate) fn select(table: &Table, layout: &mut Layout, settings: &SeriesFile) -> Result<(), Problem> {
    for (name, wanted) in settings.selection() {
        let column = layout.find_column(table, "where", name)?;
        let labels = labels_in(table, column, layout.body.iter().copied());
        let find = |wanted: &String| {
            let forgiven = |label: &&str| folded(label) == folded(wanted.trim_start_matches('\''));
            let exact = labels.iter().copied().find(|label| label == wanted);
            exact.or_else(|| labels.iter().copied().find(forgiven)).ok_or_else(|| {
                let all = listed(labels.iter().copied());
                let help = match closest(wanted, labels.iter().copied()) {
                    Some(meant) => format!("did you mean {} in `where`? The column has {all}", quoted(meant)),
                    None => format!("give `where` one of {all}"),
                };
                let message = format!("no row has {} in column {}", quoted(wanted), quoted(layout.heading(column)));
                Problem::new(&table.path, message).help(help)
            })
        };
        let found = wanted.texts().iter().map(find).collect::<Result<Vec<&str>, _>>()?;
        if found.is_empty() {
            let message = format!("`where` lists no value for column {}", quoted(name));
            return Err(Problem::new(&table.path, message).help(format!("give it one of {}", listed(labels))));
        }
        layout.body.retain(|row| found.contains(&label(table, *row, column)));
    }
    Ok(())
}

/// Exports put an apostrophe before a number that is to stay text.
fn label(table: &Table, row: u32, column: usize) -> &str {
    table.text(row as usize, column).trim_start_matches('\'')
}

/// A column's different cells, in the order of the rows.
fn labels_in(table: &Table, column: usize, rows: impl Iterator<Item = u32>) -> Vec<&str> {
    let mut seen = BTreeSet::new();
    rows.map(|row| label(table, row, column)).filter(|label| !label.is_empty() && seen.insert(*label)).collect()
}

/// A column of labels, whose rows belong to several series over the same span.
pub(crate) struct Stack {
    column: usize,
    /// Their rows together are evenly spaced, so they may be one series after all.
    is_whole_even: bool,
    /// The series share their times, so a column that has the same value for all of them can still be read.
    pub shares_times: bool,
}

impl Stack {
    /// `rows` are in order of time.
    pub fn find(table: &Table, layout: &Layout, rows: &[Placed], settings: &SeriesFile) -> Option<Self> {
        let repeats = rows.windows(2).filter(|pair| pair[0].seconds == pair[1].seconds).count();
        let rows_at_a_time = rows.len().div_ceil((rows.len() - repeats).max(1));
        let candidates = label_columns(table, layout, repeats * 4 > rows.len());
        candidates.into_iter().find_map(|(column, kind)| {
            let interleaving = Interleaving::count(table, layout, column, rows);
            // A column of values also differs between rows of the same time, but it has many more distinct cells than
            // labels do.
            let is_label = kind != Kind::WholeNumber
                || ((interleaving.labels <= 2 * rows_at_a_time || repeats == 0)
                    && interleaving.labels * 3 <= rows.len()
                    && layout.series != [column]);
            let is_stack = match kind {
                _ if !is_label || !interleaving.overlap() => false,
                _ if interleaving.at_same_time * 4 > rows.len() - repeats => true,
                _ if interleaving.is_whole_even && settings.step_minutes.is_some() => false,
                Kind::Identifier | Kind::IdentifyingNumber => {
                    interleaving.each_is_a_series() || !interleaving.is_whole_even
                }
                // A few rows that repeat a time may be revisions. They are refused only if the study uses that time.
                Kind::Text => interleaving.each_is_a_series() && interleaving.too_soon > 0,
                Kind::WholeNumber => interleaving.each_is_a_series() && names_an_identity(layout.heading(column)),
            };
            let is_whole_even = interleaving.is_whole_even && interleaving.at_same_time == 0;
            is_stack.then_some(Self { column, is_whole_even, shares_times: interleaving.too_soon == 0 })
        })
    }

    /// Finds stacked series by the file's `own` times, although `start` overrides them. Every column is then refused.
    pub fn behind_start(table: &Table, layout: &Layout, own: &[RowTime], settings: &SeriesFile) -> Option<Self> {
        let placed = |time: &RowTime| Placed { row: time.row, seconds: time.plain_seconds(), offset: 0, length: None };
        let mut rows: Vec<Placed> = own.iter().map(placed).collect();
        rows.sort_by_key(|placed| placed.seconds);
        Self::find(table, layout, &rows, settings).map(|stack| Self { shares_times: false, ..stack })
    }

    /// Whether more than one of the series has numbers in a column.
    pub fn fills(&self, table: &Table, layout: &Layout, column: usize) -> bool {
        let filled = layout.body.iter().filter(|row| number::is_number(table.raw(**row as usize, column)));
        let mut labels = filled.map(|row| label(table, *row, self.column));
        labels.next().is_some_and(|first| labels.any(|other| other != first))
    }

    pub fn problem(&self, table: &Table, layout: &Layout, settings: &SeriesFile) -> Problem {
        let labels = labels_in(table, self.column, layout.body.iter().copied());
        let (name, first) = (layout.heading(self.column), labels.first().copied().unwrap_or(""));
        let message = format!("this file stacks several series: column {} has {}", quoted(name), listed(labels));
        let second = layout.body.iter().find(|row| label(table, **row, self.column) != first);
        let otherwise = if self.is_whole_even { "; if they are one, set `step_minutes` to its interval" } else { "" };
        Problem::new(&table.path, message)
            .at_line(second.map(|row| table.line(*row as usize)))
            .help(format!("select one with {}{otherwise}", selecting(name, first, settings)))
    }
}

/// Suggests the setting that keeps the first of two rows with the same time, if a label tells them apart.
pub(crate) fn telling_apart(table: &Table, layout: &Layout, rows: [u32; 2], settings: &SeriesFile) -> Option<String> {
    let labels = label_columns(table, layout, false).into_iter().filter(|(_, kind)| *kind != Kind::WholeNumber);
    let mut columns = labels.map(|(column, _)| column);
    let column = columns.find(|column| label(table, rows[0], *column) != label(table, rows[1], *column))?;
    let (name, [one, other]) = (layout.heading(column), rows.map(|row| label(table, row, column)));
    let selection = selecting(name, one, settings);
    let (name, one, other) = (quoted(name), quoted(one), quoted(other));
    Some(format!(
        "column {name} has {one} there and {other} here; if those are two series, select one with {selection}"
    ))
}

/// The `where` setting that selects a label, together with any selection that is already made.
fn selecting(name: &str, label: &str, settings: &SeriesFile) -> String {
    let value = |texts: Vec<String>| if let [one] = &texts[..] { one.as_str().into() } else { texts.into() };
    let mut selection: toml::Table =
        settings.selection().map(|(name, label)| (name.clone(), value(label.texts()))).collect();
    selection.insert(name.into(), label.into());
    format!("`where = {}`", toml::Value::Table(selection))
}

/// The kinds of label that a column may hold, from the most certain to the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Identifier,
    IdentifyingNumber,
    Text,
    WholeNumber,
}

fn label_columns(table: &Table, layout: &Layout, with_whole_numbers: bool) -> Vec<(usize, Kind)> {
    /// A column of values may begin with a word or two for a fault.
    const SAMPLE_ROWS: usize = 20;
    let time_columns = layout.times.columns();
    let kind = |column: usize| {
        let cells = layout.body.iter().take(SAMPLE_ROWS).map(|row| label(table, *row, column));
        let is_whole = cells.clone().all(|cell| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit()));
        let is_text = cells.clone().any(|cell| number::parse(cell) == number::Number::Unreadable);
        let heading = layout.heading(column);
        if is_text && !cells.clone().any(number::is_number) {
            let is_identifier = has_word(heading, IDENTIFYING_WORDS) && !has_word(heading, STATE_WORDS);
            Some(if is_identifier { Kind::Identifier } else { Kind::Text })
        } else if !is_whole && !is_text {
            None
        } else if names_an_identity(heading) && has_word(heading, NUMBER_WORDS) {
            Some(Kind::IdentifyingNumber)
        } else {
            (with_whole_numbers || names_an_identity(heading)).then_some(Kind::WholeNumber)
        }
    };
    let named = (0..layout.headings.len()).filter(|c| !layout.heading(*c).is_empty() && !time_columns.contains(c));
    let mut columns: Vec<(usize, Kind)> = named.filter_map(|column| Some((column, kind(column)?))).collect();
    columns.sort_by_key(|(_, kind)| *kind);
    columns
}

/// "Meter ID" is a label, and "meter" may be; "meter 2" and "site load" are series.
fn names_an_identity(heading: &str) -> bool {
    let is_identity = |word: &String| is_among(word, IDENTIFYING_WORDS) || is_among(word, NUMBER_WORDS);
    !heading.contains(|letter: char| letter.is_ascii_digit()) && words(heading).iter().all(is_identity)
}
