//! The profiles that SimBench saves with a network.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use mmgsim_input::{Problem, read_text};

use super::table::{Row, Table, column_names};
use super::{MAX_FILE_BYTES, json, unwrap_net};

/// Each profile in the pandapower file at `path` that has a value at all of `times`, with those values. The times are
/// written as `2016-12-06T00:15:00`.
pub fn read_simbench_profiles(path: &Path, times: &[String]) -> Result<BTreeMap<String, Vec<f64>>, Problem> {
    let net = unwrap_net(path, &read_text(path, MAX_FILE_BYTES)?)?;
    let mut profiles = BTreeMap::new();
    for (name, frame) in net["profiles"].as_object().into_iter().flatten() {
        let table = Table::parse(name, frame)
            .map_err(|reason| Problem::new(path, format!("cannot read the profiles `{name}`: {reason}")))?;
        let by_time: HashMap<String, Row> =
            table.rows().filter_map(|row| Some((iso_time(&row.text("time")?)?, row))).collect();
        for column in column_names(frame) {
            let value = |time: &String| json::number(by_time.get(time)?.cell(&column)?);
            let values: Option<Vec<f64>> = times.iter().map(value).collect();
            profiles.extend(values.map(|values| (column, values)));
        }
    }
    Ok(profiles)
}

/// From SimBench's `06.12.2016 00:15`.
fn iso_time(time: &str) -> Option<String> {
    let [day, month, year, clock] = time.split(['.', ' ']).collect::<Vec<_>>()[..] else { return None };
    Some(format!("{year}-{month}-{day}T{clock}:00"))
}
