//! Decoding one [`Piece`] of an input.

use std::{cell::RefCell, fs::File, io::Read};

use sufflux_em::{IoContext, Result};

use super::{
    codec::Codec,
    decompress::{self, Context, Edge},
    errors::{read_error, unreadable},
    file::{Input, Reach},
    header::Header,
    identify::Unopened,
    kind::Kind,
    lookahead::Lookahead,
    notes::Notes,
    parse::{self, Bounds, Opened, Preamble, Sink},
    piece::{Covered, Piece, Start},
    stream::Decoding,
};

/// What the start of an input says about the rest. A parser that begins in mid-file needs it.
#[derive(Clone)]
pub struct Layout {
    pub(super) kind: Kind,
    pub(super) header: Option<Header>,
    pub(super) preamble: Preamble,
}

/// An input's bytes from the start of a piece on, which another thread has decompressed.
pub struct Decompressed<'a> {
    pub layout: Layout,
    pub bytes: Box<dyn Read + 'a>,
}

impl Input {
    /// Whether a piece of the file can be read without the bytes before it.
    pub fn can_be_cut(&self) -> Result<bool> {
        if self.reach == Reach::Stream || self.is_one_piece() {
            return Ok(false);
        }
        let Some(codec) = self.kind.codec else { return Ok(true) };
        // A compressed block may begin within a token, and nothing in it tells where.
        if self.kind.format.holds_tokens() {
            return Ok(false);
        }
        self.has_many_blocks(codec)
    }

    /// Whether the input has at most one record, so that threads cannot share it.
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

    /// Gives `sink` the text and the documents of one piece. The bytes are `given`, or else come
    /// from the file, which must be one that can be cut.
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
                // This may make a decompressor, which is freed before the piece's is made.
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
        // Other pieces may have read ahead to the file's end, but only the last reports on it.
        if covered.stop.is_none() {
            notes.append(notes_on_the_end.into_inner());
        }
        Ok((Covered { block, ..covered }, notes))
    }

    /// Reads the layout from the start of a file that can be cut.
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
