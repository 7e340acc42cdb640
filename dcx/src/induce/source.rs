//! The source of the groups' sort, which walks through all blocks for each wave.

use std::ops::Range;

use sufflux_em::{
    Budget, Result,
    router::BucketRouter,
    scatter::{Scatter, Window},
    sort::{Distributor, Pick, RecordSource, Scan},
};

use super::{
    block::{Block, BlockSize},
    grouper::{Grouper, WaveBounds},
    phrases::Phrases,
    splitter_rows::{self, SplitterScan},
};
use crate::{level::Level, record::group::GroupFormat};

/// Allows for rounding a worker's buffers up to whole cache lines.
const ROUNDING_WORDS: usize = 64;

pub struct Groups<'a> {
    pub level: &'a Level,
    pub format: &'a GroupFormat,
    pub phrases: &'a Phrases,
    /// It is at most the size of the phrases' blocks.
    pub size: BlockSize,
}

impl Groups<'_> {
    /// The words that the source takes from a worker's `share`.
    pub fn words(format: &GroupFormat, size: BlockSize, share: usize) -> usize {
        size.words(format) + Grouper::words(format) + Scatter::reader_words(share) + ROUNDING_WORDS
    }

    /// Sends the wave's groups from the phrases at `indices` of `window`.
    fn send(
        &self,
        window: &mut Window,
        indices: Range<u64>,
        block: &mut Block,
        grouper: &mut Grouper,
        router: &mut BucketRouter,
    ) -> Result<()> {
        let ranks = self.phrases.blocks.ranks(self.level.owner, &indices);
        if ranks.is_empty() {
            return Ok(());
        }
        if !block.load(window, &indices, ranks)? {
            let middle = indices.start.midpoint(indices.end);
            assert!(middle > indices.start, "the phrases of one sample fit a block");
            self.send(window, indices.start..middle, block, grouper, router)?;
            return self.send(window, middle..indices.end, block, grouper, router);
        }
        let mut walk = block.walk();
        while !walk.items().is_empty() {
            grouper.send(&walk, router)?;
            router.poll()?;
            walk.step();
        }
        Ok(())
    }
}

impl RecordSource for Groups<'_> {
    fn parts(&self) -> u64 {
        self.level.slots()
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let text = &self.level.text;
        Ok(Box::new(SplitterScan {
            file: &self.phrases.splitter_rows,
            spacing: splitter_rows::spacing(text),
            width: self.format.width,
            block: budget.reserve("splitters", splitter_rows::block_words(text, self.format))?,
        }))
    }

    fn densest(&self) -> f64 {
        1.0 / splitter_rows::spacing(&self.level.text) as f64
    }

    fn distribute(&self, to: Distributor) -> Result<u64> {
        let Pick::Between { lower, upper, .. } = to.pick else { unreachable!("a wave is a range") };
        let scatter = &self.phrases.scatter;
        let window_len = 1 << self.size.bits;
        let budget = &to.worker.budget;
        let mut block = Block::open(self.format, self.size, budget)?;
        let mut grouper = Grouper::open(self.format, WaveBounds { lower, upper }, budget)?;
        let mut router = to.router(scatter.drain_words(budget.total(), window_len))?;
        scatter.drain(to.worker, window_len, &mut |window| {
            self.send(window, window.indices.clone(), &mut block, &mut grouper, &mut router)
        })?;
        grouper.flush(&mut router)?;
        router.finish()?;
        Ok(grouper.made)
    }
}
