//! What a build leaves: the array and its side files. None has its name before all are complete.

mod array;
mod description;
mod guard;
mod join;
mod staged;

use std::path::{Path, PathBuf};

pub use array::ArrayOutlet;
pub use description::{Description, relative};
pub use guard::refuse_harm;
pub use join::{Joined, join, skim_streams};
pub use staged::{Staged, temporary_path};

/// `OUT.json`, `OUT.text` and the like.
pub fn side_file(output: &Path, extension: &str) -> PathBuf {
    // Going through the components drops a trailing slash.
    let mut name = output.components().collect::<PathBuf>().into_os_string();
    name.push(format!(".{extension}"));
    name.into()
}
