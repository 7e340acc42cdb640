//! Step 3, **recurse**: from the samples' names to their ranks.
//!
//! `reduce` makes the next level's text from the names that were kept. Sorting that text's suffixes
//! ranks the kept samples. `ranks` merges those ranks with the names of the discarded samples, and
//! stores the result by chunk. The level's last sort reads the ranks through a `rank_reader`.

pub mod rank_reader;
pub mod ranks;
pub mod reduce;
