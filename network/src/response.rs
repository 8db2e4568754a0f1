//! How a unit's power depends on its voltage.

use serde::{Deserialize, Serialize};

/// How sharply a load drops out at its cut-off voltage, per pu. It is OpenDSS's figure.
const CUTOFF_STEEPNESS: f64 = 500.0;

/// No feeder that works has a unit below this voltage.
const JUMPS_MATTER_PU: f64 = 0.6;

/// The shares of its nominal P and Q that a unit has at each voltage.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Response {
    /// In rising order of voltage. The first holds down to 0.
    pub pieces: Vec<Piece>,
}

/// A response over one range of voltage.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Piece {
    /// It holds from above this voltage until the next piece.
    pub above_pu: f64,
    /// The curves of P and of Q.
    pub curves: [Curve; 2],
    /// The voltage around which the unit drops out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cutoff_pu: Option<f64>,
}

/// A function of the voltage `v`, in per unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Curve {
    /// `z v² + i v + p`: the shares of constant impedance, current and power.
    Zip([f64; 3]),
    /// `v` to this power.
    Exponent(f64),
}

impl Curve {
    pub(crate) const IMPEDANCE: Self = Self::Zip([1.0, 0.0, 0.0]);
    pub(crate) const CURRENT: Self = Self::Zip([0.0, 1.0, 0.0]);
    pub(crate) const POWER: Self = Self::Zip([0.0, 0.0, 1.0]);

    /// A whole exponent takes no `powf`.
    pub(crate) fn exponent(exponent: f64) -> Self {
        match exponent {
            0.0 => Self::POWER,
            1.0 => Self::CURRENT,
            2.0 => Self::IMPEDANCE,
            _ => Self::Exponent(exponent),
        }
    }

    fn value(self, v_pu: f64) -> f64 {
        match self {
            Self::Zip([z, i, p]) => (z * v_pu + i) * v_pu + p,
            // The cube is the usual law of reactive power, and `powf` would be most of an iteration's time.
            Self::Exponent(3.0) => v_pu * v_pu * v_pu,
            Self::Exponent(exponent) => v_pu.powf(exponent),
        }
    }

    fn slope(self, v_pu: f64) -> f64 {
        match self {
            Self::Zip([z, i, _]) => 2.0 * z * v_pu + i,
            Self::Exponent(exponent) => exponent * v_pu.powf(exponent - 1.0),
        }
    }
}

impl Piece {
    pub(crate) fn new(above_pu: f64, curves: [Curve; 2]) -> Self {
        Self { above_pu, curves, cutoff_pu: None }
    }
}

impl Response {
    /// The same curves at every voltage.
    pub(crate) fn uniform(curves: [Curve; 2]) -> Self {
        Self { pieces: vec![Piece::new(0.0, curves)] }
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.pieces.iter().flat_map(|piece| piece.curves).all(|curve| curve.value(1.0).is_finite())
    }

    /// The voltages at which its power jumps, so that a unit near one can settle on either side.
    pub(crate) fn jumps_pu(&self) -> impl Iterator<Item = f64> {
        const ROUNDING: f64 = 1e-9;
        let jumps = |pair: &&[Piece]| {
            let value = |piece: &Piece, part: usize| piece.curves[part].value(pair[1].above_pu);
            (0..2).any(|part| (value(&pair[0], part) - value(&pair[1], part)).abs() > ROUNDING)
        };
        self.pieces.windows(2).filter(jumps).map(|pair| pair[1].above_pu).filter(|v_pu| *v_pu > JUMPS_MATTER_PU)
    }

    fn piece(&self, v_pu: f64) -> &Piece {
        self.pieces.iter().rfind(|piece| v_pu > piece.above_pu).unwrap_or(&self.pieces[0])
    }

    /// The shares of P and Q.
    pub(crate) fn shares(&self, v_pu: f64) -> [f64; 2] {
        let piece = self.piece(v_pu);
        let connected = piece.cutoff_pu.map_or(1.0, |cutoff_pu| connected_share(v_pu, cutoff_pu));
        [connected * piece.curves[0].value(v_pu), connected * piece.curves[1].value(v_pu)]
    }

    /// Their derivatives by the voltage.
    pub(crate) fn slopes(&self, v_pu: f64) -> [f64; 2] {
        let piece = self.piece(v_pu);
        let Some(cutoff_pu) = piece.cutoff_pu else { return piece.curves.map(|curve| curve.slope(v_pu)) };
        let connected = connected_share(v_pu, cutoff_pu);
        let connected_slope = 2.0 * CUTOFF_STEEPNESS * connected * (1.0 - connected);
        piece.curves.map(|curve| connected * curve.slope(v_pu) + connected_slope * curve.value(v_pu))
    }

    /// Its place in `known`, to which it is added if it is new.
    pub(crate) fn place_in(self, known: &mut Vec<Self>) -> usize {
        // Files repeat a few responses. The search is cut short so that one whose loads all differ stays quick.
        const MAX_SEARCHED: usize = 64;
        let found = known.iter().enumerate().rev().take(MAX_SEARCHED).find(|(_, other)| **other == self);
        found.map(|(place, _)| place).unwrap_or_else(|| {
            known.push(self);
            known.len() - 1
        })
    }
}

fn connected_share(v_pu: f64, cutoff_pu: f64) -> f64 {
    0.5 * (1.0 + (CUTOFF_STEEPNESS * (v_pu - cutoff_pu)).tanh())
}
