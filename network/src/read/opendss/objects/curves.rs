//! `LoadShape`, `XYcurve` and `TCC_Curve`.

use std::rc::Rc;

use crate::LoadShape;
use crate::read::opendss::edit::{Edit, Properties};
use crate::read::opendss::refusal::{Refusal, Result};
use crate::read::opendss::value::Value;

pub const SHAPE_PROPERTIES: &str = "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual \
    pmax qmax sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like";
pub const XY_PROPERTIES: &str =
    "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like";
pub const TRIP_PROPERTIES: &str = "npts c_array t_array like";

/// The most points in an `XYcurve`, of which each inverter keeps a copy.
const MAX_CURVE_POINTS: usize = 200;

#[derive(Clone)]
pub struct Shape {
    /// At most so many points are read.
    count: usize,
    /// 0 where each point has its own hour.
    interval_hours: f64,
    hours: Rc<[f64]>,
    /// The points of P and of Q.
    values: [Rc<[f64]>; 2],
    /// What `action=normalize` has divided those by.
    divisors: [f64; 2],
    /// The divisors that normalising is to use in place of the peaks, if they are given.
    bases: [f64; 2],
    /// The place of the largest P.
    peak: usize,
    is_actual: bool,
    peak_kvar: Option<f64>,
    /// Why its points could not be read. That matters only once something needs them.
    defect: Option<Refusal>,
}

impl Default for Shape {
    fn default() -> Self {
        Self {
            count: usize::MAX,
            interval_hours: 1.0,
            hours: Rc::default(),
            values: Default::default(),
            divisors: [1.0; 2],
            bases: [0.0; 2],
            peak: 0,
            is_actual: false,
            peak_kvar: None,
            defect: None,
        }
    }
}

/// The place of the first value of the largest magnitude.
fn peak_of(values: &[f64]) -> usize {
    (0..values.len()).fold(0, |peak, place| if values[place].abs() > values[peak].abs() { place } else { peak })
}

/// The `width` columns of a file of points, which is text unless `property` names a binary kind.
fn columns(property: &str, name: &Value, width: usize, max_rows: usize, edit: &mut Edit) -> Result<Vec<Vec<f64>>> {
    let numbers = match property {
        "sngfile" | "dblfile" => {
            edit.files.binary(&name.text, property == "dblfile", max_rows.saturating_mul(width))?
        }
        _ => edit.files.table(&name.text, 0..width, false, max_rows)?,
    };
    Ok((0..width).map(|column| numbers.chunks_exact(width).map(|row| row[column]).collect()).collect())
}

impl Shape {
    /// The kW and kvar at its peak, if it holds actual powers.
    pub(super) fn actual_peak(&self) -> Result<Option<[f64; 2]>> {
        if !self.is_actual {
            return Ok(None);
        }
        self.defect.clone().map_or(Ok(()), Err)?;
        let at_peak = |part: usize| self.values[part].get(self.peak).map_or(0.0, |value| value / self.divisors[part]);
        Ok(Some([at_peak(0), self.peak_kvar.unwrap_or(at_peak(1))]))
    }

    pub fn load_shape(&self, name: &str) -> Result<LoadShape> {
        self.defect.clone().map_or(Ok(()), Err)?;
        let [p, mut q] = [0, 1].map(|part| -> Vec<f64> {
            self.values[part].iter().take(self.count).map(|value| value / self.divisors[part]).collect()
        });
        let hours =
            if self.interval_hours > 0.0 { Vec::new() } else { self.hours.iter().copied().take(p.len()).collect() };
        let has_times = self.interval_hours > 0.0 || (hours.len() == p.len() && hours.is_sorted());
        if p.is_empty() || !has_times || !p.iter().chain(&q).all(|value| value.is_finite()) {
            return Err(Refusal::new("it has no points, or no rising hours for them", ""));
        }
        q.resize(if q.is_empty() { 0 } else { p.len() }, 0.0);
        Ok(LoadShape {
            name: name.to_owned(),
            interval_hours: self.interval_hours,
            hours,
            p,
            q,
            is_actual: self.is_actual,
        })
    }

    fn set_values(&mut self, part: usize, mut values: Vec<f64>) {
        values.truncate(self.count);
        if part == 0 {
            self.peak = peak_of(&values);
        }
        (self.values[part], self.divisors[part]) = (values.into(), 1.0);
    }

    fn read_points(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        match property {
            "mult" | "pmult" => self.set_values(0, edit.files.numbers(value, self.count, edit.variables)?),
            "qmult" => self.set_values(1, edit.files.numbers(value, self.count, edit.variables)?),
            "hour" => self.hours = edit.files.numbers(value, self.count, edit.variables)?.into(),
            _ => {
                let has_hours = self.interval_hours == 0.0;
                let width = usize::from(has_hours) + if property == "pqcsvfile" { 2 } else { 1 };
                let mut columns = columns(property, value, width, self.count, edit)?;
                if has_hours {
                    self.hours = columns.remove(0).into();
                }
                columns.into_iter().enumerate().for_each(|(part, values)| self.set_values(part, values));
            }
        }
        Ok(())
    }

    fn normalise(&mut self) {
        for (part, peak) in [(0, self.peak), (1, peak_of(&self.values[1]))] {
            let largest = self.values[part].get(peak).map(|value| value.abs()).filter(|value| *value > 0.0);
            let by_base = (self.bases[part] > 0.0).then(|| self.divisors[part] * self.bases[part]);
            self.divisors[part] = by_base.or(largest).unwrap_or(1.0);
        }
        self.is_actual = false;
    }
}

impl Properties for Shape {
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        match property {
            "npts" => self.count = edit.number(value)? as usize,
            "interval" => self.interval_hours = edit.number(value)?,
            "minterval" => self.interval_hours = edit.number(value)? / 60.0,
            "sinterval" => self.interval_hours = edit.number(value)? / 3600.0,
            "mult" | "pmult" | "qmult" | "hour" | "csvfile" | "pqcsvfile" | "sngfile" | "dblfile" => {
                if let Err(defect) = self.read_points(property, value, edit) {
                    self.defect = Some(defect);
                }
            }
            "action" if value.lower_case().starts_with('n') => self.normalise(),
            "useactual" => self.is_actual = value.is_yes(),
            "qmax" => self.peak_kvar = Some(edit.number(value)?),
            "pbase" => self.bases[0] = edit.number(value)?,
            "qbase" => self.bases[1] = edit.number(value)?,
            _ => {}
        }
        Ok(())
    }
}

#[derive(Clone, Default)]
pub struct XyCurve {
    points: Vec<[f64; 2]>,
}

impl XyCurve {
    /// The points of the curve that `name` names; none for `none`.
    pub(super) fn points_of(name: &Value, edit: &Edit) -> Result<Vec<[f64; 2]>> {
        Ok(edit.find_optional::<Self>("xycurve", name)?.map(|(_, curve)| curve.points.clone()).unwrap_or_default())
    }

    fn set_axis(&mut self, axis: usize, values: &[f64]) {
        self.points.iter_mut().zip(values).for_each(|(point, value)| point[axis] = *value);
    }
}

impl Properties for XyCurve {
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        let count = self.points.len();
        match property {
            "npts" => self.points.resize(value.count_to(MAX_CURVE_POINTS, edit.variables)?, [0.0; 2]),
            "xarray" => self.set_axis(0, &edit.numbers(value, count)?),
            "yarray" => self.set_axis(1, &edit.numbers(value, count)?),
            "points" => {
                let numbers = edit.files.numbers(value, 2 * MAX_CURVE_POINTS, edit.variables)?;
                let count = if count == 0 { MAX_CURVE_POINTS } else { count };
                self.points = numbers.as_chunks().0.iter().take(count).copied().collect();
            }
            "csvfile" | "sngfile" | "dblfile" => {
                let columns = columns(property, value, 2, count, edit)?;
                self.points.truncate(columns[0].len());
                columns.iter().enumerate().for_each(|(axis, values)| self.set_axis(axis, values));
            }
            _ => {}
        }
        Ok(())
    }
}

/// Only its first point matters here: the multiple of the rated current at which it begins.
#[derive(Clone, Default)]
pub struct TripCurve {
    first_multiple: Option<f64>,
}

impl TripCurve {
    pub(super) fn first_multiple_of(name: &Value, edit: &Edit) -> Result<Option<f64>> {
        let built_in = match name.lower_case().as_str() {
            "a" | "d" | "definite" => Some(1.0),
            "tlink" | "klink" => Some(2.0),
            "mod_inv" | "very_inv" | "ext_inv" | "ov1547" => Some(1.1),
            "uv1547" => Some(0.5),
            _ => None,
        };
        match edit.find_optional::<Self>("tcc_curve", name) {
            Ok(curve) => Ok(curve.and_then(|(_, curve)| curve.first_multiple)),
            Err(refusal) => built_in.map(Some).ok_or(refusal),
        }
    }
}

impl Properties for TripCurve {
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        if property == "c_array" {
            self.first_multiple = Some(edit.numbers(value, 1)?[0]);
        }
        Ok(())
    }
}
