//! The options of `verify`.

use std::path::PathBuf;

use sufflux_corpus::InputFormat;

use crate::sys::Resources;

#[derive(Clone, Debug)]
pub struct VerifyOptions {
    /// If this is `None`, the array's description names the text.
    pub text: Option<PathBuf>,
    /// It only says whether the text is bytes or tokens.
    pub format: InputFormat,
    pub array: PathBuf,
    pub resources: Resources,
}
