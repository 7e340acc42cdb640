//! A rank's jobs, in the order of the text.

use std::{iter::Peekable, ops::Range};

use sufflux_corpus::{Input, Piece, Start, UNBOUNDED};
use sufflux_em::Result;

use super::{
    division::{self, Assigned, Division, PIECE_UNIT, Way},
    list::{Before, Done, Results},
    pass::Replay,
    run::{Next, Run},
};

/// Each worker gets about this many jobs, so that the workers end together and a kill loses little.
const JOBS_FOR_A_WORKER: u64 = 64;
/// The longest job, as a multiple of `piece_bytes`, which is the shortest.
const MOST_PIECES: u64 = 128;
/// A piece is at least this many times as long as the footer that must be parsed for it.
const FOOTERS_IN_A_JOB: u64 = 16;
/// The most files in a job, since a waiting job holds their `Input`s in memory.
const MOST_FILES: usize = 32;

pub struct ReadJob {
    /// The numbers of the job's files within their group.
    pub files: Range<u64>,
    pub inputs: Vec<Input>,
    /// The piece of the job's single input, or `None` if the inputs are read whole.
    pub piece: Option<Piece>,
    /// Whether the piece comes from a decompressed buffer.
    pub is_streamed: bool,
    /// What lies before the job. It is known only in a replay.
    pub before: Before,
}

pub trait Jobs {
    /// The next job. `run` may not yet have accepted all the jobs before it.
    fn next(&mut self, run: &Run) -> Result<Option<ReadJob>>;
}

/// Jobs that are made as they are needed.
pub struct Fresh<I: Iterator> {
    files: Peekable<I>,
    /// The length of a job. A job that comes from a decompressed buffer has `piece_bytes` instead.
    job_bytes: u64,
    piece_bytes: u64,
    cutting: Option<Cutting>,
}

/// A file whose pieces are being handed out.
struct Cutting {
    number: u64,
    input: Input,
    is_streamed: bool,
    next: Start,
    end: u64,
}

/// The jobs of `division` that `run` has yet to accept, in a size that suits the number of
/// `threads`.
pub fn fresh<'a>(
    division: &'a Division,
    run: &Run,
    piece_bytes: u64,
    threads: usize,
) -> impl Jobs + use<'a> {
    let job_bytes = division.bytes() / threads as u64 / JOBS_FOR_A_WORKER;
    Fresh {
        files: division.files_from(run.file).peekable(),
        job_bytes: job_bytes.clamp(piece_bytes, MOST_PIECES * piece_bytes),
        piece_bytes,
        cutting: None,
    }
}

impl<I: Iterator<Item = Result<Assigned>>> Fresh<I> {
    /// A job of `input`, whose number is `first`, and of as many files after it as fill the job.
    fn whole_files(&mut self, first: u64, input: Input) -> ReadJob {
        let mut weight = division::weight(&input);
        let mut inputs = vec![input];
        let is_whole = |next: &Result<_>| matches!(next, Ok(Assigned { way: Way::Whole, .. }));
        while weight < self.job_bytes
            && inputs.len() < MOST_FILES
            && let Some(Ok(next)) = self.files.next_if(is_whole)
        {
            weight += division::weight(&next.input);
            inputs.push(next.input);
        }
        let files = first..first + inputs.len() as u64;
        ReadJob { files, inputs, piece: None, is_streamed: false, before: Before::default() }
    }
}

impl<I: Iterator<Item = Result<Assigned>>> Jobs for Fresh<I> {
    fn next(&mut self, run: &Run) -> Result<Option<ReadJob>> {
        loop {
            // A file's last record may have taken all that was left of it.
            if let Some(cutting) = self.cutting.as_mut().filter(|file| file.number >= run.file)
                && let Some(job) = cutting.next_job(self.job_bytes, self.piece_bytes)
            {
                return Ok(Some(job));
            }
            let Some(Assigned { number, input, way }) = self.files.next().transpose()? else {
                return Ok(None);
            };
            let offsets = match &way {
                Way::Whole => return Ok(Some(self.whole_files(number, input))),
                Way::Cut(offsets) => offsets.clone(),
                Way::Streamed => 0..UNBOUNDED,
            };
            let next = match run.next {
                Next::At(place) if number == run.file => Start::Known(place),
                Next::Sought { from } if number == run.file => Start::Guessed(from),
                _ if offsets.start > 0 => Start::Guessed(offsets.start),
                _ => Piece::WHOLE.start,
            };
            let is_streamed = matches!(way, Way::Streamed);
            self.cutting = Some(Cutting { number, input, is_streamed, next, end: offsets.end });
        }
    }
}

impl Cutting {
    fn next_job(&mut self, job_bytes: u64, piece_bytes: u64) -> Option<ReadJob> {
        let start = self.next;
        let place = start.place();
        if place.block >= self.end {
            return None;
        }
        let has_blocks = self.input.kind.codec.is_some() && !self.is_streamed;
        let from = if has_blocks { place.block } else { place.offset() };
        let job_bytes = job_bytes.max(FOOTERS_IN_A_JOB * self.input.footer_bytes);
        let bytes = if self.is_streamed { piece_bytes } else { job_bytes };
        let end = match (from + bytes).next_multiple_of(PIECE_UNIT).min(self.end) {
            end if end >= self.input.len && !self.is_streamed => UNBOUNDED,
            end => end,
        };
        self.next = Start::Guessed(end);
        Some(ReadJob {
            files: self.number..self.number + 1,
            inputs: vec![self.input.clone()],
            piece: Some(Piece { start, end }),
            is_streamed: self.is_streamed,
            before: Before::default(),
        })
    }
}

/// The jobs of an earlier pass.
pub struct Replayed<'a> {
    results: Results<'a, Option<u64>>,
    inputs: &'a [Input],
    before: Before,
    left: u64,
}

impl<'a> Replayed<'a> {
    /// The jobs of `replay` that `run` has yet to accept.
    pub fn new(
        mut results: Results<'a, Option<u64>>,
        inputs: &'a [Input],
        replay: &Replay,
        run: &Run,
    ) -> Result<Self> {
        let first = replay.jobs.start + run.jobs;
        let before = replay.before + results.sum(first)?;
        Ok(Self { results, inputs, before, left: replay.jobs.end - first })
    }
}

impl Jobs for Replayed<'_> {
    fn next(&mut self, _: &Run) -> Result<Option<ReadJob>> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        let Some(done) = self.results.next()? else { return Ok(None) };
        let before = self.before;
        self.before = before.and(&done);
        let Done { files, cut, .. } = done;
        Ok(Some(ReadJob {
            inputs: self.inputs[files.start as usize..files.end as usize].to_vec(),
            files,
            piece: cut.map(|cut| Piece { start: Start::Known(cut.place), end: cut.end }),
            is_streamed: cut.is_some_and(|cut| cut.is_streamed),
            before,
        }))
    }
}
