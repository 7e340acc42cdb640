//! Resuming under a launcher, where ranks can fail and come back apart from each other.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use super::{
    STOPPED, corrupt,
    crashes::{IN_A_COMMIT, IN_A_WAVE, IN_PUBLISHING, crash_at_every_commit, crash_in_publishing},
    job::{Job, MANIFESTS, WITH_CHECKPOINT, WITH_PARTS, failpoint, was_killed},
    process::{after_shell, fail_on_rank},
    settings::{assert_refused, assert_restarts},
};
use crate::support::{FAILED, Run};

/// Makes each rank leave its process id for `signal_rank`.
fn recording_pids(run: Run) -> Run {
    after_shell("echo $$ >pid$rank", run)
}

fn signal_rank(job: &Job, rank: usize, signal: Signal) {
    let pid = String::from_utf8(job.sandbox.read(&format!("pid{rank}"))).unwrap();
    kill_process(Pid::from_raw(pid.trim().parse().unwrap()).unwrap(), signal).unwrap();
}

fn shards() -> Job {
    let job = Job { inputs: "shard{rank}", ..Job::new(3) };
    for (rank, shard) in job.text.chunks(30_000).enumerate() {
        job.sandbox.write(&format!("shard{rank}"), shard);
    }
    job
}

#[test]
fn all_ranks_die_at_each_step() {
    for point in IN_A_COMMIT.into_iter().chain(IN_A_WAVE) {
        let job = Job::new(3);
        job.crash(point, 0);
        job.crash(point, if IN_A_WAVE.contains(&point) { 1 } else { 7 });
        job.resumes(job.run());
    }
}

#[test]
fn one_rank_dies_at_each_step() {
    for (index, point) in IN_A_COMMIT.into_iter().chain(IN_A_WAVE).enumerate() {
        let job = Job::new(3);
        let later = if IN_A_WAVE.contains(&point) { 1 } else { 3 + index };
        for (rank, passes) in [(index % 3, 0), ((index + 1) % 3, later)] {
            let outcome = fail_on_rank(&job, rank, &failpoint(point, passes, "return")).finish();
            assert!(was_killed(&outcome), "{point}: {outcome}");
        }
        job.resumes(job.run());
    }
}

#[test]
fn all_ranks_die_in_publishing() {
    for point in IN_PUBLISHING {
        crash_in_publishing(&Job::of_two_files(3), point);
    }
}

#[test]
fn one_rank_dies_in_publishing_parts() {
    for (index, point) in IN_PUBLISHING.into_iter().enumerate() {
        let job = Job { flags: WITH_PARTS, ..shards() };
        let outcome = fail_on_rank(&job, index % 3, &failpoint(point, 0, "return")).finish();
        assert!(was_killed(&outcome), "{point}: {outcome}");
        job.resumes(job.run());
    }
}

#[test]
fn one_rank_dies_in_cleaning_up() {
    for rank in [0, 2] {
        let job = Job::new(3);
        assert!(was_killed(&fail_on_rank(&job, rank, "cleanup=return").finish()));
        job.finishes_cleaning_up();
    }
}

#[test]
fn a_kill_between_removing_two_manifests_leaves_a_finished_job() {
    for removed in MANIFESTS {
        let job = Job::new(2);
        job.crash("cleanup", 0);
        let [done, interrupted] = [0, 1].map(|rank| job.state(rank).unwrap());
        fs::remove_dir_all(done).unwrap();
        fs::remove_file(interrupted.join(removed)).ok();
        job.finishes_cleaning_up();
    }
}

#[test]
fn shards_and_parts_survive_a_kill_at_every_commit() {
    let job = Job { flags: WITH_PARTS, ..shards() };
    crash_at_every_commit(&job);
}

#[test]
fn standard_input_resumes() {
    let job = Job::of_standard_input(3);
    job.crash_midway();
    job.resumes(job.run());
}

#[test]
fn a_signal_to_one_rank_stops_all() {
    for (rank, signal) in [Signal::INT, Signal::USR1, Signal::TERM].into_iter().enumerate() {
        let job = Job::new(3);
        let mut running = recording_pids(job.run_until("commit-swept", 2, "sleep(400)")).start();
        running.reaches("the samples", || {
            job.state(0).is_some_and(|state| state.join("marks.0~moves").exists())
        });
        signal_rank(&job, rank, signal);
        running.finish().assert_ended(STOPPED, ".state");
        job.resumes(job.run());
    }
}

#[test]
fn a_signal_reaches_the_rank_that_waits_for_standard_input() {
    let job = Job { inputs: "-", ..Job::new(3) };
    let mut running = recording_pids(job.run()).start();
    running.reaches("the input", || job.is_writing());
    signal_rank(&job, 2, Signal::USR1);
    running.finish().assert_ended(STOPPED, "stopped");
}

#[test]
fn a_worker_panics_on_one_rank() {
    let job = Job::new(3);
    let outcome = fail_on_rank(&job, 1, "bucket-sorted=1*off->panic(oops)").fails(FAILED, "oops");
    outcome.assert_says("rank 1");
    job.resumes(job.run());
}

#[test]
fn ranks_come_back_in_another_order() {
    let job = Job::new(3);
    job.crash_midway();
    let scratch = job.sandbox.path("scratch");
    for (from, to) in [("0", "spare"), ("1", "0"), ("2", "1"), ("spare", "2")] {
        fs::rename(scratch.join(from), scratch.join(to)).unwrap();
    }
    job.crash("commit-renamed", 3);
    job.resumes(job.run());
}

#[test]
fn a_checkpoint_outlives_every_ranks_scratch() {
    let job = Job { flags: WITH_CHECKPOINT, ..Job::new(3) };
    job.crash_midway();
    fs::remove_dir_all(job.sandbox.path("scratch")).unwrap();
    job.resumes(job.run());
    job.sandbox.assert_empty("durable");
}

#[test]
fn another_number_of_ranks_is_refused() {
    let mut job = Job { flags: WITH_CHECKPOINT, ..Job::new(3) };
    job.crash_midway();
    for ranks in [1, 4, 2] {
        job.ranks = ranks;
        assert_refused(&job, "", "3 ranks");
    }
    assert_restarts(&job);
    job.sandbox.assert_empty("durable");
}

#[test]
fn a_ranks_missing_state_is_named() {
    let job = Job::new(3);
    job.crash_midway();
    fs::remove_dir_all(job.sandbox.path("scratch/1")).unwrap();
    assert_refused(&job, "", "rank 1");
    assert_restarts(&job);
}

#[test]
fn a_changed_shard_is_refused() {
    let job = shards();
    job.crash_midway();
    corrupt::flip_bit(&job.sandbox.path("shard2"));
    assert_refused(&job, "", "shard2 has changed");
}

#[test]
fn damage_on_one_rank_is_redone_by_all() {
    for name in ["text.0", "manifest.0", "manifest.1"] {
        let job = Job::new(3);
        job.crash_midway();
        corrupt::flip_bit(&job.state(2).unwrap().join(name));
        job.completes(job.run());
    }
}
