//! Runs long work on a thread of its own. The caller's thread waits without the interpreter's lock, and takes the
//! lock only to check for signals and to run callbacks. So all Python code runs, and raises, on the caller's thread.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    thread,
    time::Duration,
};

use pyo3::prelude::*;
use sufflux::Error;

use super::errors::OrRaise;

/// The time between two checks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);
/// How many messages Python may fall behind before the work waits.
const MOST_MESSAGES: usize = 4;
/// The usual stack size of a program's main thread.
const STACK_BYTES: usize = 8 << 20;

/// The working thread's connection to the caller's thread.
pub struct Link<M> {
    pub stop: Arc<AtomicBool>,
    pub messages: SyncSender<M>,
}

/// What becomes of the work after an exception on the caller's thread has asked it to stop.
#[derive(PartialEq, Eq)]
pub enum Ending {
    /// The exception is raised once the work has stopped, or a second exception comes. A job must have released
    /// its files before it is run again.
    Awaited,
    /// The exception is raised at once.
    Abandoned,
}

/// Runs `work`, and calls `hear` with each message that it sends. Any exception stops the work.
pub fn run<T: Send + 'static, M: Send + 'static>(
    py: Python,
    ending: Ending,
    work: impl FnOnce(Link<M>) -> Result<T, Error> + Send + 'static,
    mut hear: impl FnMut(M) -> PyResult<()>,
) -> PyResult<T> {
    let stop = Arc::<AtomicBool>::default();
    let (messages, mut inbox) = mpsc::sync_channel(MOST_MESSAGES);
    // The channel closes when the thread ends, whatever the work does with its link.
    let link = Link { stop: stop.clone(), messages };
    let thread = thread::Builder::new().name("sufflux".into()).stack_size(STACK_BYTES);
    let thread = thread.spawn(move || {
        let _open = link.messages.clone();
        work(link)
    })?;
    if let Err(exception) = listen(py, &mut inbox, &mut hear) {
        stop.store(true, Relaxed);
        if ending == Ending::Awaited {
            listen(py, &mut inbox, &mut |_| Ok(()))?;
        }
        return Err(exception);
    }
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).or_raise(py)
}

/// Passes messages to `hear` and checks for signals, until the work ends.
fn listen<M: Send>(
    py: Python,
    inbox: &mut Receiver<M>,
    hear: &mut dyn FnMut(M) -> PyResult<()>,
) -> PyResult<()> {
    loop {
        let inbox = &mut *inbox;
        match py.detach(move || inbox.recv_timeout(POLL)) {
            Ok(message) => hear(message)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        py.check_signals()?;
    }
}
