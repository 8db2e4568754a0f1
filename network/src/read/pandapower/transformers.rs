//! Two-winding transformers and their tap changers.

use std::collections::HashMap;

use num_complex::Complex64;

use super::Reader;
use super::table::{Refusal, Row, Table};
use crate::read::equipment::Transformer;
use crate::{Branch, Rating};

/// A characteristic table's rows, by characteristic and step.
pub type Steps<'a> = HashMap<(i64, i64), Row<'a>>;

pub fn by_step(table: &Table) -> Steps<'_> {
    let key = |row: Row| Some((row.reference("id_characteristic").ok()?, row.reference("step").ok()?));
    table.rows().filter_map(|row| Some((key(row)?, row))).collect()
}

/// The row of the element's characteristic for the step that its column `position` gives.
pub fn present_step<'a>(steps: &Steps<'a>, row: Row, position: &str) -> Result<Row<'a>, Refusal> {
    let (characteristic, step) = (row.reference("id_characteristic_table")?, row.reference(position)?);
    let refusal = || {
        Refusal(format!("is at step {step}, which characteristic {characteristic} lacks"), "add that row to the table")
    };
    steps.get(&(characteristic, step)).copied().ok_or_else(refusal)
}

impl Reader<'_> {
    pub(super) fn transformer(&mut self, row: Row, steps: &Steps) -> Result<Branch, Refusal> {
        let (buses, bus_kv) = self.ends(row, ["hv_bus", "lv_bus"])?;
        if row.flag("tap_dependent_impedance")? {
            let help = "enter vk_percent and vkr_percent for the present tap, and clear tap_dependent_impedance";
            return Err(Refusal("takes its impedance from a spline, which is not supported".to_owned(), help));
        }
        let step = row.flag("tap_dependency_table")?.then(|| present_step(steps, row, "tap_pos")).transpose()?;
        let impedances = step.unwrap_or(row);
        let (impedance_percent, resistance_percent) =
            (impedances.number("vk_percent")?, impedances.number("vkr_percent")?);
        if resistance_percent.abs() > impedance_percent.abs() {
            let help = "vkr_percent is a part of vk_percent";
            return Err(Refusal("has a vkr_percent above its vk_percent".to_owned(), help));
        }
        let rated_kv = [row.positive("vn_hv_kv", None)?, row.positive("vn_lv_kv", None)?];
        let mut tapped_kv = rated_kv;
        let mut shift_deg = if self.options.uses_angles { row.number_or("shift_degree", 0.0)? } else { 0.0 };
        for (changer, step) in [("tap", step), ("tap2", None)] {
            let (side, direction) = match row.text(&format!("{changer}_side")).as_deref() {
                Some("hv") => (0, 1.0),
                Some("lv") => (1, -1.0),
                _ => continue,
            };
            let factor = match step {
                Some(step) => {
                    Complex64::from_polar(step.number("voltage_ratio")?, step.number("angle_deg")?.to_radians())
                }
                None => self.tap_factor(row, changer)?,
            };
            tapped_kv[side] *= factor.norm();
            shift_deg += direction * factor.arg().to_degrees();
        }
        let parallel = row.positive("parallel", Some(1.0))?;
        let kva = 1000.0 * row.positive("sn_mva", None)? * parallel;
        let share = |column| row.optional(column).map(|share| share.unwrap_or(0.5));
        let shares = [share("leakage_resistance_ratio_hv")?, share("leakage_reactance_ratio_hv")?];
        // Version 3 ignores the sign, which version 2 takes as that of the magnetising current.
        let i0_percent = row.number("i0_percent")?;
        let is_version_2 = self.net["version"].as_str().is_some_and(|version| version.starts_with("2."));
        let transformer = Transformer {
            kva,
            rated_kv,
            tapped_kv,
            shift_deg,
            impedance_percent,
            resistance_percent,
            no_load_loss_kw: row.number("pfe_kw")? * parallel,
            no_load_current_percent: if is_version_2 { i0_percent } else { i0_percent.abs() },
            high_side_shares: (!self.options.transformers_are_pi).then_some(shares),
            rating_kva: kva * row.positive("df", Some(1.0))?,
        };
        let mut branch = transformer.branch(row.name(), buses, bus_kv);
        if self.options.transformers_rated_by_power {
            branch.rating = Some(Rating::Power { kva: transformer.rating_kva });
        }
        Ok(branch)
    }

    /// Version 2 has a flag in place of the type.
    pub(super) fn changer_type(&self, row: Row, changer: &str) -> Result<Option<String>, Refusal> {
        let column = format!("{changer}_changer_type");
        if row.has(&column) {
            return Ok(row.text(&column));
        }
        Ok(Some(if row.flag(&format!("{changer}_phase_shifter"))? { "Ideal" } else { "Ratio" }.to_owned()))
    }

    /// What one tap changer multiplies its winding's voltage by.
    pub(super) fn tap_factor(&mut self, row: Row, changer: &str) -> Result<Complex64, Refusal> {
        let column = |name: &str| format!("{changer}_{name}");
        let figure = |name| row.optional(&column(name));
        let (Some(position), Some(neutral)) = (figure("pos")?, figure("neutral")?) else { return Ok(Complex64::ONE) };
        let steps = position - neutral;
        let (step, step_rad) =
            (figure("step_percent")?.unwrap_or(0.0) / 100.0, figure("step_degree")?.unwrap_or(0.0).to_radians());
        match self.changer_type(row, changer)?.as_deref() {
            Some("Ratio" | "Symmetrical") => Ok(1.0 + Complex64::from_polar(steps * step, step_rad)),
            Some("Ideal") if step == 0.0 => Ok(Complex64::cis(steps * step_rad)),
            Some("Ideal") if step_rad == 0.0 => Ok(Complex64::cis(2.0 * (steps * step / 2.0).asin())),
            Some("Ideal") => Err(Refusal(
                "is an ideal phase shifter with steps both in degrees and in per cent".to_owned(),
                "clear one",
            )),
            _ => {
                if steps != 0.0 && (step != 0.0 || step_rad != 0.0) {
                    let remark = "the tap position has no effect, as in pandapower; set tap_changer_type to \"Ratio\"";
                    self.notes.add(remark, row.label());
                }
                Ok(Complex64::ONE)
            }
        }
    }
}
