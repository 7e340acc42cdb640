//! Rows that are damaged on their way to the output fail the self-check, and nothing is published.

use super::job::Job;
use crate::support::FAILED;

const DAMAGES: [&str; 7] = ["swap", "rotate", "duplicate", "shift", "overflow", "symbol", "drop"];

#[track_caller]
fn assert_caught(job: &Job, passes: usize, damage: &str) {
    let run = job.run_until("damage-rows", passes, &format!("return({damage})"));
    run.fails(FAILED, "failed its self-check");
    assert!(job.sandbox.list("out").is_empty(), "{damage}");
    assert!(!job.sandbox.path("stats").exists());
}

#[test]
fn every_kind_of_damage_is_caught_by_every_way_of_sorting() {
    for flags in ["-t 2 --sampler auto", "-t 2 --cover 7 --lcp out/lcp"] {
        let job = Job { flags, ..Job::new(1) };
        for (damage, passes) in DAMAGES.into_iter().zip([0, 30].into_iter().cycle()) {
            assert_caught(&job, passes, damage);
        }
        job.completes(job.run());
    }
    let in_memory = Job { flags: "-t 2", ..Job::of_length(1, 3000) };
    for damage in DAMAGES.into_iter().filter(|&damage| damage != "drop") {
        assert_caught(&in_memory, 0, damage);
    }
    // A row that is missing from the only stretch leaves the file short, so that is written again.
    let outcome = in_memory.completes(in_memory.run_until("damage-rows", 0, "return(drop)"));
    outcome.assert_ended(0, "doing that step again");
}

#[test]
fn an_older_array_stays() {
    let job = Job::new(1);
    job.completes(job.run());
    job.run_with("--force")
        .env("FAILPOINTS", "damage-rows=return(swap)")
        .fails(FAILED, "self-check");
    job.assert_done();
}

#[cfg(feature = "mpi")]
#[test]
fn damage_on_one_rank_is_caught() {
    let job = Job::new(3);
    let run = super::process::fail_on_rank(&job, 2, "damage-rows=return(swap)");
    run.fails(FAILED, "failed its self-check");
    job.sandbox.assert_empty("out");
}
