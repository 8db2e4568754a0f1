//! The agents of a local run, as threads or as child processes. None outlives the run.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mmgsim_coordinator::Stopper;
use mmgsim_proto::{Authority, ServiceOptions};
use mmgsim_runtime::OwnForecasters;
use mmgsim_scenarios::{OnLostAgent, Study};
use tracing::level_filters::LevelFilter;

use crate::Agents;
use crate::run::cache_folder;

const MAX_RESTARTS: usize = 3;
/// At the end of a run, the children have this long in all to write their last log line, and are then killed.
const TIME_TO_EXIT: Duration = Duration::from_secs(2);
/// A child usually exits within a few milliseconds, and every run waits for that.
const EXIT_POLL: Duration = Duration::from_millis(1);
/// The user may have a folder of this name too, so only what a run put in it is ever removed.
const STATE_FOLDER: &str = ".agents";
const BUNDLES_PREFIX: &str = ".mmgsim-bundles-";
/// The folder in a bundle with the agent's keys towards its own controller.
pub(crate) const CONTROLLER_KEYS: &str = "controller";

pub(crate) struct LocalAgents {
    /// The agents' saved state. It is kept after an unfinished run, for `--resume`.
    state_folder: PathBuf,
    names: Vec<String>,
    is_over: Arc<AtomicBool>,
    supervisor: Option<JoinHandle<()>>,
}

/// The user's own forecasters in a run.
#[derive(Clone, Debug, Default)]
pub(crate) struct Forecasters {
    /// For the parties in this process.
    pub by_column: OwnForecasters,
    /// The flags that give an agent in another process the same.
    pub flags: Vec<OsString>,
}

/// What every agent of a run is started with.
pub(crate) struct Launch<'a> {
    pub study: &'a Study,
    pub authority: &'a Authority,
    pub address: SocketAddr,
    pub controllers: &'a BTreeMap<String, ServiceOptions>,
    pub forecasters: &'a Forecasters,
}

/// Handles an agent that has ended and cannot be restarted, by stopping the run or by warning.
#[derive(Clone)]
struct LostAgentPolicy {
    stopper: Stopper,
    /// The run is to go on without a lost agent, so must not be stopped for it.
    goes_on: bool,
}

impl LostAgentPolicy {
    fn report(&self, reason: String) {
        if self.goes_on { tracing::warn!("{reason}") } else { self.stopper.stop(reason) }
    }
}

impl LocalAgents {
    pub(crate) fn start(launch: &Launch, kind: &Agents, out: &Path, stopper: Stopper) -> anyhow::Result<Self> {
        let names = launch.study.agents.iter().map(|agent| agent.settings.microgrid.name.clone()).collect();
        let mut agents =
            Self { state_folder: out.join(STATE_FOLDER), names, is_over: Arc::default(), supervisor: None };
        std::fs::create_dir_all(&agents.state_folder).with_context(|| format!("cannot write in {}", out.display()))?;
        let goes_on = launch.study.coordinator.settings.deployment.on_lost_agent == OnLostAgent::Continue;
        let on_loss = LostAgentPolicy { stopper, goes_on };
        match kind {
            Agents::Threads => agents.start_threads(launch, &on_loss)?,
            Agents::Processes(program) => agents.start_processes(launch, program, on_loss)?,
        }
        Ok(agents)
    }

    fn start_threads(&self, launch: &Launch, on_loss: &LostAgentPolicy) -> anyhow::Result<()> {
        let Launch { study, authority, address, controllers, forecasters } = launch;
        for part in &study.agents {
            let (part, on_loss) = (part.clone(), on_loss.clone());
            let name = part.settings.microgrid.name.clone();
            let options = mmgsim_agent::Options {
                address: address.to_string(),
                credentials: Some(authority.for_microgrid(&name)?),
                state_folder: self.state_folder.join(&name),
                cache_folder: cache_folder(),
                stop: self.is_over.clone(),
                is_local: true,
                controller: controllers.get(&name).cloned(),
                forecasters: forecasters.by_column.clone(),
                ..Default::default()
            };
            let serve = move || {
                let served =
                    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| mmgsim_agent::serve(&part, &options)));
                let served = served.map_or_else(|_| Err(anyhow::anyhow!("it crashed")), |served| Ok(served?));
                // Once the run is over, an agent is expected to lose its connection.
                if let (Err(error), false) = (served, options.stop.load(Ordering::Relaxed)) {
                    on_loss.report(format!("the agent of {name} ended: {error:#}"));
                }
            };
            std::thread::Builder::new().spawn(serve).context("cannot start an agent's thread")?;
        }
        Ok(())
    }

    fn start_processes(&mut self, launch: &Launch, program: &Path, on_loss: LostAgentPolicy) -> anyhow::Result<()> {
        let Launch { study, authority, address, controllers, forecasters } = launch;
        let bundles = tempfile::Builder::new().prefix(BUNDLES_PREFIX).tempdir_in(&self.state_folder)?;
        let mut children = Vec::new();
        // Starting a thousand takes a while, and the run notices the stop when it waits for the rest.
        for part in study.agents.iter().take_while(|_| on_loss.stopper.reason().is_none()) {
            let name = part.settings.microgrid.name.clone();
            let bundle =
                part.write(bundles.path().join(&name)).with_context(|| format!("cannot write the bundle of {name}"))?;
            authority.for_microgrid(&name)?.write(&bundle)?;
            let mut command = Command::new(program);
            command.args(["agent", "--local", "--connect", &address.to_string(), "--state"]);
            command.arg(std::path::absolute(self.state_folder.join(&name))?).arg(&bundle);
            command.args(verbosity_flag()).args(&forecasters.flags);
            if let Some(ServiceOptions { address, keys, seconds, falls_back }) = controllers.get(&name) {
                keys.iter().try_for_each(|keys| keys.write_folder(&bundle.join(CONTROLLER_KEYS)))?;
                command.args([format!("--controller={address}"), format!("--controller-seconds={seconds}")]);
                command.args(falls_back.then_some("--controller-fallback"));
            }
            // A child leaves when this pipe closes, which covers even a parent that is killed outright.
            command.stdin(Stdio::piped()).stdout(Stdio::null());
            // Its own process group keeps Ctrl-C from the child, so that it can still hand over its finished steps.
            #[cfg(unix)]
            std::os::unix::process::CommandExt::process_group(&mut command, 0);
            let child = command.spawn().with_context(|| {
                format!("cannot start the agent of {name}; `--agents thread` needs no processes, and `ulimit -n` allows more files")
            })?;
            children.push(Supervised { name, command, child, restarts: 0 });
        }
        let is_over = self.is_over.clone();
        self.supervisor = Some(std::thread::spawn(move || {
            while !is_over.load(Ordering::Relaxed) {
                children.retain_mut(|child| {
                    child.restart_if_dead().map_err(|reason| on_loss.report(format!("{reason:#}"))).is_ok()
                });
                std::thread::park_timeout(Duration::from_millis(200));
            }
            end_children(&mut children);
            drop((children, bundles));
        }));
        Ok(())
    }

    /// Ends the agents. Their saved state stays only after an unfinished run.
    pub(crate) fn end(mut self, run_finished: bool) {
        self.stop();
        if let Err(error) = self.clear_away(run_finished) {
            tracing::warn!("cannot clear away {}: {error}", self.state_folder.display());
        }
    }

    fn clear_away(&self, run_finished: bool) -> std::io::Result<()> {
        for entry in std::fs::read_dir(&self.state_folder)? {
            let entry = entry?;
            // A run that was killed leaves its bundles, and its keys with them.
            if entry.file_name().to_string_lossy().starts_with(BUNDLES_PREFIX) {
                std::fs::remove_dir_all(entry.path())?;
            } else if run_finished && entry.file_type()?.is_dir() {
                mmgsim_agent::remove_saved_runs(&entry.path())?;
            }
        }
        // Removing a folder fails, as intended, if it is not empty.
        for name in &self.names {
            let _ = std::fs::remove_dir(self.state_folder.join(name));
        }
        let _ = std::fs::remove_dir(&self.state_folder);
        Ok(())
    }

    fn stop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        if let Some(supervisor) = self.supervisor.take() {
            supervisor.thread().unpark();
            let _ = supervisor.join();
        }
    }
}

impl Drop for LocalAgents {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The flag that makes a child log at the same level as this process.
fn verbosity_flag() -> Option<&'static str> {
    match LevelFilter::current() {
        LevelFilter::INFO => None,
        LevelFilter::DEBUG | LevelFilter::TRACE => Some("--verbose"),
        _ => Some("--quiet"),
    }
}

/// Asks every child to exit by closing its standard input, and kills those that have not done so in time.
fn end_children(children: &mut [Supervised]) {
    children.iter_mut().for_each(|supervised| drop(supervised.child.stdin.take()));
    let deadline = Instant::now() + TIME_TO_EXIT;
    for supervised in children.iter_mut() {
        while matches!(supervised.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(EXIT_POLL);
        }
    }
    // All are killed before any is reaped, or each would have to wait for a core behind the busy ones.
    children.iter_mut().for_each(Supervised::kill);
}

struct Supervised {
    name: String,
    command: Command,
    child: Child,
    restarts: usize,
}

impl Supervised {
    /// Restarts the agent if it has died; it then rejoins with its saved state.
    fn restart_if_dead(&mut self) -> anyhow::Result<()> {
        let name = &self.name;
        let ending = self.child.try_wait().with_context(|| format!("cannot watch the agent of {name}"))?;
        let Some(status) = ending.filter(|status| !status.success()) else { return Ok(()) };
        self.restarts += 1;
        ensure!(self.restarts <= MAX_RESTARTS, "the agent of {name} keeps ending ({status})");
        let failed = || format!("the agent of {name} ended ({status}), and cannot be started again");
        self.child = self.command.spawn().with_context(failed)?;
        tracing::warn!("the agent of {name} ended ({status}), and was started again");
        Ok(())
    }

    fn kill(&mut self) {
        // It fails only if the agent has already gone.
        let _ = self.child.kill();
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        self.kill();
        let _ = self.child.wait();
    }
}
