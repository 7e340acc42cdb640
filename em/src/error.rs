//! The one error type. It travels between ranks, so that all of them end with the same cause.

use std::{error, fmt, io, panic::AssertUnwindSafe, path::Path, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::printable;

/// The result of anything that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a program to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options contradict each other or the text.
    Usage,
    /// An input is missing, unreadable or malformed, or it changed.
    Input,
    /// The output cannot go where it was asked to.
    Output,
    /// The memory budget is too small.
    Memory,
    /// The scratch space is too small.
    Scratch,
    /// The operating system refused a read or a write.
    Io,
    /// A file that we wrote no longer holds what we wrote.
    Damaged,
    /// The state of an earlier run is in use, or does not belong to this command.
    State,
    /// An array is not the suffix array of its text.
    Mismatch,
    /// The job was asked to stop.
    Stopped,
    /// A bug in sufflux.
    Internal,
}

/// The underlying error. It is unwind safe, since nothing changes an error through a shared
/// reference.
type Cause = Arc<AssertUnwindSafe<Box<dyn error::Error + Send + Sync>>>;

/// A failure, with a message of one line that names its cause.
///
/// Where the cause is another error, such as the operating system's, [`source`] returns that.
///
/// [`source`]: error::Error::source
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The name of the scratch file that is damaged.
    file: Option<String>,
    /// Whether every rank already holds this error.
    pub(crate) shared: bool,
    /// The cause is not sent to other ranks.
    #[serde(skip)]
    cause: Option<Cause>,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = printable(&message.into()).into();
        Self { kind, message, file: None, shared: false, cause: None }
    }

    /// The message reads "cannot `action` `path`: cause".
    #[doc(hidden)]
    pub fn io(action: &str, path: &Path, cause: io::Error) -> Self {
        let advice = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "; free some space there",
            io::ErrorKind::FileTooLarge => "; raise the file size limit (ulimit -f)",
            _ => "",
        };
        let message = format!("cannot {action} {}: {cause}{advice}", path.display());
        Self::new(ErrorKind::Io, message).caused_by(cause)
    }

    #[doc(hidden)]
    #[must_use]
    pub fn caused_by(self, cause: impl Into<Box<dyn error::Error + Send + Sync>>) -> Self {
        Self { cause: Some(Arc::new(AssertUnwindSafe(cause.into()))), ..self }
    }

    #[doc(hidden)]
    pub fn damaged(path: &Path, cause: impl fmt::Display) -> Self {
        let message = format!("{} is damaged: {cause}", path.display());
        let file = path.file_name().map(|name| name.to_string_lossy().into_owned());
        Self { file, ..Self::new(ErrorKind::Damaged, message) }
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether every rank already holds this error.
    #[doc(hidden)]
    pub fn is_shared(&self) -> bool {
        self.shared
    }

    /// Marks the error as held by every rank.
    pub(crate) fn into_shared(self) -> Self {
        Self { shared: true, ..self }
    }

    #[doc(hidden)]
    pub fn damaged_file(&self) -> Option<&str> {
        self.file.as_deref()
    }

    /// Rewrites the message and keeps everything else.
    #[doc(hidden)]
    #[must_use]
    pub fn reword(mut self, with: impl FnOnce(&str) -> String) -> Self {
        self.message = printable(&with(&self.message)).into();
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl error::Error for Error {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        Some(&*self.cause.as_ref()?.0)
    }
}

/// Adds the action and the file to an error of the operating system.
pub trait IoContext<T> {
    /// See [`Error::io`].
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for std::result::Result<T, E> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, cause.into()))
    }
}

/// The error for an input that cannot be read.
pub fn unreadable(
    path: &Path,
    cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
) -> Error {
    let cause = cause.into();
    Error::new(ErrorKind::Input, format!("cannot read {}: {cause}", path.display()))
        .caused_by(cause)
}

/// The error of a worker that gives up because of a failure elsewhere. The user sees that other
/// failure, not this error.
pub(crate) fn another_failed() -> Error {
    Error::new(ErrorKind::Internal, "another thread failed")
}
