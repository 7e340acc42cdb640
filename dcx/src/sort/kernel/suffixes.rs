//! The input of the kernels, and the check that lets them read it without bounds checks.

use sufflux_em::cpu;

use crate::{
    record::format::SuffixFormat,
    recurse::rank_reader::{KERNEL_SLACK_WORDS, RankView},
};

/// The vector kernel makes this many records at a time, so it may write past the last record.
pub const RECORD_LANES: usize = 8;
/// The suffixes of a chunk, from the offset `start` on.
#[derive(Clone, Copy)]
pub struct Suffixes<'a> {
    pub format: &'a SuffixFormat,
    pub packed: &'a [u64],
    pub ranks: RankView<'a>,
    pub start: usize,
    /// The complemented label of the suffix at `start`. It counts down as the offset grows.
    pub label: u64,
}

impl Suffixes<'_> {
    /// Asserts that each slice has `KERNEL_SLACK_WORDS` words from where the greatest offset begins
    /// to read. That covers the other offsets too, since a rank's index grows with the offset.
    pub(super) fn assert_readable(self, picked: &[u32]) {
        let greatest = cpu::tuned(
            #[inline(always)]
            || picked.iter().copied().fold(0, u32::max),
        );
        let last = self.start + greatest as usize;
        let holds = |words: &[u64], bit: usize| bit / 64 + KERNEL_SLACK_WORDS <= words.len();
        assert!(self.format.width + 1 < KERNEL_SLACK_WORDS);
        assert!(holds(self.packed, last * self.format.symbol_bits));
        let ranks = self.ranks;
        assert!(holds(ranks.moves, last) && holds(ranks.bases, last));
        assert!(holds(ranks.block, ranks.first_after(last) * ranks.bits));
    }
}
