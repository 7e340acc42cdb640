//! Comparing pairs of suffixes, in rounds that multiply the compared length. A round has four
//! steps:
//!
//! - `ask`: each pair requests pieces of its second suffix from the chunks that hold them
//!   ([`PieceRequest`]).
//! - `carry`: those pieces travel to the chunks of the first suffix ([`CarriedPiece`]).
//! - `compare_pieces`: there they are compared with the text, and the results go to the first
//!   suffix's position ([`PieceResult`]).
//! - `settle_or_continue`: the earliest mismatch settles a pair ([`MatchEnd`]). A pair with no
//!   mismatch is still open, and goes into the next round.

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

/// The names of the scatters for requests, pieces, results and ends.
const ASKED: &str = "asked.0";
const CARRIED: &str = "carried.0";
const JUDGED: &str = "judged.0";
const SETTLED: &str = "settled.0";

/// The words of symbols in a piece of the first round, and in the longest piece. With the other
/// fields, they make records of 8 and 32 words.
const FIRST_WORDS: usize = 5;
const MOST_WORDS: usize = 29;

/// A round compares this many times as much as all rounds before it.
const GROWTH: u64 = 3;

/// A piece takes less than `PIECE_BYTES`, plus `WORD_BYTES` for each word of symbols, in all
/// scatters together. That includes a margin for uneven shares.
const PIECE_BYTES: u64 = 44;
const WORD_BYTES: u64 = 10;
/// A piece has at most one word of symbols for every `ROOM_FOR_A_WORD` bytes of its pair's scratch.
const ROOM_FOR_A_WORD: u64 = 16;
/// The settled pairs get `1 / ROOM_PARTS` of a wave's scratch.
const ROOM_PARTS: u64 = 8;

/// The buckets of results and ends are sized for `1 / WINDOW_DIVISOR` of a worker's share, since
/// the worker also holds two senders while it reads them.
const WINDOW_DIVISOR: u64 = 4;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PieceRequest {
    /// The address of the piece in the second suffix.
    address: u64,
    /// The position of the first suffix.
    first: u64,
    /// The piece's offset from the start of either suffix.
    offset: u64,
}

/// A piece of the second suffix. In its record, the packed symbols follow these fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct CarriedPiece {
    /// The address of the corresponding piece in the first suffix.
    address: u64,
    /// The position of the second suffix.
    second: u64,
    offset: u64,
}

/// The result of a piece that has a mismatch, or that is its pair's last piece in the round.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PieceResult {
    /// The address of the first suffix.
    address: u64,
    second: u64,
    /// The length that the suffixes share, and whether they may share more.
    ///
    /// ```text
    /// │ length: 63 │ is open: 1 │
    /// ```
    outcome: u64,
}

impl Record for PieceRequest {}
impl Record for CarriedPiece {}
impl Record for PieceResult {}

fn piece_bytes(words: usize) -> u64 {
    PIECE_BYTES + WORD_BYTES * words as u64
}

/// A round, which compares the suffixes' offsets `from..until`.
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
    /// Sizes a wave by the scratch that is free on every rank. Collective.
    pub fn new(ctx: &RankContext, packed: &'a PackedText) -> Result<Self> {
        let room = lookup::room(ctx, packed.text.chunks.stripes())?;
        Ok(Self { packed, addresses: packed.addresses(), room })
    }

    /// The number of pairs that a rank may send into one wave.
    pub fn capacity(&self) -> u64 {
        self.room / piece_bytes(FIRST_WORDS)
    }

    /// Compares the pairs that `send_pairs` sends on all workers. Returns a scatter of the ends of
    /// their matches. Collective.
    pub fn settle(
        &self,
        ctx: &RankContext,
        send_pairs: impl Fn(&Worker, &mut PairSender) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let space = self.addresses.space(ctx.comm.rank());
        let window_len = ctx.share() as u64 / WINDOW_DIVISOR;
        let settled = Scatter::create(ctx, SETTLED, MatchEnd::WIDTH, space, window_len)?;
        let mut round = self.round(0, 1);
        let mut asked = self.ask(ctx, round, send_pairs)?;
        loop {
            let carried = self.carry(ctx, round, asked)?;
            let judged = Scatter::create(ctx, JUDGED, PieceResult::WIDTH, space, window_len)?;
            let open_pairs = ctx.comm.max(self.compare_pieces(ctx, round, carried, &judged)?)?;
            let last = round;
            round = self.round(last.until, open_pairs);
            asked = self.ask(ctx, round, |worker, sender| {
                self.settle_or_continue(worker, last, &judged, &settled, sender)
            })?;
            ctx.scratch.sweep(|name| name != JUDGED)?;
            if open_pairs == 0 {
                return Ok(settled);
            }
        }
    }

    /// The round that begins at the offset `from`. It goes no further than scratch allows, if a
    /// rank has `pairs` open pairs.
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
        send_pairs: impl Fn(&Worker, &mut PairSender) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let asked = self.packed.scatter(ctx, ASKED, PieceRequest::WIDTH)?;
        ctx.route(|worker| {
            let outbox = asked.outbox(worker)?;
            let mut sender =
                PairSender { outbox, round, addresses: self.addresses, n: self.packed.text.n() };
            send_pairs(worker, &mut sender)?;
            sender.outbox.finish()
        })?;
        Ok(asked)
    }

    /// The packed symbols from the position `at` on, a word at a time.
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

    /// The number of a piece's `symbols` that match the text at the position `at`.
    #[inline(always)]
    fn shared_symbols(&self, round: Round, symbols: &[u64], at: &ChunkPosition) -> u64 {
        let differences = symbols.iter().zip(self.words_at(at)).map(|(a, b)| a ^ b);
        let Some((word, bits)) = differences.enumerate().find(|(_, bits)| *bits != 0) else {
            return round.piece_symbols;
        };
        let same_bits = word as u32 * 64 + bits.leading_zeros();
        round.piece_symbols.min((same_bits / self.packed.text.bits as u32).into())
    }

    /// Compares the `carried` pieces with the text, and sends the results to `judged`. Returns an
    /// upper bound on the pairs that this rank's pieces leave open.
    fn compare_pieces(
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
                    // A piece that matches in full needs no result, unless it is the pair's last.
                    if shared < round.piece_symbols || offset + shared >= round.until.min(limit) {
                        let length = limit.min(offset + shared);
                        let is_open = u64::from(length == round.until && length < limit);
                        let address = self.addresses.of(first);
                        outbox.put(PieceResult {
                            address,
                            second,
                            outcome: length << 1 | is_open,
                        })?;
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

    /// Settles each pair by its shortest result, or sends the pair into the next round if it is
    /// still open.
    fn settle_or_continue(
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
                    least[index] = least[index].min(PieceResult::from_words(words).outcome)
                })?;
            }
            let start = window.indices.start;
            window.batches(&mut |records| {
                for &PieceResult { address: index, second, outcome } in PieceResult::all_in(records)
                {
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
