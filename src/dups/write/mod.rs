//! Writing the collection without its repeats, or with a field that marks them, in the form that its
//! inputs have.
//!
//! An *output shard* is one written file. A folder gets one for each input. A single FILE is one output
//! shard that holds all inputs.
//!
//! 1. Before the search, [`destination`] finds the inputs again ([`originals`]) and refuses what would fail or
//!    do harm ([`names`], [`end_tokens`], [`memory`], [`retired_rules`]). A pass then [counts](counted) the
//!    documents of each job.
//! 2. After the search, the same jobs parse the inputs beside the [`cuts`] of their documents ([`cutting`]).
//!    Each job writes to the [`staging`] folder: a whole output shard if it has all of the input, and else a
//!    *part*. [`shard_parts`] does that for a folder, and [`file_parts`] for a single FILE.
//! 3. The rank that has the start of an output shard [joins](join) its parts, and gives it its name
//!    ([`shards`]).
//!
//! [`writer`] runs these steps.

mod counted;
mod cuts;
mod cutting;
mod destination;
mod end_tokens;
mod entries;
mod errors;
mod file_parts;
mod join;
mod memory;
mod names;
mod originals;
mod retired_rules;
mod sequences;
mod shard_parts;
mod shards;
mod staging;
mod symbols;
mod travel;
mod writer;

use self::errors::other_records;
pub use self::{
    destination::Destination,
    entries::{COMPLETE, WRITE_STEPS, forget_if, is_complete},
    memory::Allowance,
    originals::number_by_shards,
    writer::Writer,
};
