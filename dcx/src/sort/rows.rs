//! Turning the sorted records of suffixes into rows.

use std::hint::select_unpredictable;

use sufflux_em::{Result, cpu, router::BATCH, sort::Sorted};

use crate::{
    check::Row,
    record::format::SuffixFormat,
    sort_io::{
        keys::{Keys, SortedKeys},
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

/// Writes the ranks of the samples of the level above. A suffix begins with its sample's name. The
/// sample's rank is that name, plus the suffix's place among the suffixes that begin with the name,
/// counted from 1.
pub fn write_reduced(
    sorted: &Sorted,
    format: &SuffixFormat,
    writer: &mut dyn RowWriter<SampleValue>,
) -> Result<()> {
    let mut ranks = [SampleValue::default(); BATCH];
    let unused = 64 - format.symbol_bits;
    let name_of = move |record: &[u64]| record[0] >> unused;
    let mut last_name = sorted.record(0).map_or(0, name_of);
    let mut last_place = sorted.rows.start - sorted.family_row;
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
                    *rank = SampleValue { address: !record[width - 1] & mask, value: name + place };
                }
                last_name = name;
                last_place = place;
            },
        );
        writer.push(&ranks[..records.len() / format.width], ())
    })
}
