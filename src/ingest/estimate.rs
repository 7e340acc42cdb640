//! Estimating how much text the inputs hold, by decoding the start of a few.

use std::cell::Cell;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{
    Decoding, Input, Reach, Sink,
    tokenizer::{Tokenizer, tokenizing},
};
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::documents::TableEntry;

use super::{inputs::Inputs, request::Request};

/// The most files whose start is decoded. Together they give up to `DECODED_BYTES` of text.
const DECODED_FILES: u64 = 8;
const DECODED_BYTES: usize = 64 << 20;
/// The excerpt is the start of what is decoded: its length divided by this number.
const EXCERPT_DIVISOR: usize = 8;
/// The bytes decoded of a file are a multiple of this, so that its excerpt is whole tokens.
const DECODED_UNIT: usize = EXCERPT_DIVISOR * size_of::<u32>();

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Estimate {
    /// The text's length in symbols. Streams count as empty.
    pub n: u64,
    pub exact: bool,
    /// The most bytes that wait in one rank's scratch while the inputs are decoded.
    pub spooled: u64,
}

/// How many bytes of output one byte of the files becomes.
struct Growth {
    text: f64,
    /// The bytes of `OUT.docs`: the documents' entries and names.
    table: f64,
    /// Whether all files were decoded to their ends.
    is_exact: bool,
}

impl Estimate {
    pub fn exactly(n: u64) -> Self {
        Self { n, exact: true, spooled: 0 }
    }

    /// Estimates the text of `inputs`. `excerpt` gets the start of each file that is decoded.
    pub fn of(
        request: &Request,
        inputs: &Inputs,
        decoding: Decoding,
        tokenizer: Option<&Tokenizer>,
        ranks: usize,
        excerpt: &mut dyn FnMut(&[u8]),
    ) -> Result<Self> {
        let has_documents = inputs.separator(decoding.reading).is_some();
        let is_coded = |input: &Input| {
            input.reach != Reach::Stream
                && !input.is_sidecar
                && (has_documents || !input.kind.is_plain())
        };
        let mut coded_files = 0;
        let mut coded_bytes = 0;
        let mut index_bytes = 0;
        let mut seen_bytes = 0;
        let mut largest = 0;
        for input in inputs.all() {
            if is_coded(input) {
                coded_files += 1;
                coded_bytes += input.len;
            } else if input.is_sidecar {
                index_bytes += input.len;
            }
            seen_bytes += input.len;
            largest = largest.max(input.len);
        }
        let coded = inputs.all().iter().filter(|input| is_coded(input));
        let growth = measure(coded, coded_files, decoding, tokenizer, excerpt)?;

        // The shards of other ranks are assumed to be like this rank's.
        let total = inputs.bytes() as f64;
        let share = |bytes: u64| bytes as f64 / seen_bytes.max(1) as f64;
        let coded_share = share(coded_bytes);
        let text = total * (1.0 - coded_share - share(index_bytes) + coded_share * growth.text);
        let busiest_share = (1.0 / ranks as f64 + largest as f64 / total.max(1.0)).min(1.0);
        let spooled = (text + total * coded_share * growth.table) * busiest_share;
        let all_seen = inputs.all_seen && (coded_files == 0 || seen_bytes == inputs.bytes());
        Ok(Self {
            n: text.round() as u64 / inputs.symbol_bytes(decoding.reading) as u64,
            exact: growth.is_exact && all_seen && !inputs.has_stream(),
            spooled: if request.decodes(inputs, decoding.reading) { spooled as u64 } else { 0 },
        })
    }
}

/// Counts the start of a text, and then stops the parser.
struct StartCounter<'a> {
    excerpt: &'a mut dyn FnMut(&[u8]),
    text: usize,
    table: u64,
    most: usize,
}

impl Sink for StartCounter<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let wanted = (self.most / EXCERPT_DIVISOR).saturating_sub(self.text);
        (self.excerpt)(&bytes[..bytes.len().min(wanted)]);
        self.text += bytes.len();
        if self.text < self.most { Ok(()) } else { Err(Error::new(ErrorKind::Stopped, "enough")) }
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.table += TableEntry::BYTES + name.len() as u64;
        Ok(())
    }
}

/// Decodes the start of a few evenly spaced files among `inputs`, of which there are `count`.
fn measure<'a>(
    inputs: impl Iterator<Item = &'a Input>,
    count: u64,
    decoding: Decoding,
    tokenizer: Option<&Tokenizer>,
    excerpt: &mut dyn FnMut(&[u8]),
) -> Result<Growth> {
    let begun = count.min(DECODED_FILES);
    let is_chosen = |number: u64| (0..begun).any(|index| index * count / begun == number);
    let mut sum = Growth { text: 0.0, table: 0.0, is_exact: begun == count };
    let mut file_bytes = 0;
    for (_, input) in (0..).zip(inputs).filter(|(number, _)| is_chosen(*number)) {
        let most = DECODED_BYTES / begun as usize / DECODED_UNIT * DECODED_UNIT;
        let mut start = StartCounter { excerpt, text: 0, table: 0, most };
        let read = Cell::new(0);
        let count_read = &|bytes| read.update(|read| read + bytes);
        let decode = |sink: &mut dyn Sink| input.decode(decoding, count_read, sink);
        match tokenizing(tokenizer, &input.path, &mut start, decode) {
            Err(_) if start.text >= most => sum.is_exact = false,
            other => drop(other?),
        }
        let scale = input.len as f64 / read.get().max(1) as f64;
        sum.text += start.text as f64 * scale;
        sum.table += start.table as f64 * scale;
        file_bytes += input.len;
    }
    let file_bytes = file_bytes.max(1) as f64;
    Ok(Growth { text: sum.text / file_bytes, table: sum.table / file_bytes, ..sum })
}
