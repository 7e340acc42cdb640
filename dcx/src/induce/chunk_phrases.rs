//! Cutting one chunk into phrases.

use std::ops::Range;

use sufflux_em::{Budget, Buffer, Result, scratch::BlockFile};

use crate::{
    level::Level,
    record::{
        group::GroupFormat,
        phrase::{Cut, Form},
    },
    recurse::rank_reader::RankView,
    sample::{
        marks,
        narrow::{RareRun, RareSymbols},
    },
    text::{Chunk, Segment, bits},
};

/// A phrase where it lies in its chunk.
pub struct ChunkPhrase {
    /// The offsets of the phrase's first position, and of its sample.
    pub first: usize,
    pub sample: usize,
    /// The label of the first position.
    pub label: u64,
    pub rank: u64,
    pub form: Form,
    /// See `PhraseRecord::is_extra`.
    pub is_extra: bool,
}

/// Finds the phrases of one chunk after another.
pub struct PhraseFinder<'a> {
    level: &'a Level,
    format: &'a GroupFormat,
    /// Each chunk's bitmap of samples.
    marks: &'a BlockFile,
    bitmap: Buffer,
    /// The offsets of the samples that a chunk's positions have, in 32 bits each.
    samples: Buffer,
}

impl<'a> PhraseFinder<'a> {
    pub fn open(
        level: &'a Level,
        format: &'a GroupFormat,
        marks: &'a BlockFile,
        budget: &Budget,
    ) -> Result<Self> {
        let bitmap = budget.reserve("marks", marks::samples_words(&level.text))?;
        let samples = budget.reserve("sample offsets", level.sample.most / 2 + 2)?;
        Ok(Self { level, format, marks, bitmap, samples })
    }

    /// Calls `visit` with each phrase of `chunk`, in text order.
    #[inline(always)]
    pub fn each(
        &mut self,
        slot: u64,
        chunk: &Chunk,
        ranks: RankView,
        mut visit: impl FnMut(ChunkPhrase) -> Result<()>,
    ) -> Result<()> {
        let Self { level, format, .. } = *self;
        // A sample past the end of the text has the rank 0, and stands for the empty suffix.
        let end_of_text = level.text.n() - chunk.span.start;
        let samples = self.samples.cast_mut::<u32>();
        // Entry 0 is the sample of the chunk before. The other entries match the set bits of `moves`.
        samples[0] = format.minimizer.first_sample(&level.key_text(), chunk) as u32;
        let mut count = 1;
        bits::each_one(self.marks.get(slot, &mut self.bitmap)?, |offset| {
            samples[count] = offset as u32;
            count += 1;
        });

        let rare = format.minimizer.narrow.map(|narrow| RareSymbols::of(narrow, chunk));
        let mut forms = Forms { format, packed: chunk.packed, rare, next_rare: 0 };
        for Segment { offsets, label } in chunk.segments() {
            let mut first = offsets.start;
            let mut index = ranks.first_after(first);
            let mut is_extra = !ranks.moves_at(first);
            while first < offsets.end {
                let end = ranks.next_move(first, offsets.end);
                let rank = ranks.get(index);
                let sample = if rank == 0 { end_of_text as usize } else { samples[index] as usize };
                let form = forms.of(first..end, sample, rank);
                let label = label + (first - offsets.start) as u64;
                visit(ChunkPhrase {
                    first,
                    sample,
                    label,
                    rank,
                    form,
                    is_extra: is_extra || rank == 0,
                })?;
                (first, index, is_extra) = (end, index + 1, false);
            }
        }
        Ok(())
    }
}

/// Finds the forms of a chunk's phrases, which must come in text order.
struct Forms<'a> {
    format: &'a GroupFormat,
    packed: &'a [u64],
    rare: Option<RareSymbols<'a>>,
    /// No rare symbol lies between the last phrase's start and this index of the chunk's block.
    next_rare: usize,
}

impl Forms<'_> {
    /// The form of the phrase at `offsets`, whose sample is at the offset `sample`.
    #[inline(always)]
    fn of(&mut self, offsets: Range<usize>, sample: usize, rank: u64) -> Form {
        let GroupFormat { minimizer, key_symbols, symbol_bits, .. } = self.format;
        let near = sample + 1 - offsets.end;
        let head = (bits::short_at(self.packed, (sample + 1) * symbol_bits) >> u32::BITS) as u32;
        let hasher = minimizer.hasher(*symbol_bits);
        let is_trigger = hasher.is_trigger(head);
        let is_in_run = hasher.is_run(head) & !is_trigger & (rank != 0);
        let long_root = key_symbols.saturating_sub(near).max(minimizer.gram);
        let root = std::hint::select_unpredictable(is_trigger, minimizer.trigger_len(), long_root);
        let form = Form::new(near, root, None, is_in_run);
        match self.rare {
            Some(rare) if self.next_rare <= sample + root => {
                self.beside_rare(rare, offsets.start, sample, form)
            }
            _ => form,
        }
    }

    /// Corrects `form` for the rare symbols that may precede the phrase or cut its root.
    #[inline(never)]
    fn beside_rare(
        &mut self,
        rare: RareSymbols,
        first: usize,
        sample: usize,
        mut form: Form,
    ) -> Form {
        // An index in the block is one more than an offset, so `first` is the index before the phrase.
        let mut runs = rare.after(first).peekable();
        self.next_rare = runs.peek().map_or(usize::MAX, |run| run.start);
        let before = runs.peek().filter(|run| run.start <= first).and_then(|run| run.code);
        let cuts_root = |run: &RareRun| run.start <= sample + form.root();
        if let Some(run) = runs.find(|run| run.end > sample + 1).filter(cuts_root) {
            let root = run.start.saturating_sub(sample).max(1);
            let cut = match run.code {
                None => Cut::EndOfText,
                Some(_) if rare.narrow.is_above(run) => Cut::Above,
                Some(_) => Cut::Below,
            };
            form = Form::new(form.near(), root, Some(cut), false);
        }
        before.map_or(form, |code| form.after_rare(code))
    }
}
