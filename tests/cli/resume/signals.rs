//! A signal stops the job with status 75 and a state that resumes.

use rustix::process::Signal;

use super::{STOPPED, job::Job, meddle};

#[test]
fn each_signal_stops_the_job() {
    for (signal, point, passes) in [
        (Signal::USR1, "commit-synced", 5),
        (Signal::TERM, "wave-distributed", 1),
        (Signal::INT, "commit-swept", 9),
    ] {
        let job = Job::new(1);
        let running = meddle::freeze(&job, point, passes);
        meddle::signal(&running, signal);
        meddle::thaw(running).assert_ended(STOPPED, ".state");
        job.assert_unpublished();
        job.resumes(job.run());
    }
}

#[test]
fn a_silent_standard_input_does_not_delay_the_stop() {
    let job = Job { inputs: "-", piped: true, ..Job::new(1) };
    let mut running = job.run().start();
    running.reaches("the input", || job.is_writing());
    meddle::signal(&running, Signal::TERM);
    let outcome = running.finish();
    outcome.assert_ended(STOPPED, "stopped");
    assert!(!outcome.stderr.contains("error"), "{outcome}");
    job.completes(job.run());
}
