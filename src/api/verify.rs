//! Checking an array, for programs.

use std::path::{Path, PathBuf};

use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    host::{Host, Program},
    runner::Runner,
};
use crate::verify::VerifyOptions;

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
    array: PathBuf,
    text: Option<PathBuf>,
    format: InputFormat,
    runner: Runner<'a>,
}

/// That an array is right.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// What was allowed but may not be meant.
    pub warnings: Vec<String>,
}

impl<'a> Verify<'a> {
    /// Of an index of sufflux, a NumPy file, or little-endian entries whose width follows from the sizes.
    pub fn new(array: impl AsRef<Path>) -> Self {
        Self {
            array: array.as_ref().into(),
            text: None,
            format: InputFormat::Auto,
            runner: Runner::default(),
        }
    }

    runner_methods!();

    /// A file of raw bytes or of tokens. For an index of sufflux it may be the input, and the
    /// default is the text that the index names.
    pub fn text(mut self, path: impl Into<PathBuf>) -> Self {
        self.text = Some(path.into());
        self
    }

    /// Whether that file holds bytes or tokens. The default goes by the index, or else by the name.
    pub fn input_format(mut self, format: InputFormat) -> Self {
        self.format = format;
        self
    }

    /// Fails with [`ErrorKind::Mismatch`] if the array is wrong.
    pub fn run(self) -> Result<Verified> {
        self.run_on(&Program::new())
    }

    /// Collective.
    pub(crate) fn run_on(self, host: &dyn Host) -> Result<Verified> {
        let Self { array, text, format, runner } = self;
        if !matches!(
            format,
            InputFormat::Auto | InputFormat::Raw | InputFormat::U16 | InputFormat::U32
        ) {
            let message = format!("the text is read as bytes or as tokens, and not as {format:?}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let finished = runner.run(|limits, watch| {
            let options =
                VerifyOptions { text, format, array, resources: limits.resolve(host, watch)? };
            crate::verify::verify(host.comm(), &options, &Tuning::default(), watch)
        })?;
        Ok(Verified { warnings: finished.warnings })
    }
}
