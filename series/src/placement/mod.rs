//! Converts a file's local times to absolute time, through offsets, zones and daylight saving.

mod clock_changes;

use jiff::tz::TimeZone;
use mmgsim_input::Problem;

use crate::forms::Block;
use crate::grid::GridZone;
use crate::row_times::RowTimes;
use crate::stamp::{self, NO_YEAR};
use crate::stated_zone::{Stated, Statement};
use crate::{SeriesFile, TimeGrid, zone};
use clock_changes::ClockRows;

/// A time in 2025, whose rules give a zone's standard offset where neither a study nor the rows give a year.
const RECENT_SECONDS: i64 = 1_736_000_000;

/// A row with its absolute time.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    pub row: u32,
    pub seconds: i64,
    pub offset: i32,
    pub length: Option<i32>,
}

/// The zone that a file's times were read in, and why.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum FileZone {
    /// The `zone` setting gives it.
    Setting { name: String },
    /// The file states it on a line, or by its form.
    File { name: String, line: Option<usize> },
    /// Each time has its own offset, of which this is the first.
    Offsets { first: String },
    /// The file states none, so it is the study's; for a typical year, the study's standard time.
    Study { name: String },
    /// Neither the file nor a study has one.
    Unknown,
}

/// A file's rows, in order of time.
pub(crate) struct Placement {
    pub rows: Vec<Placed>,
    pub zone: FileZone,
    pub warning: Option<Problem>,
}

impl Placement {
    /// Whether the offsets are the file's true offsets from UTC. If not, only the changes in them are meaningful.
    pub fn is_absolute(&self) -> bool {
        self.zone != FileZone::Unknown
    }
}

pub(crate) fn place(
    block: &Block,
    times: &RowTimes,
    settings: &SeriesFile,
    study: Option<&TimeGrid>,
) -> Result<Placement, Problem> {
    let placer = Placer {
        block,
        times,
        rows: ClockRows::new(block, times),
        study_zone: study.filter(|grid| matches!(grid.zone(), GridZone::Named(_))).map(TimeGrid::rules),
        has_study_offset: study.is_some_and(|grid| *grid.zone() != GridZone::Plain),
        now: study.map_or(RECENT_SECONDS, |grid| grid.seconds(0)),
    };
    let bare = times.rows.iter().find(|time| time.offset.is_none());
    let first_offset = times.rows.iter().find_map(|time| time.offset);
    if let Some(name) = &settings.zone {
        let zone =
            stamp::parse_zone(name).map_err(|error| Problem::new(&block.table.path, error).help("mend `zone`"))?;
        return placer.in_zone(&zone, |name| FileZone::Setting { name });
    }
    if let (None, Some(first)) = (bare, first_offset) {
        return placer.in_zone(&TimeZone::UTC, |_| FileZone::Offsets { first: zone::offset_text(first) });
    }
    if let Some(placement) = placer.as_stated()? {
        return Ok(placement);
    }
    match (&placer.study_zone, bare.filter(|_| first_offset.is_some())) {
        (Some(zone), None) if times.is_typical_year && settings.start.is_none() => Ok(placer.on_standard_time(zone)),
        (Some(zone), _) => placer.in_zone(zone, |name| FileZone::Study { name }),
        (None, Some(bare)) => Err((block.table)
            .problem(bare.row as usize, "this time has no offset from UTC, though others in the file have")
            .help("write every time the same way, or set `zone`")),
        (None, None) => Ok(Placement { rows: placer.rows.by_own_changes(), zone: FileZone::Unknown, warning: None }),
    }
}

struct Placer<'a> {
    block: &'a Block,
    times: &'a RowTimes,
    rows: ClockRows<'a>,
    study_zone: Option<TimeZone>,
    /// Whether the study has a zone or an offset. Only then does the file's zone shift its rows.
    has_study_offset: bool,
    /// The moment at which the zones' standard offsets are looked up.
    now: i64,
}

impl Placer<'_> {
    fn standard_offset(&self, zone: &TimeZone) -> i32 {
        zone::standard_offset(zone, self.now)
    }

    fn in_zone(&self, zone: &TimeZone, origin: impl FnOnce(String) -> FileZone) -> Result<Placement, Problem> {
        // Without a year, the dates of the daylight-saving changes are unknown.
        let has_no_year =
            self.times.rows.first().is_some_and(|time| i32::from(zone::civil(time.clock).year()) == NO_YEAR);
        let zone = if has_no_year { &zone::fixed(self.standard_offset(zone)) } else { zone };
        let rows = self.rows.in_zone(zone).map_err(|time| self.rows.skipped_time(zone, time))?;
        Ok(Placement { rows, zone: origin(zone::name(zone)), warning: None })
    }

    /// A typical year is in standard time, unless its rows show daylight-saving changes.
    fn on_standard_time(&self, zone: &TimeZone) -> Placement {
        let mut rows = self.rows.by_own_changes();
        let offset = self.standard_offset(zone);
        let own_offset = rows.iter().map(|placed| placed.offset).min().unwrap_or(0);
        for placed in &mut rows {
            *placed = Placed { seconds: placed.seconds + i64::from(own_offset - offset), offset, ..*placed };
        }
        Placement { rows, zone: FileZone::Study { name: zone::offset_text(offset) }, warning: None }
    }

    /// Returns `None` if the file states no zone, or states one that is unclear and makes no difference.
    fn as_stated(&self) -> Result<Option<Placement>, Problem> {
        let unclear = |statement: &Statement, message: String| match self.has_study_offset {
            true => Err(Problem::new(&self.block.table.path, message).at_line(statement.line).help("set `zone`")),
            false => Ok(None),
        };
        let statement = match &self.block.stated_zones[..] {
            [] => return Ok(None),
            [statement] => statement,
            [first, second, ..] => {
                let line = first.line.unwrap_or(1);
                return unclear(second, format!("this line gives another time zone than line {line} does"));
            }
        };
        let origin = |name| FileZone::File { name, line: statement.line };
        let study_zone = self.study_zone.as_ref();
        let (offset, wall_clock, follows_clocks) = match &statement.zone {
            Stated::Zone(zone) => return self.in_zone(zone, origin).map(Some),
            Stated::LocalStandard => {
                let standard = study_zone.map(|zone| zone::fixed(self.standard_offset(zone)));
                return standard.map(|zone| self.in_zone(&zone, origin)).transpose();
            }
            Stated::Offset(offset) => {
                let has_offset =
                    |zone: &&TimeZone| *offset != 0 && [0, 3600].contains(&(offset - self.standard_offset(zone)));
                (*offset, study_zone.filter(has_offset).cloned(), false)
            }
            Stated::Standard(abbreviation) => {
                let meanings: Vec<TimeZone> = abbreviation.zones.iter().filter_map(|name| zone::lookup(name)).collect();
                let is_meant =
                    |zone: &&TimeZone| meanings.iter().any(|m| self.standard_offset(m) == self.standard_offset(zone));
                let Some(zone) = study_zone.filter(is_meant).or(meanings.first().filter(|_| meanings.len() == 1))
                else {
                    let zones = abbreviation.zones.join(" or ");
                    return unclear(statement, format!("the time zone on this line could be that of {zones}"));
                };
                (self.standard_offset(zone), Some(zone.clone()), abbreviation.follows_clocks())
            }
        };
        self.fixed_or_changing(statement, offset, wall_clock, follows_clocks && !self.times.is_typical_year).map(Some)
    }

    /// A name such as CET may mean standard time all year, or local time with daylight saving. Rows that span a change
    /// of the clocks show which. Otherwise the region's convention decides.
    fn fixed_or_changing(
        &self,
        statement: &Statement,
        offset: i32,
        wall_clock: Option<TimeZone>,
        is_changing_by_custom: bool,
    ) -> Result<Placement, Problem> {
        let origin = |name| FileZone::File { name, line: statement.line };
        let fixed = zone::fixed(offset);
        let Some(wall_clock) = wall_clock else { return self.in_zone(&fixed, origin) };
        let shown = self.rows.follow_changes_of(&wall_clock);
        let (chosen, other) =
            if shown.unwrap_or(is_changing_by_custom) { (&wall_clock, &fixed) } else { (&fixed, &wall_clock) };
        let mut placement = self.in_zone(chosen, origin)?;
        let differs = |placed: &Placed| wall_clock.to_offset(zone::timestamp(placed.seconds)).seconds() != offset;
        if shown.is_none() && self.has_study_offset && !self.times.is_typical_year && placement.rows.iter().any(differs)
        {
            let (chosen, other) = (zone::name(chosen), zone::name(other));
            let message =
                format!("the zone on this line is taken as {chosen}, but the rows do not show if the clocks change");
            let help = format!("set `zone = \"{chosen}\"` if that is right, or else `zone = \"{other}\"`");
            placement.warning = Some(Problem::new(&self.block.table.path, message).at_line(statement.line).help(help));
        }
        Ok(placement)
    }
}
