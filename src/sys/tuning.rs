//! What tests change so that a small text takes the paths of a large one, and what experiments
//! turn off.

use sufflux_em::sort::Method;

/// A worker's least share of memory holds the buffers for a chunk of this size.
const USUAL_CHUNK_BITS: usize = 16;
/// For the tiny budgets of tests.
const TINY_CHUNK_BITS: usize = 9;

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
