//! A **spill**: buckets of records in a few files, or in memory.
//!
//! A bucket is a chain of extents. `buckets` keeps the chains, `link` is an extent's address, and
//! `files` allocates room for extents.
//!
//! Records go in through a `writer`. It collects them in `bucket_buffers`, which are either
//! `record_buffers` or `tail_buffers`, and codes each buffer that they `flush` as an extent.
//! `stage` gathers the extents into large writes, which `write_behind`
//! overlaps with the work. Records come back through a `reader`, whose `read_ahead` keeps the disk
//! busy.

mod bucket_buffers;
mod buckets;
mod files;
mod flush;
mod link;
mod read_ahead;
mod reader;
mod record_buffers;
mod stage;
mod tail_buffers;
mod write_behind;
mod writer;

pub(crate) use self::{
    bucket_buffers::BucketBuffers,
    buckets::{Place, SavedSpill, Spill},
    reader::SpillReader,
    stage::{Stage, Staged},
    writer::{Appender, SpillWriter},
};
