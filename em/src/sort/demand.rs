//! What the plan of a sort starts from: its sizes, its method, and the resources at hand.

/// The sizes of what is to be sorted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// The rows of all ranks.
    pub count: u64,
    pub width: usize,
    /// The number of the source's parts on a rank.
    pub parts: u64,
    /// A generous guess at the bytes of a spilled record, without its tail. One wave says little
    /// about the next.
    pub record_bytes: f64,
    /// The least number of waves.
    pub min_waves: u64,
    /// The words of a worker's share that the source takes while distributing.
    pub source_words: usize,
    pub sink: Sink,
    /// The bytes of scratch that the sink will still take on this rank.
    pub sink_bytes: u64,
    pub tails: Option<Tails>,
    pub method: Method,
}

/// The sizes of the records' tails.
#[derive(Clone, Copy, Debug)]
pub struct Tails {
    pub item_bits: usize,
    /// A generous guess at the number of records for each row. Each wave corrects it.
    pub records_per_row: f64,
}

impl Demand {
    /// What a row takes, in units of `unit_bits` bits, if a record takes `record` such units.
    pub(super) fn per_row(&self, record: f64, unit_bits: u32) -> f64 {
        let Some(Tails { item_bits, records_per_row }) = self.tails else { return record };
        record * records_per_row + item_bits as f64 / f64::from(unit_bits)
    }

    /// A generous guess at the bytes of a spilled row.
    pub fn row_bytes(&self) -> f64 {
        self.per_row(self.record_bytes, u8::BITS)
    }

    /// This demand with `factor` times as many records for the same rows, as far as that can be.
    pub(super) fn with_more_records(self, factor: f64) -> Self {
        let more = |tails: Tails| Tails {
            records_per_row: (factor * tails.records_per_row).min(1.0),
            ..tails
        };
        Self { tails: self.tails.map(more), ..self }
    }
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
