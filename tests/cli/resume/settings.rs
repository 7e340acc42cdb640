//! What may differ between a run and the next, and what is refused.

use std::fs;

use super::{
    corrupt,
    job::{Job, LONG, WITH_CHECKPOINT, failpoint, was_killed},
};
use crate::support::{FAILED, MIB, Sandbox, texts};

/// Asserts a refusal that names its cause and the way out.
#[track_caller]
pub fn assert_refused(job: &Job, flags: &str, cause: &str) {
    job.run_with(flags).fails(FAILED, "--restart").assert_ended(FAILED, cause);
    job.assert_unpublished();
}

#[track_caller]
pub fn assert_restarts(job: &Job) {
    let outcome = job.completes(job.run_with("--restart"));
    outcome.assert_never_says("resuming");
    assert_eq!(job.sandbox.json("stats")["resumed"], false);
}

#[test]
fn restart_discards_the_state() {
    let job = Job::new(1);
    job.crash_midway();
    assert_restarts(&job);
}

#[test]
fn another_layout_is_refused_and_the_state_is_kept() {
    let job = Job::new(1);
    job.crash_midway();
    assert_refused(&job, "--width 6", "--width");
    assert_refused(&job, "--parts", "--parts");
    job.resumes(job.run());
}

#[test]
fn a_changed_input_is_refused() {
    for change in [corrupt::flip_bit, corrupt::truncate] {
        let mut job = Job::new(1);
        job.crash_midway();
        change(&job.sandbox.path("input"));
        assert_refused(&job, "", "input");
        job.text = job.sandbox.read("input");
        assert_restarts(&job);
    }
}

#[test]
fn a_change_in_one_of_several_inputs_is_refused() {
    let job = Job::of_two_files(1);
    job.crash_midway();
    corrupt::flip_bit(&job.sandbox.path("second"));
    assert_refused(&job, "", "second has changed");
}

#[test]
fn another_text_on_standard_input_is_refused() {
    let mut job = Job::of_standard_input(1);
    job.crash_midway();
    job.text[1000] ^= 1;
    assert_refused(&job, "", "input");
    assert_restarts(&job);
}

#[test]
fn an_input_that_was_copied_anew_is_the_same() {
    let job = Job::new(1);
    job.crash_midway();
    job.sandbox.write("copy", &job.text);
    fs::rename(job.sandbox.path("copy"), job.sandbox.path("input")).unwrap();
    job.resumes(job.run());
}

#[test]
fn a_checkpoint_outlives_the_scratch() {
    let job = Job { flags: WITH_CHECKPOINT, ..Job::new(1) };
    job.crash_midway();
    fs::remove_dir_all(job.sandbox.path("scratch")).unwrap();
    job.resumes(job.run());
    job.sandbox.assert_empty("durable");
}

#[test]
fn resources_may_change_at_every_wave() {
    let job = Job { flags: "--sampler auto", ..Job::of_length(1, LONG) };
    let resources = [
        ("1500000", "-t 3 --max-scratch 100M --compress zstd"),
        ("330000", "-t 2 --compress none"),
        ("200000", "-t 1 --max-scratch 16M"),
    ];
    let runs = resources.iter().cycle().take(200).take_while(|(buffers, flags)| {
        let run = job.run_with(flags).env("SUFFLUX_BUFFERS", buffers);
        was_killed(&run.env("FAILPOINTS", "wave-distributed=1*off->return").finish())
    });
    assert!((3..200).contains(&runs.count()));
    job.assert_done();
}

#[test]
fn a_job_goes_on_with_less_memory() {
    let text = texts::versions(4_000_000);
    // The kills come while names are on their way to the samples, and in the next level.
    for passes in [4, 7] {
        let sandbox = Sandbox::with_input(&text);
        let build = sandbox.sufflux("build input --cover 21 -m 516MiB -t 4");
        let crash = failpoint("commit-swept", passes, "return");
        assert!(was_killed(&build.env("FAILPOINTS", &crash).finish()));

        sandbox.sufflux("build input --cover 21 -m 32MiB -t 1 --stats stats").succeeds();
        sandbox.assert_array("input.sa5", &text);
        let stats = sandbox.json("stats");
        assert_eq!(stats["resumed"], true);
        assert!(stats["peak_rss_bytes"].as_u64().unwrap() <= 32 * MIB, "{stats}");
    }
}
