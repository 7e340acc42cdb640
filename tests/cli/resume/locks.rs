//! Jobs keep out of each other's way, and out of the user's.

use std::fs;

use rustix::process::Signal;

use super::{job::Job, process};
use crate::support::{FAILED, Run, texts};

#[test]
fn a_second_job_on_the_output_is_refused() {
    let job = Job::new(1);
    let first = process::freeze(&job, "commit-swept", 5);
    let before = job.sandbox.snapshot();
    let elsewhere = job.sandbox.sufflux("build input -o ./out/../out/array --force");
    for second in [job.run(), job.run_with("--restart"), elsewhere].map(Run::start) {
        second.finish().assert_ended(FAILED, "in use");
    }
    assert_eq!(job.sandbox.snapshot(), before);
    process::thaw(first).assert_ended(0, "wrote");
    job.assert_done();
}

#[test]
fn a_kill_releases_the_lock() {
    let job = Job::new(1);
    let first = process::freeze(&job, "commit-swept", 5);
    process::signal(&first, Signal::KILL);
    assert_eq!(first.finish().status, None);
    job.resumes(job.run());
}

#[test]
fn unrelated_jobs_share_a_scratch_folder() {
    let job = Job::new(1);
    let other = texts::dna(50_000);
    job.sandbox.write("other", &other);
    let first = process::freeze(&job, "wave-distributed", 1);
    // The same name in another folder.
    let build = "build other -o array --cover 7 --scratch scratch/0 --restart";
    job.sandbox.sufflux(build).succeeds();
    job.sandbox.assert_array("array", &other);
    let outcome = process::thaw(first);
    assert_eq!(outcome.status, Some(0), "{outcome}");
    outcome.assert_never_says("damaged");
    job.assert_done();
}

#[test]
fn a_users_files_among_the_state_survive() {
    for flags in ["", "--restart"] {
        let job = Job::new(1);
        job.crash_midway();
        let state = job.state(0).unwrap();
        let notes = [state.with_file_name("notes"), state.join("notes.1"), state.join("text.bak")];
        for path in &notes {
            fs::write(path, "mine").unwrap();
        }
        job.run_with(flags).succeeds();
        job.assert_outputs();
        assert_eq!(job.files("scratch"), notes);
        assert!(notes.iter().all(|path| fs::read(path).unwrap() == b"mine"));
    }
}
