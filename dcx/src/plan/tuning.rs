//! What tests change so that a small text takes the paths of a large one, and what experiments
//! turn off.

use sufflux_em::sort::Method;

/// A worker's least share of memory holds the buffers for a chunk of this size.
const USUAL_CHUNK_BITS: usize = 16;
/// For the tiny budgets of tests.
const TINY_CHUNK_BITS: usize = 9;

/// The least piece of an input has the bytes of so many chunks: 512 KiB.
const CHUNKS_IN_A_PIECE: u64 = 8;
/// Steps that only read or copy commit after about so many bytes at the earliest.
const USUAL_ROUND_BYTES: u64 = 64 << 20;
const TINY_ROUND_BYTES: u64 = 32 << 10;
/// With a tiny budget, decoding commits after so many jobs.
const TINY_JOBS_FOR_A_COMMIT: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The bytes for buffers, in place of what `Resources::memory` leaves.
    pub buffers: Option<usize>,
    /// A chunk has at most `1 << chunk_bits` symbols.
    pub chunk_bits: usize,
    /// A position takes at least so many bits in a record, and a rank one fewer.
    pub label_bits: usize,
    /// Sorts take it wherever it fits, whatever it costs.
    pub method: Option<Method>,
    pub shuffle: bool,
    pub packing: bool,
    pub discarding: bool,
}

impl Tuning {
    pub fn piece_bytes(&self) -> u64 {
        CHUNKS_IN_A_PIECE << self.chunk_bits
    }

    pub fn round_bytes(&self) -> u64 {
        self.buffers.map_or(USUAL_ROUND_BYTES, |_| TINY_ROUND_BYTES)
    }

    /// Unless the clock decides.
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
                Some("lists") => Some(Method::Lists),
                _ => None,
            },
            shuffle: !without.contains("shuffle"),
            packing: !without.contains("packing"),
            discarding: !without.contains("discarding"),
        }
    }
}
