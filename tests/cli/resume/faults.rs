//! Limits and accidents end in the exact array, or in one message and a state that resumes.

use super::{
    corrupt,
    job::Job,
    process::{self, after_shell},
};
use crate::support::{FAILED, Outcome};

/// Runs with a limit on the size of files, which must stop the job.
#[track_caller]
fn exceed(job: &Job, bytes: usize) -> Outcome {
    let outcome =
        after_shell(&format!("ulimit -f {}", bytes / 512), job.run()).fails(FAILED, "ulimit -f");
    outcome.assert_ended(FAILED, ".state");
    job.assert_unpublished();
    outcome
}

#[test]
fn a_file_size_limit_in_scratch() {
    let job = Job::new(1);
    let outcome = exceed(&job, job.text.len() / 2);
    outcome.assert_never_says("out/");
    job.resumes(job.run());
}

#[test]
fn a_file_size_limit_in_the_output() {
    // Sorted in memory, so that the array is the largest file.
    let job = Job { flags: "-t 2", ..Job::of_length(1, 10_000) };
    let outcome = exceed(&job, 5 * job.text.len() - 1000);
    outcome.assert_says("out/");
    job.resumes(job.run());
}

#[test]
fn a_panic() {
    for (point, passes) in [("bucket-sorted", 2), ("commit-synced", 5)] {
        let job = Job::new(1);
        job.run_until(point, passes, "panic(oops)").fails(FAILED, "oops");
        job.assert_unpublished();
        job.resumes(job.run());
    }
}

#[test]
fn few_open_files_with_many_levels_and_threads() {
    let job = Job { flags: "--cover 3 -t 8", ..Job::of_length(1, 400_000) };
    let limited = |run| after_shell("ulimit -n 48", run).env("SUFFLUX_BUFFERS", "1320000");
    let crashed = limited(job.run_until("commit-swept", 30, "return")).finish();
    assert_eq!(crashed.status, None, "{crashed}");
    job.resumes(limited(job.run()));
    let stats = job.sandbox.json("stats");
    assert!(stats["levels"].as_array().unwrap().len() > 5 && stats["threads"] == 8, "{stats}");
}

#[test]
fn an_input_that_changes_during_the_run() {
    for change in [corrupt::flip_bit, corrupt::truncate] {
        // Between the two readings of the text, and after both.
        for passes in [1, 7] {
            let mut job = Job::new(1);
            let running = process::freeze(&job, "commit-swept", passes);
            change(&job.sandbox.path("input"));
            process::thaw(running).assert_ended(FAILED, "input");
            job.assert_unpublished();
            job.text = job.sandbox.read("input");
            job.completes(job.run_with("--restart"));
        }
    }
}

#[test]
fn closed_standard_streams() {
    let nobody_reads = "mkfifo pipe; exec 3<>pipe >pipe 2>&1 3<&-";
    for commands in ["exec <&- >&- 2>&-", nobody_reads] {
        let job = Job::new(1);
        job.crash_midway();
        job.completes(after_shell(commands, job.run_with("-v")));
        assert_eq!(job.sandbox.json("stats")["resumed"], true);
    }
}
