//! How much each suffix shares with the one in the next row: the LCP array, and what `dups` needs
//! of it.
//!
//! An [`LcpHint`] for each row settles the short lengths, and says which long ones are irreducible.
//! A build takes hints from the keys of its last sort ([`key_hints`]), and `dups` from hashes
//! ([`HashedHints`]). Only the irreducible are compared in the text ([`pairs`]), and their lengths
//! sum to O(n log n). Where the match of position j ends never falls as j grows, and it stays put
//! at a reducible one. So the greatest end up to j ([`ends`]) gives every long length, for its row
//! to look up.

mod compare;
mod ends;
mod hashed_hints;
mod hint;
mod key_hints;
mod pairs;

pub use self::{
    compare::{HintedRows, least_scratch},
    ends::Ends,
    hashed_hints::HashedHints,
    hint::{HintSource, LcpHint},
    key_hints::hints_from_keys,
};

/// The names of its files in a job's state: that of `HashedHints`, and all others.
pub const HINTS_STEP: &str = "hints";
pub const LCP_STEPS: [&str; 5] = ["ends", "asked", "carried", "judged", "settled"];
