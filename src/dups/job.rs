//! The long work of a search, from the index to the listing and the written file.
//!
//! A step that an earlier run has finished returns its result at once. Only the listing is made in
//! every run, since nothing tells how much of the listing an earlier run has shown.

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_dcx::{
    array::RowReader,
    lcp,
    text::{Chunks, Text},
};
use sufflux_em::{Result, clock::Phase, comm::Comm, journal::Journal, scratch::is_step_file};

use super::{
    against::Benchmark,
    checks::Checked,
    context::{Context, Marked},
    found::Found,
    links::Linking,
    listing::{self, Show},
    marks::Marks,
    ranges::Rules,
    rounds::TextRounds,
    state_options::steps,
    summary::{DocumentCounts, Summary},
    utf8,
    view::Spread,
    write::{Destination, Writer},
};
use crate::{
    ingest::{built::Built, vocabulary},
    state::repairing,
    sys::disks::ScratchNeeds,
};

/// The journal's entry for a job that has nothing left to do.
const DONE: &str = "done";
/// The journal's entry for `Rules::keeps_characters`.
const CHARACTERS: &str = "characters";

/// The scratch for each row: two bits for the hints, two for the marks, and two for the lists of their blocks.
const BITS_FOR_A_ROW: u64 = 6;

const READ: Phase = Phase { action: "reading the index", ends_at: 0.1 };
const LIST: Phase = Phase { action: "listing the repeats", ends_at: 0.85 };

pub struct DupsJob<'a> {
    pub context: Context<'a>,
    pub benchmark: Option<&'a Benchmark>,
    pub destination: Option<&'a Destination<'a>>,
}

pub fn is_done(journal: &Journal) -> bool {
    journal.has(|entry| entry == DONE)
}

impl DupsJob<'_> {
    /// Collective.
    pub fn run(&self, show: Show) -> Result<Summary> {
        let Context { ctx, journal, .. } = self.context;
        let steps = &steps();
        // A repair must not show a range twice.
        let mut shown = 0;
        let attempt = || self.attempt(&mut shown, show);
        let summary = repairing(ctx, journal, |file| is_step_file(file, steps), attempt)?;
        if !is_done(journal) {
            journal.commit(ctx, DONE, &(), |_| false)?;
        }
        Ok(summary)
    }

    fn attempt(&self, shown: &mut u64, show: Show) -> Result<Summary> {
        let Context { ctx, journal, clock, options, settings, tuning, files, .. } = self.context;
        let n = files.description.n;
        let chunks = Chunks::new(n, ctx.comm.size(), settings.chunk_bits, settings.seed);
        clock.begin(ctx, 0, READ);
        clock.note_done(journal);
        let spread = &Spread::new(ctx, files, chunks)?;
        let new_writer = |destination| Writer::new(&self.context, destination, spread);
        let mut writer = self.destination.map(new_writer).transpose()?;
        // A benchmark is likelier to be refused than the inputs are, so it is searched for before they are counted.
        let of_benchmark =
            self.benchmark.map(|benchmark| benchmark.mark(&self.context, &chunks)).transpose()?;
        if let Some(writer) = &mut writer {
            writer.count_inputs(spread)?;
        }
        let marked = of_benchmark.map_or_else(|| self.mark_repeats(chunks), Ok)?;

        let rounds = TextRounds::new(ctx, tuning, n, options.min_length)?;
        let keeps_characters = journal.step(ctx, CHARACTERS, &[], || {
            utf8::keeps_characters(ctx, spread, rounds, marked.is_ascii)
        })?;
        let end_tokens = self.destination.map_or(&[][..], |destination| &destination.end_tokens);
        let rules = Rules { min_length: options.min_length, keeps_characters, end_tokens };
        let found = &Found { ctx, spread, rounds, rules, marks: &marked.entry };

        clock.begin(
            ctx,
            0,
            Phase { ends_at: if writer.is_some() { LIST.ends_at } else { 1.0 }, ..LIST },
        );
        let is_sparse = self.benchmark.is_some() && !options.drop_empty && end_tokens.is_empty();
        let separators = spread.table.separators().filter(|_| is_sparse);
        let known = separators.map(|count| DocumentCounts::new(spread.table.count, n - count));
        let mut summary = listing::list(found, known, options.drop_empty, shown, show)?;
        summary.benchmark = marked.benchmark;
        match writer {
            Some(writer) => {
                let tokenizer = writer.load_tokenizer()?;
                spell_repeats(&mut summary, tokenizer.as_deref());
                writer.write(found, tokenizer.as_deref())?;
            }
            None if ctx.comm.is_root() && summary.ranges > 0 => {
                // The summary can do without the tokenizer, so a failure to load it is ignored.
                let alone = &Comm::solo();
                let file = files.description.tokenizer_file(alone, &files.path).ok().flatten();
                let tokenizer = file.and_then(|file| file.load_within(ctx, alone).ok());
                spell_repeats(&mut summary, tokenizer.as_deref());
            }
            None => {}
        }
        Ok(summary)
    }

    /// Checks the index, and marks the windows that its text repeats. Collective.
    fn mark_repeats(&self, chunks: Chunks) -> Result<Marked> {
        let checked = Checked::of(self.context.ctx, self.context.journal, self.context.files)?;
        let text = Text::top(chunks, checked.alphabet.bits());
        self.context.limit_scratch(&self.scratch_needs(&text)?)?;
        Ok(Marked {
            entry: self.mark_copies(&checked, text)?,
            is_ascii: checked.alphabet.symbols().last().is_none_or(|&greatest| greatest < 0x80),
            benchmark: None,
        })
    }

    /// Collective.
    fn scratch_needs(&self, text: &Text) -> Result<ScratchNeeds> {
        let ctx = self.context.ctx;
        let threads = ctx.comm.max(ctx.threads() as u64)? as usize;
        let share = ctx.comm.max(ctx.share() as u64)? as usize;
        let least = lcp::least_scratch(text, threads, share)
            + text.bytes() / text.bits as u64 * BITS_FOR_A_ROW;
        Ok(ScratchNeeds::known(least, text.n().div_ceil(ctx.comm.size() as u64)))
    }

    /// Links and groups the rows, and returns the journal's entry of the bitmaps. Collective.
    fn mark_copies(&self, checked: &Checked, text: Text) -> Result<String> {
        let Context { ctx, journal, clock, options, tuning, files, .. } = self.context;
        if let Some(entry) = Marks::finished(journal)? {
            return Ok(entry);
        }
        let _vocabulary = vocabulary::make_room(ctx, &checked.alphabet)?;
        let scale = files.description.scale();
        let rows =
            &RowReader::open(ctx, files.array.clone(), scale, files.array.slices(), &text.chunks)?;
        let linking = Linking::new(ctx, journal, clock, tuning, rows, options.min_length)?;
        let mut marks = Marks::resume(ctx, journal, &text.chunks, options.keep)?;
        match files.lcp().filter(|_| checked.has_lcp) {
            Some(lengths) => linking.by_file(&lengths, &mut marks)?,
            None => linking.by_text(&files.text.ranges, &checked.alphabet, text, &mut marks)?,
        }
        let entry = marks.finish(rows, Linking::is_entry);
        ctx.end_lasting_loan();
        entry
    }
}

/// Gives the summary's costliest repeats the text of their tokens.
fn spell_repeats(summary: &mut Summary, tokenizer: Option<&Tokenizer>) {
    for repeat in &mut summary.costliest {
        repeat.text = tokenizer.and_then(|tokenizer| tokenizer.text_of(&repeat.beginning));
    }
}
