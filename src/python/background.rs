//! Long work, on a thread of its own. The caller's thread waits without the interpreter's lock, and takes
//! it to hear of signals and to call back. So all of Python's code runs there, and can raise there.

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

use super::errors::OrRaise;
use crate::api::Error;

/// Ctrl-C is heard within this time.
const POLL: Duration = Duration::from_millis(50);
/// The work waits while Python is so many messages behind.
const MOST_MESSAGES: usize = 4;
/// As much as a program's main thread has.
const STACK_BYTES: usize = 8 << 20;

/// The work's side.
pub struct Link<M> {
    pub stop: Arc<AtomicBool>,
    pub messages: SyncSender<M>,
}

/// Whether an exception waits for the work to stop, unless a second one comes.
#[derive(PartialEq, Eq)]
pub enum Ending {
    /// For a job, which must have let go of its files before it is run again.
    Awaited,
    Abandoned,
}

/// Shows `hear` each message. Any exception stops the work.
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

/// Until the work ends.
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
