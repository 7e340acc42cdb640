//! Collectives in two levels, with about 2√p messages from each of p processes, in place of p.
//!
//! A process sends all that it has for a group *across* to one member, its relay in that group. The
//! relay sorts what it got by destination, and passes it on *within* the group. So the relay
//! transposes a matrix with a row for each of its sources, and a column for each member of its
//! group.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::{
    groups::Groups,
    handshake::Handshake,
    spans::{spans, total},
    transport::CountedTransport,
};
use crate::Result;

pub(super) struct TwoLevel {
    groups: Groups,
    /// The hops of the handshake between each pair of processes.
    handshake_hops: Hops,
}

/// The lengths of a process's messages in one exchange.
pub(super) struct Lengths<'a> {
    /// The length of the message to each process.
    pub sent: &'a [u64],
    /// The lengths in this relay's matrix, row by row.
    pub relayed: &'a [u64],
    /// The length of the message from each process.
    pub received: &'a [u64],
}

/// A process, with the number of words that go to it or come from it.
struct Peer {
    process: usize,
    words: usize,
}

/// The two hops of one exchange. Each list is in the order of its buffer.
struct Hops {
    across_to: Vec<Peer>,
    across_from: Vec<Peer>,
    within_to: Vec<Peer>,
    within_from: Vec<Peer>,
}

impl Hops {
    fn new(groups: &Groups, lengths: &Lengths) -> Self {
        let Lengths { sent, relayed, received } = *lengths;
        let members = groups.own().len();
        let to_group = groups.all().map(|group| total(&sent[group]));
        let rows = relayed.chunks(members).map(total);
        let columns = (0..members).map(|index| total(column(relayed, members, index)));
        Self {
            across_to: peers(groups.relays(), to_group),
            across_from: peers(groups.sources(groups.me), rows),
            within_to: peers(groups.own(), columns),
            within_from: members_as_relays(groups, received),
        }
    }

    /// The hops for messages of `words` words between each pair of processes.
    fn uniform(groups: &Groups, words: usize) -> Self {
        let by_process = &vec![words as u64; groups.processes];
        let relayed = &vec![words as u64; groups.sources(groups.me).len() * groups.own().len()];
        Self::new(groups, &Lengths { sent: by_process, relayed, received: by_process })
    }

    /// The height of this relay's matrix.
    fn rows(&self) -> usize {
        self.across_from.len()
    }

    fn columns(&self) -> usize {
        self.within_to.len()
    }
}

impl TwoLevel {
    pub(super) fn new(groups: Groups) -> Self {
        Self { groups, handshake_hops: Hops::uniform(&groups, Handshake::WORDS) }
    }

    /// Swaps a handshake with every process. On the way, `at_relay` gets this relay's matrix.
    pub(super) fn swap(
        &self,
        transport: &CountedTransport,
        send: &[Handshake],
        at_relay: impl FnOnce(&[Handshake]),
    ) -> Result<Vec<Handshake>> {
        let hops = &self.handshake_hops;
        let Hops { across_to, across_from, within_to, within_from } = hops;
        let mut rows = vec![Handshake::default(); hops.rows() * hops.columns()];
        self.hop(transport, send, across_to, &mut rows, across_from)?;
        at_relay(&rows);
        let columns = transpose(&rows, hops.columns());
        let mut arrived = vec![Handshake::default(); self.groups.processes];
        self.hop(transport, &columns, within_to, &mut arrived, within_from)?;
        let mut by_process = arrived.clone();
        for (process, handshake) in self.groups.arrivals().zip(arrived) {
            by_process[process] = handshake;
        }
        Ok(by_process)
    }

    /// Sends `words`, which are in the order of their destinations, and receives into `recv`.
    /// Returns the range of `recv` that came from each process. Both buffers must be large enough
    /// for what is sent, for what is relayed, and for what is received.
    pub(super) fn transfer(
        &self,
        transport: &CountedTransport,
        lengths: &Lengths,
        words: &mut [u64],
        recv: &mut [u64],
    ) -> Result<Vec<Range<usize>>> {
        let hops = Hops::new(&self.groups, lengths);
        self.hop(transport, words, &hops.across_to, recv, &hops.across_from)?;
        transpose_messages(recv, lengths.relayed, hops.columns(), words);
        self.hop(transport, words, &hops.within_to, recv, &hops.within_from)?;
        Ok(self.arrival_spans(lengths.received))
    }

    /// Brings every process's words, of known `lengths`, into `all`. Returns the range of `all`
    /// that came from each process.
    pub(super) fn gather(
        &self,
        transport: &CountedTransport,
        mine: &[u64],
        lengths: &[u64],
        all: &mut [u64],
    ) -> Result<Vec<Range<usize>>> {
        let groups = &self.groups;
        let sources = with_lengths(groups.sources(groups.me), lengths);
        let mut relayed = vec![0; sources.iter().map(|source| source.words).sum()];
        transport.transfer(
            mine,
            &self.same_span(groups.relays(), mine.len()),
            &mut relayed,
            &self.spans_by_process(&sources),
        )?;
        transport.transfer(
            &relayed,
            &self.same_span(groups.own(), relayed.len()),
            all,
            &self.spans_by_process(&members_as_relays(groups, lengths)),
        )?;
        Ok(self.arrival_spans(lengths))
    }

    fn hop<T: bytemuck::Pod>(
        &self,
        transport: &CountedTransport,
        send: &[T],
        to: &[Peer],
        recv: &mut [T],
        from: &[Peer],
    ) -> Result<()> {
        let to = self.spans_by_process(to);
        let from = self.spans_by_process(from);
        transport.transfer(cast_slice(send), &to, cast_slice_mut(recv), &from)
    }

    /// The range of each process's words in a buffer that holds the words of `peers` back to back.
    fn spans_by_process(&self, peers: &[Peer]) -> Vec<Range<usize>> {
        let mut spans = vec![0..0; self.groups.processes];
        let mut start = 0;
        for peer in peers {
            spans[peer.process] = start..start + peer.words;
            start += peer.words;
        }
        spans
    }

    /// The range to send to each process, if each of `peers` gets a whole buffer of `len` words.
    fn same_span(&self, peers: impl Iterator<Item = usize>, len: usize) -> Vec<Range<usize>> {
        let mut spans = vec![0..0; self.groups.processes];
        for peer in peers {
            spans[peer] = 0..len;
        }
        spans
    }

    /// Where each process's words lie after the second hop.
    fn arrival_spans(&self, lengths: &[u64]) -> Vec<Range<usize>> {
        self.spans_by_process(&with_lengths(self.groups.arrivals(), lengths))
    }
}

fn peers(processes: impl Iterator<Item = usize>, words: impl Iterator<Item = usize>) -> Vec<Peer> {
    processes.zip(words).map(|(process, words)| Peer { process, words }).collect()
}

/// Pairs each of `processes` with its entry in `lengths`.
fn with_lengths(processes: impl Iterator<Item = usize>, lengths: &[u64]) -> Vec<Peer> {
    processes.map(|process| Peer { process, words: lengths[process] as usize }).collect()
}

/// The members of this process's group, each with the sum of its sources' `lengths`.
fn members_as_relays(groups: &Groups, lengths: &[u64]) -> Vec<Peer> {
    let relayed_by = |member| total(groups.sources(member).map(|source| &lengths[source]));
    peers(groups.own(), groups.own().map(relayed_by))
}

fn column<T>(rows: &[T], columns: usize, index: usize) -> impl Iterator<Item = &T> {
    rows.iter().skip(index).step_by(columns)
}

fn transpose<T: Copy>(rows: &[T], columns: usize) -> Vec<T> {
    (0..columns).flat_map(|index| column(rows, columns, index)).copied().collect()
}

/// Like `transpose`, for a matrix of messages with these `lengths`.
fn transpose_messages(rows: &[u64], lengths: &[u64], columns: usize, into: &mut [u64]) {
    let messages = spans(lengths);
    let mut end = 0;
    for index in 0..columns {
        for message in column(&messages, columns, index) {
            into[end..end + message.len()].copy_from_slice(&rows[message.clone()]);
            end += message.len();
        }
    }
}
