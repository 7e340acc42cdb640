//! What the tests do to the processes of a job.

use std::fs;

use rustix::process::{Signal, kill_process};

use super::job::{Job, failpoint};
use crate::support::{Outcome, Run, Running};

/// Runs shell commands in each rank's process, with `$rank` set, before it becomes sufflux.
pub fn after_shell<'a>(commands: &str, run: Run<'a>) -> Run<'a> {
    let rank = "rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-0}}";
    run.wrapped(&["sh", "-c", &format!("{rank}\n{commands}\nexec \"$0\" \"$@\"")])
}

/// A run with a failpoint on one rank only.
#[cfg(feature = "mpi")]
pub fn fail_on_rank<'a>(job: &'a Job, rank: usize, failpoint: &str) -> Run<'a> {
    after_shell(&format!("[ $rank != {rank} ] || export FAILPOINTS='{failpoint}'"), job.run())
}

pub fn signal(running: &Running, signal: Signal) {
    kill_process(running.pid(), signal).unwrap();
}

/// Starts a job of one process, and freezes it at a failpoint of its main thread.
#[track_caller]
pub fn freeze(job: &Job, point: &str, passes: usize) -> Running {
    freeze_run(point, passes, job.run())
}

#[track_caller]
pub fn freeze_run(point: &str, passes: usize, run: Run) -> Running {
    let mut running = run.env("FAILPOINTS", &failpoint(point, passes, "1*sleep(1000)")).start();
    // This file begins with the number of the system call that the main thread is in.
    let syscall_file = format!("/proc/{}/syscall", running.pid().as_raw_nonzero());
    let sleeps = [libc::SYS_clock_nanosleep, libc::SYS_nanosleep].map(|call| format!("{call} "));
    let is_sleep = |call: String| sleeps.iter().any(|sleep| call.starts_with(sleep));
    running.reaches(point, || fs::read_to_string(&syscall_file).is_ok_and(is_sleep));
    signal(&running, Signal::STOP);
    running
}

#[track_caller]
pub fn thaw(running: Running) -> Outcome {
    signal(&running, Signal::CONT);
    running.finish()
}
