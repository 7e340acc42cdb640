//! What the tests do to a job from outside.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
};

use rustix::process::{Signal, kill_process};

use super::job::Job;
use crate::support::{Outcome, Running};

fn open(path: &Path) -> (File, u64) {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let length = file.metadata().unwrap().len();
    (file, length)
}

/// Changes neither the size nor the modification time.
pub fn flip_bit_at(path: &Path, offset: u64) {
    let ((file, _), mut byte) = (open(path), [0]);
    let modified = file.metadata().unwrap().modified().unwrap();
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ 1], offset).unwrap();
    file.set_modified(modified).unwrap();
}

pub fn flip_bit(path: &Path) {
    flip_bit_at(path, open(path).1 / 2);
}

pub fn truncate(path: &Path) {
    let (file, length) = open(path);
    file.set_len(length / 2).unwrap();
}

pub fn remove(path: &Path) {
    fs::remove_file(path).unwrap();
}

pub fn signal(running: &Running, signal: Signal) {
    kill_process(running.pid(), signal).unwrap();
}

/// Starts a job of one process, and freezes it at a failpoint of its main thread.
#[track_caller]
pub fn freeze(job: &Job, point: &str, passes: usize) -> Running {
    let mut running = job.run_until(point, passes, "1*sleep(1000)").start();
    let call = format!("/proc/{}/syscall", running.pid().as_raw_nonzero());
    let sleeps = [libc::SYS_clock_nanosleep, libc::SYS_nanosleep].map(|call| format!("{call} "));
    running.reaches(point, || {
        fs::read_to_string(&call).is_ok_and(|call| sleeps.iter().any(|s| call.starts_with(s)))
    });
    signal(&running, Signal::STOP);
    running
}

#[track_caller]
pub fn thaw(running: Running) -> Outcome {
    signal(&running, Signal::CONT);
    running.finish()
}
