//! What the sort needs from an instruction set.

/// Up to this many vectors, a sorting network costs about as much as checking whether the words are
/// already sorted.
const SHORT_VECTORS: usize = 4;

/// A value of this type proves that the CPU has the instructions, so most methods are safe.
///
/// Generic code gets those instructions only by being inlined into `sort_short` or `sort_long`.
/// It is therefore `#[inline(always)]`, and keeps vectors out of closures.
pub trait Simd: Copy {
    type Vector: Copy;
    /// Words in a vector: 4 or 8.
    const LANES: usize;

    /// `network::sort`, compiled for this instruction set.
    fn sort_short(self, words: &mut [u64]);
    /// `quicksort::sort`, compiled for this instruction set.
    fn sort_long(self, words: &mut [u64]);

    #[inline(always)]
    fn sort(self, words: &mut [u64]) {
        if words.len() <= SHORT_VECTORS * Self::LANES {
            self.sort_short(words)
        } else {
            self.sort_long(words)
        }
    }

    fn splat(self, word: u64) -> Self::Vector;

    /// # Safety
    /// `LANES` words at `from` must be readable.
    unsafe fn load(self, from: *const u64) -> Self::Vector;

    /// # Safety
    /// `LANES` words at `to` must be writable.
    unsafe fn store(self, to: *mut u64, v: Self::Vector);

    /// The vector at `words[at..]`, with `LIMIT` in the lanes that lie past the end.
    fn load_padded(self, words: &[u64], at: usize) -> Self::Vector;

    /// Writes `v` at `words[at..]`, without the lanes that lie past the end.
    fn store_clipped(self, words: &mut [u64], at: usize, v: Self::Vector);

    /// The smaller and the larger word of each lane.
    fn min_max(self, a: Self::Vector, b: Self::Vector) -> (Self::Vector, Self::Vector);

    /// The larger word in lanes whose number has `bit` set, and the smaller in the others.
    /// `bit` is a power of two below `LANES`.
    fn min_or_max(self, a: Self::Vector, b: Self::Vector, bit: usize) -> Self::Vector;

    /// The opposite choice to `min_or_max`.
    fn max_or_min(self, a: Self::Vector, b: Self::Vector, bit: usize) -> Self::Vector;

    /// Moves lane `i` to lane `i ^ bits`, for `bits` in `1..LANES`.
    fn swap_lanes(self, v: Self::Vector, bits: usize) -> Self::Vector;

    /// `a[0], b[0], a[1], b[1]` and so on, over two vectors.
    fn interleave(self, a: Self::Vector, b: Self::Vector) -> (Self::Vector, Self::Vector);

    /// Bit `i` is set if `a[i] > b[i]`. The bits from `LANES` up are 0.
    fn greater(self, a: Self::Vector, b: Self::Vector) -> u8;

    /// Moves the lanes in `mask` behind the others. Both groups keep their order.
    fn move_back(self, v: Self::Vector, mask: u8) -> Self::Vector;
}

/// For each of the `MASKS` masks of `LANES` bits, the source of each lane in `Simd::move_back`.
pub const fn move_back_table<const LANES: usize, const MASKS: usize>() -> [[u8; LANES]; MASKS] {
    let mut table = [[0; LANES]; MASKS];
    let mut mask = 0;
    while mask < MASKS {
        let mut next = [0, LANES - mask.count_ones() as usize];
        let mut lane = 0;
        while lane < LANES {
            let group = (mask >> lane) & 1;
            table[mask][next[group]] = lane as u8;
            next[group] += 1;
            lane += 1;
        }
        mask += 1;
    }
    table
}
