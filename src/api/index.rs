//! An open index.

use std::{ops::Deref, path::Path};

use sufflux_em::Result;
use sufflux_index::Description;

use crate::sys::memory;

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
#[derive(Debug)]
pub struct Index(sufflux_index::Index);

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
        sufflux_index::Index::open_within(path, Description::of(path)?, memory).map(Self)
    }
}

impl Deref for Index {
    type Target = sufflux_index::Index;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
