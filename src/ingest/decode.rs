//! Decoding inputs into scratch, where they wait until the lengths of all before them are known.
//!
//! Ranks take consecutive files, and their threads a task of a few at a time. So the text does not
//! depend on how many there are of either.

use std::{ops::Range, sync::Mutex};

use sufflux_em::{
    Budget, ErrorKind, RankContext, Result, Watch, lock,
    scratch::{Scratch, Spool},
};

use super::{
    division::DecodeTask,
    leading::LeadingSeparators,
    spooler::{Section, SectionBytes, Spooler},
    streams::Streams,
};
use crate::{
    index::documents::TableEntry,
    input::{Decoding, Group, Inputs, Notes, Reach, Reading, Rules},
    text::file_range,
};

/// Each holds two files open, and jobs run under tight limits on those.
const MOST_DECODERS: usize = 12;

/// One task, decoded.
pub struct Decoded {
    pub spool: usize,
    pub blocks: Range<u64>,
    pub lengths: SectionBytes,
    pub notes: Notes,
    /// Of the text.
    pub first_bytes: Vec<u8>,
}

pub struct Decoder<'a> {
    scratch: &'a Scratch,
    watch: &'a Watch<'a>,
    inputs: &'a Inputs,
    reading: &'a Reading,
    /// Whether documents get infini-gram's separator before them, and no table.
    leading: bool,
    pub symbol_bytes: usize,
    /// The words of a block.
    pub block_words: usize,
    pub spools: Vec<Mutex<Spool>>,
}

/// A spooler has three blocks, so each is one part in so many of a block of input.
const BLOCK_DIVISOR: usize = 2;

/// Whole entries of `OUT.docs`, so that none is cut.
fn block_words(share: usize) -> usize {
    let words = file_range::block_words(share) / BLOCK_DIVISOR;
    words - words % (size_of::<TableEntry>() / 8)
}

/// The most bytes that a decompressor can have of a budget of `free` words.
pub fn window_memory(free: usize, threads: usize) -> u64 {
    let for_spooler = Section::ALL.len() * block_words(free / threads).next_multiple_of(8);
    8 * free.saturating_sub(for_spooler) as u64
}

impl<'a> Decoder<'a> {
    pub fn new(
        ctx: &'a RankContext,
        inputs: &'a Inputs,
        reading: &'a Reading,
        infinigram: bool,
    ) -> Result<Self> {
        let spool = |stripe| Spool::new(&ctx.scratch, stripe).map(Mutex::new);
        Ok(Self {
            scratch: &ctx.scratch,
            watch: ctx.watch,
            inputs,
            reading,
            leading: infinigram && inputs.separator(reading).is_some(),
            symbol_bytes: inputs.format().symbol_bytes(),
            block_words: block_words(ctx.share()),
            spools: (0..ctx.threads().min(MOST_DECODERS)).map(spool).collect::<Result<_>>()?,
        })
    }

    /// Decodes this rank's part of a group of inputs, in order.
    pub fn group(
        &self,
        ctx: &RankContext,
        group: &Group,
        streams: &mut Streams,
    ) -> Result<Vec<Decoded>> {
        let tasks = DecodeTask::all_of(ctx.comm, self.inputs, group)?;
        ctx.watch.expect(tasks.iter().map(|task| task.bytes).sum());
        if tasks.len() > 1 && self.spools.len() > 1 {
            let ends: Vec<_> = self.spools.iter().map(|spool| lock(spool).end()).collect();
            match self.in_parallel(ctx, &tasks) {
                // A window that is too large for a thread's share may fit the whole budget.
                Err(error) if error.kind() == ErrorKind::Memory => {
                    for (spool, end) in self.spools.iter().zip(ends) {
                        lock(spool).rewind(end);
                    }
                }
                other => return other,
            }
        }
        let alone = |task: &DecodeTask| {
            let tee = (group.reach == Reach::Stream).then_some(&mut *streams);
            self.task(task, 0, &ctx.budget, &|| self.watch.check(), tee)
        };
        tasks.iter().map(alone).collect()
    }

    fn in_parallel(&self, ctx: &RankContext, tasks: &[DecodeTask]) -> Result<Vec<Decoded>> {
        let done = ctx.run(|worker| {
            let mut done = Vec::new();
            while worker.index < self.spools.len()
                && let Some(index) = worker.claim(tasks.len() as u64)?
            {
                let task = &tasks[index as usize];
                let decoded =
                    self.task(task, worker.index, &worker.budget, &|| worker.check(), None)?;
                done.push((index, decoded));
            }
            Ok(done)
        })?;
        let mut done: Vec<_> = done.into_iter().flatten().collect();
        done.sort_unstable_by_key(|(index, _)| *index);
        Ok(done.into_iter().map(|(_, decoded)| decoded).collect())
    }

    fn task(
        &self,
        task: &DecodeTask,
        spool: usize,
        budget: &Budget,
        check: &dyn Fn() -> Result<()>,
        mut streams: Option<&mut Streams>,
    ) -> Result<Decoded> {
        let mut guard = lock(&self.spools[spool]);
        let first = guard.end();
        let mut spooler =
            Spooler::new(&mut guard, check, self.symbol_bytes, budget, self.block_words)?;
        let lent = budget.lend("a decompressor", budget.free())?;
        let memory = size_of_val(&*lent) as u64;
        let decoding =
            Decoding { reading: self.reading, traffic: self.scratch.traffic(), check, memory };
        let mut tee = |bytes: &[u8]| {
            self.watch.advance(bytes.len() as u64);
            if let Some(streams) = &mut streams {
                streams.add(bytes);
            }
        };
        let mut notes = Notes::default();
        for input in task.inputs(self.inputs) {
            let input = input?;
            notes = notes.and(if self.leading {
                let strict_on = (self.reading.rules > Rules::V1).then_some(&*input.path);
                let sink = &mut LeadingSeparators::new(&mut spooler, self.symbol_bytes, strict_on);
                input.decode(decoding, &mut tee, sink, None)?
            } else {
                input.decode(decoding, &mut tee, &mut spooler, None)?
            });
        }
        budget.reclaim(lent);
        spooler.finish()?;
        let Spooler { lengths, first_bytes, .. } = spooler;
        Ok(Decoded { spool, blocks: first..guard.end(), lengths, notes, first_bytes })
    }
}
