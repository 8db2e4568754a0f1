//! Chooses what the feeder's own loads and generators follow in a first study.

use std::collections::BTreeMap;

use mmgsim_network::{Feeder, LoadShape, ShapeList, Unit};
use mmgsim_series::TimeGrid;

use super::quoted;
use crate::feeder_table::FeederTable;
use crate::shapes::ShapeColumn;

/// The shipped column for a feeder's load.
const SHIPPED_LOAD: &str = "feeder";
/// The shipped column for the sun.
const SHIPPED_SUN: &str = "pv_a";
/// The hours between which a PV shape must be dark, if it is to be taken for a day's sun.
const NIGHT_HOURS: [f64; 2] = [22.0, 4.0];
/// Up to this share of its peak, a shape's value at night is a sensor's offset.
const DARK_SHARE: f64 = 0.01;
/// A shape that goes higher than this holds one customer's kW, and is no share of a rating that others can follow.
const MAX_SHARE: f64 = 1.5;

#[derive(Clone, Copy, PartialEq)]
enum Technology {
    Pv,
    Storage,
}

/// Why a unit has a profile of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Exception {
    PvWithoutShape,
    PvLitAtNight,
    Storage,
    WithoutShape,
}

/// The profile keys of `[feeder]`.
pub(super) struct Profiles {
    /// Some units follow the file's own shapes.
    uses_shapes: bool,
    /// Some of those are loads, which `load_profile` would then scale a second time.
    has_shaped_loads: bool,
    /// The column that most of the load follows, and with it whatever has no shape.
    common: String,
    has_generators: bool,
    exceptions: BTreeMap<String, Exception>,
}

impl Profiles {
    pub fn choose(feeder: &Feeder, grid: &TimeGrid) -> Self {
        let mut exceptions = BTreeMap::new();
        // Some files give generation as a negative load.
        for unit in feeder.generators.iter().chain(feeder.loads.iter().filter(|load| load.p_kw < 0.0)) {
            let exception = match (technology(unit), feeder.shape_of(unit)) {
                (Some(Technology::Pv), None) => Exception::PvWithoutShape,
                (Some(Technology::Pv), Some(shape)) if is_lit_at_night(shape, grid) => Exception::PvLitAtNight,
                (Some(Technology::Storage), None) => Exception::Storage,
                _ => continue,
            };
            exceptions.insert(unit.name.clone(), exception);
        }
        let follows_shape = |unit: &Unit| feeder.shape_of(unit).is_some() && !exceptions.contains_key(&unit.name);
        let has_shaped_loads = feeder.loads.iter().any(follows_shape);
        let uses_shapes = has_shaped_loads || feeder.generators.iter().any(follows_shape);

        // A unit may name a shape that could not be read, which `file_profiles` would then look for in the series.
        let lacks_shape = |unit: &&Unit| feeder.shape_of(unit).is_none();
        let named = feeder.loads.iter().chain(&feeder.generators).filter(|unit| uses_shapes && unit.profile.is_some());
        let variable_loads = feeder.loads.iter().filter(|load| has_shaped_loads && !load.is_fixed[0]);
        for unit in named.chain(variable_loads).filter(lacks_shape) {
            exceptions.entry(unit.name.clone()).or_insert(Exception::WithoutShape);
        }
        let has_generators = !feeder.generators.is_empty();
        Self { uses_shapes, has_shaped_loads, common: common_column(feeder), has_generators, exceptions }
    }

    /// Lines for `[feeder]`.
    pub fn keys(&self) -> String {
        let (mut keys, common) = (String::new(), quoted(&self.common));
        if self.uses_shapes {
            keys += "file_profiles = true # Units follow the shapes in the feeder's file.\n";
        }
        if !self.has_shaped_loads {
            keys += &format!("load_profile = {common}\n");
        }
        if self.has_generators {
            keys += &format!(
                "generator_profile = {common} # Generators with no other profile rise and fall with the load.\n"
            );
        }
        keys
    }

    /// The table `[feeder.profiles]`, if one is needed. It can be long, so it goes last.
    pub fn of_single_units(&self) -> String {
        let mut by_exception: BTreeMap<Exception, Vec<&str>> = BTreeMap::new();
        for (name, exception) in &self.exceptions {
            by_exception.entry(*exception).or_default().push(name);
        }
        let mut text = String::from(if by_exception.is_empty() { "" } else { "\n[feeder.profiles]\n" });
        for (exception, names) in by_exception {
            let (reason, signal) = match exception {
                Exception::PvWithoutShape => ("This PV has no shape, so it follows the sun.", quoted(SHIPPED_SUN)),
                Exception::PvLitAtNight => {
                    ("This PV's shape would run it at night, so it follows the sun instead.", quoted(SHIPPED_SUN))
                }
                Exception::Storage => ("A store cannot keep up one power all day, so these are idle.", "0".into()),
                Exception::WithoutShape => {
                    ("These have no shape, so they rise and fall with the load.", quoted(&self.common))
                }
            };
            text += &format!("# {reason}\n");
            text.extend(names.into_iter().map(|name| format!("{} = {signal}\n", quoted(name))));
        }
        text
    }

    /// These keys as a study will read them.
    pub fn table(&self) -> FeederTable {
        let text =
            format!("[feeder]\nfile = ''\nv_min_pu = 0\nv_max_pu = 2\n{}{}", self.keys(), self.of_single_units());
        let mut tables: BTreeMap<String, FeederTable> = toml::from_str(&text).expect("these keys were just written");
        tables.remove("feeder").expect("the table was just written")
    }
}

/// Goes by the first telling word in the unit's type or name. An OpenDSS unit's name begins with its class.
fn technology(unit: &Unit) -> Option<Technology> {
    let labels = unit.type_name.iter().chain([&unit.name]).chain(&unit.profile).map(|label| label.to_lowercase());
    let of_word = |word: &str| match word {
        "storage" | "battery" | "bess" => Some(Technology::Storage),
        _ if word.starts_with("pv") || word.ends_with("pv") => Some(Technology::Pv),
        _ if word.contains("solar") || word.starts_with("photovolt") => Some(Technology::Pv),
        _ => None,
    };
    let of_label = |label: String| match label.as_str() {
        // SimBench's type for the rooftop PV of a whole low-voltage grid.
        "lv_res" => Some(Technology::Pv),
        _ => label.split(|letter: char| !letter.is_alphabetic()).find_map(of_word),
    };
    labels.filter_map(of_label).next()
}

/// A shape of a passing cloud lasts minutes, and repeats round the clock. One in UTC may have its noon at any hour.
fn is_lit_at_night(shape: &LoadShape, grid: &TimeGrid) -> bool {
    let values = column(shape).resample(grid, None).values;
    let peak = values.iter().copied().fold(0.0, f64::max);
    let is_night = |step: i64| !(NIGHT_HOURS[1]..NIGHT_HOURS[0]).contains(&grid.clock(step).hour);
    (0..).zip(values).any(|(step, value)| is_night(step) && value > DARK_SHARE * peak)
}

/// The shape that the most load follows, or the shipped column if that is none, or none that others can follow.
fn common_column(feeder: &Feeder) -> String {
    let mut by_shape: BTreeMap<Option<&str>, (f64, Option<&LoadShape>)> = BTreeMap::new();
    for load in feeder.loads.iter().filter(|load| load.p_kw > 0.0) {
        let shape = feeder.shape_of(load);
        by_shape.entry(shape.map(|shape| shape.name.as_str())).or_insert((0.0, shape)).0 += load.p_kw;
    }
    let largest = by_shape.into_values().max_by(|one, other| one.0.total_cmp(&other.0)).and_then(|(_, shape)| shape);
    let is_share = |shape: &&LoadShape| !shape.is_actual && shape.p.iter().all(|value| *value <= MAX_SHARE);
    largest.filter(is_share).map_or(SHIPPED_LOAD.into(), |shape| column(shape).name())
}

fn column(shape: &LoadShape) -> ShapeColumn<'_> {
    ShapeColumn { shape, list: ShapeList::Active, scale: None }
}
