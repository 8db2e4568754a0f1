//! How far forecast errors may push a quantity, which is how much its limit is tightened.

use mmgsim_network::{BranchIndex, BusIndex, Complex64, Slopes};

use crate::affine::dot;
use crate::settings::LINEARISATION;
use crate::{Conditions, ForecastUncertainty, Inlet, Limit};

/// How far the forecast errors together, and the taps within their bands, may push a quantity down and up.
pub(crate) fn margins(conditions: &Conditions, slopes: &Slopes) -> [f64; 2] {
    let listed = together(conditions.uncertainties.iter().map(|uncertainty| effects(conditions, uncertainty, slopes)));
    let unlisted = unlisted_margins(conditions, slopes);
    [0, 1].map(|side| listed[side] + unlisted[side])
}

/// The part of those which is owed to none of the step's uncertainties.
pub(crate) fn unlisted_margins(conditions: &Conditions, slopes: &Slopes) -> [f64; 2] {
    let deadband = if conditions.guards_deadband { slopes.deadband() } else { 0.0 };
    source_margins(conditions, slopes.per_source_pu()).map(|of_source| of_source + deadband)
}

/// What an inner area's [`Conditions::source_errors_pu`] may do to a quantity.
pub(crate) fn source_margins(conditions: &Conditions, per_source_pu: f64) -> [f64; 2] {
    let [down, up] = conditions.source_errors_pu.map(|error_pu| per_source_pu.abs() * error_pu);
    if per_source_pu > 0.0 { [down, up] } else { [up, down] }
}

/// What each extreme of one source of error adds to a quantity.
pub(crate) fn effects(conditions: &Conditions, uncertainty: &ForecastUncertainty, slopes: &Slopes) -> [f64; 2] {
    let slope = |inlet| conditions.network.slope(slopes, inlet);
    let per_error = uncertainty.pattern.iter().map(|&(inlet, share)| slope(inlet) * share.conj()).sum();
    let of_source = |phases_pu: &[f64]| match phases_pu {
        [v_pu] => slopes.per_source_pu() * v_pu,
        _ => phases_pu.iter().enumerate().map(|(phase, v_pu)| slopes.per_pu_of(phase) * v_pu).sum(),
    };
    uncertainty.effects(per_error, |pcc| slope(Inlet::Pcc(pcc)), of_source)
}

impl ForecastUncertainty {
    /// What each extreme adds to a quantity, given its slopes by the error and at each PCC, and what a change in the
    /// source's voltages does to it.
    pub(crate) fn effects(
        &self,
        per_error: Complex64,
        per_pcc: impl Fn(usize) -> Complex64,
        of_source: impl Fn(&[f64]) -> f64,
    ) -> [f64; 2] {
        [0, 1].map(|extreme| {
            let from_below: f64 = self.from_below_kva.iter().map(|(pcc, kva)| dot(per_pcc(*pcc), kva[extreme])).sum();
            dot(per_error, self.extremes[extreme]) + from_below + of_source(&self.source_pu[extreme])
        })
    }
}

/// How far several sources of error together may push a quantity down and up, given the `effects` of their extremes.
pub(crate) fn together(effects: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
    let (mut sums, mut squares) = ([0.0; 2], [0.0; 2]);
    for [first, second] in effects {
        for (side, push) in [-first.min(second).min(0.0), first.max(second).max(0.0)].into_iter().enumerate() {
            sums[side] += push;
            squares[side] += push * push;
        }
    }
    let correlation = LINEARISATION.margin_correlation;
    [0, 1].map(|side| (correlation * sums[side] * sums[side] + (1.0 - correlation) * squares[side]).sqrt())
}

/// Limits whose margins give way together, for the price of the one that gives most. Priced one by one, a margin would
/// be worth more the more rows happened to stand for it, and each control chooses other rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum MarginGroup {
    /// One edge of the band, in the area of one microgrid.
    Band {
        area: usize,
        is_top: bool,
    },
    /// All facets of a polygon.
    Rating(BranchIndex),
    Unbalance(BusIndex),
}

impl Conditions {
    /// Whether the band's margins for forecast error are grouped by area. They are not where a regulator or a phase
    /// could leave one bus of an area beyond the help that another can have.
    pub(crate) fn groups_band_margins(&self) -> bool {
        self.network.is_summed_by_bus && !self.uncertainties.is_empty()
    }
}

impl Limit {
    pub(crate) fn margin_group(self, conditions: &Conditions) -> Option<MarginGroup> {
        match self {
            Self::LowVoltage(node) | Self::HighVoltage(node) => conditions.groups_band_margins().then(|| {
                MarginGroup::Band { area: conditions.network.area_of(node), is_top: self == Self::HighVoltage(node) }
            }),
            Self::Rating { branch, .. } => Some(MarginGroup::Rating(branch)),
            Self::Unbalance { bus, .. } => Some(MarginGroup::Unbalance(bus)),
            Self::Export => None,
        }
    }

    /// Its margin, if its quantity may be pushed `down` and `up` by so much. The two margins of a voltage shrink in
    /// proportion where they would leave no room between them, since no plan could keep both.
    pub(crate) fn margin(self, conditions: &Conditions, [down, up]: [f64; 2]) -> f64 {
        let [min_pu, max_pu] = conditions.network.band_pu;
        let fitting_share = (LINEARISATION.margins_band_share * (max_pu - min_pu) / (down + up)).min(1.0);
        match self {
            Self::LowVoltage(_) => fitting_share * down,
            Self::HighVoltage(_) => fitting_share * up,
            Self::Export => down,
            Self::Rating { .. } | Self::Unbalance { .. } => up,
        }
    }
}

/// Whether a limit in one group may stand for a limit in another. Each area keeps its own rows for the band.
pub(crate) fn may_stand_for(one: Option<MarginGroup>, other: Option<MarginGroup>) -> bool {
    one == other || ![one, other].iter().any(|group| matches!(group, Some(MarginGroup::Band { .. })))
}
