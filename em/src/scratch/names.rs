//! The names of scratch files, which tie each file to its journal entry.

use crate::checksum;

/// A seed for the checksums of a journal entry, so that its data cannot pass for another entry's.
pub(super) fn name_salt(name: &str) -> u64 {
    checksum(0, name.as_bytes())
}

/// The journal entry that a named file belongs to.
pub fn entry_of(file: &str) -> &str {
    file.split_once('~').map_or(file, |(entry, _)| entry)
}

/// Whether `name` has the form `STEP.NUMBER` or `STEP.NUMBER~SUFFIX`, where `STEP` is one of
/// `steps`.
pub fn is_step_file(name: &str, steps: &[&str]) -> bool {
    let is_all =
        |part: &str, test: fn(&u8) -> bool| !part.is_empty() && part.as_bytes().iter().all(test);
    let Some((step, number)) = entry_of(name).split_once('.') else { return false };
    let suffix = name.split_once('~').map(|(_, suffix)| suffix);
    steps.contains(&step)
        && is_all(number, u8::is_ascii_digit)
        && suffix.is_none_or(|suffix| is_all(suffix, u8::is_ascii_alphanumeric))
}
