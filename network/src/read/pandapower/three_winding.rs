//! Three-winding transformers, as three two-winding ones that meet at a star point.

use num_complex::Complex64;

use super::Reader;
use super::table::{Refusal, Row};
use crate::read::equipment::Transformer;
use crate::{Branch, Bus, BusIndex, End, Rating};

/// The windings, which are also the keys of their branches.
pub const SIDES: [&str; 3] = ["hv", "mv", "lv"];
/// The star point is not a real terminal, so the rating at that end is multiplied by this, and never binds.
const STAR_RATING_FACTOR: f64 = 10.0;

/// The end of a winding's branch that is at its own bus.
pub fn outer_end(side: &str) -> End {
    if side == "hv" { End::From } else { End::To }
}

impl Reader<'_> {
    pub(super) fn add_three_winding(&mut self, row: Row) -> Result<(), Refusal> {
        self.branches.extend(SIDES.map(|side| ((side, row.index), None)));
        if !row.state("in_service")? {
            return Ok(());
        }
        let loss_side = row.text("loss_side").unwrap_or_else(|| self.options.three_winding_loss_side.clone());
        if row.flag("tap_dependency_table")? || row.flag("tap_dependent_impedance")? || !SIDES.contains(&&*loss_side) {
            let reason =
                "has impedances that depend on its tap, or iron losses at its star point, which is not supported";
            return Err(Refusal(
                reason.to_owned(),
                "enter its figures for the present tap, with loss_side hv, mv or lv",
            ));
        }
        let star = self.add_star_point(row)?;
        for (side, percent) in SIDES.into_iter().zip(star_percents(row)?) {
            let branch = self.winding(row, side, star, percent, loss_side == side)?;
            self.branches.insert((side, row.index), Some(self.feeder.branches.len()));
            self.feeder.branches.push(branch);
        }
        Ok(())
    }

    fn add_star_point(&mut self, row: Row) -> Result<BusIndex, Refusal> {
        let high = &self.feeder.buses[self.bus(row, "hv_bus")?.0];
        let star = Bus { id: format!("trafo3w {} star", row.index), name: None, ..high.clone() };
        self.feeder.buses.push(star);
        self.in_service.push(true);
        Ok(BusIndex(self.feeder.buses.len() - 1))
    }

    /// `percent` is its resistance and reactance, on its own power.
    fn winding(
        &mut self,
        row: Row,
        side: &str,
        star: BusIndex,
        percent: Complex64,
        has_iron: bool,
    ) -> Result<Branch, Refusal> {
        let outer = outer_end(side) as usize;
        let mut buses = [star; 2];
        buses[outer] = self.bus(row, &format!("{side}_bus"))?;
        let rated_kv = [row.positive("vn_hv_kv", None)?, row.positive(&format!("vn_{side}_kv"), None)?];
        let is_shifted = side != "hv" && self.options.uses_angles;
        let mut shift_deg = if is_shifted { row.number_or(&format!("shift_{side}_degree"), 0.0)? } else { 0.0 };
        let mut tapped_kv = rated_kv;
        if row.text("tap_side").as_deref() == Some(side) {
            let factor = self.tap_factor(row, "tap")?;
            let (end, factor) =
                if row.flag("tap_at_star_point")? { (1 - outer, factor.inv()) } else { (outer, factor) };
            tapped_kv[end] *= factor.norm();
            shift_deg += [1.0, -1.0][end] * factor.arg().to_degrees();
        }
        let kva = 1000.0 * row.positive(&format!("sn_{side}_mva"), None)?;
        let transformer = Transformer {
            kva,
            rated_kv,
            tapped_kv,
            shift_deg,
            impedance_percent: percent.norm().copysign(percent.im),
            resistance_percent: percent.re,
            no_load_loss_kw: if has_iron { row.number("pfe_kw")? } else { 0.0 },
            no_load_current_percent: if has_iron { row.number("i0_percent")?.abs() } else { 0.0 },
            high_side_shares: (!self.options.transformers_are_pi).then_some([0.5; 2]),
            rating_kva: kva,
        };
        let mut branch =
            transformer.branch(format!("{} {side}", row.name()), buses, buses.map(|bus| self.base_kv(bus)));
        if self.options.transformers_rated_by_power {
            branch.rating = Some(Rating::Power { kva });
        } else if let Some(Rating::Current { from_kva, to_kva }) = &mut branch.rating {
            *(if side == "hv" { to_kva } else { from_kva }) *= STAR_RATING_FACTOR;
        }
        Ok(branch)
    }
}

/// Each winding's share of the short-circuit impedances. `hv` is measured to `mv`, `mv` to `lv` and `lv` to `hv`, each
/// on the smaller power of the two.
fn star_percents(row: Row) -> Result<[Complex64; 3], Refusal> {
    let mut mva = [0.0; 3];
    for (side, mva) in SIDES.into_iter().zip(&mut mva) {
        *mva = row.positive(&format!("sn_{side}_mva"), None)?;
    }
    let mut to_next = [Complex64::ZERO; 3];
    for (place, side) in SIDES.into_iter().enumerate() {
        let (whole, real) = (row.number(&format!("vk_{side}_percent"))?, row.number(&format!("vkr_{side}_percent"))?);
        if real.abs() > whole.abs() {
            return Err(Refusal(
                format!("has a vkr_{side}_percent above its vk_{side}_percent"),
                "one is a part of the other",
            ));
        }
        to_next[place] =
            Complex64::new(real, (whole.powi(2) - real.powi(2)).sqrt()) / mva[place].min(mva[(place + 1) % 3]);
    }
    Ok([0, 1, 2].map(|own| (to_next[own] + to_next[(own + 2) % 3] - to_next[(own + 1) % 3]) * mva[own] / 2.0))
}
