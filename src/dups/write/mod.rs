//! Writing the collection without its repeats, or with a field that marks them, in the form that its
//! inputs have: [`joined`] in one file, or as their [`twins`].
//!
//! The inputs are found again ([`originals`]), and what each job of them has is [`counted`]. Then they
//! are parsed beside the [`cuts`] of their documents.

mod counted;
mod cuts;
mod destination;
mod encoder;
mod end_tokens;
mod from_inputs;
mod from_text;
mod joined;
mod originals;
mod output;
mod relay;
mod segment;
mod symbols;
mod target;
mod twins;

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_corpus::tokenizer::{LoadedTokenizer, Tokenizer};
use sufflux_dcx::text::Checksum;
use sufflux_em::{Error, ErrorKind, Result, clock::Phase, journal::Journal, scratch::Spool};

use self::{
    counted::Counted,
    cuts::Edit,
    destination::Form,
    from_inputs::{Cutting, cutter_words},
    joined::JoinedWriter,
    originals::{Originals, Readers},
    twins::TwinWriter,
};
pub use self::{destination::Destination, originals::number_by_shards, target::Target};
use super::{found::Found, job::Job, view::Spread};
use crate::ingest::{
    identity,
    pieces::Pass,
    stamps::{InputGuard, Stamps},
    window_memory,
};

// The journal's entries for the inputs as they were checked, and for the pass that counts them.
const ORIGINALS: &str = "originals";
const COUNTED: &str = "counted.0";
/// All is written, and only needs its name.
const COMPLETE: &str = "complete";

pub const WRITE_STEPS: [&str; 3] = ["counted", "cut", twins::STEP];

const WRITE: Phase = Phase { action: "writing the text without them", ends_at: 0.98 };
const ANNOTATE: Phase = Phase { action: "writing the records with them", ..WRITE };

#[derive(Serialize, Deserialize)]
struct CheckedInputs {
    stamps: Stamps,
    readers: Readers,
    checksum: Checksum,
}

pub struct Writer<'a> {
    job: &'a Job<'a>,
    destination: &'a Destination<'a>,
    /// Of the inputs, unless one was a stream.
    checksum: Option<Checksum>,
    /// Unless the text is all there is to write.
    counted: Option<Counted<'a>>,
}

/// Whether an earlier run may have given a file its name.
pub fn is_complete(journal: &Journal) -> bool {
    journal.has(|entry| entry == COMPLETE)
}

fn refusal(kind: ErrorKind, path: &Path, cause: &str) -> Error {
    Error::new(kind, format!("{} {cause}", path.display()))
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
        let mut writer = Self { job, destination, checksum: None, counted: None };
        if let Some(file) = &destination.tokenizer {
            file.check_fits(8 * ctx.budget.free() as u64)?;
        }
        let Some(originals) = &destination.originals else { return Ok(writer) };
        let to_decode = destination.to_decode();
        if let Some(inputs) = to_decode {
            let words = cutter_words(spread.reader_words(), Spool::buffer_words(ctx.share()));
            let memory = window_memory(ctx.budget.free().saturating_sub(words), ctx.threads());
            inputs.check_windows(memory.saturating_sub(destination.coding_memory()))?;
        }
        writer.checksum = Some(writer.check_inputs(originals)?);
        if let Some(inputs) = to_decode {
            let reading = &destination.reading;
            let pass = Pass { ctx, journal, entry: COUNTED, inputs, reading, tuning };
            writer.counted = Some(Counted::count(pass, &spread.table)?);
        }
        Ok(writer)
    }

    /// Reads them through, unless they have not been touched since the build or an earlier run. Collective.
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
            let is_of_output = match self.destination.form {
                Form::Joined { .. } => joined::is_entry,
                Form::Twins(_) => twins::is_entry,
            };
            journal.forget(ctx, |entry| entry == COUNTED || is_of_output(entry))?;
        }
        journal.note(ORIGINALS, &CheckedInputs { stamps, readers: *readers, checksum });
        Ok(checksum)
    }

    /// That of the index, if it has one. Collective.
    pub fn load_tokenizer(&self) -> Result<Option<LoadedTokenizer<'a>>> {
        let ctx = self.job.ctx;
        self.destination.tokenizer.as_ref().map(|file| file.load_within(ctx, ctx.comm)).transpose()
    }

    /// Writes what is missing, and gives it its name. Collective.
    pub fn write(&self, found: &Found, tokenizer: Option<&Tokenizer>) -> Result<()> {
        let Job { ctx, journal, clock, options, .. } = *self.job;
        let annotation = options.annotate.as_deref();
        clock.begin(ctx, 0, if annotation.is_some() { ANNOTATE } else { WRITE });
        clock.note_begun(journal);
        let edit = Edit { drop_empty: options.drop_empty, annotation, tokenizer };
        match &self.destination.form {
            Form::Joined { file, coding } => {
                JoinedWriter { writer: self, file, how: Cutting { coding: *coding, edit } }
                    .write(found)
            }
            Form::Twins(names) => {
                let counted = self.counted.as_ref().expect("twins are made from their inputs");
                TwinWriter { writer: self, counted, names, edit }.write(found)
            }
        }
    }

    /// Fails if an input was written to since it was checked. Collective.
    fn insist_unchanged(&self) -> Result<()> {
        let Some((originals, checksum)) = self.destination.originals.as_ref().zip(self.checksum)
        else {
            return Ok(());
        };
        InputGuard::default().insist_unchanged(self.job.ctx, &originals.inputs, checksum)
    }
}
