//! A sweep's table and page.

mod estimate;
mod page;
mod points;
mod statistics;
mod table;

pub use page::page;
pub use points::{Axis, PointResult, PointStatus, SweepPoint, SweptRun, as_number};
pub use statistics::{STATISTICS_COLUMNS, STATISTICS_FILE};
pub use table::Sheet;
