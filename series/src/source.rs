//! One file, read and put on a study's clock.

use std::path::Path;

use mmgsim_input::{Problem, Problems, closest, read_bytes};

use crate::grid::GridZone;
use crate::layout::Layout;
use crate::placement::{Placement, place};
use crate::table::{Table, folded, quoted};
use crate::timeline::Timeline;
use crate::{Scale, SeriesFile, Stamped, TimeGrid, delimited, limits, row_times, workbook};

const LONGEST_ROW_MINUTES: u32 = 366 * 1440;

pub(crate) struct Source {
    pub settings: SeriesFile,
    pub table: Table,
    pub layout: Layout,
    pub timeline: Timeline,
    /// The file's true offset from UTC, where a study with no zone has taken the file's clock for its own.
    pub lent_offset: Option<i32>,
}

struct Rows {
    table: Table,
    layout: Layout,
    placement: Placement,
    stamped: Stamped,
}

impl Rows {
    fn read(folder: &Path, settings: &SeriesFile, study_zone: &GridZone) -> Result<Self, Problems> {
        let path = folder.join(settings.file.replace('\\', "/"));
        if let Some(minutes) = settings.step_minutes.filter(|minutes| !(1..=LONGEST_ROW_MINUTES).contains(minutes)) {
            let message = format!("`step_minutes` is {minutes}, but must be from 1 to {LONGEST_ROW_MINUTES}");
            return Err(Problem::new(&path, message).into());
        }
        let bytes = read_bytes(&path, limits::FILE_BYTES)?;
        let table = match workbook::is_workbook(&bytes) {
            true => workbook::read(&path, &bytes, settings)?,
            false => delimited::read(&path, bytes, settings)?,
        };
        let layout = Layout::find(&table, settings)?;
        let times = row_times::read(&table, &layout, settings)?;
        let placement = place(&table, &layout, &times, settings, study_zone)?;
        if placement.rows.is_empty() {
            return Err(Problem::new(&path, "this file has no rows of data").into());
        }
        Ok(Self { table, layout, placement, stamped: times.stamped })
    }

    fn timeline(&self, settings: &SeriesFile, fallback_seconds: i64) -> Timeline {
        let stated = settings.step_minutes.map(|minutes| i64::from(minutes) * 60);
        Timeline::new(&self.placement.rows, self.stamped, stated, fallback_seconds)
    }
}

impl Source {
    pub fn read(folder: &Path, settings: &SeriesFile, grid: &TimeGrid) -> Result<Self, Problems> {
        let mut rows = Rows::read(folder, settings, grid.zone())?;
        check_scale(&rows.table.path, &rows.layout, settings)?;
        let is_absolute = rows.placement.is_absolute;
        let shares_clock = !is_absolute || *grid.zone() == GridZone::Plain;
        let offset = shares_clock.then(|| match_clocks_at_start(&mut rows, grid));
        let timeline = rows.timeline(settings, grid.step_seconds());
        let lent_offset = offset.filter(|_| is_absolute);
        Ok(Self { settings: settings.clone(), table: rows.table, layout: rows.layout, timeline, lent_offset })
    }

    pub fn scale(&self, column: usize) -> f64 {
        match &self.settings.scale {
            None => 1.0,
            Some(Scale::All(factor)) => *factor,
            Some(Scale::ByColumn(factors)) => {
                let name = &self.layout.names[column];
                let forgiven = || factors.iter().find(|(key, _)| is_named(key, name, &self.settings)).map(|(_, f)| f);
                factors.get(name).or_else(forgiven).copied().unwrap_or(1.0)
            }
        }
    }
}

/// Moves the rows so that the file's clock and the study's agree at the study's start, and gives the file's offset
/// there. From then on the rows keep real time.
fn match_clocks_at_start(rows: &mut Rows, grid: &TimeGrid) -> i32 {
    let placed = &mut rows.placement.rows;
    let study_offset = i64::from(grid.offset_at(grid.seconds(0)));
    let start_clock = grid.seconds(0) + study_offset;
    let first =
        placed.iter().position(|row| row.seconds + i64::from(row.offset) >= start_clock).unwrap_or(placed.len() - 1);
    let offset = placed[first].offset;
    for row in placed.iter_mut() {
        row.seconds += i64::from(offset) - study_offset;
    }
    let mut within_study = placed[first..].iter().take_while(|row| row.seconds < grid.end_seconds());
    if let Some(changed) = within_study.find(|row| row.offset != offset) {
        let (path, line) = (rows.table.path.display(), rows.table.line(changed.row as usize));
        tracing::warn!(
            "{path}:{line}: the file's clock changes for daylight saving here, and no time zone is set. The rows are \
             kept in real time, so later results are labelled by the old clock. Set the zone to follow the change"
        );
    }
    offset
}

/// Whether a key of `scale` names the column, with or without the prefix.
fn is_named(key: &str, name: &str, settings: &SeriesFile) -> bool {
    let prefixed = format!("{}{name}", settings.prefix.as_deref().unwrap_or(""));
    !name.is_empty() && [folded(name), folded(&prefixed)].contains(&folded(key))
}

fn check_scale(path: &Path, layout: &Layout, settings: &SeriesFile) -> Result<(), Problems> {
    let mut problems = Vec::new();
    let factors = match &settings.scale {
        None => Vec::new(),
        Some(Scale::All(factor)) => vec![(None, *factor)],
        Some(Scale::ByColumn(factors)) => factors.iter().map(|(key, factor)| (Some(key), *factor)).collect(),
    };
    for (key, factor) in factors {
        if !factor.is_finite() {
            problems.push(Problem::new(path, format!("`scale` is {factor}")).help("give a finite number"));
        }
        if let Some(key) = key.filter(|key| !layout.names.iter().any(|name| is_named(key, name, settings))) {
            let problem = Problem::new(path, format!("`scale` names {}, which is not a column here", quoted(key)));
            problems.push(match closest(key, layout.names.iter().map(String::as_str)) {
                Some(meant) => problem.help(format!("did you mean {}?", quoted(meant))),
                None => problem,
            });
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
}

/// The grid of whole steps that covers a file, at `step_minutes` or else at the file's own interval.
pub fn whole_file_grid(folder: &Path, file: &SeriesFile, step_minutes: Option<u32>) -> Result<TimeGrid, Problems> {
    let rows = Rows::read(folder, file, &GridZone::Plain)?;
    let timeline = rows.timeline(file, i64::from(step_minutes.unwrap_or(60).max(1)) * 60);
    let step_minutes = step_minutes.unwrap_or(((timeline.interval + 30) / 60).clamp(1, 1440) as u32);
    let step = i64::from(step_minutes.max(1)) * 60;
    let offset = rows.placement.rows[0].offset;
    let clock = timeline.start() + i64::from(offset);
    // Steps that gather several rows begin on the clock's round times.
    let skipped = if step > timeline.interval { (-clock).rem_euclid(step) } else { 0 };
    let steps = ((timeline.end() - timeline.start() - skipped) / step).max(0) as usize;
    let (start, zone) = match &file.zone {
        Some(name) => (timeline.start(), GridZone::Named(name.clone())),
        None if rows.placement.is_absolute => (timeline.start(), GridZone::OffsetSeconds(offset)),
        None => (clock, GridZone::Plain),
    };
    TimeGrid::from_seconds(start + skipped, step_minutes, steps, zone).map_err(|error| {
        let problem = Problem::new(&rows.table.path, format!("this file cannot be cut into steps: {error}"));
        problem.help("choose another length of step").into()
    })
}
