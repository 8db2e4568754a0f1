//! Logs how this process's convex solves ended, once, as the process ends.

use std::sync::{Once, OnceLock};

use mmgsim_solver::{SolveCounts, solve_counts};

static AGENT_NAME: OnceLock<String> = OnceLock::new();

/// Names the microgrid whose agent this process is, since the agents of a local run share one standard error.
pub(crate) fn name_agent(microgrid: &str) {
    AGENT_NAME.get_or_init(|| microgrid.to_owned());
}

/// Logs the counts at info level if any solve was inexact or fell back to Clarabel, and otherwise at debug level.
pub(crate) fn log_counts() {
    // A local agent can be ended by two threads at once. The second must wait until the line is written.
    static LOGGED: Once = Once::new();
    LOGGED.call_once(|| {
        let SolveCounts { solves, almost_solved, fallbacks, infeasible_fallbacks } = solve_counts();
        let of_agent = AGENT_NAME.get().map_or_else(String::new, |name| format!(" of {name}"));
        let line = format!(
            "convex solves{of_agent}: {solves} in all, {almost_solved} almost solved, \
             {fallbacks} passed to Clarabel ({infeasible_fallbacks} of them infeasible)"
        );
        if almost_solved + fallbacks > 0 { tracing::info!("{line}") } else { tracing::debug!("{line}") }
    });
}
