//! Reads time-series files and puts them on a study's time grid.
//!
//! A file passes through these stages: `delimited` or `workbook` gives a `table` of cells; `layout` finds its header
//! and time columns; `row_times` reads the rows' clock times; `placement` puts them on the study's clock; `timeline`
//! says how long each row holds; and `resample` averages one column over the steps.

mod delimited;
mod error;
mod grid;
mod layout;
pub mod limits;
mod number;
mod placement;
mod resample;
mod row_times;
mod set;
mod settings;
mod source;
mod stamp;
mod table;
mod time_columns;
mod time_of_use;
mod timeline;
mod workbook;
mod zone;

pub use error::{TariffError, TimeError};
pub use grid::{Clock, TimeGrid};
pub use resample::Column;
pub use set::{ColumnError, SeriesSet};
pub use settings::{DateOrder, DecimalMark, Gaps, Scale, SeriesFile, Stamped};
pub use source::whole_file_grid;
pub use time_of_use::{Period, TimeOfUse};
