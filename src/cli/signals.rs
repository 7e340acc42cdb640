//! SIGUSR1, SIGTERM and SIGINT ask the job to stop. That is a courtesy: a kill is just as safe.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

use super::console;
use crate::api::command::Launch;

/// How long a step that cannot be interrupted, such as a sync, may hold up a stop.
const PATIENCE: Duration = Duration::from_secs(15);

/// If a rank just exits, MPICH's launcher reports how it killed the others. So the main thread gets so
/// long to end them with our status.
const ABORT_PATIENCE: Duration = Duration::from_secs(1);

const POLL: Duration = Duration::from_millis(250);

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Set once a signal has come.
pub fn stop_flag() -> Arc<AtomicBool> {
    STOP.clone()
}

/// Starts no thread. Without a handler a signal kills, which the job survives too.
pub fn install() {
    for signal in [SIGUSR1, SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stop_flag()).ok();
    }
}

/// Makes a write beyond `ulimit -f` an error that names its file, instead of a silent death.
pub fn survive_file_size_limit() {
    // SAFETY: `SIG_IGN` installs no handler, so none of our code runs in a signal's context.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

/// Ends the process if it is still there well after a signal.
pub fn enforce() {
    let watch = || {
        while !STOP.load(Relaxed) {
            thread::sleep(POLL);
        }
        thread::sleep(PATIENCE);
        console::line("stopped on request, in mid-step. The same command resumes");
        if Launch::request_abort(super::STOPPED) {
            thread::sleep(ABORT_PATIENCE);
        }
        signal_hook::low_level::exit(super::STOPPED.into());
    };
    thread::Builder::new().name("signals".into()).spawn(watch).ok();
}
