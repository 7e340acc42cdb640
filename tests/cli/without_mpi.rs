//! Copies of a binary without MPI would each believe that they are alone, and overwrite each other.

use crate::support::Sandbox;

#[test]
fn refuses_a_launcher_with_several_ranks() {
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        let sandbox = Sandbox::with_input(b"banana");
        let outcome = sandbox.sufflux("build input").env(variable, "2").finish();
        assert!(matches!(outcome.status, Some(1 | 2)), "{outcome}");
        assert!(outcome.stderr.to_lowercase().contains("mpi"), "{outcome}");
        assert_eq!(sandbox.list("."), ["input"]);
    }
}

#[test]
fn runs_as_the_only_rank_or_in_a_batch_script() {
    for (variable, value) in [("OMPI_COMM_WORLD_SIZE", "1"), ("SLURM_NTASKS", "4")] {
        let sandbox = Sandbox::with_input(b"banana");
        sandbox.sufflux("build input").env(variable, value).succeeds();
        sandbox.assert_array("input.sa5", b"banana");
    }
}
