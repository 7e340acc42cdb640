//! Reading an input once, from start to end. That is all that a pipe allows.

use std::{cell::RefCell, fs::File, io, os::fd::AsFd, path::Path};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
};
use sufflux_em::{IoContext, RankContext, Result, scratch::Traffic};

use super::{Echo, Input, Notes, Reach, Reading, Sink, parse};

/// How often a silent input lets `check` run.
const PAUSE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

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
    /// Runs `job` on this thread. Libraries allocate for themselves, so it is lent all that is free.
    pub fn with_all_memory<T>(
        ctx: &RankContext,
        reading: &Reading,
        job: impl FnOnce(Decoding) -> Result<T>,
    ) -> Result<T> {
        let lent = ctx.budget.lend("a decompressor", ctx.budget.free())?;
        let result = job(Decoding {
            reading,
            traffic: ctx.scratch.traffic(),
            check: &|| ctx.watch.check(),
            memory: size_of_val(&*lent) as u64,
        });
        ctx.budget.reclaim(lent);
        result
    }
}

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
        let file = match self.path == Path::new("-") {
            true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
            false => File::open(&self.path),
        };
        Ok(Reader { file: file.cannot("open", &self.path)?, input: self, traffic, check, tee })
    }

    /// Gives `sink` the text and the documents, and `tee` the file's own bytes.
    pub fn decode(
        &self,
        decoding: Decoding,
        tee: impl FnMut(&[u8]),
        sink: &mut dyn Sink,
        echo: Option<Echo>,
    ) -> Result<Notes> {
        let Decoding { reading, traffic, check, memory } = decoding;
        let notes = RefCell::<Notes>::default();
        let opened = self.subject(reading).open(self.open(traffic, check, tee)?, memory, &notes)?;
        if self.reach != Reach::Stream {
            notes.borrow_mut().forget_identity();
        }
        parse::parse(opened, reading, sink, echo, &notes)?;
        Ok(notes.into_inner())
    }
}

impl<F: FnMut(&[u8])> Reader<'_, F> {
    /// Returns 0 only at the end.
    pub fn next(&mut self, bytes: &mut [u8]) -> Result<usize> {
        loop {
            (self.check)()?;
            let ready = match self.input.reach {
                Reach::Stream => poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&PAUSE)),
                _ => Ok(1),
            };
            let result = match ready {
                Ok(0) => continue,
                ready => ready.and_then(|_| rustix::io::read(&self.file, &mut *bytes)),
            };
            if !matches!(result, Err(Errno::AGAIN | Errno::INTR)) {
                let count = result.cannot("read", &self.input.path)?;
                self.traffic.add_read(count);
                (self.tee)(&bytes[..count]);
                return Ok(count);
            }
        }
    }
}

impl<F: FnMut(&[u8])> io::Read for Reader<'_, F> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.next(bytes).map_err(io::Error::other)
    }
}
