//! Queries with options: both strands, and a limit on occurrences.

use std::{borrow::Cow, ops::Range, sync::atomic::AtomicBool};

use sufflux_em::symbols::token_offsets;
use sufflux_em::{Error, ErrorKind, Result, Watch};

use super::{
    Index,
    locate::{self, Occurrence},
    maximal::{Hit, Matcher, Scan, StrandRows},
    strands,
};
use crate::search::{Complements, Searcher, Sequence, Store};

/// So much of a match is compared with each of its occurrences. All of it could take quadratic time.
const CHECKED_SYMBOLS: u64 = 64;

/// Asks an [`Index`] with options. [`Index::query`] makes one.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let [input, array] = ["genes.fa", "genes.sa5"].map(|name| folder.path().join(name));
/// std::fs::write(&input, ">one\nGATTACA\n>two\nCCTGTAAG\n")?;
/// sufflux::Build::new([&input], &array).run()?;
///
/// let index = sufflux::Index::open(&array)?;
/// let query = index.query().both_strands(true);
/// assert_eq!(query.count(b"TTACA")?, 2);
/// let last = query.locate(b"TTACA")?[1];
/// assert_eq!((last.position(), last.is_reverse()), (10, true));
///
/// let matches = query.matches(b"GATTACAGG", 5)?;
/// assert_eq!(Vec::from_iter(matches.into_iter().map(|found| found.range)), [0..7, 2..9]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Query<'a> {
    #[doc(hidden)]
    pub index: &'a Index,
    both_strands: bool,
    limit: Option<usize>,
    stop: &'a AtomicBool,
}

/// A stretch of a query that occurs within a document of the index, and lies in no longer such stretch.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MaximalMatch {
    /// Symbols of the query.
    pub range: Range<u64>,
    /// How often it occurs.
    pub count: u64,
    /// The first of those places, if a limit was given.
    pub occurrences: Vec<Occurrence>,
}

impl<'a> Query<'a> {
    pub(super) fn new(index: &'a Index) -> Self {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Self { index, both_strands: false, limit: None, stop: &NEVER }
    }

    /// Whether the reverse complement counts too, by IUPAC's codes. A palindrome then counts twice, and
    /// any other letter is [`ErrorKind::Usage`].
    pub fn both_strands(self, both_strands: bool) -> Self {
        Self { both_strands, ..self }
    }

    /// Only so many occurrences are returned. By default a pattern has all of its, and a match none.
    pub fn limit(self, occurrences: usize) -> Self {
        Self { limit: Some(occurrences), ..self }
    }

    /// Once `flag` is set, a long query ends with [`ErrorKind::Stopped`].
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { stop: flag, ..self }
    }

    /// As [`Index::count`].
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        self.rows(pattern).map(|rows| locate::count(&rows))
    }

    /// As [`Index::locate`], with the strand of each.
    pub fn locate(&self, pattern: &[u8]) -> Result<Vec<Occurrence>> {
        let pattern = self.prepared(pattern, &|| called(pattern))?;
        let searcher = &mut self.index.searcher();
        let rows = self.search(searcher, &pattern)?;
        let check = &|| self.check();
        let limit = self.limit.unwrap_or(usize::MAX);
        let occurrences =
            locate::first_occurrences(searcher.array, &self.index.minima, &rows, limit, check)?;
        let forward = self.sequence(&pattern);
        let reverse =
            self.complements()?.map_or(forward, |table| forward.reverse_complement(table));
        locate::check_occurrences(searcher, &occurrences, [forward.all(), reverse.all()], check)?;
        Ok(occurrences)
    }

    /// As [`Index::matches`].
    pub fn matches(&self, query: &[u8], min_length: u64) -> Result<Vec<MaximalMatch>> {
        check_min_length(min_length)?;
        let query = self.prepared(query, &|| "the query".into())?;
        let mut matches = Vec::new();
        self.scan(&mut self.matcher()?, &query, min_length, u64::MAX, |hit| {
            matches.push(self.describe(&hit)?);
            Ok(true)
        })?;
        Ok(matches)
    }

    pub(super) fn rows(&self, pattern: &[u8]) -> Result<StrandRows> {
        self.search(&mut self.index.searcher(), &self.prepared(pattern, &|| called(pattern))?)
    }

    fn search(&self, searcher: &mut Searcher, pattern: &[u8]) -> Result<StrandRows> {
        self.check()?;
        let complements = self.complements()?;
        let separator = self.index.files.description.separator();
        if self.offsets_of(separator, pattern).next().is_some() {
            return Ok([0..0, 0..0]);
        }
        let forward = self.sequence(pattern);
        let reverse = match complements {
            Some(table) => searcher.find(forward.reverse_complement(table).all())?.rows,
            None => 0..0,
        };
        Ok([searcher.find(forward.all())?.rows, reverse])
    }

    /// Symbols that are so called, folded as the text was. It fails unless they suit the query.
    fn prepared<'b>(
        &self,
        symbols: &'b [u8],
        called: &dyn Fn() -> String,
    ) -> Result<Cow<'b, [u8]>> {
        let encoding = self.index.array.encoding;
        if !symbols.len().is_multiple_of(encoding.bytes) {
            let (len, tokens) = (symbols.len(), encoding.name());
            let message = format!("a pattern of {len} bytes is not whole {tokens} tokens");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        if self.complements()?.is_some() {
            strands::check_bases(strands::first_without_complement(symbols), called)?;
        }
        Ok(self.index.files.description.folded(symbols))
    }

    fn sequence<'b>(&self, symbols: &'b [u8]) -> Sequence<'b> {
        Sequence::new(Store::Memory(symbols), self.index.symbol_bytes())
    }

    /// The numbers of the symbols that equal one.
    fn offsets_of(&self, symbol: Option<u32>, symbols: &[u8]) -> impl Iterator<Item = u64> {
        let bytes = self.index.symbol_bytes();
        let mut start = 0;
        std::iter::from_fn(move || {
            let at =
                start + token_offsets(&symbol?.to_le_bytes()[..bytes], &symbols[start..]).next()?;
            start = at + bytes;
            Some((at / bytes) as u64)
        })
    }

    /// The same for the symbol that no match can hold.
    #[doc(hidden)]
    pub fn barriers(&self, symbols: &[u8]) -> impl Iterator<Item = u64> {
        self.offsets_of(self.index.files.description.barrier(), symbols)
    }

    /// If both strands count. It fails if the index can have none.
    #[doc(hidden)]
    pub fn complements(&self) -> Result<Option<&'a Complements>> {
        self.both_strands.then(|| self.index.complements()).transpose()
    }

    fn check(&self) -> Result<()> {
        Watch::check_flag(self.stop)
    }

    #[doc(hidden)]
    pub fn matcher(&self) -> Result<Matcher<'a>> {
        Ok(Matcher::new(self.index.searcher(), self.complements()?, self.stop))
    }

    /// Shows `visit` the matches of a query that is folded, as long as they begin before a symbol, and it
    /// returns true.
    #[doc(hidden)]
    pub fn scan(
        &self,
        matcher: &mut Matcher,
        query: &[u8],
        min_length: u64,
        before: u64,
        mut visit: impl FnMut(Hit) -> Result<bool>,
    ) -> Result<()> {
        let sequence = self.sequence(query);
        let mut start = 0;
        for end in self.barriers(query).chain([sequence.len]) {
            let scan = &mut Scan::new(start..end, min_length);
            while let Some(hit) = matcher.next_before(scan, sequence, before)? {
                if !visit(hit)? {
                    return Ok(());
                }
            }
            start = end + 1;
        }
        Ok(())
    }

    /// How many occurrences `describe` gives.
    #[doc(hidden)]
    pub fn listed(&self, hit: &Hit) -> usize {
        self.limit.unwrap_or(0).min(locate::count(&hit.rows) as usize)
    }

    #[doc(hidden)]
    pub fn describe(&self, hit: &Hit) -> Result<MaximalMatch> {
        let Hit { range, rows } = hit;
        let occurrences = match self.listed(hit) {
            0 => Vec::new(),
            _ => self.checked_occurrences(hit)?,
        };
        Ok(MaximalMatch { range: range.clone(), count: locate::count(rows), occurrences })
    }

    /// Each must begin as its strand's first row does, which the search has compared.
    fn checked_occurrences(&self, hit: &Hit) -> Result<Vec<Occurrence>> {
        let check = &|| self.check();
        let searcher = &mut self.index.searcher();
        let occurrences = locate::first_occurrences(
            searcher.array,
            &self.index.minima,
            &hit.rows,
            self.listed(hit),
            check,
        )?;
        let text = searcher.text;
        let len = CHECKED_SYMBOLS.min(hit.range.end - hit.range.start);
        let [forward, reverse] = hit.rows.clone().map(|rows| {
            let start = if rows.is_empty() { 0 } else { searcher.position(rows.start, rows)? };
            Ok::<_, Error>(text.stretch(start..start + len))
        });
        locate::check_occurrences(searcher, &occurrences, [forward?, reverse?], check)?;
        Ok(occurrences)
    }
}

/// What a message calls a pattern.
fn called(pattern: &[u8]) -> String {
    const SHOWN_BYTES: usize = 40;
    let rest = if pattern.len() > SHOWN_BYTES { "..." } else { "" };
    format!("the pattern {}{rest}", pattern[..pattern.len().min(SHOWN_BYTES)].escape_ascii())
}

pub fn check_min_length(min_length: u64) -> Result<()> {
    match min_length {
        0 => Err(Error::new(ErrorKind::Usage, "a match has at least one symbol")),
        _ => Ok(()),
    }
}
