//! Staging: extents on their way to a spill are gathered into large writes.

use super::{
    buckets::{BLOCK_WORDS, LinkBlock, Spill},
    files::{self, LARGE_WRITE_WORDS, Storage},
    link::Link,
    write_behind::WriteBehind,
};
use crate::{
    Buffer, Result, Worker,
    scratch::coding::extent::{self, Coding, Encoder},
    slot::Slot,
};

pub(crate) struct Stage<'a> {
    spill: &'a Spill,
    /// `None` if the spill is all in memory.
    disk: Option<DiskStage<'a>>,
    /// Where an extent with tails is coded before it goes to a spill in memory.
    coded: Option<Buffer>,
    /// The worker's index, which picks its part of a spill in memory.
    worker: usize,
}

struct DiskStage<'a> {
    writer: DiskWriter<'a>,
    slot: Slot,
    /// The extents and blocks in `slot`, and their total words.
    staged: Vec<Staged>,
    len: usize,
}

struct DiskWriter<'a> {
    spill: &'a Spill,
    writes: WriteBehind<'a>,
    /// Blocks of links that the chains have evicted. They go out with the next write.
    blocks: Vec<LinkBlock>,
    /// Picks the file for the next write. It steps by the number of workers, so that each worker
    /// keeps to its own files.
    turn: usize,
    workers: usize,
}

/// An extent or a block of links in a slot.
#[derive(Clone, Copy)]
pub(crate) struct Staged {
    bucket: usize,
    len: usize,
    /// True for a block of links, false for an extent.
    is_block: bool,
}

impl Staged {
    pub(crate) fn extent(bucket: usize, len: usize) -> Self {
        Self { bucket, len, is_block: false }
    }
}

impl<'a> Stage<'a> {
    /// Opens a stage of about `words` words, for extents with up to `extent_words` words of
    /// records. If other ranks send coded extents, `packet_words` is the size of their packets.
    pub(crate) fn open(
        worker: &Worker,
        spill: &'a Spill,
        words: usize,
        extent_words: usize,
        packet_words: Option<usize>,
    ) -> Result<Self> {
        let open_disk = || {
            let budget = &worker.budget;
            let is_direct = spill.files.is_direct();
            let least = extent::bound(extent_words).max(BLOCK_WORDS);
            let (writes, slot) = packet_words
                .filter(|&packet| is_direct && packet >= LARGE_WRITE_WORDS)
                .and_then(|packet| WriteBehind::open_like(budget, words, packet))
                .unwrap_or_else(|| WriteBehind::open(budget, words, least, is_direct))?;
            let writer = DiskWriter {
                spill,
                writes,
                blocks: Vec::new(),
                turn: worker.index,
                workers: worker.threads,
            };
            Ok(DiskStage { writer, slot, staged: Vec::new(), len: 0 })
        };
        let disk = spill.files.on_disk().then(open_disk).transpose()?;
        let is_coded_first = spill.files.has_memory() && spill.shape.has_tail();
        let reserve = || worker.budget.reserve("an extent", extent::bound(extent_words));
        let coded = is_coded_first.then(reserve).transpose()?;
        Ok(Self { spill, disk, coded, worker: worker.index })
    }

    /// Adds `records` and their `tails` as an extent of `bucket`, and may overwrite the records. In
    /// memory, only records with tails are packed, since they shrink to a fraction.
    pub(crate) fn add(
        &mut self,
        bucket: usize,
        records: &mut [u64],
        tails: &[u64],
        encoder: &mut Encoder,
    ) -> Result<()> {
        let spill = self.spill;
        let most = extent::bound(records.len() + tails.len());
        let Self { disk, coded, worker, .. } = self;
        match (coded, disk) {
            (Some(coded), disk) => {
                let len = encoder.encode(records, tails, Coding::Packed, coded);
                copy_extent(spill, *worker, disk.as_mut(), bucket, &coded[..len])
            }
            (None, Some(disk)) => {
                disk.add(bucket, most, |out| spill.encode(encoder, records, tails, out))
            }
            (None, None) => {
                let Some(link) = spill.files.allot_in_memory(most, *worker) else { return Ok(()) };
                fill_memory(spill, link.part(0, most), bucket, |out| {
                    extent::store_raw(spill.shape, records, out)
                })
            }
        }
    }

    /// Adds coded extents that lie back to back in a packet's `slot`, and have no checksums yet. If
    /// they are enough for a large write, they are written straight from there, and `slot` may be
    /// swapped for an idle slot.
    pub(crate) fn add_coded(&mut self, slot: &mut Slot, extents: &[Staged]) -> Result<()> {
        let len = extents.iter().map(|extent| extent.len).sum();
        if let Some(disk) = &mut self.disk
            && !self.spill.files.has_memory()
            && len >= LARGE_WRITE_WORDS
            && (!self.spill.files.is_direct() || slot.len() == disk.slot.len())
        {
            let mut rest = &mut slot[..];
            for &Staged { bucket, len, .. } in extents {
                let extent = rest.split_off_mut(..len).expect("they lie within the slot");
                self.spill.set_checksum(bucket, extent);
            }
            disk.writer.write(slot, extents, len)?;
            return disk.stage_blocks();
        }
        let mut rest = &slot[..];
        for &Staged { bucket, len, .. } in extents {
            let extent = rest.split_off(..len).expect("they lie within the slot");
            copy_extent(self.spill, self.worker, self.disk.as_mut(), bucket, extent)?;
        }
        Ok(())
    }

    /// Writes what is staged, and waits for all writes.
    pub(crate) fn finish(mut self) -> Result<()> {
        let Some(disk) = &mut self.disk else { return Ok(()) };
        while disk.len > 0 {
            disk.write()?;
            disk.stage_blocks()?;
        }
        disk.writer.writes.finish()
    }
}

/// Has `fill` write an extent of `bucket` at a `link` in memory.
fn fill_memory(
    spill: &Spill,
    link: Link,
    bucket: usize,
    fill: impl FnOnce(&mut [u64]),
) -> Result<()> {
    if let Storage::Memory(buffer) = spill.files.storage(link) {
        files::change(buffer, link, fill);
    }
    spill.store_links(spill.add_link(bucket, link).as_slice())
}

/// Copies a coded `extent` into the spill's memory, or else to `disk`.
fn copy_extent(
    spill: &Spill,
    worker: usize,
    disk: Option<&mut DiskStage>,
    bucket: usize,
    extent: &[u64],
) -> Result<()> {
    let len = extent.len();
    let copy = |out: &mut [u64]| out[..len].copy_from_slice(extent);
    // The extra unit is there because a decoder may read one word past the extent.
    match (spill.files.allot_in_memory(len + extent::UNIT, worker), disk) {
        (Some(link), _) => fill_memory(spill, link.part(0, len), bucket, copy),
        (None, Some(disk)) => disk.add(bucket, len, |out| {
            copy(out);
            len
        }),
        (None, None) => Ok(()),
    }
}

impl DiskStage<'_> {
    /// Stages the extent that `fill` writes. `fill` may use up to `most` words, and returns the
    /// extent's length.
    fn add(
        &mut self,
        bucket: usize,
        most: usize,
        fill: impl FnOnce(&mut [u64]) -> usize,
    ) -> Result<()> {
        while self.len + most > self.slot.len() {
            self.write()?;
            self.stage_blocks()?;
        }
        let out = &mut self.slot[self.len..];
        let len = fill(out);
        self.writer.spill.set_checksum(bucket, &mut out[..len]);
        self.staged.push(Staged::extent(bucket, len));
        self.len += len;
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        self.writer.write(&mut self.slot, &self.staged, std::mem::take(&mut self.len))?;
        self.staged.clear();
        Ok(())
    }

    /// Stages the blocks of links that the chains have evicted.
    fn stage_blocks(&mut self) -> Result<()> {
        while let Some(block) = self.writer.blocks.pop() {
            if self.len + BLOCK_WORDS > self.slot.len() {
                self.write()?;
            }
            block.copy_to(&mut self.slot[self.len..][..BLOCK_WORDS]);
            self.staged.push(Staged { bucket: block.bucket, len: BLOCK_WORDS, is_block: true });
            self.len += BLOCK_WORDS;
        }
        Ok(())
    }
}

impl DiskWriter<'_> {
    /// Starts writing the first `len` words of `slot`, and links the extents and blocks in them to
    /// their chains.
    fn write(&mut self, slot: &mut Slot, staged: &[Staged], len: usize) -> Result<()> {
        let spill = self.spill;
        let len = spill.files.padded(len).min(slot.len());
        self.turn += self.workers;
        let Some(link) = spill.files.allot(len, self.turn) else { return Ok(()) };
        let Storage::Disk(file) = spill.files.storage(link) else { return Ok(()) };
        let mut start = 0;
        for &Staged { bucket, len, is_block } in staged {
            let place = link.part(start, len);
            if is_block {
                spill.chain_block(bucket, &mut slot[start..start + len], place);
            } else {
                self.blocks.extend(spill.add_link(bucket, place));
            }
            start += len;
        }
        self.writes.write(slot, file, link.offset(), len)
    }
}
