//! Comparing pairs of suffixes, in rounds that multiply the compared length.
//!
//! In a round, a pair asks the chunks of its second suffix for pieces. Those are carried to the
//! chunks of the first and compared there. The verdicts meet at the first suffix's position, where
//! the earliest mismatch settles the pair, or else it goes into the next round.
//!
//! | scatter | addressed to | then |
//! |---|---|---|
//! | asked | the piece of the second suffix | the first suffix, the piece's offset in both |
//! | carried | the piece of the first suffix | the second suffix, the offset, the packed symbols |
//! | judged | the first suffix | the second suffix, the length above a bit that says "or more" |
//! | settled | the first suffix | the end of its match |

use sufflux_em::{RankContext, Result, Worker, router::Outbox, scatter::Scatter};

use crate::{
    rows::lookup,
    text::{
        Addresses, bits,
        table::{ChunkPosition, ChunkTable as _, PackedText},
    },
};

const ASKED: &str = "asked.0";
const CARRIED: &str = "carried.0";
const JUDGED: &str = "judged.0";
const SETTLED: &str = "settled.0";

/// The words of symbols in the first round's piece, and in the longest.
const FIRST_WORDS: usize = 5;
const MOST_WORDS: usize = 29;

/// More than the scratch that a piece takes in all scatters at once, with room for an uneven share.
fn piece_bytes(words: usize) -> u64 {
    44 + 10 * words as u64
}

/// Compares the offsets from `from` to `until`, in pieces of so many words and symbols.
#[derive(Clone, Copy)]
struct Round {
    from: u64,
    until: u64,
    words: usize,
    piece: u64,
}

pub struct Comparer<'a> {
    symbols: &'a PackedText,
    places: Addresses,
    room: u64,
}

/// One worker's way of putting pairs into a round.
pub struct Asker<'a> {
    outbox: Outbox<'a>,
    round: Round,
    places: Addresses,
    n: u64,
}

impl Asker<'_> {
    #[inline]
    pub fn ask(&mut self, first: u64, second: u64) -> Result<()> {
        let (until, mut offset) =
            (self.round.until.min(self.n - first.max(second)), self.round.from);
        while offset < until {
            self.outbox.put([self.places.of(second + offset), first, offset])?;
            offset += self.round.piece;
        }
        Ok(())
    }

    pub fn poll(&mut self) -> Result<()> {
        self.outbox.poll()
    }
}

impl<'a> Comparer<'a> {
    /// Collective.
    pub fn new(ctx: &RankContext, symbols: &'a PackedText) -> Result<Self> {
        let chunks = symbols.chunks();
        Ok(Self {
            symbols,
            places: Addresses::of_positions(&chunks),
            room: lookup::room(ctx, chunks.stripes())?,
        })
    }

    /// The pairs that a rank may bring.
    pub fn capacity(&self) -> u64 {
        self.room / piece_bytes(FIRST_WORDS)
    }

    /// The ends of the matches of the pairs that `bring` gives on all workers. Collective.
    pub fn settle(
        &self,
        ctx: &RankContext,
        bring: impl Fn(&Worker, &mut Asker) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let space = self.places.space(ctx.comm.rank());
        let by_position =
            |name, width| Scatter::create(ctx, name, width, space, ctx.share() as u64 / 4);
        let (settled, mut round) = (by_position(SETTLED, 2)?, self.round(0, 1));
        let mut asked = self.ask(ctx, round, bring)?;
        loop {
            let carried = self.carry(ctx, round, asked)?;
            let judged = by_position(JUDGED, 3)?;
            let open = ctx.comm.max(self.judge(ctx, round, carried, &judged)?)?;
            let last = round;
            round = self.round(last.until, open);
            asked = self.ask(ctx, round, |worker, asker| {
                self.decide(worker, last, &judged, &settled, asker)
            })?;
            ctx.scratch.sweep(|name| name != JUDGED)?;
            if open == 0 {
                return Ok(settled);
            }
        }
    }

    /// The round that goes three times as far again, if scratch has room for so many pairs of a rank.
    fn round(&self, from: u64, pairs: u64) -> Round {
        let text = &self.symbols.text;
        // The rest is for the pairs that are settled.
        let room = self.room / 8 * 7 / pairs.max(1);
        let wanted = bits::words_for(3 * from as usize, text.bits).min(room as usize / 16);
        let words =
            wanted.min(bits::words_for(text.overlap(), text.bits)).clamp(FIRST_WORDS, MOST_WORDS);
        let piece = (words * 64 / text.bits).min(text.overlap()) as u64;
        let pieces = (3 * from / piece).min(room / piece_bytes(words)).max(1);
        Round { from, until: from + pieces * piece, words, piece }
    }

    fn ask(
        &self,
        ctx: &RankContext,
        round: Round,
        bring: impl Fn(&Worker, &mut Asker) -> Result<()> + Sync,
    ) -> Result<Scatter> {
        let asked = self.symbols.scatter(ctx, ASKED, 3)?;
        ctx.route(|worker| {
            let outbox = Outbox::new(asked.sender(worker)?)?;
            let mut asker = Asker { outbox, round, places: self.places, n: self.symbols.text.n() };
            bring(worker, &mut asker)?;
            asker.outbox.finish()
        })?;
        Ok(asked)
    }

    /// The words of symbols from a spot on.
    #[inline(always)]
    fn words_at(&self, spot: &ChunkPosition) -> impl Iterator<Item = u64> {
        let at = (spot.offset + 1) * self.symbols.text.bits;
        (0..).map(move |word| bits::word_at(spot.chunk, at + 64 * word))
    }

    fn carry(&self, ctx: &RankContext, round: Round, asked: Scatter) -> Result<Scatter> {
        let carried = self.symbols.scatter(ctx, CARRIED, 3 + round.words)?;
        ctx.route(|worker| {
            let mut outbox = Outbox::new(carried.sender(worker)?)?;
            self.symbols.join(worker, &asked, |loaded, records| {
                for &[index, first, offset] in records.as_chunks().0 {
                    let (spot, (head, piece)) = (loaded.at(index), outbox.slot()?.split_at_mut(3));
                    head.copy_from_slice(&[
                        self.places.of(first + offset),
                        spot.position - offset,
                        offset,
                    ]);
                    piece.iter_mut().zip(self.words_at(&spot)).for_each(|(to, word)| *to = word);
                }
                outbox.poll()
            })?;
            outbox.finish()
        })?;
        ctx.scratch.sweep(|name| name != ASKED).map(|()| carried)
    }

    /// Returns how many pairs may be left open by the pieces on this rank.
    fn judge(
        &self,
        ctx: &RankContext,
        round: Round,
        carried: Scatter,
        judged: &Scatter,
    ) -> Result<u64> {
        let text = &self.symbols.text;
        let open = ctx.route(|worker| {
            let (mut outbox, mut count) = (Outbox::new(judged.sender(worker)?)?, 0);
            self.symbols.join(worker, &carried, |loaded, records| {
                for record in records.chunks_exact(3 + round.words) {
                    let (spot, second, offset) = (loaded.at(record[0]), record[1], record[2]);
                    let differences =
                        record[3..].iter().zip(self.words_at(&spot)).map(|(a, b)| a ^ b);
                    let mismatch = differences.enumerate().find(|(_, bits)| *bits != 0);
                    let same = mismatch.map_or(round.piece, |(word, bits)| {
                        round.piece.min(
                            ((word as u32 * 64 + bits.leading_zeros()) / text.bits as u32).into(),
                        )
                    });
                    let first = spot.position - offset;
                    let limit = text.n() - first.max(second);
                    // A piece that matches says nothing, unless it is the pair's last.
                    if same < round.piece || offset + same >= round.until.min(limit) {
                        let length = limit.min(offset + same);
                        let open = u64::from(length == round.until && length < limit);
                        outbox.put([self.places.of(first), second, length << 1 | open])?;
                        count += open;
                    }
                }
                outbox.poll()
            })?;
            outbox.finish().map(|()| count)
        })?;
        ctx.scratch.sweep(|name| name != CARRIED).map(|()| open.iter().sum())
    }

    fn decide(
        &self,
        worker: &Worker,
        round: Round,
        judged: &Scatter,
        settled: &Scatter,
        asker: &mut Asker,
    ) -> Result<()> {
        let mut keeper = Outbox::new(settled.keeper(worker)?)?;
        let window = judged.window(worker.budget.free() as u64 * 2 / 3);
        let rivals = round.until - round.from > round.piece;
        let mut least =
            worker.budget.reserve("verdicts", if rivals { window as usize } else { 0 })?;
        least.fill(u64::MAX);
        judged.drain(worker, window, &mut |window| {
            if rivals {
                window.each(|index, record| least[index] = least[index].min(record[2]))?;
            }
            let start = window.indices.start;
            window.batches(&mut |records| {
                for &[index, second, verdict] in records.as_chunks().0 {
                    match least.get_mut(index as usize) {
                        Some(least) if *least != verdict => continue,
                        Some(least) => *least = u64::MAX,
                        None => {}
                    }
                    let first = self.places.position(worker.rank, start + index);
                    match verdict & 1 {
                        1 => asker.ask(first, second)?,
                        _ => keeper.put([start + index, first + (verdict >> 1)])?,
                    }
                }
                asker.poll()
            })
        })?;
        keeper.finish()
    }
}
