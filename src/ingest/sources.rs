//! `OUT.sources`, which says where in the text each input file begins.

use std::path::Path;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Result, Worker,
    scratch::{Spool, SpoolWriter, Spooled},
};
use sufflux_index::{
    documents::{NameTable, TableEntry, TableHeader},
    write::{StagedFile, Written},
};

use super::{
    pieces::{Done, Passed},
    placing::{Destination, Lengths, Placer, Placing, Section},
    spooler::Decoded,
    table_writer::TableWriter,
};

// The sections. The last is only measured.
const ENTRIES: usize = 0;
const PATHS: usize = 1;
const TEXT: usize = 2;

/// The files that begin in one job.
#[derive(Default, Serialize, Deserialize)]
pub struct SpooledSources {
    /// For each, a `SourceHead` and its path.
    list: Spooled,
    count: u64,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct SourceHead {
    /// In bytes, from the first of the job's text.
    start: u64,
    path_bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub struct WrittenSources {
    pub count: u64,
    /// This rank's part.
    pub own: Written,
}

impl SpooledSources {
    /// Of files that each begin at a byte of the job's text.
    pub(super) fn write(mut list: SpoolWriter, starts: &[(u64, &Path)]) -> Result<Self> {
        for &(start, path) in starts {
            let path = path.as_os_str().as_encoded_bytes();
            list.write(bytemuck::bytes_of(&SourceHead { start, path_bytes: path.len() as u64 }))?;
            list.write(path)?;
        }
        Ok(Self { list: list.finish()?, count: starts.len() as u64 })
    }
}

/// Writes the table anew from what decoding has spooled. Collective.
pub(super) fn write(
    ctx: &RankContext,
    passed: &Passed,
    symbol_bytes: usize,
    file: &StagedFile,
) -> Result<WrittenSources> {
    let placer = &SourcePlacer { spool: &passed.spool, symbol_bytes: symbol_bytes as u64 };
    let items = &|group| passed.items(ctx, group);
    let placing = Placing::new(ctx, passed.groups(), items, placer)?;
    let count = placing.total.0[ENTRIES] / TableEntry::BYTES;
    let destinations =
        [0, count].map(TableEntry::offset).map(|origin| Destination { file, origin });
    let begin = || {
        file.create_empty(ctx.comm)?;
        let header = TableHeader::new(NameTable::Sources, count);
        Ok(vec![file.write_header(ctx, bytemuck::bytes_of(&header))?, Written::default()])
    };
    let written = placing.write(None, &destinations, begin)?;
    Ok(WrittenSources { count, own: written.into_iter().fold(Written::default(), Written::and) })
}

struct SourcePlacer<'a> {
    spool: &'a Spool,
    symbol_bytes: u64,
}

impl Placer for SourcePlacer<'_> {
    type Item = Done<Decoded>;

    fn lengths(&self, _: &RankContext, done: &Done<Decoded>) -> Result<Lengths> {
        let SpooledSources { list, count } = done.output.sources;
        let path_bytes = list.len - count * size_of::<SourceHead>() as u64;
        Ok(Lengths([count * TableEntry::BYTES, path_bytes, done.output.text.len]))
    }

    fn write(
        &self,
        worker: &Worker,
        done: &Done<Decoded>,
        Lengths(before): Lengths,
        sections: &[Section],
    ) -> Result<()> {
        let mut table =
            TableWriter::new(worker, self.spool.words(), sections, &before, [ENTRIES, PATHS])?;
        let mut list = self.spool.reader(&worker.budget, done.output.sources.list)?;
        let mut path = Vec::new();
        for _ in 0..done.output.sources.count {
            let mut head = SourceHead::default();
            list.read_exact(bytemuck::bytes_of_mut(&mut head))?;
            path.resize(head.path_bytes as usize, 0);
            list.read_exact(&mut path)?;
            table.add((before[TEXT] + head.start) / self.symbol_bytes, &path)?;
        }
        table.finish()
    }
}
