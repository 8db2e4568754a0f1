//! Datasheet curves: points joined by straight lines.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ValidationError;
use crate::capabilities::scaled;

/// Points `[x, y]` in rising order of x, joined by straight lines. Beyond its ends the curve is level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Curve(#[schemars(length(min = 1, max = 100))] pub Vec<[f64; 2]>);

/// One straight piece of a curve: `y = intercept + slope · x` over `span`.
#[derive(Clone, Copy)]
pub(crate) struct Line {
    pub span: [f64; 2],
    pub intercept: f64,
    pub slope: f64,
}

impl Curve {
    /// The curve's value.
    pub fn at(&self, x: f64) -> f64 {
        let next = self.0.partition_point(|point| point[0] < x);
        let ([x0, y0], [x1, y1]) = (self.0[next.saturating_sub(1)], self.0[next.min(self.0.len() - 1)]);
        if x1 > x0 { y0 + (y1 - y0) * (x - x0) / (x1 - x0) } else { y1 }
    }

    /// The slope between each point and the next.
    pub(crate) fn slopes(&self) -> Vec<f64> {
        self.0.windows(2).map(|pair| (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0])).collect()
    }

    /// Every segment, including the two constant ones beyond the ends.
    pub(crate) fn lines(&self) -> Vec<Line> {
        let ([first_x, first_y], [last_x, last_y]) = (self.0[0], self.0[self.0.len() - 1]);
        let line = |[x0, y0]: [f64; 2], x1, slope| Line { span: [x0, x1], intercept: y0 - slope * x0, slope };
        let inner = self.0.windows(2).zip(self.slopes()).map(|(pair, slope)| line(pair[0], pair[1][0], slope));
        let level = |span, intercept| Line { span, intercept, slope: 0.0 };
        let (before, after) = (level([f64::NEG_INFINITY, first_x], first_y), level([last_x, f64::INFINITY], last_y));
        std::iter::once(before).chain(inner).chain([after]).collect()
    }

    /// What is wrong with it, given the name and range of x and of y.
    pub(crate) fn validation_error(&self, key: &str, axes: [Axis; 2]) -> Option<ValidationError> {
        let help = format!("write each point as [{}, {}]", axes[0].0, axes[1].0);
        if self.0.is_empty() || self.0.windows(2).any(|pair| pair[0][0] >= pair[1][0]) {
            let message = format!("the points of {key} are not in rising order of {}", axes[0].0);
            return Some(ValidationError::new(key, message, help));
        }
        let mut values = self.0.iter().flat_map(|point| point.iter().zip(axes));
        values.find_map(|(value, axis)| outside(key, *value, axis)).map(|error| ValidationError { help, ..error })
    }
}

/// A coordinate's name, and its lowest and highest allowed value.
pub(crate) type Axis = (&'static str, f64, f64);

fn outside(key: &str, value: f64, (name, least, most): Axis) -> Option<ValidationError> {
    (!(least..=most).contains(&value)).then(|| {
        let message = format!("in {key}, the {name} is {value}, but must be from {least} to {most}");
        ValidationError::new(key, message, "write a share as 0.35, not as 35")
    })
}

/// One number, or datasheet points `[[x, y], ...]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Level {
    /// The same everywhere.
    Constant(f64),
    /// Points joined by straight lines.
    Points(Curve),
}

impl Level {
    /// Its value.
    pub fn at(&self, x: f64) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Points(curve) => curve.at(x),
        }
    }

    /// Stretches it along x.
    pub(crate) fn stretch(&mut self, factor: f64) {
        if let Self::Points(curve) = self {
            curve.0.iter_mut().for_each(|point| point[0] = scaled(point[0], factor));
        }
    }

    /// The x of each of its breakpoints.
    pub(crate) fn knots(&self) -> Vec<f64> {
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Points(curve) => curve.0.iter().map(|point| point[0]).collect(),
        }
    }

    pub(crate) fn validation_error(&self, key: &str, axes: [Axis; 2]) -> Option<ValidationError> {
        match self {
            Self::Constant(value) => outside(key, *value, axes[1]),
            Self::Points(curve) => curve.validation_error(key, axes),
        }
    }
}
