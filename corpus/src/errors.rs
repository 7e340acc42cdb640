//! Errors about an input, and how messages name an input.

use std::{fmt::Display, io, path::Path};

pub use sufflux_em::unreadable;
use sufflux_em::{Error, ErrorKind, files::paths::is_standard_input, sizes::MIB};

/// Part of any added `--memory` goes to bookkeeping. So the advised amount is what is missing, plus
/// what is missing divided by this number.
const ADVICE_MARGIN_DIVISOR: u64 = 8;
/// A fixed margin on top, since a fraction of a small amount rounds to nothing.
const ADVICE_MARGIN_MIB: u64 = 2;

// Advice that names flags which only some commands have.
pub const SKIP_ADVICE: &str = " (--skip-bad reads such records as empty documents)";
pub const BAD_END_ADVICE: &str = " (--skip-bad reads the gzip as far as it goes)";
pub const EXCLUDE_ADVICE: &str = " (--exclude leaves a file out)";
pub const INCLUDE_ADVICE: &str = ", or list all that are wanted with --include";
pub const CHOICE_ADVICE: &str = ", or choose among a folder's files with --include or --exclude";

/// `message` without the advice above, for a command that has none of those flags.
pub fn without_optional_advice(message: &str) -> String {
    let all = [SKIP_ADVICE, BAD_END_ADVICE, EXCLUDE_ADVICE, INCLUDE_ADVICE, CHOICE_ADVICE];
    all.iter().fold(message.into(), |message, advice| message.replace(advice, ""))
}

/// What a message calls the input at `path`.
pub fn label(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn bad_input(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Input, message)
}

pub fn damaged(path: &Path, cause: impl Display) -> Error {
    bad_input(format!("{} is damaged: {cause}", path.display()))
}

/// The error for a failed read at a `place` such as "line 7". If `cause` wraps one of our own
/// errors, that error is returned as it is.
pub fn read_error(cause: io::Error, path: &Path, place: &str) -> Error {
    match cause.downcast() {
        Ok(error) => error,
        Err(cause) => bad_input(format!("{}, {place}: {cause}", path.display())),
    }
}

pub fn read_error_at_start(cause: io::Error, path: &Path) -> Error {
    read_error(cause, path, "the start")
}

/// The error for a file that takes `needed` bytes for some `purpose`, where there are only `memory`
/// bytes.
pub fn too_little_memory(path: &Path, purpose: &str, needed: u64, memory: u64) -> Error {
    let missing_mib = needed.saturating_sub(memory).div_ceil(MIB);
    let advised_mib = missing_mib + missing_mib / ADVICE_MARGIN_DIVISOR + ADVICE_MARGIN_MIB;
    let message = format!(
        "{} needs {}MiB of memory for {purpose}; raise --memory by {advised_mib}MiB",
        path.display(),
        needed.div_ceil(MIB),
    );
    Error::new(ErrorKind::Memory, message)
}

/// The error for a feature that this binary was compiled without.
#[cfg(not(all(feature = "parquet", feature = "tokenizer")))]
pub fn missing_feature(what: &str, feature: &str) -> Error {
    let message = format!("{what} takes a sufflux that was built with --features {feature}");
    Error::new(ErrorKind::Usage, message)
}
