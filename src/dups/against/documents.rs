//! Going through the documents of a decoded benchmark. Every thread reads all documents, which
//! costs little beside the searches, and searches for the documents that it claims.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Result, Worker,
    scratch::{SpoolReader, Spooled},
};
use sufflux_index::{
    Description,
    search::{FirstSteps, Searcher, SuffixArray},
};

use super::{benchmark::Benchmark, windows::WindowSearch};
use crate::{
    dups::{marks::RunMarker, summary::BenchmarkCounts},
    ingest::{Decoded, pieces::Passed},
    queries::resize_tokens,
};

/// A document is read in parts of this many bytes, which are whole symbols.
const PART_BYTES: usize = 1024;
/// The cache of first steps takes a worker's share divided by `KEPT_DIVISOR`. It has at most
/// `MOST_KEPT` words, since each wave begins with an empty cache.
const KEPT_DIVISOR: usize = 4;
const MOST_KEPT: usize = 1 << 20;

/// The counts of the documents that have been searched for.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Searched {
    pub counts: BenchmarkCounts,
    /// The number of documents that were found and have a byte that is not ASCII.
    pub found_not_ascii: u64,
}

impl std::iter::Sum for Searched {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, more| Self {
            counts: BenchmarkCounts {
                documents: sum.counts.documents + more.counts.documents,
                found: sum.counts.found + more.counts.found,
                too_short: sum.counts.too_short + more.counts.too_short,
            },
            found_not_ascii: sum.found_not_ascii + more.found_not_ascii,
        })
    }
}

pub struct Wave<'a> {
    pub description: &'a Description,
    pub array: &'a SuffixArray,
    pub passed: &'a Passed,
    pub benchmark: &'a Benchmark,
    pub min_length: u64,
    /// The numbers of this rank's jobs that belong to the wave.
    pub jobs: Range<u64>,
}

impl Wave<'_> {
    /// Does one worker's part of the wave.
    pub fn search(&self, worker: &Worker, marker: &mut RunMarker) -> Result<Searched> {
        let Self { array, description, passed, min_length, .. } = *self;
        let mut text = passed.spool.reader(&worker.budget, Spooled::default())?;
        let mut heads = passed.spool.reader(&worker.budget, Spooled::default())?;
        let words = FirstSteps::useful_words(array.n).min(worker.budget.total() / KEPT_DIVISOR);
        let mut kept =
            worker.budget.reserve("the first steps of a search", words.min(MOST_KEPT))?;
        let search = Searcher::new(array, FirstSteps::over(&mut kept));
        let barrier = description.barrier();
        let mut windows = WindowSearch::new(search, worker, marker, min_length, barrier)?;
        let mut searched = Searched::default();
        let mut number = 0;
        let mut claimed = worker.claim(u64::MAX)?;
        // Takes the next document, which has `len` bytes.
        let mut take = |text: &mut SpoolReader, len: u64| {
            if claimed == Some(number) {
                let one = self.search_document(text, len, &mut windows)?;
                searched = [searched, one].into_iter().sum();
                worker.watch.advance(len);
                claimed = worker.claim(u64::MAX)?;
            } else {
                each_part(text, len, |_, _| Ok(()))?;
            }
            number += 1;
            Ok(())
        };
        passed.each_result::<Decoded>(&worker.budget, |job, done| {
            if !self.jobs.contains(&job) {
                return Ok(());
            }
            text.turn_to(done.output.text);
            heads.turn_to(done.output.documents);
            let mut last_start = None;
            let mut end_at = |end: u64| match last_start.replace(end) {
                Some(start) => take(&mut text, end - start),
                None => Ok(()),
            };
            done.each_document(&mut heads, |start, _| end_at(start))?;
            end_at(done.output.text.len)
        })?;
        Ok(searched)
    }

    fn search_document(
        &self,
        text: &mut SpoolReader,
        len: u64,
        windows: &mut WindowSearch,
    ) -> Result<Searched> {
        let description = self.description;
        let (width, symbol_bytes) = (self.benchmark.symbol_bytes(), description.symbol_bytes());
        let folds = description.is_folded();
        let separator = self.benchmark.separator().map(u32::to_le_bytes);
        let separator = separator.as_ref().map_or(&[][..], |bytes| &bytes[..width]);
        let mut symbols = 0;
        let mut is_ascii = true;
        each_part(text, len, |part, is_last| {
            if folds {
                part.make_ascii_uppercase();
            }
            // The last document of a token file may have no separator.
            let part = part.strip_suffix(separator).filter(|_| is_last).unwrap_or(part);
            symbols += (part.len() / width) as u64;
            is_ascii &= part.is_ascii();
            if width == symbol_bytes {
                return windows.push(part);
            }
            let mut resized = Vec::new();
            let explain = |cause: &str| format!("in the files of --against, {cause}");
            resize_tokens(part, width, symbol_bytes, &mut resized)
                .map_err(|error| error.reword(explain))?;
            windows.push(&resized)
        })?;
        let is_found = windows.end_document()?;
        let too_short = u64::from(symbols < self.min_length);
        Ok(Searched {
            counts: BenchmarkCounts { documents: 1, found: is_found.into(), too_short },
            found_not_ascii: u64::from(is_found && !is_ascii),
        })
    }
}

/// Calls `visit` with the next `len` bytes of `text` in parts, and with whether each part is the
/// last.
fn each_part(
    text: &mut SpoolReader,
    mut len: u64,
    mut visit: impl FnMut(&mut [u8], bool) -> Result<()>,
) -> Result<()> {
    let mut buffer = [0; PART_BYTES];
    while len > 0 {
        let part = &mut buffer[..len.min(PART_BYTES as u64) as usize];
        text.read_exact(part)?;
        len -= part.len() as u64;
        visit(part, len == 0)?;
    }
    Ok(())
}
