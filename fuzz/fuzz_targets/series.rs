//! The reader of series files. A file must be refused, or give a finite value for every step.

#![no_main]

use std::path::Path;

use mmgsim_series::{SeriesFile, SeriesSet, describe, whole_file_grid};

/// A longer grid would slow the search, and tries no other code.
const MAX_STEPS: usize = 2000;
/// An input's length picks one, so that any real file is a seed as it stands.
const SETTINGS: [&str; 8] =
    ["", "", "", "", "zone = 'Europe/Berlin'", "gaps = 'interpolate'", "cumulative = true", "date_order = 'day-first'"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = mmgsim_fuzz::input_file("series", bytes);
    let settings = format!("file = 'series'\n{}", SETTINGS[bytes.len() % SETTINGS.len()]);
    read(path.parent().expect("a scratch folder"), toml::from_str(&settings).expect("sound settings"));
});

fn read(folder: &Path, file: SeriesFile) {
    if describe(folder, &file).is_err() {
        return;
    }
    let Some(grid) = whole_file_grid(folder, &file, None).ok().filter(|grid| grid.steps() <= MAX_STEPS) else { return };
    let Ok(set) = SeriesSet::read(folder, &[file], &grid) else { return };
    for column in set.column_names().into_iter().filter_map(|name| set.column(name).ok()) {
        assert_eq!(column.values.len(), grid.steps());
        assert!(column.values.iter().chain(&column.history).all(|value| value.is_finite()));
    }
}
