//! Buckets of records in a few files, or in memory.
//!
//! A bucket is a chain of extents. Only the latest links of each chain are held in memory: older
//! ones go to the spill too, as a block that points to the block before. So memory depends on the
//! number of buckets alone, and a reader still knows enough links ahead to keep the disk busy.

use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::{
    Scratch,
    extent::{Shape, UNIT},
    link::Link,
    name_salt,
    spill_files::SpillFiles,
};
use crate::{Buffer, Result, checksum, lock};

/// A block of links opens with its checksum and the link to the block before.
const BLOCK_HEADER: usize = 2;
/// With its header, a full block is a whole number of units.
const LINKS_IN_BLOCK: usize = 30;
/// An extent is at most this fraction of a worker's share, so that a reader's buffers take little.
const EXTENT_SHARE_DIVISOR: usize = 64;
/// So many words stay in the cache while they are packed or unpacked.
const MOST_EXTENT_WORDS: usize = 1 << 14;

/// What is held in memory of one bucket.
#[derive(Clone, Default)]
pub(super) struct Chain {
    /// The number of records.
    pub count: u64,
    /// The sum of `Partition::tally` over them.
    pub tally: u64,
    /// The block with the links before `latest`.
    pub older: Link,
    pub latest: Vec<Link>,
}

pub(crate) struct Spill {
    pub(super) shape: Shape,
    /// No extent holds more words of records.
    pub(super) extent_words: usize,
    /// Past their limit, records are counted and dropped.
    pub(crate) files: SpillFiles,
    /// Differs from one use of the files to the next, so that stale data fails its checksum.
    salt: u64,
    pub(super) chains: Vec<Mutex<Chain>>,
}

/// What it takes to open a named spill again.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SavedSpill {
    shape: Shape,
    extent_words: usize,
    ends: Vec<u64>,
    buckets: usize,
    /// A block with each bucket's count and last block of links.
    table: Link,
}

impl Spill {
    /// The most words of records in an extent, for workers with this share of the budget.
    pub(crate) fn extent_words(share: usize, shape: Shape) -> usize {
        (share / EXTENT_SHARE_DIVISOR).clamp(shape.width, MOST_EXTENT_WORDS)
    }

    fn new(shape: Shape, extent_words: usize, files: SpillFiles) -> Self {
        Self { shape, extent_words, files, salt: 0, chains: Vec::new() }
    }

    /// In files with no name. With a limit of 0 it only counts.
    pub(crate) fn unnamed(
        scratch: &Scratch,
        shape: Shape,
        share: usize,
        threads: usize,
        limit: u64,
    ) -> Result<Self> {
        let files = SpillFiles::unnamed(scratch, threads, limit)?;
        Ok(Self::new(shape, Self::extent_words(share, shape), files))
    }

    pub(crate) fn in_memory(buffer: Buffer, shape: Shape, share: usize) -> Self {
        Self::new(shape, Self::extent_words(share, shape), SpillFiles::in_memory(buffer))
    }

    /// In files that outlive the job, for the journal entry `name`.
    pub(crate) fn create(
        scratch: &Scratch,
        name: &str,
        shape: Shape,
        share: usize,
        threads: usize,
        buckets: usize,
    ) -> Result<Self> {
        let files = SpillFiles::create(scratch, name, threads)?;
        let mut spill = Self::new(shape, Self::extent_words(share, shape), files);
        spill.reset(buckets);
        spill.salt = name_salt(name);
        Ok(spill)
    }

    pub(crate) fn reopen(scratch: &Scratch, name: &str, saved: &SavedSpill) -> Result<Self> {
        let files = SpillFiles::reopen(scratch, name, &saved.ends)?;
        let mut spill = Self::new(saved.shape, saved.extent_words, files);
        spill.salt = name_salt(name);
        let mut table = vec![0; saved.table.words()];
        spill.fetch(saved.table, saved.buckets, &mut table)?;
        let chain =
            |&[count, older]: &[u64; 2]| Chain { count, older: Link(older), ..Chain::default() };
        let (entries, _) = table[1..].as_chunks();
        spill.chains = entries.iter().take(saved.buckets).map(chain).map(Mutex::new).collect();
        Ok(spill)
    }

    /// Puts all that is known of the buckets in the files. More can be added afterwards.
    pub(crate) fn save(&self) -> Result<SavedSpill> {
        let mut table = vec![0];
        for (bucket, chain) in self.chains.iter().enumerate() {
            let mut chain = lock(chain);
            self.store_links(bucket, &mut chain)?;
            table.extend([chain.count, chain.older.0]);
        }
        let buckets = self.buckets();
        let table = self.store_block(buckets, table)?;
        let ends = self.files.ends().collect();
        Ok(SavedSpill { shape: self.shape, extent_words: self.extent_words, ends, buckets, table })
    }

    /// Starts over with empty buckets, in the same files: their pages are still at hand.
    pub(crate) fn reset(&mut self, buckets: usize) {
        self.files.rewind();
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
        lock(&self.chains[bucket]).count
    }

    /// The sum of `Partition::tally` over a bucket's records.
    pub(crate) fn tally(&self, bucket: usize) -> u64 {
        lock(&self.chains[bucket]).tally
    }

    /// Stores words that belong to a bucket, with their checksum in place of the first.
    fn store_block(&self, bucket: usize, mut block: Vec<u64>) -> Result<Link> {
        block.resize(block.len().next_multiple_of(UNIT), 0);
        self.set_checksum(bucket, &mut block);
        Ok(self.files.append(&block, bucket)?.map_or(Link::NONE, |link| link.part(0, block.len())))
    }

    /// Adds a stored extent to a bucket's chain.
    pub(super) fn add_link(&self, bucket: usize, link: Link) -> Result<()> {
        let mut chain = lock(&self.chains[bucket]);
        chain.latest.push(link);
        if chain.latest.len() == LINKS_IN_BLOCK {
            self.store_links(bucket, &mut chain)?;
        }
        Ok(())
    }

    /// Moves a chain's latest links from memory to a block.
    fn store_links(&self, bucket: usize, chain: &mut Chain) -> Result<()> {
        if !chain.latest.is_empty() {
            let header: [Link; BLOCK_HEADER] = [Link::NONE, chain.older];
            let links = header.into_iter().chain(chain.latest.drain(..));
            chain.older = self.store_block(bucket, links.map(|link| link.0).collect())?;
        }
        Ok(())
    }

    /// Replaces the links of a chain by the ones before them, and says whether there were any.
    pub(super) fn load_older_links(&self, bucket: usize, chain: &mut Chain) -> Result<bool> {
        if chain.older == Link::NONE {
            return Ok(false);
        }
        let block = &mut [0; BLOCK_HEADER + LINKS_IN_BLOCK][..chain.older.words()];
        self.fetch(chain.older, bucket, block)?;
        chain.older = Link(block[1]);
        let links = block[BLOCK_HEADER..].iter().map(|&word| Link(word));
        chain.latest = links.filter(|&link| link != Link::NONE).collect();
        Ok(true)
    }

    /// It goes in the first word, and covers the others.
    pub(super) fn set_checksum(&self, bucket: usize, block: &mut [u64]) {
        block[0] = self.checksum(bucket, block);
    }

    fn checksum(&self, bucket: usize, block: &[u64]) -> u64 {
        checksum(self.salt.wrapping_add(bucket as u64), bytemuck::cast_slice(&block[1..]))
    }

    /// Reads an extent or a block, and checks it.
    pub(super) fn fetch(&self, link: Link, bucket: usize, block: &mut [u64]) -> Result<()> {
        self.files.read(link, block)?;
        if block[0] == self.checksum(bucket, block) {
            Ok(())
        } else {
            Err(self.files.damaged(link))
        }
    }

    /// Like `fetch`, but gives up where it would have to wait for the disk.
    pub(super) fn fetch_cached(&self, link: Link, bucket: usize, block: &mut [u64]) -> bool {
        self.files.read_cached(link, block) && block[0] == self.checksum(bucket, block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::{BlockFile, Compress, block_file::BLOCK_ENTRY_BYTES, link::UNIT_BYTES};

    #[test]
    fn blocks_cross_every_wide_boundary_of_a_sparse_file() {
        let folder = tempfile::tempdir().unwrap();
        let scratch = Scratch::new(None, vec![folder.path().into()], Compress::None, u64::MAX);
        let spill = Spill::unnamed(&scratch, Shape::plain(2), 1 << 20, 1, u64::MAX).unwrap();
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
