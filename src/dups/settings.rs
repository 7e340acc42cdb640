//! The options that shape a search's data. A resumed search keeps the settings of its first run.

use serde::{Deserialize, Serialize};
use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{
    Result,
    comm::Comm,
    journal::{EarlierState, Journal},
};
use sufflux_index::IndexFiles;

use super::{groups::Keep, options::DupsOptions};
use crate::state::differing_flag;

/// The journal's entry.
const ENTRY: &str = "settings";

#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// What the index says of its text, its documents and its inputs.
    index: Vec<Option<String>>,
    min_length: u64,
    keeps_first: bool,
    drop_empty: bool,
    #[serde(default)]
    annotate: Option<String>,
    /// How a benchmark is read. Its content is checked later, when it is read.
    #[serde(default)]
    against: Option<(InputFormat, Option<String>)>,
    /// The end tokens of Megatron's documents that the parts written so far have kept.
    #[serde(default)]
    pub end_tokens: Vec<u32>,
    pub seed: u64,
    pub chunk_bits: usize,
}

impl Settings {
    pub fn new(options: &DupsOptions, files: &IndexFiles, tuning: &Tuning) -> Self {
        let description = &files.description;
        let inputs = description.inputs.as_ref();
        let index = vec![
            Some(format!("{} {}", description.n, description.symbol_bytes())),
            Some(description.text_checksum.clone()),
            description.table(&files.path).map(|table| table.checksum.unwrap_or_default().into()),
            inputs.map(|inputs| format!("{} {}", inputs.lengths, inputs.checksum)),
        ];
        Self {
            index,
            min_length: options.min_length,
            keeps_first: options.keep == Keep::First,
            drop_empty: options.drop_empty,
            annotate: options.annotate.clone(),
            against: options
                .against
                .as_ref()
                .map(|against| (against.format, against.field.clone())),
            end_tokens: Vec::new(),
            seed: options.resources.seed,
            chunk_bits: tuning.chunk_bits,
        }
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
        let flags = [
            ("the index", earlier.index == wanted.index),
            ("--min-length", earlier.min_length == wanted.min_length),
            ("--keep", earlier.keeps_first == wanted.keeps_first),
            ("--drop-empty", earlier.drop_empty == wanted.drop_empty),
            ("--annotate", earlier.annotate == wanted.annotate),
            ("--against", earlier.against.is_some() == wanted.against.is_some()),
            ("--against-field or --against-format", earlier.against == wanted.against),
        ];
        match flags.into_iter().find(|(_, is_same)| !is_same) {
            None => Ok(Some(earlier)),
            // Without `--write` the state is named after the flags, so only the index can differ: it was built anew.
            Some(_) if options.write.is_none() => Ok(None),
            Some((flag, _)) => comm.on_root(|| Err(differing_flag(flag))),
        }
    }

    pub fn note(&self, journal: &Journal) {
        journal.note(ENTRY, self);
    }
}
