//! The step of a build that reads the inputs, and makes sure that a resumed job has the same ones.

use std::{collections::HashSet, fs::File, path::Path};

use serde::{Deserialize, Serialize};
use sufflux_corpus::Reach;
use sufflux_dcx::text::{Checksum, DividedFile, Encoding, FileRange, file_range};
use sufflux_em::{Error, Event, Result, bits_for, clock::Phase, journal::Journal, sizes::KIB};
use sufflux_index::{
    Fingerprints, infinigram,
    write::{Outputs, StagedFile},
};

use super::{
    context::{Ingest, Purpose},
    entries::INGEST_ENTRY,
    excerpt::{self, Spacing},
    identity::{self, Contents},
    inputs::Inputs,
    join::Joined,
    stamps::Stamps,
    streams::{self, skim_streams},
    survey::Survey,
};

const JOIN: Phase = Phase { action: "joining the inputs", ends_at: 0.01 };
const SURVEY: Phase = Phase { action: "reading the text", ends_at: 0.02 };

const DAMAGED_COPY: &str = "the copy of the text is damaged; joining the inputs again";

/// A few pages of the first input show most of a small alphabet.
const GLANCE: Spacing = Spacing { blocks: 16, block_bytes: 4 * KIB };

/// What the inputs hold, whatever their names, dates and places.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Identity {
    /// A hash of the files' lengths.
    pub lengths: u64,
    pub files: Checksum,
    streams: Checksum,
}

/// The result of the step.
#[derive(Serialize, Deserialize)]
pub struct IngestedText {
    pub(super) identity: Identity,
    pub(super) fingerprints: Option<Fingerprints>,
    /// It is `None` if the text is the one input itself.
    pub(super) joined: Option<Joined>,
    pub survey: Survey,
    #[serde(default)]
    stamps: Option<Stamps>,
}

/// The input files as they were when the step began.
#[derive(Serialize, Deserialize)]
struct InputsAtStart {
    stamps: Stamps,
    /// It is `None` if the one input is the text, since the survey then gives the same checksum.
    contents: Option<Contents>,
}

impl IngestedText {
    /// Whether the text got infini-gram's separator in front.
    pub fn lead_added(&self) -> bool {
        self.joined.as_ref().is_some_and(|joined| joined.lead_added)
    }
}

/// Whether an earlier run has made its whole text, of files as long as `inputs`, and in the form that
/// `outputs` have.
pub fn has_text_like(journal: &Journal, inputs: &Inputs, outputs: &Outputs) -> Result<bool> {
    let Some(IngestedText { identity, joined, .. }) = journal.get(INGEST_ENTRY)? else {
        return Ok(false);
    };
    let has_documents = joined.as_ref().is_some_and(|joined| joined.documents > 0);
    Ok(identity.lengths == identity::lengths_hash(inputs)
        && joined.is_some() == outputs.text.is_some()
        && has_documents == outputs.docs.is_some())
}

impl Ingest<'_> {
    /// Reads the inputs, or confirms what an earlier run made of them. Collective.
    pub fn run(&self) -> Result<IngestedText> {
        let Self { ctx, journal, .. } = self;
        let entries = self.entries();
        let Some(mut text) = journal.get::<IngestedText>(&entries.done)? else {
            let text = self.read_anew()?;
            self.clock.note_done(journal);
            journal.commit(ctx, &entries.done, &text, |entry| entries.is_on_the_way(entry))?;
            return Ok(text);
        };
        self.clock.begin(ctx, 0, self.phase(SURVEY));
        match &self.outputs.text {
            Some(staged)
                if journal.has(|entry| entries.is_of_joining(entry))
                    || !self.is_copy_intact(&text)? =>
            {
                ctx.watch.tell(Event::Notice(DAMAGED_COPY));
                // Check the inputs first, so that the journal never gets text from other inputs.
                self.compare(&text, text.identity.streams)?;
                let joined = self.join(staged)?;
                if joined.streams != text.identity.streams {
                    journal.forget(ctx, |entry| entries.is_of_joining(entry))?;
                    return ctx.comm.on_root(|| Err(streams::changed()));
                }
                text.joined = Some(joined);
                journal.commit(ctx, &entries.done, &text, |entry| entries.is_of_joining(entry))?;
            }
            _ => self.compare(&text, skim_streams(ctx, self.inputs)?)?,
        }
        Ok(text)
    }

    /// Whether an earlier run has read the inputs.
    pub fn is_done(&self) -> bool {
        let entries = self.entries();
        self.journal.has(|entry| entry == entries.done)
    }

    /// Whether an earlier run has at least begun to read the inputs.
    pub fn has_begun(&self) -> bool {
        let entries = self.entries();
        self.is_done() || self.journal.has(|entry| entries.is_on_the_way(entry))
    }

    /// A lower bound on the bits of a symbol, from a sample of the first input. Collective.
    pub fn fewest_bits(&self) -> Result<usize> {
        let input = &self.inputs.lead;
        let mut symbols = HashSet::new();
        if input.kind.is_plain() && input.reach != Reach::Stream {
            excerpt::each_block([input], input.len, GLANCE, self.ctx.scratch.traffic(), |block| {
                symbols.extend(self.encoding().symbols(block));
            })?;
        }
        Ok(bits_for(self.ctx.comm.max(symbols.len().saturating_sub(1) as u64)?))
    }

    /// The ranges of the text that this rank reads.
    pub fn own_ranges(&self, text: &IngestedText) -> Vec<FileRange> {
        self.ranges_of(text.joined.as_ref())
    }

    /// The text and the table of documents, as far as this rank has them. It is for outputs in parts. Collective.
    pub fn own_files(&self, text: &IngestedText) -> Result<(DividedFile, Option<DividedFile>)> {
        let divided = |path: &Path, ranges: Vec<FileRange>| {
            let len = self.ctx.comm.sum(ranges.iter().map(FileRange::len).sum())?;
            Ok(DividedFile { path: path.into(), ranges, len })
        };
        let path =
            self.outputs.text.as_ref().map_or(&self.inputs.lead.path, |copy| &copy.temporary);
        let table = text.joined.as_ref().zip(self.outputs.docs.as_ref());
        let table = table
            .map(|(joined, staged)| divided(&staged.temporary, staged.ranges(&joined.docs.spans)));
        Ok((divided(path, self.own_ranges(text))?, table.transpose()?))
    }

    fn ranges_of(&self, joined: Option<&Joined>) -> Vec<FileRange> {
        let comm = self.ctx.comm;
        let input = &self.inputs.lead;
        match joined.zip(self.outputs.text.as_ref()) {
            Some((joined, staged)) if staged.parts => staged.ranges(&joined.slices),
            Some((joined, staged)) => vec![FileRange::own_part(comm, &staged.temporary, joined.n)],
            None => vec![FileRange::own_part(comm, &input.path, input.len)],
        }
    }

    fn read_anew(&self) -> Result<IngestedText> {
        let Self { ctx, journal, inputs, .. } = *self;
        let entries = self.entries();
        self.begin(if self.outputs.text.is_some() { JOIN } else { SURVEY });
        let InputsAtStart { stamps, contents } = self.find_inputs()?;
        let was_resumed =
            journal.has(|entry| entry != entries.inputs && entries.is_on_the_way(entry));
        let joined = self.outputs.text.as_ref().map(|staged| self.joined(staged)).transpose()?;
        if joined.is_some() && self.purpose == Purpose::Index {
            self.begin(SURVEY);
        }
        let len = joined.as_ref().map_or(inputs.lead.len, |joined| joined.n);
        let ranges = &self.ranges_of(joined.as_ref());
        if let Some(joined) = joined.as_ref().filter(|_| was_resumed)
            && !self.has_files(joined, ranges)?
        {
            return self.read_again();
        }
        let survey = match (self.purpose, joined.as_ref().and_then(|joined| joined.checksum)) {
            (Purpose::Index, _) => {
                Survey::take(ctx, ranges, len, self.encoding(), self.rounds(&entries.surveyed))?
            }
            // The search compares a fresh copy with its checksum as it scans it.
            (_, Some(checksum)) if !was_resumed => {
                Survey::without_alphabet(len, self.encoding(), checksum)
            }
            _ => Survey::without_alphabet(
                len,
                self.encoding(),
                file_range::total_checksum(ctx, ranges)?,
            ),
        };
        if joined.as_ref().is_some_and(|joined| joined.checksum != Some(survey.checksum)) {
            return if was_resumed { self.read_again() } else { self.give_up_copy() };
        }

        let identity = Identity {
            lengths: contents
                .as_ref()
                .map_or_else(|| identity::lengths_hash(inputs), |contents| contents.lengths),
            files: contents.as_ref().map_or(survey.checksum, |contents| contents.checksum),
            streams: joined.as_ref().map_or(Checksum::default(), |joined| joined.streams),
        };
        let fingerprints = contents.map(|contents| contents.fingerprints);
        let text = IngestedText { identity, fingerprints, joined, survey, stamps: Some(stamps) };
        self.insist_unchanged(&text)?;
        Ok(text)
    }

    /// Notes what the input files are. If an earlier run had other files, its work is forgotten.
    /// Collective.
    fn find_inputs(&self) -> Result<InputsAtStart> {
        let Self { ctx, journal, inputs, .. } = *self;
        let entries = self.entries();
        let comm = ctx.comm;
        let stamps = Stamps::of(inputs.all());
        let mut earlier = journal.get::<InputsAtStart>(&entries.inputs)?;
        if stamps.are_as_earlier(comm, earlier.as_ref().map(|earlier| earlier.stamps))?
            && let Some(earlier) = earlier.take()
        {
            return Ok(earlier);
        }
        let read = |_| Contents::read(ctx, inputs, None);
        let found =
            InputsAtStart { stamps, contents: self.outputs.text.as_ref().map(read).transpose()? };
        if let Some(earlier) = earlier {
            // The paths must be the same too, since the documents' names contain them.
            let is_same = earlier.stamps.paths == stamps.paths
                && earlier
                    .contents
                    .zip(found.contents.as_ref())
                    .is_some_and(|(then, now)| then.is(now));
            if !comm.all(is_same)? {
                let notice = "the inputs are not sure to be the earlier run's; reading them anew";
                ctx.watch.tell(Event::Notice(notice));
                journal.forget(ctx, |entry| entries.is_on_the_way(entry))?;
            }
        }
        journal.note(&entries.inputs, &found);
        Ok(found)
    }

    /// Joins the inputs, unless an earlier run has. Collective.
    fn joined(&self, staged: &StagedFile) -> Result<Joined> {
        let Self { ctx, journal, inputs, .. } = *self;
        let entries = self.entries();
        if let Some(joined) = journal.get::<Joined>(&entries.joined)? {
            let is_same = skim_streams(ctx, inputs)? == joined.streams;
            ctx.comm.on_root(|| if is_same { Ok(()) } else { Err(streams::changed()) })?;
            return Ok(joined);
        }
        let joined = self.join(staged)?;
        journal.commit(ctx, &entries.joined, &joined, |entry| entries.is_of_joining(entry))?;
        Ok(joined)
    }

    /// Writes the text. If the spool turns out damaged, it is forgotten and made once more, unless
    /// a stream went into it. Collective.
    fn join(&self, text: &StagedFile) -> Result<Joined> {
        let Self { ctx, journal, inputs, .. } = *self;
        let entries = self.entries();
        if !self.decodes() {
            return self.copy_all(text);
        }
        let Encoding { bytes, bytewise } = self.encoding();
        let prefix = if bytewise { infinigram::separator(bytes) } else { &[] };
        let mut may_repeat = !inputs.has_stream();
        loop {
            match ctx.comm.agree(self.decode_all(text, prefix)) {
                Err(error) if error.damaged_file().is_some() => {
                    journal.forget(ctx, |entry| entries.is_of_joining(entry))?;
                    if !std::mem::take(&mut may_repeat) {
                        return Err(error);
                    }
                    ctx.watch.tell(Event::Notice(&format!("{error}; doing that step again")));
                }
                other => return other,
            }
        }
    }

    /// Whether the tables are as they were written, and `OUT.text` has this rank's `ranges`. Collective.
    fn has_files(&self, joined: &Joined, ranges: &[FileRange]) -> Result<bool> {
        let is_there = |range: &FileRange| {
            let file = File::open(&range.path).and_then(|file| file.metadata());
            file.is_ok_and(|file| range.origin + file.len() >= range.span.end)
        };
        let has_tables = joined.has_its_tables(self.ctx, self.outputs)?;
        self.ctx
            .comm
            .all(has_tables && ranges.iter().filter(|range| !range.is_empty()).all(is_there))
    }

    /// Starts the step over, since an earlier run has left a damaged copy of the text. Collective.
    fn read_again(&self) -> Result<IngestedText> {
        let entries = self.entries();
        if self.inputs.has_stream() {
            return self.give_up_copy();
        }
        self.ctx.watch.tell(Event::Notice(DAMAGED_COPY));
        self.journal.forget(self.ctx, |entry| entries.is_on_the_way(entry))?;
        self.read_anew()
    }

    /// Fails, and leaves it to the next run to make the copy anew. Collective.
    fn give_up_copy<T>(&self) -> Result<T> {
        let entries = self.entries();
        self.journal.forget(self.ctx, |entry| entries.is_on_the_way(entry))?;
        Err(self
            .ctx
            .comm
            .on_root(|| Err::<(), _>(self.damaged_copy()))
            .expect_err("it was given one"))
    }

    fn damaged_copy(&self) -> Error {
        let path =
            self.outputs.text.as_ref().map_or(&self.inputs.lead.path, |text| &text.temporary);
        Error::damaged(path, "it is not what was written")
    }

    fn is_copy_intact(&self, text: &IngestedText) -> Result<bool> {
        let mut sum = file_range::checksum_if_readable(self.ctx, &self.own_ranges(text))?;
        if let Some(joined) = &text.joined
            && !joined.has_its_tables(self.ctx, self.outputs)?
        {
            sum = None;
        }
        Ok(self.ctx.comm.sum_values(&sum)? == Some(text.survey.checksum))
    }

    /// Fails if `OUT.text` is not the text that was sorted. The next run makes it anew. Collective.
    pub fn insist_on_copy(&self, text: &IngestedText) -> Result<()> {
        if self.outputs.text.is_some() && !self.is_copy_intact(text)? {
            return self.ctx.comm.on_root(|| Err(self.damaged_copy()));
        }
        Ok(())
    }

    /// Fails unless the inputs are the ones that the journal records. Collective.
    pub fn confirm(&self) -> Result<()> {
        let text = self.journal.get::<IngestedText>(&self.entries().done)?;
        let streams = skim_streams(self.ctx, self.inputs)?;
        text.map_or(Ok(()), |text| self.compare(&text, streams))
    }

    /// Fails unless the files and the `streams` are those that `text` was made from. The files are
    /// read through only if one was touched. Collective.
    fn compare(&self, text: &IngestedText, streams: Checksum) -> Result<()> {
        let Self { ctx, inputs, .. } = *self;
        let then = text.identity;
        let earlier = text.fingerprints.as_ref();
        let is_untouched = Stamps::of(inputs.all()).are_as_earlier(ctx.comm, text.stamps)?;
        let now = (!is_untouched).then(|| Contents::read(ctx, inputs, earlier)).transpose()?;
        ctx.comm.on_root(|| {
            if let Some(now) =
                now.filter(|now| now.lengths != then.lengths || now.checksum != then.files)
            {
                let changed = identity::name_changed(inputs, earlier, &now.fingerprints);
                return Err(streams::changed_since(&changed));
            }
            if streams == then.streams { Ok(()) } else { Err(streams::changed()) }
        })
    }

    /// Fails if an input was written to since this run began. Collective.
    pub fn insist_unchanged(&self, text: &IngestedText) -> Result<()> {
        self.guard.insist_unchanged(self.ctx, self.inputs, text.identity.files)
    }
}
