//! Giving jobs to one pool of workers, and accepting their results in the order of the text.

use std::cell::RefCell;

use sufflux_corpus::{Begun, DecompressedBuffer, Piece, Place, Start};
use sufflux_em::{Error, ErrorKind, Result, failpoint, scratch::SpoolWriter};

use super::{IS_AT_WORK, Session};
use crate::ingest::pieces::{
    guess::Verdict,
    jobs::{Jobs, ReadJob},
    list::{self, Done},
    pass::Pass,
    pool::{Finished, WorkerPool, with_pool},
    run::Cut,
    shares::{Needs, Shares},
    work::{JobRunner, Outcome, PieceReader, Shared},
};

/// A budget gives out whole cache lines.
const LINE_WORDS: usize = 8;

/// The jobs that one division of the budget can do: either jobs that read from files, or the pieces
/// of one decompressed buffer.
struct Stage<'a, 'b, R: PieceReader> {
    jobs: &'b mut dyn Jobs,
    /// The next job, which has not yet been given to the pool.
    held: &'b mut Option<ReadJob>,
    list: &'b mut SpoolWriter<'a>,
    runner: &'b JobRunner<'b, R>,
    buffer: Option<BufferStage<'b>>,
}

struct BufferStage<'a> {
    buffer: DecompressedBuffer<'a>,
    file: u64,
}

impl<'a, R: PieceReader> Session<'a, R> {
    /// Divides the budget to suit the job that is `held`, and does that job and all following jobs
    /// of the same stage.
    pub(super) fn do_stage(
        &mut self,
        workers: usize,
        jobs: &mut dyn Jobs,
        held: &mut Option<ReadJob>,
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
        let notes = &RefCell::default();
        let free = ctx.budget.free();
        let (shares, begun) = match &streamed {
            Some((file, input)) => {
                let mut begun = Begun::new(input, input.open(traffic, check, tee)?);
                // With `--threads 1`, the main thread must not decompress while a worker parses.
                let workers = if ctx.threads() > 1 { workers } else { 0 };
                let needs = needs(begun.window_bytes()?);
                let shares = Shares::for_buffer(free, workers, needs, self.progress.piece_bytes);
                (shares, Some((*file, begun)))
            }
            None => (Shares::for_files(free, workers, needs(inputs.reader_bytes())), None),
        };

        let worker_shares = (0..shares.workers).map(|_| ctx.budget.carve("a worker", shares.each));
        let worker_shares = worker_shares.collect::<Result<_>>()?;
        let for_buffer = begun
            .as_ref()
            .map(|_| ctx.budget.carve("a decompressed buffer", shares.buffer))
            .transpose()?;
        let runner = JobRunner::new(shared, shares.workers, &ctx.budget)?;
        let buffer = match begun.zip(for_buffer) {
            Some(((file, begun), budget)) => Some(BufferStage {
                buffer: begun.into_buffer(reading, budget, runner.memory(), notes)?,
                file,
            }),
            None => None,
        };
        let mut stage = Stage { jobs, held, list, runner: &runner, buffer };
        let result = with_pool(ctx, shared, worker_shares, |pool| self.lead(&mut stage, pool));
        drop(stage);
        runner.close(&ctx.budget);
        result
    }

    fn lead(&mut self, stage: &mut Stage<'a, '_, R>, pool: &WorkerPool<R::Output>) -> Result<()> {
        while !self.run().is_stuck() {
            self.give_jobs(stage, pool)?;
            if pool.is_idle() {
                break;
            }
            if let Some(finished) = pool.take()? {
                self.take(stage, pool, finished)?;
                self.timer.count_job();
            }
            if self.timer.is_due() {
                self.meet(IS_AT_WORK, Some(stage.list))?;
            }
        }
        Ok(())
    }

    fn give_jobs(&mut self, stage: &mut Stage<R>, pool: &WorkerPool<R::Output>) -> Result<()> {
        let piece_bytes = self.progress.piece_bytes;
        let buffered_file = stage.buffer.as_ref().map(|buffer| buffer.file);
        let belongs =
            |job: &mut ReadJob| job.is_streamed.then_some(job.files.start) == buffered_file;
        while pool.has_room()
            && let Some(mut job) = stage.held.take_if(belongs)
        {
            match stage.buffer.as_mut().zip(job.piece.as_mut()) {
                Some((BufferStage { buffer, .. }, piece)) => {
                    if let Start::Known(place) = &mut piece.start
                        && pool.is_idle()
                    {
                        // An input's first record comes after any header, which is where the buffer
                        // begins.
                        if *place == Place::default() {
                            place.skip = buffer.start();
                        }
                        buffer.release(place.offset())?;
                    }
                    let bytes = piece.start.place().offset()..piece.end + piece_bytes;
                    let is_of_use = pool.has_workers() && !bytes.is_empty();
                    match if is_of_use { buffer.view(bytes)? } else { None } {
                        Some(view) => pool.give(job, Some((buffer.layout.clone(), view))),
                        None if pool.is_idle() => pool.keep(job),
                        None => {
                            *stage.held = Some(job);
                            return Ok(());
                        }
                    }
                }
                None if pool.has_workers() => pool.give(job, None),
                None => pool.keep(job),
            }
            *stage.held = stage.jobs.next(self.run())?;
        }
        Ok(())
    }

    /// Takes the next job in the order of the text, and accepts it, drops it or does it again.
    fn take(
        &mut self,
        stage: &mut Stage<R>,
        pool: &WorkerPool<R::Output>,
        Finished { mut job, result }: Finished<R::Output>,
    ) -> Result<()> {
        let Some(piece) = job.piece else {
            let outcome = result.unwrap_or_else(|| stage.runner.run(&job, None, pool.check))?;
            return self.accept(stage, &job, None, outcome);
        };
        let file = job.files.start;
        if !job.is_streamed {
            let end = piece.end.min(job.inputs[0].len);
            self.pass.ctx.watch.advance(end.saturating_sub(piece.start.place().block));
        }
        let result = match result {
            // With no workers, the main thread itself must guess the first record of the rank's
            // part.
            None if self.run().is_seeking(file, piece) => {
                Some(stage.runner.run(&job, None, pool.check))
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
                match (Self::redo(stage, pool, &job, place), self.run().guess_in(file)) {
                    (Ok(outcome), _) => self.accept(stage, &job, Some(place), outcome),
                    (Err(error), Some(guess)) if is_about_input(&error) => {
                        guess.is_stuck = true;
                        Ok(())
                    }
                    (Err(error), _) => Err(error),
                }
            }
            _ => (pool.check)(),
        }
    }

    fn redo(
        stage: &mut Stage<R>,
        pool: &WorkerPool<R::Output>,
        job: &ReadJob,
        place: Place,
    ) -> Result<Outcome<R::Output>> {
        let Some(BufferStage { buffer, .. }) = &mut stage.buffer else {
            return stage.runner.run(job, None, pool.check);
        };
        pool.wait_for_all()?;
        stage.runner.run(job, Some(buffer.reader(place.offset())), pool.check)
    }

    /// Adds a job's result to the run and to the list. If the job is a piece, it began at `place`.
    fn accept(
        &mut self,
        stage: &mut Stage<R>,
        job: &ReadJob,
        place: Option<Place>,
        Outcome { output, covered, bytes, documents, mut notes }: Outcome<R::Output>,
    ) -> Result<()> {
        if let Some((BufferStage { buffer, .. }, covered)) = stage.buffer.as_mut().zip(covered) {
            match covered.stop {
                Some(_) => buffer.release(covered.next_block)?,
                None => notes.append(buffer.notes.take()),
            }
        }
        let cut = job.piece.zip(place).map(|(Piece { start, end }, place)| Cut {
            place,
            end,
            is_streamed: job.is_streamed,
            assumed_lines: start.place().before.lines,
        });
        self.run().accept(&job.files, cut.zip(covered), notes);
        list::push(stage.list, &Done { files: job.files.clone(), cut, bytes, documents, output })?;
        failpoint("piece-accepted");
        Ok(())
    }
}

/// Whether the error may come from a wrong guess, or may name a line whose number rests on a guess.
fn is_about_input(error: &Error) -> bool {
    error.kind() == ErrorKind::Input
}
