//! The length of the prefix that each suffix shares with the suffix in the next row: the LCP array.
//!
//! A length is **reducible** if the same symbol precedes both suffixes. It is then one less than
//! the length at the position before. The work has three stages:
//!
//! - Each row gets an [`LcpHint`], which gives a short length itself and says whether a long one is
//!   reducible. A build takes the hints from its last sort's keys ([`hints_from_keys`]).
//! - [`HintedRows::compare`] compares the irreducible pairs in the text. Their lengths sum to O(n
//!   log n). `pairs` does the comparing, and [`Ends`] stores where each match ends.
//! - [`HintedRows::long_lengths`] looks up the long lengths. The end of the match at position j
//!   never decreases as j grows, and stays the same where j is reducible. So the greatest end up to
//!   j gives the length at j.

mod compare;
mod ends;
mod hint;
mod key_hints;
mod pairs;

pub use self::{
    compare::{HintedRows, least_scratch},
    ends::Ends,
    hint::LcpHint,
    key_hints::hints_from_keys,
};

/// The names of this module's files in a job's state.
pub const LCP_STEPS: [&str; 5] = ["ends", "asked", "carried", "judged", "settled"];
