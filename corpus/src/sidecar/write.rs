//! The files that lie beside an input and describe it. An output gets the same ones, made to describe it.
//!
//! A new kind needs only a variant of [`Sidecar`]. The caller takes care of the name, the mode and the
//! order in which the files appear.

use std::path::{Path, PathBuf};

use sufflux_em::Result;

use crate::{
    Decoding, Element, Format, Input,
    bounded::{self, METADATA_EXTENSION, Tool},
    megatron::{self, IndexHeader},
    tables,
    write::{Bound, Bounds, Put},
};

pub enum Sidecar {
    MegatronIndex,
    /// The one index of all parts of a dataset, as Pythia's. The output of the first part gets it.
    SharedIndex,
    /// datatrove's or Dolma's table of documents.
    Table(Tool),
    DatatroveMetadata,
    /// A JSON file of a Hugging Face dataset: its path, and the number of folders that it lies above the data.
    Dataset(PathBuf, usize),
}

impl Sidecar {
    /// The sidecars that the output of `input` gets. Only an output `in_folder` is part of a dataset.
    pub fn all_of(input: &Input, in_folder: bool) -> Vec<Self> {
        let path = &input.path;
        match input.kind.format {
            Format::Megatron(_)
                if megatron::index_path(path) == Self::MegatronIndex.beside(path) =>
            {
                vec![Self::MegatronIndex]
            }
            Format::Megatron(_) => Vec::from_iter(
                (megatron::all_files(path).first() == Some(path)).then_some(Self::SharedIndex),
            ),
            Format::Bounded(_) => {
                let has_metadata = Self::DatatroveMetadata.beside(path).is_file();
                let metadata = has_metadata.then_some(Self::DatatroveMetadata);
                Tool::by_name(path).map(Self::Table).into_iter().chain(metadata).collect()
            }
            Format::Arrow if in_folder => {
                // A file above the INPUT has no place in the output.
                let files = tables::dataset_files(path)
                    .into_iter()
                    .filter(|&(_, above)| above < input.depth);
                files.map(|(file, above)| Self::Dataset(file, above)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Where it lies, if the input or output that it describes is at `path`.
    pub fn beside(&self, path: &Path) -> PathBuf {
        match self {
            Self::MegatronIndex => path.with_extension("idx"),
            Self::SharedIndex => megatron::shared_index_path(path)
                .unwrap_or_else(|| Self::MegatronIndex.beside(path)),
            Self::Table(tool) => tool.table_path(path),
            Self::DatatroveMetadata => path.with_extension(METADATA_EXTENSION),
            Self::Dataset(file, above) => path
                .ancestors()
                .nth(*above)
                .unwrap_or(path)
                .with_file_name(file.file_name().unwrap_or_default()),
        }
    }

    /// Writes it for the output of `input`.
    pub fn write(&self, input: &Input, bounds: Bounds, decoding: Decoding, out: Put) -> Result<()> {
        match self {
            Self::MegatronIndex | Self::SharedIndex => {
                write_megatron_index(megatron::element_of(input)?, bounds, out)
            }
            Self::Table(tool) => bounded::write_table(*tool, &input.path, bounds, out),
            Self::DatatroveMetadata => {
                bounded::write_metadata(&self.beside(&input.path), bounds, out)
            }
            Self::Dataset(file, _) => {
                out(&tables::dataset_file_copy(file, decoding.reading.annotation.as_deref())?)
            }
        }
    }
}

/// After its header, the index has three lists: the sequences' lengths, their offsets, and the number of
/// sequences before each document's edge.
fn write_megatron_index(element: Element, bounds: Bounds, out: Put) -> Result<()> {
    let mut header = IndexHeader { element, sequences: 0, documents: 0 };
    bounds(&mut |bound| {
        match bound {
            Bound::Sequence(_) => header.sequences += 1,
            Bound::Document => header.documents += 1,
            Bound::LeftOut => {}
        }
        Ok(())
    })?;
    out(&header.to_bytes())?;

    bounds(&mut |bound| match bound {
        Bound::Sequence(tokens) => out(&tokens.to_le_bytes()),
        _ => Ok(()),
    })?;

    let mut offset = 0u64;
    bounds(&mut |bound| {
        if let Bound::Sequence(tokens) = bound {
            out(&offset.to_le_bytes())?;
            offset += u64::from(tokens) * element.bytes as u64;
        }
        Ok(())
    })?;

    let mut sequences = 0u64;
    out(&sequences.to_le_bytes())?;
    bounds(&mut |bound| match bound {
        Bound::Sequence(_) => {
            sequences += 1;
            Ok(())
        }
        Bound::Document => out(&sequences.to_le_bytes()),
        Bound::LeftOut => Ok(()),
    })
}
