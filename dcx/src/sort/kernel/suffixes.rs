//! TODO

use sufflux_em::cpu;

use crate::{
    record::format::SuffixFormat,
    recurse::rank_reader::{READ_PAST, Ranks},
};

/// The vector kernel makes so many records at a time, and as many too far.
pub const GROUP: usize = 8;
/// Suffixes from one offset of a chunk on.
#[derive(Clone, Copy)]
pub struct Suffixes<'a> {
    pub format: &'a SuffixFormat,
    pub packed: &'a [u64],
    /// Without them, the records have 0 for a rank.
    pub ranks: Option<Ranks<'a>>,
    pub start: usize,
    /// Of the first, complemented. It counts down.
    pub label: u64,
}

impl Suffixes<'_> {
    /// The slices must go on for `READ_PAST` words after what the greatest offset reads first. The
    /// index of a rank grows with the offset.
    pub(super) fn assert_readable(self, picked: &[u32]) {
        let greatest = cpu::tuned(
            #[inline(always)]
            || picked.iter().copied().fold(0, u32::max),
        );
        let last = self.start + greatest as usize;
        let holds = |words: &[u64], bit: usize| bit / 64 + READ_PAST <= words.len();
        assert!(self.format.width + 1 < READ_PAST);
        assert!(holds(self.packed, last * self.format.symbol_bits));
        if let Some(ranks) = self.ranks {
            assert!(holds(ranks.moves, last) && holds(ranks.bases, last));
            assert!(holds(ranks.block, ranks.first_after(last) * ranks.bits));
        }
    }
}
