//! `OUT.sources`, which says where in the text each input file begins.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, Worker, scratch::Spool};
use sufflux_index::{
    documents::{NameTable, TableEntry, TableHeader},
    write::{StagedFile, Written},
};

use super::{
    pieces::{Done, Passed},
    placing::{Destination, Lengths, Placer, Placing, Section},
    source_list::{SourceHead, SpooledSources},
    spooler::Decoded,
    table_writer::TableWriter,
};

// The sections that are placed. The text is only measured, and not written.
const ENTRIES: usize = 0;
const PATHS: usize = 1;
const TEXT: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct WrittenSources {
    pub count: u64,
    /// This rank's part of the file.
    pub own: Written,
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
