//! What a plan knows of a text: its length, and what a few megabytes of it show.

use std::{cell::Cell, collections::BTreeMap, io::BufReader, path::PathBuf};

use sufflux_em::{Error, ErrorKind, Result, scratch::Traffic};

use crate::{
    dcx::minimizer::Minimizer,
    text::{
        Alphabet, Chunk, Encoding, bits,
        documents::{self, Reading, Sink},
        input::{self, Input, Portion, Reach},
    },
};

/// Plain files are sampled in so many blocks of so many bytes.
const BLOCKS: u64 = 128;
const BLOCK: usize = 1 << 16;
/// So many of the files that need decoding are begun, for so many bytes of text in all.
const DECODED_FILES: usize = 8;
const DECODED_BYTES: usize = 64 << 20;

pub struct Profile {
    pub n: u64,
    /// Whether n is not an estimate.
    pub exact: bool,
    /// The bytes of a symbol in a file.
    pub symbol_bytes: usize,
    /// The number of different symbols.
    pub symbols: u64,
    /// In bits for each symbol, taking each alone.
    pub entropy: f64,
    /// The bytes of the files, where the text is a copy made from them.
    pub copied: Option<u64>,
    /// The most text that one file decodes to, which waits in one rank's scratch.
    pub spooled: u64,
    pub sample: Vec<u8>,
}

impl Profile {
    /// Of a text that is as even as so many symbols allow.
    pub fn of_size(n: u64, symbol_bytes: usize, symbols: u64) -> Self {
        let entropy = (symbols as f64).log2();
        Self {
            n,
            exact: true,
            symbol_bytes,
            symbols,
            entropy,
            copied: None,
            spooled: 0,
            sample: Vec::new(),
        }
    }

    /// Reads a little of the inputs, as one process sees them.
    pub fn of_inputs(paths: &[PathBuf], reading: &Reading, ranks: usize) -> Result<Self> {
        let (inputs, all_seen) = find(paths, reading, ranks)?;
        let (kind, total) = (inputs[0].kind, inputs.iter().map(|input| input.len).sum::<u64>());
        let (plain, coded): (Vec<_>, Vec<_>) =
            inputs.iter().partition(|input| input.kind.is_plain());
        let mut sample = sample_files(&plain)?;
        let (growth, complete) = sample_decoded(&coded, reading, &mut sample)?;
        let text = |input: &Input| {
            if input.kind.is_plain() { input.len as f64 } else { input.len as f64 * growth }
        };
        let n = inputs.iter().map(text).sum::<f64>().round() as u64 / kind.bytes as u64;

        let mut profile = Self::of_size(n, kind.bytes, 1);
        profile.sample = sample;
        let counts = profile.counts();
        let all = counts.values().sum::<u64>() as f64;
        Ok(Self {
            exact: all_seen && complete,
            symbols: counts.len().max(1) as u64,
            entropy: counts
                .values()
                .map(|&count| count as f64 / all * (all / count as f64).log2())
                .sum(),
            copied: (inputs.len() > 1 || !kind.is_plain()).then_some(total),
            spooled: coded.iter().map(|input| text(input) as u64).max().unwrap_or(0),
            ..profile
        })
    }

    fn encoding(&self) -> Encoding {
        Encoding { bytes: self.symbol_bytes, bytewise: false }
    }

    fn counts(&self) -> BTreeMap<u32, u64> {
        let mut counts = BTreeMap::new();
        self.encoding()
            .symbols(&self.sample)
            .for_each(|symbol| *counts.entry(symbol).or_default() += 1);
        counts
    }

    pub fn bits(&self) -> usize {
        sufflux_em::bits_for(self.symbols.saturating_sub(1))
    }

    /// Shows `visit` each block of the sample as a chunk, with the bits of a symbol.
    fn each_block(&self, mut visit: impl FnMut(&Chunk, usize)) {
        let alphabet = Alphabet::new(self.counts().into_keys().collect(), self.encoding());
        let mut packed = vec![0; BLOCK / 2];
        for block in self.sample.chunks(BLOCK) {
            alphabet.pack(block, &mut packed);
            let len = (block.len() / self.symbol_bytes).saturating_sub(1);
            visit(&Chunk::loose(0..len as u64, &packed), alphabet.bits());
        }
    }

    /// The share of the sample's positions that are minimizers, if there is a sample.
    pub fn density(&self, minimizer: Minimizer) -> Option<f64> {
        let (mut chosen, mut all) = (0, 0);
        self.each_block(|chunk, bits| {
            let (mut moves, mut samples) = ([0; BLOCK / 64 + 1], [0; BLOCK / 64 + 1]);
            minimizer.mark(chunk, bits, chunk.span.end, &mut moves, &mut samples);
            chosen += samples.iter().map(|word| word.count_ones()).sum::<u32>();
            all += chunk.len();
        });
        (all > 0).then(|| f64::from(chosen) / all as f64)
    }

    /// How often the first and the second word of a key repeat those of the record before it in
    /// its bucket. A spill does not store such words.
    pub fn repeats(&self, buckets: u64) -> [f64; 2] {
        let mut keys = Vec::new();
        self.each_block(|chunk, bits| {
            let key = |at| [0, 64].map(|word| bits::word_at(chunk.packed, at * bits + word));
            keys.extend((0..chunk.len().min(BLOCK / 8)).map(key));
        });
        let mut splitters: Vec<_> =
            keys.iter().step_by(keys.len() / buckets.min(1 << 13) as usize + 1).collect();
        splitters.sort_unstable();
        let (mut lasts, mut counts) = (vec![[0; 2]; splitters.len() + 1], [0; 2]);
        for key in &keys {
            let last = std::mem::replace(
                &mut lasts[splitters.partition_point(|&other| other <= key)],
                *key,
            );
            counts = [0, 1].map(|word| counts[word] + u32::from(last[word] == key[word]));
        }
        counts.map(|count| f64::from(count) / keys.len().max(1) as f64)
    }
}

/// The inputs, and whether all were seen. A shard that cannot be seen is taken to be like the first.
fn find(paths: &[PathBuf], reading: &Reading, ranks: usize) -> Result<(Vec<Input>, bool)> {
    let (mut inputs, mut all_seen) = (Vec::new(), true);
    for path in paths {
        let first = inputs.len();
        Input::find_all(path, 0, &mut inputs)?;
        match inputs.get(first).map(|input| input.reach) {
            Some(Reach::Shared) => {}
            Some(Reach::Shard) => {
                for shard in (1..ranks).map(|rank| Input::find(path, rank)) {
                    all_seen &= shard.is_ok();
                    inputs.push(shard.unwrap_or_else(|_| inputs[first].clone()));
                }
            }
            _ => {
                let message = format!("cannot tell how much {} holds; give --size", path.display());
                return Err(Error::new(ErrorKind::Input, message));
            }
        }
    }
    input::set_kinds(&mut inputs, reading.format)?;
    Ok((inputs, all_seen))
}

/// Blocks from evenly spaced places of the files laid end to end.
fn sample_files(inputs: &[&Input]) -> Result<Vec<u8>> {
    let step = inputs
        .iter()
        .map(|input| input.len)
        .sum::<u64>()
        .div_ceil(BLOCKS)
        .next_multiple_of(BLOCK as u64);
    let (mut sample, mut at) = (Vec::new(), 0);
    for input in inputs {
        let (whole, traffic) = (
            Portion { path: input.path.clone(), origin: 0, span: 0..input.len },
            Traffic::default(),
        );

        while at < input.len {
            let (end, len) = (sample.len(), (input.len - at).min(BLOCK as u64));
            sample.resize(end + len as usize, 0);
            whole.open(&traffic)?.read(at, &mut sample[end..])?;
            // After a short block, the next file makes up for it.
            at += if len < BLOCK as u64 && step == BLOCK as u64 { len } else { step };
        }
        at -= input.len;
    }
    Ok(sample)
}

/// Keeps the start of a text, and stops the parser after some more.
struct Start<'a> {
    sample: &'a mut Vec<u8>,
    len: usize,
    most: usize,
}

impl Sink for Start<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.sample.extend(bytes.iter().take((self.most / 8).saturating_sub(self.len)));
        self.len += bytes.len();
        if self.len < self.most { Ok(()) } else { Err(Error::new(ErrorKind::Stopped, "enough")) }
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }
}

/// Adds to the sample. Returns the bytes of text for a byte of the files, and whether all was read.
fn sample_decoded(
    inputs: &[&Input],
    reading: &Reading,
    sample: &mut Vec<u8>,
) -> Result<(f64, bool)> {
    let (count, traffic) = (inputs.len().min(DECODED_FILES), Traffic::default());
    let (mut text, mut files, mut complete) = (0.0, 0.0, count == inputs.len());
    for input in (0..count).map(|index| inputs[index * inputs.len() / count]) {
        let (read, mut start) =
            (Cell::new(0), Start { sample, len: 0, most: DECODED_BYTES / count / 32 * 32 });
        let source = &mut BufReader::new(
            input.open(&traffic, &|| Ok(()), |bytes| read.update(|read| read + bytes.len()))?,
        );
        match documents::decode(
            source,
            (&input.path, input.kind),
            reading,
            u32::MAX.into(),
            &mut start,
            None,
        ) {
            Err(error) if error.kind() == ErrorKind::Stopped => complete = false,
            other => other.and_then(|_| input.holds_whole_tokens(start.len as u64))?,
        }
        text += start.len as f64 * input.len as f64 / read.get().max(1) as f64;
        files += input.len as f64;
    }
    Ok((text / f64::max(files, 1.0), complete))
}
