//! A quantity over time, reduced to a period's points with its extremes kept.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::period::Period;

/// Written as `{mean}`, with `min` and `max` if a point stands for several steps; or as null if it has no values.
#[derive(Default)]
pub struct Trace {
    points: Vec<Bucket>,
    is_reduced: bool,
}

/// The steps that one point of a chart stands for.
#[derive(Clone, Copy)]
struct Bucket {
    sum: f64,
    count: u32,
    min: f32,
    max: f32,
}

impl Trace {
    /// A step with no value is a gap.
    pub fn add(&mut self, period: &Period, step: usize, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        if self.points.is_empty() {
            self.points = vec![Bucket { sum: 0.0, count: 0, min: f32::NAN, max: f32::NAN }; period.points()];
            self.is_reduced = period.stride > 1;
        }
        let point = &mut self.points[period.point(step)];
        let (min, max) = (point.min.min(value as f32), point.max.max(value as f32));
        *point = Bucket { sum: point.sum + value, count: point.count + 1, min, max };
    }

    /// Whether it never leaves zero by more than a solver's tolerance.
    pub fn is_negligible(&self) -> bool {
        !self.points.iter().any(|point| point.min < -1e-3 || point.max > 1e-3)
    }
}

impl Serialize for Trace {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.points.is_empty() {
            return out.serialize_none();
        }
        let column = |value: fn(&Bucket) -> f32| Values(self.points.iter().map(value).collect());
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("mean", &column(|point| (point.sum / f64::from(point.count)) as f32))?;
        if self.is_reduced {
            map.serialize_entry("min", &column(|point| point.min))?;
            map.serialize_entry("max", &column(|point| point.max))?;
        }
        map.end()
    }
}

/// Numbers written to about five digits of the largest, which gives voltages five decimals. NaN is written as null.
#[derive(Clone, Default)]
pub struct Values(pub Vec<f32>);

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(untagged)]
        enum Short {
            Whole(i64),
            Fraction(f64),
        }

        let largest = f64::from(self.0.iter().fold(1e-3f32, |largest, value| largest.max(value.abs())));
        let scale = 10f64.powi((4 - (largest / 2.0).log10().floor() as i32).max(0));
        out.collect_seq(self.0.iter().map(|&value| {
            let value = (f64::from(value) * scale).round() / scale;
            if value.fract() == 0.0 { Short::Whole(value as i64) } else { Short::Fraction(value) }
        }))
    }
}
