//! A run in progress and how it ended. Nothing here waits forever.

use std::{
    fmt,
    fs::File,
    io::{Read, Seek, Write},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

const TIMEOUT: Duration = Duration::from_secs(120);
/// How long a run gets to end after a signal.
const GRACE_PERIOD: Duration = Duration::from_secs(5);

/// Dropping it ends the run, so that a failed test leaves no process.
pub struct Running {
    command: String,
    child: Child,
    stdout: File,
    stderr: File,
    _session: TempDir,
}

pub struct Outcome {
    command: String,
    /// The exit status, or `None` after a signal.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Running {
    #[track_caller]
    pub(super) fn spawn(mut process: Command, command: String) -> Self {
        // Launchers that start together race for one session folder, unless each has its own.
        let session = tempfile::tempdir().unwrap();
        let stdout = tempfile::tempfile().unwrap();
        let stderr = tempfile::tempfile().unwrap();
        process.process_group(0).env("OMPI_MCA_orte_tmpdir_base", session.path());
        process.stdin(Stdio::piped());
        process.stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap());
        let child = process.spawn().unwrap_or_else(|error| {
            panic!("cannot start `{command}`: {error}; scripts/test installs what is needed")
        });
        Self { command, child, stdout, stderr, _session: session }
    }

    /// The id of the process, which is the launcher if there is one.
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Writes to standard input, and closes it.
    pub fn feed(&mut self, bytes: Vec<u8>) {
        let mut pipe = self.child.stdin.take().unwrap();
        // A refusal may close the pipe early, which is not the writer's concern.
        thread::spawn(move || pipe.write_all(&bytes));
    }

    /// Waits up to `limit` for the run to end or for `ready` to hold, and returns whether either
    /// happened.
    pub fn wait(&mut self, limit: Duration, mut ready: impl FnMut() -> bool) -> bool {
        let start = Instant::now();
        while self.child.try_wait().unwrap().is_none() && !ready() {
            if start.elapsed() > limit {
                return false;
            }
            thread::sleep(Duration::from_millis(2));
        }
        true
    }

    /// Asserts that `ready` comes to hold while the run is still going.
    #[cfg(feature = "failpoints")]
    #[track_caller]
    pub fn reaches(&mut self, what: &str, ready: impl FnMut() -> bool) {
        let reached = self.wait(TIMEOUT, ready) && self.child.try_wait().unwrap().is_none();
        assert!(reached, "never reached {what}: {}", self.outcome());
    }

    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        let ended = self.wait(TIMEOUT, || false);
        let outcome = self.outcome();
        assert!(ended, "still running after {TIMEOUT:?}: {outcome}");
        outcome.assert_never_says("panicked");
        outcome
    }

    fn outcome(&mut self) -> Outcome {
        self.stop();
        let stdout = read_from_start(&mut self.stdout);
        let stderr = read_from_start(&mut self.stderr);
        let status = self.child.wait().unwrap().code();
        Outcome { command: self.command.clone(), status, stdout, stderr }
    }

    /// Ends the run. It asks before it kills, since only the launcher can end ranks that are in
    /// other process groups.
    fn stop(&mut self) {
        for signal in [Signal::TERM, Signal::KILL] {
            if self.child.try_wait().unwrap().is_none() {
                kill_process_group(self.pid(), signal).unwrap();
                self.wait(GRACE_PERIOD, || false);
            }
        }
    }
}

fn read_from_start(file: &mut File) -> String {
    let mut bytes = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Outcome {
    /// Asserts the status, and that exactly one message names `culprit`.
    #[track_caller]
    pub fn assert_ended(&self, status: i32, culprit: &str) {
        assert_eq!(self.status, Some(status), "{self}");
        let lines = self.stderr.lines().filter(|line| !line.starts_with("Usage:"));
        let mentions = lines.filter(|line| line.contains(culprit)).count();
        assert_eq!(mentions, 1, "messages that name {culprit}: {self}");
    }

    #[track_caller]
    pub fn assert_says(&self, words: &str) {
        assert!(self.stderr.contains(words), "no message has {words:?}: {self}");
    }

    #[track_caller]
    pub fn assert_never_says(&self, words: &str) {
        assert!(!self.stderr.contains(words), "a message has {words:?}: {self}");
    }

    /// Asserts that one warning has all these words.
    #[track_caller]
    pub fn assert_warns(&self, words: &[&str]) {
        let is_it = |line: &str| {
            line.starts_with("warning:") && words.iter().all(|word| line.contains(word))
        };
        assert!(self.stderr.lines().any(is_it), "no warning has {words:?}: {self}");
    }

    #[track_caller]
    pub fn assert_no_warning(&self) {
        self.assert_never_says("warning");
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { command, status, stdout, stderr } = self;
        write!(f, "`{command}` ended with {status:?}\nstdout: {stdout}\nstderr: {stderr}")
    }
}
