//! `--include` and `--exclude`.

use std::path::Path;

use glob::{MatchOptions, Pattern};
use sufflux_em::{Error, ErrorKind, Result};

use crate::reading::Reading;

const INCLUDE: &str = "--include";
const EXCLUDE: &str = "--exclude";

struct Glob {
    flag: &'static str,
    given: String,
    pattern: Pattern,
    has_matched: bool,
}

pub struct Globs(Vec<Glob>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Excluded,
    Included,
    /// An `--include` spells out the file's name, so the file is data whatever it is called.
    Named,
}

impl Glob {
    fn new(flag: &'static str, given: &str) -> Result<Self> {
        let bare = given.trim_start_matches("./").trim_matches('/');
        let pattern = Pattern::new(bare).map_err(|cause| {
            Error::new(ErrorKind::Usage, format!("{flag} {given} is no glob: {}", cause.msg))
        })?;
        Ok(Self { flag, given: given.into(), pattern, has_matched: false })
    }

    /// A glob without a slash is matched against the file's name. A glob with a slash is matched
    /// against the path, and if it matches a folder it takes all files below.
    fn matches(&self, relative_path: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let matches = |path: &Path| self.pattern.matches_with(&path.to_string_lossy(), options);
        if self.given.contains('/') {
            relative_path.ancestors().any(matches)
        } else {
            relative_path.file_name().is_some_and(|name| matches(name.as_ref()))
        }
    }
}

impl Globs {
    pub fn new(reading: &Reading) -> Result<Self> {
        let included = reading.include.iter().map(|glob| Glob::new(INCLUDE, glob));
        let excluded = reading.exclude.iter().map(|glob| Glob::new(EXCLUDE, glob));
        Ok(Self(included.chain(excluded).collect::<Result<_>>()?))
    }

    /// Whether the globs choose the file at `relative_path`, which is below the folder that the
    /// command names.
    pub fn choose(&mut self, relative_path: &Path) -> Choice {
        let takes_all = self.0.iter().all(|glob| glob.flag == EXCLUDE);
        let mut choice = if takes_all { Choice::Included } else { Choice::Excluded };
        // The exclusions come last, and so they win.
        for glob in self.0.iter_mut().filter(|glob| glob.matches(relative_path)) {
            glob.has_matched = true;
            if glob.flag == EXCLUDE {
                choice = Choice::Excluded;
            } else if relative_path.ends_with(glob.pattern.as_str()) {
                choice = Choice::Named;
            } else if choice != Choice::Named {
                choice = Choice::Included;
            }
        }
        choice
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter(|glob| !glob.has_matched).map(|Glob { flag, given, .. }| {
            format!("{flag} {given} has no effect: it matches no file of a folder")
        })
    }
}
