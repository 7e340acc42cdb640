//! What `mpirun`, `mpiexec` or `srun` says about this process, before MPI is asked.

use std::{thread, time::Duration};

/// How long a failing rank waits for rank 0 to print, when it has no way to hear from it.
const GRACE: Duration = Duration::from_secs(2);

/// The variables for a job's size and a process's rank. Slurm's come last, since an `mpirun` in a
/// Slurm job starts its daemons with `srun` and the ranks inherit their variables.
/// `SLURM_NTASKS` is not among them: a batch script has it too.
const VARIABLES: [(&str, &str); 3] = [
    (OPEN_MPI_SIZE, "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];
const OPEN_MPI_SIZE: &str = "OMPI_COMM_WORLD_SIZE";
const PMIX_RANK: &str = "PMIX_RANK";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launcher {
    pub rank: usize,
    /// 1 with no launcher. PMIx by itself does not tell.
    pub size: Option<usize>,
    /// The variable that showed the launcher.
    pub evidence: Option<&'static str>,
}

impl Launcher {
    pub fn detect() -> Self {
        Self::from_variables(|name| std::env::var(name).ok()?.parse().ok())
    }

    fn from_variables(number: impl Fn(&str) -> Option<usize>) -> Self {
        let sized = VARIABLES.into_iter().find_map(|(size, rank)| {
            let rank = number(rank).unwrap_or(0);
            Some(Self { rank, size: Some(number(size)?), evidence: Some(size) })
        });
        sized.unwrap_or_else(|| match number(PMIX_RANK) {
            Some(rank) => Self { rank, size: None, evidence: Some(PMIX_RANK) },
            None => Self { rank: 0, size: Some(1), evidence: None },
        })
    }

    pub fn is_alone(&self) -> bool {
        self.size == Some(1)
    }

    pub fn is_open_mpi(&self) -> bool {
        self.evidence == Some(OPEN_MPI_SIZE)
    }

    /// Ends a job whose ranks cannot talk, but have all come to the same `status`.
    pub fn leave(&self, status: u8, print: impl FnOnce()) -> u8 {
        if self.rank == 0 || self.is_alone() {
            print();
        } else if status != 0 {
            thread::sleep(GRACE);
        }
        status
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(variables: &[(&str, usize)]) -> (usize, Option<usize>) {
        let number = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1);
        let launcher = Launcher::from_variables(number);
        (launcher.rank, launcher.size)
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
    }
}
