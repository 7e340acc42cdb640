//! The files that a build writes, and the order in which they get their names.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_dcx::text::Encoding;
use sufflux_em::{IoContext, Result, comm::Comm, failpoint, files::audience::Audience};

use super::staged::{StagedFile, replace_file, temporary_path};
use crate::{
    description::{Description, SOURCES, TOKENIZER, side_file},
    format::OutputFormat,
    infinigram,
};

/// The outputs that the user has asked for.
#[derive(Clone, Debug, Default)]
pub struct OutputOptions {
    /// The array's path.
    pub path: PathBuf,
    pub format: OutputFormat,
    /// Whether the user chose `format`.
    pub format_given: bool,
    pub width: Option<usize>,
    pub parts: bool,
    pub bwt: Option<PathBuf>,
    pub lcp: Option<PathBuf>,
}

impl OutputOptions {
    /// The defaults for an array at `path`.
    pub fn at(path: PathBuf) -> Self {
        Self { format: OutputFormat::by_name(&path), path, ..Self::default() }
    }

    /// The order of symbols of `symbol_bytes` bytes in this format.
    pub fn encoding(&self, symbol_bytes: usize) -> Encoding {
        self.format.encoding(symbol_bytes)
    }

    /// The bytes of an entry, for a text of `n` symbols of `symbol_bytes` bytes.
    pub fn width_for(&self, n: u64, symbol_bytes: usize) -> Result<usize> {
        self.format.width(self.width, n.saturating_mul(self.format.scale(symbol_bytes)))
    }
}

/// The files that the ranks write together.
pub struct Outputs {
    pub array: StagedFile,
    pub text: Option<StagedFile>,
    pub docs: Option<StagedFile>,
    pub sources: Option<StagedFile>,
    pub bwt: Option<StagedFile>,
    pub lcp: Option<StagedFile>,
    /// What the sort has learned about the LCP array. This file is never published.
    pub hints: Option<StagedFile>,
    /// infini-gram's list of separators.
    pub offsets: Option<StagedFile>,
}

impl Outputs {
    /// All files that a build with these options might write.
    pub fn possible(options: &OutputOptions) -> Self {
        let staged = |path: &Path| StagedFile::new(path, options.parts);
        let hints =
            |lcp: &Path| StagedFile { temporary: temporary_path(lcp, "hints"), ..staged(lcp) };
        let usual = Self {
            array: staged(&options.path),
            text: Some(staged(&side_file(&options.path, "text"))),
            docs: Some(staged(&side_file(&options.path, "docs"))),
            sources: Some(staged(&side_file(&options.path, SOURCES))),
            bwt: options.bwt.as_deref().map(staged),
            lcp: options.lcp.as_deref().map(staged),
            hints: options.lcp.as_deref().map(hints),
            offsets: None,
        };
        if options.format != OutputFormat::Infinigram {
            return usual;
        }
        // infini-gram's folder must hold nothing else, so unfinished files lie beside it.
        let in_folder = |name: &str| StagedFile {
            path: options.path.join(name),
            temporary: temporary_path(&side_file(&options.path, name), "partial"),
            parts: false,
        };
        Self {
            array: in_folder(infinigram::ARRAY),
            text: Some(in_folder(infinigram::TEXT)),
            docs: None,
            sources: None,
            offsets: Some(in_folder(infinigram::OFFSETS)),
            ..usual
        }
    }

    /// The files that a build writes. `is_one_plain_file` says whether the only input is the text
    /// itself, byte for byte.
    pub fn of(options: &OutputOptions, is_one_plain_file: bool, has_documents: bool) -> Self {
        let all = Self::possible(options);
        let input_is_text = all.offsets.is_none() && is_one_plain_file;
        Self {
            text: all.text.filter(|_| !input_is_text),
            docs: all.docs.filter(|_| has_documents),
            sources: all.sources.filter(|_| has_documents),
            ..all
        }
    }

    pub fn side_files(&self) -> impl Iterator<Item = &StagedFile> {
        [&self.text, &self.docs, &self.sources, &self.bwt, &self.lcp, &self.offsets]
            .into_iter()
            .flatten()
    }

    /// All files that are published.
    pub fn all(&self) -> impl Iterator<Item = &StagedFile> {
        self.side_files().chain([&self.array])
    }

    /// All files that exist while the job runs.
    pub fn unfinished(&self) -> impl Iterator<Item = &StagedFile> {
        self.all().chain(&self.hints)
    }

    /// Gives the files of the index at `path` their modes and final names, as far as an earlier run
    /// has not. The old array is removed first and the new array is named last, so an array never
    /// stands beside the side files of another.
    ///
    /// `tokenizer` holds the bytes of the tokenizer's copy, and who may read it. `after_array` is
    /// collective, and is called once the old array is gone. Collective.
    pub fn publish(
        &self,
        comm: &Comm,
        path: &Path,
        description: &Description,
        audience: Audience,
        tokenizer: Option<(&[u8], Audience)>,
        after_array: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.all().try_for_each(|staged| staged.open_to(comm, audience))?;
        self.array.clear(comm)?;
        after_array()?;
        failpoint("publish-cleared");
        if self.offsets.is_some() && comm.is_root() {
            fs::create_dir_all(path).cannot("create", path)?;
        }
        for staged in self.side_files() {
            staged.clear(comm)?;
            staged.publish(comm)?;
        }
        failpoint("publish-text");
        if description.parts || comm.is_root() {
            if let Some((bytes, own_audience)) = tokenizer {
                replace_file(
                    &side_file(path, TOKENIZER),
                    bytes,
                    audience.and(own_audience),
                    comm.rank(),
                )?;
            }
            let json_path = &side_file(path, "json");
            let json = serde_json::to_string_pretty(description).cannot("write", json_path)? + "\n";
            replace_file(json_path, json.as_bytes(), audience, comm.rank())?;
        }
        comm.barrier()?;
        failpoint("publish-json");
        self.array.publish(comm)?;
        failpoint("publish-array");
        Ok(())
    }
}
