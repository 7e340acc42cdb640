//! The twins of Megatron's two files. Every sequence stays in its document, however short it gets.
//!
//! A part's notes have 32 bits for each sequence, which are its tokens, and a mark after each document.

use sufflux_corpus::{Element, Input, Part, Sink, megatron::IndexHeader};
use sufflux_em::Result;
use sufflux_index::Description;

use super::{
    publish::Parts,
    staging::{Role, StagingWriter},
};
use crate::{
    dups::write::{cuts::Cuts, symbols::Converter},
    ingest::pieces::Work,
};

/// No length is negative.
const END_OF_DOCUMENT: u32 = u32::MAX;

/// Writes a job's part of the tokens, and says whether that went to their end.
pub fn stage(
    work: &mut Work,
    input: &Input,
    description: &Description,
    cuts: &mut Cuts,
    body: &mut StagingWriter,
    notes: &mut StagingWriter,
) -> Result<bool> {
    let element = input.token_file(work.decoding)?.element();
    let put = &mut |bytes: &[u8]| body.put(bytes);
    let mut cutter = SequenceCutter {
        cuts,
        out: Converter::new(description, Some(element), put),
        notes,
        symbol_bytes: description.symbol_bytes(),
        kept: None,
    };
    work.parse(input, &mut cutter, None)
}

struct SequenceCutter<'a, 'c, 'f, 'n> {
    cuts: &'a mut Cuts<'c, 'f>,
    out: Converter<'a>,
    notes: &'a mut StagingWriter<'n>,
    symbol_bytes: usize,
    /// Within a sequence that stays: its tokens so far.
    kept: Option<u32>,
}

impl Sink for SequenceCutter<'_, '_, '_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if let Some(tokens) = self.kept.take() {
            self.notes.put(&tokens.to_le_bytes())?;
        }
        if part == Part::Record {
            self.cuts.next_document()?;
        }
        self.kept = (part == Part::Text && !self.cuts.is_dropped()).then_some(0);
        Ok(())
    }

    fn text(&mut self, symbols: &[u8]) -> Result<()> {
        let Some(kept) = &mut self.kept else { return Ok(()) };
        self.cuts.filter(symbols, |symbols| {
            *kept += (symbols.len() / self.symbol_bytes) as u32;
            self.out.put(symbols)
        })
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        if self.cuts.is_dropped() {
            return Ok(());
        }
        self.cuts.check_end()?;
        self.notes.put(&END_OF_DOCUMENT.to_le_bytes())
    }
}

/// Shows `visit` each sequence's tokens, and none at each document's end.
fn each_note(parts: Parts, mut visit: impl FnMut(Option<u32>) -> Result<()>) -> Result<()> {
    let staging = parts.staging;
    staging.parts(parts.first).try_for_each(|part| {
        let (slot, part) = part?;
        staging.read(&staging.path(slot, Role::Notes), part.notes, parts.decoding.check, |bytes| {
            let mut notes = bytes.as_chunks().0.iter().map(|&note| u32::from_le_bytes(note));
            notes.try_for_each(|note| visit((note != END_OF_DOCUMENT).then_some(note)))
        })
    })
}

pub fn write_index(parts: Parts, element: Element, out: &mut StagingWriter) -> Result<()> {
    let mut header = IndexHeader { element, sequences: 0, documents: 0 };
    each_note(parts, |note| {
        *if note.is_some() { &mut header.sequences } else { &mut header.documents } += 1;
        Ok(())
    })?;
    out.put(&header.to_bytes())?;
    each_note(parts, |note| note.map_or(Ok(()), |tokens| out.put(&tokens.to_le_bytes())))?;

    let mut offset = 0u64;
    each_note(parts, |note| {
        let Some(tokens) = note else { return Ok(()) };
        out.put(&offset.to_le_bytes())?;
        offset += u64::from(tokens) * element.bytes as u64;
        Ok(())
    })?;

    let mut sequences = 0u64;
    out.put(&sequences.to_le_bytes())?;
    each_note(parts, |note| {
        sequences += u64::from(note.is_some());
        if note.is_some() { Ok(()) } else { out.put(&sequences.to_le_bytes()) }
    })
}
