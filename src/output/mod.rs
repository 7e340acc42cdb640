//! What a build leaves: the array and its side files. None has its name before all are complete.

mod array;
pub mod collection;
mod columns;
mod decode;
mod description;

mod guard;
pub mod infinigram;
mod join;
mod layout;
mod lcp;
mod origin;
mod relative_path;
mod sabotage;
mod slice;
mod spooler;
mod staged;

use std::path::{Path, PathBuf};

pub use array::{ArraySink, buffer_words};
pub use columns::Columns;
pub use decode::window_memory;
pub use description::{Description, Documents, LcpNote, Offsets, Tokens, modified};
pub use guard::refuse_harm;
pub use join::{Joined, join, skim_streams};
pub use layout::OutputFormat;
pub use lcp::LcpFile;
pub use origin::Origin;
pub use relative_path::RelativePath;
pub use staged::{StagedFile, temporary_path};

use crate::{
    input::{Inputs, Reading},
    options::BuildOptions,
};

/// `OUT.json`, `OUT.text` and the like.
pub fn side_file(output: &Path, extension: &str) -> PathBuf {
    // Going through the components drops a trailing slash.
    let mut name = output.components().collect::<PathBuf>().into_os_string();
    name.push(format!(".{extension}"));
    name.into()
}

/// The files that the ranks write together.
pub struct Outputs {
    pub array: StagedFile,
    pub text: Option<StagedFile>,
    pub docs: Option<StagedFile>,
    pub bwt: Option<StagedFile>,
    pub lcp: Option<StagedFile>,
    /// What the sort knows of the LCP array. It never gets a name.
    pub hints: Option<StagedFile>,
    /// infini-gram's list of separators.
    pub offsets: Option<StagedFile>,
}

impl Outputs {
    /// All that a build with these options might write.
    pub fn possible(options: &BuildOptions) -> Self {
        let staged = |path: &Path| StagedFile::new(path, options.parts);
        let side = |extension| Some(staged(&side_file(&options.output, extension)));
        let (array, bwt) = (staged(&options.output), options.bwt.as_deref().map(staged));
        let lcp = options.lcp.as_deref().map(staged);
        let hints = options
            .lcp
            .as_ref()
            .map(|lcp| StagedFile { temporary: temporary_path(lcp, "hints"), ..staged(lcp) });
        if options.format == OutputFormat::Infinigram {
            let [array, text, offsets] = infinigram::staged(&options.output);
            return Self {
                array,
                text: Some(text),
                docs: None,
                bwt,
                lcp,
                hints,
                offsets: Some(offsets),
            };
        }
        Self { array, text: side("text"), docs: side("docs"), bwt, lcp, hints, offsets: None }
    }

    /// Those that it writes for these inputs.
    pub fn of(options: &BuildOptions, inputs: &Inputs, reading: &Reading) -> Self {
        let all = Self::possible(options);
        let is_text = all.offsets.is_none() && inputs.are_one_file() && inputs.are_plain(reading);
        let has_documents = inputs.separator(reading).is_some();
        Self {
            text: all.text.filter(|_| !is_text),
            docs: all.docs.filter(|_| has_documents),
            ..all
        }
    }

    pub fn side_files(&self) -> impl Iterator<Item = &StagedFile> {
        [&self.text, &self.docs, &self.bwt, &self.lcp, &self.offsets].into_iter().flatten()
    }

    pub fn all(&self) -> impl Iterator<Item = &StagedFile> {
        self.side_files().chain([&self.array])
    }

    /// All files that exist while the job runs.
    pub fn unfinished(&self) -> impl Iterator<Item = &StagedFile> {
        self.all().chain(&self.hints)
    }
}
