//! From the inputs to a surveyed text, and making sure that a resumed job has the same inputs.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, Error, ErrorKind, Event, Result, journal::Journal};

use crate::{
    dcx::steps::{Clock, Phase},
    options::BuildOptions,
    output::{self, Joined, Origin, Outputs, Staged, collection},
    text::{
        self, Checksum, Encoding, Survey,
        documents::{InputFormat, Reading},
        input::{self, Input, Portion, Reach},
    },
};

/// The journal's entry.
pub const ENTRY: &str = "source";

/// What the inputs hold, whatever their names, dates and places.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Identity {
    /// A hash of the files' lengths.
    lengths: u64,
    files: Checksum,
    streams: Checksum,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    identity: Identity,
    joined: Option<Joined>,
    survey: Survey,
}

pub struct Source<'a> {
    pub env: &'a Env<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub inputs: &'a [Input],
    pub reading: &'a Reading,
    pub outputs: &'a Outputs,
}

impl Source<'_> {
    /// The survey of the text, and what this rank reads of it. Collective.
    pub fn read(&self) -> Result<(Survey, Vec<Portion>)> {
        let env = self.env;
        let Some(mut saved) = self.journal.get::<Saved>(ENTRY)? else {
            let saved = self.journal.step(env, ENTRY, &[], || self.read_anew())?;
            return Ok((saved.survey, self.portions(&saved.joined)));
        };
        self.clock.begin(env, 0, Phase::Survey);
        match &self.outputs.text {
            Some(staged) if !self.is_copy_intact(&saved)? => {
                env.watch.tell(Event::Notice(
                    "the copy of the text is damaged; joining the inputs again",
                ));
                let joined = self.join(staged)?;
                self.compare(saved.identity, joined.streams)?;
                saved.joined = Some(joined);
                self.journal.commit(env, ENTRY, &saved, |_| false)?;
            }
            _ => self.confirm()?,
        }
        Ok((saved.survey, self.portions(&saved.joined)))
    }

    /// What finds the inputs again from the output, unless one was a stream.
    pub fn origin(&self, options: &BuildOptions) -> Result<Option<Origin>> {
        let lasting = self.inputs.iter().all(|input| input.reach != Reach::Stream);
        let Some(Saved { identity, .. }) = self.journal.get(ENTRY)?.filter(|_| lasting) else {
            return Ok(None);
        };
        Ok(Some(Origin {
            paths: options
                .inputs
                .iter()
                .map(|path| output::way(&options.output, path))
                .collect::<Result<_>>()?,
            ranks: self.env.comm.size(),
            reading: self.reading.clone(),
            lengths: format!("{:016x}", identity.lengths),
            checksum: identity.files.to_string(),
        }))
    }

    /// Whether any input is more than plain bytes.
    pub fn decodes(&self) -> bool {
        self.encoding().bytewise || self.inputs.iter().any(|input| !input.kind.is_plain())
    }

    /// The fewest bits that a symbol can have, by a glance at the first input. Collective.
    pub fn fewest_bits(&self) -> Result<usize> {
        let (input, mut symbols) = (&self.inputs[0], HashSet::new());
        if input.kind.is_plain() && input.reach != Reach::Stream {
            let whole = Portion { path: input.path.clone(), origin: 0, span: 0..input.len };
            let (reader, mut block) = (whole.open(self.env.scratch.traffic())?, [0; 4096]);
            for start in
                (0..input.len).step_by((input.len / 16 + 1).next_multiple_of(4096) as usize)
            {
                let block = &mut block[..(input.len - start).min(4096) as usize];
                reader.read(start, block)?;
                symbols.extend(self.encoding().symbols(block));
            }
        }
        Ok(sufflux_em::bits_for(self.env.comm.max(symbols.len().saturating_sub(1) as u64)?))
    }

    /// Only infini-gram orders tokens bytewise.
    pub fn encoding(&self) -> Encoding {
        Encoding { bytes: self.inputs[0].kind.bytes, bytewise: self.outputs.offsets.is_some() }
    }

    fn join(&self, text: &Staged) -> Result<Joined> {
        let Encoding { bytes, bytewise } = self.encoding();
        let separator = &[0xFF; 4][..if bytewise { bytes } else { 0 }];
        match self.decodes() {
            true => collection::collect(
                self.env,
                self.inputs,
                self.reading,
                text,
                self.outputs.docs.as_ref(),
                separator,
            ),
            false => {
                output::join(self.env, self.inputs, text, self.reading.format == InputFormat::Auto)
            }
        }
    }

    fn is_copy_intact(&self, saved: &Saved) -> Result<bool> {
        let mut sum = input::checksum_if_readable(self.env, &self.portions(&saved.joined))?;
        if let Some((joined, docs)) = saved.joined.as_ref().zip(self.outputs.docs.as_ref())
            && !joined.docs.is_intact(self.env, docs)?
        {
            sum = None;
        }
        Ok(self.env.comm.all_values(&sum)?.into_iter().sum::<Option<Checksum>>()
            == Some(saved.survey.checksum))
    }

    /// Fails if `OUT.text` is not the text that was sorted, and else returns the number of its
    /// documents. The next run makes it anew. Collective.
    pub fn insist_on_copy(&self) -> Result<u64> {
        let (Some(staged), Some(saved)) = (&self.outputs.text, self.journal.get::<Saved>(ENTRY)?)
        else {
            return Ok(0);
        };
        if !self.is_copy_intact(&saved)? {
            return self
                .env
                .comm
                .on_root(|| Err(Error::damaged(&staged.temporary, "it is not what was written")));
        }
        Ok(saved.joined.map_or(0, |joined| joined.documents))
    }

    fn read_anew(&self) -> Result<Saved> {
        let (env, mut joined) = (self.env, None);
        if let Some(staged) = &self.outputs.text {
            self.clock.begin(env, 0, Phase::Copy);
            joined = Some(self.join(staged)?);
        }
        self.clock.begin(env, 0, Phase::Survey);
        let n = joined.as_ref().map_or(self.inputs[0].len, |joined| joined.n);
        let survey = text::survey(env, &self.portions(&joined), n, self.encoding())?;
        let (lengths, portions) = input::end_to_end(self.env.comm, self.inputs)?;
        let identity = match &joined {
            Some(joined) => Identity {
                lengths,
                files: input::total_checksum(self.env, &portions)?,
                streams: joined.streams,
            },
            None => Identity { lengths, files: survey.checksum, streams: Checksum::default() },
        };
        self.unchanged()?;
        Ok(Saved { identity, joined, survey })
    }

    fn portions(&self, joined: &Option<Joined>) -> Vec<Portion> {
        let (comm, input) = (self.env.comm, &self.inputs[0]);
        match joined.as_ref().zip(self.outputs.text.as_ref()) {
            Some((joined, staged)) => joined.portions(self.env, staged),
            None => vec![Portion::share(&input.path, 0..input.len, comm.rank(), comm.size())],
        }
    }

    /// Reads the inputs through, and fails unless they are the journal's. Collective.
    pub fn confirm(&self) -> Result<()> {
        let saved = self.journal.get::<Saved>(ENTRY)?;
        let streams = output::skim_streams(self.env, self.inputs)?;
        saved.map_or(Ok(()), |saved| self.compare(saved.identity, streams))
    }

    fn compare(&self, identity: Identity, streams: Checksum) -> Result<()> {
        let (lengths, portions) = input::end_to_end(self.env.comm, self.inputs)?;
        if lengths == identity.lengths
            && identity
                == (Identity {
                    lengths,
                    files: input::total_checksum(self.env, &portions)?,
                    streams,
                })
        {
            return Ok(());
        }
        let name = if let [Input { path, reach: Reach::Shared, .. }] = self.inputs {
            path.display().to_string()
        } else {
            "the input".into()
        };
        let message = format!(
            "{name} has changed since the earlier run; bring back what it held, or give --restart"
        );
        self.env.comm.on_root(|| Err(Error::new(ErrorKind::State, message)))
    }

    /// Fails if an input was written to since this run began. Collective.
    pub fn unchanged(&self) -> Result<()> {
        // Shards differ from rank to rank, and shared files are the first one's to look at.
        let mine = |input: &&Input| input.reach == Reach::Shard || self.env.comm.rank() == 0;
        self.inputs.iter().filter(mine).try_for_each(Input::unchanged)?;
        self.env.comm.barrier()
    }
}
