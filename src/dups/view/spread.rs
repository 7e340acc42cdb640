//! A view: what a rank needs of a text to search a span of it, or to find the ranges there. What the rank can read
//! of the files is read in place. Of everything else it fetches a copy.

use std::ops::Range;

use sufflux_dcx::text::{Chunks, DividedFile, file_range::even_part};
use sufflux_em::{
    Budget, RankContext, Result,
    comm::Comm,
    scratch::{BlockFile, Traffic},
};
use sufflux_index::{
    documents::TableHeader,
    table::{Table, TableKind, WordAt},
};

use super::{
    fetch::{self, CopyKind, CopyName, LocalCopy, Wishes},
    marks::MarkReader,
    reader::{Reader, Source, reader_words},
};
use crate::dups::{context::Context, texts::TextFiles};

/// Finding the ranges of a span may read this many bytes of text on either side.
const TEXT_MARGIN: u64 = 128;
/// It may read the marks of this many positions on either side.
const MARKS_MARGIN: u64 = 64;
/// A rank works on the positions that it has only if no rank has more than this many times the mean.
const MOST_IMBALANCE: u64 = 2;
/// A text's marks begin a word of the bitmap.
const MARKS_IN_A_WORD: u64 = u64::BITS as u64;

/// A text whose files may be spread over the ranks.
pub struct Spread<'a> {
    ctx: &'a RankContext<'a>,
    pub files: &'a TextFiles,
    pub table: Table<'a>,
    /// No other text of the job has this number.
    pub number: usize,
    /// The positions of all texts that share a bitmap with this text, and this text's first position among those.
    pub chunks: Chunks,
    pub first_position: u64,
    /// The number of this text's first document, if the references' documents are counted through.
    pub first_document: u64,
    /// The positions that this rank works on. The ranks' spans follow each other.
    pub own_span: Range<u64>,
    text: Visible,
    documents: Option<Visible>,
    /// Stands for the bitmap, which is only ever read from a copy.
    bitmap: DividedFile,
}

/// As much of a file as this rank can read.
struct Visible {
    file: DividedFile,
    /// Whether every rank can read all of the file.
    is_whole: bool,
}

impl Visible {
    /// Collective.
    fn of(comm: &Comm, file: &DividedFile) -> Result<Self> {
        if comm.all(file.path.is_file())? {
            return Ok(Self { file: DividedFile::undivided(&file.path, file.len), is_whole: true });
        }
        Ok(Self { file: file.clone(), is_whole: comm.all(file.holds(0..file.len))? })
    }
}

/// What a view must have besides the text and the table's entries.
#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    /// The journal's entry of a bitmap.
    pub marks: Option<&'a str>,
    /// The symbols after the span that are read too.
    pub reach: u64,
    pub names: bool,
}

pub struct View<'a> {
    pub files: &'a TextFiles,
    pub table: Table<'a>,
    /// The numbers of the documents that the view covers.
    pub documents: Range<u64>,
    traffic: &'a Traffic,
    reader_words: usize,
    block_bytes: u64,
    text_file: &'a DividedFile,
    table_file: Option<&'a DividedFile>,
    bitmap: &'a DividedFile,
    first_position: u64,
    text: Option<LocalCopy>,
    entries: Option<LocalCopy>,
    names: Option<LocalCopy>,
    marks: Option<LocalCopy>,
}

/// The positions of `text` that this rank has, if the ranks' positions follow each other. Otherwise it is an even part.
/// Collective.
fn own_span(comm: &Comm, text: &Visible, n: u64) -> Result<Range<u64>> {
    let even = even_part(&(0..n), comm.rank().index(), comm.size());
    if text.is_whole || n == 0 {
        return Ok(even);
    }
    let DividedFile { ranges, len, .. } = &text.file;
    let lengths = comm.all_gather_word(ranges.iter().map(|range| range.len()).sum())?;
    let start = comm.before_mine(&lengths).iter().sum::<u64>();
    let own = start..start + lengths[comm.rank().index()];
    let symbol_bytes = len / n;
    let is_in_order = own.is_empty() || text.file.holds(own.clone()) && own.end % symbol_bytes == 0;
    // One rank may have read all, as it does a stream.
    let is_balanced =
        lengths.iter().all(|&bytes| bytes <= MOST_IMBALANCE * len.div_ceil(comm.size() as u64));
    Ok(if comm.all(is_in_order && is_balanced)? {
        own.start / symbol_bytes..own.end / symbol_bytes
    } else {
        even
    })
}

impl<'a> Spread<'a> {
    /// Lays `texts` end to end, with the corpus first, and numbers them from `first_number` on. It fails if a table
    /// belongs to another index. Collective.
    pub fn of_all(
        context: &Context<'a>,
        texts: impl Iterator<Item = &'a TextFiles> + Clone,
        first_number: usize,
    ) -> Result<Vec<Self>> {
        let Context { ctx, settings, .. } = *context;
        let comm = ctx.comm;
        let positions = |files: &TextFiles| files.description.n.next_multiple_of(MARKS_IN_A_WORD);
        let chunks = Chunks::new(
            texts.clone().map(positions).sum(),
            comm.size(),
            settings.chunk_bits,
            settings.seed,
        );
        let mut spreads = Vec::new();
        let (mut first_position, mut first_document) = (0, 0);
        for (number, files) in (first_number..).zip(texts) {
            let (table, text) = (files.table(), Visible::of(comm, &files.text)?);
            let spread = Self {
                ctx,
                files,
                table,
                number,
                chunks,
                first_position,
                first_document,
                own_span: own_span(comm, &text, files.description.n)?,
                text,
                documents: files
                    .documents
                    .as_ref()
                    .map(|file| Visible::of(comm, file))
                    .transpose()?,
                bitmap: DividedFile { path: "the marks".into(), ranges: Vec::new(), len: u64::MAX },
            };
            if table.kind == TableKind::Docs {
                let header = spread.with_table(|word_at| TableHeader::read(word_at))?;
                comm.on_root(|| table.check_header(header))?;
            }
            first_position += positions(files);
            first_document += if spreads.is_empty() { 0 } else { table.count };
            spreads.push(spread);
        }
        Ok(spreads)
    }

    /// Runs `read`, which must read the same number of the table's words on every rank. Collective.
    fn with_table<T>(&self, read: impl FnOnce(WordAt) -> Result<T>) -> Result<T> {
        let Some(Visible { file, is_whole }) = &self.documents else { return read(&mut |_| Ok(0)) };
        if !is_whole {
            return read(&mut |offset| fetch::word_at(self.ctx, file, offset));
        }
        read(&mut |offset| {
            let mut word = [0; 8];
            file.read(self.ctx.scratch.traffic(), offset, &mut word)?;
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
    pub fn view(&self, span: &Range<u64>, wanted: Wanted) -> Result<View<'_>> {
        let documents =
            self.first_from(span.start + 1)?.saturating_sub(1)..self.first_from(span.end)?;
        self.view_of(span, documents, wanted)
    }

    /// A view of the whole documents that begin in `span`, and their positions. Collective.
    pub fn view_of_documents(
        &self,
        span: &Range<u64>,
        wanted: Wanted,
    ) -> Result<(View<'_>, Range<u64>)> {
        let documents = self.first_from(span.start)?..self.first_from(span.end)?;
        let span = self.span_of(&documents)?;
        Ok((self.view_of(&span, documents, wanted)?, span))
    }

    /// A view of the whole documents that begin in this rank's own span. Collective.
    pub fn view_of_own_documents(&self, wanted: Wanted) -> Result<View<'_>> {
        Ok(self.view_of_documents(&self.own_span, wanted)?.0)
    }

    /// Like [`view`](Self::view), for a caller that knows the `documents`. Collective.
    pub fn view_of(
        &self,
        span: &Range<u64>,
        documents: Range<u64>,
        wanted: Wanted,
    ) -> Result<View<'_>> {
        let Self { ctx, files, table, first_position, .. } = *self;
        let n = files.description.n;
        let unless_empty = |bytes: Range<u64>| if span.is_empty() { 0..0 } else { bytes };
        let fetch = |bytes, kind, file| {
            let wishes = Wishes::gather(ctx, unless_empty(bytes), self.block_bytes())?;
            wishes.fetch_file(ctx, CopyName { text: self.number, kind }, file).map(Some)
        };
        let mut view = View {
            files,
            table,
            documents: documents.clone(),
            traffic: ctx.scratch.traffic(),
            reader_words: self.reader_words(),
            block_bytes: self.block_bytes(),
            text_file: &self.text.file,
            table_file: self.documents.as_ref().map(|table| &table.file),
            bitmap: &self.bitmap,
            first_position,
            text: None,
            entries: None,
            names: None,
            marks: None,
        };
        if !self.text.is_whole {
            let end = span.end.saturating_add(wanted.reach).min(n);
            let [start, end] =
                [span.start, end].map(|at| at * files.description.symbol_bytes() as u64);
            view.text = fetch(
                start.saturating_sub(TEXT_MARGIN)..end + TEXT_MARGIN,
                CopyKind::Text,
                &self.text.file,
            )?;
        }
        if let Some(Visible { file, is_whole: false }) = &self.documents {
            // The entry before the documents gives the first name's start, and the entry after them
            // the last document's end.
            let bytes =
                table.offset(documents.start.saturating_sub(1))..table.offset(documents.end + 1);
            view.entries = fetch(bytes, CopyKind::Entries, file)?;
            if wanted.names && table.kind == TableKind::Docs {
                let start = |number| self.with_table(|word_at| table.name_start(number, word_at));
                let bytes =
                    start(documents.start)?.min(file.len)..start(documents.end)?.min(file.len);
                view.names = fetch(bytes, CopyKind::Names, file)?;
            }
        }
        if let Some(entry) = wanted.marks {
            let [start, end] =
                [span.start.saturating_sub(MARKS_MARGIN), (span.end + MARKS_MARGIN).min(n)];
            let bytes = (first_position + start) / 8..(first_position + end).div_ceil(8);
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
        wishes.fetch(
            ctx,
            CopyName { text: self.number, kind: CopyKind::Marks },
            None,
            |worker, offer| {
                let mut bitmap = worker.budget.reserve("marks", block_bytes as usize / 8)?;
                while let Some(task) = worker.claim(slots.end - slots.start)? {
                    let slot = slots.start + task;
                    let words = blocks.get(slot, &mut bitmap)?;
                    offer(chunks.at(worker.rank, slot) * block_bytes, bytemuck::cast_slice(words))?;
                }
                Ok(())
            },
        )
    }
}

impl View<'_> {
    /// Gives the view's readers the smallest buffers, for reads that lie far apart.
    pub fn for_lookups(self) -> Self {
        Self {
            reader_words: reader_words(0, self.entries.as_ref().map_or(8, |copy| copy.block_bytes)),
            ..self
        }
    }

    fn reader<'b>(
        &'b self,
        file: &'b DividedFile,
        copy: &'b Option<LocalCopy>,
        budget: &Budget,
    ) -> Result<Reader<'b>> {
        Reader::open(Source { file, copy: copy.as_ref() }, self.traffic, budget, self.reader_words)
    }

    pub fn text(&self, budget: &Budget) -> Result<Reader<'_>> {
        self.reader(self.text_file, &self.text, budget)
    }

    /// A reader of the text that can [load](Reader::load) any span of up to `words` words.
    pub fn text_in_blocks(&self, budget: &Budget, words: usize) -> Result<Reader<'_>> {
        let source = Source { file: self.text_file, copy: self.text.as_ref() };
        Reader::open(source, self.traffic, budget, words + 2 * self.block_bytes as usize / 8)
    }

    /// The readers of the table's entries and of its names, if the text has a table.
    pub fn table_readers(&self, budget: &Budget) -> Result<Option<[Reader<'_>; 2]>> {
        let Some(file) = self.table_file else { return Ok(None) };
        Ok(Some([
            self.reader(file, &self.entries, budget)?,
            self.reader(file, &self.names, budget)?,
        ]))
    }

    /// The reader of the marks. The view must have been made with marks.
    pub fn marks(&self, budget: &Budget) -> Result<MarkReader<'_>> {
        assert!(self.marks.is_some(), "only a view with marks has ranges");
        Ok(MarkReader {
            words: self.reader(self.bitmap, &self.marks, budget)?,
            origin: self.first_position / 8,
        })
    }
}
