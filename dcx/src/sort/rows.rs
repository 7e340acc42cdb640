//! Turning sorted suffixes into rows. At the top level, they are the rows of the suffix array. At a
//! deeper level, each suffix stands for a sample of the level above, and its row is that sample's
//! rank.

use std::hint::select_unpredictable;

use sufflux_em::{RankContext, Result, cpu, router::BATCH, scratch::BlockFile, sort::Sorted};

use super::in_memory;
use crate::{
    check::Row,
    record::format::SuffixFormat,
    sort_io::{
        keys::{Keys, SinkRow, SortedKeys, record_at},
        sink::{RowSink, RowWriter},
        to_samples::SampleValue,
    },
    text::Text,
};

/// The kind of row that a level's sorted suffixes become.
pub trait LevelRow: SinkRow {
    /// Turns a bucket of sorted records into rows, and gives them to `writer`.
    fn write_bucket(
        sorted: &Sorted,
        text: &Text,
        format: &SuffixFormat,
        writer: &mut dyn RowWriter<Self>,
    ) -> Result<()>;

    /// Sorts a whole text on rank 0, as one wave. Collective.
    fn sort_in_memory(
        ctx: &RankContext,
        text: &Text,
        blocks: &BlockFile,
        sink: &mut dyn RowSink<Self>,
    ) -> Result<()>;
}

impl LevelRow for Row {
    fn write_bucket(
        sorted: &Sorted,
        _: &Text,
        format: &SuffixFormat,
        writer: &mut dyn RowWriter<Self>,
    ) -> Result<()> {
        let mut rows = [Self::default(); BATCH];
        let mut end = sorted.row;
        sorted.batches(|records| {
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    let shift = format.preceding.bits;
                    let label_mask = format.label.mask();
                    let preceding_mask = format.preceding.mask();
                    for (record, row) in records.chunks_exact(width).zip(&mut rows) {
                        let label = record[width - 2] << (64 - shift) | record[width - 1] >> shift;
                        *row = Self {
                            position: !label & label_mask,
                            preceding: record[width - 1] & preceding_mask,
                        };
                    }
                },
            );
            let count = records.len() / format.width;
            end += count as u64;
            let next = record_at(sorted, end);
            let row_of = |record| Self {
                position: !format.label.get(record) & format.label.mask(),
                preceding: format.preceding.get(record),
            };
            let keys = Keys {
                sorted: SortedKeys::Records { records, next, format },
                next: next.map(row_of),
            };
            writer.push(&rows[..count], keys)
        })
    }

    fn sort_in_memory(
        ctx: &RankContext,
        text: &Text,
        blocks: &BlockFile,
        sink: &mut dyn RowSink<Self>,
    ) -> Result<()> {
        in_memory::sort_top(ctx, text, blocks, sink)
    }
}

impl LevelRow for SampleValue {
    /// The suffix begins with its sample's name. The sample's rank is that name, plus the suffix's
    /// place among the suffixes that begin with the name, counted from 1.
    fn write_bucket(
        sorted: &Sorted,
        text: &Text,
        format: &SuffixFormat,
        writer: &mut dyn RowWriter<Self>,
    ) -> Result<()> {
        let mut ranks = [Self::default(); BATCH];
        let unused = 64 - text.bits;
        let name_of = move |record: &[u64]| record[0] >> unused;
        let mut last_name = name_of(sorted.get(sorted.row));
        let mut last_place = sorted.row - sorted.group_row;
        sorted.batches(|records| {
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    // Local copies can stay in registers.
                    let mut name = last_name;
                    let mut place = last_place;
                    let mask = format.label.mask();
                    for (record, rank) in records.chunks_exact(width).zip(&mut ranks) {
                        place = select_unpredictable(name_of(record) == name, place, 0) + 1;
                        name = name_of(record);
                        *rank = Self { address: !record[width - 1] & mask, value: name + place };
                    }
                    last_name = name;
                    last_place = place;
                },
            );
            writer.push(&ranks[..records.len() / format.width], ())
        })
    }

    fn sort_in_memory(
        ctx: &RankContext,
        text: &Text,
        blocks: &BlockFile,
        sink: &mut dyn RowSink<Self>,
    ) -> Result<()> {
        in_memory::sort_reduced(ctx, text, blocks, sink)
    }
}
