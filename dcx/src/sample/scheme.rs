//! A level's sample: which positions are in it, and how they are numbered.

use serde::{Deserialize, Serialize};
use sufflux_em::bits_for;

use super::{cover::Cover, minimizer::Minimizer, narrow::Narrow, triggers::Triggers};
use crate::text::{Addresses, Text};

/// The most classes that a sample can have. The largest cover has this many members.
pub const MOST_CLASSES: usize = 7;

/// The rule that says which positions are samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "a level has one scheme, and copies it seldom")]
pub enum Scheme {
    /// The difference cover with this period.
    Cover(usize),
    Minimizer(Minimizer),
}

/// A level's sample, as the journal keeps it. State of version 1 may lack the fields with defaults.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub scheme: Scheme,
    /// The number of samples in the whole text.
    pub count: u64,
    /// The most samples that any chunk owns.
    pub most: usize,
    /// The number of samples that are triggers.
    #[serde(default)]
    pub triggered: u64,
    /// If the level induces, a guess at its groups for each suffix.
    #[serde(default)]
    pub groups: Option<f64>,
    /// The least number of bits for a rank. Only a `Tuning` sets it.
    #[serde(default)]
    pub least_bits: usize,
    /// Whether discarding is turned off. Only a `Tuning` sets it.
    #[serde(default)]
    pub keeps_all: bool,
    /// In a narrow text, the words of the longest list of rare symbols that any chunk has.
    #[serde(default)]
    pub list_words: usize,
}

impl Sample {
    pub fn new(scheme: Scheme, count: u64, most: usize) -> Self {
        Self {
            scheme,
            count,
            most,
            triggered: 0,
            groups: None,
            least_bits: 0,
            keeps_all: false,
            list_words: 0,
        }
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

    pub(crate) fn skips_runs(&self) -> bool {
        matches!(self.scheme, Scheme::Minimizer(minimizer) if minimizer.skips_runs())
    }

    /// The minimizers, if the level's last sort is by induction. It is if they have triggers.
    pub fn inducing(&self) -> Option<Minimizer> {
        let Scheme::Minimizer(minimizer) = self.scheme else { return None };
        (minimizer.triggers != Triggers::default()).then_some(minimizer)
    }

    /// The number of classes. A cover has a class for each of its residues, and minimizers are one
    /// class. The reduced text lists one class after the other, and a suffix carries a rank from
    /// each class.
    pub fn classes(&self) -> usize {
        self.cover().map_or(1, |cover| cover.members.len())
    }

    /// How many symbols two suffixes must share before their samples' ranks can order them. A name
    /// covers one symbol more.
    pub fn reach(&self) -> usize {
        match self.scheme {
            Scheme::Cover(period) => period - 1,
            Scheme::Minimizer(minimizer) => minimizer.reach(),
        }
    }

    /// The bits of a rank. Ranks count from 1, and 0 stands for a sample past the end of the text.
    pub fn rank_bits(&self) -> usize {
        bits_for(self.count).max(self.least_bits)
    }

    /// The addresses of the samples. An address is a chunk's place, and an index among that chunk's
    /// samples.
    pub fn addresses(&self, text: &Text) -> Addresses {
        Addresses::new(&text.chunks, self.most.next_power_of_two().ilog2() as usize)
    }

    /// The sampler's name in the report.
    pub fn describe(&self) -> String {
        self.cover().map_or("minimizer".into(), |cover| format!("dc{}", cover.period))
    }
}
