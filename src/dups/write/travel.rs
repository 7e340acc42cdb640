//! Getting the parts of a single FILE into rank 0's staging folder.
//!
//! A rank that sees that folder writes its parts there. Any other rank writes them to its scratch, and then
//! sends them to rank 0, which stores what it gets from one rank as one part.

use std::{ops::Range, path::Path};

use serde::{Deserialize, Serialize};
use sufflux_corpus::write::{Coding, Content, Encoder, Put};
use sufflux_em::{
    RankContext, Result,
    comm::ProcessRank,
    scratch::{Spool, SpoolWriter, Spooled},
};

use super::staging::{Check, Part, Role, Slot, Staging, StagingWriter};
use crate::dups::to_root;

/// A part that waits in a spool.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Unsent {
    string: Spooled,
    content: Content,
}

/// The way that this rank's parts take. A part covers a `span` of jobs, or of the text's positions, and the
/// next part begins where that ends.
#[derive(Clone, Copy)]
pub struct Route<'a> {
    pub staging: &'a Staging<'a>,
    pub output: &'a Path,
    pub coding: Coding,
    /// Whether this rank does not see the staging folder.
    pub travels: bool,
}

impl Route<'_> {
    /// Writes the part that `fill` makes. It goes to `spool` if it has to travel.
    pub fn write(
        &self,
        span: Range<u64>,
        mut spool: SpoolWriter,
        check: Check,
        fill: impl FnOnce(&mut Encoder) -> Result<()>,
    ) -> Result<Option<Unsent>> {
        let encode = |out: Put| {
            let checked_out = &mut |bytes: &[u8]| check().and_then(|()| out(bytes));
            let mut encoder = Encoder::for_part(self.coding, checked_out)?;
            fill(&mut encoder)?;
            encoder.finish()
        };
        if self.travels {
            let content = encode(&mut |bytes| spool.write(bytes))?;
            return Ok(Some(Unsent { string: spool.finish()?, content }));
        }
        let mut body = self.begin(span.start)?;
        let content = encode(&mut |bytes| body.put(bytes))?;
        self.finish(span.start, Some(span.end), body, content).map(|()| None)
    }

    /// Brings rank 0 the parts that `next` lists, which cover this rank's `span`. Collective.
    pub fn deliver(
        &self,
        ctx: &RankContext,
        span: Range<u64>,
        spool: &Spool,
        mut next: impl FnMut() -> Result<Option<Unsent>>,
    ) -> Result<()> {
        let comm = ctx.comm;
        let spans = comm.all_gather_value(&if self.travels { span } else { 0..0 })?;
        let senders = ProcessRank::all(comm.size()).zip(spans).filter(|(_, span)| !span.is_empty());
        for (sender, span) in senders {
            let mut content = Content::default();
            let next_string = || {
                let part = if sender == comm.rank() { next()? } else { None };
                content = part.map_or(content, |part| content.followed_by(part.content));
                Ok(part.map(|part| part.string))
            };
            let mut body = comm.is_root().then(|| self.begin(span.start)).transpose()?;
            let store = |bytes: &[u8]| body.as_mut().map_or(Ok(()), |body| body.put(bytes));
            to_root::send(ctx, spool, next_string, store)?;
            let content = comm.on_rank(sender, || Ok(content))?;
            if let Some(body) = body {
                self.finish(span.start, Some(span.end), body, content)?;
            }
        }
        Ok(())
    }

    /// Ends the file with an empty part at `end`, so that even a file with no content has one.
    pub fn write_last(&self, end: u64) -> Result<()> {
        let mut body = self.begin(end)?;
        let content = Encoder::for_part(self.coding, &mut |bytes| body.put(bytes))?.finish()?;
        self.finish(end, None, body, content)
    }

    fn begin(&self, start: u64) -> Result<StagingWriter<'_>> {
        self.staging.writer(Slot::at(start), Role::Body, self.output)
    }

    fn finish(
        &self,
        start: u64,
        next: Option<u64>,
        body: StagingWriter,
        content: Content,
    ) -> Result<()> {
        let part = Part {
            slot: Slot::at(start),
            body: body.finish()?,
            bounds: None,
            content,
            next,
            next_input: None,
        };
        self.staging.write_summary(part, self.output)
    }
}
