//! Writing all inputs into one file.
//!
//! All threads make compressed segments: [`from_inputs`](super::from_inputs) where those have records,
//! and else [`from_text`](super::from_text). The ranks then append them to the output, and commit.

use serde::{Deserialize, Serialize};
use sufflux_corpus::Notes;
use sufflux_em::{Event, Result, clock::Phase, failpoint};
use sufflux_index::write::{StagedFile, Written};

use super::{
    COMPLETE, Writer,
    counted::Counted,
    encoder::Coding,
    from_inputs::{Cutting, Portion},
    from_text::FromText,
    is_complete,
    output::{Appended, Output, Segments, content_of_all},
    symbols::token_header,
};
use crate::ingest::built::Built;
use crate::{
    dups::{found::Found, job::Job},
    ingest::rounds::Rounds,
    sys::disks::ScratchNeeds,
};

// The journal's entries: for the pass that cuts a portion or only measures it, the rounds that append
// that, and all that is written.
const CUT: &str = "cut.0";
const MEASURED: &str = "cut.2";
const PLACED: &str = "placed";
const OUTPUT: &str = "output";

const FINISH: Phase = Phase { action: "finishing that file", ends_at: 1.0 };

/// A portion's input may take this fraction of the room in scratch. Its segments are seldom much
/// longer, and the file may need the same disk.
const PORTION_DIVISOR: u64 = 2;

/// The entry `OUTPUT`.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    appended: Appended,
    /// From the text: the positions that are in the file.
    position: u64,
    /// From the inputs: the last portion that was begun, and whether it is yet to be appended.
    portion: Portion,
    is_portion_open: bool,
    /// On the portions that are appended.
    #[serde(default)]
    notes: Notes,
}

pub struct JoinedWriter<'a> {
    pub writer: &'a Writer<'a>,
    pub file: &'a StagedFile,
    pub how: Cutting<'a>,
}

pub fn is_entry(entry: &str) -> bool {
    [CUT, MEASURED, PLACED, OUTPUT, COMPLETE].contains(&entry)
}

impl JoinedWriter<'_> {
    /// Writes what is missing of the file, and gives it its name. Collective.
    pub fn write(&self, found: &Found) -> Result<()> {
        let Job { ctx, journal, .. } = *self.writer.job;
        if !self.is_intact()? {
            ctx.watch.tell(Event::Notice("the unfinished file is damaged; writing it again"));
            journal.forget(ctx, is_entry)?;
        }
        if !is_complete(journal) {
            // Segments may take all the scratch that there is.
            let needs = ScratchNeeds { least: 0, enough: 0, usual: u64::MAX };
            self.writer.job.limit_scratch(&needs)?;
            self.complete(found)?;
        }
        failpoint("dups-complete");
        let audience = self.writer.destination.audience_of_joined(ctx.comm, &self.file.path)?;
        self.file.open_to(ctx.comm, audience)?;
        self.file.publish(ctx.comm)?;
        failpoint("dups-published");
        Ok(())
    }

    /// Reads back what the journal has, and says whether it is as written. Collective.
    fn is_intact(&self) -> Result<bool> {
        let Job { ctx, journal, .. } = *self.writer.job;
        let file = &if is_complete(journal) { self.file.wherever() } else { self.file.clone() };
        let Some(Progress { appended, .. }) = journal.get(OUTPUT)? else { return Ok(true) };
        let placed: Vec<_> = Rounds::so_far(journal, PLACED)?.unwrap_or_default();
        let written = placed.into_iter().fold(appended.written, Written::and);
        ctx.comm.all(written.is_intact(ctx, file)?)
    }

    /// Collective.
    fn complete(&self, found: &Found) -> Result<()> {
        let Job { ctx, journal, .. } = *self.writer.job;
        let output = &Output::open(ctx, self.file, self.how.coding)?;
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
        match &self.writer.counted {
            Some(counted) => self.append_from_inputs(counted, found, output, &mut progress)?,
            None => self.append_from_text(found, output, &mut progress)?,
        }
        progress.notes.tell_replaced(ctx.watch);
        self.writer.insist_unchanged()?;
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
        let Job { ctx, journal, clock, options, files, .. } = *self.writer.job;
        let from_text = FromText { found, coding: self.how.coding, drop_empty: options.drop_empty };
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
        counted: &Counted,
        found: &Found,
        output: &Output,
        progress: &mut Progress,
    ) -> Result<()> {
        let Job { ctx, journal, clock, tuning, .. } = *self.writer.job;
        loop {
            if !progress.is_portion_open {
                let room = ctx.scratch.room() / PORTION_DIVISOR;
                let Some(portion) = counted.portion_after(&progress.portion, room)? else {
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
            let ((), notes) = counted.cut(found, &progress.portion, CUT, self.how, |segments| {
                clock.begin(ctx, 0, FINISH);
                let rounds = Rounds { journal, entry: PLACED, tuning };
                output.append(&mut progress.appended, segments, Some(rounds))
            })?;
            progress.notes.append(notes);
            progress.is_portion_open = false;
            journal.commit(ctx, OUTPUT, progress, |entry| [CUT, PLACED].contains(&entry))?;
        }
    }

    /// A header counts the tokens that follow it, and may be compressed, so they are counted first.
    /// Collective.
    fn header(&self, found: &Found) -> Result<Vec<u8>> {
        let Job { ctx, journal, options, files, .. } = *self.writer.job;
        let Some(file) = files.description.token_file()?.filter(|file| file.has_header()) else {
            return Ok(Vec::new());
        };
        let how = Cutting { coding: Coding::Count, ..self.how };
        let count = |segments: Segments| content_of_all(ctx, &segments).map(|content| content.len);
        let mut len = 0;
        if let Some(counted) = &self.writer.counted {
            let mut last = Portion::default();
            while let Some(portion) = counted.portion_after(&last, u64::MAX)? {
                journal.forget(ctx, |entry| entry == MEASURED)?;
                len += counted.cut(found, &portion, MEASURED, how, count)?.0;
                last = portion;
            }
            journal.forget(ctx, |entry| entry == MEASURED)?;
        } else {
            let from_text = FromText { found, coding: how.coding, drop_empty: options.drop_empty };
            for round in found.rounds.all() {
                len += from_text.round(&round, count)?;
            }
        }
        ctx.comm.on_root(|| token_header(file, len, &self.file.path))
    }
}
