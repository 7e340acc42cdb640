//! A signal stops the job with status 75 and a state that resumes.

use rustix::process::Signal;

use super::{STOPPED, job::Job, process};

#[test]
fn each_signal_stops_the_job() {
    for (signal, point, passes) in [
        (Signal::USR1, "commit-synced", 5),
        (Signal::TERM, "wave-distributed", 1),
        (Signal::INT, "commit-swept", 9),
    ] {
        let job = Job::new(1);
        let running = process::freeze(&job, point, passes);
        process::signal(&running, signal);
        process::thaw(running).assert_ended(STOPPED, ".state");
        job.assert_unpublished();
        job.resumes(job.run());
    }
}

#[test]
fn a_silent_standard_input_does_not_delay_the_stop() {
    let job = Job::of_standard_input(1);
    let mut running = job.run().start();
    running.reaches("the input", || job.is_writing());
    process::signal(&running, Signal::TERM);
    let outcome = running.finish();
    outcome.assert_ended(STOPPED, "stopped");
    outcome.assert_never_says("error");
    job.completes(job.run());
}
