//! The main thread's part in a pass: it goes through the groups of inputs, and commits.

mod stage;

use std::cell::RefCell;

use sufflux_corpus::{Format, Reach};
use sufflux_em::{
    ErrorKind, Event, Result, program,
    scratch::{Spool, SpoolWriter},
};

use super::{
    boundaries,
    commit_timer::CommitTimer,
    division::Division,
    jobs::{self, Jobs, Replayed},
    pass::{Pass, Passed, Progress, Replay},
    run::Run,
    work::PieceReader,
};
use crate::ingest::streams::{self, StreamCheck, Streams};

// The bits of the word that each rank sends in `meet`.
const IS_AT_WORK: u64 = 1;
const HAS_NEWS: u64 = 2;

impl Pass<'_> {
    /// Does what is missing of the pass. Its entry is noted, and is saved by the next commit.
    /// Collective.
    pub fn run<R: PieceReader>(&self, reader: &R, replay: Option<&Replay>) -> Result<Passed> {
        let Self { ctx, journal, entry, .. } = *self;
        let mut earlier = journal.get::<Progress>(entry)?;
        // A finished pass is kept: the later steps use only its results, which are still sound.
        let is_outdated = |earlier: &mut Progress| {
            !earlier.has_batches
                && self.inputs.include(Format::Parquet)
                && !earlier.is_finished(self.inputs)
        };
        if earlier.take_if(is_outdated).is_some() {
            ctx.watch.tell(Event::Notice(
                "an earlier release began to read the Parquet; reading it again",
            ));
            journal.forget(ctx, |name| name == entry)?;
        }
        let (spool, progress) = match earlier {
            Some(progress) => (Spool::reopen(&ctx.scratch, entry, &progress.spool)?, progress),
            None => {
                let spool = Spool::create(&ctx.scratch, entry, ctx.threads(), ctx.share())?;
                let progress = Progress {
                    spool: spool.save(),
                    piece_bytes: self.tuning.piece_bytes(),
                    runs: Vec::new(),
                    streams: Streams::default(),
                    has_batches: true,
                };
                (spool, progress)
            }
        };
        let streams = &RefCell::new(StreamCheck::new(progress.streams));
        let progress = Session::new(*self, reader, replay, &spool, progress, streams).finish()?;
        journal.note(entry, &progress);
        if self.inputs.kinds().any(|kind| kind.format.is_columnar()) {
            program::release_code();
        }
        Ok(Passed { spool, runs: progress.runs, streams: progress.streams })
    }
}

struct Session<'a, R> {
    pass: Pass<'a>,
    reader: &'a R,
    replay: Option<&'a Replay<'a>>,
    spool: &'a Spool,
    progress: Progress,
    streams: &'a RefCell<StreamCheck>,
    timer: CommitTimer,
    /// The index of the group of inputs that is being read.
    group: usize,
}

impl<'a, R: PieceReader> Session<'a, R> {
    fn new(
        pass: Pass<'a>,
        reader: &'a R,
        replay: Option<&'a Replay<'a>>,
        spool: &'a Spool,
        progress: Progress,
        streams: &'a RefCell<StreamCheck>,
    ) -> Self {
        Self {
            pass,
            reader,
            replay,
            spool,
            progress,
            streams,
            timer: CommitTimer::new(pass.tuning),
            group: 0,
        }
    }

    /// Reads all groups that are not yet done. Collective.
    fn finish(mut self) -> Result<Progress> {
        let Pass { ctx, inputs, .. } = self.pass;
        for (index, group) in inputs.groups.iter().enumerate() {
            if index == self.progress.runs.len() {
                self.progress.runs.push(Run::new(self.spool.save()));
            }
            let run = &self.progress.runs[index];
            let is_read = run.ended.is_some() || run.file > 0;
            if group.reach == Reach::Stream && is_read && ctx.comm.rank() == ctx.comm.stdin_rank() {
                streams::skim(ctx, inputs, group, |bytes| self.streams.borrow_mut().add(bytes))?;
                self.streams.borrow().insist_on(run.ended.unwrap_or(self.progress.streams))?;
            }
            if run.ended.is_none() && self.replay.is_none_or(|replay| replay.group == index) {
                self.group = index;
                self.finish_group()?;
            }
        }
        self.save(None)?;
        Ok(self.progress)
    }

    /// Reads this rank's part of the current group, again if its guess proves wrong. Collective.
    fn finish_group(&mut self) -> Result<()> {
        let Pass { ctx, journal, entry, .. } = self.pass;
        loop {
            self.do_own_part()?;
            while self.meet(0, None)? {}
            if self.replay.is_some() || boundaries::settle(ctx.comm, self.run())? {
                let streams = self.streams.borrow().latest()?;
                self.streams.borrow().insist_on(streams)?;
                self.run().ended = Some(streams);
                return Ok(());
            }
            // A rank that starts over overwrites its spool, so the journal must first forget the
            // old results.
            if self.run().list.len == 0 {
                self.spool.rewind(&self.run().spool);
            }
            self.save(None)?;
            journal.commit(ctx, entry, &self.progress, |_| false)?;
        }
    }

    fn run(&mut self) -> &mut Run {
        &mut self.progress.runs[self.group]
    }

    fn is_piped(&self) -> bool {
        self.pass.inputs.groups[self.group].reach == Reach::Stream
    }

    fn do_own_part(&mut self) -> Result<()> {
        let beside_this = self.reader.tokenizer().map_or(usize::MAX, |shared| shared.threads() - 1);
        let mut workers = self.pass.ctx.threads().min(beside_this);
        loop {
            match self.do_jobs(workers) {
                // A later window or page was too large for a thread's share. With fewer workers, it
                // may fit.
                Err(error) if error.kind() == ErrorKind::Memory && !error.is_shared() => {
                    if workers == 0 || self.is_piped() {
                        return Err(error);
                    }
                    workers /= 2;
                }
                other => return other,
            }
        }
    }

    /// Does the rank's remaining jobs of the group, on at most `workers` workers.
    fn do_jobs(&mut self, workers: usize) -> Result<()> {
        let group = self.group;
        let Pass { ctx, inputs, .. } = self.pass;
        let piece_bytes = self.progress.piece_bytes;
        let run = &self.progress.runs[group];
        let division = &Division::new(ctx.comm, inputs, &inputs.groups[group], piece_bytes);
        ctx.watch.expect(division.bytes());
        let mut jobs: Box<dyn Jobs> = match self.replay {
            None => Box::new(jobs::fresh(division, run, piece_bytes, ctx.threads())),
            Some(replay) => {
                let files = inputs.in_group(&inputs.groups[group]);
                let results = replay.earlier.results(ctx, group)?;
                Box::new(Replayed::new(results, files, replay, run)?)
            }
        };
        let mut list = self.spool.writer(&ctx.budget, 0, run.list)?;
        let mut held = jobs.next(run)?;
        let mut result = Ok(());
        while held.is_some() && !self.run().is_stuck() && result.is_ok() {
            result = self.do_stage(workers, &mut *jobs, &mut held, &mut list);
        }
        let listed = list.finish().map(|listed| self.run().list = listed);
        result.and(listed)
    }

    /// Meets the other ranks, and commits if some rank is still at work and there is something to
    /// save. Returns whether any rank is at work. `state` is `IS_AT_WORK` or 0. Collective.
    fn meet(&mut self, state: u64, list: Option<&mut SpoolWriter>) -> Result<bool> {
        let Pass { ctx, journal, entry, .. } = self.pass;
        // Results from a stream must not be committed until the stream has proved to be the earlier
        // run's.
        let is_sound = self.streams.borrow().has_caught_up();
        let news = if self.timer.has_news() && is_sound { HAS_NEWS } else { 0 };
        let all =
            ctx.comm.all_gather_word(state | news)?.into_iter().fold(0, |all, word| all | word);
        if all == IS_AT_WORK | HAS_NEWS {
            self.save(list)?;
            journal.commit(ctx, entry, &self.progress, |_| false)?;
        }
        self.timer.restart();
        Ok(all & IS_AT_WORK != 0)
    }

    /// Brings `progress` up to date.
    fn save(&mut self, list: Option<&mut SpoolWriter>) -> Result<()> {
        if let Some(list) = list {
            self.run().list = list.finish()?;
        }
        self.progress.spool = self.spool.save();
        self.progress.streams = self.streams.borrow().latest()?;
        Ok(())
    }
}
