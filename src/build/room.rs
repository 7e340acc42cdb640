//! Whether memory and the disks can hold a build, and the limit on its scratch.

use std::{cell::Cell, ops::RangeInclusive};

use sufflux_corpus::Decoding;
use sufflux_dcx::{Planner, Tuning};
use sufflux_em::{
    Error, ErrorKind, Result, comm::Comm, files::paths::folder_of, sizes::rounded_up,
};
use sufflux_index::write::{OutputOptions, Outputs, StagedFile};

use super::settings::Settings;
use crate::{
    ingest::{Estimate, Ingest, Survey, most_symbol_bits},
    sys::disks::{self, PendingOutput, ScratchFolders, ScratchNeeds, USUAL_SCRATCH},
};

/// An estimated size is divided by this before it is checked, so that only a limit that is far too small is
/// refused.
const DOUBT_DIVISOR: u64 = 2;

pub struct Room<'a> {
    ingest: &'a Ingest<'a>,
    settings: &'a Settings,
    tuning: &'a Tuning,
    folders: ScratchFolders<'a>,
    /// The scratch that a refusal names as sure to be enough.
    enough: Cell<u64>,
}

impl<'a> Room<'a> {
    pub fn new(
        ingest: &'a Ingest,
        settings: &'a Settings,
        tuning: &'a Tuning,
        folders: ScratchFolders<'a>,
    ) -> Self {
        Self { ingest, settings, tuning, folders, enough: Cell::new(0) }
    }

    /// Refuses a build that, before the text is read, can already be seen not to fit. Collective.
    pub fn make_before_reading(&self) -> Result<()> {
        let ingest = self.ingest;
        if !ingest.is_done() {
            let ctx = ingest.ctx;
            ingest.request.check_memory(ingest.inputs, ctx.budget.free(), ctx.threads())?;
        }
        let estimate = self.estimate()?;
        let at_least = |amount: u64| if estimate.exact { amount } else { amount / DOUBT_DIVISOR };
        let sure =
            Estimate { n: at_least(estimate.n), spooled: at_least(estimate.spooled), ..estimate };
        // The alphabet may be larger than it looks.
        let bits = ingest.fewest_bits()?..=most_symbol_bits(ingest.encoding().bytes);
        self.enough.set(self.sure_scratch(estimate)?);
        // What the inputs decode to may take all the scratch that there is.
        self.limit_scratch(sure, bits, u64::MAX).map(drop)
    }

    /// Refuses a build that does not fit, now that the `survey` gives the text's size and alphabet. Sets the limit
    /// on scratch, and returns the planner. Collective.
    pub fn make_for(&self, survey: &Survey) -> Result<Planner> {
        let size = Estimate::exactly(survey.n);
        let bits = survey.alphabet.bits();
        self.enough.set(self.enough.get().max(self.sure_scratch(size)?));
        Ok(Planner {
            narrow: survey.narrow,
            ..self.limit_scratch(size, bits..=bits, USUAL_SCRATCH)?
        })
    }

    /// Adds the scratch that would be enough to an `error` in reading the text. The text may have outgrown a limit
    /// that its estimate passed.
    pub fn name_enough_in(&self, error: Error) -> Error {
        let enough = self.enough.get();
        let was_short =
            self.ingest.request.resources.max_scratch.is_some_and(|asked| asked < enough);
        if error.kind() == ErrorKind::Scratch && was_short {
            return error.reword(|cause| format!("{cause} to {}", rounded_up(enough)));
        }
        error
    }

    /// The bytes of an entry. Fails if the width that was asked for is too small for `n` symbols.
    pub fn width(&self, n: u64) -> Result<usize> {
        let output =
            OutputOptions { width: self.settings.width, ..self.ingest.request.output.clone() };
        output.width_for(n, self.ingest.encoding().bytes)
    }

    /// Collective.
    fn sure_scratch(&self, estimate: Estimate) -> Result<u64> {
        let Ingest { ctx, request, .. } = self.ingest;
        let bits = most_symbol_bits(self.ingest.encoding().bytes);
        // A budget that is too small for the usual process may be enough for this process.
        let mine = request.sure_scratch(self.tuning, ctx.comm.size(), estimate, bits).unwrap_or(0);
        ctx.comm.max(mine)
    }

    /// Estimates the size of the text. Inputs are decoded for that only if there is a `--max-scratch` to check.
    /// Collective.
    fn estimate(&self) -> Result<Estimate> {
        let ingest @ Ingest { ctx, request, inputs, reading, .. } = self.ingest;
        if !ingest.decodes() {
            return Ok(Estimate::exactly(inputs.bytes() / ingest.encoding().bytes as u64));
        }
        ctx.comm.on_root(|| {
            if request.resources.max_scratch.is_none() || ingest.is_done() {
                return Ok(Estimate::default());
            }
            let tokenizer = ingest.load_tokenizer(&Comm::solo())?;
            let ranks = ctx.comm.size();
            Decoding::with_all_memory(ctx, reading, |decoding| {
                Estimate::of(request, inputs, decoding, tokenizer.as_deref(), ranks, &mut |_| ())
            })
        })
    }

    /// Refuses a text that the width or the disks cannot hold, and sets the limit on scratch, by default to `usual`
    /// bytes for a symbol. `bits` is the range of the bits that a symbol may need, and the planner that is returned
    /// assumes the most. Collective.
    fn limit_scratch(
        &self,
        size: Estimate,
        bits: RangeInclusive<usize>,
        usual: u64,
    ) -> Result<Planner> {
        let Ingest { ctx, request, .. } = self.ingest;
        let ranks = ctx.comm.size();
        let width = self.width(size.n)?;
        let planner = Planner {
            sampler: self.settings.sampler,
            ranks,
            share: ctx.comm.min(ctx.share() as u64)? as usize,
            threads: ctx.comm.max(ctx.threads() as u64)? as usize,
            tuning: Tuning { chunk_bits: self.settings.chunk_bits, ..*self.tuning },
            seed: self.settings.seed,
            n: size.n,
            symbol_bits: *bits.end(),
            narrow: None,
        };
        let bounds =
            bits.map(|symbol_bits| request.least_scratch(&Planner { symbol_bits, ..planner }));
        let own_rows = size.n.div_ceil(ranks as u64);
        // The estimate takes the worst case for how whole files fall to several ranks.
        let spooled = if ranks == 1 { size.spooled } else { size.spooled / DOUBT_DIVISOR };
        let needs = ScratchNeeds {
            least: bounds.clone().min().unwrap_or(0).max(spooled),
            enough: bounds.fold(self.enough.get(), u64::max),
            usual: usual.saturating_mul(own_rows.max(1)),
        };
        let output = PendingOutput {
            path: &request.output.path,
            bytes: self.bytes_to_write(own_rows, width),
        };
        disks::limit_scratch(
            ctx,
            request.resources.max_scratch,
            self.folders,
            &needs,
            Some(output),
        )?;
        Ok(planner)
    }

    /// The bytes that a rank with `rows` rows has yet to write to the array's disk.
    fn bytes_to_write(&self, rows: u64, width: usize) -> u64 {
        let ranks = self.ingest.ctx.comm.size() as u64;
        let symbol_bytes = self.ingest.encoding().bytes;
        let Outputs { array, text, bwt, lcp, hints, .. } = self.ingest.outputs;
        let missing = |staged: &StagedFile, row_bytes: usize| {
            (rows * row_bytes as u64).saturating_sub(staged.bytes() / ranks)
        };
        // Only the outputs that lie beside the array are sure to share its disk.
        let beside = |staged: &Option<StagedFile>, row_bytes| match staged {
            Some(staged) if folder_of(&staged.temporary) == folder_of(&array.temporary) => {
                missing(staged, row_bytes)
            }
            _ => 0,
        };
        missing(array, width)
            + beside(text, symbol_bytes)
            + beside(bwt, symbol_bytes)
            + beside(lcp, width)
            + beside(hints, 1)
    }
}
