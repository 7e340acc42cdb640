//! Decoding one [`Piece`] of an input.

use std::{cell::RefCell, fs::File, io::Read};

use sufflux_em::{IoContext, Result};

use super::{
    codec::Codec,
    decompress::{self, Context, Edge, Landmarks, Window},
    errors::{read_error, unreadable},
    file::{Input, Reach},
    header::Header,
    identify::Unopened,
    kind::{Format, Kind},
    lookahead::Lookahead,
    megatron,
    notes::Notes,
    opened::Opened,
    parse::{self, Bounds, OnConsumed, Preamble, Sink},
    piece::{Covered, Piece, Start},
    stream::Decoding,
    tables,
};

/// What was found at the start of an input that one thread decompresses for others.
#[derive(Clone)]
pub struct Layout {
    pub(super) kind: Kind,
    pub(super) header: Option<Header>,
    pub(super) preamble: Preamble,
}

/// Its decompressed bytes, from the start of a piece on.
pub struct Decompressed<'a> {
    pub layout: Layout,
    pub bytes: Box<dyn Read + 'a>,
}

impl Input {
    /// Whether its pieces can be read without what lies before them.
    pub fn can_be_cut(&self) -> Result<bool> {
        if self.reach == Reach::Stream || self.is_one_piece() {
            return Ok(false);
        }
        let Some(codec) = self.kind.codec else { return Ok(true) };
        // A block does not show where a token begins.
        if self.kind.format.holds_tokens() {
            return Ok(false);
        }
        self.has_many_blocks(codec)
    }

    /// Whether it has no more than one record.
    pub fn is_one_piece(&self) -> bool {
        !parse::can_begin_anywhere(self.kind.format) || self.is_megatrons_index()
    }

    pub fn is_bgzf(&self) -> Result<bool> {
        Ok(self.kind.codec == Some(Codec::Gzip) && self.has_many_blocks(Codec::Gzip)?)
    }

    fn has_many_blocks(&self, codec: Codec) -> Result<bool> {
        let file = File::open(&self.path).cannot("open", &self.path)?;
        Ok(decompress::has_many_blocks(codec, &file, self.len))
    }

    /// Like `decode_piece`, for a format that has a table. `advance` is told of the file's bytes.
    pub(super) fn decode_by_table(
        &self,
        piece: Piece,
        decoding: Decoding,
        advance: &dyn Fn(u64),
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        match self.kind.format {
            Format::Parquet | Format::Arrow => tables::decode(self, piece, decoding, advance, sink),
            _ => Ok((megatron::decode(self, piece, decoding, advance, sink)?, Notes::default())),
        }
    }

    /// Like `decode`, for a piece of a file that can be cut, or else of the bytes that are `given`.
    pub fn decode_piece(
        &self,
        piece: Piece,
        given: Option<Decompressed>,
        decoding: Decoding,
        sink: &mut dyn Sink,
        on_consumed: Option<OnConsumed>,
    ) -> Result<(Covered, Notes)> {
        if self.kind.format.has_table() {
            return self.decode_by_table(piece, decoding, &|_| (), sink);
        }
        let path = &self.path;
        let place = piece.start.place();
        let mut block = place.block;
        let mut edge = Edge::between(block, piece.end);
        let notes_on_the_end = RefCell::default();
        let with = |Layout { kind, header, preamble }, bytes| Opened {
            path,
            name: self.name(),
            kind,
            bytes,
            header,
            preamble,
            memory: decoding.memory,
            window: None,
            is_empty: false,
            is_followed: self.is_followed,
        };
        let opened = match (given, self.kind.codec) {
            (Some(given), _) => with(given.layout, Lookahead::at(place.skip, given.bytes)),
            (None, None) => {
                let reader = self.open_at(place.offset(), decoding)?;
                with(self.layout(decoding)?, Lookahead::at(place.skip, reader))
            }
            (None, Some(codec)) => {
                let failed = |cause| read_error(cause, path, &format!("byte {}", place.block));
                let mut source = Lookahead::at(block, self.open_at(block, decoding)?);
                if matches!(piece.start, Start::Guessed(_))
                    && !decompress::seek_block(codec, &mut source, piece.end).map_err(failed)?
                {
                    return Ok((Covered::NOTHING, Notes::default()));
                }
                block = source.position();
                edge = Edge::from(piece.end);
                let window = Window::of(codec, path, &mut source)?;
                let context = Context {
                    path,
                    memory: decoding.memory,
                    notes: &notes_on_the_end,
                    takes_bad_end: decoding.reading.takes_bad_gzip_end(),
                };
                let landmarks = Landmarks { edge: Some(&edge), ..Landmarks::default() };
                let mut bytes = decompress::open(source, window, context, landmarks)?;
                bytes.discard(place.skip).map_err(failed)?;
                with(self.layout(decoding)?, bytes)
            }
        };

        let notes = RefCell::default();
        let bounds = Bounds { start: piece.start, edge: &edge };
        let covered =
            parse::parse_within(opened, bounds, decoding.reading, sink, on_consumed, &notes)?;
        let mut notes = notes.into_inner();
        // Any piece may have looked that far ahead.
        if covered.stop.is_none() {
            notes.append(notes_on_the_end.into_inner());
        }
        Ok((Covered { block, ..covered }, notes))
    }

    /// Of a file that can be cut.
    fn layout(&self, decoding: Decoding) -> Result<Layout> {
        let kind = self.kind;
        if kind.container.is_none() && !Preamble::is_needed_by(kind.format) {
            return Ok(Layout { kind, header: None, preamble: Preamble::default() });
        }
        let notes = RefCell::default();
        let unopened = Unopened::of(self, decoding.reading);
        let Opened { header, preamble, .. } =
            unopened.open(self.open_at(0, decoding)?, decoding.memory, &notes)?;
        Ok(Layout { kind, header, preamble })
    }

    fn open_at<'a>(&'a self, offset: u64, decoding: Decoding<'a>) -> Result<impl Read + 'a> {
        let mut reader = self.open(decoding.traffic, decoding.check, |_: &[u8]| ())?;
        reader.seek(offset).map_err(|cause| unreadable(&self.path, cause))?;
        Ok(reader)
    }
}
