//! The step that names a level's samples.

use sufflux_em::Result;

use super::{context::Steps, entries::Step, phases, report::LevelReport, waves::LevelSort};
use crate::{
    level::Level,
    name::{
        naming,
        sample_records::SampleRecords,
        stored::{self, Names, StoredNames},
    },
    record::format::SampleFormat,
    sample::marks,
    sort_io::to_samples::ToSamples,
};

impl Steps<'_> {
    /// Sorts the samples by their keys, and brings their names back to text order.
    pub(crate) fn name_samples(&self, level: &Level) -> Result<Names> {
        let ctx = self.ctx;
        let depth = level.depth;
        let entry = &Step::Names.at(depth);
        self.journal.step(ctx, entry, &[Step::Named.at(depth)], || {
            let format = &SampleFormat::new(level);
            let marks = self.open_marks(level, marks::samples_file)?;
            self.begin(depth, phases::NAME);
            let blocks = self.open_keys(level)?;
            let mut named = self.sink_to_samples(Step::Named, level)?;
            {
                let sort = LevelSort {
                    source: &mut SampleRecords { level, format, blocks, marks },
                    order: format.order(),
                    write: &|sorted, writer| naming::name(sorted, format, writer),
                };
                self.sort(level, sort, &mut named, &|_| false)?;
            }

            self.begin(depth, phases::STORE_NAMES);
            let names = stored::store(ctx, level, &named.into_scatter(ctx)?, entry)?;
            LevelReport::update(self.journal, depth, |report| report.kept = names.total_kept())?;
            Ok(names)
        })
    }

    /// The sink that scatters a value to each sample of `level`, under the journal's entry for
    /// `step`.
    pub(super) fn sink_to_samples(&self, step: Step, level: &Level) -> Result<ToSamples> {
        let space = level.sample_addresses().space(level.owner);
        let most_bytes = self.planner.scatter_bytes(&level.text, &level.sample);
        ToSamples::open(self.journal, step.at(level.depth), space, most_bytes)
    }

    pub(super) fn open_names(&self, level: &Level, names: &Names) -> Result<StoredNames> {
        StoredNames::open(self.ctx, &Step::Names.at(level.depth), *names)
    }
}
