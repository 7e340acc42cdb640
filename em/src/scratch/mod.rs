//! Scratch files, and the count of every byte in them.
//!
//! There are three kinds of storage, and every block or extent in them has a checksum:
//!
//! - a [`BlockFile`] holds a step's result as numbered blocks;
//! - a [`Spool`] holds byte strings that many threads append to;
//! - a spill, in the folder `spill`, holds buckets of records as chains of extents.
//!
//! All three are made of the counted files in `file`, within a rank's [`Scratch`] from `space`.
//! Below them, the folder `coding` turns records into extents, and the folder `io` has the system
//! calls.
//!
//! Files go through the page cache while it has room to spare. After that, spills bypass the cache
//! where they can, with write-behind and read-ahead, and scans of block files prefetch.
//!
//! A named file lives in the state folder. It has the name of its journal entry, perhaps with `~`
//! and a suffix: see `names`. Any other file has no name, so even a kill leaves nothing of it.

mod block_file;
mod coding;
mod file;
mod io;
mod names;
mod space;
mod spill;
mod spool;

pub use self::{
    block_file::{BLOCK_ENTRY_BYTES, BlockFile},
    io::{
        cache,
        durable::{close, private_file, sync_path, unless_gone},
        traffic::Traffic,
    },
    names::{entry_of, is_step_file},
    space::{Compress, Scratch},
    spool::{SavedSpool, Spool, SpoolReader, SpoolWriter, Spooled},
};
pub(crate) use self::{
    coding::extent,
    spill::{
        Appender, BucketBuffers, Place, SavedSpill, Spill, SpillReader, SpillWriter, Stage, Staged,
    },
};
pub use crate::record::shape::Shape;
