//! The maximal matches of a query, in order.
//!
//! A **window** is L consecutive symbols of the query. If a match ends at e, the next match either
//! holds the window that ends at e + 1, or begins with the next window that occurs. So a [`Scan`]
//! finds such a window and widens it: first to the left, as far as any occurrence goes, and from
//! there to the right. A **probe** is a short end of a window. If it does not occur, all windows
//! that hold it are ruled out.
//!
//! A search tells how far a stretch extends to the right. How far it extends to the left is read
//! from the text before its occurrences. On the reverse strand, left and right change places.

use std::{ops::Range, sync::atomic::AtomicBool};

use sufflux_em::{Result, Watch};

use super::{hit::Hit, repeats::Repeats};
use crate::search::{Complements, Found, Searcher, Sequence};

/// Reading the text before this many occurrences costs no more than a search or two.
const FEW_ROWS: u64 = 16;
/// The length of the first probe. Later probes adapt to the text.
const FIRST_PROBE: f64 = 16.0;
/// A probe is too short if it occurs though its window does not. With these factors, one probe in
/// five is too short.
const PROBE_GROWTH: f64 = 1.04;
const PROBE_DECAY: f64 = 0.99;

/// One thread's state for finding maximal matches.
pub struct Matcher<'a> {
    searcher: Searcher<'a>,
    /// Present if both strands are searched.
    complements: Option<&'a Complements>,
    stop: &'a AtomicBool,
    probe: f64,
}

/// The progress of the search through a range of a query. The range holds no barrier, and no match
/// extends beyond it.
pub struct Scan {
    min_length: u64,
    /// Where the matches that are yet to be found can lie.
    pub symbols: Range<u64>,
    /// For each strand, the start of the first window that may occur on it.
    windows: [u64; 2],
    last: Option<Hit>,
    /// Whether `last` is yet to be returned.
    is_pending: bool,
    repeats: Repeats,
}

/// A query as it reads on one strand.
#[derive(Clone, Copy)]
struct Strand<'a> {
    sequence: Sequence<'a>,
    is_reverse: bool,
}

impl Strand<'_> {
    /// Maps a range of the query to the strand's positions. The same call maps it back.
    fn own(&self, symbols: Range<u64>) -> Range<u64> {
        let len = self.sequence.len;
        if self.is_reverse { len - symbols.end..len - symbols.start } else { symbols }
    }
}

impl Scan {
    #[inline]
    pub fn new(symbols: Range<u64>, min_length: u64) -> Self {
        let windows = [symbols.start; 2];
        Self {
            min_length,
            symbols,
            windows,
            last: None,
            is_pending: false,
            repeats: Repeats::default(),
        }
    }

    /// The start of the window that ends just after the last match.
    fn successor(&self) -> Option<u64> {
        self.last.as_ref().map(|last| last.range.end + 1 - self.min_length)
    }

    fn accept(&mut self, hit: Hit) {
        self.symbols.start = hit.range.start + 1;
        self.windows = self.windows.map(|window| window.max(hit.range.end + 1 - self.min_length));
        self.last = Some(hit);
        self.is_pending = true;
    }
}

impl<'a> Matcher<'a> {
    /// The matcher fails soon after `stop` is set.
    pub fn new(
        searcher: Searcher<'a>,
        complements: Option<&'a Complements>,
        stop: &'a AtomicBool,
    ) -> Self {
        Self { searcher, complements, stop, probe: FIRST_PROBE }
    }

    /// The next match of `scan`, if it begins before `end`. After `None`, the scan can go on with a
    /// greater `end`.
    pub fn next_before(
        &mut self,
        scan: &mut Scan,
        query: Sequence,
        end: u64,
    ) -> Result<Option<Hit>> {
        if !scan.is_pending
            && let Some(hit) = self.find_next(scan, query, end)?
        {
            scan.accept(hit);
        }
        let hit = scan.last.clone().filter(|hit| scan.is_pending && hit.range.start < end);
        scan.is_pending &= hit.is_none();
        Ok(hit)
    }

    fn find_next(&mut self, scan: &mut Scan, query: Sequence, end: u64) -> Result<Option<Hit>> {
        Watch::check_flag(self.stop)?;
        let comparer = &mut self.searcher.comparer;
        if let Some(last) = &scan.last
            && let Some(hit) = scan.repeats.recall(last, &query, scan.symbols.end, comparer)?
        {
            return Ok(Some(hit));
        }
        let forward = Strand { sequence: query, is_reverse: false };
        let reverse = self.complements.map(|complements| Strand {
            sequence: query.reverse_complement(complements),
            is_reverse: true,
        });
        let strands = [forward, reverse.unwrap_or(forward)];
        let strands = &strands[..1 + usize::from(reverse.is_some())];
        loop {
            let start = scan.windows[..strands.len()].iter().copied().min().unwrap_or(u64::MAX);
            let window = start..start.saturating_add(scan.min_length);
            let overlaps_last = scan.successor() == Some(start);
            if window.end > scan.symbols.end || start >= end && !overlaps_last {
                return Ok(None);
            }
            for (strand, first) in strands.iter().zip(&mut scan.windows) {
                if *first == start {
                    *first = self.first_possible_window(strand, window.clone())?;
                }
            }
            let has_it = scan.windows.map(|first| first == start);
            if has_it[..strands.len()].contains(&true) {
                let hit = self.widen(strands, has_it, window, &scan.symbols)?;
                if let Some(last) = scan.last.as_ref().filter(|_| overlaps_last) {
                    scan.repeats.note(last, &hit);
                }
                return Ok(Some(hit));
            }
            Watch::check_flag(self.stop)?;
        }
    }

    /// Returns the start of `window` if it occurs on `strand`. Otherwise returns the start of the
    /// next window that may occur.
    fn first_possible_window(&mut self, strand: &Strand, window: Range<u64>) -> Result<u64> {
        if strand.is_reverse {
            return Ok(window.end - self.find(strand, strand.own(window.clone()))?.longest);
        }
        let len = window.end - window.start;
        let first_probe = (self.probe as u64).clamp(1, len);
        let mut probe = first_probe;
        let start = loop {
            let start = window.end - probe;
            let Found { rows, .. } = self.find(strand, start..window.end)?;
            if rows.is_empty() {
                break start + 1;
            } else if probe == len {
                break start;
            } else if rows.end - rows.start <= FEW_ROWS {
                break start - self.most_before(strand, rows, window.start..start)?;
            }
            probe = len.min(2 * probe);
        };
        if start > window.start {
            let was_enough = start > window.end - first_probe;
            let factor = if was_enough { PROBE_DECAY } else { PROBE_GROWTH };
            self.probe = (self.probe * factor).max(1.0);
        }
        Ok(start)
    }

    /// Widens `window` to the first maximal match that holds it and lies `within` a range. `has_it`
    /// says on which strands the window occurs.
    fn widen(
        &mut self,
        strands: &[Strand],
        mut has_it: [bool; 2],
        window: Range<u64>,
        within: &Range<u64>,
    ) -> Result<Hit> {
        let mut range = window;
        for is_leftwards in [true, false] {
            let bounds =
                if is_leftwards { within.start..range.end } else { range.start..within.end };
            let mut reaches = [0..0, 0..0];
            for (index, strand) in strands.iter().enumerate().filter(|(index, _)| has_it[*index]) {
                reaches[index] = self.reach(strand, range.clone(), bounds.clone())?;
            }
            let [forward, reverse] = reaches.clone();
            range = std::cmp::max_by_key(forward, reverse, |reach| reach.end - reach.start);
            has_it = reaches.map(|reach| reach == range);
        }
        let mut rows = [0..0, 0..0];
        for (index, strand) in strands.iter().enumerate().filter(|(index, _)| has_it[*index]) {
            rows[index] = self.rows_that_exist(strand, strand.own(range.clone()))?;
        }
        Ok(Hit { range, rows })
    }

    /// Extends `known`, which occurs on `strand`, as far as it still occurs within `bounds`.
    /// `bounds` leaves room on one side only.
    fn reach(
        &mut self,
        strand: &Strand,
        known: Range<u64>,
        bounds: Range<u64>,
    ) -> Result<Range<u64>> {
        let [known, bounds] = [known, bounds].map(|symbols| strand.own(symbols));
        let reach = if bounds.start < known.start {
            self.leftmost(strand, known.clone(), bounds.start)?..known.end
        } else if bounds.end > known.end {
            let Found { rows, longest } = self.find(strand, bounds)?;
            if known.start + longest < known.end {
                return Err(self.searcher.array.damage(rows.start));
            }
            known.start..known.start + longest
        } else {
            known
        };
        Ok(strand.own(reach))
    }

    /// Extends `known` to the left for as long as it occurs, but not beyond `least`, and returns
    /// the new start.
    fn leftmost(&mut self, strand: &Strand, mut known: Range<u64>, mut least: u64) -> Result<u64> {
        let mut rows = self.rows_that_exist(strand, known.clone())?;
        let mut stride = 1;
        loop {
            if rows.end - rows.start <= FEW_ROWS {
                return Ok(known.start - self.most_before(strand, rows, least..known.start)?);
            }
            // Within a run, the first row or the last is the occurrence with the most of the run
            // before it.
            let first = self.most_before(strand, rows.start..rows.start + 1, least..known.start)?;
            let last = self.most_before(strand, rows.end - 1..rows.end, least..known.start)?;
            known.start -= first.max(last);
            loop {
                if known.start == least {
                    return Ok(least);
                }
                let tried = known.start - stride.min((known.start - least).div_ceil(2));
                rows = self.find(strand, tried..known.end)?.rows;
                if !rows.is_empty() {
                    known.start = tried;
                    stride = stride.saturating_mul(2);
                    break;
                }
                least = tried + 1;
            }
        }
    }

    /// The length of the longest end of `symbols` that precedes a suffix in `rows`. It reads the
    /// text for each row, so `rows` should be few.
    fn most_before(
        &mut self,
        strand: &Strand,
        rows: Range<u64>,
        symbols: Range<u64>,
    ) -> Result<u64> {
        let searcher = &mut self.searcher;
        let wanted = strand.sequence.stretch(symbols);
        let mut most = 0;
        for row in rows.clone() {
            if most == wanted.len {
                break;
            }
            let position = searcher.position(row, rows.clone())?;
            most =
                most.max(searcher.comparer.shared_end(searcher.text.stretch(0..position), wanted)?);
        }
        Ok(most)
    }

    fn find(&mut self, strand: &Strand, symbols: Range<u64>) -> Result<Found> {
        self.searcher.find(strand.sequence.stretch(symbols))
    }

    /// The rows of `symbols`, which the text is known to have. If there are none, the array is
    /// damaged.
    fn rows_that_exist(&mut self, strand: &Strand, symbols: Range<u64>) -> Result<Range<u64>> {
        let Found { rows, .. } = self.find(strand, symbols)?;
        if rows.is_empty() { Err(self.searcher.array.damage(rows.start)) } else { Ok(rows) }
    }
}
