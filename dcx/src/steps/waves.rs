//! Running one of a level's sorts in waves, each of which is committed to its sink.

use sufflux_em::{
    Event, Result,
    sort::{Choice, Demand, Order, Sink, SortMeans, SortTask, Sorted, Sorter},
};

use super::{context::Steps, report::LevelReport};
use crate::{
    level::Level,
    sort_io::{
        keys::SinkRow,
        sink::{RowSink, RowWriter, SinkNeeds, write_wave},
        source::{LevelSource, SourceFiles},
    },
};

/// One of a level's sorts: its records, their order, and how a sorted bucket becomes rows.
pub struct LevelSort<'a, R> {
    pub source: &'a mut dyn LevelSource,
    pub order: Order<'a>,
    pub write: &'a WriteBucket<'a, R>,
}

pub type WriteBucket<'a, R> = dyn Fn(&Sorted, &mut dyn RowWriter<R>) -> Result<()> + Sync + 'a;

impl Steps<'_> {
    /// Sorts the records that scans of a level's files make. See `sort_in_waves` for `consumed`.
    pub(super) fn sort<R: SinkRow>(
        &self,
        level: &Level,
        sort: LevelSort<R>,
        sink: &mut dyn RowSink<R>,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let Self { ctx, planner, .. } = self;
        let LevelSort { source, order, write } = sort;
        sink.prepare(ctx)?;
        let sink_needs = sink.needs(planner.share);
        let greatest =
            planner.demand(&level.text, source.needs(), self.greatest_needs(sink_needs)?);
        let Choice { method, resident, .. } =
            self.choose_method(level, &greatest, &source.files())?;
        let demand = Demand { method, ..planner.demand(&level.text, source.needs(), sink_needs) };

        let load = || source.files().make_resident(ctx, level, resident);
        self.begin_sort(&demand, sink.rows_taken(), load)?;
        self.sort_in_waves(level, SortTask { source, order, demand }, write, sink, consumed)
    }

    /// Sorts wave by wave, and commits each wave's rows to `sink`. The last commit deletes the
    /// journal's entries for which `consumed` is true.
    pub(super) fn sort_in_waves<R: SinkRow>(
        &self,
        level: &Level,
        task: SortTask,
        write: &WriteBucket<R>,
        sink: &mut dyn RowSink<R>,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let Self { ctx, journal, .. } = self;
        let count = task.demand.count;
        let has_groups = task.demand.tails.is_some();
        let mut progress = sink.progress();
        let mut sorter = Sorter::new(ctx, task, progress.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            write_wave(ctx, sink, wave.rows(), |worker, writer| {
                wave.drain(worker, |sorted| {
                    writer.seek(sorted.rows.start)?;
                    write(sorted, writer)
                })
            })?;
            let rows = wave.rows().count() as u64;
            let splits = ctx.comm.sum(wave.splits.into_inner())?;
            LevelReport::update(journal, level.depth, |report| {
                report.add_wave(&progress, &wave.next, splits);
                report.groups += if has_groups { wave.next.records - progress.records } else { 0 };
            })?;
            progress = wave.next;
            self.note_wave(rows, progress.row, count);
            let is_last = progress.row == count;
            sink.commit(ctx, journal, progress.clone(), &|entry| is_last && consumed(entry))?;
        }
        Ok(())
    }

    /// The least memory and scratch that any rank has. All ranks must sort alike, so they go by
    /// these. Collective.
    pub(super) fn least_means(&self) -> Result<SortMeans> {
        let Self { ctx, planner, .. } = self;
        let comm = ctx.comm;
        Ok(SortMeans {
            ranks: comm.size(),
            threads: planner.threads,
            free: comm.min(ctx.budget.free() as u64)? as usize,
            room: comm.min(ctx.scratch.room())?,
            is_disk_slow: comm.any(ctx.scratch.is_disk_slow())?,
        })
    }

    /// The most that the sink needs on any rank. Collective.
    pub(super) fn greatest_needs(&self, own: SinkNeeds) -> Result<SinkNeeds> {
        let comm = self.ctx.comm;
        let kind = match own.kind {
            Sink::Scatter { buckets } => Sink::Scatter { buckets: comm.max(buckets)? },
            same => same,
        };
        Ok(SinkNeeds { kind, scratch_bytes: comm.max(own.scratch_bytes)? })
    }

    /// Chooses the sort's method, going by the largest files that any rank has. Collective.
    fn choose_method(&self, level: &Level, demand: &Demand, files: &SourceFiles) -> Result<Choice> {
        let Self { ctx, planner, .. } = self;
        let comm = ctx.comm;
        let SourceFiles { keys, others } = files;
        let other_words = others.iter().map(|file| file.words()).sum::<Result<usize>>()?;
        let scan = planner.scan_cost(
            level,
            comm.max(keys.words()? as u64)? as usize,
            comm.max(other_words as u64)? as usize,
        );
        let choice = demand.choose(scan, self.least_means()?, planner.tuning.method);
        let Choice { method, resident, .. } = choice;
        let detail =
            format!("level {}: sorting by {method:?}, with {resident:?} resident", level.depth);
        ctx.watch.tell(Event::Detail(&detail.to_lowercase()));
        Ok(choice)
    }
}
