//! A spill's buckets: where their extents lie, and how many records they hold.
//!
//! A bucket is a **chain**: a list of links to its extents. Only the latest links of each chain are
//! held in memory. Older links are written to the spill too, in blocks that each point to the block
//! before. So memory depends only on the number of buckets, and a reader still knows enough links
//! ahead to keep the disk busy.

use std::{sync::Mutex, time::Instant};

use serde::{Deserialize, Serialize};

use super::{files::SpillFiles, link::Link};
use crate::{
    Budget, Result,
    budget::Workers,
    checksum, lock,
    record::shape::{Amount, Shape},
    scratch::{
        coding::extent::{Coding, Encoder, UNIT},
        names::name_salt,
        space::Scratch,
    },
};

/// A block of links opens with its checksum and the link to the block before.
const BLOCK_HEADER: usize = 2;
/// Chosen so that a full block, with its header, is a whole number of units.
const LINKS_IN_BLOCK: usize = 30;
/// The words of a full block of links, with its header.
pub(super) const BLOCK_WORDS: usize = BLOCK_HEADER + LINKS_IN_BLOCK;
/// The chains' latest links are on the heap, and may take this fraction of the budget.
const LINKS_DIVISOR: usize = 64;
/// The blocks of links that `save` collects for one write.
const BLOCKS_AT_ONCE: usize = 256;
/// The least share, in words, at which workers use direct I/O. With a smaller share their writes
/// are so short that padding them to whole pages would waste scratch.
const LEAST_DIRECT_SHARE: usize = 1 << 19;
/// An extent is at most this fraction of a worker's share, so that a reader's buffers take little.
const EXTENT_SHARE_DIVISOR: usize = 64;
/// An extent of this many words stays in the CPU's cache while it is packed or unpacked.
const MOST_EXTENT_WORDS: usize = 1 << 14;
/// The words of an extent in memory. No disk needs large writes there, so extents are small enough
/// for the buffers of all buckets to stay in the CPU's cache.
const MEMORY_EXTENT_WORDS: usize = 1 << 10;

/// The part of a bucket that is held in memory.
#[derive(Clone, Default)]
pub(super) struct Chain {
    pub amount: Amount,
    /// The sum of `Partition::tally` over the records.
    pub tally: u64,
    /// The block with the links before `latest`.
    pub older: Link,
    pub latest: Vec<Link>,
}

pub(crate) struct Spill {
    pub(crate) shape: Shape,
    /// The most words of records in one extent.
    pub(crate) extent_words: usize,
    /// Once the files reach their limit, further records are counted and dropped.
    pub(crate) files: SpillFiles,
    /// The seed of the checksums. It differs each time the files are reused, so that stale data
    /// fails its checksum.
    salt: u64,
    pub(super) chains: Vec<Mutex<Chain>>,
    scratch: Scratch,
    workers: Workers,
}

/// Links that a chain has evicted from memory, and that have yet to be stored.
pub(super) struct LinkBlock {
    pub bucket: usize,
    links: Vec<Link>,
}

impl LinkBlock {
    pub(super) fn words(&self) -> usize {
        (BLOCK_HEADER + self.links.len()).next_multiple_of(UNIT)
    }

    /// Writes the block into `words`, which has exactly its length. `Spill::chain_block` fills in
    /// the header later.
    pub(super) fn copy_to(&self, words: &mut [u64]) {
        words.fill(Link::NONE.0);
        words[BLOCK_HEADER..].iter_mut().zip(&self.links).for_each(|(to, link)| *to = link.0);
    }
}

/// Where a spill with no name lies, and how large it may grow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    /// The words that the spill takes of the budget. They are filled first.
    pub words: usize,
    /// The most bytes of scratch. Only records with tails can have both memory and scratch.
    pub bytes: u64,
}

/// What the journal keeps in order to reopen a named spill.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SavedSpill {
    shape: Shape,
    extent_words: usize,
    ends: Vec<u64>,
    buckets: usize,
    /// The link to a block that holds each bucket's record count and its last block of links.
    table: Link,
}

impl Spill {
    /// The most words of records in an extent, for workers that each have `share` words of the
    /// budget.
    pub(crate) fn extent_words(share: usize, shape: Shape) -> usize {
        (share / EXTENT_SHARE_DIVISOR).clamp(shape.longest(), MOST_EXTENT_WORDS)
    }

    /// Like `extent_words`, but with the smaller limit of raw extents in memory if `is_in_memory`.
    pub(crate) fn extent_words_in(share: usize, shape: Shape, is_in_memory: bool) -> usize {
        let is_raw = is_in_memory && !shape.has_tail();
        let most = if is_raw { MEMORY_EXTENT_WORDS.max(shape.width) } else { usize::MAX };
        Self::extent_words(share, shape).min(most)
    }

    fn new(scratch: &Scratch, shape: Shape, workers: Workers, files: SpillFiles) -> Self {
        let extent_words = Self::extent_words(workers.share, shape);
        let scratch = scratch.clone();
        Self { shape, extent_words, files, salt: 0, chains: Vec::new(), scratch, workers }
    }

    /// A spill in unnamed files, of at most `limit` bytes. With a limit of 0 it only counts
    /// records.
    pub(crate) fn unnamed(
        scratch: &Scratch,
        shape: Shape,
        workers: Workers,
        limit: u64,
    ) -> Result<Self> {
        Ok(Self::new(
            scratch,
            shape,
            workers,
            SpillFiles::unnamed(scratch, workers.threads, limit)?,
        ))
    }

    /// A spill with no name, at `place`. The shares of `workers` must not include its memory.
    pub(crate) fn at(
        place: Place,
        scratch: &Scratch,
        shape: Shape,
        workers: Workers,
        budget: &Budget,
    ) -> Result<Self> {
        let Place { words, bytes } = place;
        if words == 0 {
            return Self::unnamed(scratch, shape, workers, bytes);
        }
        let files = SpillFiles::in_memory(scratch, budget, words, workers.threads, bytes)?;
        let mut spill = Self::new(scratch, shape, workers, files);
        spill.extent_words = Self::extent_words_in(workers.share, shape, true);
        Ok(spill)
    }

    /// A spill in the named files of the journal entry `name`, which survive a kill.
    pub(crate) fn create(
        scratch: &Scratch,
        name: &str,
        shape: Shape,
        workers: Workers,
        buckets: usize,
    ) -> Result<Self> {
        let files = SpillFiles::create(scratch, name, workers.threads)?;
        let mut spill = Self::new(scratch, shape, workers, files);
        spill.reset(buckets);
        spill.salt = name_salt(name);
        Ok(spill)
    }

    pub(crate) fn reopen(
        scratch: &Scratch,
        name: &str,
        workers: Workers,
        saved: &SavedSpill,
    ) -> Result<Self> {
        let files = SpillFiles::reopen(scratch, name, &saved.ends)?;
        let mut spill = Self::new(scratch, saved.shape, workers, files);
        spill.extent_words = saved.extent_words;
        spill.salt = name_salt(name);
        spill.choose_access();
        let mut table = vec![0; saved.table.words()];
        spill.fetch(saved.table, saved.buckets, &mut table)?;
        let chain = |&[records, older]: &[u64; 2]| Chain {
            amount: Amount { records, items: 0 },
            older: Link(older),
            ..Chain::default()
        };
        let (entries, _) = table[1..].as_chunks();
        spill.chains = entries.iter().take(saved.buckets).map(chain).map(Mutex::new).collect();
        Ok(spill)
    }

    /// Decides whether the files use direct I/O.
    fn choose_access(&mut self) {
        let is_large = self.workers.share >= LEAST_DIRECT_SHARE;
        self.files.set_direct(is_large && self.files.on_disk() && self.scratch.wants_direct());
    }

    /// Writes the chains and counts to the files, so that the spill can be reopened. More records
    /// can be added afterwards. The numbers of items are not kept, since only a sort needs them.
    pub(crate) fn save(&self) -> Result<SavedSpill> {
        let mut blocks = Vec::new();
        for (bucket, chain) in self.chains.iter().enumerate() {
            let latest = std::mem::take(&mut lock(chain).latest);
            let block = |links: &[Link]| LinkBlock { bucket, links: links.to_vec() };
            blocks.extend(latest.chunks(LINKS_IN_BLOCK).map(block));
            if blocks.len() >= BLOCKS_AT_ONCE {
                self.store_links(&std::mem::take(&mut blocks))?;
            }
        }
        self.store_links(&blocks)?;
        let mut table = vec![0];
        for chain in self.chains.iter().map(lock) {
            table.extend([chain.amount.records, chain.older.0]);
        }
        let buckets = self.buckets();
        let table = self.store_block(buckets, table)?;
        let ends = self.files.ends().collect();
        Ok(SavedSpill { shape: self.shape, extent_words: self.extent_words, ends, buckets, table })
    }

    /// Starts over with `buckets` empty buckets. The files are reused, since their pages are
    /// already allocated.
    pub(crate) fn reset(&mut self, buckets: usize) {
        self.files.rewind();
        self.choose_access();
        self.chains = (0..buckets).map(|_| Mutex::default()).collect();
        self.salt = fastrand::u64(..);
    }

    pub(crate) fn width(&self) -> usize {
        self.shape.width
    }

    pub(crate) fn buckets(&self) -> usize {
        self.chains.len()
    }

    /// The number of a bucket's records.
    pub(crate) fn count(&self, bucket: usize) -> u64 {
        self.amount(bucket).records
    }

    pub(crate) fn amount(&self, bucket: usize) -> Amount {
        lock(&self.chains[bucket]).amount
    }

    /// The sum of `Partition::tally` over a bucket's records.
    pub(crate) fn tally(&self, bucket: usize) -> u64 {
        lock(&self.chains[bucket]).tally
    }

    /// An estimate of a bucket's bytes in the files, which assumes that all buckets pack equally
    /// well.
    pub(crate) fn mean_bytes(&self, bucket: usize) -> f64 {
        let all: u64 = (0..self.buckets()).map(|bucket| self.count(bucket)).sum();
        self.files.all_bytes() as f64 * self.count(bucket) as f64 / all.max(1) as f64
    }

    /// Adds to a bucket's amount and tally, whether or not the records are stored.
    pub(crate) fn add_counts(&self, bucket: usize, amount: Amount, tally: u64) {
        let mut chain = lock(&self.chains[bucket]);
        chain.amount += amount;
        chain.tally += tally;
    }

    /// Calls `Encoder::encode` with the coding that suits the disk now, and charges the time of a
    /// tight coding to the disk's credit.
    pub(crate) fn encode(
        &self,
        encoder: &mut Encoder,
        records: &mut [u64],
        tails: &[u64],
        out: &mut [u64],
    ) -> usize {
        let coding = self.scratch.coding();
        let began = (coding == Coding::Tight).then(Instant::now);
        let len = encoder.encode(records, tails, coding, out);
        if let Some(began) = began {
            self.scratch.disk_wait().spend(began.elapsed());
        }
        len
    }

    /// Stores `block` with a checksum for `bucket` in place of its first word.
    fn store_block(&self, bucket: usize, mut block: Vec<u64>) -> Result<Link> {
        let len = block.len().next_multiple_of(UNIT);
        block.resize(self.files.padded(len), 0);
        self.set_checksum(bucket, &mut block[..len]);
        let Some(link) = self.files.allot(block.len(), bucket) else { return Ok(Link::NONE) };
        self.files.write(link, &block)?;
        Ok(link.part(0, len))
    }

    /// Adds a stored extent to a bucket's chain. If the chain then holds too many links, it returns
    /// the oldest of them, which the caller must store.
    #[must_use]
    pub(super) fn add_link(&self, bucket: usize, link: Link) -> Option<LinkBlock> {
        let Workers { threads, share } = self.workers;
        // A power of two, since a `Vec` grows by doubling.
        let most = 1 << (threads * share / LINKS_DIVISOR / self.buckets()).max(BLOCK_WORDS).ilog2();
        let mut chain = lock(&self.chains[bucket]);
        chain.latest.push(link);
        let is_full = chain.latest.len() >= most;
        is_full.then(|| LinkBlock { bucket, links: chain.latest.drain(..LINKS_IN_BLOCK).collect() })
    }

    /// Fills in the header of a block of links that will be written at `place`, and makes it the
    /// newest block of its bucket's chain.
    pub(super) fn chain_block(&self, bucket: usize, block: &mut [u64], place: Link) {
        block[1] = std::mem::replace(&mut lock(&self.chains[bucket]).older, place).0;
        self.set_checksum(bucket, block);
    }

    /// Stores blocks of links in one synchronous write.
    pub(super) fn store_links(&self, blocks: &[LinkBlock]) -> Result<()> {
        let Some(first) = blocks.first() else { return Ok(()) };
        let mut words = vec![0; self.files.padded(blocks.iter().map(LinkBlock::words).sum())];
        let Some(link) = self.files.allot(words.len(), first.bucket) else { return Ok(()) };
        let mut start = 0;
        for block in blocks {
            let part = &mut words[start..start + block.words()];
            block.copy_to(part);
            self.chain_block(block.bucket, part, link.part(start, block.words()));
            start += block.words();
        }
        self.files.write(link, &words)
    }

    /// Replaces `chain.latest` by the previous block of links, if there is one.
    pub(super) fn load_older_links(&self, bucket: usize, chain: &mut Chain) -> Result<()> {
        if chain.older == Link::NONE {
            return Ok(());
        }
        let block = &mut [0; BLOCK_WORDS][..chain.older.words()];
        self.fetch(chain.older, bucket, block)?;
        chain.older = Link(block[1]);
        let links = block[BLOCK_HEADER..].iter().map(|&word| Link(word));
        chain.latest = links.filter(|&link| link != Link::NONE).collect();
        Ok(())
    }

    /// Puts the checksum of a block's other words in its first word.
    pub(super) fn set_checksum(&self, bucket: usize, block: &mut [u64]) {
        block[0] = self.checksum(bucket, block);
    }

    fn checksum(&self, bucket: usize, block: &[u64]) -> u64 {
        checksum(self.salt.wrapping_add(bucket as u64), bytemuck::cast_slice(&block[1..]))
    }

    /// Verifies the checksum of an extent or a block of links that was read from `link`.
    pub(super) fn check(&self, link: Link, bucket: usize, block: &[u64]) -> Result<()> {
        if block[0] == self.checksum(bucket, block) {
            Ok(())
        } else {
            Err(self.files.damaged(link))
        }
    }

    fn fetch(&self, link: Link, bucket: usize, block: &mut [u64]) -> Result<()> {
        self.files.read(link, block)?;
        self.check(link, bucket, block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::{
        BlockFile, Compress, block_file::BLOCK_ENTRY_BYTES, spill::link::UNIT_BYTES,
    };

    #[test]
    fn blocks_cross_every_wide_boundary_of_a_sparse_file() {
        let folder = tempfile::tempdir().unwrap();
        let scratch = Scratch::new(None, vec![folder.path().into()], Compress::None, u64::MAX);
        let spill = Spill::unnamed(
            &scratch,
            Shape::plain(2),
            Workers { threads: 1, share: 1 << 20 },
            u64::MAX,
        )
        .unwrap();
        for boundary in [1 << 31, 1 << 32, 1 << 40] {
            spill.files.set_ends(&[boundary - UNIT_BYTES]);
            let links = [(); 2].map(|()| spill.store_block(0, vec![boundary; 2 * UNIT]).unwrap());
            assert_eq!(links[1].offset(), boundary + UNIT_BYTES);
            let mut block = [0; 2 * UNIT];
            for link in links {
                spill.fetch(link, 0, &mut block).unwrap();
                assert_eq!(block[1..], [boundary; 2 * UNIT - 1]);
            }
            let slot = boundary / BLOCK_ENTRY_BYTES;
            let file = BlockFile::create(&scratch, "blocks", slot + 1).unwrap();
            file.put(slot, &block).unwrap();
            assert_eq!(file.get(slot, &mut [0; 2 * UNIT]).unwrap(), block);
        }
    }
}
