//! A real Slurm of one node, on loopback, with all its files in a scratch folder.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use super::process::{Running, wait_until};
use crate::support::Scratch;

pub struct Slurm {
    _daemons: Vec<Running>,
    folder: Scratch,
}

/// Slurm listens at its host's name, so its daemons get a namespace in which that is `localhost`.
const NAMESPACES: [&str; 2] = ["--uts", "--uts --map-current-user --keep-caps"];
const AS_LOCALHOST: &str = r#"hostname localhost && PATH="$PATH:/usr/sbin" && exec "$@""#;

fn as_localhost(namespace: &str, words: &[&str]) -> Command {
    let mut command = Command::new("unshare");
    command.args(namespace.split(' ')).args(["sh", "-c", AS_LOCALHOST, "sh"]).args(words);
    command
}

/// A port that stays free until a daemon takes it: systems give out only higher ones unasked.
fn free_port() -> u16 {
    const FIRST: u32 = 16_000;
    const COUNT: u32 = 7_000;
    static TRIED: AtomicU32 = AtomicU32::new(0);
    // No two tests get the same, and two runs of the tests on one machine begin at different places.
    let next = |_| (FIRST + (16 * std::process::id() + TRIED.fetch_add(1, Ordering::Relaxed)) % COUNT) as u16;
    (0..COUNT).map(next).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).expect("a free port")
}

impl Slurm {
    /// Nothing if this machine lacks what it takes.
    pub fn start() -> Option<Self> {
        let works = |namespace: &str, program| {
            as_localhost(namespace, &[program, "-V"]).output().is_ok_and(|output| output.status.success())
        };
        let has_all = |namespace: &&str| ["munged", "slurmctld", "slurmd"].iter().all(|one| works(namespace, one));
        let namespace = NAMESPACES.into_iter().find(has_all)?;

        let folder = Scratch::new();
        let root = folder.path("").display().to_string();
        let user = String::from_utf8(Command::new("id").arg("-un").output().unwrap().stdout).unwrap();
        let settings = format!(
            include_str!("slurm.conf"),
            root = root,
            user = user.trim(),
            controller_port = free_port(),
            node_port = free_port()
        );
        folder.write("slurm.conf", settings);
        folder.write("munge.key", root.repeat(4));
        std::fs::set_permissions(folder.path("munge.key"), PermissionsExt::from_mode(0o600)).unwrap();

        let start = |words: &[&str]| {
            let mut command = as_localhost(namespace, words);
            command.current_dir(&root).env("SLURM_CONF", folder.path("slurm.conf"));
            Running::start(command)
        };
        let files = ["socket", "key-file", "pid-file", "seed-file"]
            .map(|file| format!("--{file}={root}munge.{}", file.trim_end_matches("-file")));
        let munge = start(&["munged", "--foreground", "--force", &files[0], &files[1], &files[2], &files[3]]);
        wait_until("munge's socket", || folder.path("munge.socket").exists().then_some(()));
        let daemons = vec![start(&["slurmd", "-D", "-N", "node"]), start(&["slurmctld", "-D"]), munge];
        let slurm = Self { _daemons: daemons, folder };
        wait_until("Slurm's node", || (slurm.ask("sinfo --noheader --format=%t").trim() == "idle").then_some(()));
        Some(slurm)
    }

    /// Points a command at this Slurm, and at no other.
    pub fn client(&self, mut command: Command) -> Command {
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SLURM_") || name.starts_with("SBATCH_"))
        {
            command.env_remove(name);
        }
        command.env("SLURM_CONF", self.folder.path("slurm.conf"));
        command
    }

    /// What one of Slurm's commands prints.
    pub fn ask(&self, words: &str) -> String {
        let words: Vec<&str> = words.split(' ').collect();
        String::from_utf8(self.client(Command::new(words[0])).args(&words[1..]).output().unwrap().stdout).unwrap()
    }
}

impl Drop for Slurm {
    /// A job would outlive the daemons.
    fn drop(&mut self) {
        self.ask("scancel --me");
    }
}
