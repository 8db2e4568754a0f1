//! States and solves LP, QP, MILP and MIQP problems. Knows nothing of power systems.
//!
//! [`Builder`] states a [`Model`]. [`relax`] solves it with the discrete choices relaxed, and [`solve`]
//! solves it with them integral: a diving heuristic finds a first answer, branch and bound improves it, and outer
//! approximation with HiGHS closes the gap.

mod bounds;
mod builder;
mod chunks;
mod convex;
mod counts;
mod dive;
mod interior;
mod ldl;
mod milp;
mod model;
mod outer;
mod sections;
mod settings;
mod tree;

pub use bounds::Bounds;
pub use builder::{Builder, Columns};
pub use convex::{Accuracy, Point, relax, relax_near};
pub use counts::{SolveCounts, solve_counts};
pub use dive::{solve_guided, solve_within};
pub use good_lp::{Expression, IntoAffineExpression, Variable, constraint};
pub use model::{Column, Model, ModelError, Row, SecondOrderCone, Square};
pub use outer::{Limits, Solution, Start, Status, improve, solve, solve_from, solve_without_proof};
pub use sections::Section;
pub use settings::{DEFAULT_NODES, INTEGRALITY_TOLERANCE, Rounding};

/// Why there is no answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SolveError {
    /// No point satisfies the constraints.
    #[error("the constraints contradict each other")]
    Infeasible,
    /// The cost has no lower limit.
    #[error("the cost has no lower limit")]
    Unbounded,
    /// The limits were reached before any feasible point was found.
    #[error("the time limit passed before any answer was found; raise time_limit_seconds")]
    OutOfTime,
    /// A solver gave up.
    #[error("the solver failed: {0}")]
    Numerical(String),
}
