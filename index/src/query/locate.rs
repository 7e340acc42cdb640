//! From the rows of a pattern to its first occurrences in the text.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    fmt,
    ops::Range,
    time::{Duration, Instant},
};

use sufflux_em::{Error, ErrorKind, Result};

use super::{
    hit::{StrandRows, count},
    minima::{LEAF_ROWS, Minima, Node},
};
use crate::{
    files::altered,
    search::{Searcher, Stretch, SuffixArray},
};

/// The number of rows that are read at once.
const BLOCK_ROWS: usize = 1 << 15;
/// Each occurrence that is found through the minima costs reading a leaf. So the minima are used
/// only if the rows fill at least this many leaves for each occurrence that is wanted.
const LEAVES_WORTH_MINIMA: u64 = 4;
/// Occurrences are compared with the text in groups. If a group takes more than `SLOW_READ` for
/// each occurrence, the text is not in memory. The reads of each later group are then requested
/// from the disk all at once. The first group is small, to find that out early.
const FIRST_GROUP: usize = 2;
const GROUP: usize = 64;
const SLOW_READ: Duration = Duration::from_micros(20);

/// A place where the text has a pattern or its reverse complement. Occurrences are ordered by
/// position, and at the same position the forward strand comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Occurrence(u64);

impl Occurrence {
    /// Packs both into a word, which then sorts as occurrences do:
    ///
    /// ```text
    /// bit 63                     1   0
    ///     [ position              | is_reverse ]
    /// ```
    fn new(position: u64, is_reverse: bool) -> Self {
        Self(position << 1 | u64::from(is_reverse))
    }

    /// The position in the text of the occurrence's first symbol, whichever the strand.
    #[inline]
    pub fn position(self) -> u64 {
        self.0 >> 1
    }

    /// Whether the text has the pattern's reverse complement there.
    #[inline]
    pub fn is_reverse(self) -> bool {
        self.0 & 1 == 1
    }
}

impl fmt::Debug for Occurrence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", self.position(), if self.is_reverse() { '-' } else { '+' })
    }
}

/// The up to `limit` occurrences in `rows` that come first in the text. It fails as soon as `check`
/// does.
pub fn first_occurrences(
    array: &SuffixArray,
    minima: &Minima,
    rows: &StrandRows,
    limit: usize,
    check: &dyn Fn() -> Result<()>,
) -> Result<Vec<Occurrence>> {
    let kept = limit.min(count(rows) as usize);
    if kept == 0 {
        return Ok(Vec::new());
    }
    let mut first = FirstOccurrences::new(array, kept, check)?;
    let uses_minima = count(rows) / kept as u64 >= LEAVES_WORTH_MINIMA * LEAF_ROWS;
    // Nodes whose rows are yet to be read, by their least occurrence.
    let mut nodes = BinaryHeap::new();
    let weigh = |node, is_reverse| {
        minima
            .of(node, array, check)
            .map(|least| Reverse((Occurrence::new(least, is_reverse), node)))
    };
    for (rows, is_reverse) in rows.iter().zip([false, true]) {
        let leaves = rows.start.next_multiple_of(LEAF_ROWS)..rows.end / LEAF_ROWS * LEAF_ROWS;
        if !uses_minima || leaves.is_empty() {
            first.add(rows.clone(), is_reverse)?;
            continue;
        }
        first.add(rows.start..leaves.start, is_reverse)?;
        first.add(leaves.end..rows.end, is_reverse)?;
        for node in Node::spanning(leaves) {
            nodes.push(weigh(node, is_reverse)?);
        }
    }
    while let Some(Reverse((least, node))) = nodes.pop().filter(|next| first.has_room_for(next.0.0))
    {
        let Some(children) = node.children() else {
            first.add(node.rows(), least.is_reverse())?;
            continue;
        };
        for child in children {
            nodes.push(weigh(child, least.is_reverse())?);
        }
    }
    first.into_sorted()
}

/// The earliest occurrences among the rows that were added so far.
struct FirstOccurrences<'a> {
    array: &'a SuffixArray,
    check: &'a dyn Fn() -> Result<()>,
    kept: BinaryHeap<Occurrence>,
    limit: usize,
    positions: Vec<u64>,
}

impl<'a> FirstOccurrences<'a> {
    fn new(
        array: &'a SuffixArray,
        limit: usize,
        check: &'a dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let mut kept = BinaryHeap::new();
        kept.try_reserve_exact(limit).map_err(|_| {
            let message = format!("there is no memory for {limit} occurrences; give a --limit");
            Error::new(ErrorKind::Memory, message)
        })?;
        Ok(Self { array, check, kept, limit, positions: Vec::new() })
    }

    fn has_room_for(&self, occurrence: Occurrence) -> bool {
        self.kept.len() < self.limit || self.kept.peek().is_some_and(|&last| occurrence < last)
    }

    fn add(&mut self, rows: Range<u64>, is_reverse: bool) -> Result<()> {
        for start in rows.clone().step_by(BLOCK_ROWS) {
            (self.check)()?;
            self.positions.resize(BLOCK_ROWS.min((rows.end - start) as usize), 0);
            self.array.positions(start, &mut self.positions)?;
            for &position in &self.positions {
                let occurrence = Occurrence::new(position, is_reverse);
                if self.kept.len() < self.limit {
                    self.kept.push(occurrence);
                } else if let Some(mut last) =
                    self.kept.peek_mut().filter(|last| occurrence < **last)
                {
                    *last = occurrence;
                }
            }
        }
        Ok(())
    }

    fn into_sorted(self) -> Result<Vec<Occurrence>> {
        let mut first = self.kept.into_vec();
        first.sort_unstable();
        if first.is_sorted_by(|a, b| a < b) {
            Ok(first)
        } else {
            Err(altered(&self.array.entries.path))
        }
    }
}

/// Fails unless the text has the right symbols at each occurrence. `strands` holds those symbols
/// for the forward strand and for the reverse.
pub fn check_occurrences(
    searcher: &mut Searcher,
    occurrences: &[Occurrence],
    strands: [Stretch; 2],
    check: &dyn Fn() -> Result<()>,
) -> Result<()> {
    let Searcher { array, text, comparer, .. } = searcher;
    let len = strands[0].len;
    let (first, rest) = occurrences.split_at(occurrences.len().min(FIRST_GROUP));
    let mut is_slow = false;
    for group in [first].into_iter().chain(rest.chunks(GROUP)) {
        check()?;
        let began = (!rest.is_empty()).then(Instant::now);
        for start in group.iter().map(|occurrence| occurrence.position()) {
            match is_slow {
                true => array.text.will_need(array.text_bytes(start..start + len)),
                false => array.text.prefetch(array.text_bytes(start..start).start),
            }
        }
        for occurrence in group {
            let suffix = text.stretch(occurrence.position()..text.len);
            let pattern = strands[usize::from(occurrence.is_reverse())];
            if comparer.compare(suffix, pattern)?.shared != len {
                return Err(altered(&array.entries.path));
            }
        }
        is_slow |= began.is_some_and(|began| began.elapsed() > SLOW_READ * group.len() as u32);
    }
    Ok(())
}
