//! Binary search in an array, for all queries.
//!
//! A step first compares [`head`]s. Only if they are equal does it read on in the text, and it
//! skips the prefix that both of its bounds share with the pattern. The [`first_steps`] need no
//! read at all.
//!
//! A search also notices damage that could change its result. A suffix that is out of place seldom
//! lies between the bounds of its step. If it does, and misleads the search, then it ends up at the
//! edge of the result, where it is out of order with its other neighbour.

mod array;
mod first_steps;
mod head;
mod sequence;

use std::{cmp::Ordering, ops::Range};

use sufflux_em::Result;

pub use self::{
    array::{SuffixArray, read_numbers},
    first_steps::FirstSteps,
    sequence::{Comparer, Complements, Sequence, Store, Stretch},
};
use self::{first_steps::Suffix, head::Head, sequence::Comparison};

/// Entries that are not mapped are read in blocks of this many rows, which cost no more than one
/// row.
const BLOCK_ROWS: u64 = 128;
/// Once this few rows are left, all their suffixes are prefetched.
const PREFETCHED_ROWS: u64 = 8;

/// One thread's state for searches.
pub struct Searcher<'a> {
    pub array: &'a SuffixArray,
    pub text: Sequence<'a>,
    pub comparer: Comparer,
    first_steps: FirstSteps<'a>,
    /// The entries of the rows that are `held`.
    block: [u8; 8 * BLOCK_ROWS as usize],
    held: Range<u64>,
}

/// The result of a search.
pub struct Found {
    /// The rows whose suffixes begin with the pattern.
    pub rows: Range<u64>,
    /// The length of the pattern's longest prefix that occurs.
    pub longest: u64,
}

struct Pattern<'a> {
    symbols: Stretch<'a>,
    head: Head,
}

/// A suffix that was compared with the pattern.
#[derive(Clone, Copy)]
struct Bound {
    suffix: Suffix,
    shared: u64,
}

/// The rows that a search has not yet ruled out, and the suffixes on either side.
#[derive(Clone)]
struct Step {
    number: u64,
    rows: Range<u64>,
    low: Bound,
    high: Bound,
}

impl Step {
    fn first(n: u64) -> Self {
        let beyond = |head| Bound { suffix: Suffix { position: u64::MAX, head }, shared: 0 };
        Self { number: 1, rows: 0..n, low: beyond(Head::LEAST), high: beyond(Head::GREATEST) }
    }

    #[inline(always)]
    fn middle(&self) -> u64 {
        self.rows.start.midpoint(self.rows.end)
    }

    /// Goes on among the rows after the middle one, or before it.
    #[inline(always)]
    fn halve(&mut self, is_later: bool, middle: Bound) {
        self.number = 2 * self.number + u64::from(is_later);
        if is_later {
            self.rows.start = self.middle() + 1;
            self.low = middle;
        } else {
            self.rows.end = self.middle();
            self.high = middle;
        }
    }
}

impl<'a> Searcher<'a> {
    pub fn new(array: &'a SuffixArray, first_steps: FirstSteps<'a>) -> Self {
        Self {
            array,
            text: array.sequence(),
            comparer: Comparer::new(array.encoding),
            first_steps,
            block: [0; _],
            held: 0..0,
        }
    }

    pub fn find(&mut self, symbols: Stretch) -> Result<Found> {
        let pattern = &Pattern { symbols, head: Head::of(symbols, self.array.encoding)? };
        let mut step = Step::first(self.array.n);
        let Some(equal) = self.descend(&mut step, pattern, None)? else {
            self.check_edge(&step, pattern, Ordering::is_lt)?;
            return Ok(Found { rows: step.rows, longest: step.low.shared.max(step.high.shared) });
        };
        let mut edge = |is_later, is_before: fn(Ordering) -> bool| {
            let mut step = step.clone();
            step.halve(is_later, equal);
            self.descend(&mut step, pattern, Some(is_later))?;
            self.check_edge(&step, pattern, is_before).map(|()| step.rows.start)
        };
        let rows = edge(false, Ordering::is_lt)?..edge(true, Ordering::is_le)?;
        Ok(Found { rows, longest: symbols.len })
    }

    /// Halves the rows of `step` until none is left. `passes_equal` says what to do at a suffix
    /// that begins with the pattern: go on to the later rows if true, go on to the earlier rows if
    /// false, or return that suffix if `None`.
    fn descend(
        &mut self,
        step: &mut Step,
        pattern: &Pattern,
        passes_equal: Option<bool>,
    ) -> Result<Option<Bound>> {
        let mut is_prefetched = !self.array.entries.is_one_mapping();
        while !step.rows.is_empty() {
            if !self.first_steps.prefetch_below(step.number) && !is_prefetched {
                is_prefetched = self.prefetch(step)?;
            }
            let suffix = self.middle_suffix(step)?;
            let known = step.low.shared.min(step.high.shared);
            let Comparison { shared, order } = self.compare(suffix, pattern, known)?;
            let middle = Bound { suffix, shared };
            match (order, passes_equal) {
                (Ordering::Equal, None) => return Ok(Some(middle)),
                (Ordering::Equal, Some(is_later)) => step.halve(is_later, middle),
                _ => step.halve(order.is_lt(), middle),
            }
        }
        Ok(None)
    }

    /// Prefetches what the next steps may need. Returns true if that covers the rest of the search.
    #[inline(always)]
    fn prefetch(&mut self, step: &Step) -> Result<bool> {
        let Range { start, end } = step.rows;
        if end - start <= PREFETCHED_ROWS {
            return self.prefetch_suffixes(step.rows.clone()).map(|()| true);
        }
        let middle = step.middle();
        let quarters = [start.midpoint(middle), (middle + 1).midpoint(end)];
        let eighths = [start, quarters[0], middle, quarters[1], end];
        for pair in eighths.windows(2) {
            self.array.entries.prefetch(self.array.offset(pair[0].midpoint(pair[1])));
        }
        if self.first_steps.get(2 * step.number).is_none() {
            for row in quarters {
                self.prefetch_suffixes(row..row + 1)?;
            }
        }
        Ok(false)
    }

    /// Prefetches the suffixes of `rows`.
    #[inline(always)]
    fn prefetch_suffixes(&mut self, rows: Range<u64>) -> Result<()> {
        for row in rows.clone() {
            let position = self.position(row, rows.clone())?;
            self.array.text.prefetch(self.array.text_bytes(position..position).start);
        }
        Ok(())
    }

    /// The suffix in the middle row of `step`. It fails if that suffix is out of order with the
    /// step's bounds.
    #[inline(always)]
    fn middle_suffix(&mut self, step: &Step) -> Result<Suffix> {
        if let Some(kept) = self.first_steps.get(step.number) {
            return Ok(kept);
        }
        let suffix = self.suffix(step.middle(), step.rows.clone())?;
        if !may_follow(step.low.suffix, suffix) || !may_follow(suffix, step.high.suffix) {
            return Err(self.array.damage(step.middle()));
        }
        self.first_steps.keep(step.number, suffix);
        Ok(suffix)
    }

    #[inline(always)]
    fn suffix(&mut self, row: u64, among: Range<u64>) -> Result<Suffix> {
        let position = self.position(row, among)?;
        let head = Head::of(self.text.stretch(position..self.text.len), self.array.encoding)?;
        Ok(Suffix { position, head })
    }

    /// Compares `suffix` with `pattern`, given that they share at least `known` symbols. The order
    /// is `Equal` if the suffix begins with the pattern.
    #[inline(always)]
    fn compare(&mut self, suffix: Suffix, pattern: &Pattern, known: u64) -> Result<Comparison> {
        let encoding = self.array.encoding;
        let text = self.text.stretch(suffix.position..self.text.len);
        let most = text.len.min(pattern.symbols.len);
        let of_heads = suffix.head.compare(&pattern.head, encoding);
        if of_heads.shared < most.min(Head::symbols(encoding)) {
            return Ok(of_heads);
        }
        let equal = of_heads.shared.max(known).min(most);
        if equal < most {
            let rest = self.comparer.compare(text.after(equal), pattern.symbols.after(equal))?;
            if rest.order.is_ne() {
                return Ok(Comparison { shared: equal + rest.shared, ..rest });
            }
        }
        Ok(Comparison { shared: most, order: most.cmp(&pattern.symbols.len) })
    }

    /// Checks the last `step` of a search: the next row beyond each bound must be on the same side
    /// of the pattern as that bound.
    fn check_edge(
        &mut self,
        step: &Step,
        pattern: &Pattern,
        is_before: fn(Ordering) -> bool,
    ) -> Result<()> {
        let edge = step.rows.start;
        let around = edge.saturating_sub(2)..self.array.n.min(edge + 2);
        let beyond = [edge.checked_sub(2), Some(edge + 1).filter(|row| around.contains(row))];
        for row in beyond.into_iter().flatten() {
            let suffix = self.suffix(row, around.clone())?;
            let is_in_order = match row < edge {
                true => may_follow(suffix, step.low.suffix),
                false => may_follow(step.high.suffix, suffix),
            };
            if !is_in_order || is_before(self.compare(suffix, pattern, 0)?.order) != (row < edge) {
                return Err(self.array.damage(row));
            }
        }
        Ok(())
    }

    /// The position in `row`. The caller may next want other rows of `among`, so those are read
    /// with it.
    #[inline(always)]
    pub fn position(&mut self, row: u64, among: Range<u64>) -> Result<u64> {
        let array = self.array;
        if array.entries.is_one_mapping() {
            return array.decode(row, array.entries.get(array.offset(row), array.width, &mut [])?);
        }
        if !self.held.contains(&row) {
            self.hold(row, among)?;
        }
        array.decode(
            row,
            &self.block[(row - self.held.start) as usize * array.width..][..array.width],
        )
    }

    fn hold(&mut self, row: u64, among: Range<u64>) -> Result<()> {
        let start = if among.end - among.start <= BLOCK_ROWS { among.start } else { row };
        let rows = start..among.end.min(start + BLOCK_ROWS);
        let bytes = &mut self.block[..(rows.end - start) as usize * self.array.width];
        self.held = 0..0;
        self.array.entries.read(self.array.offset(start), bytes)?;
        self.held = rows;
        Ok(())
    }
}

#[inline(always)]
fn may_follow(earlier: Suffix, later: Suffix) -> bool {
    earlier.head <= later.head && earlier.position != later.position
}
