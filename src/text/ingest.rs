//! The two passes over the input: one to learn about it, one to pack it into chunks.

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, Result, scatter::Scatter, scratch::Shelf};

use super::{
    Alphabet, Text, bits,
    checksum::Checksum,
    input::{self, Portion},
    pieces::Run,
};
use crate::check::Key;

/// What the first pass finds, over all ranks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    pub n: u64,
    pub alphabet: Alphabet,
    /// The last symbol, or 0.
    pub last: u32,
    /// The self-check's key, and the fingerprint of all pairs of a position and its symbol.
    pub key: Key,
    pub fingerprint: u64,

    pub checksum: Checksum,
}

#[derive(Default, Serialize, Deserialize)]
struct Findings {
    present: [u64; 4],
    last: u32,
    fingerprint: u64,
    checksum: Checksum,
}

impl Findings {
    fn merge(self, other: Self) -> Self {
        Self {
            present: std::array::from_fn(|word| self.present[word] | other.present[word]),
            last: self.last | other.last,
            fingerprint: self.fingerprint.wrapping_add(other.fingerprint),
            checksum: self.checksum + other.checksum,
        }
    }
}

/// Collective.
pub fn survey(env: &Env, portions: &[Portion], n: u64) -> Result<Survey> {
    let key = env.comm.on_root(|| Ok(Key::random()))?;
    env.watch.expect(portions.iter().map(|portion| portion.span.end - portion.span.start).sum());
    let findings = env.run(|worker| {
        let mut buffer =
            worker.budget.reserve("input", input::block_words(worker.budget.total()))?;
        let (mut found, mut seen) = (Findings::default(), [false; 256]);
        input::each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
            bytes.iter().for_each(|&byte| seen[byte as usize] = true);
            found.fingerprint = found.fingerprint.wrapping_add(key.of_symbols(
                sufflux_em::cpu::level(),
                start,
                bytes,
            ));
            found.checksum = found.checksum + Checksum::of(start, bytes);
            if start + bytes.len() as u64 == n {
                found.last = bytes[bytes.len() - 1].into();
            }
            Ok(())
        })?;
        (0..256).for_each(|byte| found.present[byte / 64] |= u64::from(seen[byte]) << (byte % 64));
        Ok(found)
    })?;
    let mine = findings.into_iter().fold(Findings::default(), Findings::merge);
    let all = env.comm.all_values(&mine)?.into_iter().fold(Findings::default(), Findings::merge);
    let alphabet = Alphabet::new(
        (0..256).filter(|byte| all.present[*byte as usize / 64] >> (byte % 64) & 1 == 1),
    );
    Ok(Survey {
        n,
        alphabet,
        last: all.last,
        key,
        fingerprint: all.fingerprint,
        checksum: all.checksum,
    })
}

/// Sends this rank's portions to the owners of their chunks. Collective.
pub fn send_pieces(
    env: &Env,
    portions: &[Portion],
    alphabet: &Alphabet,
    text: &Text,
    pieces: &Scatter,
) -> Result<()> {
    let send = |worker: &sufflux_em::Worker| {
        let words = input::block_words(worker.budget.total());
        let mut buffer = worker.budget.reserve("input", words)?;
        let mut packed = worker.budget.reserve("packed input", words + bits::SLACK)?;
        let mut sender = pieces.sender(worker)?;
        input::each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
            alphabet.pack(bytes, &mut packed);
            let run = Run { packed: &packed, indices: 0..bytes.len(), label: 0 };
            run.send(text, start, &mut |piece| sender.push(piece))?;
            sender.poll()
        })?;
        sender.finish()
    };
    env.route(send).map(drop)
}

/// For a single rank that has the text in one file: it owns every chunk, and nothing need travel.
pub fn pack_chunks(
    env: &Env,
    whole: &Portion,
    alphabet: &Alphabet,
    text: &Text,
    name: &str,
) -> Result<()> {
    let chunks = &text.chunks;
    let shelf = Shelf::create(&env.scratch, name, chunks.count())?;
    env.watch.expect(chunks.count());
    env.run(|worker| {
        let words = (1 + chunks.size() + text.overlap()).div_ceil(8);
        let mut buffer = worker.budget.reserve("input", words)?;
        let mut packed = worker.budget.reserve("packed input", words + bits::SLACK)?;
        let reader = whole.open(worker.scratch.traffic())?;
        while let Some(chunk) = worker.claim(chunks.count())? {
            let span = chunks.span(chunk);
            let bytes =
                &mut buffer.cast_mut()[..1 + (span.end - span.start) as usize + text.overlap()];
            let (from, to) =
                (span.start.saturating_sub(1), chunks.n.min(span.end + text.overlap() as u64));
            let inside = (from + 1 - span.start) as usize..(to + 1 - span.start) as usize;
            let least = alphabet.symbols()[0] as u8;
            bytes[0] = least;
            bytes[inside.end..].fill(least);
            reader.read(from, &mut bytes[inside])?;
            let len = alphabet.pack(bytes, &mut packed);
            shelf.put(chunk, &packed[..len])?;
            worker.watch.advance(1);
        }
        Ok(())
    })?;
    Ok(())
}
