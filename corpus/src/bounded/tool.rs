//! The tools that keep a table of their documents' ends beside bare tokens, and how they name it.

use std::{
    fs::File,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use sufflux_em::symbols::NUMPY_MAGIC;

use crate::{
    errors::bad_input,
    file::Input,
    reading::{InputFormat, Reading, Rules},
};

/// datatrove names its tokenizer and counts its tokens in a file of this extension.
pub const METADATA_EXTENSION: &str = "ds.metadata";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tool {
    /// `X.ds`, with each document's end in `X.ds.index` as a little-endian u64.
    Datatrove,
    /// `X.npy` with no header. Each row of `X.csv.gz` begins with a document's start and end.
    Dolma,
}

impl Tool {
    const ALL: [Self; 2] = [Self::Datatrove, Self::Dolma];

    /// The extensions of the tokens and of the table.
    fn extensions(self) -> [&'static str; 2] {
        match self {
            Self::Datatrove => ["ds", "ds.index"],
            Self::Dolma => ["npy", "csv.gz"],
        }
    }

    pub fn by_name(tokens: &Path) -> Option<Self> {
        let extension = tokens.extension()?;
        Self::ALL.into_iter().find(|tool| extension == tool.extensions()[0])
    }

    pub fn table_path(self, tokens: &Path) -> PathBuf {
        tokens.with_extension(self.extensions()[1])
    }

    /// The tool whose table bounds the documents of `tokens`. With `--input-format` and no
    /// `--separator`, the user asks for the bare tokens, and any table is ignored.
    pub fn of(tokens: &Path, reading: &Reading) -> Option<Self> {
        let wants_documents = match reading.format {
            InputFormat::Auto => true,
            InputFormat::U16 | InputFormat::U32 => reading.separator.is_some(),
            _ => false,
        };
        Self::by_name(tokens).filter(|tool| {
            wants_documents
                && reading.rules >= Rules::V4
                && tool.table_path(tokens).is_file()
                && is_bare_file(tokens)
        })
    }

    /// The token file that `table` belongs to, if `table` is such a table or datatrove's metadata.
    pub fn tokens_of(table: &Path, reading: &Reading) -> Option<PathBuf> {
        Self::ALL.into_iter().find_map(|tool| {
            let tokens = table.with_extension("").with_extension(tool.extensions()[0]);
            let is_its_table = tool.table_path(&tokens) == table
                || tokens.with_extension(METADATA_EXTENSION) == table && tool == Self::Datatrove;
            (is_its_table && Self::of(&tokens, reading).is_some()).then_some(tokens)
        })
    }
}

fn is_bare_file(tokens: &Path) -> bool {
    let mut head = [0; NUMPY_MAGIC.len()];
    // Opening a pipe would wait for its writer.
    tokens.is_file()
        && !File::open(tokens)
            .is_ok_and(|file| file.read_exact_at(&mut head, 0).is_ok() && head == NUMPY_MAGIC)
}

/// The error for a token file whose length does not agree with the `count` of tokens in its table.
pub(super) fn other_length(tokens: &Input, tool: Tool, count: u64) -> sufflux_em::Error {
    bad_input(format!(
        "{} has {} bytes, and {} counts {count} tokens; one is truncated or of another dataset, or the \
         tokens need another --input-format",
        tokens.path.display(),
        tokens.len,
        tool.table_path(&tokens.path).display(),
    ))
}
