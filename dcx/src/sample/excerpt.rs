//! Choosing triggers from an excerpt of the text.
//!
//! A long phrase has long keys, which few other suffixes share, so it makes many groups. The choice is
//! greedy: it takes the class of k-grams that shortens long phrases the most for each sample that it
//! adds. It prefers frequent k-grams, since only suffixes with the same trigger can form a group.

use std::collections::BinaryHeap;

use sufflux_em::{Budget, Buffer, Result};

use super::{
    minimizer::Minimizer,
    triggers::{CLASSES, Triggers},
};
use crate::text::{Chunk, bits};

/// The most k-grams in an excerpt.
const MOST_GRAMS: usize = 1 << 17;
/// An excerpt takes at most this fraction of the free memory.
const BUDGET_DIVISOR: usize = 4;
/// A class is priced as if it had more k-grams, by this fraction of the excerpt. That favours frequent
/// k-grams, and those that the excerpt shows reliably.
const CLASS_PRICE_DIVISOR: usize = 2048;
/// Distances to the nearest trigger are measured up to this many positions.
const FARTHEST: usize = 56;

/// The classes of some k-grams of the text, in order.
pub struct Excerpt {
    minimizer: Minimizer,
    /// The class of each k-gram, in 16 bits.
    classes: Buffer,
    len: usize,
    /// The k-grams that lie far into runs, where no trigger is needed.
    in_runs: usize,
    /// The k-grams of each class, one class after another, in 32 bits.
    places: Buffer,
    /// A packed bit for each k-gram, after a word of zeros. It is set where a phrase ends.
    ends: Buffer,
}

impl Excerpt {
    pub fn open(minimizer: Minimizer, budget: &Budget) -> Result<Self> {
        let grams = MOST_GRAMS.min(budget.free() / BUDGET_DIVISOR) / 64 * 64;
        let mut ends = budget.reserve("an excerpt's phrases", 1 + grams / 64 + bits::SLACK)?;
        ends.fill(0);
        let classes = budget.reserve("an excerpt", grams / 4)?;
        Ok(Self {
            minimizer,
            classes,
            len: 0,
            in_runs: 0,
            places: budget.reserve("an excerpt's k-grams", grams / 2)?,
            ends,
        })
    }

    /// Adds the start of `chunk`, whose symbols have `symbol_bits` bits, as one of `chunks` chunks.
    pub fn add(&mut self, chunk: &Chunk, symbol_bits: usize, chunks: usize) {
        let hasher = self.minimizer.hasher(symbol_bits);
        let classes = self.classes.cast_mut::<u16>();
        let count = chunk.len().min(classes.len() / chunks).min(classes.len() - self.len);
        let mut run = 0;
        for (offset, class) in classes[self.len..][..count].iter_mut().enumerate() {
            let head =
                (bits::short_at(chunk.packed, (offset + 1) * symbol_bits) >> u32::BITS) as u32;
            let is_run = hasher.is_run(head);
            *class = hasher.class(head);
            // A run that fills a window needs no trigger.
            run = if is_run { run + 1 } else { 0 };
            self.in_runs += usize::from(run >= self.minimizer.window);
            if run >= self.minimizer.window || offset == 0 {
                bits::merge(&mut self.ends[1..], self.len + offset, 1, 1);
            }
        }
        self.len += count;
    }

    /// Triggers that lie about `spacing` positions apart.
    pub fn choose(mut self, spacing: f64) -> Triggers {
        let starts = self.sort_by_class();
        let places = self.places.cast::<u32>();
        let of_class = |class: usize| &places[starts[class] as usize..starts[class + 1] as usize];
        let costs: [u64; 2 * FARTHEST + 1] =
            std::array::from_fn(|len| phrase_cost(len, self.minimizer.window));
        let class_price = (self.len / CLASS_PRICE_DIVISOR) as u64;

        // A class gains less and less as others are taken, so an old gain is an upper bound.
        let occurring = (0..CLASSES).filter(|&class| !of_class(class).is_empty());
        let mut gains: BinaryHeap<_> = occurring.map(|class| (u64::MAX, class)).collect();
        let mut triggers = Triggers::default();
        let mut left = ((self.len - self.in_runs) as f64 / spacing) as usize;
        while let Some((_, class)) = gains.pop().filter(|_| left > 0) {
            let places = of_class(class);
            if places.len() / 2 > left {
                continue;
            }
            let gain = gain(&self.ends, places, &costs) / (places.len() as u64 + class_price);
            if gains.peek().is_some_and(|&(next, _)| next > gain) {
                gains.push((gain, class));
                continue;
            }
            triggers.insert(class);
            left = left.saturating_sub(places.len());
            places.iter().for_each(|&place| bits::merge(&mut self.ends[1..], place as usize, 1, 1));
        }
        triggers
    }

    /// Fills `places`, and returns where each class begins there.
    fn sort_by_class(&mut self) -> Vec<u32> {
        let classes = &self.classes.cast::<u16>()[..self.len];
        let mut starts = vec![0; CLASSES + 1];
        classes.iter().for_each(|&class| starts[usize::from(class)] += 1);
        (0..CLASSES).for_each(|class| starts[class + 1] += starts[class]);
        let places = self.places.cast_mut::<u32>();
        for (place, &class) in classes.iter().enumerate().rev() {
            starts[usize::from(class)] -= 1;
            places[starts[usize::from(class)] as usize] = place as u32;
        }
        starts
    }
}

/// The cost of `len` positions between two triggers. It grows as a cube, until a minimizer serves the
/// positions that are more than a `window` from the next trigger.
fn phrase_cost(len: usize, window: usize) -> u64 {
    let near = len.min(window);
    (near.pow(3) + 3 * near.pow(2) * (len - near)) as u64
}

/// The cost that triggers at the ascending `places` would save, beside the `ends` so far.
fn gain(ends: &[u64], places: &[u32], costs: &[u64]) -> u64 {
    let mut last = 0;
    let gain_at = |&place: &u32| {
        let place = place as usize;
        let before = 1 + bits::word_at(ends, place).trailing_zeros() as usize;
        let before = before.min(place - std::mem::replace(&mut last, place)).min(FARTHEST);
        let after = FARTHEST.min(1 + bits::word_at(ends, 64 + place + 1).leading_zeros() as usize);
        costs[before + after] - costs[before] - costs[after]
    };
    places.iter().map(gain_at).sum()
}
