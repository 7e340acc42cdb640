//! Turning sorted suffix records into rows.

use sufflux_em::{
    Result, cpu,
    router::{BATCH, Emit},
    sort::Sorted,
};

use super::{hint, record::SuffixFormat};
use crate::text::Text;

/// At the top level, emits each suffix's position and the symbol before it, with `hints` if asked.
/// Below, emits its label
/// and the rank of the sample that it stands for: its name, plus its place among that name's.
pub fn emit(
    sorted: &Sorted,
    text: &Text,
    format: &SuffixFormat,
    hints: bool,
    emit: Emit,
) -> Result<()> {
    let mut pairs = [[0; 2]; BATCH];
    let unused = 64 - text.bits;
    let name_of = move |record: &[u64]| record[0] >> unused;
    let (mut name, mut place) = (name_of(sorted.get(sorted.row)), sorted.row - sorted.group_row);
    let mut row = sorted.row;
    sorted.batches(|records| {
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                let (shift, mask, before) =
                    (format.before.bits, format.label.mask(), format.before.mask());
                let rows = records.chunks_exact(width).zip(&mut pairs);
                if text.reduced {
                    let (mut last, mut count) = (name, place);
                    for (record, pair) in rows {
                        count =
                            std::hint::select_unpredictable(name_of(record) == last, count, 0) + 1;
                        last = name_of(record);
                        *pair = [!record[width - 1] & mask, last + count];
                    }
                    (name, place) = (last, count);
                } else {
                    for (record, pair) in rows {
                        let label = record[width - 2] << (64 - shift) | record[width - 1] >> shift;
                        *pair = [!label & mask, record[width - 1] & before];
                    }
                }
            },
        );
        let pairs = &mut pairs[..records.len() / format.width];
        row += pairs.len() as u64;
        if hints {
            let following =
                if row < sorted.rows().end { Some(sorted.get(row)) } else { sorted.next };
            add_hints(records, following, text, format, pairs);
        }
        emit(pairs.as_flattened())
    })
}

/// Compares each record's key with the next one's.
fn add_hints(
    records: &[u64],
    following: Option<&[u64]>,
    text: &Text,
    format: &SuffixFormat,
    pairs: &mut [[u64; 2]],
) {
    // A product stands for the division, exactly for a record's few bits.
    let (inverse, seen, n) =
        ((1u64 << 32).div_ceil(text.bits as u64), format.key_symbols, text.n());
    cpu::for_width(
        format.width,
        #[inline(always)]
        |width| {
            let hint = |a: &[u64], b: &[u64], row: [u64; 2], next: [u64; 2]| {
                let mut same = 64 * width as u64;
                for word in (0..width).rev() {
                    let here = 64 * word as u64 + u64::from((a[word] ^ b[word]).leading_zeros());
                    same = std::hint::select_unpredictable(a[word] == b[word], same, here);
                }
                // Keys are padded, and only the smaller suffix can end within what they share.
                let shared = ((same * inverse) >> 32).min(n - row[0]);
                u64::from(hint::of(shared, seen, row, next)) << hint::SHIFT
            };
            let neighbours = records.chunks_exact(width).zip(records[width..].chunks_exact(width));
            for (index, (record, next)) in neighbours.enumerate() {
                pairs[index][1] |= hint(record, next, pairs[index], pairs[index + 1]);
            }
            if let (Some(next), Some(last)) = (following, pairs.last_mut()) {
                let pair = [!format.label.get(next) & format.label.mask(), format.before.get(next)];
                last[1] |= hint(&records[records.len() - width..], next, *last, pair);
            }
        },
    );
}
