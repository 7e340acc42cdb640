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
    let name_of = |record: &[u64]| record[0] >> (64 - text.bits);
    let (mut name, mut place) = (name_of(sorted.get(sorted.row)), sorted.row - sorted.group_row);
    sorted.batches(|records| {
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                for (record, pair) in records.chunks_exact(width).zip(&mut pairs) {
                    let tail = u128::from(record[width - 2]) << 64 | u128::from(record[width - 1]);
                    let label = !(tail >> (format.before.bits % 64)) as u64 & format.label.mask();
                    *pair = if text.reduced {
                        place =
                            std::hint::select_unpredictable(name_of(record) == name, place, 0) + 1;
                        name = name_of(record);
                        [label, name + place]
                    } else {
                        [label, tail as u64 & format.before.mask()]
                    };
                }
            },
        );
        emit(pairs[..records.len() / format.width].as_flattened())
    })
}
