//! Turning the sorted records of the samples into names.

use std::hint::select_unpredictable;

use sufflux_em::{Result, cpu, router::BATCH, sort::Sorted};

use crate::{
    record::format::SampleFormat,
    sample::scheme::Sample,
    sort_io::{sink::RowWriter, to_samples::SampleValue},
};

/// A name and whether it is unique, in the form that is scattered and stored.
///
/// ```text
/// ┌──────────────────────┬──────────────┐
/// │ name: `rank_bits`    │ is unique: 1 │
/// └──────────────────────┴──────────────┘
/// ```
#[derive(Clone, Copy)]
pub struct FlaggedName(pub u64);

impl FlaggedName {
    #[inline(always)]
    pub fn new(name: u64, is_unique: bool) -> Self {
        Self(name << 1 | u64::from(is_unique))
    }

    pub fn bits(sample: &Sample) -> usize {
        sample.rank_bits() + 1
    }

    #[inline(always)]
    pub fn name(self) -> u64 {
        self.0 >> 1
    }

    #[inline(always)]
    pub fn is_unique(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Writes the name of each sample in a sorted bucket. The name is the row of the first sample with
/// the same key.
pub fn name(
    sorted: &Sorted,
    format: &SampleFormat,
    writer: &mut dyn RowWriter<SampleValue>,
) -> Result<()> {
    let mut named = [SampleValue::default(); BATCH];
    let key = &format.order().family();
    let mut next_row = sorted.rows.start;
    let mut next_name = sorted.family_row;
    sorted.batches(|records| {
        let count = records.len() / format.width;
        let following = sorted.record((next_row - sorted.rows.start) as usize + count);
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                // Local copies can stay in registers.
                let key = *key;
                let mask = format.label.mask();
                let mut row = next_row;
                let mut name = next_name;
                let mut name_one = |record: &[u64], ends_family: bool| {
                    let value = FlaggedName::new(name, ends_family & (name == row)).0;
                    row += 1;
                    name = select_unpredictable(ends_family, row, name);
                    SampleValue { address: !record[width - 1] & mask, value }
                };
                let neighbours =
                    records.chunks_exact(width).zip(records[width..].chunks_exact(width));
                for ((record, next), to) in neighbours.zip(&mut named) {
                    *to = name_one(record, !key.shared(record, next));
                }
                let last = &records[records.len() - width..];
                named[count - 1] =
                    name_one(last, following.is_none_or(|next| !key.shared(last, next)));
                next_row = row;
                next_name = name;
            },
        );
        writer.push(&named[..count], ())
    })
}
