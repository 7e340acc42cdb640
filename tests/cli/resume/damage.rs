//! Files that go bad between runs, or during one, are made again.

use std::{fs, path::Path};

use super::{crashes::joined, job::Job, meddle};

const HARMS: [fn(&Path); 3] = [meddle::flip_bit, meddle::truncate, meddle::remove];

/// Harms each file under `folder` in turn, in a fresh job that `stopped` makes.
fn harm_each(folder: &str, stopped: impl Fn() -> Job) {
    let files = |job: &Job| {
        let mut files = job.files(folder);
        files.retain(|path| path.metadata().unwrap().len() > 0 && !path.ends_with("lock"));
        files.retain(|path| path.extension().is_none_or(|extension| extension != "lock"));
        files
    };
    let count = files(&stopped()).len();
    assert!(count > 0, "nothing to harm in {folder}");
    for index in 0..count {
        for (kind, harm) in HARMS.iter().enumerate() {
            let job = stopped();
            let path = &files(&job)[index];
            println!("harm {kind} to {}", path.display());
            harm(path);
            job.completes(job.run());
        }
    }
}

fn stopped_at(job: Job, point: &str, passes: usize) -> Job {
    job.crash(point, passes);
    job
}

#[test]
fn each_state_file_on_the_way_down() {
    for passes in [4, 6, 7] {
        harm_each("scratch", || stopped_at(Job::new(1), "commit-swept", passes));
    }
}

#[test]
fn each_state_file_on_the_way_up() {
    for passes in [8, 9, 10] {
        harm_each("scratch", || stopped_at(Job::new(1), "commit-swept", passes));
    }
}

#[test]
fn each_unfinished_output() {
    harm_each("out", || stopped_at(joined(1), "publish-cleared", 0));
    let parts = || Job { flags: "--sampler auto -t 2 --parts", ..Job::new(1) };
    harm_each("out", || stopped_at(parts(), "publish-cleared", 0));
}

#[test]
fn both_manifests() {
    for harm in HARMS {
        let job = Job::new(1);
        job.crash_midway();
        for name in ["manifest.0", "manifest.1"] {
            harm(&job.state(0).unwrap().join(name));
        }
        job.completes(job.run());
    }
}

#[test]
fn a_state_file_of_a_running_job() {
    let job = Job::new(1);
    let running = meddle::freeze(&job, "commit-swept", 7);
    meddle::flip_bit(&job.state(0).unwrap().join("text.0"));
    meddle::thaw(running).assert_ended(0, "damaged");
    job.assert_done();
}

#[test]
fn a_spill_file_of_a_running_job() {
    for harm in [|path: &Path| meddle::flip_bit_at(path, 100), meddle::truncate] {
        let job = Job::new(1);
        let running = meddle::freeze(&job, "wave-distributed", 0);
        let open = fs::read_dir(format!("/proc/{}/fd", running.pid().as_raw_nonzero())).unwrap();
        let scratch = job.sandbox.path("scratch").canonicalize().unwrap();
        let spill = open.map(|entry| entry.unwrap().path()).find(|link| {
            let target = link.read_link().unwrap();
            target.starts_with(&scratch) && !target.exists() && link.metadata().unwrap().len() > 0
        });
        harm(&spill.expect("nothing was spilled"));
        meddle::thaw(running).assert_ended(0, "damaged");
        job.assert_done();
    }
}
