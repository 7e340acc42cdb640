//! Decoding inputs into scratch, where they wait until the lengths of all before them are known.
//!
//! Ranks take consecutive files, and their threads one file at a time. So the text does not depend
//! on how many there are of either.

use std::{io::BufReader, ops::Range, sync::Mutex};

use sufflux_em::{
    Budget, Buffer, Env, ErrorKind, Result, Watch, lock,
    scratch::{Scratch, Spool},
};

use super::infinigram::Leading;
use crate::text::{
    documents::{self, Reading, Sink},
    input::{self, Input, Reach},
    stream::Streams,
};

/// Each holds two files open, and jobs run under tight limits on those.
const MOST_DECODERS: usize = 12;
/// The tags of a spool's blocks. An entry is a document's start and the end of its name, both
/// counted from its file's first.
pub const TEXT: usize = 0;
pub const ENTRIES: usize = 1;
pub const NAMES: usize = 2;

/// One input, decoded.
pub struct Decoded {
    pub spool: usize,
    pub blocks: Range<u64>,
    /// The bytes under each tag.
    pub lengths: [u64; 3],
    pub surrogates: u64,
    /// The first bytes of the text.
    pub head: Vec<u8>,
}

pub struct Decoder<'a> {
    scratch: &'a Scratch,
    watch: &'a Watch,
    reading: &'a Reading,
    /// Whether documents get infini-gram's separator before them, and no table.
    leading: bool,
    /// The words of a block.
    pub block_words: usize,
    pub spools: Vec<Mutex<Spool>>,
}

impl<'a> Decoder<'a> {
    pub fn new(env: &'a Env, reading: &'a Reading, leading: bool) -> Result<Self> {
        let spool = |lane| Spool::new(&env.scratch, lane).map(Mutex::new);
        let spools = (0..env.threads().min(MOST_DECODERS)).map(spool).collect::<Result<_>>()?;
        // An even number, so that no entry is cut.
        let block_words = input::block_words(env.share()) / 4 * 2;
        Ok(Self { scratch: &env.scratch, watch: env.watch, reading, leading, block_words, spools })
    }

    /// Decodes this rank's part of a group of inputs, in order.
    pub fn group(&self, env: &Env, group: &[Input], streams: &mut Streams) -> Result<Vec<Decoded>> {
        let mine = own_files(env, group);
        env.watch.expect(mine.iter().map(|input| input.len).sum());
        if mine.len() > 1 && self.spools.len() > 1 {
            let ends: Vec<_> = self.spools.iter().map(|spool| lock(spool).end()).collect();
            match self.in_parallel(env, mine) {
                // A window that is too large for a thread's share may fit the whole budget.
                Err(error) if error.kind() == ErrorKind::Memory => {
                    self.spools.iter().zip(ends).for_each(|(spool, end)| lock(spool).rewind(end));
                }
                other => return other,
            }
        }
        let alone = |input: &Input| {
            let tee = (input.reach == Reach::Stream).then_some(&mut *streams);
            self.file(input, 0, &env.budget, &|| self.watch.check(), tee)
        };
        mine.iter().map(alone).collect()
    }

    fn in_parallel(&self, env: &Env, files: &[Input]) -> Result<Vec<Decoded>> {
        let done = env.run(|worker| {
            let mut done = Vec::new();
            while worker.index < self.spools.len()
                && let Some(index) = worker.claim(files.len() as u64)?
            {
                let input = &files[index as usize];
                done.push((
                    index,
                    self.file(input, worker.index, &worker.budget, &|| worker.check(), None)?,
                ));
            }
            Ok(done)
        })?;
        let mut done: Vec<_> = done.into_iter().flatten().collect();
        done.sort_unstable_by_key(|(index, _)| *index);
        Ok(done.into_iter().map(|(_, decoded)| decoded).collect())
    }

    fn file(
        &self,
        input: &Input,
        spool: usize,
        budget: &Budget,
        check: &dyn Fn() -> Result<()>,
        mut streams: Option<&mut Streams>,
    ) -> Result<Decoded> {
        let buffer = || budget.reserve("decoded text", self.block_words);
        let (buffers, mut guard) = ([buffer()?, buffer()?, buffer()?], lock(&self.spools[spool]));
        let first = guard.end();
        let mut sink = Spooler {
            spool: &mut guard,
            check,
            buffers,
            filled: [0; 3],
            lengths: [0; 3],
            start: 0,
            head: Vec::new(),
        };
        let lent = budget.lend("a decompressor", budget.free())?;
        let memory = size_of_val(&*lent) as u64;
        let tee = |bytes: &[u8]| {
            self.watch.advance(bytes.len() as u64);
            streams.iter_mut().for_each(|streams| streams.add(bytes));
        };
        let mut source =
            BufReader::with_capacity(1 << 16, input.open(self.scratch.traffic(), check, tee)?);

        let mut leading = Leading { sink: &mut sink, within: false };
        let to: &mut dyn Sink = if self.leading && input.kind.separator().is_some() {
            &mut leading
        } else {
            leading.sink
        };
        let surrogates = documents::decode(
            &mut source,
            (&input.path, input.kind),
            self.reading,
            memory,
            to,
            None,
        )?;
        drop(source);
        budget.reclaim(lent);
        input.holds_whole_tokens(sink.lengths[TEXT])?;
        [TEXT, ENTRIES, NAMES].into_iter().try_for_each(|tag| sink.flush(tag))?;
        Ok(Decoded {
            spool,
            blocks: first..sink.spool.end(),
            lengths: sink.lengths,
            surrogates,
            head: sink.head,
        })
    }
}

/// Shared files go to the rank in whose even share of all their bytes their middle lies.
fn own_files<'a>(env: &Env, group: &'a [Input]) -> &'a [Input] {
    let (rank, ranks) = (env.comm.rank(), env.comm.size());
    match group[0].reach {
        Reach::Shard => group,
        Reach::Stream => &group[..usize::from(rank == env.comm.first_process())],
        Reach::Shared => {
            let (total, mut end) =
                (group.iter().map(|input| u128::from(input.len) + 1).sum::<u128>(), 0);
            let owner = |input: &Input| {
                end += u128::from(input.len) + 1;
                ((end - u128::from(input.len) / 2 - 1) * ranks as u128 / total) as usize
            };
            let owners: Vec<_> = group.iter().map(owner).collect();
            &group[owners.partition_point(|&owner| owner < rank)
                ..owners.partition_point(|&owner| owner <= rank)]
        }
    }
}

struct Spooler<'a> {
    spool: &'a mut Spool,
    check: &'a dyn Fn() -> Result<()>,
    buffers: [Buffer; 3],
    filled: [usize; 3],
    lengths: [u64; 3],
    /// Of the document that is being read.
    start: u64,
    head: Vec<u8>,
}

impl Spooler<'_> {
    fn push(&mut self, tag: usize, mut bytes: &[u8]) -> Result<()> {
        self.lengths[tag] += bytes.len() as u64;
        loop {
            let room = &mut self.buffers[tag].cast_mut::<u8>()[self.filled[tag]..];
            let (now, later) = bytes.split_at(bytes.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            self.filled[tag] += now.len();
            if later.is_empty() {
                return Ok(());
            }
            self.flush(tag)?;
            bytes = later;
        }
    }

    fn flush(&mut self, tag: usize) -> Result<()> {
        (self.check)()?;
        let len = std::mem::take(&mut self.filled[tag]);
        if len == 0 { Ok(()) } else { self.spool.append(tag as u64, &self.buffers[tag], len) }
    }
}

impl Sink for Spooler<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.head.extend(bytes.iter().take(4 - self.head.len()));
        self.push(TEXT, bytes)
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.push(NAMES, name)?;
        let entry = [std::mem::replace(&mut self.start, self.lengths[TEXT]), self.lengths[NAMES]];
        self.push(ENTRIES, bytemuck::bytes_of(&entry))
    }
}
