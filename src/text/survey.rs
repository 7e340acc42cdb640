//! The first pass over the text: its alphabet, its checksum, and its side of the self-check.

use std::{collections::HashSet, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_em::{Buffer, Error, ErrorKind, RankContext, Result, Worker, cpu, lock};

use super::{
    alphabet::{Alphabet, Encoding, first_slot},
    checksum::Checksum,
    file_range,
    file_range::FileRange,
};
use crate::check::HashKey;

/// What the first pass finds, over all ranks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    pub n: u64,
    pub alphabet: Alphabet,
    /// The last symbol, or 0.
    pub last: u32,
    /// The self-check's key, and the fingerprint of all pairs of a position and its symbol.
    pub key: HashKey,
    pub fingerprint: u64,
    pub checksum: Checksum,
}

impl Survey {
    /// Makes room on the heap for what a large alphabet takes there. Collective.
    pub fn lend_for_tokens(&self, ctx: &RankContext) -> Result<Option<Buffer>> {
        let (count, free) = (self.alphabet.symbols().len(), ctx.budget.free());
        let words = ctx.comm.agree(vocabulary_words(count, free, ctx.threads()))?;
        (words > 0).then(|| ctx.budget.lend("the vocabulary", words)).transpose()
    }
}

/// What so many distinct tokens take of a budget of `free` words.
pub fn vocabulary_words(count: usize, free: usize, threads: usize) -> Result<usize> {
    match count {
        _ if count > most_tokens(free, threads) => {
            Err(too_many_tokens(threads, most_tokens(free, threads)))
        }
        ..=FEW_TOKENS => Ok(0),
        _ => Ok(count * bytes_per_token(threads) / 8),
    }
}

/// So many need no room of their own.
const FEW_TOKENS: usize = 1 << 10;

#[derive(Default, Serialize, Deserialize)]
struct Findings {
    /// Ascending, and cut off one after the most that there may be.
    #[serde(with = "crate::text::compact")]
    symbols: Vec<u32>,
    last: u32,
    fingerprint: u64,
    checksum: Checksum,
}

impl Findings {
    fn merge(mut self, other: Self, most: usize) -> Self {
        self.symbols.extend(other.symbols);
        self.symbols.sort_unstable();
        self.symbols.dedup();
        self.symbols.truncate(most + 1);
        Self {
            symbols: self.symbols,
            last: self.last | other.last,
            fingerprint: self.fingerprint.wrapping_add(other.fingerprint),
            checksum: self.checksum + other.checksum,
        }
    }
}

/// The heap that a build takes for each distinct token: the self-check's lists for every thread,
/// and those and the alphabet on their way into the journal and out of it.
fn bytes_per_token(threads: usize) -> usize {
    96 + 32 * (threads + 1)
}

/// The most distinct tokens that leave the threads their least buffers.
fn most_tokens(free: usize, threads: usize) -> usize {
    ((free * 8).saturating_sub(threads * (9 << 18)) / bytes_per_token(threads)).max(FEW_TOKENS)
}

fn too_many_tokens(threads: usize, most: usize) -> Error {
    let each = bytes_per_token(threads);
    let message = format!(
        "the text has more than {most} distinct tokens, which take {each} bytes each; raise --memory, or lower --threads"
    );
    Error::new(ErrorKind::Memory, message)
}

/// Surveys a text of `len` bytes, of which this rank reads `portions`. Collective.
pub fn survey(
    ctx: &RankContext,
    portions: &[FileRange],
    len: u64,
    encoding: Encoding,
) -> Result<Survey> {
    let key = ctx.comm.on_root(|| Ok(HashKey::random()))?;
    let most = ctx.comm.min(most_tokens(ctx.budget.free(), ctx.threads()) as u64)? as usize;
    ctx.watch.expect(portions.iter().map(|portion| portion.span.end - portion.span.start).sum());
    // The set of tokens lives on the heap, in place of most of the buffers.
    let lent = (encoding.bytes > 1)
        .then(|| ctx.budget.lend("the set of tokens", ctx.budget.free() / 2))
        .transpose()?;
    let seen = Mutex::new(HashSet::new());
    let note = |symbol: u32| {
        let mut seen = lock(&seen);
        seen.insert(symbol);
        seen.len() <= most
    };
    let findings = ctx.run(|worker| scan(worker, portions, len, encoding, key, &note))?;
    let merge = |all: Findings, more| all.merge(more, most);
    let mine = Findings {
        symbols: std::mem::take(&mut *lock(&seen)).into_iter().collect(),
        ..Findings::default()
    };
    let all = ctx.comm.reduce(findings.into_iter().fold(mine, merge), merge)?.unwrap_or_default();
    let all: Findings = ctx.comm.on_root(|| {
        if all.symbols.len() > most { Err(too_many_tokens(ctx.threads(), most)) } else { Ok(all) }
    })?;
    lent.into_iter().for_each(|lent| ctx.budget.reclaim(lent));
    let (n, alphabet) = (len / encoding.bytes as u64, Alphabet::new(all.symbols, encoding));
    Ok(Survey {
        n,
        alphabet,
        last: all.last,
        key,
        fingerprint: all.fingerprint,
        checksum: all.checksum,
    })
}

/// One worker's blocks. `note` takes symbols that may be new, and says whether to go on.
fn scan(
    worker: &Worker,
    portions: &[FileRange],
    len: u64,
    encoding: Encoding,
    key: HashKey,
    note: &dyn Fn(u32) -> bool,
) -> Result<Findings> {
    let words = file_range::block_words(worker.budget.total());
    let mut buffer = worker.budget.reserve("input", words)?;
    // Tokens that were noted lately, by their hash. None has the value of an empty slot.
    let mut recent = worker.budget.reserve("recent tokens", (4 * words).min(1 << 17))?;
    recent.fill(u64::MAX);
    let (mut found, mut present, mut full) = (Findings::default(), [false; 256], false);
    let result = file_range::each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
        let mut add = |sum| found.fingerprint = found.fingerprint.wrapping_add(sum);
        if encoding.bytes == 1 {
            bytes.iter().for_each(|&byte| present[byte as usize] = true);
            add(key.of_symbols(cpu::best(), start, bytes));
        } else {
            let mut symbols = [0; 1024];
            for (part, first) in bytes
                .chunks(1024 * encoding.bytes)
                .zip((start / encoding.bytes as u64..).step_by(1024))
            {
                let symbols = &mut symbols[..part.len() / encoding.bytes];
                for (to, symbol) in symbols.iter_mut().zip(encoding.symbols(part)) {
                    let slot = first_slot(symbol, recent.len());
                    if std::mem::replace(&mut recent[slot], symbol.into()) != u64::from(symbol)
                        && !note(symbol)
                    {
                        full = true;
                        return Err(Error::new(ErrorKind::Memory, "the set of tokens is full"));
                    }
                    *to = symbol;
                }
                add(key.of_symbols(cpu::best(), first, symbols));
            }
        }
        found.checksum = found.checksum + Checksum::of(start, bytes);
        if start + bytes.len() as u64 == len {
            found.last = encoding.symbol(&bytes[bytes.len() - encoding.bytes..]);
        }
        Ok(())
    });
    found.symbols = (0..256).filter(|&byte| present[byte as usize]).collect();
    // A full set is reported once, for all ranks.
    result.or_else(|error| if full { Ok(()) } else { Err(error) }).map(|()| found)
}
