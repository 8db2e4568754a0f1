//! The wear on tap changers and switched capacitors.

use mmgsim_results::Summary;

use crate::page::Table;
use crate::words::{NONE, run_name};

/// Each one's operations in each run; nothing if the feeder has none.
pub fn operations(runs: &[Summary]) -> Option<Table> {
    let names = runs.iter().map(|run| &run.figures.operations).find(|operations| !operations.is_empty())?.keys();
    let mut table = Table::new("Operations", 1, ["Element".to_owned()].into_iter().chain(runs.iter().map(run_name)));
    table.has_run_columns = true;
    for name in names {
        let counts = runs.iter().map(|run| run.figures.operations.get(name).map_or(NONE.into(), usize::to_string));
        table.push([name.clone()].into_iter().chain(counts));
    }
    table.note("An operation is a move of one step. Reaching the positions of the study's first step counts as none.");
    Some(table)
}
