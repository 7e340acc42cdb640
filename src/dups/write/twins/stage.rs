//! Making what one job has of its inputs' twins.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Format, Input, Inputs, tables, tokenizer::Tokenizer};
use sufflux_dcx::text::RunningChecksum;
use sufflux_em::Result;

use super::{
    TwinNames, TwinWriter, megatron,
    staging::{Check, Part, Role, Slot, Staging, StagingWriter},
};
use crate::{
    dups::{
        found::Found,
        ranges::{FINDER_READERS, RangeFinder, Rules},
        view::View,
        write::{
            cuts::{Cuts, Edit},
            encoder::{Content, Encoder},
            relay::cut_records,
            symbols::{Converter, Copier},
        },
    },
    ingest::pieces::{PieceReader, Work},
};

#[derive(Serialize, Deserialize)]
pub enum Staged {
    /// Its only document was dropped, or it is Megatron's index, which comes with the tokens.
    Nothing,
    Whole {
        slot: Slot,
        body: RunningChecksum,
    },
    Part {
        slot: Slot,
        is_first: bool,
        summary: RunningChecksum,
    },
}

impl Staged {
    /// Where the twin begins, if it does with this job.
    pub fn first_slot(&self) -> Option<Slot> {
        match *self {
            Self::Whole { slot, .. } | Self::Part { slot, is_first: true, .. } => Some(slot),
            Self::Part { .. } | Self::Nothing => None,
        }
    }

    pub fn is_intact(&self, staging: &Staging, check: Check) -> Result<bool> {
        let holds = |slot, role, written| staging.holds(&staging.path(slot, role), written, check);
        match *self {
            Self::Nothing => Ok(true),
            Self::Whole { slot, body } => holds(slot, Role::Body, body),
            Self::Part { slot, summary, .. } => {
                if !holds(slot, Role::Summary, summary)? {
                    return Ok(false);
                }
                let Part { body, notes, .. } = staging.summary(slot)?;
                Ok(holds(slot, Role::Body, body)? && holds(slot, Role::Notes, notes)?)
            }
        }
    }
}

pub struct Stager<'a> {
    view: View<'a>,
    /// The positions that this rank's jobs have.
    span: Range<u64>,
    /// If each job's are told by counting symbols, and not documents: the position of the very first.
    first_position: Option<u64>,
    rules: Rules<'a>,
    reader_words: usize,
    coding_memory: u64,
    inputs: &'a Inputs,
    names: &'a TwinNames<'a>,
    staging: &'a Staging<'a>,
    edit: Edit<'a>,
}

/// The files that a job's part of an input goes to.
pub struct Output<'a> {
    pub body: StagingWriter<'a>,
    /// There are none for a whole twin, which gets its head and its tail at once.
    pub notes: Option<StagingWriter<'a>>,
}

impl<'a> Stager<'a> {
    /// For this rank's part of a group. Collective.
    pub fn new(
        writer: &TwinWriter<'a>,
        found: &Found<'a>,
        staging: &'a Staging,
        group: usize,
    ) -> Result<Self> {
        let TwinWriter { writer, counted, names, edit } = *writer;
        let spread = found.spread;
        let inputs = counted.pass.inputs;
        let (before, own) = (counted.before(group), counted.own(group));
        let goes_by_documents = inputs.separator(counted.pass.reading).is_some();
        let (span, view);
        if goes_by_documents {
            let documents = before.documents..before.documents + own.documents;
            span = spread.span_of(&documents)?;
            view = spread.view_of(&span, documents, found.wanted())?;
        } else {
            let start = counted.first_position + before.symbols;
            span = start..start + own.symbols;
            view = spread.view(&span, found.wanted())?;
        }
        Ok(Self {
            view,
            span,
            first_position: (!goes_by_documents).then_some(counted.first_position),
            rules: found.rules,
            reader_words: spread.reader_words(),
            coding_memory: writer.destination.coding_memory(),
            inputs,
            names,
            staging,
            edit,
        })
    }
}

impl PieceReader for Stager<'_> {
    /// For each input.
    type Output = Vec<Staged>;

    fn words(&self, _: usize) -> usize {
        FINDER_READERS * self.reader_words
    }

    fn heap_bytes(&self) -> u64 {
        self.coding_memory
    }

    fn tokenizer(&self) -> Option<&Tokenizer> {
        self.edit.tokenizer
    }

    fn read(&self, work: &mut Work) -> Result<Vec<Staged>> {
        let job = work.job;
        let mut finder = RangeFinder::open(&self.view, self.rules, self.span.clone(), work.budget)?;
        finder.documents.go_to(job.before.documents);
        let position = self.first_position.map(|first| first + job.before.symbols);
        let mut stager = JobStager { stager: self, work, finder, position };
        let stage =
            |(index, input)| stager.stage(Slot { job: job.before.jobs, input: index }, input);
        job.inputs.iter().enumerate().map(stage).collect()
    }
}

struct JobStager<'a, 'w> {
    stager: &'a Stager<'a>,
    work: &'a mut Work<'w>,
    finder: RangeFinder<'a>,
    /// Of the next input's first symbol, unless it goes by documents.
    position: Option<u64>,
}

impl JobStager<'_, '_> {
    fn stage(&mut self, slot: Slot, input: &Input) -> Result<Staged> {
        let Stager { view, names, staging, edit, .. } = self.stager;
        let format = input.kind.format;
        if input.is_megatrons_index() {
            return self.work.parse(input, &mut |_: &[u8]| Ok(()), None).map(|_| Staged::Nothing);
        }
        // A header and Megatron's index count what follows them.
        let is_counted = input.kind.container.is_some() || matches!(format, Format::Megatron(_));
        let is_part = self.work.job.piece.is_some() || is_counted;
        let twin = &names.path_of(input);
        let mut out = Output {
            body: staging.writer(slot, Role::Body, twin)?,
            notes: is_part.then(|| staging.writer(slot, Role::Notes, twin)).transpose()?,
        };
        let mut content = Content::default();
        let cuts = &mut Cuts::new(&mut self.finder, *edit);
        let is_last = match (format, &mut out.notes) {
            (Format::Parquet | Format::Arrow, _) => {
                let decoding = self.work.decoding;
                self.work.cover(input, |piece| {
                    tables::rewrite(input, piece, decoding, cuts, &mut out.body)
                })?
            }
            (Format::Megatron(_), Some(notes)) => {
                let description = &view.files.description;
                megatron::stage(self.work, input, description, cuts, &mut out.body, notes)?
            }
            _ => self.encode(input, &mut out, &mut content)?,
        };

        let body = out.body.finish()?;
        let Some(notes) = out.notes else {
            let is_dropped = format == Format::Files && edit.drop_empty && content.len == 0;
            let is_left_out = is_dropped && names.target.is_folder;
            return Ok(if is_left_out { Staged::Nothing } else { Staged::Whole { slot, body } });
        };
        let part = Part { body, notes: notes.finish()?, content, is_last };
        let summary = staging.write_summary(slot, part, twin)?;
        Ok(Staged::Part { slot, is_first: self.work.place().block == 0, summary })
    }

    /// For a format that is compressed as a whole, if at all. Says whether the input has ended.
    fn encode(&mut self, input: &Input, out: &mut Output, content: &mut Content) -> Result<bool> {
        let Stager { names, inputs, edit, .. } = self.stager;
        let coding = names.coding_of(input)?;
        let is_whole = out.notes.is_none();
        if is_whole {
            out.body.put(&coding.head(&[])?.0)?;
        }
        let mut encoder = Encoder::new(coding, &mut out.body);
        let has_ended = if inputs.format().has_records() {
            let cuts = &mut Cuts::new(&mut self.finder, *edit);
            cut_records(
                self.work,
                input,
                cuts,
                &mut |bytes| encoder.put(bytes),
                inputs.window_bytes(),
            )?
        } else {
            self.copy_symbols(input, &mut |bytes| encoder.put(bytes))?
        };
        (_, *content) = encoder.finish()?;
        if is_whole {
            out.body.put(&coding.tail(*content)?)?;
        }
        Ok(has_ended)
    }

    /// The symbols come from the text. The input only tells how many they are, or its separators.
    fn copy_symbols(
        &mut self,
        input: &Input,
        put: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        let description = &self.stager.view.files.description;
        let drop_empty = self.stager.edit.drop_empty;
        let decoding = self.work.decoding;
        let element = input.token_file(decoding)?.element();
        let checked_put = &mut |bytes: &[u8]| (decoding.check)().and_then(|()| put(bytes));
        let out = Converter::new(description, Some(element), checked_put);
        let Some(position) = &mut self.position else {
            let copier =
                &mut Copier::new(description, &mut self.finder, drop_empty, out).for_twin();
            return self.work.parse(input, copier, None);
        };
        let (symbols, has_ended) = self.work.count_symbols(input)?;
        let span = *position..*position + symbols;
        *position = span.end;
        if !span.is_empty() {
            self.finder.turn_to(span)?;
            Copier::new(description, &mut self.finder, drop_empty, out).copy()?;
        }
        Ok(has_ended)
    }
}
