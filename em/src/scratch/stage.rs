//! Extents on their way to a spill, gathered into large writes.

use super::{
    Spill,
    extent::{self, Encoder},
    spill::{BLOCK_WORDS, LinkBlock},
    spill_files::{self, LARGE_WRITE_WORDS, Storage},
    write_behind::WriteBehind,
};
use crate::{Result, Worker, slot::Slot};

pub(crate) struct Stage<'a> {
    spill: &'a Spill,
    /// Unless the spill is in memory.
    disk: Option<DiskStage<'a>>,
    /// Picks the part of a spill in memory.
    worker: usize,
}

struct DiskStage<'a> {
    writer: DiskWriter<'a>,
    slot: Slot,
    /// What the slot holds, and the sum of its words.
    staged: Vec<Staged>,
    len: usize,
}

struct DiskWriter<'a> {
    spill: &'a Spill,
    writes: WriteBehind<'a>,
    /// What the chains have given up, to go with the next write.
    blocks: Vec<LinkBlock>,
    /// Picks the file. It steps by the number of workers, so that each keeps to files of its own.
    turn: usize,
    workers: usize,
}

/// Some words of a slot that belong to a bucket.
#[derive(Clone, Copy)]
pub(crate) struct Staged {
    bucket: usize,
    len: usize,
    /// Whether it is a block of links, and no extent.
    is_block: bool,
}

impl Staged {
    pub(crate) fn extent(bucket: usize, len: usize) -> Self {
        Self { bucket, len, is_block: false }
    }
}

impl<'a> Stage<'a> {
    /// For extents of up to `extent_words`. Those that other ranks have coded come in packets of so
    /// many words.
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
        Ok(Self { spill, disk, worker: worker.index })
    }

    /// Adds records as an extent of a bucket, and leaves them changed.
    pub(crate) fn add(
        &mut self,
        bucket: usize,
        records: &mut [u64],
        encoder: &mut Encoder,
    ) -> Result<()> {
        let spill = self.spill;
        let most = extent::bound(records.len());
        let Some(disk) = &mut self.disk else {
            return self.add_in_memory(bucket, most, |out| {
                extent::store_raw(spill.shape, records, out);
            });
        };
        disk.add(bucket, most, |out| spill.encode(encoder, records, out))
    }

    /// Adds the extents that lie one after the other in a packet's slot, with no checksums yet. If
    /// they make a large write, they go to the disk from there, and another slot may take its place.
    pub(crate) fn add_coded(&mut self, slot: &mut Slot, extents: &[Staged]) -> Result<()> {
        let len = extents.iter().map(|extent| extent.len).sum();
        if let Some(disk) = &mut self.disk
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
            let copy = |out: &mut [u64]| out[..len].copy_from_slice(extent);
            match &mut self.disk {
                Some(disk) => disk.add(bucket, len, |out| {
                    copy(out);
                    len
                })?,
                // Whoever decodes it may read a word too many.
                None => self.add_in_memory(bucket, len + extent::UNIT, copy)?,
            }
        }
        Ok(())
    }

    fn add_in_memory(
        &self,
        bucket: usize,
        len: usize,
        fill: impl FnOnce(&mut [u64]),
    ) -> Result<()> {
        let spill = self.spill;
        let Some(link) = spill.files.allot(len, self.worker) else { return Ok(()) };
        if let Storage::Memory(buffer) = spill.files.storage(link) {
            spill_files::change(buffer, link, fill);
        }
        spill.store_links(spill.add_link(bucket, link.part(0, len)).as_slice())
    }

    /// Waits until all is written.
    pub(crate) fn finish(mut self) -> Result<()> {
        let Some(disk) = &mut self.disk else { return Ok(()) };
        while disk.len > 0 {
            disk.write()?;
            disk.stage_blocks()?;
        }
        disk.writer.writes.finish()
    }
}

impl DiskStage<'_> {
    /// `fill` writes an extent of at most so many words, and returns its length.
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

    /// Adds the blocks of links that are due.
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
    /// Sends off the first `len` words of a slot, and adds what they hold to the chains.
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
