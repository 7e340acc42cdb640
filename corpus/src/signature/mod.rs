//! What a file's name and first bytes say of its format: the [`table`] of extensions and magic numbers, and
//! what [`sniff`] finds in a text.

pub mod sniff;
pub mod table;
