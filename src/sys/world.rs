//! The ranks of this job: one process, or all that a launcher started.

#[cfg(feature = "mpi")]
use sufflux_em::comm::MpiSession;
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

use super::launcher::{ALONE_ADVICE, Launcher};

pub enum World {
    Solo(Comm),
    #[cfg(feature = "mpi")]
    Mpi(MpiSession),
}

impl World {
    /// Refuses to go on where each of several processes would believe that it is alone, since
    /// they would overwrite each other's output. One process never pays for starting MPI.
    ///
    /// # Safety
    /// No other thread may be running.
    pub unsafe fn join(launcher: &Launcher) -> Result<Self> {
        if launcher.is_alone() {
            return Ok(Self::Solo(Comm::solo()));
        }
        #[cfg(feature = "mpi")]
        {
            // SAFETY: the caller guarantees that this is the only thread.
            Self::checked(unsafe { MpiSession::start() }?, launcher)
        }
        #[cfg(not(feature = "mpi"))]
        {
            let objection = "this sufflux was built without MPI; install it with \
                `--features mpi`";
            Err(refusal(launcher, objection))
        }
    }

    #[cfg(feature = "mpi")]
    fn checked(session: MpiSession, launcher: &Launcher) -> Result<Self> {
        let size = session.comm().size();
        if launcher.size.map_or(size > 1, |launched| launched == size) {
            return Ok(Self::Mpi(session));
        }
        let objection = format!(
            "MPI sees {size}; use the mpirun of the MPI library that sufflux was built with, or \
             give srun an --mpi type that it supports"
        );
        Err(refusal(launcher, &objection))
    }

    pub fn comm(&self) -> &Comm {
        match self {
            Self::Solo(comm) => comm,
            #[cfg(feature = "mpi")]
            Self::Mpi(session) => session.comm(),
        }
    }

    /// The ranks on this node, including this rank.
    pub fn node(&self) -> &[usize] {
        match self {
            Self::Solo(_) => &[0],
            #[cfg(feature = "mpi")]
            Self::Mpi(session) => session.node(),
        }
    }
}

fn refusal(launcher: &Launcher, objection: &str) -> Error {
    let count = launcher.size.map_or("an unknown number of".into(), |size| size.to_string());
    let variable = launcher.evidence.unwrap_or_default();
    let message = format!(
        "a launcher started {count} ranks ({variable} is set), but {objection}; {ALONE_ADVICE}"
    );
    Error::new(ErrorKind::Usage, message)
}
