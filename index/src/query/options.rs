//! Counting and locating patterns, with options: both strands, and a limit on occurrences.

use std::{borrow::Cow, ops::Range, sync::atomic::AtomicBool};

use sufflux_em::{Error, ErrorKind, Result, Watch};

use super::{
    hit::{self, StrandRows},
    index::Index,
    locate::{self, Occurrence},
    strands,
};
use crate::{
    once::once,
    search::{Complements, Searcher, Sequence, Store},
};

/// Searches an index with options. `Index::query` makes a `Query`, and has an example.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Query<'a> {
    pub(super) index: &'a Index,
    both_strands: bool,
    pub(super) limit: Option<usize>,
    pub(super) stop: &'a AtomicBool,
}

impl Index {
    /// A query with the default options.
    #[inline]
    pub fn query(&self) -> Query<'_> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Query { index: self, both_strands: false, limit: None, stop: &NEVER }
    }

    /// The rows whose suffixes begin with `pattern`.
    pub fn rows(&self, pattern: &[u8]) -> Result<Range<u64>> {
        self.query().rows(pattern).map(|[forward, _]| forward)
    }

    /// The complements of the bases. A text with more U than T is taken to be RNA.
    fn complements(&self) -> Result<&Complements> {
        once(&self.complements, || {
            if self.symbol_bytes() > 1 {
                let path = self.files.path.display();
                let message = format!("{path} is of tokens, which have no other strand");
                return Err(Error::new(ErrorKind::Usage, message));
            }
            let is_rna = self.query().count(b"U")? > self.query().count(b"T")?;
            Ok(strands::complements(if is_rna { b'U' } else { b'T' }))
        })
    }
}

impl<'a> Query<'a> {
    /// Whether the reverse complement counts too, by IUPAC's codes. A palindrome then counts twice, and
    /// a letter that is no such code gives [`ErrorKind::Usage`].
    pub fn both_strands(self, both_strands: bool) -> Self {
        Self { both_strands, ..self }
    }

    /// Returns at most this number of `occurrences` for each pattern or match. By default,
    /// [`locate`](Self::locate) returns all, and [`matches`](Self::matches) none.
    pub fn limit(self, occurrences: usize) -> Self {
        Self { limit: Some(occurrences), ..self }
    }

    /// Once `flag` is set, a long query ends with [`ErrorKind::Stopped`].
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { stop: flag, ..self }
    }

    /// The number of places where `pattern` occurs.
    ///
    /// The pattern is folded to upper case if the text was, and it never spans two documents.
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        self.rows(pattern).map(|rows| hit::count(&rows))
    }

    /// The places where `pattern` occurs, ascending, each with its strand.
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

    fn rows(&self, pattern: &[u8]) -> Result<StrandRows> {
        self.search(&mut self.index.searcher(), &self.prepared(pattern, &|| called(pattern))?)
    }

    fn search(&self, searcher: &mut Searcher, pattern: &[u8]) -> Result<StrandRows> {
        self.check()?;
        let complements = self.complements()?;
        let separator = self.index.files.description.separator();
        if self.index.positions_of(separator, pattern).next().is_some() {
            return Ok([0..0, 0..0]);
        }
        let forward = self.sequence(pattern);
        let reverse = match complements {
            Some(table) => searcher.find(forward.reverse_complement(table).all())?.rows,
            None => 0..0,
        };
        Ok([searcher.find(forward.all())?.rows, reverse])
    }

    /// Folds `symbols` as the text was folded. It fails unless they suit the index and the options.
    /// `called` names them for the message.
    pub(super) fn prepared<'b>(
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

    #[inline]
    pub(super) fn sequence<'b>(&self, symbols: &'b [u8]) -> Sequence<'b> {
        Sequence::new(Store::Memory(symbols), self.index.symbol_bytes())
    }

    /// The complements of the bases, if both strands count. It fails for an index of tokens.
    pub(super) fn complements(&self) -> Result<Option<&'a Complements>> {
        self.both_strands.then(|| self.index.complements()).transpose()
    }

    pub(super) fn check(&self) -> Result<()> {
        Watch::check_flag(self.stop)
    }
}

/// What a message calls `pattern`.
fn called(pattern: &[u8]) -> String {
    const SHOWN_BYTES: usize = 40;
    let rest = if pattern.len() > SHOWN_BYTES { "..." } else { "" };
    format!("the pattern {}{rest}", pattern[..pattern.len().min(SHOWN_BYTES)].escape_ascii())
}
