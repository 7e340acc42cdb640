//! Marking the windows that the text shares with a benchmark.
//!
//! The [`benchmark`] is decoded into scratch like any input. The ranks and threads then take its
//! [`documents`], and look their [`windows`] up in the array. So only the rows and the text that
//! those searches touch are read.

mod benchmark;
mod documents;
mod windows;

use sufflux_dcx::text::Chunks;
use sufflux_em::{
    Error, ErrorKind, Event, Result, clock::Phase, scratch::BLOCK_ENTRY_BYTES, sizes::MIB,
};
use sufflux_index::{Access, search::SuffixArray};

pub use self::benchmark::Benchmark;
use self::documents::{Searched, Wave};
use super::{
    context::{Context, Marked},
    marks::Marks,
};
use crate::{
    ingest::{Decoded, identity, pieces::Passed},
    sys::disks::ScratchNeeds,
};

// The journal's entries: a checksum of the benchmark's files, the pass that decodes them, and the
// counts of the documents in the waves so far.
const CONTENTS: &str = "benchmark";
const DECODED: &str = "sought.0";
const SEARCHED: &str = "searched";

pub const AGAINST_STEPS: [&str; 1] = ["sought"];

/// A wave has at least a round's bytes divided by this. It is smaller than a round, since searching
/// is slower than reading.
const WAVE_DIVISOR: u64 = 8;
/// Each wave goes through all bitmaps, so the number of waves is limited.
const MOST_WAVES: u64 = 16;
/// The bitmaps of two waves and a copy are held at once. Where nothing is marked, a chunk's bitmap
/// is one entry.
const BITMAP_FILES: u64 = 3;
/// Scratch for the last blocks of spools and scatters, however little they hold.
const SLACK: u64 = MIB;

const DECODE: Phase = Phase { action: "reading the benchmark", ends_at: 0.15 };
const SEARCH: Phase = Phase { action: "searching for the benchmark", ends_at: 0.6 };

impl Benchmark {
    /// Marks the windows that the text shares with the benchmark, as far as an earlier run has not.
    /// Collective.
    pub fn mark(&self, context: &Context, chunks: &Chunks) -> Result<Marked> {
        let Context { ctx, journal, clock, options, files, .. } = *context;
        // Mapped pages would count as the job's memory.
        let array = SuffixArray::open(&files.path, &files.description, Access::Read);
        let array = &ctx.comm.agree(array)?;
        files.check_lightly(ctx)?;
        self.check_contents(context)?;
        let [positions, bytes] =
            [chunks.n, self.files.inputs.bytes()].map(|all| all.div_ceil(ctx.comm.size() as u64));
        let least = SLACK + bytes + BITMAP_FILES * chunks.stripes() * BLOCK_ENTRY_BYTES;
        context.limit_scratch(&ScratchNeeds::known(
            least,
            least + positions + self.most_text_bytes(),
        ))?;

        let entry = match Marks::finished(journal)? {
            Some(entry) => entry,
            None => {
                clock.begin(ctx, 0, DECODE);
                let passed = self.decode(context, DECODED)?;
                clock.begin(ctx, 0, SEARCH);
                let entry = search(context, chunks, array, &passed, self)?;
                ctx.scratch.traffic().add_read(array.bytes_read() as usize);
                entry
            }
        };
        let own = journal.get::<Searched>(SEARCHED)?.unwrap_or_default();
        let Searched { counts, found_not_ascii } = ctx.comm.sum_values(&own)?;
        if counts.too_short > 0 {
            let unit = if files.description.symbol_bytes() == 1 { "bytes" } else { "tokens" };
            ctx.watch.tell(Event::Warning(&format!(
                "{} of the benchmark's {} documents have fewer than {} {unit}, and cannot be found",
                counts.too_short, counts.documents, options.min_length
            )));
        }
        Ok(Marked { entry, is_ascii: found_not_ascii == 0, benchmark: Some(counts) })
    }

    /// Fails unless the benchmark's files hold what they held in any earlier run. Collective.
    fn check_contents(&self, Context { ctx, journal, .. }: &Context) -> Result<()> {
        let contents = identity::of_contents(ctx, &self.files.inputs)?;
        let earlier = journal.get::<String>(CONTENTS)?;
        if ctx.comm.any(earlier.is_some_and(|earlier| earlier != contents))? {
            let message = "the files of --against hold other data than in the earlier run; give \
                           those, or give --restart";
            ctx.comm.on_root(|| Err::<(), _>(Error::new(ErrorKind::State, message)))?;
        }
        journal.note(CONTENTS, &contents);
        Ok(())
    }
}

/// Goes through this rank's jobs in waves, and returns the entry of the bitmaps. Collective.
fn search(
    context: &Context,
    chunks: &Chunks,
    array: &SuffixArray,
    passed: &Passed,
    benchmark: &Benchmark,
) -> Result<String> {
    let Context { ctx, journal, options, tuning, files, .. } = *context;
    let description = &files.description;
    let mut marks = Marks::resume(ctx, journal, chunks, options.keep)?;
    let earlier = journal.get::<Searched>(SEARCHED)?.filter(|_| marks.blocks() > 0);
    let mut searched = earlier.unwrap_or_default();
    // The jobs from `first` on that together have `enough` bytes, and their bytes.
    let next_jobs = |first: u64, enough: u64| {
        let (mut end, mut bytes) = (first, 0);
        passed.each_result::<Decoded>(&ctx.budget, |number, done| {
            if number >= first && bytes < enough {
                end += 1;
                bytes += done.output.text.len;
            }
            Ok(())
        })?;
        Ok::<_, Error>((first..end, bytes))
    };
    let (all, bytes) = next_jobs(marks.blocks(), u64::MAX)?;
    ctx.watch.expect(bytes);
    let wave_bytes = (tuning.round_bytes() / WAVE_DIVISOR).max(bytes / MOST_WAVES);
    loop {
        let (jobs, _) = next_jobs(marks.blocks(), wave_bytes)?;
        let end = jobs.end;
        let wave =
            Wave { description, array, passed, benchmark, min_length: options.min_length, jobs };
        let by_worker = marks.add_runs(end, |worker, marker| wave.search(worker, marker))?;
        searched = by_worker.into_iter().chain([searched]).sum();
        journal.note(SEARCHED, &searched);
        if ctx.comm.all(end == all.end)? {
            return marks.close(|entry| entry == DECODED);
        }
        marks.commit(|_| false)?;
    }
}
