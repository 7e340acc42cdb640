//! A **slice** is a few consecutive items of a walk. This file finds their rows, and where their groups
//! begin. Each loop does one thing to all items, so that reads of memory overlap and the compiler can
//! vectorise the preceding.

use std::ops::Range;

use sufflux_em::{Record, cpu, router::BATCH};

use super::{
    item::{far_of, index_of},
    walk::Walk,
};
use crate::{
    record::{
        group::GroupFormat,
        phrase::{Form, Phrase},
    },
    text::bits,
};

/// An item's phrase is prefetched this many items ahead.
const PREFETCH_ITEMS: usize = 32;

/// A bit for each item of a slice.
type ItemSet = [u64; BATCH / 64];

pub struct Slice {
    /// The number of rows. An item has no row before its phrase's least depth.
    pub len: usize,
    /// For each row: its item in the walk, its label, and the code of the symbol before it.
    pub items: [u64; BATCH],
    pub labels: [u64; BATCH],
    pub precedings: [u64; BATCH],
    classes: [u32; BATCH],
    forms: [Form; BATCH],
    /// The first row of each group, and then `len`.
    starts: [u8; BATCH],
    groups: usize,
}

impl Slice {
    pub fn new() -> Self {
        Self {
            len: 0,
            items: [0; _],
            labels: [0; _],
            precedings: [0; _],
            classes: [0; _],
            forms: [Form::default(); _],
            starts: [0; _],
            groups: 0,
        }
    }

    /// The rows of each group.
    #[inline(always)]
    pub fn groups(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.starts[..=self.groups].windows(2).map(|bounds| bounds[0].into()..bounds[1].into())
    }

    /// Takes the items at `places` of the walk, which are fewer than `BATCH`.
    #[inline(always)]
    pub fn take(&mut self, format: &GroupFormat, walk: &Walk, places: Range<usize>) {
        self.gather(walk, places);
        self.drop_items_without_rows(walk.depth);
        self.find_groups(walk);
        let shift = walk.preceding_shift();
        let code_mask = (1 << format.symbol_bits.min(format.preceding_bits)) - 1;
        let depth = walk.depth as u32;
        let precedings = self.precedings[..self.len].iter_mut().zip(&self.items);
        match format.minimizer.narrow {
            None => precedings.for_each(|(preceding, item)| *preceding = item >> shift & code_mask),
            Some(narrow) => {
                for ((preceding, &item), &form) in precedings.zip(&self.forms) {
                    *preceding =
                        form.preceding(narrow, far_of(item) == depth, item >> shift & code_mask);
                }
            }
        }
    }

    #[inline(always)]
    fn gather(&mut self, walk: &Walk, places: Range<usize>) {
        let phrases = &*walk.phrases;
        let depth = walk.depth as u64;
        let items = &walk.items()[places.clone()];
        self.len = items.len();
        assert!(self.len < BATCH);
        self.items[..self.len].copy_from_slice(items);
        let later = walk
            .items()
            .get(places.start + PREFETCH_ITEMS..places.end + PREFETCH_ITEMS)
            .unwrap_or(items);
        for (at, (&item, &later)) in items.iter().zip(later).enumerate() {
            cpu::prefetch(Phrase::words_of(phrases), index_of(later) * Phrase::WIDTH + 1);
            let phrase = &phrases[index_of(item)];
            self.labels[at] = phrase.label.wrapping_sub(depth);
            self.classes[at] = phrase.class;
            self.forms[at] = phrase.form;
        }
    }

    #[inline(always)]
    fn drop_items_without_rows(&mut self, depth: usize) {
        let forms = &self.forms[..self.len];
        if forms.iter().fold(true, |all, form| all & (form.near() <= depth)) {
            return;
        }
        let mut has_row = [0u8; BATCH];
        has_row.iter_mut().zip(forms).for_each(|(to, form)| *to = u8::from(form.near() <= depth));
        let mut with_rows: ItemSet = [0; _];
        bits::gather_flags(&has_row, &mut with_rows);
        let mut len = 0;
        bits::each_one(&with_rows, |at| {
            self.items[len % BATCH] = self.items[at];
            self.labels[len % BATCH] = self.labels[at];
            self.classes[len % BATCH] = self.classes[at];
            self.forms[len % BATCH] = self.forms[at];
            len += 1;
        });
        self.len = len;
    }

    #[inline(always)]
    fn find_groups(&mut self, walk: &Walk) {
        let len = self.len;
        assert!(len < BATCH);
        let Self { items, classes, forms, .. } = self;
        let used = walk.used_mask();
        let mut begins = [0u8; BATCH];
        for at in 1..len {
            let differs =
                ((items[at] ^ items[at - 1]) & used != 0) | (classes[at] != classes[at - 1]);
            begins[at] = u8::from(differs | forms[at].is_drawn());
        }
        begins[0] = 1;
        begins[len] = 1;
        let mut bounds: ItemSet = [0; _];
        bits::gather_flags(&begins, &mut bounds);
        let mut count = 0;
        bits::each_one(&bounds, |at| {
            self.starts[count % BATCH] = at as u8;
            count += 1;
        });
        self.groups = count - 1;
    }
}
