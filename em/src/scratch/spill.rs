//! Buckets of records in a few files, or in memory.
//!
//! A bucket is a chain of extents. Only the latest links of each chain are held in memory: older
//! ones go to the spill too, as a block that points to the block before. So memory depends on the
//! number of buckets alone, and a reader still knows enough links ahead to keep the disk busy.

use std::{
    path::Path,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use serde::{Deserialize, Serialize};

use super::{
    Scratch,
    extent::{Shape, UNIT},
    file::ScratchFile,
};
use crate::{Buffer, Error, Result, checksum, lock};

/// The links in a block, after its checksum and the link to the block before.
const LINKS: usize = 30;
/// More files than this gain nothing, and jobs run under tight limits on open files.
const MAX_LANES: usize = 8;
/// Writes of `LARGE` words or more cover whole pages, which the kernel then need not read first.
pub(super) const PAGE: usize = 512;
pub(super) const LARGE: usize = 64 * PAGE;
const UNIT_BYTES: u64 = UNIT as u64 * 8;

/// Where an extent lies: its lane (4 bits), then its length (18) and offset (42) in units.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Link(u64);

impl Link {
    const NONE: Self = Self(0);

    /// The link to a part of what this one points to. Both numbers are in words.
    pub(super) fn part(self, start: usize, len: usize) -> Self {
        let offset = self.offset() / UNIT_BYTES + (start / UNIT) as u64;
        Self((self.lane() as u64) << 60 | ((len / UNIT) as u64) << 42 | offset)
    }

    fn lane(self) -> usize {
        (self.0 >> 60) as usize
    }

    pub(super) fn words(self) -> usize {
        (self.0 >> 42 & 0x3FFFF) as usize * UNIT
    }

    fn offset(self) -> u64 {
        (self.0 & ((1 << 42) - 1)) * UNIT_BYTES
    }
}

#[derive(Clone, Default)]
pub(super) struct Chain {
    pub count: u64,
    pub tally: u64,
    pub older: Link,
    pub latest: Vec<Link>,
}

enum Lane {
    File(ScratchFile),
    Memory(Mutex<Buffer>),
}

pub(crate) struct Spill {
    pub(super) shape: Shape,
    /// No extent holds more words of records.
    pub(super) extent_words: usize,
    lanes: Vec<(Lane, AtomicU64)>,
    /// Past this many bytes in a lane, records are counted and dropped.
    lane_limit: u64,
    overflowed: AtomicBool,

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
        (share / 64).clamp(shape.width, 1 << 14)
    }

    fn new(shape: Shape, extent_words: usize, lanes: Vec<Lane>, limit: u64) -> Self {
        Self {
            shape,
            extent_words,
            lane_limit: limit / lanes.len().max(1) as u64,
            lanes: lanes.into_iter().map(|lane| (lane, 0.into())).collect(),
            overflowed: false.into(),

            salt: 0,
            chains: Vec::new(),
        }
    }

    /// In files with no name: one for each thread, so that writes do not queue on one inode, and
    /// as many in each scratch folder. With a limit of 0 it only counts.
    pub(crate) fn unnamed(
        scratch: &Scratch,
        shape: Shape,
        share: usize,
        threads: usize,
        limit: u64,
    ) -> Result<Self> {
        let lanes = threads.min(MAX_LANES).next_multiple_of(scratch.0.folders.len()).min(16);
        let open = |lane| ScratchFile::unnamed(scratch, lane).map(Lane::File);
        let lanes = (0..if limit == 0 { 0 } else { lanes }).map(open).collect::<Result<_>>()?;
        Ok(Self::new(shape, Self::extent_words(share, shape), lanes, limit))
    }

    pub(crate) fn in_memory(buffer: Buffer, shape: Shape, share: usize) -> Self {
        let limit = size_of_val(&*buffer) as u64;
        Self::new(shape, Self::extent_words(share, shape), vec![Lane::Memory(buffer.into())], limit)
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
        let create = |lane| ScratchFile::create(scratch, &format!("{name}~{lane}")).map(Lane::File);
        let lanes = (0..threads.min(MAX_LANES / 2)).map(create).collect::<Result<_>>()?;
        let mut spill = Self::new(shape, Self::extent_words(share, shape), lanes, u64::MAX);
        spill.reset(buckets);
        spill.salt = checksum(0, name.as_bytes());
        Ok(spill)
    }

    pub(crate) fn reopen(scratch: &Scratch, name: &str, saved: &SavedSpill) -> Result<Self> {
        let open = |lane| ScratchFile::open(scratch, &format!("{name}~{lane}")).map(Lane::File);
        let lanes = (0..saved.ends.len()).map(open).collect::<Result<_>>()?;
        let mut spill = Self::new(saved.shape, saved.extent_words, lanes, u64::MAX);
        spill.lanes.iter_mut().zip(&saved.ends).for_each(|(lane, &end)| lane.1 = end.into());
        spill.salt = checksum(0, name.as_bytes());
        let mut table = vec![0; saved.table.words()];
        spill.fetch(saved.table, saved.buckets, &mut table)?;
        let chain =
            |pair: &[u64]| Chain { count: pair[0], older: Link(pair[1]), ..Chain::default() };
        let pairs = table[1..].chunks_exact(2).take(saved.buckets);
        spill.chains = pairs.map(|pair| chain(pair).into()).collect();
        Ok(spill)
    }

    /// Puts all that is known of the buckets in the files. More can be added afterwards.
    pub(crate) fn save(&self) -> Result<SavedSpill> {
        let mut table = vec![0];
        for (bucket, chain) in self.chains.iter().enumerate() {
            let mut chain = lock(chain);
            self.retire(bucket, &mut chain)?;
            table.extend([chain.count, chain.older.0]);
        }
        let buckets = self.chains.len();
        let table = self.store_block(buckets, table)?;

        let ends = self.lanes.iter().map(|(_, end)| end.load(Relaxed)).collect();
        Ok(SavedSpill { shape: self.shape, extent_words: self.extent_words, ends, buckets, table })
    }

    /// Starts over with empty buckets, in the same files: their pages are still at hand.
    pub(crate) fn reset(&mut self, buckets: usize) {
        self.lanes.iter_mut().for_each(|lane| lane.1 = 0.into());
        self.chains = (0..buckets).map(|_| Mutex::default()).collect();
        self.overflowed = false.into();
        self.salt = fastrand::u64(..);
    }

    pub(crate) fn width(&self) -> usize {
        self.shape.width
    }

    pub(crate) fn buckets(&self) -> usize {
        self.chains.len()
    }

    /// The number of a bucket's records, and the sum of the partition's tally over them.
    pub(crate) fn counts(&self, bucket: usize) -> (u64, u64) {
        let chain = lock(&self.chains[bucket]);
        (chain.count, chain.tally)
    }

    /// Whether records were dropped. The counts are right all the same.
    pub(crate) fn overflowed(&self) -> bool {
        self.lanes.is_empty() || self.overflowed.load(Relaxed)
    }

    pub(crate) fn limit(&self) -> u64 {
        self.lane_limit * self.lanes.len() as u64
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.lanes.iter().map(|(_, end)| end.load(Relaxed)).sum()
    }

    pub(crate) fn on_disk(&self) -> bool {
        matches!(self.lanes.first(), Some((Lane::File(_), _)))
    }

    /// Appends whole units to the first lane with room from `turn` on, or overflows.
    pub(super) fn store(&self, words: &[u64], turn: usize) -> Result<Option<Link>> {
        assert!(words.len().is_multiple_of(UNIT), "a link cannot point between units");
        let bytes = size_of_val(words) as u64;
        let align = if words.len().is_multiple_of(PAGE) && words.len() >= LARGE {
            PAGE as u64 * 8
        } else {
            1
        };

        for index in (turn..turn + self.lanes.len()).map(|turn| turn % self.lanes.len()) {
            let (lane, end) = &self.lanes[index];
            let start = |end: u64| end.next_multiple_of(align);
            let extend = |end: u64| Some(start(end) + bytes).filter(|&end| end <= self.lane_limit);
            let Ok(offset) = end.fetch_update(Relaxed, Relaxed, extend).map(start) else {
                continue;
            };
            match lane {
                Lane::File(file) => file.write(offset, words)?,
                Lane::Memory(buffer) => {
                    lock(buffer)[offset as usize / 8..][..words.len()].copy_from_slice(words);
                }
            }
            return Ok(Some(Link(((index as u64) << 60) | (offset / UNIT_BYTES))));
        }
        self.overflowed.store(true, Relaxed);
        Ok(None)
    }

    /// Stores words that belong to a bucket, with their checksum in place of the first.
    fn store_block(&self, bucket: usize, mut block: Vec<u64>) -> Result<Link> {
        block.resize(block.len().next_multiple_of(UNIT), 0);
        self.seal(bucket, &mut block);
        Ok(self.store(&block, bucket)?.map_or(Link::NONE, |link| link.part(0, block.len())))
    }

    pub(super) fn append(&self, bucket: usize, link: Link) -> Result<()> {
        let mut chain = lock(&self.chains[bucket]);
        chain.latest.push(link);
        if chain.latest.len() == LINKS { self.retire(bucket, &mut chain) } else { Ok(()) }
    }

    fn retire(&self, bucket: usize, chain: &mut Chain) -> Result<()> {
        if !chain.latest.is_empty() {
            let links = [Link::NONE, chain.older].into_iter().chain(chain.latest.drain(..));
            chain.older = self.store_block(bucket, links.map(|link| link.0).collect())?;
        }
        Ok(())
    }

    /// Replaces the links of a chain by the ones before them, and says whether there were any.
    pub(super) fn step_back(&self, bucket: usize, chain: &mut Chain) -> Result<bool> {
        if chain.older == Link::NONE {
            return Ok(false);
        }
        let block = &mut [0; LINKS + 2][..chain.older.words()];
        self.fetch(chain.older, bucket, block)?;
        chain.older = Link(block[1]);
        chain.latest =
            block[2..].iter().filter(|&&word| word != 0).map(|&word| Link(word)).collect();
        Ok(true)
    }

    pub(super) fn seal(&self, bucket: usize, block: &mut [u64]) {
        block[0] = self.sum(bucket, block);
    }

    fn sum(&self, bucket: usize, block: &[u64]) -> u64 {
        checksum(self.salt.wrapping_add(bucket as u64), bytemuck::cast_slice(&block[1..]))
    }

    pub(super) fn fetch(&self, link: Link, bucket: usize, block: &mut [u64]) -> Result<()> {
        match &self.lanes[link.lane()].0 {
            Lane::File(file) => file.read(link.offset(), block)?,
            Lane::Memory(buffer) => {
                block.copy_from_slice(&lock(buffer)[link.offset() as usize / 8..][..block.len()]);
            }
        }
        if block[0] == self.sum(bucket, block) { Ok(()) } else { Err(self.damaged(link)) }
    }

    /// Like `fetch`, but gives up where it would have to wait for the disk.
    pub(super) fn fetch_cached(&self, link: Link, bucket: usize, block: &mut [u64]) -> bool {
        let Lane::File(file) = &self.lanes[link.lane()].0 else { return false };
        file.read_cached(link.offset(), block) && block[0] == self.sum(bucket, block)
    }

    pub(super) fn read_ahead(&self, links: &[Link]) {
        for link in links {
            if let Lane::File(file) = &self.lanes[link.lane()].0 {
                file.read_ahead(link.offset(), link.words() as u64 * 8);
            }
        }
    }

    pub(super) fn damaged(&self, link: Link) -> Error {
        let path = match &self.lanes[link.lane()].0 {
            Lane::File(file) => file.path(),
            Lane::Memory(_) => Path::new("memory"),
        };
        Error::damaged(path, format!("the extent at byte {} fails its checksum", link.offset()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::Compress;

    #[test]
    fn blocks_cross_every_wide_boundary_of_a_sparse_file() {
        let folder = tempfile::tempdir().unwrap();
        let scratch = Scratch::new(None, vec![folder.path().into()], Compress::None, u64::MAX);
        let spill =
            Spill::unnamed(&scratch, Shape { width: 2, countdown: 0 }, 1 << 20, 1, u64::MAX)
                .unwrap();
        for boundary in [1 << 31, 1 << 32, 1 << 40] {
            spill.lanes[0].1.store(boundary - UNIT_BYTES, Relaxed);
            let links = [(); 2].map(|()| spill.store_block(0, vec![boundary; 2 * UNIT]).unwrap());
            assert_eq!(links[1].offset(), boundary + UNIT_BYTES);
            let (shelf, mut block) = (
                crate::scratch::BlockFile::create(&scratch, "shelf", boundary / 24 + 1).unwrap(),
                [0; 2 * UNIT],
            );
            for link in links {
                spill.fetch(link, 0, &mut block).unwrap();
                assert_eq!(block[1..], [boundary; 2 * UNIT - 1]);
            }
            shelf.put(boundary / 24, &block).unwrap();
            assert_eq!(shelf.get(boundary / 24, &mut [0; 2 * UNIT]).unwrap(), block);
        }
    }

    #[test]
    fn writes_are_striped_over_the_folders() {
        let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
        let paths: Vec<_> = folders.iter().map(|folder| folder.path().to_owned()).collect();
        let scratch = Scratch::new(None, paths.clone(), Compress::None, u64::MAX);
        let shape = Shape { width: 2, countdown: 0 };
        let spill = Spill::unnamed(&scratch, shape, 1 << 20, 1, u64::MAX).unwrap();
        (0..6).for_each(|turn| assert!(spill.store(&[0; UNIT], turn).unwrap().is_some()));
        for ((lane, end), path) in spill.lanes.iter().zip(&paths) {
            assert!(matches!(lane, Lane::File(file) if file.path().starts_with(path)));
            assert_eq!(end.load(Relaxed), 2 * UNIT_BYTES);
        }
        assert_eq!(scratch.used(), 6 * UNIT_BYTES);
    }
}
