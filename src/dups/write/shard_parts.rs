//! Writing what a job has of each input, where each input gets an output shard of its own.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{
    Format, Input, megatron,
    write::{Content, Encoder},
};
use sufflux_dcx::text::RunningChecksum;
use sufflux_em::Result;

use super::{
    cutting::JobCutter,
    names::ShardNames,
    staging::{Part, Role, Slot, Staging},
};

/// How an output shard lies in the staging folder.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Staged {
    /// The input is one document, which was dropped.
    LeftOut,
    Whole {
        slot: Slot,
        body: RunningChecksum,
    },
    InParts {
        first: Slot,
    },
}

pub struct ShardParts<'a> {
    pub staging: &'a Staging<'a>,
    pub names: ShardNames<'a>,
    /// The memory that a compressor may have.
    pub compressor_bytes: u64,
    pub has_records: bool,
}

impl ShardParts<'_> {
    /// Returns an item for each input of the job. It is `None` unless an output shard begins there.
    pub fn write(&self, cutter: &mut JobCutter) -> Result<Vec<Option<Staged>>> {
        let job = cutter.work.job;
        let slots = (0..).map(|input| Slot { start: job.before.jobs, input });
        slots.zip(&job.inputs).map(|(slot, input)| self.write_input(cutter, slot, input)).collect()
    }

    fn write_input(
        &self,
        cutter: &mut JobCutter,
        slot: Slot,
        input: &Input,
    ) -> Result<Option<Staged>> {
        if input.is_sidecar {
            return cutter.work.parse(input, &mut |_: &[u8]| Ok(())).map(|_| None);
        }
        let Self { staging, names, .. } = *self;
        let format = input.kind.format;
        let output = &names.path_of(input);
        // A header or a sidecar can be written only once all tokens are counted, which is left to the joining.
        let is_whole = cutter.work.job.piece.is_none()
            && input.kind.container.is_none()
            && !matches!(format, Format::Megatron(_))
            && names.sidecars_of(input).is_empty();

        let mut body = staging.writer(slot, Role::Body, output)?;
        let mut bounds = None;
        let mut content = Content::default();
        let has_ended;
        if format.is_columnar() {
            has_ended = cutter.table(input, &mut body)?;
        } else {
            let coding = names.coding_of(input)?.within(self.compressor_bytes);
            let begin = if is_whole { Encoder::for_file } else { Encoder::for_part };
            let to_body = &mut |bytes: &[u8]| body.put(bytes);
            let mut encoder = begin(coding, to_body)?;
            let out = &mut |bytes: &[u8]| encoder.put(bytes);
            if format.has_table() {
                let mut file = staging.writer(slot, Role::Bounds, output)?;
                has_ended = cutter.sequences(input, out, &mut |bytes| file.put(bytes))?;
                bounds = Some(file.finish()?);
            } else if self.has_records && !matches!(format, Format::Tokens(_)) {
                has_ended = cutter.records(input, out)?;
            } else {
                let element = input.token_file(cutter.work.decoding)?.element();
                has_ended = cutter.symbols(input, element, false, out)?;
            }
            content = encoder.finish()?;
        }
        let body = body.finish()?;

        if is_whole {
            let is_dropped = format == Format::Files && cutter.has_dropped_last();
            let is_left_out = is_dropped && names.target.is_folder;
            return Ok(Some(if is_left_out {
                Staged::LeftOut
            } else {
                Staged::Whole { slot, body }
            }));
        }
        let next = (!has_ended).then_some(slot.start + 1);
        let is_continued = has_ended
            && matches!(format, Format::Megatron(_))
            && !megatron::is_last_file(&input.path);
        let next_input = is_continued.then(|| match slot.input + 1 {
            input if input < cutter.work.job.inputs.len() => Slot { input, ..slot },
            _ => Slot::at(slot.start + 1),
        });
        staging.write_summary(Part { slot, body, bounds, content, next, next_input }, output)?;
        Ok((cutter.work.place().block == 0).then_some(Staged::InParts { first: slot }))
    }
}
