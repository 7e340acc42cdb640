//! Finding the passages that a text repeats, from its finished index.
//!
//! Neighbouring rows are linked if they share L symbols ([`links`]). A run of linked rows is a
//! group of copies, and all but the earliest are marked ([`groups`], [`marks`]). Rank 0 then goes
//! through the marks in text order, and merges their windows into ranges ([`ranges`]).

mod groups;
mod links;
mod marks;
mod ranges;
mod remote;
mod summary;
mod write;

use std::ops::Range;

use sufflux_em::{Event, RankContext, Result, Watch, comm::Comm};

pub use self::summary::Summary;
use self::{marks::Marks, ranges::Finder, remote::Remote, summary::Tally, write::Destination};
use crate::{
    index::files::Files,
    ingest::vocabulary,
    lcp,
    options::DupsOptions,
    rows::Rows,
    sys::{Tuning, budget, disks, disks::ScratchNeeds},
    text::{Chunks, Text, deal},
};

/// A repeated range of the text.
pub struct Found<'a> {
    pub range: Range<u64>,
    /// In a collection: the name and the start of its document.
    pub document: Option<(&'a [u8], u64)>,
}

/// Takes the ranges, ascending.
pub type Show<'a> = &'a mut dyn FnMut(Found) -> Result<()>;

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
    let files = &Files::open(comm, &options.array)?;
    let folders = options.resources.scratch_folders(&options.array, comm.rank())?;
    let write = options.write.as_deref().filter(|_| comm.is_root());
    let open = |path| Destination::open(options, files, path, &folders[0], watch);
    let destination = comm.agree(write.map(open).transpose())?;
    let ctx = &budget::stateless_context(comm, watch, &options.resources, tuning, &folders)?;
    watch.begin("reading the index", 0.1);
    comm.agree(destination.iter().try_for_each(|destination| destination.check_inputs(ctx)))?;
    let survey = &files.survey(ctx)?;
    let _vocabulary = vocabulary::make_room(ctx, &survey.alphabet)?;

    let text = Text::top(
        Chunks::new(survey.n, comm.size(), tuning.chunk_bits, ctx.seed),
        survey.alphabet.bits(),
    );
    let (threads, share) = (comm.max(ctx.threads() as u64)?, comm.max(ctx.share() as u64)?);
    // The hints and the marks take two bits each for a row, and small blocks' entries as much again.
    let least = lcp::least_scratch(&text, threads as usize, share as usize)
        + text.bytes() / text.bits as u64 * 6;
    let needs = ScratchNeeds::known(least, survey.n.div_ceil(comm.size() as u64));
    disks::limit_scratch(ctx, options.resources.max_scratch, &folders, &needs, None)?;

    let scale = files.description.format.scale(survey.alphabet.encoding.bytes);
    let rows = &Rows::open(ctx, files.array.clone(), scale, files.array.slices(), &text.chunks)?;
    let mut marks = Marks::new(ctx, &text.chunks, options.keep);
    if let Some(lengths) = files.lcp(ctx)? {
        watch.begin("grouping copies", 0.8);
        links::from_file(ctx, rows, &lengths, options.min_length, &mut marks)?;
    } else {
        let packed = deal::at_once(ctx, &files.text.ranges, &survey.alphabet, text)?;

        links::from_text(ctx, rows, &packed, options.min_length, &mut marks)?;
    }

    let (io, scratch) = (comm.sum(ctx.scratch.traffic().total())?, comm.sum(ctx.scratch.peak())?);
    watch.tell(Event::Detail(&format!("{io} bytes of I/O, and at most {scratch} of scratch")));

    let remote = &Remote::new(ctx, files, marks.finish(rows)?, text.chunks);
    remote.serve(|| {
        let ascii = survey.alphabet.symbols().last() < Some(&0x80);
        let finder = || Finder::new(remote, files, options.min_length, ascii);
        watch.begin("listing the repeats", if destination.is_some() { 0.85 } else { 1.0 });
        let summary = list(ctx, &mut finder()?, options, show)?;
        if let Some(destination) = destination {
            watch.begin("writing the text without them", 1.0);
            destination.write(ctx, &finder)?;
        }
        Ok(summary)
    })
}

fn list(
    ctx: &RankContext,
    finder: &mut Finder,
    options: &DupsOptions,
    show: Show,
) -> Result<Summary> {
    let mut tally = Tally::new(finder.symbol_bytes, finder.is_collection());
    ctx.watch.expect(finder.n);
    while let Some(document) = finder.next_document()? {
        let (mut from, mut removed, mut name) = (document.span.start, 0, None);
        while let Some(range) = finder.next_range(&document, &mut from)? {
            if name.is_none() {
                name = finder.name(&document)?;
            }
            removed += range.end - range.start;
            tally.add_range(&range, finder.beginning(&range)?);
            show(Found {
                range,
                document: name.as_deref().map(|name| (name, document.span.start)),
            })?;
        }
        let len = document.span.end - document.span.start;
        tally.add_document(len, removed, options.drop_empty);
        ctx.watch.advance(len + 1);
    }
    Ok(tally.finish())
}
