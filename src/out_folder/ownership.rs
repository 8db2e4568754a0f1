//! Tells mmgsim's files from a user's of the same name.
//!
//! It goes by their contents, so that it also knows the results of earlier releases, and those that were copied.

use std::io::Read;
use std::path::Path;

use mmgsim_coordinator::{CHECKPOINT, PREVIOUS, result_files};
use mmgsim_input::{Problem, Problems};
use mmgsim_report::sweep::{STATISTICS_COLUMNS, STATISTICS_FILE};
use mmgsim_report::{
    COMPARISON_FILE, REFUSALS_COLUMNS, REFUSALS_FILE, REPORT_FILE, SETTLEMENT_COLUMNS, SETTLEMENT_FILE, hosting,
};
use mmgsim_results::{Layout, Summary, read_json, tables};

/// The first line of a sized study.
pub(crate) const SIZED_HEADING: &str = "# Written by `mmgsim size`. report.html says how the sizes were chosen.";
/// Enough for a report's title, or a table's header, with any names of the user's in it.
const HEAD_BYTES: u64 = 64 << 10;
/// A table is recognised by this many first columns, since later releases may add more.
const FIXED_COLUMNS: usize = 3;
const MOVE_IT: &str = "move it, or choose another folder";

/// What a command writes. Each has a `report.html`, so no two can share a folder.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Output {
    Run,
    Comparison,
    Sweep,
    Sizing,
    Hosting,
    Reliability,
}

impl Output {
    const ALL: [Self; 6] = [Self::Run, Self::Comparison, Self::Sweep, Self::Sizing, Self::Hosting, Self::Reliability];
    pub(crate) const SWEEP_TABLE: &str = "sweep.csv";
    pub(crate) const SIZING_JSON: &str = "sizing.json";
    pub(crate) const SIZED_STUDY: &str = "sized.toml";
    pub(crate) const RELIABILITY_JSON: &str = "reliability.json";

    fn command(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Comparison => "compare",
            Self::Sweep => "sweep",
            Self::Sizing => "size",
            Self::Hosting => "hosting",
            Self::Reliability => "reliability",
        }
    }

    /// The files whose presence shows that a folder holds this output.
    fn marker_files(self) -> &'static [&'static str] {
        match self {
            Self::Run => &[Summary::FILE, CHECKPOINT],
            Self::Comparison => &[COMPARISON_FILE, SETTLEMENT_FILE, REFUSALS_FILE],
            Self::Sweep => &[Self::SWEEP_TABLE, STATISTICS_FILE],
            Self::Sizing => &[Self::SIZING_JSON, Self::SIZED_STUDY],
            Self::Hosting => &[hosting::TABLE_FILE],
            Self::Reliability => &[Self::RELIABILITY_JSON],
        }
    }

    fn is_in(self, folder: &Path) -> bool {
        self.marker_files().iter().any(|name| is_ours(folder, name))
    }

    /// Refuses a folder in which this output would replace a user's file, or another command's report.
    pub(crate) fn check(self, folder: &Path) -> Result<(), Problems> {
        let mut problems = Vec::new();
        if self == Self::Run {
            problems.extend(users_files(folder, result_files().chain([CHECKPOINT, Summary::INTERIM_FILE])));
            problems.extend(users_files(&folder.join(PREVIOUS), result_files()));
        } else {
            problems.extend(users_files(folder, self.marker_files().iter().copied().chain([REPORT_FILE])));
        }
        if !self.is_in(folder)
            && is_ours(folder, REPORT_FILE)
            && let Some(other) = Self::ALL.into_iter().find(|other| other.is_in(folder))
        {
            let message = format!("this is the report of `mmgsim {}`, and would be lost", other.command());
            problems.push(Problem::new(&folder.join(REPORT_FILE), message).help(MOVE_IT));
        }
        if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
    }
}

/// The refusal to replace a user's file.
pub(crate) fn would_be_lost(path: &Path) -> Problem {
    Problem::new(path, "this file is not one that mmgsim wrote here, and would be lost").help(MOVE_IT)
}

/// Refuses a folder whose `report.html` is the user's.
pub(crate) fn check_report(folder: &Path) -> Result<(), Problems> {
    users_files(folder, [REPORT_FILE]).pop().map_or(Ok(()), |problem| Err(problem.into()))
}

fn users_files<'a>(folder: &Path, names: impl IntoIterator<Item = &'a str>) -> Vec<Problem> {
    // A link that leads nowhere is still the user's.
    let present = names.into_iter().filter(|name| folder.join(name).symlink_metadata().is_ok());
    present.filter(|name| !is_ours(folder, name)).map(|name| would_be_lost(&folder.join(name))).collect()
}

/// Whether the contents show that mmgsim wrote the file. One that cannot be read is treated as the user's.
fn is_ours(folder: &Path, name: &str) -> bool {
    let path = folder.join(name);
    let Some(head) = head(&path) else { return false };
    let has_keys = |keys: [&str; 2]| {
        read_json::<serde_json::Value>(&path).is_ok_and(|json| keys.iter().all(|key| json.get(key).is_some()))
    };
    // A run that is killed can leave a file with less than its usual beginning.
    let begins_as = |usual: &str| head.starts_with(usual) || usual.starts_with(&head);
    match name {
        REPORT_FILE => head.starts_with("<!doctype html>") && head.contains(" · mmgsim</title>"),
        COMPARISON_FILE => head.starts_with("run,control,foresight,finished,limits_kept,base,"),
        SETTLEMENT_FILE => head.starts_with(&SETTLEMENT_COLUMNS.join(",")),
        REFUSALS_FILE => head.starts_with(&REFUSALS_COLUMNS.join(",")),
        Output::SWEEP_TABLE => head.contains("control,foresight,seed,status,limits_kept,"),
        STATISTICS_FILE => head.contains(&STATISTICS_COLUMNS.join(",")),
        hosting::TABLE_FILE => {
            head.split_once(',').is_some_and(|(_, rest)| rest.starts_with(&hosting::SHARED_COLUMNS.join(",")))
        }
        Output::SIZED_STUDY => head.starts_with(SIZED_HEADING),
        Output::SIZING_JSON => has_keys(["chosen", "provenance"]),
        Output::RELIABILITY_JSON => has_keys(["samples", "systems"]),
        Summary::FILE | Summary::INTERIM_FILE => has_keys(["total_cost", "provenance"]),
        Layout::FILE => read_json::<Layout>(&path).is_ok(),
        CHECKPOINT => begins_as("{\"run_id\":"),
        table => {
            let columns = tables::ALL.iter().find(|(file, _)| *file == table).map(|(_, columns)| columns);
            columns.is_some_and(|columns| begins_as(&columns[..FIXED_COLUMNS].join(",")))
                && (Output::Run.is_in(folder) || folder.ends_with(PREVIOUS))
        }
    }
}

fn head(path: &Path) -> Option<String> {
    // Opening a named pipe would wait for ever.
    path.is_file().then_some(())?;
    let mut bytes = Vec::new();
    std::fs::File::open(path).ok()?.take(HEAD_BYTES).read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}
