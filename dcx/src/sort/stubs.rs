//! A **stub** is what a list keeps of a suffix's record: the rank and the position. The rest of the
//! record is made again from the text, which is resident in memory.

use sufflux_em::{
    Result, cpu,
    router::{BATCH, Emit},
    scratch::BlockFile,
    sort::range_mask,
};

use super::{finisher::Finisher, kernel::Suffixes};
use crate::{
    level::Level,
    record::{field::Field, format::SuffixFormat},
    text::Chunk,
};

/// The positions in a list ascend, and most steps between them fit this many bits.
const STEP_BITS: usize = 22;

/// A generous estimate of the bits of a stub, or `None` if the level cannot use lists. Below the
/// top level, a label does not give the position. With a cover, the ranks are most of a record.
pub fn bits(level: &Level) -> Option<usize> {
    let Level { text, sample, .. } = level;
    let has_stubs = !text.reduced && sample.cover().is_none();
    has_stubs.then(|| sample.rank_bits() + text.label_bits.min(STEP_BITS))
}

/// The bits of a stub, as a mask for each of a record's last words.
pub fn masks(format: &SuffixFormat) -> Vec<u64> {
    let SuffixFormat { width, ranks_start, preceding, .. } = *format;
    let end = 64 * width - preceding.bits as usize;
    (ranks_start / 64..width).map(|word| range_mask(ranks_start..end, word)).collect()
}

/// Makes and emits the records of `stubs`. `batch` must have room for `BATCH` records.
pub fn complete(
    level: &Level,
    format: &SuffixFormat,
    blocks: &BlockFile,
    mut stubs: &[u64],
    batch: &mut [u64],
    emit: Emit,
) -> Result<()> {
    let text = &level.key_text();
    let stub_width = format.width - format.ranks_start / 64;
    let label = Field::new(stub_width, format.preceding.bits.into(), text.label_bits);
    let mut picked = [0; BATCH];
    while !stubs.is_empty() {
        let number = (!label.get(stubs) & label.mask()) >> text.chunks.size_bits;
        let chunk = &Chunk::resident(text, blocks, number).expect("lists have resident keys");
        let first_label = !chunk.span.start & label.mask();
        let count = cpu::tuned(
            #[inline(always)]
            || {
                let offset = |stub: &[u64]| first_label.wrapping_sub(label.get(stub));
                match stub_width {
                    1 => pick(chunk, text.bits, stubs.chunks_exact(1).map(offset), &mut picked),
                    _ => pick(chunk, text.bits, stubs.chunks_exact(2).map(offset), &mut picked),
                }
            },
        );
        let picked = &picked[..count];
        Suffixes { format, packed: chunk.packed, ranks: None, start: 0, label: first_label }
            .make(picked, batch);
        let batch = &mut batch[..count * format.width];
        for word in 0..stub_width {
            let words = batch[format.width - stub_width + word..].iter_mut().step_by(format.width);
            words.zip(stubs[word..].iter().step_by(stub_width)).for_each(|(to, stub)| *to |= stub);
        }
        Finisher::new(level, format, chunk).finish(0, picked, batch);
        emit(batch)?;
        stubs = &stubs[count * stub_width..];
    }
    Ok(())
}

/// Copies `offsets` to `picked` for as long as they ascend within `chunk`, and prefetches their
/// symbols. Returns how many it took.
#[inline(always)]
fn pick(
    chunk: &Chunk,
    bits: usize,
    offsets: impl Iterator<Item = u64>,
    picked: &mut [u32],
) -> usize {
    let packed = chunk.packed;
    let mut left = 0..chunk.len() as u64;
    let mut count = 0;
    for (offset, to) in offsets.zip(picked) {
        if !left.contains(&offset) {
            break;
        }
        cpu::prefetch(packed, offset as usize * bits / 64 + 1);
        left.start = offset;
        *to = offset as u32;
        count += 1;
    }
    count
}
