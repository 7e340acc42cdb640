//! The long work of a search, from the inputs or the index to the listing and the written files.
//!
//! A step that an earlier run has finished returns its result at once. Only the listing and the report are made in
//! every run, since nothing tells how much of the listing an earlier run has shown.

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_em::{
    Result,
    clock::Phase,
    comm::Comm,
    files::audience::{Audience, InputAudiences},
    files::paths::folder_of,
    journal::Journal,
    scratch::is_step_file,
};

use super::{
    context::Context,
    found::Found,
    listing::{self, Listing, Show},
    options::Role,
    ranges::Rules,
    search::{self, Marked},
    state_options::steps,
    summary::{DocumentCounts, Summary},
    texts::{Source, TextFiles},
    utf8,
    view::{Spread, TextRounds},
    write::{Allowance, Destination, Writer},
};
use crate::state::repairing;

/// The journal's entry for a job that has nothing left to do.
const DONE: &str = "done";
/// The journal's entry for `Rules::keeps_characters`.
const CHARACTERS: &str = "characters";

const LIST: Phase = Phase { action: "listing the repeats", ends_at: 0.7 };

pub struct DupsJob<'a> {
    pub context: Context<'a>,
    pub corpus: &'a Source,
    pub references: &'a [Source],
    pub destination: Option<(&'a Destination<'a>, Allowance)>,
}

/// What a job has found.
pub struct Outcome {
    pub summary: Summary,
    /// The length of the corpus's text.
    pub n: u64,
    pub marked: Marked,
}

pub fn is_done(journal: &Journal) -> bool {
    journal.has(|entry| entry == DONE)
}

impl DupsJob<'_> {
    /// Collective.
    pub fn run(&self, show: Show) -> Result<Outcome> {
        let Context { ctx, journal, .. } = self.context;
        self.context.limit_scratch(0)?;
        let texts = &self.read_texts()?;
        let steps = &steps();
        // A repair must not show a range twice.
        let mut shown = 0;
        let attempt = || self.attempt(texts, &mut shown, show);
        let outcome = repairing(ctx, journal, |file| is_step_file(file, steps), attempt)?;
        if !is_done(journal) {
            journal.commit(ctx, DONE, &(), |_| false)?;
        }
        Ok(outcome)
    }

    /// The corpus, and then the references. Those are read first, since they are likelier to be refused. Collective.
    fn read_texts(&self) -> Result<Vec<TextFiles>> {
        let role = self.context.options.role().unwrap_or_default();
        let read = |(number, source): (usize, &Source)| {
            source
                .read(&self.context, number)
                .map_err(|error| error.reword(|message| role.reword(message)))
        };
        let mut texts = (1..).zip(self.references).map(read).collect::<Result<Vec<_>>>()?;
        texts.insert(0, self.corpus.read(&self.context, 0)?);
        Ok(texts)
    }

    fn attempt(&self, texts: &[TextFiles], shown: &mut u64, show: Show) -> Result<Outcome> {
        let context @ Context { ctx, journal, clock, options, tuning, .. } = &self.context;
        let n = texts[0].description.n;
        let spreads = &Spread::of_all(context, texts.iter(), 0)?;
        let spread = &spreads[0];
        let new_writer =
            |(destination, allowance)| Writer::new(context, destination, allowance, spread);
        let writer = self.destination.map(new_writer).transpose()?;
        let marked = search::mark(context, spreads, self.audience_of_report()?)?;

        clock.begin(
            ctx,
            0,
            Phase { ends_at: if writer.is_some() { LIST.ends_at } else { 1.0 }, ..LIST },
        );
        let rounds = TextRounds::new(ctx, tuning, n)?;
        let keeps_characters =
            journal.step(ctx, CHARACTERS, &[], || utf8::keeps_characters(ctx, spread, rounds))?;
        let end_tokens =
            self.destination.map_or(&[][..], |(destination, _)| &destination.end_tokens);
        let rules = Rules { keeps_characters, keeps_words: options.whole_words, end_tokens };
        let found = Found { ctx, spread, rounds, rules, marks: &marked.entry };

        let is_sparse = options.role() == Some(Role::Benchmark)
            && !options.dropping.empty
            && end_tokens.is_empty();
        let separators = spread.table.separators().filter(|_| is_sparse);
        let listing = Listing {
            found,
            journal,
            known: separators.map(|count| DocumentCounts::new(spread.table.count, n - count)),
            dropping: options.dropping,
            stores_ranges: writer.is_some() && rules.shrinks(),
        };
        let mut summary = listing.run(shown, show)?;
        summary.benchmark = marked.benchmark;
        match writer {
            Some(writer) => {
                let tokenizer = writer.load_tokenizer()?;
                spell_repeats(&mut summary, tokenizer.as_deref());
                let rules = Rules { keeps_characters: false, keeps_words: false, end_tokens };
                let marks = if listing.stores_ranges { listing::RANGES } else { found.marks };
                writer.write(&Found { rules, marks, ..found }, tokenizer.as_deref())?;
            }
            None if ctx.comm.is_root() && summary.ranges > 0 => {
                // The summary can do without the tokenizer, so a failure to load it is ignored.
                let alone = &Comm::solo();
                let file = self.corpus.tokenizer(alone).ok().flatten();
                let tokenizer = file.and_then(|file| file.load_within(ctx, alone).ok());
                spell_repeats(&mut summary, tokenizer.as_deref());
            }
            None => {}
        }
        Ok(Outcome { summary, n, marked })
    }

    /// The users who can read the names of the corpus's and the benchmark's documents. Collective.
    fn audience_of_report(&self) -> Result<Audience> {
        let Context { ctx, options, .. } = self.context;
        let Some(report) = &options.report else { return Ok(Audience::EVERYONE) };
        let of_source = |source: &Source| match source {
            Source::Files(files) if files.is_temporary() => Ok(Audience::EVERYONE),
            Source::Files(files) => files.inputs.audience(ctx.comm, [report.as_path()]),
            Source::Index(index) => {
                let table =
                    index.documents.as_ref().map(|table| &table.path).filter(|path| path.exists());
                let own = table.map(|path| InputAudiences::new([folder_of(report)]).of(path));
                own.unwrap_or(Audience::EVERYONE).of_all_ranks(ctx.comm)
            }
        };
        let mut sources = self.references.iter().chain([self.corpus]);
        sources
            .try_fold(Audience::EVERYONE, |audience, source| Ok(audience.and(of_source(source)?)))
    }
}

/// Gives the summary's costliest repeats the text of their tokens.
fn spell_repeats(summary: &mut Summary, tokenizer: Option<&Tokenizer>) {
    for repeat in &mut summary.costliest {
        repeat.text = tokenizer.and_then(|tokenizer| tokenizer.text_of(&repeat.beginning));
    }
}
