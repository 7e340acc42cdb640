//! Joining the parts of one output shard, and writing its sidecars.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::Path,
};

use sufflux_corpus::{
    Decoding, Input, TokenFile, tables,
    write::{Bound, Coding, Content, Encoder, file_end, file_start, token_header, unpack_part},
};
use sufflux_em::{
    Error, IoContext, Result, failpoint,
    scratch::{cache::Throttle, close, private_file, unless_gone},
};

use super::{
    names::ShardNames,
    sequences::bounds_in,
    staging::{Part, Role, Slot, Staging, not_as_written},
};

/// The bytes that the kernel copies at a time. In between, the job can stop.
const COPIED_AT_ONCE: u64 = 4 << 20;

/// The parts of one output shard.
pub struct Parts<'a> {
    pub staging: &'a Staging<'a>,
    pub names: ShardNames<'a>,
    pub first: Slot,
    /// The path that the output shard is to get.
    pub output: &'a Path,
    /// The input, if the output shard has only one.
    pub input: Option<&'a Input>,
    pub coding: Coding,
    /// The form of the output shard, if it holds tokens.
    pub token_file: Option<TokenFile>,
    pub decoding: Decoding<'a>,
    /// The most threads that a compressor may start.
    pub threads: usize,
    /// Copied parts are deleted once they add up to this length, so that little lies on the disk twice.
    pub freeing_bytes: u64,
    /// Whether the parts are an earlier run's, and have passed `verify`. That run may have copied some.
    pub is_verified: bool,
}

/// How parts are joined.
enum Way<'a> {
    Copying,
    Compressing,
    /// Each part is a complete Parquet or Arrow file, made from a piece of this input.
    Tables(&'a Input),
}

impl Parts<'_> {
    /// Writes the file of [`Role::Joined`], and the sidecars.
    pub fn join(&self) -> Result<()> {
        match self.way() {
            Way::Copying => self.join_by_copying()?,
            Way::Compressing => self.join_by_compressing()?,
            Way::Tables(input) => self.join_tables(input)?,
        }
        let Some(input) = self.input else { return Ok(()) };
        for (number, sidecar) in self.names.sidecars_of(input).into_iter().enumerate() {
            let output = &sidecar.beside(self.output);
            let mut file = self.staging.writer(self.first, Role::Sidecar(number), output)?;
            let out = &mut |bytes: &[u8]| file.put(bytes);
            sidecar.write(input, &|visit| self.each_bound(visit), self.decoding, out)?;
            file.finish()?;
        }
        Ok(())
    }

    /// Reads all parts back, and fails as damaged unless they are as they were written.
    pub fn verify(&self) -> Result<()> {
        let (staging, check) = (self.staging, self.decoding.check);
        let joined = &staging.path(self.first, Role::Joined);
        let is_copied = matches!(self.way(), Way::Copying);
        let mut offset = file_start(self.coding, &self.header()?.0)?.0.len() as u64;
        for part in self.all() {
            let part = part?;
            match &staging.path(part.slot, Role::Body) {
                body if body.exists() => staging.verify(body, part.body, check)?,
                body if !is_copied => return Err(not_as_written(body)),
                // An earlier run has copied the part, and deleted it.
                _ => staging.read(joined, offset, part.body, check, |_| Ok(()))?,
            }
            offset += part.body.len;
        }
        self.each_bound(&mut |_| Ok(()))
    }

    fn way(&self) -> Way<'_> {
        match self.input.filter(|input| input.kind.format.is_columnar()) {
            Some(input) if self.all().nth(1).is_some() => Way::Tables(input),
            _ if self.coding.of_parts() == self.coding => Way::Copying,
            _ => Way::Compressing,
        }
    }

    fn all(&self) -> impl Iterator<Item = Result<Part>> {
        self.staging.parts(self.first)
    }

    /// The header that goes before the parts, and the content of the parts.
    fn header(&self) -> Result<(Vec<u8>, Content)> {
        let mut content = Content::default();
        for part in self.all() {
            content = content.followed_by(part?.content);
        }
        let header = self.token_file.map(|file| token_header(file, content.len, self.output));
        Ok((header.transpose()?.unwrap_or_default(), content))
    }

    fn each_bound(&self, visit: &mut dyn FnMut(Bound) -> Result<()>) -> Result<()> {
        self.staging.parts_of_dataset(self.first).try_for_each(|part| {
            let Part { slot, bounds: Some(bounds), .. } = part? else { return Ok(()) };
            let path = &self.staging.path(slot, Role::Bounds);
            let visit_all = |bytes: &[u8]| bounds_in(bytes).try_for_each(&mut *visit);
            self.staging.read(path, 0, bounds, self.decoding.check, visit_all)
        })
    }

    fn join_tables(&self, input: &Input) -> Result<()> {
        let bodies = self.all().map(|part| Ok(self.staging.path(part?.slot, Role::Body)));
        let mut out = self.staging.writer(self.first, Role::Joined, self.output)?;
        tables::join(input, &bodies.collect::<Result<Vec<_>>>()?, self.decoding, &mut out)?;
        out.finish().map(drop)
    }

    /// Makes a file of one frame or stream. A compressor's state cannot be saved, so all parts stay until the end.
    fn join_by_compressing(&self) -> Result<()> {
        let mut out = self.staging.writer(self.first, Role::Joined, self.output)?;
        let to_file = &mut |bytes: &[u8]| (self.decoding.check)().and_then(|()| out.put(bytes));
        let (header, content) = self.header()?;
        let memory = self.decoding.memory.saturating_sub(self.coding.of_parts().memory());
        let threads = self.coding.threads(content.len, self.threads, memory);
        let mut encoder = Encoder::with_threads(self.coding, threads, to_file)?;
        encoder.put(&header)?;
        for part in self.all() {
            let part = part?;
            let path = &self.staging.path(part.slot, Role::Body);
            let put = &mut |bytes: &[u8]| (self.decoding.check)().and_then(|()| encoder.put(bytes));
            let unpacked = File::open(path).and_then(|body| unpack_part(body, put));
            let damaged = |cause| Error::damaged(path, cause);
            unpacked.map_err(|cause| cause.downcast().unwrap_or_else(damaged))?;
            self.decoding.traffic.add_read(part.body.len as usize);
        }
        encoder.finish()?;
        out.finish().map(drop)
    }

    /// A part is deleted once its copy is synced. So a verified part with no body is in its place already.
    fn join_by_copying(&self) -> Result<()> {
        let Self { staging, output, coding, .. } = *self;
        let (header, content) = self.header()?;
        let (start, of_header) = file_start(coding, &header)?;
        let end = file_end(coding, of_header.followed_by(content))?;
        let joined = private_file().write(true).open(staging.path(self.first, Role::Joined));
        let joined = joined.cannot("write", output)?;
        joined.write_all_at(&start, 0).cannot("write", output)?;

        let throttle = &Throttle::default();
        let mut offset = start.len() as u64;
        let mut freed_until = 0;
        let mut copied = Vec::new();
        for part in self.all() {
            let part = part?;
            let path = staging.path(part.slot, Role::Body);
            match File::open(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::NotFound && self.is_verified => {}
                Err(cause) => return Err(Error::damaged(&path, cause)),
                Ok(body) => {
                    (&joined).seek(SeekFrom::Start(offset)).cannot("write", output)?;
                    if self.copy(&body, &joined, throttle)? != part.body.len {
                        return Err(not_as_written(&path));
                    }
                    copied.push(path);
                }
            }
            offset += part.body.len;
            if offset - freed_until >= self.freeing_bytes || part.next.is_none() {
                joined.sync_data().cannot("write", output)?;
                for path in copied.drain(..) {
                    unless_gone(fs::remove_file(&path)).cannot("remove", &path)?;
                }
                freed_until = offset;
                failpoint("parts-freed");
            }
        }
        joined.write_all_at(&end, offset).cannot("write", output)?;
        joined.set_len(offset + end.len() as u64).cannot("write", output)?;
        close(joined).cannot("write", output)
    }

    /// Copies all of `body` to `joined`, and returns its length.
    fn copy(&self, body: &File, mut joined: &File, throttle: &Throttle) -> Result<u64> {
        let scratch = self.staging.scratch;
        let mut total = 0;
        loop {
            (self.decoding.check)()?;
            let len = io::copy(&mut body.take(COPIED_AT_ONCE), &mut joined);
            let len = len.cannot("write", self.output)? as usize;
            if len == 0 {
                return Ok(total);
            }
            scratch.traffic().add_read(len);
            scratch.traffic().add_written(len);
            throttle.wrote(joined, len, scratch.cache()).cannot("write", self.output)?;
            total += len as u64;
        }
    }
}
