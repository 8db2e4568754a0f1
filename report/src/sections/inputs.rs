//! What was studied: the feeder, the tariffs, and each microgrid's devices with their ratings.

use std::collections::BTreeMap;

use mmgsim_results::tables::{StudyInputRow, SubstationRow};
use mmgsim_results::{Layout, ResultError, Summary};
use toml::Value;

use crate::page::Table;
use crate::remarks::group;
use crate::run::Run;
use crate::words::{self, NONE, count, counted, number};

/// The endings of the keys that are ratings, each with its unit.
const RATING_UNITS: [(&str, &str); 4] = [("kw", "kW"), ("kwh", "kWh"), ("kva", "kVA"), ("kvar", "kvar")];
/// A microgrid's keys that other cells show, or that say nothing of its plant.
const SHOWN_ELSEWHERE: [&str; 3] = ["name", "bus", "share_detail"];
/// A tariff with more prices than this is a series, and is given by its range.
const MAX_LISTED_PRICES: usize = 5;

/// The rows of `study_inputs.csv`, by microgrid. The feeder's have an empty name.
pub struct Inputs(BTreeMap<String, Vec<StudyInputRow>>);

impl Inputs {
    /// Takes each party's rows from the first run that has them, as a run that stopped may lack some.
    pub fn read(runs: &[Run]) -> Result<Self, ResultError> {
        let mut parties = BTreeMap::new();
        for run in runs.iter().rev() {
            let mut of_run = BTreeMap::<_, Vec<_>>::new();
            run.scan(0..1, |_, row: StudyInputRow| of_run.entry(row.microgrid.0.clone()).or_default().push(row))?;
            parties.extend(of_run);
        }
        Ok(Self(parties))
    }

    /// Whether any load has a critical share. `None` if that depends on a microgrid whose inputs are not known.
    pub fn has_critical_load(&self, study: &Summary) -> Option<bool> {
        let is_marked = self.0.values().flatten().any(|row| row.key.0 == "critical_share" && is_set(row));
        (is_marked || study.microgrids.iter().all(|microgrid| self.0.contains_key(&microgrid.name)))
            .then_some(is_marked)
    }

    pub fn tables(&self, runs: &[Run], layout: &Layout) -> Result<[Table; 3], ResultError> {
        let longest = runs.iter().max_by_key(|run| run.summary.steps_done).unwrap_or(&runs[0]);
        Ok([self.devices(longest.summary), self.tariffs(longest)?, self.feeder(longest.summary, layout)])
    }

    fn rows<'a>(&'a self, party: &str, kind: &'a str) -> impl Iterator<Item = &'a StudyInputRow> + use<'a> {
        self.0.get(party).into_iter().flatten().filter(move |row| row.kind.0 == kind)
    }

    fn value<'a>(&'a self, party: &str, kind: &'a str, key: &str) -> Option<&'a str> {
        self.rows(party, kind).find(|row| row.key.0 == key).map(|row| &*row.value.0)
    }

    fn devices(&self, study: &Summary) -> Table {
        let mut table = Table::new("Devices", 5, ["Microgrid", "Device", "Kind", "Ratings", "Other settings"]);
        for microgrid in &study.microgrids {
            let mut push = |cells: [String; 4]| _ = table.push([microgrid.name.clone()].into_iter().chain(cells));
            let own = self.rows(&microgrid.name, "microgrid").filter(|row| !SHOWN_ELSEWHERE.contains(&&*row.key.0));
            let [limits, others] = ratings_and_settings(own);
            let others = match self.0.contains_key(&microgrid.name) {
                true => others,
                false if self.0.is_empty() => "These results do not hold its inputs.".into(),
                false => "It keeps its inputs private, or the run stopped before it sent them.".into(),
            };
            push([format!("at bus {}", microgrid.bus), "connection".into(), limits, others]);
            let rows = self.0.get(&microgrid.name).into_iter().flatten();
            let rows = rows.filter(|row| !["microgrid", "tariff"].contains(&&*row.kind.0));
            for ((kind, name), rows) in group(rows.map(|row| ((&row.kind.0, &row.name.0), row))) {
                let [ratings, others] = ratings_and_settings(rows.into_iter());
                push([
                    if name.is_empty() { NONE.into() } else { name.clone() },
                    kind.replace('_', " "),
                    ratings,
                    others,
                ]);
            }
        }
        table.note("The keys are the study's, with defaults filled in. Most that are 0 or false are left out.");
        table
    }

    fn tariffs(&self, run: &Run) -> Result<Table, ResultError> {
        let per_kwh = |side| format!("{side} ({}/kWh)", run.summary.currency);
        let mut table =
            Table::new("Tariffs", 4, ["Party".into(), per_kwh("Import"), per_kwh("Export"), "Other terms".into()]);
        let terms =
            |party| settings(self.rows(party, "tariff").filter(|row| !["import", "export"].contains(&&*row.key.0)));
        let mut prices = [Vec::new(), Vec::new()];
        run.scan(run.steps(), |_, row: SubstationRow| {
            prices[0].push(row.import_price.0);
            prices[1].push(row.export_price.0);
        })?;
        let [import, export] = prices.map(|prices| worded_prices(prices, run));
        table.push(["Substation".into(), import, export, terms("")]);
        for microgrid in run.summary.microgrids.iter().filter(|one| self.rows(&one.name, "tariff").next().is_some()) {
            let rate = |key| self.value(&microgrid.name, "tariff", key).unwrap_or("as the substation's").to_owned();
            table.push([microgrid.name.clone(), rate("import"), rate("export"), terms(&microgrid.name)]);
        }
        Ok(table)
    }

    fn feeder(&self, study: &Summary, layout: &Layout) -> Table {
        let mut table = Table::new("Feeder", 2, ["Part", "Size"]);
        let mut push = |label: &str, text: String| _ = table.push([label.into(), text]);
        let mut levels_kv: Vec<f64> = layout.buses.iter().map(|bus| bus.base_kv).collect();
        levels_kv.sort_by(|a, b| b.total_cmp(a));
        let mut levels_kv: Vec<_> = levels_kv.into_iter().map(|kv| format!("{} kV", words::trimmed(kv, 3))).collect();
        levels_kv.dedup();
        push("Buses", format!("{}, at {}", count(layout.buses.len()), levels_kv.join(", ")));

        let (mut transformers, lines): (Vec<_>, Vec<_>) = layout.branches.iter().partition(|branch| branch.transformer);
        // A three-winding transformer is drawn as two branches, and must be counted once.
        transformers.dedup_by_key(|branch| &branch.name);
        let length_km: f64 = lines.iter().filter_map(|line| line.length_km).sum();
        let at_least = if lines.iter().all(|line| line.length_km.is_some()) { "" } else { "at least " };
        let length =
            if length_km > 0.0 { format!(", {at_least}{} km in all", number(length_km, 2)) } else { String::new() };
        push("Lines and switches", format!("{}{length}", count(lines.len())));
        push("Transformers", count(transformers.len()));
        if let Some((rated, unrated)) = study.rated_branches.zip(study.unrated_branches) {
            push("Ratings", format!("{} rated and {} unrated", count(rated), count(unrated)));
        }
        for (label, noun, keys) in [
            ("Its own loads", "load", ["loads", "load_kw"]),
            ("Its own generators", "generator", ["generators", "generator_kw"]),
        ] {
            let [units, kw] = keys.map(|key| self.value("", "feeder", key).and_then(|value| value.parse::<f64>().ok()));
            if let Some((units, kw)) = units.zip(kw).filter(|(units, _)| *units > 0.0) {
                push(label, format!("{}, of {} kW in the feeder's file", counted(units as usize, noun), number(kw, 1)));
            }
        }
        table
    }
}

fn is_set(row: &StudyInputRow) -> bool {
    // Plain text is written with no quotes, so it is no TOML value.
    row.value.0.parse().ok().is_none_or(|value| !is_nothing(&value))
}

fn is_nothing(value: &Value) -> bool {
    match value {
        Value::Table(table) => table.values().all(is_nothing),
        Value::Array(list) => list.is_empty(),
        other => [Value::Integer(0), Value::Float(0.0), Value::Boolean(false)].contains(other),
    }
}

/// "charge 200 kW" for `charge_kw = 200`. A limit that follows a series names its column.
fn rating(row: &StudyInputRow) -> Option<String> {
    let (what, ending) = row.key.0.rsplit_once('_').unwrap_or(("", &row.key.0));
    let (_, unit) = RATING_UNITS.iter().find(|(known, _)| *known == ending && !what.ends_with("per"))?;
    let value = row.value.0.parse().map_or_else(|_| format!("\"{}\"", row.value.0), |value| words::trimmed(value, 3));
    Some(format!("{} {value}\u{a0}{unit}", what.replace('_', " ")).trim_start().into())
}

fn ratings_and_settings<'a>(rows: impl Iterator<Item = &'a StudyInputRow>) -> [String; 2] {
    // A limit of 0 kW is a rating to be shown, but most keys at 0 are only unused.
    let rows = rows.filter(|row| is_set(row) || row.key.0.ends_with("_limit_kw"));
    let (ratings, others): (Vec<_>, Vec<_>) = rows.partition(|row| rating(row).is_some());
    [listed(ratings.into_iter().filter_map(rating)), settings(others.into_iter())]
}

fn settings<'a>(rows: impl Iterator<Item = &'a StudyInputRow>) -> String {
    listed(rows.filter(|row| is_set(row)).map(|row| format!("{}\u{a0}=\u{a0}{}", row.key.0, row.value.0)))
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items.reduce(|list, item| format!("{list}, {item}")).unwrap_or(NONE.into())
}

/// Each price with how long it held, or else their range.
fn worded_prices(mut prices: Vec<f64>, run: &Run) -> String {
    prices.sort_by(f64::total_cmp);
    let (levels, price): (Vec<_>, _) = (prices.chunk_by(|a, b| a == b).collect(), |price| words::trimmed(price, 5));
    match levels[..] {
        [only] => price(only[0]),
        [lowest, .., highest] if levels.len() > MAX_LISTED_PRICES => {
            let mean = prices.iter().sum::<f64>() / prices.len() as f64;
            format!("{} to {}, and {} on average", price(lowest[0]), price(highest[0]), price(mean))
        }
        _ => listed(
            levels
                .iter()
                .map(|steps| format!("{} for {}\u{a0}h", price(steps[0]), words::hours(run.hours(steps.len())))),
        ),
    }
}
