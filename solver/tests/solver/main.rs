//! The solver against hand calculation, enumeration and the conditions of optimality.

mod duals;
mod enumeration;
mod kkt;
mod large;
mod small;
mod stored;

use std::time::{Duration, Instant};

use mmgsim_solver::Limits;

fn exact() -> Limits {
    Limits { gap: 1e-6, gap_base: None, nodes: 1_000_000, deadline: Instant::now() + Duration::from_secs(600) }
}
