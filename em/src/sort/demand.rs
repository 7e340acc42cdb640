//! What the plan of a sort starts from: its sizes, its method, and the resources at hand.

/// The sizes of what is to be sorted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// The records of all ranks.
    pub count: u64,
    pub width: usize,
    /// The number of the source's parts on a rank.
    pub parts: u64,
    /// A generous guess at the bytes of a spilled record. One wave says little about the next.
    pub record_bytes: f64,
    /// The least number of waves.
    pub min_waves: u64,
    /// The words of a worker's share that the source takes while distributing.
    pub source_words: usize,
    pub sink: Sink,
    /// The bytes of scratch that the sink will still take on this rank.
    pub sink_bytes: u64,
    /// A generous guess at the bytes of a stub in a list, if the source has stubs.
    pub stub_bytes: Option<f64>,
    pub method: Method,
}

/// The consumer of the sorted records.
#[derive(Clone, Copy, Debug)]
pub enum Sink {
    /// A consumer with buffers of at most the given number of words for each worker.
    Buffers(usize),
    /// A consumer that sends the records on to a scatter. The scatter's `buckets` were chosen for
    /// workers that have the whole budget.
    Scatter { buckets: u64 },
}

impl Default for Sink {
    fn default() -> Self {
        Self::Buffers(0)
    }
}

/// Where a wave's records wait to be sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// In scratch. Waves are few, and each scans the source.
    #[default]
    Spill,
    /// In memory. There are as many waves as it takes for each to fit, and each scans the source.
    Rescan,
    /// In memory, made from lists that a few scans leave in scratch. The keys must be resident.
    Lists,
}

/// The resources for a sort. Memory and scratch are the least that any rank has.
#[derive(Clone, Copy, Debug)]
pub struct SortMeans {
    pub ranks: usize,
    pub threads: usize,
    /// The free words of the budget, with nothing resident.
    pub free: usize,
    /// The free bytes of scratch.
    pub room: u64,
    /// Whether saving I/O is worth much CPU time, because the user said so or the disk was measured
    /// to be slow.
    pub is_disk_slow: bool,
}
