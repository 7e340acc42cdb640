//! Settling the boundaries between ranks that share a file. Once all ranks have finished, each
//! rank's guess of its first record is compared with the place at which the rank before stopped. A
//! rank that guessed wrongly, or got stuck, starts over from that place.

use bytemuck::{Pod, Zeroable};
use sufflux_corpus::{Counts, Covered, Fit, Place};
use sufflux_em::{Record, Result, comm::Comm};

use super::run::{Next, Run};

/// An `Option<Place>` as plain words, for a message.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct SentPlace {
    /// 0 for `None`, 1 for a place, and 2 for a place that follows CRLF.
    kind: u64,
    block: u64,
    skip: u64,
    before: [u64; 3],
}

impl SentPlace {
    fn of(place: Option<Place>) -> Self {
        let Some(Place { block, skip, before, follows_crlf }) = place else {
            return Self::default();
        };
        let before = [before.bytes, before.lines, before.documents];
        Self { kind: 1 + u64::from(follows_crlf), block, skip, before }
    }

    fn get(self) -> Option<Place> {
        let Self { kind, block, skip, before: [bytes, lines, documents] } = self;
        let before = Counts { bytes, lines, documents };
        (kind > 0).then_some(Place { block, skip, before, follows_crlf: kind == 2 })
    }
}

/// What a rank tells the others of its run.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Ends {
    /// These three are 0 or 1.
    has_begun: u64,
    has_guess: u64,
    is_stuck: u64,
    /// These four come from the rank's [`FirstRecord`](super::guess::FirstRecord). `passed` is the
    /// `block`, `next_block` and `len` of the pieces that had no record.
    guessed_file: u64,
    end: u64,
    passed: [u64; 3],
    assumed: SentPlace,
    /// The file and the place at which the rank stopped.
    file: u64,
    next: SentPlace,
}

impl Record for Ends {}

/// How far the text has been read: all files before `file`, and that file up to `place`, if there
/// is a place.
#[derive(Clone, Copy)]
struct Cursor {
    file: u64,
    place: Option<Place>,
}

impl Ends {
    fn of(run: &Run) -> Self {
        let next = if let Next::At(place) = run.next { Some(place) } else { None };
        let stopped = Self {
            has_begun: (run.jobs > 0 || run.guess.is_some()).into(),
            file: run.file,
            next: SentPlace::of(next),
            ..Self::default()
        };
        let Some(guess) = &run.guess else { return stopped };
        let passed = guess.passed.unwrap_or(Covered::NOTHING);
        Self {
            has_guess: 1,
            is_stuck: guess.is_stuck.into(),
            guessed_file: guess.file,
            end: guess.end,
            passed: [passed.block, passed.next_block, passed.len],
            assumed: SentPlace::of(guess.assumed),
            ..stopped
        }
    }

    /// The cursor at the rank's first record, or after its pieces if they have no record. It is
    /// `None` if the rank's guess disagrees with `before`, the cursor of the rank before.
    fn enter(&self, before: Cursor) -> Option<Cursor> {
        if self.is_stuck != 0 {
            return None;
        }
        let assumed = self.assumed.get();
        let Some(mut place) = before.place else { return assumed.is_none().then_some(before) };
        let [block, next_block, len] = self.passed;
        let passed = Covered { block, next_block, len, ..Covered::NOTHING };
        if passed.has_blocks() {
            let Fit::Passes(next) = place.fit(&passed) else { return None };
            place = next;
        }
        let fits = match assumed {
            Some(assumed) => (place.block, place.skip) == (assumed.block, assumed.skip),
            None => place.block >= self.end,
        };
        fits.then_some(Cursor { place: Some(place), ..before })
    }

    /// The cursor after the rank's part. `entered` is the result of `enter`.
    fn leave(&self, entered: Cursor) -> Cursor {
        let stopped = Cursor { file: self.file, place: self.next.get() };
        if self.has_guess == 0 || self.file != self.guessed_file {
            return if self.has_begun != 0 { stopped } else { entered };
        }
        match (self.assumed.get(), entered.place, stopped.place) {
            (Some(assumed), Some(actual), Some(place)) => {
                Cursor { place: Some(place.rebased(&assumed, &actual)), ..stopped }
            }
            _ => entered,
        }
    }
}

/// Checks the guesses of all ranks, each of which has read as far as it can. Returns whether all
/// were right. If not, the first rank that was wrong has its `run` reset to the true place.
/// Collective.
pub fn settle(comm: &Comm, run: &mut Run) -> Result<bool> {
    let mut cursor = Cursor { file: 0, place: None };
    for (rank, ends) in comm.all_gather_record(Ends::of(run))?.iter().enumerate() {
        let is_own = rank == comm.rank().index();
        if ends.has_guess != 0 {
            let Some(entered) = ends.enter(cursor) else {
                if is_own {
                    *run = Run::new(run.spool.clone());
                    run.file = cursor.file;
                    run.next = cursor.place.map_or(Next::File, Next::At);
                }
                return Ok(false);
            };
            cursor = entered;
        }
        if let Some(guess) = run.guess.as_mut().filter(|_| is_own) {
            guess.actual = cursor.place;
        }
        cursor = ends.leave(cursor);
    }
    Ok(true)
}
