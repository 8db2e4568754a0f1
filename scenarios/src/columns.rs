//! Finds the series columns that a study names, and gives each party its own.

use std::collections::BTreeMap;

use mmgsim_input::{Document, did_you_mean, is_misread_double_byte};
use mmgsim_microgrid::{Microgrid, PriceKnowledge, Rate, Signal, SignalRange};
use mmgsim_series::{Column, ColumnError, SeriesSet, TimeGrid};

use crate::forecast_tables::TabledForecasts;
use crate::own_units::ShapeColumns;
use crate::prices::SIDES;
use crate::resolve::Checker;
use crate::series_doubts::{Price, Review, SeriesUse};
use crate::{Measurements, UncertainPrices};

/// Steps times the columns that all parties hold: 4 GB of values.
const MAX_VALUES: usize = 500_000_000;

/// Hands out series columns, reading each once.
pub(crate) struct Columns<'a> {
    /// Nothing if the files could not be read, which is then already reported.
    pub set: Option<SeriesSet>,
    supplied: &'a BTreeMap<String, String>,
    tabled: &'a TabledForecasts,
    pub read: BTreeMap<String, Result<Column, Option<String>>>,
    values_given: usize,
    prices_given: Vec<Price>,
}

impl<'s> Columns<'s> {
    pub(crate) fn new(
        set: Option<SeriesSet>,
        supplied: &'s BTreeMap<String, String>,
        tabled: &'s TabledForecasts,
    ) -> Self {
        Self { set, supplied, tabled, read: BTreeMap::new(), values_given: 0, prices_given: Vec::new() }
    }

    /// How the files were read, once every column and price has been handed out.
    pub(crate) fn review(&self, document: &Document, microgrids: &[Microgrid], grid: &TimeGrid) -> SeriesUse {
        let read = self.read.iter().filter_map(|(name, column)| Some((name.as_str(), column.as_ref().ok()?)));
        let files = self.set.as_ref().map_or(Vec::new(), |set| set.describe(read.clone()));
        let review = Review { document, grid, files: &files, columns: read.collect() };
        let doubts = review.doubts(microgrids, &self.prices_given);
        SeriesUse { files, doubts }
    }

    /// What a microgrid measures, and what it knows in advance.
    pub(crate) fn of_microgrid(
        &mut self,
        checker: &mut Checker,
        at: &str,
        microgrid: &Microgrid,
        of_substation: &PriceKnowledge,
        grid: Option<&TimeGrid>,
    ) -> Measurements {
        let signals = microgrid.signals().into_iter();
        let mut data =
            self.gather(checker, signals.filter_map(|(key, signal)| Some((format!("{at}.{key}"), signal.column()?))));
        let Some(grid) = grid else { return data };
        for (key, signal) in microgrid.price_signals() {
            let prices = self.prices(checker, &format!("{at}.{key}"), &Rate::Signal(signal.clone()), grid);
            data.known.extend(signal.column().map(str::to_owned).zip(prices));
        }
        let is_known = |signal| microgrid.known_signals().iter().any(|(_, known)| *known == signal);
        for (key, signal, range) in microgrid.ranged_signals() {
            let Some(name) = signal.column() else { continue };
            let values = self.within(checker, &format!("{at}.{key}"), signal, range, grid);
            data.known.extend(values.filter(|_| is_known(signal)).map(|values| (name.to_owned(), values)));
        }
        if let Some(tariff) = &microgrid.tariff {
            let (at, rates) = (format!("{at}.tariff"), [tariff.import.as_ref(), tariff.export.as_ref()]);
            data.own_prices =
                [0, 1].map(|side| self.prices(checker, &format!("{at}.{}", SIDES[side]), rates[side]?, grid));
            let is_own = tariff.knowledge != PriceKnowledge::default();
            let knowledge = if is_own { &tariff.knowledge } else { of_substation };
            if is_own {
                checker.check_price_knowledge(&at, knowledge, rates);
            }
            data.uncertain_prices = UncertainPrices::gather(checker, self, &at, knowledge, rates);
        }
        data
    }

    fn get(&mut self, checker: &mut Checker, at: &str, name: &str) -> Option<Column> {
        let set = self.set.as_ref()?;
        let column = self.read.entry(name.into()).or_insert_with(|| {
            set.column(name).map_err(|error| match error {
                ColumnError::Unknown { suggestion } => Some(help_for_unknown(set, name, suggestion.as_deref())),
                ColumnError::Invalid(found) => {
                    checker.problems.extend(found.0);
                    None
                }
            })
        });
        if let Err(Some(help)) = &column {
            checker.report(at, format!("there is no series column \"{name}\""), help);
        }
        let column = column.as_ref().ok()?;
        self.values_given += column.history.len() + column.values.len();
        if self.values_given > MAX_VALUES {
            let message = format!("the microgrids' series hold more than {MAX_VALUES} values");
            checker.report("time.steps", message, "shorten the study");
            return None;
        }
        Some(column.clone())
    }

    /// Makes a column of each of the feeder file's shapes that its units follow.
    pub(crate) fn add_shapes(&mut self, checker: &mut Checker, shapes: ShapeColumns, grid: Option<&TimeGrid>) {
        let fits = grid.is_some_and(|grid| shapes.len() * grid.steps() <= MAX_VALUES);
        if grid.is_some() && !fits {
            checker.report(
                "time.steps",
                format!("the feeder's shapes would hold more than {MAX_VALUES} values"),
                "shorten the study",
            );
        }
        // One shape may scale another.
        let (plain, scaled): (Vec<_>, Vec<_>) = shapes.into_iter().partition(|(_, shape)| shape.scale().is_none());
        for (name, shape) in plain.into_iter().chain(scaled) {
            let column = grid.filter(|_| fits).and_then(|grid| match shape.scale() {
                Some((at, scale)) => Some(shape.resample(grid, Some(&self.get(checker, at, scale)?))),
                None => Some(shape.resample(grid, None)),
            });
            // Why there is none has been reported.
            self.read.insert(name, column.ok_or(None));
        }
    }

    /// The columns that one party measures, each wanted at a key, with the user's forecasts of them.
    pub(crate) fn gather<'a>(
        &mut self,
        checker: &mut Checker,
        wanted: impl IntoIterator<Item = (String, &'a str)>,
    ) -> Measurements {
        let mut data = Measurements::default();
        for (at, name) in wanted {
            let issues = self.tabled.by_column.get(name).map(|(_, issues)| issues.clone()).unwrap_or_default();
            data.measured
                .extend(self.get(checker, &at, name).map(|column| (name.to_owned(), Column { issues, ..column })));
            let forecast =
                self.supplied.get(name).and_then(|own| self.get(checker, &format!("forecast_columns.{name}"), own));
            data.supplied.extend(forecast.map(|column| (name.to_owned(), column)));
        }
        data
    }

    /// A signal's value at each step, which must lie in a range.
    pub(crate) fn within(
        &mut self,
        checker: &mut Checker,
        at: &str,
        signal: &Signal,
        range: SignalRange,
        grid: &TimeGrid,
    ) -> Option<Vec<f64>> {
        let values = match signal {
            Signal::Constant(value) => vec![*value; grid.steps()],
            Signal::Column(name) => self.get(checker, at, name)?.values,
        };
        if let Some(step) = values.iter().position(|&value| !range.contains(value)) {
            let (key, time) = (at.rsplit('.').next().unwrap_or(at), grid.label(step as i64));
            let message = format!("`{key}` must be {range}, but is {} at {time}", values[step]);
            checker.report(at, message, "mend that value, or set its file's `scale`");
        }
        Some(values)
    }

    pub(crate) fn prices(&mut self, checker: &mut Checker, at: &str, rate: &Rate, grid: &TimeGrid) -> Option<Vec<f64>> {
        let prices = match rate {
            Rate::Signal(Signal::Constant(price)) => vec![*price; grid.steps()],
            Rate::Signal(Signal::Column(name)) => self.get(checker, at, name)?.values,
            Rate::TimeOfUse(table) => {
                table.values(grid).map_err(|message| checker.report(at, message, "see docs/series.md")).ok()?
            }
        };
        if let Some(step) = prices.iter().position(|price| price.abs() > 1e6) {
            let message = format!("the price at {} is {:e} per kWh", grid.label(step as i64), prices[step]);
            checker.report(at, message, "use a larger unit of money");
        }
        let column = if let Rate::Signal(signal) = rate { signal.column() } else { None };
        self.prices_given.extend(Price::new(at, column, &prices));
        Some(prices)
    }
}

fn help_for_unknown(set: &SeriesSet, name: &str, suggestion: Option<&str>) -> String {
    let listed = match set.column_names() {
        names if names.is_empty() => "name a file in a [series] table, or write a number".into(),
        names => {
            let shown = names[..names.len().min(20)].join(", ");
            format!("the columns are: {shown}; if the names are on another line, set `header_line`")
        }
    };
    let help = did_you_mean(suggestion, &listed);
    if is_misread_double_byte(name) {
        format!("the study seems to be in Shift-JIS or another East Asian code page, so save it as UTF-8; {help}")
    } else if let Some(file) = set.file_of_assumed_encoding() {
        format!("{file} was read as Windows-1252, so set its `encoding` if its names are garbled; {help}")
    } else {
        help
    }
}
