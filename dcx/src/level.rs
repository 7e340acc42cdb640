//! One level of the recursion, as a rank sees it.

use sufflux_em::comm::ProcessRank;

use crate::{
    sample::{
        narrow::{Narrow, Rare},
        runs::{Runs, shortest_sampled},
        scheme::Sample,
    },
    text::{Addresses, Chunk, Text},
};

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

    /// The runs in a chunk of the `key_text`, followed as far as minimizers skip them.
    pub(crate) fn runs<'a>(&self, chunk: &Chunk<'a>) -> Runs<'a> {
        let rare = self.sample.narrow().map(|narrow| Rare::of(narrow, chunk));
        Runs::new(&self.key_text(), chunk, rare, shortest_sampled(&self.text))
    }

    pub fn sample_addresses(&self) -> Addresses {
        self.sample.addresses(&self.text)
    }
}
