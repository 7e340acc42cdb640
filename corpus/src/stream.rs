//! Reading an input once, from start to end. That is all that a pipe allows.

use std::{
    cell::RefCell,
    fs::File,
    io::{self, Seek},
    os::fd::AsFd,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
};
use sufflux_em::{
    IoContext, RankContext, Result, files::paths::is_standard_input, scratch::Traffic,
};

use super::{
    element::Element,
    file::{Input, Reach},
    header::TokenFile,
    identify::Unopened,
    kind::Format,
    megatron,
    notes::Notes,
    parse::{self, Sink},
    piece::{Covered, Piece},
    reading::Reading,
};

/// How often a silent input lets `check` run, so that a signal stops the wait promptly.
const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// What it takes to decode inputs.
#[derive(Clone, Copy)]
pub struct Decoding<'a> {
    pub reading: &'a Reading,
    pub traffic: &'a Traffic,
    /// Reading fails when this does, also while the input is silent.
    pub check: &'a dyn Fn() -> Result<()>,
    /// The bytes that a decompressor may take.
    pub memory: u64,
}

impl Decoding<'_> {
    /// Runs `work` on this thread. Libraries allocate for themselves, so it is lent all that is free.
    pub fn with_all_memory<T>(
        ctx: &RankContext,
        reading: &Reading,
        work: impl FnOnce(Decoding) -> Result<T>,
    ) -> Result<T> {
        let lent = ctx.budget.lend("a decompressor", ctx.budget.free())?;
        let result = work(Decoding {
            reading,
            traffic: ctx.scratch.traffic(),
            check: &|| ctx.watch.check(),
            memory: size_of_val(&*lent) as u64,
        });
        ctx.budget.reclaim(lent);
        result
    }
}

/// Reads an input's own bytes.
pub struct Reader<'a, F> {
    file: File,
    input: &'a Input,
    traffic: &'a Traffic,
    check: &'a dyn Fn() -> Result<()>,
    tee: F,
}

impl Input {
    /// A reader that shows `tee` all that it reads.
    pub fn open<'a, F: FnMut(&[u8])>(
        &'a self,
        traffic: &'a Traffic,
        check: &'a dyn Fn() -> Result<()>,
        tee: F,
    ) -> Result<Reader<'a, F>> {
        let file = if is_standard_input(&self.path) {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open(&self.path)
        };
        let file = file.cannot("open", &self.path)?;
        Ok(Reader { file, input: self, traffic, check, tee })
    }

    /// Gives `sink` the text and the documents, and tells `advance` how many of the file's bytes that
    /// has taken.
    pub fn decode(
        &self,
        decoding: Decoding,
        advance: &dyn Fn(u64),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        if self.kind.format.has_table() {
            return self.decode_by_table(Piece::WHOLE, decoding, advance, sink);
        }
        self.decode_in_order(decoding, |bytes| advance(bytes.len() as u64), sink)
    }

    /// The form of a file of symbols.
    pub fn token_file(&self, decoding: Decoding) -> Result<TokenFile> {
        if matches!(self.kind.format, Format::Megatron(_)) {
            return megatron::element_of(self).map(TokenFile::Bare);
        }
        let bare = TokenFile::Bare(Element::unsigned(self.kind.format.symbol_bytes()));
        if self.kind.container.is_none() {
            return Ok(bare);
        }
        let notes = RefCell::default();
        let source = self.open(decoding.traffic, decoding.check, |_| ())?;
        let opened = Unopened::of(self, decoding.reading).open(source, decoding.memory, &notes)?;
        Ok(opened.header.map_or(bare, |header| header.file))
    }

    /// Like `decode`, for a format that has no table. `tee` gets the file's own bytes.
    pub fn decode_in_order(
        &self,
        decoding: Decoding,
        tee: impl FnMut(&[u8]),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        let Decoding { reading, traffic, check, memory } = decoding;
        let notes = RefCell::<Notes>::default();
        let source = self.open(traffic, check, tee)?;
        let opened = Unopened::of(self, reading).open(source, memory, &notes)?;
        // Files were identified when they were found, but a stream only now.
        if self.reach != Reach::Stream {
            notes.borrow_mut().drop_identification();
        }
        let covered = parse::parse(opened, reading, sink, &notes)?;
        Ok((covered, notes.into_inner()))
    }
}

impl<F: FnMut(&[u8])> Reader<'_, F> {
    /// In a file.
    pub fn seek(&mut self, offset: u64) -> io::Result<()> {
        self.file.seek(io::SeekFrom::Start(offset)).map(drop)
    }

    /// Returns 0 only at the end.
    pub fn next(&mut self, bytes: &mut [u8]) -> Result<usize> {
        loop {
            (self.check)()?;
            let count = match self.try_read(bytes) {
                Err(Errno::AGAIN | Errno::INTR) => continue,
                result => result.cannot("read", &self.input.path)?,
            };
            self.traffic.add_read(count);
            (self.tee)(&bytes[..count]);
            return Ok(count);
        }
    }

    /// Fails with `AGAIN` if a stream stays silent for `POLL_TIMEOUT`.
    fn try_read(&self, bytes: &mut [u8]) -> rustix::io::Result<usize> {
        if self.input.reach == Reach::Stream {
            let ready = poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&POLL_TIMEOUT))?;
            if ready == 0 {
                return Err(Errno::AGAIN);
            }
        }
        rustix::io::read(&self.file, bytes)
    }
}

impl<F: FnMut(&[u8])> io::Read for Reader<'_, F> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.next(bytes).map_err(io::Error::other)
    }
}
