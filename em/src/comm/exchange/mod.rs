//! Bulk exchange of records in bounded rounds, with back-pressure.
//!
//! Each worker queues records while the main thread ([`driver`]) takes the worker's other buffers
//! through a [`round`]: senders offer what they have for each rank, receivers grant what they have
//! room for, and that much moves. So no skew can overrun a rank's memory, or an MPI count.
//!
//! Where that would make messages small, records go through relays. A relay trims the offers that
//! pass through it to what it can hold, and is empty again when the round ends.

mod driver;
mod round;

use std::{
    ops::Range,
    time::{Duration, Instant},
};

pub(crate) use self::driver::{Channel, ExchangeDriver};
use self::round::RoundBuffers;
use super::Groups;
use crate::{Buffer, Result, Worker, cpu, router::Emit, workers::another_failed};

/// A worker with little to send still joins a round this often, so that others can deliver.
const ROUND_INTERVAL: Duration = Duration::from_millis(10);
/// A message of fewer words costs more for being one than for its length.
const SMALL_MESSAGE_WORDS: usize = 1024;
/// An exchange takes this fraction of a worker's share, and leaves the rest to the buckets.
const SHARE_DIVISOR: usize = 12;
/// Its cap grows by this for each doubling of the ranks, among which a round's records are divided.
const MOST_WORDS_PER_DOUBLING: usize = 1 << 18;
/// With relays there are this many buffers of about one size: to queue, send, relay and receive.
const BUFFERS_WITH_RELAYS: usize = 4;
/// A receive buffer has so many quarters of a send buffer, so that chance seldom adds a round.
const RECV_QUARTERS: usize = 5;
/// However small the share, each buffer holds this many records, so that the exchange goes on.
const FEWEST_RECORDS: usize = 2;

/// A worker's way of sending records to other ranks.
pub struct Exchange<'a> {
    channel: &'a Channel,
    width: usize,
    /// The records for a later round, in the order given.
    queue: Buffer,
    /// A `u32` for each of them.
    owners: Buffer,
    /// The number of records in the queue.
    queued: usize,
    /// `None` while the main thread has them.
    buffers: Option<RoundBuffers>,
    last_dispatch: Instant,
}

impl<'a> Exchange<'a> {
    /// The words that an exchange reserves from a worker's share of the budget.
    pub fn words(share: usize, ranks: usize) -> usize {
        if ranks == 1 {
            return 0;
        }
        (share / SHARE_DIVISOR).min(MOST_WORDS_PER_DOUBLING * ranks.ilog2() as usize)
    }

    /// Whether records go through relays, where the poorest worker of any rank has this share.
    pub fn is_relayed(share: usize, ranks: usize) -> bool {
        Groups::of(ranks, 0).is_some()
            && Self::words(share, ranks) / BUFFERS_WITH_RELAYS / ranks < SMALL_MESSAGE_WORDS
    }

    /// The records in the queue and in the send buffer, where all buffers together have `words`.
    fn capacity(words: usize, width: usize, relayed: bool) -> usize {
        // What one record takes, in quarters of a word.
        let queue_and_send = 2 * 4 * width;
        let recv_and_relay = (1 + usize::from(relayed)) * RECV_QUARTERS * width;
        let owner = 2;
        (4 * words / (queue_and_send + recv_and_relay + owner)).max(FEWEST_RECORDS)
    }

    /// There is no exchange in a world of one rank.
    pub fn open(worker: &'a Worker, width: usize) -> Result<Option<Self>> {
        let Some(channel) = &worker.channel else { return Ok(None) };
        let budget = &worker.budget;
        let words = Self::words(budget.total(), worker.ranks);
        let records = Self::capacity(words, width, channel.relayed);
        let reserve_recv = || budget.reserve("an inbox", records * RECV_QUARTERS / 4 * width);
        let buffers = RoundBuffers {
            worker: worker.index,
            width,
            send: budget.reserve("an outbox", records * width)?,
            unsent: vec![0..0; worker.ranks],
            recv: reserve_recv()?,
            received: 0,
            relay: if channel.relayed { Some(reserve_recv()?) } else { None },
            finished: false,
        };
        Ok(Some(Self {
            channel,
            width,
            queue: budget.reserve("a mail bag", records * width)?,
            owners: budget.reserve("addresses", records.div_ceil(2))?,
            queued: 0,
            buffers: Some(buffers),
            last_dispatch: Instant::now(),
        }))
    }

    /// Sends each record to its owner. Those of `skip`, or of no rank at all, are left out.
    /// Meanwhile `receive` gets the records that arrive, as it does in the other methods.
    pub fn send(
        &mut self,
        mut records: &[u64],
        mut owners: &[u32],
        skip: u32,
        ranks: u32,
        receive: Emit,
    ) -> Result<()> {
        while !owners.is_empty() {
            let count = owners.len().min(self.queue.len() / self.width - self.queued);
            let queue = &mut self.queue[..];
            let queued_owners = self.owners.cast_mut::<u32>();
            let start = self.queued;
            self.queued = cpu::for_width(
                self.width,
                #[inline(always)]
                move |width| {
                    let mut len = start;
                    for (record, &owner) in records.chunks_exact(width).zip(&owners[..count]) {
                        queue[len * width..][..width].copy_from_slice(record);
                        queued_owners[len] = owner;
                        len += usize::from((owner != skip) & (owner < ranks));
                    }
                    len
                },
            );
            records = &records[count * self.width..];
            owners = &owners[count..];
            if self.queued * self.width == self.queue.len() {
                self.dispatch(receive)?;
            }
        }
        Ok(())
    }

    /// Keeps the rounds going while this worker sends little.
    pub fn poll(&mut self, receive: Emit) -> Result<()> {
        if self.last_dispatch.elapsed() > ROUND_INTERVAL {
            if self.buffers.is_none() {
                self.buffers = self.channel.from_driver.try_recv().ok();
            }
            if self.buffers.is_some() {
                self.dispatch(receive)?;
            }
        }
        Ok(())
    }

    /// Sends what is left, and receives until every rank has finished.
    pub fn finish(mut self, receive: Emit) -> Result<()> {
        self.dispatch(receive)?;
        let mut buffers = self.wait_until_empty(receive)?;
        loop {
            buffers.finished = true;
            self.channel.to_driver.send(Some(buffers)).ok();
            let Ok(back) = self.channel.from_driver.recv() else { return Ok(()) };
            buffers = back;
            receive(buffers.take_received())?;
        }
    }

    /// The buffers, once all their records are sent and all that came are taken.
    fn wait_until_empty(&mut self, receive: Emit) -> Result<RoundBuffers> {
        loop {
            let mut buffers = match self.buffers.take() {
                Some(buffers) => buffers,
                None => self.channel.from_driver.recv().map_err(|_| another_failed())?,
            };
            receive(buffers.take_received())?;
            if buffers.unsent.iter().all(Range::is_empty) {
                return Ok(buffers);
            }
            self.channel.to_driver.send(Some(buffers)).ok();
        }
    }

    /// Moves the queue into the send buffer, and hands that to the main thread.
    fn dispatch(&mut self, receive: Emit) -> Result<()> {
        let mut buffers = self.wait_until_empty(receive)?;
        let owners = &self.owners.cast::<u32>()[..std::mem::take(&mut self.queued)];
        let first = owners.first().copied().unwrap_or(0);
        // A fold has no early exit, so it vectorises.
        let one_owner = owners.iter().fold(0, |others, &owner| others | (owner ^ first)) == 0;
        if one_owner {
            buffers.unsent[first as usize] = 0..owners.len() * self.width;
            std::mem::swap(&mut self.queue, &mut buffers.send);
        } else {
            buffers.load(&self.queue, owners);
        }
        self.last_dispatch = Instant::now();
        self.channel.to_driver.send(Some(buffers)).map_err(|_| another_failed())
    }
}
