//! Turns Ctrl-C and SIGTERM into an orderly stop. A second signal ends the process at once, and so does a deadline.
//!
//! That loses no saved step, since a run's folder is at every moment one that it can resume from.

use std::time::Duration;

use mmgsim_coordinator::Stopper;

use crate::exit::fail;

/// A run that has not noticed the signal by then is in a solve, which cannot be interrupted.
const TIME_TO_NOTICE: Duration = Duration::from_secs(3);
/// A run that has noticed may take this long to write its results. Slurm and Kubernetes kill after 30 s.
const TIME_TO_WRITE_UP: Duration = Duration::from_secs(20);

/// A stopper that the first signal sets. `advice` says how to go on afterwards.
pub(super) fn stopper(advice: &'static str) -> std::io::Result<Stopper> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut next_signal = runtime.block_on(async { listen() })?;
    let stopper = Stopper::default();
    let on_signal = stopper.clone();
    let watch = move || {
        runtime.block_on(next_signal());
        on_signal.stop("it was interrupted");
        let deadline = async {
            tokio::time::sleep(TIME_TO_NOTICE).await;
            if on_signal.is_heeded() {
                tracing::info!("writing up the finished steps; a second signal stops at once");
                tokio::time::sleep(TIME_TO_WRITE_UP).await;
            }
        };
        runtime.block_on(async {
            tokio::select! { () = next_signal() => {}, () = deadline => {} }
        });
        fail(format!("it was interrupted; the finished steps are saved, but not written up\n  help: {advice}"), 1)
    };
    std::thread::Builder::new().spawn(watch)?;
    Ok(stopper)
}

/// Installs the signal handlers, and returns a function that waits for the next signal.
#[cfg(unix)]
fn listen() -> std::io::Result<impl AsyncFnMut()> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move || tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} })
}

#[cfg(windows)]
fn listen() -> std::io::Result<impl AsyncFnMut()> {
    let mut ctrl_c = tokio::signal::windows::ctrl_c()?;
    Ok(async move || _ = ctrl_c.recv().await)
}
