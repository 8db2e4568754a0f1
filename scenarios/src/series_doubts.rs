//! Series that can be read, but whose unit or zone is probably not the one that the study takes them in.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use mmgsim_input::{Document, Problem};
use mmgsim_microgrid::{Microgrid, Signal};
use mmgsim_series::{Column, FileDescription, Quantity, TimeGrid, Unit};

/// The hours on the clock in which the sun is down nearly everywhere, all year.
const NIGHT_HOURS: [f64; 2] = [23.0, 3.0];
/// PV at night above this share of its peak is more than a sensor's offset.
const NIGHT_SHARE: f64 = 0.05;
/// Longer steps mix day and night.
const LONGEST_STEP_HOURS: f64 = 3.0;
/// The hours between which a day's sun is centred, with room for summer time and for plants that face east or west.
const NOON_HOURS: [f64; 2] = [9.5, 15.5];
/// A profile scales a plant's rating, so it stays near 1. Clouds' edges and cold cells add less than this.
const LARGEST_SHARE: f64 = 2.0;
/// A price per MWh is a thousand times the same one per kWh, and at least this many times a dear one.
const PRICE_RATIO: f64 = 100.0;
/// Prices less than this many times apart are in one unit.
const SAME_UNIT_RATIO: f64 = 10.0;
/// Below this a price is not one per MWh, however small the others are.
const LOWEST_PRICE_PER_MWH: f64 = 2.0;

/// How a study's series files were read.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SeriesUse {
    /// Each file, with the columns that the study uses.
    pub files: Vec<FileDescription>,
    /// Where the study seems to take a column in the wrong unit or zone.
    pub doubts: Vec<Problem>,
}

impl SeriesUse {
    /// What is in doubt about the files themselves, and then about their use.
    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.files.iter().flat_map(|file| &file.warnings).chain(&self.doubts)
    }

    /// Those about the files, each as one line that names no folder of this machine, for a run's results.
    pub fn file_warnings(&self) -> impl Iterator<Item = String> {
        self.files.iter().flat_map(|file| {
            let portable = |warning: &Problem| Problem { file: file.settings.file.clone().into(), ..warning.clone() };
            file.warnings.iter().map(move |warning| portable(warning).to_string().replace("\n  help:", ";"))
        })
    }
}

/// One of a study's prices per kWh.
pub(crate) struct Price {
    at: String,
    column: Option<String>,
    /// The median size of those that are not zero.
    usual: f64,
}

impl Price {
    pub(crate) fn new(at: &str, column: Option<&str>, prices: &[f64]) -> Option<Self> {
        let mut sizes: Vec<f64> = prices.iter().map(|price| price.abs()).filter(|size| *size > 0.0).collect();
        let middle = sizes.len().checked_sub(1)? / 2;
        let usual = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
        Some(Self { at: at.into(), column: column.map(str::to_owned), usual })
    }
}

pub(crate) struct Review<'a> {
    pub document: &'a Document,
    pub grid: &'a TimeGrid,
    pub files: &'a [FileDescription],
    pub columns: BTreeMap<&'a str, &'a Column>,
}

impl Review<'_> {
    /// Each column is doubted once, however many devices follow it.
    pub(crate) fn doubts(&self, microgrids: &[Microgrid], prices: &[Price]) -> Vec<Problem> {
        let mut doubts = self.of_prices(microgrids, prices);
        for (index, microgrid) in microgrids.iter().enumerate() {
            let at = |kind: &str, device: usize, key: &str| format!("microgrid.{index}.{kind}.{device}.{key}");
            for (device, pv) in microgrid.pv.iter().enumerate() {
                let (key, sun) = pv.irradiance.as_ref().map_or(("profile", &pv.profile), |sun| ("irradiance", sun));
                doubts.extend(self.of_daylight(&at("pv", device, key), sun));
                doubts.extend(self.of_share(&at("pv", device, "profile"), &pv.profile, pv.kw));
                doubts.extend(self.of_power(&at("pv", device, "profile"), &pv.profile, pv.kw));
            }
            for (device, wind) in microgrid.wind.iter().enumerate() {
                doubts.extend(self.of_share(&at("wind", device, "profile"), &wind.profile, wind.kw));
                doubts.extend(self.of_power(&at("wind", device, "profile"), &wind.profile, wind.kw));
            }
            for (device, load) in microgrid.load.iter().enumerate() {
                doubts.extend(self.of_power(&at("load", device, "profile"), &load.profile, load.kw));
            }
        }
        let mut seen = std::collections::BTreeSet::new();
        doubts.retain(|doubt| seen.insert(doubt.message.clone()));
        doubts
    }

    fn column<'s>(&self, signal: &'s Signal) -> Option<(&'s str, &Column)> {
        let name = signal.column()?;
        Some((name, self.columns.get(name)?))
    }

    fn foreign_unit(&self, name: &str) -> Option<Unit> {
        let mut columns = self.files.iter().flat_map(|file| &file.blocks).flat_map(|block| &block.columns);
        columns.find(|column| column.name == name)?.foreign_unit
    }

    fn of_daylight(&self, at: &str, sun: &Signal) -> Option<Problem> {
        let (name, column) = self.column(sun).filter(|_| self.grid.step_hours() <= LONGEST_STEP_HOURS)?;
        let values = column.history.iter().chain(&column.values);
        let middle_hour = |step: i64| (self.grid.clock(step).hour + self.grid.step_hours() / 2.0) % 24.0;
        let steps = -(column.history.len() as i64)..;
        let by_hour: Vec<(f64, f64)> =
            steps.zip(values).map(|(step, value)| (middle_hour(step), value.abs())).collect();

        let peak = by_hour.iter().map(|(_, value)| *value).fold(0.0, f64::max);
        let at_night = by_hour.iter().filter(|(hour, _)| *hour >= NIGHT_HOURS[0] || *hour < NIGHT_HOURS[1]);
        let night_peak = at_night.map(|(_, value)| *value).fold(0.0, f64::max);
        let steps_in_a_day = (24.0 / self.grid.step_hours()).round() as usize;
        let whole_days = &by_hour[by_hour.len() % steps_in_a_day..];
        let message = if night_peak > NIGHT_SHARE * peak {
            format!("PV follows \"{name}\", which reaches {:.0} % of its peak at night", 100.0 * night_peak / peak)
        } else {
            let noon = centre_hour(whole_days).filter(|hour| !(NOON_HOURS[0]..NOON_HOURS[1]).contains(hour))?;
            format!("PV follows \"{name}\", whose sun is centred on {:02.0}:00 and not on noon", noon.round() % 24.0)
        };
        let help = "if the file's times are in another zone, such as UTC, set its `zone` and that of [time]; \
                    `mmgsim series FILE` shows how it is read";
        Some(self.document.problem(at, message).help(help))
    }

    fn of_share(&self, at: &str, profile: &Signal, kw: f64) -> Option<Problem> {
        let (name, column) = self.column(profile).filter(|_| kw > 1.0)?;
        let peak = column.values.iter().copied().reduce(f64::max).filter(|peak| *peak > LARGEST_SHARE)?;
        let message = format!("the profile \"{name}\" reaches {peak:.1}, so the plant gives that many times its `kw`");
        let help = "a profile is a share of `kw`: set the file's `scale`, or `kw = 1` for a column in kW; \
                    PV takes W/m² as `irradiance`";
        Some(self.document.problem(at, message).help(help))
    }

    /// Any other `kw` than 1 may be the user's own factor.
    fn of_power(&self, at: &str, profile: &Signal, kw: f64) -> Option<Problem> {
        let name = profile.column().filter(|_| kw == 1.0)?;
        let Unit { quantity, symbol, factor } = self.foreign_unit(name)?;
        let unit = match quantity {
            Quantity::Energy => format!("{symbol} for each row"),
            Quantity::Power => symbol.to_owned(),
            Quantity::Price => return None,
        };
        let message = format!("\"{name}\" seems to be in {unit}, but is taken as kW");
        Some(self.document.problem(at, message).help(format!("set the file's `scale = {factor}`")))
    }

    fn of_prices(&self, microgrids: &[Microgrid], prices: &[Price]) -> Vec<Problem> {
        let running_costs = microgrids.iter().flat_map(|microgrid| &microgrid.generator).map(|unit| unit.cost_per_kwh);
        let sizes: Vec<f64> = prices.iter().map(|price| price.usual).chain(running_costs).collect();
        let doubt = |price: &Price| {
            let subject = price.column.as_ref().map_or("this price".into(), |name| format!("the price \"{name}\""));
            let unit = price.column.as_ref().and_then(|name| self.foreign_unit(name));
            if let Some(Unit { quantity: Quantity::Price, symbol, factor }) = unit {
                let message = format!("{subject} seems to be per {symbol}, but is taken as per kWh");
                return Some(
                    self.document.problem(&price.at, message).help(format!("set the file's `scale = {factor}`")),
                );
            }
            let smaller = sizes.iter().copied().filter(|size| *size > 0.0 && size * SAME_UNIT_RATIO < price.usual);
            let ratio = price.usual / smaller.reduce(f64::max)?;
            let message = format!("{subject} is about {ratio:.0} times the study's other prices");
            let help = "prices are per kWh; for a file's prices per MWh, set its `scale = 0.001`";
            (ratio >= PRICE_RATIO && price.usual >= LOWEST_PRICE_PER_MWH)
                .then(|| self.document.problem(&price.at, message).help(help))
        };
        prices.iter().filter_map(doubt).collect()
    }
}

/// The mean of hours on the clock's circle, each weighted by its value.
fn centre_hour(by_hour: &[(f64, f64)]) -> Option<f64> {
    let angle = |hour: f64| TAU * hour / 24.0;
    let sine: f64 = by_hour.iter().map(|(hour, value)| value * angle(*hour).sin()).sum();
    let cosine: f64 = by_hour.iter().map(|(hour, value)| value * angle(*hour).cos()).sum();
    (sine.hypot(cosine) > 0.0).then(|| (24.0 * sine.atan2(cosine) / TAU).rem_euclid(24.0))
}
