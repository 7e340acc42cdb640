//! Pieces of one input, which can be parsed side by side.
//!
//! A file is a series of **blocks**, at each of which decompression can begin. In a plain file or a
//! decompressed stream, any byte will do for one. A piece has the blocks that begin within some
//! offsets, and the records that follow a line's end in those. Its last record goes on beyond them.
//!
//! A piece that is parsed before the one ahead of it has to guess where its first block and its first
//! record are. That guess counts only if it proves to be the [`Place`] at which the other stopped.
//!
//! In a file with a table, a block is some whole records, and the table makes every guess right.

use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

/// The end of a file's last piece, and the length of what that has.
pub const UNBOUNDED: u64 = u64::MAX;

/// How much of a file lies before a place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Decompressed, and before the place's block.
    pub bytes: u64,
    /// In a file of tokens or with a table, they are the documents.
    pub lines: u64,
    pub documents: u64,
}

/// Where a record begins, with all that a parser knows there. The default is a file's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    /// The offset of a block, and the decompressed bytes from there on.
    pub block: u64,
    pub skip: u64,
    pub before: Counts,
    /// Whether the last line ended in CRLF.
    pub follows_crlf: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Start {
    Known(Place),
    /// At the first record that seems to follow this offset.
    Guessed(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub start: Start,
    /// Its blocks begin before this offset.
    pub end: u64,
}

/// What the parser of a piece went through. Positions count decompressed bytes from its first block.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Covered {
    /// Its first block, and that of the next piece.
    pub block: u64,
    pub next_block: u64,
    /// The position of that.
    pub len: u64,
    /// Of its first record, unless it found none.
    pub start: Option<u64>,
    /// Of the next piece's first record, unless the file has ended.
    pub stop: Option<u64>,
    /// From its start to where it stopped.
    pub bytes: u64,
    pub lines: u64,
    pub documents: u64,
    /// Unless it saw no line's end.
    pub ends_in_crlf: Option<bool>,
}

/// How a piece that guessed its start goes with the place at which the one before it stopped.
pub enum Fit {
    /// It began there.
    Starts,
    /// It has no record, and the place is this one for the next piece.
    Passes(Place),
    Misfit,
}

impl Start {
    /// The place that the parser takes itself to be at. After a guess, that is on a second line.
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
    /// Of a piece in which no block seems to begin.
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

    /// Of a piece of a file with a table. Those are the offsets of the first block from its start on,
    /// and from its end on, unless the file has no more.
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
    /// In a plain file or a decompressed stream.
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

    /// Where a piece that began here has stopped, unless at the file's end.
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

    /// For a place that was counted on from an `assumed` one, once that is known to be `actual`.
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
