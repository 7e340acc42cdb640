//! The memory for compressors and for the writers of tables. What does not fit one thread is refused before
//! the search.

use std::sync::Mutex;

use sufflux_corpus::{
    Codec, Decoding, Format, Reading, bounded, tables, too_little_memory, write::Coding,
};
use sufflux_em::{
    ErrorKind, Event, RankContext, Result, Worker, allocator, lock, scratch::Spool, sizes::MIB,
};

use super::{cutting::reserved_words, destination::Destination};
use crate::{dups::view::reader_words, ingest::reader_memory};

/// A compressor leaves at least `1 / RECORDS_DIVISOR` of a thread's memory to the parser's records.
const RECORDS_DIVISOR: u64 = 4;

/// Flat allowances, in bytes for each thread.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// The most that a compressor may take, if a lower level can make it take less.
    pub compressor: u64,
    /// What writing parts takes, beside the decompressor and the parser.
    pub cutting: u64,
    /// What joining parts takes, if the compressor has no threads of its own.
    pub joining: u64,
}

impl Allowance {
    /// Fails if an input cannot be written, or not within the memory. The marks' chunks have at most `chunk_bits`
    /// bits. Collective.
    pub fn find(ctx: &RankContext, destination: &Destination, chunk_bits: usize) -> Result<Self> {
        if let Some(file) = &destination.tokenizer {
            file.check_fits(8 * ctx.budget.free() as u64)?;
        }
        let reader_words = reader_words(ctx.share(), (1 << chunk_bits) / 8);
        let reserved = reserved_words(reader_words, Spool::buffer_words(ctx.share()));
        let memory = reader_memory(ctx.budget.free().saturating_sub(reserved), ctx.threads());
        let memory = ctx.comm.min(memory)?;
        let inputs = destination.to_decode();
        let window = inputs.map_or(0, |inputs| inputs.reader_bytes());

        let mut table = 0;
        for input in inputs.iter().flat_map(|inputs| inputs.own_share(ctx.comm)) {
            if matches!(input.kind.format, Format::Bounded(_)) {
                bounded::check_writable(&input.path)?;
            } else if input.kind.format.is_columnar() {
                table = table.max(tables::check_writable(
                    input,
                    &destination.reading,
                    destination.dropping.flag().is_some(),
                )?);
                let needed = table + window;
                if needed > memory {
                    return Err(too_little_memory(&input.path, "rewriting it", needed, memory));
                }
            }
        }
        let table = ctx.comm.max(table)?;

        let output = &destination.names.target.path;
        let spare = memory.saturating_sub(window);
        let compressor = spare - spare / RECORDS_DIVISOR;
        let mut allowance = Self { compressor, cutting: table, joining: table };
        for usual in destination.codings() {
            let coding = usual.within(compressor);
            let of_parts = coding.of_parts();
            let cutting = if destination.is_single_file { of_parts } else { coding }.memory();
            let joining = if of_parts == coding { 0 } else { of_parts.memory() + coding.memory() };
            for (needed, memory) in [(cutting, memory), (joining, 8 * ctx.budget.free() as u64)] {
                if needed > memory {
                    return Err(too_little_memory(output, "its compressor", needed, memory));
                }
            }
            if coding != usual {
                let wanted = usual.memory() * RECORDS_DIVISOR / (RECORDS_DIVISOR - 1) + window;
                tell_lower_level(ctx, coding, wanted.saturating_sub(memory));
            }
            allowance.cutting = allowance.cutting.max(cutting);
            allowance.joining = allowance.joining.max(joining);
        }
        if let Some(inputs) = inputs {
            inputs.check_readers(memory.saturating_sub(allowance.cutting))?;
        }
        // The header of a file of tokens is read through its decompressor.
        allowance.joining = allowance.joining.max(window);
        Ok(allowance)
    }
}

/// Does `task` for each of `items`, on as many threads as can have `thread_bytes` each. A task that proves to
/// need more is done again at the end, with all the memory. `task` also gets the number of threads that it may
/// keep busy: the rank's, divided among the tasks that run at once.
pub fn each_within<T: Sync>(
    ctx: &RankContext,
    reading: &Reading,
    thread_bytes: u64,
    items: &[T],
    task: impl Fn(&T, Decoding, usize) -> Result<()> + Sync,
) -> Result<()> {
    let too_large = Mutex::new(Vec::new());
    let free = ctx.budget.free();
    let threads =
        (8 * free / thread_bytes.max(1) as usize).min(items.len()).clamp(1, ctx.threads());
    let threads_of_task = ctx.threads() / threads;
    let work = |worker: &Worker| {
        let loan = worker.budget.lend("joining an output shard", worker.budget.free())?;
        let (traffic, memory) = (worker.scratch.traffic(), size_of_val(&*loan));
        let check = &|| worker.check();
        let decoding = Decoding { reading, traffic, check, memory: memory as u64 };
        while let Some(index) = worker.claim(items.len() as u64)? {
            let item = &items[index as usize];
            match task(item, decoding, threads_of_task) {
                Err(error) if error.kind() == ErrorKind::Memory => lock(&too_large).push(item),
                other => other?,
            }
        }
        allocator::trim(memory);
        worker.budget.reclaim(loan);
        Ok(())
    };
    let shares = (0..threads).map(|_| ctx.budget.carve("a worker", free / threads));
    ctx.run_beside(shares.collect::<Result<_>>()?, work, |_| Ok(()))?;
    let alone = |item: &&T| {
        Decoding::with_all_memory(ctx, reading, |decoding| task(item, decoding, ctx.threads()))
    };
    lock(&too_large).iter().try_for_each(alone)
}

fn tell_lower_level(ctx: &RankContext, coding: Coding, missing_bytes: u64) {
    /// The advice adds `1 / MARGIN_DIVISOR`, since some of any more `--memory` goes to bookkeeping and threads.
    const MARGIN_DIVISOR: u64 = 4;
    let (codec, level) = match coding {
        Coding::Xz { level } => (Codec::Xz, level),
        Coding::Bzip2 { level } => (Codec::Bzip2, level),
        _ => return,
    };
    let more = (missing_bytes + missing_bytes / MARGIN_DIVISOR).div_ceil(MIB) + 1;
    ctx.watch.tell(Event::Notice(&format!(
        "{codec} is written at level {level}, to fit the memory; for its usual level, raise --memory by {more}MiB"
    )));
}
