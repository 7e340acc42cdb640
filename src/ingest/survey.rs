//! The first pass over the text: its alphabet, its checksum, and its side of the self-check.

use std::{collections::HashSet, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_dcx::{
    check::{HashKey, TextDigest},
    sample::Narrow,
    text::{Alphabet, Checksum, Encoding, FileRange, file_range, first_slot},
};
use sufflux_em::{Error, ErrorKind, RankContext, Result, Worker, cpu, lock};

use super::{
    rounds::{Round, Rounds},
    vocabulary,
};

/// The set of tokens lives on the heap. The budget lends it the free memory divided by this number.
const SET_DIVISOR: usize = 2;

/// A worker's table of recent tokens spares it the lock on the set. The table has this many slots
/// for each word of a block, which is one for each 16-bit token. `MOST_RECENT` is twice the number
/// of 16-bit values.
const RECENT_FOR_A_WORD: usize = 4;
const MOST_RECENT: usize = 1 << 17;

/// Bytes are counted at this stride, to tell common ones from rare ones. A prime keeps out of step
/// with the lengths of reads.
const COUNTED_STEP: u64 = 61;

/// The tokens that are unpacked at once, on the stack.
const TOKEN_BATCH: usize = 1024;

/// What the first pass finds, over all ranks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    pub n: u64,
    pub alphabet: Alphabet,
    /// These three are as in a [`TextDigest`].
    last: u32,
    key: HashKey,
    fingerprint: u64,
    pub checksum: Checksum,
    /// The text's common symbols, if it consists mostly of four.
    #[serde(default)]
    pub narrow: Option<Narrow>,
}

impl Survey {
    /// Surveys a text of `len` bytes, of which this rank reads `ranges`. A job that can resume
    /// passes `rounds`. Collective.
    pub fn take(
        ctx: &RankContext,
        ranges: &[FileRange],
        len: u64,
        encoding: Encoding,
        rounds: Option<Rounds>,
    ) -> Result<Self> {
        let most = vocabulary::most_tokens(ctx.budget.free(), ctx.threads());
        let most = ctx.comm.min(most as u64)? as usize;
        let lend = || ctx.budget.lend("the set of tokens", ctx.budget.free() / SET_DIVISOR);
        let lent = (encoding.bytes > 1).then(lend).transpose()?;

        let bytes = ranges.iter().map(FileRange::len).sum();
        let merge = |all: Findings, more| all.merge(more, most);
        let begin = || {
            let key = ctx.comm.on_root(|| Ok(HashKey::random()))?;
            Ok(Surveyed { key, findings: Findings::default() })
        };
        let round = |round: Round, surveyed: &mut Surveyed| {
            let ranges = &file_range::part_of(ranges, round.part_of(&(0..bytes)));
            let mut earlier = std::mem::take(&mut surveyed.findings);
            let tokens = Mutex::new(std::mem::take(&mut earlier.symbols).into_iter().collect());
            let pass = SurveyRound { ranges, len, encoding, key: surveyed.key, most, tokens };
            let by_worker = ctx.run(|worker| pass.scan(worker))?;
            let symbols: Vec<_> = std::mem::take(&mut *lock(&pass.tokens)).into_iter().collect();
            // A full set has left tokens out, so this round must not be committed.
            let is_full = ctx.comm.any(symbols.len() > most)?;
            surveyed.findings = by_worker.into_iter().fold(Findings { symbols, ..earlier }, merge);
            refuse_if(ctx, is_full, most)
        };
        ctx.watch.expect(bytes);
        let Surveyed { key, findings: mine } = Rounds::run(rounds, ctx, bytes, begin, round)?;
        let all = ctx.comm.reduce(mine, merge)?.unwrap_or_default();
        refuse_if(ctx, all.symbols.len() > most, most)?;
        let all: Findings = ctx.comm.on_root(|| Ok(all))?;

        if let Some(lent) = lent {
            ctx.trim_heap(&lent);
            ctx.budget.reclaim(lent);
        }
        let counts: Option<Vec<_>> =
            all.symbols.iter().map(|&symbol| all.counts.get(symbol as usize).copied()).collect();
        Ok(Self {
            narrow: counts.and_then(|counts| Narrow::of(&counts)),
            n: len / encoding.bytes as u64,
            alphabet: Alphabet::new(all.symbols, encoding),
            last: all.last,
            key,
            fingerprint: all.fingerprint,
            checksum: all.checksum,
        })
    }

    /// What is known of a text of `len` bytes that is not to be sorted.
    pub fn without_alphabet(len: u64, encoding: Encoding, checksum: Checksum) -> Self {
        Self {
            n: len / encoding.bytes as u64,
            alphabet: Alphabet::new(Vec::new(), encoding),
            last: 0,
            key: HashKey::random(),
            fingerprint: 0,
            checksum,
            narrow: None,
        }
    }

    pub fn digest(&self) -> TextDigest<'_> {
        TextDigest {
            n: self.n,
            symbols: self.alphabet.symbols(),
            last: self.last,
            key: self.key,
            fingerprint: self.fingerprint,
        }
    }
}

/// Fails on all ranks if `are_too_many` is set on rank 0: the text has more than `most` distinct
/// tokens. Collective.
fn refuse_if(ctx: &RankContext, are_too_many: bool, most: usize) -> Result<()> {
    let refusal = || vocabulary::too_many_tokens(ctx.threads(), most);
    ctx.comm.on_root(|| if are_too_many { Err(refusal()) } else { Ok(()) })
}

/// What one rank's rounds have done.
#[derive(Serialize, Deserialize)]
struct Surveyed {
    key: HashKey,
    findings: Findings,
}

#[derive(Default, Serialize, Deserialize)]
struct Findings {
    /// The distinct symbols, ascending. The list is cut off at one more than the limit.
    #[serde(with = "sufflux_dcx::text::compact")]
    symbols: Vec<u32>,
    last: u32,
    fingerprint: u64,
    checksum: Checksum,
    /// How often each byte occurs in a sample of the text. It is empty for tokens.
    counts: Vec<u64>,
}

impl Findings {
    fn merge(mut self, other: Self, most: usize) -> Self {
        self.symbols.extend(other.symbols);
        self.symbols.sort_unstable();
        self.symbols.dedup();
        self.symbols.truncate(most + 1);
        self.counts.resize(self.counts.len().max(other.counts.len()), 0);
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
        Self {
            counts: self.counts,
            symbols: self.symbols,
            last: self.last | other.last,
            fingerprint: self.fingerprint.wrapping_add(other.fingerprint),
            checksum: self.checksum + other.checksum,
        }
    }
}

/// What a rank's workers share in one round.
struct SurveyRound<'a> {
    ranges: &'a [FileRange],
    len: u64,
    encoding: Encoding,
    key: HashKey,
    /// The most distinct tokens that there may be.
    most: usize,
    tokens: Mutex<HashSet<u32>>,
}

impl SurveyRound<'_> {
    /// Surveys the blocks that one worker claims.
    fn scan(&self, worker: &Worker) -> Result<Findings> {
        let encoding = self.encoding;
        let mut buffer = file_range::block_buffer(worker)?;
        let slots = (RECENT_FOR_A_WORD * buffer.len()).min(MOST_RECENT);
        let mut recent = worker.budget.reserve("recent tokens", slots)?;
        // No token has this value.
        recent.fill(u64::MAX);
        let mut found = Findings::default();
        let mut present = [false; 256];
        found.counts = vec![0; if encoding.bytes == 1 { present.len() } else { 0 }];
        let mut is_full = false;
        let result = file_range::each_block(worker, self.ranges, &mut buffer, |start, bytes| {
            let sum = if encoding.bytes == 1 {
                bytes.iter().for_each(|&byte| present[byte as usize] = true);
                let skipped = (start.next_multiple_of(COUNTED_STEP) - start) as usize;
                for &byte in bytes.iter().skip(skipped).step_by(COUNTED_STEP as usize) {
                    found.counts[byte as usize] += 1;
                }
                self.key.of_symbols(cpu::best(), start, bytes)
            } else if let Some(sum) = self.scan_tokens(start, bytes, &mut recent) {
                sum
            } else {
                is_full = true;
                return Err(Error::new(ErrorKind::Memory, "the set of tokens is full"));
            };
            found.fingerprint = found.fingerprint.wrapping_add(sum);
            found.checksum += Checksum::of(start, bytes);
            if start + bytes.len() as u64 == self.len {
                found.last = encoding.symbol(&bytes[bytes.len() - encoding.bytes..]);
            }
            Ok(())
        });
        // A full set is reported once, for all ranks.
        if !is_full {
            result?;
        }
        found.symbols = (0..256).filter(|&byte| present[byte as usize]).collect();
        Ok(found)
    }

    /// Adds a block's tokens to the set. Returns their fingerprint, or `None` if the set gets too
    /// full.
    fn scan_tokens(&self, offset: u64, bytes: &[u8], recent: &mut [u64]) -> Option<u64> {
        let encoding = self.encoding;
        let positions = (offset / encoding.bytes as u64..).step_by(TOKEN_BATCH);
        let mut symbols = [0; TOKEN_BATCH];
        let mut sum = 0u64;
        for (batch, position) in bytes.chunks(TOKEN_BATCH * encoding.bytes).zip(positions) {
            let symbols = &mut symbols[..batch.len() / encoding.bytes];
            for (to, symbol) in symbols.iter_mut().zip(encoding.symbols(batch)) {
                let slot = &mut recent[first_slot(symbol, recent.len())];
                if std::mem::replace(slot, symbol.into()) != u64::from(symbol) && !self.add(symbol)
                {
                    return None;
                }
                *to = symbol;
            }
            sum = sum.wrapping_add(self.key.of_symbols(cpu::best(), position, symbols));
        }
        Some(sum)
    }

    /// Adds `token` to the set, and returns whether the set is still within its limit.
    fn add(&self, token: u32) -> bool {
        let mut tokens = lock(&self.tokens);
        tokens.insert(token);
        tokens.len() <= self.most
    }
}
