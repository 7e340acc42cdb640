//! A bug ends the job with one message, and leaves no rank waiting.

use std::{
    any::Any,
    backtrace::{Backtrace, BacktraceStatus},
    panic::{self, AssertUnwindSafe},
    sync::Once,
    thread,
};

use super::{console, status::FAILED};
use crate::api::command::{Launch, is_foreign_panic, panic_message};

/// Installs the panic hook. This must run on the main thread. The engine turns a worker's panic into an error, which is printed
/// like any other, so for a worker the hook prints only the backtrace, if one was asked for.
pub fn install_hook(launch: Launch) {
    let main = thread::current().id();
    panic::set_hook(Box::new(move |info| {
        if is_foreign_panic() {
            return;
        }
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            console::line(backtrace);
        }
        if thread::current().id() == main {
            let place = info.location().map(|at| format!(" at {at}")).unwrap_or_default();
            give_up(launch, info.payload(), &place);
        }
    }));
}

/// Runs `job`. A worker's panic that is resumed on the main thread does not pass the hook, so it is caught here.
pub fn catch<T>(launch: Launch, job: impl FnOnce() -> T) -> Option<T> {
    let outcome = panic::catch_unwind(AssertUnwindSafe(job));
    outcome.map_err(|payload| give_up(launch, &*payload, "")).ok()
}

/// Prints the panic and ends all ranks. It returns only in a job of one process, which can unwind and remove its files.
fn give_up(launch: Launch, payload: &(dyn Any + Send), place: &str) {
    static PRINTED: Once = Once::new();
    PRINTED.call_once(|| {
        let cause = panic_message(payload);
        let message_prefix = launch.message_prefix();
        console::error(format_args!(
            "{message_prefix}a bug in sufflux{place}: {cause}; please report it"
        ));
    });
    Launch::abort(FAILED);
}
