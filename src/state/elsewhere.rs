//! State that lies elsewhere than this command says, as when a flag was forgotten.
//!
//! A note beside the output says where a job keeps its state, for as long as the job is unfinished.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::Comm,
    files::paths::folder_of,
    scratch::{close, private_file, unless_gone},
};
use sufflux_index::{RelativePath, write::temporary_path};

use super::{
    options::StateOptions,
    search::{self, StatePlace},
};

const NOTE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Note {
    format_version: u32,
    /// The flag that named the state's folder, and the path to that folder. `None` stands for the default place.
    given: Option<(String, RelativePath)>,
}

fn note_path(name: &Path) -> PathBuf {
    temporary_path(name, "where")
}

fn read_note(name: &Path) -> Option<Note> {
    serde_json::from_slice(&fs::read(note_path(name)).ok()?).ok()
}

pub fn write_note(options: &StateOptions) -> Result<()> {
    let path = note_path(&options.name);
    let StatePlace { flag, base } = StatePlace::of(options);
    let given = flag
        .map(|flag| Ok::<_, Error>((flag, RelativePath::new(&options.name, &base)?)))
        .transpose()?;
    let json =
        serde_json::to_vec(&Note { format_version: NOTE_VERSION, given }).cannot("write", &path)?;
    let write = |mut file: File| file.write_all(&json).and_then(|()| close(file));
    private_file().write(true).truncate(true).open(&path).and_then(write).cannot("write", &path)
}

pub fn remove_note(name: &Path) -> Result<()> {
    let path = note_path(name);
    unless_gone(fs::remove_file(&path)).cannot("remove", &path)
}

/// Removes the `..` and symbolic links from a path that was resolved relative to the output's folder.
fn tidy(path: &Path) -> PathBuf {
    let real =
        |folder: &Path| Some(fs::canonicalize(folder).ok()?.join(path.strip_prefix(folder).ok()?));
    path.ancestors().find_map(real).map_or_else(|| path.into(), |path| path.components().collect())
}

/// Where an earlier run's state may lie: the place in the note, and the places that this command would use with
/// fewer flags.
pub fn places(options: &StateOptions) -> Vec<StatePlace> {
    let name = &options.name;
    let noted = read_note(name).and_then(|note| note.given);
    let noted =
        noted.map(|(flag, path)| StatePlace { flag: Some(flag), base: tidy(&path.resolve(name)) });
    let scratch = options.scratch.iter().map(|base| StatePlace::scratch(base));
    noted.into_iter().chain(scratch).chain([StatePlace::beside(options.beside)]).collect()
}

/// For a job that found no state: fails if the state of an earlier run may still lie in another place, so that no
/// work is lost by starting over. Collective.
pub fn refuse_to_start_over(comm: &Comm, options: &StateOptions) -> Result<()> {
    let Some(output) = &options.output else { return Ok(()) };
    // A kill in the very first commit leaves state in this command's own place on some ranks. That state is
    // useless, and is not reported.
    let own = StatePlace::of(options).visible(&options.name, comm.size());
    let own_jobs: BTreeSet<_> =
        own.iter().map(|folder| fs::canonicalize(folder_of(&folder.path)).ok()).collect();
    let advice = |place: &StatePlace| {
        let folders = place.visible(&options.name, comm.size()).into_iter();
        let mut jobs = folders
            .filter(|folder| search::has_state(&folder.path))
            .map(|folder| folder_of(&folder.path).to_owned());
        let job = jobs.find(|job| !own_jobs.contains(&fs::canonicalize(job).ok()))?;
        let flags = match &place.flag {
            Some(flag) => format!("give {flag} {}", place.base.display()),
            None => "give no --scratch or --checkpoint".into(),
        };
        Some(format!("the state of an earlier run is in {}; to resume it, {flags}", job.display()))
    };
    let found = comm.first_value(places(options).iter().find_map(advice))?;
    // State of version 1 has no note, so nothing shows that it is gone.
    let is_noted = comm.any(note_path(&options.name).exists())?;
    comm.on_root(|| {
        let untraced = (!is_noted && holds_something(&output.file.temporary)).then(|| {
            format!(
                "an earlier run left {} unfinished, and its state is not here; to resume it, give \
                 its --scratch or --checkpoint",
                output.given.display()
            )
        });
        let Some(advice) = found.or(untraced) else { return Ok(()) };
        Err(Error::new(ErrorKind::State, format!("{advice}, or else give --restart")))
    })
}

fn holds_something(path: &Path) -> bool {
    match fs::read_dir(path) {
        Ok(mut parts) => parts.next().is_some(),
        Err(_) => fs::metadata(path).is_ok_and(|file| file.len() > 0),
    }
}
