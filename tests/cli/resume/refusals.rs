//! A command that is refused deletes nothing of a stopped run.

use super::job::{Job, was_killed};
use crate::support::{FAILED, Sandbox, USAGE, texts};

#[test]
fn no_refusal_touches_the_state_or_the_unfinished_output() {
    let job = Job::new(1);
    job.crash("publish-cleared", 0);
    job.sandbox.mkdir("other");
    job.sandbox.write("fake.gz", b"plain");
    job.sandbox.write("out/taken", b"");
    for place in ["--scratch scratch/0", "--scratch other", ""] {
        for restart in ["", "--restart"] {
            let build = |flags| {
                job.sandbox.sufflux(&format!("build -o out/array {place} {restart} {flags}"))
            };
            build("mistyped").refuses(FAILED, "mistyped");
            build("fake.gz").refuses(FAILED, "fake.gz");
        }
        let build = |flags| {
            job.sandbox.sufflux(&format!("build input -o out/array {place} --restart {flags}"))
        };
        build("-m 1M").refuses(FAILED, "--memory");
        build("--max-scratch 1K").refuses(FAILED, "--max-scratch");
        build("--bwt out/taken").refuses(FAILED, "--force");
        build("--format dedup --width 5").refuses(USAGE, "--width");
    }
    std::fs::remove_file(job.sandbox.path("out/taken")).unwrap();
    job.resumes(job.run());
}

#[test]
fn a_forgotten_flag_is_asked_for() {
    let text = texts::versions(70_000);
    for (then, now, advice) in [
        ("--scratch fast", "", "give --scratch"),
        ("--scratch fast{rank}", "--scratch slow", "fast{rank}"),
        ("--scratch fast --checkpoint safe", "--scratch fast", "give --checkpoint"),
        ("--scratch fast", "--scratch fast --checkpoint safe", "give --scratch"),
        ("", "--scratch fast", "give no --scratch"),
    ] {
        let sandbox = Sandbox::with_input(&text);
        for folder in ["fast", "slow", "safe"] {
            sandbox.mkdir(folder);
        }
        let build =
            |flags| sandbox.sufflux(&format!("build input -o array --sampler auto {flags}"));
        let crash = || {
            let outcome = build(then).env("FAILPOINTS", "commit-swept=2*off->return").finish();
            assert!(was_killed(&outcome));
        };
        crash();
        build(now).refuses(FAILED, advice).assert_ended(FAILED, ".state");
        build(then).succeeds().assert_ended(0, "resuming");

        std::fs::remove_file(sandbox.path("array")).unwrap();
        crash();
        build(&format!("{now} --restart")).succeeds();
        sandbox.assert_array("array", &text);
        for path in sandbox.snapshot().into_keys() {
            assert!(!path.to_string_lossy().contains("sufflux-"), "{then}: {path:?} is left");
        }
    }
}

#[test]
fn a_run_whose_state_is_gone_starts_over() {
    let job = Job::new(1);
    job.crash_midway();
    std::fs::remove_dir_all(job.sandbox.path("scratch")).unwrap();
    job.sandbox.sufflux("build input -o out/array").succeeds().assert_ended(0, "starting over");
    assert_eq!(job.sandbox.list("out"), ["array", "array.json"]);
}

#[test]
fn other_flags_for_reading_are_refused() {
    let job = Job::new(1);
    job.crash_midway();
    for flags in ["--skip-bad", "--separator 1", "--include a", "--exclude a"] {
        job.run_with(flags).refuses(FAILED, flags.split(' ').next().unwrap());
    }
    job.run_with("--field text").refuses(FAILED, "JSON Lines");
}

#[test]
fn a_job_that_was_killed_in_its_last_moment_is_tidied_up_by_the_next() {
    let job = Job::new(1);
    job.crash("cleanup-state", 0);
    job.run().fails(FAILED, "--force");
    job.assert_done();
}
