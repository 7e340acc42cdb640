//! Finding the passages that a text repeats, from its finished index.
//!
//! Neighbouring rows are linked if they share L symbols ([`links`]). A run of linked rows is a
//! group of copies, and all but the earliest are marked ([`groups`], [`marks`]). Rank 0 then goes
//! through the marks in text order, and merges their windows into ranges ([`ranges`]).

mod documents;
mod groups;
mod links;
mod marks;
mod ranges;
mod remote;
mod summary;
mod write;

use std::{ops::Range, path::PathBuf};

use sufflux_em::{Event, RankContext, Result, Watch, comm::Comm, scratch::BlockFile};

use self::{
    documents::DocumentSpan, marks::Marks, ranges::RangeFinder, remote::Remote, summary::Tally,
    write::Destination,
};
pub use self::{
    groups::Keep,
    summary::{Repeat, Summary},
};
use crate::{
    index::{Document, IndexFiles, RowReader},
    ingest::{Survey, vocabulary},
    lcp,
    sys::{
        Resources, Tuning, budget,
        disks::{self, ScratchNeeds},
    },
    text::{Alphabet, Chunks, Encoding, Text, deal},
};

/// The hints and the marks take two bits each for a row, and their small blocks' entries two more.
const BITS_FOR_A_ROW: u64 = 6;

/// Where the phases end, as shares of the time.
const READING_ENDS_AT: f64 = 0.1;
const LISTING_ENDS_AT: f64 = 0.85;

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub array: PathBuf,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    pub write: Option<PathBuf>,
    pub drop_empty: bool,
    pub force: bool,
    pub resources: Resources,
}

/// A range of the text that repeats other text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Duplicate<'a> {
    /// Positions of the text.
    pub range: Range<u64>,
    /// The one that holds it, in a collection.
    pub document: Option<Document<'a>>,
}

/// Takes the ranges, ascending.
pub type Show<'a> = &'a mut dyn FnMut(Duplicate) -> Result<()>;

/// Finds the repeats. Rank 0 alone shows them, and has a summary. Collective.
pub fn dups(
    comm: &Comm,
    options: &DupsOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<Option<Summary>> {
    comm.agree(run(comm, options, tuning, watch, show))
}

fn run(
    comm: &Comm,
    options: &DupsOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<Option<Summary>> {
    let files = &IndexFiles::open(comm, &options.array)?;
    let folders = options.resources.scratch_folders(&options.array, comm.rank())?;
    let write = options.write.as_deref().filter(|_| comm.is_root());
    let open = |path| Destination::open(options, files, path, &folders[0], watch);
    let destination = comm.agree(write.map(open).transpose())?;
    let ctx = &budget::stateless_context(comm, watch, &options.resources, tuning, &folders)?;

    watch.begin("reading the index", READING_ENDS_AT);
    comm.agree(destination.as_ref().map_or(Ok(()), |destination| destination.check_inputs(ctx)))?;
    let Survey { n, alphabet, .. } = &survey(ctx, files)?;
    let _vocabulary = vocabulary::make_room(ctx, alphabet)?;
    let text =
        Text::top(Chunks::new(*n, comm.size(), tuning.chunk_bits, ctx.seed), alphabet.bits());
    disks::limit_scratch(
        ctx,
        options.resources.max_scratch,
        &folders,
        &scratch_needs(ctx, &text)?,
        None,
    )?;

    let bitmaps = mark_copies(ctx, options, files, alphabet, text)?;
    let remote = &Remote::new(ctx, files, bitmaps, text.chunks);
    remote.serve(|| {
        watch.begin(
            "listing the repeats",
            if destination.is_some() { LISTING_ENDS_AT } else { 1.0 },
        );
        let keeps_characters = ranges::keeps_characters(remote, files, alphabet)?;
        let finder = || RangeFinder::new(remote, files, options.min_length, keeps_characters);
        let summary = list(ctx, files, &mut finder()?, options.drop_empty, show)?;
        if let Some(destination) = destination {
            watch.begin("writing the text without them", 1.0);
            destination.write(ctx, &finder)?;
        }
        Ok(summary)
    })
}

/// Reads the text, the array and any table through, and fails unless they are as built. Collective.
fn survey(ctx: &RankContext, files: &IndexFiles) -> Result<Survey> {
    let encoding = Encoding::numeric(files.description.symbol_bytes());
    let survey = Survey::take(ctx, &files.text.ranges, files.text.len, encoding, None)?;
    files.check_text(ctx.comm, survey.checksum)?;
    files.check_array(ctx)?;
    files.check_table(ctx)?;
    Ok(survey)
}

/// Collective.
fn scratch_needs(ctx: &RankContext, text: &Text) -> Result<ScratchNeeds> {
    let threads = ctx.comm.max(ctx.threads() as u64)? as usize;
    let share = ctx.comm.max(ctx.share() as u64)? as usize;
    let least =
        lcp::least_scratch(text, threads, share) + text.bytes() / text.bits as u64 * BITS_FOR_A_ROW;
    Ok(ScratchNeeds::known(least, text.n().div_ceil(ctx.comm.size() as u64)))
}

/// For each of this rank's chunks, a bitmap of the windows that are to go. Collective.
fn mark_copies(
    ctx: &RankContext,
    options: &DupsOptions,
    files: &IndexFiles,
    alphabet: &Alphabet,
    text: Text,
) -> Result<BlockFile> {
    let scale = files.description.scale();
    let rows =
        &RowReader::open(ctx, files.array.clone(), scale, files.array.slices(), &text.chunks)?;
    let mut marks = Marks::new(ctx, &text.chunks, options.keep);
    if let Some(lengths) = files.lcp(ctx)? {
        links::from_file(ctx, rows, &lengths, options.min_length, &mut marks)?;
    } else {
        let packed = deal::at_once(ctx, &files.text.ranges, alphabet, text)?;
        links::from_text(ctx, rows, &packed, options.min_length, &mut marks)?;
    }
    let io = ctx.comm.sum(ctx.scratch.traffic().total())?;
    let scratch = ctx.comm.sum(ctx.scratch.peak())?;
    ctx.watch.tell(Event::Detail(&format!("{io} bytes of I/O, and at most {scratch} of scratch")));
    marks.finish(rows)
}

fn list(
    ctx: &RankContext,
    files: &IndexFiles,
    finder: &mut RangeFinder,
    drop_empty: bool,
    show: Show,
) -> Result<Summary> {
    let mut tally = Tally::new(files.description.symbol_bytes(), files.documents.is_some());
    ctx.watch.expect(files.description.n);
    while let Some(document) = finder.next_document()? {
        let DocumentSpan { number, span: Range { start, end }, .. } = document;
        let mut from = start;
        let mut removed = 0;
        let mut name = None;
        while let Some(range) = finder.next_range(&document, &mut from)? {
            if name.is_none() {
                name = finder.documents.name(number)?;
            }
            removed += range.end - range.start;
            tally.add_range(&range, finder.beginning(&range)?);
            let document = name.as_deref().map(|name| Document { number, name, start });
            show(Duplicate { range, document })?;
        }
        tally.add_document(end - start, removed, drop_empty);
        ctx.watch.advance(end - start + 1);
    }
    Ok(tally.finish())
}
