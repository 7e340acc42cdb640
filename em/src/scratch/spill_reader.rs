//! Reading buckets back, each in no particular order, and ahead of their use.

use std::{collections::VecDeque, sync::Mutex};

use super::{
    Spill,
    extent::{self, Decoder},
    link::Link,
    read_ahead::ReadAhead,
    spill::Chain,
    spill_files::{self, Storage},
};
use crate::{Budget, Buffer, Result, Worker, lock};

/// Direct reads get this fraction of a worker's share, and at most that of what it has left.
const AHEAD_SHARE_DIVISOR: usize = 12;
const AHEAD_FREE_DIVISOR: usize = 3;
/// That is more than a bucket that sorts fast, so the disk has work for as long as one is sorted.
const MOST_AHEAD_WORDS: usize = 1 << 19;
/// So many reads keep any disk busy.
const MOST_READS: usize = 96;
/// Of a bucket that workers share, each takes few ahead, so that all end together.
const MOST_SHARED_READS: usize = 4;
/// Reads are added once this fraction of them is done, since each call to the kernel has its price.
const REFILL_DIVISOR: usize = 4;

/// An extent as it is read, its records, and their columns.
const EXTENT_BUFFERS: usize = 4;
/// A worker claims a bucket ahead while there are so many more for each.
const LEFT_FOR_EACH: usize = 2;

pub(crate) struct SpillReader<'a> {
    budget: &'a Budget,
    spill: &'a Spill,
    open: Option<Open<'a>>,
}

struct Open<'a> {
    extents: Extents<'a>,
    records: Buffer,
    decoder: Decoder,
}

struct Extents<'a> {
    spill: &'a Spill,
    /// The buckets to come, in their order.
    expected: VecDeque<Expected>,
    /// A read for each link that was asked for.
    queue: ReadAhead<'a>,
    /// The length of the queue at which it is filled again.
    refill_at: usize,
}

struct Expected {
    bucket: usize,
    /// A copy of its chain, less the links that were asked for. Without one, links are taken from
    /// the spill's own.
    chain: Option<Mutex<Chain>>,
    /// Taken from the chain, but there was no room to ask for it.
    held_back: Option<Link>,
    asked: VecDeque<Link>,
}

impl<'a> SpillReader<'a> {
    /// The most words that it takes of a worker's share.
    pub(crate) fn words(share: usize) -> usize {
        let extent = Spill::extent_words(share, super::Shape::plain(1));
        EXTENT_BUFFERS * extent::bound(extent) + (share / AHEAD_SHARE_DIVISOR).min(MOST_AHEAD_WORDS)
    }

    pub(crate) fn open(budget: &'a Budget, spill: &'a Spill) -> Result<Self> {
        let records = budget.reserve("an extent's records", spill.extent_words)?;
        let decoder = Decoder::open(budget, spill.shape, spill.extent_words)?;
        let ahead = (budget.total() / AHEAD_SHARE_DIVISOR).min(budget.free() / AHEAD_FREE_DIVISOR);
        let ahead = if spill.files.is_direct() { ahead.min(MOST_AHEAD_WORDS) } else { 0 };
        let queue = ReadAhead::open(budget, extent::bound(spill.extent_words), ahead)?;
        let extents = Extents { spill, expected: VecDeque::new(), queue, refill_at: 0 };
        Ok(Self { budget, spill, open: Some(Open { extents, records, decoder }) })
    }

    pub(crate) fn spill(&self) -> &'a Spill {
        self.spill
    }

    /// Gives up its buffers while `body` reads another spill, so that splits within splits take no
    /// more.
    pub(crate) fn lend_to(
        &mut self,
        other: &Spill,
        body: impl FnOnce(&mut SpillReader) -> Result<()>,
    ) -> Result<()> {
        self.open = None;
        body(&mut SpillReader::open(self.budget, other)?)?;
        *self = Self::open(self.budget, self.spill)?;
        Ok(())
    }

    fn opened(&mut self) -> &mut Open<'a> {
        self.open.as_mut().expect("a loan has ended before the next read")
    }

    /// Shows `visit` the buckets that a worker claims. Those that it will read just once are read
    /// ahead, while it works on the one before.
    pub(crate) fn each_claimed(
        &mut self,
        worker: &Worker,
        is_read_once: impl Fn(usize) -> bool,
        mut visit: impl FnMut(&mut Self, usize) -> Result<()>,
    ) -> Result<()> {
        let buckets = self.spill.buckets();
        let claim =
            || -> Result<_> { Ok(worker.claim(buckets as u64)?.map(|bucket| bucket as usize)) };
        let mut claimed = claim()?;
        while let Some(bucket) = claimed {
            // The last buckets are left to whichever worker is free first.
            let looks_ahead =
                self.spill.files.on_disk() && bucket + LEFT_FOR_EACH * worker.threads < buckets;
            let next = if looks_ahead && is_read_once(bucket) { claim()? } else { None };
            if let Some(next) = next.filter(|&next| is_read_once(next)) {
                self.turn_to(bucket)?;
                self.expect(next)?;
            }
            visit(self, bucket)?;
            claimed = if next.is_some() { next } else { claim()? };
        }
        Ok(())
    }

    /// Says that a bucket will be read after those that were expected before it. Reading another one
    /// instead only wastes what was read ahead.
    fn expect(&mut self, bucket: usize) -> Result<()> {
        let chain = lock(&self.spill.chains[bucket]).clone();
        self.opened().extents.expect(bucket, Some(chain))
    }

    /// Fills `records`, which has exactly the bucket's size.
    pub(crate) fn load(&mut self, bucket: usize, mut records: &mut [u64]) -> Result<()> {
        self.turn_to(bucket)?;
        let Open { extents, decoder, .. } = self.opened();
        let spill = extents.spill;
        extents.each(|link, extent| {
            // Chains are read from the end, so this puts most records back in their order.
            let start = records.len() - extent::record_count(extent) * spill.width();
            let (front, back) = std::mem::take(&mut records).split_at_mut(start);
            records = front;
            decoder.decode(extent, back).ok_or_else(|| spill.files.damaged(link))
        })
    }

    /// Shows the bucket to `visit`, an extent at a time.
    pub(crate) fn stream(
        &mut self,
        bucket: usize,
        visit: impl FnMut(&mut [u64]) -> Result<()>,
    ) -> Result<()> {
        self.turn_to(bucket)?;
        self.stream_next(visit)
    }

    /// Shows `visit` those extents of a bucket that no other reader takes. That empties the bucket.
    pub(crate) fn consume(
        &mut self,
        bucket: usize,
        visit: impl FnMut(&mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let extents = &mut self.opened().extents;
        extents.forget();
        extents.expect(bucket, None)?;
        self.stream_next(visit)
    }

    fn turn_to(&mut self, bucket: usize) -> Result<()> {
        let extents = &mut self.opened().extents;
        if extents.expected.front().is_some_and(|next| next.bucket == bucket) {
            return Ok(());
        }
        extents.forget();
        self.expect(bucket)
    }

    fn stream_next(&mut self, mut visit: impl FnMut(&mut [u64]) -> Result<()>) -> Result<()> {
        let Open { extents, records, decoder } = self.opened();
        let spill = extents.spill;
        extents.each(|link, extent| {
            let records = &mut records[..extent::record_count(extent) * spill.width()];
            decoder.decode(extent, records).ok_or_else(|| spill.files.damaged(link))?;
            visit(records)
        })
    }
}

impl Extents<'_> {
    fn expect(&mut self, bucket: usize, chain: Option<Chain>) -> Result<()> {
        let chain = chain.map(Mutex::new);
        self.expected.push_back(Expected {
            bucket,
            chain,
            held_back: None,
            asked: VecDeque::new(),
        });
        self.fill()
    }

    fn forget(&mut self) {
        self.expected.clear();
        self.queue.clear();
    }

    /// Asks for as many extents as the queue takes.
    fn fill(&mut self) -> Result<()> {
        let Self { spill, expected, queue, .. } = self;
        'full: for expected in expected {
            let most = if expected.chain.is_some() { MOST_READS } else { MOST_SHARED_READS };
            while let Some(link) = expected.next_link(spill)? {
                let is_asked = expected.asked.len().max(queue.len()) < most
                    && match spill.files.storage(link) {
                        Storage::Disk(file) => queue.ask(file, link.offset(), link.words()),
                        Storage::Memory(_) => true,
                    };
                if !is_asked {
                    expected.held_back = Some(link);
                    break 'full;
                }
                expected.asked.push_back(link);
            }
        }
        self.queue.submit();
        self.refill_at = self.queue.len() - self.queue.len().div_ceil(REFILL_DIVISOR);
        Ok(())
    }

    /// Shows `visit` the extents of the next expected bucket, each with a spare word after it.
    fn each(&mut self, mut visit: impl FnMut(Link, &[u64]) -> Result<()>) -> Result<()> {
        let spill = self.spill;
        loop {
            let is_dry = self.expected[0].asked.is_empty();
            if is_dry || spill.files.on_disk() && self.queue.len() <= self.refill_at {
                self.fill()?;
            }
            let Some(link) = self.expected[0].asked.pop_front() else {
                self.expected.pop_front();
                return Ok(());
            };
            if let Storage::Memory(buffer) = spill.files.storage(link) {
                spill_files::view(buffer, link, |extent| visit(link, extent))?;
            } else {
                let extent = self.queue.take()?;
                spill.check(link, self.expected[0].bucket, &extent[..link.words()])?;
                visit(link, extent)?;
            }
        }
    }
}

impl Expected {
    fn next_link(&mut self, spill: &Spill) -> Result<Option<Link>> {
        if let Some(link) = self.held_back.take() {
            return Ok(Some(link));
        }
        let mut chain = lock(self.chain.as_ref().unwrap_or(&spill.chains[self.bucket]));
        if chain.latest.is_empty() {
            spill.load_older_links(self.bucket, &mut chain)?;
        }
        Ok(chain.latest.pop())
    }
}
