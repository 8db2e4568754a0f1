//! Prints every column of a series file as it is read: `cargo run --example print_series -- FILE [SETTING...]`.
//! A setting is a line of a study's `[series]` table, such as `'gaps = "interpolate"'`.

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;

use mmgsim_input::Document;
use mmgsim_series::{ColumnError, SeriesFile, SeriesSet, whole_file_grid};

fn print() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("give a series file")?;
    let mut settings = Document::parse(Path::new("the settings"), &arguments.collect::<Vec<_>>().join("\n"))?.to_json();
    settings["file"] = path.into();
    let file: SeriesFile = serde_json::from_value(settings)?;

    let grid = whole_file_grid(Path::new(""), &file, None)?;
    let set = SeriesSet::read(Path::new(""), &[file], &grid)?;
    println!("{} steps of {} minutes from {}", grid.steps(), grid.step_minutes(), grid.label(0));
    let mut names = set.column_names();
    names.sort_by_key(|name| name.to_lowercase());
    for name in names {
        match set.column(name) {
            Ok(column) => println!("{}: {:?}", name.to_lowercase(), column.values),
            Err(ColumnError::Invalid(problems)) => return Err(problems.into()),
            Err(ColumnError::Unknown { .. }) => unreachable!("the name comes from the set"),
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    print().map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
