//! Writing the collection without its repeats, in the form that its inputs have.
//!
//! All threads make compressed [`segment`]s: [`from_inputs`] where those have records, and else
//! [`from_text`]. The ranks then append them to the [`output`], and commit.

mod destination;
mod encoder;
mod from_inputs;
mod from_text;
mod originals;
mod output;
mod records;
mod segment;
mod symbols;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Event, Result, failpoint, journal::Journal, scratch::Spool};

use self::{
    destination::refusal,
    encoder::Coding,
    from_inputs::{Cutting, FromInputs, Portion, cutter_words},
    from_text::FromText,
    originals::{Originals, Readers},
    output::{Appended, Output, Segments, content_of_all},
};
pub use self::{
    destination::{Destination, check_place},
    originals::number_by_shards,
};
use super::{found::Found, job::Job, view::Spread};
use crate::{
    dcx::Phase,
    index::Tokens,
    ingest::{
        identity,
        pieces::Pass,
        rounds::Rounds,
        stamps::{InputGuard, Stamps},
        window_memory,
    },
    sys::disks::{self, ScratchNeeds},
    text::Checksum,
};

// The journal's entries: for the inputs as they were checked, the pass that counts their documents,
// the one that cuts a portion or only measures it, the rounds that append that, and all that is written.
const ORIGINALS: &str = "originals";
const COUNTED: &str = "counted.0";
const CUT: &str = "cut.0";
const MEASURED: &str = "cut.2";
const PLACED: &str = "placed";
const OUTPUT: &str = "output";
/// The file is whole and synced, and only needs its name.
const COMPLETE: &str = "complete";

pub const WRITE_STEPS: [&str; 2] = ["counted", "cut"];

const WRITE: Phase = Phase { action: "writing the text without them", ends_at: 0.98 };
const APPEND: Phase = Phase { action: "finishing that file", ends_at: 1.0 };

/// A portion's input may take this fraction of the room in scratch. Its segments are seldom much
/// longer, and the file may need the same disk.
const PORTION_DIVISOR: u64 = 2;

#[derive(Serialize, Deserialize)]
struct CheckedInputs {
    stamps: Stamps,
    readers: Readers,
    checksum: Checksum,
}

/// The entry `OUTPUT`.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    appended: Appended,
    /// From the text: the positions that are in the file.
    position: u64,
    /// From the inputs: the last portion that was begun, and whether it is yet to be appended.
    portion: Portion,
    is_portion_open: bool,
}

pub struct Writer<'a> {
    job: &'a Job<'a>,
    destination: &'a Destination<'a>,
    /// Of the inputs, unless one was a stream.
    checksum: Option<Checksum>,
    from_inputs: Option<FromInputs<'a>>,
}

/// Whether an earlier run may have given the file its name.
pub fn is_complete(journal: &Journal) -> bool {
    journal.has(|entry| entry == COMPLETE)
}

fn is_of_output(entry: &str) -> bool {
    [CUT, MEASURED, PLACED, OUTPUT, COMPLETE].contains(&entry)
}

/// The error for inputs that have the index's checksum, and yet other documents.
fn other_records() -> Error {
    Error::new(
        ErrorKind::Mismatch,
        "the inputs do not hold the documents of the index; build that again",
    )
}

impl<'a> Writer<'a> {
    /// Fails unless the inputs are as they were, and can be decoded when the time comes. Collective.
    pub fn prepare(job: &'a Job, destination: &'a Destination, spread: &Spread) -> Result<Self> {
        let Job { ctx, journal, tuning, .. } = *job;
        let mut writer = Self { job, destination, checksum: None, from_inputs: None };
        let Some(originals) = &destination.originals else { return Ok(writer) };
        let to_decode = destination.to_decode();
        if let Some(inputs) = to_decode {
            let words = cutter_words(spread.reader_words(), Spool::buffer_words(ctx.share()));
            let memory = window_memory(ctx.budget.free().saturating_sub(words), ctx.threads());
            inputs.check_windows(memory.saturating_sub(destination.coding.memory()))?;
        }
        writer.checksum = Some(writer.check_inputs(originals)?);
        if let Some(inputs) = to_decode {
            let reading = &destination.reading;
            let pass = Pass { ctx, journal, entry: COUNTED, inputs, reading, tuning };
            writer.from_inputs = Some(FromInputs::count(pass, &spread.table)?);
        }
        Ok(writer)
    }

    /// Reads them through, unless an earlier run has and they have not been touched since. Collective.
    fn check_inputs(&self, originals: &Originals) -> Result<Checksum> {
        let Job { ctx, journal, files, .. } = *self.job;
        let Originals { origin, inputs, readers } = originals;
        let stamps = Stamps::of(inputs.all())?;
        let earlier = journal.get::<CheckedInputs>(ORIGINALS)?;
        let is_untouched =
            stamps.are_as_earlier(ctx.comm, earlier.as_ref().map(|earlier| earlier.stamps))?;
        let checksum = match earlier.as_ref().filter(|_| is_untouched) {
            Some(earlier) => earlier.checksum,
            None => identity::confirm_origin(ctx, origin, inputs, &files.path)?,
        };
        // The ranks then have other pieces.
        if earlier.is_some_and(|earlier| earlier.readers != *readers) {
            journal.forget(ctx, |entry| entry == COUNTED || is_of_output(entry))?;
        }
        journal.note(ORIGINALS, &CheckedInputs { stamps, readers: *readers, checksum });
        Ok(checksum)
    }

    /// Writes what is missing of the file, and gives it its name. Collective.
    pub fn write(&self, found: &Found) -> Result<()> {
        let Job { ctx, journal, clock, options, folders, .. } = *self.job;
        let file = &self.destination.file;
        clock.begin(ctx, 0, WRITE);
        clock.note_begun(journal);
        if !self.is_intact()? {
            ctx.watch.tell(Event::Notice("the unfinished file is damaged; writing it again"));
            journal.forget(ctx, is_of_output)?;
        }
        if !is_complete(journal) {
            // Segments may take all the scratch that there is.
            let needs = ScratchNeeds { least: 0, enough: 0, usual: u64::MAX };
            disks::limit_scratch(ctx, options.resources.max_scratch, folders, &needs, None)?;
            self.complete(found)?;
        }
        failpoint("dups-complete");
        file.publish(ctx.comm)?;
        failpoint("dups-published");
        Ok(())
    }

    /// Reads back what the journal has, and says whether it is as written. Collective.
    fn is_intact(&self) -> Result<bool> {
        let Job { ctx, journal, .. } = *self.job;
        let file = &self.destination.file;
        let file = &if is_complete(journal) { file.wherever() } else { file.clone() };
        let Some(Progress { appended, .. }) = journal.get(OUTPUT)? else { return Ok(true) };
        let placed: Vec<_> = Rounds::so_far(journal, PLACED)?.unwrap_or_default();
        let written = placed.into_iter().fold(appended.written, crate::index::write::Written::and);
        ctx.comm.all(written.is_intact(ctx, file)?)
    }

    /// Collective.
    fn complete(&self, found: &Found) -> Result<()> {
        let Job { ctx, journal, .. } = *self.job;
        let Destination { file, coding, originals, .. } = self.destination;
        let output = &Output::open(ctx, file, *coding)?;
        if !output.is_shared {
            ctx.watch
                .tell(Event::Notice("not all ranks see the file, so rank 0 writes it for them"));
        }
        let mut progress = match journal.get(OUTPUT)? {
            Some(progress) => progress,
            None => {
                Progress { appended: output.begin(&self.header(found)?)?, ..Progress::default() }
            }
        };
        match &self.from_inputs {
            Some(from_inputs) => {
                self.append_from_inputs(from_inputs, found, output, &mut progress)?
            }
            None => self.append_from_text(found, output, &mut progress)?,
        }
        if let Some((originals, checksum)) = originals.as_ref().zip(self.checksum) {
            InputGuard::default().insist_unchanged(ctx, &originals.inputs, checksum)?;
        }
        output.end(&mut progress.appended)?;
        journal.note(OUTPUT, &progress);
        journal.commit(ctx, COMPLETE, &(), |_| false)
    }

    fn append_from_text(
        &self,
        found: &Found,
        output: &Output,
        progress: &mut Progress,
    ) -> Result<()> {
        let Job { ctx, journal, clock, options, files, .. } = *self.job;
        let from_text =
            FromText { found, coding: self.destination.coding, drop_empty: options.drop_empty };
        let ranks = ctx.comm.size() as u64;
        ctx.watch.expect(files.description.n / ranks);
        ctx.watch.advance(progress.position / ranks);
        while let Some(round) = found.rounds.from(progress.position) {
            from_text
                .round(&round, |segments| output.append(&mut progress.appended, segments, None))?;
            progress.position = round.end;
            clock.note_progress(journal, round.end, files.description.n);
            journal.commit(ctx, OUTPUT, progress, |_| false)?;
        }
        Ok(())
    }

    fn append_from_inputs(
        &self,
        from_inputs: &FromInputs,
        found: &Found,
        output: &Output,
        progress: &mut Progress,
    ) -> Result<()> {
        let Job { ctx, journal, clock, options, tuning, .. } = *self.job;
        let how = Cutting { coding: self.destination.coding, drop_empty: options.drop_empty };
        loop {
            if !progress.is_portion_open {
                let room = ctx.scratch.room() / PORTION_DIVISOR;
                let Some(portion) = from_inputs.portion_after(&progress.portion, room)? else {
                    return Ok(());
                };
                progress.portion = portion;
                progress.is_portion_open = true;
                journal.note(OUTPUT, progress);
            }
            // Rounds of appending hold only for the very segments that they began with.
            if !journal.has(|entry| entry == CUT) && journal.has(|entry| entry == PLACED) {
                journal.forget(ctx, |entry| entry == PLACED)?;
            }
            from_inputs.cut(found, &progress.portion, CUT, how, |segments| {
                clock.begin(ctx, 0, APPEND);
                let rounds = Rounds { journal, entry: PLACED, tuning };
                output.append(&mut progress.appended, segments, Some(rounds))
            })?;
            progress.is_portion_open = false;
            journal.commit(ctx, OUTPUT, progress, |entry| [CUT, PLACED].contains(&entry))?;
        }
    }

    /// A header counts the tokens that follow it, and may be compressed, so they are counted first.
    /// Collective.
    fn header(&self, found: &Found) -> Result<Vec<u8>> {
        let Job { ctx, journal, options, files, .. } = *self.job;
        let tokens = files.description.tokens;
        let Some(Tokens { file, .. }) = tokens.filter(|tokens| tokens.file.has_header()) else {
            return Ok(Vec::new());
        };
        let how = Cutting { coding: Coding::Count, drop_empty: options.drop_empty };
        let count = |segments: Segments| content_of_all(ctx, &segments).map(|content| content.len);
        let mut len = 0;
        if let Some(from_inputs) = &self.from_inputs {
            let mut last = Portion::default();
            while let Some(portion) = from_inputs.portion_after(&last, u64::MAX)? {
                journal.forget(ctx, |entry| entry == MEASURED)?;
                len += from_inputs.cut(found, &portion, MEASURED, how, count)?;
                last = portion;
            }
            journal.forget(ctx, |entry| entry == MEASURED)?;
        } else {
            let from_text = FromText { found, coding: how.coding, drop_empty: how.drop_empty };
            for round in found.rounds.all() {
                len += from_text.round(&round, count)?;
            }
        }
        let cause = "would have more tokens than llm.c's header can count";
        let too_many = || refusal(ErrorKind::Output, &self.destination.file.path, cause);
        ctx.comm.on_root(|| file.header(len / file.element().bytes as u64).ok_or_else(too_many))
    }
}
