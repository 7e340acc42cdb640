//! How much text the inputs hold, by decoding the start of a few.

use std::cell::Cell;

use sufflux_em::{Error, ErrorKind, Result};

use crate::input::{Decoding, Input, Inputs, Reach, Sink};

/// So many of the files that need decoding are begun, for so many bytes of text in all.
const DECODED_FILES: u64 = 8;
const DECODED_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Estimate {
    /// In symbols. Streams count as empty.
    pub n: u64,
    pub exact: bool,
    /// The most that waits in one rank's scratch while the inputs are decoded.
    pub spooled: u64,
}

/// The bytes that a byte of the files stands for.
#[derive(Default)]
struct Growth {
    text: f64,
    /// Of the documents' entries and names.
    table: f64,
}

impl Estimate {
    pub fn exactly(n: u64) -> Self {
        Self { n, exact: true, spooled: 0 }
    }

    /// `spools` says whether the text goes through scratch. `sample` gets the start of what is decoded.
    pub fn of(
        inputs: &Inputs,
        decoding: Decoding,
        ranks: usize,
        spools: bool,
        sample: &mut dyn FnMut(&[u8]),
    ) -> Result<Self> {
        let has_documents = inputs.separator(decoding.reading).is_some();
        let is_coded = |input: &Input| {
            input.reach != Reach::Stream && (has_documents || !input.kind.is_plain())
        };
        let (mut coded_files, mut coded_bytes, mut seen_bytes, mut largest) = (0, 0, 0, 0);
        for input in inputs.all() {
            let input = input?;
            coded_files += u64::from(is_coded(&input));
            coded_bytes += if is_coded(&input) { input.len } else { 0 };
            seen_bytes += input.len;
            largest = largest.max(input.len);
        }
        let coded = inputs.all().filter(|input| input.as_ref().map_or(true, is_coded));
        let (growth, complete) = measure(coded, coded_files, decoding, sample)?;

        // The shards of other ranks are taken to be like this one's.
        let (total, coded_share) =
            (inputs.bytes() as f64, coded_bytes as f64 / seen_bytes.max(1) as f64);
        let text = total * (1.0 - coded_share + coded_share * growth.text);
        let busiest_share = (1.0 / ranks as f64 + largest as f64 / total.max(1.0)).min(1.0);
        let spooled = (text + total * coded_share * growth.table) * busiest_share;
        let all_seen = inputs.all_seen && (coded_files == 0 || seen_bytes == inputs.bytes());
        Ok(Self {
            n: text.round() as u64 / inputs.format().symbol_bytes() as u64,
            exact: complete && all_seen && !inputs.has_stream(),
            spooled: if spools { spooled as u64 } else { 0 },
        })
    }
}

/// Counts the start of a text, and then stops the parser.
struct Start<'a> {
    sample: &'a mut dyn FnMut(&[u8]),
    text: usize,
    table: u64,
    most: usize,
}

impl Sink for Start<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let wanted = (self.most / 8).saturating_sub(self.text);
        (self.sample)(&bytes[..bytes.len().min(wanted)]);
        self.text += bytes.len();
        if self.text < self.most { Ok(()) } else { Err(Error::new(ErrorKind::Stopped, "enough")) }
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.table += crate::output::collection::ENTRY_BYTES + name.len() as u64;
        Ok(())
    }
}

/// From evenly spaced ones of so many inputs. Also says whether all was read.
fn measure(
    inputs: impl Iterator<Item = Result<Input>>,
    count: u64,
    decoding: Decoding,
    sample: &mut dyn FnMut(&[u8]),
) -> Result<(Growth, bool)> {
    let begun = count.min(DECODED_FILES);
    let is_chosen = |number: u64| (0..begun).any(|index| index * count / begun == number);
    let (mut sum, mut files, mut complete) = (Growth::default(), 0, begun == count);
    for (_, input) in (0..).zip(inputs).filter(|(number, _)| is_chosen(*number)) {
        let (input, read) = (input?, Cell::new(0));
        let most = DECODED_BYTES / begun as usize / 32 * 32;
        let mut start = Start { sample, text: 0, table: 0, most };
        match input.decode(
            decoding,
            |bytes| read.update(|read| read + bytes.len()),
            &mut start,
            None,
        ) {
            Err(_) if start.text >= most => complete = false,
            other => drop(other?),
        }
        let scale = input.len as f64 / read.get().max(1) as f64;
        sum.text += start.text as f64 * scale;
        sum.table += start.table as f64 * scale;
        files += input.len;
    }
    let files = files.max(1) as f64;
    Ok((Growth { text: sum.text / files, table: sum.table / files }, complete))
}
