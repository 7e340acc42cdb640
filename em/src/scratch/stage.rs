//! Extents on their way from a writer's buffers to a spill, gathered into large writes.

use super::{
    Spill,
    extent::{self, Encoder},
    spill::{BLOCK_WORDS, LinkBlock},
    spill_files::{self, Storage},
    write_behind::WriteBehind,
};
use crate::{Result, Worker};

pub(super) struct Stage<'a> {
    spill: &'a Spill,
    /// Unless the spill is in memory.
    disk: Option<DiskStage<'a>>,
    /// Picks the file. It steps by the number of workers, so that each keeps to files of its own.
    turn: usize,
    workers: usize,
}

struct DiskStage<'a> {
    encoder: Encoder<'a>,
    slots: WriteBehind<'a>,
    /// What the current slot holds, and the sum of its words.
    staged: Vec<Staged>,
    len: usize,
    /// What the chains have given up, to go with the next write.
    blocks: Vec<LinkBlock>,
}

struct Staged {
    bucket: usize,
    len: usize,
    /// Whether it is a block of links, and no extent.
    is_block: bool,
}

impl<'a> Stage<'a> {
    /// Besides its words, it takes the room of so many extents for coding them, and a slot for one.
    pub(super) const EXTENTS: usize = 4;

    /// For extents of up to `extent_words`.
    pub(super) fn open(
        worker: &Worker,
        spill: &'a Spill,
        words: usize,
        extent_words: usize,
    ) -> Result<Self> {
        let open_disk = || {
            let budget = &worker.budget;
            let least = extent::bound(extent_words).max(BLOCK_WORDS);
            Ok(DiskStage {
                encoder: Encoder::open(&spill.scratch, budget, spill.shape, extent_words)?,
                slots: WriteBehind::open(budget, words, least, spill.files.is_direct())?,
                staged: Vec::new(),
                len: 0,
                blocks: Vec::new(),
            })
        };
        let disk = spill.files.on_disk().then(open_disk).transpose()?;
        Ok(Self { spill, disk, turn: worker.index, workers: worker.threads })
    }

    /// Adds an extent of a bucket. It leaves `records` changed.
    pub(super) fn add(&mut self, bucket: usize, records: &mut [u64]) -> Result<()> {
        let spill = self.spill;
        let Some(disk) = &mut self.disk else { return self.add_in_memory(bucket, records) };
        while disk.len + extent::bound(records.len()) > disk.slots.slot().len() {
            self.turn += self.workers;
            disk.write(spill, self.turn)?;
        }
        let out = &mut disk.slots.slot()[disk.len..];
        let len = disk.encoder.encode(records, !spill.keeps_order, out);
        spill.set_checksum(bucket, &mut out[..len]);
        disk.staged.push(Staged { bucket, len, is_block: false });
        disk.len += len;
        Ok(())
    }

    fn add_in_memory(&self, bucket: usize, records: &[u64]) -> Result<()> {
        let spill = self.spill;
        let len = extent::bound(records.len());
        let Some(link) = spill.files.allot(len, self.turn) else { return Ok(()) };
        if let Storage::Memory(buffer) = spill.files.storage(link) {
            spill_files::change(buffer, link, |out| extent::store_raw(spill.shape, records, out));
        }
        spill.store_links(spill.add_link(bucket, link.part(0, len)).as_slice())
    }

    /// Waits until all is written.
    pub(super) fn finish(mut self) -> Result<()> {
        let Some(disk) = &mut self.disk else { return Ok(()) };
        while disk.len > 0 {
            self.turn += self.workers;
            disk.write(self.spill, self.turn)?;
        }
        disk.slots.finish()
    }
}

impl<'a> DiskStage<'a> {
    /// Sends off the current slot, and begins the next with the blocks of links that are due.
    fn write(&mut self, spill: &'a Spill, turn: usize) -> Result<()> {
        let len = spill.files.padded(std::mem::take(&mut self.len)).min(self.slots.slot().len());
        if let Some(link) = spill.files.allot(len, turn)
            && let Storage::Disk(file) = spill.files.storage(link)
        {
            let mut start = 0;
            for &Staged { bucket, len, is_block } in &self.staged {
                let place = link.part(start, len);
                if is_block {
                    spill.chain_block(bucket, &mut self.slots.slot()[start..start + len], place);
                } else {
                    self.blocks.extend(spill.add_link(bucket, place));
                }
                start += len;
            }
            self.slots.write(file, link.offset(), len)?;
        }
        self.staged.clear();
        while let Some(room) = self.slots.slot().get_mut(self.len..self.len + BLOCK_WORDS)
            && let Some(block) = self.blocks.pop()
        {
            block.copy_to(room);
            self.staged.push(Staged { bucket: block.bucket, len: BLOCK_WORDS, is_block: true });
            self.len += BLOCK_WORDS;
        }
        Ok(())
    }
}
