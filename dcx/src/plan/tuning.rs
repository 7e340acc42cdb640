//! Overrides for tests and experiments. Tests make a small text take the code paths of a large one,
//! and experiments turn optimisations off.

use sufflux_em::sort::Method;

/// A chunk's size as a power of two. The smallest share of a worker holds the buffers for such a
/// chunk.
const USUAL_CHUNK_BITS: usize = 16;
/// A chunk's size under the tiny budgets of tests.
const TINY_CHUNK_BITS: usize = 9;

/// The smallest piece of an input has as many bytes as this many chunks have symbols: usually 512
/// KiB.
const CHUNKS_IN_A_PIECE: u64 = 8;
/// A step that only reads or copies does about this many bytes, at least, between two commits.
const USUAL_ROUND_BYTES: u64 = 64 << 20;
const TINY_ROUND_BYTES: u64 = 32 << 10;
/// With a tiny budget, decoding commits after this many jobs.
const TINY_JOBS_FOR_A_COMMIT: u64 = 8;

/// The overrides. With the feature `failpoints`, the default takes them from environment variables.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The bytes for buffers, in place of what `Resources::memory` leaves.
    pub buffers: Option<usize>,
    /// A chunk has at most `1 << chunk_bits` symbols.
    pub chunk_bits: usize,
    /// The least bits of a position in a record. A rank takes at least one bit fewer.
    pub label_bits: usize,
    /// The method that sorts use wherever it fits, whatever it costs.
    pub method: Option<Method>,
    /// Whether all levels with minimizers induce or none does, whatever their texts.
    pub induction: Option<bool>,
    /// Whether chunks are dealt out at random.
    pub shuffle: bool,
    /// Whether bytes are packed to the bits of their alphabet.
    pub packing: bool,
    /// Whether the recursion leaves out the samples that it does not need.
    pub discarding: bool,
}

impl Tuning {
    /// The bytes of the smallest piece of an input.
    pub fn piece_bytes(&self) -> u64 {
        CHUNKS_IN_A_PIECE << self.chunk_bits
    }

    /// About the fewest bytes that a step reads or copies between two commits.
    pub fn round_bytes(&self) -> u64 {
        self.buffers.map_or(USUAL_ROUND_BYTES, |_| TINY_ROUND_BYTES)
    }

    /// The number of decoding jobs between two commits, or `None` if the time that has passed
    /// decides.
    pub fn jobs_for_a_commit(&self) -> Option<u64> {
        self.buffers.map(|_| TINY_JOBS_FOR_A_COMMIT)
    }
}

impl Default for Tuning {
    fn default() -> Self {
        let variable = |name| std::env::var(name).ok().filter(|_| cfg!(feature = "failpoints"));
        let buffers = variable("SUFFLUX_BUFFERS").and_then(|bytes| bytes.parse().ok());
        let without = variable("SUFFLUX_WITHOUT").unwrap_or_default();
        Self {
            buffers,
            chunk_bits: if buffers.is_some() { TINY_CHUNK_BITS } else { USUAL_CHUNK_BITS },
            label_bits: 0,
            method: match variable("SUFFLUX_METHOD").as_deref() {
                Some("spill") => Some(Method::Spill),
                Some("rescan") => Some(Method::Rescan),
                _ => None,
            },
            induction: without.contains("induction").then_some(false),
            shuffle: !without.contains("shuffle"),
            packing: !without.contains("packing"),
            discarding: !without.contains("discarding"),
        }
    }
}
