//! The class behind `sufflux.Index`. Patterns cross as the bytes of their symbols, and lists of numbers as the
//! bytes of a NumPy array.

use std::{
    convert::Infallible,
    ffi::OsString,
    sync::{Arc, atomic::AtomicBool},
};

use pyo3::{
    prelude::*,
    types::{PyByteArray, PyBytes},
};
use sufflux::{
    Error, Index,
    internal::{
        document_name,
        ordered::{self, Push, Threads},
    },
};

use super::{
    background::{self, Ending, Link},
    errors::OrRaise,
    keywords,
};

type Result<T> = std::result::Result<T, Error>;

/// The most bytes or rows of a query that is over before anyone could press Ctrl-C.
const BRIEF: u64 = 1 << 14;
/// How many entries of an array are read between two checks for signals.
const BLOCK_ROWS: usize = 1 << 16;
/// The most patterns that one task counts.
const MOST_PATTERNS: usize = 256;

#[derive(Debug)]
#[pyclass(frozen, name = "Index", module = "sufflux._native")]
pub struct NativeIndex(Arc<Index>);

impl NativeIndex {
    /// Runs a query on this thread, without the interpreter's lock.
    fn ask<T: Send>(
        &self,
        py: Python,
        ask: impl FnOnce(&Index) -> Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| self.0.check_unchanged().and_then(|()| ask(&self.0))).or_raise(py)
    }

    /// Runs a query that Ctrl-C can stop through a flag. Unless `is_brief`, it runs on a thread of its own.
    fn ask_long<T: Send + 'static>(
        &self,
        py: Python,
        is_brief: bool,
        ask: impl FnOnce(&Index, &AtomicBool) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        if is_brief {
            return self.ask(py, |index| ask(index, &AtomicBool::new(false)));
        }
        let index = self.0.clone();
        in_background(py, move |stop| index.check_unchanged().and_then(|()| ask(&index, stop)))
    }
}

/// Runs `work` that sends no messages on a thread of its own.
fn in_background<T: Send + 'static>(
    py: Python,
    work: impl FnOnce(&AtomicBool) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    background::run(py, Ending::Abandoned, |link: Link<Infallible>| work(&link.stop), |_| Ok(()))
}

/// `words` as the bytes of a NumPy array.
fn words(py: Python, words: impl ExactSizeIterator<Item = u64>) -> PyResult<Bound<PyByteArray>> {
    PyByteArray::new_with(py, size_of::<u64>() * words.len(), |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(words)
            .for_each(|(into, word)| *into = word.to_ne_bytes());
        Ok(())
    })
}

/// Unlike `PyBytes::new`, this raises where memory runs out.
fn bytes<'py>(py: Python<'py>, bytes: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, bytes.len(), |into| {
        into.copy_from_slice(bytes);
        Ok(())
    })
}

#[pymethods]
impl NativeIndex {
    #[new]
    fn new(path: &Bound<PyAny>) -> PyResult<Self> {
        let (py, path) = (path.py(), keywords::path(path)?);
        in_background(py, |_| Index::open(path)).map(|index| Self(index.into()))
    }

    #[getter]
    fn len(&self) -> u64 {
        self.0.len()
    }

    #[getter]
    fn symbol_bytes(&self) -> usize {
        self.0.symbol_bytes()
    }

    #[getter]
    fn has_tokenizer(&self) -> bool {
        self.0.has_tokenizer()
    }

    #[getter]
    fn has_lcp(&self) -> bool {
        self.0.has_lcp()
    }

    #[getter]
    fn text_checksum(&self) -> &str {
        self.0.text_checksum()
    }

    #[getter]
    fn missing_sources(&self) -> Option<OsString> {
        self.0.missing_sources().map(Into::into)
    }

    fn tokenize<'py>(&self, py: Python<'py>, text: &str) -> PyResult<Bound<'py, PyBytes>> {
        bytes(py, &self.ask(py, |index| index.tokenize(text))?)
    }

    fn detokenize(&self, py: Python, start: u64, end: u64) -> PyResult<String> {
        self.ask(py, |index| index.detokenize(start..end))
    }

    fn text<'py>(&self, py: Python<'py>, start: u64, end: u64) -> PyResult<Bound<'py, PyBytes>> {
        bytes(py, &self.ask(py, |index| index.text(start..end))?)
    }

    fn count(&self, py: Python, pattern: &[u8], both_strands: bool) -> PyResult<u64> {
        self.ask(py, |index| index.query().both_strands(both_strands).count(pattern))
    }

    fn count_each<'py>(
        &self,
        py: Python<'py>,
        patterns: Vec<Vec<u8>>,
        both_strands: bool,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let counts = self.ask_long(py, false, move |index, stop| {
            let query = index.query().both_strands(both_strands).cancel_on(stop);
            let threads = Threads::for_cores(None);
            let at_once = (patterns.len() / threads.most / 2).clamp(1, MOST_PATTERNS);
            let mut counts = Vec::new();
            ordered::run(
                threads,
                |push: Push<&[Vec<u8>]>| patterns.chunks(at_once).try_for_each(push),
                &|task: &[Vec<u8>]| {
                    task.iter().map(|pattern| query.count(pattern)).collect::<Result<Vec<_>>>()
                },
                &mut |more| more.map(|more| counts.extend(more)),
            )?;
            Ok(counts)
        })?;
        words(py, counts.into_iter())
    }

    fn rows(&self, py: Python, pattern: &[u8]) -> PyResult<(u64, u64)> {
        self.ask(py, |index| index.rows(pattern)).map(|rows| (rows.start, rows.end))
    }

    /// Returns a word for each occurrence: `| position: 63 bits | is on the reverse strand: 1 bit |`.
    fn locate<'py>(
        &self,
        py: Python<'py>,
        pattern: Vec<u8>,
        limit: usize,
        both_strands: bool,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let is_brief = self.count(py, &pattern, both_strands)? <= BRIEF;
        let found = self.ask_long(py, is_brief, move |index, stop| {
            index.query().both_strands(both_strands).limit(limit).cancel_on(stop).locate(&pattern)
        })?;
        words(py, found.iter().map(|one| 2 * one.position() + u64::from(one.is_reverse())))
    }

    fn matches(
        &self,
        py: Python,
        query: Vec<u8>,
        min_length: u64,
        both_strands: bool,
    ) -> PyResult<Vec<(u64, u64, u64)>> {
        let found = self.ask_long(py, query.len() as u64 <= BRIEF, move |index, stop| {
            index.query().both_strands(both_strands).cancel_on(stop).matches(&query, min_length)
        })?;
        Ok(found.into_iter().map(|one| (one.range.start, one.range.end, one.count)).collect())
    }

    fn context(&self, py: Python, start: u64, end: u64, symbols: u64) -> PyResult<(u64, u64)> {
        self.ask(py, |index| index.context(start..end, symbols)).map(|all| (all.start, all.end))
    }

    fn document_span(&self, py: Python, position: u64) -> PyResult<Option<(u64, u64)>> {
        Ok(self.ask(py, |index| index.document_span(position))?.map(|span| (span.start, span.end)))
    }

    fn document_name(&self, py: Python, position: u64) -> PyResult<Option<Vec<u8>>> {
        self.ask(py, |index| document_name(index, position))
    }

    fn source(&self, py: Python, position: u64) -> PyResult<Option<OsString>> {
        Ok(self.ask(py, |index| index.source(position))?.map(Into::into))
    }

    fn starts_of_named(&self, py: Python, name: Vec<u8>) -> PyResult<Vec<u64>> {
        self.ask_long(py, false, |index, _| {
            Ok(index.documents_named(&[name])?.iter().map(|document| document.start).collect())
        })
    }

    /// Reads `count` entries of the suffix array or of the LCP array, from `first_row` on.
    fn entries<'py>(
        &self,
        py: Python<'py>,
        is_lcp: bool,
        first_row: u64,
        count: usize,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        // A count that the index cannot have is refused by the first read past its end.
        let count = count.min(self.0.len() as usize + 1);
        let mut block = vec![0; count.min(BLOCK_ROWS)];
        PyByteArray::new_with(py, size_of::<u64>() * count, |bytes| {
            let parts = bytes.chunks_mut(size_of::<u64>() * BLOCK_ROWS);
            for (row, part) in (first_row..).step_by(BLOCK_ROWS).zip(parts) {
                let entries = &mut block[..part.len() / size_of::<u64>()];
                self.ask(py, |index| {
                    if is_lcp {
                        index.read_lcp(row, entries)
                    } else {
                        index.read_positions(row, entries)
                    }
                })?;
                part.copy_from_slice(bytemuck::cast_slice(entries));
                py.check_signals()?;
            }
            Ok(())
        })
    }
}
