//! A level's sample: which positions are in it, and how they are numbered.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, bits_for, scratch::BlockFile};

use super::{cover::Cover, minimizer::Minimizer, runs};
use crate::text::{Addresses, ChunkReader, Text};

/// The most classes of any sample: the members of the largest cover.
pub const MOST_CLASSES: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scheme {
    Cover(usize),
    Minimizer(Minimizer),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub scheme: Scheme,
    /// Over all ranks.
    pub count: u64,
    /// The most that any chunk owns.
    pub most: usize,
    /// The least bits of a rank, and whether nothing is discarded. Only a `Tuning` sets these.
    #[serde(default)]
    pub least_bits: usize,
    #[serde(default)]
    pub keeps_all: bool,
}

/// Of some chunks' samples.
#[derive(Default)]
struct SampleCounts {
    total: u64,
    most: u64,
}

impl Sample {
    pub fn new(scheme: Scheme, count: u64, most: usize) -> Self {
        Self { scheme, count, most, least_bits: 0, keeps_all: false }
    }
    pub fn of_cover(text: &Text, cover: Cover) -> Self {
        let most = cover.before(text.chunks.size() as u64) as usize + cover.members.len();
        Self::new(Scheme::Cover(cover.period), cover.before(text.n()), most)
    }

    /// Finds the minimizers, and keeps each chunk's two bitmaps in the files of the journal's `entry`.
    /// Collective.
    pub fn of_minimizers(
        ctx: &RankContext,
        text: &Text,
        blocks: &BlockFile,
        minimizer: Minimizer,
        entry: &str,
    ) -> Result<Self> {
        let slots = text.chunks.slots(ctx.comm.rank());
        let moves = BlockFile::create(&ctx.scratch, &moves_file(entry), slots)?;
        let samples = BlockFile::create(&ctx.scratch, &samples_file(entry), slots)?;
        ctx.watch.expect(slots);
        let counts = ctx.run(|worker| {
            let mut reader = ChunkReader::open(text, blocks, worker.rank, &worker.budget)?;
            let mut bitmaps =
                worker.budget.reserve("marks", moves_words(text) + samples_words(text))?;
            let mut found = SampleCounts::default();
            while let Some(slot) = worker.claim(slots)? {
                blocks.read_ahead(slot, slots);
                bitmaps.fill(0);
                let (moved, sampled) = bitmaps.split_at_mut(moves_words(text));
                minimizer.mark(text, &reader.read(slot)?, moved, sampled);
                moves.put(slot, moved)?;
                samples.put(slot, sampled)?;
                let here: u64 = sampled.iter().map(|word| u64::from(word.count_ones())).sum();
                found.total += here;
                found.most = found.most.max(here);
                worker.watch.advance(1);
            }
            Ok(found)
        })?;
        let count = ctx.comm.sum(counts.iter().map(|counts| counts.total).sum())?;
        let most =
            ctx.comm.max(counts.iter().fold(0, |most, counts| counts.most.max(most)))? as usize;
        Ok(Self::new(Scheme::Minimizer(minimizer), count, most))
    }

    pub fn cover(&self) -> Option<Cover> {
        match self.scheme {
            Scheme::Cover(period) => Some(Cover::of(period)),
            Scheme::Minimizer(_) => None,
        }
    }

    pub fn skips_runs(&self) -> bool {
        matches!(self.scheme, Scheme::Minimizer(minimizer) if minimizer.skips_runs())
    }

    /// The samples of a cover fall into a class for each residue, and minimizers into one. The reduced
    /// text lists one class after the other, and a suffix carries a rank of each.
    pub fn classes(&self) -> usize {
        self.cover().map_or(1, |cover| cover.members.len())
    }

    /// The symbols that two suffixes must share for their ranks to order them. A name covers one
    /// symbol more.
    pub fn reach(&self) -> usize {
        match self.scheme {
            Scheme::Cover(period) => period - 1,
            Scheme::Minimizer(minimizer) => minimizer.reach(),
        }
    }

    /// Ranks count from 1, and 0 is past the end of the text.
    pub fn rank_bits(&self) -> usize {
        bits_for(self.count).max(self.least_bits)
    }

    /// A sample's address is its chunk's place and its index among the chunk's samples.
    pub fn addresses(&self, text: &Text) -> Addresses {
        Addresses::new(&text.chunks, self.most.next_power_of_two().ilog2() as usize)
    }

    pub fn describe(&self) -> String {
        self.cover().map_or("minimizer".into(), |cover| format!("dc{}", cover.period))
    }
}

/// A bit for each offset of a chunk, and a word more.
pub fn moves_words(text: &Text) -> usize {
    text.chunks.size() / 64 + 1
}

/// A bit for each offset at which a chunk may own a sample: a window or a run after its end.
pub fn samples_words(text: &Text) -> usize {
    (text.chunks.size() + runs::shortest_sampled(text)).div_ceil(64)
}

pub fn moves_file(entry: &str) -> String {
    format!("{entry}~moves")
}

pub fn samples_file(entry: &str) -> String {
    format!("{entry}~samples")
}
