//! A process of a launcher that it cannot join never takes itself for the whole job.

use crate::support::{Sandbox, USAGE};

const BUILD: &str = "build shard{rank} -o array --force";

fn shards() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("shard0", b"banana");
    sandbox.write("shard1", b"split");
    sandbox
}

#[test]
fn a_rank_of_any_launcher_refuses_unless_told_to_run_alone() {
    let sandbox = shards();
    for (variable, value) in [
        ("PALS_RANKID", "0"),
        ("PALS_RANKID", "1"),
        ("PMI_RANK", "1"),
        ("PMI_ID", "0"),
        ("SLURM_STEP_NUM_TASKS", "4"),
        ("SLURM_PROCID", "1"),
        ("RANK", "0"),
        ("SOME_LAUNCHER_RANK", "2"),
    ] {
        sandbox
            .sufflux(BUILD)
            .env(variable, value)
            .refuses(USAGE, "--alone")
            .assert_ended(USAGE, variable);
        sandbox
            .sufflux(&format!("{BUILD} --alone"))
            .env(variable, value)
            .succeeds()
            .assert_no_warning();
        sandbox.assert_array("array", b"banana");
    }
}

#[test]
fn one_process_says_that_it_reads_one_shard() {
    let sandbox = shards();
    sandbox.sufflux(BUILD).env("SLURM_PROCID", "0").succeeds().assert_warns(&["first shard"]);
    sandbox.sufflux("build shard0").env("RANK", "1").succeeds().assert_no_warning();
}
