//! A level's last step, if it does not induce.

use sufflux_em::{
    Result,
    comm::ProcessRank,
    sort::{SortProgress, Ties},
};

use super::{
    context::Steps,
    entries,
    level_row::{LastRecords, LevelRow},
    phases,
    report::LevelReport,
    waves::LevelSort,
};
use crate::{
    level::Level,
    record::format::SuffixFormat,
    recurse::ranks::StoredRanks,
    sort::{suffix_records::SuffixRecords, ties::CoverTies},
    sort_io::sink::RowSink,
    text::Text,
};

impl Steps<'_> {
    /// Whether `text` is to be sorted in rank 0's memory. Collective.
    pub(crate) fn fits_memory(&self, text: &Text) -> Result<bool> {
        let fits = self.planner.fits_memory(text, self.ctx.budget.free(), self.ctx.threads());
        Ok(self.ctx.comm.first_with(fits)? == Some(ProcessRank::ROOT))
    }

    /// Sorts a short level on rank 0, and deletes the level's files.
    pub(crate) fn sort_in_memory<R: LevelRow>(
        &self,
        depth: usize,
        text: &Text,
        sink: &mut dyn RowSink<R>,
    ) -> Result<()> {
        self.begin(depth, phases::SORT);
        sink.prepare(self.ctx)?;
        R::sort_in_memory(self.ctx, text, &self.open_chunks(depth)?, sink)?;
        LevelReport::update(self.journal, depth, |report| {
            *report = LevelReport::in_memory(text.n())
        })?;
        let end = SortProgress::at_end(text.n());
        sink.commit(self.ctx, self.journal, end, &|entry| entries::is_from(entry, depth))
    }

    /// Sorts all suffixes of a level one by one, and deletes the level's files.
    pub(crate) fn sort_by_key_and_ranks<R: LevelRow>(
        &self,
        level: &Level,
        ranks: StoredRanks,
        sink: &mut dyn RowSink<R>,
    ) -> Result<()> {
        let depth = level.depth;
        self.begin(depth, phases::SORT);
        let format = &SuffixFormat::new(level);
        let ties = level.sample.cover().map(|cover| CoverTies::new(cover, format));
        let ties = ties.as_ref();
        let records = LastRecords::Suffixes(format);
        let blocks = self.open_keys(level)?;
        let sort = LevelSort {
            source: &mut SuffixRecords { level, format, blocks, ranks, ties },
            order: format.order(ties.map(|ties| ties as &dyn Ties)),
            write: &|sorted, writer| R::write_bucket(sorted, records, writer),
        };
        self.sort(level, sort, sink, &|entry| entries::is_from(entry, depth))
    }
}
