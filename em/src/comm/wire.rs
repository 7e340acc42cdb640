//! A transport that counts what it sends.

use std::{cell::Cell, ops::Range};

use super::{Transport, shared};
use crate::Result;

/// What a rank has sent to others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    pub bytes: u64,
    /// Before a transport cuts long ones up.
    pub messages: u64,
}

pub(super) struct Wire {
    transport: Box<dyn Transport>,
    pub process: usize,
    pub size: usize,
    pub sent: Cell<Sent>,
}

impl Wire {
    pub(super) fn new(transport: impl Transport + 'static) -> Self {
        let (process, size) = (transport.rank(), transport.size());
        Self { transport: Box::new(transport), process, size, sent: Cell::default() }
    }

    fn count(&self, lengths: impl Iterator<Item = usize>) {
        let mut sent = self.sent.get();
        for (_, words) in lengths.enumerate().filter(|&(to, words)| to != self.process && words > 0)
        {
            (sent.bytes, sent.messages) = (sent.bytes + 8 * words as u64, sent.messages + 1);
        }
        self.sent.set(sent);
    }

    pub(super) fn swap(&self, send: &[u64]) -> Result<Vec<u64>> {
        let mut words = vec![0; self.size];
        self.count(send.iter().map(|_| 1));
        self.transport.swap(send, &mut words).map(|()| words).map_err(shared)
    }

    pub(super) fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        self.count(to.iter().map(Range::len));
        self.transport.transfer(send, to, recv, from).map_err(shared)
    }
}
