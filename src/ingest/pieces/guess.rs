//! The start of a rank's part that lies in mid-file. The rank guesses where its first record is,
//! and counts lines from that record until the ranks settle their boundaries.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Covered, Notes, Place, Start};

/// What to do with the result of a job.
pub enum Verdict {
    /// Keep the result. The piece began at this place.
    Accept(Place),
    /// Discard the result: the piece has no record of its own, and the run has moved on.
    Drop,
    /// Read the piece again, from this place.
    Redo(Place),
    /// Stop until the ranks before have finished. Only then is it known whether a wrong guess
    /// caused the failure, or which line is at fault.
    Stuck,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FirstRecord {
    pub file: u64,
    /// The end of the last piece that was looked at before a record was found.
    pub end: u64,
    /// The pieces before the first record, merged into one, if a block begins in them.
    pub passed: Option<Covered>,
    /// The place of the first record, as it was guessed. `actual` is the true place, once that is
    /// known.
    pub assumed: Option<Place>,
    pub actual: Option<Place>,
    /// The notes on this file, with lines counted from the guessed place.
    pub notes: Notes,
    pub is_stuck: bool,
}

impl FirstRecord {
    pub fn new(file: u64) -> Self {
        let notes = Notes::default();
        Self { file, end: 0, passed: None, assumed: None, actual: None, notes, is_stuck: false }
    }

    /// Judges the next piece while no record has been found. The piece ends at `end`, and `covered`
    /// is `None` if its parser failed.
    pub fn seek(&mut self, end: u64, covered: Option<&Covered>) -> Verdict {
        let Some(&covered) = covered else { return Verdict::Stuck };
        self.end = end;
        if !covered.has_blocks() {
            return Verdict::Drop;
        }
        if self.passed.is_some_and(|passed| passed.next_block != covered.block) {
            return Verdict::Stuck;
        }
        if let Some(skip) = covered.start {
            let assumed = Place { skip, ..Start::Guessed(covered.block).place() };
            return Verdict::Accept(*self.assumed.insert(assumed));
        }
        let before = self.passed.unwrap_or(Covered { len: 0, ..covered });
        let len = before.len.saturating_add(covered.len);
        self.passed = Some(Covered { block: before.block, len, ..covered });
        Verdict::Drop
    }

    pub fn rebase(&self, place: Place) -> Place {
        self.assumed.zip(self.actual).map_or(place, |(from, to)| place.rebased(&from, &to))
    }

    pub fn notes(&self) -> Notes {
        let mut notes = self.notes.clone();
        if let Some((assumed, actual)) = self.assumed.zip(self.actual) {
            notes.renumber(assumed.before.lines, actual.before.lines);
        }
        notes
    }
}
