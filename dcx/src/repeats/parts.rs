//! Splitting the pieces of a bucket that does not fit memory into **parts**, which wait in scratch.

use std::rc::Rc;

use sufflux_em::{
    Error, ErrorKind, Result, Worker, checksum,
    scratch::{Spool, SpoolWriter, Spooled},
};

use super::{frequent::Vote, pieces::PieceHead, sizes::SearchSizes, spans::Span};

/// The parts of one split.
const FAN_OUT: usize = 16;
/// The buffer of each part takes a worker's share divided by this.
const BUFFER_DIVISOR: usize = 512;
/// So many splits separate any keys that differ. Only windows with equal hashes of 64 bits could need more.
const MOST_SPLITS: u32 = 128;

/// Some pieces in a file of their worker's. The file is gone with the last of its parts.
pub(super) struct Part {
    spool: Rc<Spool>,
    string: Spooled,
    pub contents: Contents,
    /// The splits that have led to this part.
    pub splits: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Contents {
    pub pieces: usize,
    pub symbol_words: usize,
    /// The vote for the key that has most of the words.
    pub heaviest: Vote,
}

impl Contents {
    fn add(&mut self, head: &PieceHead) {
        self.pieces += 1;
        self.symbol_words += head.words as usize;
        self.heaviest.add(head.key, head.words.into());
    }
}

impl Part {
    /// Calls `take` with each piece, whose words are read into `buffer`.
    pub(super) fn each_piece(
        &self,
        worker: &Worker,
        buffer: &mut [u64],
        mut take: impl FnMut(PieceHead, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let mut reader = self.spool.reader(&worker.budget, self.string)?;
        for _ in 0..self.contents.pieces {
            worker.check()?;
            let mut head = PieceHead::default();
            reader.read_exact(bytemuck::bytes_of_mut(&mut head))?;
            let words = &mut buffer[..head.words as usize];
            reader.read_exact(bytemuck::cast_slice_mut(words))?;
            take(head, words)?;
        }
        Ok(())
    }
}

/// The file of one split.
pub(super) struct SplitFile {
    spool: Rc<Spool>,
    splits: u32,
}

impl SplitFile {
    /// The file for pieces that `splits` earlier splits have led to.
    pub(super) fn create(worker: &Worker, splits: u32) -> Result<Self> {
        if splits == MOST_SPLITS {
            return Err(Error::new(
                ErrorKind::Memory,
                "the copies of a passage do not fit; raise --memory",
            ));
        }
        let block_words = worker.budget.total() / BUFFER_DIVISOR;
        Ok(Self {
            spool: Spool::unnamed(worker.scratch, worker.index, block_words)?.into(),
            splits,
        })
    }

    pub(super) fn splitter(&self, worker: &Worker) -> Result<Splitter<'_>> {
        let open = |_| {
            Ok((self.spool.writer(&worker.budget, 0, Spooled::default())?, Contents::default()))
        };
        Ok(Splitter { file: self, writers: (0..FAN_OUT).map(open).collect::<Result<_>>()? })
    }
}

pub(super) struct Splitter<'a> {
    file: &'a SplitFile,
    writers: Vec<(SpoolWriter<'a>, Contents)>,
}

impl Splitter<'_> {
    /// Adds a piece to the part that `label` picks. Pieces with the same label stay together.
    pub(super) fn put(&mut self, label: u64, head: PieceHead, symbols: &[u8]) -> Result<()> {
        let hash = checksum(self.file.splits.into(), &label.to_le_bytes());
        let (writer, contents) = &mut self.writers[hash as usize % FAN_OUT];
        contents.add(&head);
        writer.write(bytemuck::bytes_of(&head))?;
        writer.write(symbols)?;
        writer
            .write(&[0; size_of::<u64>()][..head.words as usize * size_of::<u64>() - symbols.len()])
    }

    /// Adds a whole span to the part of its key.
    pub(super) fn put_span(&mut self, span: Span, sizes: &SearchSizes) -> Result<()> {
        self.put(span.key, PieceHead::of(&span, sizes), span.symbols)
    }

    /// The parts that are not empty, from the largest to the smallest.
    pub(super) fn finish(self) -> Result<Vec<Part>> {
        let SplitFile { spool, splits } = self.file;
        let mut parts = Vec::new();
        for (mut writer, contents) in
            self.writers.into_iter().filter(|(_, contents)| contents.pieces > 0)
        {
            parts.push(Part {
                spool: spool.clone(),
                string: writer.finish()?,
                contents,
                splits: splits + 1,
            });
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.contents.symbol_words));
        Ok(parts)
    }
}
