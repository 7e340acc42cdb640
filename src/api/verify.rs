//! The builder [`Verify`].

use std::path::{Path, PathBuf};

use sufflux_corpus::InputFormat;
use sufflux_em::Result;

use super::{
    args::{Size, VerifyArgs},
    host::Program,
    runner::Runner,
};

/// Checks that an array, from any tool, is the suffix array of a text, as `sufflux verify` does.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let [text, array] = ["text", "array"].map(|name| folder.path().join(name));
/// use sufflux::{ErrorKind, Verify};
///
/// std::fs::write(&text, "banana")?;
/// std::fs::write(&array, [5, 3, 1, 0, 4, 2])?;
/// Verify::new(&array).text(&text).run()?;
///
/// std::fs::write(&array, [5, 1, 3, 0, 4, 2])?;
/// let error = Verify::new(&array).text(&text).run().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Mismatch);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Verify<'a> {
    args: VerifyArgs,
    runner: Runner<'a>,
}

/// The result of checking an array that turned out to be right.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// What was allowed but may not be meant.
    pub warnings: Vec<String>,
}

impl<'a> Verify<'a> {
    /// A check of `array`, which is an index of sufflux, a NumPy file, or little-endian entries whose width
    /// follows from the sizes of the files.
    pub fn new(array: impl AsRef<Path>) -> Self {
        let args = VerifyArgs { array: array.as_ref().into(), ..VerifyArgs::default() };
        Self { args, runner: Runner::default() }
    }

    runner_methods!();

    /// The text: a file of raw bytes or of tokens. For an index of sufflux it may be the input, and the
    /// default is the text that the index names.
    pub fn text(mut self, path: impl Into<PathBuf>) -> Self {
        self.args.text = Some(path.into());
        self
    }

    /// Whether the text's file holds bytes or tokens. The default goes by the index, or else by the name.
    pub fn input_format(mut self, format: InputFormat) -> Self {
        self.args.input_format = format;
        self
    }

    /// Fails with [`ErrorKind::Mismatch`](crate::ErrorKind::Mismatch) if the array is wrong.
    pub fn run(self) -> Result<Verified> {
        Ok(Verified { warnings: self.args.run(&Program::whole_process(), self.runner)? })
    }
}
