//! Finding the rows that are linked: those that share at least L symbols with the next row.

use std::ops::Range;

use sufflux_dcx::{
    Tuning,
    array::{NumberFile, RowReader, lookup},
    lcp::{HashedHints, HintedRows},
    text::{Alphabet, FileRange, Text, deal},
};
use sufflux_em::{
    RankContext, Result,
    clock::{Clock, Phase},
    journal::Journal,
};

use super::marks::Marks;

/// The journal's entry that lists this rank's rows. Every step that counts blocks of rows depends
/// on it.
const ROWS: &str = "rows";

const DEAL: Phase = Phase { action: "dealing out chunks", ends_at: 0.13 };
const HINT: Phase = Phase { action: "finding likely copies", ends_at: 0.5 };
const COMPARE: Phase = Phase { action: "comparing them", ends_at: 0.6 };
const GROUP: Phase = Phase { action: "grouping copies", ends_at: 0.8 };

/// However much scratch there is, a long phase takes at least this many waves, so that a kill loses
/// little. Without an LCP array each wave costs a scan of the text, so there are fewer.
const WAVES_BY_TEXT: u64 = 4;
const WAVES_BY_FILE: u64 = 8;
/// A wave has at least `Tuning::round_bytes` divided by this in rows.
const LEAST_WAVE_DIVISOR: u64 = 16;

pub struct Linking<'a> {
    ctx: &'a RankContext<'a>,
    journal: &'a Journal,
    clock: &'a Clock,
    rows: &'a RowReader,
    min_length: u64,
    least_wave_blocks: u64,
}

impl<'a> Linking<'a> {
    /// If an earlier run divided the rows otherwise among the ranks, its work on them is forgotten.
    /// Collective.
    pub fn new(
        ctx: &'a RankContext,
        journal: &'a Journal,
        clock: &'a Clock,
        tuning: &Tuning,
        rows: &'a RowReader,
        min_length: u64,
    ) -> Result<Self> {
        let slices: Vec<_> = rows.slices().map(|slice| slice.rows).collect();
        let earlier = journal.get::<Vec<Range<u64>>>(ROWS)?;
        if ctx.comm.any(earlier.is_some_and(|earlier| earlier != slices))? {
            journal.forget(ctx, |entry| Self::is_entry(entry) || Marks::is_entry(entry))?;
        }
        journal.note(ROWS, &slices);
        let least_wave_blocks = (tuning.round_bytes() / LEAST_WAVE_DIVISOR) >> rows.block_bits;
        Ok(Self { ctx, journal, clock, rows, min_length, least_wave_blocks })
    }

    /// Whether the journal's `entry` is needed only for linking.
    pub fn is_entry(entry: &str) -> bool {
        [ROWS, deal::TOP_ENTRY, HashedHints::ENTRY].contains(&entry) || HintedRows::is_entry(entry)
    }

    /// The most blocks in a wave, for a phase that is to take `waves` waves.
    fn wave_blocks(&self, waves: u64) -> u64 {
        self.rows.blocks().div_ceil(waves).max(self.least_wave_blocks)
    }

    fn begin(&self, phase: Phase) {
        self.clock.begin(self.ctx, 0, phase);
        self.clock.note_begun(self.journal);
    }

    /// Begins the phase that groups copies, and returns the blocks of each wave that is left.
    /// Collective.
    fn begin_grouping(
        &self,
        marks: &Marks,
        waves: u64,
    ) -> Result<impl Iterator<Item = Range<u64>> + use<>> {
        let Self { ctx, rows, .. } = *self;
        self.begin(GROUP);
        ctx.watch.expect(lookup::UNITS_OF_A_BLOCK * rows.blocks());
        ctx.watch.advance(lookup::UNITS_OF_A_BLOCK * marks.blocks());
        lookup::waves(ctx, rows, marks.blocks()..rows.blocks(), self.wave_blocks(waves))
    }

    /// Marks the copies, given the LCP array `lengths`. Collective.
    pub fn by_file(&self, lengths: &NumberFile, marks: &mut Marks) -> Result<()> {
        let Self { rows, min_length, .. } = *self;
        for wave in self.begin_grouping(marks, WAVES_BY_FILE)? {
            marks.add(rows, wave.end, |worker, linker| {
                let mut buffer = rows.buffer(&worker.budget)?;
                while let Some(task) = worker.claim(wave.end - wave.start)? {
                    let block = wave.start + task;
                    let span = rows.span(block);
                    // The length that a row shares with the next row is the next row's entry.
                    let next_rows = span.start + 1..rows.n.min(span.end + 1);
                    let shared = lengths.read(worker.scratch, next_rows, &mut buffer)?;
                    linker.block(block, |index| shared.get(index) >= Some(&min_length))?;
                    worker.watch.advance(lookup::UNITS_OF_A_BLOCK);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Marks the copies without an LCP array, from the text, of which this rank reads `ranges`.
    /// Hashes rule out the rows that share less than L symbols. The other rows get their exact
    /// lengths, as they would for an LCP array. Collective.
    pub fn by_text(
        &self,
        ranges: &[FileRange],
        alphabet: &Alphabet,
        text: Text,
        marks: &mut Marks,
    ) -> Result<()> {
        let Self { ctx, journal, rows, min_length, .. } = *self;
        let wave_blocks = self.wave_blocks(WAVES_BY_TEXT);
        self.begin(DEAL);
        let deal = || deal::at_once(ctx, ranges, alphabet, text).map(|packed| packed.text);
        let packed = &deal::open(ctx, journal.step(ctx, deal::TOP_ENTRY, &[], deal)?)?;
        self.begin(HINT);
        let hints = &HashedHints::find(ctx, journal, rows, packed, min_length, wave_blocks)?;
        let hinted = HintedRows { rows, hints };
        self.begin(COMPARE);
        let ends = &hinted.compare(ctx, journal, packed, self.wave_blocks(WAVES_BY_TEXT / 2))?;
        for wave in self.begin_grouping(marks, WAVES_BY_TEXT)? {
            let long_lengths = hinted.long_lengths(ctx, wave.clone(), ends)?;
            // The commit of this wave frees the scratch of `long_lengths`.
            marks.add(rows, wave.end, |worker, linker| {
                let mut buffer = rows.buffer(&worker.budget)?;
                long_lengths.drain(worker, |block, shared| {
                    let hints = hinted.read_hints(block, &mut buffer)?;
                    linker.block(block, |index| {
                        hints[index].is_long() & (shared[index] >= min_length)
                    })
                })
            })?;
        }
        Ok(())
    }
}
