//! How many buckets a scatter has, and what it costs. This is pure arithmetic on `share`, a
//! worker's words of the budget.

use super::layout::{Scatter, Space};
use crate::{
    bits_for,
    scratch::{Shape, Spill, SpillWriter},
};

/// Reading a bucket up to this many times is cheaper than splitting it, which writes it again.
pub(super) const MOST_REREADS: u64 = 4;
/// A bucket that is split is written and read twice.
const PASSES_WITH_SPLIT: f64 = 4.0;
/// A sender takes this fraction of a worker's share: making the records needs the rest.
pub(super) const SENDER_SHARE_DIVISOR: usize = 5;
/// Replaces `SENDER_SHARE_DIVISOR` for a wide scatter, whose records take little to make.
pub(super) const WIDE_SHARE_DIVISOR: usize = 2;
/// Buckets are made smaller than a window only while extents keep this many words.
const GOOD_EXTENT_WORDS: usize = 2048;
/// Buckets are also made smaller than a window only up to this number of buckets, since their
/// buffers compete for the CPU's cache.
const GOOD_FAN_OUT: u64 = 256;
/// The direct route saves the owners from regrouping records, which is worth extents of half the
/// good size.
const DIRECT_EXTENT_WORDS: usize = GOOD_EXTENT_WORDS / 2;
/// Extents stay a page long before packing, even if a bucket then has several windows.
pub(super) const LEAST_EXTENT_WORDS: usize = 512;

/// `Scatter::bound` adds this fraction to the packed records, for what packing cannot drop.
const BOUND_SLACK_DIVISOR: u64 = 32;
/// The words of records that `bound` expects in an extent, somewhat under `LEAST_EXTENT_WORDS`.
const BOUND_EXTENT_WORDS: usize = 400;
/// The partly filled extents that `bound` allows each bucket. Each wave ends with some.
const BOUND_PARTIAL_EXTENTS: u64 = 64;
/// An extent's header, padding and link.
const BOUND_BYTES_PER_EXTENT: u64 = 128;

impl Scatter {
    /// The words of a worker's share that a sender takes, besides its exchange.
    pub fn sender_words(share: usize) -> usize {
        share / SENDER_SHARE_DIVISOR
    }

    /// The most buckets for which a sender has buffers of `extent` words.
    fn fan_out(share: usize, extent: usize) -> u64 {
        SpillWriter::fan_out(Self::sender_words(share), extent) as u64
    }

    /// The preferred number of buckets, unless small windows call for more.
    fn good_fan_out(share: usize) -> u64 {
        Self::fan_out(share, GOOD_EXTENT_WORDS).min(GOOD_FAN_OUT)
    }

    fn most_fan_out(share: usize) -> u64 {
        Self::fan_out(share, LEAST_EXTENT_WORDS)
    }

    /// The most buckets for which a wide scatter's extents are large enough to be fast.
    pub fn good_wide_fan_out(share: usize) -> u64 {
        SpillWriter::fan_out(share / WIDE_SHARE_DIVISOR, GOOD_EXTENT_WORDS) as u64
    }

    pub(super) fn most_wide_fan_out(share: usize) -> u64 {
        SpillWriter::fan_out(share / WIDE_SHARE_DIVISOR, LEAST_EXTENT_WORDS) as u64
    }

    /// Whether a sender with `words` words has the buffers for the direct route, if all ranks
    /// together have `buckets` buckets.
    pub(super) fn has_buffers_for(words: usize, buckets: u64) -> bool {
        buckets <= SpillWriter::fan_out(words, DIRECT_EXTENT_WORDS) as u64
    }

    /// The most bytes of scratch that `count` records take, if their words after the address hold
    /// `value_bits` bits.
    pub fn bound(share: usize, space: Space, width: usize, count: u64, value_bits: usize) -> u64 {
        // Rounding to a power of two at most doubles a bucket.
        let bucket_len = space.len / Self::good_fan_out(share) * 2;
        let index_bits = bits_for(bucket_len).max(space.unit_bits);
        let packed = count * (index_bits + value_bits) as u64 / 8;
        let extent_words = Spill::extent_words(share, Shape::plain(width)).min(BOUND_EXTENT_WORDS);
        let buckets = Self::most_fan_out(share).min(space.len >> space.unit_bits);
        let extents = count * width as u64 / extent_words as u64 + BOUND_PARTIAL_EXTENTS * buckets;
        packed + packed / BOUND_SLACK_DIVISOR + extents * BOUND_BYTES_PER_EXTENT
    }

    /// Whether `bound` still holds for `count` records on a rank, if `senders` senders are opened
    /// over time, each on a worker with only `share` words.
    pub(crate) fn keeps_bound(
        share: usize,
        ranks: usize,
        buckets: u64,
        senders: u64,
        count: u64,
    ) -> bool {
        let has_room = Self::sender_words(share) as u64 >= buckets * LEAST_EXTENT_WORDS as u64;
        // On the direct route, a bucket gets extents from the senders of all ranks.
        let is_direct = Self::has_buffers_for(Self::sender_words(share), ranks as u64 * buckets);
        let makers = if is_direct { ranks } else { 1 };
        let fills_extents = count >= makers as u64 * senders * buckets * LEAST_EXTENT_WORDS as u64;
        has_room && (fills_extents || senders <= BOUND_PARTIAL_EXTENTS / 2)
    }

    /// The number of buckets in a scatter that is created with `space` and `window`.
    pub fn buckets_for(share: usize, space: Space, window: u64) -> u64 {
        space.len.div_ceil(1 << Self::bucket_bits(share, space, window))
    }

    /// The base-2 logarithm of the indices in a bucket. A bucket is no larger than `window`, unless
    /// a sender has too few buffers for that.
    pub(super) fn bucket_bits(share: usize, space: Space, window: u64) -> usize {
        let bits_with = |buckets: u64| space.len.div_ceil(buckets).next_power_of_two().ilog2();
        // Small windows stay in the cache, but large extents matter more.
        let wanted = bits_with(Self::good_fan_out(share)).min(window.max(1).ilog2());
        let least = bits_with(Self::most_fan_out(share));
        (wanted.max(least) as usize).max(space.unit_bits)
    }

    /// The bytes of I/O for one record whose words after the address hold `value_bits` bits.
    pub fn io_bytes(share: usize, space: Space, window: u64, value_bits: usize) -> f64 {
        let bucket_bits = Self::bucket_bits(share, space, window);
        let windows = 1u64 << bucket_bits.saturating_sub(window.max(1).ilog2() as usize);
        let passes = if windows > MOST_REREADS { PASSES_WITH_SPLIT } else { 1.0 + windows as f64 };
        (bucket_bits + value_bits) as f64 / 8.0 * passes
    }
}
