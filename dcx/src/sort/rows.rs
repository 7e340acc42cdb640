//! Turning the sorted records of suffixes into rows.

use std::hint::select_unpredictable;

use sufflux_em::{Result, cpu, router::BATCH, sort::Sorted};

use crate::{
    check::Row,
    record::format::SuffixFormat,
    sort_io::{keys::Keys, sink::RowWriter, to_samples::SampleValue},
    text::shared_bytes::SymbolCounter,
};

/// Writes the rows of the suffix array of a text of `n` symbols, with hints if `has_hints`.
pub fn write_top(
    sorted: &Sorted,
    n: u64,
    format: &SuffixFormat,
    has_hints: bool,
    writer: &mut dyn RowWriter<Row>,
) -> Result<()> {
    let mut rows = [Row::default(); BATCH];
    let mut shared = [0; BATCH];
    let mut end = 0;
    let seen = format.key_symbols;
    let counter = SymbolCounter::new(format.symbol_bits);
    let shift = format.preceding.bits;
    let label_mask = format.label.mask();
    let preceding_mask = format.preceding.mask();
    let row_of = |record: &[u64]| {
        let label = record[record.len() - 2] << (64 - shift) | record[record.len() - 1] >> shift;
        Row { position: !label & label_mask, preceding: record[record.len() - 1] & preceding_mask }
    };
    sorted.batches(|records| {
        let count = records.len() / format.width;
        end += count;
        let next = sorted.record(end);
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                for (record, row) in records.chunks_exact(width).zip(&mut rows) {
                    *row = row_of(record);
                }
                if !has_hints {
                    return;
                }
                // Keys are padded past the end of the text. Only the smaller suffix can end within the
                // shared part.
                let compare = |record: &[u64], next: &[u64], row: &Row| {
                    let of_keys = counter.shared(record, &next[..width]).min(seen as u64);
                    match &format.cut {
                        Some(cut) => cut.shared(record, next, of_keys) as u8,
                        None => of_keys.min(n - row.position) as u8,
                    }
                };
                let neighbours =
                    records.chunks_exact(width).zip(records[width..].chunks_exact(width));
                for (((record, next), row), to) in neighbours.zip(&rows).zip(&mut shared) {
                    *to = compare(record, next, row);
                }
                let last = &records[records.len() - width..];
                shared[count - 1] = next.map_or(0, |next| compare(last, next, &rows[count - 1]));
            },
        );
        let next_preceding = next.and_then(|next| row_of(next).symbol_before());
        let compared = Keys::Compared { shared: &shared[..count], seen, next_preceding };
        writer.push(&rows[..count], if has_hints { compared } else { Keys::Unknown })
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
    let mut last_place = sorted.rows.start - sorted.group_row;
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
