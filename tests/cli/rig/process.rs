//! A process that runs beside the test, and ends with it.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(180);

#[track_caller]
pub fn wait_until<T>(what: &str, mut happened: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(outcome) = happened() {
            return outcome;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Running {
    child: Child,
    log: NamedTempFile,
}

impl Running {
    /// Starts it in a process group of its own, as a shell would.
    pub fn start(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.env_remove("MMGSIM_LOG").process_group(0).stdin(Stdio::piped()).stdout(Stdio::null());
        Self { child: command.stderr(log.reopen().unwrap()).spawn().unwrap(), log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    /// The first whole line of standard error that holds `phrase`.
    #[track_caller]
    pub fn wait_for_log(&mut self, phrase: &str) -> String {
        wait_until(phrase, || {
            let (has_ended, log) = (self.child.try_wait().unwrap().is_some(), self.log());
            let line = log.split_inclusive('\n').find(|line| line.contains(phrase) && line.ends_with('\n'));
            assert!(line.is_some() || !has_ended, "it ended without saying {phrase:?}");
            line.map(str::to_owned)
        })
    }

    /// Waits for it to exit with `status`, and returns its standard error.
    #[track_caller]
    pub fn finish(mut self, status: i32) -> String {
        let ending = wait_until("a process to end", || self.child.try_wait().unwrap());
        assert_eq!(ending.code(), Some(status));
        self.log()
    }

    pub fn press_ctrl_c(&self) {
        signal("INT", &format!("-{}", self.id()));
    }

    /// As `kill -9`.
    #[track_caller]
    pub fn kill(mut self) {
        assert!(self.child.try_wait().unwrap().is_none(), "it had already ended");
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- process {} said:\n{}", self.id(), self.log());
        }
    }
}

/// As [`Command::output`], but a command that hangs fails its test.
#[track_caller]
pub fn output_of(mut command: Command) -> Output {
    let [printed, log] = [(); 2].map(|()| NamedTempFile::new().unwrap());
    command.stdin(Stdio::null()).stdout(printed.reopen().unwrap()).stderr(log.reopen().unwrap());
    let mut running = Running { child: command.spawn().unwrap(), log };
    let status = wait_until(&format!("{command:?} to end"), || running.child.try_wait().unwrap());
    let [stdout, stderr] = [&printed, &running.log].map(|file| std::fs::read(file.path()).unwrap());
    Output { status, stdout, stderr }
}

pub fn signal(name: &str, target: &str) {
    Command::new("sh").args(["-c", r#"kill -s "$0" -- "$1""#, name, target]).status().unwrap();
}
