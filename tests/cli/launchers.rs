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
    let sandbox = Sandbox::with_file("shard0", b"banana");
    sandbox.sufflux(BUILD).env("SLURM_PROCID", "0").succeeds().assert_warns(&["first shard"]);
    sandbox.sufflux("build shard0").env("RANK", "1").succeeds().assert_no_warning();
}

#[test]
fn no_shard_is_left_unread() {
    let sandbox = shards();
    sandbox.write("shard2", b"more");
    sandbox.sufflux("build shard0 -o array").succeeds();
    sandbox.sufflux(BUILD).ranks_if_mpi(2).refuses(USAGE, "no rank would read");
    sandbox.sufflux("dups array -l 3 --against shard{rank}").refuses(USAGE, "shard1");
    sandbox.sufflux("match array shard{rank} -l 3").refuses(USAGE, "shard{rank}");
}

#[cfg(feature = "mpi")]
#[test]
fn rank_0_alone_answers_a_query() {
    let sandbox = Sandbox::with_file("x.fa", b">one\nGATTACA\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    for query in ["count array TA", "locate array A", "match array x.fa -l 3", "show array one"] {
        let once = sandbox.stdout(query);
        let outcome = sandbox.sufflux(query).ranks(3).succeeds();
        assert_eq!(outcome.stdout.replace('\r', ""), once);
        outcome.assert_warns(&["rank 2", "--alone"]);
    }
    assert_eq!(
        sandbox.sufflux("count array TA --alone").ranks(2).succeeds().stdout.lines().count(),
        2
    );
    sandbox.sufflux("count missing TA").ranks(3).fails(crate::support::FAILED, "missing");
}
