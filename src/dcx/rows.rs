//! Turning sorted suffix records into rows.

use sufflux_em::{
    Result, cpu,
    sort::Sorted,
    spread::{BATCH, Emit},
};

use super::record::SuffixFormat;
use crate::text::Text;

/// At the top level, emits each suffix's position and the symbol before it. Below, emits its label
/// and the rank of the sample that it stands for: its name, plus its place among that name's.
pub fn emit(sorted: &Sorted, text: &Text, format: &SuffixFormat, emit: Emit) -> Result<()> {
    let mut pairs = [[0; 2]; BATCH];
    let unused = 64 - text.bits;
    let name_of = move |record: &[u64]| record[0] >> unused;
    let (mut name, mut place) = (name_of(sorted.get(sorted.row)), sorted.row - sorted.group_row);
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
        emit(pairs[..records.len() / format.width].as_flattened())
    })
}
