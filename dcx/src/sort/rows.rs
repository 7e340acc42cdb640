//! Turning the sorted records of suffixes into rows.

use sufflux_em::{Result, cpu, router::BATCH, sort::Sorted};

use crate::{
    check::Row,
    record::format::SuffixFormat,
    sort_io::{
        keys::{Keys, SortedKeys},
        rank_counter::RankCounter,
        sink::RowWriter,
        to_samples::SampleValue,
    },
};

/// Writes the rows of the suffix array.
pub fn write_top(
    sorted: &Sorted,
    format: &SuffixFormat,
    writer: &mut dyn RowWriter<Row>,
) -> Result<()> {
    let mut rows = [Row::default(); BATCH];
    let mut end = 0;
    let shift = format.preceding.bits;
    let label_mask = format.label.mask();
    let preceding_mask = format.preceding.mask();
    let row_of = move |record: &[u64]| {
        let label = record[record.len() - 2] << (64 - shift) | record[record.len() - 1] >> shift;
        Row { position: !label & label_mask, preceding: record[record.len() - 1] & preceding_mask }
    };
    sorted.batches(|records| {
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                records
                    .chunks_exact(width)
                    .zip(&mut rows)
                    .for_each(|(record, row)| *row = row_of(record))
            },
        );
        let count = records.len() / format.width;
        end += count;
        let next = sorted.record(end);
        let keys =
            Keys { sorted: SortedKeys::Records { records, next, format }, next: next.map(row_of) };
        writer.push(&rows[..count], Some(keys))
    })
}

/// Writes the ranks of the samples of the level above.
pub fn write_reduced(
    sorted: &Sorted,
    format: &SuffixFormat,
    writer: &mut dyn RowWriter<SampleValue>,
) -> Result<()> {
    let mut ranks = [SampleValue::default(); BATCH];
    let mut counter = RankCounter::before(sorted, format.symbol_bits);
    sorted.batches(|records| {
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                // A local copy can stay in registers.
                let mut local = counter;
                let mask = format.label.mask();
                for (record, rank) in records.chunks_exact(width).zip(&mut ranks) {
                    let value = local.next(local.name_of(record));
                    *rank = SampleValue { address: !record[width - 1] & mask, value };
                }
                counter = local;
            },
        );
        writer.push(&ranks[..records.len() / format.width], ())
    })
}
