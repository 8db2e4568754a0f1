//! An agent's reason for having no answer.

use crate::text::printable;
use crate::v1;
use crate::v1::failure::Cause;

/// An agent cannot do what was asked.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The reason in words, for the user.
    pub reason: String,
    /// The kind of reason, which decides what the coordinator does next.
    pub cause: FailureCause,
}

/// The order matters: where several peers fail, the coordinator reports the earliest cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FailureCause {
    /// None of the others.
    Other,
    /// A child in the tree of peers did not connect.
    NeighbourDidNotDial,
    /// A neighbouring peer closed its stream, usually because it failed first.
    NeighbourHungUp,
    /// Its own problem has no answer. The plan fails, and the run goes on.
    Unsolved,
    /// The user's own controller or forecaster failed, and there is no fallback. The run stops.
    OwnController,
}

impl From<Failure> for v1::Failure {
    fn from(Failure { reason, cause }: Failure) -> Self {
        let cause = match cause {
            FailureCause::Other => Cause::Unspecified,
            FailureCause::NeighbourDidNotDial => Cause::NeighbourDidNotDial,
            FailureCause::NeighbourHungUp => Cause::NeighbourHungUp,
            FailureCause::Unsolved => Cause::Unsolved,
            FailureCause::OwnController => Cause::Controller,
        };
        Self { reason, cause: cause.into() }
    }
}

impl v1::Failure {
    /// The failure, with its reason made safe for a terminal.
    pub fn read(self) -> Failure {
        let cause = match self.cause() {
            Cause::Unspecified => FailureCause::Other,
            Cause::NeighbourDidNotDial => FailureCause::NeighbourDidNotDial,
            Cause::NeighbourHungUp => FailureCause::NeighbourHungUp,
            Cause::Unsolved => FailureCause::Unsolved,
            Cause::Controller => FailureCause::OwnController,
        };
        Failure { reason: printable(&self.reason), cause }
    }
}
