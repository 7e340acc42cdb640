//! A build with `--lcp` resumes in the steps that follow its array too.

use super::{
    corrupt,
    crashes::IN_PUBLISHING,
    job::{Job, LONG, MANIFESTS},
};
use crate::support::FAILED;

fn with_lcp(job: Job) -> Job {
    Job { flags: "--sampler auto -t 2 --lcp out/lcp", ..job }
}

/// A job that was killed after the first commit of some entry.
fn stopped_after(entry: &str) -> Job {
    let job = with_lcp(Job::new(1));
    let reached = |name| {
        std::fs::read_to_string(job.state(0).unwrap().join(name))
            .is_ok_and(|manifest| manifest.contains(entry))
    };
    job.crash_midway();
    while !MANIFESTS.into_iter().any(reached) {
        job.crash("commit-swept", 0);
    }
    job
}

#[test]
fn after_every_commit() {
    let ranks = if cfg!(feature = "mpi") { 2 } else { 1 };
    let parts = Job { flags: "--sampler auto -t 2 --lcp out/lcp --parts", ..Job::new(ranks) };
    for job in [with_lcp(Job::of_length(1, LONG / 2)), parts] {
        job.crash_midway();
        let kills = (0..90).take_while(|_| job.try_crash("commit-renamed", 0) && !job.is_checked());
        let kills = kills.count();
        assert!((6..90).contains(&kills), "{kills} kills");
        job.resumes(job.run());
    }
}

#[test]
fn in_publishing() {
    for point in IN_PUBLISHING {
        let job = with_lcp(Job::new(1));
        job.crash(point, 0);
        job.resumes(job.run());
    }
}

#[test]
fn each_file_is_made_again_if_damaged() {
    let files = |job: &Job| [job.files_with_data("scratch"), job.files_with_data("out")].concat();
    for entry in [r#""ends.1""#, r#""slices""#] {
        for index in 0..files(&stopped_after(entry)).len() {
            let job = stopped_after(entry);
            corrupt::flip_bit(&files(&job)[index]);
            job.completes(job.run());
        }
    }
}

#[test]
fn the_flag_cannot_be_added_on_resuming() {
    let job = Job::new(1);
    job.crash_midway();
    job.run_with("--lcp out/lcp").fails(FAILED, "--lcp");
}
