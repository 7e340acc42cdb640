//! Whether memory and the disks can hold a build, and the limit on its scratch.

use std::ops::RangeInclusive;

use sufflux_em::{Error, ErrorKind, Result};

use super::{job::Job, settings::Settings};
use crate::{
    ingest::Survey,
    input::Decoding,
    output::{Outputs, StagedFile, window_memory},
    plan::{
        Planner,
        estimate::Estimate,
        least::{most_bits, sure_scratch},
    },
    sys::{
        Tuning, disks,
        disks::{PendingOutput, ScratchNeeds, USUAL_SCRATCH},
        paths::folder_of,
        sizes::rounded_up,
    },
};

impl Job<'_> {
    /// Refuses what can be seen not to fit before the text is read. Collective.
    pub(super) fn make_first_room(&self) -> Result<()> {
        let (ctx, source) = (self.ctx, &self.source);
        if !source.is_read()? {
            source.inputs.check_windows(window_memory(ctx.budget.free(), ctx.threads()))?;
        }
        let estimate = self.estimate()?;
        // An estimate refuses only what is far too small. The alphabet may be larger than it looks.
        let at_least = |amount: u64| if estimate.exact { amount } else { amount / 2 };
        let sure =
            Estimate { n: at_least(estimate.n), spooled: at_least(estimate.spooled), ..estimate };
        let bits = source.fewest_bits()?..=most_bits(source.encoding().bytes);
        self.named_scratch.set(self.sure_scratch(estimate)?);
        // What the inputs decode to may take all the scratch that there is.
        self.limit_scratch(sure, bits, u64::MAX).map(drop)
    }

    /// The same for the text as it is. Returns the planner, and the width of an entry. Collective.
    pub(super) fn make_room(&self, survey: &Survey) -> Result<(Planner, usize)> {
        let (size, bits) = (Estimate::exactly(survey.n), survey.alphabet.bits());
        self.named_scratch.set(self.named_scratch.get().max(self.sure_scratch(size)?));
        self.limit_scratch(size, bits..=bits, USUAL_SCRATCH)
    }

    /// For an error in reading the text, which may have outgrown a limit that an estimate let pass.
    pub(super) fn name_scratch(&self, error: Error) -> Error {
        let (asked, enough) = (self.options.resources.max_scratch, self.named_scratch.get());
        match error.kind() == ErrorKind::Scratch && asked.is_some_and(|asked| asked < enough) {
            true => error.reword(|cause| format!("{cause} to {}", rounded_up(enough))),
            false => error,
        }
    }

    fn sure_scratch(&self, estimate: Estimate) -> Result<u64> {
        let bits = most_bits(self.source.encoding().bytes);
        // A budget that is too small for the usual process may do for this one.
        let mine = sure_scratch(self.options, self.tuning, self.ctx.comm.size(), estimate, bits)
            .unwrap_or(0);
        self.ctx.comm.max(mine)
    }

    /// Inputs are decoded for this only if there is a limit to hold it against. Collective.
    fn estimate(&self) -> Result<Estimate> {
        let (ctx, source) = (self.ctx, &self.source);
        if !source.decodes() {
            let n = source.inputs.bytes() / source.encoding().bytes as u64;
            return Ok(Estimate::exactly(n));
        }
        ctx.comm.on_root(|| {
            if self.options.resources.max_scratch.is_none() || source.is_read()? {
                return Ok(Estimate::default());
            }
            Decoding::with_all_memory(ctx, source.reading, |decoding| {
                Estimate::of(source.inputs, decoding, ctx.comm.size(), true, &mut |_| ())
            })
        })
    }

    /// Refuses a text that the width or the disks cannot hold, and sets the limit on scratch, by
    /// default to `usual` bytes for a symbol.
    fn limit_scratch(
        &self,
        size: Estimate,
        bits: RangeInclusive<usize>,
        usual: u64,
    ) -> Result<(Planner, usize)> {
        let (ctx, options, ranks, n) = (self.ctx, self.options, self.ctx.comm.size(), size.n);
        let Settings { width, sampler, seed, chunk_bits, .. } = self.settings;
        let width =
            options.format.width(width, n * options.format.scale(self.source.encoding().bytes))?;
        let share = ctx.comm.min(ctx.share() as u64)? as usize;
        let threads = ctx.comm.max(ctx.threads() as u64)? as usize;
        let tuning = Tuning { chunk_bits, ..*self.tuning };
        let planner =
            |symbol_bits| Planner { sampler, ranks, threads, share, tuning, seed, n, symbol_bits };
        let bounds = || bits.clone().map(|bits| planner(bits).least_scratch(options.lcp.is_some()));
        let mine = n.div_ceil(ranks as u64);
        // The estimate takes the worst case for how whole files fall to several ranks.
        let spooled = if ranks == 1 { size.spooled } else { size.spooled / 2 };
        let needs = ScratchNeeds {
            least: bounds().min().unwrap_or(0).max(spooled),
            enough: bounds().fold(self.named_scratch.get(), u64::max),
            usual: usual.saturating_mul(mine.max(1)),
        };
        let output =
            PendingOutput { path: &options.output, bytes: self.bytes_to_write(mine, width) };
        disks::limit_scratch(
            ctx,
            options.resources.max_scratch,
            self.folders,
            &needs,
            Some(output),
        )?;
        Ok((planner(*bits.end()), width))
    }

    /// What a rank with so many rows has yet to write to the array's disk.
    fn bytes_to_write(&self, rows: u64, width: usize) -> u64 {
        let (ranks, symbol) = (self.ctx.comm.size() as u64, self.source.encoding().bytes);
        let Outputs { array, text, bwt, lcp, hints, .. } = self.outputs;
        let others = [(text, symbol), (bwt, symbol), (lcp, width), (hints, 1)].into_iter();
        let others = others.filter_map(|(staged, each)| Some((staged.as_ref()?, each)));
        // Only those that lie beside the array are sure to share its disk.
        let beside = others
            .filter(|(staged, _)| folder_of(&staged.temporary) == folder_of(&array.temporary));
        let to_write = |(staged, each): (&StagedFile, usize)| {
            (rows * each as u64).saturating_sub(staged.bytes() / ranks)
        };
        beside.chain([(array, width)]).map(to_write).sum()
    }
}
