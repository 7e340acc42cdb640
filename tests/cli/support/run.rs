//! Prepares a run of the binary, alone or under `mpirun`.

use std::{mem, os::unix::process::CommandExt, process::Command};

use super::{Outcome, Running, Sandbox, sandbox::PEAKS_FILE};

pub const SUFFLUX: &str = env!("CARGO_BIN_EXE_sufflux");

#[must_use]
pub struct Run<'a> {
    sandbox: &'a Sandbox,
    launcher: Vec<String>,
    wrapper: Vec<String>,
    program: String,
    arguments: Vec<String>,
    env: Vec<(&'static str, String)>,
    stdin: Vec<u8>,
    uid: Option<u32>,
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

    pub fn env(mut self, name: &'static str, value: &str) -> Self {
        self.env.push((name, value.into()));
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

    /// Records each rank's peak memory, for [`Sandbox::assert_peaks_within`].
    pub fn measured(self) -> Self {
        self.wrapped(&["/usr/bin/time", "-a", "-o", PEAKS_FILE, "-f", "%M"])
    }

    /// Starts each rank after a command of the shell, such as `umask` or `ulimit`.
    pub fn after(self, command: &str) -> Self {
        self.wrapped(&["sh", "-c", &format!("{command}; exec \"$@\""), "sh"])
    }

    /// Closes the run's standard output after one line.
    pub fn piped_to_head(self) -> Self {
        self.wrapped(&["bash", "-o", "pipefail", "-c", "\"$@\" | head -n 1", "bash"])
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
            // Listing the machine's devices takes half of a small job's time.
            .env("HWLOC_COMPONENTS", "-pci,-linuxio")
            .env("OMPI_ALLOW_RUN_AS_ROOT", "1")
            .env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
            .env("OMPI_MCA_hwloc_base_binding_policy", "none")
            .env("OMPI_MCA_mpi_yield_when_idle", "1")
            .env("OMPI_MCA_odls_base_sigkill_timeout", "0")
            // Looking for fast networks takes longer than most of these jobs.
            .env("OMPI_MCA_pml", "ob1")
            .env("OMPI_MCA_rmaps_base_oversubscribe", "1")
            .env("PRTE_MCA_hwloc_default_binding_policy", "none")
            .env("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    }

    #[cfg(feature = "mpi")]
    pub fn ranks_if_mpi(self, ranks: usize) -> Self {
        self.ranks(ranks)
    }

    #[cfg(not(feature = "mpi"))]
    pub fn ranks_if_mpi(self, _ranks: usize) -> Self {
        self
    }

    /// Starts the run, with a standard input that stays open and silent.
    #[track_caller]
    pub fn start(self) -> Running {
        let words = [self.launcher, self.wrapper, vec![self.program], self.arguments].concat();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.sandbox.path("")).envs(self.env);
        if let Some(uid) = self.uid {
            command.uid(uid).gid(uid);
        }
        Running::spawn(command, words.join(" "))
    }

    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        let bytes = mem::take(&mut self.stdin);
        let mut running = self.start();
        running.feed(bytes);
        running.finish()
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
        outcome.assert_ended(status, culprit);
        outcome
    }

    /// Asserts what `fails` does, and also that no file was made, changed or removed.
    #[track_caller]
    pub fn refuses(self, status: i32, culprit: &str) -> Outcome {
        let sandbox = self.sandbox;
        let before = sandbox.snapshot();
        let outcome = self.fails(status, culprit);
        assert_eq!(sandbox.snapshot(), before, "the files changed: {outcome}");
        outcome
    }
}
