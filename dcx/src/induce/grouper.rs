//! Cutting a walk's sorted suffixes into groups, and sending the groups to their buckets.
//!
//! Groups with equal keys are sorted by their **order**. That is the rank of the first row's sample.
//! But most groups are the first with their key in their block, and take the block's first rank
//! instead. An extent then stores that rank only once.

use sufflux_em::{
    Budget, Buffer, Result,
    bits::{self, Packer},
    cpu,
    router::{Batch, BucketRouter},
};

use super::{item::index_of, slice::Slice, walk::Walk};
use crate::record::{
    group::{GroupFormat, WIDEST_GROUP},
    phrase::Phrase,
};

/// Groups are routed once they are as many as a slice has rows, or have the rows of this many slices.
const SLICES_AT_ONCE: usize = 8;

/// The records of the first group of a wave, and of the first group after it.
#[derive(Clone, Copy)]
pub struct WaveBounds<'a> {
    pub lower: Option<&'a [u64]>,
    pub upper: Option<&'a [u64]>,
}

pub struct Grouper<'a> {
    format: &'a GroupFormat,
    bounds: WaveBounds<'a>,
    slice: Slice,
    /// The groups that wait to be routed.
    records: Buffer,
    count: usize,
    tails: Buffer,
    packer: Packer,
    /// The last group's record.
    last: [u64; WIDEST_GROUP],
    /// The rows of all groups so far.
    pub made: u64,
}

fn tail_words(format: &GroupFormat) -> usize {
    format.order().shape.tail_words((SLICES_AT_ONCE + 1) * format.most_rows)
}

impl<'a> Grouper<'a> {
    /// The words that a grouper takes from the budget.
    pub fn words(format: &GroupFormat) -> usize {
        2 * format.most_rows * format.width + tail_words(format)
    }

    pub fn open(format: &'a GroupFormat, bounds: WaveBounds<'a>, budget: &Budget) -> Result<Self> {
        Ok(Self {
            format,
            bounds,
            slice: Slice::new(),
            records: budget.reserve("groups", 2 * format.most_rows * format.width)?,
            count: 0,
            tails: budget.reserve("groups' rows", tail_words(format))?,
            packer: Packer::default(),
            last: [0; _],
            made: 0,
        })
    }

    /// Sends the groups of the walk's current depth that lie in the wave.
    pub fn send(&mut self, walk: &Walk, router: &mut BucketRouter) -> Result<()> {
        let start = self.bounds.lower.map_or(0, |lower| self.first_from(walk, lower));
        let end =
            self.bounds.upper.map_or(walk.items().len(), |upper| self.first_from(walk, upper));
        let most_rows = router.most_items().min(self.format.most_rows);
        for first in (start..end).step_by(most_rows) {
            let format = self.format;
            let places = first..end.min(first + most_rows);
            let slice = &mut self.slice;
            cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                move || slice.take(format, walk, places),
            );
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    // The keys' symbols arrive while the rows are packed.
                    for group in self.slice.groups() {
                        let sample_at = walk.phrases[index_of(self.slice.items[group.start])]
                            .sample_at as usize;
                        cpu::prefetch(
                            walk.symbols,
                            (sample_at - walk.depth * format.symbol_bits) / 64,
                        );
                    }
                    self.add_tails();
                    self.add_groups(width, walk);
                },
            );
            if self.count >= format.most_rows
                || self.packer.len >= SLICES_AT_ONCE * format.most_rows * format.item_bits()
            {
                self.flush(router)?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self, router: &mut BucketRouter) -> Result<()> {
        self.packer = Packer::default();
        let records = &self.records[..std::mem::take(&mut self.count) * self.format.width];
        router.push_batch(Batch::new(records, &self.tails))
    }

    /// A place in the walk's items that parts the rows before the record `bound` from the others.
    fn first_from(&self, walk: &Walk, bound: &[u64]) -> usize {
        let items = walk.items();
        let mut key = [0; WIDEST_GROUP];
        let key = &mut key[..self.format.width - 1];
        let mut left = 0..items.len();
        while !left.is_empty() {
            let middle = left.start + left.len() / 2;
            // An item has no row at a depth less than its phrase's least.
            let phrases = items[middle..left.end].iter().map(|&item| &walk.phrases[index_of(item)]);
            let row = phrases.enumerate().find(|(_, phrase)| phrase.form.near() <= walk.depth);
            let is_before = |&(_, phrase): &(usize, &Phrase)| {
                self.format.put_key(walk.symbols, phrase, walk.depth, key);
                key[key.len() - 1] |= walk.first_rank + u64::from(phrase.rank);
                *key < bound[..key.len()]
            };
            match row.filter(is_before) {
                Some((skipped, _)) => left.start = middle + skipped + 1,
                None => left.end = middle,
            }
        }
        left.start
    }

    /// Makes the records of the slice's groups.
    #[inline(always)]
    fn add_groups(&mut self, width: usize, walk: &Walk) {
        // Local copies can stay in registers.
        let Self { format, slice, .. } = self;
        let (symbols, phrases, depth, first_rank) =
            (walk.symbols, &*walk.phrases, walk.depth, walk.first_rank);
        let mut last = self.last;
        // The rank 0 is always drawn, and must come first.
        let block_order = first_rank.max(1);
        let records = self.records[self.count * width..].chunks_exact_mut(width);
        for (group, to) in slice.groups().zip(records) {
            let phrase = &phrases[index_of(slice.items[group.start])];
            let mut record = [0; WIDEST_GROUP];
            format.put_key(symbols, phrase, depth, &mut record[..width - 1]);
            let needs_rank =
                GroupFormat::have_same_key(&record, &last, width - 1) | phrase.form.is_drawn();
            let rank = first_rank + u64::from(phrase.rank);
            record[width - 2] |= std::hint::select_unpredictable(needs_rank, rank, block_order);
            record[width - 1] = (group.end - group.start) as u64;
            to.copy_from_slice(&record[..width]);
            last = record;
        }
        self.last = last;
        self.count += slice.groups().len();
    }

    /// Packs the slice's rows, and leaves garbage in their labels and preceding symbols.
    #[inline(always)]
    fn add_tails(&mut self) {
        let Slice { len, labels, precedings, .. } = &mut self.slice;
        let GroupFormat { label_bits, preceding_bits, .. } = *self.format;
        let tails = &mut self.tails[..];
        let rows = labels[..*len].iter_mut().zip(&*precedings);
        if label_bits + preceding_bits <= bits::MOST_PACKED {
            rows.for_each(|(label, preceding)| *label = *label << preceding_bits | preceding);
            self.packer.extend(tails, &labels[..*len], label_bits + preceding_bits, precedings);
        } else {
            for (&mut label, &preceding) in rows {
                self.packer.push(tails, label, label_bits);
                self.packer.push(tails, preceding, preceding_bits);
            }
        }
        self.made += *len as u64;
    }
}
