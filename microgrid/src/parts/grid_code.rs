//! Volt-watt and volt-var curves, and their presets.

use crate::curve::{Axis, Line};
use crate::prelude::*;

const NOMINAL_VOLTS: f64 = 230.0;
const VOLTAGE: Axis = ("voltage in pu", 0.5, 1.5);

/// A grid code's default curves. docs/devices.md gives their sources.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Preset {
    /// Another name for "as4777-2015".
    #[serde(rename = "as4777")]
    As4777,
    /// Australia's defaults in the superseded AS/NZS 4777.2:2015, on 230 V.
    #[serde(rename = "as4777-2015")]
    Australia2015,
    /// AS/NZS 4777.2:2020, region Australia A, on 230 V.
    #[serde(rename = "as4777-2020-a")]
    AustraliaA,
    /// AS/NZS 4777.2:2020, region Australia B, on 230 V.
    #[serde(rename = "as4777-2020-b")]
    AustraliaB,
    /// AS/NZS 4777.2:2020, region Australia C, on 230 V.
    #[serde(rename = "as4777-2020-c")]
    AustraliaC,
    /// AS/NZS 4777.2:2020, region New Zealand, on 230 V.
    #[serde(rename = "as4777-2020-nz")]
    NewZealand,
    /// IEEE 1547-2018, category A.
    #[serde(rename = "ieee1547-2018-a")]
    IeeeA,
    /// IEEE 1547-2018, category B.
    #[serde(rename = "ieee1547-2018-b")]
    IeeeB,
}

impl Preset {
    fn export(self) -> Curve {
        match self {
            // The over-voltage trip is spread over one volt, so that there is a steady state.
            Self::As4777 | Self::Australia2015 => in_volts(&[[250.0, 1.0], [265.0, 0.2], [266.0, 0.0]]),
            Self::AustraliaA | Self::AustraliaC => in_volts(&[[253.0, 1.0], [260.0, 0.2]]),
            Self::AustraliaB => in_volts(&[[250.0, 1.0], [260.0, 0.2]]),
            Self::NewZealand => in_volts(&[[242.0, 1.0], [250.0, 0.2]]),
            Self::IeeeA | Self::IeeeB => Curve(vec![[1.06, 1.0], [1.1, 0.0]]),
        }
    }

    fn import(self) -> Option<Curve> {
        matches!(self, Self::As4777 | Self::Australia2015).then(|| in_volts(&[[207.0, 0.0], [220.0, 1.0]]))
    }

    fn volt_var(self) -> Curve {
        match self {
            Self::As4777 | Self::Australia2015 => in_volts(&[[207.0, 0.3], [220.0, 0.0], [250.0, 0.0], [265.0, -0.3]]),
            Self::AustraliaA => in_volts(&[[207.0, 0.44], [220.0, 0.0], [240.0, 0.0], [258.0, -0.6]]),
            Self::AustraliaB => in_volts(&[[205.0, 0.3], [220.0, 0.0], [235.0, 0.0], [255.0, -0.4]]),
            Self::AustraliaC => in_volts(&[[215.0, 0.44], [230.0, 0.0], [240.0, 0.0], [255.0, -0.6]]),
            Self::NewZealand => in_volts(&[[207.0, 0.6], [220.0, 0.0], [235.0, 0.0], [244.0, -0.6]]),
            Self::IeeeA => Curve(vec![[0.9, 0.25], [1.1, -0.25]]),
            Self::IeeeB => Curve(vec![[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]]),
        }
    }
}

/// The share of its rating that an inverter may pass, by voltage: a grid code's preset, or your own curves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum VoltWatt {
    Preset(Preset),
    Own(VoltWattCurves),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct VoltWattCurves {
    /// Points [voltage in pu, share of the rating] for giving power.
    export: Option<Curve>,
    /// Points [voltage in pu, share of the rating] for charging.
    import: Option<Curve>,
}

/// The reactive power that an inverter gives, by voltage: a grid code's preset, or points [voltage in pu, share of kva].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum VoltVar {
    Preset(Preset),
    Own(Curve),
}

fn in_volts(points: &[[f64; 2]]) -> Curve {
    Curve(points.iter().map(|[volts, share]| [volts / NOMINAL_VOLTS, *share]).collect())
}

impl VoltWatt {
    /// The curves for export and for import.
    pub(super) fn curves(&self) -> [Option<Curve>; 2] {
        match self {
            Self::Preset(preset) => [Some(preset.export()), preset.import()],
            Self::Own(own) => [own.export.clone(), own.import.clone()],
        }
    }

    pub(super) fn validation_error(&self) -> Option<ValidationError> {
        let axes = [VOLTAGE, ("share of the rating", 0.0, 1.0)];
        self.curves().iter().flatten().find_map(|curve| curve.validation_error("volt_watt", axes))
    }
}

impl VoltVar {
    pub(super) fn curve(&self) -> Curve {
        match self {
            Self::Preset(preset) => preset.volt_var(),
            Self::Own(curve) => curve.clone(),
        }
    }

    pub(super) fn validation_error(&self) -> Option<ValidationError> {
        let curve = self.curve();
        curve.validation_error("volt_var", [VOLTAGE, ("share of kva", -1.0, 1.0)]).or_else(|| {
            let help = "reactive power is positive when given, so the shares must fall as the voltage rises";
            let rises = curve.slopes().iter().any(|slope| *slope > 0.0);
            rises.then(|| ValidationError::new("volt_var", "this curve would push the voltage further out", help))
        })
    }
}

/// The piece of a curve that holds at `v_pu`.
pub(super) fn line_at(curve: &Curve, v_pu: f64) -> Line {
    let lines = curve.lines();
    lines[lines.partition_point(|line| line.span[1] < v_pu)]
}

/// The concave run of segments around `v_pu`. There the curve is the minimum of their lines, so staying below it is a
/// convex constraint.
pub(super) fn concave_run(curve: &Curve, v_pu: f64) -> Vec<Line> {
    let lines = curve.lines();
    let mut runs = lines.chunk_by(|a, b| b.slope <= a.slope);
    runs.find(|run| v_pu <= run[run.len() - 1].span[1]).unwrap_or_default().to_vec()
}
