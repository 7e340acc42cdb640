//! Decoding jobs into a spool: their text as one string, and their documents as another.

use std::path::Path;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_corpus::{
    Part, Place, Sink, numbered_name,
    tokenizer::{Tokenizer, tokenizing},
};
use sufflux_em::{
    Result,
    scratch::{SpoolReader, SpoolWriter, Spooled},
};

use super::{
    leading::LeadingSeparators,
    pieces::{Done, FileCount, PieceReader, Work},
    source_list::SpooledSources,
};

/// How many of a job's first bytes are kept: enough for the widest symbol.
const FIRST_BYTES: usize = 4;
/// The bit of `DocumentHead::name` that marks a number in place of a name.
///
/// ```text
/// a name follows:  0 | the name's length (63)
/// a number:        1 | the number (63)
/// ```
const NUMBERED: u64 = 1 << 63;

/// One job, decoded.
#[derive(Serialize, Deserialize)]
pub struct Decoded {
    pub text: Spooled,
    /// A `DocumentHead` for each document, followed by its name unless it is numbered.
    pub documents: Spooled,
    pub count: u64,
    /// The bytes of the names that were spooled.
    pub name_bytes: u64,
    /// The documents that are named by their line numbers. A piece may not know its true line
    /// numbers, so these names are made later.
    pub numbered: Option<Numbered>,
    /// The first `FIRST_BYTES` of the text.
    pub first_bytes: Vec<u8>,
    /// The job's counts for each of its files, if counts are kept.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<FileCount>,
    #[serde(default)]
    pub sources: SpooledSources,
}

#[derive(Serialize, Deserialize)]
pub struct Numbered {
    path: Vec<u8>,
    count: u64,
    /// The first and the last number, as the parser gave them.
    first: u64,
    last: u64,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct DocumentHead {
    /// The document's offset in bytes within the job's text.
    start: u64,
    /// The length of the document's name, or else its number with the bit `NUMBERED`.
    name: u64,
}

pub struct Decoder<'a> {
    pub symbol_bytes: usize,
    /// Whether documents get infini-gram's separator before them, and no table.
    pub leading: bool,
    pub tokenizer: Option<&'a Tokenizer>,
    pub counts_files: bool,
    /// Whether to note where each input begins, for `OUT.sources`.
    pub notes_sources: bool,
}

impl PieceReader for Decoder<'_> {
    type Output = Decoded;

    fn words(&self, spool_words: usize) -> usize {
        2 * spool_words
    }

    fn tokenizer(&self) -> Option<&Tokenizer> {
        self.tokenizer
    }

    fn read(&self, work: &mut Work) -> Result<Decoded> {
        let mut spooler = Spooler {
            text: work.writer()?,
            documents: work.writer()?,
            record_start: 0,
            defers_numbers: work.job.piece.is_some(),
            count: 0,
            name_bytes: 0,
            numbered: None,
            first_bytes: Vec::new(),
        };
        let mut files = Vec::new();
        let mut starts = Vec::new();
        for input in &work.job.inputs {
            if self.notes_sources && work.place() == Place::default() {
                starts.push((spooler.text.position(), &*input.path));
            }
            let mut leading;
            let sink: &mut dyn Sink = if self.leading {
                leading = LeadingSeparators::new(&mut spooler, self.symbol_bytes, &input.path);
                leading.documents = work.place().before.documents;
                &mut leading
            } else {
                &mut spooler
            };
            tokenizing(self.tokenizer, &input.path, sink, |sink| work.parse(input, sink))?;
            files.extend(self.counts_files.then_some(work.last));
        }
        let text = spooler.text.finish()?;
        // This frees a buffer for the writer of the sources.
        drop(spooler.text);
        Ok(Decoded {
            text,
            documents: spooler.documents.finish()?,
            sources: SpooledSources::write(work.writer()?, &starts)?,
            count: spooler.count,
            name_bytes: spooler.name_bytes,
            numbered: spooler.numbered,
            first_bytes: spooler.first_bytes,
            files,
        })
    }
}

struct Spooler<'a> {
    text: SpoolWriter<'a>,
    documents: SpoolWriter<'a>,
    record_start: u64,
    defers_numbers: bool,
    /// These four are as in `Decoded`.
    count: u64,
    name_bytes: u64,
    numbered: Option<Numbered>,
    first_bytes: Vec<u8>,
}

impl Spooler<'_> {
    fn add_head(&mut self, name: u64) -> Result<()> {
        self.count += 1;
        self.documents.write(bytemuck::bytes_of(&DocumentHead { start: self.record_start, name }))
    }
}

impl Sink for Spooler<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if part == Part::Record {
            self.record_start = self.text.position();
            self.text.mark();
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.first_bytes.extend(bytes.iter().take(FIRST_BYTES - self.first_bytes.len()));
        self.text.write(bytes)
    }

    fn retract(&mut self) -> Result<()> {
        self.first_bytes.truncate(self.record_start as usize);
        self.text.retract()
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.add_head(name.len() as u64)?;
        self.name_bytes += name.len() as u64;
        self.documents.write(name)
    }

    fn numbered_document(&mut self, path: &Path, number: u64) -> Result<()> {
        let path = path.as_os_str().as_encoded_bytes();
        if !self.defers_numbers {
            return self.document(&numbered_name(path, number));
        }
        let first = || Numbered { path: path.into(), count: 0, first: number, last: number };
        let numbered = self.numbered.get_or_insert_with(first);
        numbered.count += 1;
        numbered.last = number;
        self.add_head(number | NUMBERED)
    }
}

impl Done<Decoded> {
    /// The bytes of all the job's names. It is `None` if the numbered names differ in length, so
    /// that they must be gone through.
    pub fn name_bytes(&self) -> Option<u64> {
        let Some(Numbered { path, count, first, last }) = &self.output.numbered else {
            return Some(self.output.name_bytes);
        };
        let [first, last] = [first, last].map(|&number| numbered_name(path, self.renumber(number)));
        (first.len() == last.len()).then(|| self.output.name_bytes + count * first.len() as u64)
    }

    /// Passes `visit` each document's offset within the job's text, and its name.
    pub fn each_document(
        &self,
        documents: &mut SpoolReader,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut name = Vec::new();
        for _ in 0..self.output.count {
            let mut head = DocumentHead::default();
            documents.read_exact(bytemuck::bytes_of_mut(&mut head))?;
            match self.output.numbered.as_ref().filter(|_| head.name & NUMBERED != 0) {
                Some(Numbered { path, .. }) => {
                    name = numbered_name(path, self.renumber(head.name - NUMBERED));
                }
                None => {
                    name.resize(head.name as usize, 0);
                    documents.read_exact(&mut name)?;
                }
            }
            visit(head.start, &name)?;
        }
        Ok(())
    }
}
