//! One job on one thread.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_corpus::{
    Covered, Decoding, Decompressed, Input, Notes, Piece, Place, Reading, Sink,
    tokenizer::Tokenizer,
};
use sufflux_em::{
    Budget, Buffer, Result, Watch,
    scratch::{Spool, SpoolWriter, Spooled, Traffic},
};

use super::jobs::ReadJob;

/// What a pass does with each job.
pub trait PieceReader: Sync {
    type Output: Serialize + DeserializeOwned + Send;

    /// The words that the reader reserves from a job's budget, if each writer of the spool takes
    /// `spool_words`.
    fn words(&self, spool_words: usize) -> usize;

    /// The bytes that the reader takes on the heap.
    fn heap_bytes(&self) -> u64 {
        0
    }

    /// The tokenizer, if the reader uses one. Its memory limits the number of threads.
    fn tokenizer(&self) -> Option<&Tokenizer> {
        None
    }

    /// Does one job. It must have `work` parse each of the job's inputs in turn.
    fn read(&self, work: &mut Work) -> Result<Self::Output>;
}

/// What the threads of a pass share.
pub struct Shared<'a, R> {
    pub reader: &'a R,
    pub spool: &'a Spool,
    pub reading: &'a Reading,
    pub traffic: &'a Traffic,
    pub watch: &'a Watch<'a>,
    /// The number of the group's first file among all inputs.
    pub first_number: u64,
}

/// What one thread has for its jobs.
pub struct JobRunner<'a, R> {
    shared: &'a Shared<'a, R>,
    /// The thread's number among the workers.
    index: usize,
    budget: Budget,
    /// Libraries allocate for themselves, so the rest of the thread's share is lent to them.
    loan: Buffer,
}

/// The size of a file, or of a job's part of a file.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct FileCount {
    pub documents: u64,
    /// The length after decompression.
    pub bytes: u64,
}

/// A job that a reader has done.
pub struct Outcome<T> {
    pub output: T,
    /// What the parser went through, if the job is a piece.
    pub covered: Option<Covered>,
    /// The job's length after decompression.
    pub bytes: u64,
    pub documents: u64,
    pub notes: Notes,
}

/// A job, as a reader gets it.
pub struct Work<'a> {
    pub job: &'a ReadJob,
    /// The number of the job's first input among all inputs.
    pub first_number: u64,
    /// A budget of the size that [`PieceReader::words`] asked for.
    pub budget: &'a Budget,
    spool: &'a Spool,
    worker: usize,
    pub decoding: Decoding<'a>,
    watch: &'a Watch<'a>,
    given: Option<Decompressed<'a>>,
    covered: Option<Covered>,
    bytes: u64,
    documents: u64,
    /// The counts of the input that was parsed last, as far as it belongs to this job.
    pub last: FileCount,
    notes: Notes,
}

impl<'a, R: PieceReader> JobRunner<'a, R> {
    /// Takes all that is free of `share`, for the thread with the number `index`.
    pub fn new(shared: &'a Shared<'a, R>, index: usize, share: &Budget) -> Result<Self> {
        let budget = share.carve("decoding", shared.words())?;
        let loan = share.lend("a decompressor", share.free())?;
        Ok(Self { shared, index, budget, loan })
    }

    /// The bytes that a decompressor may take.
    pub fn memory(&self) -> u64 {
        (size_of_val(&*self.loan) as u64).saturating_sub(self.shared.reader.heap_bytes())
    }

    /// Does `job`. A piece of a decompressed buffer comes with its bytes, as `given`.
    pub fn run(
        &self,
        job: &ReadJob,
        given: Option<Decompressed>,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Outcome<R::Output>> {
        let Shared { reader, spool, reading, traffic, watch, first_number } = *self.shared;
        check()?;
        let mut work = Work {
            job,
            first_number: first_number + job.files.start,
            budget: &self.budget,
            spool,
            worker: self.index,
            decoding: Decoding { reading, traffic, check, memory: self.memory() },
            watch,
            given,
            covered: None,
            bytes: 0,
            documents: 0,
            last: FileCount::default(),
            notes: Notes::default(),
        };
        let output = reader.read(&mut work)?;
        let Work { covered, bytes, documents, notes, .. } = work;
        Ok(Outcome { output, covered, bytes, documents, notes })
    }

    /// Ends the loan. What the libraries took must have been freed.
    pub fn close(self, share: &Budget) {
        share.reclaim(self.loan);
    }
}

impl<R: PieceReader> Shared<'_, R> {
    /// The words that a thread reserves for the reader.
    pub fn words(&self) -> usize {
        self.reader.words(self.spool.words()).next_multiple_of(8).max(8)
    }
}

impl<'a> Work<'a> {
    /// The place at which the parser assumes that it begins, in each of the job's inputs.
    pub fn place(&self) -> Place {
        self.job.piece.unwrap_or(Piece::WHOLE).start.place()
    }

    /// A writer for a new string of the pass's spool.
    pub fn writer(&self) -> Result<SpoolWriter<'a>> {
        self.spool.writer(self.budget, self.worker, Spooled::default())
    }

    /// Gives `sink` the job's part of `input`, and returns whether that part reaches the input's
    /// end.
    pub fn parse(&mut self, input: &Input, sink: &mut dyn Sink) -> Result<bool> {
        let (covered, notes) = match self.job.piece {
            Some(piece) => input.decode_piece(piece, self.given.take(), self.decoding, sink)?,
            None => input.decode(self.decoding, &|len| self.watch.advance(len), sink)?,
        };
        Ok(self.note(covered, notes))
    }

    /// Returns the number of symbols in the job's part of `input`, and whether that part reaches
    /// the input's end.
    pub fn count_symbols(&mut self, input: &Input) -> Result<(u64, bool)> {
        let mut bytes = 0;
        let count = &mut |text: &[u8]| {
            bytes += text.len() as u64;
            Ok(())
        };
        let has_ended = self.parse(input, count)?;
        Ok((bytes / input.kind.symbol_bytes() as u64, has_ended))
    }

    /// Replaces `parse` for a reader that goes through the input's table itself, in `read`.
    pub fn cover(
        &mut self,
        input: &Input,
        read: impl FnOnce(Piece) -> Result<(Covered, Notes)>,
    ) -> Result<bool> {
        let (covered, notes) = read(self.job.piece.unwrap_or(Piece::WHOLE))?;
        if self.job.piece.is_none() {
            self.watch.advance(input.len);
        }
        Ok(self.note(covered, notes))
    }

    fn note(&mut self, covered: Covered, notes: Notes) -> bool {
        self.covered = self.job.piece.map(|_| covered);
        self.bytes += covered.bytes;
        self.documents += covered.documents;
        self.last = FileCount { documents: covered.documents, bytes: covered.bytes };
        self.notes.append(notes);
        covered.stop.is_none()
    }
}
