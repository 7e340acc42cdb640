//! How many packets an exchange has, and how large: pure arithmetic, from a worker's share.

use super::Leg;
use crate::{
    comm::groups::Groups,
    scratch::{PAGE_WORDS, extent},
};

/// In words. It is that of a piece of text, and sorted records are narrower.
const WIDEST_RECORD: usize = 32;
/// An exchange takes this fraction of a worker's share, and leaves the rest to the buckets.
const SHARE_DIVISOR: usize = 12;
/// Each worker can have so many packets on their way, which bridges the pauses of both drivers.
const UNDER_WAY: usize = 4;
/// Larger packets are no faster, and leave the processor's cache.
const MOST_PACKET_WORDS: usize = 1 << 16;
/// A packet of fewer words costs more for being one than for its length.
const SMALL_PACKET_WORDS: usize = 1024;
/// From this length on, a packet is whole pages, and so can go to the disk as it is.
const PAGED_PACKET_WORDS: usize = 16 * PAGE_WORDS;
/// Records that the receiver will regroup are packed so many words at a time, within the cache.
const MOST_REGROUPED_WORDS: usize = 2048;
/// Besides a buffer of that size for each target, a leg takes about so many to pack and unpack.
const CODING_BUFFERS: usize = 6;
/// A packet holds at least so many extents of a bucket, or it would leave half empty.
const LEAST_EXTENTS: usize = 2;
/// With smaller extents than this, a rank had better make its own.
const LEAST_DIRECT_WORDS: usize = 1024;

/// All ranks of an exchange have the same.
#[derive(Clone, Copy, Debug)]
pub struct ExchangeSizes {
    /// The least that a worker of any rank has.
    pub(crate) share: usize,
    /// Whether records go through relays.
    pub is_relayed: bool,
    pub(crate) packet_words: usize,
    /// The packets that a rank may send to a peer before it hears back.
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

    /// Where the poorest rank has so many threads with this share.
    pub fn new(share: usize, ranks: usize, threads: usize) -> Self {
        let words = Self::words(share, ranks);
        let is_relayed = Groups::of(ranks, 0).is_some()
            && Counts::new(ranks, threads, false).packet_words(words) < SMALL_PACKET_WORDS;
        let counts = Counts::new(ranks, threads, is_relayed);
        // However small the share, a packet holds a record, so that the exchange goes on.
        let packet_words = counts.packet_words(words).max(extent::bound(WIDEST_RECORD));
        Self { share, is_relayed, packet_words, credits: counts.credits }
    }

    /// Of a leg's packets for sending, those that each worker brings.
    pub(super) fn sending_packets(leg: &Leg) -> usize {
        leg.targets.len() - 1 + UNDER_WAY
    }

    /// The most words of records in an extent that the receiver will regroup.
    pub(crate) fn regrouped_words(&self) -> usize {
        extent::capacity(self.packet_words).min(MOST_REGROUPED_WORDS)
    }

    /// The most in one that it will store as it is, if such can be sent.
    pub(crate) fn direct_words(&self) -> Option<usize> {
        let words = extent::capacity(self.packet_words / LEAST_EXTENTS);
        (!self.is_relayed && words >= LEAST_DIRECT_WORDS).then_some(words)
    }
}

/// What one worker holds for all legs.
struct Counts {
    credits: usize,
    packets: usize,
    /// For records to be regrouped.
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

    /// If all have so many words together.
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
