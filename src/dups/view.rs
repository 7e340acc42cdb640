//! A view: what a rank needs of the index to find the ranges in a span of the text. Files that the
//! rank sees whole are read in place. Of everything else it fetches a copy.

use std::{ops::Range, path::Path};

use sufflux_dcx::text::{Chunks, DividedFile};
use sufflux_em::{
    Budget, RankContext, Result,
    scratch::{BlockFile, Traffic},
};
use sufflux_index::{
    IndexFiles,
    documents::TableHeader,
    table::{Table, TableKind, WordAt},
};

use super::{
    fetch::{self, CopyKind, LocalCopy, Wishes},
    reader::{Reader, Source, reader_words},
};

/// Finding the ranges of a span may read this many bytes of text on either side, besides a window.
const TEXT_MARGIN: u64 = 128;
/// It may read the marks of this many positions on either side, besides a window.
const MARKS_MARGIN: u64 = 64;

/// An index whose files may be spread over the ranks.
pub struct Spread<'a> {
    ctx: &'a RankContext<'a>,
    pub files: &'a IndexFiles,
    pub table: Table<'a>,
    chunks: Chunks,
    /// Whether every rank sees all of the text, and all of the table.
    sees_text: bool,
    sees_table: bool,
}

/// What a view must have besides the text and the table's entries.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    /// The journal's entry for this rank's bitmaps, and the length of the windows that they mark.
    pub marks: Option<(&'a str, u64)>,
    pub names: bool,
}

pub struct View<'a> {
    pub files: &'a IndexFiles,
    pub table: Table<'a>,
    /// The numbers of the documents that the view covers.
    pub documents: Range<u64>,
    traffic: &'a Traffic,
    reader_words: usize,
    text: Option<LocalCopy>,
    entries: Option<LocalCopy>,
    names: Option<LocalCopy>,
    marks: Option<LocalCopy>,
}

impl<'a> Spread<'a> {
    /// Fails if the table belongs to another index. Collective.
    pub fn new(ctx: &'a RankContext, files: &'a IndexFiles, chunks: Chunks) -> Result<Self> {
        let sees = |file: &DividedFile| ctx.comm.all(file.path.is_file());
        let table = Table::of(files);
        let sees_table = files.documents.as_ref().map_or(Ok(true), sees)?;
        let spread = Self { ctx, files, table, chunks, sees_text: sees(&files.text)?, sees_table };
        if table.kind == TableKind::Docs {
            let header = spread.with_table(|word_at| TableHeader::read(word_at))?;
            ctx.comm.on_root(|| table.check_header(header))?;
        }
        Ok(spread)
    }

    /// Runs `read`, which must read the same number of the table's words on every rank. Collective.
    fn with_table<T>(&self, read: impl FnOnce(WordAt) -> Result<T>) -> Result<T> {
        let Some(file) = &self.files.documents else { return read(&mut |_| Ok(0)) };
        if !self.sees_table {
            return read(&mut |offset| fetch::word_at(self.ctx, file, offset));
        }
        let whole = DividedFile::undivided(&file.path, file.len);
        read(&mut |offset| {
            let mut word = [0; 8];
            whole.read(self.ctx.scratch.traffic(), offset, &mut word)?;
            Ok(u64::from_le_bytes(word))
        })
    }

    /// The number of the first document that begins at `position` or later. Collective.
    pub fn first_from(&self, position: u64) -> Result<u64> {
        self.with_table(|word_at| self.table.first_from(position, 0..self.table.count, word_at))
    }

    /// The positions of the `documents` with these numbers. Collective.
    pub fn span_of(&self, documents: &Range<u64>) -> Result<Range<u64>> {
        let edge = |number| self.with_table(|word_at| self.table.edge(number, word_at));
        Ok(edge(documents.start)?..edge(documents.end)?)
    }

    /// The bytes of a chunk's bitmap, and of a block of any copy.
    fn block_bytes(&self) -> u64 {
        self.chunks.size() as u64 / 8
    }

    /// The words that each reader of a view reserves.
    pub fn reader_words(&self) -> usize {
        reader_words(self.ctx.share(), self.block_bytes())
    }

    /// A view of `span`, and of the documents that overlap it. The ranks' spans must follow each
    /// other. The view's copies last until the next view or the next commit. Collective.
    pub fn view(&self, span: &Range<u64>, wanted: Wanted) -> Result<View<'a>> {
        let documents =
            self.first_from(span.start + 1)?.saturating_sub(1)..self.first_from(span.end)?;
        self.view_of(span, documents, wanted)
    }

    /// Like [`view`](Self::view), for a caller that knows the `documents`. Collective.
    pub fn view_of(
        &self,
        span: &Range<u64>,
        documents: Range<u64>,
        wanted: Wanted,
    ) -> Result<View<'a>> {
        let Self { ctx, files, table, .. } = *self;
        let unless_empty = |bytes: Range<u64>| if span.is_empty() { 0..0 } else { bytes };
        let wishes = |bytes| Wishes::gather(ctx, unless_empty(bytes), self.block_bytes());
        let mut view = View {
            files,
            table,
            documents: documents.clone(),
            traffic: ctx.scratch.traffic(),
            reader_words: self.reader_words(),
            text: None,
            entries: None,
            names: None,
            marks: None,
        };
        if !self.sees_text {
            let reach = wanted.marks.map_or(0, |(_, min_length)| min_length);
            let end = span.end.saturating_add(reach).min(self.chunks.n);
            let [start, end] =
                [span.start, end].map(|at| at * files.description.symbol_bytes() as u64);
            let bytes = start.saturating_sub(TEXT_MARGIN)..end + TEXT_MARGIN;
            view.text = Some(wishes(bytes)?.fetch_file(ctx, CopyKind::Text, &files.text)?);
        }
        if let Some(file) = files.documents.as_ref().filter(|_| !self.sees_table) {
            // The entry before the documents gives the first name's start, and the entry after them
            // the last document's end.
            let bytes =
                table.offset(documents.start.saturating_sub(1))..table.offset(documents.end + 1);
            view.entries = Some(wishes(bytes)?.fetch_file(ctx, CopyKind::Entries, file)?);
            if wanted.names && table.kind == TableKind::Docs {
                let start = |number| self.with_table(|word_at| table.name_start(number, word_at));
                let bytes =
                    start(documents.start)?.min(file.len)..start(documents.end)?.min(file.len);
                view.names = Some(wishes(bytes)?.fetch_file(ctx, CopyKind::Names, file)?);
            }
        }
        if let Some((entry, min_length)) = wanted.marks {
            let start = span.start.saturating_sub(min_length.saturating_add(MARKS_MARGIN));
            let bytes = start / 8..(span.end + MARKS_MARGIN).min(self.chunks.n).div_ceil(8);
            view.marks = Some(self.marks(entry, unless_empty(bytes))?);
        }
        Ok(view)
    }

    /// This rank's copy of `bytes` of the bitmaps under the journal's `entry`. Collective.
    fn marks(&self, entry: &str, bytes: Range<u64>) -> Result<LocalCopy> {
        let Self { ctx, chunks, .. } = *self;
        let blocks = BlockFile::open(&ctx.scratch, entry)?;
        let block_bytes = self.block_bytes();
        if ctx.comm.size() == 1 {
            return Ok(LocalCopy { blocks, block_bytes, span: 0..chunks.count() * block_bytes });
        }
        let wishes = Wishes::gather(ctx, bytes, block_bytes)?;
        let hull = wishes.hull();
        let wanted = hull.start / block_bytes..hull.end / block_bytes;
        let slots = chunks.slots_among(ctx.comm.rank(), &wanted);
        wishes.fetch(ctx, CopyKind::Marks, |worker, offer| {
            let mut bitmap = worker.budget.reserve("marks", block_bytes as usize / 8)?;
            while let Some(task) = worker.claim(slots.end - slots.start)? {
                let slot = slots.start + task;
                let words = blocks.get(slot, &mut bitmap)?;
                offer(chunks.at(worker.rank, slot) * block_bytes, bytemuck::cast_slice(words))?;
            }
            Ok(())
        })
    }
}

impl View<'_> {
    fn reader<'b>(&'b self, source: Source<'b>, budget: &Budget) -> Result<Reader<'b>> {
        Reader::open(source, self.traffic, budget, self.reader_words)
    }

    fn file<'b>(file: &'b DividedFile, copy: &'b Option<LocalCopy>) -> Source<'b> {
        Source { path: &file.path, len: file.len, copy: copy.as_ref() }
    }

    pub fn text(&self, budget: &Budget) -> Result<Reader<'_>> {
        self.reader(Self::file(&self.files.text, &self.text), budget)
    }

    /// The readers of the table's entries and of its names, if the index has a table.
    pub fn table_readers(&self, budget: &Budget) -> Result<Option<[Reader<'_>; 2]>> {
        let Some(file) = &self.files.documents else { return Ok(None) };
        let entries = self.reader(Self::file(file, &self.entries), budget)?;
        Ok(Some([entries, self.reader(Self::file(file, &self.names), budget)?]))
    }

    /// The reader of the marks. The view must have been made with marks.
    pub fn marks(&self, budget: &Budget) -> Result<Reader<'_>> {
        let copy = self.marks.as_ref().expect("only a view with marks has ranges");
        self.reader(
            Source { path: Path::new("the marks"), len: u64::MAX, copy: Some(copy) },
            budget,
        )
    }
}
