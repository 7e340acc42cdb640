//! The interface to a network, and the count of what is sent over it.

use std::{cell::Cell, ops::Range};

use bytemuck::{cast_slice, cast_slice_mut};

use super::{handshake::Handshake, packet::Endpoint};
use crate::{Error, Result};

/// What a network must offer. Only the main thread calls it, and `swap` and `transfer` are
/// collective.
pub(crate) trait Transport {
    /// This process's number, from 0.
    fn rank(&self) -> usize;
    /// The number of processes.
    fn size(&self) -> usize;
    /// Cuts both slices into equal parts, one for each rank. Sends part `r` to rank `r`, and stores
    /// what comes from rank `r` in part `r`.
    fn swap(&self, send: &[u64], recv: &mut [u64]) -> Result<()>;
    /// Sends `send[to[r]]` to rank `r`, and stores the words from rank `r` in `recv[from[r]]`.
    /// Both sides know the lengths. The ranges `to` may overlap; `from` are disjoint.
    fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()>;
    /// Begins this process's part in an exchange.
    fn open_endpoint(&self) -> Box<dyn Endpoint + '_>;
}

/// What a rank has sent to others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    pub bytes: u64,
    /// The number of messages, counted before a transport cuts long messages up.
    pub messages: u64,
}

/// A transport that counts what it sends. Its errors are marked as shared, since a broken network
/// cannot bring them to the other ranks.
pub(super) struct CountedTransport {
    transport: Box<dyn Transport>,
    pub process: usize,
    pub size: usize,
    pub sent: Cell<Sent>,
}

impl CountedTransport {
    pub(super) fn new(transport: impl Transport + 'static) -> Self {
        let process = transport.rank();
        let size = transport.size();
        Self { transport: Box::new(transport), process, size, sent: Cell::default() }
    }

    /// Counts one message of `words` words.
    pub(super) fn count(&self, words: usize) {
        let Sent { bytes, messages } = self.sent.get();
        self.sent.set(Sent { bytes: bytes + 8 * words as u64, messages: messages + 1 });
    }

    /// Counts the messages of a collective, from their lengths by process.
    fn count_all(&self, lengths: impl Iterator<Item = usize>) {
        for (to, words) in lengths.enumerate() {
            if to != self.process && words > 0 {
                self.count(words);
            }
        }
    }

    pub(super) fn open_endpoint(&self) -> Box<dyn Endpoint + '_> {
        self.transport.open_endpoint()
    }

    pub(super) fn swap(&self, send: &[Handshake]) -> Result<Vec<Handshake>> {
        let mut all = vec![Handshake::default(); self.size];
        self.count_all(send.iter().map(|_| Handshake::WORDS));
        self.transport
            .swap(cast_slice(send), cast_slice_mut(&mut all))
            .map_err(Error::into_shared)?;
        Ok(all)
    }

    pub(super) fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        self.count_all(to.iter().map(Range::len));
        self.transport.transfer(send, to, recv, from).map_err(Error::into_shared)
    }
}
