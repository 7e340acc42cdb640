//! Decoding an input: handing it to the reader of its format.

use std::cell::RefCell;

use sufflux_em::Result;

use super::{
    bounded,
    element::Element,
    file::{Input, Reach},
    header::TokenFile,
    identify::Unopened,
    kind::Format,
    megatron,
    notes::Notes,
    parse::{self, Sink},
    piece::{Counts, Covered, Piece},
    stream::Decoding,
    tables,
};

impl Input {
    /// Gives `sink` the text and the documents of the whole input. `advance` is told how many of
    /// the file's bytes were read.
    pub fn decode(
        &self,
        decoding: Decoding,
        advance: &dyn Fn(u64),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        if self.kind.format.has_table() {
            return self.decode_by_table(Piece::WHOLE, decoding, advance, sink);
        }
        self.decode_in_order(decoding, |bytes| advance(bytes.len() as u64), sink)
    }

    /// Decodes a whole input of a format that has no table. `tee` gets the input's bytes as they
    /// are stored.
    pub fn decode_in_order(
        &self,
        decoding: Decoding,
        tee: impl FnMut(&[u8]),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        let Decoding { reading, traffic, check, memory } = decoding;
        let notes = RefCell::<Notes>::default();
        let source = self.open(traffic, check, tee)?;
        let opened = Unopened::of(self, reading).open(source, memory, &notes)?;
        // A file's kind was reported when the file was found. Only a stream's kind is news.
        if self.reach != Reach::Stream {
            notes.borrow_mut().drop_identification();
        }
        let covered = parse::parse(opened, reading, sink, &notes)?;
        Ok((covered, notes.into_inner()))
    }

    /// Decodes a piece of a format whose table says where the documents are. `advance` is told how
    /// many of the file's bytes were read.
    pub(super) fn decode_by_table(
        &self,
        piece: Piece,
        decoding: Decoding,
        advance: &dyn Fn(u64),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        let covered = match self.kind.format {
            _ if self.is_sidecar => {
                advance(self.len);
                Covered::of_table(piece, [None, None], Counts::default())
            }
            Format::Megatron(_) => megatron::decode(self, piece, decoding, advance, sink)?,
            Format::Bounded(_) => bounded::decode(self, piece, decoding, advance, sink)?,
            _ => return tables::decode(self, piece, decoding, advance, sink),
        };
        Ok((covered, Notes::default()))
    }

    /// The form of this token file: its header and the type of its tokens.
    pub fn token_file(&self, decoding: Decoding) -> Result<TokenFile> {
        if matches!(self.kind.format, Format::Megatron(_)) {
            return megatron::element_of(self).map(TokenFile::Bare);
        }
        let bare = TokenFile::Bare(Element::unsigned(self.kind.format.symbol_bytes()));
        if self.kind.container.is_none() {
            return Ok(bare);
        }
        let notes = RefCell::default();
        let source = self.open(decoding.traffic, decoding.check, |_| ())?;
        let opened = Unopened::of(self, decoding.reading).open(source, decoding.memory, &notes)?;
        Ok(opened.header.map_or(bare, |header| header.file))
    }
}
