//! A kill at any step loses no more than the work in hand.

use super::job::{Job, LONG, WITH_PARTS};
use crate::support::texts;

pub const IN_A_WAVE: [&str; 2] = ["wave-distributed", "bucket-sorted"];
pub const IN_A_COMMIT: [&str; 6] = [
    "commit-begun",
    "commit-synced",
    "commit-written",
    "commit-renamed",
    "commit-agreed",
    "commit-swept",
];
pub const IN_PUBLISHING: [&str; 4] =
    ["publish-cleared", "publish-text", "publish-json", "publish-array"];

/// Under its final name, an array is always complete and has its side files.
#[track_caller]
pub fn crash_in_publishing(job: &Job, point: &str) {
    job.crash(point, 0);
    if job.sandbox.path("out/array").exists() {
        job.assert_outputs();
    }
    job.resumes(job.run());
}

/// Kills every run after the same few steps, so the job ends only if each run keeps what it did.
#[track_caller]
fn crash_until_done(job: &Job, point: &str, passes: usize) {
    let kills = (0..50).take_while(|_| job.try_crash(point, passes)).count();
    assert!((3..50).contains(&kills), "{kills} kills at {point}");
    job.assert_done();
}

/// Kills each run in its first commit, until only the outputs' names are missing.
#[track_caller]
pub fn crash_at_every_commit(job: &Job) {
    let kills = (1..30).find(|_| {
        // The failpoint is first passed while the state is opened.
        job.crash("commit-agreed", 1);
        job.is_checked()
    });
    assert!(kills > Some(10), "{kills:?} kills");
    job.resumes(job.run());
}

#[test]
fn at_every_commit() {
    for point in ["commit-written", "commit-renamed"] {
        let mut passes = 0;
        let mut left_phrases = false;
        loop {
            let job = Job::new(1);
            if !job.try_crash(point, passes) {
                break;
            }
            left_phrases |= job.state(0).is_some_and(|state| state.join("phrases.0~0").exists());
            if passes > 1 {
                job.resumes(job.run());
            } else {
                job.completes(job.run());
            }
            passes += 1;
        }
        assert!(passes > 12 && left_phrases, "the job is too simple");
    }
}

/// A deeper level commits its phrases, and only then the ranks that it finds for the level above.
#[test]
fn at_every_commit_of_a_deeper_level_that_induces() {
    let job = Job::of_text(1, texts::versions(LONG / 16).repeat(16));
    let mut left_phrases = false;
    job.crash_midway();
    // The failpoint is first passed while the state is opened.
    while !job.is_checked() {
        job.crash("commit-agreed", 1);
        left_phrases |= job.state(0).unwrap().join("phrases.1~0").exists();
    }
    assert!(left_phrases, "the job is too simple");
    job.resumes(job.run());
}

#[test]
fn at_each_step_of_a_commit() {
    for point in IN_A_COMMIT {
        let job = Job::new(1);
        job.crash(point, 0);
        job.completes(job.run());
        for passes in [2, 7, 12] {
            let job = Job::new(1);
            job.crash(point, passes);
            job.assert_unpublished();
            job.resumes(job.run());
        }
    }
}

#[test]
fn in_a_wave() {
    for point in IN_A_WAVE {
        for passes in 0..3 {
            let job = Job::new(1);
            job.crash(point, passes);
            job.resumes(job.run());
        }
    }
}

#[test]
fn in_publishing() {
    for point in IN_PUBLISHING {
        crash_in_publishing(&Job::of_two_files(1), point);
        crash_in_publishing(&Job { flags: WITH_PARTS, ..Job::of_two_files(1) }, point);
    }
}

#[test]
fn in_replacing_an_older_array() {
    for point in IN_PUBLISHING {
        let job = Job { flags: "--sampler auto -t 2 --force", ..Job::of_two_files(1) };
        job.sandbox.sufflux("build second first -o out/array").succeeds();
        crash_in_publishing(&job, point);
    }
}

#[test]
fn in_cleaning_up() {
    let job = Job::new(1);
    job.crash("cleanup", 0);
    job.finishes_cleaning_up();
}

#[test]
fn after_every_wave_of_one_job() {
    crash_until_done(&Job::of_length(1, LONG), "wave-distributed", 1);
}

#[test]
fn after_every_commit_of_one_job() {
    crash_at_every_commit(&Job::of_two_files(1));
    crash_until_done(
        &Job { flags: "--cover 7 -t 2 --parts", ..Job::of_two_files(1) },
        "commit-renamed",
        1,
    );
}

#[test]
fn with_the_text_on_standard_input() {
    for passes in [0, 1, 7] {
        let job = Job::of_standard_input(1);
        job.crash("commit-swept", passes);
        job.completes(job.run());
        assert!(passes < 7 || job.sandbox.json("stats")["resumed"] == true);
    }
}

#[test]
fn finished_steps_are_not_done_again() {
    let job = Job::new(1);
    job.crash("publish-cleared", 0);
    job.resumes(job.run());
    let written = job.sandbox.json("stats")["io_written_bytes"].as_u64().unwrap();
    assert!(written < job.text.len() as u64, "{written} bytes were written");
}
