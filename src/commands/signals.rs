//! Turns Ctrl-C and SIGTERM into an orderly stop. A second signal ends the process at once.

use mmgsim_coordinator::Stopper;

/// A stopper that the first signal sets.
pub(super) fn stopper() -> std::io::Result<Stopper> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut next_signal = runtime.block_on(async { listen() })?;
    let stopper = Stopper::default();
    let on_signal = stopper.clone();
    std::thread::spawn(move || {
        runtime.block_on(next_signal());
        on_signal.stop("it was interrupted");
        runtime.block_on(next_signal());
        std::process::exit(1);
    });
    Ok(stopper)
}

/// Starts to listen, and gives the wait for the next signal.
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
