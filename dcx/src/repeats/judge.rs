//! Deciding which of some spans' windows are marked. The spans hold all copies of their windows, in any order.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{Budget, Buffer, Record, Result, scratch::SpoolWriter};

use super::{
    Keep, Rule,
    marks::{JoinedWindows, Marker},
    sizes::SearchSizes,
    spans::{Span, TakeSpan},
    windows::{ABSENT, WindowSet},
};

/// Passes the same spans to its argument each time that it is called.
pub(super) type Spans<'a> = &'a mut dyn FnMut(TakeSpan) -> Result<()>;

/// The judge serves other ranks after this many spans.
const SPANS_BETWEEN_POLLS: u32 = 256;
/// The windows whose marks are gathered in one word.
const MARKS_AT_ONCE: usize = u64::BITS as usize;

/// A window's **claim** to stay is the stronger the smaller it is. This is the claim of a reference's window, and of
/// a window all of whose copies are marked.
const NO_COPY_STAYS: u64 = 0;
/// In place of a claim: no copy of the window has been seen.
const UNSEEN: u64 = u64::MAX;

/// The least numbers of some documents, ascending. Unused places hold `u64::MAX`.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct FirstDocuments([u64; 5]);

impl Record for FirstDocuments {}

impl FirstDocuments {
    pub const NONE: Self = Self([u64::MAX; _]);

    #[inline]
    pub fn add(&mut self, document: u64) {
        if let Some(place) = self.0.iter().position(|&other| other >= document)
            && self.0[place] != document
        {
            self.0[place..].rotate_right(1);
            self.0[place] = document;
        }
    }

    pub fn iter(self) -> impl Iterator<Item = u64> {
        self.0.into_iter().take_while(|&document| document != u64::MAX)
    }
}

/// A document of a reference, and one of the first documents of the corpus that share a marked window with it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Hit {
    pub reference: u64,
    pub document: u64,
}

impl Record for Hit {}

pub(super) struct Judge<'a> {
    rule: Rule,
    corpus_end: u64,
    set: WindowSet,
    /// For each window of the set: the strongest claim of any copy, or else the number of copies in the corpus.
    values: Buffer,
    /// For each window of the set, the corpus's first documents that have it. It is empty without `hits`.
    documents: Buffer,
    hits: Option<SpoolWriter<'a>>,
    marks: WindowMarker<'a>,
}

/// Joins the marks of consecutive windows.
struct WindowMarker<'a> {
    marker: Marker<'a>,
    window: u64,
    /// The windows of the present span, and those of the copies that it beats.
    open: [JoinedWindows; 2],
    unpolled_spans: u32,
}

const OWN: usize = 0;
const BEATEN: usize = 1;

impl WindowMarker<'_> {
    #[inline(always)]
    fn mark(&mut self, side: usize, position: u64, windows: u32) -> Result<()> {
        self.open[side].add(position, windows).map_or(Ok(()), |starts| self.send(starts))
    }

    /// Marks the windows of the present span that `bits` stand for. The lowest bit is for the window at `position`.
    #[inline(always)]
    fn mark_bits(&mut self, position: u64, mut bits: u64) -> Result<()> {
        while bits != 0 {
            let skipped = bits.trailing_zeros();
            self.mark(OWN, position + u64::from(skipped), (bits >> skipped).trailing_ones())?;
            // The carry clears the lowest run of ones.
            bits &= bits.wrapping_add(1 << skipped);
        }
        Ok(())
    }

    fn send(&mut self, starts: Range<u64>) -> Result<()> {
        self.marker.mark(starts.start..starts.end - 1 + self.window)
    }

    #[inline]
    fn poll(&mut self) -> Result<()> {
        self.unpolled_spans = (self.unpolled_spans + 1) % SPANS_BETWEEN_POLLS;
        if self.unpolled_spans == 0 { self.marker.poll() } else { Ok(()) }
    }
}

impl<'a> Judge<'a> {
    fn document_words(rule: Rule) -> usize {
        if matches!(rule, Rule::Shared { notes_hits: true, .. }) {
            FirstDocuments::WIDTH
        } else {
            0
        }
    }

    fn bytes_for_a_window(sizes: &SearchSizes, rule: Rule) -> usize {
        WindowSet::bytes_for_a_window(sizes) + (1 + Self::document_words(rule)) * size_of::<u64>()
    }

    pub(super) fn least_words(sizes: &SearchSizes, rule: Rule) -> usize {
        let bytes = WindowSet::least_capacity(sizes) * Self::bytes_for_a_window(sizes, rule);
        WindowSet::fixed_words(sizes) + bytes.div_ceil(size_of::<u64>())
    }

    /// The different windows that the set holds, for a worker with `share` words.
    pub(super) fn capacity(sizes: &SearchSizes, rule: Rule, share: usize) -> usize {
        let words = Self::least_words(sizes, rule) + sizes.spare_words(rule, share);
        (words - WindowSet::fixed_words(sizes)) * size_of::<u64>()
            / Self::bytes_for_a_window(sizes, rule)
    }

    pub(super) fn open(
        budget: &Budget,
        sizes: SearchSizes,
        rule: Rule,
        corpus_end: u64,
        marker: Marker<'a>,
        hits: Option<SpoolWriter<'a>>,
    ) -> Result<Self> {
        let capacity = Self::capacity(&sizes, rule, budget.total());
        Ok(Self {
            rule,
            corpus_end,
            set: WindowSet::open(budget, sizes, capacity)?,
            values: budget.reserve("the windows' copies", capacity)?,
            documents: budget
                .reserve("the windows' documents", capacity * Self::document_words(rule))?,
            hits,
            marks: WindowMarker {
                marker,
                window: sizes.window as u64,
                open: Default::default(),
                unpolled_spans: 0,
            },
        })
    }

    /// Must be called now and then, since other ranks may be waiting for this worker.
    pub(super) fn poll(&mut self) -> Result<()> {
        self.marks.marker.poll()
    }

    /// Marks consecutive `windows` from `position` on, which a combiner has found to be copies.
    pub(super) fn mark_copies(&mut self, position: u64, windows: u32) -> Result<()> {
        self.marks.mark(OWN, position, windows)
    }

    /// Sends the last marks, and returns the writer of the hits.
    pub(super) fn finish(mut self) -> Result<Option<SpoolWriter<'a>>> {
        for starts in self.marks.open.each_mut().map(JoinedWindows::take).into_iter().flatten() {
            self.marks.send(starts)?;
        }
        self.marks.marker.finish()?;
        Ok(self.hits)
    }

    /// Marks the windows of `spans`, which are at most `windows` in all. Returns false if too many of them differ. Some
    /// marks are then missing, but none is wrong.
    pub(super) fn judge(&mut self, spans: Spans, windows: usize) -> Result<bool> {
        self.set.clear(windows);
        match self.rule {
            Rule::Repeated(keep) => self.mark_repeated(spans, keep),
            Rule::Shared { most_copies, .. } => self.mark_shared(spans, most_copies),
        }
    }

    /// Each window keeps the strongest claim so far. Of that copy and a new copy, the weaker is marked.
    fn mark_repeated(&mut self, spans: Spans, keep: Keep) -> Result<bool> {
        let Self { set, values: claims, marks, corpus_end, .. } = self;
        // A claim is one more than the position, or for the last copy the complement of that.
        let flip = if keep == Keep::Last { u64::MAX } else { 0 };
        let mut fits = true;
        spans(&mut |span| {
            marks.poll()?;
            fits &= set.has_room(span.symbols);
            if !fits {
                return Ok(());
            }
            let seen = set.len();
            let (numbers, len) = set.add(&span);
            claims[seen..len].fill(UNSEEN);
            let claims = &mut claims[..];
            // The mask makes each claim of a reference `NO_COPY_STAYS`.
            let mask = if span.position < *corpus_end { u64::MAX } else { NO_COPY_STAYS };
            for (first, numbers) in
                (span.position..).step_by(MARKS_AT_ONCE).zip(numbers.chunks(MARKS_AT_ONCE))
            {
                let mut goes = 0;
                for (offset, &number) in (0..).zip(numbers) {
                    let own = ((first + offset + 1) ^ flip) & mask;
                    let other = claims[number as usize];
                    let stays = if keep == Keep::None && other != UNSEEN {
                        NO_COPY_STAYS
                    } else {
                        own.min(other)
                    };
                    claims[number as usize] = stays;
                    goes |= u64::from(own != stays) << offset;
                    if (other != stays) & (other != UNSEEN) {
                        marks.mark(BEATEN, (other ^ flip) - 1, 1)?;
                    }
                }
                marks.mark_bits(first, goes)?;
            }
            Ok(())
        })?;
        Ok(fits)
    }

    /// Only the references' windows go into the set, and the corpus's windows are looked up.
    fn mark_shared(&mut self, spans: Spans, most_copies: u64) -> Result<bool> {
        let Self { set, values: copies, documents, hits, marks, corpus_end, .. } = self;
        let is_in_corpus = |span: &Span| span.position < *corpus_end;
        let mut fits = true;
        spans(&mut |span| {
            if !is_in_corpus(&span) {
                fits &= set.has_room(span.symbols);
                if fits {
                    set.add(&span);
                }
            }
            marks.poll()
        })?;
        if !fits || set.len() == 0 {
            return Ok(fits);
        }

        let documents: &mut [FirstDocuments] = documents.cast_mut();
        let documents = &mut documents[..if hits.is_some() { set.len() } else { 0 }];
        documents.fill(FirstDocuments::NONE);
        copies[..set.len()].fill(0);
        // Without a limit, the corpus's windows are marked before all their copies are counted.
        let has_limit = most_copies < u64::MAX;
        let mut is_any_shared = false;
        spans(&mut |span| {
            let numbers = if is_in_corpus(&span) { set.find(span.symbols) } else { &[] };
            for (position, &number) in
                (span.position..).zip(numbers).filter(|(_, number)| **number != ABSENT)
            {
                if !has_limit {
                    marks.mark(OWN, position, 1)?;
                }
                is_any_shared = true;
                copies[number as usize] += 1;
                if let Some(first) = documents.get_mut(number as usize) {
                    first.add(span.document);
                }
            }
            marks.poll()
        })?;
        if !is_any_shared {
            return Ok(true);
        }

        let counts =
            |number: u32| number != ABSENT && (1..=most_copies).contains(&copies[number as usize]);
        spans(&mut |span| {
            if !has_limit && is_in_corpus(&span) {
                return marks.poll();
            }
            let mut first = FirstDocuments::NONE;
            for (position, &number) in (span.position..).zip(set.find(span.symbols)) {
                if counts(number) {
                    marks.mark(OWN, position, 1)?;
                    let more = documents
                        .get(number as usize)
                        .filter(|more| !is_in_corpus(&span) && **more != first);
                    more.into_iter()
                        .flat_map(|more| more.iter())
                        .for_each(|document| first.add(document));
                }
            }
            if let Some(hits) = hits {
                for document in first.iter() {
                    hits.write(bytemuck::bytes_of(&Hit { reference: span.document, document }))?;
                }
            }
            marks.poll()
        })?;
        Ok(true)
    }
}
