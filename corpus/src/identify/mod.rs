//! The one place that decides what an input is, from the flags, its name and its first decompressed
//! bytes.
//!
//! A flag wins over the name. The content alone never chooses the format, since any bytes can be a
//! text. The content's [signature](crate::signature) may confirm a likely name, or show a compression or
//! a header. Anything else is a [`mismatch`], for which the input is refused. Only a stream of queries,
//! which has no name, goes by its content.

mod indexes;
mod mismatch;
mod unopened;

use std::{cell::RefCell, fs::File};

use sufflux_em::{Result, unreadable};

pub use self::{indexes::is_of_own_index, mismatch::Mismatch, unopened::Unopened};
use crate::{
    bounded,
    codec::Codec,
    decompress::{self, UNLIMITED_MEMORY},
    file::{Input, Reach},
    kind::Kind,
    megatron,
    notes::Notes,
    parse::{Opened, check_whole_tokens},
    reading::Reading,
    tables,
};

/// An input whose kind is known.
pub struct Identified {
    pub input: Input,
    pub notes: Notes,
    pub is_empty: bool,
}

impl Identified {
    /// An input whose kind is already set, with no notes.
    fn as_it_is(input: Input) -> Self {
        Self { input, notes: Notes::default(), is_empty: false }
    }

    /// A file whose table says where its documents are. The log counts it under `kind`.
    fn with_table(mut input: Input, kind: Kind) -> Self {
        input.kind = kind;
        let mut identified = Self::as_it_is(input);
        identified.notes.add_kind(kind, 1);
        identified
    }
}

/// Finds an input's kind by reading its start. A stream is left unread, since it can be read only
/// once, and so goes by the flags and its name.
pub fn identify(mut input: Input, reading: &Reading) -> Result<Identified> {
    let unopened = Unopened::of(&input, reading);
    let presumed = unopened.presumed_kind();
    if presumed.format.is_columnar() {
        let table = tables::examine(&input, presumed, reading)?;
        input.footer_bytes = table.footer_bytes;
        input.reader_bytes = table.reader_bytes;
        return Ok(Identified::with_table(input, Kind { id_bytes: table.id_bytes, ..presumed }));
    }
    if input.reach == Reach::Stream {
        input.kind = unopened.with_documents(presumed);
        return Ok(Identified::as_it_is(input));
    }
    if let Some(format) = megatron::examine(&input, reading)? {
        return Ok(Identified::with_table(input, Kind { format, ..Kind::RAW }));
    }
    if let Some(bounded::Examined { format, table_bytes, is_empty }) =
        bounded::examine(&input, reading)?
    {
        input.footer_bytes = table_bytes;
        return Ok(Identified {
            is_empty,
            ..Identified::with_table(input, Kind { format, ..Kind::RAW })
        });
    }
    let notes = RefCell::<Notes>::default();
    let file = File::open(&input.path).map_err(|cause| unreadable(&input.path, cause))?;
    let Opened { kind, window_bytes, is_empty, .. } =
        unopened.open(&file, UNLIMITED_MEMORY, &notes)?;
    if kind.codec == Some(Codec::Gzip) && !reading.takes_bad_gzip_end() {
        decompress::check_bgzf_end(&file, input.len, &input.path)?;
    }
    if kind.is_plain() {
        check_whole_tokens(&input.path, input.len, kind.format.symbol_bytes())?;
    }
    input.kind = kind;
    input.reader_bytes = window_bytes;
    let mut notes = notes.into_inner();
    notes.keep_identification();
    Ok(Identified { input, notes, is_empty })
}
