//! Elements at one bus: external grids, loads, generators, storage and shunts.

use mmgsim_input::Problem;

use super::table::{Refusal, Row};
use super::transformers::{Steps, by_step, present_step};
use super::{Reader, voltage_dependence};
use crate::{BusIndex, Shunt, Source, Unit};

/// What pandapower takes for a reactive limit that is not given.
const NO_LIMIT_MVAR: f64 = 1e9;

impl<'a> Reader<'a> {
    pub(super) fn add_units(&mut self) -> Result<(), Problem> {
        self.each_live("ext_grid", |reader, row, bus| {
            let angle_deg = if reader.options.uses_angles { row.number_or("va_degree", 0.0)? } else { 0.0 };
            reader.feeder.sources.push(Source { bus, v_pu: row.positive("vm_pu", None)?, angle_deg });
            Ok(())
        })?;
        self.each_live("load", Self::add_load)?;
        self.each_live("motor", Self::add_motor)?;
        self.each_live("ward", |reader, row, bus| {
            reader.feeder.loads.push(unit(row, bus, [row.number("ps_mw")?, row.number("qs_mvar")?], 1.0)?);
            reader.feeder.shunts.push(shunt(bus, [row.number("pz_mw")?, row.number("qz_mvar")?], 1.0));
            Ok(())
        })?;
        self.each_live("gen", Self::add_generator)?;
        self.each_live("sgen", |reader, row, bus| {
            let [p_mw, q_mvar] = power(row)?;
            let q_mvar = reader.limits_mvar(row)?.map_or(q_mvar, |[least, most]| q_mvar.max(least).min(most));
            reader.feeder.generators.push(Unit { type_name: row.text("type"), ..unit(row, bus, [p_mw, q_mvar], 1.0)? });
            Ok(())
        })?;
        // Storage counts charging as positive. It is no load, so the loads' profile must not scale it.
        self.each_live("storage", |reader, row, bus| {
            let store = unit(row, bus, power(row)?, -1.0)?;
            reader.feeder.generators.push(Unit { type_name: Some("storage".into()), ..store });
            Ok(())
        })?;
        self.each_live("asymmetric_load", |reader, row, bus| {
            reader.balanced(row, bus).map(|unit| reader.feeder.loads.push(unit))
        })?;
        self.each_live("asymmetric_sgen", |reader, row, bus| {
            reader.balanced(row, bus).map(|unit| reader.feeder.generators.push(unit))
        })?;
        let steps = self.table("shunt_characteristic_table")?;
        let steps = by_step(&steps);
        self.each_live("shunt", |reader, row, bus| reader.add_shunt(row, bus, &steps))
    }

    /// Gives `add` each element that is in service, at a bus in service.
    fn each_live(
        &mut self,
        table: &'a str,
        add: impl Fn(&mut Self, Row, BusIndex) -> Result<(), Refusal>,
    ) -> Result<(), Problem> {
        self.each_row(table, |reader, row| {
            if !row.state("in_service")? {
                return Ok(());
            }
            let bus = reader.bus(row, "bus")?;
            if reader.in_service[bus.0] {
                return add(reader, row, bus);
            }
            reader.notes.add("left out, as its bus is out of service", row.label());
            Ok(())
        })
    }

    fn add_load(&mut self, row: Row, bus: BusIndex) -> Result<(), Refusal> {
        if self.options.uses_voltage_dependence {
            self.load_shares.entry(bus).or_default().push(voltage_dependence::shares(row)?);
        }
        self.feeder.loads.push(unit(row, bus, power(row)?, 1.0)?);
        Ok(())
    }

    fn add_motor(&mut self, row: Row, bus: BusIndex) -> Result<(), Refusal> {
        let p_mw =
            row.number("pn_mech_mw")? * row.number("loading_percent")? / row.positive("efficiency_percent", None)?;
        self.feeder.loads.push(unit(row, bus, [p_mw, p_mw.abs() * row.positive("cos_phi", None)?.acos().tan()], 1.0)?);
        Ok(())
    }

    fn add_generator(&mut self, row: Row, bus: BusIndex) -> Result<(), Refusal> {
        let v_pu = row.positive("vm_pu", None)?;
        if row.flag("slack")? {
            self.feeder.sources.push(Source { bus, v_pu, angle_deg: 0.0 });
        } else {
            let kvar_limits = self.limits_mvar(row)?.map(|limits| limits.map(|mvar| 1000.0 * mvar));
            let unit = unit(row, bus, [row.number("p_mw")?, 0.0], 1.0)?;
            self.feeder.generators.push(Unit { v_pu: Some(v_pu), kvar_limits, ..unit });
        }
        Ok(())
    }

    /// A generator's reactive limits, where `enforce_q_lims` makes them count.
    fn limits_mvar(&self, row: Row) -> Result<Option<[f64; 2]>, Refusal> {
        if !self.options.limits_reactive_power {
            return Ok(None);
        }
        let least = row.optional("min_q_mvar")?.unwrap_or(-NO_LIMIT_MVAR);
        let most = row.optional("max_q_mvar")?.unwrap_or(NO_LIMIT_MVAR);
        if row.flag("reactive_capability_curve")? || least > most {
            let reason = "has a capability curve, which is not supported, or a min_q_mvar above its max_q_mvar";
            return Err(Refusal(reason.to_owned(), "give plain limits in min_q_mvar and max_q_mvar"));
        }
        Ok(Some([least, most]))
    }

    fn balanced(&mut self, row: Row, bus: BusIndex) -> Result<Unit, Refusal> {
        self.notes.add("its phases are added up and taken as balanced, as in runpp", row.label());
        let total = |columns: [&str; 3]| columns.into_iter().map(|column| row.number(column)).sum::<Result<f64, _>>();
        unit(row, bus, [total(["p_a_mw", "p_b_mw", "p_c_mw"])?, total(["q_a_mvar", "q_b_mvar", "q_c_mvar"])?], 1.0)
    }

    fn add_shunt(&mut self, row: Row, bus: BusIndex, steps: &Steps) -> Result<(), Refusal> {
        let to_bus_voltage = row.optional("vn_kv")?.map_or(1.0, |rated_kv| (self.base_kv(bus) / rated_kv).powi(2));
        let (figures, count) = match row.flag("step_dependency_table")? {
            true => (present_step(steps, row, "step")?, 1.0),
            false => (row, row.number_or("step", 1.0)?),
        };
        self.feeder.shunts.push(shunt(bus, power(figures)?, count * to_bus_voltage));
        Ok(())
    }
}

fn power(row: Row) -> Result<[f64; 2], Refusal> {
    Ok([row.number("p_mw")?, row.number("q_mvar")?])
}

fn unit(row: Row, bus: BusIndex, [p_mw, q_mvar]: [f64; 2], sign: f64) -> Result<Unit, Refusal> {
    let scale = 1000.0 * sign * row.number_or("scaling", 1.0)?;
    Ok(Unit { profile: row.text("profile"), ..Unit::new(row.name(), bus, scale * p_mw, scale * q_mvar) })
}

fn shunt(bus: BusIndex, [p_mw, q_mvar]: [f64; 2], scale: f64) -> Shunt {
    Shunt { bus, p_kw: 1000.0 * scale * p_mw, q_kvar: 1000.0 * scale * q_mvar }
}
