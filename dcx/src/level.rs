//! One level of the recursion, as a rank sees it.

use sufflux_em::comm::ProcessRank;

use super::{narrow::Narrow, sample::Sample};
use crate::text::{Addresses, Text};

#[derive(Clone, Copy)]
pub struct Level {
    /// 0 at the top.
    pub depth: usize,
    pub text: Text,
    pub sample: Sample,
    /// This rank, whose chunks the steps work on.
    pub owner: ProcessRank,
}

impl Level {
    /// The number of this rank's chunks.
    pub fn slots(&self) -> u64 {
        self.text.chunks.slots(self.owner)
    }

    /// The text that keys are made from.
    pub fn key_text(&self) -> Text {
        self.sample.narrow().map_or(self.text, |_| Narrow::text(&self.text, self.sample.list_words))
    }

    pub fn sample_addresses(&self) -> Addresses {
        self.sample.addresses(&self.text)
    }
}
