//! Runs the binary, alone or under `mpirun`, and never waits for it forever.

use std::{
    fmt,
    io::{Read, Seek, Write},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process_group};

use super::Sandbox;

pub const SUFFLUX: &str = env!("CARGO_BIN_EXE_sufflux");
const TIMEOUT: Duration = Duration::from_secs(120);

#[must_use]
pub struct Run<'a> {
    sandbox: &'a Sandbox,
    launcher: Vec<String>,
    wrapper: Vec<String>,
    program: String,
    arguments: Vec<String>,
    env: Vec<(&'static str, &'static str)>,
    stdin: Vec<u8>,
    uid: Option<u32>,
}

pub struct Outcome {
    command: String,
    /// `None` after a signal.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl<'a> Run<'a> {
    pub(super) fn new(sandbox: &'a Sandbox, arguments: &str) -> Self {
        Self {
            sandbox,
            launcher: Vec::new(),
            wrapper: Vec::new(),
            program: SUFFLUX.into(),
            arguments: arguments.split_whitespace().map(String::from).collect(),
            env: Vec::new(),
            stdin: Vec::new(),
            uid: None,
        }
    }

    pub fn env(mut self, name: &'static str, value: &'static str) -> Self {
        self.env.push((name, value));
        self
    }

    /// Feeds `bytes` through a pipe.
    pub fn stdin(self, bytes: &[u8]) -> Self {
        Self { stdin: bytes.to_vec(), ..self }
    }

    /// Starts each rank through another command.
    pub fn wrapped(self, wrapper: &[&str]) -> Self {
        Self { wrapper: wrapper.iter().map(|&word| word.into()).collect(), ..self }
    }

    /// Runs a copy of the binary as another user.
    pub fn by_user(self, uid: u32, program: &str) -> Self {
        Self { uid: Some(uid), program: program.into(), ..self }
    }

    /// Runs under the launcher in `SUFFLUX_MPIRUN`, or else Open MPI's.
    #[cfg(feature = "mpi")]
    pub fn ranks(self, ranks: usize) -> Self {
        let mpirun = std::env::var("SUFFLUX_MPIRUN").unwrap_or_else(|_| {
            let debian = std::path::Path::new("/usr/bin/mpirun.openmpi").exists();
            if debian { "mpirun.openmpi" } else { "mpirun" }.into()
        });
        // As variables rather than flags, so that other launchers ignore them.
        Self { launcher: vec![mpirun, "-n".into(), ranks.to_string()], ..self }
            .env("OMPI_ALLOW_RUN_AS_ROOT", "1")
            .env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
            .env("OMPI_MCA_hwloc_base_binding_policy", "none")
            .env("OMPI_MCA_mpi_yield_when_idle", "1")
            .env("OMPI_MCA_rmaps_base_oversubscribe", "1")
            .env("PRTE_MCA_hwloc_default_binding_policy", "none")
            .env("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    }

    #[track_caller]
    pub fn finish(self) -> Outcome {
        // Launchers that start together race for one session folder, unless each has its own.
        let session = tempfile::tempdir().unwrap();
        let words = [self.launcher, self.wrapper, vec![self.program], self.arguments].concat();
        let [stdout, stderr] = [(); 2].map(|()| tempfile::tempfile().unwrap());
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.sandbox.path("")).process_group(0);
        command.envs(self.env).env("OMPI_MCA_orte_tmpdir_base", session.path());
        command.stdin(Stdio::piped());
        command.stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap());
        if let Some(uid) = self.uid {
            command.uid(uid).gid(uid);
        }

        let mut child = command.spawn().unwrap_or_else(|error| {
            panic!("cannot start {}: {error}; scripts/test installs what is needed", words[0])
        });
        let mut pipe = child.stdin.take().unwrap();
        // A refusal may close the pipe early, which is not the writer's concern.
        thread::spawn(move || pipe.write_all(&self.stdin));
        let hung = !ends_within(&mut child, TIMEOUT);
        if hung {
            stop(&mut child);
        }
        let status = child.wait().unwrap().code();

        let [stdout, stderr] = [stdout, stderr].map(|mut file| {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
            String::from_utf8_lossy(&bytes).into_owned()
        });
        let outcome = Outcome { command: words.join(" "), status, stdout, stderr };
        assert!(!hung, "still running after {TIMEOUT:?}: {outcome}");
        assert!(!outcome.stderr.contains("panicked"), "{outcome}");
        outcome
    }

    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        let outcome = self.finish();
        assert_eq!(outcome.status, Some(0), "{outcome}");
        outcome
    }

    /// Asserts the status, and that exactly one message names `culprit`.
    #[track_caller]
    pub fn fails(mut self, status: i32, culprit: &str) -> Outcome {
        self.arguments.push("-q".into());
        let outcome = self.finish();
        assert_eq!(outcome.status, Some(status), "{outcome}");
        let lines = outcome.stderr.lines().filter(|line| !line.starts_with("Usage:"));
        let mentions = lines.filter(|line| line.contains(culprit)).count();
        assert_eq!(mentions, 1, "messages that name {culprit}: {outcome}");
        outcome
    }

    /// As `fails`, and no file was made, changed or removed.
    #[track_caller]
    pub fn refuses(self, status: i32, culprit: &str) -> Outcome {
        let sandbox = self.sandbox;
        let before = sandbox.snapshot();
        let outcome = self.fails(status, culprit);
        assert_eq!(sandbox.snapshot(), before, "the files changed: {outcome}");
        outcome
    }
}

fn ends_within(child: &mut Child, limit: Duration) -> bool {
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() {
        if start.elapsed() > limit {
            return false;
        }
        thread::sleep(Duration::from_millis(5));
    }
    true
}

/// Asks first, since only the launcher can end ranks that are in other process groups.
fn stop(child: &mut Child) {
    for signal in [Signal::TERM, Signal::KILL] {
        kill_process_group(Pid::from_child(child), signal).unwrap();
        if ends_within(child, Duration::from_secs(5)) {
            return;
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { command, status, stdout, stderr } = self;
        write!(f, "`{command}` ended with {status:?}\nstdout: {stdout}\nstderr: {stderr}")
    }
}
