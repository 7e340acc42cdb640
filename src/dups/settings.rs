//! The options that shape a search's data. A resumed search keeps the settings of its first run.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{InputFormat, Reading};
use sufflux_dcx::{Tuning, repeats::Keep};
use sufflux_em::{
    Result,
    comm::Comm,
    journal::{EarlierState, Journal},
};

use super::{
    options::{DupsOptions, Role},
    texts::Source,
};
use crate::state::differing_flag;

/// The journal's entry.
pub const ENTRY: &str = "settings";

/// State of version 6 lacks the fields that have a default.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// What an index says of its text, its documents and its inputs. It is empty for input files.
    index: Vec<Option<String>>,
    /// How input files are read. Their content is checked later, when they are read.
    #[serde(default)]
    reading: Option<Reading>,
    min_length: u64,
    keeps_first: bool,
    drop_empty: bool,
    #[serde(default)]
    annotate: Option<String>,
    /// The format of the references' files, and their fields with newlines between them.
    #[serde(default)]
    against: Option<(InputFormat, Option<String>)>,
    /// It is `None` in the state of a search through the rows of an array.
    #[serde(default)]
    policies: Option<Policies>,
    /// The end tokens of Megatron's documents that the parts written so far have kept.
    #[serde(default)]
    pub end_tokens: Vec<u32>,
    pub seed: u64,
    pub chunk_bits: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Policies {
    keeps_last: bool,
    has_earlier: bool,
    /// For each reference, what `Settings::index` has for the corpus.
    references: Vec<Vec<Option<String>>>,
    normalize: bool,
    whole_words: bool,
    /// The bits of the share, which JSON might round.
    drop_over: Option<u64>,
    min_remaining: Option<u64>,
    ignore_over: Option<u64>,
    has_report: bool,
}

fn identity(source: &Source) -> Vec<Option<String>> {
    let description = source.description();
    let inputs = description.inputs.as_ref();
    let of_index = [
        Some(format!("{} {}", description.n, description.symbol_bytes())),
        Some(description.text_checksum.clone()),
        description.table(source.path()).map(|table| table.checksum.unwrap_or_default().into()),
        inputs.map(|inputs| format!("{} {}", inputs.lengths, inputs.checksum)),
    ];
    if source.is_index() { of_index.into() } else { Vec::new() }
}

impl Settings {
    pub fn new(
        options: &DupsOptions,
        corpus: &Source,
        references: &[Source],
        tuning: &Tuning,
    ) -> Result<Self> {
        Ok(Self {
            index: identity(corpus),
            reading: if corpus.is_index() { None } else { corpus.reading()? },
            min_length: options.min_length,
            keeps_first: options.keep == Keep::First,
            drop_empty: options.dropping.empty,
            annotate: options.annotate.clone(),
            against: options.references.as_ref().map(|all| (all.format, all.joined_fields())),
            policies: Some(Policies {
                keeps_last: options.keep == Keep::Last,
                has_earlier: options.role() == Some(Role::Earlier),
                references: references.iter().map(identity).collect(),
                normalize: options.normalize,
                whole_words: options.whole_words,
                drop_over: options.dropping.over.map(f64::to_bits),
                min_remaining: options.dropping.min_remaining,
                ignore_over: options.ignore_over,
                has_report: options.report.is_some(),
            }),
            end_tokens: Vec::new(),
            seed: options.resources.seed,
            chunk_bits: tuning.chunk_bits,
        })
    }

    /// Whether an earlier version of sufflux began the job, by a search through the rows of an array.
    pub fn is_outdated(&self) -> bool {
        self.policies.is_none()
    }

    /// The settings of an earlier run that this run can go on from. It fails if the earlier run was writing
    /// another output than the `wanted` settings would. Collective.
    pub fn of_earlier_run(
        comm: &Comm,
        journal: &Journal,
        found: &EarlierState,
        wanted: &Self,
        options: &DupsOptions,
    ) -> Result<Option<Self>> {
        if !matches!(found, EarlierState::State) {
            return Ok(None);
        }
        let Some(earlier) = journal.get::<Self>(ENTRY)? else { return Ok(None) };
        match earlier.differing_flag(wanted) {
            None => Ok(Some(earlier)),
            // Without `--write` the state is named after the flags, so only an index can differ: it was built anew.
            Some(_) if options.write.is_none() => Ok(None),
            Some(flag) => comm.on_root(|| Err(differing_flag(flag))),
        }
    }

    fn differing_flag(&self, wanted: &Self) -> Option<&'static str> {
        let now = wanted.policies.clone().unwrap_or_default();
        let then = self.policies.as_ref().unwrap_or(&now);
        let references =
            if then.has_earlier || now.has_earlier { "--earlier" } else { "--against" };
        let has_same_references =
            then.has_earlier == now.has_earlier && then.references == now.references;
        let flags = [
            ("the index", self.index == wanted.index),
            ("--min-length", self.min_length == wanted.min_length),
            ("--keep", self.keeps_first == wanted.keeps_first && then.keeps_last == now.keeps_last),
            ("--drop-empty", self.drop_empty == wanted.drop_empty),
            ("--annotate", self.annotate == wanted.annotate),
            (references, self.against.is_some() == wanted.against.is_some() && has_same_references),
            ("--against-field or --against-format", self.against == wanted.against),
            ("--normalize", then.normalize == now.normalize),
            ("--whole-words", then.whole_words == now.whole_words),
            ("--drop-over", then.drop_over == now.drop_over),
            ("--min-remaining", then.min_remaining == now.min_remaining),
            ("--ignore-over", then.ignore_over == now.ignore_over),
            ("--report", then.has_report == now.has_report),
        ];
        let readings = self.reading.as_ref().zip(wanted.reading.as_ref());
        let differing = flags.into_iter().find(|(_, is_same)| !is_same).map(|(flag, _)| flag);
        differing.or(readings.and_then(|(then, now)| then.differing_flag(now)))
    }

    pub fn note(&self, journal: &Journal) {
        journal.note(ENTRY, self);
    }
}
