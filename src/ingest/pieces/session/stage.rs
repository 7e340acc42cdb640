//! Giving jobs to one crew, and accepting their results in the order of the text.

use sufflux_corpus::{Begun, Findings, Piece, Place, Start, Tape};
use sufflux_em::{Error, ErrorKind, Result, failpoint, scratch::SpoolWriter, unreadable};

use super::{IS_AT_WORK, Session};
use crate::ingest::pieces::{
    Pass, PieceReader,
    crew::{Crew, Finished, with_crew},
    jobs::{Job, Jobs},
    list::{self, Done},
    run::Verdict,
    shares::{Needs, Shares},
    work::{Bench, Outcome, Shared},
};

/// A budget gives out whole cache lines.
const LINE_WORDS: usize = 8;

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
}

impl<'a, R: PieceReader> Session<'a, R> {
    /// Divides the budget as suits the job that is `held`, and does all that are like it.
    pub(super) fn do_stage(
        &mut self,
        workers: usize,
        jobs: &mut dyn Jobs,
        held: &mut Option<Job>,
        list: &mut SpoolWriter<'a>,
    ) -> Result<()> {
        let Pass { ctx, inputs, reading, .. } = self.pass;
        let Self { reader, spool, streams, .. } = *self;
        let watch = ctx.watch;
        let traffic = ctx.scratch.traffic();
        let first_number = inputs.first_number(self.group, ctx.comm.rank());
        let shared = &Shared { reader, spool, reading, traffic, watch, first_number };
        let heap_words = reader.heap_bytes() as usize / 8;
        let needs = |window_bytes: u64| Needs {
            reader: shared.words() + heap_words.next_multiple_of(LINE_WORDS) + LINE_WORDS,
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
        let findings = &Findings::default();
        let access_point = self.run().access_point.clone();
        let free = ctx.budget.free();
        let (shares, begun) = match &streamed {
            Some((file, input)) => {
                let mut begun = Begun::new(input, input.open(traffic, check, tee)?);
                // With one thread, the main one does not decompress while another parses.
                let workers = if ctx.threads() > 1 { workers } else { 0 };
                let needs = needs(begun.window_bytes()?);
                let shares = Shares::for_tape(free, workers, needs, self.progress.piece_bytes);
                (shares, Some((*file, input, begun)))
            }
            None => (Shares::for_files(free, workers, needs(inputs.window_bytes())), None),
        };

        let worker_shares = (0..shares.workers).map(|_| ctx.budget.carve("a worker", shares.each));
        let worker_shares = worker_shares.collect::<Result<_>>()?;
        let for_tape =
            begun.as_ref().map(|_| ctx.budget.carve("a tape", shares.tape)).transpose()?;
        let bench = Bench::new(shared, shares.workers, &ctx.budget)?;
        let tape = match begun.zip(for_tape) {
            Some(((file, input, begun), budget)) => {
                let mut tape = begun.into_tape(reading, budget, bench.memory(), findings)?;
                if let Some(point) =
                    access_point.as_ref().filter(|point| point.offset > tape.start())
                {
                    let mut source = input.open(traffic, check, tee)?;
                    source
                        .seek(point.file_offset)
                        .map_err(|cause| unreadable(&input.path, cause))?;
                    watch.advance(point.file_offset);
                    tape.jump(point, source)?;
                }
                Some(TapeStage { tape, file })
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
                        Some(view) => crew.give(job, Some((tape.layout.clone(), view))),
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
        if let Some((TapeStage { tape, .. }, covered)) = stage.tape.as_mut().zip(covered) {
            let findings = tape.findings;
            match covered.stop {
                Some(_) => tape.release(covered.next_block)?,
                None => notes.append(findings.notes.take()),
            }
            let mut found = findings.access_point.borrow_mut();
            if let Some(point) = found.take_if(|point| point.offset <= covered.next_block) {
                self.run().access_point = Some(point);
            }
        }
        let cut = self.run().accept(job, place.zip(covered), notes);
        list::push(stage.list, &Done { files: job.files.clone(), cut, bytes, documents, output })?;
        failpoint("piece-accepted");
        Ok(())
    }
}

/// Whether a wrong guess could be the cause, or the message names a line.
fn is_about_input(error: &Error) -> bool {
    error.kind() == ErrorKind::Input
}
