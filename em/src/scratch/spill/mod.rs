//! A **spill**: buckets of records in a few files, or in memory.
//!
//! A bucket is a chain of extents. `buckets` keeps the chains, `link` is an extent's address, and
//! `files` allocates room for extents.
//!
//! Records go in through a `writer`. It collects them in `bucket_buffers`, and codes each full
//! buffer as an extent. `stage` gathers the extents into large writes, which `write_behind`
//! overlaps with the work. Records come back through a `reader`, whose `read_ahead` keeps the disk
//! busy.

mod bucket_buffers;
mod buckets;
mod files;
mod link;
mod read_ahead;
mod reader;
mod stage;
mod write_behind;
mod writer;

pub(crate) use self::{
    bucket_buffers::BucketBuffers,
    buckets::{SavedSpill, Spill},
    reader::SpillReader,
    stage::{Stage, Staged},
    writer::{Appender, SpillWriter},
};
