//! `mmgsim report`.

use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems};
use mmgsim_report::{COMPARISON_FILE, REPORT_FILE};
use mmgsim_results::{ResultError, Summary};

use crate::gather::gather;
use crate::out_folder::{Output, check_report};
use crate::progress::Job;

/// Write the report of a run or a comparison from its result files, even while it is under way; or compare several runs
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  mmgsim report results\n  mmgsim report results/admm-perfect\n  mmgsim report mine yours --out both"
)]
pub(super) struct Args {
    /// The --out folder of a run or a comparison; or those of several runs of one study
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Make a comparison of the runs in this folder, which gets a copy of each
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let job = Job::uncounted("report");
    job.set_activity("reading the result files");
    let (folder, written) = match (&args.folders[..], &args.out) {
        (runs, Some(out)) => (out, gather(runs, out)),
        ([folder], None) => {
            check_folder(folder)?;
            (folder, mmgsim_report::rebuild(folder))
        }
        (runs, None) => {
            let problem = Problem::new(&runs[0], "a comparison of several runs needs a folder of its own");
            return Err(Problems::from(problem.help("name it with --out")).into());
        }
    };
    written.map_err(|error| match error.downcast_ref::<ResultError>() {
        // Result files are this command's input, so a problem with one counts as bad input.
        Some(ResultError { path, reason }) if !path.ends_with(REPORT_FILE) && !path.ends_with(COMPARISON_FILE) => {
            let (problem, is_table) =
                (Problem::new(path, reason), path.extension().is_some_and(|ending| ending == "csv"));
            let help = "tables must be as mmgsim wrote them; if a spreadsheet saved this one, run the study again";
            Problems::from(if is_table { problem.help(help) } else { problem }).into()
        }
        _ => error,
    })?;
    drop(job);
    super::print(format_args!("Report: {}", folder.join(REPORT_FILE).display()))
}

/// Refuses to write over a user's report, here or in any run below.
fn check_folder(folder: &Path) -> Result<(), Problems> {
    let holds_run = |folder: &Path| Summary::file_in(folder).is_some();
    if holds_run(folder) {
        return check_report(folder);
    }
    // A folder that cannot be read, or that holds no run, is refused with its own reason when it is rebuilt.
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    for run in entries.map(|entry| entry.path()).filter(|path| holds_run(path)) {
        Output::Comparison.check(folder)?;
        check_report(&run)?;
    }
    Ok(())
}
