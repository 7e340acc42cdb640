//! A level's sample: which positions are in it, and how they are numbered.

use serde::{Deserialize, Serialize};
use sufflux_em::bits_for;

use super::{cover::Cover, minimizer::Minimizer, narrow::Narrow};
use crate::text::{Addresses, Text};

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
    /// In a narrow text, the longest list of rare symbols that a chunk has.
    #[serde(default)]
    pub list_words: usize,
}

impl Sample {
    pub fn new(scheme: Scheme, count: u64, most: usize) -> Self {
        Self { scheme, count, most, least_bits: 0, keeps_all: false, list_words: 0 }
    }

    pub fn of_cover(text: &Text, cover: Cover) -> Self {
        let most = cover.before(text.chunks.size() as u64) as usize + cover.members.len();
        Self::new(Scheme::Cover(cover.period), cover.before(text.n()), most)
    }

    pub fn cover(&self) -> Option<Cover> {
        match self.scheme {
            Scheme::Cover(period) => Some(Cover::of(period)),
            Scheme::Minimizer(_) => None,
        }
    }

    pub fn narrow(&self) -> Option<Narrow> {
        match self.scheme {
            Scheme::Minimizer(minimizer) => minimizer.narrow,
            Scheme::Cover(_) => None,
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
