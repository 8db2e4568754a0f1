//! `Storage`.

use super::ac_side::{AcSide, Ratings};
use crate::inverter::interpolate;
use crate::read::opendss::build::Builder;
use crate::read::opendss::catalog::Entry;
use crate::read::opendss::edit::{Edit, Properties};
use crate::read::opendss::refusal::{Result, unsupported};
use crate::read::opendss::value::Value;
use crate::{Inverter, Priority, Reactive, Unit};

pub const PROPERTIES: &str = "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter \
    kvarmax kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored \
    %reserve state %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model vminpu vmaxpu \
    balanced limitcurrent yearly daily duty dispmode dischargetrigger chargetrigger timechargetrig class dynadll \
    dynadata usermodel userdata debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit \
    amplimitgain spectrum basefreq enabled like";

#[derive(Clone, Copy, PartialEq)]
enum State {
    Charging,
    Idling,
    Discharging,
}

#[derive(Clone)]
pub struct Storage {
    ac: AcSide,
    state: State,
    rated_kw: f64,
    is_kva_given: bool,
    /// As shares of the rated power.
    max_share: f64,
    charge_share: f64,
    discharge_share: f64,
    idling_share: f64,
    rated_kwh: f64,
    stored_kwh: f64,
    reserve_share: f64,
    /// The first letter of `dispmode`.
    dispatch: Option<char>,
    triggers: [f64; 2],
}

impl Default for Storage {
    fn default() -> Self {
        Self {
            ac: AcSide::new(25.0, 0.0),
            state: State::Idling,
            rated_kw: 25.0,
            is_kva_given: false,
            max_share: 1.0,
            charge_share: 1.0,
            discharge_share: 1.0,
            idling_share: 0.01,
            rated_kwh: 50.0,
            stored_kwh: 50.0,
            reserve_share: 0.2,
            dispatch: None,
            triggers: [0.0; 2],
        }
    }
}

impl Storage {
    pub fn ratings(&self) -> Ratings {
        self.ac.ratings(self.rated_kw)
    }

    fn set_kw(&mut self, kw: f64) {
        self.state = State::Idling;
        if kw > 0.0 {
            (self.state, self.discharge_share) = (State::Discharging, kw / self.rated_kw);
        } else if kw < 0.0 {
            (self.state, self.charge_share) = (State::Charging, -kw / self.rated_kw);
        }
    }

    /// What it is asked to give.
    fn asked_kw(&self) -> f64 {
        let idling_kw = self.idling_share * self.rated_kw;
        match self.state {
            State::Charging => -self.rated_kw * self.charge_share.min(self.max_share),
            State::Discharging => self.rated_kw * self.discharge_share.min(self.max_share),
            State::Idling => -idling_kw / interpolate(&self.ac.efficiency, idling_kw / self.ac.kva).unwrap_or(1.0),
        }
    }
}

impl Properties for Storage {
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        self.ac.set(property, value, edit)?;
        let share = || edit.number(value).map(|percent| percent / 100.0);
        match property {
            "kw" => self.set_kw(edit.number(value)?),
            "kva" => self.is_kva_given = true,
            "kwrated" => {
                self.rated_kw = edit.number(value)?;
                self.ac.kva = if self.is_kva_given { self.ac.kva } else { self.rated_kw.abs() };
            }
            "%kwrated" => self.max_share = share()?,
            "%charge" => self.charge_share = share()?,
            "%discharge" => self.discharge_share = share()?,
            "%idlingkw" => self.idling_share = share()?,
            "%reserve" => self.reserve_share = share()?,
            "%stored" => self.stored_kwh = share()? * self.rated_kwh,
            "kwhrated" => [self.rated_kwh, self.stored_kwh] = [edit.number(value)?; 2],
            "kwhstored" => self.stored_kwh = edit.number(value)?,
            "state" => {
                let choices =
                    [("charging", State::Charging), ("idling", State::Idling), ("discharging", State::Discharging)];
                self.state = value.choice(&choices)?;
            }
            "dispmode" => self.dispatch = value.lower_case().chars().next(),
            "dischargetrigger" => self.triggers[0] = edit.number(value)?,
            "chargetrigger" => self.triggers[1] = edit.number(value)?,
            _ => {}
        }
        Ok(())
    }

    /// It idles where it cannot do as it is told.
    fn end_edit(&mut self, _: &mut Edit) -> Result<()> {
        let is_able = match self.state {
            State::Charging => self.stored_kwh < self.rated_kwh,
            State::Discharging => self.stored_kwh > self.reserve_share * self.rated_kwh,
            State::Idling => true,
        };
        self.ac.is_on = self.asked_kw().abs() >= self.ac.cut_out_kw();
        if !is_able || !self.ac.is_on {
            self.state = State::Idling;
        }
        Ok(())
    }

    fn build(&self, entry: &Entry, builder: &mut Builder) -> Result<()> {
        let is_triggered = matches!(self.dispatch, Some('l' | 'p')) && self.triggers != [0.0; 2];
        if is_triggered || (self.dispatch == Some('f') && self.state != State::Idling) {
            return unsupported("dispatch by load level, price or shape");
        }
        // The requested power already refers to the AC side.
        let inverter = self.ac.inverter(self.asked_kw(), self.max_share * self.rated_kw, self.rated_kw);
        let mut inverter = Inverter { cut_out_kw: f64::MIN, efficiency: Vec::new(), ..inverter };
        if self.state == State::Idling {
            (inverter.priority, inverter.low_power_kw) = (Priority::Active, [0.0; 2]);
        }
        if self.ac.vars_follow && !self.ac.is_on {
            inverter.reactive = Reactive::Kvar(0.0);
        }
        let output = inverter.output_kva(1.0);
        let unit = self.ac.machine.unit(entry, builder, [output.re, output.im], 1.0)?;
        builder.assembly.feeder.generators.push(Unit { is_fixed: [true; 2], inverter: Some(inverter), ..unit });
        Ok(())
    }
}
