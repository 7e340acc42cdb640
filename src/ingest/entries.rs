//! The journal's entries for reading the inputs.

/// The entry for the finished step. The other entries record progress within the step, and are
/// removed when this one is committed.
pub const INGEST_ENTRY: &str = "source";

/// What the input files held before they were joined.
pub(super) const INPUTS: &str = "inputs";
/// The pass that decodes the inputs, with its spool.
pub(super) const DECODED: &str = "decoded.0";
/// The rounds that write `OUT.text` and `OUT.docs`. `JOINED` is their result.
pub(super) const WRITTEN: &str = "written";
pub(super) const JOINED: &str = "joined";
/// The rounds of the survey.
pub(super) const SURVEYED: &str = "surveyed";

/// The names of the step's files in the state, without their numbers.
pub const INGEST_STEPS: [&str; 1] = ["decoded"];

pub(super) fn is_of_joining(entry: &str) -> bool {
    [DECODED, WRITTEN].contains(&entry)
}

pub(super) fn is_on_the_way(entry: &str) -> bool {
    is_of_joining(entry) || [INPUTS, JOINED, SURVEYED].contains(&entry)
}
