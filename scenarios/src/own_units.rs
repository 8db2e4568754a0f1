//! The feeder's own loads and generators, grouped by the series column that they follow.

use std::collections::BTreeMap;
use std::sync::Arc;

use mmgsim_input::{closest, did_you_mean};
use mmgsim_microgrid::{Inputs, Signal};
use mmgsim_network::{BusIndex, Complex64, Feeder, Unit};
use mmgsim_opf::ForecastUncertainty;
use serde::{Deserialize, Serialize};

use crate::Outlook;
use crate::file::FeederTable;

/// Injections, each a bus with its kW and kvar.
type Pattern = Vec<(BusIndex, [f64; 2])>;

/// The feeder's own injections, as a constant part plus a part for each series column.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OwnUnits {
    constant: Pattern,
    by_column: BTreeMap<String, Pattern>,
}

impl OwnUnits {
    pub(crate) fn new(feeder: &Feeder, table: &FeederTable) -> Self {
        let mut own = Self::default();
        let kinds = [
            (&feeder.loads, -1.0, &table.load_profile, ["_pload", "_qload"]),
            (&feeder.generators, 1.0, &table.generator_profile, ["", ""]),
        ];
        for (units, sign, common, suffixes) in kinds {
            for unit in units {
                let in_file = unit.profile.as_ref().filter(|_| table.file_profiles);
                let [p_signal, q_signal] = match (table.profiles.get(&unit.name), in_file) {
                    (None, Some(profile)) => suffixes.map(|suffix| Signal::Column(format!("{profile}{suffix}"))),
                    (own_signal, _) => [(); 2].map(|()| own_signal.unwrap_or(common).clone()),
                };
                own.add(p_signal, unit.bus, [sign * unit.p_kw, 0.0]);
                own.add(q_signal, unit.bus, [0.0, sign * unit.q_kvar]);
            }
        }
        own
    }

    fn add(&mut self, signal: Signal, bus: BusIndex, kva: [f64; 2]) {
        match signal {
            _ if kva == [0.0; 2] => {}
            Signal::Constant(scale) => self.constant.push((bus, kva.map(|part| part * scale))),
            Signal::Column(name) => self.by_column.entry(name).or_default().push((bus, kva)),
        }
    }

    /// Each column, with the injections that it scales.
    pub fn columns(&self) -> impl Iterator<Item = (&str, impl Iterator<Item = (BusIndex, Complex64)>)> {
        self.by_column.iter().map(|(name, pattern)| (name.as_str(), complex(pattern)))
    }

    /// The net injection at each of `buses` buses.
    pub(crate) fn injections_kva(&self, buses: usize, inputs: Inputs) -> Vec<Complex64> {
        let mut injections = vec![Complex64::ZERO; buses];
        let scaled = self.by_column.iter().map(|(name, pattern)| (inputs.series[name][inputs.step], pattern));
        for (scale, pattern) in scaled.chain([(1.0, &self.constant)]) {
            complex(pattern).for_each(|(bus, kva)| injections[bus.0] += kva * scale);
        }
        injections
    }

    /// For each of `steps` steps, how their forecasts in `outlook` may be off.
    pub(crate) fn uncertainties(&self, outlook: &Outlook, steps: usize) -> Vec<Vec<ForecastUncertainty>> {
        let patterns: Vec<(&[Vec<f64>; 2], Arc<[_]>)> =
            self.columns().filter_map(|(name, pattern)| Some((outlook.errors.get(name)?, pattern.collect()))).collect();
        let uncertainties = |step: usize| {
            let uncertainty = |([below, above], pattern): &(&[Vec<f64>; 2], Arc<[_]>)| ForecastUncertainty {
                pattern: pattern.clone(),
                extremes: [(-below[step]).into(), above[step].into()],
            };
            patterns.iter().map(uncertainty).collect()
        };
        (0..steps).map(uncertainties).collect()
    }

    /// Those at the buses for which `place` gives a new index.
    pub(crate) fn within(&self, place: impl Fn(BusIndex) -> Option<BusIndex>) -> Self {
        let kept = |pattern: &Pattern| -> Pattern {
            pattern.iter().filter_map(|&(bus, kva)| Some((place(bus)?, kva))).collect()
        };
        let by_column = self.by_column.iter().map(|(name, pattern)| (name.clone(), kept(pattern)));
        let by_column = by_column.filter(|(_, pattern)| !pattern.is_empty()).collect();
        Self { constant: kept(&self.constant), by_column }
    }

    pub(crate) fn fits(&self, buses: usize) -> bool {
        self.by_column.values().flatten().chain(&self.constant).all(|(bus, _)| bus.0 < buses)
    }
}

fn complex(pattern: &Pattern) -> impl Iterator<Item = (BusIndex, Complex64)> {
    pattern.iter().map(|&(bus, [p_kw, q_kvar])| (bus, Complex64::new(p_kw, q_kvar)))
}

/// The names in `[feeder.profiles]` that no unit has, each with a hint.
pub(crate) fn unknown_units<'a>(feeder: &Feeder, table: &'a FeederTable) -> Vec<(&'a str, String)> {
    let names = || feeder.loads.iter().chain(&feeder.generators).map(|unit: &Unit| unit.name.as_str());
    let known: std::collections::BTreeSet<&str> = names().collect();
    let listed = format!("the first of its names are: {}", names().take(5).collect::<Vec<_>>().join(", "));
    let unknown = table.profiles.keys().map(String::as_str).filter(|name| !known.contains(name));
    unknown.map(|name| (name, did_you_mean(closest(name, names()), &listed))).collect()
}
