//! From rows to their first positions in the text.

use std::{
    collections::BinaryHeap,
    fmt,
    time::{Duration, Instant},
};

use sufflux_em::{Error, ErrorKind, Result};

use super::maximal::StrandRows;
use crate::index::{
    files::altered,
    search::{Searcher, Stretch, SuffixArray},
};

/// The rows that are read at once.
const BLOCK_ROWS: usize = 1 << 15;
/// Occurrences are compared with the text in groups, of which the first is small. If one takes longer
/// than this for each, then the disk is asked for all of the next.
const FIRST_GROUP: usize = 2;
const GROUP: usize = 64;
const SLOW_READ: Duration = Duration::from_micros(20);

/// Where a pattern is, or its reverse complement. They are ordered as in the text, the pattern first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Occurrence(u64);

impl Occurrence {
    fn new(position: u64, is_reverse: bool) -> Self {
        Self(position << 1 | u64::from(is_reverse))
    }

    /// Of its first symbol in the text, on either strand.
    pub fn position(self) -> u64 {
        self.0 >> 1
    }

    /// Whether the text has the pattern's reverse complement there.
    pub fn is_reverse(self) -> bool {
        self.0 & 1 == 1
    }
}

impl fmt::Debug for Occurrence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", self.position(), if self.is_reverse() { '-' } else { '+' })
    }
}

pub fn count(rows: &StrandRows) -> u64 {
    rows.iter().map(|rows| rows.end - rows.start).sum()
}

/// Those of some rows that come first in the text, up to a limit. It fails as soon as `check` does.
pub fn first_occurrences(
    array: &SuffixArray,
    rows: &StrandRows,
    limit: usize,
    check: &dyn Fn() -> Result<()>,
) -> Result<Vec<Occurrence>> {
    let kept = limit.min(count(rows) as usize);
    if kept == 0 {
        return Ok(Vec::new());
    }
    let mut least = BinaryHeap::new();
    least.try_reserve_exact(kept).map_err(|_| {
        let message = format!("there is no memory for {kept} occurrences; give a --limit");
        Error::new(ErrorKind::Memory, message)
    })?;
    let mut block = vec![0; BLOCK_ROWS.min(count(rows) as usize)];
    for (rows, is_reverse) in rows.iter().zip([false, true]) {
        for start in rows.clone().step_by(BLOCK_ROWS) {
            check()?;
            let positions = &mut block[..BLOCK_ROWS.min((rows.end - start) as usize)];
            array.positions(start, positions)?;
            for &position in &*positions {
                let occurrence = Occurrence::new(position, is_reverse);
                if least.len() < kept {
                    least.push(occurrence);
                } else if let Some(mut greatest) = least.peek_mut().filter(|top| occurrence < **top)
                {
                    *greatest = occurrence;
                }
            }
        }
    }
    let mut first = least.into_vec();
    first.sort_unstable();
    if first.is_sorted_by(|a, b| a < b) { Ok(first) } else { Err(altered(&array.entries.path)) }
}

/// Fails unless the text has at each occurrence the symbols for its strand.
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
