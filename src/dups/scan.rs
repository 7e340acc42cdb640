//! Reading the texts for the search: the stretches of their documents, a block at a time.

use std::{ops::Range, sync::Mutex};

use sufflux_dcx::{
    repeats::{ReadStretches, SearchSizes, Side, Stretch, TakeStretch, Texts},
    text::Checksum,
};
use sufflux_em::{Buffer, Error, RankContext, Result, Worker, lock};

use super::view::{DocumentReader, MarkReader, Reader, Spread, View, Wanted};
use crate::queries::resize_tokens;

/// A block has a worker's share divided by this, but at least a window. It has at most `MOST_BLOCK_BYTES`, which
/// stay in the processor's cache.
const BLOCK_DIVISOR: usize = 64;
const MOST_BLOCK_BYTES: usize = 256 << 10;
/// A worker claims this many blocks at once, and reads their documents in order.
const BLOCKS_IN_A_TASK: u64 = 16;
/// Tokens get another width this many at a time, on the heap.
const RESIZED_TOKENS: usize = 1024;

pub struct Scan<'a> {
    pub ctx: &'a RankContext<'a>,
    /// The corpus, and then the references.
    pub spreads: &'a [Spread<'a>],
    pub sizes: SearchSizes,
    /// Whether the stretches have the numbers of their documents.
    pub numbers_documents: bool,
}

impl Texts for Scan<'_> {
    fn scan(
        &self,
        side: Side,
        candidates: Option<&str>,
        body: &(dyn Fn(&Worker, ReadStretches) -> Result<()> + Sync),
    ) -> Result<()> {
        let Self { ctx, spreads, sizes, numbers_documents } = *self;
        let folds = spreads[0].files.description.is_folded();
        let numbers = match side {
            Side::Corpus => 0..1,
            Side::References => 1..spreads.len(),
            Side::Both => 0..spreads.len(),
        };
        for (number, spread) in numbers.clone().zip(&spreads[numbers]) {
            let wanted = Wanted { marks: candidates, reach: sizes.window as u64, names: false };
            let text = TextScan {
                view: &spread.view(&spread.own_span, wanted)?,
                span: spread.own_span.clone(),
                sizes,
                first_position: spread.first_position,
                first_document: numbers_documents.then_some(spread.first_document),
                folds: folds && number > 0,
                has_candidates: candidates.is_some(),
                checksum: Mutex::default(),
            };
            ctx.route(|worker| body(worker, &mut |take| text.read(worker, take)))?;
            // Without candidates, every block has been read.
            let checksum = ctx.comm.sum_values(&*lock(&text.checksum))?;
            if candidates.is_none()
                && checksum.to_string() != spread.files.description.text_checksum
            {
                let path = &spread.files.text.path;
                return ctx
                    .comm
                    .on_root(|| Err(Error::damaged(path, "it has changed while the job ran")));
            }
        }
        Ok(())
    }
}

/// One scan of this rank's `span` of one text.
struct TextScan<'a> {
    view: &'a View<'a>,
    span: Range<u64>,
    sizes: SearchSizes,
    first_position: u64,
    first_document: Option<u64>,
    /// Whether letters are put in upper case, as the corpus's were.
    folds: bool,
    has_candidates: bool,
    checksum: Mutex<Checksum>,
}

/// What one worker scans with.
struct Readers<'a> {
    text: Reader<'a>,
    documents: DocumentReader<'a>,
    candidates: Option<MarkReader<'a>>,
    /// A stretch in the corpus's symbols, if this text has other symbols.
    converted: Option<Buffer>,
    /// The position up to which `documents` has gone.
    reached: Option<u64>,
}

impl TextScan<'_> {
    fn symbol_bytes(&self) -> u64 {
        self.view.files.description.symbol_bytes() as u64
    }

    fn read(&self, worker: &Worker, take: TakeStretch) -> Result<()> {
        let Self { view, sizes, .. } = *self;
        let budget = &worker.budget;
        let widest = sizes.symbol_bytes.max(self.symbol_bytes() as usize);
        let block_bytes = (8 * budget.total() / BLOCK_DIVISOR).min(MOST_BLOCK_BYTES);
        let block_len = (block_bytes / widest).max(sizes.window);
        let words = ((block_len + sizes.window) * widest).div_ceil(8);
        let converts = self.folds || self.symbol_bytes() != sizes.symbol_bytes as u64;
        let readers = &mut Readers {
            text: view.text_in_blocks(budget, words)?,
            documents: DocumentReader::open(view, budget)?,
            candidates: self.has_candidates.then(|| view.marks(budget)).transpose()?,
            converted: converts.then(|| budget.reserve("converted symbols", words)).transpose()?,
            reached: None,
        };
        let Range { start, end } = self.span;
        let task_len = BLOCKS_IN_A_TASK * block_len as u64;
        while let Some(task) = worker.claim((end - start).div_ceil(task_len))? {
            let task = start + task * task_len..end.min(start + (task + 1) * task_len);
            for first in task.clone().step_by(block_len) {
                self.read_block(readers, first..task.end.min(first + block_len as u64), take)?;
                take(Stretch::default())?;
            }
        }
        Ok(())
    }

    /// Passes `take` the stretches with the windows that begin in `block`.
    fn read_block(
        &self,
        readers: &mut Readers,
        block: Range<u64>,
        take: TakeStretch,
    ) -> Result<()> {
        let Readers { text, documents, candidates, converted, reached } = readers;
        let (symbol_bytes, overlap) = (self.symbol_bytes(), self.sizes.window as u64 - 1);
        let first =
            candidates.as_mut().map_or(Ok(block.start), |marks| marks.find(true, block.clone()))?;
        if first == block.end {
            return Ok(());
        }
        let horizon = self.view.files.description.n.min(block.end + overlap);
        let bytes = text.load(block.start * symbol_bytes..horizon * symbol_bytes)?;
        if candidates.is_none() {
            let own = &bytes[..((block.end - block.start) * symbol_bytes) as usize];
            let checksum = Checksum::of(block.start * symbol_bytes, own);
            *lock(&self.checksum) += checksum;
        }
        if reached.replace(block.end) != Some(block.start) {
            documents.seek(block.start)?;
        }
        while let Some(document) = documents.next_before(block.end, horizon, &[], text)? {
            let mut starts = document.span.start.max(block.start)
                ..document.text_end.saturating_sub(overlap).min(block.end);
            while !starts.is_empty() {
                let run = candidates
                    .as_mut()
                    .map_or(Ok(Some(starts.clone())), |marks| marks.next_run(starts.clone()));
                let Some(run) = run? else { break };
                starts.start = run.end;
                let len = ((run.end - run.start + overlap) * symbol_bytes) as usize;
                let mut symbols = &text.at(run.start * symbol_bytes, len)?[..len];
                if let Some(buffer) = converted {
                    symbols = self.convert(symbols, buffer.cast_mut())?;
                }
                let document = self.first_document.map_or(0, |first| first + document.number);
                take(Stretch { position: self.first_position + run.start, document, symbols })?;
            }
            if document.edges.end > block.end {
                documents.go_to(document.number);
                break;
            }
        }
        Ok(())
    }

    /// Writes `symbols` to `buffer` as the corpus would have them.
    fn convert<'b>(&self, symbols: &[u8], buffer: &'b mut [u8]) -> Result<&'b [u8]> {
        let (from, to) = (self.symbol_bytes() as usize, self.sizes.symbol_bytes);
        let buffer = &mut buffer[..symbols.len() / from * to];
        if self.folds {
            buffer.copy_from_slice(symbols);
            buffer.make_ascii_uppercase();
            return Ok(buffer);
        }
        let mut resized = Vec::new();
        for (tokens, into) in
            symbols.chunks(RESIZED_TOKENS * from).zip(buffer.chunks_mut(RESIZED_TOKENS * to))
        {
            resized.clear();
            let explain =
                |cause: &str| format!("in the files that the corpus is compared with, {cause}");
            resize_tokens(tokens, from, to, &mut resized).map_err(|error| error.reword(explain))?;
            into.copy_from_slice(&resized);
        }
        Ok(buffer)
    }
}
