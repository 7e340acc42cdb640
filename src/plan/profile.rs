//! What a plan knows of a text: its length, and what an excerpt of a few megabytes shows.

use std::collections::BTreeMap;

use sufflux_em::{Error, ErrorKind, Result, bits_for, scratch::Traffic};

use crate::{
    dcx::{
        minimizer::Minimizer,
        narrow::{Narrow, Narrower},
    },
    index::write::Outputs,
    ingest::{
        Estimate, Request,
        excerpt::{self, Spacing},
        most_symbol_bits,
    },
    input::{Decoding, Inputs, Reach, UNLIMITED_MEMORY},
    text::{Alphabet, Chunk, Chunks, Encoding, Text, bits},
};

/// The excerpt of plain files has so many blocks of so many bytes. A block is taken as a chunk.
const BLOCKS: u64 = 128;
const BLOCK: usize = 1 << 16;

/// Keys are compared for so many positions of each block, in at most so many buckets.
const KEYS_OF_A_BLOCK: usize = BLOCK / 8;
const MOST_BUCKETS: u64 = 1 << 13;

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
    /// The most bits of a symbol, with those that the excerpt may lack.
    pub most_bits: usize,
    pub narrow: Option<Narrow>,
    pub excerpt: Vec<u8>,
    /// Of the excerpt.
    alphabet: Alphabet,
}

/// How often a word of a key repeats that of the record before it in its bucket. A spill does not
/// store such words.
#[derive(Default)]
pub struct Repeats {
    pub first_word: f64,
    pub second_word: f64,
}

impl Profile {
    /// Of a text that is as even as so many symbols allow.
    pub fn of_size(n: u64, symbol_bytes: usize, symbols: u64) -> Self {
        Self {
            size: Estimate::exactly(n),
            symbol_bytes,
            symbols,
            entropy: (symbols as f64).log2(),
            copied: None,
            most_bits: most_symbol_bits(symbol_bytes),
            narrow: None,
            excerpt: Vec::new(),
            alphabet: Alphabet::new(Vec::new(), Encoding::numeric(symbol_bytes)),
        }
    }

    /// Reads a little of the inputs, as one process sees them.
    pub fn of_inputs(request: &Request, inputs: &Inputs, ranks: usize) -> Result<Self> {
        let stream = inputs.groups.iter().find(|group| group.reach == Reach::Stream);
        if let Some(input) = stream.and_then(|group| inputs.in_group(group).next()) {
            let message = format!("cannot tell how much {} holds; give --size", input?.label());
            return Err(Error::new(ErrorKind::Input, message));
        }
        let reading = &request.reading;
        let traffic = &Traffic::default();
        let mut excerpt = Vec::new();
        let mut add = |bytes: &[u8]| excerpt.extend(bytes);
        if inputs.separator(reading).is_none() {
            let plain = || {
                inputs
                    .all()
                    .filter(|input| input.as_ref().map_or(true, |input| input.kind.is_plain()))
            };
            let total = plain().map(|input| Ok(input?.len)).sum::<Result<u64>>()?;
            let spacing = Spacing { blocks: BLOCKS, block_bytes: BLOCK as u64 };
            excerpt::each_block(plain(), total, spacing, traffic, &mut add)?;
        }
        let decoding = Decoding { reading, traffic, check: &|| Ok(()), memory: UNLIMITED_MEMORY };
        let size = Estimate::of(request, inputs, decoding, ranks, &mut add)?;

        let encoding = Encoding::numeric(inputs.format().symbol_bytes());
        let mut counts = BTreeMap::<u32, u64>::new();
        for symbol in encoding.symbols(&excerpt) {
            *counts.entry(symbol).or_default() += 1;
        }
        let all = counts.values().sum::<u64>() as f64;
        let information = |&count: &u64| count as f64 / all * (all / count as f64).log2();
        Ok(Self {
            size,
            symbol_bytes: encoding.bytes,
            symbols: counts.len().max(1) as u64,
            entropy: counts.values().map(information).sum(),
            copied: Outputs::of(&request.output, inputs, reading).text.map(|_| inputs.bytes()),
            most_bits: most_symbol_bits(encoding.bytes),
            narrow: Narrow::of(&counts.values().copied().collect::<Vec<_>>())
                .filter(|_| encoding.bytes == 1),
            excerpt,
            alphabet: Alphabet::new(counts.into_keys().collect(), encoding),
        })
    }

    /// For a text that is known to have so many different symbols.
    pub fn set_alphabet(&mut self, symbols: u64) {
        self.symbols = symbols;
        self.most_bits = self.bits();
    }

    pub fn bits(&self) -> usize {
        bits_for(self.symbols.saturating_sub(1))
    }

    /// Shows `visit` each block of the excerpt as a chunk.
    fn each_chunk(&self, mut visit: impl FnMut(&Chunk)) {
        // Codes take no more room than the block's symbols, which leaves much for reads past the end.
        let mut packed = vec![0; BLOCK / 2];
        for block in self.excerpt.chunks(BLOCK) {
            self.alphabet.pack(block, &mut packed);
            let len = (block.len() / self.symbol_bytes).saturating_sub(1);
            visit(&Chunk::loose(0..len as u64, &packed));
        }
    }

    /// The share of the excerpt's positions that are minimizers, if there is an excerpt.
    pub fn density(&self, minimizer: Minimizer) -> Option<f64> {
        let mut chosen = 0;
        let mut all = 0;
        self.each_chunk(|chunk| {
            let mut moves = [0; BLOCK / 64 + 1];
            let mut samples = [0; BLOCK / 64 + 1];
            let chunks = Chunks::whole(chunk.span.end, BLOCK.ilog2() as usize);
            let text = &Text::top(chunks, self.alphabet.bits());
            if let Some(narrow) = minimizer.narrow {
                let narrow_text = &Narrow::text(text, Narrow::most_list_words(text));
                let mut copy = vec![0; narrow_text.reader_words()];
                let len = Narrower::new(narrow, text).copy(chunk, &mut copy);
                minimizer.mark(
                    narrow_text,
                    &Chunk::new(narrow_text, 0, &copy, len),
                    &mut moves,
                    &mut samples,
                );
            } else {
                minimizer.mark(text, chunk, &mut moves, &mut samples);
            }
            chosen += samples.iter().map(|word| word.count_ones()).sum::<u32>();
            all += chunk.len();
        });
        (all > 0).then(|| f64::from(chosen) / all as f64)
    }

    /// In a sort with so many buckets.
    pub fn repeats(&self, buckets: u64) -> Repeats {
        let bits = self.alphabet.bits();
        let mut keys = Vec::new();
        self.each_chunk(|chunk| {
            let key = |at| [0, 64].map(|word| bits::word_at(chunk.packed, at * bits + word));
            keys.extend((0..chunk.len().min(KEYS_OF_A_BLOCK)).map(key));
        });
        let spacing = keys.len() / buckets.min(MOST_BUCKETS) as usize + 1;
        let mut splitters: Vec<_> = keys.iter().step_by(spacing).collect();
        splitters.sort_unstable();
        let mut last_keys = vec![[0; 2]; splitters.len() + 1];
        let mut counts = [0; 2];
        for key in &keys {
            let bucket = splitters.partition_point(|&splitter| splitter <= key);
            let last = std::mem::replace(&mut last_keys[bucket], *key);
            counts = [0, 1].map(|word| counts[word] + u32::from(last[word] == key[word]));
        }
        let [first_word, second_word] =
            counts.map(|count| f64::from(count) / keys.len().max(1) as f64);
        Repeats { first_word, second_word }
    }
}
