//! The ways to share out the feeder's room among the PCCs.

use mmgsim_solver::{Bounds, Model, SolveError, relax};

use super::Entitlement;
use super::constraint::Constraint;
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
    /// Each PCC's import and export limits, within the `constraints`.
    pub(super) fn divide(
        self,
        constraints: &[Constraint],
        entitlements: &[Entitlement],
    ) -> Result<Vec<[f64; 2]>, SolveError> {
        let division = Division {
            constraints,
            entitlements,
            rooms_pu: constraints.iter().map(|own| own.room_pu(entitlements)).collect(),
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
    constraints: &'a [Constraint],
    entitlements: &'a [Entitlement],
    rooms_pu: Vec<f64>,
}

impl Division<'_> {
    /// What `limits_kw` add to a limit on the import side and on the export side, beyond the firm ones.
    fn used_pu(&self, constraint: &Constraint, limits_kw: &[[f64; 2]]) -> [f64; 2] {
        let each = || constraint.pu_per_kw.iter().zip(limits_kw).zip(self.entitlements);
        [0, 1].map(|side| each().map(|((slopes, kw), own)| slopes[side] * (kw[side] - own.firm_kw[side])).sum())
    }

    /// The limits that `limits_kw` would pass. With a `lone_side`, those of which that side alone uses over half.
    fn overdrawn(&self, limits_kw: &[[f64; 2]], lone_side: Option<usize>) -> Vec<&Constraint> {
        let is_overdrawn = |(constraint, room_pu): &(&Constraint, &f64)| {
            let used_pu = self.used_pu(constraint, limits_kw);
            lone_side.map_or(used_pu[0] + used_pu[1], |side| 2.0 * used_pu[side]) > **room_pu
        };
        self.constraints.iter().zip(&self.rooms_pu).filter(is_overdrawn).map(|(constraint, _)| constraint).collect()
    }

    /// Raises the envelopes alike, as far as they fit. `full_kw` gives the limit that a connection of some size is to
    /// reach last.
    ///
    /// One limit can be pressed by both import and export. So each first gets up to half the room of every limit, and
    /// only then what the other has left. Neither can then starve the other.
    fn raise_together(&self, full_kw: impl Fn(f64) -> f64) -> Vec<[f64; 2]> {
        let mut limits_kw: Vec<[f64; 2]> = self.entitlements.iter().map(|own| own.firm_kw).collect();
        for (side, is_within_half) in [(0, true), (1, true), (0, false), (1, false)] {
            limits_kw = self.raise_side(limits_kw, side, is_within_half.then_some(side), &full_kw);
        }
        limits_kw
    }

    /// Raises one side of all envelopes to a common level. Each limit that this meets stops those who press on it.
    fn raise_side(
        &self,
        mut limits_kw: Vec<[f64; 2]>,
        side: usize,
        lone_side: Option<usize>,
        full_kw: impl Fn(f64) -> f64,
    ) -> Vec<[f64; 2]> {
        let mut rising: Vec<usize> = (0..limits_kw.len()).collect();
        loop {
            let at_level = |level: f64| {
                let mut raised_kw = limits_kw.clone();
                for &pcc in &rising {
                    let size_kw = self.entitlements[pcc].connection.limits_kw[side];
                    raised_kw[pcc][side] = (level * full_kw(size_kw)).min(size_kw).max(limits_kw[pcc][side]);
                }
                raised_kw
            };
            let fits = |level: f64| self.overdrawn(&at_level(level), lone_side).is_empty();
            if fits(1.0) {
                return at_level(1.0);
            }
            let (mut fitting, mut too_high) = (0.0, 1.0);
            while too_high - fitting > ENVELOPES.level_tolerance {
                let middle = f64::midpoint(fitting, too_high);
                *(if fits(middle) { &mut fitting } else { &mut too_high }) = middle;
            }
            let (met, were_rising) = (self.overdrawn(&at_level(too_high), lone_side), rising.len());
            limits_kw = at_level(fitting);
            rising.retain(|&pcc| met.iter().all(|constraint| constraint.pu_per_kw[pcc][side] == 0.0));
            if rising.is_empty() || rising.len() == were_rising {
                return limits_kw;
            }
        }
    }

    fn greatest_total(&self) -> Result<Vec<[f64; 2]>, SolveError> {
        let mut model = Model::default();
        let spans_kw = |own: &Entitlement| [0, 1].map(|side| own.connection.limits_kw[side] - own.firm_kw[side]);
        for span_kw in self.entitlements.iter().flat_map(spans_kw) {
            model.add_column(0.0, span_kw, -1.0);
        }
        for (constraint, room_pu) in self.constraints.iter().zip(&self.rooms_pu) {
            // In kW at the PCC that presses on it most.
            let slopes = constraint.pu_per_kw.as_flattened();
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
