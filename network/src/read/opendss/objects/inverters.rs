//! `PVSystem` and `Storage`.

use super::curves::XyCurve;
use super::generator::{Machine, Model};
use super::unit::kvar_per_kw;
use crate::inverter::interpolate;
use crate::read::opendss::build::Builder;
use crate::read::opendss::catalog::{Edit, Entry, Properties};
use crate::read::opendss::refusal::{Result, refuse, unsupported};
use crate::read::opendss::value::Value;
use crate::{Inverter, Priority, Reactive, Unit};

pub const PV_PROPERTIES: &str = "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout \
    effcurve p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class \
    usermodel userdata debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax \
    kvarmaxabs kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq \
    enabled like";
pub const STORAGE_PROPERTIES: &str = "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter \
    kvarmax kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored \
    %reserve state %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model vminpu vmaxpu \
    balanced limitcurrent yearly daily duty dispmode dischargetrigger chargetrigger timechargetrig class dynadll \
    dynadata usermodel userdata debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit \
    amplimitgain spectrum basefreq enabled like";

/// What an `InvControl` refers its curves to.
pub struct Ratings {
    pub phases: usize,
    pub phase_kv: f64,
    pub peak_kw: f64,
}

/// The side that both classes turn to the feeder.
#[derive(Clone)]
struct AcSide {
    machine: Machine,
    kva: f64,
    reactive: Reactive,
    /// The limit on reactive power either way, which follows `kva`, until one is given for taking and for giving it.
    default_kvar: f64,
    given_kvar: [Option<f64>; 2],
    /// The shares of `kva` at which it cuts in and out.
    thresholds: [f64; 2],
    is_on: bool,
    efficiency: Vec<[f64; 2]>,
    vars_follow: bool,
    keeps_watts: bool,
    keeps_power_factor: bool,
    limits_current: bool,
    /// The shares of its rated power below which it gives no reactive power, and below which it gives less.
    low_power: [f64; 2],
}

impl AcSide {
    fn new(kva: f64, threshold: f64) -> Self {
        Self {
            machine: Machine::default(),
            kva,
            reactive: Reactive::PerKw(0.0),
            default_kvar: kva,
            given_kvar: [None; 2],
            thresholds: [threshold; 2],
            is_on: true,
            efficiency: Vec::new(),
            vars_follow: false,
            keeps_watts: false,
            keeps_power_factor: false,
            limits_current: false,
            low_power: [0.0; 2],
        }
    }

    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        self.machine.set(property, value, edit)?;
        match property {
            "kva" => [self.kva, self.default_kvar] = [edit.number(value)?.abs(); 2],
            "pf" => self.reactive = Reactive::PerKw(kvar_per_kw(edit.number(value)?)),
            "kvar" => self.reactive = Reactive::Kvar(edit.number(value)?),
            "kvarmaxabs" => self.given_kvar[0] = Some(edit.number(value)?.abs()),
            "kvarmax" => self.given_kvar[1] = Some(edit.number(value)?.abs()),
            "%cutin" => self.thresholds[0] = edit.number(value)? / 100.0,
            "%cutout" => self.thresholds[1] = edit.number(value)? / 100.0,
            "%pminnovars" => self.low_power[0] = edit.number(value)? / 100.0,
            "%pminkvarmax" => self.low_power[1] = edit.number(value)? / 100.0,
            "effcurve" => self.efficiency = XyCurve::points_of(value, edit)?,
            "varfollowinverter" => self.vars_follow = value.is_yes(),
            "wattpriority" => self.keeps_watts = value.is_yes(),
            "pfpriority" => self.keeps_power_factor = value.is_yes(),
            "limitcurrent" => self.limits_current = value.is_yes(),
            "model" => {
                self.machine.model = match value.count_to(3, edit.variables)? {
                    1 => Model::Power,
                    2 => Model::Impedance,
                    _ => return refuse("model 3 is a user-written library, which is never loaded", "use model 1 or 2"),
                };
            }
            _ => {}
        }
        Ok(())
    }

    fn ratings(&self, peak_kw: f64) -> Ratings {
        Ratings { phases: self.machine.wiring.phases, phase_kv: self.machine.phase_kv, peak_kw }
    }

    /// Below this power it is off, given whether it was on.
    fn cut_out_kw(&self) -> f64 {
        self.kva * self.thresholds[usize::from(self.is_on)]
    }

    fn inverter(&self, array_kw: f64, max_kw: f64, rated_kw: f64) -> Inverter {
        let giving_kvar = self.given_kvar[1].unwrap_or(self.default_kvar);
        let priority = match (self.keeps_power_factor, self.keeps_watts) {
            (true, _) => Priority::PowerFactor,
            (false, true) => Priority::Active,
            (false, false) => Priority::Reactive,
        };
        Inverter {
            array_kw,
            cut_out_kw: self.cut_out_kw(),
            efficiency: self.efficiency.clone(),
            max_kw,
            kva: self.kva,
            reactive: self.reactive,
            kvar_limits: [-self.given_kvar[0].unwrap_or(giving_kvar), giving_kvar],
            low_power_kw: self.low_power.map(|share| share * rated_kw),
            vars_follow: self.vars_follow,
            priority,
        }
    }
}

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
        // What it is asked for is on the feeder's side already.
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
