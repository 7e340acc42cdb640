//! Which of a group's inputs a rank decodes, and in which way. The division depends on the number
//! of ranks, and not on their threads or memory.

use std::ops::Range;

use sufflux_corpus::{Codec, Input, Reach, UNBOUNDED};
use sufflux_em::{Result, comm::Comm};

use crate::ingest::inputs::{Group, Inputs};

/// The work of opening a file, counted in bytes. A file's *weight* is its length plus this.
const FILE_WEIGHT: u64 = 4096;
/// A file is cut only if it is longer than this many pieces, and longer than a rank's share divided
/// by `LARGE_DIVISOR`.
const LEAST_PIECES: u64 = 2;
const LARGE_DIVISOR: u64 = 256;
/// A file that cannot be cut is shared among a rank's threads through a decompressed buffer if it
/// is more than this percentage of the rank's work. Smaller files are better decompressed side by
/// side.
const DOMINANT_PERCENT: u128 = 75;
/// The percentage for gzip. With a buffer, a kill loses the decompression but not the pieces that
/// were parsed. That is worth a little time even for two equal files, as paired reads come.
const DOMINANT_GZIP_PERCENT: u128 = 40;
/// A piece begins at a multiple of this, and so between two tokens.
pub const PIECE_UNIT: u64 = 8;

/// How a rank reads a file.
#[derive(Clone)]
pub enum Way {
    /// The file is read whole, in a job that may have other files too.
    Whole,
    /// The rank reads the pieces within these offsets.
    Cut(Range<u64>),
    /// The main thread fills a decompressed buffer, from which the workers parse pieces.
    Streamed,
}

pub struct Assigned {
    /// The file's number within its group.
    pub number: u64,
    pub input: Input,
    pub way: Way,
}

/// A rank's even share of a group's work.
pub struct Division<'a> {
    inputs: &'a Inputs,
    group: &'a Group,
    piece_bytes: u64,
    /// This rank's range, where the weights of all files are laid end to end.
    own: Range<u64>,
    /// The weight of an even share.
    share: u64,
}

pub fn weight(input: &Input) -> u64 {
    input.len + FILE_WEIGHT
}

impl<'a> Division<'a> {
    pub fn new(comm: &Comm, inputs: &'a Inputs, group: &'a Group, piece_bytes: u64) -> Self {
        let rank = comm.rank().index();
        let total = group.bytes + group.count * FILE_WEIGHT;
        let readers = inputs.readers(comm.size());
        let edge =
            |rank: usize| (u128::from(total) * rank.min(readers) as u128 / readers as u128) as u64;
        let (own, share) = match group.reach {
            Reach::Shared => (edge(rank)..edge(rank + 1), edge(1)),
            Reach::Shard => (0..UNBOUNDED, group.shard_lengths[rank] + FILE_WEIGHT),
            Reach::Stream if comm.rank() == comm.stdin_rank() => (0..UNBOUNDED, 0),
            Reach::Stream => (0..0, 0),
        };
        Self { inputs, group, piece_bytes, own, share }
    }

    /// Roughly how many bytes this rank reads.
    pub fn bytes(&self) -> u64 {
        self.share
    }

    /// This rank's files, from the number `first` on.
    pub fn files_from(&self, first: u64) -> impl Iterator<Item = Result<Assigned>> {
        let mut passed = 0;
        let with_start = move |input| {
            passed += weight(input);
            (passed - weight(input), input)
        };
        (0..)
            .zip(self.inputs.in_group(self.group).iter().map(with_start))
            .take_while(|(_, (start, _))| *start < self.own.end && !self.own.is_empty())
            .filter(move |(number, _)| *number >= first)
            .filter_map(|(number, (start, input))| self.assign(number, start, input).transpose())
    }

    /// How this rank reads `input`, if it does. `start` is the weight of all files before it.
    fn assign(&self, number: u64, start: u64, input: &Input) -> Result<Option<Assigned>> {
        if start + weight(input) <= self.own.start {
            return Ok(None);
        }
        let is_large =
            input.len > (LEAST_PIECES * self.piece_bytes).max(self.share / LARGE_DIVISOR);
        let way = if is_large && input.can_be_cut()? {
            let offset = |edge: u64| match edge.saturating_sub(start) {
                offset if offset < input.len => offset / PIECE_UNIT * PIECE_UNIT,
                _ => UNBOUNDED,
            };
            let offsets = offset(self.own.start)..offset(self.own.end);
            (!offsets.is_empty()).then_some(Way::Cut(offsets))
        } else {
            let is_gzip = input.kind.codec == Some(Codec::Gzip);
            let percent = if is_gzip { DOMINANT_GZIP_PERCENT } else { DOMINANT_PERCENT };
            let is_dominant = 100 * u128::from(weight(input)) > percent * u128::from(self.share);
            let is_long = input.len > self.piece_bytes
                && !input.is_one_piece()
                && !input.kind.format.has_table();
            let is_streamed = input.reach == Reach::Stream || is_dominant && is_long;
            let way = if is_streamed { Way::Streamed } else { Way::Whole };
            self.own.contains(&(start + weight(input) / 2)).then_some(way)
        };
        Ok(way.map(|way| Assigned { number, input: input.clone(), way }))
    }
}
