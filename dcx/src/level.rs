//! One level of the recursion, as one process sees it.

use sufflux_em::comm::ProcessRank;

use crate::{
    sample::{
        narrow::{Narrow, RareSymbols},
        runs::{Runs, shortest_sampled},
        scheme::Sample,
    },
    text::{Addresses, Chunk, Text},
};

/// A level's text, with the sample that was chosen for it.
#[derive(Clone, Copy)]
pub struct Level {
    /// The depth in the recursion. The top level has 0.
    pub depth: usize,
    pub text: Text,
    pub sample: Sample,
    /// This process. The steps work on its chunks.
    pub owner: ProcessRank,
}

impl Level {
    /// The number of chunks that this process owns.
    pub fn slots(&self) -> u64 {
        self.text.chunks.slots(self.owner)
    }

    /// The text that keys are made from: the narrow copy if there is one, or else the level's text.
    pub fn key_text(&self) -> Text {
        self.sample.narrow().map_or(self.text, |_| Narrow::text(&self.text, self.sample.list_words))
    }

    /// The runs in a chunk of the `key_text`, followed as far as minimizers skip them.
    pub(crate) fn runs<'a>(&self, chunk: &Chunk<'a>) -> Runs<'a> {
        let rare = self.sample.narrow().map(|narrow| RareSymbols::of(narrow, chunk));
        Runs::new(&self.key_text(), chunk, rare, shortest_sampled(&self.text))
    }

    pub fn sample_addresses(&self) -> Addresses {
        self.sample.addresses(&self.text)
    }
}
