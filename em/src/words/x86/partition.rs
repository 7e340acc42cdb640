//! Partitioning in place, a block of vectors at a time.
//!
//! One block from each end is set aside, which opens a gap there. Each vector read is permuted so
//! that its low words come first, and is then stored whole into both gaps. Each gap closes over the
//! words that belong to its side, and the others are overwritten later.

use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

use super::simd::Simd;

/// The vectors in a block. The choice of the end to read from is unpredictable, so it is made only
/// once for each block.
const BLOCK: usize = 4;

/// How far ahead of a read to prefetch, in blocks.
const PREFETCH: usize = 3;

/// Moves the words that are at most `pivot` to the front, and returns their number. `words` must
/// hold at least two blocks.
#[inline(always)]
pub fn partition<S: Simd>(simd: S, words: &mut [u64], pivot: u64) -> usize {
    let len = words.len();
    let block = BLOCK * S::LANES;
    assert!(len >= 2 * block);
    let base = words.as_mut_ptr();
    let mut out = Output { simd, pivot: simd.splat(pivot), base, low: 0, high: len };
    // SAFETY: the block lies inside `words`, as asserted.
    let first = unsafe { load_block(simd, base) };
    // SAFETY: as above.
    let mut held = unsafe { load_block(simd, base.add(len - block)) };

    // The words that fill no block go first, so that the main loop has no tail.
    let odd = len % block;
    for i in 0..odd.div_ceil(S::LANES) {
        let count = (odd - i * S::LANES).min(S::LANES);
        // SAFETY: the second block lies inside `words`. Each gap is a block wide at the start, and
        // at most `BLOCK - 1` vectors have been pushed since.
        unsafe { out.push_lanes(simd.load(base.add(block + i * S::LANES)), count) };
    }

    // `front..back` is unread. The gaps `out.low..front` and `back..out.high` total two blocks.
    let mut front = block + odd;
    let mut back = len - block;
    while front < back {
        let at = if front - out.low <= block {
            front += block;
            front - block
        } else {
            back -= block;
            back
        };
        let ahead =
            if at < front { at + PREFETCH * block } else { at.wrapping_sub(PREFETCH * block) };
        prefetch(base.wrapping_add(ahead), block);
        // SAFETY: the unread words are whole blocks. Reading one beside the narrower gap leaves
        // both gaps at least a block wide.
        unsafe {
            // Pushing lags a block behind, so that the loads need not wait for these stores.
            let next = load_block(simd, base.add(at));
            out.push_block(held);
            held = next;
        }
    }

    // SAFETY: the gaps have joined into one of two blocks, which shrinks by a vector per push.
    unsafe {
        out.push_block(first);
        out.push_block(held);
    }
    out.low
}

/// # Safety
/// A block at `from` must be readable.
#[inline(always)]
unsafe fn load_block<S: Simd>(simd: S, from: *const u64) -> [S::Vector; BLOCK] {
    let mut block = [simd.splat(0); BLOCK];
    for (i, v) in block.iter_mut().enumerate() {
        // SAFETY: the vector lies inside the block.
        *v = unsafe { simd.load(from.add(i * S::LANES)) };
    }
    block
}

#[inline(always)]
fn prefetch(from: *const u64, words: usize) {
    const WORDS_PER_LINE: usize = 8;
    for line in 0..words / WORDS_PER_LINE {
        // SAFETY: every x86-64 CPU has the instruction, and it faults on no address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(from.wrapping_add(line * WORDS_PER_LINE).cast()) };
    }
}

/// The words before `low` are at most the pivot, and those from `high` on are above it.
struct Output<S: Simd> {
    simd: S,
    pivot: S::Vector,
    base: *mut u64,
    low: usize,
    high: usize,
}

/// A push gives the right result if the two vectors it writes hold nothing unread, and either
/// coincide or do not overlap.
impl<S: Simd> Output<S> {
    /// Adds the first `count` lanes of `v`, where `count` is at most `LANES`.
    ///
    /// # Safety
    /// The vectors that start at `low` and end at `high` must be writable.
    #[inline(always)]
    unsafe fn push_lanes(&mut self, v: S::Vector, count: usize) {
        let above = self.simd.greater(v, self.pivot) & ((1u32 << count) - 1) as u8;
        // Lanes past `count` land between the two groups, where neither side keeps them.
        let v = self.simd.move_back(v, above);
        // SAFETY: the caller vouches for both vectors.
        unsafe {
            self.simd.store(self.base.add(self.low), v);
            self.simd.store(self.base.add(self.high).sub(S::LANES), v);
        }
        let above = above.count_ones() as usize;
        self.low += count - above;
        self.high -= above;
    }

    /// # Safety
    /// The blocks that start at `low` and end at `high` must be writable.
    #[inline(always)]
    unsafe fn push_block(&mut self, block: [S::Vector; BLOCK]) {
        // One running count gives both addresses, which saves arithmetic over `push_lanes`.
        let mut highs = 0;
        for (i, v) in block.into_iter().enumerate() {
            let above = self.simd.greater(v, self.pivot);
            let v = self.simd.move_back(v, above);
            // SAFETY: `highs` is at most `i * LANES`, so both vectors lie inside their blocks.
            unsafe {
                self.simd.store(self.base.add(self.low + i * S::LANES).sub(highs), v);
                self.simd.store(self.base.add(self.high - S::LANES).sub(highs), v);
            }
            highs += above.count_ones() as usize;
        }
        self.low += BLOCK * S::LANES - highs;
        self.high -= highs;
    }
}
