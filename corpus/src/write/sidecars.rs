//! The files that lie beside an input and describe it. An output gets the same ones, made to describe it.
//!
//! A new kind needs only a variant of [`Sidecar`]. The caller takes care of the name, the mode and the
//! order in which the files appear.

use std::path::{Path, PathBuf};

use sufflux_em::Result;

use super::Put;
use crate::{
    Decoding, Element, Format, Input,
    megatron::{self, IndexHeader},
};

/// A mark among the tokens of an output. A document is any number of sequences.
#[derive(Clone, Copy)]
pub enum Bound {
    /// The end of a sequence, with its number of tokens.
    Sequence(u32),
    Document,
}

/// Shows its argument all bounds of an output, in order. It can be called more than once.
pub type Bounds<'a> = &'a dyn Fn(&mut dyn FnMut(Bound) -> Result<()>) -> Result<()>;

#[derive(Clone, Copy)]
pub enum Sidecar {
    MegatronIndex,
}

impl Sidecar {
    /// The sidecars that the output of `input` gets.
    pub fn all_of(input: &Input) -> Vec<Self> {
        match input.kind.format {
            Format::Megatron(_) => vec![Self::MegatronIndex],
            _ => Vec::new(),
        }
    }

    /// Whether `input` is itself a sidecar. It is then listed only so that a change to it is noticed, and
    /// has no output of its own.
    pub fn is_one(input: &Input) -> bool {
        input.is_megatrons_index()
    }

    /// Where it lies, if the input or output that it describes is at `path`.
    pub fn beside(self, path: &Path) -> PathBuf {
        match self {
            Self::MegatronIndex => megatron::index_path(path),
        }
    }

    /// Writes it for the output of `input`.
    pub fn write(self, input: &Input, bounds: Bounds, decoding: Decoding, out: Put) -> Result<()> {
        match self {
            Self::MegatronIndex => {
                write_megatron_index(input.token_file(decoding)?.element(), bounds, out)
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
        }
        Ok(())
    })?;
    out(&header.to_bytes())?;

    bounds(&mut |bound| match bound {
        Bound::Sequence(tokens) => out(&tokens.to_le_bytes()),
        Bound::Document => Ok(()),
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
    })
}
