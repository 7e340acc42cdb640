//! Copying out the rows of a bucket's sorted groups.

use std::{hint::select_unpredictable, ops::Range};

use sufflux_em::{Result, cpu, router::BATCH, sort::Sorted};

use crate::{
    check::Row,
    record::group::GroupFormat,
    sort_io::{rank_counter::RankCounter, sink::RowWriter, to_samples::SampleValue},
    text::bits,
};

/// The items of a group are listed this many at a time. Few groups have more, so the loop over a
/// group's items seldom costs a mispredicted branch.
const LISTED_AT_ONCE: usize = 8;

/// Whole groups, with up to `BATCH` rows in all.
struct GroupBatch<'a> {
    /// The groups' numbers in the bucket.
    groups: Range<usize>,
    /// The first row of each group within the batch, and then the number of rows.
    starts: &'a [u16],
    /// For each row, the index of its item in the bucket's tails.
    items: &'a [u32],
}

/// Calls `visit` with all groups of `sorted` in order.
#[inline(always)]
fn each_batch(
    sorted: &Sorted,
    item_bits: usize,
    mut visit: impl FnMut(GroupBatch) -> Result<()>,
) -> Result<()> {
    let mut items = [0; BATCH + LISTED_AT_ONCE];
    let mut starts = [0; BATCH + 1];
    let mut next = 0;
    while next < sorted.count() {
        let first = next;
        let mut len = 0;
        while next < sorted.count() {
            let tail = sorted.tail(next);
            if len + tail.len() > BATCH {
                break;
            }
            cpu::prefetch(sorted.tails, tail.start as usize * item_bits / 64);
            starts[next - first] = len as u16;
            let mut done = 0;
            while done < tail.len() {
                let listed: [u32; LISTED_AT_ONCE] =
                    std::array::from_fn(|at| tail.start.wrapping_add((done + at) as u32));
                items[len + done..][..LISTED_AT_ONCE].copy_from_slice(&listed);
                done += LISTED_AT_ONCE;
            }
            len += tail.len();
            next += 1;
        }
        starts[next - first] = len as u16;
        visit(GroupBatch {
            groups: first..next,
            starts: &starts[..=next - first],
            items: &items[..len],
        })?;
    }
    Ok(())
}

/// Calls `visit` with the number of each of `items`, its label, and its preceding symbol.
#[inline(always)]
fn unpack(
    format: &GroupFormat,
    tails: &[u64],
    items: &[u32],
    mut visit: impl FnMut(usize, u64, u64),
) {
    let item_bits = format.item_bits();
    let preceding_bits = format.preceding_bits;
    if item_bits <= bits::MOST_PACKED {
        for (row, &item) in items.iter().enumerate() {
            let whole = bits::get(tails, item as usize, item_bits);
            visit(row, whole >> preceding_bits, whole & ((1 << preceding_bits) - 1));
        }
        return;
    }
    for (row, &item) in items.iter().enumerate() {
        let field = |skipped: usize, bits: usize| {
            bits::short_at(tails, item as usize * item_bits + skipped) >> (64 - bits)
        };
        visit(row, field(0, format.label_bits), field(format.label_bits, preceding_bits));
    }
}

/// Writes the rows of the suffix array.
pub fn write_top(
    sorted: &Sorted,
    format: &GroupFormat,
    writer: &mut dyn RowWriter<Row>,
) -> Result<()> {
    let mut rows = [Row::default(); BATCH];
    cpu::tuned(
        #[inline(always)]
        || {
            each_batch(
                sorted,
                format.item_bits(),
                #[inline(always)]
                |batch| {
                    unpack(format, sorted.tails, batch.items, |row, position, preceding| {
                        rows[row % BATCH] = Row { position, preceding };
                    });
                    writer.push(&rows[..batch.items.len()], None)
                },
            )
        },
    )
}

/// Writes the ranks of the samples of the level above.
pub fn write_reduced(
    sorted: &Sorted,
    format: &GroupFormat,
    writer: &mut dyn RowWriter<SampleValue>,
) -> Result<()> {
    const NO_NAME: u64 = u64::MAX;
    let mut ranks = [SampleValue::default(); BATCH];
    let mut counter = RankCounter::before(sorted, format.symbol_bits);
    cpu::tuned(
        #[inline(always)]
        || {
            each_batch(
                sorted,
                format.item_bits(),
                #[inline(always)]
                |batch| {
                    // The name of each row that begins a group.
                    let mut names = [NO_NAME; BATCH];
                    for (group, &start) in batch.groups.zip(batch.starts) {
                        names[usize::from(start) % BATCH] =
                            sorted.record(group).map_or(NO_NAME, |record| counter.name_of(record));
                    }
                    unpack(format, sorted.tails, batch.items, |row, address, _| {
                        let own = names[row % BATCH];
                        let value =
                            counter.next(select_unpredictable(own == NO_NAME, counter.name, own));
                        ranks[row % BATCH] = SampleValue { address, value };
                    });
                    writer.push(&ranks[..batch.items.len()], ())
                },
            )
        },
    )
}
