//! The journal's entries for reading the inputs.

/// The entry for a build's finished step. The other entries record progress within the step, and are
/// removed when this one is committed.
pub const INGEST_ENTRY: &str = "source";

/// The names of the step's files in the state, without their numbers.
pub const INGEST_STEPS: [&str; 1] = ["decoded"];

/// The entries of one text. A search for repeats may read several texts.
pub(super) struct Entries {
    /// The finished step.
    pub done: String,
    /// What the input files held before they were joined.
    pub inputs: String,
    /// The pass that decodes the inputs, with its spool.
    pub decoded: String,
    /// The rounds that write `OUT.text` and `OUT.docs`. `joined` is their result.
    pub written: String,
    pub joined: String,
    /// The rounds of the survey.
    pub surveyed: String,
}

impl Entries {
    /// The entries of the text with this `number`. A build's text has the number 0.
    pub(super) fn of(number: usize) -> Self {
        let named = |name: &str| if number == 0 { name.into() } else { format!("{name}.{number}") };
        Self {
            done: named(INGEST_ENTRY),
            inputs: named("inputs"),
            decoded: format!("{}.{number}", INGEST_STEPS[0]),
            written: named("written"),
            joined: named("joined"),
            surveyed: named("surveyed"),
        }
    }

    pub(super) fn is_of_joining(&self, entry: &str) -> bool {
        entry == self.decoded || entry == self.written
    }

    pub(super) fn is_on_the_way(&self, entry: &str) -> bool {
        self.is_of_joining(entry)
            || [&self.inputs, &self.joined, &self.surveyed].iter().any(|own| *own == entry)
    }
}
