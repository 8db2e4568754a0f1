//! A sweep's table and page.

mod page;
mod points;
mod table;

pub use page::page;
pub use points::{Axis, PointResult, PointStatus, SweepPoint, as_number};
pub use table::Sheet;
