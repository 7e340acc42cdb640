//! Receives the sorted rows of the top level, and writes them into the index, with hints if an LCP
//! array is to follow.

use std::ops::Range;

use sufflux_dcx::{
    Keys, RowSink, RowWriter, SinkNeeds, SinkWants,
    check::Row,
    lcp::{LcpHint, hints_from_keys},
};
use sufflux_em::{
    RankContext, Result, Worker,
    journal::Journal,
    router::BATCH,
    sort::{Sink, SortProgress},
};

use super::array::{ArrayStream, ArrayWriter};

impl RowSink<Row> for ArrayWriter<'_> {
    fn progress(&self) -> SortProgress {
        ArrayWriter::progress(self).clone()
    }

    fn needs(&self, share: usize) -> SinkNeeds {
        SinkNeeds { kind: Sink::Buffers(self.stream_words(share)), scratch_bytes: 0 }
    }

    fn wants(&self) -> SinkWants {
        SinkWants { hints: self.takes_hints(), scratch_bytes: 0 }
    }

    fn routes(&self) -> bool {
        false
    }

    fn begin_wave(&mut self, rows: Range<u64>) -> Result<()> {
        ArrayWriter::begin_wave(self, rows)
    }

    fn writer<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter<Row> + 'a>> {
        let hints = self.takes_hints().then_some([LcpHint::default(); BATCH]);
        Ok(Box::new(HintingStream { stream: self.stream(worker)?, n: self.rows(), hints }))
    }

    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        ArrayWriter::commit(self, ctx, journal, next, consumed)
    }
}

struct HintingStream<'a> {
    stream: ArrayStream<'a>,
    n: u64,
    hints: Option<[LcpHint; BATCH]>,
}

impl RowWriter<Row> for HintingStream<'_> {
    fn seek(&mut self, row: u64) -> Result<()> {
        self.stream.seek(row)
    }

    fn push(&mut self, rows: &[Row], keys: Option<Keys>) -> Result<()> {
        let Some(hints) = &mut self.hints else { return self.stream.push(rows, &[]) };
        let keys = keys.expect("a level whose sink wants hints does not induce");
        hints_from_keys(rows, &keys, self.n, hints);
        self.stream.push(rows, bytemuck::cast_slice(hints))
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.stream.finish()
    }
}
