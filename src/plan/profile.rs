//! What a plan knows of a text: its length, and what a few megabytes of it show.

use std::collections::BTreeMap;

use sufflux_em::{Error, ErrorKind, Result, scratch::Traffic};

use super::{estimate::Estimate, least::most_bits};
use crate::{
    dcx::minimizer::Minimizer,
    input::{Decoding, Input, Inputs, Reach, UNLIMITED},
    options::BuildOptions,
    output::{OutputFormat, Outputs},
    text::{Alphabet, Chunk, Encoding, FileRange, bits},
};

/// Plain files are sampled in so many blocks of so many bytes.
const BLOCKS: u64 = 128;
const BLOCK: usize = 1 << 16;

pub struct Profile {
    pub size: Estimate,
    /// The bytes of a symbol in a file.
    pub symbol_bytes: usize,
    /// The number of different symbols.
    pub symbols: u64,
    /// In bits for each symbol, taking each alone.
    pub entropy: f64,
    /// The bytes of the files, where the text is a copy made from them.
    pub copied: Option<u64>,
    /// The most bits of a symbol, with those that the sample may lack.
    pub most_bits: usize,
    pub sample: Vec<u8>,
}

impl Profile {
    /// Of a text that is as even as so many symbols allow.
    pub fn of_size(n: u64, symbol_bytes: usize, symbols: u64) -> Self {
        let entropy = (symbols as f64).log2();
        Self {
            size: Estimate::exactly(n),
            symbol_bytes,
            symbols,
            entropy,
            copied: None,
            most_bits: most_bits(symbol_bytes),
            sample: Vec::new(),
        }
    }

    /// Reads a little of the inputs, as one process sees them.
    pub fn of_inputs(inputs: &Inputs, options: &BuildOptions, ranks: usize) -> Result<Self> {
        let stream = inputs.groups.iter().find(|group| group.reach == Reach::Stream);
        if let Some(input) = stream.and_then(|group| inputs.of(group).next()) {
            let message = format!("cannot tell how much {} holds; give --size", input?.label());
            return Err(Error::new(ErrorKind::Input, message));
        }
        let reading = &options.reading;
        let mut sample =
            if inputs.separator(reading).is_some() { Vec::new() } else { sample_files(inputs)? };
        let decoding = Decoding {
            reading,
            traffic: &Traffic::default(),
            check: &|| Ok(()),
            memory: UNLIMITED,
        };
        let spools = !inputs.are_plain(reading) || options.format == OutputFormat::Infinigram;
        let size =
            Estimate::of(inputs, decoding, ranks, spools, &mut |bytes| sample.extend(bytes))?;

        let mut profile = Self::of_size(size.n, inputs.format().symbol_bytes(), 1);
        profile.sample = sample;
        let counts = profile.counts();
        let all = counts.values().sum::<u64>() as f64;
        Ok(Self {
            size,
            symbols: counts.len().max(1) as u64,
            entropy: counts
                .values()
                .map(|&count| count as f64 / all * (all / count as f64).log2())
                .sum(),
            copied: Outputs::of(options, inputs, reading).text.map(|_| inputs.bytes()),
            ..profile
        })
    }

    /// For a text that is known to have so many different symbols.
    pub fn with_alphabet(self, symbols: u64) -> Self {
        let known = Self { symbols, ..self };
        Self { most_bits: known.bits(), ..known }
    }

    fn encoding(&self) -> Encoding {
        Encoding::numeric(self.symbol_bytes)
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

/// Blocks from evenly spaced places of the plain files laid end to end.
fn sample_files(inputs: &Inputs) -> Result<Vec<u8>> {
    let plain =
        || inputs.all().filter(|input| input.as_ref().map_or(true, |input| input.kind.is_plain()));
    let total = plain().map(|input| Ok(input?.len)).sum::<Result<u64>>()?;
    let step = total.div_ceil(BLOCKS).next_multiple_of(BLOCK as u64);
    let (mut sample, mut at, traffic) = (Vec::new(), 0, Traffic::default());
    for input in plain() {
        let Input { path, len: file_len, .. } = input?;
        let whole = FileRange { path, origin: 0, span: 0..file_len };
        while at < file_len {
            let (end, len) = (sample.len(), (file_len - at).min(BLOCK as u64));
            sample.resize(end + len as usize, 0);
            whole.open(&traffic)?.read(at, &mut sample[end..])?;
            // After a short block, the next file makes up for it.
            at += if len < BLOCK as u64 && step == BLOCK as u64 { len } else { step };
        }
        at -= file_len;
    }
    Ok(sample)
}
