//! History in; forecasts and error quantiles out.
//!
//! A forecast depends only on the [`Setup`] and the call's arguments. Models are refitted at fixed positions in the
//! series, on a trailing window, and every cache holds only what could be worked out again from that window.

mod backtest;
mod blend;
mod calendar;
mod error;
mod features;
mod forecaster;
mod lstm;
mod margins;
mod memo;
mod noise;
mod predictor;
mod regression;
mod settings;
mod setup;
mod supplied;
mod weight_cache;

pub use backtest::{Backtest, Score, backtest};
pub use error::ForecastError;
pub use forecaster::{Forecast, Forecaster};
pub use settings::{ForecastSettings, Method};
pub use setup::Setup;
pub use supplied::{Supplier, SupplyFailure};
