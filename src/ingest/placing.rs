//! Moving the results that the ranks have spooled to their places in the output files.

use std::ops::{Add, Range};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Result, Worker,
    scratch::{Spool, Spooled},
};
use sufflux_index::write::{SliceWriter, StagedFile, Written};

use super::rounds::{Round, Rounds};

/// The most results that are held at once.
const AT_ONCE: usize = 512;

/// A number of bytes for each section. A *section* is an output file, or a part of one, to which
/// every result appends.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Lengths(pub [u64; SECTIONS]);

const SECTIONS: usize = 3;

impl Lengths {
    fn total(self) -> u64 {
        self.0.iter().sum()
    }
}

impl Add for Lengths {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self(std::array::from_fn(|section| self.0[section] + more.0[section]))
    }
}

impl std::iter::Sum for Lengths {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

/// Gives the next of a rank's results.
pub type Items<'a, T> = Box<dyn FnMut() -> Result<Option<T>> + 'a>;

/// What a result adds to the sections.
pub trait Placer: Sync {
    type Item: Sync;

    fn lengths(&self, ctx: &RankContext, item: &Self::Item) -> Result<Lengths>;

    /// Writes `item`. `before` has the bytes of all earlier results in each section.
    fn write(
        &self,
        worker: &Worker,
        item: &Self::Item,
        before: Lengths,
        sections: &[Section],
    ) -> Result<()>;
}

/// Where a section goes.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub file: &'a StagedFile,
    /// The offset in `file` of the section's first byte.
    pub origin: u64,
}

/// This rank's slice of a section.
pub struct Section {
    slice: SliceWriter,
    origin: u64,
}

impl Section {
    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.slice.write(self.origin + offset, bytes)
    }

    /// Copies a string of `spool` to `offset` in the section.
    pub fn copy(
        &self,
        worker: &Worker,
        spool: &Spool,
        string: Spooled,
        mut offset: u64,
    ) -> Result<()> {
        let mut reader = spool.reader(&worker.budget, string)?;
        while !reader.is_at_end() {
            worker.check()?;
            let bytes = reader.next(usize::MAX)?;
            self.write(offset, bytes)?;
            offset += bytes.len() as u64;
        }
        Ok(())
    }
}

/// The results of all ranks, laid end to end.
pub struct Placing<'a, 'b, P: Placer> {
    ctx: &'a RankContext<'a>,
    /// Opens this rank's results of a group.
    items: &'a dyn Fn(usize) -> Result<Items<'b, P::Item>>,
    placer: &'a P,
    /// This rank's part of each group of inputs.
    parts: Vec<OwnPart>,
    pub total: Lengths,
}

struct OwnPart {
    /// The bytes of all earlier groups, and of the earlier ranks in this group.
    before: Lengths,
    bytes: u64,
}

/// A place among a rank's results of a group.
#[derive(Clone, Copy, Default)]
struct Cursor {
    results: u64,
    before: Lengths,
}

impl<'a, 'b, P: Placer> Placing<'a, 'b, P> {
    /// Measures the results of all ranks, to find where each rank's go. Collective.
    pub fn new(
        ctx: &'a RankContext,
        groups: usize,
        items: &'a dyn Fn(usize) -> Result<Items<'b, P::Item>>,
        placer: &'a P,
    ) -> Result<Self> {
        let mut placing = Self { ctx, items, placer, parts: Vec::new(), total: Lengths::default() };
        for group in 0..groups {
            let own = placing
                .each_result(group, Cursor::default(), 0..u64::MAX, |_, _| Ok(()))?
                .end
                .before;
            let by_rank = ctx.comm.all_gather(&own.0)?;
            let by_rank: Vec<_> =
                by_rank.iter().map(|words| Lengths(std::array::from_fn(|at| words[at]))).collect();
            let before = placing.total + ctx.comm.before_mine(&by_rank).iter().copied().sum();
            placing.parts.push(OwnPart { before, bytes: own.total() });
            placing.total = placing.total + by_rank.into_iter().sum();
        }
        Ok(placing)
    }

    /// The bytes of this rank's results.
    pub fn own_bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.bytes).sum()
    }

    /// Passes `visit` those of this rank's results in `group` that begin within `bytes`, each with
    /// the lengths of the rank's results before it. Returns the range of the visited results. The
    /// search begins at `from`, which must not lie after any of them.
    fn each_result(
        &self,
        group: usize,
        from: Cursor,
        bytes: Range<u64>,
        mut visit: impl FnMut(P::Item, Lengths) -> Result<()>,
    ) -> Result<Range<Cursor>> {
        let mut next = (self.items)(group)?;
        // These results are not measured, since that can take a pass over a result's documents.
        for _ in 0..from.results {
            self.ctx.watch.check()?;
            next()?;
        }
        let mut covered = from..from;
        while covered.end.before.total() < bytes.end
            && let Some(done) = next()?
        {
            self.ctx.watch.check()?;
            let Cursor { results, before } = covered.end;
            let lengths = self.placer.lengths(self.ctx, &done)?;
            covered.end = Cursor { results: results + 1, before: before + lengths };
            if before.total() < bytes.start {
                covered.start = covered.end;
            } else {
                visit(done, before)?;
            }
        }
        Ok(covered)
    }

    /// Writes what is missing. In the first run, `begin` makes the files and writes what else they
    /// hold. Returns what this rank has written for each destination. Collective.
    pub fn write(
        &self,
        rounds: Option<Rounds>,
        destinations: &[Destination],
        begin: impl FnOnce() -> Result<Vec<Written>>,
    ) -> Result<Vec<Written>> {
        let bytes = self.own_bytes();
        let mut cursors = vec![Cursor::default(); self.parts.len()];
        Rounds::run(rounds, self.ctx, bytes, begin, |round, written| {
            for (group, cursor) in cursors.iter_mut().enumerate() {
                let slices = self.write_round(group, cursor, round, destinations)?;
                if rounds.is_some() {
                    self.ctx
                        .watch
                        .advance(round.part_of(&(0..self.parts[group].bytes)).count() as u64);
                }
                for (written, Section { slice, .. }) in written.iter_mut().zip(slices) {
                    written.add(slice.finish(self.ctx.comm)?);
                }
            }
            Ok(())
        })
    }

    /// Writes one round's results of `group`, and moves `cursor` past them.
    fn write_round(
        &self,
        group: usize,
        cursor: &mut Cursor,
        round: Round,
        destinations: &[Destination],
    ) -> Result<Vec<Section>> {
        let ctx = self.ctx;
        let part = &self.parts[group];
        let bytes = round.part_of(&(0..part.bytes));
        let Range { start, end } =
            self.each_result(group, *cursor, bytes.clone(), |_, _| Ok(()))?;
        *cursor = end;
        let open = |(index, &Destination { file, origin }): (usize, &Destination)| {
            let offset = |at: Cursor| origin + (part.before + at.before).0[index];
            Ok(Section { slice: file.slice(&ctx.scratch, offset(start)..offset(end))?, origin })
        };
        let sections = destinations.iter().enumerate().map(open).collect::<Result<Vec<_>>>()?;

        let placer = self.placer;
        let write_batch = |batch: &mut Vec<(P::Item, Lengths)>| {
            ctx.run(|worker| {
                while let Some(index) = worker.claim(batch.len() as u64)? {
                    let (done, before) = &batch[index as usize];
                    placer.write(worker, done, *before, &sections)?;
                }
                Ok(())
            })?;
            batch.clear();
            Ok(())
        };
        let mut batch = Vec::new();
        self.each_result(group, start, bytes, |done, before| {
            batch.push((done, part.before + before));
            if batch.len() == AT_ONCE { write_batch(&mut batch) } else { Ok(()) }
        })?;
        write_batch(&mut batch)?;
        Ok(sections)
    }
}
