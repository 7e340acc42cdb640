//! Telling the clock and the display how far the steps have come.

use sufflux_em::{Result, clock::Phase, sort::Demand};

use super::{context::Steps, phases};

/// Loading a sort's resident files has this many steps of progress: two large files are read and
/// checked.
const LOADING_STEPS: u32 = 4;

impl Steps<'_> {
    /// Begins `phase` of the level at `depth`.
    pub fn begin(&self, depth: usize, phase: Phase) {
        self.clock.begin(self.ctx, depth, phases::at_depth(phase, depth));
        self.clock.note_done(self.journal);
    }

    /// Notes for the next commit that the phase has finished `done` of its `rows`.
    pub fn note_progress(&self, done: u64, rows: u64) {
        self.clock.note_progress(self.journal, done, rows);
    }

    /// Tells the display how much work a sort has, of which an earlier run did `rows_done` rows.
    /// Then runs `load`, which reads the sort's resident files and counts as a scan.
    pub(super) fn begin_sort(
        &self,
        demand: &Demand,
        rows_done: u64,
        load: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let ctx = self.ctx;
        let [mine, done] = [demand.count, rows_done].map(|rows| rows / ctx.comm.size() as u64);
        let loading = Demand::scan_units(mine);
        ctx.watch.expect(loading + Demand::units(mine));
        ctx.watch.advance(Demand::units(done));
        ctx.watch.advance_during(loading, LOADING_STEPS, load)
    }

    /// Notes a wave in which this rank sorted `own_rows`. The sort has now done `done` of its `rows`.
    pub(super) fn note_wave(&self, own_rows: u64, done: u64, rows: u64) {
        self.clock.count_sorted(own_rows);
        self.note_progress(done, rows);
    }
}
