//! From the paths of a command to the files that they stand for. Nothing is read yet.

use std::{
    collections::HashSet,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, Result, files::paths::is_standard_input, sizes, unreadable};
use walkdir::WalkDir;

use super::{
    companions::Role,
    globs::{Choice, Globs},
};
use crate::{
    errors::{EXCLUDE_ADVICE, bad_input},
    file::Input,
    reading::Reading,
    sidecar,
};

/// The list of files may take the process's memory divided by this number.
const LIST_DIVISOR: u64 = 3;
/// The list may always take this many bytes, so that a tiny `--memory` is refused for its real
/// cause.
const LEAST_ROOM: u64 = sizes::MIB;
/// The memory for a file besides its path: its entry before and after it is identified, and its name
/// while its folder is sorted.
const BYTES_FOR_A_FILE: u64 = 2 * size_of::<Entry>() as u64 + 64;

/// What one path of a command stands for.
pub enum Given {
    /// A file, a folder or a stream.
    Path(PathBuf),
    /// Files that the caller has found. Their sidecars are listed after the last of them.
    Files(Vec<Input>),
}

pub struct Entry {
    pub input: Input,
    pub role: Role,
    /// Whether the next entry belongs to the same [`Given::Files`].
    pub is_continued: bool,
}

pub struct Listing<'a> {
    given: &'a [Given],
    reading: &'a Reading,
    check: &'a dyn Fn() -> Result<()>,
    /// The bytes that the list may still take.
    room: u64,
    pub entries: Vec<Entry>,
    pub globs: Globs,
}

impl<'a> Listing<'a> {
    /// Lists the files of `given`. `memory` is the limit of the whole process.
    pub fn of(
        given: &'a [Given],
        reading: &'a Reading,
        memory: u64,
        check: &'a dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let globs = Globs::new(reading)?;
        let room = (memory / LIST_DIVISOR).max(LEAST_ROOM);
        let mut listing = Self { given, reading, check, room, entries: Vec::new(), globs };
        let mut named: HashSet<_> = paths_of(given).cloned().collect();
        for (given_index, one) in given.iter().enumerate() {
            match one {
                Given::Path(path) if path.is_dir() && !is_standard_input(path) => {
                    if !listing.walk(given_index, path, Path::new(""))? {
                        let path = path.display();
                        return Err(bad_input(format!("{path} is a directory with no files")));
                    }
                }
                Given::Path(path) => {
                    // A sidecar stands for its tokens, unless another path names them or stands
                    // for them already.
                    let mut files = sidecar::tokens_of(path, reading);
                    if files.is_empty() {
                        files.push(path.clone());
                    }
                    files.retain(|file| file == path || named.insert(file.clone()));
                    for file in files {
                        listing.add_named(given_index, Input::at(file)?, false)?;
                    }
                }
                Given::Files(files) => {
                    for (index, file) in files.iter().enumerate() {
                        listing.add_named(given_index, file.clone(), index + 1 < files.len())?;
                    }
                }
            }
        }
        Ok(listing)
    }

    /// Adds a file that the command names. It is data, whatever it is called.
    fn add_named(
        &mut self,
        given_index: usize,
        mut input: Input,
        is_continued: bool,
    ) -> Result<()> {
        self.take_room(bytes_for(&input.path))?;
        input.given_index = given_index;
        self.entries.push(Entry { input, role: Role::Data, is_continued });
        Ok(())
    }

    fn take_room(&mut self, bytes: u64) -> Result<()> {
        self.room = self.room.checked_sub(bytes).ok_or_else(|| too_many_files(self.given))?;
        Ok(())
    }

    /// Adds the chosen files in and below `root/subfolder`. Returns whether there are any files at
    /// all, chosen or not.
    fn walk(&mut self, given_index: usize, root: &Path, subfolder: &Path) -> Result<bool> {
        let mut has_files = false;
        for name in self.sorted_names(&root.join(subfolder))? {
            (self.check)()?;
            let relative_path = subfolder.join(name);
            let path = root.join(&relative_path);
            if path.is_dir() {
                has_files |= self.walk(given_index, root, &relative_path)?;
                continue;
            }
            has_files = true;
            // A sidecar comes with its tokens, if those are chosen.
            let is_sidecar = !sidecar::tokens_of(&path, self.reading).is_empty();
            let role = match (!is_sidecar).then(|| self.globs.choose(&relative_path)) {
                Some(Choice::Included) => Role::of(&path, self.reading.rules),
                Some(Choice::Named) => Role::Data,
                Some(Choice::Excluded) | None => {
                    self.room += bytes_for(&path);
                    continue;
                }
            };
            let mut input = Input::at(path).map_err(suggest_exclude)?;
            input.given_index = given_index;
            input.depth = relative_path.components().count();
            input.is_in_folder = true;
            self.entries.push(Entry { input, role, is_continued: false });
        }
        Ok(has_files)
    }

    /// The names in a folder, in the order of their bytes. Each is charged to `room` as a listed
    /// file.
    fn sorted_names(&mut self, folder: &Path) -> Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(folder).map_err(|cause| unreadable(folder, cause))? {
            let entry = entry.map_err(|cause| unreadable(folder, cause))?;
            if !is_hidden(&entry.file_name()) {
                self.take_room(bytes_for(&entry.path()))?;
                names.push(entry.file_name());
            }
        }
        names.sort();
        Ok(names)
    }
}

fn paths_of(given: &[Given]) -> impl Iterator<Item = &PathBuf> {
    given.iter().flat_map(|one| match one {
        Given::Path(path) => vec![path],
        Given::Files(files) => files.iter().map(|file| &file.path).collect(),
    })
}

fn is_hidden(name: &std::ffi::OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

fn bytes_for(path: &Path) -> u64 {
    BYTES_FOR_A_FILE + path.as_os_str().len() as u64
}

/// The error for a list that does not fit. It counts all files without holding their names, to say
/// how much memory would do.
fn too_many_files(given: &[Given]) -> Error {
    let (mut files, mut bytes) = (0u64, 0);
    for path in paths_of(given) {
        let walk = WalkDir::new(path).follow_links(true).into_iter();
        for entry in
            walk.filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.file_name())).flatten()
        {
            files += u64::from(!entry.file_type().is_dir());
            bytes += bytes_for(entry.path());
        }
    }
    let first = paths_of(given).next().map(|path| path.display().to_string()).unwrap_or_default();
    let others = if given.len() > 1 { " and the other inputs" } else { "" };
    let enough = sizes::rounded_up(LIST_DIVISOR * bytes);
    let message =
        format!("the list of the {files} files in {first}{others} needs --memory {enough}");
    Error::new(ErrorKind::Memory, message)
}

/// Adds advice to an error about one file of a folder.
pub fn suggest_exclude(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Input => error.reword(|cause| format!("{cause}{EXCLUDE_ADVICE}")),
        _ => error,
    }
}
