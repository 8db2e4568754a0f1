//! Reads a table with a row for each time of issue and lead, and a column for each series.

use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_input::Problem;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Issues;
use crate::layout::is_total;
use crate::sessions::columns::EventColumns;
use crate::sessions::times::{EventTime, Times};
use crate::stated_zone::is_zone_key;
use crate::text::{folded, has_word, listed, quoted};
use crate::zone::DAY;
use crate::{DateOrder, Records, TableSettings, TimeGrid, limits};

const ISSUE_WORDS: &str = "issue issued init initialisation initialization reference origin cutoff created run";
const LEAD_WORDS: &str = "lead leadtime horizon ahead";
const TIME_WORDS: &str = "time timestamp datetime date valid target delivery";
/// The words for a lead's unit, and its seconds.
const LEAD_UNITS: [(&str, f64); 3] =
    [("h hr hrs hour hours", 3600.0), ("min mins minute minutes", 60.0), ("day days", DAY as f64)];
/// Margins come from the errors of the last 28 days, at leads of up to a week or so.
const KEPT_DAYS: i64 = 45;
/// No forecast reaches further, so a larger lead is in another unit.
const MAX_LEAD_DAYS: i64 = 400;
const TIME_HELP: &str = "write it like 2024-03-01 18:00, in one cell, or set `date_order`";

/// What a study can say about the times in a table of forecasts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IssueSettings {
    /// The heading of the times at which the forecasts became known, if it is not like "issued".
    issued: Option<String>,
    /// The heading of the hours from each issue to the start of what the row forecasts, if it is not like "lead_hours".
    lead_hours: Option<String>,
    /// In place of leads, the heading of the times at which what the rows forecast starts, if it is not like "time".
    time: Option<String>,
    /// The longest that a row holds. By default, the shortest interval between two rows of an issue, or else one step.
    #[schemars(range(min = 1, max = 44640))]
    row_minutes: Option<u32>,
    /// The zone of the file's times, if not the study's: "Europe/Berlin", "UTC", or a fixed offset such as "+01:00".
    zone: Option<String>,
    /// How to read a date such as 01/02/2024 in the file.
    date_order: Option<DateOrder>,
}

/// The column that says what time a row forecasts.
#[derive(Clone, Copy)]
enum Target {
    Lead { column: usize, unit_seconds: f64 },
    Time(usize),
}

/// A table of forecasts, with its times read.
pub struct IssueTable {
    records: Records,
    /// Each row, by the time of its issue and then by the time that it forecasts, as the study's grid counts them.
    rows: BTreeMap<i64, BTreeMap<i64, usize>>,
    row_seconds: i64,
    /// Doubts about the zone.
    pub warnings: Vec<Problem>,
}

impl IssueTable {
    /// Reads delimited text or a workbook, in which `headings` are wanted.
    pub fn read(
        path: &Path,
        bytes: Vec<u8>,
        (table_settings, settings): (&TableSettings, &IssueSettings),
        headings: &[&str],
        grid: &TimeGrid,
    ) -> Result<Self, Problem> {
        let set = [&settings.issued, &settings.lead_hours, &settings.time].into_iter().flatten().map(String::as_str);
        let named: Vec<String> = set.chain(headings.iter().copied()).map(folded).collect();
        let is_heading = |cell: &str| {
            named.contains(&folded(cell)) || [ISSUE_WORDS, LEAD_WORDS, TIME_WORDS].iter().any(|own| has_word(cell, own))
        };
        let records = Records::read(path, bytes, table_settings, &is_heading)?;
        let values = headings.iter().map(|heading| records.column(heading)).collect::<Result<Vec<_>, _>>()?;
        let (issued, target) = time_columns(&records, settings, &values)?;
        let mut table = Self { records, rows: BTreeMap::new(), row_seconds: 0, warnings: Vec::new() };
        table.read_times(issued, target, &values, settings, grid)?;
        let intervals = table.rows.values().flat_map(|rows| rows.keys().zip(rows.keys().skip(1)));
        let shortest = intervals.map(|(time, next)| next - time).min().unwrap_or(grid.step_seconds());
        table.row_seconds = settings.row_minutes.map_or(shortest, |minutes| 60 * i64::from(minutes));
        Ok(table)
    }

    fn read_times(
        &mut self,
        issued: usize,
        target: Target,
        values: &[usize],
        settings: &IssueSettings,
        grid: &TimeGrid,
    ) -> Result<(), Problem> {
        let Self { records, rows, warnings, .. } = self;
        let zone = (0..records.headings().len()).find(|&column| is_zone_key(&records.headings()[column]));
        let (Target::Lead { column, .. } | Target::Time(column)) = target;
        let dated = [issued, if let Target::Time(_) = target { column } else { issued }];
        let events = dated.map(|date| EventColumns { date, time: None, zone });
        let times = Times::new(records, events, (settings.zone.as_deref(), settings.date_order), TIME_HELP, grid)?;
        let leads = records.numbers(column, 1.0);
        for row in records.rows().filter(|&row| !is_total(&records.table, row)) {
            let problem = |message: String| records.table.problem(row, message);
            let mut seconds = |EventTime { seconds, text, warning }| {
                warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
                Ok::<_, Problem>(text?.and(seconds))
            };
            let [issue, time] = times.of_row(row);
            let issue = seconds(issue)?;
            let lead = match target {
                Target::Time(_) => seconds(time)?.zip(issue).map(|(time, issue)| time - issue),
                Target::Lead { .. } if issue.is_none() => None,
                Target::Lead { unit_seconds, .. } => leads(row)?.map(|lead| (lead * unit_seconds).round() as i64),
            };
            let Some((issue, lead)) = issue.zip(lead) else {
                // A note has no number where the forecasts are.
                let is_number = |text: &str| text.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-');
                if values.iter().any(|&column| is_number(records.table.text(row, column))) {
                    let lacking = &records.headings()[if issue.is_none() { issued } else { column }];
                    let message = format!("this row has a forecast, but no {}", quoted(lacking));
                    return Err(problem(message).help("fill that cell in every row"));
                }
                continue;
            };
            if lead.unsigned_abs() > (MAX_LEAD_DAYS * DAY) as u64 {
                return Err(problem(format!("this row's lead is over {MAX_LEAD_DAYS} days")).help("check its unit"));
            }
            if let Some(earlier) = rows.entry(issue).or_default().insert(issue + lead, row) {
                let message = format!("this row has the same issue and lead as line {}", records.line(earlier));
                let help = "choose one site or ensemble member with `where`; if the clocks go back then, write the \
                    times with their offsets";
                return Err(problem(message).help(help));
            }
        }
        Ok(())
    }

    /// The forecasts under a `heading`. A step's is the mean of the rows that hold in it, if they cover all of it.
    pub fn issues(&self, heading: &str, grid: &TimeGrid) -> Result<Issues, Problem> {
        let (numbers, start, length) =
            (self.records.numbers(self.records.column(heading)?, 1.0), grid.seconds(0), grid.step_seconds());
        let step_from = |seconds: i64| (seconds - start + length - 1).div_euclid(length);
        let (mut issues, mut count, mut is_of_study) = (Issues::default(), 0, false);
        for (&issue, rows) in self.rows.range(..grid.end_seconds()) {
            let known_from = step_from(issue.max(start - KEPT_DAYS * DAY));
            // For each step, the seconds that rows cover, and their integral.
            let mut steps: BTreeMap<i64, (i64, f64)> = BTreeMap::new();
            let next_times = rows.keys().skip(1).copied().chain([i64::MAX]);
            for ((&time, &row), next) in rows.iter().zip(next_times) {
                let end = next.min(time + self.row_seconds).min(grid.end_seconds());
                let held = (time - start).div_euclid(length).max(known_from)..step_from(end);
                let Some(value) = (if held.is_empty() { None } else { numbers(row)? }) else { continue };
                for step in held {
                    let seconds = end.min(grid.seconds(step + 1)) - time.max(grid.seconds(step));
                    let (covered, integral) = steps.entry(step).or_default();
                    (*covered, *integral) = (*covered + seconds, *integral + value * seconds as f64);
                }
            }
            count += steps.len();
            if count > limits::CELLS {
                let message = format!("on the study's steps, {} has over {} values", quoted(heading), limits::CELLS);
                return Err(Problem::new(&self.records.table.path, message).help("keep fewer issues, or shorter leads"));
            }
            for (step, (_, integral)) in steps.into_iter().filter(|(_, (covered, _))| *covered == length) {
                issues.push(known_from as i32, step as i32, integral / length as f64);
                is_of_study |= step >= 0;
            }
        }
        if !is_of_study && self.records.rows().all(|row| matches!(numbers(row), Ok(None))) {
            let problem = self.records.header_problem(format!("the column {} has no values", quoted(heading)));
            return Err(problem.help("fill it, or name another in `columns`"));
        }
        if !is_of_study {
            let message = format!(
                "no issue of {} covers a whole step of the study, which begins at {}",
                quoted(heading),
                grid.label(0)
            );
            let help = "check the dates and the leads; if each row is for longer than a step, set `row_minutes`";
            return Err(Problem::new(&self.records.table.path, message).help(help));
        }
        Ok(issues)
    }
}

/// The column of the times of issue, and that of what each row forecasts. Neither is among those of the `values`.
fn time_columns(records: &Records, settings: &IssueSettings, values: &[usize]) -> Result<(usize, Target), Problem> {
    let headings = records.headings();
    let only = |key: &str, words: &str, taken: Option<usize>| {
        let is_free = |column: &usize| !values.contains(column) && Some(*column) != taken;
        let is_named = |column: &usize| has_word(&headings[*column], words) && !is_zone_key(&headings[*column]);
        match Vec::from_iter((0..headings.len()).filter(is_free).filter(is_named))[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            ref several => {
                let names = listed(several.iter().map(|&column| headings[column].as_str()));
                Err(records
                    .header_problem(format!("any of {names} could be meant"))
                    .help(format!("name one in `{key}`")))
            }
        }
    };
    let missing = |what: &str, keys: &str| {
        let message = format!("no column has {what}; the columns are {}", listed(headings.iter().map(String::as_str)));
        records.header_problem(message).help(format!("name it in {keys}"))
    };
    let issued = match &settings.issued {
        Some(heading) => records.column(heading)?,
        None => only("issued", ISSUE_WORDS, None)?.ok_or_else(|| missing("the times of issue", "`issued`"))?,
    };
    let target = match (&settings.lead_hours, &settings.time) {
        (Some(heading), None) => Target::Lead { column: records.column(heading)?, unit_seconds: 3600.0 },
        (None, Some(heading)) => Target::Time(records.column(heading)?),
        (Some(_), Some(_)) => {
            return Err(records.header_problem("both `lead_hours` and `time` are set").help("keep one"));
        }
        (None, None) => match only("lead_hours", LEAD_WORDS, Some(issued))? {
            Some(column) => Target::Lead { column, unit_seconds: lead_unit_seconds(records, column)? },
            None => {
                let column = only("time", TIME_WORDS, Some(issued))?;
                Target::Time(
                    column.ok_or_else(|| missing("the leads, or the times forecast", "`lead_hours` or `time`"))?,
                )
            }
        },
    };
    Ok((issued, target))
}

/// A lead with no unit could count hours or steps, from 0 or from 1, so it is not guessed.
fn lead_unit_seconds(records: &Records, column: usize) -> Result<f64, Problem> {
    let (name, heading) = (records.full_name(column), quoted(&records.headings()[column]));
    let unit = LEAD_UNITS.into_iter().find(|(words, _)| has_word(&name, words));
    unit.map(|(_, seconds)| seconds).ok_or_else(|| {
        let help = format!("if it is the hours from the issue to the start of the row, set lead_hours = {heading}");
        records.header_problem(format!("the column {heading} has no unit")).help(help)
    })
}
