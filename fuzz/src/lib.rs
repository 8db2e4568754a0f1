//! What the targets share. The readers take paths, so each input is written to a file.

use std::path::PathBuf;
use std::sync::LazyLock;

use mmgsim_network::{BusIndex, PowerFlow, read_feeder};

/// A larger feeder would slow the search, and tries no other code.
const MAX_SOLVED_BUSES: usize = 200;

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().expect("a scratch folder"));

/// Writes the input as `name` in a scratch folder.
pub fn input_file(name: &str, bytes: &[u8]) -> PathBuf {
    let path = FOLDER.path().join(name);
    std::fs::write(&path, bytes).expect("a scratch file");
    path
}

/// A feeder file must be refused with a message, or give a flow that is refused or finite.
pub fn read_and_solve(name: &str, bytes: &[u8]) {
    let feeder = match read_feeder(&input_file(name, bytes)) {
        Ok(feeder) if feeder.buses.len() <= MAX_SOLVED_BUSES => feeder,
        Ok(_) => return,
        Err(problems) => return assert!(!problems.to_string().is_empty()),
    };
    if let Ok(flow) = PowerFlow::new(&feeder).and_then(|flow| flow.solve(&feeder.injections_kva(), None, None)) {
        assert!((0..feeder.buses.len()).all(|bus| flow.v_pu(BusIndex(bus)).is_finite()));
    }
}
