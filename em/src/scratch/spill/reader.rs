//! Reading a spill's buckets back, with read-ahead. A bucket's records come in no particular order.

use std::collections::VecDeque;

use super::{
    buckets::{Chain, Spill},
    files::{self, Storage},
    link::Link,
    read_ahead::ReadAhead,
};
use crate::{
    Budget, Buffer, Result, Worker, bits, cpu, lock,
    record::shape::Shape,
    scratch::coding::extent::{self, Decoder},
};

/// The buffer for direct reads gets this fraction of a worker's share.
const AHEAD_SHARE_DIVISOR: usize = 12;
/// The buffer for direct reads also gets at most this fraction of the worker's free words.
const AHEAD_FREE_DIVISOR: usize = 3;
/// The most words read ahead. This exceeds a bucket of the size that sorts fastest, so the disk has
/// work for as long as a bucket is being sorted.
const MOST_AHEAD_WORDS: usize = 1 << 19;
/// The most reads under way, which is enough to keep any disk busy.
const MOST_READS: usize = 96;
/// The queue is refilled only when this fraction of its reads is done, to save system calls.
const REFILL_DIVISOR: usize = 4;

/// A reader's buffers, in extents: the extent as it is read, its records, their columns, and their
/// strings and tails.
const EXTENT_BUFFERS: usize = 6;
/// A worker claims its next bucket early only while this many buckets are left for each worker.
const LEFT_FOR_EACH: usize = 2;

pub(crate) struct SpillReader<'a> {
    budget: &'a Budget,
    spill: &'a Spill,
    /// `None` only during `read_other`.
    buffers: Option<ReadBuffers<'a>>,
}

struct ReadBuffers<'a> {
    extents: Extents<'a>,
    records: Buffer,
    decoder: Decoder,
}

/// The extents that are being read ahead.
struct Extents<'a> {
    spill: &'a Spill,
    /// The buckets that will be read, in order.
    expected: VecDeque<Expected>,
    /// A read for each link in the buckets' `asked` lists.
    queue: ReadAhead<'a>,
    /// The length of the queue at which it is filled again.
    refill_at: usize,
}

struct Expected {
    bucket: usize,
    /// A copy of the bucket's chain, without the links that were asked for.
    chain: Chain,
    /// A link that was taken from the chain when the queue had no room for it.
    held_back: Option<Link>,
    /// The links whose reads are in the queue, oldest first.
    asked: VecDeque<Link>,
}

impl<'a> SpillReader<'a> {
    /// The most words that a reader reserves from a worker's `share`.
    pub(crate) fn words(share: usize) -> usize {
        Self::words_for(share, Spill::extent_words(share, Shape::plain(1)))
    }

    /// Like `words`, for extents with up to `extent` words of records.
    pub(crate) fn words_for(share: usize, extent: usize) -> usize {
        EXTENT_BUFFERS * extent::bound(extent) + (share / AHEAD_SHARE_DIVISOR).min(MOST_AHEAD_WORDS)
    }

    pub(crate) fn open(budget: &'a Budget, spill: &'a Spill) -> Result<Self> {
        let records = budget.reserve("an extent's records", spill.extent_words)?;
        let decoder = Decoder::open(budget, spill.shape, spill.extent_words)?;
        let ahead = (budget.total() / AHEAD_SHARE_DIVISOR).min(budget.free() / AHEAD_FREE_DIVISOR);
        let ahead = if spill.files.is_direct() { ahead.min(MOST_AHEAD_WORDS) } else { 0 };
        let queue = ReadAhead::open(budget, extent::bound(spill.extent_words), ahead)?;
        let extents = Extents { spill, expected: VecDeque::new(), queue, refill_at: 0 };
        Ok(Self { budget, spill, buffers: Some(ReadBuffers { extents, records, decoder }) })
    }

    pub(crate) fn spill(&self) -> &'a Spill {
        self.spill
    }

    /// Runs `body` with a reader of the spill `other`. This reader frees its buffers meanwhile, so
    /// that nested splits of a bucket need no more memory than one reader.
    pub(crate) fn read_other(
        &mut self,
        other: &Spill,
        body: impl FnOnce(&mut SpillReader) -> Result<()>,
    ) -> Result<()> {
        self.buffers = None;
        body(&mut SpillReader::open(self.budget, other)?)?;
        *self = Self::open(self.budget, self.spill)?;
        Ok(())
    }

    fn buffers(&mut self) -> &mut ReadBuffers<'a> {
        self.buffers.as_mut().expect("the buffers are back after `read_other`")
    }

    /// Calls `visit` with each bucket that `worker` claims. A bucket for which `is_read_once` holds
    /// is read ahead while `visit` works on the previous bucket.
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

    /// Starts reading `bucket` ahead, after the buckets that are already expected. If another
    /// bucket is read instead, only the read-ahead is wasted.
    fn expect(&mut self, bucket: usize) -> Result<()> {
        let chain = lock(&self.spill.chains[bucket]).clone();
        self.buffers().extents.expect(bucket, chain)
    }

    /// Reads a whole bucket of records with no tails into `records`, which has exactly the bucket's
    /// size.
    pub(crate) fn load(&mut self, bucket: usize, mut records: &mut [u64]) -> Result<()> {
        self.turn_to(bucket)?;
        let ReadBuffers { extents, decoder, .. } = self.buffers();
        let spill = extents.spill;
        extents.each(|link, extent| {
            // A chain is read from its end, so filling from the back restores the order of most
            // records.
            let start = records.len() - extent::record_count(extent) * spill.width();
            let (front, back) = std::mem::take(&mut records).split_at_mut(start);
            records = front;
            decoder.decode(extent, back).map(drop).ok_or_else(|| spill.files.damaged(link))
        })
    }

    /// Like `load`, for records with tails. `tails` has `Shape::tail_words` words.
    pub(crate) fn load_with_tails(
        &mut self,
        bucket: usize,
        mut records: &mut [u64],
        tails: &mut [u64],
    ) -> Result<()> {
        self.turn_to(bucket)?;
        let ReadBuffers { extents, decoder, .. } = self.buffers();
        let spill = extents.spill;
        let shape = &spill.shape;
        let mut end = 0;
        extents.each(|link, extent| {
            let amount = extent::amount(shape, extent);
            let front = records.split_off_mut(..amount.records as usize * shape.width);
            let more = front.and_then(|front| decoder.decode(extent, front));
            let more = more.ok_or_else(|| spill.files.damaged(link))?;
            let len = amount.items as usize * shape.item_bits;
            cpu::tuned(
                #[inline(always)]
                || bits::append(tails, end, more, 0, len),
            );
            end += len;
            Ok(())
        })
    }

    /// Calls `visit` with the records and the tails of each of a bucket's extents.
    pub(crate) fn stream(
        &mut self,
        bucket: usize,
        mut visit: impl FnMut(&mut [u64], &[u64]) -> Result<()>,
    ) -> Result<()> {
        self.turn_to(bucket)?;
        let ReadBuffers { extents, records, decoder } = self.buffers();
        let spill = extents.spill;
        extents.each(|link, extent| {
            let records = &mut records[..extent::record_count(extent) * spill.width()];
            let tails = decoder.decode(extent, records).ok_or_else(|| spill.files.damaged(link))?;
            visit(records, tails)
        })
    }

    /// Makes `bucket` the next to be read. If it was not the expected bucket, the read-ahead is
    /// dropped.
    fn turn_to(&mut self, bucket: usize) -> Result<()> {
        let extents = &mut self.buffers().extents;
        if extents.expected.front().is_some_and(|next| next.bucket == bucket) {
            return Ok(());
        }
        extents.forget();
        self.expect(bucket)
    }
}

impl Extents<'_> {
    fn expect(&mut self, bucket: usize, chain: Chain) -> Result<()> {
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

    /// Queues reads for as many of the expected extents as there is room for.
    fn fill(&mut self) -> Result<()> {
        let Self { spill, expected, queue, .. } = self;
        'full: for expected in expected {
            while let Some(link) = expected.next_link(spill)? {
                let is_asked = expected.asked.len().max(queue.len()) < MOST_READS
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

    /// Calls `visit` with each extent of the next expected bucket. An extent is followed by a spare
    /// word.
    fn each(&mut self, mut visit: impl FnMut(Link, &[u64]) -> Result<()>) -> Result<()> {
        let spill = self.spill;
        loop {
            let has_none_asked = self.expected[0].asked.is_empty();
            if has_none_asked || spill.files.on_disk() && self.queue.len() <= self.refill_at {
                self.fill()?;
            }
            let Some(link) = self.expected[0].asked.pop_front() else {
                self.expected.pop_front();
                return Ok(());
            };
            if let Storage::Memory(buffer) = spill.files.storage(link) {
                files::view(buffer, link, |extent| visit(link, extent))?;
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
        if self.chain.latest.is_empty() {
            spill.load_older_links(self.bucket, &mut self.chain)?;
        }
        Ok(self.chain.latest.pop())
    }
}
