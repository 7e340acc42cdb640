//! Files that go bad between runs, or during one, are made again.

use std::{fs, path::Path};

use super::{
    corrupt,
    job::{Job, MANIFESTS, WITH_PARTS},
    process,
};

const DAMAGES: [fn(&Path); 3] = [corrupt::flip_bit, corrupt::truncate, corrupt::remove];

/// Damages each file under `folder` in turn, in a fresh job that `stopped` makes.
fn damage_each(folder: &str, stopped: impl Fn() -> Job) {
    let count = stopped().files_with_data(folder).len();
    assert!(count > 0, "nothing to damage in {folder}");
    for index in 0..count {
        for (kind, damage) in DAMAGES.iter().enumerate() {
            let job = stopped();
            // Which of a scatter's files get data depends on which threads were first.
            let files = job.files_with_data(folder);
            let path = &files[index % files.len()];
            println!("damage {kind} to {}", path.display());
            damage(path);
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
        damage_each("scratch", || stopped_at(Job::new(1), "commit-swept", passes));
    }
}

#[test]
fn each_state_file_on_the_way_up() {
    for passes in [8, 9, 10] {
        damage_each("scratch", || stopped_at(Job::new(1), "commit-swept", passes));
    }
}

#[test]
fn each_unfinished_output() {
    damage_each("out", || stopped_at(Job::of_two_files(1), "publish-cleared", 0));
    let parts = || Job { flags: WITH_PARTS, ..Job::new(1) };
    damage_each("out", || stopped_at(parts(), "publish-cleared", 0));
}

#[test]
fn both_manifests() {
    for damage in DAMAGES {
        let job = Job::new(1);
        job.crash_midway();
        for name in MANIFESTS {
            damage(&job.state(0).unwrap().join(name));
        }
        job.completes(job.run());
    }
}

#[test]
fn a_state_file_of_a_running_job() {
    let job = Job::new(1);
    let running = process::freeze(&job, "commit-swept", 7);
    corrupt::flip_bit(&job.state(0).unwrap().join("text.0"));
    process::thaw(running).assert_ended(0, "damaged");
    job.assert_done();
}

#[test]
fn a_spill_file_of_a_running_job() {
    for damage in [|path: &Path| corrupt::flip_bit_at(path, 100), corrupt::truncate] {
        let job = Job::new(1);
        let running = process::freeze(&job, "wave-distributed", 0);
        let open = fs::read_dir(format!("/proc/{}/fd", running.pid().as_raw_nonzero())).unwrap();
        let scratch = job.sandbox.path("scratch").canonicalize().unwrap();
        let spill = open.map(|entry| entry.unwrap().path()).find(|link| {
            let target = link.read_link().unwrap();
            target.starts_with(&scratch) && !target.exists() && link.metadata().unwrap().len() > 0
        });
        damage(&spill.expect("nothing was spilled"));
        process::thaw(running).assert_ended(0, "damaged");
        job.assert_done();
    }
}
