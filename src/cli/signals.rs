//! SIGUSR1, SIGTERM and SIGINT ask the job to stop. A kill is just as safe, but gives no message.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

use super::{console, status::STOPPED};
use crate::api::command::Launch;

/// How long a step that cannot be interrupted, such as a sync, may hold up a stop.
const PATIENCE: Duration = Duration::from_secs(15);

/// How long the main thread gets to end the other ranks with our exit status. If a rank just exited, MPICH's
/// launcher would report how it killed the others.
const ABORT_PATIENCE: Duration = Duration::from_secs(1);

const POLL: Duration = Duration::from_millis(250);

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The flag that is set once a signal has come.
pub fn stop_flag() -> Arc<AtomicBool> {
    STOP.clone()
}

/// Installs the handlers, without starting a thread. If that fails, a signal kills the process, and the job can
/// still be resumed.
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

/// Starts a thread that ends the process if it is still running `PATIENCE` after a signal.
pub fn enforce() {
    let watch = || {
        while !STOP.load(Relaxed) {
            thread::sleep(POLL);
        }
        thread::sleep(PATIENCE);
        console::line("stopped on request, in mid-step. The same command resumes");
        if Launch::request_abort(STOPPED) {
            thread::sleep(ABORT_PATIENCE);
        }
        signal_hook::low_level::exit(STOPPED.into());
    };
    thread::Builder::new().name("signals".into()).spawn(watch).ok();
}
