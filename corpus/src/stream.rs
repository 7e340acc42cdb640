//! Reading an input's stored bytes in order, which is all that a pipe allows.

use std::{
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
    file::{Input, Reach},
    reading::Reading,
};

/// How often a silent input lets `check` run, so that a signal stops the wait promptly.
const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// What a thread needs to decode inputs.
#[derive(Clone, Copy)]
pub struct Decoding<'a> {
    pub reading: &'a Reading,
    pub traffic: &'a Traffic,
    /// Called before each read, and while a stream is silent. Its error stops the reading.
    pub check: &'a dyn Fn() -> Result<()>,
    /// The memory in bytes that a decompressor and a parser may take.
    pub memory: u64,
}

impl Decoding<'_> {
    /// Runs `work` on this thread, with all free memory of the budget lent to it, since the
    /// libraries allocate for themselves.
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

/// Reads an input's bytes as they are stored.
pub struct Reader<'a, F> {
    file: File,
    input: &'a Input,
    traffic: &'a Traffic,
    check: &'a dyn Fn() -> Result<()>,
    tee: F,
}

impl Input {
    /// Opens the input. The reader passes all bytes that it reads to `tee` too.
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
}

impl<F: FnMut(&[u8])> Reader<'_, F> {
    /// Moves to `offset`. The input must not be a stream.
    pub fn seek(&mut self, offset: u64) -> io::Result<()> {
        self.file.seek(io::SeekFrom::Start(offset)).map(drop)
    }

    /// Reads into `bytes`, and returns how many were read, which is 0 only at the end.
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
