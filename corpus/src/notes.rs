//! What reading has found besides the text: warnings, and counts for the log. Their size does not
//! grow with the number of files.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, Event, Watch};

use super::{header::TokenFile, kind::Kind};

/// What a warning is about. All occurrences of one topic share a warning.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topic {
    /// A file that looks like the named format, but is read as another.
    LooksLike(String),
    /// Bytes after the last member of gzip.
    TrailingBytes,
    /// A BGZF file that lacks its end block.
    NoEndBlock,
    LoneSurrogate,
    /// A CR with no LF after it.
    LoneReturn,
    PositionNumber,
    BadRecord,
    /// A bad row of Parquet or Arrow.
    BadRow,
    /// A record already has this field, which `--annotate` replaces.
    Replaced(String),
    /// A document that cannot be searched for in the index.
    BadQuery,
    /// A record that lacks this field, which `--id-field` names.
    NoId(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Remark {
    topic: Topic,
    count: u64,
    /// The file of the first occurrence. If the topic is about whole files, this is the full
    /// warning about that file.
    first: String,
    /// The line of the first occurrence, and what is wrong there.
    line: Option<u64>,
    cause: Option<String>,
}

impl Remark {
    fn is_from_identifying(&self) -> bool {
        matches!(self.topic, Topic::LooksLike(_))
    }

    fn warning(&self) -> String {
        let Self { topic, count, first, line, cause } = self;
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
            Topic::NoId(field) => {
                format!("numbered {} with no id in \"{field}\"", counted(*count, "record"))
            }
            Topic::BadRow => format!("read {} as empty", counted(*count, "bad row")),
            Topic::BadQuery => {
                return format!(
                    "read {} as empty; the first: {first}",
                    counted(*count, "bad record")
                );
            }
            Topic::Replaced(field) => {
                let records = counted(*count, "record");
                return format!(
                    "replacing the field \"{field}\" of {records}; the first is in {first}"
                );
            }
            _ if *count == 1 => return first.clone(),
            _ => return format!("{first} ({count} files in all)"),
        };
        let unit = if *topic == Topic::BadRow { "row" } else { "line" };
        let line = line.map(|line| format!(", {unit} {line}")).unwrap_or_default();
        let cause = cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
        format!("{what}; the first is in {first}{line}{cause}")
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Notes {
    remarks: Vec<Remark>,
    /// The number of inputs of each kind.
    pub kinds: Vec<(Kind, u64)>,
    /// The form of the first token file among those whose type holds the largest tokens.
    pub token_file: Option<TokenFile>,
    /// How often the token of `--separator` occurs.
    pub separators: u64,
}

impl Notes {
    /// Adds `count` occurrences of `topic`. `describe` is called only for the topic's first
    /// occurrence.
    pub(super) fn add(&mut self, topic: Topic, count: u64, describe: impl FnOnce() -> String) {
        self.count(&topic, count, || Remark {
            topic: topic.clone(),
            count,
            first: describe(),
            line: None,
            cause: None,
        });
    }

    pub fn add_bad_query(&mut self, cause: &Error) {
        self.add(Topic::BadQuery, 1, || cause.to_string());
    }

    /// Adds `count` occurrences of `topic` in one record. A record that is a whole file has no
    /// `line`.
    pub(super) fn add_in_line(
        &mut self,
        topic: Topic,
        count: u64,
        path: &Path,
        line: Option<u64>,
        cause: Option<String>,
    ) {
        self.count(&topic, count, || Remark {
            topic: topic.clone(),
            count,
            first: path.display().to_string(),
            line,
            cause,
        });
    }

    fn count(&mut self, topic: &Topic, count: u64, first: impl FnOnce() -> Remark) {
        match self.remarks.iter_mut().find(|remark| remark.topic == *topic) {
            Some(remark) => remark.count += count,
            None if count > 0 => self.remarks.push(first()),
            None => {}
        }
    }

    /// Corrects the line numbers in the notes on one piece. Its parser counted from `assumed` lines
    /// before the piece, and the true number is `actual`.
    pub fn renumber(&mut self, assumed: u64, actual: u64) {
        for line in self.remarks.iter_mut().filter_map(|remark| remark.line.as_mut()) {
            *line = *line - assumed + actual;
        }
    }

    pub(super) fn add_kind(&mut self, kind: Kind, count: u64) {
        match self.kinds.iter_mut().find(|(other, _)| *other == kind) {
            Some((_, earlier)) => *earlier += count,
            None => self.kinds.push((kind, count)),
        }
    }

    /// These notes, followed by the notes on `later` inputs.
    pub fn and(mut self, later: Self) -> Self {
        self.append(later);
        self
    }

    pub fn append(&mut self, later: Self) {
        for remark in later.remarks {
            self.count(&remark.topic.clone(), remark.count, || remark);
        }
        for (kind, count) in later.kinds {
            self.add_kind(kind, count);
        }
        let largest = |file: Option<TokenFile>| file.map(TokenFile::largest);
        if largest(later.token_file) > largest(self.token_file) {
            self.token_file = later.token_file;
        }
        self.separators += later.separators;
    }

    /// Keeps only what identifying an input noted. Decoding it will note the rest.
    pub(super) fn keep_identification(&mut self) {
        self.remarks.retain(Remark::is_from_identifying);
    }

    /// Drops what identifying an input noted, so that it is not reported twice.
    pub(super) fn drop_identification(&mut self) {
        self.kinds.clear();
        self.remarks.retain(|remark| !remark.is_from_identifying());
    }

    /// Logs how many inputs are of each kind, and gives the warnings. `noun` is what the log calls
    /// an input.
    pub fn tell(&self, watch: &Watch, noun: &str) {
        for (kind, count) in &self.kinds {
            watch.tell(Event::Notice(&format!("reading {} as {kind}", counted(*count, noun))));
        }
        for warning in self.warnings() {
            watch.tell(Event::Warning(&warning));
        }
    }

    /// Warns only of the fields that `--annotate` has replaced, since the build gave the other
    /// warnings.
    pub fn tell_replaced(&self, watch: &Watch) {
        let is_about_it = |remark: &&Remark| matches!(remark.topic, Topic::Replaced(_));
        if let Some(remark) = self.remarks.iter().find(is_about_it) {
            watch.tell(Event::Warning(&remark.warning()));
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.remarks.iter().map(Remark::warning)
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
