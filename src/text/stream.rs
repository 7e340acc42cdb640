//! Reading an input once, from start to end. That is all that a pipe allows.

use std::{fs::File, io, os::fd::AsFd, path::Path};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
};
use serde::{Deserialize, Serialize};
use sufflux_em::{Env, IoContext, Result, scratch::Traffic};

use super::{
    Checksum,
    input::{self, Input},
};

/// What has been read of a job's streams, laid end to end.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Streams {
    pub len: u64,
    checksum: Checksum,
}

impl Streams {
    pub fn add(&mut self, bytes: &[u8]) {
        self.checksum = self.checksum + Checksum::of(self.len, bytes);
        self.len += bytes.len() as u64;
    }

    /// With a last byte that is not zero, so that the length counts.
    pub fn identity(self) -> Checksum {
        if self.len == 0 { self.checksum } else { self.checksum + Checksum::of(self.len, &[1]) }
    }
}

pub struct Reader<'a, F> {
    file: File,
    path: &'a Path,
    traffic: &'a Traffic,
    check: &'a dyn Fn() -> Result<()>,
    tee: F,
}

impl Input {
    /// A reader that shows `tee` all that it reads, and fails when `check` does, also while the
    /// input is silent.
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
        Ok(Reader { file: file.cannot("open", &self.path)?, path: &self.path, traffic, check, tee })
    }

    /// Shows `visit` the bytes as they come.
    pub fn pour(&self, env: &Env, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let check = &|| env.watch.check();
        let mut reader = self.open(env.scratch.traffic(), check, |_| ())?;
        let mut buffer = env.budget.reserve("input", input::block_words(env.budget.free()))?;
        while let count @ 1.. = reader.next(buffer.cast_mut())? {
            visit(&buffer.cast()[..count])?;
        }
        Ok(())
    }
}

impl<F: FnMut(&[u8])> Reader<'_, F> {
    fn next(&mut self, bytes: &mut [u8]) -> Result<usize> {
        let pause = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
        loop {
            (self.check)()?;
            let result = match poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&pause)) {
                Ok(0) => continue,
                ready => ready.and_then(|_| rustix::io::read(&self.file, &mut *bytes)),
            };
            if !matches!(result, Err(Errno::AGAIN | Errno::INTR)) {
                let count = result.cannot("read", self.path)?;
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
