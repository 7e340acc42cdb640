//! The steps of a build that follow the array, for `--lcp`.

use sufflux_em::{Result, scratch::BlockFile};

use super::job::Job;
use crate::{
    dcx::{
        Dcx,
        steps::{PROGRESS, Phase, Step},
    },
    lcp,
    lcp::{Progress, ends},
    output::{ArraySink, LcpFile},
    text::{Text, table::PackedText},
};

impl Job<'_> {
    pub(super) fn lcp_file(&self, width: usize) -> Option<LcpFile<'_>> {
        Some(LcpFile {
            ctx: self.ctx,
            journal: self.journal,
            staged: self.outputs.lcp.as_ref()?,
            width,
        })
    }

    /// Writes what is missing of the LCP array. The sort has deleted its chunks, so `ingest` deals
    /// them out again. Collective.
    pub(super) fn write_lcp(
        &self,
        dcx: &Dcx,
        file: &LcpFile,
        outlet: &ArraySink,
        ingest: impl Fn() -> Result<Text>,
    ) -> Result<()> {
        let (ctx, journal, chunks) = (self.ctx, self.journal, &Step::Text.at(0));
        if file.take_up()? {
            return Ok(());
        }
        let text = ingest()?;
        let symbols = &PackedText { text, blocks: BlockFile::open(&ctx.scratch, chunks)? };
        let (rows, hints) = &outlet.read_back(ctx, &text.chunks)?;
        let traffic = ctx.scratch.traffic();
        let hints = &|block, bytes: &mut [u8]| hints.read(traffic, rows.span(block).start, bytes);

        dcx.begin(0, Phase::Compare);
        // Ends that were damaged are forgotten, and all waves are then done again.
        let progress = journal.get::<Progress>(lcp::ENTRY)?.unwrap_or_default();
        let progress = journal
            .get::<()>(&ends::entry(progress.waves))?
            .map_or_else(Progress::default, |()| progress);
        let ends = &lcp::compare(ctx, symbols, (rows, hints), progress, |progress| {
            journal.note(lcp::ENTRY, &progress);
            journal.commit(ctx, &ends::entry(progress.waves), &(), |entry| {
                entry == ends::entry(progress.waves - 1)
            })
        })?;

        dcx.begin(0, Phase::Lcp);
        file.write((rows, hints), ends, |row| {
            journal.note(
                PROGRESS,
                &format!("{}% of {}", row * 100 / text.n().max(1), self.clock.phase()),
            );
        })
    }
}
