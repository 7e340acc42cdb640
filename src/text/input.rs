//! The files that a text comes from.

use std::{
    fs::{self, File},
    io,
    ops::Range,
    os::unix::{
        ffi::OsStrExt,
        fs::{FileExt, MetadataExt},
    },
    path::{Path, PathBuf},
};

use super::{
    Checksum,
    documents::{InputFormat, Kind},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, Error, ErrorKind, IoContext, Result, comm::Comm, scratch::Traffic};

const RANK: &str = "{rank}";

/// `path` with this rank's number in place of every `{rank}`.
pub fn expand_rank(path: &Path, rank: usize) -> PathBuf {
    let (mut rest, mut expanded) = (path.as_os_str().as_bytes(), Vec::new());
    while let Some(at) = rest.windows(RANK.len()).position(|part| part == RANK.as_bytes()) {
        expanded.extend([&rest[..at], rank.to_string().as_bytes()].concat());
        rest = &rest[at + RANK.len()..];
    }
    std::ffi::OsStr::from_bytes(&[&expanded, rest].concat()).into()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Every rank sees this file.
    Shared,
    /// Each rank has one of its own.
    Shard,
    /// Standard input or a pipe, which rank 0 reads once.
    Stream,
}

/// An input as this rank sees it.
#[derive(Clone, Debug)]
pub struct Input {
    pub path: PathBuf,
    pub reach: Reach,
    pub kind: Kind,
    /// 0 for a stream.
    pub len: u64,
    /// What tells that a file was written to or replaced.
    stamp: Option<Stamp>,
}

type Stamp = [i64; 6];

fn stamp(file: &fs::Metadata) -> Stamp {
    [
        file.ino() as i64,
        file.len() as i64,
        file.mtime(),
        file.mtime_nsec(),
        file.ctime(),
        file.ctime_nsec(),
    ]
}

impl Input {
    /// Like `find`, but a directory stands for the files below it, in name order. Hidden ones, whose
    /// names begin with a dot, are left out.
    pub fn find_all(given: &Path, rank: usize, found: &mut Vec<Self>) -> Result<()> {
        if !given.is_dir() || given == Path::new("-") {
            found.push(Self::find(given, rank)?);
            return Ok(());
        }
        let entries = fs::read_dir(given)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<std::ffi::OsString> = entries.cannot("read", given)?;
        names.retain(|name| !name.as_bytes().starts_with(b"."));
        names.sort_unstable();
        names.into_iter().try_for_each(|name| Self::find_all(&given.join(name), rank, found))
    }

    /// Checks that the input can be read, and takes it as raw.
    pub fn find(given: &Path, rank: usize) -> Result<Self> {
        let path = expand_rank(given, rank);
        if given == Path::new("-") {
            return Ok(Self { path, reach: Reach::Stream, kind: Kind::RAW, len: 0, stamp: None });
        }
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Input, format!("cannot read {}: {cause}", path.display()))
        };
        let (metadata, shard) =
            (fs::metadata(&path).map_err(|cause| refuse(&cause))?, path != given);
        if metadata.is_dir() {
            return Err(refuse(&"it is a directory"));
        }
        // These may hide their length, and their names mean something else to each process.
        let special =
            ["/proc", "/sys", "/dev/fd", "/dev/stdin"].iter().any(|root| path.starts_with(root));
        if special || !metadata.is_file() {
            return match shard {
                true => Err(refuse(&"a shard must be a regular file")),
                false => {
                    Ok(Self { path, reach: Reach::Stream, kind: Kind::RAW, len: 0, stamp: None })
                }
            };
        }
        File::open(&path).map_err(|cause| refuse(&cause))?;
        Ok(Self {
            path,
            reach: if shard { Reach::Shard } else { Reach::Shared },
            kind: Kind::RAW,
            len: metadata.len(),
            stamp: Some(stamp(&metadata)),
        })
    }

    /// Fails if a text of `len` bytes from this input ends within a token.
    pub fn holds_whole_tokens(&self, len: u64) -> Result<()> {
        let (path, each) = (self.path.display(), self.kind.bytes as u64);
        if len.is_multiple_of(each) {
            return Ok(());
        }
        let message = format!(
            "{path}, byte {}: its {len} bytes are not whole tokens of {each}",
            len - len % each
        );
        Err(Error::new(ErrorKind::Input, message))
    }

    /// Fails if the file is no longer the one that was found.
    pub fn unchanged(&self) -> Result<()> {
        if self
            .stamp
            .is_none_or(|then| fs::metadata(&self.path).is_ok_and(|now| stamp(&now) == then))
        {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Input, format!("{} changed during the run", self.path.display())))
    }
}

/// Gives each input its kind, and fails unless they can be one text.
pub fn set_kinds(inputs: &mut [Input], format: InputFormat) -> Result<()> {
    inputs.iter_mut().for_each(|input| input.kind = Kind::of(&input.path, format));
    let family =
        |input: &Input| (input.kind.separator(), input.kind.holds_sequences(), input.kind.bytes);
    if let Some(other) = inputs.iter().find(|input| family(input) != family(&inputs[0])) {
        let [first, other] = [&inputs[0], other].map(|input| input.path.display());
        let message = format!(
            "{first} and {other} are of different kinds, by their names; give one --input-format for all"
        );
        return Err(Error::new(ErrorKind::Input, message));
    }
    inputs
        .iter()
        .filter(|input| input.kind.is_plain())
        .try_for_each(|input| input.holds_whole_tokens(input.len))
}

/// The inputs in the groups that ranks read together: runs of shared files, and each other alone.
pub fn groups(inputs: &[Input]) -> impl Iterator<Item = &[Input]> {
    inputs.chunk_by(|a, b| a.reach == Reach::Shared && b.reach == Reach::Shared)
}

/// One rank's part of a group of files that are laid end to end.
pub struct Dealt {
    /// Of all the files, or all ranks' shards.
    pub lengths: Vec<u64>,
    pub span: Range<u64>,
    pub portions: Vec<Portion>,
}

/// Divides a group of files, which begins at the offset `start`, among the ranks. Collective.
pub fn deal(comm: &Comm, group: &[Input], start: u64) -> Result<Dealt> {
    let (lengths, mut origin, span);
    if group[0].reach == Reach::Shard {
        lengths = comm.each(group[0].len)?;
        origin = start + lengths[..comm.rank()].iter().sum::<u64>();
        span = origin..origin + group[0].len;
    } else {
        (lengths, origin) = (group.iter().map(|input| input.len).collect(), start);
        let whole = start..start + lengths.iter().sum::<u64>();
        span = Portion::share(&group[0].path, whole, comm.rank(), comm.size()).span;
    }
    let mut portions = Vec::new();
    for input in group {
        let span = span.start.max(origin)..span.end.min(origin + input.len);
        portions.extend((!span.is_empty()).then(|| Portion {
            path: input.path.clone(),
            origin,
            span,
        }));
        origin += input.len;
    }
    Ok(Dealt { lengths, span, portions })
}

/// A hash of the files' lengths, and this rank's part of the files laid end to end. Streams are
/// left out. Collective.
pub fn end_to_end(comm: &Comm, inputs: &[Input]) -> Result<(u64, Vec<Portion>)> {
    let (mut lengths, mut portions, mut end) = (Vec::new(), Vec::new(), 0);
    for group in groups(inputs).filter(|group| group[0].reach != Reach::Stream) {
        let dealt = deal(comm, group, end)?;
        end += dealt.lengths.iter().sum::<u64>();
        lengths.extend(dealt.lengths);
        portions.extend(dealt.portions);
    }
    Ok((sufflux_em::checksum(0, bytemuck::cast_slice(&lengths)), portions))
}

/// Bytes of the text that this rank reads, and where.
#[derive(Clone, Debug)]
pub struct Portion {
    pub path: PathBuf,
    /// The offset in the text of the file's first byte.
    pub origin: u64,
    /// Offsets in the text.
    pub span: Range<u64>,
}

impl Portion {
    /// A rank's even share of a file that all ranks see, which holds `whole` of the text.
    pub fn share(path: &Path, whole: Range<u64>, rank: usize, ranks: usize) -> Self {
        let each = (whole.end - whole.start).div_ceil(ranks as u64).next_multiple_of(8);
        let edge = |rank: usize| whole.end.min(whole.start + each * rank as u64);
        Self { path: path.into(), origin: whole.start, span: edge(rank)..edge(rank + 1) }
    }

    pub fn open<'a>(&'a self, traffic: &'a Traffic) -> Result<Reader<'a>> {
        let file = File::open(&self.path).cannot("open", &self.path)?;
        Ok(Reader { portion: self, file, traffic })
    }

    /// The number of blocks of `size` bytes, for workers to claim.
    pub fn blocks(&self, size: usize) -> u64 {
        (self.span.end - self.span.start).div_ceil(size as u64)
    }
}

pub struct Reader<'a> {
    portion: &'a Portion,
    file: File,
    traffic: &'a Traffic,
}

impl Reader<'_> {
    /// Reads the bytes at an offset of the text.
    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.traffic.add_read(bytes.len());
        let path = &self.portion.path;
        match self.file.read_exact_at(bytes, offset - self.portion.origin) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                let message = format!("{} shrank while it was being read", path.display());
                Err(Error::new(ErrorKind::Input, message))
            }
            other => other.cannot("read", path),
        }
    }
}

/// For each worker of a step: shows it the blocks of the portions that it claims, each with its
/// offset in the text. `buffer` sets their size.
pub fn each_block(
    worker: &sufflux_em::Worker,
    portions: &[Portion],
    buffer: &mut [u8],
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let size = buffer.len();
    let total = portions.iter().map(|portion| portion.blocks(size)).sum();
    let (mut task, mut before) = (worker.claim(total)?, 0);
    for portion in portions {
        let (end, mut reader) = (before + portion.blocks(size), None);
        while let Some(block) = task.filter(|&task| task < end) {
            let reader = match &reader {
                Some(reader) => reader,
                None => reader.insert(portion.open(worker.scratch.traffic())?),
            };
            let start = portion.span.start + (block - before) * size as u64;
            let bytes = &mut buffer[..size.min((portion.span.end - start) as usize)];
            reader.read(start, bytes)?;
            visit(start, bytes)?;
            worker.watch.advance(bytes.len() as u64);
            task = worker.claim(total)?;
        }
        before = end;
    }
    Ok(())
}

/// The words for a block of input, out of a worker's share.
pub fn block_words(share: usize) -> usize {
    (share / 8).min(1 << 15)
}

/// The checksum of this rank's portions.
pub fn checksum(env: &Env, portions: &[Portion]) -> Result<Checksum> {
    let sums = env.run(|worker| {
        let mut buffer = worker.budget.reserve("input", block_words(worker.budget.total()))?;
        let mut sum = Checksum::default();
        each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
            sum = sum + Checksum::of(start, bytes);
            Ok(())
        })?;
        Ok(sum)
    })?;
    Ok(sums.into_iter().sum())
}

/// The checksum of all ranks' portions. Collective.
pub fn total_checksum(env: &Env, portions: &[Portion]) -> Result<Checksum> {
    Ok(env.comm.all_values(&checksum(env, portions)?)?.into_iter().sum())
}

/// Like `checksum`, for files of our own, which can be made again if they cannot be read.
pub fn checksum_if_readable(env: &Env, portions: &[Portion]) -> Result<Option<Checksum>> {
    match checksum(env, portions) {
        Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Input) => Ok(None),
        other => other.map(Some),
    }
}
