//! What a level's sorted suffixes become. At the top level, they are the rows of the suffix array. At
//! a deeper level, each suffix stands for a sample of the level above, and gives that sample's rank.

use sufflux_em::{RankContext, Result, scratch::BlockFile, sort::Sorted};

use crate::{
    check::Row,
    induce,
    record::{GroupFormat, SuffixFormat},
    sort::{self, in_memory},
    sort_io::{
        keys::SinkRow,
        sink::{RowSink, RowWriter},
        to_samples::SampleValue,
    },
    text::Text,
};

/// The records of a level's last sort.
#[derive(Clone, Copy)]
pub enum LastRecords<'a> {
    Groups(&'a GroupFormat),
    Suffixes(&'a SuffixFormat),
}

/// The kind of row that a level's sorted suffixes become.
pub trait LevelRow: SinkRow {
    /// Turns a bucket of sorted `records` into rows, and gives them to `writer`.
    fn write_bucket(
        sorted: &Sorted,
        records: LastRecords,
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
        records: LastRecords,
        writer: &mut dyn RowWriter<Self>,
    ) -> Result<()> {
        match records {
            LastRecords::Groups(format) => induce::rows::write_top(sorted, format, writer),
            LastRecords::Suffixes(format) => sort::rows::write_top(sorted, format, writer),
        }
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
    fn write_bucket(
        sorted: &Sorted,
        records: LastRecords,
        writer: &mut dyn RowWriter<Self>,
    ) -> Result<()> {
        match records {
            LastRecords::Groups(format) => induce::rows::write_reduced(sorted, format, writer),
            LastRecords::Suffixes(format) => sort::rows::write_reduced(sorted, format, writer),
        }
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
