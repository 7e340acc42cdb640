//! The main thread's part in an exchange, and its channels to the workers.

use std::{
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    time::Duration,
};

use super::{ROUND_INTERVAL, round::RoundBuffers};
use crate::{Result, comm::Comm};

/// A worker's connection to the main thread.
pub(crate) struct Channel {
    /// Sending `None` reports a failure.
    pub(super) to_driver: Sender<Option<RoundBuffers>>,
    pub(super) from_driver: Receiver<RoundBuffers>,
    /// Whether records go through relays.
    pub(super) relayed: bool,
}

impl Channel {
    /// Ends the driver's rounds.
    pub(crate) fn report_failure(&self) {
        self.to_driver.send(None).ok();
    }
}

/// The main thread's end of the channels.
pub(crate) struct ExchangeDriver {
    from_workers: Receiver<Option<RoundBuffers>>,
    to_workers: Vec<Sender<RoundBuffers>>,
}

impl ExchangeDriver {
    /// A driver, and a channel for each worker.
    pub(crate) fn new(workers: usize, relayed: bool) -> (Self, Vec<Channel>) {
        let (to_driver, from_workers) = mpsc::channel();
        let mut to_workers = Vec::new();
        let mut channels = Vec::new();
        for _ in 0..workers {
            let (to_worker, from_driver) = mpsc::channel();
            to_workers.push(to_worker);
            channels.push(Channel { to_driver: to_driver.clone(), from_driver, relayed });
        }
        (Self { from_workers, to_workers }, channels)
    }

    /// Runs rounds until no rank has anything left, or a worker fails.
    pub(crate) fn run(self, comm: &Comm) -> Result<()> {
        let mut finished = vec![false; self.to_workers.len()];
        // The buffers of finished workers, which serve a round when no others come.
        let mut idle: Vec<RoundBuffers> = Vec::new();
        loop {
            let busy = finished.contains(&false);
            let wait = if idle.is_empty() {
                Duration::MAX
            } else if busy {
                ROUND_INTERVAL
            } else {
                Duration::ZERO
            };
            let mut buffers = match self.from_workers.recv_timeout(wait) {
                Ok(Some(buffers)) if buffers.finished => {
                    finished[buffers.worker] = true;
                    idle.push(buffers);
                    continue;
                }
                Ok(Some(buffers)) => buffers,
                Err(RecvTimeoutError::Timeout) => idle.remove(0),
                Ok(None) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            if !buffers.run_round(comm, busy)? {
                return Ok(());
            }
            self.to_workers[buffers.worker].send(buffers).ok();
        }
    }
}
