//! The ways to share out the feeder's room among the PCCs.

use mmgsim_solver::{Bounds, Model, SolveError, relax};

use super::Entitlement;
use super::survey::Headroom;
use crate::settings::ENVELOPES;

/// How the room beyond the firm limits is shared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    /// The same kW for all, up to their connections' sizes.
    Equal,
    /// The same share of each connection's size.
    Proportional,
    /// The most kW in all.
    GreatestTotal,
}

impl Share {
    /// Each PCC's import and export limits, within the `headrooms`.
    pub(super) fn divide(
        self,
        headrooms: &[Headroom],
        entitlements: &[Entitlement],
    ) -> Result<Vec<[f64; 2]>, SolveError> {
        let division = Division {
            headrooms,
            entitlements,
            rooms_pu: headrooms.iter().map(|own| own.room_pu(entitlements)).collect(),
        };
        let largest_kw = entitlements.iter().flat_map(|own| own.connection.limits_kw).fold(0.0, f64::max);
        match self {
            Self::Equal => Ok(division.raise_together(|_| largest_kw)),
            Self::Proportional => Ok(division.raise_together(|size_kw| size_kw)),
            Self::GreatestTotal => division.greatest_total(),
        }
    }
}

struct Division<'a> {
    headrooms: &'a [Headroom],
    entitlements: &'a [Entitlement],
    rooms_pu: Vec<f64>,
}

impl Division<'_> {
    /// What `limits_kw` add to a limit on the import side and on the export side, beyond the firm ones.
    fn used_pu(&self, headroom: &Headroom, limits_kw: &[[f64; 2]]) -> [f64; 2] {
        let each = || headroom.pu_per_kw.iter().zip(limits_kw).zip(self.entitlements);
        [0, 1].map(|side| each().map(|((slopes, kw), own)| slopes[side] * (kw[side] - own.firm_kw[side])).sum())
    }

    fn fits(&self, limits_kw: &[[f64; 2]]) -> bool {
        let is_within =
            |(headroom, room_pu): (&Headroom, &f64)| self.used_pu(headroom, limits_kw).iter().sum::<f64>() <= *room_pu;
        self.headrooms.iter().zip(&self.rooms_pu).all(is_within)
    }

    /// Raises a level for imports and one for exports from 0 to 1, together and then each alone, as far as they fit.
    /// `full_kw` gives the limit at level 1 of a connection of some size.
    fn raise_together(&self, full_kw: impl Fn(f64) -> f64) -> Vec<[f64; 2]> {
        let limits_kw = |levels: [f64; 2]| -> Vec<[f64; 2]> {
            let of_side = |own: &Entitlement, side: usize| {
                let size_kw = own.connection.limits_kw[side];
                (levels[side] * full_kw(size_kw)).min(size_kw).max(own.firm_kw[side])
            };
            self.entitlements.iter().map(|own| [of_side(own, 0), of_side(own, 1)]).collect()
        };
        let mut levels = [0.0; 2];
        for is_raised in [[true, true], [true, false], [false, true]] {
            let raised = |to: f64| [0, 1].map(|side| if is_raised[side] { to.max(levels[side]) } else { levels[side] });
            let (mut fitting, mut too_high) = (if self.fits(&limits_kw(raised(1.0))) { 1.0 } else { 0.0 }, 1.0);
            while too_high - fitting > ENVELOPES.level_tolerance {
                let middle = f64::midpoint(fitting, too_high);
                *(if self.fits(&limits_kw(raised(middle))) { &mut fitting } else { &mut too_high }) = middle;
            }
            levels = raised(fitting);
        }
        limits_kw(levels)
    }

    fn greatest_total(&self) -> Result<Vec<[f64; 2]>, SolveError> {
        let mut model = Model::default();
        let spans_kw = |own: &Entitlement| [0, 1].map(|side| own.connection.limits_kw[side] - own.firm_kw[side]);
        for span_kw in self.entitlements.iter().flat_map(spans_kw) {
            model.add_column(0.0, span_kw, -1.0);
        }
        for (headroom, room_pu) in self.headrooms.iter().zip(&self.rooms_pu) {
            // In kW at the PCC that presses on it most.
            let slopes = headroom.pu_per_kw.as_flattened();
            let steepest = slopes.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
            let terms: Vec<_> =
                slopes.iter().map(|slope| slope / steepest).enumerate().filter(|term| term.1 > 0.0).collect();
            if model.range(&terms, 0.0).1 * steepest > *room_pu {
                model.add_row(f64::NEG_INFINITY, terms, room_pu / steepest);
            }
        }
        let added_kw = relax(&model, &Bounds::default())?.values;
        let limits_kw = |(own, added_kw): (&Entitlement, &[f64; 2])| {
            [0, 1].map(|side| (own.firm_kw[side] + added_kw[side].max(0.0)).min(own.connection.limits_kw[side]))
        };
        Ok(self.entitlements.iter().zip(added_kw.as_chunks().0).map(limits_kw).collect())
    }
}
