//! What the search has found of a benchmark's documents: their counts for the summary, and a [`report`] with a line for
//! each. The report's documents of the corpus come from the search's hits ([`first_documents`]).

mod first_documents;
mod report;

use std::ops::Range;

use sufflux_em::{Event, RankContext, Result};

pub use self::{
    first_documents::REPORT_STEP,
    report::{Reporter, check_report},
};
use super::{
    summary::BenchmarkCounts,
    view::{DocumentReader, MarkReader, Reader, Spread, View, Wanted},
};

/// One document of a benchmark.
struct Question {
    number: u64,
    length: u64,
    /// Its symbols that lie in a window which the corpus has.
    found: u64,
}

/// Reads the documents of a view in order, on the main thread.
struct Questions<'a> {
    text: Reader<'a>,
    documents: DocumentReader<'a>,
    marks: MarkReader<'a>,
}

impl<'a> Questions<'a> {
    fn open(ctx: &RankContext, view: &'a View) -> Result<Self> {
        let budget = &ctx.budget;
        Ok(Self {
            text: view.text(budget)?,
            documents: DocumentReader::open(view, budget)?,
            marks: view.marks(budget)?,
        })
    }

    fn next(&mut self) -> Result<Option<Question>> {
        let Some(document) = self.documents.next_before(u64::MAX, u64::MAX, &[], &mut self.text)?
        else {
            return Ok(None);
        };
        let Range { start, end } = document.span;
        Ok(Some(Question {
            number: document.number,
            length: end - start,
            found: self.marks.count(start..end)?,
        }))
    }
}

/// Counts the documents of the `benchmark` as it was searched, whose bitmap is `marks`. It warns of those that are
/// shorter than a `window`. Collective.
pub fn count(
    ctx: &RankContext,
    benchmark: &[Spread],
    marks: &str,
    window: u64,
) -> Result<BenchmarkCounts> {
    let mut own = [0; 3];
    for spread in benchmark {
        let view =
            &spread.view_of_own_documents(Wanted { marks: Some(marks), ..Wanted::default() })?;
        let mut questions = Questions::open(ctx, view)?;
        while let Some(Question { length, found, .. }) = questions.next()? {
            ctx.watch.check()?;
            own.iter_mut()
                .zip([true, found > 0, length < window])
                .for_each(|(sum, is_one)| *sum += u64::from(is_one));
        }
    }
    let [documents, found, too_short] = own;
    let [documents, found, too_short] =
        [ctx.comm.sum(documents)?, ctx.comm.sum(found)?, ctx.comm.sum(too_short)?];
    if too_short > 0 {
        let unit =
            if benchmark[0].files.description.symbol_bytes() == 1 { "bytes" } else { "tokens" };
        ctx.watch.tell(Event::Warning(&format!(
            "{too_short} of the benchmark's {documents} documents have fewer than {window} {unit}, and cannot be found"
        )));
    }
    Ok(BenchmarkCounts { documents, found, too_short })
}
