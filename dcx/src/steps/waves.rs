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
        sink::{RowSink, RowWriter, write_wave},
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
    /// Sorts wave by wave, and commits each wave's rows to `sink`. The last commit deletes the
    /// journal's entries for which `consumed` is true.
    pub(super) fn sort<R: SinkRow>(
        &self,
        level: &Level,
        sort: LevelSort<R>,
        sink: &mut dyn RowSink<R>,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let Self { ctx, journal, planner, .. } = self;
        let LevelSort { source, order, write } = sort;
        let mut progress = sink.progress();
        sink.prepare(ctx)?;
        let demand = planner.demand(&level.text, source.needs(), sink.needs(planner.share));
        let count = demand.count;
        let choice = self.choose_method(level, &demand, &source.files())?;
        let demand = Demand { method: choice.method, ..demand };

        let load = || source.files().make_resident(ctx, level, choice.resident);
        self.begin_sort(&demand, progress.row, load)?;

        let task = SortTask { source, order, demand };
        let mut sorter = Sorter::new(ctx, task, progress.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            write_wave(ctx, sink, wave.rows(), |worker, writer| {
                wave.drain(worker, |sorted| {
                    writer.seek(sorted.row)?;
                    write(sorted, writer)
                })
            })?;
            let rows = wave.rows().count() as u64;
            let splits = ctx.comm.sum(wave.splits.into_inner())?;
            LevelReport::update(journal, level.depth, |report| {
                report.add_wave(&progress, &wave.next, splits)
            })?;
            progress = wave.next;
            self.note_wave(rows, progress.row, count);
            let is_last = progress.row == count;
            sink.commit(ctx, journal, progress.clone(), &|entry| is_last && consumed(entry))?;
        }
        Ok(())
    }

    /// Chooses the sort's method. All ranks must agree, so they go by the least memory and scratch,
    /// and the largest files, that any rank has. Collective.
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
        let means = SortMeans {
            ranks: comm.size(),
            threads: planner.threads,
            free: comm.min(ctx.budget.free() as u64)? as usize,
            room: comm.min(ctx.scratch.room())?,
            is_disk_slow: comm.any(ctx.scratch.is_disk_slow())?,
        };
        let sink_bytes = comm.max(demand.sink_bytes)?;
        let sink = match demand.sink {
            Sink::Scatter { buckets } => Sink::Scatter { buckets: comm.max(buckets)? },
            same => same,
        };
        let choice =
            Demand { sink, sink_bytes, ..*demand }.choose(scan, means, planner.tuning.method);
        let Choice { method, resident, .. } = choice;
        let detail =
            format!("level {}: sorting by {method:?}, with {resident:?} resident", level.depth);
        ctx.watch.tell(Event::Detail(&detail.to_lowercase()));
        Ok(choice)
    }
}
