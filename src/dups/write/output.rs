//! The written file under its temporary name, to which the ranks append their segments.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, Worker, files::shared::device_of_roots, scratch::Spool};
use sufflux_index::write::{StagedFile, Written};

use super::{
    encoder::{Coding, Content},
    segment::Segment,
};
use crate::{
    dups::to_root,
    ingest::{
        placing::{Destination, Items, Lengths, Placer, Placing, Section},
        rounds::Rounds,
    },
};

/// How much of it is there.
#[derive(Default, Serialize, Deserialize)]
pub struct Appended {
    pub end: u64,
    content: Content,
    /// By this rank.
    pub written: Written,
}

pub struct Output<'a> {
    ctx: &'a RankContext<'a>,
    file: &'a StagedFile,
    coding: Coding,
    /// Whether all ranks see it. Otherwise rank 0 writes for them.
    pub is_shared: bool,
}

/// A rank's segments, which can be gone through more than once.
pub struct Segments<'a> {
    pub spool: &'a Spool,
    pub in_order: &'a dyn Fn() -> Result<Items<'a, Segment>>,
}

struct SegmentPlacer<'a>(&'a Spool);

impl Placer for SegmentPlacer<'_> {
    type Item = Segment;

    fn lengths(&self, _: &RankContext, segment: &Segment) -> Result<Lengths> {
        Ok(Lengths([segment.string.len, 0, 0]))
    }

    fn write(
        &self,
        worker: &Worker,
        segment: &Segment,
        before: Lengths,
        sections: &[Section],
    ) -> Result<()> {
        sections[0].copy(worker, self.0, segment.string, before.0[0])
    }
}

impl<'a> Output<'a> {
    /// Makes the file, unless it is there. Collective.
    pub fn open(ctx: &'a RankContext, file: &'a StagedFile, coding: Coding) -> Result<Self> {
        file.create_unseen(ctx.comm)?;
        let is_shared = ctx.comm.all(device_of_roots(ctx.comm, &file.temporary)?.is_some())?;
        Ok(Self { ctx, file, coding, is_shared })
    }

    /// Drops all that the file held, and writes its first bytes. Collective.
    pub fn begin(&self, header: &[u8]) -> Result<Appended> {
        self.file.truncate(self.ctx.comm, 0)?;
        let (bytes, content) = self.coding.head(header)?;
        let written = self.file.write_header(self.ctx, &bytes)?;
        Ok(Appended { end: bytes.len() as u64, content, written })
    }

    /// Adds the segments of all ranks, in the ranks' order. Collective.
    pub fn append(
        &self,
        so_far: &mut Appended,
        segments: Segments,
        rounds: Option<Rounds>,
    ) -> Result<()> {
        let Self { ctx, file, .. } = *self;
        let placer = &SegmentPlacer(segments.spool);
        let items = &|_| (segments.in_order)();
        let placing = Placing::new(ctx, 1, items, placer)?;
        let bytes = so_far.end..so_far.end + placing.total.0[0];
        if self.is_shared {
            let destinations = [Destination { file, origin: bytes.start }];
            for written in placing.write(rounds, &destinations, || Ok(vec![Written::default()]))? {
                so_far.written.add(written);
            }
        } else {
            let own = if ctx.comm.is_root() { bytes.clone() } else { bytes.end..bytes.end };
            let slice = file.slice(&ctx.scratch, own)?;
            let mut offset = bytes.start;
            let mut next = (segments.in_order)()?;
            to_root::send(
                ctx,
                segments.spool,
                || Ok(next()?.map(|segment| segment.string)),
                |bytes| {
                    offset += bytes.len() as u64;
                    slice.write(offset - bytes.len() as u64, bytes)
                },
            )?;
            so_far.written.add(slice.finish(ctx.comm)?);
        }
        so_far.end = bytes.end;
        so_far.content = so_far.content.followed_by(content_of_all(ctx, &segments)?);
        Ok(())
    }

    /// Writes the last bytes, and makes all durable. Collective.
    pub fn end(&self, so_far: &mut Appended) -> Result<()> {
        let Self { ctx, file, .. } = *self;
        let tail = &self.coding.tail(so_far.content)?[..];
        let own = if ctx.comm.is_root() { tail } else { &[] };
        file.truncate(ctx.comm, so_far.end)?;
        let slice = file.slice(&ctx.scratch, so_far.end..so_far.end + own.len() as u64)?;
        slice.write(so_far.end, own)?;
        so_far.written.add(slice.finish(ctx.comm)?);
        so_far.end += tail.len() as u64;
        file.sync()?;
        ctx.comm.barrier()
    }
}

/// Collective.
pub fn content_of_all(ctx: &RankContext, segments: &Segments) -> Result<Content> {
    let mut next = (segments.in_order)()?;
    let mut mine = Content::default();
    while let Some(segment) = next()? {
        mine = mine.followed_by(segment.content);
    }
    Ok(ctx.comm.all_gather_value(&mine)?.into_iter().fold(Content::default(), Content::followed_by))
}
