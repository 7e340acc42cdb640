//! Indexes whose inputs were read by rules that are gone. Such an index is written only if today's rules make
//! the very same text of its inputs.

use std::path::Path;

use sufflux_corpus::{Part, Sink};
use sufflux_dcx::text::Checksum;
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::{OutputFormat, infinigram};

use super::{
    counted::Counted,
    entries::{SAME_TEXT, TEXT_PASSES},
};
use crate::dups::texts::TextFiles;
use crate::ingest::pieces::{Pass, PieceReader, Work};

/// Adds the likely cause to an `error` about the inputs of such an index, which is at `array`.
pub fn explain(error: Error, array: &Path) -> Error {
    match error.kind() {
        ErrorKind::Input => other_text(array).reword(|advice| format!("{error}. {advice}")),
        _ => error,
    }
}

fn other_text(array: &Path) -> Error {
    let message = format!(
        "{} was built by an earlier version of sufflux, which read the inputs otherwise; build the index again",
        array.display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// Fails unless the inputs of `pass` decode to the text of `files`. Collective.
pub fn check_same_text(pass: Pass, files: &TextFiles) -> Result<()> {
    let ctx = pass.ctx;
    let consumed = TEXT_PASSES.map(String::from);
    pass.journal.step(ctx, SAME_TEXT, &consumed, || {
        let checksum = ctx.comm.agree(text_checksum(pass, files));
        let checksum = checksum.map_err(|error| explain(error, &files.path))?;
        let is_same =
            checksum.is_some_and(|sum| sum.to_string() == files.description.text_checksum);
        ctx.comm.on_root(|| if is_same { Ok(()) } else { Err(other_text(&files.path)) })
    })
}

/// The checksum of the inputs' text, unless even its length differs from the index's.
///
/// A checksum depends on the offsets of the bytes. So one pass finds the length of each job's text, and a
/// second pass sums the text at its true offsets. Collective.
fn text_checksum(pass: Pass, files: &TextFiles) -> Result<Option<Checksum>> {
    let Pass { ctx, inputs, reading, .. } = pass;
    let symbol_bytes = files.description.symbol_bytes();
    if inputs.symbol_bytes(reading) != symbol_bytes {
        return Ok(None);
    }
    let is_infinigram = files.description.format == OutputFormat::Infinigram;
    let separator = infinigram::separator(symbol_bytes);
    let lead = (is_infinigram && inputs.separator(reading).is_some()).then_some(separator);
    let [measuring, summing] = TEXT_PASSES;
    let counted = Counted::by(Pass { entry: measuring, ..pass }, &Measuring { lead })?;

    // infini-gram's text begins with a separator even if the inputs give it none.
    let mut whole = TextSum::at(0, None);
    if is_infinigram && counted.total.symbols < files.text.len {
        whole.text(separator)?;
    }
    if whole.end + counted.total.symbols != files.text.len {
        return Ok(None);
    }
    let reader = &Summing { lead, first_offset: whole.end };
    let mut own = Checksum::default();
    for &portion in &counted.groups {
        let passed = counted.replay(reader, summing, portion)?;
        let mut results = passed.results::<Checksum>(ctx, portion.group)?;
        while let Some(job) = results.next()? {
            own += job.output;
        }
    }
    Ok(Some(whole.sum + ctx.comm.sum_values(&own)?))
}

/// Sums a text as the index holds it.
struct TextSum {
    /// The offset of the next byte.
    end: u64,
    sum: Checksum,
    /// `end` and `sum` at the start of the record's text.
    at_record: (u64, Checksum),
    /// The separator that stands before each document, in place of the parser's after it.
    lead: Option<&'static [u8]>,
    is_passed_over: bool,
}

impl TextSum {
    fn at(offset: u64, lead: Option<&'static [u8]>) -> Self {
        let sum = Checksum::default();
        Self { end: offset, sum, at_record: (offset, sum), lead, is_passed_over: false }
    }

    fn of_job(mut self, work: &mut Work) -> Result<Self> {
        for input in &work.job.inputs {
            work.parse(input, &mut self)?;
        }
        Ok(self)
    }

    fn add(&mut self, bytes: &[u8]) {
        self.sum += Checksum::of(self.end, bytes);
        self.end += bytes.len() as u64;
    }
}

impl Sink for TextSum {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_passed_over = self.lead.is_some() && !part.is_text();
        if part == Part::Record {
            self.add(self.lead.unwrap_or_default());
            self.at_record = (self.end, self.sum);
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if !self.is_passed_over {
            self.add(bytes);
        }
        Ok(())
    }

    fn retract(&mut self) -> Result<()> {
        (self.end, self.sum) = self.at_record;
        Ok(())
    }
}

/// Its output is the bytes of a job's text. They take the place of the job's symbols in [`Counted`].
struct Measuring {
    lead: Option<&'static [u8]>,
}

impl PieceReader for Measuring {
    type Output = Option<u64>;

    fn words(&self, _: usize) -> usize {
        0
    }

    fn read(&self, work: &mut Work) -> Result<Option<u64>> {
        Ok(Some(TextSum::at(0, self.lead).of_job(work)?.end))
    }
}

struct Summing {
    lead: Option<&'static [u8]>,
    first_offset: u64,
}

impl PieceReader for Summing {
    type Output = Checksum;

    fn words(&self, _: usize) -> usize {
        0
    }

    fn read(&self, work: &mut Work) -> Result<Checksum> {
        let offset = self.first_offset + work.job.before.symbols;
        Ok(TextSum::at(offset, self.lead).of_job(work)?.sum)
    }
}
