//! The command's process, which a launcher such as `mpirun` may have started as one of several ranks.

use std::path::PathBuf;

use sufflux_em::{
    Error, Event, Result, Watch,
    comm::{Comm, ProcessRank, describe_process},
    files::paths::is_shard,
    sizes::approximate,
};

use crate::{
    api::host::{Asked, Granted, Host, refuse_unread_shards},
    sys::{
        cores::Cores,
        launcher::{ALONE_ADVICE, Launcher},
        memory,
        world::World,
    },
};

/// What is known before the ranks can talk.
#[derive(Clone, Copy)]
pub struct Launch {
    launcher: Launcher,
    is_alone_on_purpose: bool,
}

impl Launch {
    /// Looks for a launcher in the environment, unless the user wants this process to be alone.
    pub fn detect(is_alone_on_purpose: bool) -> Self {
        let launcher = if is_alone_on_purpose { Launcher::NONE } else { Launcher::detect() };
        Self { launcher, is_alone_on_purpose }
    }

    /// The prefix of a message that concerns only this process.
    pub fn message_prefix(&self) -> String {
        message_prefix(self.launcher.rank, self.launcher.is_alone())
    }

    /// A warning for one process to give, if joining may wait for ever.
    pub fn doubt(&self) -> Option<String> {
        let may_wait =
            self.launcher.may_be_interactive() && self.launcher.rank == ProcessRank::ROOT;
        may_wait.then(|| format!("waiting for the other ranks of srun --pty; {ALONE_ADVICE}"))
    }

    /// Whether this is the process that prints a message which all ranks have in common.
    pub fn speaks(&self) -> bool {
        self.launcher.speaks()
    }

    /// The warning of a rank that leaves a query to rank 0.
    pub fn excuse(&self) -> String {
        format!("{}only rank 0 answers a query; {ALONE_ADVICE}", self.message_prefix())
    }

    /// Ends a job whose ranks cannot talk, but have all come to the same `status`. One rank calls `print`.
    pub fn leave(&self, status: u8, print: impl FnOnce()) -> u8 {
        self.launcher.leave(status, print)
    }

    /// Takes the process over for one job, and joins the other ranks.
    ///
    /// # Safety
    /// No other thread may be running.
    pub unsafe fn join(self) -> Result<Ranks> {
        sufflux_em::allocator::take_over();
        sufflux_em::program::release_tables();
        // SAFETY: the caller guarantees that no other thread is running.
        let world = unsafe { World::join(&self.launcher) }?;
        Ok(Ranks { launch: self, world })
    }

    /// Ends all ranks at once. It returns only in a job of one process.
    pub fn abort(status: u8) {
        #[cfg(feature = "mpi")]
        sufflux_em::comm::MpiSession::abort(status);
        let _ = status;
    }

    /// Asks the main thread to [`abort`](Self::abort) when it next waits for another rank. Returns whether there
    /// are other ranks.
    pub fn request_abort(status: u8) -> bool {
        #[cfg(feature = "mpi")]
        return sufflux_em::comm::MpiSession::request_abort(status);
        #[cfg(not(feature = "mpi"))]
        {
            let _ = status;
            false
        }
    }
}

fn message_prefix(rank: ProcessRank, is_alone: bool) -> String {
    if is_alone { String::new() } else { format!("{}: ", describe_process(rank)) }
}

/// The ranks of this job, once they can talk.
pub struct Ranks {
    launch: Launch,
    world: World,
}

impl Ranks {
    /// Whether this is rank 0, which prints for the whole job.
    pub fn is_root(&self) -> bool {
        self.comm().is_root()
    }

    /// The prefix of a message that concerns only this rank.
    pub fn message_prefix(&self) -> String {
        message_prefix(self.comm().rank(), self.comm().size() == 1)
    }

    /// Gives all ranks the same result. Rank 0 prints an error before any rank returns, since a launcher
    /// kills the rest when one fails. Collective.
    pub fn conclude(&self, result: Result<()>, print: impl FnOnce(&Error)) -> Result<()> {
        let Err(error) = self.comm().agree(result) else { return Ok(()) };
        if self.is_root() {
            print(&error);
        }
        // The job has already failed, and its first error is the one to report.
        self.comm().barrier().ok();
        Err(error)
    }
}

impl Host for Ranks {
    fn comm(&self) -> &Comm {
        self.world.comm()
    }

    /// Makes the same collective calls whatever is asked, which may differ from node to node.
    fn grant(&self, asked: Asked, watch: &Watch) -> Result<Granted> {
        let comm = self.comm();
        // Ranks get equal parts of the work, so all take the budget of the poorest.
        let allowed = comm.min(memory::allowed() / self.world.node().len() as u64)?;
        let memory = asked.memory.unwrap_or(comm.min(memory::default_limit(allowed))?);

        let cores = Cores::survey(&self.world)?;
        let threads = asked.threads.unwrap_or(cores.default_threads());
        let warning = cores.starvation(&self.launch.launcher, asked.threads);
        let first_starved = comm.first_with(warning.is_some())?;
        if let Some(warning) = warning.filter(|_| first_starved == Some(comm.rank())) {
            watch.tell(Event::Warning(&warning));
        }

        let detail =
            format!("ranks: {}, threads: {threads}, memory: {}", comm.size(), approximate(memory));
        watch.tell(Event::Detail(&detail));
        Ok(Granted { memory, adjustment: 0, cache: allowed.saturating_sub(memory), threads })
    }

    fn check_inputs(&self, inputs: &[PathBuf], watch: &Watch) -> Result<()> {
        match inputs.iter().find(|path| is_shard(path)) {
            Some(shard) if !self.launch.is_alone_on_purpose => {
                self.launch.launcher.check_lone_shard(shard, watch)?;
                refuse_unread_shards(self.comm(), inputs)
                    .map_err(|error| error.reword(|cause| format!("{cause}; {ALONE_ADVICE}")))
            }
            _ => Ok(()),
        }
    }
}
