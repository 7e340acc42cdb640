//! How far a rank has come in its part of a group, and which results it can accept.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{AccessPoint, Covered, Fit, Notes, Piece, Place, Start};
use sufflux_em::scratch::{SavedSpool, Spooled};

use super::{jobs::Job, list::Cut, seams::Seam};
use crate::ingest::streams::Streams;

/// Where the next job of a run begins.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub enum Next {
    /// Where the rank's part of the next file does.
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
    /// The spool before it.
    pub spool: SavedSpool,
    /// Of the jobs that were accepted.
    pub list: Spooled,
    pub jobs: u64,
    /// The first file that is not done.
    pub file: u64,
    pub next: Next,
    /// The last that is known in that file before there.
    pub access_point: Option<AccessPoint>,
    /// If the rank began in mid-file, with no word from the one before.
    pub seam: Option<Seam>,
    /// On what came after that file.
    later_notes: Notes,
    /// Whether all ranks are done with the group, and what had been read of the streams then.
    pub ended: Option<Streams>,
}

/// What to do with the result of a job.
pub enum Verdict {
    /// It began at this place.
    Accept(Place),
    /// It has no record of its own, and the run has moved on.
    Drop,
    /// Read the piece from this place.
    Redo(Place),
    /// Only the ranks before can tell whether it failed for a wrong guess, or in which line.
    Stuck,
}

impl Run {
    pub fn new(spool: SavedSpool) -> Self {
        Self {
            spool,
            list: Spooled::default(),
            jobs: 0,
            file: 0,
            next: Next::File,
            access_point: None,
            seam: None,
            later_notes: Notes::default(),
            ended: None,
        }
    }

    pub fn is_stuck(&self) -> bool {
        self.seam.as_ref().is_some_and(|seam| seam.is_stuck)
    }

    /// The seam, if the places in a file rest on its guess.
    pub fn seam_in(&mut self, file: u64) -> Option<&mut Seam> {
        self.seam.as_mut().filter(|seam| seam.file == file)
    }

    /// A place in a file as it is, once the seams are settled.
    pub fn true_place(&self, file: u64, place: Place) -> Place {
        self.seam.as_ref().filter(|seam| seam.file == file).map_or(place, |seam| seam.rebase(place))
    }

    pub fn notes(&self) -> Notes {
        let first = self.seam.as_ref().map(Seam::notes).unwrap_or_default();
        first.and(self.later_notes.clone())
    }

    fn place_in(&self, file: u64) -> Option<Place> {
        if let (Next::At(place), true) = (self.next, file == self.file) {
            Some(place)
        } else {
            None
        }
    }

    /// Whether only a guess can start the next piece of the text.
    pub fn is_seeking(&self, file: u64, piece: Piece) -> bool {
        matches!(piece.start, Start::Guessed(_))
            && file >= self.file
            && self.place_in(file).is_none()
    }

    /// For the next piece of the text, of which the parser has `covered` so much unless it failed.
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

    /// For a piece that no known place lies before.
    fn seek(&mut self, file: u64, end: u64, covered: Option<&Covered>) -> Verdict {
        self.file = file;
        self.next = Next::Sought { from: end };
        let seam = self.seam.get_or_insert_with(|| Seam::new(file));
        let verdict = seam.seek(end, covered);
        seam.is_stuck = matches!(verdict, Verdict::Stuck);
        verdict
    }

    /// Moves past a job. If it is a piece, that began at `place`.
    pub fn accept(
        &mut self,
        job: &Job,
        piece: Option<(Place, Covered)>,
        mut notes: Notes,
    ) -> Option<Cut> {
        let cut = job.piece.zip(piece).map(|(Piece { start, end }, (place, _))| Cut {
            place,
            end,
            is_streamed: job.is_streamed,
            assumed_lines: start.place().before.lines,
        });
        if let Some(cut) = cut {
            notes.renumber(cut.assumed_lines, cut.place.before.lines);
        }
        match self.seam_in(job.files.start) {
            Some(seam) => seam.notes.append(notes),
            None => self.later_notes.append(notes),
        }
        self.jobs += 1;
        let next = piece.and_then(|(place, covered)| place.after(&covered));
        self.file = if next.is_some() { job.files.start } else { job.files.end };
        self.next = next.map_or(Next::File, Next::At);
        self.access_point.take_if(|_| next.is_none());
        cut
    }
}
