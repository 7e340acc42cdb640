//! What a plan knows of a text: its length, and what an excerpt of a few megabytes shows.

use std::collections::BTreeMap;

use sufflux_corpus::{Decoding, Reach, UNLIMITED_MEMORY, all_ones};
use sufflux_dcx::{
    Candidate,
    sample::{Excerpt, GramCount, Minimizer, Narrow, Narrower, Novelty, RareRunCount},
    text::{Alphabet, Chunk, Chunks, Encoding, Text, bits},
};
use sufflux_em::{Budget, Error, ErrorKind, Result, bits_for, comm::Comm, scratch::Traffic};

use crate::ingest::{
    Estimate, Inputs, Request, TokenizerFile,
    excerpt::{self, Spacing},
    most_symbol_bits,
};

/// The excerpt of plain files has `BLOCKS` blocks of `BLOCK` bytes. Each block is treated as a chunk.
const BLOCKS: u64 = 128;
const BLOCK: usize = 1 << 16;

/// `repeats` compares the keys of `KEYS_OF_A_BLOCK` positions of each block, in at most `MOST_BUCKETS` buckets.
const KEYS_OF_A_BLOCK: usize = BLOCK / 8;
const MOST_BUCKETS: u64 = 1 << 13;
/// `likeness` sorts all keys of some blocks. This is the distance from one such block to the next.
const SORTED_BLOCK_SPACING: usize = 4;

/// The length of a document in symbols, if there is no input to measure it in.
const USUAL_DOCUMENT: f64 = 1000.0;

/// The novelty of a text if there is no input to measure it in. It is that of a corpus of source code.
const USUAL_NOVELTY: Novelty = Novelty { long: 0.4, short: 0.2 };
/// The grams from which the novelty is estimated.
const COUNTED_GRAMS: usize = 1 << 14;
/// The bytes of memory for choosing triggers.
const TRIGGER_BYTES: usize = 8 << 20;

/// The shares of a text's positions that are minimizers, and that are triggers.
pub struct Density {
    pub samples: f64,
    pub triggers: f64,
}

pub struct Profile {
    pub size: Estimate,
    /// The bytes of a symbol in a file.
    pub symbol_bytes: usize,
    /// The number of different symbols.
    pub symbols: u64,
    /// The entropy of order zero, in bits per symbol.
    pub entropy: f64,
    /// The bytes of the files, where the text is a copy made from them.
    pub copied: Option<u64>,
    /// The share of the symbols that are separators.
    pub separators: f64,
    /// The most bits that a symbol can need, counting symbols that the excerpt may lack.
    pub most_bits: usize,
    pub narrow: Option<Narrow>,
    pub excerpt: Vec<u8>,
    /// The alphabet of the excerpt.
    alphabet: Alphabet,
}

/// How often a word of a key equals the same word of the record before it in its bucket. A spill does not store
/// such words.
#[derive(Default)]
pub struct Repeats {
    pub first_word: f64,
    pub second_word: f64,
}

/// How alike neighbouring keys are, once the keys of a stretch of the text are sorted.
#[derive(Default)]
pub struct Likeness {
    /// The logarithm of the stretch's length, to base 2.
    pub stretch_bits: f64,
    /// The mean number of leading bits that neighbours share.
    pub shared_bits: f64,
    /// The share of neighbours that are equal.
    pub equal: f64,
}

impl Profile {
    /// The profile of a text of length `n`, in which `symbols` different symbols are equally common.
    pub fn of_size(n: u64, symbol_bytes: usize, symbols: u64) -> Self {
        Self {
            size: Estimate::exactly(n),
            symbol_bytes,
            symbols,
            entropy: (symbols as f64).log2(),
            copied: None,
            separators: 1.0 / USUAL_DOCUMENT,
            most_bits: most_symbol_bits(symbol_bytes),
            narrow: None,
            excerpt: Vec::new(),
            alphabet: Alphabet::new(Vec::new(), Encoding::numeric(symbol_bytes)),
        }
    }

    /// Reads a little of the inputs, as one process sees them.
    pub fn of_inputs(request: &Request, inputs: &Inputs, ranks: usize) -> Result<Self> {
        let stream = inputs.groups.iter().find(|group| group.reach == Reach::Stream);
        if let Some(input) = stream.and_then(|group| inputs.in_group(group).first()) {
            let message = format!("cannot tell how much {} holds; give --size", input.label());
            return Err(Error::new(ErrorKind::Input, message));
        }
        let reading = &request.reading;
        let traffic = &Traffic::default();
        let mut excerpt = Vec::new();
        let mut add = |bytes: &[u8]| excerpt.extend(bytes);
        if inputs.separator(reading).is_none() {
            let plain = || inputs.all().iter().filter(|input| input.kind.is_plain());
            let total = plain().map(|input| input.len).sum();
            let spacing = Spacing { blocks: BLOCKS, block_bytes: BLOCK as u64 };
            excerpt::each_block(plain(), total, spacing, traffic, &mut add)?;
        }
        let decoding = Decoding { reading, traffic, check: &|| Ok(()), memory: UNLIMITED_MEMORY };
        let load = |file: &TokenizerFile| file.load(&Comm::solo());
        let tokenizer = request.tokenizer.as_ref().map(load).transpose()?;
        let size = Estimate::of(request, inputs, decoding, tokenizer.as_ref(), ranks, &mut add)?;

        let encoding = Encoding::numeric(inputs.symbol_bytes(reading));
        let mut counts = BTreeMap::<u32, u64>::new();
        for symbol in encoding.symbols(&excerpt) {
            *counts.entry(symbol).or_default() += 1;
        }
        let all = counts.values().sum::<u64>() as f64;
        let information = |&count: &u64| count as f64 / all * (all / count as f64).log2();
        // infini-gram's separator may be in the inputs already.
        let separator = inputs.separator(reading).unwrap_or(all_ones(encoding.bytes));
        let mut profile = Self {
            size,
            symbol_bytes: encoding.bytes,
            symbols: counts.len().max(1) as u64,
            entropy: counts.values().map(information).sum(),
            copied: request.outputs(inputs, reading).text.map(|_| inputs.bytes()),
            separators: counts.get(&separator).map_or(0.0, |&count| count as f64 / all),
            most_bits: most_symbol_bits(encoding.bytes),
            narrow: Narrow::of(&counts.values().copied().collect::<Vec<_>>())
                .filter(|_| encoding.bytes == 1),
            excerpt,
            alphabet: Alphabet::new(counts.into_keys().collect(), encoding),
        };
        profile.narrow = profile.narrow.filter(|&narrow| profile.suits(narrow));
        Ok(profile)
    }

    fn suits(&self, narrow: Narrow) -> bool {
        let mut count = RareRunCount::default();
        self.each_key_chunk(Some(narrow), |text, chunk| count.add(text, chunk));
        count.is_sparse()
    }

    /// Sets the number of different symbols, where the user knows it.
    pub fn set_alphabet(&mut self, symbols: u64) {
        self.symbols = symbols;
        self.most_bits = self.bits();
    }

    pub fn bits(&self) -> usize {
        bits_for(self.symbols.saturating_sub(1))
    }

    /// Calls `visit` with each block of the excerpt as a text of one chunk. With `narrow`, it passes the block's
    /// narrow copy.
    fn each_key_chunk(&self, narrow: Option<Narrow>, mut visit: impl FnMut(&Text, &Chunk)) {
        // Codes take no more room than the block's symbols, which leaves much for reads past the end.
        let mut packed = vec![0; BLOCK / 2];
        for block in self.excerpt.chunks(BLOCK) {
            self.alphabet.pack(block, &mut packed);
            let len = (block.len() / self.symbol_bytes).saturating_sub(1) as u64;
            let text = &Text::top(Chunks::whole(len, BLOCK.ilog2() as usize), self.alphabet.bits());
            let chunk = &Chunk::loose(0..len, &packed);
            if let Some(narrower) = narrow.map(|narrow| Narrower::new(narrow, text)) {
                let text = &narrower.narrow_text();
                visit(text, &narrower.copy(chunk, &mut vec![0; text.reader_words()]));
            } else {
                visit(text, chunk);
            }
        }
    }

    /// The number of symbols in the excerpt.
    fn excerpt_len(&self) -> u64 {
        (self.excerpt.len() / self.symbol_bytes) as u64
    }

    /// The novelty that the excerpt shows. In a long text it misses most repeats.
    pub fn novelty(&self) -> Novelty {
        if self.excerpt.is_empty() {
            return USUAL_NOVELTY;
        }
        let measure = |count: GramCount| {
            let mut room = vec![0; COUNTED_GRAMS];
            let mut hashes = Vec::new();
            self.each_key_chunk(None, |_, chunk| hashes.extend(count.hashes(chunk, &mut room)));
            count.novelty(&mut hashes)
        };
        let (n, bits) = (self.size.n.max(self.excerpt_len()), self.alphabet.bits());
        Novelty {
            long: measure(GramCount::long(
                n,
                bits,
                self.excerpt_len() as f64 / n as f64,
                COUNTED_GRAMS,
            )),
            short: measure(GramCount::short(self.excerpt_len(), bits, COUNTED_GRAMS)),
        }
    }

    /// The minimizers of `candidate`, with the triggers that a build would choose from the excerpt.
    pub fn with_triggers(&self, candidate: Candidate) -> Result<Minimizer> {
        let minimizer = candidate.minimizer;
        let Some(spacing) = candidate.spacing.filter(|_| !self.excerpt.is_empty()) else {
            return Ok(minimizer);
        };
        let mut excerpt = Excerpt::open(minimizer, &Budget::new(TRIGGER_BYTES)?)?;
        let blocks = self.excerpt.len().div_ceil(BLOCK);
        self.each_key_chunk(minimizer.narrow, |text, chunk| excerpt.add(chunk, text.bits, blocks));
        Ok(Minimizer { triggers: excerpt.choose(spacing), ..minimizer })
    }

    /// The density of `minimizer` in the excerpt, if there is an excerpt.
    pub fn density(&self, minimizer: Minimizer) -> Option<Density> {
        let mut chosen = 0;
        let mut triggered = 0;
        let mut all = 0;
        self.each_key_chunk(minimizer.narrow, |text, chunk| {
            let mut moves = [0; BLOCK / 64 + 1];
            let mut samples = [0; BLOCK / 64 + 1];
            triggered += minimizer.mark(text, chunk, &mut moves, &mut samples);
            chosen += samples.iter().map(|word| word.count_ones()).sum::<u32>();
            all += chunk.len();
        });
        (all > 0).then(|| Density {
            samples: f64::from(chosen) / all as f64,
            triggers: triggered as f64 / all as f64,
        })
    }

    /// How much keys of `key_bits` bits have in common within a block, if there is an excerpt.
    pub fn likeness(&self, narrow: Option<Narrow>, key_bits: usize) -> Option<Likeness> {
        let key_bits = key_bits.min(u128::BITS as usize);
        let mut blocks = 0..;
        let mut counts = vec![0; key_bits + 1];
        self.each_key_chunk(narrow, |text, chunk| {
            if blocks.next().is_some_and(|block| block % SORTED_BLOCK_SPACING == 0) {
                let number = |[high, low]: [u64; 2]| u128::from(high) << 64 | u128::from(low);
                let mut keys: Vec<_> = keys(text, chunk).map(number).collect();
                keys.sort_unstable();
                for pair in keys.windows(2) {
                    counts[key_bits.min((pair[0] ^ pair[1]).leading_zeros() as usize)] += 1;
                }
            }
        });
        let all: usize = counts.iter().sum();
        let shared: usize = counts.iter().enumerate().map(|(bits, count)| bits * count).sum();
        (all > 0).then(|| Likeness {
            stretch_bits: BLOCK.ilog2().into(),
            shared_bits: shared as f64 / all as f64,
            equal: counts[key_bits] as f64 / all as f64,
        })
    }

    /// How often the words of keys repeat in a sort with `buckets` buckets.
    pub fn repeats(&self, narrow: Option<Narrow>, buckets: u64) -> Repeats {
        let mut some = Vec::new();
        self.each_key_chunk(narrow, |text, chunk| {
            some.extend(keys(text, chunk).take(KEYS_OF_A_BLOCK));
        });
        let keys = some;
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

/// The first two words of a chunk's suffixes.
fn keys<'a>(text: &Text, chunk: &Chunk<'a>) -> impl Iterator<Item = [u64; 2]> + use<'a> {
    let (packed, bits) = (chunk.packed, text.bits);
    (0..chunk.len()).map(move |at| [0, 64].map(|word| bits::word_at(packed, at * bits + word)))
}
