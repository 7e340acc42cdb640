//! Finding the inputs: the files are listed, then each is identified, and what is none of the data
//! is left out. The lists are on tapes, so their length takes no memory.

mod companions;
mod globs;
mod list;
mod names;
pub(super) mod tape;

use std::{
    cell::RefCell,
    fs::File,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, Result, Watch, comm::ProcessRank};

use self::{
    companions::Role,
    list::{Entry, Listing, point_to_exclude},
};
use super::{
    Format, Input, Inputs, Notes, Reach, Reading,
    codec::{UNLIMITED, Window},
    file::unreadable,
    parse::partial_token,
};

/// A warning names so many of the files that are left out.
const MOST_NAMED: usize = 12;

/// What a path with `{rank}` stands for.
#[derive(Clone, Copy)]
pub enum Shards {
    /// This rank's.
    Own(ProcessRank),
    /// Those of so many ranks.
    All(usize),
    /// Likewise, but one that is not to be seen is taken to be like the first.
    Visible(usize),
}

pub struct InputSearch<'a> {
    pub reading: &'a Reading,
    pub shards: Shards,
    /// Where long lists go.
    pub scratch: &'a Path,
    pub watch: &'a Watch<'a>,
}

/// An input whose kind is known.
pub(super) struct Identified {
    pub input: Input,
    pub notes: Notes,
    pub window: Option<Window>,
    pub is_empty: bool,
}

impl InputSearch<'_> {
    /// Fails unless the inputs can be one text.
    pub fn find(&self, paths: &[PathBuf]) -> Result<Inputs> {
        let listing = Listing::of(self, paths)?;
        let (role, lead) = self.lead(&listing)?;
        let format = lead.input.kind.format;
        let mut inputs = Inputs::new(&lead, self.scratch, listing.all_seen);
        let mut left_out = LeftOut::default();
        for entry in listing.entries.play_all() {
            let entry = entry?;
            if entry.role > role && entry.role.is_left_beside(format) {
                left_out.add(&entry.input.path);
                continue;
            }
            let found = self.identify(&entry)?;
            if found.is_empty || found.input.kind.format.joins(format) {
                inputs.push(found, &paths[entry.given])?;
            } else if entry.role == Role::Json && role == Role::Data && format == Format::Jsonl {
                left_out.add(&entry.input.path);
            } else {
                return Err(mixed_kinds(&lead.input, &found.input));
            }
        }
        inputs.warnings.extend(listing.globs.warnings().chain(left_out.warning(format)));
        Ok(inputs)
    }

    /// The input whose format is the text's: the first of the likeliest role that is not empty.
    fn lead(&self, listing: &Listing) -> Result<(Role, Identified)> {
        let mut first_empty: Option<(Role, Identified)> = None;
        for entry in listing.entries.play_all() {
            let entry = entry?;
            if entry.role > listing.lead {
                continue;
            }
            let found = self.identify(&entry)?;
            if !found.is_empty {
                return Ok((entry.role, found));
            }
            if first_empty.as_ref().is_none_or(|(role, _)| entry.role < *role) {
                first_empty = Some((entry.role, found));
            }
        }
        let message = "--include and --exclude leave no file to read";
        first_empty.ok_or_else(|| Error::new(ErrorKind::Input, message))
    }

    fn identify(&self, entry: &Entry) -> Result<Identified> {
        self.watch.check()?;
        let found = entry.input.clone().identify(self.reading);
        if entry.is_in_folder { found.map_err(point_to_exclude) } else { found }
    }
}

impl Input {
    /// Reads the start of a file. A stream is left as it is, since it can be read only once.
    pub(super) fn identify(mut self, reading: &Reading) -> Result<Identified> {
        if self.reach == Reach::Stream {
            self.kind = self.subject(reading).presumed();
            return Ok(Identified {
                input: self,
                notes: Notes::default(),
                window: None,
                is_empty: false,
            });
        }
        let notes = RefCell::<Notes>::default();
        let (kind, window, is_empty) = {
            let file = File::open(&self.path).map_err(|cause| unreadable(&self.path, cause))?;
            let opened = self.subject(reading).open(file, UNLIMITED, &notes)?;
            (opened.kind, opened.window, opened.is_empty)
        };
        if kind.is_plain() {
            partial_token(&self.path, self.len, kind.format.symbol_bytes())?;
        }
        self.kind = kind;
        Ok(Identified { input: self, notes: notes.into_inner().identity(), window, is_empty })
    }
}

pub(super) fn mixed_kinds(first: &Input, other: &Input) -> Error {
    let [first, other] =
        [first, other].map(|input| format!("{} ({})", input.label(), input.kind.format));
    let message = format!(
        "{first} and {other} are of different kinds; give one --input-format for all, or choose \
         among a folder's files with --include or --exclude"
    );
    Error::new(ErrorKind::Input, message)
}

#[derive(Default)]
struct LeftOut {
    names: Vec<String>,
    unnamed: u64,
}

impl LeftOut {
    fn add(&mut self, path: &Path) {
        match self.names.len() < MOST_NAMED {
            true => self.names.push(path.display().to_string()),
            false => self.unnamed += 1,
        }
    }

    fn warning(&self, format: Format) -> Option<String> {
        let names = self.names.join(", ");
        let more =
            if self.unnamed > 0 { format!(" and {} more", self.unnamed) } else { String::new() };
        let advice = "to take one, give it as an INPUT, or list all that are wanted with --include";
        (!names.is_empty())
            .then(|| format!("left out beside the {format}: {names}{more}; {advice}"))
    }
}
