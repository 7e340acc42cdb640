//! What `mpirun`, `mpiexec` or `srun` says about this process, before MPI is asked.

use std::{path::Path, thread, time::Duration};

use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::ProcessRank};

/// How long a failing rank waits for rank 0 to print, when it has no way to hear from it.
const GRACE: Duration = Duration::from_secs(2);

/// The variables for a job's size and a process's rank. Slurm's variables come last, since an `mpirun` in a Slurm
/// job starts its daemons with `srun` and the ranks inherit their variables. `SLURM_NTASKS` is not among them: a
/// batch script has it too.
const VARIABLES: [(&str, &str); 6] = [
    (OPEN_MPI_SIZE, "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("JSM_NAMESPACE_SIZE", "JSM_NAMESPACE_RANK"),
    ("FLUX_JOB_SIZE", "FLUX_TASK_RANK"),
    (SLURM_SIZE, "SLURM_PROCID"),
];
const OPEN_MPI_SIZE: &str = "OMPI_COMM_WORLD_SIZE";
const SLURM_SIZE: &str = "SLURM_STEP_NUM_TASKS";
const PMIX_RANK: &str = "PMIX_RANK";

/// Other launchers of MPI set only one of `RANKS`, or one of `ADDRESSES`, at which MPI asks for the rank.
#[rustfmt::skip]
const RANKS: [&str; 10] = [
    "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MP_CHILD", "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK", "JSM_NAMESPACE_RANK", "FLUX_TASK_RANK", PMIX_RANK,
];
const ADDRESSES: [&str; 2] = ["PMI_PORT", "PMI_FD"];

/// A variable whose name has one of these endings may be the rank from an unknown launcher.
const RANK_SUFFIXES: [&str; 6] = ["RANK", "RANKID", "RANK_ID", "PROCID", "PROC_ID", "VNODENUM"];

pub const ALONE_ADVICE: &str = "to run one process on purpose, give --alone";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launcher {
    pub rank: ProcessRank,
    /// The number of ranks, which is 1 with no launcher. Some launchers do not give it.
    pub size: Option<usize>,
    /// The variable that showed the launcher.
    pub evidence: Option<&'static str>,
}

impl Launcher {
    pub const NONE: Self = Self { rank: ProcessRank::ROOT, size: Some(1), evidence: None };

    pub fn detect() -> Self {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    fn from_variables(value: impl Fn(&str) -> Option<String>) -> Self {
        let number = |name: &str| value(name)?.parse::<usize>().ok();
        let sized = VARIABLES.into_iter().find_map(|(size, rank)| {
            let rank = ProcessRank::new(number(rank).unwrap_or(0));
            Some(Self { rank, size: Some(number(size)?), evidence: Some(size) })
        });
        let with_rank = RANKS.into_iter().find_map(|name| Some((name, number(name)?)));
        let with_address =
            ADDRESSES.into_iter().find(|name| value(name).is_some()).map(|name| (name, 0));
        let sizeless = with_rank.or(with_address).map(|(name, rank)| Self {
            rank: ProcessRank::new(rank),
            size: None,
            evidence: Some(name),
        });
        match (sized, sizeless) {
            // The one task of Slurm is the other launcher's daemon, unless srun itself set the rank.
            (Some(outer), Some(inner))
                if outer.evidence == Some(SLURM_SIZE)
                    && outer.is_alone()
                    && inner.evidence != Some(PMIX_RANK) =>
            {
                inner
            }
            _ => sized.or(sizeless).unwrap_or(Self::NONE),
        }
    }

    /// Whether this may be the shell of `srun --pty`, which no other rank will join.
    pub fn may_be_interactive(&self) -> bool {
        !self.is_alone() && !self.is_open_mpi() && std::env::var_os("SLURM_PTY_PORT").is_some()
    }

    /// With no known launcher, only rank 0's file of the path `shard` is read. This fails if an unknown launcher
    /// seems to have started the process, and otherwise gives a warning.
    pub fn check_lone_shard(&self, shard: &Path, watch: &Watch) -> Result<()> {
        if self.evidence.is_some() {
            return Ok(());
        }
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let shard = shard.display();
        if let Some(name) = stray_rank(&variables.collect::<Vec<_>>()) {
            let message = format!(
                "{name} is set, by a launcher that sufflux cannot join, so only the first shard of \
                 {shard} would be read; use mpirun or srun; {ALONE_ADVICE}"
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        watch.tell(Event::Warning(&format!(
            "there is no launcher, so only the first shard of {shard} is read; {ALONE_ADVICE}"
        )));
        Ok(())
    }

    pub fn is_alone(&self) -> bool {
        self.size == Some(1)
    }

    pub fn is_open_mpi(&self) -> bool {
        self.evidence == Some(OPEN_MPI_SIZE)
    }

    /// Whether this is the process that prints a message which all ranks have in common.
    pub fn speaks(&self) -> bool {
        // A lone rank variable does not show that there is a rank 0 to speak for this process.
        let may_be_stray = self.size.is_none() && self.evidence != Some(PMIX_RANK);
        self.rank == ProcessRank::ROOT || self.is_alone() || may_be_stray
    }

    /// Ends a job whose ranks cannot talk, but have all come to the same `status`.
    pub fn leave(&self, status: u8, print: impl FnOnce()) -> u8 {
        if self.speaks() {
            print();
        } else if status != 0 {
            thread::sleep(GRACE);
        }
        status
    }
}

/// A variable that seems to give this process a rank among several.
fn stray_rank(variables: &[(String, String)]) -> Option<&str> {
    let is_one_of_one = variables.iter().any(|(name, value)| name == "WORLD_SIZE" && value == "1");
    let is_rank = |(name, value): &&(String, String)| {
        // A batch script has Slurm's or PBS's variables, as task 0.
        let says_nothing = value == "0"
            && (name.starts_with("SLURM_") || name.starts_with("PBS_") || is_one_of_one);
        RANK_SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
            && value.parse::<usize>().is_ok()
            && !says_nothing
    };
    variables.iter().find(is_rank).map(|(name, _)| name.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(variables: &[(&str, usize)]) -> (usize, Option<usize>) {
        let value = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1.to_string());
        let launcher = Launcher::from_variables(value);
        (launcher.rank.index(), launcher.size)
    }

    #[test]
    fn a_batch_script_is_no_launcher() {
        assert_eq!(seen(&[]), (0, Some(1)));
        assert_eq!(seen(&[("SLURM_NTASKS", 8), ("SLURM_PROCID", 0)]), (0, Some(1)));
    }

    #[test]
    fn the_innermost_launcher_counts() {
        let srun = [("SLURM_STEP_NUM_TASKS", 2), ("SLURM_PROCID", 1), ("PMIX_RANK", 1)];
        assert_eq!(seen(&srun), (1, Some(2)));
        let mpirun = [("OMPI_COMM_WORLD_SIZE", 8), ("OMPI_COMM_WORLD_RANK", 5)];
        assert_eq!(seen(&[&srun[..], &mpirun].concat()), (5, Some(8)));
        assert_eq!(seen(&[("PMIX_RANK", 3)]), (3, None));
        assert_eq!(seen(&[("SLURM_STEP_NUM_TASKS", 1), ("PMI_ID", 3)]), (3, None));
        assert_eq!(seen(&[("SLURM_STEP_NUM_TASKS", 1), ("PMIX_RANK", 0)]), (0, Some(1)));
    }
}
