//! A transport that counts what it sends.

use std::{cell::Cell, ops::Range};

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Transport, opening::Opening, shared};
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

    pub(super) fn swap(&self, send: &[Opening]) -> Result<Vec<Opening>> {
        let mut all = vec![Opening::default(); self.size];
        self.count(send.iter().map(|_| Opening::WORDS));
        let sent = self.transport.swap(cast_slice(send), cast_slice_mut(&mut all));
        sent.map(|()| all).map_err(shared)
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
