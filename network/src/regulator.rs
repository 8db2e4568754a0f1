//! Tap changers and switched capacitors, and the settings of their own controls.
//!
//! Settings are in the feeder's own volts, amperes and ohms, with instrument transformers multiplied out. On a
//! balanced feeder they are those of one phase, to neutral.

use serde::{Deserialize, Serialize};

use crate::{ElementIndex, Feeder, Leg, Terminal};

/// What moves the regulators.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Regulation {
    /// They stay as the file declares them.
    #[default]
    Fixed,
    /// They follow their own controls.
    Local,
    /// A plan sets them.
    Planned,
}

/// A tap changer or a switched capacitor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Regulator {
    /// The name of its transformer or capacitor, without the kind.
    pub name: String,
    /// Its lowest and highest step. A tap changer's neutral is 0, and a capacitor counts its closed steps.
    pub range: [i32; 2],
    /// The step that the file declares.
    pub declared: i32,
    /// What a step changes.
    pub device: Device,
}

/// All the state that one regulator carries from one flow to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Position {
    /// Within [`Regulator::range`].
    pub step: i32,
    /// A reversible control has turned to its reverse settings.
    #[serde(default, skip_serializing_if = "crate::is_default")]
    pub is_reversed: bool,
}

/// What a regulator moves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Device {
    Tap(Box<TapChanger>),
    Capacitor { bank: Bank, control: Option<CapacitorControl> },
}

/// One step of a switched capacitor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Bank {
    /// A place in [`Feeder::shunts`]. That shunt is what is closed at the declared step.
    #[allow(missing_docs)]
    Shunt { shunt: usize, step_kvar: f64 },
    /// This element is one step.
    Element(ElementIndex),
}

/// A transformer's on-load tap changer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TapChanger {
    /// The winding whose turns it changes.
    pub winding: Terminal,
    /// The winding's turns at step 0, as a share of its rated turns.
    pub neutral_ratio: f64,
    /// What one step adds to that.
    pub step_ratio: f64,
    /// None where it stays put under local regulation.
    pub control: Option<TapControl>,
}

/// A voltage transformer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sensor {
    /// What it can measure, by phase.
    pub legs: Vec<Leg>,
    /// Which of them counts.
    pub pick: Pick,
}

/// Which phase a control goes by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Pick {
    /// Counted from 0.
    Phase(usize),
    Highest,
    Lowest,
    Mean,
}

/// Keeps a voltage within a band.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TapControl {
    /// The voltage.
    pub sensor: Sensor,
    /// Where the current and the power are measured.
    pub terminal: Terminal,
    /// The band, while power flows out of that terminal.
    pub forward: TapSetting,
    /// What the control expects one step up to add to the voltage.
    pub volts_per_step: f64,
    /// The most steps in one move.
    pub max_steps: i32,
    /// Controls with the shortest delay move first.
    pub delay_s: f64,
    /// The delay shortens as the voltage strays further.
    pub is_inverse_time: bool,
    /// A voltage at the regulator, and the limit that it must keep under whatever the band asks.
    pub first_house: Option<(Sensor, f64)>,
    /// What it does when the power turns round.
    pub reverse: Option<Reverse>,
}

/// A band, with line-drop compensation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TapSetting {
    /// The middle of the band.
    pub target_v: f64,
    /// Its whole width.
    pub band_v: f64,
    /// The resistance and reactance to the point whose voltage is meant.
    pub line_drop_ohm: [f64; 2],
    /// An impedance that is applied to the current's magnitude alone.
    pub magnitude_drop_ohm: f64,
}

/// A tap control's behaviour under reverse power.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reverse {
    /// The power, either way, past which it turns.
    pub threshold_kw: f64,
    /// How long it waits to turn.
    pub delay_s: f64,
    /// What it does then.
    pub mode: ReverseMode,
    /// The band then.
    pub setting: TapSetting,
}

/// What a reversed tap control does.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReverseMode {
    /// It regulates its other side.
    OtherSide,
    /// It regulates the same side.
    Cogeneration,
    /// It returns to a ratio of 1, after this delay in seconds.
    Neutral(f64),
}

/// Closes and opens a capacitor's steps, one at a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CapacitorControl {
    /// What it goes by.
    pub measure: Measure,
    /// A step closes past this value.
    pub on: f64,
    /// A step opens past this value.
    pub off: f64,
    /// A voltage, and the band outside which it overrules `measure`.
    pub voltage_override: Option<(Sensor, [f64; 2])>,
    /// The delays before it closes and before it opens.
    pub delays_s: [f64; 2],
    /// How much longer it waits to close again after it has opened.
    pub dead_time_s: f64,
}

/// What a capacitor control measures. Powers and currents are into the terminal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Measure {
    /// It closes below `on`.
    Volts(Sensor),
    /// It closes above `on`.
    Amperes(Terminal, Pick),
    /// It closes above `on`.
    Kvar(Terminal),
    /// It closes below `on`, where a leading power factor counts as 2 less itself. The reactive power must pass the
    /// first of `min_kvar` for the first step, and the second for the others.
    PowerFactor { terminal: Terminal, min_kvar: [f64; 2] },
    /// It is closed from the hour `on` until the hour `off`.
    Clock,
}

/// A fuse, a recloser or an overcurrent relay. It never opens, but a flow tells when it would.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Protection {
    /// Its kind and name, and where the file defines it.
    pub label: String,
    /// Where it measures.
    pub terminal: Terminal,
    /// The currents at which it begins to time out: of any phase, and of their sum.
    pub pickup_a: [Option<f64>; 2],
}

impl TapChanger {
    /// The winding's turns at `step`, as a share of its rated turns.
    pub fn ratio(&self, step: impl Into<f64>) -> f64 {
        self.neutral_ratio + self.step_ratio * step.into()
    }
}

impl Regulator {
    /// The control and its band, if it is a tap changer that holds a voltage beyond itself while at `position`.
    pub(crate) fn band_held(&self, position: Position) -> Option<(&TapControl, &TapSetting)> {
        let Device::Tap(changer) = &self.device else { return None };
        let control = changer.control.as_ref()?;
        match control.reverse.as_ref().filter(|_| position.is_reversed) {
            None => Some((control, &control.forward)),
            Some(reverse) => (reverse.mode == ReverseMode::Cogeneration).then_some((control, &reverse.setting)),
        }
    }

    /// The nearest of its steps, whole or not.
    pub fn within_range(&self, step: f64) -> f64 {
        step.clamp(self.range[0].into(), self.range[1].into())
    }

    /// Whether a clock switches it.
    pub fn follows_clock(&self) -> bool {
        matches!(&self.device, Device::Capacitor { control: Some(control), .. } if control.measure == Measure::Clock)
    }

    /// Whether it is a tap changer.
    pub fn is_tap(&self) -> bool {
        matches!(self.device, Device::Tap(_))
    }

    /// Its key in results: `transformer.NAME` or `capacitor.NAME`.
    pub fn id(&self) -> String {
        match self.device {
            Device::Tap(_) => format!("transformer.{}", self.name),
            Device::Capacitor { .. } => format!("capacitor.{}", self.name),
        }
    }

    /// What results give for `step`: a transformer's ratio, or a capacitor's closed steps.
    pub fn reading(&self, step: i32) -> f64 {
        match &self.device {
            Device::Tap(changer) => changer.ratio(step),
            Device::Capacitor { .. } => f64::from(step),
        }
    }
}

impl Feeder {
    /// Each regulator's position as the file declares it.
    pub fn declared_positions(&self) -> Vec<Position> {
        self.regulators.iter().map(|regulator| Position { step: regulator.declared, is_reversed: false }).collect()
    }
}
