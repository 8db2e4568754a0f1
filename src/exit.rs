//! Ends the process.

use std::io::Write;

/// Ends the process without running exit handlers. A solve cannot be interrupted, so one may still be at work on
/// another thread, and the handlers of HiGHS would free its memory under it.
pub(crate) fn exit(status: u8) -> ! {
    // There is nowhere left to report a failure.
    let _ = std::io::stdout().flush();
    signal_hook::low_level::exit(status.into())
}

/// Says what went wrong, and ends the process.
pub(crate) fn fail(error: impl std::fmt::Display, status: u8) -> ! {
    crate::progress::write_error(&format!("{error:#}"));
    exit(status)
}
