//! A zstd file, frame by frame, so that each frame's window is checked and its start is known.

use std::io::{self, BufRead, Read};

use zstd::stream::raw::{DParameter, Decoder, Operation};

use super::{
    context::Context,
    window::{too_large, window_bytes},
};
use crate::{codec::Codec, lookahead::Lookahead};

/// The base-2 logarithm of the largest window that the library accepts. The real limit is our own
/// check in `begin_frame`.
const MOST_WINDOW_LOG: u32 = 31;
/// The magic number and the longest header of a frame.
const FRAME_HEADER_BYTES: usize = 18;

pub struct Frames<'a> {
    source: Lookahead<'a>,
    decoder: Decoder<'static>,
    context: Context<'a>,
    /// The number of bytes decompressed so far.
    len: u64,
    is_between_frames: bool,
}

impl<'a> Frames<'a> {
    pub fn new(source: Lookahead<'a>, context: Context<'a>) -> io::Result<Self> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(MOST_WINDOW_LOG))?;
        Ok(Self { source, decoder, context, len: 0, is_between_frames: true })
    }

    fn begin_frame(&mut self) -> io::Result<()> {
        let Context { path, memory, edge, .. } = self.context;
        let window = window_bytes(Codec::Zstd, self.source.peek(FRAME_HEADER_BYTES)?);
        if window > memory {
            return Err(io::Error::other(too_large(path, Codec::Zstd, window, memory)));
        }
        edge.map_or(Ok(()), |edge| edge.note(Codec::Zstd, &mut self.source, self.len))
    }
}

impl Read for Frames<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while !bytes.is_empty() {
            if self.is_between_frames {
                if self.source.fill_buf()?.is_empty() {
                    break;
                }
                self.begin_frame()?;
            }
            // Only buffered input is offered: the decoder may have output without more, and a pipe
            // could be slow to give more.
            let step = self.decoder.run_on_buffers(self.source.buffered(), bytes)?;
            self.source.consume(step.bytes_read);
            self.is_between_frames = step.remaining == 0;
            self.len += step.bytes_written as u64;
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
            if !self.is_between_frames && self.source.fill_buf()?.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
