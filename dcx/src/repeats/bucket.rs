//! Bringing the spans of each key in a bucket before the judge.
//!
//! A bucket is usually loaded and sorted. One that does not fit is split into [`parts`](super::parts) by its keys.
//! A part that still does not fit has a frequent key, and is streamed: copies take no room in the judge's set.
//! If that key also has too many different windows, its spans are cut again with longer k-grams, which gives
//! them many keys. At the last level a k-gram is a whole window.

use sufflux_em::{Buffer, Result, Worker, scatter::Window};

use super::{
    judge::{Judge, Spans},
    parts::{Part, SplitFile},
    pieces::{self, LoadedPieces, PieceHead},
    sizes::SearchSizes,
    spans::{Cutter, TakeSpan},
};

pub(super) struct BucketSearch<'a> {
    worker: &'a Worker<'a>,
    sizes: SearchSizes,
    pub judge: Judge<'a>,
    loaded: LoadedPieces,
    /// The symbols of one span.
    span: Buffer,
    /// Parts with whole spans that are yet to be searched. The smallest come first, so that a file is gone as soon as
    /// its largest part has been split.
    waiting: Vec<Part>,
    /// How often a key had too many different windows, and was cut again.
    pub split_keys: u64,
}

impl<'a> BucketSearch<'a> {
    pub(super) fn open(
        worker: &'a Worker,
        sizes: SearchSizes,
        judge: Judge<'a>,
        spare_words: usize,
    ) -> Result<Self> {
        let budget = &worker.budget;
        Ok(Self {
            worker,
            sizes,
            judge,
            loaded: LoadedPieces::open(budget, LoadedPieces::least_words(&sizes) + spare_words)?,
            span: budget.reserve("a span", sizes.longest_span_words())?,
            waiting: Vec::new(),
            split_keys: 0,
        })
    }

    pub(super) fn search(&mut self, bucket: &mut Window) -> Result<()> {
        self.loaded.clear();
        if self.loaded.holds(bucket.records() as usize, bucket.items() as usize) {
            self.each_piece(bucket, |loaded, head, words| {
                loaded.push(head, words);
                Ok(())
            })?;
            self.search_loaded(0)?;
        } else {
            self.split_bucket(bucket)?;
        }
        while let Some(part) = self.waiting.pop() {
            self.search_part(&part)?;
        }
        Ok(())
    }

    /// Passes `take` the pieces that have symbols. The windows of the others are marked.
    fn each_piece(
        &mut self,
        bucket: &mut Window,
        mut take: impl FnMut(&mut LoadedPieces, PieceHead, &[u64]) -> Result<()>,
    ) -> Result<()> {
        bucket.with_tails(&bucket.indices.clone(), |batch| {
            self.worker.check()?;
            self.judge.poll()?;
            pieces::each_piece(batch, |head, words| match words {
                [] => self.judge.mark_copies(head.position, head.windows),
                _ => take(&mut self.loaded, head, words),
            })
        })
    }

    /// Splits a bucket by its keys. The pieces of long spans are first split by their positions, and joined.
    fn split_bucket(&mut self, bucket: &mut Window) -> Result<()> {
        let Self { worker, sizes, .. } = *self;
        let (of_spans, of_pieces) = (SplitFile::create(worker, 0)?, SplitFile::create(worker, 0)?);
        let (mut spans, mut pieces) = (of_spans.splitter(worker)?, of_pieces.splitter(worker)?);
        self.each_piece(bucket, |_, head, words| match head.is_whole(&sizes) {
            true => spans.put(head.key, head, bytemuck::cast_slice(words)),
            false => pieces.put(head.position, head, bytemuck::cast_slice(words)),
        })?;
        let mut unjoined = pieces.finish()?;
        drop(of_pieces);
        while let Some(part) = unjoined.pop() {
            self.judge.poll()?;
            if self.load(&part)? {
                self.loaded.sort(&sizes);
                for group in self.loaded.groups() {
                    self.loaded.each_span(group, &sizes, &mut self.span, &mut |span| {
                        spans.put_span(span, &sizes)
                    })?;
                }
                continue;
            }
            let file = SplitFile::create(worker, part.splits)?;
            let mut pieces = file.splitter(worker)?;
            part.each_piece(worker, &mut self.span, |head, words| {
                pieces.put(head.position, head, bytemuck::cast_slice(words))
            })?;
            unjoined.extend(pieces.finish()?);
        }
        self.waiting.extend(spans.finish()?);
        Ok(())
    }

    /// Loads `part` if it fits, and returns whether it did.
    fn load(&mut self, part: &Part) -> Result<bool> {
        let Self { worker, loaded, span, .. } = self;
        loaded.clear();
        let fits = loaded.holds(part.contents.pieces, part.contents.symbol_words);
        if fits {
            part.each_piece(worker, span, |head, words| {
                loaded.push(head, words);
                Ok(())
            })?;
        }
        Ok(fits)
    }

    fn search_loaded(&mut self, splits: u32) -> Result<()> {
        let Self { worker, sizes, judge, loaded, span, waiting, split_keys } = self;
        loaded.sort(sizes);
        for group in loaded.groups() {
            let heads = || loaded.pieces(group).map(|piece| &piece.head);
            let windows = heads().map(|head| head.windows as usize).sum();
            let spans: Spans = &mut |take| loaded.each_span(group, sizes, span, take);
            if !judge.judge(spans, windows)? {
                *split_keys += 1;
                let key = heads().next().map_or(0, |head| head.key);
                waiting.extend(split(worker, *sizes, judge, spans, key, splits)?);
            }
        }
        Ok(())
    }

    fn search_part(&mut self, part: &Part) -> Result<()> {
        if self.load(part)? {
            return self.search_loaded(part.splits);
        }
        let Self { worker, sizes, judge, span, waiting, split_keys, .. } = self;
        let spans: Spans = &mut |take: TakeSpan| {
            part.each_piece(worker, span, |head, words| take(head.span(words, sizes)))
        };
        if !judge.judge(spans, usize::MAX)? {
            *split_keys += 1;
            waiting.extend(split(
                worker,
                *sizes,
                judge,
                spans,
                part.contents.heaviest.key,
                part.splits,
            )?);
        }
        Ok(())
    }
}

/// Splits `spans` by their keys, after cutting those with `heavy_key` again.
fn split(
    worker: &Worker,
    sizes: SearchSizes,
    judge: &mut Judge,
    spans: Spans,
    heavy_key: u64,
    splits: u32,
) -> Result<Vec<Part>> {
    let file = SplitFile::create(worker, splits)?;
    let mut splitter = file.splitter(worker)?;
    let mut cutter = Cutter::open(&worker.budget, sizes)?;
    spans(&mut |span| {
        judge.poll()?;
        if span.key != heavy_key || sizes.grams(span.level) == 1 {
            return splitter.put_span(span, &sizes);
        }
        cutter.cut_again(&span, |shorter| splitter.put_span(shorter, &sizes))
    })?;
    splitter.finish()
}
