//! What reading found besides the text. Its size does not grow with the number of files.

use serde::{Deserialize, Serialize};
use sufflux_em::{Event, Watch};

use super::{Kind, TokenFile};

/// Things that one warning counts together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topic {
    /// A file that is read as something else than what this names.
    Disguise(String),
    TrailingBytes,
    NoEndBlock,
    LoneSurrogate,
    LoneReturn,
    PositionNumber,
    BadRecord,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Remark {
    topic: Topic,
    count: u64,
    first: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Notes {
    remarks: Vec<Remark>,
    /// The number of inputs of each kind.
    pub kinds: Vec<(Kind, u64)>,
    /// The first form of token file that can hold the tokens of all.
    pub token_file: Option<TokenFile>,
    /// How often the token of `--separator` occurs.
    pub separators: u64,
}

impl Notes {
    /// Counts something, and describes it if it is the first of its topic.
    pub(super) fn add(&mut self, topic: Topic, count: u64, describe: impl FnOnce() -> String) {
        match self.remarks.iter_mut().find(|remark| remark.topic == topic) {
            Some(remark) => remark.count += count,
            None if count > 0 => self.remarks.push(Remark { topic, count, first: describe() }),
            None => {}
        }
    }

    pub(super) fn add_kind(&mut self, kind: Kind, count: u64) {
        match self.kinds.iter_mut().find(|(other, _)| *other == kind) {
            Some((_, earlier)) => *earlier += count,
            None => self.kinds.push((kind, count)),
        }
    }

    /// With the notes on later inputs.
    pub fn and(mut self, later: Self) -> Self {
        for Remark { topic, count, first } in later.remarks {
            self.add(topic, count, || first);
        }
        later.kinds.into_iter().for_each(|(kind, count)| self.add_kind(kind, count));
        let largest = |notes: Option<TokenFile>| notes.map(TokenFile::largest);
        if largest(later.token_file) > largest(self.token_file) {
            self.token_file = later.token_file;
        }
        self.separators += later.separators;
        self
    }

    /// Only what the start of a file says of its kind. Decoding it tells the rest.
    pub(super) fn identity(mut self) -> Self {
        self.remarks.retain(|remark| matches!(remark.topic, Topic::Disguise(_)));
        self
    }

    /// Drops what finding the file has already told.
    pub(super) fn forget_identity(&mut self) {
        self.kinds.clear();
        self.remarks.retain(|remark| !matches!(remark.topic, Topic::Disguise(_)));
    }

    /// Logs how many inputs, which are each a `noun`, are of each kind, and gives the warnings.
    pub fn tell(&self, watch: &Watch, noun: &str) {
        for (kind, count) in &self.kinds {
            watch.tell(Event::Notice(&format!("reading {} as {kind}", counted(*count, noun))));
        }
        self.warnings().for_each(|warning| watch.tell(Event::Warning(&warning)));
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.remarks.iter().map(|Remark { topic, count, first }| {
            let what = match topic {
                Topic::LoneSurrogate => {
                    format!("read {} as U+FFFD", counted(*count, "lone surrogate escape"))
                }
                Topic::LoneReturn => {
                    format!("kept a CR with no LF after it as text, in {}", counted(*count, "line"))
                }
                Topic::PositionNumber => {
                    format!("left out the position numbers of {}", counted(*count, "line"))
                }
                Topic::BadRecord => format!("read {} as empty", counted(*count, "bad record")),
                _ if *count == 1 => return first.clone(),
                _ => return format!("{first} ({count} files in all)"),
            };
            format!("{what}; the first is in {first}")
        })
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
