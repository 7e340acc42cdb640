//! A scatter brings records into index order. It routes them as the sort does, but needs no
//! comparison.
//!
//! A record's first word is its address: the owning rank, then an index on that rank. A bucket is a
//! range of indices. The owner visits one **window** of indices at a time, which is small enough
//! that it can put each record in its place in memory.
//!
//! `layout` defines a scatter, `ranges` maps addresses to ranks and buckets, and `sizing` chooses
//! the number of buckets. `fill` creates a scatter and sends records to it, and `drain` reads them
//! back.

mod drain;
mod fill;
mod layout;
mod ranges;
mod sizing;
#[cfg(test)]
mod tests;

pub use self::{
    drain::Window,
    fill::{Home, SavedScatter},
    layout::{Scatter, Space},
};
