//! The communicator: the numbering of ranks, the handshake, and the sharing of errors.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    panic::Location,
};

use super::{
    groups::Groups,
    handshake::{self, Handshake},
    rank::ProcessRank,
    spans::{spans, total},
    transport::{CountedTransport, Sent, Transport},
    two_level::{Lengths, TwoLevel},
    value::{decode, encode},
};
use crate::{Error, Result};

/// A communicator: this rank's handle for collectives, over any transport.
///
/// A *process* is the number that the launcher gave, and the transport uses these numbers. Callers
/// use *ranks*, which equal the process numbers until `renumber` is called.
pub struct Comm {
    pub(super) transport: CountedTransport,
    /// `None` if there are too few ranks for two levels.
    pub(super) two_level: Option<TwoLevel>,
    rank: Cell<ProcessRank>,
    /// The process of each rank.
    pub(super) processes: RefCell<Vec<usize>>,
}

impl Comm {
    pub(super) fn new(transport: impl Transport + 'static) -> Self {
        let transport = CountedTransport::new(transport);
        Self {
            two_level: Groups::of(transport.size, transport.process).map(TwoLevel::new),
            rank: Cell::new(ProcessRank::new(transport.process)),
            processes: RefCell::new((0..transport.size).collect()),
            transport,
        }
    }

    pub fn rank(&self) -> ProcessRank {
        self.rank.get()
    }

    pub fn is_root(&self) -> bool {
        self.rank() == ProcessRank::ROOT
    }

    /// The rank of process 0, which alone has standard input.
    pub fn stdin_rank(&self) -> ProcessRank {
        let index = self.processes.borrow().iter().position(|&process| process == 0);
        index.map_or(ProcessRank::ROOT, ProcessRank::new)
    }

    /// Gives number `r` to the process that is now rank `order[r]`. All ranks must do the same,
    /// between the same two collectives.
    pub fn renumber(&self, order: &[usize]) {
        let processes = order.iter().map(|&rank| self.processes.borrow()[rank]).collect();
        self.number_as(processes);
    }

    /// Gives each process the number that it got from the launcher.
    pub fn restore_numbers(&self) {
        self.number_as((0..self.size()).collect());
    }

    fn number_as(&self, processes: Vec<usize>) {
        let own = processes.iter().position(|&process| process == self.transport.process);
        self.rank.set(ProcessRank::new(own.expect("a renumbering is a permutation")));
        self.processes.replace(processes);
    }

    /// Reorders a list that is indexed by rank, so that it is indexed by process.
    fn by_process<T: Clone>(&self, list: &[T]) -> Vec<T> {
        let mut moved = list.to_vec();
        for (&process, item) in self.processes.borrow().iter().zip(list) {
            moved[process] = item.clone();
        }
        moved
    }

    /// Reorders a list that is indexed by process, so that it is indexed by rank.
    fn by_rank<T: Clone>(&self, list: &[T]) -> Vec<T> {
        self.processes.borrow().iter().map(|&process| list[process].clone()).collect()
    }

    pub fn size(&self) -> usize {
        self.transport.size
    }

    pub fn sent(&self) -> Sent {
        self.transport.sent.get()
    }

    /// The handshake: sends `send[r]` to each rank `r`, and returns the word from each rank.
    #[track_caller]
    pub(super) fn swap(&self, send: &[u64]) -> Result<Vec<u64>> {
        self.swap_through(send, |_| ())
    }

    /// Like `swap`. If this rank is a relay, `at_relay` also gets the words that pass through it.
    #[track_caller]
    pub(super) fn swap_through(
        &self,
        send: &[u64],
        at_relay: impl FnOnce(Vec<u64>),
    ) -> Result<Vec<u64>> {
        let place = Location::caller();
        let own = Handshake::all(place, send);
        let all = self.swap_handshakes(&own, |passing| {
            at_relay(passing.iter().map(|handshake| handshake.word).collect());
        })?;
        if let Some(failed) = all.iter().position(Handshake::has_failed) {
            return Err(self.share_error(ProcessRank::new(failed), all[failed].word, &[]));
        }
        if let Some(other) = all.iter().position(|handshake| !handshake.goes_with(&all[0])) {
            return Err(handshake::out_of_step(ProcessRank::new(other), place).into_shared());
        }
        Ok(all.iter().map(|handshake| handshake.word).collect())
    }

    fn swap_handshakes(
        &self,
        send: &[Handshake],
        at_relay: impl FnOnce(&[Handshake]),
    ) -> Result<Vec<Handshake>> {
        let send = self.by_process(send);
        let all = match &self.two_level {
            None => self.transport.swap(&send)?,
            Some(two_level) => two_level.swap(&self.transport, &send, at_relay)?,
        };
        Ok(self.by_rank(&all))
    }

    /// Moves data straight to its ranks, once a `swap` has settled the lengths.
    pub(super) fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        self.transport.transfer(send, &self.by_process(to), recv, &self.by_process(from))
    }

    /// Sends `messages[r]` to rank `r` through relays, and returns the message from each rank.
    /// `relayed` has the lengths of the messages that pass through this rank, and `received` the
    /// lengths of those that end here.
    pub(super) fn transfer_by_relays(
        &self,
        two_level: &TwoLevel,
        messages: &[Vec<u64>],
        relayed: &[u64],
        received: &[u64],
    ) -> Result<Vec<Vec<u64>>> {
        let messages = self.by_process(&messages.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let sent: Vec<_> = messages.iter().map(|message| message.len() as u64).collect();
        let mut recv = vec![0; total(&sent).max(total(relayed)).max(total(received))];
        let mut words = messages.concat();
        words.resize(recv.len(), 0);
        let lengths = Lengths { sent: &sent, relayed, received: &self.by_process(received) };
        let from = two_level.transfer(&self.transport, &lengths, &mut words, &mut recv)?;
        Ok(self.by_rank(&from).into_iter().map(|span| recv[span].to_vec()).collect())
    }

    /// Returns every rank's words, given their `lengths`.
    pub(super) fn gather(&self, mine: &[u64], lengths: &[u64]) -> Result<Vec<Vec<u64>>> {
        let mut all = vec![0; total(lengths)];
        let from = if let Some(two_level) = &self.two_level {
            let lengths = self.by_process(lengths);
            self.by_rank(&two_level.gather(&self.transport, mine, &lengths, &mut all)?)
        } else {
            let from = spans(lengths);
            self.transfer(mine, &vec![0..mine.len(); self.size()], &mut all, &from)?;
            from
        };
        Ok(from.into_iter().map(|span| all[span].to_vec()).collect())
    }

    /// Brings the error of rank `failed` to all ranks. The encoded error is `len` words long, and
    /// that rank passes it as `mine`.
    fn share_error(&self, failed: ProcessRank, len: u64, mine: &[u64]) -> Error {
        let mut lengths = vec![0; self.size()];
        lengths[failed.index()] = len;
        let mine = if failed == self.rank() { mine } else { &[] };
        let error = self.gather(mine, &lengths).and_then(|all| decode(&all[failed.index()]));
        error.unwrap_or_else(|failure_to_share| failure_to_share).into_shared()
    }

    /// Makes every rank succeed, or every rank fail with the same error. A rank that has failed may
    /// call this while the others are in any collective, which then returns that rank's error.
    #[track_caller]
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        match result {
            Ok(value) => {
                self.barrier()?;
                Ok(value)
            }
            Err(error) if error.shared || self.size() == 1 => Err(error),
            Err(error) => {
                let origin = describe_process(self.rank());
                let mine = encode(&error.reword(|message| format!("{origin}: {message}")));
                let handshakes = vec![Handshake::failure(mine.len()); self.size()];
                let all = self.swap_handshakes(&handshakes, |_| ())?;
                let failed = all.iter().position(Handshake::has_failed).unwrap_or(0);
                Err(self.share_error(ProcessRank::new(failed), all[failed].word, &mine))
            }
        }
    }
}

/// This machine's name, for messages.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// Names this process in a message, by its `rank` and its host.
pub fn describe_process(rank: ProcessRank) -> String {
    format!("rank {rank} on {}", host_name())
}
