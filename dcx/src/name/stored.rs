//! The samples' names, stored with the chunks that own the samples.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    Budget, Buffer, RankContext, Record, Result, cpu, scatter::Scatter, scratch::BlockFile,
};

use super::{discard::Classes, naming::FlaggedName};
use crate::{
    level::Level,
    sample::scheme::{MOST_CLASSES, Sample},
    sort_io::to_samples,
    text::bits,
};

/// The result of naming, as the journal keeps it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Names {
    /// The number of kept samples in each class, over all ranks. If all names are unique, none are
    /// kept.
    pub kept: [u64; MOST_CLASSES],
}

impl Names {
    pub fn total_kept(&self) -> u64 {
        self.kept.iter().sum()
    }
}

/// The files of a level's names.
pub struct StoredNames {
    pub names: Names,
    /// For each chunk, the number of its samples and then their packed names.
    blocks: BlockFile,
    /// For each chunk, the number of samples that it keeps in each class.
    pub counts: BlockFile,
}

impl StoredNames {
    pub fn open(ctx: &RankContext, entry: &str, names: Names) -> Result<Self> {
        let blocks = BlockFile::open(&ctx.scratch, entry)?;
        let counts = BlockFile::open(&ctx.scratch, &counts_file(entry))?;
        Ok(Self { names, blocks, counts })
    }
}

fn counts_file(entry: &str) -> String {
    format!("{entry}~counts")
}

fn block_words(sample: &Sample) -> usize {
    1 + bits::words_for(sample.most, FlaggedName::bits(sample)) + bits::SLACK
}

/// What is counted while names are stored.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct KeptCounts {
    kept: [u64; MOST_CLASSES],
    /// Not 0 if some name is not unique.
    shared: u64,
}

impl Record for KeptCounts {}

impl KeptCounts {
    fn plus(self, other: Self) -> Self {
        Self {
            kept: std::array::from_fn(|class| self.kept[class] + other.kept[class]),
            shared: self.shared | other.shared,
        }
    }
}

/// Stores the scattered names in the files of the journal's `entry`. Collective.
pub fn store(ctx: &RankContext, level: &Level, named: &Scatter, entry: &str) -> Result<Names> {
    let sample = &level.sample;
    let blocks = BlockFile::create(&ctx.scratch, entry, level.slots())?;
    let counts = BlockFile::create(&ctx.scratch, &counts_file(entry), level.slots())?;
    ctx.watch.expect(level.slots());
    let by_worker = ctx.run(|worker| {
        let mut block = worker.budget.reserve("names", block_words(sample))?;
        let mut total = KeptCounts::default();
        to_samples::drain(worker, named, &level.sample_addresses(), |slot, values| {
            block[0] = values.len() as u64;
            let len = cpu::tuned(
                #[inline(always)]
                || bits::pack(values.iter().copied(), FlaggedName::bits(sample), &mut block[1..]),
            );
            blocks.put(slot, &block[..1 + len])?;

            let classes = Classes::new(level, slot);
            let mut kept = [0; MOST_CLASSES];
            for (class, kept) in kept[..classes.count].iter_mut().enumerate() {
                let name = |index: usize| FlaggedName(values[index]);
                classes
                    .walk(class, values.len(), name, |_, _, is_kept| *kept += u64::from(is_kept));
            }
            let all_unique =
                values.iter().fold(true, |all, &value| all & FlaggedName(value).is_unique());
            total = total.plus(KeptCounts { kept, shared: (!all_unique).into() });
            counts.put(slot, &kept[..classes.count])
        })?;
        Ok(total)
    })?;
    let mine = by_worker.into_iter().fold(KeptCounts::default(), KeptCounts::plus);
    let by_rank = ctx.comm.all_gather_record(mine)?;
    let total = by_rank.into_iter().fold(KeptCounts::default(), KeptCounts::plus);
    Ok(Names { kept: if total.shared != 0 { total.kept } else { [0; MOST_CLASSES] } })
}

/// Reads the names of one chunk at a time. A chunk's kept samples are numbered class by class.
pub struct NameReader<'a> {
    level: &'a Level,
    stored: &'a StoredNames,
    block: Buffer,
    results: Buffer,
    classes: Classes,
}

impl<'a> NameReader<'a> {
    pub fn open(level: &'a Level, stored: &'a StoredNames, budget: &Budget) -> Result<Self> {
        let block = budget.reserve("names", block_words(&level.sample))?;
        let results = budget.reserve("unpacked names", level.sample.most + 1)?;
        Ok(Self { level, stored, block, results, classes: Classes::default() })
    }

    pub fn read(&mut self, slot: u64) -> Result<()> {
        self.classes = Classes::new(self.level, slot);
        self.stored.blocks.read_ahead(slot, self.level.slots());
        self.stored.blocks.get(slot, &mut self.block).map(drop)
    }

    /// The chunk's kept names in `class`.
    pub fn kept(&mut self, class: usize) -> &[u64] {
        let len = self.block[0] as usize;
        let name_at = unpacker(&self.block[1..], &self.level.sample);
        let results = &mut self.results[..];
        let mut count = 0;
        cpu::tuned(
            #[inline(always)]
            || {
                self.classes.walk(class, len, name_at, |_, name, is_kept| {
                    results[count] = name;
                    count += usize::from(is_kept);
                });
            },
        );
        &results[..count]
    }

    /// The ranks of all of the chunk's samples in text order, given the ranks of its kept samples.
    pub fn ranks(&mut self, kept_ranks: &[u64]) -> &[u64] {
        let len = self.block[0] as usize;
        let name_at = unpacker(&self.block[1..], &self.level.sample);
        let has_recursed = self.stored.names.total_kept() > 0;
        let results = &mut self.results[..];
        let mut next = 0;
        cpu::tuned(
            #[inline(always)]
            || {
                for class in 0..self.classes.count {
                    self.classes.walk(class, len, name_at, |index, name, is_kept| {
                        let is_kept = is_kept & has_recursed;
                        let rank = kept_ranks.get(next).copied().unwrap_or(0);
                        results[index] = select_unpredictable(is_kept, rank, name + 1);
                        next += usize::from(is_kept);
                    });
                }
            },
        );
        &results[..len]
    }
}

/// Returns a function that reads the name at an index of `packed`.
#[inline(always)]
fn unpacker<'a>(
    packed: &'a [u64],
    sample: &Sample,
) -> impl Fn(usize) -> FlaggedName + Copy + use<'a> {
    let bits = FlaggedName::bits(sample);
    #[inline(always)]
    move |index| FlaggedName(bits::get(packed, index, bits))
}
