//! The stages in which a negotiation makes its on/off choices.

use mmgsim_solver::Rounding;

/// How far the commitments have been made. Results and peers' messages give a stage by its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Every binary may be fractional.
    #[default]
    Relaxed = 0,
    /// The binaries that were close to 0 or 1 are fixed. Only a coordinator or a peer of an earlier release asks for it.
    PartlyRounded = 1,
    /// Every binary is fixed.
    Integral = 2,
    /// Every binary is fixed, after the parties have reconsidered the units that rounding switched off.
    Reconsidered = 3,
}

impl Stage {
    /// Every stage, at the index of its number.
    pub const ALL: [Self; 4] = [Self::Relaxed, Self::PartlyRounded, Self::Integral, Self::Reconsidered];

    /// A party makes new choices whenever this changes.
    pub(crate) fn rounding(self) -> Option<Rounding> {
        match self {
            Self::Relaxed => None,
            Self::PartlyRounded => Some(Rounding::SURE),
            Self::Integral => Some(Rounding::INTEGRAL),
            Self::Reconsidered => Some(Rounding { up: Rounding::SURE.down, ..Rounding::SURE }),
        }
    }

    /// Whether the parties make their commitments on going from this stage to the `next`.
    pub(crate) fn commits_at(self, next: Self) -> bool {
        self < Self::Integral && next >= Self::Integral
    }
}
