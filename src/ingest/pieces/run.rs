//! How far a rank has come in its part of a group, and which results it can accept.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Covered, Fit, Notes, Piece, Place, Start};
use sufflux_em::scratch::{SavedSpool, Spooled};

use super::guess::{FirstRecord, Verdict};
use crate::ingest::streams::Streams;

/// Where the next job of a run begins.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub enum Next {
    /// At the start of the rank's part of the next file.
    #[default]
    File,
    At(Place),
    /// The rank began in mid-file, and has found no record before this offset.
    Sought {
        from: u64,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    /// The state of the spool before the run, to rewind to if the run starts over.
    pub spool: SavedSpool,
    /// The list of the results that were accepted.
    pub list: Spooled,
    pub jobs: u64,
    /// The first file that is not done.
    pub file: u64,
    pub next: Next,
    /// The guess of the first record, if the rank began in mid-file without knowing where the rank
    /// before stopped.
    #[serde(rename = "seam")]
    pub guess: Option<FirstRecord>,
    /// The notes on all files but the one with the guess.
    later_notes: Notes,
    /// Set when all ranks have finished the group, to what had been read of the streams by then.
    pub ended: Option<Streams>,
}

/// Where a piece lies in its file.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Cut {
    pub place: Place,
    pub end: u64,
    pub is_streamed: bool,
    /// The number of lines that the parser assumed to be before the piece.
    pub assumed_lines: u64,
}

impl Run {
    pub fn new(spool: SavedSpool) -> Self {
        Self {
            spool,
            list: Spooled::default(),
            jobs: 0,
            file: 0,
            next: Next::File,
            guess: None,
            later_notes: Notes::default(),
            ended: None,
        }
    }

    pub fn is_stuck(&self) -> bool {
        self.guess.as_ref().is_some_and(|guess| guess.is_stuck)
    }

    /// The run's guess, if it was made in `file`.
    pub fn guess_in(&mut self, file: u64) -> Option<&mut FirstRecord> {
        self.guess.as_mut().filter(|guess| guess.file == file)
    }

    /// `place` in `file`, corrected for the guess. It is valid once the boundaries are settled.
    pub fn true_place(&self, file: u64, place: Place) -> Place {
        self.guess
            .as_ref()
            .filter(|guess| guess.file == file)
            .map_or(place, |guess| guess.rebase(place))
    }

    pub fn notes(&self) -> Notes {
        let first = self.guess.as_ref().map(FirstRecord::notes).unwrap_or_default();
        first.and(self.later_notes.clone())
    }

    fn place_in(&self, file: u64) -> Option<Place> {
        if let (Next::At(place), true) = (self.next, file == self.file) {
            Some(place)
        } else {
            None
        }
    }

    /// Whether `piece` of `file` has no known place before it, so that only a guess can start it.
    pub fn is_seeking(&self, file: u64, piece: Piece) -> bool {
        matches!(piece.start, Start::Guessed(_))
            && file >= self.file
            && self.place_in(file).is_none()
    }

    /// Decides what to do with the next piece of the text. `covered` is the parser's result, or
    /// `None` if it failed.
    pub fn judge(&mut self, file: u64, piece: Piece, covered: Option<&Covered>) -> Verdict {
        match piece.start {
            Start::Known(place) if covered.is_some() => return Verdict::Accept(place),
            Start::Known(place) => return Verdict::Redo(place),
            Start::Guessed(_) if file < self.file => return Verdict::Drop,
            Start::Guessed(_) => {}
        }
        let Some(place) = self.place_in(file) else { return self.seek(file, piece.end, covered) };
        if place.block >= piece.end {
            return Verdict::Drop;
        }
        match covered.map_or(Fit::Misfit, |covered| place.fit(covered)) {
            Fit::Starts => Verdict::Accept(place),
            Fit::Passes(next) => {
                self.next = Next::At(next);
                Verdict::Drop
            }
            Fit::Misfit => Verdict::Redo(place),
        }
    }

    /// Judges a piece that has no known place before it.
    fn seek(&mut self, file: u64, end: u64, covered: Option<&Covered>) -> Verdict {
        self.file = file;
        self.next = Next::Sought { from: end };
        let guess = self.guess.get_or_insert_with(|| FirstRecord::new(file));
        let verdict = guess.seek(end, covered);
        guess.is_stuck = matches!(verdict, Verdict::Stuck);
        verdict
    }

    /// Moves past an accepted job, and keeps its notes. `piece` is `None` if its files were read
    /// whole.
    pub fn accept(&mut self, files: &Range<u64>, piece: Option<(Cut, Covered)>, mut notes: Notes) {
        if let Some((cut, _)) = piece {
            notes.renumber(cut.assumed_lines, cut.place.before.lines);
        }
        match self.guess_in(files.start) {
            Some(guess) => guess.notes.append(notes),
            None => self.later_notes.append(notes),
        }
        self.jobs += 1;
        let next = piece.and_then(|(cut, covered)| cut.place.after(&covered));
        self.file = if next.is_some() { files.start } else { files.end };
        self.next = next.map_or(Next::File, Next::At);
    }
}
