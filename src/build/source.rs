//! From the inputs to a surveyed text, and making sure that a resumed job has the same inputs.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Event, RankContext, Result, journal::Journal};

use crate::{
    dcx::steps::{Clock, Phase},
    ingest::{Fingerprints, Survey},
    input::{Inputs, Reach, Reading},
    output,
    output::{Joined, Outputs, StagedFile, collection, infinigram},
    text::{Checksum, Encoding, FileRange, file_range},
};

/// The journal's entry.
pub const ENTRY: &str = "source";

/// What the inputs hold, whatever their names, dates and places.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Identity {
    /// A hash of the files' lengths.
    pub lengths: u64,
    pub files: Checksum,
    streams: Checksum,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    pub identity: Identity,
    pub fingerprints: Option<Fingerprints>,
    joined: Option<Joined>,
    survey: Survey,
}

pub struct Source<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub inputs: &'a Inputs,
    pub reading: &'a Reading,
    pub outputs: &'a Outputs,
}

impl Source<'_> {
    /// The survey of the text, and what this rank reads of it. Collective.
    pub fn read(&self) -> Result<(Survey, Vec<FileRange>)> {
        let ctx = self.ctx;
        let Some(mut saved) = self.journal.get::<Saved>(ENTRY)? else {
            let saved = self.journal.step(ctx, ENTRY, &[], || self.read_anew())?;
            return Ok((saved.survey, self.ranges(&saved.joined)));
        };
        self.clock.begin(ctx, 0, Phase::Survey);
        match &self.outputs.text {
            Some(staged) if !self.is_copy_intact(&saved)? => {
                ctx.watch.tell(Event::Notice(
                    "the copy of the text is damaged; joining the inputs again",
                ));
                let joined = self.join(staged)?;
                self.compare(&saved, joined.streams)?;
                saved.joined = Some(joined);
                self.journal.commit(ctx, ENTRY, &saved, |_| false)?;
            }
            _ => self.confirm()?,
        }
        Ok((saved.survey, self.ranges(&saved.joined)))
    }

    /// Whether an earlier run has read the inputs.
    pub fn is_read(&self) -> Result<bool> {
        Ok(self.journal.get::<serde::de::IgnoredAny>(ENTRY)?.is_some())
    }

    /// Whether any input is more than plain bytes.
    pub fn decodes(&self) -> bool {
        self.encoding().bytewise || !self.inputs.are_plain(self.reading)
    }

    /// The fewest bits that a symbol can have, by a glance at the first input. Collective.
    pub fn fewest_bits(&self) -> Result<usize> {
        let (input, mut symbols) = (&self.inputs.lead, HashSet::new());
        if input.kind.is_plain() && input.reach != Reach::Stream {
            let whole = FileRange { path: input.path.clone(), origin: 0, span: 0..input.len };
            let (reader, mut block) = (whole.open(self.ctx.scratch.traffic())?, [0; 4096]);
            for start in
                (0..input.len).step_by((input.len / 16 + 1).next_multiple_of(4096) as usize)
            {
                let block = &mut block[..(input.len - start).min(4096) as usize];
                reader.read(start, block)?;
                symbols.extend(self.encoding().symbols(block));
            }
        }
        Ok(sufflux_em::bits_for(self.ctx.comm.max(symbols.len().saturating_sub(1) as u64)?))
    }

    /// Only infini-gram orders tokens bytewise.
    pub fn encoding(&self) -> Encoding {
        Encoding {
            bytes: self.inputs.format().symbol_bytes(),
            bytewise: self.outputs.offsets.is_some(),
        }
    }

    fn join(&self, text: &StagedFile) -> Result<Joined> {
        let Encoding { bytes, bytewise } = self.encoding();
        let lead = if bytewise { infinigram::separator(bytes) } else { &[] };
        match self.decodes() {
            true => collection::collect(
                self.ctx,
                self.inputs,
                self.reading,
                text,
                self.outputs.docs.as_ref(),
                lead,
            ),
            false => output::join(self.ctx, self.inputs, self.reading, text),
        }
    }

    fn is_copy_intact(&self, saved: &Saved) -> Result<bool> {
        let mut sum = file_range::checksum_if_readable(self.ctx, &self.ranges(&saved.joined))?;
        if let Some((joined, docs)) = saved.joined.as_ref().zip(self.outputs.docs.as_ref())
            && !joined.docs.is_intact(self.ctx, docs)?
        {
            sum = None;
        }
        Ok(self.ctx.comm.sum_values(&sum)? == Some(saved.survey.checksum))
    }

    /// Fails if `OUT.text` is not the text that was sorted, and else returns what is known
    /// of it. The next run makes it anew. Collective.
    pub fn insist_on_copy(&self) -> Result<Option<Joined>> {
        let (Some(staged), Some(saved)) = (&self.outputs.text, self.journal.get::<Saved>(ENTRY)?)
        else {
            return Ok(None);
        };
        if !self.is_copy_intact(&saved)? {
            return self
                .ctx
                .comm
                .on_root(|| Err(Error::damaged(&staged.temporary, "it is not what was written")));
        }
        Ok(saved.joined)
    }

    fn read_anew(&self) -> Result<Saved> {
        let (ctx, mut joined) = (self.ctx, None);
        if let Some(staged) = &self.outputs.text {
            self.clock.begin(ctx, 0, Phase::Copy);
            joined = Some(self.join(staged)?);
        }
        self.clock.begin(ctx, 0, Phase::Survey);
        let n = joined.as_ref().map_or(self.inputs.lead.len, |joined| joined.n);
        let survey = Survey::take(ctx, &self.ranges(&joined), n, self.encoding())?;
        let (identity, fingerprints) = if let Some(Joined { streams, .. }) = joined {
            let contents = self.inputs.contents(ctx, ctx.comm, None)?;
            (
                Identity { lengths: contents.lengths, files: contents.checksum, streams },
                Some(contents.fingerprints),
            )
        } else {
            let lengths = self.inputs.lengths_hash()?;
            (Identity { lengths, files: survey.checksum, streams: Checksum::default() }, None)
        };
        self.unchanged()?;
        Ok(Saved { identity, fingerprints, joined, survey })
    }

    fn ranges(&self, joined: &Option<Joined>) -> Vec<FileRange> {
        let (comm, input) = (self.ctx.comm, &self.inputs.lead);
        match joined.as_ref().zip(self.outputs.text.as_ref()) {
            Some((joined, staged)) => joined.ranges(self.ctx, staged),
            None => {
                vec![FileRange::own_part(comm, &input.path, input.len)]
            }
        }
    }

    /// Reads the inputs through, and fails unless they are the journal's. Collective.
    pub fn confirm(&self) -> Result<()> {
        let saved = self.journal.get::<Saved>(ENTRY)?;
        let streams = output::skim_streams(self.ctx, self.inputs)?;
        saved.map_or(Ok(()), |saved| self.compare(&saved, streams))
    }

    fn compare(&self, saved: &Saved, streams: Checksum) -> Result<()> {
        let (identity, earlier) = (saved.identity, saved.fingerprints.as_ref());
        let now = self.inputs.contents(self.ctx, self.ctx.comm, earlier)?;
        self.ctx.comm.on_root(|| {
            let changed = if (now.lengths, now.checksum) != (identity.lengths, identity.files) {
                self.inputs.changed(earlier, &now.fingerprints)?
            } else if streams != identity.streams {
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
    pub fn unchanged(&self) -> Result<()> {
        // Shards differ from rank to rank, and shared files are the first one's to look at.
        let groups = self.inputs.groups.iter();
        let mine = groups.filter(|group| group.reach == Reach::Shard || self.ctx.comm.is_root());
        mine.flat_map(|group| self.inputs.of(group)).try_for_each(|input| input?.unchanged())?;
        self.ctx.comm.barrier()
    }
}
