//! pandapower's JSON, versions 2 and 3, read as `runpp` would solve it.

mod branches;
mod controllers;
mod dead_buses;
mod json;
mod options;
mod simbench;
mod table;
mod three_winding;
mod transformers;
mod units;
mod voltage_dependence;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use mmgsim_input::{Problem, Problems};
use serde_json::Value;

use self::options::Options;
pub use self::simbench::read_simbench_profiles;
use self::table::{Refusal, Row, Table, column_names};
use super::notes::Notes;
use super::{Draft, MAX_PROBLEMS, check_size};
use crate::{Bus, BusIndex, Feeder};

pub(super) const MAX_FILE_BYTES: u64 = 256 << 20;
const SAVE_HELP: &str = "write the file with pandapower.to_json(net, path), from pandapower 2 or 3, without encryption";

pub(super) fn read(path: &Path, text: &str) -> Result<Draft, Problems> {
    let net = unwrap_net(path, text)?;
    let mut reader = Reader {
        path,
        net: &net,
        options: Options::new(&net["user_pf_options"]),
        tables_read: Vec::new(),
        buses: HashMap::new(),
        in_service: Vec::new(),
        branches: HashMap::new(),
        load_shares: BTreeMap::new(),
        feeder: Feeder::default(),
        notes: Notes::default(),
        problems: Vec::new(),
    };
    reader.add_buses()?;
    if reader.problems.is_empty() {
        reader.add_branches()?;
        reader.add_units()?;
        reader.refuse_the_rest()?;
    }
    if !reader.problems.is_empty() {
        return Err(Problems(reader.problems));
    }
    check_size(path, reader.feeder.buses.len(), reader.feeder.branches.len())?;
    voltage_dependence::apply(&mut reader.feeder, &reader.load_shares, &mut reader.notes);
    dead_buses::remove(&mut reader.feeder, &reader.in_service, &mut reader.notes);
    reader.feeder.notes = reader.notes.lines();
    Ok(Draft { feeder: reader.feeder, ..Draft::default() })
}

/// The map of tables and settings, out of the wrappers that different versions put round it.
fn unwrap_net(path: &Path, text: &str) -> Result<Value, Problem> {
    let refusal = |message: &str| Problem::new(path, message).help(SAVE_HELP);
    let mut file: Value = json::parse(text).map_err(|error| refusal(&error.message).at_line(error.line))?;
    let net = match file.get_mut("_object").map(Value::take) {
        Some(Value::String(inner)) => json::parse(&inner).map_err(|error| refusal(&error.message))?,
        Some(inner) => inner,
        None => file,
    };
    if !net["bus"]["_object"].is_string() || net.get("sn_kva").is_some() {
        return Err(refusal("this is not a network of pandapower 2 or 3"));
    }
    Ok(net)
}

struct Reader<'a> {
    path: &'a Path,
    net: &'a Value,
    options: Options,
    tables_read: Vec<&'a str>,
    /// By pandapower's index. Buses out of service stay in the feeder until the end.
    buses: HashMap<i64, BusIndex>,
    in_service: Vec<bool>,
    /// By the letter that switches use for the table, or a trafo3w's side, and the index.
    /// None for an element that was left out.
    branches: HashMap<(&'static str, i64), Option<usize>>,
    load_shares: BTreeMap<BusIndex, Vec<voltage_dependence::Shares>>,
    feeder: Feeder,
    notes: Notes,
    problems: Vec<Problem>,
}

impl<'a> Reader<'a> {
    /// A table that is missing is empty.
    fn table(&mut self, name: &'a str) -> Result<Table, Problem> {
        self.tables_read.push(name);
        let Some(frame) = self.net.get(name).filter(|frame| !frame.is_null()) else { return Ok(Table::default()) };
        Table::parse(name, frame).map_err(|reason| {
            Problem::new(self.path, format!("cannot read the table `{name}`: {reason}")).help(SAVE_HELP)
        })
    }

    /// Gives `add` each row of a table, and lists its refusals under the element's name.
    fn each_row(&mut self, name: &'a str, add: impl Fn(&mut Self, Row) -> Result<(), Refusal>) -> Result<(), Problem> {
        for row in self.table(name)?.rows() {
            if let Err(Refusal(reason, help)) = add(self, row)
                && self.problems.len() < MAX_PROBLEMS
            {
                self.problems.push(Problem::new(self.path, format!("{} {reason}", row.label())).help(help));
            }
        }
        Ok(())
    }

    fn bus(&self, row: Row, column: &str) -> Result<BusIndex, Refusal> {
        let index = row.reference(column)?;
        let refusal = || Refusal(format!("has {column} = {index}, and there is no such bus"), "mend it in pandapower");
        self.buses.get(&index).copied().ok_or_else(refusal)
    }

    fn base_kv(&self, bus: BusIndex) -> f64 {
        self.feeder.buses[bus.0].base_kv
    }

    fn add_buses(&mut self) -> Result<(), Problem> {
        self.each_row("bus", |reader, row| {
            let in_service = row.state("in_service")?;
            let base_kv =
                if in_service { row.positive("vn_kv", None)? } else { row.positive("vn_kv", None).unwrap_or(1.0) };
            let position = row.cell("geo").and_then(point);
            reader.buses.insert(row.index, BusIndex(reader.in_service.len()));
            reader.in_service.push(in_service);
            reader.feeder.buses.push(Bus { id: row.index.to_string(), name: row.text("name"), base_kv, position });
            Ok(())
        })?;
        check_size(self.path, self.feeder.buses.len(), 0)?;
        // Version 2 keeps coordinates in a table of their own. The power flow does not need them, so a bad table is no
        // error.
        let Ok(geodata) = self.table("bus_geodata") else {
            self.notes.add("cannot be read, so buses have no coordinates", "bus_geodata".to_owned());
            return Ok(());
        };
        for row in geodata.rows() {
            if let (Some(bus), Ok(x), Ok(y)) = (self.buses.get(&row.index), row.number("x"), row.number("y")) {
                self.feeder.buses[bus.0].position.get_or_insert([x, y]);
            }
        }
        Ok(())
    }

    /// Any other table whose rows connect to a bus holds elements, whichever version added it.
    fn refuse_the_rest(&mut self) -> Result<(), Problem> {
        for (name, frame) in self.net.as_object().into_iter().flatten() {
            if name.starts_with("res_") || self.tables_read.contains(&name.as_str()) {
                continue;
            }
            let columns = column_names(frame);
            let connects = columns.iter().any(|column| column.split('_').any(|word| word == "bus"));
            if connects && columns.iter().any(|column| column == "in_service") {
                let refusal = |is_live: bool| if is_live { Err(unsupported(name)) } else { Ok(()) };
                self.each_row(name, |reader, row| refusal(reader.is_live(row, &columns)?))?;
            }
        }
        for option in &self.options.unsupported {
            let message = format!("the option {option} is set in user_pf_options, and is not supported");
            self.problems.push(Problem::new(self.path, message).help("remove it from net.user_pf_options"));
        }
        let transformers = [self.table("trafo")?, self.table("trafo3w")?];
        self.each_row("controller", |reader, row| reader.add_controller(row, &transformers))
    }

    /// It is in service, and so is one of its buses at least.
    fn is_live(&self, row: Row, columns: &[String]) -> Result<bool, Refusal> {
        let buses =
            columns.iter().filter(|column| column.ends_with("bus")).filter_map(|column| self.bus(row, column).ok());
        let states: Vec<bool> = buses.map(|bus| self.in_service[bus.0]).collect();
        Ok(row.state("in_service")? && (states.is_empty() || states.contains(&true)))
    }
}

fn unsupported(table: &str) -> Refusal {
    let help = match table {
        "xward" => "use pandapower's replace_xward_by_internal_elements, or take it out of service",
        _ => "put loads and generators in its place, or take it out of service",
    };
    Refusal("is in service, and this kind of element is not supported".to_owned(), help)
}

/// A GeoJSON point, which version 3 stores as text.
fn point(geo: &Value) -> Option<[f64; 2]> {
    let parsed: Option<Value> = geo.as_str().and_then(|text| json::parse(text).ok());
    let coordinates = &parsed.as_ref().unwrap_or(geo)["coordinates"];
    Some([coordinates[0].as_f64()?, coordinates[1].as_f64()?])
}
