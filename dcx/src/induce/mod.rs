//! Step 4 where suffixes form groups: ordering all suffixes by **induction**. The suffixes before a
//! sample inherit the order of the samples, so only groups of suffixes are compared.
//!
//! 1. One scan cuts the text into phrases (`chunk_phrases`), and scatters each phrase by the rank of
//!    its sample (`phrases`). A **block** is a range of ranks, and `blocks` says who owns it.
//! 2. For each wave, a worker loads one `block` at a time, and takes a `walk` to the left through
//!    its phrases. At each depth, the walk has the block's suffixes in sorted order.
//! 3. `grouper` cuts the wave's part of that order into groups with equal keys, and sends each
//!    group to its bucket. [`Groups`] is the source of that sort.
//! 4. A bucket's groups are sorted by their keys, and `rows` copies out their rows.

pub(crate) mod block;
pub(crate) mod blocks;
mod chunk_phrases;
mod grouper;
pub(crate) mod item;
mod partition;
pub(crate) mod phrases;
pub(crate) mod rows;
mod slice;
mod source;
mod splitter_rows;
pub(crate) mod walk;

pub(crate) use self::source::Groups;
