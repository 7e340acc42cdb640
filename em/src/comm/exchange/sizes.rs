//! The number and size of an exchange's packets. This is pure arithmetic on a worker's share of the
//! budget.

use super::legs::Leg;
use crate::{comm::groups::Groups, scratch::extent, slot::PAGE_WORDS};

/// The words of the widest record, which carries a piece of text. The records of a sort are
/// narrower.
const WIDEST_RECORD: usize = 32;
/// An exchange takes this fraction of a worker's share, and leaves the rest to the buckets.
const SHARE_DIVISOR: usize = 12;
/// The packets that each worker can have in flight, which is enough to bridge the pauses of the
/// sending and the receiving driver.
const UNDER_WAY: usize = 4;
/// Larger packets are no faster, and do not fit the CPU's cache.
const MOST_PACKET_WORDS: usize = 1 << 16;
/// In a packet with fewer words, the fixed cost of a message outweighs the cost of its data.
const SMALL_PACKET_WORDS: usize = 1024;
/// From this length on, a packet is a whole number of pages, and so can be written to disk without
/// a copy.
const PAGED_PACKET_WORDS: usize = 16 * PAGE_WORDS;
/// Records that the receiver will regroup into buckets are packed at most this many words at a
/// time, which fit the CPU's cache.
const MOST_REGROUPED_WORDS: usize = 2048;
/// A leg has a buffer of that size for each target, and about this many more for packing and
/// unpacking.
const CODING_BUFFERS: usize = 6;
/// A packet has room for at least this many of the longest extents. Otherwise it would often be
/// sent half empty.
const LEAST_EXTENTS: usize = 2;
/// If a packet only allows shorter extents than this, the receiver had better make the extents
/// itself.
const LEAST_DIRECT_WORDS: usize = 1024;

/// The sizes of one exchange, which are the same on all ranks.
#[derive(Clone, Copy, Debug)]
pub struct ExchangeSizes {
    /// The smallest share of the budget, in words, that a worker on any rank has.
    pub(crate) share: usize,
    /// Whether records go through relays.
    pub is_relayed: bool,
    pub(crate) packet_words: usize,
    /// The packets that a rank may send to a peer before it gets a credit back.
    pub(super) credits: usize,
}

impl ExchangeSizes {
    /// The words that an exchange reserves from a worker's share of the budget.
    pub fn words(share: usize, ranks: usize) -> usize {
        if ranks == 1 {
            return 0;
        }
        let flat = Counts::new(ranks, 1, false);
        let ample = flat.packets * MOST_PACKET_WORDS + flat.buffers * MOST_REGROUPED_WORDS;
        (share / SHARE_DIVISOR).min(ample + PAGE_WORDS)
    }

    /// `share` and `threads` are the least that any of the `ranks` ranks has.
    pub fn new(share: usize, ranks: usize, threads: usize) -> Self {
        let words = Self::words(share, ranks);
        let is_relayed = Groups::of(ranks, 0).is_some()
            && Counts::new(ranks, threads, false).packet_words(words) < SMALL_PACKET_WORDS;
        let counts = Counts::new(ranks, threads, is_relayed);
        // However small the share, a packet holds a record, so that the exchange goes on.
        let packet_words = counts.packet_words(words).max(extent::bound(WIDEST_RECORD));
        Self { share, is_relayed, packet_words, credits: counts.credits }
    }

    /// The packets for sending on `leg` that each worker contributes.
    pub(super) fn sending_packets(leg: &Leg) -> usize {
        leg.targets.len() - 1 + UNDER_WAY
    }

    /// The most words of records in an extent that the receiver will regroup.
    pub(crate) fn regrouped_words(&self) -> usize {
        extent::capacity(self.packet_words).min(MOST_REGROUPED_WORDS)
    }

    /// The most words of records in an extent that the receiver stores unchanged. It is `None` if
    /// packets are too small for such extents, or go through relays.
    pub(crate) fn direct_words(&self) -> Option<usize> {
        let words = extent::capacity(self.packet_words / LEAST_EXTENTS);
        (!self.is_relayed && words >= LEAST_DIRECT_WORDS).then_some(words)
    }
}

/// The packets and buffers that one worker holds, over all legs.
struct Counts {
    credits: usize,
    packets: usize,
    /// The buffers for records that the receiver will regroup.
    buffers: usize,
}

impl Counts {
    fn new(ranks: usize, threads: usize, is_relayed: bool) -> Self {
        let legs = if is_relayed { Leg::MOST } else { 1 };
        let peers = if is_relayed { Groups::most_peers(ranks) } else { (ranks - 1).max(1) };
        let credits = (UNDER_WAY * threads).div_ceil(peers);
        let receiving = (credits * peers).div_ceil(threads);
        Self {
            credits,
            packets: legs * (peers + UNDER_WAY + receiving),
            buffers: legs * (peers + 1 + CODING_BUFFERS),
        }
    }

    /// The words of one packet, if all packets and buffers together may take `words`.
    fn packet_words(&self, words: usize) -> usize {
        let if_small = words / (self.packets + self.buffers);
        let for_others = self.buffers * MOST_REGROUPED_WORDS + PAGE_WORDS;
        let if_large = words.saturating_sub(for_others) / self.packets;
        let each = if_small.max(if_large).min(MOST_PACKET_WORDS);
        let unit = if each >= PAGED_PACKET_WORDS { PAGE_WORDS } else { extent::UNIT };
        each / unit * unit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_share_holds_the_packets_of_any_number_of_ranks() {
        let share = (5 << 20) / 8;
        for ranks in [2, 3, 15, 16, 100, 1000, 6144] {
            for threads in [1, 2, 48] {
                let sizes = ExchangeSizes::new(share, ranks, threads);
                let counts = Counts::new(ranks, threads, sizes.is_relayed);
                let taken =
                    counts.packets * sizes.packet_words + counts.buffers * sizes.regrouped_words();
                assert!(taken <= ExchangeSizes::words(share, ranks), "{ranks} ranks: {sizes:?}");
                assert_eq!(sizes.is_relayed, ranks >= 100 || ranks == 16 && threads == 1);
            }
        }
    }
}
