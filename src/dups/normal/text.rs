//! Writing a text in its normal form, into parts in each rank's state folder.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_dcx::text::{DividedFile, Encoding};
use sufflux_em::{
    Budget, Buffer, IoContext, Result, Worker, files::audience::make_private_folder, scratch::Spool,
};
use sufflux_index::{
    Description, USUAL_WIDTH, side_file,
    write::{SliceWriter, StagedFile, Written},
};

use super::form::{self, Normalizer, Piece};
use crate::dups::{
    context::Context,
    texts::TextFiles,
    view::{DocumentReader, Spread, TextRounds, View, Wanted, claim_tasks, hull, in_order},
};

/// A document's entry in the table: the position of its separator, as in infini-gram's offsets.
const ENTRY_BYTES: u64 = size_of::<u64>() as u64;

/// What stands before each document. The table gives the bounds of documents, so a document may hold it too.
const SEPARATOR: Piece = Piece::Whole(b"\n");

/// A text in its normal form.
pub struct NormalText {
    pub files: TextFiles,
    /// This rank's tasks: their positions in the original text, and in this text.
    pub(super) tasks: Vec<Range<u64>>,
    pub(super) normal_tasks: Vec<Range<u64>>,
}

/// The journal's entry of one text.
#[derive(Serialize, Deserialize)]
struct Saved {
    tasks: Vec<Range<u64>>,
    normal_tasks: Vec<Range<u64>>,
    text: Written,
    table: Written,
}

/// An amount of a normal text, or a place in it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Amount {
    symbols: u64,
    documents: u64,
}

impl std::ops::Add for Amount {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self { symbols: self.symbols + more.symbols, documents: self.documents + more.documents }
    }
}

impl NormalText {
    /// Writes the text of `original`, unless an earlier run has and its files are sound. Collective.
    pub fn of(context: &Context, original: &Spread) -> Result<Self> {
        let Context { ctx, journal, texts_folder, .. } = *context;
        let entry = &format!("normal.{}", original.number);
        let path = texts_folder.join(entry);
        let [text, table] =
            &["text", "docs"].map(|extension| StagedFile::new(&side_file(&path, extension), true));
        let earlier = journal.get::<Saved>(entry)?;
        let is_intact = |saved: &Saved| {
            Ok(saved.text.is_intact(ctx, text)? && saved.table.is_intact(ctx, table)?)
        };
        let is_intact = ctx.comm.all(earlier.as_ref().map_or(Ok(false), is_intact)?)?;
        let saved = match earlier.filter(|_| is_intact) {
            Some(saved) => saved,
            None => {
                make_private_folder(texts_folder).cannot("create", texts_folder)?;
                let saved = write(context, original, text, table)?;
                context.clock.note_done(journal);
                journal.commit(ctx, entry, &saved, |_| false)?;
                saved
            }
        };
        let divided = |staged: &StagedFile, written: &Written| {
            let own = written.spans.iter().map(|span| span.end - span.start).sum();
            ctx.scratch.count_foreign(&staged.temporary, own)?;
            let ranges = staged.ranges(&written.spans);
            Ok(DividedFile { path: staged.temporary.clone(), ranges, len: ctx.comm.sum(own)? })
        };
        let (text, documents) = (divided(text, &saved.text)?, Some(divided(table, &saved.table)?));
        let checksum = ctx.comm.sum_values(&saved.text.checksum)?;
        let description = Description::new(
            &path,
            &text.path,
            text.len,
            USUAL_WIDTH,
            Encoding::default(),
            checksum,
        )?;
        let Saved { tasks, normal_tasks, .. } = saved;
        Ok(Self { files: TextFiles { path, description, text, documents }, tasks, normal_tasks })
    }
}

/// One pass measures each task, so that a second pass can write each task in its place. Collective.
fn write(
    context: &Context,
    original: &Spread,
    text: &StagedFile,
    table: &StagedFile,
) -> Result<Saved> {
    let Context { ctx, tuning, .. } = *context;
    let rounds = TextRounds::new(ctx, tuning, original.files.description.n)?;
    let tasks = rounds.aligned_tasks(ctx, original, form::is_independent)?;
    let view = &original.view(&hull(&tasks), Wanted::default())?;
    let measure = |worker: &Worker, task| {
        let mut amount = Amount::default();
        each_piece(worker, view, task, |piece| {
            let (Piece::Ascii(symbols) | Piece::Whole(symbols)) = piece.unwrap_or(SEPARATOR);
            amount = amount
                + Amount { symbols: symbols.len() as u64, documents: piece.is_none().into() };
            Ok(())
        })?;
        Ok(amount)
    };
    let amounts =
        in_order(ctx.run(|worker| claim_tasks(worker, &tasks, |_, task| measure(worker, task)))?);
    let sum = |amounts: &[Amount]| amounts.iter().fold(Amount::default(), |sum, &more| sum + more);
    let start = sum(ctx.comm.before_mine(&ctx.comm.all_gather_value(&sum(&amounts))?));
    let edges = Vec::from_iter((0..=tasks.len()).map(|count| start + sum(&amounts[..count])));
    let end = start + sum(&amounts);

    let open = |staged: &StagedFile, bytes: Range<u64>| {
        staged.create_empty(ctx.comm)?;
        ctx.scratch.count_foreign(&staged.temporary, bytes.end - bytes.start)?;
        staged.slice(&ctx.scratch, bytes)
    };
    let text = open(text, start.symbols..end.symbols)?;
    let table = open(table, start.documents * ENTRY_BYTES..end.documents * ENTRY_BYTES)?;
    ctx.run(|worker| {
        claim_tasks(worker, &tasks, |index, task| {
            let mut symbols = Appender::open(&worker.budget, &text, edges[index].symbols)?;
            let mut entries =
                Appender::open(&worker.budget, &table, edges[index].documents * ENTRY_BYTES)?;
            each_piece(worker, view, task, |piece| {
                if piece.is_none() {
                    entries.put(&symbols.offset().to_le_bytes(), |byte| byte)?;
                }
                match piece.unwrap_or(SEPARATOR) {
                    Piece::Ascii(bytes) => symbols.put(bytes, |byte| byte.to_ascii_lowercase()),
                    Piece::Whole(bytes) => symbols.put(bytes, |byte| byte),
                }
            })?;
            symbols.flush().and_then(|()| entries.flush())
        })
    })?;
    let normal_tasks = edges.windows(2).map(|pair| pair[0].symbols..pair[1].symbols).collect();
    Ok(Saved { tasks, normal_tasks, text: text.finish(ctx.comm)?, table: table.finish(ctx.comm)? })
}

/// Calls `take` with each piece of `task`, and with `None` where a document begins.
#[inline(always)]
fn each_piece(
    worker: &Worker,
    view: &View,
    task: Range<u64>,
    mut take: impl FnMut(Option<Piece>) -> Result<()>,
) -> Result<()> {
    let budget = &worker.budget;
    let (mut text, mut documents) = (view.text(budget)?, DocumentReader::open(view, budget)?);
    let mut normalizer = Normalizer::open(budget)?;
    documents.seek(task.start)?;
    while let Some(document) = documents.next_before(task.end, task.end, &[], &mut text)? {
        worker.check()?;
        if document.edges.start >= task.start {
            take(None)?;
        }
        normalizer.each_piece(&mut text, document.within(&task), |_, piece| take(Some(piece)))?;
    }
    Ok(())
}

/// A buffer for one task's bytes of a slice.
struct Appender<'a> {
    slice: &'a SliceWriter,
    /// The offset of the buffer's first byte.
    start: u64,
    buffer: Buffer,
    filled: usize,
}

impl<'a> Appender<'a> {
    fn open(budget: &Budget, slice: &'a SliceWriter, start: u64) -> Result<Self> {
        let buffer = budget.reserve("normal text", Spool::buffer_words(budget.total()))?;
        Ok(Self { slice, start, buffer, filled: 0 })
    }

    fn offset(&self) -> u64 {
        self.start + self.filled as u64
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8], change: impl Fn(u8) -> u8) -> Result<()> {
        for &byte in bytes {
            if self.filled == size_of_val(&*self.buffer) {
                self.flush()?;
            }
            self.buffer.cast_mut()[self.filled] = change(byte);
            self.filled += 1;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let len = std::mem::take(&mut self.filled);
        self.start += len as u64;
        if len == 0 {
            Ok(())
        } else {
            self.slice.write(self.start - len as u64, &self.buffer.cast()[..len])
        }
    }
}
