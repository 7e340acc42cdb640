//! Step 2, **name**: sorting the samples by their keys.
//!
//! A sample's name is the number of samples with a smaller key. [`SampleRecords`] makes the records
//! for the sort, and `naming` turns the sorted records into names. Each name travels back to the
//! chunk that owns its sample, where it is `stored`. `discard` decides which samples the next level
//! must still order.

pub(crate) mod discard;
pub(crate) mod naming;
pub(crate) mod sample_records;
pub(crate) mod stored;

pub use self::sample_records::SampleRecords;
