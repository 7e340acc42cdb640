//! Decoding one [`Piece`] of an input.

use std::{cell::RefCell, fs::File, io::Read};

use sufflux_em::{IoContext, Result};

use super::{
    bounded,
    codec::Codec,
    decompress::{self, Context, Edge},
    errors::{read_error, unreadable},
    file::{Input, Reach},
    header::Header,
    identify::Unopened,
    kind::{Format, Kind},
    lookahead::Lookahead,
    megatron,
    notes::Notes,
    opened::Opened,
    parse::{self, Bounds, Preamble, Sink},
    piece::{Counts, Covered, Piece, Start},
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
        !parse::can_begin_anywhere(self.kind.format) || self.is_sidecar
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

    /// Like `decode`, for a piece of a file that can be cut, or else of the bytes that are `given`.
    pub fn decode_piece(
        &self,
        piece: Piece,
        given: Option<Decompressed>,
        decoding: Decoding,
        sink: &mut dyn Sink,
    ) -> Result<(Covered, Notes)> {
        if self.kind.format.has_table() {
            return self.decode_by_table(piece, decoding, &|_| (), sink);
        }
        let path = &self.path;
        let place = piece.start.place();
        let mut block = place.block;
        let mut edge = Edge::between(block, piece.end);
        let notes_on_the_end = RefCell::default();
        let with = |Layout { kind, header, preamble }, bytes, window_bytes| Opened {
            path,
            name: self.name(),
            kind,
            bytes,
            header,
            preamble,
            memory: decoding.memory - window_bytes,
            window_bytes,
            is_empty: false,
            is_followed: self.is_followed,
        };
        let opened = match (given, self.kind.codec) {
            (Some(given), _) => with(given.layout, Lookahead::at(place.skip, given.bytes), 0),
            (None, None) => {
                let reader = self.open_at(place.offset(), decoding)?;
                with(self.layout(decoding)?, Lookahead::at(place.skip, reader), 0)
            }
            (None, Some(codec)) => {
                let failed = |cause| read_error(cause, path, &format!("byte {}", place.block));
                let mut source = Lookahead::at(block, self.open_at(block, decoding)?);
                if matches!(piece.start, Start::Guessed(_))
                    && !decompress::seek_block(codec, &mut source, piece.end).map_err(failed)?
                {
                    return Ok((Covered::NOTHING, Notes::default()));
                }
                // Its decompressor is gone before that of the piece is made.
                let layout = self.layout(decoding)?;
                block = source.position();
                edge = Edge::from(piece.end);
                let context = Context {
                    path,
                    memory: decoding.memory,
                    notes: &notes_on_the_end,
                    takes_bad_end: decoding.reading.takes_bad_gzip_end(),
                    edge: Some(&edge),
                };
                let (mut bytes, window_bytes) = decompress::open(codec, source, context)?;
                bytes.discard(place.skip).map_err(failed)?;
                with(layout, bytes, window_bytes)
            }
        };

        let notes = RefCell::default();
        let bounds = Bounds { start: piece.start, edge: &edge };
        let covered = parse::parse_within(opened, bounds, decoding.reading, sink, &notes)?;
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
