//! An open index.

use std::{
    fmt,
    ops::{Deref, Range},
    path::Path,
    sync::OnceLock,
};

use sufflux_corpus::{all_ones_bytes, tokenizer::Tokenizer};
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};
use sufflux_index::{Description, IndexFiles, once::once};

use crate::{ingest::built::Built, sys::memory};

/// How a token is spelled depends on no more than so many before it.
const CONTEXT_TOKENS: u64 = 4;

/// A suffix array with its text, ready for queries.
///
/// The files must not be written to or cut while it is open. Any number of threads may ask it at once,
/// which also keeps a disk busy.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("genes.fa");
/// # let array = folder.path().join("genes.sa5");
/// std::fs::write(&input, ">one\nGATTACA\n>two\nttacc\n")?;
/// sufflux::Build::new([&input], &array).run()?;
///
/// let index = sufflux::Index::open(&array)?;
/// assert_eq!(index.count(b"ttac")?, 2);
/// assert_eq!(index.locate(b"TTAC", None)?, [2, 8]);
/// let rows = index.rows(b"TTAC")?;
/// assert_eq!(index.position(rows.start)?, 2);
/// let document = index.document(8)?.unwrap();
/// assert_eq!((document.name, document.start), (&b"two"[..], 8));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Index {
    open: sufflux_index::Index,
    tokenizer: OnceLock<Tokenizer>,
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.open.fmt(f)
    }
}

impl Index {
    /// Opens the array at `path`, with the side files that its build wrote. Of an index in parts, all must
    /// be in their folders.
    ///
    /// The files are mapped if they fit the machine's memory, and else read.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`] if a file is missing or unreadable, and [`ErrorKind::Mismatch`] if the
    /// files do not belong together, as when the text has changed. An array that is damaged gives that
    /// or [`ErrorKind::Damaged`], here or in a query that meets the damage.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let memory = memory::default_limit(memory::allowed());
        sufflux_index::Index::open_within(path, Description::of(path)?, memory).map(Self::from)
    }

    /// The pattern for a text: its tokens, by the copy of the tokenizer that the index keeps. The first
    /// call loads that.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no tokenizer, or this crate lacks that feature.
    pub fn tokenize(&self, text: &str) -> Result<Vec<u8>> {
        self.tokenizer()?.symbols_of(text)
    }

    /// What the tokens at some positions spell, likewise. A character that they cut is U+FFFD, and a
    /// separator is nothing.
    pub fn detokenize(&self, positions: Range<u64>) -> Result<String> {
        let own = self.text(positions.clone())?;
        let mut before =
            self.text(positions.start.saturating_sub(CONTEXT_TOKENS)..positions.start)?;
        if let Some(barrier) = self.query().barriers(&before).last() {
            before.drain(..(barrier as usize + 1) * self.symbol_bytes());
        }
        // Many tokenizers leave out the space that a text's first token begins with.
        let [lead, all] =
            [before.clone(), [&before[..], &own].concat()].map(|part| self.spell(&part));
        all?.strip_prefix(&lead?).map_or_else(|| self.spell(&own), |text| Ok(text.into()))
    }

    fn spell(&self, symbols: &[u8]) -> Result<String> {
        let separator = all_ones_bytes(self.symbol_bytes());
        let tokens = symbols.chunks(separator.len()).filter(|&token| token != separator);
        self.tokenizer()?.text_of(&Vec::from_iter(tokens.flatten().copied())).ok_or_else(|| {
            let path = self.files.path.display();
            Error::new(ErrorKind::Input, format!("the tokenizer of {path} cannot spell its tokens"))
        })
    }

    fn tokenizer(&self) -> Result<&Tokenizer> {
        once(&self.tokenizer, || {
            let IndexFiles { path, description, .. } = &self.files;
            let alone = &Comm::solo();
            let Some(file) = description.tokenizer_file(alone, path)? else {
                let message = format!("{} was built with no tokenizer", path.display());
                return Err(Error::new(ErrorKind::Usage, message));
            };
            file.load(alone)
        })
    }
}

impl From<sufflux_index::Index> for Index {
    fn from(open: sufflux_index::Index) -> Self {
        Self { open, tokenizer: OnceLock::new() }
    }
}

impl Deref for Index {
    type Target = sufflux_index::Index;

    fn deref(&self) -> &Self::Target {
        &self.open
    }
}
