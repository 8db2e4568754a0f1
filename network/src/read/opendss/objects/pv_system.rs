//! `PVSystem`.

use super::ac_side::{AcSide, Ratings};
use super::curves::XyCurve;
use super::generator::Model;
use crate::Unit;
use crate::inverter::interpolate;
use crate::read::opendss::build::Builder;
use crate::read::opendss::catalog::Entry;
use crate::read::opendss::edit::{Edit, Properties};
use crate::read::opendss::refusal::Result;
use crate::read::opendss::value::Value;

pub const PROPERTIES: &str = "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout \
    effcurve p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class \
    usermodel userdata debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax \
    kvarmaxabs kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq \
    enabled like";

#[derive(Clone)]
pub struct PvSystem {
    ac: AcSide,
    irradiance: f64,
    peak_kw: f64,
    max_share: f64,
    temperature_c: f64,
    by_temperature: Vec<[f64; 2]>,
}

impl Default for PvSystem {
    fn default() -> Self {
        Self {
            ac: AcSide::new(500.0, 0.2),
            irradiance: 1.0,
            peak_kw: 500.0,
            max_share: 1.0,
            temperature_c: 25.0,
            by_temperature: Vec::new(),
        }
    }
}

impl PvSystem {
    pub fn ratings(&self) -> Ratings {
        self.ac.ratings(self.peak_kw)
    }

    fn array_kw(&self) -> f64 {
        self.irradiance * self.peak_kw * interpolate(&self.by_temperature, self.temperature_c).unwrap_or(1.0)
    }
}

impl Properties for PvSystem {
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        self.ac.set(property, value, edit)?;
        match property {
            "phases" => self.ac.machine.take_rating(),
            "irradiance" => self.irradiance = edit.number(value)?,
            "pmpp" => self.peak_kw = edit.number(value)?,
            "%pmpp" => self.max_share = edit.number(value)? / 100.0,
            "temperature" => self.temperature_c = edit.number(value)?,
            "p-tcurve" => self.by_temperature = XyCurve::points_of(value, edit)?,
            _ => {}
        }
        Ok(())
    }

    fn end_edit(&mut self, _: &mut Edit) -> Result<()> {
        self.ac.is_on = self.array_kw() >= self.ac.cut_out_kw();
        Ok(())
    }

    fn build(&self, entry: &Entry, builder: &mut Builder) -> Result<()> {
        let inverter = self.ac.inverter(self.array_kw(), self.max_share * self.peak_kw, self.peak_kw);
        let mut machine = self.ac.machine.clone();
        if self.ac.limits_current && machine.model == Model::Power {
            machine.model = Model::LimitedCurrent;
        }
        let output = inverter.output_kva(1.0);
        let unit = machine.unit(entry, builder, [output.re, output.im], 1.0)?;
        let profile = builder.profile(machine.wiring.shape());
        builder.assembly.feeder.generators.push(Unit { profile, inverter: Some(inverter), ..unit });
        Ok(())
    }
}
