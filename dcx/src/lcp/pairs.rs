//! Comparing pairs of suffixes, in rounds that multiply the compared length.
//!
//! In a round, a pair asks the chunks of its second suffix for pieces ([`PieceRequest`]). Those are
//! carried to the chunks of the first ([`CarriedPiece`]) and compared there. The [`Verdict`]s meet
//! at the first suffix's position, where the earliest mismatch settles the pair ([`MatchEnd`]), or
//! else it goes into the next round.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{RankContext, Record, Result, Worker, router::Outbox, scatter::Scatter};

use super::ends::MatchEnd;
use crate::{
    array::lookup,
    text::{
        Addresses, bits,
        table::{self, ChunkPosition, ChunkTable, PackedText},
    },
};

/// The scatters of those four.
const ASKED: &str = "asked.0";
const CARRIED: &str = "carried.0";
const JUDGED: &str = "judged.0";
const SETTLED: &str = "settled.0";

/// The words of symbols in the first round's piece, and in the longest. With their other fields,
/// they make records of 8 and 32 words.
const FIRST_WORDS: usize = 5;
const MOST_WORDS: usize = 29;

/// A round compares so many times what all rounds before it did.
const GROWTH: u64 = 3;

/// More than the scratch that a piece takes in all scatters at once, with room for an uneven share:
/// for its fields, and for each word of symbols.
const PIECE_BYTES: u64 = 44;
const WORD_BYTES: u64 = 10;
/// A piece is no longer than leaves so many bytes of a pair's room for each word.
const ROOM_FOR_A_WORD: u64 = 16;
/// Of so many parts of a wave's scratch, one is for the pairs that are settled.
const ROOM_PARTS: u64 = 8;

/// The buckets of verdicts and ends are sized for one part in so many of a worker's share, since
/// it also holds two senders while it reads them.
const WINDOW_DIVISOR: u64 = 4;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PieceRequest {
    /// Of the piece of the second suffix.
    address: u64,
    first: u64,
    /// Of the piece, in both suffixes.
    offset: u64,
}

/// The packed symbols follow it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct CarriedPiece {
    /// Of the piece of the first suffix.
    address: u64,
    second: u64,
    offset: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Verdict {
    /// Of the first suffix.
    address: u64,
    second: u64,
    /// The length that they share, above a bit that says "or more".
    outcome: u64,
}

impl Record for PieceRequest {}
impl Record for CarriedPiece {}
impl Record for Verdict {}

fn piece_bytes(words: usize) -> u64 {
    PIECE_BYTES + WORD_BYTES * words as u64
}

/// Compares the offsets from `from` to `until`.
#[derive(Clone, Copy)]
struct Round {
    from: u64,
    until: u64,
    piece_words: usize,
    piece_symbols: u64,
}

pub struct PairComparer<'a> {
    packed: &'a PackedText,
    addresses: Addresses,
    room: u64,
}

/// Puts one worker's pairs into a round.
pub struct PairSender<'a> {
    outbox: Outbox<'a>,
    round: Round,
    addresses: Addresses,
    n: u64,
}

impl PairSender<'_> {
    #[inline]
    pub fn send(&mut self, first: u64, second: u64) -> Result<()> {
        let until = self.round.until.min(self.n - first.max(second));
        let mut offset = self.round.from;
        while offset < until {
            self.outbox.put(PieceRequest {
                address: self.addresses.of(second + offset),
                first,
                offset,
            })?;
            offset += self.round.piece_symbols;
        }
        Ok(())
    }

    pub fn poll(&mut self) -> Result<()> {
        self.outbox.poll()
    }
}

impl<'a> PairComparer<'a> {
    /// Collective.
    pub fn new(ctx: &RankContext, packed: &'a PackedText) -> Result<Self> {
        let room = lookup::room(ctx, packed.text.chunks.stripes())?;
        Ok(Self { packed, addresses: packed.addresses(), room })
    }

    /// The pairs that a rank may bring.
    pub fn capacity(&self) -> u64 {
        self.room / piece_bytes(FIRST_WORDS)
    }

    /// The ends of the matches of the pairs that `bring` gives on all workers. Collective.
    pub fn settle(
        &self,
        ctx: &RankContext,
        bring: impl Fn(&Worker, &mut PairSender) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let space = self.addresses.space(ctx.comm.rank());
        let window_len = ctx.share() as u64 / WINDOW_DIVISOR;
        let settled = Scatter::create(ctx, SETTLED, MatchEnd::WIDTH, space, window_len)?;
        let mut round = self.round(0, 1);
        let mut asked = self.ask(ctx, round, bring)?;
        loop {
            let carried = self.carry(ctx, round, asked)?;
            let judged = Scatter::create(ctx, JUDGED, Verdict::WIDTH, space, window_len)?;
            let open_pairs = ctx.comm.max(self.judge(ctx, round, carried, &judged)?)?;
            let last = round;
            round = self.round(last.until, open_pairs);
            asked = self.ask(ctx, round, |worker, sender| {
                self.decide(worker, last, &judged, &settled, sender)
            })?;
            ctx.scratch.sweep(|name| name != JUDGED)?;
            if open_pairs == 0 {
                return Ok(settled);
            }
        }
    }

    /// The round that begins at an offset. It goes as far as scratch has room for so many pairs of
    /// a rank.
    fn round(&self, from: u64, pairs: u64) -> Round {
        let text = &self.packed.text;
        let pair_room = self.room / ROOM_PARTS * (ROOM_PARTS - 1) / pairs.max(1);
        let wanted = GROWTH * from;
        let piece_words = bits::words_for(wanted as usize, text.bits)
            .min((pair_room / ROOM_FOR_A_WORD) as usize)
            .min(bits::words_for(text.overlap(), text.bits))
            .clamp(FIRST_WORDS, MOST_WORDS);
        let piece_symbols = (piece_words * 64 / text.bits).min(text.overlap()) as u64;
        let pieces = (wanted / piece_symbols).min(pair_room / piece_bytes(piece_words)).max(1);
        Round { from, until: from + pieces * piece_symbols, piece_words, piece_symbols }
    }

    fn ask(
        &self,
        ctx: &RankContext,
        round: Round,
        bring: impl Fn(&Worker, &mut PairSender) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let asked = self.packed.scatter(ctx, ASKED, PieceRequest::WIDTH)?;
        ctx.route(|worker| {
            let outbox = asked.outbox(worker)?;
            let mut sender =
                PairSender { outbox, round, addresses: self.addresses, n: self.packed.text.n() };
            bring(worker, &mut sender)?;
            sender.outbox.finish()
        })?;
        Ok(asked)
    }

    /// The words of symbols from a position on.
    #[inline(always)]
    fn words_at(&self, at: &ChunkPosition) -> impl Iterator<Item = u64> {
        let first_bit = (at.offset + 1) * self.packed.text.bits;
        (0..).map(move |word| bits::word_at(at.chunk, first_bit + 64 * word))
    }

    fn carry(&self, ctx: &RankContext, round: Round, asked: Scatter) -> Result<Scatter> {
        let carried = self.packed.scatter(ctx, CARRIED, CarriedPiece::WIDTH + round.piece_words)?;
        ctx.route(|worker| {
            let mut outbox = carried.outbox(worker)?;
            self.packed.join(worker, &asked, |loaded, records| {
                for &PieceRequest { address, first, offset } in PieceRequest::all_in(records) {
                    let at = loaded.at(address);
                    let address = self.addresses.of(first + offset);
                    let piece = CarriedPiece { address, second: at.position - offset, offset };
                    let (fields, symbols) = outbox.slot()?.split_at_mut(CarriedPiece::WIDTH);
                    fields.copy_from_slice(CarriedPiece::words_of(&[piece]));
                    symbols.iter_mut().zip(self.words_at(&at)).for_each(|(to, word)| *to = word);
                }
                outbox.poll()
            })?;
            outbox.finish()
        })?;
        ctx.scratch.sweep(|name| name != ASKED)?;
        Ok(carried)
    }

    /// The symbols that a piece shares with the text at a position.
    #[inline(always)]
    fn shared_symbols(&self, round: Round, symbols: &[u64], at: &ChunkPosition) -> u64 {
        let differences = symbols.iter().zip(self.words_at(at)).map(|(a, b)| a ^ b);
        let Some((word, bits)) = differences.enumerate().find(|(_, bits)| *bits != 0) else {
            return round.piece_symbols;
        };
        let same_bits = word as u32 * 64 + bits.leading_zeros();
        round.piece_symbols.min((same_bits / self.packed.text.bits as u32).into())
    }

    /// Returns how many pairs may be left open by the pieces on this rank.
    fn judge(
        &self,
        ctx: &RankContext,
        round: Round,
        carried: Scatter,
        judged: &Scatter,
    ) -> Result<u64> {
        let n = self.packed.text.n();
        let open_pairs = ctx.route(|worker| {
            let mut outbox = judged.outbox(worker)?;
            let mut open_pairs = 0;
            self.packed.join(worker, &carried, |loaded, records| {
                for record in records.chunks_exact(CarriedPiece::WIDTH + round.piece_words) {
                    let CarriedPiece { address, second, offset } = CarriedPiece::from_words(record);
                    let at = loaded.at(address);
                    let shared = self.shared_symbols(round, &record[CarriedPiece::WIDTH..], &at);
                    let first = at.position - offset;
                    let limit = n - first.max(second);
                    // A piece that matches says nothing, unless it is the pair's last.
                    if shared < round.piece_symbols || offset + shared >= round.until.min(limit) {
                        let length = limit.min(offset + shared);
                        let is_open = u64::from(length == round.until && length < limit);
                        let address = self.addresses.of(first);
                        outbox.put(Verdict { address, second, outcome: length << 1 | is_open })?;
                        open_pairs += is_open;
                    }
                }
                outbox.poll()
            })?;
            outbox.finish()?;
            Ok(open_pairs)
        })?;
        ctx.scratch.sweep(|name| name != CARRIED)?;
        Ok(open_pairs.iter().sum())
    }

    /// Settles each pair by its least verdict, or sends it into the next round.
    fn decide(
        &self,
        worker: &Worker,
        round: Round,
        judged: &Scatter,
        settled: &Scatter,
        sender: &mut PairSender,
    ) -> Result<()> {
        let mut local_sender = settled.local_outbox(worker)?;
        let window_len = judged.window(table::window_words(worker) as u64);
        let has_several = round.until - round.from > round.piece_symbols;
        let mut least =
            worker.budget.reserve("verdicts", if has_several { window_len as usize } else { 0 })?;
        least.fill(u64::MAX);
        judged.drain(worker, window_len, &mut |window| {
            if has_several {
                window.each(|index, words| {
                    least[index] = least[index].min(Verdict::from_words(words).outcome)
                })?;
            }
            let start = window.indices.start;
            window.batches(&mut |records| {
                for &Verdict { address: index, second, outcome } in Verdict::all_in(records) {
                    match least.get_mut(index as usize) {
                        Some(least) if *least != outcome => continue,
                        Some(least) => *least = u64::MAX,
                        None => {}
                    }
                    let first = self.addresses.position(worker.rank, start + index);
                    if outcome & 1 == 1 {
                        sender.send(first, second)?;
                    } else {
                        local_sender.put(MatchEnd {
                            address: start + index,
                            end: first + (outcome >> 1),
                        })?;
                    }
                }
                sender.poll()
            })
        })?;
        local_sender.finish()
    }
}
