//! Reads time-series files and puts them on a study's time grid.
//!
//! A file passes through these stages: `delimited` or `workbook` gives a `table` of cells; `forms` makes blocks of it
//! with a row for each time, for most files by finding their `layout`; `stack` selects one of several series;
//! `row_times` reads the rows' local times; `placement` makes them absolute, by the `stated_zone`; `typical_year`
//! moves them to the study's years; `timeline` says how long each row holds; `values` reads one column's `cells`, or
//! what a `register` gained; and `resample` averages that over the steps. `description` tells what was found.
//!
//! `records` reads tables whose rows are things rather than times, with the same cells and numbers. `sessions` builds
//! on it, and reads charging sessions with the same dates and zones. So does `issues`, for tables of forecasts.

mod cells;
mod column_numbers;
mod counting;
mod coverage;
mod daily;
mod delimited;
mod description;
mod error;
mod file;
mod forms;
mod grid;
mod issues;
mod layout;
pub mod limits;
mod number;
mod placement;
mod records;
mod register;
mod resample;
mod row_times;
mod scale;
mod sessions;
mod set;
mod settings;
mod source;
mod stack;
mod stamp;
mod stated_zone;
mod table;
mod text;
mod time_of_use;
mod timeline;
mod typical_year;
mod unit;
mod values;
mod workbook;
mod zone;
mod zone_abbreviations;

pub use daily::{TimeOfDay, Weekdays};
pub use description::{BlockDescription, ColumnDescription, FileDescription, Range, describe};
pub use error::{TariffError, TimeError};
pub use file::whole_file_grid;
pub use forms::Form;
pub use grid::{Clock, TimeGrid};
pub use issues::{IssueSettings, IssueTable, Issues};
pub use placement::FileZone;
pub use records::{Records, TableSettings};
pub use resample::Column;
pub use sessions::{RecordedSession, SessionLog, SessionSettings};
pub use set::{ColumnError, SeriesSet};
pub use settings::{DateOrder, DecimalMark, Gaps, Label, Scale, SeriesFile, Stamped};
pub use table::Storage;
pub use time_of_use::{Period, TimeOfUse};
pub use unit::{Quantity, Unit};
