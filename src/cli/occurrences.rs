//! The command `locate`, and the forms of an occurrence.

use std::ops::Range;

use clap::Args;
use serde_json::{Value, json};

use super::{
    Result,
    answers::{Answerer, Emit},
    console::{self, bed_name, escaped, json_text},
    excerpt::{Excerpt, Excerpts},
    patterns::{Pattern, PatternArgs},
};
use crate::api::{Error, ErrorKind, Index, Occurrence, Query};

/// An estimate of a line's bytes, besides its pattern and its context.
const LINE_BYTES: u64 = 128;

#[derive(Debug, Args)]
pub struct LocateArgs {
    #[command(flatten)]
    pub patterns: PatternArgs,
    /// Print only the first N occurrences of each pattern
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Add N symbols from either side, within the document
    #[arg(long, value_name = "N")]
    context: Option<u64>,
    /// Print BED: the document's name, start, end, the pattern, 0 and the strand
    #[arg(long, conflicts_with_all = ["json", "context"])]
    bed: bool,
}

pub struct Locator<'a> {
    args: &'a LocateArgs,
    index: &'a Index,
    query: Query<'a>,
    excerpts: Excerpts<'a>,
}

/// Warns if `OUT.sources` is gone, so that the JSON will lack its `file` keys.
pub fn warn_of_missing_sources(index: &Index, quiet: bool) {
    if let Some(path) = index.missing_sources().filter(|_| !quiet) {
        let path = path.display();
        console::warning(format_args!("{path} is missing, so the documents' files are left out"));
    }
}

/// A JSON object with `position`, and with its document and file as far as the index knows them.
pub fn place_in_json(index: &Index, position: u64) -> Result<Value> {
    let mut object = json!({"position": position});
    if let Some(place) = index.inner.place(position)? {
        object["document"] = json!(String::from_utf8_lossy(&place.name));
        object["offset"] = json!(position - place.start);
    }
    if let Some(file) = index.source(position)? {
        object["file"] = json!(file.to_string_lossy());
    }
    Ok(object)
}

pub fn occurrence_in_json(index: &Index, found: Occurrence, has_strand: bool) -> Result<Value> {
    let mut object = place_in_json(index, found.position())?;
    if has_strand {
        object["strand"] = json!(strand(found));
    }
    Ok(object)
}

fn strand(occurrence: Occurrence) -> &'static str {
    if occurrence.is_reverse() { "-" } else { "+" }
}

impl<'a> Locator<'a> {
    pub fn new(args: &'a LocateArgs, index: &'a Index, quiet: bool) -> Result<Self> {
        if args.bed && !index.has_documents() {
            let path = index.path().display();
            let message = format!("--bed needs documents with names, and {path} has none");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        if args.patterns.json {
            warn_of_missing_sources(index, quiet);
        }
        let query = args.patterns.query(index).limit(args.limit.unwrap_or(usize::MAX));
        Ok(Self { args, index, query, excerpts: args.patterns.excerpts(index)? })
    }

    /// With `--context`: the text before `positions`, at them, and after them.
    fn context(&self, positions: Range<u64>) -> Result<Option<[Excerpt; 3]>> {
        let Some(symbols) = self.args.context else { return Ok(None) };
        let all = self.index.context(positions.clone(), symbols)?;
        let parts = [all.start..positions.start, positions.clone(), positions.end..all.end];
        let [before, own, after] = parts.map(|part| self.excerpts.at(part));
        Ok(Some([before?, own?, after?]))
    }

    fn line(&self, pattern: &Pattern, found: Occurrence) -> Result<String> {
        let flags = &self.args.patterns;
        let position = found.position();
        let len = (pattern.bytes.len() / self.index.symbol_bytes()) as u64;
        let context = self.context(position..position + len)?;
        // With several patterns, each line names its pattern.
        let given = flags.has_several().then_some(&pattern.given);
        if flags.json {
            let mut object = occurrence_in_json(self.index, found, flags.both_strands)?;
            if let Some([before, _, after]) = context {
                object["before"] = before.for_json();
                object["after"] = after.for_json();
            }
            if let Some(given) = given {
                object["pattern"] = json!(String::from_utf8_lossy(given));
            }
            return Ok(json_text(&object));
        }
        let mut columns = vec![position.to_string()];
        if let Some(place) = self.index.inner.place(position)? {
            let offset = position - place.start;
            if self.args.bed {
                let name = bed_name(&place.name, place.start);
                let (end, given, strand) = (offset + len, escaped(&pattern.given), strand(found));
                return Ok(format!("{name}\t{offset}\t{end}\t{given}\t0\t{strand}"));
            }
            columns.extend([escaped(&place.name), offset.to_string()]);
        }
        columns.extend(flags.both_strands.then(|| strand(found).into()));
        columns.extend(context.iter().flatten().map(Excerpt::for_column));
        columns.extend(given.map(|given| escaped(given)));
        Ok(columns.join("\t"))
    }
}

impl Answerer for Locator<'_> {
    fn expected_bytes(&self, pattern: &Pattern) -> Result<u64> {
        let lines =
            self.query.count(&pattern.bytes)?.min(self.args.limit.unwrap_or(usize::MAX) as u64);
        let context = self.args.context.unwrap_or(0).saturating_mul(2);
        Ok(lines.saturating_mul(context.saturating_add(LINE_BYTES + pattern.given.len() as u64)))
    }

    fn answer(&self, pattern: &Pattern, emit: Emit) -> Result<()> {
        let occurrences = self.query.locate(&pattern.bytes)?;
        occurrences.into_iter().try_for_each(|found| emit(&self.line(pattern, found)?))
    }
}
