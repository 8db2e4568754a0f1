//! Which microgrids have a material effect on a limit. The others are never shed or curtailed for it.
//!
//! For a rating that goes by the [distribution factor](crate::distribution_factors). For a voltage it goes by how far
//! the microgrids can move it. docs/existing-breaches.md states the rule for users.

use mmgsim_network::Complex64;

use crate::affine::Affine;
use crate::settings::MATERIALITY;
use crate::{Conditions, Horizon, Limit};

/// Who has no material effect on a quantity.
#[derive(Clone, Default)]
pub(crate) struct Immaterial {
    /// In order.
    pub pccs: Vec<usize>,
    /// In an inner area, whether that also holds for all who move its source's voltage.
    pub is_source_included: bool,
}

impl Immaterial {
    /// Takes them to have no effect on a quantity. The next AC flow counts what they really did.
    pub(crate) fn leave_out_of(&self, affine: &mut Affine) {
        let slopes = std::sync::Arc::make_mut(&mut affine.slopes);
        self.pccs.iter().for_each(|&pcc| slopes[pcc] = Complex64::ZERO);
        if self.is_source_included {
            affine.per_source_pu.fill(0.0);
        }
    }

    /// Whether nobody is left who has a material effect on a quantity.
    pub(crate) fn is_everybody(&self, affine: &Affine) -> bool {
        self.pccs.len() == affine.slopes.len() && (self.is_source_included || affine.per_source_pu.is_empty())
    }
}

impl Conditions {
    /// The PCCs that have a material effect on a rating. Nothing for another kind of limit, or in an island, where a
    /// branch may be loaded by the grid-forming unit and relieved by shedding the feeder's own load.
    fn pccs_loading(&self, limit: Limit) -> Option<&[usize]> {
        let is_judged = limit.is_thermal() && limit.has_grid(&self.network);
        is_judged.then(|| self.network.distribution_factors().material_pccs(limit))?
    }

    /// Whether a limit is the rating of a branch that no microgrid loads: one that serves other customers only.
    pub(crate) fn is_others_rating(&self, limit: Limit) -> bool {
        self.pccs_loading(limit).is_some_and(<[usize]>::is_empty)
    }
}

/// What can move in one step.
#[derive(Clone, Copy)]
pub(crate) struct Movers<'a> {
    pub horizon: &'a Horizon,
    pub conditions: &'a Conditions,
    /// What the PCCs inject at present, which can be more than their sizes.
    pub pcc_kva: &'a [Complex64],
}

impl Movers<'_> {
    /// Who has no material effect on a limit whose quantity, times `pu_per_unit`, is on the scale of voltages.
    pub(crate) fn immaterial_to(&self, limit: Limit, quantity: &Affine, pu_per_unit: f64) -> Immaterial {
        if let Some(material) = self.conditions.pccs_loading(limit) {
            let pccs = (0..quantity.slopes.len()).filter(|pcc| material.binary_search(pcc).is_err()).collect();
            return Immaterial { pccs, is_source_included: true };
        }
        if limit == Limit::Export || !limit.has_grid(&self.conditions.network) {
            return Immaterial::default();
        }
        self.immaterial_to_voltage(quantity, pu_per_unit)
    }

    /// The largest group of the worst-placed PCCs that together hardly move a voltage. They are judged together because
    /// a thousand small microgrids each do next to nothing, and all of them do a great deal.
    pub(crate) fn immaterial_to_voltage(&self, voltage: &Affine, pu_per_unit: f64) -> Immaterial {
        if !self.conditions.has_grid() {
            return Immaterial::default();
        }
        let is_slight = |swing: f64| swing * pu_per_unit < MATERIALITY.voltage_pu;
        let squares: Vec<f64> = voltage.slopes.iter().map(Complex64::norm_sqr).collect();
        let swings: Vec<f64> = self.swings(voltage).collect();
        let up_to =
            |max_square: f64| (0..).zip(&squares).filter(move |(_, square)| **square <= max_square).map(|(pcc, _)| pcc);
        let steepest = squares.iter().copied().fold(0.0, f64::max);
        // Groups part where the slopes halve, so that PCCs that are placed alike are treated alike.
        let mut groups = (0..MATERIALITY.max_halvings as i32).map(|halvings| up_to(steepest / 4f64.powi(halvings)));
        let slight = groups.find(|group| is_slight(group.clone().map(|pcc: usize| swings[pcc]).sum()));
        let pccs = slight.into_iter().flatten().collect();
        Immaterial { pccs, is_source_included: is_slight(self.source_swing(voltage)) }
    }

    /// How far the microgrids can move a quantity, all pushing the same way.
    pub(crate) fn total_swing(&self, quantity: &Affine) -> f64 {
        self.swings(quantity).sum::<f64>() + self.source_swing(quantity)
    }

    /// How far each PCC can move it.
    fn swings(&self, quantity: &Affine) -> impl Iterator<Item = f64> {
        let reaches = self.horizon.pcc_sizes_kw.iter().zip(self.pcc_kva);
        let squared_reaches = reaches.map(|(size_kw, kva)| size_kw.powi(2).max(kva.norm_sqr()));
        quantity.slopes.iter().zip(squared_reaches).map(|(slope, reach)| (slope.norm_sqr() * reach).sqrt())
    }

    fn source_swing(&self, quantity: &Affine) -> f64 {
        quantity.source_slope() * self.conditions.source_swing_pu
    }
}
