//! The step of a build that reads the inputs, and makes sure that a resumed job has the same ones.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Event, RankContext, Result, bits_for, journal::Journal};

use super::{
    collection,
    excerpt::{self, Spacing},
    identity::{self, Contents},
    join::{self, Joined},
    request::Request,
    streams::skim_streams,
    survey::Survey,
};
use crate::{
    dcx::{Clock, Phase},
    index::{
        Fingerprints, infinigram,
        write::{Outputs, StagedFile},
    },
    input::{Inputs, Reach, Reading},
    sys::sizes::KIB,
    text::{Checksum, Encoding, FileRange, file_range},
};

/// The journal's entry.
pub const INGEST_ENTRY: &str = "source";

const JOIN: Phase = Phase { action: "joining the inputs", ends_at: 0.01 };
const SURVEY: Phase = Phase { action: "reading the text", ends_at: 0.02 };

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
    /// There is none if the text is the one input itself.
    pub(super) joined: Option<Joined>,
    pub survey: Survey,
}

impl IngestedText {
    /// Whether the text got infini-gram's separator in front.
    pub fn lead_added(&self) -> bool {
        self.joined.as_ref().is_some_and(|joined| joined.lead_added)
    }
}

pub struct Ingest<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub request: &'a Request,
    pub inputs: &'a Inputs,
    /// The request's, by the rules of the job's first run.
    pub reading: &'a Reading,
    pub outputs: &'a Outputs,
}

impl Ingest<'_> {
    /// Reads the inputs, or confirms what an earlier run made of them. Collective.
    pub fn run(&self) -> Result<IngestedText> {
        let Self { ctx, journal, .. } = self;
        let Some(mut text) = journal.get::<IngestedText>(INGEST_ENTRY)? else {
            return journal.step(ctx, INGEST_ENTRY, &[], || self.read_anew());
        };
        self.clock.begin(ctx, 0, SURVEY);
        match &self.outputs.text {
            Some(staged) if !self.is_copy_intact(&text)? => {
                let notice = "the copy of the text is damaged; joining the inputs again";
                ctx.watch.tell(Event::Notice(notice));
                let joined = self.join(staged)?;
                self.compare(&text, joined.streams)?;
                text.joined = Some(joined);
                journal.commit(ctx, INGEST_ENTRY, &text, |_| false)?;
            }
            _ => self.compare(&text, skim_streams(ctx, self.inputs)?)?,
        }
        Ok(text)
    }

    /// Whether an earlier run has read the inputs.
    pub fn is_done(&self) -> Result<bool> {
        Ok(self.journal.get::<serde::de::IgnoredAny>(INGEST_ENTRY)?.is_some())
    }

    pub fn decodes(&self) -> bool {
        self.request.decodes(self.inputs, self.reading)
    }

    pub fn encoding(&self) -> Encoding {
        self.request.output.format.encoding(self.inputs.format().symbol_bytes())
    }

    /// The fewest bits that a symbol can have, by a glance at the first input. Collective.
    pub fn fewest_bits(&self) -> Result<usize> {
        let input = &self.inputs.lead;
        let mut symbols = HashSet::new();
        if input.kind.is_plain() && input.reach != Reach::Stream {
            let files = std::iter::once(Ok(input.clone()));
            excerpt::each_block(files, input.len, GLANCE, self.ctx.scratch.traffic(), |block| {
                symbols.extend(self.encoding().symbols(block));
            })?;
        }
        Ok(bits_for(self.ctx.comm.max(symbols.len().saturating_sub(1) as u64)?))
    }

    /// What this rank reads of the text.
    pub fn own_ranges(&self, text: &IngestedText) -> Vec<FileRange> {
        self.ranges_of(text.joined.as_ref())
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
        let Self { ctx, inputs, .. } = *self;
        let mut joined = None;
        if let Some(staged) = &self.outputs.text {
            self.clock.begin(ctx, 0, JOIN);
            joined = Some(self.join(staged)?);
        }
        self.clock.begin(ctx, 0, SURVEY);
        let len = joined.as_ref().map_or(inputs.lead.len, |joined| joined.n);
        let survey = Survey::take(ctx, &self.ranges_of(joined.as_ref()), len, self.encoding())?;
        // Where the one input is the text, the survey has its checksum already.
        let contents =
            joined.as_ref().map(|_| Contents::read(ctx, ctx.comm, inputs, None)).transpose()?;
        let identity = Identity {
            lengths: contents
                .as_ref()
                .map_or_else(|| identity::lengths_hash(inputs), |contents| Ok(contents.lengths))?,
            files: contents.as_ref().map_or(survey.checksum, |contents| contents.checksum),
            streams: joined.as_ref().map_or(Checksum::default(), |joined| joined.streams),
        };
        self.insist_unchanged()?;
        Ok(IngestedText {
            identity,
            fingerprints: contents.map(|contents| contents.fingerprints),
            joined,
            survey,
        })
    }

    fn join(&self, text: &StagedFile) -> Result<Joined> {
        let Self { ctx, inputs, reading, .. } = *self;
        if !self.decodes() {
            return join::copy_all(ctx, inputs, reading, text);
        }
        let Encoding { bytes, bytewise } = self.encoding();
        let prefix = if bytewise { infinigram::separator(bytes) } else { &[] };
        collection::decode_all(ctx, inputs, reading, text, self.outputs.docs.as_ref(), prefix)
    }

    fn is_copy_intact(&self, text: &IngestedText) -> Result<bool> {
        let mut sum = file_range::checksum_if_readable(self.ctx, &self.own_ranges(text))?;
        if let Some((joined, docs)) = text.joined.as_ref().zip(self.outputs.docs.as_ref())
            && !joined.docs.is_intact(self.ctx, docs)?
        {
            sum = None;
        }
        Ok(self.ctx.comm.sum_values(&sum)? == Some(text.survey.checksum))
    }

    /// Fails if `OUT.text` is not the text that was sorted. The next run makes it anew. Collective.
    pub fn insist_on_copy(&self, text: &IngestedText) -> Result<()> {
        match &self.outputs.text {
            Some(staged) if !self.is_copy_intact(text)? => self
                .ctx
                .comm
                .on_root(|| Err(Error::damaged(&staged.temporary, "it is not what was written"))),
            _ => Ok(()),
        }
    }

    /// Reads the inputs through, and fails unless they are the journal's. Collective.
    pub fn confirm(&self) -> Result<()> {
        let text = self.journal.get::<IngestedText>(INGEST_ENTRY)?;
        let streams = skim_streams(self.ctx, self.inputs)?;
        text.map_or(Ok(()), |text| self.compare(&text, streams))
    }

    fn compare(&self, text: &IngestedText, streams: Checksum) -> Result<()> {
        let then = text.identity;
        let earlier = text.fingerprints.as_ref();
        let now = Contents::read(self.ctx, self.ctx.comm, self.inputs, earlier)?;
        self.ctx.comm.on_root(|| {
            let changed = if now.lengths != then.lengths || now.checksum != then.files {
                identity::name_changed(self.inputs, earlier, &now.fingerprints)?
            } else if streams != then.streams {
                "the input that comes through a pipe".into()
            } else {
                return Ok(());
            };
            let advice = "bring back what it held, or give --restart";
            let message = format!("{changed} has changed since the earlier run; {advice}");
            Err(Error::new(ErrorKind::State, message))
        })
    }

    /// Fails if an input was written to since this run began. Collective.
    pub fn insist_unchanged(&self) -> Result<()> {
        // Shards differ from rank to rank, and shared files are the first one's to look at.
        let groups = self.inputs.groups.iter();
        for group in groups.filter(|group| group.reach == Reach::Shard || self.ctx.comm.is_root()) {
            self.inputs.in_group(group).try_for_each(|input| input?.check_unchanged())?;
        }
        self.ctx.comm.barrier()
    }
}
