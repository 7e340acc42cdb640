//! Pieces of one input, which can be parsed side by side.
//!
//! A file is a series of **blocks**, at each of which decompression can begin. In a plain file or a
//! decompressed stream, every byte begins a block. A piece is a range of offsets. It has the blocks
//! that begin in that range, and the records that follow a line end in those blocks. Its last
//! record may go on beyond them.
//!
//! A piece that is parsed before its predecessor has finished must guess where its first block and
//! its first record are. The result is used only if the guess proves to be the [`Place`] at which
//! the predecessor stopped.
//!
//! In a file with a table, a block is some whole records. The table gives their bounds, so no guess
//! is wrong.

use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

/// Stands for the end offset and the length of a file's last piece, which goes on to the file's
/// end.
pub const UNBOUNDED: u64 = u64::MAX;

/// How much of a file lies before a place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// The decompressed bytes before the place's block.
    pub bytes: u64,
    /// In a file of tokens or with a table, each document counts as a line.
    pub lines: u64,
    pub documents: u64,
}

/// Where a record begins, with all that a parser knows there. The default is a file's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    /// The offset of a block in the file. The record begins `skip` decompressed bytes after the
    /// block's start.
    pub block: u64,
    pub skip: u64,
    pub before: Counts,
    /// Whether the line before ended in CRLF.
    pub follows_crlf: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Start {
    Known(Place),
    /// The piece starts at the first record that seems to follow this offset.
    Guessed(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub start: Start,
    /// The piece's blocks begin before this offset.
    pub end: u64,
}

/// What the parser of a piece went through. Positions count decompressed bytes from its first block.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Covered {
    /// The offset of the piece's first block. `next_block` is the offset of the next piece's.
    pub block: u64,
    pub next_block: u64,
    /// The position of `next_block`.
    pub len: u64,
    /// The position of the piece's first record, unless it has none.
    pub start: Option<u64>,
    /// The position of the next piece's first record, unless the file has ended.
    pub stop: Option<u64>,
    /// The decompressed bytes from `start` to where the parser stopped.
    pub bytes: u64,
    pub lines: u64,
    pub documents: u64,
    /// Whether its last line ended in CRLF, or `None` if it saw no line end.
    pub ends_in_crlf: Option<bool>,
}

/// How a piece that guessed its start agrees with the place at which its predecessor stopped.
pub enum Fit {
    /// The piece's first record is at that place.
    Starts,
    /// The place lies beyond the piece, which so has no record. This is the same place, counted
    /// from the next piece's first block.
    Passes(Place),
    Misfit,
}

impl Start {
    /// The place that the parser assumes it is at. After a guess it assumes one line before it, so
    /// that it does not expect a file's first line.
    pub fn place(self) -> Place {
        match self {
            Self::Known(place) => place,
            Self::Guessed(block) => {
                let before = Counts { bytes: block, lines: 1, documents: 0 };
                Place { block, before, ..Place::default() }
            }
        }
    }
}

impl Piece {
    pub const WHOLE: Self = Self {
        start: Start::Known(Place {
            block: 0,
            skip: 0,
            before: Counts { bytes: 0, lines: 0, documents: 0 },
            follows_crlf: false,
        }),
        end: UNBOUNDED,
    };
}

impl Covered {
    /// The result for a piece in which no block seems to begin.
    pub const NOTHING: Self = Self {
        block: UNBOUNDED,
        next_block: UNBOUNDED,
        len: 0,
        start: None,
        stop: None,
        bytes: 0,
        lines: 0,
        documents: 0,
        ends_in_crlf: None,
    };

    /// The result for a piece of a file with a table. `first` and `next` are the offsets of the
    /// first block from the piece's start on and from its end on, or `None` where the file has no
    /// such block.
    pub fn of_table(piece: Piece, [first, next]: [Option<u64>; 2], read: Counts) -> Self {
        let block = match (piece.start, first) {
            (Start::Known(place), _) => place.block,
            (Start::Guessed(_), Some(block)) if first != next => block,
            (Start::Guessed(_), _) => return Self::NOTHING,
        };
        let Counts { bytes, lines, documents } = read;
        Self {
            block,
            next_block: next.unwrap_or(UNBOUNDED),
            len: bytes,
            start: Some(0),
            stop: next.map(|_| bytes),
            bytes,
            lines,
            documents,
            ends_in_crlf: None,
        }
    }

    pub fn has_blocks(&self) -> bool {
        self.block != UNBOUNDED
    }
}

impl Place {
    /// The place as a byte offset. It is valid only in a plain file or a decompressed stream.
    pub fn offset(&self) -> u64 {
        self.block + self.skip
    }

    pub fn fit(&self, covered: &Covered) -> Fit {
        if self.block != covered.block {
            Fit::Misfit
        } else if covered.start == Some(self.skip) {
            Fit::Starts
        } else if self.skip > covered.len {
            Fit::Passes(self.in_next_block(covered, self.skip))
        } else {
            Fit::Misfit
        }
    }

    /// The place at which a piece that began here has stopped, or `None` at the file's end.
    pub fn after(&self, covered: &Covered) -> Option<Self> {
        let next = self.in_next_block(covered, covered.stop?);
        let more = Counts { bytes: 0, lines: covered.lines, documents: covered.documents };
        let follows_crlf = covered.ends_in_crlf.unwrap_or(self.follows_crlf);
        Some(Self { before: next.before + more, follows_crlf, ..next })
    }

    fn in_next_block(&self, covered: &Covered, position: u64) -> Self {
        let before = Counts { bytes: self.before.bytes + covered.len, ..self.before };
        Self { block: covered.next_block, skip: position - covered.len, before, ..*self }
    }

    /// Corrects the counts of a place that was reached from the place `assumed`, whose true counts
    /// have turned out to be those of `actual`.
    pub fn rebased(&self, assumed: &Self, actual: &Self) -> Self {
        if self == assumed {
            return *actual;
        }
        Self { before: self.before - assumed.before + actual.before, ..*self }
    }
}

impl Add for Counts {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            bytes: self.bytes + more.bytes,
            lines: self.lines + more.lines,
            documents: self.documents + more.documents,
        }
    }
}

impl Sub for Counts {
    type Output = Self;

    fn sub(self, less: Self) -> Self {
        Self {
            bytes: self.bytes - less.bytes,
            lines: self.lines - less.lines,
            documents: self.documents - less.documents,
        }
    }
}
