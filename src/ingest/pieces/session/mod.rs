//! The main thread's part in a pass: it gives out jobs, accepts their results, and commits.

use std::cell::RefCell;

use sufflux_em::{
    Error, ErrorKind, Result, failpoint,
    scratch::{Spool, SpoolWriter},
};

use super::{
    Pass, PieceReader, Progress, Replay,
    crew::{Crew, Finished, with_crew},
    division::Division,
    jobs::{self, Job, Jobs, Replayed},
    list::{self, Done},
    pace::Pace,
    run::{Run, Verdict},
    seams,
    shares::{Needs, Shares},
    work::{Bench, Outcome, Shared},
};
use crate::{
    ingest::streams::{self, StreamCheck},
    input::{Begun, Notes, Piece, Place, Reach, Start, Tape},
};

// What a rank says when the ranks meet to commit.
const IS_AT_WORK: u64 = 1;
const HAS_NEWS: u64 = 2;

pub struct Session<'a, R> {
    pass: Pass<'a>,
    reader: &'a R,
    replay: Option<&'a Replay<'a>>,
    spool: &'a Spool,
    progress: Progress,
    streams: &'a RefCell<StreamCheck>,
    pace: Pace,
    /// Of the inputs: the one at hand.
    group: usize,
}

/// Jobs that one crew can do: any of files, or the pieces of one tape.
struct Stage<'a, 'b, R: PieceReader> {
    jobs: &'b mut dyn Jobs,
    /// The next one, which has yet to be given.
    held: &'b mut Option<Job>,
    list: &'b mut SpoolWriter<'a>,
    bench: &'b Bench<'b, R>,
    tape: Option<TapeStage<'b>>,
}

struct TapeStage<'a> {
    tape: Tape<'a>,
    file: u64,
    /// Its decompressor's.
    notes: &'a RefCell<Notes>,
}

impl<'a, R: PieceReader> Session<'a, R> {
    pub fn new(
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
            pace: Pace::new(pass.tuning),
            group: 0,
        }
    }

    /// Collective.
    pub fn finish(mut self) -> Result<Progress> {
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

    /// Collective.
    fn finish_group(&mut self) -> Result<()> {
        let Pass { ctx, journal, entry, .. } = self.pass;
        loop {
            self.do_own_part()?;
            while self.meet(0, None)? {}
            if self.replay.is_some() || seams::settle(ctx.comm, self.run())? {
                let streams = self.streams.borrow().latest()?;
                self.streams.borrow().insist_on(streams)?;
                self.run().ended = Some(streams);
                return Ok(());
            }
            // What one rank has given up must be out of the journal before it is overwritten.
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
        match self.do_jobs(self.pass.ctx.threads()) {
            // A later window that is too large for a thread's share may fit the whole budget.
            Err(error)
                if error.kind() == ErrorKind::Memory && !error.is_shared() && !self.is_piped() =>
            {
                self.do_jobs(0)
            }
            other => other,
        }
    }

    /// With at most so many workers.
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
                let numbered = (0..).zip(inputs.in_group(&inputs.groups[group]));
                let results = replay.earlier.results(ctx, group)?;
                Box::new(Replayed::new(results, numbered, replay, run)?)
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

    /// Divides the budget as suits the job that is `held`, and does all that are like it.
    fn do_stage(
        &mut self,
        workers: usize,
        jobs: &mut dyn Jobs,
        held: &mut Option<Job>,
        list: &mut SpoolWriter<'a>,
    ) -> Result<()> {
        let Pass { ctx, inputs, reading, .. } = self.pass;
        let (reader, spool, streams, watch) = (self.reader, self.spool, self.streams, ctx.watch);
        let traffic = ctx.scratch.traffic();
        let shared = &Shared { reader, spool, reading, traffic, watch };
        let needs = |window_bytes: u64| Needs {
            reader: shared.words() + (reader.heap_bytes() as usize / 8).next_multiple_of(8) + 8,
            window: window_bytes as usize / 8,
        };

        let streamed = held.as_ref().filter(|job| job.is_streamed);
        let streamed = streamed.map(|job| (job.files.start, job.inputs[0].clone()));
        let check = &|| watch.check();
        let is_piped = self.is_piped();
        let tee = |bytes: &[u8]| {
            watch.advance(bytes.len() as u64);
            if is_piped {
                streams.borrow_mut().add(bytes);
            }
        };
        let notes = &RefCell::default();
        let free = ctx.budget.free();
        let (shares, begun) = match &streamed {
            Some((file, input)) => {
                let mut begun = Begun::new(input, input.open(traffic, check, tee)?);
                // With one thread, the main one does not decompress while another parses.
                let workers = if ctx.threads() > 1 { workers } else { 0 };
                let needs = needs(begun.window_bytes()?);
                (
                    Shares::for_tape(free, workers, needs, self.progress.piece_bytes),
                    Some((*file, begun)),
                )
            }
            None => (Shares::for_files(free, workers, needs(inputs.window_bytes())), None),
        };

        let worker_shares = (0..shares.workers).map(|_| ctx.budget.carve("a worker", shares.each));
        let worker_shares = worker_shares.collect::<Result<_>>()?;
        let for_tape =
            begun.as_ref().map(|_| ctx.budget.carve("a tape", shares.tape)).transpose()?;
        let bench = Bench::new(shared, shares.workers, &ctx.budget)?;
        let tape = match begun.zip(for_tape) {
            Some(((file, begun), budget)) => {
                let tape = begun.into_tape(reading, budget, bench.memory(), notes)?;
                Some(TapeStage { tape, file, notes })
            }
            None => None,
        };
        let mut stage = Stage { jobs, held, list, bench: &bench, tape };
        let result = with_crew(ctx, shared, worker_shares, |crew| self.lead(&mut stage, crew));
        drop(stage);
        bench.close(&ctx.budget);
        result
    }

    fn lead(&mut self, stage: &mut Stage<'a, '_, R>, crew: &mut Crew<R::Output>) -> Result<()> {
        while !self.run().is_stuck() {
            self.give_jobs(stage, crew)?;
            if crew.is_idle() {
                break;
            }
            if let Some(finished) = crew.take()? {
                self.take(stage, crew, finished)?;
                self.pace.count_job();
            }
            if self.pace.is_due() {
                self.meet(IS_AT_WORK, Some(stage.list))?;
            }
        }
        Ok(())
    }

    fn give_jobs(&mut self, stage: &mut Stage<R>, crew: &mut Crew<R::Output>) -> Result<()> {
        let piece_bytes = self.progress.piece_bytes;
        let tape_file = stage.tape.as_ref().map(|tape| tape.file);
        let belongs = |job: &mut Job| job.is_streamed.then_some(job.files.start) == tape_file;
        while crew.has_room()
            && let Some(mut job) = stage.held.take_if(belongs)
        {
            match stage.tape.as_mut().zip(job.piece.as_mut()) {
                Some((TapeStage { tape, .. }, piece)) => {
                    if let Start::Known(place) = &mut piece.start
                        && crew.is_idle()
                    {
                        // The tape begins past any header.
                        if *place == Place::default() {
                            place.skip = tape.start();
                        }
                        tape.release(place.offset())?;
                    }
                    let bytes = piece.start.place().offset()..piece.end + piece_bytes;
                    let is_of_use = crew.has_workers() && !bytes.is_empty();
                    match if is_of_use { tape.view(bytes)? } else { None } {
                        Some(view) => crew.give(job, Some((tape.layout, view))),
                        None if crew.is_idle() => crew.keep(job),
                        None => {
                            *stage.held = Some(job);
                            return Ok(());
                        }
                    }
                }
                None if crew.has_workers() => crew.give(job, None),
                None => crew.keep(job),
            }
            *stage.held = stage.jobs.next(self.run())?;
        }
        Ok(())
    }

    /// Deals with the next job of the text.
    fn take(
        &mut self,
        stage: &mut Stage<R>,
        crew: &mut Crew<R::Output>,
        Finished { mut job, result }: Finished<R::Output>,
    ) -> Result<()> {
        let Some(piece) = job.piece else {
            let outcome = result.unwrap_or_else(|| stage.bench.run(&job, None, crew.check))?;
            return self.accept(stage, &job, None, outcome);
        };
        let file = job.files.start;
        if !job.is_streamed {
            let end = piece.end.min(job.inputs[0].len);
            self.pass.ctx.watch.advance(end.saturating_sub(piece.start.place().block));
        }
        let result = match result {
            // With no workers, even the first record after a seam is this thread's to find.
            None if self.run().is_seeking(file, piece) => {
                Some(stage.bench.run(&job, None, crew.check))
            }
            other => other,
        };
        let outcome = result.and_then(Result::ok);
        let covered = outcome.as_ref().and_then(|outcome| outcome.covered.as_ref());
        match (self.run().judge(file, piece, covered), outcome) {
            (Verdict::Accept(place), Some(outcome)) => {
                self.accept(stage, &job, Some(place), outcome)
            }
            (Verdict::Redo(place), _) => {
                job.piece = Some(Piece { start: Start::Known(place), ..piece });
                match (Self::redo(stage, crew, &job, place), self.run().seam_in(file)) {
                    (Ok(outcome), _) => self.accept(stage, &job, Some(place), outcome),
                    (Err(error), Some(seam)) if is_about_input(&error) => {
                        seam.is_stuck = true;
                        Ok(())
                    }
                    (Err(error), _) => Err(error),
                }
            }
            _ => (crew.check)(),
        }
    }

    fn redo(
        stage: &mut Stage<R>,
        crew: &mut Crew<R::Output>,
        job: &Job,
        place: Place,
    ) -> Result<Outcome<R::Output>> {
        let Some(TapeStage { tape, .. }) = &mut stage.tape else {
            return stage.bench.run(job, None, crew.check);
        };
        crew.wait_for_all()?;
        stage.bench.run(job, Some(tape.reader(place.offset())), crew.check)
    }

    /// For a job that has begun at `place`, if it is a piece.
    fn accept(
        &mut self,
        stage: &mut Stage<R>,
        job: &Job,
        place: Option<Place>,
        Outcome { output, covered, bytes, documents, mut notes }: Outcome<R::Output>,
    ) -> Result<()> {
        if let Some((TapeStage { tape, notes: on_the_tape, .. }, covered)) =
            stage.tape.as_mut().zip(covered)
        {
            match covered.stop {
                Some(_) => tape.release(covered.next_block)?,
                None => notes.append(on_the_tape.take()),
            }
        }
        let cut = self.run().accept(job, place.zip(covered), documents, notes);
        list::push(stage.list, &Done { files: job.files.clone(), cut, bytes, documents, output })?;
        failpoint("piece-accepted");
        Ok(())
    }

    /// Commits with the other ranks, unless all have done, and says whether any is at work. Collective.
    fn meet(&mut self, state: u64, list: Option<&mut SpoolWriter>) -> Result<bool> {
        let Pass { ctx, journal, entry, .. } = self.pass;
        // Until a stream has proved to be the earlier run's, what was made of it must not last.
        let is_sound = self.streams.borrow().has_caught_up();
        let news = if self.pace.has_news() && is_sound { HAS_NEWS } else { 0 };
        let all =
            ctx.comm.all_gather_word(state | news)?.into_iter().fold(0, |all, word| all | word);
        if all == IS_AT_WORK | HAS_NEWS {
            self.save(list)?;
            journal.commit(ctx, entry, &self.progress, |_| false)?;
        }
        self.pace.restart();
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

/// Whether a wrong guess could be the cause, or the message names a line.
fn is_about_input(error: &Error) -> bool {
    error.kind() == ErrorKind::Input
}
